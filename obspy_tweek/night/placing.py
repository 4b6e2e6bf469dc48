"""The third stage: place a block's strokes with the night's model. Nothing is learnt or searched.

The head whose tail is most like a storm's goes first. Its fit is taken out of the samples, so that its tail
is no evidence for the sferics around it, and no noise for the strokes that it overlaps.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from obspy_tweek.fit.limits import GOOD_MISFIT
from obspy_tweek.night import limits
from obspy_tweek.night.matching import Match, Matcher, best_match, tail_scores
from obspy_tweek.night.model import SAME_STROKE_S, Night, Path
from obspy_tweek.night.receivers import receiver_at
from obspy_tweek.night.storm import Storm
from obspy_tweek.night.template import PULSE_TAPS
from obspy_tweek.signal.band import LENGTH
from obspy_tweek.signal.scan import SHORT_LENGTH, Remainder


def _is_stroke(match: Match) -> bool:
    gain = match.fit.tail_gain - match.fit.strain
    if match.is_founder:
        return match.fit.tail_gain > limits.PLACING_GAIN
    if limits.PLACING_GAIN < gain < limits.NO_CHORUS_GAIN:
        gain /= max(match.background, 1)
    least_db = limits.LEAST_SNR_WITH_BEARING_DB if match.snippet.has_two_loops else limits.LEAST_SNR_DB
    if (match.snr_db or 0) < least_db:
        return False
    if match.is_member:
        return gain > limits.PLACING_GAIN
    return (
        gain > (limits.PLACING_GAIN if match.has_storms_head else limits.HEADLESS_PLACING_GAIN)
        and match.explains_tail
    )


def _is_later_pulse(match: Match, before: Match) -> bool:
    """Return whether a stroke is only one more pulse of the discharge before it."""
    apart = (match.time_s - before.time_s) * match.snippet.band.rate_hz
    return match.storm.path.storm == before.storm.path.storm and apart < PULSE_TAPS


def is_heard(path: Path, first_s: float, last_s: float) -> bool:
    """Return whether a path's storm may give strokes between two times."""
    reach_s = min(limits.REACH_A_TWEEK_S * len(path.members), limits.LONGEST_PAUSE_S)
    return path.members.apart_s((first_s + last_s) / 2) < reach_s + (last_s - first_s) / 2


def _without_doubtful(storms: list[Storm]) -> list[Storm]:
    """Leave out the paths that rest on one or two poor heads, if other paths show that heads can fit.

    Such a head is nearly always a known storm's, under another sferic.
    """

    def is_proven(path: Path) -> bool:
        return len(path.members) > limits.FEW_TWEEKS and path.solutions[0].head_misfit < GOOD_MISFIT

    def is_doubtful(path: Path) -> bool:
        return len(path.members) <= limits.FEW_TWEEKS and path.solutions[0].head_misfit > limits.POOR_MISFIT

    if not any(is_proven(each.path) for each in storms):
        return storms
    return [each for each in storms if not is_doubtful(each.path)]


def place(night: Night, storms: Sequence[Storm], samples: Remainder) -> list[Match]:
    """Take a block's strokes out of its samples, and return their fits in order of time.

    Of the night, only the receivers are used.
    """
    scan = samples.scan
    numbers = np.array([receiver_at(night, scan.antennas, time_s) for time_s in scan.head_times_s.tolist()])
    heard = [
        each
        for each in storms
        if each.path.receiver in numbers and is_heard(each.path, scan.begins_s, scan.time_s(scan.count))
    ]
    if not heard:
        return []
    if not scan.is_triggered:
        heard = _without_doubtful(heard)
    onsets, placed = scan.heads.onsets, []
    matchers = [Matcher(storm, samples) for storm in heard]
    for matcher in matchers:
        matcher.may_hold &= numbers == matcher.storm.path.receiver
    scores = tail_scores(matchers, np.arange(len(onsets)))
    best, is_stale = scores.max(axis=0), np.zeros(len(onsets), bool)
    # A lone tweek fits its own path even if its tail is a neighbour's, so the neighbours go first.
    lone_s = [each.path.members.times_s[0] for each in heard if len(each.path.members) == 1]
    is_lone = np.any(np.abs(scan.head_times_s[:, None] - lone_s) < SAME_STROKE_S, axis=1)
    highest = np.where(is_lone, limits.LEAST_TAIL_SCORE + 1, np.inf)
    while best[head := int(np.minimum(best, highest).argmax())] > limits.LEAST_TAIL_SCORE:
        if is_stale[head]:
            stale = np.flatnonzero(is_stale & (best > 0) & (np.abs(onsets - onsets[head]) < LENGTH))
            scores[:, stale], is_stale[stale] = tail_scores(matchers, stale), False
            best[stale] = scores[:, stale].max(axis=0)
            continue
        best[head] = 0
        match = best_match(matchers, scores[:, head], head)
        if match and _is_stroke(match):
            placed.append(match)
            length = match.snippet.samples.shape[1]
            samples.take_out(head, match.shift, match.fit.modelled)
            is_stale |= (onsets > onsets[head] - SHORT_LENGTH) & (onsets < onsets[head] + length)
    placed.sort(key=lambda match: match.head)
    later = {match for before, match in pairwise(placed) if _is_later_pulse(match, before)}
    return [match for match in placed if scan.heads.is_own[match.head] and match not in later]
