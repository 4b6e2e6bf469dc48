"""Streams as users have them, and the formats that `obspy.read` gains."""

import io
import pickle
import warnings
from pathlib import Path

import numpy as np
import obspy
import pytest

from obspy_tweek.errors import InputError, SettingsError, TweekWarning
from obspy_tweek.io import hooks
from obspy_tweek.io.streams import new_stream, read, segments_of, stream_of
from obspy_tweek.io.write import write_stream
from obspy_tweek.station.model import Antenna, Pose, Station

SETTINGS = {
    "name": "Kráľova hoľa",
    "lat": 1,
    "lon": 2,
    "channels": "NS,x,EW,Z",
    "gains": [2, 1, 1, -1],
    "clock_offset_s": 3,
}
CHECKS = (hooks.is_awesome, hooks.is_flac, hooks.is_vlfrx, hooks.is_vr2)


def essence(segment):
    places = [(piece.file, piece.offset_s, piece.start_ns, piece.frames) for piece in segment.pieces]
    return segment.station, segment.rate_hz, places, segment.read(0, segment.frames).tolist()


@pytest.mark.parametrize("names", [["take.wav"], ["20210714_231500.wav", "20210714_231501.wav"]])
def test_a_stream_that_was_read_is_its_files_again_with_each_setting_applied_once(folder, make, names):
    for seed, name in enumerate(names):
        folder.write(name, make.wav(make.noise(4, 8000, seed), 8000))
    stream = pickle.loads(pickle.dumps(read(folder.path, **SETTINGS).copy()))
    assert (type(stream), len(stream)) == (obspy.Stream, 3)
    expected = essence(folder.segment(**SETTINGS))
    assert essence(*segments_of(stream)) == expected
    assert essence(*segments_of(stream, **SETTINGS)) == expected
    assert essence(*segments_of(read(folder.path), **SETTINGS)) == expected


@pytest.mark.parametrize("name", ["take.wav", "20210714_231500.wav"])
def test_a_slice_of_one_channel_still_knows_its_place_in_the_file(folder, make, name):
    stream = read(folder.write(name, make.wav(make.noise(4, 8000), 8000)), **SETTINGS)
    (segment,) = segments_of(stream.select(component="Z").slice(stream[0].stats.starttime + 0.5))
    (piece,) = segment.pieces
    assert (Path(piece.file).name, piece.offset_s) == (name, 0.5)
    assert piece.start_ns == (None if name == "take.wav" else make.start_ns - 2_500_000_000)
    assert segment.station == Station((Antenna("electric"),), "Kráľova hoľa", Pose(1, 2))
    assert essence(*segments_of(stream_of(segment, segment.read(800, 100), 800)))[2][0][1] == pytest.approx(
        0.6
    )


def test_what_a_user_changes_in_the_stats_holds(folder, make):
    stream = read(folder.write("take.wav", make.wav(make.noise(1))), latitude=1, longitude=2)
    stats = stream[0].stats
    stats.channel, stats.starttime, stats.coordinates.latitude = "JQZ", obspy.UTCDateTime(ns=make.start_ns), 5
    (segment,) = segments_of(stream)
    assert segment.station == Station((Antenna("electric"),), "", Pose(5, 2))
    assert (segment.pieces[0].start_ns, segment.pieces[0].offset_s) == (make.start_ns, 0)


