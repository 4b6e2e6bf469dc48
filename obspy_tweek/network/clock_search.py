"""Search for the offset and drift at which one station's strokes coincide with other stations'.

Each row gives a stroke's time by itself: its arrival, less its distance at the speed of light. Only those
times are compared, so a station with one antenna, or with its loops turned, is found as well as any.
"""

import numpy as np

from obspy_tweek.arrays import Floats
from obspy_tweek.calibration.pairs import Pairs
from obspy_tweek.calibration.search import (
    FALSE_ALARM,
    LEAST_MATCHES,
    MOST_DRIFT,
    Line,
    chance_of,
    densest_line,
)
from obspy_tweek.geo.curves import Indices

# A quarter of an hour, and a margin so that an offset of just that is found.
MOST_OFFSET_S = 910.0
# Two times of one stroke agree within this unless the distances are 300 km out between them.
WITHIN_S = 1e-3
UNCHANGED = Line(0.0, 0.0, 0.0)

# A flash lasts up to about this long. Its strokes crowd together, so chance is measured over this time.
_FLASH_S = 1.0
# Strokes that are closer than this may keep a rhythm, and so are not separate evidence.
_APART_S = 0.25
# One attempt's limits: rows, pairs in memory, and pairs times drifts, which is a fraction of a second's work.
_MOST_ROWS, _MOST_PAIRS, _MOST_WORK = 600, 1_000_000, 2e7
# A long run finds a clock with few strokes in common, and a short one a clock that is often set anew.
_SHORT_RUN = 60


def pairs_within(times_s: Floats, others_s: Floats, reach_s: float) -> tuple[Indices, Indices]:
    """Return the indices of all pairs that are within `reach_s` of each other. `others_s` is sorted."""
    first, counts = _neighbours(times_s, others_s, reach_s)
    own = np.repeat(np.arange(len(times_s)), counts)
    return own, np.arange(len(own)) + (first - np.cumsum(counts) + counts)[own]


def count_within(times_s: Floats, others_s: Floats, reach_s: float) -> Indices:
    """Return how many of the sorted `others_s` are within `reach_s` of each time."""
    return _neighbours(times_s, others_s, reach_s)[1]


def _neighbours(times_s: Floats, others_s: Floats, reach_s: float) -> tuple[Indices, Indices]:
    first = np.searchsorted(others_s, times_s - reach_s)
    return first, np.searchsorted(others_s, times_s + reach_s) - first


def chance_share(times_s: Floats, others_s: Floats) -> Floats:
    """Return how likely each time is to meet one of the others by chance."""
    return -np.expm1(-count_within(times_s, others_s, _FLASH_S) * WITHIN_S / _FLASH_S)


def evidence(times_s: Floats, others_s: Floats) -> tuple[int, float]:
    """Return how many separate times meet one of the others, and how often chance would do as well."""
    apart_s = times_s[np.unique(times_s // _APART_S, return_index=True)[1]]
    count = np.count_nonzero(count_within(apart_s, others_s, WITHIN_S))
    return int(count), chance_of(int(count), float(chance_share(apart_s, others_s).sum()))


def search(times_s: Floats, others_s: Floats, guess: Line, wide: bool) -> tuple[Line, int] | None:
    """Return a line that holds for some of the first rows, and how many rows it was tried on.

    It is looked for near `guess`, and with `wide` at any offset.
    """
    attempts = [(guess, _FLASH_S, MOST_DRIFT, rows) for rows in (_MOST_ROWS, _SHORT_RUN)]
    if wide:
        attempts += [(UNCHANGED, MOST_OFFSET_S, drift, _MOST_ROWS) for drift in (0.0, MOST_DRIFT)]
        attempts += [(UNCHANGED, MOST_OFFSET_S, MOST_DRIFT, _SHORT_RUN)]
    for centre, reach_s, drift, rows in attempts:
        line, size, trials = _densest(times_s[:rows], others_s, centre, reach_s, drift)
        some_s = times_s[:size]
        count, chance = evidence(some_s - line.at(some_s), others_s)
        # A window that slides has `count` times the chances of windows that lie end to end.
        if count >= LEAST_MATCHES and len(attempts) * trials * count * chance < FALSE_ALARM:
            return _best_nearby(some_s, others_s, line, guess), size
    return None


def _best_nearby(times_s: Floats, others_s: Floats, line: Line, guess: Line) -> Line:
    """Return the best line within a flash of this one, which may have paired each stroke with the next."""
    lines = [guess, line, _densest(times_s, others_s, line, _FLASH_S, MOST_DRIFT)[0]]
    counts = np.array(
        [np.count_nonzero(count_within(times_s - each.at(times_s), others_s, WITHIN_S)) for each in lines]
    )
    # The guess stands unless another line beats it by more than counting noise.
    return guess if counts[0] > counts.max() - np.sqrt(counts.max()) / 2 else lines[counts.argmax()]


def _densest(
    times_s: Floats, others_s: Floats, centre: Line, reach_s: float, most_drift: float
) -> tuple[Line, int, float]:
    """Return the line with the most pairs on it, the rows that it could afford, and the lines tried."""
    expected_s = times_s - centre.at(times_s)
    # At the nearest drift that is tried, the run's ends are off by half of the tolerance at most.
    steps = np.ceil(most_drift * (times_s - times_s[0]) / (2 * WITHIN_S))
    pairs = np.cumsum(count_within(expected_s, others_s, reach_s))
    # Each drift costs as much as some thousand pairs, however few there are.
    size = max(int(np.sum((pairs <= _MOST_PAIRS) & ((pairs + 2000) * (2 * steps + 1) <= _MOST_WORK))), 1)
    own, other = pairs_within(expected_s[:size], others_s, reach_s)
    each_way = int(steps[size - 1])
    drifts = np.arange(-each_way, each_way + 1) * most_drift / max(each_way, 1)
    found = Pairs(own, other, times_s[own] - others_s[other])
    line = densest_line(times_s[:size], found, drifts[np.argsort(np.abs(drifts))], 2 * WITHIN_S)
    return line, size, len(drifts) * reach_s / WITHIN_S
