"""Search for a clock's offset and drift: the line along which more pairs lie than chance allows."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import gammainc

from obspy_tweek.arrays import Floats
from obspy_tweek.calibration.pairs import (
    MOST_PAIRS,
    Events,
    Pairs,
    Rows,
    candidates,
    one_to_one,
    rough_pairs,
    sample_of,
)

# A minute, and a margin so that an offset of just that is found.
MOST_OFFSET_S = 61.0
# Sound cards' crystals are sold as good to 100 parts in a million.
MOST_DRIFT = 200e-6
# A line through fewer could be one flash that happens to resemble another.
LEAST_MATCHES = 5
# How often a search may take an unrelated list for the right one.
FALSE_ALARM = 1e-4

# With so many, a network that sees one stroke in twenty still shows a steady clock.
_STEADY_TWEEKS = 600
# A long run finds a clock with few matches, and a short one a clock that is often set anew.
_RUN_TWEEKS = (160, 40)
_RUNS = 4
# Pairs times drifts for one run, which is about half a second's work.
_MOST_WORK = 1e8
# The crowding of pairs is measured this far to each side of a peak.
_BACKGROUND_S = 0.5


@dataclass(frozen=True)
class Line:
    """A clock that is `offset_s` ahead at `time_s`, and gains `drift` seconds a second."""

    time_s: float
    offset_s: float
    drift: float

    def at(self, time_s: Floats) -> Floats:
        return self.offset_s + self.drift * (time_s - self.time_s)


def chance_of(count: int, expected: float) -> float:
    """Return how often chance gives at least `count`, where it gives `expected` on average."""
    return float(gammainc(count, expected)) if count else 1.0


def search(tweeks: Events, strokes: Events, within_s: float) -> tuple[Line, float] | None:
    """Return a line that holds for some of the tweeks, and the share that it matched where it was tried."""
    counts = candidates(tweeks.time_s, strokes, MOST_OFFSET_S)[1]
    covered = np.flatnonzero(counts)
    if len(covered) < LEAST_MATCHES:
        return None
    attempts = list(_attempts(tweeks.time_s[covered], counts[covered], within_s))
    for rows, drifts in attempts:
        some = tweeks[covered[rows]]
        pairs = rough_pairs(some, 0.0, strokes, MOST_OFFSET_S)
        if len(pairs) < LEAST_MATCHES:
            continue
        line = densest_line(some.time_s, pairs, drifts, 2 * within_s)
        off_s = pairs.late_s - line.at(some.time_s)[pairs.tweek]
        on_line = np.abs(off_s) <= within_s
        count = len(one_to_one(Pairs(pairs.tweek, pairs.stroke, off_s)[on_line]))
        beside = np.count_nonzero(np.abs(off_s) <= _BACKGROUND_S) - on_line.sum() + 1
        expected = within_s * max(beside / _BACKGROUND_S, len(pairs) / MOST_OFFSET_S)
        # A window that slides has `count` times the chances of windows that lie end to end.
        trials = len(attempts) * len(drifts) * count * MOST_OFFSET_S / within_s
        if count >= LEAST_MATCHES and trials * chance_of(count, expected) < FALSE_ALARM:
            return line, count / len(some)
    return None


def _attempts(time_s: Floats, counts: Rows, within_s: float) -> Iterator[tuple[Rows, Floats]]:
    """Yield rows and the drifts to try on them: first a steady clock for all, then runs of neighbours."""
    yield sample_of(counts, _STEADY_TWEEKS), np.zeros(1)
    runs: dict[tuple[int, int], int] = {}
    for most in _RUN_TWEEKS:
        spare = max(len(time_s) - most, 0)
        for first in np.linspace(0, spare, min(-(-len(time_s) // most), _RUNS)).astype(int).tolist():
            run = slice(first, first + most)
            # At the nearest drift that is tried, the run's ends are off by half of `within_s` at most.
            steps = np.ceil(MOST_DRIFT * (time_s[run] - time_s[first]) / (2 * within_s))
            pairs = np.cumsum(counts[run])
            size = int(np.sum((pairs <= MOST_PAIRS) & (pairs * (2 * steps + 1) <= _MOST_WORK)))
            if size >= LEAST_MATCHES:
                runs[first, first + size] = int(steps[size - 1])
    for (first, end), each_way in runs.items():
        drifts = np.linspace(-MOST_DRIFT, MOST_DRIFT, 2 * each_way + 1) * bool(each_way)
        yield np.arange(first, end), drifts[np.argsort(np.abs(drifts))]


def densest_line(time_s: Floats, pairs: Pairs, drifts: Floats, width_s: float) -> Line:
    """Return the line, at one of `drifts`, that has the most pairs in a band of `width_s` around it."""
    middle_s = float(time_s[0] + time_s[-1]) / 2
    since_s = time_s[pairs.tweek] - middle_s
    best, most = Line(middle_s, 0.0, 0.0), 0
    for drift in drifts.tolist():
        offsets_s = np.sort(pairs.late_s - drift * since_s)
        while most < len(offsets_s):
            spans_s = offsets_s[most:] - offsets_s[: len(offsets_s) - most]
            first = int(spans_s.argmin())
            if spans_s[first] > width_s:
                break
            most = max(int(np.searchsorted(offsets_s, offsets_s[first] + width_s)) - first, most + 1)
            best = Line(middle_s, float(offsets_s[first] + offsets_s[first + most - 1]) / 2, drift)
    return best
