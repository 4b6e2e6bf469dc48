"""Tell tweeks from sferics, hum, chorus and whistlers: ask for a head, and a tail that belongs to it."""

import math
from bisect import bisect, bisect_left
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from obspy_tweek.arrays import Floats, Integers
from obspy_tweek.signal import limits
from obspy_tweek.signal.bands import noise_density
from obspy_tweek.signal.chirp import BAND_HZ, TAIL_S, Chirp, TailMatch, runs_through, subtract_tail
from obspy_tweek.signal.heads import find_heads, pulses_of
from obspy_tweek.signal.repeats import echo_samples, rhythms, without_ringing


@dataclass(frozen=True)
class Findings:
    """What a stretch of samples holds."""

    tweeks: list[tuple[int, Chirp]]
    """The onset sample and the matched tail of each tweek, in order of time."""
    sferics: dict[int, float]
    """The level of each other head, by its onset sample."""
    leading: list[int]
    """The onsets of the sferics that no far stronger head drowns, loudest first."""
    rhythms: list[Integers]
    """The onsets of each train of clicks."""
    clicks: list[int]
    """The onsets of those, and of the clicks that ring."""
    echo: int
    """After how many samples everything comes again, or 0."""


def _is_tail(chirp: TailMatch) -> bool:
    brief = chirp.distance_km < limits.NEAR_KM and chirp.strength > 2 * limits.LEAST_STRENGTH
    return chirp.contrast > limits.LEAST_CONTRAST * (limits.BRIEF_CONTRAST_SHARE if brief else 1.0)


def _is_strong(match: TailMatch) -> bool:
    return (
        match.strength > limits.CLEAR_STRENGTH and match.contrast > limits.CLEAR_CONTRAST and _is_tail(match)
    )


def _leading(heads: dict[int, float], rate_hz: float) -> list[int]:
    """Leave out the pulses beside a far stronger one: its later hops, or a sferic that it drowns."""
    onsets, levels = np.array(list(heads)), np.array(list(heads.values()))
    lows = np.searchsorted(onsets, onsets - limits.CROWDED_S * rate_hz)
    highs = np.searchsorted(onsets, onsets + limits.CROWDED_S / 4 * rate_hz)
    # Every other one of these maxima is over a head's own span.
    loudest = np.maximum.reduceat(np.append(levels, 0), np.column_stack([lows, highs]).ravel())[::2]
    return onsets[limits.OVERSHADOWED_RATIO * levels > loudest].tolist()


def _trains(data: Floats, rate_hz: float, onsets: Integers) -> list[Integers]:
    """Return the onsets of each run of alike heads that keep a rhythm."""
    heads = data.take(onsets[:, None] + np.arange(-2, 14), axis=1, mode="clip")
    numbers = rhythms(onsets / rate_hz, np.ascontiguousarray(np.linalg.norm(heads, axis=2).T))
    return [onsets[numbers == number] for number in range(1, numbers.max(initial=0) + 1)]


def _claimed_tails(
    data: Floats, rate_hz: float, heads: dict[int, float], onsets: list[int]
) -> dict[int, Chirp]:
    """Return the tail of each of some heads that has one.

    A tail also half fits the sferics around its own head. So the best claim goes first and takes the tail
    away, and its neighbours are judged again on what is left.
    """
    rest, noise = data.copy(), noise_density(data, rate_hz, *BAND_HZ)

    def match(onset: int) -> TailMatch | None:
        if len(rest[0]) - onset < limits.SHORTEST_TAIL_S * rate_hz:
            return None
        found = TailMatch(rest, rate_hz, onset, noise, limits.LEAST_EXCESS)
        return found if found.strength > limits.LEAST_STRENGTH else None

    claims: dict[int, TailMatch] = {}
    undecided, tails = list[int](), dict[int, Chirp]()
    for onset in onsets:
        # A much weaker head in a clear tail would be judged again anyway, once that tail is taken away.
        owners = [other for other in islice(reversed(claims), 4) if onset - other < TAIL_S * rate_hz]
        if any(
            heads[other] > limits.OVERSHADOWED_RATIO * heads[onset] and _is_strong(claims[other])
            for other in owners
        ):
            undecided.append(onset)
        elif claim := match(onset):
            claims[onset] = claim
            undecided.append(onset)
    claims = {onset: claim for onset, claim in claims.items() if _is_tail(claim)}
    while claims:
        best = max(claims, key=lambda onset: claims[onset].strength * heads[onset] ** 0.1)
        tails[best] = claims.pop(best).chirp()
        if runs_through(data, rate_hz, best, tails[best], noise):
            tails[best] = replace(tails[best], is_doubtful=True)
        undecided.remove(best)
        near = slice(
            bisect(undecided, best - TAIL_S * rate_hz), bisect_left(undecided, best + TAIL_S * rate_hz)
        )
        if neighbours := undecided[near]:
            subtract_tail(rest, rate_hz, best, tails[best])
        for onset in neighbours:
            claims.pop(onset, None)
            if abs(onset - best) <= limits.CROWDED_S * rate_hz or not (claim := match(onset)):
                undecided.remove(onset)
            elif _is_tail(claim):
                claims[onset] = claim
    return tails


def find_tweeks(data: Floats, rate_hz: float) -> Findings:
    """Find the tweeks, the plain sferics and the clicks in rows whose noise is white."""
    heads = dict(find_heads(data, pulses_of(data, rate_hz)))
    trains, echo = _trains(data, rate_hz, np.array(list(heads), int)), echo_samples(data[-1], rate_hz)
    echoes = {onset + echo + error for onset in heads for error in range(-16, 17)} if echo else set()
    # A buzz's clicks come too quickly to have tails, and are too many to try.
    buzzes = [train for train in trains if np.ptp(train) < TAIL_S * rate_hz * (len(train) - 1)]
    passed_over = echoes.union(*(train.tolist() for train in buzzes))
    leading = [onset for onset in _leading(heads, rate_hz) if onset not in passed_over]
    ringing, data = without_ringing(data, np.array(leading, int))
    tails = _claimed_tails(data, rate_hz, heads, sorted(set(leading) - ringing))

    # Simulated tweeks may keep a rhythm too.
    clear = [onset for onset, chirp in tails.items() if chirp.is_clear]
    trains = [train for train in trains if 2 * np.isin(train, clear).sum() < len(train)]
    beats = {onset for train in trains for onset in train.tolist()}
    clicks = ringing | beats
    if len(ringing - beats) > max(len(tails), limits.FEW_CLICKS):
        # Among so many, two that overlap pass for one tweek. Only a known storm may claim a tail here.
        tails = {onset: replace(chirp, is_doubtful=True) for onset, chirp in tails.items()}
    tweeks = sorted((onset, chirp) for onset, chirp in tails.items() if onset not in clicks)
    taken = {*tails, *clicks, *echoes}
    sferics = {onset: level for onset, level in heads.items() if onset not in taken}
    most = math.ceil(limits.FAINT_A_SECOND * data.shape[1] / rate_hz)
    leading = sorted((onset for onset in leading if onset in sferics), key=lambda onset: -heads[onset])[:most]
    return Findings(tweeks, sferics, leading, trains, sorted(clicks), echo)
