"""Each format gives back its samples, its rate, its start and its position."""

import struct
import subprocess
import sys
import tracemalloc

import numpy as np
import obspy
import pytest
import soundfile

from obspy_tweek.io.names import start_in_name
from obspy_tweek.station.model import Antenna, Pose


@pytest.mark.parametrize(
    ("kind", "subtype", "scale", "options"),
    [
        ("WAV", "PCM_U8", 1 / 256, {}),
        ("WAV", "PCM_24", 256, {"endian": "BIG"}),
        ("WAV", "PCM_32", 65536, {}),
        ("WAV", "DOUBLE", 1 / 32768, {}),
        ("WAVEX", "PCM_24", 256, {}),
        ("RF64", "FLOAT", 1 / 32768, {}),
        ("W64", "PCM_16", 1, {}),
        ("AIFF", "PCM_16", 1, {}),
        ("FLAC", "PCM_24", 256, {}),
    ],
)
def test_sound_files_of_every_width_give_their_counts(folder, make, kind, subtype, scale, options):
    data = make.noise(3) // 256 * 256
    folder.write("take.dat", make.sound(data, 44100, kind, subtype, **options))
    segment = folder.segment()
    assert (segment.rate_hz, segment.frames, segment.pieces[0].start_ns) == (44100, 5000, None)
    assert np.array_equal(segment.read(1234, 3000), data[:, 1234:4234].astype(float) * scale)


def test_ogg_is_exact_at_any_position_and_warned_of(folder, make):
    path = folder.write("take.ogg", make.sound(make.noise(1, 100_000), kind="OGG", subtype="VORBIS"))
    whole, segment = soundfile.read(path, dtype="float32")[0], folder.segment()
    assert "lossy" in folder.warned
    for first in (1, 50_000, 99_000, 99_900):
        assert np.array_equal(segment.read(first, 100)[0], whole[first : first + 100])


@pytest.mark.parametrize("size", [0, 400, 0xFFFFFFFF, 0x7FFFF000])
def test_a_wav_that_was_never_closed_is_read_to_its_end(folder, make, size):
    folder.write("take.wav", make.wav(make.noise(), size=size) + b"\1")
    assert np.array_equal(folder.samples(), make.noise())


def bext(day, clock, samples):
    return [(b"bext", bytes(320) + day + clock + struct.pack("<Q", samples) + bytes(256))]


@pytest.mark.parametrize(
    "chunks",
    [
        {"before": [(b"inf1", b"sr=48000 ut=1626304500.25")]},
        {"after": [(b"LIST", b"INFOICRD\x11\0\0\0" + b"1626304500250000\0")]},
        {"before": bext(b"2021-07-14", b"23:15:00", 83700 * 48000 + 12000)},
        {"before": bext(b"2021:07:14", b"23-15-02", 83700 * 48000 + 12000)},
    ],
)
def test_a_wavs_header_gives_its_start_before_its_name(folder, make, chunks):
    folder.write("20200101_000000.wav", make.wav(make.noise(), **chunks))
    assert folder.segment().pieces[0].start_ns == make.start_ns + 250_000_000
    assert "by its name" in folder.warned


def test_an_editors_date_is_no_start(folder, make):
    folder.write(
        "take.wav", make.wav(make.noise(), after=[(b"LIST", b"INFOICRD\x0b\0\0\0" + b"2024-01-02\0")])
    )
    assert folder.segment().pieces[0].start_ns is None


def test_spectrum_labs_calibrated_rate_and_position(folder, make):
    folder.write(
        "take.wav", make.wav(make.noise(), before=[(b"inf1", b"sr=48001.25 glat=-48.4 glon=19.6\0")])
    )
    assert (folder.segment().rate_hz, folder.segment().station.pose) == (48001.25, Pose(-48.4, 19.6))


@pytest.mark.parametrize(
    "name",
    [
        "vlf2_20210714_231500_001.wav",
        "2021-07-14T231500Z.flac",
        "VLF 2021-07-14 23-15-00.WAV",
        "2021-195-231500.wav",
        "210714-231500",
        "2021-07-14UT23_15_00.vr2",
        "20210714231500.wav",
        "2021-07-14T2315Z.wav",
        "2021.07.14_23h15m00s.wav",
        "2021-07-15T011500+0200.wav",
        "Take 2021-07-14 at 11.15.00 PM.wav",
    ],
)
def test_a_start_in_the_name(make, name):
    assert start_in_name(name) == make.start_ns


