"""The night ionosphere's electrons: their constants, and Wait's profiles of density and collisions."""

from typing import Any

import numpy as np

PLASMA_HZ2_M3 = 80.616  # The plasma frequency squared, for one electron in a cubic metre.
GYRO_HZ_PER_NT = 27.9925


def wait_density_m3(height_km: Any, h_prime_km: float, beta_per_km: float) -> Any:
    """Return Wait's profile, ``1.43e13 exp(−0.15 h′ + (β − 0.15)(z − h′))``, at one height or an array."""
    return 1.43e13 * np.exp(-0.15 * h_prime_km + (beta_per_km - 0.15) * (height_km - h_prime_km))


def collisions_per_s(height_km: float) -> float:
    """Return how often an electron strikes a molecule, ``1.816e11 exp(−0.15 z)``."""
    return 1.816e11 * np.exp(-0.15 * height_km)
