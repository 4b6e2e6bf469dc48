"""A run on a folder that has grown costs what is new."""

import pickle
import sqlite3
import zlib
from contextlib import closing

import numpy as np
import obspy
import pytest

import obspy_tweek as tweek
from obspy_tweek.io.formats import mseed
from obspy_tweek.io.index import Index
from obspy_tweek.io.inputs import open_inputs


def write(night, folder, number):
    stream = night(2, number).tweek(1.0).stream()
    for trace in stream:
        trace.stats.starttime += 2 * number
    folder.mkdir(exist_ok=True)
    stream.write(folder / f"{number}.mseed")


def test_only_new_miniseed_files_are_searched_for_their_records(night, tmp_path, monkeypatch):
    searched, read = [], mseed.read
    monkeypatch.setattr(mseed, "read", lambda source: searched.append(source.name[-7:]) or read(source))
    for number in range(3):
        write(night, tmp_path / "in", number)
        tweek.locate_files(tmp_path / "in", tmp_path / "out", method="sonogram", **night.site)
    assert searched == ["0.mseed", "1.mseed", "2.mseed"]
    tweek.locate_files(tmp_path / "in", tmp_path / "fresh", method="sonogram", **night.site)
    assert (tmp_path / "out" / "tweeks.csv").read_text() == (tmp_path / "fresh" / "tweeks.csv").read_text()


class Trap:
    def __reduce__(self):
        return pytest.fail, ("The index ran code.",)


def test_an_index_from_elsewhere_runs_no_code(night, tmp_path):
    write(night, tmp_path / "in", 0)
    open_inputs(tmp_path / "in", index := Index(tmp_path / "index", ""))
    index.save()
    with closing(sqlite3.connect(tmp_path / "index")) as database, database:
        assert database.execute("UPDATE files SET data = ?", [zlib.compress(pickle.dumps(Trap()))]).rowcount
    assert open_inputs(tmp_path / "in", Index(tmp_path / "index", "")).segments[0].frames == 48000


def test_a_miniseed_file_that_grows_or_is_edited_keeps_its_other_pieces(tmp_path):
    samples = np.random.default_rng(0).integers(-99, 99, 8000 * 900, "i4")
    obspy.Trace(samples, {"sampling_rate": 8000, "starttime": 10**9}).write(
        tmp_path / "a.mseed", encoding="INT32"
    )
    whole = (tmp_path / "a.mseed").read_bytes()

    def pieces(content):
        (tmp_path / "a.mseed").write_bytes(content)
        return [piece.fingerprint for piece in open_inputs(tmp_path).segments[0].pieces]

    early, late = pieces(whole[: 5600 * 4096]), pieces(whole)
    edited = pieces(whole[:9000] + b"edit" + whole[9004:])
    assert [one == other for one, other in zip(early, late, strict=True)] == [True, True, False]
    assert [one == other for one, other in zip(edited, late, strict=True)] == [False, True, True]
