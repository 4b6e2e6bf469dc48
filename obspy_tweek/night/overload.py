"""Find the level at which an amplifier overloads, ahead of the sound card's filter.

That filter rounds the flat tops off, so no sample sits on a rail. But a storm's louder heads are too small
for their tails. With a ceiling A, a stroke of storm s whose tail has the size x peaks at  A·tanh(cₛ·x / A).
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from obspy_tweek.arrays import Floats
from obspy_tweek.fit.likelihood import student_cost
from obspy_tweek.night import limits
from obspy_tweek.night.model import PEAK, TAIL_SIZE, Path
from obspy_tweek.signal.band import FRAME, LEAD, Snippet

_TAIL, _TAIL_HZ = slice(LEAD + 80, LEAD + 400), 2000.0  # From 5 to 25 ms, which are too soft to overload.
_FACTORS = np.arange(-1, 3, 0.03)  # The logs of the cₛ that are tried, less the storm's usual one.


def tail_size(snippet: Snippet, modelled: Floats) -> float:
    """Return the amplitude of a model's tail, in the recording's unit."""
    gain = snippet.gains[-1, round(_TAIL_HZ * FRAME / snippet.band.rate_hz) :][:64].max()
    return float(np.linalg.norm(modelled[snippet.groups[-1], _TAIL]) / gain)


def _cost(storms: Sequence[Floats], log_peak_of: Callable[[Floats], Floats]) -> float:
    """Return Student's cost of the logs of some storms' peaks and tails, each at its best factor."""
    total = 0.0
    for peaks, tails in storms:
        unspoilt = tails - np.median(tails) + np.median(peaks) + _FACTORS[:, None]
        total += student_cost((peaks - log_peak_of(unspoilt)) / limits.PEAK_SCATTER).sum(axis=1).min()
    return total


def overload_level(paths: Sequence[Path]) -> float:
    """Return the level that some paths' tweeks show, which is infinite if they show none."""
    logs = [np.log(path.members.figures[:, [PEAK, TAIL_SIZE]]) for path in paths]
    storms = [own[np.isfinite(own).all(axis=1)].T for own in logs]
    if not (storms := [own for own in storms if own.shape[1] > 1]):
        return math.inf
    top = max(peaks.max() for peaks, _ in storms)
    if sum(np.sum(peaks > top - 2 * limits.PEAK_SCATTER) for peaks, _ in storms) < limits.LEAST_AT_TOP:
        return math.inf

    def linear_cost(slope: float) -> float:
        return _cost(storms, lambda logs: slope * logs + (1 - slope) * top)

    def cost_under(ceiling: float) -> float:
        return _cost(storms, lambda logs: np.log(ceiling * np.tanh(np.exp(logs) / ceiling)))

    ceiling = min((share * math.exp(top) for share in limits.CEILINGS), key=cost_under)
    log_odds = min(map(linear_cost, limits.LINEAR_SLOPES)) - cost_under(ceiling)
    least = limits.OVERLOAD_LOG_ODDS + limits.OVERLOAD_LOG_ODDS_A_TWEEK * sum(
        len(peaks) for peaks, _ in storms
    )
    return limits.OVERLOAD_SHARE * ceiling if log_odds > least else math.inf
