"""The second stage: learn a night's model from its scans, some minutes at a time.

Each tweek, the strongest first, is tried on the storms that are known. If one explains it, it joins that
storm's stack. If none does, it is fitted alone, and founds a path if that explains it better. Most such
tweeks are only a known storm's under another sferic, and a glance shows that. A tweek whose head does not fit
is put off until the others have had their turn, since one of them may be a better founder of its storm.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from enum import Enum
from typing import NamedTuple

import numpy as np

from obspy_tweek.arrays import Floats
from obspy_tweek.fit import unknowns as at
from obspy_tweek.fit.descent import Fit
from obspy_tweek.fit.limits import GOOD_MISFIT
from obspy_tweek.fit.solving import Search, has_flat_walls, tail_strength
from obspy_tweek.night import limits
from obspy_tweek.night.founding import gains_of, refusal_of, would_fail
from obspy_tweek.night.linking import is_one_place, linked
from obspy_tweek.night.matching import Guess, Match, Matcher, best_match, log_odds, tail_scores
from obspy_tweek.night.model import Night, Path, Receiver, Refusal
from obspy_tweek.night.overload import overload_level
from obspy_tweek.night.paths import founded, joined, searched, weight_of
from obspy_tweek.night.pooling import pooled
from obspy_tweek.night.receivers import followed, receiver_at, without_gain_steps
from obspy_tweek.night.storm import Storm
from obspy_tweek.signal.limits import LEAST_STRENGTH
from obspy_tweek.signal.scan import Remainder, Scan

_SHARPEST_LOG_BETA = at.HIGHEST[at.LOG_BETA] - 0.1  # A fit to flat walls wants the sharpest profile.


def _is_known(match: Match) -> bool:
    return len(match.storm.path.members) >= limits.KNOWN_TWEEKS


def _takes_tail(match: Match) -> bool:
    return match.explains_tail or match.gains_most


def _is_sound(match: Match) -> bool:
    """Return whether a stroke is so like its storm that it may join the stack."""
    has_head = match.has_storms_head or (match.is_plausible and not _may_be_neighbour(match))
    return has_head and match.fit.tail_gain > limits.LEAST_JOINING_GAIN * max(match.background, 1)


def _leaves_no_doubt(match: Match) -> bool:
    """Return whether a tweek is so plainly of a known storm that a search could not put it elsewhere."""
    if not _is_known(match):
        return False
    if match.head_misfit < GOOD_MISFIT and match.is_plausible and match.snippet.has_two_loops:
        return True  # Whatever tail is left is another stroke's.
    return match.explains_tail and not _may_be_neighbour(match)


def _is_no_better(fit: Fit, match: Match) -> bool:
    """Return whether a tweek's own fit says no more than its match to a storm, or puts it in that storm."""
    own = gains_of(fit)[0]
    slack = limits.HEADLESS_GAIN_SHARE * own if fit.head_misfit > limits.BROKEN_MISFIT else 0.0
    if log_odds(match) > own - limits.TEMPERATURE * limits.NEW_PATH_LOG_ODDS - slack:
        return True
    # A wide storm nearby needs several paths. A far one's second path would only risk another valley.
    is_far = _is_far_and_known(match)
    if fit.head_misfit < GOOD_MISFIT and not (match.has_storms_head or is_far):
        return False
    distance_km, angle_rad, height_km = match.storm.place_at(match.time_s)
    turn_rad = math.sin(fit.values[at.ANGLE] - angle_rad) if fit.snippet.has_two_loops else None
    sigma_km, rise_km = match.storm.path.place.distance_sigma_km, fit.values[at.HEIGHT] - height_km
    # A far fit may lie in the next valley, and is then too low by as much as it is too near.
    slides_km = (
        (0.0, float(np.clip(rise_km, -limits.NEXT_VALLEY_KM, limits.NEXT_VALLEY_KM))) if is_far else (0.0,)
    )
    for slide_km in slides_km:
        own_km = fit.values[at.DISTANCE] * (1 - limits.VALLEY_SHARE_PER_KM * slide_km)
        if is_one_place((distance_km, own_km), sigma_km, turn_rad, limits.AXIS_SIGMA_RAD, rise_km - slide_km):
            return True
    return False


