"""The ionosphere's reflection matrix, tabulated over the field, the profile, the frequency and the angle.

The table holds the reflection and not the modes, because the reflection is smooth in every variable while
modes swap their identities. `scripts/build_reflection_table.py` makes it with the full-wave solver.
"""

import math
from functools import cache
from pathlib import Path

import numpy as np

from obspy_tweek.compiled import Complexes, Floats, kernel

TABLE_FILE = Path(__file__).with_name("reflection.npz")
QUANTUM = 2.0**-13  # The table's integers count in this unit, far below its interpolation error.

# Reflection changes fast near the dip equator, so the dips crowd there. The southern ones are mirror images.
DIPS_DEG = np.array([0, 2.5, 5, 8, 12, 17, 24, 33, 45, 60, 75, 90.0])
BEARING_COUNT = 12
# The other axes are Chebyshev series: (low, high, terms).
LOG_FIELD_NT = (np.log(20_000.0), np.log(66_000.0), 3)
INVERSE_BETA_KM = (1 / 2.0, 1 / 0.4, 5)
H_PRIME_KM = (73.0, 95.0, 4)
LOG_FREQUENCY_HZ = (np.log(900.0), np.log(13_000.0), 8)
SINE = (-0.3, 1.04, 8)


@kernel
def reference_height_km(h_prime_km: float, beta_per_km: float) -> float:
    """Return the level at which the matrix is stated: near the reflection, so that its phase turns slowly."""
    return h_prime_km + 0.5 + 1.0 / beta_per_km


@kernel
def chebyshev_terms(value: float, axis: tuple[float, float, int]) -> Floats:
    """Return the Chebyshev polynomials of an axis at a value, which is held to the axis' span."""
    low, high, count = axis
    x = min(max((2 * value - low - high) / (high - low), -1.0), 1.0)
    terms = np.empty(count)
    terms[0], terms[1] = 1.0, x
    for degree in range(2, count):
        terms[degree] = 2 * x * terms[degree - 1] - terms[degree - 2]
    return terms


@cache
def _table() -> Floats:
    with np.load(TABLE_FILE) as file:
        table = file["coefficients"]
    return table.reshape(*table.shape[:3], -1)


def turned_field_nt(field_nt: Floats, dip_rad: float = 0.0, bearing_rad: float = 0.0) -> Floats:
    """Return a field with its dip, and its angle to the path, changed by so much."""
    along, left, up = field_nt.tolist()
    level, bearing = math.hypot(along, left), math.atan2(left, along) + bearing_rad
    level, up = (
        level * math.cos(dip_rad) + up * math.sin(dip_rad),
        up * math.cos(dip_rad) - level * math.sin(dip_rad),
    )
    return np.array([level * math.cos(bearing), level * math.sin(bearing), up])


@kernel
def _interpolate(table: Floats, dip_deg: float, bearing_rad: float, log_nt: float) -> Floats:
    """Interpolate by a cubic in dip, a Fourier series in bearing and a Chebyshev series in strength."""
    first = 0
    while first < DIPS_DEG.size - 4 and DIPS_DEG[first + 2] < dip_deg:
        first += 1
    by_strength = chebyshev_terms(log_nt, LOG_FIELD_NT)
    total = np.zeros(table.shape[3], np.float32)
    for dip in range(first, first + 4):
        by_dip = QUANTUM / BEARING_COUNT
        for other in range(first, first + 4):
            if other != dip:
                by_dip *= (dip_deg - DIPS_DEG[other]) / (DIPS_DEG[dip] - DIPS_DEG[other])
        for bearing in range(BEARING_COUNT):
            half = 0.5 * (bearing_rad - 2 * np.pi * bearing / BEARING_COUNT) + 1e-7
            by_direction = by_dip * np.sin(BEARING_COUNT * half) / np.tan(half)
            for strength in range(by_strength.size):
                weight, part = np.float32(by_direction * by_strength[strength]), table[dip, bearing, strength]
                for index in range(total.size):
                    total[index] += weight * np.float32(part[index])
    return total


def reflection_series(field_nt: Floats) -> Complexes:
    """Return the series for one geomagnetic field, given along the path, to its left and upward.

    It runs over 1/β, h′, log frequency and sine, and last over the four elements of the matrix.
    """
    along, left, up = field_nt.tolist()
    mirrored = up > 0
    dip_deg = math.degrees(math.atan2(abs(up), math.hypot(along, left)))
    bearing_rad = math.atan2(left, -along if mirrored else along)
    series = _interpolate(_table(), dip_deg, bearing_rad, math.log(math.hypot(along, left, up)))
    matrices = series.astype(float).view(complex).reshape(-1, 4)
    if mirrored:
        matrices[:, 1:3] *= -1
    return matrices.ravel()


@kernel
def _sum_first_axis(weights: Floats, series: Complexes) -> Complexes:
    size = series.size // weights.size
    total = np.zeros(size, np.complex128)
    for term in range(weights.size):
        part = series[term * size : (term + 1) * size]
        for index in range(size):
            total[index] += weights[term] * part[index]
    return total


@kernel
def at_profile(series: Complexes, h_prime_km: float, beta_per_km: float) -> Complexes:
    """Sum a field's series over the profile's axes."""
    by_height = _sum_first_axis(chebyshev_terms(1 / beta_per_km, INVERSE_BETA_KM), series)
    return _sum_first_axis(chebyshev_terms(h_prime_km, H_PRIME_KM), by_height)


@kernel
def at_frequency(series: Complexes, frequency_hz: float) -> Complexes:
    """Sum a profile's series over the frequency's axis."""
    return _sum_first_axis(chebyshev_terms(np.log(frequency_hz), LOG_FREQUENCY_HZ), series)


@kernel
def at_sine(series: Complexes, sine: complex) -> tuple[complex, complex, complex, complex]:
    """Return the matrix, row by row, that turns the upward part of (Ex, Ey) into the downward part."""
    low, high, count = SINE
    x = (2 * sine - low - high) * (1 / (high - low))
    a, b, c, d = series[0], series[1], series[2], series[3]
    before, term = 1 + 0j, x
    for degree in range(1, count):
        a += term * series[4 * degree]
        b += term * series[4 * degree + 1]
        c += term * series[4 * degree + 2]
        d += term * series[4 * degree + 3]
        before, term = term, 2 * x * term - before
    return a, b, c, d
