"""The tests for clipping and for doubled channels, which `info` and `locate` share."""

import numpy as np

from obspy_tweek.arrays import Floats, Mask

_SAMPLES_TO_COMPARE = 8192
# Separate antennas have noise of their own, and never agree this well.
_SAME_NOISE = 0.9999


def flat_tops(rows: Floats, least_height: float | Floats, least_count: int, slack: float = 0.0) -> Mask:
    """Return which samples pile up at an extreme of their row that stands `least_height` off its mean.

    A sample is at an extreme if it is within the share `slack` of it.
    """
    flags = np.zeros(rows.shape, bool)
    high, low = rows.max(axis=-1, keepdims=True), rows.min(axis=-1, keepdims=True)
    for extreme, on_top in ((high, rows >= high - slack * abs(high)), (low, rows <= low + slack * abs(low))):
        # Each row has one sample there in any case, and most records have no more.
        if np.count_nonzero(on_top) > extreme.size:
            stands_out = np.abs(extreme - rows.mean(axis=-1, keepdims=True)) > least_height
            flags |= on_top & stands_out & (on_top.sum(axis=-1, keepdims=True) >= least_count)
    return flags


def copies(data: Floats) -> Mask:
    """Return whether each row repeats each earlier one, as when a mono recording is saved as stereo.

    Two loops agree in a loud pulse too, so only the quieter half of the samples counts.
    """
    steps = np.diff(data[:, :_SAMPLES_TO_COMPARE]).astype(float)
    sizes = np.abs(steps).sum(axis=0)
    quiet = steps[:, sizes <= np.median(sizes)] if len(sizes) else steps
    products = quiet @ quiet.T
    levels = np.sqrt(np.diag(products))
    return np.tril(np.abs(products) > _SAME_NOISE * np.outer(levels, levels), -1)
