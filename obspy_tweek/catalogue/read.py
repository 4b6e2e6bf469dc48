"""Read a catalogue, also one that went through a spreadsheet."""

import csv
import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from obspy_tweek.catalogue.build import frame_of, table_from
from obspy_tweek.catalogue.columns import COLUMNS, PLACES, Columns
from obspy_tweek.catalogue.table import (
    ROWS_AT_ONCE,
    Table,
    blank_table,
    completed,
    is_ok,
    joined,
    out_of_range,
    row_count,
    select,
)
from obspy_tweek.errors import InputError, SettingsError, TweekWarning
from obspy_tweek.parsing.angles import AngleKind
from obspy_tweek.parsing.cells import quoted, restore_text
from obspy_tweek.parsing.table import Sheet, read_table
from obspy_tweek.parsing.text import first_bytes

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from pandas import DataFrame

Catalogue: TypeAlias = "DataFrame | str | os.PathLike[str] | Iterable[DataFrame | str | os.PathLike[str]]"
"""A table from `locate`, the path of a `tweeks.csv` or of its folder, or several of these."""

CATALOGUE_NAME, RUN_NAME, MODEL_NAME = "tweeks.csv", "run.json", "model.zip"
HEALTH_NAME, SFERICS_NAME = "health.csv", "sferics.csv"
# It lists every file: a year of one-minute recordings takes 50 MB.
MAX_RUN_BYTES = 200_000_000

_LOCATE_FIRST = "run `obspy-tweek locate` on it first, and give the folder that it writes."
_OTHER_NAMES = {
    **{name: [] for name in (*COLUMNS, "date", "first_time")},
    **{f"{place}_latitude": [f"{place}_lat"] for place in PLACES},
    **{f"{place}_longitude": [f"{place}_lon", f"{place}_long", f"{place}_lng"] for place in PLACES},
    "time": ["time_utc", "datetime", "timestamp"],
}
_FLAGS = {"true": 1.0, "false": 0.0, "": np.nan}
_ANGLES: dict[str, AngleKind] = {"latitude": "latitude", "longitude": "longitude", "azimuth_deg": "bearing"}


def read_catalogue(path: str | os.PathLike[str]) -> "GeoDataFrame":
    """Read a catalogue as the table that `locate` returns.

    A column that is missing is worked out from the others where it can be. Other columns are passed over.

    Parameters
    ----------
    path
        A `tweeks.csv`, or the folder that holds one. It may have been through a spreadsheet.

    Examples
    --------
    >>> import obspy_tweek as tweek
    >>> from obspy_tweek.sample_data import NETWORK  # simulated catalogues
    >>> tweek.read_catalogue(NETWORK / "Graz.csv").station_name.unique().tolist()
    ['Graz']
    """
    frame = frame_of(_load_file(Path(path)))
    frame.attrs["path"] = os.fspath(path)  # A map looks for run.json there.
    return frame


def run_file(catalogue: str | os.PathLike[str]) -> Path:
    """Return the path of the run.json that goes with a catalogue's file or folder."""
    return (Path(catalogue) if Path(catalogue).is_dir() else Path(catalogue).parent) / RUN_NAME


def load(catalogue: Catalogue) -> Table:
    """Return the plain columns of a catalogue in any form. A tweek that several hold counts once."""
    return merged(
        [
            _load_file(Path(each)) if isinstance(each, str | os.PathLike) else table_from(each)
            for each in as_list(catalogue)
        ]
    )


def as_list(given: Any) -> list[Any]:
    """Return one input, or several, as a flat list."""
    if not isinstance(given, list | tuple | Iterator):
        return [given]
    return [one for each in given for one in as_list(each)]


def merged(tables: list[Table]) -> Table:
    """Return the rows of several catalogues, without repeats and with their storms and flashes kept apart."""
    if not tables:
        raise SettingsError("No catalogue was given. Name at least one tweeks.csv.")
    if len(tables) == 1:
        return tables[0]
    for column in ("storm", "flash"):
        _keep_apart(tables, column)
    owners = np.repeat(np.arange(len(tables)), [row_count(table) for table in tables])
    return _without_repeats(joined(tables), owners.tolist())


def _keep_apart(tables: list[Table], column: str) -> None:
    """Add the catalogue's number to a label if an earlier catalogue of that station has used it."""
    taken: set[tuple[str, str]] = set()
    for number, table in enumerate(tables, 1):
        keys = list(zip(table["station_name"].tolist(), table[column].tolist(), strict=True))
        table[column][:] = [f"{key[1]} ({number})" if key[1] and key in taken else key[1] for key in keys]
        taken.update(keys)


