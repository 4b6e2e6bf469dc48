"""Take a station's strokes a batch at a time, and remember its receiver and its storms between batches."""

from bisect import bisect, insort
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import compress, count, islice

from obspy_tweek.arrays import Floats
from obspy_tweek.estimators import auto
from obspy_tweek.estimators.result import Estimate, Fitted
from obspy_tweek.estimators.waveform import limits
from obspy_tweek.estimators.waveform.conditions import Conditions
from obspy_tweek.estimators.waveform.descent import Descent
from obspy_tweek.estimators.waveform.learning import learn, teachers_among
from obspy_tweek.estimators.waveform.storm import Storm, Stroke, storm_of_one
from obspy_tweek.estimators.waveform.uncertainty import StormEstimator
from obspy_tweek.estimators.waveform.verdict import POOR_FIT
from obspy_tweek.grouping.members import (
    SMALL_STORM,
    beats,
    is_faint_member,
    is_member,
    is_out_of_step,
    likely_fits,
    may_move,
    shares_a_bearing,
)
from obspy_tweek.grouping.screen import Screen
from obspy_tweek.signal.bearing import Azimuth
from obspy_tweek.signal.record import Record

_FORGOTTEN_AFTER_S = 600.0  # In ten minutes the ionosphere can move by more than a storm's paths differ.
_MOST_STORMS = 80
_ENOUGH_TEACHERS, _MOST_HEADS = 6, 120
_MORE_TEACHERS = 1.4  # Learning again is worth its cost with so many times as many.
# A search costs as much as twenty matches, so these bound what any input can cost. One that founds a storm is
# repaid by the matches that follow, so one that finds no tweek counts for more.
_SEARCHES_A_SECOND, _FREE_SEARCHES, _FAILED_SEARCH = 4.0, 48, 16
_MOST_FAILURES = 4  # After so many unclear tails in a row have held no tweek, weaker ones will not either.
_HARMLESS_LOSS = 0.1
_MOST_CHECKS, _SOFTER_SHARE = 2, 0.6

CROWDED: Storm | Estimate = Estimate("waveform", "crowded")
# A leader's pulse, or any sferic, this near a stroke on its bearing would borrow that stroke's tail.
_SHADOW_S = (-0.018, 0.025)


@dataclass(frozen=True)
class Candidate:
    """A record, and when it came: in seconds on any clock that all of a tracker's candidates share."""

    record: Record
    time_s: float


@dataclass(frozen=True)
class Answer:
    """What became of a candidate."""

    estimate: Estimate
    storm: int | None = None
    """The same for the strokes that share a path."""
    fitted: Fitted | None = None


@dataclass
class _Known:
    number: int
    last_s: float
    checks: int = 0


@dataclass
class _Budget:
    """The searches that a batch may still have."""

    searches: float
    failures: int = 0

    @property
    def is_left(self) -> bool:
        return self.searches >= 1 and self.failures < _MOST_FAILURES

    def spend(self, failed: bool, is_clear: bool) -> None:
        self.searches -= _FAILED_SEARCH if failed else 1
        self.failures = (self.failures + 1) * (failed and not is_clear)


def _seeding_order(stroke: Stroke) -> tuple[bool, float]:
    """Put first the tweeks that can best found a storm: strong ones, whose heads lose little to overload."""
    chirp, loss = stroke.record.chirp, stroke.conditions.receiver.loss(stroke.record.peak)
    return not chirp.is_clear, -chirp.strength / (1 + (loss / _HARMLESS_LOSS) ** 2)


