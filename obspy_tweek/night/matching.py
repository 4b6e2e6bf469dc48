"""Compare a block's heads with the storms' waveforms: first all their tails at once, then the likely ones."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from obspy_tweek.arrays import Floats, Integers, Mask
from obspy_tweek.fit.likelihood import (
    KNOTS,
    KNOTS_MS,
    TAIL_FROM,
    unexplained_share,
)
from obspy_tweek.fit.limits import FADING_PER_KM, GOOD_MISFIT
from obspy_tweek.fit.solving import tail_left
from obspy_tweek.night import limits, model, stroke
from obspy_tweek.night.scores import Bank, best_cell, likely_shifts, raise_to_best, scores_of, windows_of
from obspy_tweek.night.stack import template_of
from obspy_tweek.night.storm import HEIGHT_STEP_KM, Storm
from obspy_tweek.night.stroke import Fading, StrokeFit
from obspy_tweek.night.template import COUNT, FARTHER, TURNED, Template
from obspy_tweek.signal.band import LEAD, LENGTH, Snippet
from obspy_tweek.signal.limits import LEAST_STRENGTH, NEAR_KM
from obspy_tweek.signal.scan import SHORT_LENGTH, STRENGTH, Remainder

_TAIL_LENGTH = SHORT_LENGTH - TAIL_FROM


@lru_cache(maxsize=32)
def _fading(spread: float, length: int) -> Fading:
    knots = KNOTS[KNOTS_MS >= 2]
    knots = knots[: np.searchsorted(knots, length) + 1]
    return Fading(
        knots, math.hypot(spread, limits.LEAST_FADING) * np.interp(knots, [knots[0], LEAD + 160], [0.01, 1])
    )


@dataclass(frozen=True, eq=False)
class Guess:
    """Where in a storm a head fits best, by a score that leaves the pulse one gain and one phase."""

    score: float
    shift: int
    farther_km: float
    higher_km: float


@dataclass(frozen=True, eq=False)
class Match:
    """One head, fitted to one storm."""

    storm: Storm
    template: Template
    head: int
    shift: int
    time_s: float
    snippet: Snippet
    fit: StrokeFit
    turned_rad: float
    """The stroke's azimuth less the waveform's."""
    peak: float
    """The head's largest sample, in the recording's unit, or infinity if it is clipped."""
    detected: Floats
    """The head's row of `Heads.tails`."""
    begins_along: bool
    """Whether the head's first moment points the storm's way, as far as that can be told."""

    @property
    def is_member(self) -> bool:
        """Whether it is one of the tweeks that the storm was learnt from."""
        return self.storm.path.members.has(self.time_s)

    @property
    def is_founder(self) -> bool:
        return self.storm.path.members.is_only(self.time_s)

    @property
    def is_overloaded(self) -> bool:
        return self.peak >= self.storm.receiver.overload_level

    @property
    def is_plausible(self) -> bool:
        """Whether the storm's waveform needed no more bending than its own strokes do."""
        strain = self.fit.strain + limits.ECHO_STRAIN * self.fit.echoes
        if self.storm.path.place.is_tail_only:
            strain -= limits.HEADLESS_STRAIN_SHARE * self.fit.tail_gain
        return strain < limits.MOST_STRAIN + limits.STRAIN_A_DOUBLING * math.log2(
            len(self.storm.path.members)
        )

    @cached_property
    def head_misfit(self) -> float:
        return unexplained_share(self.snippet, self.fit.modelled, slice(0, TAIL_FROM))

    @cached_property
    def snr_db(self) -> float | None:
        return self.snippet.tail_snr_db(self.fit.modelled)

    @property
    def has_storms_head(self) -> bool:
        """Whether its head is about as like the waveform's as the storm's others are."""
        storm = self.storm
        if storm.path.place.is_tail_only or self.is_overloaded:
            return True
        return self._has_usual_misfit

    @property
    def _has_usual_misfit(self) -> bool:
        return self.head_misfit < limits.ODD_HEAD_MISFIT + 2 * self.storm.head_misfit

    @property
    def gains_most(self) -> bool:
        """Whether it gains most of what the detector found in the tail."""
        strength = float(self.detected[STRENGTH])
        return strength > 0 and self.fit.tail_gain > min(
            limits.WHOLE_TAIL_SHARE * strength, limits.WHOLE_TAIL_GAIN
        )

    @cached_property
    def explains_tail(self) -> bool:
        """Whether it leaves nothing of the detector's tail that a search could find."""
        strength, distance_km, _ = self.detected.tolist()
        fits_head = self.head_misfit < GOOD_MISFIT
        if not (self.begins_along or self._has_usual_misfit or self.storm.path.place.is_tail_only):
            return False
        if fits_head and self.gains_most:
            return True
        # The detector takes a near stroke's hops for its tail, so its strength says little.
        is_near = max(distance_km, self.storm.path.place.distance_km) < NEAR_KM
        if not strength or (fits_head and is_near) or not self.is_plausible:
            return self.is_plausible
        return tail_left(self.snippet, self.fit.modelled) <= max(
            LEAST_STRENGTH, limits.LEFT_TAIL_SHARE * strength
        )

    @cached_property
    def background(self) -> float:
        """Return what tails of other heights score on the residual: under 1 in white noise.

        A whistler, chorus or another tweek's tail raises it, and the fit's own gain by as much.
        """
        left, first = self.snippet.samples - self.fit.modelled, np.array([TAIL_FROM])
        tail = windows_of(left, self.snippet.noise, first, _TAIL_LENGTH, limits.TAIL_FLATTENING)
        return float(scores_of(*tail, np.zeros(1, int), *self.storm.decoys.arrays).mean())


