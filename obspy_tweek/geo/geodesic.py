"""Geodesics on the WGS84 ellipsoid. Arguments broadcast, and an unknown (NaN) one gives NaN."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pyproj import Geod

from obspy_tweek.arrays import Floats

WGS84 = Geod(ellps="WGS84")
MEAN_RADIUS_KM = 6371.0088


def destination(
    latitude: ArrayLike, longitude: ArrayLike, azimuth_deg: ArrayLike, distance_km: ArrayLike
) -> tuple[Floats, Floats, Floats]:
    """Return the latitude and longitude that a geodesic reaches, and the azimuth in which it goes on.

    >>> [round(float(value), 2) for value in destination(0, 179, 90, 222.64)]
    [0.0, -179.0, 90.0]
    """
    given = np.array(np.broadcast_arrays(longitude, latitude, azimuth_deg, distance_km), dtype=float)
    given[3] *= 1000
    end_longitude, end_latitude, back_deg = _solve(WGS84.fwd, given)
    return end_latitude, end_longitude, (back_deg + 180) % 360


def between(
    latitude: ArrayLike, longitude: ArrayLike, end_latitude: ArrayLike, end_longitude: ArrayLike
) -> tuple[Floats, Floats, Floats]:
    """Return the azimuth at the start, the distance in km, and the onward azimuth at the end."""
    given = np.array(np.broadcast_arrays(longitude, latitude, end_longitude, end_latitude), dtype=float)
    azimuth_deg, back_deg, distance_m = _solve(WGS84.inv, given)
    return azimuth_deg % 360, distance_m / 1000, (back_deg + 180) % 360


def _solve(problem: Callable[..., Any], given: Floats) -> Floats:
    flat = given.reshape(4, -1)
    # pyproj takes an array of one element for a number, which NumPy warns of.
    answer = np.array(problem(*(flat[:, 0] if flat.shape[1] == 1 else flat))).reshape(3, -1)
    answer[:, ~np.isfinite(flat).all(axis=0)] = np.nan
    return answer.reshape(3, *given.shape[1:])
