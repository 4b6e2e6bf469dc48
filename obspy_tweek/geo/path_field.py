"""The geomagnetic field as a path sees it."""

import numpy as np
from numpy.typing import NDArray

from obspy_tweek.geo.geodesic import destination
from obspy_tweek.geo.magnetic import field_nt


def path_field_nt(
    latitude: float, longitude: float, azimuth_deg: float, distance_km: float, unix_time_s: float
) -> NDArray[np.float64]:
    """Return the field midway to a stroke: along the wave's travel, to its left, and upward."""
    middle_latitude, middle_longitude, onward_deg = destination(
        latitude, longitude, azimuth_deg, distance_km / 2
    )
    east, north, up = field_nt(middle_latitude, middle_longitude, unix_time_s)
    sin, cos = -np.sin(np.radians(onward_deg)), -np.cos(np.radians(onward_deg))
    return np.array([east * sin + north * cos, north * sin - east * cos, up], dtype=float)
