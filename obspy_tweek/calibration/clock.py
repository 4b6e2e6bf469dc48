"""Follow a recorder's clock against other times of the same strokes: a network's, or other stations'.

A clock is a line: an offset and a drift. One that is set anew, or wanders, takes several stretches. Only
times are compared, so a station with one antenna, or with its loops turned, is found as well as any.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.special import gammainc

from obspy_tweek.arrays import Floats, Integers

# Sound cards' crystals are sold as good to 100 parts in a million.
MOST_DRIFT = 200e-6
# A line through fewer could be one flash that happens to resemble another.
LEAST_MATCHES = 5
# How often a search may take unrelated times for the right ones. A line that needed no search was tried only
# once, so it takes less evidence.
_FALSE_ALARM, _FALSE_ALARM_UNSEARCHED = 1e-4, 0.01
# A flash lasts up to about this long. Its strokes crowd together, so chance is measured over this time.
_FLASH_S = 1.0
# Strokes that are closer than this may keep a rhythm, and so are not separate evidence.
_APART_S = 0.25
# One attempt's limits: pairs, which take 200 MB, and pairs times drifts, which take a fraction of a second.
_MOST_PAIRS, _MOST_WORK = 3_000_000, 2e7
# A long run finds a clock with few strokes in common, and a short one a clock that is often set anew.
_LONG_RUN, _SHORT_RUN = 600, 60
# A search near the last line starts every so many rows. The costly one, at any offset, is spread out.
_PROBE_ROWS, _WIDE_PROBES, _WIDE_ROWS = 50, 6, 5000
# Shared strokes come in bursts. A line still holds where only this part of the usual share finds a partner.
_LEAN_SHARE = 0.3
# So few rows without a partner are no sign of a new stretch.
_LOOSE_ROWS = 30
_MOST_ROUNDS = 40


@dataclass(frozen=True)
class ClockLine:
    """A clock that is `offset_s` ahead at `time_s`, and gains `drift` seconds a second."""

    time_s: float
    offset_s: float
    drift: float

    @classmethod
    def through(cls, times_s: Floats, offsets_s: Floats) -> "ClockLine":
        since_s = times_s - times_s.mean()
        drift = since_s @ (offsets_s - offsets_s.mean()) / (since_s @ since_s + 1e-9)
        return cls(float(times_s.mean()), float(offsets_s.mean()), float(drift))

    def at(self, time_s: Floats) -> Floats:
        return self.offset_s + self.drift * (time_s - self.time_s)


UNCHANGED = ClockLine(0.0, 0.0, 0.0)


@dataclass(frozen=True)
class ClockSpan:
    """The rows from `first` up to `end`, for which one line holds."""

    first: int
    end: int
    line: ClockLine
    found: bool = True
    """False where the line is only assumed, because the rows found no partners."""

    @property
    def rows(self) -> slice:
        return slice(self.first, self.end)


def chance_of(count: int, expected: float) -> float:
    """Return how often chance gives at least `count`, where it gives `expected` on average."""
    return float(gammainc(count, expected)) if count else 1.0


def count_within(times_s: Floats, others_s: Floats, reach_s: float) -> Integers:
    """Return how many of the sorted `others_s` are within `reach_s` of each time."""
    return np.searchsorted(others_s, times_s + reach_s) - np.searchsorted(others_s, times_s - reach_s)


def pairs_within(times_s: Floats, others_s: Floats, reach_s: float) -> tuple[Integers, Integers]:
    """Return the indices of all pairs that are within `reach_s` of each other. `others_s` is sorted."""
    first, counts = np.searchsorted(others_s, times_s - reach_s), count_within(times_s, others_s, reach_s)
    own = np.repeat(np.arange(len(times_s)), counts)
    return own, np.arange(len(own)) + (first - np.cumsum(counts) + counts)[own]


def one_to_one(left: Integers, right: Integers, cost: Floats) -> Integers:
    """Return the pairs that taking the cheapest first would give, with no side used twice."""
    waiting = np.argsort(cost, kind="stable")[: np.isfinite(cost).sum()]
    taken = [waiting[:0]]
    while len(waiting):
        left_first, right_first = (np.unique(side[waiting], return_index=True)[1] for side in (left, right))
        taken.append(best := waiting[np.intersect1d(left_first, right_first)])
        waiting = waiting[~np.isin(left[waiting], left[best]) & ~np.isin(right[waiting], right[best])]
    return np.concatenate(taken)


@dataclass(frozen=True)
class Reference:
    """The times against which a clock is followed. All times are in order."""

    times_s: Floats
    within_s: float
    """Two times of one stroke agree within this."""
    most_offset_s: float

    def follow(self, times_s: Floats) -> list[ClockSpan]:
        """Return stretches that cover all of a recorder's times, or none if no clock is found."""
        found: list[ClockSpan] = []
        heard = np.flatnonzero(count_within(times_s, self.times_s, self.most_offset_s))
        waiting = [(0, len(times_s), UNCHANGED)]
        while waiting:
            first, end, guess = waiting.pop()
            rows = heard[np.searchsorted(heard, first) : np.searchsorted(heard, end)]
            if stretch := self._any_stretch(times_s, rows, (first, end), guess):
                found.append(stretch)
                waiting += [(stretch.end, end, stretch.line), (first, stretch.first, stretch.line)]
        return _covering(sorted(found, key=lambda stretch: stretch.first), len(times_s)) if found else []

    def confirms(self, times_s: Floats, line: ClockLine) -> bool:
        """Tell whether a line that was not searched for holds for these times."""
        return self._evidence(times_s - line.at(times_s))[1] < _FALSE_ALARM_UNSEARCHED

    def chance_share(self, times_s: Floats) -> Floats:
        """Return how likely each time is to meet one of the reference's by chance."""
        return -np.expm1(-count_within(times_s, self.times_s, _FLASH_S) * self.within_s / _FLASH_S)

    def _meets(self, times_s: Floats) -> int:
        return int(np.count_nonzero(count_within(times_s, self.times_s, self.within_s)))

    def _evidence(self, times_s: Floats) -> tuple[int, float]:
        """Return how many separate times meet one of the reference's, and how often chance does as well."""
        apart_s = times_s[np.unique(times_s // _APART_S, return_index=True)[1]]
        count = self._meets(apart_s)
        return count, chance_of(count, float(self.chance_share(apart_s).sum()))

    def _any_stretch(
        self, times_s: Floats, rows: Integers, limits: tuple[int, int], guess: ClockLine
    ) -> ClockSpan | None:
        """Search from some of the rows in turn, and return the first stretch that grows from one."""
        starts = rows[: max(len(rows) - LEAST_MATCHES + 1, 0) : _PROBE_ROWS].tolist()
        wide_every = min(len(starts) // _WIDE_PROBES + 1, _WIDE_ROWS // _PROBE_ROWS)
        for probe, start in enumerate(starts):
            wide = probe % wide_every == 0
            if (wide or probe % 4 == 0) and (seed := self._search(times_s[start : limits[1]], guess, wide)):
                line, size = seed
                if stretch := self._grown(times_s, limits, ClockSpan(start, start + size, line)):
                    return stretch
        return None

    def _search(self, times_s: Floats, guess: ClockLine, wide: bool) -> tuple[ClockLine, int] | None:
        """Return a line that holds for some of the first rows, and how many rows it was tried on.

        It is looked for near `guess`, and with `wide` at any offset.
        """
        attempts = [(guess, _FLASH_S, MOST_DRIFT, rows) for rows in (_LONG_RUN, _SHORT_RUN)]
        if wide:
            attempts += [(UNCHANGED, self.most_offset_s, drift, _LONG_RUN) for drift in (0.0, MOST_DRIFT)]
            attempts += [(UNCHANGED, self.most_offset_s, MOST_DRIFT, _SHORT_RUN)]
        for centre, reach_s, drift, rows in attempts:
            line, size, trials = self._densest(times_s[:rows], centre, reach_s, drift)
            some_s = times_s[:size]
            count, chance = self._evidence(some_s - line.at(some_s))
            # A window that slides has `count` times the chances of windows that lie end to end.
            if count >= LEAST_MATCHES and len(attempts) * trials * count * chance < _FALSE_ALARM:
                return self._best_nearby(some_s, line, guess), size
        return None

    def _best_nearby(self, times_s: Floats, line: ClockLine, guess: ClockLine) -> ClockLine:
        """Return the best line within a flash of this one, which may pair each stroke with the next."""
        lines = [guess, line, self._densest(times_s, line, _FLASH_S, MOST_DRIFT)[0]]
        counts = np.array([self._meets(times_s - each.at(times_s)) for each in lines])
        # The guess stands unless another line beats it by more than counting noise.
        return guess if counts[0] > counts.max() - np.sqrt(counts.max()) / 2 else lines[counts.argmax()]

    def _densest(
        self, times_s: Floats, centre: ClockLine, reach_s: float, most_drift: float
    ) -> tuple[ClockLine, int, float]:
        """Return the line with the most pairs on it, the rows that it could afford, and the lines tried."""
        expected_s = times_s - centre.at(times_s)
        # At the nearest drift that is tried, the run's ends are off by half of the tolerance at most.
        steps = np.ceil(most_drift * (times_s - times_s[0]) / (2 * self.within_s))
        pairs = np.cumsum(count_within(expected_s, self.times_s, reach_s))
        # Each drift costs as much as some thousand pairs, however few there are.
        size = max(int(np.sum((pairs <= _MOST_PAIRS) & ((pairs + 2000) * (2 * steps + 1) <= _MOST_WORK))), 1)
        own, other = pairs_within(expected_s[:size], self.times_s, reach_s)
        each_way = int(steps[size - 1])
        drifts = np.arange(-each_way, each_way + 1) * most_drift / max(each_way, 1)
        middle_s = float(times_s[0] + times_s[size - 1]) / 2
        late_s, since_s = times_s[own] - self.times_s[other], times_s[own] - middle_s
        best, most = ClockLine(middle_s, 0.0, 0.0), 0
        for drift in drifts[np.argsort(np.abs(drifts))].tolist():
            if band := _fuller_band(np.sort(late_s - drift * since_s), 2 * self.within_s, most):
                best, most = ClockLine(middle_s, band[0], drift), band[1]
        return best, size, len(drifts) * reach_s / self.within_s

    def _grown(self, times_s: Floats, limits: tuple[int, int], seed: ClockSpan) -> ClockSpan | None:
        """Fit the line to the run of rows in which it holds, again and again as that run grows."""
        stretch, seen = seed, set()
        for _ in range(_MOST_ROUNDS):
            more = stretch.end - stretch.first + _LOOSE_ROWS
            low, high = max(stretch.first - more, limits[0]), min(stretch.end + more, limits[1])
            some_s = times_s[low:high]
            common_s = some_s - stretch.line.at(some_s)
            late_s = common_s - self.times_s[nearest(common_s, self.times_s)]
            met, chance = np.abs(late_s) <= self.within_s, self.chance_share(common_s)
            # Rows at times when the reference has no strokes say nothing either way.
            heard = chance > 0
            inside = slice(stretch.first - low, stretch.end - low)
            share = _LEAN_SHARE * met[inside].sum() / max(heard[inside].sum(), 1)
            # The logarithm of the odds that the line holds, summed from the first row on.
            odds = np.where(met, np.log(share / np.maximum(chance, 1e-9) + 1 - share), np.log1p(-share))
            summed = np.r_[0, np.cumsum(np.where(heard, odds, 0))]
            end = int((summed - np.minimum.accumulate(summed)).argmax())
            first = int(summed[: end + 1].argmin())
            rows = first + np.flatnonzero(met[first:end])
            if len(rows) < LEAST_MATCHES:
                return None
            line = ClockLine.through(some_s[rows], (some_s - common_s + late_s)[rows])
            stretch = ClockSpan(low + first, low + end, line)
            if (stretch.first, stretch.end) in seen:
                break
            seen.add((stretch.first, stretch.end))
        return stretch


def nearest(times_s: Floats, others_s: Floats) -> Integers:
    """Return the index of the nearest of the sorted `others_s` to each time."""
    after = np.searchsorted(others_s, times_s)
    before, after = np.maximum(after - 1, 0), np.minimum(after, len(others_s) - 1)
    return np.where(times_s - others_s[before] < others_s[after] - times_s, before, after)


def _fuller_band(offsets_s: Floats, width_s: float, count: int) -> tuple[float, int] | None:
    """Return the middle and the count of the fullest band of sorted offsets, if it holds over `count`."""
    band = None
    while count < len(offsets_s):
        spans_s = offsets_s[count:] - offsets_s[: len(offsets_s) - count]
        first = int(spans_s.argmin())
        if spans_s[first] > width_s:
            break
        count = max(int(np.searchsorted(offsets_s, offsets_s[first] + width_s)) - first, count + 1)
        band = float(offsets_s[first] + offsets_s[first + count - 1]) / 2, count
    return band


def _covering(found: list[ClockSpan], count: int) -> list[ClockSpan]:
    """Return stretches for all rows. Those outside any take a neighbour's line, which is only assumed."""
    edges = [0, *((one.end + other.first) // 2 for one, other in pairwise(found)), count]
    stretches = []
    for stretch, (low, high) in zip(found, pairwise(edges), strict=True):
        first = stretch.first if stretch.first - low > _LOOSE_ROWS else low
        end = stretch.end if high - stretch.end > _LOOSE_ROWS else high
        parts = ((low, first, False), (first, end, True), (end, high, False))
        stretches += [ClockSpan(a, b, stretch.line, sure) for a, b, sure in parts if a < b]
    return stretches