@dataclass
class Tracker:
    """The waveform method for a whole recording. With `tries_flat`, flat walls get the paper's methods."""

    tries_flat: bool = True
    conditions: Conditions = field(default_factory=Conditions)

    def __post_init__(self) -> None:
        self._storms: dict[Storm, _Known] = {}
        self._teachers: list[Record] = []
        self._screen: Screen | None = None
        self._estimators: dict[Storm, StormEstimator] = {}
        self._placed: list[tuple[float, Azimuth | None]] = []
        self._numbers, self._is_flat = count(1), False

    def _learn(self, records: list[Record], sferics: Iterable[Record]) -> None:
        """Learn the conditions, again and again until enough tweeks have taught them."""
        if len(self._teachers) == limits.MOST_TEACHERS or self.conditions.tweeks >= _ENOUGH_TEACHERS:
            return
        teachers = teachers_among(self._teachers + records)
        if len(teachers) > min(_MORE_TEACHERS * len(self._teachers), limits.MOST_TEACHERS - 1):
            # A flat guide's tweeks would teach the receiver nonsense.
            self._is_flat = self.tries_flat and auto.is_flat(teachers[0])
            heads = [*records[:_MOST_HEADS], *islice(sferics, _MOST_HEADS)]
            self._teachers, self.conditions = (
                teachers,
                Conditions() if self._is_flat else learn(teachers, heads),
            )
            self._storms.clear()

    def _near(self, time_s: float) -> list[Storm]:
        return [
            storm for storm, known in self._storms.items() if abs(time_s - known.last_s) < _FORGOTTEN_AFTER_S
        ]

    def _join(self, stroke: Stroke, storm: Storm, fit: Descent, time_s: float) -> Storm:
        storm.add(stroke, fit)
        self._storms[storm].last_s = max(self._storms[storm].last_s, time_s)
        return storm

    def _matched(self, stroke: Stroke, time_s: float) -> tuple[Storm, Descent] | None:
        """Return the storm that a tweek fits, if any. One whose heads fit goes before one with only tails."""
        fits = likely_fits(stroke, self._near(time_s))
        members = [(storm, fit) for storm, fit in fits if is_member(stroke, fit, storm)]
        return min(members, key=lambda pair: pair[0].misfit > limits.BROKEN_MISFIT, default=None)

    def _searched(self, stroke: Stroke, time_s: float) -> Storm | Estimate:
        storm, whole = storm_of_one(stroke)
        if self._is_flat and whole and (answer := auto.flat_estimate(whole)):
            return answer
        return POOR_FIT if storm is None or is_out_of_step(storm, self._near(time_s)) else storm

    def _wants_a_check(self, storm: Storm, stroke: Stroke) -> bool:
        """Return whether a tweek that fits a storm should be searched alone as well.

        One tweek is no proof of a storm. And a storm whose heads fit poorly may have been founded by an
        overloaded one, so a few softer tweeks get a try.
        """
        known, lead = self._storms[storm], storm.best.path.lead.target.record
        softer = stroke.record.peak < _SOFTER_SHARE * lead.peak and storm.misfit > limits.GOOD_MISFIT
        wanted = stroke.record.chirp.is_clear and softer and known.checks < _MOST_CHECKS
        known.checks += wanted
        return wanted or storm.count == 1

    def _home_of(self, stroke: Stroke, time_s: float, budget: _Budget) -> Storm | Estimate:
        """Put a tweek in the storm that it fits, or found a new one with it."""
        match, own = None if self._is_flat else self._matched(stroke, time_s), CROWDED
        if budget.is_left and (match is None or self._wants_a_check(match[0], stroke)):
            own = self._searched(stroke, time_s)
            budget.spend(own is POOR_FIT and match is None, stroke.record.chirp.is_clear)
        if match and not (isinstance(own, Storm) and beats(own.fit_of(stroke), match[1])):
            return self._join(stroke, *match, time_s)
        if isinstance(own, Storm):
            self._storms[own] = _Known(next(self._numbers), time_s)
        return own

    def _regroup(self, homes: dict[Stroke, Storm | Estimate], times_s: dict[Stroke, float]) -> None:
        """Move the tweeks of a small or a poorly fitted storm to a better one that fits them about as well.

        A tweek that is overloaded, or lies on another, fits every path poorly, and so at first joins none.
        """
        for stroke, own in homes.items():
            if not isinstance(own, Storm) or (own.count > SMALL_STORM and own.misfit < limits.GOOD_MISFIT):
                continue
            better = [
                each
                for each in self._near(times_s[stroke])
                if each.count > SMALL_STORM and (own.count <= SMALL_STORM or each.misfit < own.misfit / 2)
            ]
            for storm, fit in likely_fits(stroke, better):
                if may_move(fit, storm, own.fit_of(stroke)):
                    homes[stroke] = self._join(stroke, storm, fit, times_s[stroke])
                    break
        for storm in [each for each in self._storms if each.best.fits]:
            if all(homes.get(stroke) is not storm for stroke in storm.best.fits) and storm.count <= len(
                storm.best.fits
            ):
                del self._storms[storm]

    def locate(
        self, tweeks: Sequence[Candidate], duration_s: float, sferics: Iterable[Record] = ()
    ) -> list[Answer]:
        """Return an answer for each of the tweeks in some seconds of recording. Sferics help to learn."""
        self._learn([each.record for each in tweeks], sferics)
        times_s = {Stroke(each.record, self.conditions): each.time_s for each in tweeks}
        budget = _Budget(_FREE_SEARCHES + _SEARCHES_A_SECOND * duration_s)
        homes = {
            stroke: self._home_of(stroke, times_s[stroke], budget)
            for stroke in sorted(times_s, key=_seeding_order)
        }
        self._regroup(homes, times_s)

        self._estimators = {}
        placed = [(times_s[stroke], stroke.head) for stroke, home in homes.items() if isinstance(home, Storm)]
        self._placed = sorted(self._placed[-1:] + placed, key=lambda pair: pair[0])
        answers = []
        for stroke in times_s:
            home = homes[stroke]
            answers.append(
                self._answer(stroke, home, home.fit_of(stroke)) if isinstance(home, Storm) else Answer(home)
            )
        for storm in self._storms:
            storm.forget_fits()
        latest = sorted(
            self._near(max(times_s.values())) if tweeks else self._storms,
            key=lambda each: -self._storms[each].last_s,
        )
        self._storms = {storm: self._storms[storm] for storm in latest[:_MOST_STORMS]}
        return answers

    def _answer(self, stroke: Stroke, storm: Storm, fit: Descent) -> Answer:
        if storm not in self._estimators:
            self._estimators[storm] = StormEstimator(storm)
        estimate = self._estimators[storm].estimate(stroke, fit)
        return Answer(estimate, self._storms[storm].number, fit.misfit.fitted)

    @property
    def storms(self) -> list[Storm]:
        return list(self._storms)

    def _templates(self, time_s: float) -> list[Storm]:
        """Return the storms whose waveforms are known well enough to find faint strokes by."""
        return [
            each
            for each in self._near(time_s)
            if each.misfit < (limits.BROKEN_MISFIT if each.count > 1 else limits.GOOD_MISFIT)
        ]

    def screen(self, like: Record, snippets: Floats | None, count: int, time_s: float) -> list[list[Storm]]:
        """Return the storms that each of some heads may belong to. Without snippets, those are all."""
        storms = self._templates(time_s)
        if snippets is None or not storms:
            return [storms] * count
        self._screen = self._screen or Screen(like)
        return [list(compress(storms, row)) for row in self._screen.passes(snippets, storms).tolist()]

    def place_faint(self, sferic: Candidate, storms: list[Storm] | None = None) -> Answer | None:
        """Return the answer for a sferic that has a known storm's waveform, or else None."""
        stroke = Stroke(sferic.record, self.conditions, faint=True)
        first, last = (
            bisect(self._placed, sferic.time_s + shift_s, key=lambda pair: pair[0]) for shift_s in _SHADOW_S
        )
        if any(shares_a_bearing(stroke.head, head) for _, head in self._placed[first:last]):
            return None
        # Whatever its bearing, another stroke's tail is no evidence for this one.
        gaps_s = [time_s - sferic.time_s for time_s, _ in self._placed[first:last]]
        until_s = min((gap_s - 1e-3 if gap_s > 0 else limits.HEAD_S[1] for gap_s in gaps_s), default=1.0)
        # If its likeliest storm does not prove it, a less likely one must not take it.
        for storm, fit in likely_fits(stroke, storms or self._templates(sferic.time_s))[:1]:
            if (
                is_faint_member(stroke, fit, storm, until_s)
                and (answer := self._answer(stroke, storm, fit)).estimate.ok
            ):
                insort(self._placed, (sferic.time_s, stroke.head), key=lambda pair: pair[0])
                return answer
        return None
