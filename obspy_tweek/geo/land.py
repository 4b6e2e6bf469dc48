"""Whether a place is land or sea. Made with Natural Earth (public domain), by scripts/build_land_mask.py."""

from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from obspy_tweek.arrays import Floats

MASK_FILE = Path(__file__).with_name("land.npz")
CELLS_A_DEGREE = 2  # A cell of the wrong kind moves a 1000 km path's height by 3 m.


@cache
def _mask() -> NDArray[np.bool_]:
    with np.load(MASK_FILE) as file:
        return np.unpackbits(file["bits"], axis=1).astype(bool)


def is_land(latitude: Floats, longitude: Floats) -> NDArray[np.bool_]:
    """Return whether each place is on land.

    >>> is_land(np.array([0.0, 0.0]), np.array([20.0, -20.0])).tolist()
    [True, False]
    """
    mask = _mask()
    rows = np.minimum(((latitude + 90) * CELLS_A_DEGREE).astype(int), len(mask) - 1)
    return mask[rows, ((longitude + 180) % 360 * CELLS_A_DEGREE).astype(int) % mask.shape[1]]
