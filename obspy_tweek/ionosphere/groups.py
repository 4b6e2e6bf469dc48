"""Put tweeks into groups: the station's local seasons, or ranges of dates."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from obspy_tweek.catalogue.selection import within
from obspy_tweek.catalogue.table import Table
from obspy_tweek.errors import SettingsError
from obspy_tweek.parsing.cells import quoted

EVERY_GROUP = "all"
NO_SEASON = "unknown season"
SEASONS = ("summer", "equinox", "winter")
EQUINOX_MONTHS = (3, 4, 9, 10)
NORTHERN_SUMMER_MONTHS = (5, 6, 7, 8)

DateRanges = Mapping[str, tuple[Any, Any]]
"""Each group's name, with its first and last time. A date alone takes in all of that day."""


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