def _load_file(path: Path) -> Table:
    if os.path.isdir(path):  # noqa: PTH112 - Path.is_dir raises for a name that is too long.
        if not os.path.lexists(path / CATALOGUE_NAME) and os.access(path, os.X_OK):
            raise InputError(f"{path} holds no {CATALOGUE_NAME}. {_what_to_name(path)}")
        path /= CATALOGUE_NAME
    try:
        sheet = read_table(path, _OTHER_NAMES, required=["height_km"])
    except InputError:
        if _is_recording(path):
            raise InputError(f"{path} is a recording, not a catalogue: {_LOCATE_FIRST}") from None
        raise
    if "first_time" in sheet and "time" not in sheet:
        raise InputError(f"{path} is a table of storms, not of tweeks. Give the {CATALOGUE_NAME} beside it.")
    table = read_columns(sheet)
    for name in ("status", "reason", "method", "fit_scope"):
        table[name][:] = [text.lower() for text in table[name]]
    if "status" not in sheet:
        table["status"][:] = "ok"
    _check(table, sheet)
    return completed(table)


def _what_to_name(folder: Path) -> str:
    """Return the remedy for a folder with no catalogue of its own, such as the one above `live`'s nights."""
    if inner := max(folder.glob(f"*/{CATALOGUE_NAME}"), default=None):
        return f"Name the folders in it that do, such as {inner.parent}."
    if any(folder.glob("*.csv")):
        return f"Name the catalogues' files. If it holds recordings, {_LOCATE_FIRST}"
    return f"If it holds recordings, {_LOCATE_FIRST}"


def read_columns(sheet: Sheet, columns: Columns = COLUMNS) -> Table:
    """Return a file's cells as plain columns. One that the file lacks is unknown."""
    table = blank_table(len(sheet), columns)
    for name, (kind, _) in columns.items():
        if name not in sheet:
            continue
        if kind == "text":
            table[name][:] = sheet.texts(name)
        elif kind == "time":
            # Rounded, because a spreadsheet's days since 1900 come back a few nanoseconds off.
            table[name][:] = sheet.times(name) + np.timedelta64(500, "ns")
        elif kind == "flag":
            table[name][:] = np.array(sheet.flags(name), dtype=float)
        else:
            angle = _ANGLES.get(name) or _ANGLES.get(name.rpartition("_")[2])
            table[name] = sheet.angles(name, angle) if angle else sheet.numbers(name)
    return table


def parts_in(path: Path, columns: Columns = COLUMNS) -> Iterator[Table]:
    """Read back a table just as it was written, in flat memory. A column that is not listed holds numbers.

    A file that does not exist has no rows. Raises `ValueError` if another program has saved it.
    """
    with suppress(FileNotFoundError), path.open(encoding="utf-8", newline="") as file:
        reader = csv.reader(file)
        try:
            own = {name: columns.get(name, ("number", 0)) for name in next(reader, ())}
            if own:
                yield blank_table(0, own)  # It shows the columns, even if there is no row.
            while rows := list(islice(reader, ROWS_AT_ONCE)):
                yield _as_written(rows, own)
        except (csv.Error, KeyError) as error:
            raise ValueError(f"{path} was changed: {error}") from error


def _as_written(rows: list[list[str]], columns: Columns) -> Table:
    table = blank_table(len(rows), columns)
    for (name, (kind, _)), cells in zip(columns.items(), zip(*rows, strict=True), strict=True):
        if kind == "text":
            table[name][:] = [restore_text(cell) for cell in cells]
        elif kind == "time":
            table[name][:] = [cell.removesuffix("Z") for cell in cells]
        else:
            table[name][:] = [_FLAGS[cell] if kind == "flag" else float(cell or "nan") for cell in cells]
    return table


def _is_recording(path: Path) -> bool:
    from obspy_tweek.io.formats.table import FORMATS, HEAD_BYTES

    head = first_bytes(path, HEAD_BYTES)
    return any(reader.matches(head) for reader in FORMATS)


def _check(table: Table, sheet: Sheet) -> None:
    if (unknown := ~is_ok(table) & (table["status"] != "rejected")).any():
        row = int(unknown.argmax())
        raise sheet.error(row, f'status {quoted(table["status"][row])} is neither "ok" nor "rejected".')
    for row, name, span in out_of_range(table):
        cell = quoted(sheet.cells[name][row])
        raise sheet.error(row, f"{name} {cell} is outside {span}. Check its unit and decimal mark.")


def _without_repeats(table: Table, owners: list[int]) -> Table:
    """Drop rows that an earlier catalogue holds too, since a repeat would pass for more evidence."""
    untimed = np.isnat(table["time"])
    keys = zip(
        table["station_name"],
        table["time"].tolist(),
        np.nan_to_num(table["station_latitude"]).tolist(),
        np.where(untimed, table["file"], ""),
        np.where(untimed, np.nan_to_num(table["offset_s"] + table["height_km"]), 0).tolist(),
        strict=True,
    )
    first: dict[tuple[object, ...], int] = {}
    keep = np.array(
        [first.setdefault(key, owner) == owner for key, owner in zip(keys, owners, strict=True)], bool
    )
    if not keep.all():
        message = f"{(~keep).sum()} rows are in more than one of the catalogues. The first of each is used."
        warnings.warn(message, TweekWarning, stacklevel=2)
    return select(table, keep)
