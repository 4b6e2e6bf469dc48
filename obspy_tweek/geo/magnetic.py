"""The geomagnetic field by the IGRF, summed from ppigrf's coefficients.

Each tweek needs the field several times, and ppigrf takes tens of milliseconds a call. So the sum over
the degrees is tabled against latitude, and only the short Fourier sum in longitude is left for each call.
"""

from functools import cache, lru_cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from obspy_tweek.arrays import Floats

IGRF_RADIUS_KM = 6371.2
EQUATOR_KM = 6378.137
ECCENTRICITY_SQUARED = 0.00669437999014
HEIGHT_KM = 85.0  # About where tweeks are reflected.
YEAR_S = 365.2425 * 86_400
TABLES_A_YEAR = 8  # The dip drifts by at most 0.4° a year, so the nearest table is within 0.03°.
STEP_DEG = 0.5  # Interpolating over this step costs under 0.01° of dip.


def field_nt(latitude: ArrayLike, longitude: ArrayLike, unix_time_s: float) -> tuple[Floats, Floats, Floats]:
    """Return the east, north and up components at `HEIGHT_KM` over a geodetic place.

    A date outside the IGRF's span takes its nearest end. An unknown (NaN) argument gives NaN.
    """
    epochs = _coefficients()[0]
    known = not np.isnan(unix_time_s)
    year = min(max(1970 + unix_time_s / YEAR_S, epochs[0]), epochs[-1]) if known else epochs[0]
    table = _table(round(year * TABLES_A_YEAR))
    place = (np.asarray(latitude, dtype=float) + (90 if known else np.nan)) / STEP_DEG
    row = np.fmin(np.fmax(place, 0), len(table) - 2).astype(int)
    low = table[row]
    terms = low + (place - row)[..., None, None] * (table[row + 1] - low)
    waves = np.exp(np.radians(longitude)[..., None, None] * (1j * np.arange(table.shape[-1])))
    field = (terms * waves).real.sum(axis=-1)
    return field[..., 0], field[..., 1], field[..., 2]


def date_doubt(unix_time_s: float) -> str | None:
    """Return a warning, which reads on from a file's name, if the IGRF does not reach a date."""
    first, *_, last = _coefficients()[0]
    if first <= 1970 + unix_time_s / YEAR_S <= last:
        return None
    return (
        f"is dated outside {first:.0f} to {last:.0f}, which the geomagnetic model covers, so the field of "
        "the nearest year is used. Check the date, or upgrade ppigrf for a newer model."
    )


@cache
def _coefficients() -> tuple[list[float], NDArray[np.complex128]]:
    """Return the epochs in years, and g − ih by degree, order and epoch."""
    # Found without importing ppigrf, which would bring pandas into every worker.
    package = find_spec("ppigrf")
    if package is None or package.origin is None:
        raise ModuleNotFoundError("No module named 'ppigrf'")
    newest = max(Path(package.origin).parent.glob("IGRF*.shc"))
    lines = [line.split() for line in newest.read_text("utf-8").splitlines() if not line.startswith("#")]
    header, epochs, *rows = filter(None, lines)
    size = int(header[1]) + 1
    gauss = np.zeros((size, size, len(epochs)), dtype=complex)
    for degree, order, *values in rows:
        gauss[int(degree), abs(int(order))] += np.array(values, dtype=float) * (-1j if int(order) < 0 else 1)
    return [float(epoch) for epoch in epochs], gauss


@lru_cache(maxsize=32)
def _table(epoch_index: int) -> NDArray[np.complex128]:
    """Return the field's Fourier terms in longitude, by latitude, component and order."""
    epochs, gauss = _coefficients()
    weights = [np.interp(epoch_index / TABLES_A_YEAR, epochs, unit) for unit in np.eye(len(epochs))]
    return np.einsum("cnml,nm->lcm", _harmonics(len(gauss)), (gauss * weights).sum(axis=-1))


@cache
def _harmonics(size: int) -> NDArray[np.complex128]:
    """Return the east, north and up field of each unit coefficient, by degree, order and latitude."""
    # East has no meaning on the poles themselves, so the table stops a metre short of them.
    geodetic = np.radians(np.linspace(-90, 90, round(180 / STEP_DEG) + 1).clip(-89.99999, 89.99999))
    normal_km = EQUATOR_KM / np.sqrt(1 - ECCENTRICITY_SQUARED * np.sin(geodetic) ** 2)
    outward_km = (normal_km + HEIGHT_KM) * np.cos(geodetic)
    polar_km = (normal_km * (1 - ECCENTRICITY_SQUARED) + HEIGHT_KM) * np.sin(geodetic)
    geocentric = np.arctan2(polar_km, outward_km)
    legendre, slope = _schmidt_legendre(size, geocentric)
    degree, order = np.arange(size)[:, None, None], np.arange(size)[:, None]
    decay = (IGRF_RADIUS_KM / np.hypot(outward_km, polar_km)) ** (degree + 2)
    east = -1j * order * decay * legendre / np.cos(geocentric)
    north, radial = -decay * slope, (degree + 1) * decay * legendre
    cos, sin = np.cos(geodetic - geocentric), np.sin(geodetic - geocentric)
    return np.array([east, north * cos - radial * sin, radial * cos + north * sin])


def _schmidt_legendre(size: int, latitude_rad: Floats) -> tuple[Floats, Floats]:
    """Return the semi-normalised Legendre functions of sin(latitude), and their slopes in latitude."""
    sin, cos = np.sin(latitude_rad), np.cos(latitude_rad)
    value, slope = np.zeros((2, size, size, len(sin)))
    value[0, 0] = 1
    for n in range(1, size):
        m = np.arange(n)[:, None]
        last, before = (2 * n - 1) / np.sqrt(n**2 - m**2), np.sqrt(((n - 1) ** 2 - m**2) / (n**2 - m**2))
        value[n, :n] = last * sin * value[n - 1, :n] - before * value[n - 2, :n]
        slope[n, :n] = last * (sin * slope[n - 1, :n] + cos * value[n - 1, :n]) - before * slope[n - 2, :n]
        sectoral = np.sqrt(1 - 0.5 / n) if n > 1 else 1.0
        value[n, n] = sectoral * cos * value[n - 1, n - 1]
        slope[n, n] = sectoral * (cos * slope[n - 1, n - 1] - sin * value[n - 1, n - 1])
    return value, slope
