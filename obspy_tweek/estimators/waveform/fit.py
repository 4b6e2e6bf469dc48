"""Fit a guide to a target by Levenberg–Marquardt, with weights that follow the misfit.

Reweighting is what lets the fit pass over a clipped head, another sferic in the tail, or a second tweek.
"""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from obspy_tweek.arrays import Complexes, Floats, Integers
from obspy_tweek.compiled import kernel
from obspy_tweek.estimators.waveform.guides import ANGLE, DISTANCE, HEIGHT, LOG_BETA, Guide
from obspy_tweek.estimators.waveform.projection import ANY_FILTER, TAPS, TAPS_AHEAD, project
from obspy_tweek.estimators.waveform.target import ELECTRIC, Target, local_power
from obspy_tweek.waveguide.modes import Modes
from obspy_tweek.waveguide.synthesis import field_parts, waves_at

# Usual value, spread, lowest and highest of distance, height and angle. The data alone decide these.
_OPEN_PRIORS = np.array([[2000, 1e5, 120, 12_000], [90, 1e3, 75, 104], [0, 30, -np.inf, np.inf]])
_LONGEST_STEPS = np.array([300.0, 1.0, 0.3, 0.3, 0.15, 0.4])
_CHANGES_HOLD = np.array([np.inf, 1.0, np.inf, 0.15, 0.05, 0.15])
_DISTANCE_STEP_KM, _STRETCH_STEP, _GUIDE_STEP = 0.5, 3e-5, 0.002

_MODEL_ERROR = 0.03  # No sample counts as known better than this share of the signal around it.
_FIRST_MODEL_ERROR = 0.4
_SMOOTHING = 12
_SETTLED_COST = 0.5
MOST_STEPS = 12


@dataclass(frozen=True)
class State:
    """The fit at one set of parameters."""

    parameters: Floats
    cost: float
    """Minus the log likelihood, comparable between fits to one record."""
    normal: Floats
    traces: Floats
    variances: list[Floats]
    """For each group of rows, what each sample is uncertain by."""


@kernel
def _mix(fields: Floats, angle: float, kinds: Integers, shaping: Complexes, out: Complexes) -> None:
    """Turn Ez, Hφ and Hρ and their derivatives into each antenna's. The angle's derivative is made here."""
    for row in range(kinds.size):
        magnetic = 0.0 if kinds[row] == ELECTRIC else 1.0
        turned = angle - (np.pi / 2 if row > 0 and kinds[row - 1] == kinds[row] else 0.0)
        across, along = -np.sin(turned) * magnetic, -np.cos(turned) * magnetic
        for term in range(fields.shape[0]):
            parts, a, b, c = fields[term], np.float32(1 - magnetic), np.float32(across), np.float32(along)
            if term == ANGLE + 1:
                parts, a, b, c = fields[0], np.float32(0), c, -b
            spectrum = out[row, term]
            for index in range(shaping.size):
                real = a * parts[0, index] + b * parts[2, index] + c * parts[4, index]
                imag = a * parts[1, index] + b * parts[3, index] + c * parts[5, index]
                spectrum[index] = complex(real, imag) * shaping[index]


@kernel
def _variance(traces: Floats, fitted: Floats, model_error: float) -> Floats:
    """Return what each sample is uncertain by: the noise, the misfit around it, and the model's own error."""
    squares = np.zeros(traces.shape[1], np.float32)
    for row in range(traces.shape[0]):
        for index in range(squares.size):
            misfit = traces[row, index] - fitted[row, index]
            squares[index] += (misfit**2 + (model_error * traces[row, index]) ** 2) * (0.5 / traces.shape[0])
    variance = local_power(squares, _SMOOTHING)
    for index in range(variance.size):
        variance[index] += 0.7
    return variance


