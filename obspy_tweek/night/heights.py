"""A path's height through the night: a smooth line through its tweeks' own heights, which may also jump.

The line x minimises  Σ ρ((xᵢ − yᵢ) / σᵢ) + Σ ρ((xᵢ₊₁ − xᵢ) / √(q·Δt)),  where ρ is Student's cost. So it is a
random walk, whose rare large steps are believed once two tweeks or more agree on them.
"""

import math
from dataclasses import dataclass

import numpy as np

from obspy_tweek.arrays import Floats
from obspy_tweek.compiled import kernel
from obspy_tweek.night import limits

_ROUNDS = 6


@kernel
def _smoothed(values: Floats, variances: Floats, steps: Floats) -> tuple[Floats, Floats]:
    """Return a random walk's mean and variance given some values, by the Rauch-Tung-Striebel smoother."""
    means, spreads = values.copy(), variances.copy()
    for index in range(1, values.size):
        before = spreads[index - 1] + steps[index - 1]
        gain = before / (before + variances[index])
        means[index] = means[index - 1] + gain * (values[index] - means[index - 1])
        spreads[index] = before * (1 - gain)
    for index in range(values.size - 2, -1, -1):
        before = spreads[index] + steps[index]
        gain = spreads[index] / before
        means[index] += gain * (means[index + 1] - means[index])
        spreads[index] += gain * gain * (spreads[index + 1] - before)
    return means, spreads


def levelled(farther_km: Floats, heights_km: Floats, sigmas_km: Floats) -> tuple[Floats, Floats]:
    """Return tweeks' heights and sigmas, less the trend with distance that the waveform's error gives them.

    The trend is found from the differences of successive tweeks, so that no change in time is taken for it.
    """
    apart_km, rises_km = np.diff(farther_km), np.diff(heights_km)
    variances, trend = sigmas_km[1:] ** 2 + sigmas_km[:-1] ** 2, 0.0
    for _ in range(_ROUNDS):
        weights = (
            1
            / (limits.TWEEK_FREEDOM * variances + (rises_km - trend * apart_km) ** 2)
            * (limits.TWEEK_FREEDOM + 1)
        )
        trend = (weights * apart_km) @ rises_km / (weights @ apart_km**2 + limits.TREND_SPREAD**-2)
    return heights_km - trend * farther_km, np.hypot(sigmas_km, limits.TREND_SPREAD / 4 * farther_km)


@dataclass(frozen=True, eq=False)
class HeightLine:
    times_s: Floats
    heights_km: Floats
    variances_km2: Floats

    @classmethod
    def through(cls, times_s: Floats, heights_km: Floats, sigmas_km: Floats) -> "HeightLine":
        steps = limits.WANDER_KM2_PER_S * np.diff(times_s) + 1e-8
        padded = np.pad(heights_km, 1, mode="reflect" if len(heights_km) > 2 else "edge")
        line = np.median([padded[:-2], padded[1:-1], padded[2:]], axis=0)
        # The median of three keeps a jump and drops a stray. Its own noise is no step.
        slack = np.sqrt(sigmas_km[1:] ** 2 + sigmas_km[:-1] ** 2)
        jumps = np.maximum(np.abs(np.diff(line)) - 2 * slack, 0)
        for _ in range(_ROUNDS):
            loose = (limits.STEP_FREEDOM * steps + jumps**2) / (limits.STEP_FREEDOM + 1)
            doubts = (limits.TWEEK_FREEDOM * sigmas_km**2 + (heights_km - line) ** 2) / (
                limits.TWEEK_FREEDOM + 1
            )
            line, variances = _smoothed(
                np.ascontiguousarray(heights_km), np.maximum(doubts, sigmas_km**2), np.maximum(loose, steps)
            )
            jumps = np.diff(line)
        return cls(times_s, line, variances)

    def at(self, time_s: float) -> tuple[float, float]:
        """Return the height and its sigma. Between two tweeks, a jump may have come at any time."""
        after = int(self.times_s.searchsorted(time_s))
        around = [max(after - 1, 0), min(after, len(self.times_s) - 1)]
        (first_s, last_s), (first_km, last_km), (first_km2, last_km2) = (
            map(values.item, around) for values in (self.times_s, self.heights_km, self.variances_km2)
        )
        if around[0] == around[1]:
            return first_km, math.sqrt(first_km2 + limits.WANDER_KM2_PER_S * abs(time_s - first_s))
        share, rise_km = (time_s - first_s) / (last_s - first_s), last_km - first_km
        variance = (1 - share) * first_km2 + share * last_km2
        variance += share * (1 - share) * (limits.WANDER_KM2_PER_S * (last_s - first_s) + rise_km**2)
        return first_km + share * rise_km, math.sqrt(variance)
