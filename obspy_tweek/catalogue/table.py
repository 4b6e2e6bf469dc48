"""The catalogue as typed NumPy columns. Importing pandas would cost each process 0.23 s and 40 MB.

Text is `str` objects, empty where unknown. Times are `datetime64[us]` in UTC. Numbers are floats, and so
is a flag (1, 0 or NaN).
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from obspy_tweek.arrays import Floats, Mask
from obspy_tweek.catalogue.columns import COLUMNS, PLACES, Columns
from obspy_tweek.geo.geodesic import between, destination
from obspy_tweek.geo.sphere import wrapped
from obspy_tweek.geo.sun import solar_zenith_deg
from obspy_tweek.waveguide.flat import LIGHT_KM_S

Table = dict[str, NDArray[Any]]
Row = np.void
"""One of NumPy's records, with a typed field for each column."""

ROWS_AT_ONCE = 5000  # Keeps the text in memory to some tens of MB, however long the catalogue.
SAME_STATION_KM = 50.0  # No ship sails farther in half an hour, so a longer jump is another station.

_BLANKS = {"text": np.array("", dtype=object), "time": np.datetime64("NaT", "us")}
# Far wider than any tweek. A value outside has lost its decimal mark, or has another unit.
_RANGES = {
    **{f"{name}_latitude": (-90, 90) for name in PLACES},
    "fit_quality": (0, 1),
    "azimuth_sigma_deg": (0, 3600),
    "distance_km": (0, 20_000),
    "distance_sigma_km": (0, 100_000),
    "height_km": (20, 300),
    "height_sigma_km": (0, 1000),
    "cutoff_hz": (500, 7500),
    "h_prime_km": (20, 300),
    "beta_per_km": (0.05, 10),
    "solar_zenith_deg": (0, 180),
    "station_solar_zenith_deg": (0, 180),
}


def blank_table(count: int, columns: Columns = COLUMNS) -> Table:
    """Return a table in which everything is unknown."""
    return {name: np.full(count, _BLANKS.get(kind, np.nan)) for name, (kind, _) in columns.items()}


def stored(name: str) -> str:
    """Return a name without the bytes that are no character, which UTF-8 cannot write."""
    return name.encode(errors="replace").decode()


def finished(measured: Table) -> Table:
    """Return measured rows with all that follows from them, rounded so that memory and file agree."""
    names = {
        name: np.array([stored(text) for text in measured[name]], object) for name in ("file", "station_name")
    }
    return rounded(completed(rounded(measured | names)))


def in_order(table: Table) -> Table:
    """Return the rows sorted by file and time."""
    return select(table, np.lexsort((table["offset_s"], table["time"], table["file"].astype(str))))


def completed(given: Table) -> Table:
    """Return the table with each unknown that follows from other columns filled in."""
    table = dict(given)

    def fill(name: str, values: Floats) -> None:
        table[name] = np.where(np.isnan(table[name]), values, table[name])

    station = place(table, "station")
    azimuth_deg, distance_km, _ = between(*station, *place(table, "source"))
    fill("azimuth_deg", azimuth_deg)
    fill("distance_km", distance_km)
    reach_km = np.where(is_ok(table), table["distance_km"], np.nan)
    for name, share in (("source", 1.0), ("midpoint", 0.5)):
        latitude, longitude, _ = destination(*station, table["azimuth_deg"], share * reach_km)
        fill(f"{name}_latitude", latitude)
        fill(f"{name}_longitude", longitude)
    for name in ("station_longitude", "source_longitude", "midpoint_longitude"):
        table[name] = wrapped(table[name])
    fill("cutoff_hz", LIGHT_KM_S / (2 * np.where(table["height_km"] > 0, table["height_km"], np.nan)))
    fill("solar_zenith_deg", solar_zenith_deg(*place(table, "midpoint"), unix_time_s(table)))
    fill("station_solar_zenith_deg", solar_zenith_deg(*station, unix_time_s(table)))
    table["azimuth_ambiguous"] = np.where(np.isnan(table["azimuth_deg"]), np.nan, table["azimuth_ambiguous"])
    return table


