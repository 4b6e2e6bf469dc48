"""A run on a folder that has grown costs what is new."""

import pickle
import sqlite3
import zlib
from contextlib import closing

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
