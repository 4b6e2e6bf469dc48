"""A `tweeks.csv` that grows at its end, and its GeoJSON layers."""

import csv
import io
import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

import numpy as np

from obspy_tweek.catalogue.columns import COLUMNS
from obspy_tweek.catalogue.table import ROWS_AT_ONCE, Table, blank_table
from obspy_tweek.catalogue.write import cells_of
from obspy_tweek.gis.geojson import features_of
from obspy_tweek.parsing.cells import restore_text

_LAYER_END = b"\n]}\n"
_TAIL_BYTES = 1 << 20  # More than is ever written between two syncs.
_FLAGS = {"true": 1.0, "false": 0.0, "": np.nan}


def append_rows(path: Path, parts: Iterable[Table]) -> None:
    """Add rows, and wait until they are on the disk. If that fails, the file stays as it was."""
    with path.open("ab", buffering=0) as file:
        size, text = file.seek(0, os.SEEK_END), io.StringIO(newline="")
        writer = csv.writer(text)
        writer.writerows([] if size else [list(COLUMNS)])
        for part in parts:
            writer.writerows(cells_of(part, COLUMNS))
        try:
            _write_all(file, text.getvalue().encode())
            os.fsync(file.fileno())
        except OSError:
            file.truncate(size)
            raise


def append_features(path: Path, parts: Iterable[Table], layer: str) -> None:
    """Add features to a layer that `write_layer` wrote. Raises `ValueError` if it is another file."""
    if not (text := ",\n".join(features_of(parts, layer))):
        return
    with path.open("rb+", buffering=0) as file:
        at = file.seek(-len(_LAYER_END) - 1, os.SEEK_END) + 1
        if (end := file.read())[1:] != _LAYER_END:
            raise ValueError(f"{path} was changed")
        file.seek(at)
        try:
            _write_all(file, (b"\n" if end[:1] == b"[" else b",\n") + text.encode() + _LAYER_END)
        except OSError:
            file.seek(at)
            file.write(_LAYER_END)
            file.truncate()
            raise


def _write_all(file: io.FileIO, data: bytes) -> None:
    left = memoryview(data)
    while left:
        left = left[file.write(left) :]


def cut_torn_end(path: Path) -> None:
    """Remove what a kill or a power cut left of the last write: half a row, or zeros."""
    with suppress(FileNotFoundError), path.open("rb+") as file:
        header = ",".join(COLUMNS).encode() + b"\r\n"
        if not header.startswith(file.read(len(header)).partition(b"\0")[0]):
            return
        start = file.seek(max(file.seek(0, os.SEEK_END) - _TAIL_BYTES, 0))
        tail = file.read()
        if (whole := tail.partition(b"\0")[0].rfind(b"\n") + 1) < len(tail) and (whole or not start):
            file.truncate(start + whole)


def parts_in(path: Path) -> Iterator[Table]:
    """Read back what `append_rows` wrote. Raises `ValueError` if another program has saved the file."""
    with suppress(FileNotFoundError), path.open(encoding="utf-8", newline="") as file:
        reader = csv.reader(file)
        try:
            if next(reader, list(COLUMNS)) != list(COLUMNS):
                raise ValueError("other columns")
            while rows := list(islice(reader, ROWS_AT_ONCE)):
                yield _table_of(rows)
        except (csv.Error, KeyError) as error:
            raise ValueError(str(error)) from error


def _table_of(rows: list[list[str]]) -> Table:
    table = blank_table(len(rows))
    for (name, (kind, _)), cells in zip(COLUMNS.items(), zip(*rows, strict=True), strict=True):
        if kind == "text":
            table[name][:] = [restore_text(cell) for cell in cells]
        elif kind == "time":
            table[name][:] = [cell.removesuffix("Z") for cell in cells]
        else:
            table[name][:] = [_FLAGS[cell] if kind == "flag" else float(cell or "nan") for cell in cells]
    return table
