"""The ways by which a tweek may have come, and the field and the ground on each."""

import math
from dataclasses import dataclass, replace

import numpy as np

from obspy_tweek.arrays import Floats
from obspy_tweek.fit import limits
from obspy_tweek.geo.geodesic import destination
from obspy_tweek.geo.path_field import along_path
from obspy_tweek.geo.sun import solar_zenith_deg
from obspy_tweek.signal.scan import UNKNOWN_TIME_S
from obspy_tweek.waveguide.modes import UNKNOWN_LAND_SHARE

_BEARINGS_DEG = np.arange(22.5, 360, 45)
# Dips and strengths that stand for the globe, and the field's angles to the path that matter at each.
_ANY_FIELDS = ((12, 33_000, (-90, -30, 30, 90)), (38, 37_000, (-90, -20, 20, 90)), (66, 48_000, (-70, 70)))
_SAMPLES = 49  # Along a path: one each 100 km of a long one.

Site = tuple[float, float, float]
"""Latitude, longitude and Unix time."""


@dataclass(frozen=True)
class Stretches:
    """A path in uniform pieces, from the station on. The last one reaches to wherever the stroke is."""

    middles_km: Floats
    land_shares: Floats
    lengths_km: Floats
    """Of all but the last."""


@dataclass(frozen=True)
class Route:
    """A geodesic from a known site, or else one field that stands for many paths."""

    site: Site | None
    azimuth_deg: float = 0.0
    field_nt: tuple[float, ...] = ()
    turn_spreads_deg: tuple[float, ...] = ()
    """How far the true field may differ in dip and in bearing."""
    is_uniform: bool = False
    """Whether the midpoint's field holds for the whole path, as it does in simple simulations."""

    @property
    def is_known(self) -> bool:
        """Whether this is the tweek's own geodesic, or its opposite."""
        return self.site is not None and len(self.turn_spreads_deg) < 2

    def aimed(self, angle_rad: float) -> "Route":
        """Return the route along a fit's own azimuth."""
        return replace(self, azimuth_deg=math.degrees(angle_rad)) if self.is_known else self

    def least_zeniths_deg(self, distance_km: float) -> tuple[float, float, float] | None:
        """Return the sun's zenith angle here, and the least on this path and on the opposite one."""
        if self.site is None or self.site[2] == UNKNOWN_TIME_S or not self.is_known:
            return None
        latitudes, longitudes, _ = destination(
            *self.site[:2], self.azimuth_deg, np.linspace(-1, 1, 9) * distance_km
        )
        zeniths_deg = solar_zenith_deg(latitudes, longitudes, self.site[2])
        return float(zeniths_deg[4]), float(zeniths_deg[4:].min()), float(zeniths_deg[:5].min())

    def stretches(
        self, distance_km: float, most: int = limits.MOST_STRETCHES, nearest_km: float = np.inf
    ) -> Stretches:
        """Cut the path so that a stroke at `nearest_km` still lies in the last piece."""
        if self.site is None or self.is_uniform or not self.is_known:
            return Stretches(np.array([distance_km / 2]), np.array([UNKNOWN_LAND_SHARE]), np.zeros(0))
        at_km = np.linspace(0, distance_km, _SAMPLES)
        fields_nt, land = along_path(*self.site[:2], self.azimuth_deg, at_km, self.site[2])
        change = _change_along(fields_nt)
        count = min(max(math.ceil(change[-1]), 2), most)
        last_from_km = np.interp(change[-1] * (1 - 1 / count), change, at_km)
        last_from_km = min(
            last_from_km, nearest_km, max(distance_km - limits.STORM_STRETCH_KM, distance_km / 2)
        )
        edges_km = np.interp(np.linspace(0, np.interp(last_from_km, at_km, change), count), change, at_km)
        edges_km = np.append(edges_km, distance_km)
        middles_km = (edges_km[1:] + edges_km[:-1]) / 2
        land_km = np.interp(edges_km, at_km, np.append(0, np.cumsum(land[1:] + land[:-1])) * at_km[1] / 2)
        land_shares = np.diff(land_km) / (np.diff(edges_km) + 1e-9)
        return Stretches(middles_km, land_shares, np.diff(edges_km)[:-1])

    def fields_nt(self, distances_km: Floats) -> Floats:
        """Return the field at some distances: along the wave's travel, to its left, and upward."""
        if self.site is None:
            return np.array([self.field_nt])
        return along_path(*self.site[:2], self.azimuth_deg, distances_km, self.site[2])[0]


def _change_along(fields_nt: Floats) -> Floats:
    """Return the field's turning so far, in stretches of 3° at the dip equator, and 12° at a pole."""
    directions = fields_nt / np.linalg.norm(fields_nt, axis=1, keepdims=True)
    turns_rad = np.linalg.norm(np.diff(directions, axis=0), axis=1)
    return np.append(0, np.cumsum(turns_rad / (0.055 + 0.16 * np.abs(directions[1:, 2])) + 0.01))


def known_route(site: Site, azimuth_deg: float, is_uniform: bool) -> Route:
    return Route(site, azimuth_deg, (), limits.UNIFORM_SPREADS_DEG if is_uniform else (), is_uniform)


def stand_in_routes(site: Site | None, has_two_loops: bool, is_uniform: bool) -> list[Route]:
    """Return routes that between them stand for every path, when the bearing or the site is unknown."""
    if site is not None:
        return [
            Route(site, float(bearing), (), limits.ANY_BEARING_SPREADS_DEG, is_uniform)
            for bearing in _BEARINGS_DEG
        ]
    # Only a pair of loops can tell the hemispheres apart, by the way that the tail turns.
    signs = (1, -1) if has_two_loops else (1,)
    return [
        Route(
            None,
            0.0,
            _field_nt(sign * dip_deg, strength_nt, angle_deg),
            limits.ANY_FIELD_SPREADS_DEG,
            is_uniform,
        )
        for sign in signs
        for dip_deg, strength_nt, angles_deg in _ANY_FIELDS
        for angle_deg in angles_deg
    ]


def _field_nt(dip_deg: float, strength_nt: float, angle_deg: float) -> tuple[float, ...]:
    dip, angle = math.radians(dip_deg), math.radians(angle_deg)
    level_nt = strength_nt * math.cos(dip)
    return level_nt * math.cos(angle), level_nt * math.sin(angle), -strength_nt * math.sin(dip)
