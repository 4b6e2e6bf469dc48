"""Fit the model to one snippet from a guess, by damped Gauss–Newton steps (Levenberg and Marquardt).

Each channel c is modelled as

    d_c(t) = Σ over parts p of (δ_p + g_p(t)) · (w ∗ F_cp)(t) + noise,

where w is the stroke's pulse, and the parts F_p are the first order of modes, the higher orders, and Hφ
turned into Hρ, each also a quarter period later. δ is 1 for the model itself. The slow gains g are what the
path adds: waves in the ionosphere make its echoes stronger, later or otherwise polarised, and far tails fade.
The loops share one pulse, and the electric channel has its own.

The gains and the pulses are linear, and are integrated out. So `evidence` is the logarithm of a marginal
likelihood, which can be compared between valleys and sides, and the covariance includes the model's error.
"""

from dataclasses import dataclass
from functools import cache, cached_property, lru_cache, partial
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.linalg import lapack

from obspy_tweek.arrays import Complexes, Floats
from obspy_tweek.fit import limits
from obspy_tweek.fit import unknowns as at
from obspy_tweek.fit.channels import channel_spectra
from obspy_tweek.fit.likelihood import (
    KNOTS,
    KNOTS_MS,
    TAIL_FROM,
    TAP_SPREADS,
    TAPS,
    TAPS_AHEAD,
    between_knots,
    cost_of,
    known_and_plain,
    markov,
    normal_equations,
    unexplained_share,
    weigh,
)
from obspy_tweek.fit.model import (
    COUPLED,
    FIRST_ORDER,
    INSIDE,
    MARGIN,
    SIZE,
    WHOLE,
    Expansion,
    Grid,
    Guide,
    grid_for,
)
from obspy_tweek.fit.unknowns import Prior
from obspy_tweek.signal.band import LEAD, LENGTH, Snippet

_COUPLING = np.interp(KNOTS_MS, [0, 1.2], [0.005, 1])  # The ground wave has not met the ionosphere.
_FIRST_COUPLED = 4  # The parts from here on are Hφ that appears as Hρ. They do not fade.
# A far tail may also fade, by a second ray that beats with it.
FADING_SHAPE = np.interp(KNOTS_MS, [2, 10], [1e-3, 1])
_FADING_STEP = 0.05  # Fadings are rounded, so that few priors of the gains need be inverted.
_PHASES = np.array([1, 1j], np.complex64)[:, None, None]
_LAGS = np.arange(-12, 12.1, 0.5)


@cache
def _gain_precision(unevenness: float, fading: float) -> tuple[Floats, float]:
    """Return the inverse of the gains' covariance, knot by knot, and its log determinant."""
    precision = np.zeros((len(KNOTS), len(limits.GAIN_SPREADS), len(KNOTS), len(limits.GAIN_SPREADS)))
    for part, spread in enumerate(limits.GAIN_SPREADS):
        is_coupled = part >= _FIRST_COUPLED
        covariance = markov(
            unevenness * spread * (_COUPLING if is_coupled else np.ones(len(KNOTS))), limits.GAIN_CORRELATION
        )
        if not is_coupled:
            covariance += np.diag((fading * FADING_SHAPE) ** 2)
        precision[:, part, :, part] = np.linalg.inv(covariance)
    matrix = precision.reshape(-1, len(KNOTS) * len(limits.GAIN_SPREADS))
    return matrix, float(np.linalg.slogdet(matrix)[1])


@lru_cache(maxsize=4)
def whitening_of(snippet: Snippet) -> Floats:
    """Return a snippet's gains at the model's frequencies. A row's largest is 1: its pulse has the rest."""
    gains = snippet.gains[:, ::2][:, grid_for(snippet.band).bins]
    return (gains / gains.max(axis=1, keepdims=True)).astype(np.float32)


@lru_cache(maxsize=4)
def _tap_phasors(grid: Grid) -> Complexes:
    return np.exp(-np.outer(np.arange(TAPS) - TAPS_AHEAD, grid.rates_per_s) / grid.band.rate_hz).astype("c8")


def pulse_spectra(pulses: Floats, grid: Grid) -> Complexes:
    return pulses.astype(np.complex64) @ _tap_phasors(grid)


