"""For every parser: what is written reads back, and damage gives data or the product's own error."""

import csv
import io
import time
import tracemalloc
import warnings
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from obspy_tweek.errors import InputError, SettingsError, TweekWarning
from obspy_tweek.io import hooks
from obspy_tweek.io.names import start_in_name
from obspy_tweek.io.report import info
from obspy_tweek.parsing.angles import parse_angle
from obspy_tweek.parsing.cells import CellError, protect_text, restore_text
from obspy_tweek.parsing.numbers import parse_numbers
from obspy_tweek.parsing.table import parse_table
from obspy_tweek.parsing.times import format_time, parse_time
from obspy_tweek.station.settings import KEYS, parse_settings
from obspy_tweek.station.settings_file import read_settings, settings_toml
from obspy_tweek.station.track import read_track

seeded = settings(settings.get_profile("inputs"))
KINDS = ["wav", "rf64", "flac", "w64", "caf", "mat", "vt", "vr2", "mseed", "sac", "csv"]
# The files are under 100 kB, so that this can only come from trusting a header.
HUGE_BYTES = 100_000_000

# Most of a parser's decisions are in the first bytes, and its edge cases at these values.
places = st.one_of(st.integers(0, 80), st.integers(0, 700), st.integers(0, 100_000))
patches = st.binary(max_size=8) | st.sampled_from(
    [b"\0" * 4, b"\xff" * 4, b"\xff\xff\xff\x7f", b"\0\0\x80\x7f", b"\1\0\0\0"]
)
typed = st.sampled_from([*"\n\r\t ,;.:\"'#=[]-+eE09/°\0", "nan", "1e999", "9" * 30]).map(str.encode)
edits = st.lists(
    st.tuples(places, patches | typed, st.sampled_from(["replace"] * 4 + ["insert", "drop", "cut"])),
    min_size=1,
    max_size=4,
)


def damaged(content, changes):
    content = bytearray(content)
    for place, patch, how in changes:
        at = place % (len(content) + 1)
        end = {"replace": at + len(patch), "insert": at, "drop": at + len(patch) + 1, "cut": len(content)}[
            how
        ]
        content[at:end] = patch if how in ("replace", "insert") else b""
    return bytes(content)


def written(make, kind, data):
    extras = [
        (b"inf1", b"sr=48000 ut=1626304500 glat=1 glon=2"),
        (b"bext", bytes(320) + b"2021-07-1423:15:00" + bytes(9)),
    ]
    writers = {
        "wav": lambda: make.wav(data, before=extras),
        "rf64": lambda: make.sound(data.astype(float) * 32768, kind="RF64", subtype="FLOAT"),
        "flac": lambda: make.sound(data, kind="FLAC"),
        "w64": lambda: make.sound(data, kind="W64"),
        "caf": lambda: make.sound(data, kind="CAF"),
        "mat": lambda: make.awesome(data[0], year=2005),
        "vt": lambda: make.vlfrx(data, capacity=128),
        "vr2": lambda: make.vr2(data),
        "mseed": lambda: make.seed(make.stream(data, ["JFN", "JFE"][: len(data)]), reclen=256),
        "sac": lambda: make.seed(make.stream(data[:1], ["JQZ"]), "SAC"),
        "csv": lambda: make.text(data),
    }
    return writers[kind]()


@pytest.mark.parametrize("kind", KINDS)
@seeded
@given(
    channels=st.integers(1, 2),
    frames=st.integers(300, 1500),
    seed=st.integers(0, 99),
    where=st.tuples(st.floats(0, 1), st.floats(0, 1)),
)
def test_any_block_of_what_was_written_reads_back(folder, make, kind, channels, frames, seed, where):
    shape = 1 if kind in ("mat", "sac") else channels, 8192 if kind == "vr2" else frames
    data = np.random.default_rng(seed).integers(-32768, 32768, shape).astype(np.int16)
    folder.write(f"a.{kind}", written(make, kind, data))
    segment = folder.segment()
    first, end = sorted(round(share * shape[1]) for share in where)
    assert segment.frames == shape[1]
    assert np.array_equal(segment.read(first, end - first), data[:, first:end])


