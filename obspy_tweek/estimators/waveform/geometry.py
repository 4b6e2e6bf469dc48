"""The geomagnetic fields that a tweek's path may have had."""

from dataclasses import dataclass, replace

import numpy as np

from obspy_tweek.arrays import Floats
from obspy_tweek.geo.path_field import path_field_nt
from obspy_tweek.signal.bearing import Azimuth
from obspy_tweek.signal.record import Record

_UNKNOWN_TIME_S = 1.75e9  # Mid 2025. The dip drifts by only a few degrees in fifty years.
_BEARINGS_DEG = np.arange(22.5, 360, 45)
# Dips and strengths that stand for the globe, and the field's angles to the path that matter at each.
_ANY_FIELDS = ((12, 33_000, (-90, -30, 30, 90)), (38, 37_000, (-90, -20, 20, 90)), (66, 48_000, (-70, 70)))
# The dip changes by 10 to 20° for each 1000 km north or south, so no one point stands for a whole path.
_PATH_SPREADS_DEG, _ANY_PATH_SPREADS_DEG, _ANY_FIELD_SPREADS_DEG = (6.0,), (8.0, 20.0), (12.0, 30.0)


@dataclass(frozen=True)
class Geometry:
    """A path from a known site, or else a field that stands for many paths."""

    spreads_deg: tuple[float, ...]
    """How far the field that fits may differ in dip, and in bearing where that is free."""
    azimuth_deg: float | None = None
    fixed_field_nt: tuple[float, float, float] | None = None

    def field_nt(self, record: Record, distance_km: float) -> Floats:
        """Return the field at the midpoint: along the wave's travel, to its left, and upward."""
        latitude, longitude = record.pose.latitude, record.pose.longitude
        if self.azimuth_deg is None or latitude is None or longitude is None:
            return np.array(self.fixed_field_nt)
        time_s = _UNKNOWN_TIME_S if record.time_ns is None else record.time_ns / 1e9
        return path_field_nt(latitude, longitude, self.azimuth_deg, distance_km, time_s)


def geometries(record: Record, head: Azimuth | None) -> list[Geometry]:
    """Return every geometry that what is known of the station allows."""
    if record.pose.latitude is None or record.pose.longitude is None:
        # Only a pair of loops can tell the hemispheres apart, by the way that the tail turns.
        signs = (1, -1) if record.loops is not None else (1,)
        return [
            Geometry(_ANY_FIELD_SPREADS_DEG, fixed_field_nt=_field_nt(sign * dip_deg, strength_nt, angle_deg))
            for sign in signs
            for dip_deg, strength_nt, angles_deg in _ANY_FIELDS
            for angle_deg in angles_deg
        ]
    if head is None or not record.oriented:
        return [Geometry(_ANY_PATH_SPREADS_DEG, float(bearing_deg)) for bearing_deg in _BEARINGS_DEG]
    turns_deg = (0, 180) if head.ambiguous else (0,)
    return [Geometry(_PATH_SPREADS_DEG, (head.azimuth_deg + turn_deg) % 360) for turn_deg in turns_deg]


def widened(allowed: list[Geometry], azimuth_sigma_deg: float) -> list[Geometry]:
    """Return the paths to either side of a measured one too. Many geometries already cover those."""
    if len(allowed) > 2:
        return allowed
    turns_deg = max(azimuth_sigma_deg, _PATH_SPREADS_DEG[0]) * np.array([0, -1, 1])
    return [
        replace(each, azimuth_deg=(each.azimuth_deg or 0) + turn) for each in allowed for turn in turns_deg
    ]


def _field_nt(dip_deg: float, strength_nt: float, angle_deg: float) -> tuple[float, float, float]:
    dip, angle = np.radians([dip_deg, angle_deg])
    level_nt = strength_nt * np.cos(dip)
    return level_nt * np.cos(angle), level_nt * np.sin(angle), -strength_nt * np.sin(dip)