class Descent:
    """One fit in progress. `state` is the best so far."""

    def __init__(self, target: Target, guide: Guide, guess: Floats, shapes: Floats = ANY_FILTER) -> None:
        self.target, self.guide, self.settled = target, guide, False
        self._shapes, self._damping = shapes, 1e-4
        self._usual, self._spreads, self._lowest, self._highest = np.vstack([_OPEN_PRIORS, guide.priors]).T
        self._usual[ANGLE] = guess[ANGLE]
        self._padded = np.zeros((len(target.kinds), len(self._usual) + 1, target.size // 2 + 1), np.complex64)
        early_s = (TAPS - 1 - TAPS_AHEAD) / target.rate_hz
        self._shaping = (target.shaping * np.exp(-2j * np.pi * target.frequencies_hz * early_s)).astype("c8")

        parameters = np.clip(np.concatenate([guess, self._usual[len(guess) :]]), self._lowest, self._highest)
        self._changes: list[list[Complexes]] = []
        self._changes_at = parameters
        basis, traces = self._basis(parameters), target.traces
        wary = [
            _variance(traces[rows], traces[rows].astype(float), _FIRST_MODEL_ERROR) for rows in target.groups
        ]
        self.state = self._solve(basis, parameters, self._solve(basis, parameters, wary).variances)

    def _basis(self, parameters: Floats) -> Floats:
        """Return each row's waveform, followed by its derivatives by the parameters."""
        target, distance_km = self.target, parameters[DISTANCE]
        at = target.frequencies_hz, target.damping_per_s
        top_hz = float(target.frequencies_hz[-1])
        modes = self.guide.modes(parameters, top_hz)
        waves = waves_at(modes, *at, 1.0)
        fields = np.zeros((len(parameters) + 1, 6, len(target.frequencies_hz)), np.float32)
        fields[0] = field_parts(waves, distance_km)
        farther, nearer = (field_parts(waves, distance_km + sign * _DISTANCE_STEP_KM) for sign in (1, -1))
        fields[1 + DISTANCE] = (farther - nearer) / (2 * _DISTANCE_STEP_KM)
        higher = field_parts(waves_at(modes, *at, 1 + _STRETCH_STEP), distance_km)
        fields[1 + HEIGHT] = (higher - fields[0]) / float(_STRETCH_STEP * parameters[HEIGHT])
        for index, changed_modes in enumerate(self._nudged(parameters, modes, top_hz), LOG_BETA):
            changed = field_parts(waves_at(changed_modes, *at, 1.0), distance_km)
            fields[1 + index] = (changed - fields[0]) / _GUIDE_STEP
        _mix(fields, parameters[ANGLE], target.kinds, self._shaping, self._padded[..., target.first_bin :])
        count = target.traces.shape[1] + TAPS
        return scipy.fft.irfft(self._padded, target.size)[..., :count] * target.growth[:count]

    def _nudged(self, parameters: Floats, modes: Modes, top_hz: float) -> list[Modes]:
        """Return the modes after a small step in each of the guide's parameters.

        Finding modes is the dearest part of a step, and their changes vary slowly, so those are kept a while.
        """
        moved = np.abs(parameters - self._changes_at) > _CHANGES_HOLD[: len(parameters)]
        if not self._changes or moved.any() or self._changes[0][1].shape != modes.across.shape:
            steps = _GUIDE_STEP * np.eye(len(parameters))[LOG_BETA:]
            nudged = [self.guide.modes(parameters + step, top_hz) for step in steps]
            self._changes = [
                [new - old for new, old in zip(each[2:], modes[2:], strict=True)] for each in nudged
            ]
            self._changes_at = parameters
        return [Modes(*modes[:2], *map(np.add, modes[2:], change)) for change in self._changes]

    def _solve(self, basis: Floats, parameters: Floats, variances: list[Floats]) -> State:
        target = self.target
        pulls = (self._usual - parameters) / self._spreads
        normal = np.diag(np.concatenate([[0], self._spreads**-2]))
        normal[1:, 0] = pulls / self._spreads
        cost, fitted, left = 0.5 * float(pulls @ pulls), [], []
        for rows, variance in zip(target.groups, variances, strict=True):
            weights = target.usable / np.sqrt(variance)
            traces, equations = project(basis[rows], target.traces[rows], weights, self._shapes)
            fitted.append(traces)
            left.append(_variance(target.traces[rows], traces, _MODEL_ERROR))
            cost += target.independent_share * len(traces) * float(np.log(left[-1]) @ target.usable)
            normal += target.independent_share * equations
        return State(parameters, cost if np.isfinite(cost) else np.inf, normal, np.concatenate(fitted), left)

    def advance(self, steps: int = MOST_STEPS) -> "Descent":
        """Take steps until the fit settles, or at most so many."""
        for _ in range(steps):
            if self.settled or not np.isfinite(self.state.cost):
                break
            best = self.state
            curvature, slope = best.normal[1:, 1:], best.normal[1:, 0]
            step = np.linalg.solve(curvature + self._damping * np.diag(np.diag(curvature)), slope)
            if step @ slope < _SETTLED_COST:
                self.settled = True
                break
            step /= max(1.0, np.abs(step / _LONGEST_STEPS[: len(step)]).max())
            parameters = np.clip(best.parameters + step, self._lowest, self._highest)
            trial = self._solve(self._basis(parameters), parameters, best.variances)
            if trial.cost < best.cost:
                self.state, self._damping = trial, self._damping / 5
            else:
                self._damping, self._changes = max(self._damping * 20, 0.01), []
            self.settled = abs(best.cost - trial.cost) < _SETTLED_COST or self._damping > 2
        return self

    @property
    def hoped_cost(self) -> float:
        """Return the cost that going on could reach. Reweighting gains more than a step predicts."""
        slope = self.state.normal[1:, 0]
        return self.state.cost - (0 if self.settled else 3 * float(slope @ self.covariance @ slope))

    @property
    def covariance(self) -> Floats:
        """Return the parameters' covariance from the noise alone."""
        return np.linalg.inv(self.state.normal[1:, 1:])

    def evenness(self) -> float:
        """Return the record's amplitude over the model's, in the quarter of the tail where that is lowest.

        A whistler or a burst of chorus matches one stretch of a tail. A tweek matches all of it.
        """
        target, first = self.target, round((self.target.lead_s + 3e-3) * self.target.rate_hz)
        modelled, matched = np.zeros((2, target.traces.shape[1]))
        for rows, variance in zip(target.groups, self.state.variances, strict=True):
            weighted = self.state.traces[rows] * (target.usable / variance)
            modelled += (weighted * self.state.traces[rows]).sum(axis=0)
            matched += (weighted * target.traces[rows]).sum(axis=0)
        modelled, matched = (np.cumsum(np.append(0, part[first:])) for part in (modelled, matched))
        quarters = np.interp(np.linspace(0, modelled[-1], 5), modelled, matched)
        return float(np.diff(quarters).min() / (modelled[-1] / 4 + 1e-30))

    def energies(self, first_s: float, last_s: float) -> tuple[float, float, float]:
        """Return the weighted energy of the data, the residual and the noise between two delays."""
        target = self.target
        span = slice(
            *(max(round((target.lead_s + delay_s) * target.rate_hz), 0) for delay_s in (first_s, last_s))
        )
        totals = np.zeros(3)
        for rows, variance in zip(target.groups, self.state.variances, strict=True):
            weights, data = (target.usable / variance)[span], target.traces[rows, span]
            residual = data - self.state.traces[rows, span]
            totals += [np.sum(data**2 @ weights), np.sum(residual**2 @ weights), len(data) * weights.sum()]
        data_energy, residual_energy, noise_energy = totals * target.independent_share
        return data_energy, residual_energy, noise_energy