@pytest.mark.parametrize("kind", KINDS)
@seeded
@given(changes=edits)
@example(changes=[(0, bytes(4), "replace"), (9, bytes(4), "replace")])  # Passes for a header of LZMA.
@example(changes=[(22804, bytes(4), "replace")])  # Leaves three channels of miniSEED that only touch.
def test_a_damaged_recording_gives_data_or_a_named_problem(folder, make, kind, changes):
    content = damaged(written(make, kind, make.noise(2, 4096 if kind == "vr2" else 400)), changes)
    path = folder.write(f"a.{kind}", content)
    tracemalloc.start()
    try:
        with warnings.catch_warnings(action="ignore", category=TweekWarning):
            warnings.simplefilter("error", RuntimeWarning)
            report = info(path)
            for name in ("awesome", "flac", "vlfrx", "vr2"):
                if getattr(hooks, f"is_{name}")(path):
                    with suppress(InputError):
                        getattr(hooks, f"read_{name}")(io.BytesIO(content))
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert report.recordings or report.problems
    assert all(path.name in str(problem) and "\n" not in str(problem) for problem in report.problems)
    assert peak_bytes < HUGE_BYTES


@pytest.mark.filterwarnings("ignore::obspy_tweek.errors.TweekWarning")
@seeded
@given(changes=edits, encoding=st.sampled_from(["utf-8", "utf-16", "cp1252"]))
def test_damaged_settings_and_tracks_give_values_or_a_named_error(folder, changes, encoding):
    track = (
        "time;lat;lon;heading\n14.07.2021 23:15;35°06' S;350,5;10\n2021-07-15T01:16:00+02:00;-35,2;-9;20\n"
    )
    toml = 'name = "A"\nlat = 1.5\nlon = 2\nchannels = ["Z", "17deg"]\ngains = [1, -2]\n'
    try:
        fixes = read_track(folder.write("track.csv", damaged(track.encode(encoding), changes))).fixes
        assert (np.abs(fixes["latitude"]) <= 90).all()
        assert (np.diff(fixes["time_ns"]) > 0).all()
    except InputError as error:
        assert "track.csv" in str(error)
    try:
        toml += 'start = 2021-07-14T23:15:00Z\nrate = 48000\ntrack = "track.csv"\nclock_offset_s = 0.5'
        assert set(
            read_settings(folder.write("s.toml", damaged(toml.encode(encoding), changes))).values
        ) <= set(KEYS)
    except SettingsError as error:
        assert "s.toml" in str(error)


values = st.recursive(
    st.text(max_size=30) | st.floats() | st.integers() | st.booleans() | st.datetimes(),
    st.lists,
    max_leaves=4,
)


@seeded
@given(key=st.sampled_from(KEYS), value=values)
@example(key="uniform_paths", value=True)
def test_any_value_of_a_setting_is_refused_or_survives_station_toml(folder, key, value):
    try:
        parsed = parse_settings({key: value})
    except SettingsError as error:
        assert key in str(error)
    else:
        assert (
            read_settings(folder.write("station.toml", settings_toml(parsed.as_written()))).values
            == parsed.values
        )


@seeded
@given(st.text("0123456789-+:./, TZaPMeE°'NS", max_size=30) | st.text(max_size=30))
def test_any_cell_gives_a_sane_value_or_a_cell_error(cell):
    with suppress(CellError):
        assert not abs(parse_angle(cell, "longitude")) > 180
    with suppress(CellError):
        assert not np.isinf(parse_numbers([cell])).any()
    with suppress(CellError):
        assert parse_time(format_time(parse_time(cell))) == parse_time(cell)
    assert 0 <= (start_in_name(cell) or 0) < 2**63


@seeded
@given(st.integers(0, 4 * 10**9))
def test_a_time_reads_back_from_a_cell_and_from_a_name(seconds):
    moment = time.gmtime(seconds)
    assert parse_time(time.strftime("%d.%m.%Y %H:%M:%S", moment)) == seconds * 10**9
    assert start_in_name(time.strftime("vlf_%Y-%j-%H%M%S.wav", moment)) == seconds * 10**9


@seeded
@given(st.text())
def test_protected_text_is_no_formula_and_comes_back(text):
    assert not protect_text(text).lstrip().startswith(("=", "+", "-", "@"))
    assert restore_text(protect_text(text)) == text


@seeded
@given(
    rows=st.lists(
        st.tuples(st.text("ab ,;\"'=#\n1").map(str.strip), st.floats(-1e9, 1e9)), min_size=1, max_size=5
    ),
    delimiter=st.sampled_from(",;\t"),
)
def test_a_table_reads_back(rows, delimiter):
    file = io.StringIO()
    cells = [
        (protect_text(name), repr(value).replace(".", "," if delimiter == ";" else "."))
        for name, value in rows
    ]
    csv.writer(file, delimiter=delimiter, lineterminator="\n").writerows([("Name", "Value"), *cells])
    table = parse_table(file.getvalue(), "table", {"name": [], "value": []})
    assert list(zip(table.texts("name"), table.numbers("value").tolist(), strict=True)) == rows
