"""Score many windows of a block against a storm's waves at once. A stroke may have any gain and phase.

With x a window's samples, w their weights, and a and b a wave and the same a quarter period later,

    score = ((Σ w·x·a)² + (Σ w·x·b)²) / Σ w·(a² + b²)

is the log odds for that wave against noise.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from obspy_tweek.arrays import Floats, Integers
from obspy_tweek.compiled import kernel, summing_kernel
from obspy_tweek.fit.likelihood import TAIL_FROM, local_power, student_cost
from obspy_tweek.night import limits
from obspy_tweek.signal.scan import SHORT_LENGTH

_HEAD_LENGTH, TAIL = 96, slice(TAIL_FROM, SHORT_LENGTH)
# An onset may have been picked on a sferic just before the head, or late on a weak one.
_SHIFTS = np.arange(-10, 25)
_SHIFT_COSTS = student_cost(_SHIFTS / 3)


@dataclass(frozen=True, eq=False)
class Bank:
    """A storm's wave at some distances, and the same a quarter period later."""

    farther_km: Floats
    waves: Floats
    """Axes: distance and phase; row and time."""
    powers: Floats
    """Axes: distance; time."""

    @property
    def arrays(self) -> tuple[Floats, Floats]:
        return self.waves, self.powers

    def part(self, times: slice, distances: slice) -> "Bank":
        waves = self.waves.reshape(len(self.powers), 2, -1, SHORT_LENGTH)[distances, ..., times].copy()
        powers = self.powers[distances, times].copy()
        return Bank(self.farther_km[distances], waves.reshape(2 * len(waves), -1), powers)

    @cached_property
    def head(self) -> "Bank":
        return self.part(slice(_HEAD_LENGTH), slice(None))

    @cached_property
    def tail(self) -> "Bank":
        """Without the head, whose phase it need not keep, a tail is alike over two steps of distance."""
        return self.part(TAIL, slice(None, None, 2))


@kernel
def windows_of(
    rows: Floats, noise: Floats, firsts: Integers, length: int, flattening: float
) -> tuple[Floats, Floats]:
    """Return windows of the rows, end to end and times their weights, and the weights."""
    weighted = np.empty((firsts.size, len(rows) * length), np.float32)
    weights = np.empty((firsts.size, length), np.float32)
    low, high = firsts.min(), firsts.max() + length
    is_dense = high - low < firsts.size * length
    level = np.zeros(0, np.float32)
    for window, first in enumerate(firsts):
        if window == 0 or not is_dense:
            low, high = (low, high) if is_dense else (first, first + length)
            level = local_power(np.ascontiguousarray(rows[:, low:high]))
        own, around, known = weights[window], level[first - low :], noise[first:]
        for index in range(length):
            own[index] = np.float32(1) / (known[index] + np.float32(flattening) * around[index])
        for row in range(len(rows)):
            out, given = weighted[window, row * length :], rows[row, first:]
            for index in range(length):
                out[index] = own[index] * given[index]
    return weighted, weights


@summing_kernel
def scores_of(weighted: Floats, weights: Floats, chosen: Integers, waves: Floats, powers: Floats) -> Floats:
    """Return the score of each chosen window at each distance of a `Bank`.

    The windows are taken in pairs, so that each sample that is loaded serves two products.
    """
    out = np.empty((chosen.size, len(powers)), np.float32)
    for place in range(0, chosen.size, 2):
        following = min(place + 1, chosen.size - 1)
        one, other = chosen[place], chosen[following]
        for distance in range(len(powers)):
            early, late, power = waves[2 * distance], waves[2 * distance + 1], powers[distance]
            one_early = one_late = other_early = other_late = np.float32(0)
            for index in range(early.size):
                one_early += weighted[one, index] * early[index]
                one_late += weighted[one, index] * late[index]
                other_early += weighted[other, index] * early[index]
                other_late += weighted[other, index] * late[index]
            one_power = other_power = np.float32(1e-30)
            for index in range(power.size):
                one_power += weights[one, index] * power[index]
                other_power += weights[other, index] * power[index]
            out[place, distance] = (one_early**2 + one_late**2) / one_power
            out[following, distance] = (other_early**2 + other_late**2) / other_power
    return out


@summing_kernel
def raise_to_best(
    weighted: Floats, weights: Floats, chosen: Integers, waves: Floats, powers: Floats, best: Floats
) -> None:
    """Raise each chosen window's figure to its best score at any distance."""
    scores = scores_of(weighted, weights, chosen, waves, powers)
    for place, window in enumerate(chosen):
        for score in scores[place]:
            best[window] = max(best[window], score)


@summing_kernel
def likely_shifts(
    rows: Floats, noise: Floats, first: int, waves: Floats, powers: Floats, is_spoilt: bool
) -> Integers:
    """Return by how many samples a head may be later than it was picked, given a `Bank` of heads."""
    scores = np.zeros(_SHIFTS.size)
    if not is_spoilt:
        heads = windows_of(rows, noise, first + _SHIFTS, powers.shape[1], limits.HEAD_FLATTENING)
        raise_to_best(heads[0], heads[1], np.arange(_SHIFTS.size), waves, powers, scores)
    scores -= _SHIFT_COSTS
    # The best onsets are neighbours. Every other one is taken too, which lets rival pulses in.
    best, likely, count = scores.argmax(), np.empty(_SHIFTS.size, np.int64), 0
    for own in range(_SHIFTS.size):
        better = better_alike = 0
        for other in range(_SHIFTS.size):
            if scores[other] > scores[own] or (scores[other] == scores[own] and other < own):
                better, better_alike = better + 1, better_alike + ((other - own) % 2 == 0)
        if (better_alike if (own - best) % 2 == 0 else better) < limits.ONSETS_TRIED:
            likely[count], count = _SHIFTS[own], count + 1
    return likely[:count]


@summing_kernel
def best_cell(
    weighted: Floats,
    weights: Floats,
    shifts: Integers,
    waves: Floats,
    powers: Floats,
    farther_km: Floats,
    middle_km: float,
    spread_km: float,
) -> tuple[float, int, float]:
    """Return the best score of a head at some shifts, less the priors' costs, with its shift and distance."""
    scores, best = scores_of(weighted, weights, np.arange(shifts.size), waves, powers), (-np.inf, 0, 0.0)
    for window, shift in enumerate(shifts):
        for column, own_km in enumerate(farther_km):
            cost = _SHIFT_COSTS[shift - _SHIFTS[0]] + 0.5 * ((own_km - middle_km) / spread_km) ** 2
            if scores[window, column] - cost > best[0]:
                best = scores[window, column] - cost, shift, own_km
    return best
