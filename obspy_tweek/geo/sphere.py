"""Directions on the sphere, for the work in which the Earth's flattening does not matter."""

import numpy as np
from numpy.typing import ArrayLike

from obspy_tweek.arrays import Floats


def unit_vectors(latitude: ArrayLike, longitude: ArrayLike) -> Floats:
    """Return directions from the Earth's centre, along a new last axis."""
    north, east = np.radians(latitude), np.radians(longitude)
    return np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], axis=-1)


def place_of(vectors: Floats) -> tuple[Floats, Floats]:
    """Return the latitudes and longitudes to which vectors point. They need not be of unit length."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))


def wrapped(longitude: ArrayLike, centre: ArrayLike = 0.0) -> Floats:
    """Return the same longitudes, or other angles, within 180° of `centre`.

    >>> float(wrapped(-170, centre=175))
    190.0
    """
    return np.subtract(longitude, 360 * np.round(np.subtract(longitude, centre) / 360))


def wrapped_axis(angle_deg: ArrayLike) -> Floats:
    """Return angles between lines that have no sense, and so repeat every 180°, within ±90°.

    >>> float(wrapped_axis(170))
    -10.0
    """
    return wrapped(np.multiply(angle_deg, 2)) / 2


def central_longitude(longitudes: Floats) -> float:
    """Return the middle of the narrowest span that holds all the longitudes.

    >>> central_longitude(np.array([160.0, -170.0]))
    175.0
    """
    ordered = np.sort(longitudes[np.isfinite(longitudes)] % 360)
    if not len(ordered):
        return 0.0
    gaps = np.diff(ordered, append=ordered[0] + 360)
    return float(wrapped(ordered[gaps.argmax()] + gaps.max() / 2 + 180))
