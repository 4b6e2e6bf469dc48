"""How files become recordings, and what happens to those that are broken."""

import numpy as np
import obspy
import pytest
from obspy_tweek.sample_data import CRUISE

from obspy_tweek.errors import InputError
from obspy_tweek.io.inputs import open_inputs


def test_files_without_a_gap_are_one_segment(folder, make):
    data = make.noise(2, 24000)
    for part, second in enumerate((0, 1, 3)):
        folder.write(
            f"day{part}/20210714_23150{second}.wav", make.wav(data[:, 8000 * part :][:, :8000], 8000)
        )
    joined, apart = folder.open().segments
    assert [piece.file[-10:] for piece in joined.pieces] == ["231500.wav", "231501.wav"]
    assert np.array_equal(joined.read(7990, 20), data[:, 7990:8010])
    assert apart.pieces[0].start_ns == make.start_ns + 3 * 10**9


def test_a_new_file_leaves_the_fingerprints_of_the_old(folder, make):
    folder.write("20210714_231500.wav", make.wav(make.noise(1, 8000), 8000))
    (before,) = folder.segment().pieces
    folder.write("20210714_231501.wav", make.wav(make.noise(1, 8000), 8000))
    assert folder.segment().pieces[0].fingerprint == before.fingerprint
    folder.write("20210714_231500.wav", make.wav(make.noise(1, 7999), 8000))
    assert folder.open().segments[0].pieces[0].fingerprint != before.fingerprint


def test_awesome_pairs_join_though_gps_wanders(folder, make):
    data = make.noise(2, 200_000)
    for second in (0, 1):
        for loop in (0, 1):
            content = make.awesome(
                data[loop, second * 100_000 :][:100_000], loop, second=second, latitude=10 + second / 1e5
            )
            folder.write(f"B121071423150{second}_00{loop}.mat", content)
    assert np.array_equal(folder.samples(), data)


def test_an_archive_with_a_folder_a_channel_and_uneven_cuts(folder, make):
    data = make.noise(2, 9000)
    for row, (code, cut) in enumerate([("JFE", 4000), ("JFN", 5001)]):
        for first, end in ((0, cut), (cut, 9000)):
            stream = make.stream(
                data[row : row + 1, first:end],
                [code],
                start_s=obspy.UTCDateTime(ns=make.start_ns) + first / 48000,
            )
            folder.write(f"{code}.D/XX.VLF..{code}.{first}", make.seed(stream))
    assert np.array_equal(folder.samples(), data)


def test_triggered_records_stay_apart_even_if_they_overlap_or_lack_a_channel(folder, make):
    stream = obspy.Stream()
    for seed, offset_s in enumerate((0, 0.02, 5)):
        stream += make.stream(make.noise(2, 2000, seed), start_s=1_626_304_500 + offset_s)
    folder.write("a.mseed", make.seed(stream[:-1]))
    segments = folder.open().segments
    assert [segment.pieces[0].offset_s for segment in segments] == [0, 0.02, 5]
    assert np.array_equal(segments[1].read(0, 2000), make.noise(2, 2000, 1))
    assert np.array_equal(segments[2].read(0, 2000), make.noise(2, 2000, 2)[:1])


def test_every_record_of_the_cruise_has_a_position_and_a_heading():
    inputs = open_inputs([CRUISE])
    poses = [segment.station.pose_at(segment.pieces[0].start_ns + 40_000_000) for segment in inputs.segments]
    assert (len(poses), inputs.problems) == (230, [])
    assert all(None not in (pose.latitude, pose.heading_deg) for pose in poses)


def test_what_is_plainly_no_recording_is_passed_over(folder, make):
    folder.write("take.wav", make.wav(make.noise()))
    folder.write("._take.wav", b"\0\5\x16\7")
    folder.write("README", "Loops aligned by compass.")
    folder.write("notes.txt", "")
    folder.write("mast.JPG", b"\xff\xd8\xff")
    folder.write("out/tweeks.csv", "file,offset_s\n" + "take.wav,1.5\n" * 500)
    folder.write("battery.csv", "time,volts\n" + "".join(f"{60 * n},12.{n}\n" for n in range(500)))
    folder.write("gps.csv", "t,lat,lon\n" + "".join(f"{n / 10},1.{n},2\n" for n in range(500)))
    (folder.path / "loop").symlink_to(folder.path)
    assert folder.segment("", "take.wav").frames == 5000
    assert "not columns of samples" in str(folder.open("gps.csv").problems[0])
    assert "holds no recordings" in str(folder.open("out").problems[0])


