"""The sun's place in the sky, from the almanac's short formula: good to 0.02° from 1950 to 2050."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

J2000_UNIX_S = 946_728_000.0
DAY_S = 86_400.0


def subsolar_point(unix_time_s: ArrayLike) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return the latitude and longitude at which the sun stands overhead."""
    days = (np.asarray(unix_time_s, dtype=float) - J2000_UNIX_S) / DAY_S
    anomaly = np.radians(357.528 + 0.9856003 * days)
    ecliptic = np.radians(280.460 + 0.9856474 * days + 1.915 * np.sin(anomaly) + 0.020 * np.sin(2 * anomaly))
    obliquity = np.radians(23.439 - 4e-7 * days)
    declination_deg = np.degrees(np.arcsin(np.sin(obliquity) * np.sin(ecliptic)))
    ascension_deg = np.degrees(np.arctan2(np.cos(obliquity) * np.sin(ecliptic), np.cos(ecliptic)))
    sidereal_deg = 280.46061837 + 360.98564736629 * days
    return declination_deg, (ascension_deg - sidereal_deg + 180) % 360 - 180


def solar_zenith_deg(
    latitude: ArrayLike, longitude: ArrayLike, unix_time_s: ArrayLike
) -> NDArray[np.float64]:
    """Return the sun's angle from the vertical, without refraction. It is over 90° at night.

    >>> round(float(solar_zenith_deg(23.44, 0.0, 1_592_740_920)))  # noon of the solstice, on the tropic
    0
    """
    sun_latitude, sun_longitude = subsolar_point(unix_time_s)
    here, sun = np.radians(latitude), np.radians(sun_latitude)
    hour_angle = np.radians(np.subtract(longitude, sun_longitude))
    cosine = np.sin(here) * np.sin(sun) + np.cos(here) * np.cos(sun) * np.cos(hour_angle)
    return np.degrees(np.arccos(np.clip(cosine, -1, 1)))


def solar_time_h(longitude: ArrayLike, unix_time_s: ArrayLike) -> NDArray[np.float64]:
    """Return the local time as a sundial reads it, from 0 at midnight to 24."""
    return (np.subtract(longitude, subsolar_point(unix_time_s)[1]) / 15 + 12) % 24