def rounded(given: Table, columns: Columns = COLUMNS) -> Table:
    """Return the table with its numbers as they are written."""
    table = dict(given)
    for name, (kind, decimals) in columns.items():
        if kind == "number":
            values = np.where(np.isfinite(table[name]), table[name], np.nan)
            # A sigma of zero would claim an exact figure. Adding zero mends a negative zero.
            least = 10.0**-decimals if "sigma" in name else -np.inf
            table[name] = np.round(np.maximum(values, least), decimals) + 0.0
        if name == "azimuth_deg":
            table[name] = np.round(table[name] % 360, decimals)
    return table


def out_of_range(table: Table) -> Iterator[tuple[int, str, str]]:
    """Yield the first row, the name and the range of each column that holds an impossible value."""
    for name, (low, high) in _RANGES.items():
        outside = is_ok(table) & ((table[name] < low) | (table[name] > high))
        if outside.any():
            yield int(outside.argmax()), name, f"{low} to {high}"


def row_count(table: Table) -> int:
    return len(next(iter(table.values())))


def select(table: Table, rows: NDArray[Any] | slice) -> Table:
    """Return the rows that a mask, a slice or their indices pick."""
    return {name: values[rows] for name, values in table.items()}


def by_row(table: Table) -> NDArray[Row]:
    """Return the table as a structured array, to go through it row by row."""
    rows = np.empty(row_count(table), [(name, values.dtype) for name, values in table.items()])
    for name, values in table.items():
        rows[name] = values
    return rows


def row_at(table: Table, row: int | np.integer[Any]) -> Row:
    record: Row = by_row(select(table, np.array([row])))[0]
    return record


def in_parts(table: Table) -> Iterator[Table]:
    """Yield a table `ROWS_AT_ONCE` rows at a time."""
    for first in range(0, row_count(table), ROWS_AT_ONCE):
        yield select(table, slice(first, first + ROWS_AT_ONCE))


def joined(tables: Sequence[Table]) -> Table:
    """Return the rows of one table or more, one after another."""
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}


def place(table: Table, name: str) -> tuple[Floats, Floats]:
    """Return the latitudes and longitudes of the "station", the "source" or the "midpoint"."""
    return table[f"{name}_latitude"], table[f"{name}_longitude"]


def is_known(table: Table, *columns: str) -> Mask:
    """Return the rows in which all these numbers or times are known."""
    return np.logical_and.reduce([np.isfinite(table[name]) for name in columns])


def has_place(table: Table, name: str) -> Mask:
    return is_known(table, f"{name}_latitude", f"{name}_longitude")


def is_ok(table: Table) -> Mask:
    return table["status"] == "ok"


def is_ambiguous(table: Table) -> Mask:
    return table["azimuth_ambiguous"] == 1


def is_faint(table: Table) -> Mask:
    """Return the strokes that were placed by matching their storm, whose height is only copied from it."""
    return table["fit_scope"] == "storm"


def is_ring(table: Table) -> Mask:
    """Return which tweeks have a distance from a known station, but no direction."""
    ranged = is_ok(table) & has_place(table, "station") & np.isfinite(table["distance_km"])
    return ranged & ~has_place(table, "source")


def unix_time_s(table: Table) -> Floats:
    return (table["time"] - np.datetime64(0, "us")) / np.timedelta64(1, "s")


def stroke_time(table: Table) -> NDArray[np.datetime64]:
    """Return when each stroke struck: the head's arrival, less its delay and the travel of light."""
    travel_us = np.round(table["distance_km"] / LIGHT_KM_S * 1e6 + np.nan_to_num(table["head_delay_us"]))
    struck = table["time"] - np.nan_to_num(travel_us).astype("timedelta64[us]")
    return np.where(np.isnan(travel_us), np.datetime64("NaT", "us"), struck)


def time_texts(times: NDArray[np.datetime64]) -> list[str]:
    """Return ISO 8601 with microseconds and Z, or nothing for an unknown time."""
    return ["" if text == "NaT" else text + "Z" for text in np.datetime_as_string(times, unit="us").tolist()]


def column_texts(table: Table, name: str, columns: Columns = COLUMNS) -> list[str]:
    """Return a column as the catalogue writes it. What is unknown is empty."""
    kind, decimals = columns[name]
    if kind == "time":
        return time_texts(table[name])
    values = table[name].tolist()
    if kind == "flag":
        return [{1: "true", 0: "false"}.get(value, "") for value in values]
    if kind in ("number", "count"):
        return [f"{value:.{decimals}f}" if not math.isnan(value) else "" for value in values]
    return values
