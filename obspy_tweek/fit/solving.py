"""Solve one waveform from nothing: search for valleys, try each roughly, and finish the best."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from obspy_tweek.arrays import Floats
from obspy_tweek.fit import unknowns as at
from obspy_tweek.fit.descent import Fit, descended, started
from obspy_tweek.fit.model import FlatGuide, Guide
from obspy_tweek.fit.routes import Route
from obspy_tweek.fit.search import Arranged, Valley, valleys
from obspy_tweek.fit.unknowns import Prior
from obspy_tweek.signal.band import LEAD, WHOLE_BAND_HZ, Snippet
from obspy_tweek.signal.chirp import Ridge, TailMatch
from obspy_tweek.waveguide.flat import LIGHT_KM_S

_RIVAL_SCORE_SHARE = 0.75  # Valleys that score this share of the best get a rough fit, but only so many:
_MOST_VALLEYS, _MOST_FAR_VALLEYS, _MOST_OTHER_VALLEYS, _MOST_FINISHED = 5, 6, 3, 3
_MOST_GLANCED, _MOST_AT_ONCE = 3, 2  # In a glance; and of a far record, with no rough steps.
_ROUGH_STEPS, _FINE_STEPS = 3, 6
_RIVAL_COST = 40.0  # A rough fit that cannot hope to come this near the best is dropped.
_SAME_VALLEY_SHARE = 0.012  # Fits this near in distance are one. Valleys lie 3 % apart or more.
_SAME_HEIGHT_KM, _SAME_DELAY_MS = 0.5, 0.1  # Guesses that are also this near in these lead to one fit.
GOOD_MISFIT = 0.15  # An uneven path leaves up to this share of the amplitude.
_OTHER_HEIGHT_KM = 4.0  # The right-handed mode turns this much lower, and the detector may have matched it.
# From here on a tail may fade, and the detector then puts it up to a third too near.
_FADES_KM, _WIDE_RATIOS = 3500.0, (1.0, 1.5)

_LATE_ONSET_MS = 0.6  # A far head swells slowly, and its start may be lost in the noise.
# The onset trails the light by up to twice this share of the light's own time, as far heads hold only slow
# waves.
_SLOWNESS, _ONSET_SPREAD_MS = 0.012, 0.1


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
    slowness = _SLOWNESS * (7600 / snippet.band.top_hz) ** 2
    delay_ms = 1e3 * slowness * distance_km / LIGHT_KM_S
    prior = prior.setting(at.DELAY, delay_ms, np.hypot(delay_ms, _ONSET_SPREAD_MS))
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
    same_valley = abs(fit.values[at.DISTANCE] / other.values[at.DISTANCE] - 1) < _SAME_VALLEY_SHARE
    return bool(same_route and same_kind and same_valley)


def ranked(fits: Sequence[Fit]) -> list[Fit]:
    """Return the fits that did not fail, best first, and each valley of each route only once."""
    kept: list[Fit] = []
    for fit in sorted((fit for fit in fits if np.isfinite(fit.evidence)), key=lambda fit: -fit.evidence):
        if not any(_is_like(fit, other) for other in kept):
            kept.append(fit)
    return kept


def rough_fit(valley: Valley, prior: Prior, steps: int = _ROUGH_STEPS) -> Fit:
    values = valley.values.copy()
    own = _prior_at(prior, valley.guide.route, values[at.ANGLE], values[at.DISTANCE], valley.snippet)
    values[at.ROUGHNESS] = own.mean[at.ROUGHNESS]
    return descended(started(valley.snippet, valley.guide, own, values), steps)


def _hopeful(fits: Sequence[Fit], slack: float) -> list[Fit]:
    """Return the fits, best first, that may yet come within some nats of the best."""
    if not (fits := ranked(fits)):
        return []
    hopeful = [fit for fit in fits if fit.evidence + 2 * fit.step()[1] > fits[0].evidence - slack]
    # A rough fit is ruled by the head. Where that is spoilt, the one with the best tail wins in the end.
    by_tail = min(fits, key=lambda fit: fit.tail_misfit)
    if fits[0].head_misfit > GOOD_MISFIT and by_tail is not fits[0]:
        return [fits[0], by_tail, *(fit for fit in hopeful[1:] if fit is not by_tail)]
    return hopeful


def _raced(starts: Sequence[Valley], prior: Prior, others: Sequence[Fit] = ()) -> list[Fit]:
    """Return the rough fits of some valleys among others, best first. The hopeless get only one step."""
    fits = [rough_fit(valley, prior, 1) for valley in starts]
    hopeful = _hopeful([*fits, *others], 2 * _RIVAL_COST)
    return ranked([descended(fit, _ROUGH_STEPS - 1) if fit in fits else fit for fit in hopeful])


def _weighed(fit: Fit, guide: Guide) -> Fit:
    """Return a rough fit under the true likelihood, in a guide."""
    return started(fit.snippet, guide, fit.prior, fit.values, fit)


def _settled(fit: Fit, guide: Guide) -> Fit:
    return descended(_weighed(fit, guide), _FINE_STEPS)


def finished(fit: Fit) -> Fit:
    """Return the fit at its end, in a guide that is finely cut for where it is."""
    guide = Guide(fit.guide.route.aimed(fit.values[at.ANGLE]), float(fit.values[at.DISTANCE]))
    return _settled(fit, guide)


def _worth_a_fit(by_route: list[list[Valley]], most: int) -> list[Valley]:
    found = sorted((valley for own in by_route for valley in own), key=lambda valley: -valley.score)
    return [valley for valley in found[:most] if valley.score > _RIVAL_SCORE_SHARE * found[0].score]


def _other_valleys(spectra: Sequence[Arranged], ridge: Ridge, routes: Sequence[Route]) -> list[list[Valley]]:
    """Return the valleys around the other tails and onsets that the detector may have missed."""
    values = spectra[0].values
    higher = replace(ridge, heights_km=ridge.heights_km + _OTHER_HEIGHT_KM)
    # A tail that fades misleads the detector, so the prior's height is tried over a wide range as well.
    wide_km, usual_km = ridge.best_km * np.array(_WIDE_RATIOS), np.full(2, values[at.HEIGHT] - 0.5)
    usual = replace(ridge, distances_km=wide_km, heights_km=usual_km)
    trials = [(each, tail) for each in spectra for tail in (higher, usual, ridge.rival) if tail]
    onsets = [(values[at.DELAY] + _LATE_ONSET_MS, usual)] if ridge.best_km > _FADES_KM else []
    if spectra[0].snippet.band.top_hz < WHOLE_BAND_HZ:  # Such a filter rings before the head.
        onsets.append((0.0, ridge))
    for delay_ms, tail in onsets:
        moved = np.where(np.arange(at.COUNT) == at.DELAY, delay_ms, values)
        trials += [(Arranged.of(each.snippet, moved), tail) for each in spectra]
    return [valleys(each, tail, route) for each, tail in trials for route in routes]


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


def _arranged(problem: Problem, ridge: Ridge) -> list[Arranged]:
    snippets, routes, prior = problem
    values = _prior_at(prior, routes[0], prior.mean[at.ANGLE], ridge.best_km, snippets[0]).mean
    return [Arranged.of(snippet, values) for snippet in snippets]


def glance(problem: Problem) -> Fit | None:
    """Return a fit in about a quarter of the time that `solve` takes: at the prior's β, and in a coarse guide."""
    ridge = ridge_of(problem.snippets[0])
    found = [
        valleys(each, ridge, route, is_hasty=True)
        for each in _arranged(problem, ridge)
        for route in problem.routes
    ]
    rough = _raced(_worth_a_fit(found, _MOST_GLANCED), problem.prior)
    return _weighed(rough[0], rough[0].guide) if rough else None


