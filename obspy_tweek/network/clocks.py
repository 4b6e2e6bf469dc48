"""Put all stations on one time, to about a millisecond. The joint fit finds the microseconds.

A clock is a line: an offset and a drift. One that is set anew, or wanders, takes several stretches.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from obspy_tweek.arrays import Floats
from obspy_tweek.calibration.search import LEAST_MATCHES, Line
from obspy_tweek.geo.curves import Indices
from obspy_tweek.network.clock_search import (
    MOST_OFFSET_S,
    UNCHANGED,
    WITHIN_S,
    chance_share,
    count_within,
    evidence,
    search,
)

# A search near the last line starts every so many rows. The costly one, at any offset, is spread out.
_PROBE_ROWS, _WIDE_PROBES, _WIDE_ROWS = 50, 6, 5000
# A line that needed no search was tried only once, so it takes less evidence.
_FALSE_ALARM_UNSEARCHED = 0.01
# Shared strokes come in bursts. A line still holds where only this part of the usual share finds a partner.
_LEAN_SHARE = 0.3
# So few rows without a partner are no sign of a new stretch.
_LOOSE_ROWS = 30
_MOST_ROUNDS = 40


@dataclass(frozen=True)
class Stretch:
    """A station's rows from `first` up to `end`, for which one line holds."""

    first: int
    end: int
    line: Line
    found: bool = True
    """False where the line is only assumed, because no station before this one heard those strokes."""


@dataclass(frozen=True)
class Clocks:
    """Each row's clock. Stations that share strokes, if only through others, form a group with one time."""

    offset_s: Floats
    drift: Floats
    stretch: Indices
    """A number for the row's stretch, or -1 if its time cannot be related to any other station's."""
    groups: list[list[int]]
    """The stations of each group, beginning with the one whose time is kept."""


def synchronise(struck_s: Floats, station: Indices) -> Clocks:
    """Return the clocks of rows that are in order of time."""
    rows = [np.flatnonzero(station == number) for number in range(station.max() + 1)]
    times_s = [struck_s[each] for each in rows]
    clocks = Clocks(np.zeros(len(station)), np.zeros(len(station)), np.full(len(station), -1), [])
    waiting, count = list(range(len(rows))), 0
    while waiting:
        group = _joined(times_s, waiting)
        if (central := _central(times_s, group)) != waiting[0]:
            again = _joined(times_s, [central, *(number for number in group if number != central)])
            group = again if len(again) == len(group) else group
        waiting = [number for number in waiting if number not in group]
        if len(group) > 1:
            clocks.groups.append(list(group))
            for number, stretch in _confirmed(times_s, group):
                some = rows[number][stretch.first : stretch.end]
                clocks.offset_s[some], clocks.drift[some] = (
                    stretch.line.at(struck_s[some]),
                    stretch.line.drift,
                )
                clocks.stretch[some], count = count, count + 1
    return clocks


def _offsets_s(times_s: Floats, stretches: list[Stretch]) -> Floats:
    return np.concatenate([each.line.at(times_s[each.first : each.end]) for each in stretches])


def _pooled(times_s: list[Floats], group: dict[int, list[Stretch]]) -> Floats:
    """Return the times of a group's strokes on its common time, each stroke once."""
    pool_s = np.sort(np.concatenate([times_s[n] - _offsets_s(times_s[n], each) for n, each in group.items()]))
    stroke = np.cumsum(np.diff(pool_s, prepend=pool_s[0]) > WITHIN_S / 2)
    return np.bincount(stroke, pool_s) / np.bincount(stroke)


def _joined(times_s: list[Floats], stations: list[int]) -> dict[int, list[Stretch]]:
    """Return the stretches of the stations that can be put on the first one's time."""
    group = {stations[0]: [Stretch(0, len(times_s[stations[0]]), UNCHANGED)]}
    # A station that fails is tried again once others have joined, whose strokes it may share.
    tried_with: dict[int, int] = {}
    while untried := [n for n in stations if n not in group and tried_with.get(n) != len(group)]:
        number = min(untried, key=lambda n: tried_with.get(n, 0))
        tried_with[number] = len(group)
        if stretches := _follow(times_s[number], _pooled(times_s, group)):
            group[number] = _covering(stretches, len(times_s[number]))
    return group


def _central(times_s: list[Floats], group: dict[int, list[Stretch]]) -> int:
    """Return the station whose clock is nearest to most others', and among equals the first."""
    common_s = {n: times_s[n] - _offsets_s(times_s[n], each) for n, each in group.items()}
    moments_s = np.quantile(
        np.concatenate(list(common_s.values())), np.linspace(0.01, 0.99, 99), method="nearest"
    )
    offsets_s = np.array([np.interp(moments_s, np.sort(t), times_s[n] - t) for n, t in common_s.items()])
    # By ratio, so that two clocks that agree count for more than one that lies between the others.
    apart = np.log(np.maximum(np.abs(offsets_s[:, None] - offsets_s), 2 * WITHIN_S)).mean(axis=2).sum(axis=1)
    return list(group)[int(np.argmax(apart <= apart.min() + 0.01))]