@pytest.mark.parametrize("name", ["take1.wav", "20210714.wav", "20210714_0001.wav", "20211314_231500.wav"])
def test_a_name_with_no_time_gives_none(name):
    assert start_in_name(name) is None


@pytest.mark.parametrize("year", [2005, 2010])
def test_one_awesome_file_brings_its_partner(folder, make, year):
    data = make.noise()
    for loop in (0, 1):
        folder.write(f"B1210714231500_00{loop}.mat", make.awesome(data[loop], loop, year))
    segment = folder.segment("B1210714231500_001.mat")
    assert np.array_equal(segment.read(0, 5000), data)
    assert segment.station.antennas == (Antenna("magnetic", 270), Antenna("magnetic", 0))
    assert (segment.station.pose.latitude, segment.station.pose.longitude) == pytest.approx(
        (-23.1853, -46.5583)
    )
    assert (segment.rate_hz, segment.pieces[0].start_ns, segment.station.name) == (
        1e5,
        make.start_ns,
        "Brazil 1",
    )
    assert segment.pieces[0].file.endswith("_000.mat")


@pytest.mark.parametrize("dtype", ["<f8", "<f4", "<i1", "<i2", "<i4"])
def test_a_vlfrx_stream_keeps_its_gap_and_its_true_rate(folder, make, dtype):
    data = make.noise(3) // 32
    options = {"dtype": dtype, "correction": 1.00001}
    folder.write("raw", make.vlfrx(data, **options) + make.vlfrx(data, start_s=1_626_304_502, **options))
    first, second = folder.open().segments
    assert (first.rate_hz, first.frames) == (pytest.approx(48000.48), 5000)
    assert (second.pieces[0].start_ns, second.pieces[0].offset_s) == (make.start_ns + 2 * 10**9, 2)
    assert np.array_equal(second.read(1000, 4000), data[:, 1000:])


def test_relative_vlfrx_times_are_no_date(folder, make):
    folder.write("raw.vt", make.vlfrx(make.noise(), start_s=5, relative=True))
    assert folder.segment().pieces[0].start_ns is None


def test_times_follow_a_drifting_clock(folder, make):
    # The second half runs 20 parts in a million faster, which moves the middle by 0.3 ms from the mean rate.
    half = np.zeros((1, 8000 * 60), np.int16)
    later = make.vlfrx(half, 8000, 1_626_304_560, capacity=8000, correction=1.00002)
    folder.write("raw.vt", make.vlfrx(half, 8000, capacity=8000) + later)
    segment, frame = folder.segment(), 8000 * 60
    for piece in segment.pieces:
        if 0 <= frame < piece.frames:
            middle_ns = piece.start_ns + frame * 1e9 / segment.rate_hz
        frame -= piece.frames
    assert abs(middle_ns - (make.start_ns + 60 * 10**9)) < 70_000


@pytest.mark.parametrize("channels", [1, 2])
def test_vr2(folder, make, channels):
    data = make.noise(channels, 45056)
    folder.write("a.vr2", make.vr2(data, locked=False))
    segment = folder.segment()
    assert (segment.rate_hz, segment.pieces[0].start_ns) == (40000, make.start_ns)
    assert np.array_equal(segment.read(0, segment.frames), data)
    assert "GPS lock" in folder.warned


@pytest.mark.parametrize("order", "<>")
def test_sac_files_are_one_recording_at_the_true_rate(folder, make, order):
    data = make.noise()
    for trace in make.stream(data, ["JF1", "JF2"], start_s=1_626_304_500.123456):
        trace.stats.sac = {"stla": 48.4, "stlo": 19.6, "cmpaz": 25 if trace.id[-1] == "1" else 115}
        folder.write(f"{trace.id}.sac", make.seed(obspy.Stream([trace]), "SAC", byteorder=order))
    segment = folder.segment()
    assert (segment.rate_hz, segment.pieces[0].start_ns) == (48000, make.start_ns + 123_456_000)
    assert segment.station.antennas == (Antenna("magnetic", 25), Antenna("magnetic", 115))
    assert segment.station.pose == Pose(48.4, 19.6)
    assert np.array_equal(segment.read(0, 5000), data)


@pytest.mark.parametrize(
    "options",
    [{"encoding": "STEIM2", "reclen": 512}, {"encoding": "STEIM1", "byteorder": "<"}, {"encoding": "INT32"}],
)
def test_miniseed_at_any_position(folder, make, options):
    data = make.noise(2, 700_000)
    folder.write("a.mseed", make.seed(make.stream(data, rate=44100), **options))
    segment = folder.segment()
    assert (segment.rate_hz, segment.frames, len(segment.pieces)) == (44100, 700_000, 1)
    for first in (0, 333_333, 600_000):
        assert np.array_equal(segment.read(first, 100_000), data[:, first : first + 100_000])


