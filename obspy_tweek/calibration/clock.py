"""Follow a recorder's clock through a catalogue, and match tweeks to strokes by it.

A clock is a line: an offset and a drift. One that is set anew, or wanders, takes several stretches.
"""

from dataclasses import dataclass, replace

import numpy as np

from obspy_tweek.arrays import Floats
from obspy_tweek.calibration.accuracy import scatter
from obspy_tweek.calibration.pairs import Events, Pairs, chance_share, contested, exact_pairs, one_to_one
from obspy_tweek.calibration.search import FALSE_ALARM, LEAST_MATCHES, Line, chance_of, search

# Holds a network's error of 30 km and a head that is picked a hop late, with room to spare.
SEARCH_WITHIN_S = 2.5e-4
# A match lies within this many times the scatter of the times, and never needs to be closer than 45 km.
WITHIN_SCATTERS = 4.0
LEAST_WITHIN_S = 1.5e-4
# What does not average out: the receiver's delay, and how late the ground wave and the pick are.
SYSTEMATIC_S = 3e-5
# A drift must stand this far out of its error, and add up to more than storms at new distances could feign.
_DRIFT_SIGMAS = 4.0
_LEAST_DRIFTED_S = 1e-4
# Even a good network misses strokes, so a tweek without one says little against a line.
_MOST_SHARE = 0.7
_MOST_ROUNDS = 30


@dataclass(frozen=True)
class Stretch:
    """The tweeks from `first` up to `end`, for which one line holds."""

    first: int
    end: int
    line: Line
    offset_sigma_s: float
    drift: float
    """As it was measured. The line has none unless it is significant."""
    drift_sigma: float
    scatter_s: float


@dataclass(frozen=True)
class Matching:
    stretches: list[Stretch]
    offset_s: Floats
    """The clock's offset at each tweek, or NaN where none was found."""
    pairs: Pairs
    within_s: float
    contested: int
    chance: float


def match(tweeks: Events, strokes: Events, step_s: float) -> Matching:
    """Find the clock and the matches. `step_s` is the step to which the times were rounded."""
    search_within_s = SEARCH_WITHIN_S + step_s / 2
    stretches = _stretches(tweeks, strokes, search_within_s)
    offset_s = np.full(len(tweeks), np.nan)
    for stretch in stretches:
        rows = slice(stretch.first, stretch.end)
        offset_s[rows] = stretch.line.at(tweeks.time_s[rows])
    timed = np.flatnonzero(np.isfinite(offset_s))
    within_s = search_within_s
    if stretches:
        scatter_s = np.average([s.scatter_s for s in stretches], weights=[s.end - s.first for s in stretches])
        within_s = float(np.clip(WITHIN_SCATTERS * scatter_s, LEAST_WITHIN_S, 2 * search_within_s))
    pairs = exact_pairs(tweeks[timed], offset_s[timed], strokes, within_s)
    doubtful = contested(pairs, strokes)
    pairs = one_to_one(pairs[~np.isin(pairs.tweek, doubtful)])
    # Without a clock, the figure still tells how crowded the list is.
    tried = timed if stretches else np.arange(len(tweeks))
    share = (
        chance_share(tweeks[tried], np.nan_to_num(offset_s[tried]), strokes, within_s) if len(tried) else 0
    )
    pairs = replace(pairs, tweek=timed[pairs.tweek])
    return Matching(stretches, offset_s, pairs, within_s, len(doubtful), share * len(tried))


def _stretches(tweeks: Events, strokes: Events, within_s: float) -> list[Stretch]:
    found: list[Stretch] = []
    # Each span of rows comes with the stretch that ends at it, whose line is the first to try.
    waiting: list[tuple[int, int, Stretch | None]] = [(0, len(tweeks), None)]
    while waiting:
        first, end, beside = waiting.pop()
        some = tweeks[first:end]
        seed = (beside and _resumed(some, strokes, beside.line, within_s)) or search(some, strokes, within_s)
        if seed is None or (stretch := _grown(some, strokes, *seed, within_s)) is None:
            continue
        stretch = replace(stretch, first=first + stretch.first, end=first + stretch.end)
        found.append(stretch)
        sides = ((first, stretch.first), (stretch.end, end))
        waiting += [(low, high, stretch) for low, high in sides if high - low >= LEAST_MATCHES]
    return sorted(found, key=lambda stretch: stretch.first)