def _confirmed(times_s: list[Floats], group: dict[int, list[Stretch]]) -> Iterator[tuple[int, Stretch]]:
    """Yield the stretches that were found, and the assumed ones to which a later station was fitted."""
    for number, stretches in group.items():
        if not all(stretch.found for stretch in stretches):
            others_s = _pooled(times_s, {n: each for n, each in group.items() if n != number})
        for stretch in stretches:
            some_s = times_s[number][stretch.first : stretch.end]
            if stretch.found or _holds(some_s - stretch.line.at(some_s), others_s):
                yield number, stretch


def _holds(times_s: Floats, others_s: Floats) -> bool:
    return evidence(times_s, others_s)[1] < _FALSE_ALARM_UNSEARCHED


def _follow(times_s: Floats, others_s: Floats) -> list[Stretch]:
    """Return the stretches in which a station's strokes coincide with the others', in order."""
    found: list[Stretch] = []
    heard = np.flatnonzero(count_within(times_s, others_s, MOST_OFFSET_S))
    waiting = [(0, len(times_s), UNCHANGED)]
    while waiting:
        first, end, guess = waiting.pop()
        rows = heard[np.searchsorted(heard, first) : np.searchsorted(heard, end)]
        starts = rows[: max(len(rows) - LEAST_MATCHES + 1, 0) : _PROBE_ROWS].tolist()
        wide_every = min(len(starts) // _WIDE_PROBES + 1, _WIDE_ROWS // _PROBE_ROWS)
        for probe, start in enumerate(starts):
            wide = probe % wide_every == 0
            if not (wide or probe % 4 == 0):
                continue
            seed = search(times_s[start:end], others_s, guess, wide)
            if seed and (
                stretch := _grown(times_s, others_s, (first, end), Stretch(start, start + seed[1], seed[0]))
            ):
                found.append(stretch)
                waiting += [(stretch.end, end, stretch.line), (first, stretch.first, stretch.line)]
                break
    if not found and _holds(times_s, others_s):  # Too few strokes for a search, but the clocks agree.
        return [Stretch(0, len(times_s), UNCHANGED)]
    return sorted(found, key=lambda stretch: stretch.first)


def _grown(times_s: Floats, others_s: Floats, limits: tuple[int, int], seed: Stretch) -> Stretch | None:
    """Fit the line to the run of rows in which it holds, again and again as that run grows."""
    stretch, seen = seed, set()
    for _ in range(_MOST_ROUNDS):
        more = stretch.end - stretch.first + _LOOSE_ROWS
        low, high = max(stretch.first - more, limits[0]), min(stretch.end + more, limits[1])
        some_s = times_s[low:high]
        common_s = some_s - stretch.line.at(some_s)
        late_s = _from_nearest(common_s, others_s)
        met, chance = np.abs(late_s) <= WITHIN_S, chance_share(common_s, others_s)
        # Rows that no other station could have heard say nothing either way.
        heard = chance > 0
        inside = slice(stretch.first - low, stretch.end - low)
        share = _LEAN_SHARE * met[inside].sum() / max(heard[inside].sum(), 1)
        # The logarithm of the odds that the line holds, summed from the first row on.
        odds = np.where(met, np.log(share / np.maximum(chance, 1e-9) + 1 - share), heard * np.log1p(-share))
        summed = np.r_[0, np.cumsum(odds)]
        end = int((summed - np.minimum.accumulate(summed)).argmax())
        first = int(summed[: end + 1].argmin())
        rows = first + np.flatnonzero(met[first:end])
        if len(rows) < LEAST_MATCHES:
            return None
        stretch = Stretch(low + first, low + end, _line(some_s[rows], (some_s - common_s + late_s)[rows]))
        if (stretch.first, stretch.end) in seen:
            break
        seen.add((stretch.first, stretch.end))
    return stretch


def _from_nearest(times_s: Floats, others_s: Floats) -> Floats:
    after = np.searchsorted(others_s, times_s)
    late_s, early_s = (times_s - others_s[index.clip(0, len(others_s) - 1)] for index in (after - 1, after))
    return np.where(np.abs(late_s) < np.abs(early_s), late_s, early_s)


def _line(times_s: Floats, offsets_s: Floats) -> Line:
    since_s = times_s - times_s.mean()
    drift = since_s @ (offsets_s - offsets_s.mean()) / (since_s @ since_s + 1e-9)
    return Line(float(times_s.mean()), float(offsets_s.mean()), float(drift))


def _covering(found: list[Stretch], count: int) -> list[Stretch]:
    """Return stretches for all rows. Those outside any take a neighbour's line, which is only assumed."""
    edges = [0, *((one.end + other.first) // 2 for one, other in pairwise(found)), count]
    stretches = []
    for stretch, (low, high) in zip(found, pairwise(edges), strict=True):
        first = stretch.first if stretch.first - low > _LOOSE_ROWS else low
        end = stretch.end if high - stretch.end > _LOOSE_ROWS else high
        parts = ((low, first, False), (first, end, True), (end, high, False))
        stretches += [Stretch(a, b, stretch.line, sure) for a, b, sure in parts if a < b]
    return stretches