@pytest.mark.parametrize(("seed", "segments", "said"), [(0, 1, "used once"), (1, 2, "listed twice")])
def test_a_copy_is_used_once_and_another_recording_of_its_time_is_warned_of(
    folder, make, seed, segments, said
):
    folder.write("a/20210714_231500.wav", make.wav(make.noise(1, 50000)))
    folder.write("b/20210714_231500.wav", make.wav(make.noise(1, 50000, seed)))
    assert len(folder.open().segments) == segments
    assert said in folder.warned


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.wav", lambda make: b"", "is empty"),
        ("a.wav", lambda make: make.wav(make.noise())[:30], "header is cut"),
        ("a.wav", lambda make: make.wav(make.noise(2, 0)), "no samples"),
        ("a.wav", lambda make: make.wav(make.noise(), 4000), "too low"),
        ("a.wav", lambda make: make.wav(make.noise(), 20_000_000), "over the limit"),
        ("a.wav", lambda make: make.wav(make.noise(65, 10)), "65 channels"),
        ("a.flac", lambda make: make.noise().tobytes(), "garbled"),
        ("a.mat", lambda make: b"<!DOCTYPE html><title>Log in</title>", "web page"),
        ("a.mat", lambda make: b"MATLAB 5.0 MAT-file" + bytes(200), "newer MATLAB"),
        ("a.mat", lambda make: make.awesome(make.noise()[0], is_broadband=0), "narrowband"),
        ("a.vr2", lambda make: b"\x16\xa1" * 1_000_000, "garbled"),
        ("a.mseed", lambda make: b"000001D " * 200_000, "garbled"),
        ("a.vr2", lambda make: make.vr2(make.noise(1, 4096)) * 1001, "stood still"),
        ("a.m4a", lambda make: b"\0\0\0 ftypM4A ", "Convert it"),
        ("a.csv", lambda make: make.text(make.noise()).replace(b"\n2.0000,", b"\n9.0000,"), "even steps"),
    ],
)
def test_an_unusable_file_is_named_with_its_cause_and_costs_only_itself(folder, make, name, content, cause):
    folder.write("good.wav", make.wav(make.noise()))
    folder.write(name, content(make))
    inputs = folder.open()
    (problem,) = inputs.problems
    assert name in str(problem)
    assert cause in str(problem)
    assert len(inputs.segments) == 1


def test_a_missing_input_is_named(folder):
    assert "none.wav cannot be read" in str(folder.open("none.wav").problems[0])


@pytest.fixture
def writers(make):
    return {
        "wav": make.wav,
        "flac": lambda data: make.sound(data, kind="FLAC"),
        "vt": make.vlfrx,
        "vr2": make.vr2,
        "mseed": lambda data: make.seed(make.stream(data, ["JQZ"]), reclen=512),
        "sac": lambda data: make.seed(make.stream(data, ["JQZ"]), "SAC"),
    }


