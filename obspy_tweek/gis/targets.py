"""Put an export in its place without harm to what is there, and check what GDAL wrote.

GDAL does not report every write that fails, so its files are read back before they replace anything.
"""

import os
import re
import sqlite3
import struct
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import pyogrio

from obspy_tweek.atomic import check_writable, scratch_in, staged_file
from obspy_tweek.errors import OutputError
from obspy_tweek.parsing.text import first_bytes

_HEAD_BYTES = 1 << 16
# These endings serve many programs, and the product's own run.json and inventories too.
_SIGNS = {".json": (rb"FeatureCollection", "GeoJSON"), ".xml": (rb"quakeml", "QuakeML")}
_SHAPE_PARTS = (".shx", ".dbf", ".prj", ".cpg")
# Other programs' indexes of a Shapefile, which would point at the old features.
_SHAPE_INDEXES = (".qix", ".sbn", ".sbx", ".fbn", ".fbx", ".ain", ".aih", ".idm", ".ind", ".qpj")
# Every layer that is exported to a GeoPackage has this column.
_OUR_COLUMN = "time_ms"
_FULL = "Free some space or choose another place."


def check_kind(path: Path) -> None:
    """Refuse to replace a file that only shares its ending with an export."""
    if path.suffix.lower() not in _SIGNS:
        return
    sign, kind = _SIGNS[path.suffix.lower()]
    head = first_bytes(path, _HEAD_BYTES)
    if head and not re.search(sign, head):
        raise OutputError(f"{path} exists and is not {kind}, so it is left alone. Choose another name.")


@contextmanager
def staged_layers(path: Path, counts: dict[str, int], layers: tuple[str, ...]) -> Iterator[Path]:
    """Yield where to write a Shapefile or a GeoPackage. The caller fills in each layer's `counts`."""
    if path.suffix.lower() == ".shp":
        with _staged_shapefile(path, counts) as staged:
            yield staged
        return
    try:
        if path.is_file() and path.stat().st_size:
            # SQLite's own copying sees what an open QGIS has not yet merged, and is all or nothing.
            with scratch_in(path.parent) as scratch:
                check_writable(path)
                _check_layers_are_ours(path, layers)
                _copy_database(path, scratch / path.name)
                yield scratch / path.name
                _check_package(scratch / path.name, counts)
                _copy_database(scratch / path.name, path)
        else:
            _check_no_log_is_left(path)
            with staged_file(path) as staged:
                yield staged
                _check_package(staged, counts)
    except sqlite3.Error as error:
        raise OutputError(f"Cannot write {path}: {error}. Close it in other programs. {_FULL}") from error


@contextmanager
def _staged_shapefile(path: Path, counts: dict[str, int]) -> Iterator[Path]:
    with staged_file(path) as staged:
        for part in map(path.with_suffix, _SHAPE_PARTS):
            if part.exists() and not (path.exists() or path.with_suffix(".shp").exists()):
                raise OutputError(f"{part} belongs to no Shapefile, and would be lost. Choose another name.")
        yield staged
        if not _is_whole_shapefile(staged, sum(counts.values())):
            raise OutputError(f"Cannot write all of {path}. {_FULL}")
    for ending in _SHAPE_INDEXES:
        path.with_suffix(ending).unlink(missing_ok=True)


def _is_whole_shapefile(path: Path, features: int) -> bool:
    heads, sizes = {}, {}
    for part in path.parent.iterdir():
        with part.open("rb") as file:
            heads[part.suffix.lower()] = file.read(_HEAD_BYTES)
        sizes[part.suffix.lower()] = part.stat().st_size
    if not all(sizes.get(ending) for ending in (".shp", *_SHAPE_PARTS)) or sizes[".dbf"] < 12:
        return False
    rows, header_bytes, row_bytes = struct.unpack_from("<IHH", heads[".dbf"], 4)
    return (
        sizes[".shp"] == 2 * int.from_bytes(heads[".shp"][24:28], "big")
        and sizes[".shx"] == 100 + 8 * features
        and rows == features
        # After a failed write, the table's header may list no columns.
        and header_bytes > 33
        and sizes[".dbf"] >= header_bytes + rows * row_bytes
        and len(pyogrio.read_info(path.with_suffix(".shp"))["fields"]) == header_bytes // 32 - 1
        and heads[".prj"].count(b"[") == heads[".prj"].count(b"]") > 0
    )


def _check_no_log_is_left(path: Path) -> None:
    """SQLite would apply a deleted GeoPackage's log to a new one of that name."""
    for log in (Path(f"{path}-wal"), Path(f"{path}-journal")):
        if os.path.isfile(log) and log.stat().st_size:  # noqa: PTH113 - unlike Path's, it never raises
            raise OutputError(
                f"{log} is left from an earlier {path.name}, and would garble a new one. Close that file in "
                f"other programs and delete {log.name}, or choose another name."
            )


def _check_layers_are_ours(path: Path, layers: tuple[str, ...]) -> None:
    with closing(sqlite3.connect(path)) as database:
        try:
            database.execute("SELECT 1 FROM gpkg_contents")
        except sqlite3.DatabaseError as error:
            if "locked" in str(error):
                raise
            raise OutputError(
                f"{path} exists and is not a GeoPackage, so it is left alone. Choose another name."
            ) from None
        for layer in layers:
            columns = [name for (name,) in database.execute("SELECT name FROM pragma_table_info(?)", [layer])]
            if columns and _OUR_COLUMN not in columns:
                raise OutputError(
                    f'{path} has a layer "{layer}" of your own, which would be lost. '
                    "Rename it, or choose another file."
                )


def _check_package(path: Path, counts: dict[str, int]) -> None:
    with closing(sqlite3.connect(path)) as database:
        found = {layer: database.execute(f'SELECT count(*) FROM "{layer}"').fetchone()[0] for layer in counts}
        if found != counts or database.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):
            raise OutputError(f"Cannot write all of {path}. {_FULL}")


def _copy_database(source: Path, target: Path) -> None:
    def give_up_if_locked(status: int, *_: int) -> None:
        if status in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED):
            raise sqlite3.OperationalError("it is locked")

    with closing(sqlite3.connect(source)) as old, closing(sqlite3.connect(target)) as new:
        old.backup(new, progress=give_up_if_locked)
