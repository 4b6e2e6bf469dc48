"""Put all stations on one time, to about a millisecond. The joint fit finds the microseconds.

Each row gives a stroke's time by itself: its arrival, less its distance at the speed of light.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from obspy_tweek.arrays import Floats, Integers
from obspy_tweek.calibration.clock import UNCHANGED, ClockSpan, Reference

# A quarter of an hour, and a margin so that an offset of just that is found.
MOST_OFFSET_S = 910.0
# Two times of one stroke agree within this unless the distances are 300 km out between them.
WITHIN_S = 1e-3


@dataclass(frozen=True)
class Clocks:
    """Each row's clock. Stations that share strokes, if only through others, form a group with one time."""

    offset_s: Floats
    drift: Floats
    stretch: Integers
    """A number for the row's stretch, or -1 if its time cannot be related to any other station's."""
    groups: list[list[int]]
    """The stations of each group, beginning with the one whose time is kept."""


def synchronise(struck_s: Floats, station: Integers) -> Clocks:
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
                some = rows[number][stretch.rows]
                clocks.offset_s[some] = stretch.line.at(struck_s[some])
                clocks.drift[some] = stretch.line.drift
                clocks.stretch[some] = count
                count += 1
    return clocks


def _offsets_s(times_s: Floats, stretches: list[ClockSpan]) -> Floats:
    return np.concatenate([each.line.at(times_s[each.rows]) for each in stretches])


def _pooled(times_s: list[Floats], group: dict[int, list[ClockSpan]]) -> Reference:
    """Return the times of a group's strokes on its common time, each stroke once."""
    pool_s = np.sort(np.concatenate([times_s[n] - _offsets_s(times_s[n], each) for n, each in group.items()]))
    stroke = np.cumsum(np.diff(pool_s, prepend=pool_s[0]) > WITHIN_S / 2)
    return Reference(np.bincount(stroke, pool_s) / np.bincount(stroke), WITHIN_S, MOST_OFFSET_S)


def _joined(times_s: list[Floats], stations: list[int]) -> dict[int, list[ClockSpan]]:
    """Return the stretches of the stations that can be put on the first one's time."""
    group = {stations[0]: [ClockSpan(0, len(times_s[stations[0]]), UNCHANGED)]}
    # A station that fails is tried again once others have joined, whose strokes it may share.
    tried_with: dict[int, int] = {}
    while untried := [n for n in stations if n not in group and tried_with.get(n) != len(group)]:
        number = min(untried, key=lambda n: tried_with.get(n, 0))
        tried_with[number] = len(group)
        others = _pooled(times_s, group)
        if stretches := others.follow(times_s[number]):
            group[number] = stretches
        elif others.confirms(times_s[number], UNCHANGED):  # Too few strokes for a search.
            group[number] = [ClockSpan(0, len(times_s[number]), UNCHANGED)]
    return group


def _central(times_s: list[Floats], group: dict[int, list[ClockSpan]]) -> int:
    """Return the station whose clock is nearest to most others', and among equals the first."""
    common_s = {n: times_s[n] - _offsets_s(times_s[n], each) for n, each in group.items()}
    moments_s = np.quantile(
        np.concatenate(list(common_s.values())), np.linspace(0.01, 0.99, 99), method="nearest"
    )
    offsets_s = np.array([np.interp(moments_s, np.sort(t), times_s[n] - t) for n, t in common_s.items()])
    # By ratio, so that two clocks that agree count for more than one that lies between the others.
    apart = np.log(np.maximum(np.abs(offsets_s[:, None] - offsets_s), 2 * WITHIN_S)).mean(axis=2).sum(axis=1)
    return list(group)[int(np.argmax(apart <= apart.min() + 0.01))]


def _confirmed(times_s: list[Floats], group: dict[int, list[ClockSpan]]) -> Iterator[tuple[int, ClockSpan]]:
    """Yield the stretches that were found, and the assumed ones to which a later station was fitted."""
    for number, stretches in group.items():
        if not all(stretch.found for stretch in stretches):
            others = _pooled(times_s, {n: each for n, each in group.items() if n != number})
        for stretch in stretches:
            if stretch.found or others.confirms(times_s[number][stretch.rows], stretch.line):
                yield number, stretch
