"""Find an amplifier that saturates hard, ahead of the sound card's filter.

That filter rounds the flat tops off, so no sample sits on a rail. But the strongest heads all reach one
height, whatever their strokes were, and each reaches it again and again. A gentler overload is left to the
fit.
"""

from collections.abc import Sequence

import numpy as np

from obspy_tweek.arrays import Integers
from obspy_tweek.signal.record import Record

_TOP, _NEXT = 0.85, 0.7  # Shares of the highest peak. Left alone, heads are rarer in each higher band.
_LEAST_HEIGHTS, _UNLIKE_SHARE = 4, 0.015  # Repeats of one stroke count once.
_LEAST_SWINGS, _SWING_SHARE = 4, 0.75
LINEAR_SHARE = 0.6  # Of the ceiling. Up to here a hyperbolic tangent loses about a tenth.


def _swings(record: Record) -> int:
    """Return how often the head comes near its own peak."""
    high = np.abs(record.head_samples) * record.unit > _SWING_SHARE * record.peak
    signs = np.sign(record.head_samples) * high
    return int(np.sum(high[:, 1:] & (signs[:, 1:] != signs[:, :-1])))


def ceiling_of(records: Sequence[Record]) -> float:
    """Return the height, in the recording's unit, that heads cannot pass. Without one it is infinite."""
    peaks = np.array([record.peak for record in records])
    highest = peaks.max(initial=0)
    top = np.flatnonzero(peaks > _TOP * highest)
    heights = np.unique(np.round(np.log(peaks[top]) / _UNLIKE_SHARE))
    if len(heights) < _LEAST_HEIGHTS or 2 * len(top) <= np.sum(peaks > _NEXT * highest):
        return np.inf
    return (
        float(highest)
        if np.median([_swings(records[index]) for index in top.tolist()]) >= _LEAST_SWINGS
        else np.inf
    )


def overloaded_samples(record: Record, ceiling: float) -> Integers:
    """Return the samples that are clipped, or at which a channel comes near a ceiling."""
    rows = record.main_channels
    return np.union1d(
        record.clipped, np.flatnonzero(np.abs(rows).max(axis=0) * record.unit > LINEAR_SHARE * ceiling)
    )