def test_masked_gaps_and_ragged_starts_leave_the_stream_unchanged(make):
    data = make.noise()
    stream = make.stream(data, ["JFE", "JFN"])
    stream[0].data = np.ma.masked_array(stream[0].data, np.arange(5000) // 100 == 20)
    stream[1].trim(stream[1].stats.starttime + 1 / 48000)
    stream[1].stats.sampling_rate = 47999.99999999999
    before = stream.copy()
    first, second = segments_of(stream)
    assert [antenna.azimuth_deg for antenna in first.station.antennas] == [90, 0]
    assert np.array_equal(first.read(0, first.frames), data[:, 1:2000])
    assert np.array_equal(second.read(0, second.frames), data[:, 2100:])
    assert second.pieces[0].offset_s == pytest.approx(2100 / 48000)
    assert stream == before


def test_traces_with_no_codes_are_channels_in_their_order(make):
    stream = obspy.read(io.BytesIO(make.wav(make.noise(3))))
    (segment,) = segments_of(stream, channels="Z,N,E")
    assert segment.pieces[0].start_ns is None
    assert np.array_equal(segment.read(0, 5000), make.noise(3))


@pytest.mark.filterwarnings("ignore:Sample spacing")
def test_a_rate_that_obspys_sac_reader_rounded_is_mended(make):
    stream = obspy.read(io.BytesIO(make.seed(make.stream(make.noise(1), ["JQZ"]), "SAC")))
    with pytest.warns(TweekWarning, match="round_sampling_interval"):
        assert segments_of(stream)[0].rate_hz == 48000


def test_a_stream_that_cannot_hold_tweeks_says_why():
    with pytest.raises(InputError, match="100 Hz, too low"):
        segments_of(obspy.read())
    with pytest.raises(InputError, match="no samples"):
        segments_of(obspy.Stream())


@pytest.mark.parametrize("name", ["a.wav", "a.flac", "a.mseed"])
def test_a_written_stream_reads_back(folder, make, name):
    data = make.noise() * 1e-12
    station = Station((Antenna("electric"), Antenna("magnetic", 90.0)))
    write_stream(new_stream(data, 48000.0, station, make.start_ns + 5000), folder.path / name)
    samples = folder.samples()
    assert folder.segment().pieces[0].start_ns == make.start_ns + 5000
    assert np.allclose(samples / samples.max(), data / data.max(), atol=1e-5)


def test_a_sound_file_cannot_hold_a_gap(folder, make):
    stream = make.stream(make.noise()) + make.stream(make.noise(), start_s=1_626_304_510)
    with pytest.raises(SettingsError, match=r"Use \.mseed"):
        write_stream(stream, folder.path / "a.wav")


@pytest.mark.parametrize("kind", ["AWESOME", "FLAC", "VLFRX", "VR2"])
def test_obspy_reads_the_format_by_itself(folder, make, kind):
    data = make.noise(1 if kind == "AWESOME" else 2, 8192)
    writers = {"AWESOME": lambda d: make.awesome(d[0]), "FLAC": lambda d: make.sound(d, kind="FLAC")}
    content = (writers | {"VLFRX": make.vlfrx, "VR2": make.vr2})[kind](data)
    path = folder.write("20210714_231500", content)
    stream = obspy.read(path)
    start = stream[0].stats.starttime
    assert (stream[0].stats._format, start.ns, len({trace.id for trace in stream})) == (
        kind,
        make.start_ns,
        len(data),
    )
    assert np.array_equal([trace.data for trace in stream], data)
    assert np.array_equal([trace.data for trace in obspy.read(io.BytesIO(content))], data)
    assert [(t.stats.npts, len(t.data)) for t in obspy.read(path, headonly=True)] == [(8192, 0)] * len(data)
    window = {"starttime": start + 0.01001, "endtime": start + 0.05}
    with path.open("rb") as file:
        part = obspy.read(file, **window)
    for got, expected in zip(part, stream.slice(**window), strict=True):
        assert (got.stats.starttime, got.data.tolist()) == (expected.stats.starttime, expected.data.tolist())
    assert len(obspy.read(path, starttime=start + 100)) == 0


def test_no_check_claims_a_file_that_obspy_ships_or_raises():
    shipped = [path for path in Path(obspy.__path__[0]).rglob("data/**/*") if path.is_file()]
    odd = [None, 3.5, "no such file", Path.cwd(), io.StringIO("fLaC"), io.BytesIO()]
    assert shipped
    assert [file for file in shipped + odd if any(check(file) for check in CHECKS)] == []


def test_a_check_leaves_a_file_object_where_it_was(make):
    file = io.BytesIO(b"skip" + make.vlfrx(make.noise()))
    file.seek(4)
    assert [check(file) for check in CHECKS] == [False, False, True, False]
    assert file.tell() == 4


def test_loops_that_were_normalized_apart_are_pointed_out(make):
    with pytest.warns(TweekWarning, match="global_max"):
        segments_of(make.stream(make.noise()).normalize())
    with warnings.catch_warnings(action="error"):
        segments_of(make.stream(make.noise()).normalize(global_max=True))


def test_channels_that_are_half_a_sample_apart_are_pointed_out(make):
    stream = make.stream(make.noise())
    stream[1].stats.starttime += 1 / 48000
    with warnings.catch_warnings(action="error"):
        segments_of(stream)
    stream[1].stats.starttime += 0.4 / 48000
    with pytest.warns(TweekWarning, match="0.4 of a step"):
        segments_of(stream)


def test_a_stream_that_holds_its_samples_twice_is_pointed_out(make):
    stream = make.stream(make.noise(frames=50_000))
    with pytest.warns(TweekWarning, match="The stream repeats"):
        segments_of(stream + stream)
