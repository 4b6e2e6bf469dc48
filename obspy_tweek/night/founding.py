"""Judge a tweek that was fitted alone: whether it is one, and so may found a path."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from obspy_tweek.fit import unknowns as at
from obspy_tweek.fit.descent import Fit
from obspy_tweek.fit.likelihood import TAIL_FROM, cost_of, known_and_plain, weigh
from obspy_tweek.fit.limits import GOOD_MISFIT
from obspy_tweek.night import limits
from obspy_tweek.night.model import Refusal
from obspy_tweek.signal.band import LEAD
from obspy_tweek.signal.limits import NEAR_KM


@lru_cache(maxsize=1)
def gains_of(fit: Fit) -> tuple[float, float]:
    """Return the log odds for a fit against noise and sferics, and what its tail alone adds to them."""
    snippet, share = fit.snippet, fit.snippet.band.share
    known, before = known_and_plain(snippet)
    after = weigh(snippet.samples - fit.modelled, known, snippet.first_loop, share)
    tail_gain = cost_of(before, share, TAIL_FROM) - cost_of(after, share, TAIL_FROM)
    return cost_of(before, share, 0) + fit.evidence, tail_gain


def _evenness(fit: Fit) -> float:
    """Return the record's size over the plain model's, in that third of the tail where it is least."""
    weights, plain = fit.weights[:, TAIL_FROM:], fit.plain[:, TAIL_FROM:]
    powers, matches = (
        np.cumsum(np.sum(weights * plain * rows, axis=0))
        for rows in (plain, fit.snippet.samples[:, TAIL_FROM:])
    )
    ends = np.searchsorted(powers, powers[-1] * np.array([1 / 3, 2 / 3, 0.999]))
    return float(np.min(np.diff(matches[ends], prepend=0) / (np.diff(powers[ends], prepend=0) + 1e-9)))


def refusal_of(fit: Fit | None, is_clear: bool, is_triggered: bool, has_sky: bool) -> str | None:
    """Return why a fit is no tweek's, or None. `is_clear` is what the detector said of the tail.

    If other paths have given the night its sky, the prior's height is theirs.
    """
    if fit is None:
        return "poor_fit"
    height_km, tail_gain = fit.values[at.HEIGHT], gains_of(fit)[1]
    if has_sky:
        tail_gain -= min(
            ((height_km - fit.prior.mean[at.HEIGHT]) / limits.USUAL_SKY_KM) ** 2, limits.OTHER_SKY_GAIN
        )
    if fit.head_misfit < (limits.BROKEN_MISFIT if is_clear else GOOD_MISFIT):
        has_tail = tail_gain > (
            limits.TRIGGERED_FOUNDING_GAIN if is_triggered or is_clear else limits.FOUNDING_GAIN
        )
    else:
        has_tail = (
            is_clear and tail_gain > limits.HEADLESS_FOUNDING_GAIN and height_km > limits.CHORUS_HEIGHT_KM
        )
        # After a head that was not even clipped, a brief or poorly fitted tail may be any burst of noise.
        is_clipped = not np.isfinite(fit.snippet.noise[LEAD:TAIL_FROM]).all()
        has_tail &= is_clipped or (
            fit.values[at.DISTANCE] > limits.BRIEF_TAIL_KM and fit.tail_misfit < limits.FADED_MISFIT
        )
    if not has_tail or (fit.tail_misfit > limits.FADED_MISFIT and _evenness(fit) < limits.LEAST_EVENNESS):
        return "poor_fit"
    is_doubtful = fit.tail_misfit > limits.BORROWED_MISFIT or fit.values[at.DISTANCE] < limits.ALL_HEAD_KM
    if fit.head_misfit > GOOD_MISFIT and is_doubtful:
        return "poor_fit"
    is_on_bound = fit.values[at.DISTANCE] >= at.HIGHEST[at.DISTANCE]
    is_day = height_km < limits.DAY_HEIGHT_KM and fit.values[at.LOG_BETA] < math.log(limits.DAY_BETA_PER_KM)
    return "on_bound" if is_day or is_on_bound else None


def would_fail(tail: Refusal, is_clear: bool, failed: Sequence[Refusal]) -> bool:
    """Return whether enough tails like this one have lately been searched in vain."""

    def is_alike(other: Refusal) -> bool:
        if (
            abs(tail.time_s - other.time_s) > limits.LONGEST_PAUSE_S
            or tail.strength > limits.STRONGER_RATIO * other.strength
        ):
            return False
        if not is_clear:  # Then the detector can only tell a brief tail from a long one.
            return (tail.distance_km < NEAR_KM) == (other.distance_km < NEAR_KM)
        ratio = max(tail.distance_km / other.distance_km, other.distance_km / tail.distance_km)
        return (
            ratio < limits.LIKE_DISTANCE_RATIO
            and abs(tail.height_km - other.height_km) < limits.LIKE_HEIGHT_KM
        )

    return sum(map(is_alike, failed)) >= limits.ENOUGH_REFUSALS
