"""Rebuild obspy_tweek/waveguide/reflection.npz with the full-wave solver. It takes a few minutes."""

from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np
from numpy.polynomial import chebyshev

from obspy_tweek.waveguide import reflection
from obspy_tweek.waveguide.fullwave import solve_reflection

SERIES_AXES = (
    reflection.LOG_FIELD_NT,
    reflection.INVERSE_BETA_KM,
    reflection.H_PRIME_KM,
    reflection.LOG_FREQUENCY_HZ,
    reflection.SINE,
)


def series_for(direction_rad: tuple[float, float]) -> np.ndarray:
    """Return the Chebyshev coefficients for one dip and bearing of the field."""
    dip, bearing = direction_rad
    unit = np.array([np.cos(dip) * np.cos(bearing), np.cos(dip) * np.sin(bearing), -np.sin(dip)])
    nodes = [(low + high + (high - low) * chebyshev.chebpts1(count)) / 2 for low, high, count in SERIES_AXES]
    matrices = [
        solve_reflection(np.exp(log_hz), sine, h_prime_km, 1 / inverse_beta_km, np.exp(log_nt) * unit)
        for log_nt, inverse_beta_km, h_prime_km, log_hz, sine in product(*nodes)
    ]
    values = np.reshape(matrices, [*map(len, nodes), 4])
    for axis, count in enumerate(map(len, nodes)):
        to_series = np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(count), count - 1))
        values = np.moveaxis(np.tensordot(to_series, values, (1, axis)), 0, axis)
    return np.stack([values.real, values.imag], axis=-1)


def main() -> None:
    bearings_rad = np.linspace(0, 2 * np.pi, reflection.BEARING_COUNT, endpoint=False)
    with ProcessPoolExecutor() as pool:
        series = np.array(list(pool.map(series_for, product(np.radians(reflection.DIPS_DEG), bearings_rad))))
    table = series.reshape(len(reflection.DIPS_DEG), len(bearings_rad), *series.shape[1:])
    np.savez_compressed(
        reflection.TABLE_FILE, coefficients=np.round(table / reflection.QUANTUM).astype("<i2")
    )


if __name__ == "__main__":
    main()