def _is_far_and_known(match: Match) -> bool:
    return match.storm.path.place.distance_km > limits.NEAR_STORM_KM and _is_known(match)


def _may_be_neighbour(match: Match) -> bool:
    is_sure = _is_far_and_known(match) and match.head_misfit < limits.BROKEN_MISFIT
    return not (match.has_storms_head or is_sure)


def _worth(fit: Fit) -> float:
    """Return how good a founder a tweek is: its tail's gain, but mostly how well its head fits, if at all."""
    return gains_of(fit)[1] * (1 - min(fit.head_misfit, limits.BROKEN_MISFIT)) ** 2


class _Fate(Enum):
    JOINS, WAITS, FOUNDS = range(3)


class _Tweek(NamedTuple):
    samples: Remainder
    head: int

    @property
    def time_s(self) -> float:
        return self.samples.time_s(self.head)

    @property
    def is_clear(self) -> bool:
        return bool(self.samples.scan.heads.is_clear[self.head])

    @property
    def strength(self) -> float:
        return float(self.samples.scan.heads.strengths[self.head])

    @property
    def is_taken(self) -> bool:
        """Whether its tail has gone with the strokes that were taken out."""
        return tail_strength(self.samples.snippet(self.head, np.inf)) < LEAST_STRENGTH

    def refusal(self, reason: str) -> Refusal:
        strength, distance_km, height_km = self.samples.scan.heads.tails[self.head].tolist()
        return Refusal(self.time_s, strength, distance_km, height_km, reason)


def _best_match(tweek: _Tweek, matchers: Sequence[Matcher], scores: Floats) -> Match | None:
    """Return a tweek's fit to the likeliest storm that is known."""
    match = best_match(matchers, scores, tweek.head, limits.FREE_HEIGHT_KM)
    if not tweek.is_clear or (match and match.explains_tail):
        return match
    jumped = best_match(matchers, scores, tweek.head, limits.FREE_HEIGHT_KM, limits.JUMP_KM)
    if jumped and jumped.explains_tail:
        return jumped
    return max(filter(None, (match, jumped)), key=log_odds, default=None)


