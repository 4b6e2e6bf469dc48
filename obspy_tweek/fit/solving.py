"""Solve one waveform from nothing: search for valleys, and fit the likeliest."""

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

_RIVAL_SCORE_SHARE = 0.75  # Valleys that score this share of the best get a fit, but only so many:
_MOST_VALLEYS, _MOST_VAGUE, _MOST_OTHER_VALLEYS, _MOST_GLANCED = 3, 4, 2, 2
# A rough step heeds the head most. One mends a poor guess, but more lead a far fit out of its valley.
_ROUGH_STEPS, _FIRST_STEPS, _MOST_STEPS = 1, 2, 6
_RIVAL_COST = 80.0  # A fit that cannot hope to come this near the best is dropped.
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


def _begun(valley: Valley, prior: Prior) -> Fit:
    """Return the fit at a valley's guess, in its guide."""
    values = valley.values.copy()
    own = _prior_at(prior, valley.guide.route, values[at.ANGLE], values[at.DISTANCE], valley.snippet)
    values[at.ROUGHNESS] = own.mean[at.ROUGHNESS]
    rough = descended(started(valley.snippet, valley.guide, own, values), _ROUGH_STEPS)
    return started(valley.snippet, valley.guide, own, rough.values, rough)


def _finely_cut(valley: Valley) -> Valley:
    route = valley.guide.route.aimed(valley.values[at.ANGLE])
    return replace(valley, guide=Guide(route, float(valley.values[at.DISTANCE])))


def _raced(starts: Sequence[Valley], prior: Prior, others: Sequence[Fit] = ()) -> list[Fit]:
    """Return the fits of some valleys among others, best first. The hopeless get only one step."""
    fits = list(others)
    for valley in starts:
        fit = descended(_begun(valley, prior), 1)
        # It must hope to beat any fit of its own valley, and to come near the others.
        needed = (each.evidence - (0 if _is_like(fit, each) else _RIVAL_COST) for each in fits)
        if fit.evidence + 2 * fit.step()[1] > max(needed, default=-np.inf):
            fit = descended(fit, _FIRST_STEPS)  # Only now can the path's unevenness be judged.
            fits.append(descended(started(fit.snippet, fit.guide, fit.prior, fit.values, fit), _MOST_STEPS))
    return ranked(fits)


def _is_same_valley(one: Valley, other: Valley) -> bool:
    places = [at.DISTANCE, at.HEIGHT, at.DELAY]
    slacks = [_SAME_VALLEY_SHARE * one.values[at.DISTANCE], _SAME_HEIGHT_KM, _SAME_DELAY_MS]
    is_near = np.all(abs(one.values - other.values)[places] < slacks)
    return bool(is_near and one.guide.route == other.guide.route and one.snippet is other.snippet)


def _worth_a_fit(by_route: list[list[Valley]], most: int, tried: Sequence[Valley] = ()) -> list[Valley]:
    """Return the valleys that score best, each only once however often it was found."""
    found = sorted((valley for own in by_route for valley in own), key=lambda valley: -valley.score)
    kept: list[Valley] = []
    for valley in found:
        if len(kept) == most or valley.score <= _RIVAL_SCORE_SHARE * found[0].score:
            break
        if not any(_is_same_valley(valley, other) for other in (*tried, *kept)):
            kept.append(valley)
    return kept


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
    """Return a fit in a fifth of the time that `solve` takes: at the prior's β, and in a coarse guide."""
    ridge = ridge_of(problem.snippets[0])
    found = [
        valleys(each, ridge, route, is_hasty=True)
        for each in _arranged(problem, ridge)
        for route in problem.routes
    ]
    return next(iter(_raced(_worth_a_fit(found, _MOST_GLANCED), problem.prior)), None)


def solve(problem: Problem, guesses: Sequence[Valley] = ()) -> list[Fit]:
    """Return the fits that are worth weighing, best first."""
    (snippets, routes, prior), ridge = problem, ridge_of(problem.snippets[0])
    spectra = _arranged(problem, ridge)
    found = [valleys(each, ridge, route) for each in spectra for route in routes]
    likeliest = routes if len(routes) <= 2 else [each.guide.route for each in _worth_a_fit(found, 1)]
    is_wide = ridge.best_km > _FADES_KM or snippets[0].band.top_hz < WHOLE_BAND_HZ
    if is_wide:
        found += _other_valleys(spectra, ridge, likeliest)
    starts = _worth_a_fit(found, _MOST_VAGUE if is_wide or not routes[0].is_known else _MOST_VALLEYS)
    if problem.has_both_sides:  # Each gets a fit, because the answer says how much better one is.
        sides = {each.guide.route for each in starts}
        starts += [own[0] for own in found[:2] if own and own[0].guide.route not in sides]
    fits = _raced([*guesses, *map(_finely_cut, starts)], prior)
    if fits and not is_wide and max(fits[0].head_misfit, fits[0].tail_misfit) > GOOD_MISFIT:
        others = _worth_a_fit(_other_valleys(spectra, ridge, likeliest), _MOST_OTHER_VALLEYS, starts)
        fits = _raced([*map(_finely_cut, others)], prior, fits)
    return fits


def has_flat_walls(best: Fit) -> bool:
    """Return whether the paper's flat guide explains a record better than its best magnetised fit."""
    prior = best.prior.setting(at.LOG_BETA, at.USUAL[at.LOG_BETA], 3.0)
    guess = np.where(np.arange(at.COUNT) <= at.DELAY, best.values, prior.mean)
    if not (found := valleys(Arranged.of(best.snippet, guess), ridge_of(best.snippet), FlatGuide())):
        return False
    flat = descended(_begun(found[0], prior), _MOST_STEPS)
    return flat.evidence > best.evidence and flat.head_misfit < GOOD_MISFIT
