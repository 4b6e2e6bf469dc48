"""The flat guide with perfect walls. Equation numbers are those of Shvets and Gorishnya (2010)."""

from typing import Any

import numpy as np

LIGHT_KM_S = 299_792.458
EARTH_RADIUS_KM = 6371.0


def cutoff_hz(height_km: Any, mode: int = 1) -> Any:
    """Return the frequency below which a mode cannot travel, ``mode * c / (2 * height)``.

    >>> round(cutoff_hz(90.0), 1)
    1665.5
    """
    return mode * LIGHT_KM_S / (2 * height_km)


def height_of_cutoff_km(first_cutoff_hz: Any) -> Any:
    """Return the height of the guide whose first mode has this cutoff."""
    return LIGHT_KM_S / (2 * first_cutoff_hz)


def warped_time_s(delay_s: Any, distance_km: Any) -> Any:
    """Return the time axis on which every mode is a pure tone at its cutoff: the integral of equation 1."""
    return np.sqrt(delay_s * (delay_s + 2 * distance_km / LIGHT_KM_S))


def pitch_hz(delay_s: Any, distance_km: Any, height_km: Any, mode: int = 1) -> Any:
    """Return a mode's frequency at a delay after the head (equation 1).

    >>> round(float(pitch_hz(0.010, 2070.0, 90.0)))
    1825
    """
    stretch = (delay_s + distance_km / LIGHT_KM_S) / warped_time_s(delay_s, distance_km)
    return cutoff_hz(height_km, mode) * stretch


def delay_s(frequency_hz: Any, distance_km: Any, height_km: Any) -> Any:
    """Return how long after the head the first mode brings a frequency: the inverse of `pitch_hz`."""
    return distance_km / LIGHT_KM_S * (1 / np.sqrt(1 - (cutoff_hz(height_km) / frequency_hz) ** 2) - 1)


def phase_lead_rad(frequency_hz: Any, distance_km: Any, height_km: Any) -> Any:
    """Return how far mode 1 leads mode 0 in phase: minus Δφ of equation 5. It falls as frequency rises."""
    along_hz = np.sqrt(np.maximum(frequency_hz**2 - cutoff_hz(height_km) ** 2, 0))
    return 2 * np.pi * distance_km / LIGHT_KM_S * (frequency_hz - along_hz)