class _Learning:
    """A night's model while some scans are added to it."""

    def __init__(self, night: Night, may_be_flat: bool) -> None:
        self.night, self._may_be_flat = night, may_be_flat
        self._storms: dict[int, Storm] = {}
        self._matchers: dict[tuple[int, Remainder], Matcher] = {}
        self._put_off: dict[_Tweek, tuple[Search, float]] = {}
        """Each one's search, and its worth as a founder."""
        self._is_choosy = True

    def take_all(self, tweeks: Sequence[_Tweek]) -> None:
        """Learn from some tweeks, and then from those that were put off, the best fits first."""
        left = [each for each in tweeks if not self.night.is_flat and not self._take(each)]
        if self._put_off or any(path.place.is_tail_only for path in self.night.paths):
            self._is_choosy = False
            worths = {tweek: worth for tweek, (_, worth) in self._put_off.items()}
            for tweek in sorted(left, key=lambda each: -worths.get(each, 0)):
                self._take(tweek)

    def _storm(self, index: int) -> Storm:
        if index not in self._storms:
            path = self.night.paths[index]
            self._storms[index] = Storm(path, self.night.receivers[path.receiver], index)
        return self._storms[index]

    def _matcher(self, index: int, samples: Remainder) -> Matcher:
        key = index, samples
        if key not in self._matchers or self._matchers[key].storm is not self._storm(index):
            self._matchers[key] = Matcher(self._storm(index), samples)
        return self._matchers[key]

    def _put(self, index: int, path: Path) -> None:
        paths = self.night.paths
        self.night = replace(self.night, paths=(*paths[:index], path, *paths[index + 1 :]))

    def _candidates(self, number: int, time_s: float) -> list[int]:
        """Return the paths to try a tweek on. Those with no head wait, if this receiver's heads can fit."""
        own = {index: path for index, path in enumerate(self.night.paths) if path.receiver == number}
        if self._is_choosy and any(path.solutions[0].head_misfit < GOOD_MISFIT for path in own.values()):
            own = {index: path for index, path in own.items() if not path.place.is_tail_only}
        return [index for index, path in own.items() if path.members.apart_s(time_s) < limits.LONGEST_PAUSE_S]

    def _is_needless(self, tweek: _Tweek, matchers: Sequence[Matcher], scores: Floats) -> bool:
        """Return whether a tweek is plainly of a storm that would learn little from it."""
        members = self.night.paths[matchers[int(scores.argmax())].storm.number].members
        if scores.max() < limits.PLAIN_SCORE_SHARE * tweek.strength or len(members) < limits.ENOUGH_TWEEKS:
            return False
        return members.apart_s(tweek.time_s) < (
            limits.CLEAR_PAUSE_S if tweek.is_clear else limits.WEAK_PAUSE_S
        )

    def _join(self, samples: Remainder, match: Match, is_first: bool = False) -> None:
        samples.take_out(match.head, match.shift, match.fit.modelled)
        index = match.storm.number
        path = joined(self.night.paths[index], samples.scan, match, is_first)
        self._put(index, path)
        # What follows from a stack is worth making anew when it has doubled.
        if len(path.members).bit_count() == 1:
            self._storms.pop(index, None)

    def _is_flat(self, fit: Fit) -> bool:
        is_suspect = fit.head_misfit > limits.FLAT_MISFIT or fit.values[at.LOG_BETA] > _SHARPEST_LOG_BETA
        tried = len(self.night.refusals) + len(self._put_off)
        is_first = self._is_choosy and not self.night.paths and tried < limits.ENOUGH_REFUSALS
        return self._may_be_flat and is_first and is_suspect and has_flat_walls(fit)

    def _take(self, tweek: _Tweek) -> bool:
        """Learn from one tweek. Return whether that is the end of it."""
        number = receiver_at(self.night, tweek.samples.scan.antennas, tweek.time_s) or 0
        matchers = [self._matcher(index, tweek.samples) for index in self._candidates(number, tweek.time_s)]
        match = None
        if matchers := [each for each in matchers if each.may_hold[tweek.head]]:
            scores = tail_scores(matchers, np.array([tweek.head]))[:, 0]
            if self._is_needless(tweek, matchers, scores):
                return True
            match = _best_match(tweek, matchers, scores)
        # Triggered records are few and far apart, so one of them is seldom of the last one's storm.
        may_join = match is not None and (_is_known(match) or not tweek.samples.scan.is_triggered)
        if match and may_join and match.explains_tail and _is_sound(match):
            self._join(tweek.samples, match)
            return True
        match = match if match and match.fit.tail_gain > limits.LEAST_JOINING_GAIN else None
        if match and _leaves_no_doubt(match):
            return False  # It is of that storm, but no good example.
        if not tweek.samples.scan.is_triggered:
            failed = [*self.night.refusals, *(each.refusal("") for each in self._put_off if self._is_choosy)]
            if would_fail(tweek.refusal(""), tweek.is_clear, failed) or tweek.is_taken:
                return False
        return self._judge(number, tweek, match)

    def _fate(self, number: int, tweek: _Tweek, match: Match | None, fit: Fit | None) -> _Fate | str:
        """Return what a tweek's own fit makes of it, or the reason to refuse it."""
        is_triggered = tweek.samples.scan.is_triggered
        has_sky = self.night.receivers[number].paths > 1 and not is_triggered
        reason = refusal_of(fit, tweek.is_clear, is_triggered, has_sky)
        if match and ((reason and not _takes_tail(match)) or (is_triggered and not match.has_storms_head)):
            match = None  # It would spoil the stack.
        if fit and match and _is_no_better(fit, match):
            return _Fate.JOINS
        if fit and fit.head_misfit > GOOD_MISFIT and self._is_choosy:
            return _Fate.WAITS
        return reason or _Fate.FOUNDS

    def _may_glance(self, tweek: _Tweek, match: Match | None) -> bool:
        """Return whether a tweek is so unlikely to found a path that a glance may settle it."""
        if tweek.samples.scan.is_triggered:
            return False
        if match and _is_known(match) and (self._is_choosy or _takes_tail(match)):
            return True
        if self.night.paths:
            return not tweek.is_clear
        # No head fits here, so a glance need only rank those that are put off.
        return self._is_choosy and len(self._put_off) >= limits.ENOUGH_REFUSALS

    def _judge(self, number: int, tweek: _Tweek, match: Match | None) -> bool:
        """Fit a tweek alone. It then joins its matched storm, is refused or put off, or founds a path."""
        search = self._put_off[tweek][0] if tweek in self._put_off else searched(self.night, number, *tweek)
        fit = search.glance if self._may_glance(tweek, match) else None
        if fit is None or (fate := self._fate(number, tweek, match, fit)) is _Fate.FOUNDS:
            fit = search.fits[0] if search.fits else None
            fate = self._fate(number, tweek, match, fit)
        if fit and self._is_flat(fit):
            self.night = replace(self.night, is_flat=True)
        elif match and fate is _Fate.JOINS:
            self._join(tweek.samples, match)
        elif fit and fate is _Fate.WAITS:
            self._put_off[tweek] = search, _worth(fit)
            return False
        elif isinstance(fate, str):
            self.night = replace(self.night, refusals=(*self.night.refusals, tweek.refusal(fate)))
        else:
            self._found(number, tweek, search)
        return True

    def _found(self, number: int, tweek: _Tweek, search: Search) -> None:
        index, (samples, head) = len(self.night.paths), tweek
        self._put(index, founded(self.night, number, samples, head, search))
        own = self._matcher(index, samples).fit(head, Guess(0.0, 0, 0.0, 0.0), free_km=limits.FREE_HEIGHT_KM)
        self._join(samples, own, is_first=True)
        if sum(path.receiver == number for path in self.night.paths) <= limits.EARLY_PATHS:
            self.night = pooled(self.night)


