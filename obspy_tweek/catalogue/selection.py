"""Choose a catalogue's rows by time and quality."""

import math
from datetime import datetime
from typing import Any, TypedDict, Unpack

import numpy as np

from obspy_tweek.arrays import Mask
from obspy_tweek.catalogue.table import Table, has_place, is_ambiguous, is_ok, select
from obspy_tweek.errors import SettingsError
from obspy_tweek.parsing.cells import CellError
from obspy_tweek.parsing.times import parse_times, unix_ns


class Filters(TypedDict, total=False):
    """The keywords that choose rows. A row whose value is unknown does not pass a filter on it."""

    start: Any
    """The earliest arrival: text, a `datetime` or a `UTCDateTime`."""
    end: Any
    """The latest arrival. A date alone takes in all of that day."""
    min_quality: float | None
    min_snr_db: float | None
    max_distance_sigma_km: float | None
    max_height_sigma_km: float | None
    unambiguous: bool
    """Keep only the tweeks that have one place."""


# Each limit's column, and the values that make sense for it.
_LIMITS = {
    "min_quality": ("fit_quality", 0.0, 1.0),
    "min_snr_db": ("snr_db", -math.inf, math.inf),
    "max_distance_sigma_km": ("distance_sigma_km", 0.0, math.inf),
    "max_height_sigma_km": ("height_sigma_km", 0.0, math.inf),
}


def filtered(table: Table, **filters: Unpack[Filters]) -> Table:
    """Return the rows that pass all the filters. Raises `SettingsError` for a filter that makes no sense."""
    given: dict[str, Any] = {name: value for name, value in filters.items() if value is not None}
    if unknown := given.keys() - Filters.__annotations__.keys():
        raise SettingsError(
            f"There is no option {min(unknown)}. The filters are {', '.join(Filters.__annotations__)}."
        )
    keep = within(table["time"], given.get("start"), given.get("end"))
    for name in _LIMITS.keys() & given.keys():
        (column, lowest, highest), limit = _LIMITS[name], given[name]
        if not lowest <= limit <= highest:
            span = f" from {lowest:g} " + (f"to {highest:g}" if highest < math.inf else "up")
            raise SettingsError(f"{name} is {limit:g}. Give a number{span if lowest > -math.inf else ''}.")
        keep &= table[column] >= limit if name.startswith("min") else table[column] <= limit
    if given.get("unambiguous"):
        keep &= has_place(table, "source") & ~is_ambiguous(table)
    return select(table, keep)


def why_none_left(table: Table, chosen: Table, filters: Filters) -> str:
    """Return a note if the filters chose none of a table's located tweeks, or else ""."""
    if is_ok(chosen).any() or not (count := is_ok(table).sum()):
        return ""
    subject = "The one located tweek fails" if count == 1 else f"None of the {count} located tweeks passes"
    return f"{subject} the filters ({describe(filters)})."


def describe(filters: Filters) -> str:
    """Return the filters in force, for a reader."""
    return ", ".join(
        f"{name} = {value}" for name, value in filters.items() if value is not None and value is not False
    )


def within(times: Any, start: Any, end: Any) -> Mask:
    """Return which times lie from `start` to `end`, both included. Either may be None."""
    keep = np.ones(len(times), dtype=bool)
    if start is not None:
        keep &= times >= (first := _moment(start, "start"))
    if end is not None:
        keep &= times <= (last := _moment(end, "end"))
    if start is not None and end is not None and last < first:
        raise SettingsError(f"The end, {end}, is before the start, {start}. Swap them.")
    return keep


def _moment(value: Any, name: str) -> np.datetime64:
    if isinstance(value, datetime):
        return np.datetime64(unix_ns(value) // 1000, "us")
    try:
        moment = parse_times([str(value)], bare_dates=True)[0].astype("datetime64[us]")
    except CellError as error:
        raise SettingsError(f"The {name} {error}") from None
    if np.isnat(moment):
        raise SettingsError(f"The {name} is blank. Write it as 2021-07-14T23:15:00Z.")
    try:
        parse_times([str(value)])
    except CellError:  # It is a date alone.
        if name == "end":
            return moment + np.timedelta64(1, "D") - np.timedelta64(1, "us")
    return moment
