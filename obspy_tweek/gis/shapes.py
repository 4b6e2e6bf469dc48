"""Where a catalogue's tweeks lie: their places, paths and error regions, and the stations' routes."""

from dataclasses import dataclass
from itertools import chain

import numpy as np

from obspy_tweek.arrays import Floats, Integers
from obspy_tweek.catalogue.table import (
    Table,
    has_place,
    is_ambiguous,
    is_known,
    is_ok,
    place,
    select,
    unix_time_s,
)
from obspy_tweek.geo.curves import cut_line, ellipses, geodesics, polar_ellipses
from obspy_tweek.geo.geodesic import between, destination

CONFIDENCE_PERCENT = 95
REGION_SIGMAS = 2.4477  # Holds 95 % of a normal error in two dimensions.
RING_SIGMAS = 1.96  # The same in one.
FASTEST_SHIP_KM_H = 100.0  # Two places that it would take more to join are two stations.
LONGEST_LEG_DAYS = 30.0  # After a longer silence, a straight line says nothing of the route.
SAME_SITE_DEG = 0.01  # About a kilometre, well above a GPS receiver's wander.


@dataclass(frozen=True)
class Candidates:
    """The places that tweeks may come from: one for each row, or two neighbours for an ambiguous one."""

    row: Integers
    table: Table
    """A copy of the row for each place, with that place's azimuth, source and midpoint."""

    @classmethod
    def of(cls, table: Table) -> "Candidates":
        """Return those of the `ok` rows that have a position."""
        placed = is_ok(table) & has_place(table, "source")
        twice = placed & is_ambiguous(table) & has_place(table, "station")
        row = np.repeat(np.arange(len(placed)), np.select([twice, placed], [2, 1], 0))
        copies = select(table, row)
        second = np.diff(row, prepend=-1) == 0
        copies["azimuth_deg"][second] = (copies["azimuth_deg"][second] + 180) % 360
        other = select(copies, second)
        for name, share in (("source", 1.0), ("midpoint", 0.5)):
            reached = destination(
                *place(other, "station"), other["azimuth_deg"], share * other["distance_km"]
            )
            copies[f"{name}_latitude"][second], copies[f"{name}_longitude"][second] = reached[:2]
        return cls(row, copies)

    def having(self, *columns: str) -> "Candidates":
        """Return those for which the columns are known."""
        known = is_known(self.table, *columns)
        return Candidates(self.row[known], select(self.table, known))

    def paths(self) -> tuple[Integers, list[Floats]]:
        """Return the geodesics from station to source, and the row of each."""
        some = self.having("station_latitude", "station_longitude")
        return some.row, geodesics(*place(some.table, "station"), *_bearing(some.table))

    def pieces(self, layer: str) -> tuple[Integers, list[Floats]]:
        """Return the "sources", "midpoints" or "paths" within ±180° of longitude, and the row of each."""
        if layer == "paths":
            rows, curves = self.paths()
            cut = [cut_line(curve) for curve in curves]
            return np.repeat(rows, np.array([len(each) for each in cut], int)), list(chain.from_iterable(cut))
        name = layer.removesuffix("s")
        some = self.having(f"{name}_latitude", f"{name}_longitude")
        return some.row, list(np.column_stack(place(some.table, name)[::-1]))

    def with_regions(self) -> "Candidates":
        """Return those that have an error region, in the order of `regions`."""
        return self.having("station_latitude", "station_longitude", "azimuth_sigma_deg", "distance_sigma_km")

    def regions(self) -> tuple[Integers, list[Floats]]:
        """Return the outlines of the 95 % error regions, and the row of each."""
        some = self.with_regions()
        reach = (
            REGION_SIGMAS * some.table["azimuth_sigma_deg"],
            REGION_SIGMAS * some.table["distance_sigma_km"],
        )
        return some.row, polar_ellipses(*place(some.table, "station"), _bearing(some.table), reach)


def _bearing(table: Table) -> tuple[Floats, Floats]:
    return table["azimuth_deg"], table["distance_km"]


def station_sites(table: Table, size_deg: float = SAME_SITE_DEG) -> Table:
    """Return one row for each place at which a station recorded, in order of name and time.

    Its columns are the station's name and place, `time` and `last_time`, and how many `tweeks` it located.
    """
    known = select(table, has_place(table, "station"))
    known = select(known, np.argsort(known["time"], kind="stable"))
    name = np.unique(known["station_name"].astype(str), return_inverse=True)[1]
    cells = np.column_stack([name, *np.round(np.divide(place(known, "station"), size_deg))])
    _, first, site = np.unique(cells, axis=0, return_index=True, return_inverse=True)
    sites = {
        key: known[key][first] for key in ("station_name", "station_latitude", "station_longitude", "time")
    }
    sites["last_time"] = sites["time"].copy()
    np.fmax.at(sites["last_time"], site.ravel(), known["time"])
    sites["tweeks"] = np.bincount(site.ravel(), is_ok(known), len(first)).astype(np.int64)
    return select(sites, np.lexsort((first, name[first])))


def route_legs(sites: Table) -> list[Floats]:
    """Return the geodesics that join the successive sites of each moving station."""
    start, end = select(sites, slice(None, -1)), select(sites, slice(1, None))
    azimuth_deg, distance_km, _ = between(*place(start, "station"), *place(end, "station"))
    hours = (unix_time_s(end) - unix_time_s({"time": start["last_time"]})) / 3600
    # A site stands for its whole cell, so a neighbour is within reach however soon it follows.
    reach_km = FASTEST_SHIP_KM_H * (hours + 0.5)
    sailed = (start["station_name"] == end["station_name"]) & (hours >= 0) & (distance_km <= reach_km)
    sailed &= hours <= 24 * LONGEST_LEG_DAYS
    return geodesics(*place(select(start, sailed), "station"), azimuth_deg[sailed], distance_km[sailed])


def stroke_places(strokes: Table) -> tuple[Integers, Table]:
    """Return a copy of each located stroke for each of its one or two places, and the row of each."""
    twice = is_known(strokes, "other_latitude", "other_longitude")
    row = np.repeat(np.arange(len(twice)), np.where(twice, 2, 1))
    copies, second = select(strokes, row), np.diff(row, prepend=-1) == 0
    for name in ("latitude", "longitude", "major_azimuth_deg"):
        copies[name][second] = copies[f"other_{name}"][second]
    return row, copies


def stroke_ellipses(places: Table) -> tuple[Integers, list[Floats]]:
    """Return which of `stroke_places` have an error ellipse, and its outline at 95 %."""
    rows = np.flatnonzero(is_known(places, "semi_major_km", "semi_minor_km", "major_azimuth_deg"))
    major_km, minor_km = (
        REGION_SIGMAS * places[f"semi_{axis}_km"][rows].clip(0.01, 3000) for axis in ("major", "minor")
    )
    some = select(places, rows)
    return rows, ellipses(some["latitude"], some["longitude"], major_km, minor_km, some["major_azimuth_deg"])
