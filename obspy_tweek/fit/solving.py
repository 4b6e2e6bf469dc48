"""Solve one waveform from nothing: search for valleys, try each roughly, and finish the best."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from obspy_tweek.arrays import Floats
from obspy_tweek.fit import limits
from obspy_tweek.fit import unknowns as at
from obspy_tweek.fit.descent import Fit, descended, started
from obspy_tweek.fit.model import FlatGuide, Guide
from obspy_tweek.fit.routes import Route
from obspy_tweek.fit.search import Arranged, Valley, valleys
from obspy_tweek.fit.unknowns import Prior
from obspy_tweek.signal.band import LEAD, WHOLE_BAND_HZ, Snippet
from obspy_tweek.signal.chirp import Ridge, TailMatch
from obspy_tweek.waveguide.flat import LIGHT_KM_S


def _flat_match(snippet: Snippet) -> TailMatch:
    rate_hz, usable = snippet.band.rate_hz, np.flatnonzero(np.isfinite(snippet.noise))
    samples = (snippet.samples / np.sqrt(snippet.noise))[:, : usable.max(initial=LEAD) + 1]
    return TailMatch(
        np.ascontiguousarray(samples, np.float32), rate_hz, LEAD, np.full(len(samples), 2 / rate_hz)
    )


def ridge_of(snippet: Snippet) -> Ridge:
    return _flat_match(snippet).ridge()


def tail_strength(snippet: Snippet) -> float:
    """Return the detector's measure of the best flat-wall tail in a snippet."""
    return _flat_match(snippet).strength


def tail_left(snippet: Snippet, modelled: Floats) -> float:
    """Return the strength of the best tail that a model leaves in a snippet."""
    return tail_strength(replace(snippet, samples=snippet.samples - modelled))


def _prior_at(prior: Prior, route: Route, angle_rad: float, distance_km: float, snippet: Snippet) -> Prior:
    """Return the prior for one route and about one distance."""
    slowness = limits.SLOWNESS * (7600 / snippet.band.top_hz) ** 2
    delay_ms = 1e3 * slowness * distance_km / LIGHT_KM_S
    prior = prior.setting(at.DELAY, delay_ms, np.hypot(delay_ms, limits.ONSET_SPREAD_MS))
    prior = prior.setting(at.ANGLE, angle_rad, np.sqrt(prior.covariance[at.ANGLE, at.ANGLE]))
    prior = prior.setting(at.DISTANCE, distance_km, at.SPREADS[at.DISTANCE])
    for place, spread_deg in zip((at.DIP, at.BEARING), route.turn_spreads_deg, strict=False):
        prior = prior.setting(place, 0.0, np.radians(spread_deg))
    if route.is_uniform:
        for place in (at.ROUGHNESS, at.LEAN_ALONG, at.LEAN_ACROSS):
            prior = prior.setting(place, 0.0, 1e-3)
    return prior


def _is_like(fit: Fit, other: Fit) -> bool:
    route, others = fit.guide.route, other.guide.route
    if route.is_known:
        same_route = np.cos(np.radians(route.azimuth_deg - others.azimuth_deg)) > 0
    else:
        same_route = route == others
    same_kind = np.isnan(fit.snippet.axes_rad[-1]) == np.isnan(other.snippet.axes_rad[-1])
    same_valley = abs(fit.values[at.DISTANCE] / other.values[at.DISTANCE] - 1) < limits.SAME_VALLEY_SHARE
    return bool(same_route and same_kind and same_valley)


def ranked(fits: Sequence[Fit]) -> list[Fit]:
    """Return the fits that did not fail, best first, and each valley of each route only once."""
    kept: list[Fit] = []
    for fit in sorted((fit for fit in fits if np.isfinite(fit.evidence)), key=lambda fit: -fit.evidence):
        if not any(_is_like(fit, other) for other in kept):
            kept.append(fit)
    return kept


def rough_fit(valley: Valley, prior: Prior, steps: int = limits.ROUGH_STEPS) -> Fit:
    values = valley.values.copy()
    own = _prior_at(prior, valley.guide.route, values[at.ANGLE], values[at.DISTANCE], valley.snippet)
    values[at.ROUGHNESS] = own.mean[at.ROUGHNESS]
    return descended(started(valley.snippet, valley.guide, own, values), steps)


def _hope(fit: Fit) -> float:
    """Return the most evidence that a fit can be expected to reach."""
    return fit.evidence + 2 * fit.step[1]


