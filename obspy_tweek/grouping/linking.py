"""Follow storms through a night, and give each one label.

The tracker's groups last a few minutes, and a wide storm may be several. Here they are joined by place, to
the latest place of each storm, which may so move.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import median
from typing import Any

from obspy_tweek.geo.geodesic import between, destination

_LONGEST_PAUSE_S = 1200.0
_APART_KM = 100.0  # Groups this near, beyond their errors, are one storm.
_WIDEST_ERROR_KM = 120.0  # So that a vague group cannot join two storms.
_FARTHEST_KM = _APART_KM + _WIDEST_ERROR_KM
_HEIGHT_KM, _HEIGHT_KM_PER_S = 0.35, 0.002
# With no bearing, only the path tells two storms at one distance apart.
_RING_HEIGHT_KM, _RING_LOG_BETA = 0.2, 0.12


@dataclass
class _Place:
    """The middle of some rows."""

    first_s: float
    last_s: float
    count: int
    figures: dict[str, float]
    batch: int


def _place_of(rows: list[Mapping[str, Any]], batch: int) -> _Place:
    times_s = [row["time"] / 1e9 if "time" in row else row["offset_s"] for row in rows]
    names = (
        "distance_km",
        "distance_sigma_km",
        "azimuth_sigma_deg",
        "height_km",
        "height_sigma_km",
        "beta_per_km",
    )
    figures = {name: median(row[name] for row in rows if name in row) for name in names if name in rows[0]}
    figures |= {
        name: rows[-1][name]
        for name in ("station_latitude", "station_longitude", "azimuth_ambiguous")
        if name in rows[-1]
    }
    if (first_deg := rows[0].get("azimuth_deg")) is not None:
        turns_deg = [(row["azimuth_deg"] - first_deg + 90) % 180 - 90 for row in rows if "azimuth_deg" in row]
        figures["azimuth_deg"] = first_deg + median(turns_deg)
    return _Place(min(times_s), max(times_s), len(rows), figures, batch)


def _seen_from(old: dict[str, float], new: dict[str, float]) -> tuple[float, float]:
    """Return an earlier place's azimuth and distance from where the station is now."""
    names = "station_latitude", "station_longitude"
    if not all(name in old and name in new for name in names) or all(
        old[name] == new[name] for name in names
    ):
        return old["azimuth_deg"], old["distance_km"]
    latitude, longitude, _ = destination(old[names[0]], old[names[1]], old["azimuth_deg"], old["distance_km"])
    azimuth_deg, distance_km, _ = between(new[names[0]], new[names[1]], latitude, longitude)
    return float(azimuth_deg), float(distance_km)


def _separation(storm: _Place, group: _Place) -> float:
    """Return how far a group is from a storm, where over 1 is too far."""
    old, new = storm.figures, group.figures
    pause_s = max(group.first_s - storm.last_s, storm.first_s - group.last_s, 0)
    if pause_s > _LONGEST_PAUSE_S or ("azimuth_deg" in old) != ("azimuth_deg" in new):
        return math.inf
    error_km = min(2 * math.hypot(old["distance_sigma_km"], new["distance_sigma_km"]), _WIDEST_ERROR_KM)
    rise_km = abs(old["height_km"] - new["height_km"]) - _HEIGHT_KM_PER_S * pause_s
    height_sigma_km = math.hypot(old["height_sigma_km"], new["height_sigma_km"])
    if "azimuth_deg" not in new:
        sharper = abs(math.log(old.get("beta_per_km", 1) / new.get("beta_per_km", old.get("beta_per_km", 1))))
        along = abs(old["distance_km"] - new["distance_km"]) / (_APART_KM + error_km / 2)
        return max(along, rise_km / (_RING_HEIGHT_KM + height_sigma_km), sharper / _RING_LOG_BETA)
    azimuth_deg, distance_km = _seen_from(old, new)
    turn_deg = 180 if old["azimuth_ambiguous"] or new["azimuth_ambiguous"] else 360
    km_per_deg = math.radians(distance_km)
    across_km = abs((azimuth_deg - new["azimuth_deg"] + turn_deg / 2) % turn_deg - turn_deg / 2) * km_per_deg
    blur_km = min(
        2 * math.hypot(old["azimuth_sigma_deg"], new["azimuth_sigma_deg"]) * km_per_deg, 3 * _WIDEST_ERROR_KM
    )
    apart = math.hypot(
        (distance_km - new["distance_km"]) / (_APART_KM + error_km), across_km / (_APART_KM + blur_km)
    )
    return max(apart, rise_km / (_HEIGHT_KM + 2 * height_sigma_km))


class Linker:
    """One station's storms. It keeps only those that may still go on."""

    def __init__(self) -> None:
        self._latest: dict[int, _Place] = {}
        self._next = self._batch = 0

    def link(self, rows: Sequence[Mapping[str, Any]]) -> list[int | None]:
        """Return the number of each row's storm, for the next batch of rows. A rejected row has none.

        The rows that share the tracker's `storm` stay together. A row without one is a group of its own.
        """
        self._batch = batch = self._batch + 1
        groups: dict[int, list[Mapping[str, Any]]] = defaultdict(list)
        for index, row in enumerate(rows):
            if row["status"] == "ok":
                groups[row.get("storm", -1 - index)].append(row)
        places = {key: _place_of(own, batch) for key, own in groups.items()}
        if places:
            since_s = min(place.first_s for place in places.values()) - _LONGEST_PAUSE_S
            self._latest = {number: place for number, place in self._latest.items() if place.last_s > since_s}
        numbers = {}
        for key, place in sorted(places.items(), key=lambda item: -item[1].count):
            distance_km = place.figures["distance_km"]
            near = [
                item
                for item in self._latest.items()
                if abs(item[1].figures["distance_km"] - distance_km) < _FARTHEST_KM
            ]
            apart, number = min(((_separation(old, place), number) for number, old in near), default=(2, 0))
            if apart > 1:
                number, self._next = self._next, self._next + 1
                self._latest[number] = place
            else:
                self._follow(self._latest[number], place)
            numbers[key] = number
        return [numbers.get(row.get("storm", -1 - index)) for index, row in enumerate(rows)]

    @staticmethod
    def _follow(storm: _Place, group: _Place) -> None:
        """Move a storm to a new group, unless a larger group of the same batch has done so."""
        if group.batch != storm.batch and (
            group.count > 2 or storm.count <= 2 or group.first_s - storm.last_s > 60
        ):
            storm.figures, storm.batch = group.figures, group.batch
        storm.last_s, storm.count = max(storm.last_s, group.last_s), storm.count + group.count