def solve(problem: Problem, guesses: Sequence[Valley] = ()) -> list[Fit]:
    """Return the fits that are worth weighing, best first."""
    (snippets, routes, prior), ridge = problem, ridge_of(problem.snippets[0])
    is_far, spectra = ridge.best_km > _FADES_KM, _arranged(problem, ridge)
    found = [valleys(each, ridge, route) for each in spectra for route in routes]
    starts = _worth_a_fit(found, _MOST_FAR_VALLEYS if is_far else _MOST_VALLEYS)
    if problem.has_both_sides:  # Both sides get a fit, because the answer says how much better one is.
        starts += [own[0] for own in found if own and own[0] not in starts]
    if not (rough := _raced([*starts, *guesses], prior)):
        return []
    is_poor = max(rough[0].head_misfit, rough[0].tail_misfit) > GOOD_MISFIT
    if is_poor or is_far or snippets[0].band.top_hz < WHOLE_BAND_HZ:
        others = _other_valleys(spectra, ridge, routes if len(routes) <= 2 else [rough[0].guide.route])
        ones = [valley for valley in _worth_a_fit(others, _MOST_VALLEYS) if not _was_tried(valley, starts)]
        rough, found = _raced(ones[:_MOST_OTHER_VALLEYS], prior, rough), [*found, *others]
    fits = [finished(fit) for fit in _hopeful(rough, _RIVAL_COST)[:_MOST_FINISHED]]
    if is_far:
        fits += [_finished_at_once(valley, prior) for valley in _best_apart(found)]
    # The path's unevenness was judged at a guess, so the winner's is judged again.
    return [_settled(fit, fit.guide) if place == 0 else fit for place, fit in enumerate(ranked(fits))]


def _best_apart(by_route: list[list[Valley]]) -> list[Valley]:
    """Return the valleys that score best, each only once however often it was found."""
    kept: list[Valley] = []
    for valley in _worth_a_fit(by_route, _MOST_FAR_VALLEYS):
        shares = (valley.values[at.DISTANCE] / other.values[at.DISTANCE] - 1 for other in kept)
        if all(abs(share) > _SAME_VALLEY_SHARE for share in shares):
            kept.append(valley)
    return kept[:_MOST_AT_ONCE]


def _finished_at_once(valley: Valley, prior: Prior) -> Fit:
    """Finish a valley with no rough steps. Those heed the head most, and may lead a far fit astray."""
    guide = Guide(valley.guide.route, float(valley.values[at.DISTANCE]))
    return _settled(rough_fit(replace(valley, guide=guide), prior, 0), guide)


def _was_tried(valley: Valley, starts: Sequence[Valley]) -> bool:
    places = [at.DISTANCE, at.HEIGHT, at.DELAY]
    slacks = [_SAME_VALLEY_SHARE * valley.values[at.DISTANCE], _SAME_HEIGHT_KM, _SAME_DELAY_MS]
    return any(
        each.guide.route == valley.guide.route and np.all(abs(each.values - valley.values)[places] < slacks)
        for each in starts
    )


def has_flat_walls(best: Fit) -> bool:
    """Return whether the paper's flat guide explains a record better than its best magnetised fit."""
    prior = best.prior.setting(at.LOG_BETA, at.USUAL[at.LOG_BETA], 3.0)
    guess = np.where(np.arange(at.COUNT) <= at.DELAY, best.values, prior.mean)
    if not (found := valleys(Arranged.of(best.snippet, guess), ridge_of(best.snippet), FlatGuide())):
        return False
    flat = _settled(rough_fit(found[0], prior), found[0].guide)
    return flat.evidence > best.evidence and flat.head_misfit < GOOD_MISFIT