def _hopeful(fits: Sequence[Fit], slack: float) -> list[Fit]:
    """Return the fits, best first, that may yet come within some nats of the best."""
    if not (fits := ranked(fits)):
        return []
    hopeful = [fit for fit in fits if _hope(fit) > fits[0].evidence - slack]
    # A rough fit is ruled by the head. Where that is spoilt, the one with the best tail wins in the end.
    by_tail = min(fits, key=lambda fit: fit.tail_misfit)
    if fits[0].head_misfit > limits.GOOD_MISFIT and by_tail is not fits[0]:
        return [fits[0], by_tail, *(fit for fit in hopeful[1:] if fit is not by_tail)]
    return hopeful


def _raced(starts: Sequence[Valley], prior: Prior, others: Sequence[Fit] = ()) -> list[Fit]:
    """Return the rough fits of some valleys among others, best first. The hopeless get only one step."""
    fits = [rough_fit(valley, prior, 1) for valley in starts]
    hopeful = _hopeful([*fits, *others], 2 * limits.RIVAL_COST)
    return ranked([descended(fit, limits.ROUGH_STEPS - 1) if fit in fits else fit for fit in hopeful])


def _weighed(fit: Fit, guide: Guide) -> Fit:
    """Return a rough fit under the true likelihood, in a guide."""
    return started(fit.snippet, guide, fit.prior, fit.values, fit)


def _settled(fit: Fit, guide: Guide) -> Fit:
    return descended(_weighed(fit, guide), limits.FINE_STEPS)


def _fine_guide(coarse: Guide, values: Floats) -> Guide:
    """Return a guide that is finely cut for where a stroke is."""
    return Guide(coarse.route.aimed(values[at.ANGLE]), float(values[at.DISTANCE]))


def _finished(rough: Sequence[Fit]) -> list[Fit]:
    hopeful = _hopeful(rough, limits.RIVAL_COST)[: limits.MOST_FINISHED]
    return ranked([_settled(fit, _fine_guide(fit.guide, fit.values)) for fit in hopeful])


def _fitted_at_once(starts: Sequence[Valley], prior: Prior, others: Sequence[Fit] = ()) -> list[Fit]:
    """Return the finished fits of some valleys among others, best first, with only one rough step each.

    Rough steps heed the head most. So they can lead a far fit out of its valley, or turn a clean one.
    """
    fits = list(others)
    for valley in starts:
        guide = _fine_guide(valley.guide, valley.values)
        fit = descended(_weighed(rough_fit(replace(valley, guide=guide), prior, 1), guide), 1)
        # It must hope to beat any fit of its own valley, and to come near the rest.
        needed = (each.evidence - (0 if _is_like(fit, each) else 2 * limits.RIVAL_COST) for each in fits)
        if _hope(fit) > max(needed, default=-np.inf):
            fits.append(_settled(descended(fit, limits.ROUGH_STEPS - 1), guide))
    return ranked(fits)


def _is_same_valley(one: Valley, other: Valley) -> bool:
    places = [at.DISTANCE, at.HEIGHT, at.DELAY]
    slacks = [limits.SAME_VALLEY_SHARE * one.values[at.DISTANCE], limits.SAME_HEIGHT_KM, limits.SAME_DELAY_MS]
    is_near = np.all(abs(one.values - other.values)[places] < slacks)
    return bool(is_near and one.guide.route == other.guide.route and one.snippet is other.snippet)


def _worth_a_fit(by_route: list[list[Valley]], most: int, tried: Sequence[Valley] = ()) -> list[Valley]:
    """Return the untried valleys that score best, each only once however often it was found."""
    found = sorted((valley for own in by_route for valley in own), key=lambda valley: -valley.score)
    kept: list[Valley] = []
    for valley in found:
        if len(kept) == most or valley.score <= limits.RIVAL_SCORE_SHARE * found[0].score:
            break
        if not any(_is_same_valley(valley, other) for other in (*tried, *kept)):
            kept.append(valley)
    return kept


def _other_valleys(spectra: Sequence[Arranged], ridge: Ridge, routes: Sequence[Route]) -> list[list[Valley]]:
    """Return the valleys around the other tails and onsets that the detector may have missed."""
    values = spectra[0].values
    higher = replace(ridge, heights_km=ridge.heights_km + limits.OTHER_HEIGHT_KM)
    # A tail that fades misleads the detector, so the prior's height is tried over a wide range as well.
    wide_km, usual_km = ridge.best_km * np.array(limits.WIDE_RATIOS), np.full(2, values[at.HEIGHT] - 0.5)
    usual = replace(ridge, distances_km=wide_km, heights_km=usual_km)

    def from_onsets(*delays_ms: float) -> list[Arranged]:
        moved = (np.where(np.arange(at.COUNT) == at.DELAY, delay_ms, values) for delay_ms in delays_ms)
        return [Arranged.of(each.snippet, own) for own in moved for each in spectra]

    is_far, late_ms = ridge.best_km > limits.FADES_KM, values[at.DELAY] + limits.LATE_ONSET_MS
    readings = [*spectra, *from_onsets(late_ms)] if is_far else spectra
    trials = [(spectra, higher), (readings, usual), (spectra, ridge.rival)]
    if is_far:
        trials.append((from_onsets(0.0, late_ms - limits.LATE_ONSET_MS / 2), ridge))
    elif spectra[0].snippet.band.top_hz < WHOLE_BAND_HZ:  # Such a filter rings before the head.
        trials.append((from_onsets(0.0), ridge))
    return [valleys(own, tail, route) for own, tail in trials if tail for route in routes]


