"""Remember what each file holds, so that a later run opens only the files that are new.

miniSEED, text and the packet formats have no table of contents: finding theirs means reading all of them.
"""

import dataclasses
import io
import pickle
import sqlite3
import zlib
from contextlib import closing, suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from obspy_tweek.io.contents import Contents
from obspy_tweek.io.discover import FoundFile

_OURS = ("obspy_tweek.io.", "obspy_tweek.station.model")
# A smaller file is read as quickly as its entry.
_LEAST_BYTES = 1 << 16


class _Pickler(pickle.Pickler):
    def persistent_id(self, value: Any) -> str | None:
        return "content" if isinstance(value, Path) else None


class _Unpickler(pickle.Unpickler):
    """An output folder may come from anywhere, so an entry may name only our records and its own file."""

    path: Path

    def persistent_load(self, _: Any) -> Path:
        return self.path

    def find_class(self, module: str, name: str) -> Any:
        found = getattr(import_module(module), name) if module.startswith(_OURS) else None
        if found is None or not (name == "plan" or dataclasses.is_dataclass(found)):
            raise pickle.UnpicklingError(name)
        return found


class Index:
    """A cache: whatever goes wrong with it, the file itself is read."""

    def __init__(self, path: Path, program: str) -> None:
        """`program` changes whenever the readers may have."""
        self._path, self._program = path, program
        self._known: dict[str, tuple[str, bytes]] = {}
        self._new: list[tuple[str, str, bytes]] = []
        with suppress(sqlite3.Error, OSError):
            if path.is_file():
                with closing(sqlite3.connect(path)) as database:
                    self._known = {
                        key: (state, data) for key, state, data in database.execute("SELECT * FROM files")
                    }

    def save(self) -> None:
        """Add what was newly read. The file's folder must exist."""
        with suppress(sqlite3.Error, OSError):
            if not self._known:
                self._path.unlink(missing_ok=True)
            with closing(sqlite3.connect(self._path)) as database, database:
                database.execute(
                    "CREATE TABLE IF NOT EXISTS files (key TEXT PRIMARY KEY, state TEXT, data BLOB)"
                )
                database.executemany("INSERT OR REPLACE INTO files VALUES (?, ?, ?)", self._new)

    def contents_of(self, file: FoundFile) -> Contents:
        """Return what `file.contents` would."""
        if file.source.size < _LEAST_BYTES:
            return file.contents()
        key = ascii((file.source.name, str(file.path), file.folder is None))
        state = ascii((self._program, file.fingerprint))
        if key in self._known and self._known[key][0] == state:
            with suppress(Exception):  # A damaged entry fails in every way.
                unpickler = _Unpickler(io.BytesIO(zlib.decompress(self._known[key][1])))
                unpickler.path = file.path
                if isinstance(contents := unpickler.load(), Contents):
                    return contents
        contents = file.contents()
        _Pickler(packed := io.BytesIO()).dump(contents)
        self._new.append((key, state, zlib.compress(packed.getvalue(), 1)))
        return contents