def _resumed(tweeks: Events, strokes: Events, line: Line, within_s: float) -> tuple[Line, float] | None:
    """Return a neighbour's line if it holds here too, as where the network sees a new storm less well."""
    offset_s = line.at(tweeks.time_s)
    count = len(one_to_one(exact_pairs(tweeks, offset_s, strokes, within_s)))
    expected = len(tweeks) * chance_share(tweeks, offset_s, strokes, within_s)
    holds = count >= LEAST_MATCHES and chance_of(count, expected) < FALSE_ALARM
    return (line, count / len(tweeks)) if holds else None


def _grown(tweeks: Events, strokes: Events, line: Line, share: float, within_s: float) -> Stretch | None:
    """Fit the line to the run of tweeks in which it holds, again and again as that run grows."""
    chance = max(chance_share(tweeks, line.at(tweeks.time_s), strokes, within_s), FALSE_ALARM)
    stretch, seen = None, set()
    for _ in range(_MOST_ROUNDS):
        offset_s = line.at(tweeks.time_s)
        pairs = one_to_one(exact_pairs(tweeks, offset_s, strokes, within_s))
        # The logarithm of the odds that the line holds, summed from the first tweek on.
        share = chance + (1 - chance) * min(share, _MOST_SHARE)
        evidence = np.full(len(tweeks), np.log(max(1 - share, FALSE_ALARM) / max(1 - chance, FALSE_ALARM)))
        evidence[pairs.tweek] = np.log(share / chance)
        summed = np.r_[0, np.cumsum(evidence)]
        end = int((summed - np.minimum.accumulate(summed)).argmax())
        first = int(summed[: end + 1].argmin())
        pairs = pairs[(pairs.tweek >= first) & (pairs.tweek < end)]
        if len(pairs) < LEAST_MATCHES or (first, end, len(pairs)) in seen:
            break
        seen.add((first, end, len(pairs)))
        share = len(pairs) / (end - first)
        # An end that does not speak against the line belongs to it.
        first = first if summed[first] < np.log(FALSE_ALARM) else 0
        end = end if summed[-1] - summed[end] < np.log(FALSE_ALARM) else len(tweeks)
        stretch = _fitted(first, end, tweeks.time_s[pairs.tweek], offset_s[pairs.tweek] + pairs.late_s)
        line = stretch.line
    return stretch


def _fitted(first: int, end: int, time_s: Floats, offset_s: Floats) -> Stretch:
    kept = np.ones(len(time_s), bool)
    for _ in range(3):
        middle_s, mean_s = float(time_s[kept].mean()), float(offset_s[kept].mean())
        since_s = time_s - middle_s
        leverage = float(since_s[kept] @ since_s[kept]) + 1e-12
        drift = float(since_s[kept] @ (offset_s[kept] - mean_s)) / leverage
        left_s = offset_s - mean_s - drift * since_s
        scatter_s = scatter(left_s)
        kept = np.abs(left_s) <= max(WITHIN_SCATTERS * scatter_s, 2 * SYSTEMATIC_S, np.median(np.abs(left_s)))
    span_s = float(np.ptp(time_s)) + 1e-6
    noise = max(scatter_s, SYSTEMATIC_S / 3) / np.sqrt(leverage)
    drifts = abs(drift) > max(_DRIFT_SIGMAS * noise, _LEAST_DRIFTED_S / span_s)
    return Stretch(
        first,
        end,
        Line(middle_s, mean_s, drift if drifts else 0.0),
        float(np.hypot(scatter_s / np.sqrt(kept.sum()), SYSTEMATIC_S)),
        drift,
        float(np.hypot(noise, SYSTEMATIC_S / span_s)),
        scatter_s,
    )
