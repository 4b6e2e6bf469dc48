"""The tables that `combine` writes: their columns, and reading them back. docs/network.md explains them."""

import os
import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from obspy_tweek.catalogue.build import with_index_as_columns
from obspy_tweek.catalogue.columns import COLUMNS, Columns
from obspy_tweek.catalogue.read import CATALOGUE_NAME, read_columns
from obspy_tweek.catalogue.selection import Filters, filtered
from obspy_tweek.catalogue.table import Table, blank_table, is_known, row_count, select, unix_time_s
from obspy_tweek.errors import SettingsError, TweekWarning
from obspy_tweek.parsing.table import Sheet, parse_table, read_table
from obspy_tweek.parsing.text import first_bytes

STROKES_NAME, ARRIVALS_NAME = "strokes.csv", "arrivals.csv"

STROKE_COLUMNS: Columns = {
    "time": ("time", 0),
    "latitude": ("number", 5),
    "longitude": ("number", 5),
    "semi_major_km": ("number", 2),
    "semi_minor_km": ("number", 2),
    "major_azimuth_deg": ("number", 1),
    "stations": ("count", 0),
    "stroke": ("count", 0),
    "time_sigma_us": ("number", 1),
    "ambiguous": ("flag", 0),
    "other_latitude": ("number", 5),
    "other_longitude": ("number", 5),
    "other_major_azimuth_deg": ("number", 1),
    "polarity": ("number", 0),
    "flash": ("text", 0),
}
# The columns that an arrival takes from its row of the catalogue.
ROW_COLUMNS = (
    *("station_name", "file", "offset_s", "time", "station_latitude", "station_longitude"),
    *("distance_km", "azimuth_deg", "azimuth_ambiguous"),
)
KIND_COLUMNS = ("polarity", "flash")
ARRIVAL_COLUMNS: Columns = {
    "stroke": ("count", 0),
    **{name: COLUMNS[name] for name in ROW_COLUMNS},
    "clock_offset_s": ("number", 6),
    "clock_trusted": ("flag", 0),
    "time_residual_us": ("number", 1),
    "distance_residual_km": ("number", 2),
    "azimuth_residual_deg": ("number", 3),
    **{name: COLUMNS[name] for name in KIND_COLUMNS},
}

_NEEDED = ("time", "latitude", "longitude")
_HEAD_BYTES = 4096  # Enough to pass any title rows.
# No stroke is heard later than this, so an arrivals.csv with such a row is from another run.
_LONGEST_TRAVEL_S = 0.1
_FILTERS = ("start", "end", "unambiguous", "max_distance_sigma_km")


class Combined(Protocol):
    """What `combine` returns."""

    @property
    def strokes(self) -> Any: ...

    @property
    def arrivals(self) -> Any: ...


@dataclass(frozen=True)
class NetworkStrokes:
    """Strokes that a network located, and the stations' rows behind them, in order of `stroke`."""

    strokes: Table
    arrivals: Table

    def chosen(self, rows: Any) -> "NetworkStrokes":
        """Return some strokes, with their arrivals."""
        strokes = select(self.strokes, rows)
        return NetworkStrokes(
            strokes, select(self.arrivals, np.isin(self.arrivals["stroke"], strokes["stroke"]))
        )

    def filtered(self, filters: Filters) -> "NetworkStrokes":
        """Return the strokes that pass a catalogue's filters. The sigma of distance is the major axis."""
        for name, value in filters.items():
            if name not in _FILTERS and value is not None:
                raise SettingsError(f"Strokes cannot be filtered by {name}. Use {', '.join(_FILTERS)}.")
        strokes = self.strokes
        rows = {
            "number": np.arange(row_count(strokes)),
            "time": strokes["time"],
            "distance_sigma_km": strokes["semi_major_km"],
            "azimuth_ambiguous": strokes["ambiguous"],
            **{f"source_{name}": strokes[name] for name in ("latitude", "longitude")},
        }
        return self.chosen(filtered(rows, **filters)["number"])


def strokes_file(path: str | os.PathLike[str]) -> Path | None:
    """Return the `strokes.csv` that a path names. A folder that holds a catalogue too names none."""
    path = Path(path)
    if os.path.isdir(path) and not os.path.lexists(path / CATALOGUE_NAME):  # noqa: PTH112 - It never raises.
        path /= STROKES_NAME
    head = first_bytes(path, _HEAD_BYTES).replace(b"\0", b"").lower()
    return path if re.search(rb"semi.?major", head) else None


def as_located(given: Any) -> NetworkStrokes | None:
    """Return what `combine` returned or wrote, or its table of strokes. For anything else, return None."""
    if isinstance(given, list | tuple):
        found = [each for one in given if (each := as_located(one))]
        if found and len(given) > 1:
            raise SettingsError("A list of strokes cannot be joined to other inputs here. Give it alone.")
        return found[0] if found else None
    if isinstance(given, str | os.PathLike):
        return _from_file(path) if (path := strokes_file(given)) else None
    if "semi_major_km" in getattr(given, "columns", ()):
        return NetworkStrokes(_strokes(_sheet(given, STROKE_COLUMNS)), blank_table(0, ARRIVAL_COLUMNS))
    if not hasattr(given, "columns") and hasattr(given, "arrivals"):
        arrivals = read_columns(_sheet(given.arrivals, ARRIVAL_COLUMNS), ARRIVAL_COLUMNS)
        return NetworkStrokes(_strokes(_sheet(given.strokes, STROKE_COLUMNS)), arrivals)
    return None


def _sheet(frame: Any, columns: Columns) -> Sheet:
    frame = with_index_as_columns(frame)
    text = frame[[name for name in columns if name in frame]].to_csv(index=False, lineterminator="\n")
    return parse_table(
        text, "The table", {name: [] for name in columns}, [name for name in _NEEDED if name in columns]
    )


def _strokes(sheet: Sheet) -> Table:
    table = read_columns(sheet, STROKE_COLUMNS)
    if (lacking := ~is_known(table, *_NEEDED)).any():
        raise sheet.error(
            int(lacking.argmax()), "the stroke has no time or place. Mend the row, or delete it."
        )
    if not is_known(table, "stroke").all():
        table["stroke"] = 1.0 + np.arange(len(sheet))
    table["stations"] = np.nan_to_num(table["stations"])
    return table


def _from_file(path: Path) -> NetworkStrokes:
    strokes = _strokes(read_table(path, {name: [] for name in STROKE_COLUMNS}, required=_NEEDED))
    beside, none = path.with_name(ARRIVALS_NAME), blank_table(0, ARRIVAL_COLUMNS)
    if not beside.is_file():
        return NetworkStrokes(strokes, none)
    sheet = read_table(beside, {name: [] for name in ARRIVAL_COLUMNS}, required=("stroke", "time"))
    found = NetworkStrokes(strokes, read_columns(sheet, ARRIVAL_COLUMNS)).chosen(slice(None))
    arrivals = select(found.arrivals, np.argsort(found.arrivals["stroke"], kind="stable"))
    order = np.argsort(strokes["stroke"])
    struck_s = unix_time_s(strokes)[order[np.searchsorted(strokes["stroke"][order], arrivals["stroke"])]]
    if not (np.abs(unix_time_s(arrivals) - arrivals["clock_offset_s"] - struck_s) <= _LONGEST_TRAVEL_S).all():
        message = f"{beside} does not fit the strokes of {path.name}, so the stations and picks are left out."
        warnings.warn(message, TweekWarning, stacklevel=2)
        return NetworkStrokes(strokes, none)
    return NetworkStrokes(strokes, arrivals)