@dataclass(frozen=True, eq=False)
class Fit:
    """A snippet against the model at one set of values, with the pulses and the gains at their best."""

    snippet: Snippet
    guide: Guide
    prior: Prior
    values: Floats
    pulses: Floats
    """The taps for each group of channels."""
    plain: Floats
    """The model without the gains."""
    modelled: Floats
    weights: Floats
    unevenness: float
    fading: float
    cost: float
    """Minus the log likelihood, with the priors of the pulses and the gains."""
    curvature: Floats
    slope: Floats
    """The Gauss–Newton step without a prior is curvature⁻¹ · slope."""
    pulse_slopes: Floats
    """How the pulses follow the values."""
    log_freedom: float
    """The log of Occam's factor for the pulses and the gains."""
    is_rough: bool

    @cached_property
    def total_cost(self) -> float:
        away = self.values - self.prior.mean
        total = self.cost + 0.5 * float(away @ self.prior.precision @ away)
        return total if np.isfinite(total) else np.inf

    @cached_property
    def step(self) -> tuple[Floats, float]:
        """Return the next step, and the cost that it promises to save. What is on a bound stays there."""
        curvature = self.curvature + self.prior.precision
        slope = self.slope + self.prior.precision @ (self.prior.mean - self.values)
        held = ((self.values <= at.LOWEST) & (slope < 0)) | ((self.values >= at.HIGHEST) & (slope > 0))
        step = np.linalg.solve(curvature + np.diag(np.diag(curvature) * np.where(held, 1e9, 1e-7)), slope)
        return step, 0.5 * float(step @ slope)

    @cached_property
    def evidence(self) -> float:
        """Return the log of the likelihood integrated over all unknowns, by Laplace's method."""
        narrowing = -0.5 * np.linalg.slogdet(self.curvature + self.prior.precision)[1] - self.prior.log_volume
        return float(self.log_freedom + narrowing - self.total_cost)

    @cached_property
    def head_misfit(self) -> float:
        return unexplained_share(self.snippet, self.modelled, slice(0, TAIL_FROM))

    @cached_property
    def tail_misfit(self) -> float:
        return unexplained_share(self.snippet, self.modelled, slice(TAIL_FROM, LENGTH // 2), self.weights)


def _write_taps(whole: Floats, groups: list[slice], taps: Floats) -> None:
    """Write the model at each tap's delay, apart for each group of channels."""
    shifted = np.lib.stride_tricks.sliding_window_view(whole, LENGTH, axis=1)
    shifted = shifted[:, MARGIN + TAPS_AHEAD : MARGIN + TAPS_AHEAD - TAPS : -1].swapaxes(0, 1)
    taps[:] = 0
    for own, rows in zip(taps.reshape(len(groups), *shifted.shape), groups, strict=True):
        own[:, rows] = shifted[:, rows]


def _tap_precision(snippet: Snippet, whole: Floats) -> Floats:
    """Return the prior of the taps, for pulses of the size that gives the model the snippet's power."""
    weights = known_and_plain(snippet)[1]
    recorded, modelled = (
        np.sum(weights * rows**2, axis=1, dtype=float) for rows in (snippet.samples, whole[:, INSIDE])
    )
    sizes = [recorded[rows].sum() / (modelled[rows].sum() + 1e-300) for rows in snippet.groups]
    return 1 / (np.outer(sizes, TAP_SPREADS**2).ravel() + 1e-300)


def _lag_samples(snippet: Snippet, whole: Complexes, weights: Floats, prior: Prior, delay_ms: float) -> float:
    """Return how much later the model must be for its head to lie on the snippet's."""
    grid, rows = grid_for(snippet.band), snippet.groups[-1]
    roots = np.sqrt(weights[rows])
    # The weights flatten a head, but one side of the product is enough for that.
    head = (roots * snippet.samples[rows])[:, : 2 * TAIL_FROM]
    spectra = scipy.fft.rfft(np.pad(head, ((0, 0), (MARGIN, 0))), SIZE)
    cross = np.sum(spectra[:, grid.bins] * whole[rows].conj(), axis=0)
    matches = np.abs(_lag_phasors(grid) @ cross)
    delays_ms = delay_ms - 1e3 * _LAGS / snippet.band.rate_hz
    away = (delays_ms - prior.mean[at.DELAY]) ** 2 / prior.covariance[at.DELAY, at.DELAY]
    # What is left of a clipped head says little of its time.
    trust = 0.25 if np.isfinite(snippet.noise[LEAD : LEAD + 16]).all() else 2.5
    return float(_LAGS[np.argmax(matches * (1 + away / 4) ** -trust)])


@lru_cache(maxsize=4)
def _lag_phasors(grid: Grid) -> Complexes:
    return np.exp(2j * np.pi * np.outer(_LAGS, grid.frequencies_hz) / grid.band.rate_hz).astype(np.complex64)


class _Linear(NamedTuple):
    """What the pulses and the gains come to under one prior of the gains."""

    evidence: float
    gain_precision: Floats
    factor: Floats
    """Cholesky's, of their posterior precision."""
    log_freedom: float


def _linear(
    products: Floats, pull: Floats, tap_precision: Floats, unevenness: float, fading: float
) -> _Linear:
    """Add their priors to the normal equations of the taps and the gains, and factor those."""
    gain_precision, log_determinant = _gain_precision(unevenness, fading)
    matrix, taps = products.copy(), np.arange(len(tap_precision))
    matrix[len(taps) :, len(taps) :] += gain_precision
    matrix[taps, taps] += tap_precision + 1e-6 * matrix[taps, taps]
    factor, failure = lapack.dpotrf(matrix.T, lower=True, clean=False, overwrite_a=True)
    if failure:
        raise np.linalg.LinAlgError("The pulses and the gains cannot be solved for.")
    freedom = 0.5 * (log_determinant + np.log(tap_precision).sum()) - np.log(factor.diagonal()).sum()
    reduced_pull = lapack.dtrtrs(factor, pull, lower=True)[0]
    return _Linear(freedom + 0.5 * reduced_pull @ reduced_pull, gain_precision, factor, float(freedom))


def _usual_fading(guide: Guide, distance_km: float) -> float:
    if guide.route.is_uniform:
        return 0.0
    return round(limits.FADING_PER_KM * distance_km / _FADING_STEP) * _FADING_STEP


def _first_pulses(samples: Floats, taps: Floats, weights: Floats, tap_precision: Floats) -> Floats:
    """Return the pulses that fit best without any gains."""
    normal = normal_equations(np.concatenate([taps, samples[None]]), taps[:0], weights, KNOTS[[0, -1]])
    return np.linalg.solve(normal[:-1, :-1] + np.diag(tap_precision), normal[-1, :-1])


def _through(pulses: Floats, taps: Floats) -> Floats:
    return (pulses.astype(np.float32) @ taps.reshape(len(taps), -1)).reshape(taps.shape[1:])


def _as_recorded(
    snippet: Snippet, spectra: Expansion, pulses: Floats, whitening: Complexes | Floats
) -> Floats:
    """Return the derivatives and then the gains' parts as the snippet's samples, after the pulses."""
    grid, rows = grid_for(snippet.band), spectra.rows
    by_row = pulses.reshape(-1, TAPS)[
        [0] * snippet.first_loop + [-1] * (len(snippet.samples) - snippet.first_loop)
    ]
    parts = rows[FIRST_ORDER], rows[WHOLE] - rows[FIRST_ORDER], rows[COUPLED]
    both = np.concatenate([rows[:COUPLED], *(each * _PHASES for each in parts)])
    return grid.in_time(both, pulse_spectra(by_row, grid) * whitening)[..., INSIDE]


def _among_all(free: list[int], reduced: Floats, follows: Floats) -> tuple[Floats, Floats, Floats]:
    """Return a `Fit`'s slope, curvature and pulse slopes, with zeros for the unknowns that are not free."""
    slope = np.zeros(at.COUNT)
    slope[free] = reduced[1:, 0]
    curvature = np.zeros((at.COUNT, at.COUNT))
    curvature[np.ix_(free, free)] = reduced[1:, 1:]
    pulse_slopes = np.zeros((len(follows), at.COUNT))
    pulse_slopes[:, free] = -follows[:, 1:]
    return slope, curvature, pulse_slopes


def fit_at(
    snippet: Snippet,
    guide: Guide,
    prior: Prior,
    values: Floats,
    before: Fit | None = None,
    rescale: bool = False,
    is_rough: bool = True,
) -> Fit:
    """Compare a snippet with the model. The weights and the first pulses come from the fit `before`."""
    grid, samples, share = grid_for(snippet.band), snippet.samples, snippet.band.share
    spectra, whitening = channel_spectra(guide, values, snippet.axes_rad, grid), whitening_of(snippet)
    free, whole, known = spectra.places, spectra.rows[WHOLE], known_and_plain(snippet)[0]
    usual_fading = _usual_fading(guide, values[at.DISTANCE])
    if before is None:
        weights = weigh(limits.ROUGH_ERROR * samples, known, snippet.first_loop, share)
        lag = _lag_samples(snippet, whole * whitening, weights, prior, values[at.DELAY])
        lag_s = lag / snippet.band.rate_hz
        whitening = whitening * np.exp(-lag_s * grid.rates_per_s).astype(np.complex64)
        values = values.copy()
        values[at.DELAY] -= 1e3 * lag_s
    # The residual and the free unknowns are outer. The taps and the gains are inner, and are integrated out.
    outer, inner = slice(0, 1 + len(free)), slice(1 + len(free), None)
    columns = np.empty((inner.start + TAPS * len(snippet.groups), *samples.shape), np.float32)
    taps, whole_in_time = columns[inner], grid.in_time(whole, whitening)
    _write_taps(whole_in_time, snippet.groups, taps)
    tap_precision = _tap_precision(snippet, whole_in_time)
    if before is None:
        pulses = _first_pulses(samples, taps, weights, tap_precision)
        unevenness, fading = 1.0, usual_fading
    else:
        pulses = before.pulses.ravel() + before.pulse_slopes @ (values - before.values)
        unevenness, fading = before.unevenness, before.fading
        weights = before.weights
        if before.is_rough and not is_rough:
            weights = weigh(samples - before.modelled, known, snippet.first_loop, share)

    series = _as_recorded(snippet, spectra, pulses, whitening)
    parts_in_time = np.ascontiguousarray(series[len(free) :])
    columns[0], columns[1 : inner.start] = samples - _through(pulses, taps), series[: len(free)]
    normal = normal_equations(columns, parts_in_time, weights, KNOTS)
    normal[inner, 0][: len(pulses)] -= tap_precision * pulses
    linear_under = cache(partial(_linear, normal[inner, inner], normal[inner, 0], tap_precision))
    if rescale:
        unevenness = max(limits.UNEVENNESS, key=lambda each: linear_under(each, fading).evidence)
        fading = max((0.0, usual_fading), key=lambda each: linear_under(unevenness, each).evidence)
    linear = linear_under(unevenness, fading)
    follows = lapack.dpotrs(linear.factor, normal[inner, outer], lower=True)[0]
    reduced = normal[outer, outer] - normal[inner, outer].T @ follows
    slope, curvature, pulse_slopes = _among_all(free, reduced, follows[: len(pulses)])

    gains = follows[len(pulses) :, 0]
    pulses = pulses + follows[: len(pulses), 0]
    plain = _through(pulses, taps)
    slow_gains = between_knots(gains.reshape(len(KNOTS), -1), KNOTS, LENGTH)
    modelled = plain + np.einsum("pt,pct->ct", slow_gains, parts_in_time)
    if is_rough:
        cost = 0.5 * np.sum(weights * (samples - modelled) ** 2, dtype=float)
    else:
        weights = weigh(samples - modelled, known, snippet.first_loop, share)
        cost = cost_of(weights, share, 0)
    prior_cost = 0.5 * (gains @ linear.gain_precision @ gains + pulses**2 @ tap_precision)
    return Fit(
        snippet=snippet,
        guide=guide,
        prior=prior,
        values=values,
        pulses=pulses.reshape(len(snippet.groups), TAPS),
        plain=plain,
        modelled=modelled,
        weights=weights,
        unevenness=unevenness,
        fading=fading,
        cost=float(cost + prior_cost),
        curvature=curvature,
        slope=slope,
        pulse_slopes=pulse_slopes,
        log_freedom=linear.log_freedom,
        is_rough=is_rough,
    )


def _moved(fit: Fit, step: Floats, reach: float) -> Floats:
    """Return the values after a step, which is cut to the length over which the model is nearly linear."""
    excess = max(1.0, float(np.abs(step / at.LONGEST_STEPS).max()))
    values = np.clip(fit.values + reach * step / excess, at.LOWEST, at.HIGHEST)
    values[at.DISTANCE] = max(values[at.DISTANCE], fit.guide.begins_km + limits.LAST_STRETCH_KM)
    return values


def started(snippet: Snippet, guide: Guide, prior: Prior, values: Floats, before: Fit | None = None) -> Fit:
    """Return the fit at a guess, with the modes found there if they have to be."""
    if not guide.is_linear_at(values):
        guide.solve(values, float(grid_for(snippet.band).frequencies_hz[-1]))
    return fit_at(snippet, guide, prior, values, before, rescale=before is not None, is_rough=before is None)


def descended(fit: Fit, steps: int) -> Fit:
    """Take steps until little is to be gained, or at most so many."""
    reach = 1.0
    for _ in range(steps):
        step, promise = fit.step
        if promise < limits.SETTLED_COST:
            break
        values = _moved(fit, step, reach)
        if not fit.guide.is_linear_at(values):
            fit.guide.solve(values, float(grid_for(fit.snippet.band).frequencies_hz[-1]))
        trial = fit_at(fit.snippet, fit.guide, fit.prior, values, before=fit, is_rough=fit.is_rough)
        gain = fit.total_cost - trial.total_cost
        if gain > 0:
            fit, reach = trial, min(2 * reach, 1.0)
        else:
            reach /= 3
        if abs(gain) < limits.SETTLED_COST or reach < limits.LEAST_REACH:
            break
    return fit
