"""The geomagnetic field and the ground as a path meets them."""

import numpy as np
from numpy.typing import ArrayLike

from obspy_tweek.arrays import Floats
from obspy_tweek.geo.geodesic import destination
from obspy_tweek.geo.land import is_land
from obspy_tweek.geo.magnetic import field_nt


def along_path(
    latitude: float, longitude: float, azimuth_deg: float, distances_km: ArrayLike, unix_time_s: float
) -> tuple[Floats, Floats]:
    """Return the field at some distances toward a stroke, and 1 where the ground is land.

    The field's last axis runs along the wave's travel, to its left, and upward.
    """
    latitudes, longitudes, onward_deg = destination(latitude, longitude, azimuth_deg, distances_km)
    east, north, up = field_nt(latitudes, longitudes, unix_time_s)
    sin, cos = -np.sin(np.radians(onward_deg)), -np.cos(np.radians(onward_deg))
    fields_nt = np.stack([east * sin + north * cos, north * sin - east * cos, up], axis=-1)
    return fields_nt, is_land(latitudes, longitudes).astype(float)


def path_field_nt(
    latitude: float, longitude: float, azimuth_deg: float, distance_km: float, unix_time_s: float
) -> Floats:
    """Return the field midway to a stroke."""
    return along_path(latitude, longitude, azimuth_deg, distance_km / 2, unix_time_s)[0]