@pytest.mark.parametrize("kind", ["wav", "flac", "vt", "vr2", "mseed", "sac"])
def test_what_is_whole_in_a_cut_file_is_used(folder, make, writers, kind):
    data = make.noise(1, 40960)
    content = writers[kind](data)
    folder.write(f"a.{kind}", content[: len(content) * 3 // 4 + 1])
    inputs = folder.open()
    (segment,) = inputs.segments
    assert "cut" in str(inputs.problems[0])
    assert 28000 < segment.frames < 31000
    assert np.array_equal(segment.read(0, segment.frames), data[:, : segment.frames])


@pytest.mark.parametrize("kind", ["vt", "vr2", "mseed"])
@pytest.mark.parametrize("place", [0, 0.5])
def test_records_after_lost_bytes_are_found_at_their_true_times(folder, make, writers, kind, place):
    data = make.noise(1, 40960)
    content = writers[kind](data)
    cut = int(len(content) * place) + 100 * bool(place)
    folder.write(f"a.{kind}", content[:cut] + content[cut + 77 :])
    inputs = folder.open()
    assert "garbled" in str(inputs.problems[0])
    assert sum(segment.frames for segment in inputs.segments) >= 40960 - 4096
    for segment in inputs.segments:
        first = round((segment.pieces[0].start_ns - make.start_ns) * segment.rate_hz / 1e9)
        assert np.array_equal(segment.read(0, segment.frames), data[:, first : first + segment.frames])


@pytest.mark.parametrize("kind", ["flac", "mseed"])
def test_samples_that_fail_their_check_are_nan_and_never_wrong(folder, make, writers, kind):
    data = make.noise(1, 80000)
    content = bytearray(writers[kind](data))
    middle = len(content) // 1024 * 512 + 200
    content[middle : middle + 8] = b"garbage!"
    folder.write(f"a.{kind}", content)
    samples = folder.samples()
    assert 0 < np.isnan(samples).sum() < 16000
    assert np.array_equal(samples[~np.isnan(samples)], data[~np.isnan(samples)])


def test_an_unreadable_number_is_named_and_keeps_its_place(folder, make):
    lines = make.text(make.noise()).split(b"\n")
    lines[3] = lines[3].rpartition(b",")[0] + b",#VALUE!"
    folder.write("a.csv", b"\n".join(lines) + b"Total,1,2\n")
    inputs = folder.open()
    expected = make.noise().astype(float)
    expected[1, 2] = np.nan
    assert "line 4." in str(inputs.problems[0])
    assert np.array_equal(inputs.segments[0].read(0, inputs.segments[0].frames), expected, equal_nan=True)


@pytest.mark.parametrize("kind", ["wav", "flac", "mseed"])
def test_a_file_that_vanishes_is_an_input_error(folder, make, writers, kind):
    path = folder.write(f"a.{kind}", writers[kind](make.noise(1)))
    segment = folder.segment()
    path.unlink()
    with pytest.raises(InputError, match="cannot be read"):
        segment.read(0, 10)


def test_a_wav_and_a_flac_that_follow_one_another_are_one_recording(folder, make):
    data = make.noise(frames=50_000)
    folder.write("20210714_231500.wav", make.sound(data[:, :48000]))
    folder.write("20210714_231501.flac", make.sound(data[:, 48000:], kind="FLAC"))
    assert (folder.samples() == data).all()


def test_rounded_stamps_in_headers_leave_no_gap(folder, make):
    data = make.noise(frames=10_000)
    for name, part, stamp in (("a", data[:, :5000], b"0"), ("b", data[:, 5000:], b"104")):
        header = [(b"inf1", b"sr=48000,5 ut=1626304500." + stamp)]
        folder.write(f"{name}.wav", make.wav(part, before=header))
    assert (folder.segment().frames, folder.segment().rate_hz) == (10_000, 48000.5)


@pytest.mark.parametrize(
    ("ending", "hours_ahead"),
    [("_JST", 9), ("-EST", -5), ("+12dB", 0), ("+48.4", 0), ("_west", 0), ("_local", None), ("CST", None)],
)
def test_what_follows_the_time_in_a_name(folder, make, ending, hours_ahead):
    folder.write(f"20210714_231500{ending}.wav", make.wav(make.noise()))
    start_ns = None if hours_ahead is None else make.start_ns - hours_ahead * 3600 * 10**9
    assert folder.segment().pieces[0].start_ns == start_ns


def test_channels_that_are_listed_in_another_order_than_their_files_are_pointed_out(folder, make):
    for trace in make.stream(make.noise(3), ("JQZ", "JFN", "JFE")):
        folder.write(f"{trace.id}.sac", make.seed(trace, "SAC"))
    folder.open(channels="Z,N,E")
    assert "in the order JFE, JFN, JQZ" in folder.warned
    folder.open(channels="N,E,Z")
    assert folder.warned == ""


def test_directions_in_a_header_that_are_not_applied_are_pointed_out(folder, make):
    folder.write("z.sac", make.seed(make.stream(make.noise(1), ["JQZ"], sac={"cmpinc": 180}), "SAC"))
    folder.write("VL210714231500_000.mat", make.awesome(make.noise()[0], antenna_bearings=b"20,110"))
    folder.open()
    assert "pointing down" in folder.warned and '"20,110"' in folder.warned