class Matcher:
    """A storm, as one block hears it."""

    def __init__(self, storm: Storm, samples: Remainder) -> None:
        self.storm, self.samples = storm, samples
        scan = samples.scan
        self._farther_km, self._turned_rad = storm.middle(scan.middle_s)
        # By how much the loops have turned since the path's first stroke.
        sign = -1 if storm.receiver.wiring == model.MIRRORED else 1
        self._headings_rad = np.zeros(len(scan.heads))
        if scan.antennas.has_two_loops:
            loops_rad = scan.turns_rad + scan.antennas.axes_rad[-1]
            self._headings_rad += sign * loops_rad - storm.path.axes_rad[-1]
        self._is_spoilt = scan.heads.loudness.max(axis=1, initial=0) >= storm.receiver.overload_level
        self._is_spoilt |= storm.path.place.is_tail_only

        def is_along(axes_rad: Floats, axis_rad: float, slack_rad: float) -> Mask:
            away_rad = sign * (axes_rad + scan.turns_rad) - axis_rad - self._turned_rad
            widest_rad = slack_rad + 2 * limits.STORM_SPREAD_KM / storm.path.place.distance_km
            return ~(np.abs(np.sin(away_rad)) > math.sin(min(widest_rad, np.pi / 2)))

        azimuth_rad = math.radians(storm.path.place.azimuth_deg)
        self.may_hold = is_along(scan.heads.axes_rad, storm.axis_rad, limits.LIKE_AXIS_RAD)
        self._begins_along = is_along(scan.heads.first_axes_rad, azimuth_rad, limits.BEGINS_RAD)
        is_loud = self._is_spoilt | (scan.heads.strengths > 0)
        self.may_hold |= is_loud & is_along(
            scan.heads.first_axes_rad, azimuth_rad, limits.LIKE_FIRST_AXIS_RAD
        )
        """Which heads point about the storm's way."""

    @cached_property
    def template(self) -> Template:
        return template_of(self.storm.path, self.storm.spectra, self.samples.scan.gains, self.storm.turning)

    @cached_property
    def tails(self) -> Bank:
        """Return its tails as they are in the block's middle."""
        turned_rad = self._turned_rad - self._headings_rad[len(self._headings_rad) // 2]
        higher_km = self.storm.heights.at(self.samples.scan.middle_s)[0]
        return self.storm.bank(self._farther_km, higher_km, turned_rad).tail

    def guess(self, head: int, jump_km: float = 0.0) -> Guess:
        """Return the best of a grid of onsets, distances and heights. The height may have jumped so far."""
        samples, storm, first = self.samples, self.storm, self.samples.window(head).start
        higher_km, sigma_km = storm.heights.at(samples.time_s(head))
        turned_rad = self._turned_rad - float(self._headings_rad[head])
        heads = storm.bank(self._farther_km, higher_km, turned_rad).head
        is_spoilt = bool(self._is_spoilt[head])
        shifts = likely_shifts(samples.rows, samples.noise, first, *heads.arrays, is_spoilt)
        whole = windows_of(samples.rows, samples.noise, first + shifts, SHORT_LENGTH, limits.HEAD_FLATTENING)
        best = Guess(-np.inf, 0, self._farther_km, higher_km)
        reach = int(math.hypot(sigma_km, jump_km) / HEIGHT_STEP_KM)
        for own_km in (higher_km + 2 * HEIGHT_STEP_KM * step for step in range(-reach, reach + 1)):
            bank = storm.bank(self._farther_km, own_km, turned_rad)
            cell = best_cell(*whole, shifts, *bank.arrays, bank.farther_km, self._farther_km, storm.spread_km)
            if cell[0] > best.score:
                best = Guess(*cell, own_km)
        return best

    def fit(self, head: int, guess: Guess, length: int = LENGTH, free_km: float = 0.0) -> Match:
        """Fit a head from a guess. Its height is the storm's at that time, but for what is left free."""
        distance_km, time_s = self.storm.path.place.distance_km, self.samples.time_s(head, guess.shift)
        higher_km, sigma_km = self.storm.heights.at(time_s)
        turned_rad = self._turned_rad - self._headings_rad[head]
        values, mean = np.zeros((2, COUNT))
        values[:3] = (guess.farther_km, guess.higher_km, turned_rad)
        mean[:3] = (self._farther_km, higher_km, turned_rad)
        turn_spread_rad = limits.STORM_SPREAD_KM / distance_km + 0.01
        if self.storm.path.place.is_tail_only:
            turn_spread_rad /= 10  # A tail's turning is its phase, which says nothing of its bearing.
        height_spread_km = math.hypot(sigma_km, limits.OWN_HEIGHT_KM, free_km)
        spreads = np.array(
            [
                self.storm.spread_km,
                height_spread_km,
                turn_spread_rad,
                limits.LEAN_SPREAD_KM,
                limits.LEAN_SPREAD_KM,
                limits.ELECTRIC_SPREAD,
            ]
        )
        snippet = self.samples.snippet(head, self.storm.receiver.overload_level, guess.shift, length)
        is_uniform = self.storm.path.solutions[0].route.is_uniform
        fading = 0.0 if is_uniform else round(limits.STACKED_FADING * FADING_PER_KM * distance_km, 2)
        if self.storm.path.members.is_only(time_s):
            spreads[[FARTHER, TURNED]] *= limits.FOUNDER_SHARE
            values[FARTHER] = mean[FARTHER]
        fit = stroke.fit_stroke(snippet, self.template, values, mean, spreads, _fading(fading, length))
        return Match(
            storm=self.storm,
            template=self.template,
            head=head,
            shift=guess.shift,
            time_s=time_s,
            snippet=snippet,
            fit=fit,
            turned_rad=float(fit.values[TURNED] + self._headings_rad[head]),
            peak=float(self.samples.scan.heads.loudness[head].max()),
            detected=self.samples.scan.heads.tails[head],
            begins_along=bool(self._begins_along[head]),
        )


def _tail_scores_from(matchers: Sequence[Matcher], heads: Integers, onsets: Integers) -> Floats:
    samples, scores = matchers[0].samples, np.zeros((len(matchers), len(heads)))
    firsts = onsets + (TAIL_FROM - LEAD)
    tails = windows_of(samples.rows, samples.noise, firsts, _TAIL_LENGTH, limits.TAIL_FLATTENING)
    for own, matcher in zip(scores, matchers, strict=True):
        if len(chosen := matcher.may_hold[heads].nonzero()[0]):
            raise_to_best(*tails, chosen, *matcher.tails.arrays, own)
    return scores


def tail_scores(matchers: Sequence[Matcher], heads: Integers) -> Floats:
    """Return the log odds for each storm's tail after each of some heads of one block.

    A head that peaks late may have been picked on the noise before it, so its tail is tried later as well.
    """
    samples = matchers[0].samples
    onsets, lags = samples.onsets[heads], samples.peak_lags[heads]
    scores = _tail_scores_from(matchers, heads, onsets)
    if (is_late := lags > limits.LATE_PEAK).any():
        later = _tail_scores_from(matchers, heads[is_late], (onsets + lags - limits.USUAL_PEAK)[is_late])
        scores[:, is_late] = np.maximum(scores[:, is_late], later)
    return scores


def best_match(
    matchers: Sequence[Matcher], scores: Floats, head: int, free_km: float = 0.0, jump_km: float = 0.0
) -> Match | None:
    """Fit a head to the storms whose tails score best, and return the likeliest fit."""
    best = np.argsort(-scores)[: limits.STORMS_GUESSED]
    likely = [matchers[index] for index in best if scores[index] > limits.LIKE_TAIL_SHARE * scores.max()]
    guesses = [(matcher, matcher.guess(head, jump_km)) for matcher in likely]
    guesses.sort(key=lambda pair: -pair[1].score)
    length = LENGTH if scores.max() > limits.STRONG_TAIL_SCORE else SHORT_LENGTH
    matches = [
        matcher.fit(head, guess, length, max(free_km, jump_km))
        for matcher, guess in guesses[: limits.STORMS_FITTED]
        if guess.score >= limits.LIKE_GUESS_SHARE * guesses[0][1].score
    ]
    return max((each for each in matches if math.isfinite(each.fit.gain)), key=log_odds, default=None)


def log_odds(match: Match) -> float:
    """Return a match's gain, with the odds that a storm of so many tweeks has given one more."""
    return match.fit.gain + 2 * math.log(len(match.storm.path.members))
