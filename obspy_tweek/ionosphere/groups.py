"""Put tweeks into series, which one station recorded in one sitting, and into seasons or ranges of dates."""

from collections.abc import Mapping
from math import dist, isnan
from typing import Any

import numpy as np
from numpy.typing import NDArray

from obspy_tweek.catalogue.selection import within
from obspy_tweek.catalogue.table import SAME_STATION_KM, Table, place, row_count, unix_time_s
from obspy_tweek.errors import SettingsError
from obspy_tweek.geo.geodesic import MEAN_RADIUS_KM
from obspy_tweek.geo.sphere import unit_vectors
from obspy_tweek.parsing.cells import quoted

SERIES_GAP_MIN = 30.0  # A sitting's tweeks come seconds apart, and the height barely moves in half an hour.
EVERY_GROUP = "all"
NO_SEASON = "unknown season"
SEASONS = ("summer", "equinox", "winter")
EQUINOX_MONTHS = (3, 4, 9, 10)
NORTHERN_SUMMER_MONTHS = (5, 6, 7, 8)

DateRanges = Mapping[str, tuple[Any, Any]]
"""Each group's name, with its first and last time. A date alone takes in all of that day."""


def series_numbers(table: Table, gap_min: float) -> NDArray[np.int64]:
    """Return each row's series, numbered from 1 in order of time.

    A series ends at a gap in time, and never mixes stations. Rows without a time make one series a file.
    """
    numbers = np.zeros(row_count(table), dtype=np.int64)
    times_s, names = unix_time_s(table).tolist(), table["station_name"].tolist()
    spots_km = np.nan_to_num(unit_vectors(*place(table, "station")) * MEAN_RADIUS_KM).tolist()
    latest: dict[int, int] = {}  # The last row of each series that can still grow.
    untimed: dict[str, int] = {}
    count = 0
    for row in np.argsort(table["time"], kind="stable").tolist():
        if isnan(times_s[row]):
            number = untimed.setdefault(table["file"][row], count + 1)
        else:
            latest = {n: last for n, last in latest.items() if times_s[row] - times_s[last] <= 60 * gap_min}
            near = (
                n
                for n, last in latest.items()
                if names[last] == names[row] and dist(spots_km[last], spots_km[row]) <= SAME_STATION_KM
            )
            number = next(near, count + 1)
            latest[number] = row
        numbers[row], count = number, max(count, number)
    return numbers


def group_names(table: Table, ranges: DateRanges) -> NDArray[Any]:
    """Return each row's group: the range that holds it, or else its season."""
    names = _seasons(table)
    taken = np.zeros(len(names), dtype=bool)
    for name, span in ranges.items():
        if name.strip() in ("", EVERY_GROUP):
            raise SettingsError(f"A group cannot be named {quoted(name)}. Choose another name.")
        if not isinstance(span, tuple | list) or len(span) != 2:
            raise SettingsError(f"The group {quoted(name)} needs a start and an end, as a pair.")
        inside = within(table["time"], *span)
        if (both := inside & taken).any():
            raise SettingsError(
                f"The groups {quoted(names[both][0])} and {quoted(name)} overlap. Mend their dates."
            )
        names[inside] = name
        taken |= inside
    return names


def _seasons(table: Table) -> NDArray[Any]:
    month = table["time"].astype("datetime64[M]").astype(np.int64) % 12 + 1
    latitude = np.where(
        np.isnan(table["station_latitude"]), table["midpoint_latitude"], table["station_latitude"]
    )
    summer = np.isin(month, NORTHERN_SUMMER_MONTHS) == (latitude >= 0)
    cases = [np.isnat(table["time"]), np.isin(month, EQUINOX_MONTHS), np.isnan(latitude), summer]
    return np.select(cases, [NO_SEASON, "equinox", NO_SEASON, "summer"], "winter").astype(object)
