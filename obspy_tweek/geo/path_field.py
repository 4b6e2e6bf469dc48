"""The geomagnetic field and the ground as a path meets them."""

from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from obspy_tweek.arrays import Floats, Mask
from obspy_tweek.geo.geodesic import destination
from obspy_tweek.geo.magnetic import field_nt

# Made with Natural Earth (public domain), by scripts/build_land_mask.py.
MASK_FILE = Path(__file__).with_name("land.npz")
CELLS_A_DEGREE = 2  # A cell of the wrong kind moves a 1000 km path's height by 3 m.


@cache
def _mask() -> Mask:
    with np.load(MASK_FILE) as file:
        return np.unpackbits(file["bits"], axis=1).astype(bool)


def is_land(latitude: Floats, longitude: Floats) -> Mask:
    """Return whether each place is on land.

    >>> is_land(np.array([0.0, 0.0]), np.array([20.0, -20.0])).tolist()
    [True, False]
    """
    mask = _mask()
    rows = np.minimum(((latitude + 90) * CELLS_A_DEGREE).astype(int), len(mask) - 1)
    return mask[rows, ((longitude + 180) % 360 * CELLS_A_DEGREE).astype(int) % mask.shape[1]]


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