class Problem(NamedTuple):
    """One record that is to be fitted from nothing."""

    snippets: Sequence[Snippet]
    """The record as each kind of antenna that it may be."""
    routes: Sequence[Route]
    prior: Prior
    """Its angle is the head's axis."""

    @property
    def has_both_sides(self) -> bool:
        return len(self.routes) == 2


class _Valleys:
    """The valleys of a problem around the detector's tail."""

    def __init__(self, problem: Problem) -> None:
        (snippets, routes, prior), self._problem = problem, problem
        self._ridge = ridge = ridge_of(snippets[0])
        values = _prior_at(prior, routes[0], prior.mean[at.ANGLE], ridge.best_km, snippets[0]).mean
        self._spectra = [Arranged.of(snippet, values) for snippet in snippets]
        self.found = [valleys(self._spectra, ridge, route) for route in routes]
        self.is_far = ridge.best_km > limits.FADES_KM
        self.may_mislead = self.is_far or snippets[0].band.top_hz < WHOLE_BAND_HZ

    def with_both_sides(self, starts: list[Valley]) -> list[Valley]:
        """Give each side a start, because the answer says how much better one is."""
        if not self._problem.has_both_sides:
            return starts
        return starts + [own[0] for own in self.found if own and own[0] not in starts]

    def others(self, likeliest: Route) -> list[list[Valley]]:
        """Return the valleys around other tails and onsets. Of many routes, only one is tried."""
        routes = self._problem.routes
        return _other_valleys(self._spectra, self._ridge, routes if len(routes) <= 2 else [likeliest])


class Search:
    """One tweek, fitted alone as far as that is asked for."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self._grid = problem, _Valleys(problem)
        most = limits.MOST_FAR_VALLEYS if self._grid.is_far else limits.MOST_VALLEYS
        self._starts = self._grid.with_both_sides(_worth_a_fit(self._grid.found, most))
        self._rough = _raced(self._starts, problem.prior)

    @cached_property
    def glance(self) -> Fit | None:
        """The best rough fit of the detector's own tail. It takes about a third of the time of `fits`."""
        return _weighed(self._rough[0], self._rough[0].guide) if self._rough else None

    @cached_property
    def fits(self) -> list[Fit]:
        """The fits that are worth weighing, best first."""
        grid, prior, rough = self._grid, self.problem.prior, self._rough
        if not rough:
            return []
        others: list[list[Valley]] = []
        if grid.may_mislead or max(rough[0].head_misfit, rough[0].tail_misfit) > limits.GOOD_MISFIT:
            others = grid.others(rough[0].guide.route)
            rough = _raced(_worth_a_fit(others, limits.MOST_OTHER_VALLEYS, self._starts), prior, rough)
        fits = _finished(rough)
        if grid.is_far:
            return _fitted_at_once(_worth_a_fit([*grid.found, *others], limits.MOST_AT_ONCE), prior, fits)
        return fits


def solve_stack(problem: Problem, route: Route, guesses: Sequence[Valley]) -> list[Fit]:
    """Return the fits of a storm's stack, best first. `route` and the guesses are what its founder gave.

    No sferic spoils a stack, so its valleys need no race. Only if a second one comes near is that run too.
    """
    grid = _Valleys(problem)
    others = grid.others(route) if grid.may_mislead else []
    starts = grid.with_both_sides(_worth_a_fit([*grid.found, *others], limits.MOST_OF_A_STACK))
    fits = _fitted_at_once([*guesses, *starts], problem.prior)
    if len(fits) > 1 and not grid.is_far:
        return ranked([*fits, *_finished(_raced(starts, problem.prior))])
    return fits


def has_flat_walls(best: Fit) -> bool:
    """Return whether the paper's flat guide explains a record better than its best magnetised fit."""
    prior = best.prior.setting(at.LOG_BETA, at.USUAL[at.LOG_BETA], 3.0)
    guess = np.where(np.arange(at.COUNT) <= at.DELAY, best.values, prior.mean)
    if not (found := valleys([Arranged.of(best.snippet, guess)], ridge_of(best.snippet), FlatGuide())):
        return False
    flat = _settled(rough_fit(found[0], prior), found[0].guide)
    return flat.evidence > best.evidence and flat.head_misfit < limits.GOOD_MISFIT
