"""Tables and layers that grow at their ends, and stay whole through a kill, a full disk or a spreadsheet."""

import codecs
import csv
import io
import os
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from obspy_tweek.atomic import keep_aside, staged_file
from obspy_tweek.catalogue.table import Table
from obspy_tweek.catalogue.write import write_csv
from obspy_tweek.gis.geojson import features_of

_LAYER_END = b"\n]}\n"
_CHUNK_BYTES = 1 << 20  # More than is ever written between two syncs.
_MOST_WAITING = 200_000  # Rows that wait for room on the disk.


def _write_all(file: io.FileIO, data: bytes) -> None:
    left = memoryview(data)
    while left:
        left = left[file.write(left) :]


def _append(path: Path, data: bytes, end: bytes = b"") -> None:
    """Add bytes before a file's `end`, and wait until they are on the disk. A failure changes nothing."""
    with path.open("ab", buffering=0) as file:
        size = file.truncate(file.seek(0, os.SEEK_END) - len(end))
        try:
            _write_all(file, data + end)
            os.fsync(file.fileno())
        except OSError:
            file.truncate(size)
            file.write(end)
            raise


def _state(path: Path) -> tuple[int, int] | None:
    return ((status := path.stat()).st_size, status.st_mtime_ns) if path.exists() else None


def _lines(rows: Iterable[Iterable[str]]) -> bytes:
    csv.writer(text := io.StringIO(newline="")).writerows(rows)
    return text.getvalue().encode()


class GrowingTable:
    """A CSV file whose rows go to a hidden `record` first. If another program saves it, it is made anew."""

    def __init__(self, path: Path, say: Callable[[str], None]) -> None:
        self.path, self.record, self._say = path, path.with_name(f".{path.name}"), say
        self.waiting: list[dict[str, str]] = []
        self.lost = 0
        self._columns: dict[str, None] = {}
        self._left: tuple[int, int] | None = None
        # Go on from an earlier run, without what a power cut left of its last write: half a row, or zeros.
        if self.path.exists() and not self.record.exists():
            with staged_file(self.record) as staged:
                staged.write_bytes(self.path.read_bytes())
        with suppress(FileNotFoundError), self.record.open("rb+") as file:
            if file.read(len(codecs.BOM_UTF16_LE)) != codecs.BOM_UTF16_LE:  # As a spreadsheet may save it.
                start = file.seek(max(file.seek(0, os.SEEK_END) - _CHUNK_BYTES, 0))
                file.truncate(start + file.read().partition(b"\0")[0].rfind(b"\n") + 1)

    def add(self, columns: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
        """Take rows, which `write` puts on the disk."""
        self._columns |= dict.fromkeys(columns)
        self.waiting += (dict(zip(columns, row, strict=True)) for row in rows)
        self.lost += len(self.waiting[_MOST_WAITING:])
        del self.waiting[_MOST_WAITING:]

    def write(self) -> None:
        """Raises `OSError`, and then the rows wait for the next try."""
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with self.record.open("a+", encoding="utf-8", errors="replace", newline="") as file:
            file.seek(0)
            header = next(reader := csv.reader(file), [])
            columns = list(dict.fromkeys([*header, *self._columns]))
            older = [row + [""] * (len(columns) - len(row)) for row in reader] if columns != header else None
        if older is not None:  # At first, or when a channel has come that health.csv did not have.
            write_csv(columns, older, self.record)
            if self._left == _state(self.path):
                self.path.unlink(missing_ok=True)
        if self.waiting:
            _append(self.record, _lines([row.get(name, "") for name in columns] for row in self.waiting))
            self.waiting = []
        self._copy()

    def _copy(self) -> None:
        with self.record.open("rb") as record:
            if self._left != _state(self.path) and not self._begins_like(record):
                self._say(f"Another program has changed {self.path}. It is written anew, with all its rows.")
                keep_aside(self.path.parent, [self.path.name])
            record.seek(self.path.stat().st_size if self.path.exists() else 0)
            if data := record.read():
                _append(self.path, data)
        self._left = _state(self.path)

    def _begins_like(self, record: io.BufferedReader) -> bool:
        with suppress(FileNotFoundError), self.path.open("rb") as file:
            while chunk := file.read(_CHUNK_BYTES):
                if chunk != record.read(len(chunk)):
                    return False
        return True


def append_features(path: Path, parts: Iterable[Table], layer: str) -> bool:
    """Add features to a layer that `write_layers` wrote. Return False if it is gone, or is another file."""
    try:
        with path.open("rb") as file:
            file.seek(max(path.stat().st_size - len(_LAYER_END) - 1, 0))
            end = file.read()
    except FileNotFoundError:
        return False
    features = (each for some in parts for each in features_of(some, [layer])[layer])
    if end[1:] == _LAYER_END and (text := ",\n".join(features)):
        _append(path, (b"\n" if end[:1] == b"[" else b",\n") + text.encode(), _LAYER_END)
    return end[1:] == _LAYER_END