def test_any_other_format_of_obspys(folder, make):
    make.stream(make.noise(), rate=20000).write(str(folder.path / "a.gse"), "GSE2")
    assert np.array_equal(folder.samples(), make.noise())


@pytest.mark.parametrize(
    ("header", "row", "encoding"),
    [
        ("Scope\n\nTime (ms),CH1,CH2\n", "{ms:.4f},{a},{b}\n", "utf-8-sig"),
        ("Zeit [µs];A;B;\r\n", "{us:.2f};{a:.1f};{b:.1f};\r\n", "cp1252"),
        ("t\tA\tB\n(ms)\t(V)\t(V)\n", "{ms:.4f}\t{a}\t{b}\n\n", "utf-16"),
        ("", "  {s:.6e}  {a}  {b}\r", "ascii"),
        ("", '"{s:.5f}","{a}","{b}"\n', "ascii"),
        ("Sample rate: 48 kHz\n", "{a},{b}\n", "ascii"),
        ("X,CH1,CH2,Start,Increment,\nSequence,V,V,0,2.0833333e-05,\n", "{n},{a},{b},\n", "ascii"),
        (",A,B,t [ms],note\n", "{n},{a},{b},{ms:.4f},calm\n", "ascii"),
        ("Model,TDS,,\n", ",,,{s:.8f},{a},{b}\n", "ascii"),
        ("time,N,E\n", "2021-07-14T23:15:0{s:.7f}Z,{a},{b}\n", "ascii"),
    ],
)
def test_columns_of_text(folder, make, header, row, encoding):
    data = make.noise(2, 12_000 if encoding == "utf-16" else 2000)
    times = ({"n": n, "s": n / 48000, "ms": n / 48, "us": n / 0.048} for n in range(data.shape[1]))
    body = "".join(row.format(a=a, b=b, **time) for time, (a, b) in zip(times, data.T.tolist(), strict=True))
    folder.write(
        "scope_20210714_231500.csv",
        (header + (body.replace(".", ",") if ";" in row else body)).encode(encoding),
    )
    segment = folder.segment()
    assert (segment.rate_hz, segment.pieces[0].start_ns) == (48000, make.start_ns)
    assert np.array_equal(segment.read(0, segment.frames), data)


def test_one_column_with_decimal_commas_needs_a_rate(folder, make):
    data = make.noise(1) / 1000
    folder.write("a.txt", "\n".join(f"{value:.3f}".replace(".", ",") for value in data[0]))
    assert 'Set "rate"' in str(folder.open().problems[0])
    assert np.allclose(folder.samples(rate=48000), data)


def test_rows_that_were_deleted_are_a_gap(folder, make):
    lines = make.text(make.noise()).splitlines(keepends=True)
    folder.write("a.csv", b"".join(lines[:2401] + lines[2402:]))
    first, second = folder.open().segments
    assert (first.frames, second.pieces[0].offset_s) == (2400, pytest.approx(2401 / 48000, abs=1e-7))
    assert np.array_equal(second.read(0, second.frames), make.noise()[:, 2401:])


@pytest.mark.parametrize("kind", ["wav", "mseed", "sac", "vt"])
def test_memory_does_not_grow_with_the_file(folder, make, kind):
    writers = {
        "wav": make.wav,
        "vt": make.vlfrx,
        "mseed": lambda data: make.seed(make.stream(data, ["JQZ"]), encoding="INT32"),
        "sac": lambda data: make.seed(make.stream(data, ["JQZ"]), "SAC"),
    }
    peaks = []
    for frames in (1_100_000, 1_100_000, 6_000_000):
        folder.write(f"a.{kind}", writers[kind](np.ones((1, frames), np.int16)))
        tracemalloc.start()
        assert folder.segment().read(400_000, 48000).sum() == 48000
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]


def test_a_wav_is_read_without_the_heavy_libraries(folder, make):
    folder.write("a.wav", make.wav(make.noise()))
    folder.write("notes.txt", "A calm night.")
    script = (
        "import sys; from obspy_tweek.io.inputs import open_inputs;"
        "open_inputs(sys.argv[1:]).segments[0].read(0, 10);"
        "print({'obspy', 'pandas', 'scipy'} & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", script, folder.path], text=True).strip() == "set()"