def _with_overloads(night: Night) -> tuple[Receiver, ...]:
    """Return a night's receivers, with the overload levels that their paths show for the first time."""
    receivers = list(night.receivers)
    for number, receiver in enumerate(receivers):
        if math.isinf(receiver.overload_level):
            level = overload_level([path for path in night.paths if path.receiver == number])
            if math.isfinite(level):
                receivers[number] = replace(receiver, overload_level=level)
    return tuple(receivers)


def _taken(night: Night, scans: Sequence[Scan], may_be_flat: bool) -> Night:
    learning = _Learning(night, may_be_flat)
    tweeks = [
        _Tweek(samples, head)
        for samples in map(Remainder, scans)
        for head in np.flatnonzero(samples.scan.heads.is_own & (samples.scan.heads.strengths > 0)).tolist()
    ]
    learning.take_all(sorted(tweeks, key=lambda each: (not each.is_clear, -each.strength)))
    return learning.night


def learn(night: Night, scans: Sequence[Scan], may_be_flat: bool = False) -> Night:
    """Return a night's model with its next scans in it. If it `may_be_flat` and is, learning stops."""
    if not scans or night.is_flat:
        return night
    first_s, last_s = min(scan.begins_s for scan in scans), max(scan.time_s(scan.count) for scan in scans)
    night = followed(night, scans)
    scans = [without_gain_steps(night, scan) for scan in scans]
    night = replace(night, first_s=min(night.first_s, first_s), last_s=max(night.last_s, last_s))
    learnt = _taken(night, scans, may_be_flat)
    receivers = _with_overloads(learnt)
    has_good_head = any(each.solutions[0].head_misfit < GOOD_MISFIT for each in learnt.paths)
    if receivers != learnt.receivers and has_good_head:
        # Heads that were taken at their word have spoilt what was learnt from them.
        pairs = zip(night.receivers, receivers, strict=True)
        warned = tuple(replace(each, overload_level=later.overload_level) for each, later in pairs)
        learnt = _taken(replace(night, receivers=warned), scans, may_be_flat)
    else:
        learnt = replace(learnt, receivers=receivers)
    return pooled(learnt) if len(learnt.paths) > len(night.paths) else learnt


def unsettled(night: Night, growth: float = 1.2) -> list[int]:
    """Return the paths whose stacks have grown so much since they were solved."""
    return [index for index, path in enumerate(night.paths) if weight_of(path) > growth * path.solved_weight]


def settled(night: Night, solved: dict[int, Path]) -> Night:
    """Return a night that is ready for placing, given some paths that have been `solved_again`."""
    night = replace(night, paths=tuple(solved.get(index, path) for index, path in enumerate(night.paths)))
    return linked(pooled(pooled(night)))
