"""Go downhill from a guess, for one record, by damped Gauss–Newton steps (Levenberg and Marquardt)."""

import numpy as np

from obspy_tweek.arrays import Floats
from obspy_tweek.estimators.waveform import limits
from obspy_tweek.estimators.waveform import parameters as unknowns
from obspy_tweek.estimators.waveform.model import Guide, SettledGuide
from obspy_tweek.estimators.waveform.objective import Misfit, misfit_of
from obspy_tweek.estimators.waveform.parameters import (
    ANGLE,
    COUNT,
    DIP,
    DISTANCE,
    HEIGHT,
    LEAN_ACROSS,
    LEAN_ALONG,
    RECEIVER,
    ROUGHNESS,
)
from obspy_tweek.estimators.waveform.routes import Route
from obspy_tweek.estimators.waveform.target import Target
from obspy_tweek.signal import receiver as receivers
from obspy_tweek.signal.bearing import axis_turn_deg
from obspy_tweek.signal.receiver import Receiver

_SETTLED_COST = 2.0  # About one sigma of the noise alone, which is far below the model's error.
_MOST_STEPS = 10
_LAST_STRETCH_KM = 20.0
_LONGEST_STEPS = np.concatenate([unknowns.LONGEST_STEPS, receivers.LONGEST_STEPS])


def bounded(parameters: Floats) -> Floats:
    """Return parameters inside the model's span."""
    inside = np.minimum(np.maximum(parameters[:RECEIVER], unknowns.LOWEST), unknowns.HIGHEST)
    return np.concatenate([inside, parameters[RECEIVER:]])


def shortened(step: Floats) -> Floats:
    """Return a step cut to the length over which the model is nearly linear."""
    return step / max(1.0, float(np.abs(step / _LONGEST_STEPS[: len(step)]).max()))


class Descent:
    """One fit in progress. `misfit` is the best so far. With `learns`, the receiver is fitted too."""

    def __init__(
        self,
        target: Target,
        guide: Guide | SettledGuide,
        guess: Floats,
        receiver: Receiver,
        learns: bool = False,
        variances: list[Floats] | None = None,
    ) -> None:
        self.target, self.guide, self.receiver, self.learns = target, guide, receiver, learns
        self.settled, self._damping = False, 1e-4
        self._free = slice(COUNT if learns else RECEIVER)
        self._usual = np.concatenate([guide.usual, receiver.values])
        self._usual[ANGLE] = guess[ANGLE]
        self.prior = np.diag(np.concatenate([guide.spreads, receivers.SPREADS]) ** -2.0) * limits.TEMPERATURE
        if target.head is not None:
            self._usual[ANGLE] += np.radians(
                axis_turn_deg(target.head.azimuth_deg - np.degrees(guess[ANGLE]))
            )
            spread_deg = limits.ANGLE_SPREAD_DEG + 2 * target.head.azimuth_sigma_deg
            self.prior[ANGLE, ANGLE] = limits.TEMPERATURE / np.radians(spread_deg) ** 2
        if learns:
            self.prior[RECEIVER:, RECEIVER:] = np.linalg.inv(receiver.covariance) * limits.TEMPERATURE
        guess = bounded(guess)
        self.misfit = misfit_of(
            target, guide.template(guess, target.grid), guess, receiver.loudest, variances, learns
        )
        self.cost = self._cost_of(self.misfit)

    def _cost_of(self, misfit: Misfit) -> float:
        away = misfit.parameters - self._usual
        return misfit.cost + 0.5 * float(away @ self.prior @ away)

    @property
    def parameters(self) -> Floats:
        return self.misfit.parameters

    def _step(self, damping: float) -> tuple[Floats, float]:
        """Return the next step, and the cost that it promises to save."""
        curvature = (self.misfit.curvature + self.prior)[self._free, self._free]
        slope = (self.misfit.slope + self.prior @ (self._usual - self.parameters))[self._free]
        step = np.zeros(COUNT)
        step[self._free] = np.linalg.solve(curvature + damping * np.diag(np.diag(curvature)), slope)
        return step, float(step[self._free] @ slope)

    def continued(self, receiver: Receiver, learns: bool = False) -> "Descent":
        """Return a fit that goes on from here with another receiver, from where that moves the best place."""
        curvature, guess = self.misfit.curvature + self.prior, self.parameters.copy()
        pull = curvature[:RECEIVER, RECEIVER:] @ (guess[RECEIVER:] - receiver.values)
        guess[:RECEIVER] += np.linalg.solve(curvature[:RECEIVER, :RECEIVER], pull)
        guess[RECEIVER:] = receiver.values
        return Descent(self.target, self.guide, guess, receiver, learns, self.misfit.variances)

    def refined(self, route: Route | None = None) -> "Descent":
        """Return a fit that goes on from here in a finely cut guide, on its own route or another."""
        guide = Guide(
            (route or self.guide.route).aimed(self.parameters[ANGLE]), float(self.parameters[DISTANCE])
        )
        guess = self.parameters.copy()
        if guide.route.even:
            guess[[ROUGHNESS, LEAN_ALONG, LEAN_ACROSS]] = 0
        elif self.guide.route.even:
            guess[[ROUGHNESS, DIP]] = guide.usual[ROUGHNESS], 0
        return Descent(self.target, guide, guess, self.receiver, self.learns, self.misfit.variances)

    def finished(self) -> "Descent":
        """Return the fit at its end, in a guide that is cut for where it ends.

        A new cut changes the cost a little by itself, so none is made in the middle of a descent.
        """
        fit = self.refined().advance()
        return fit if fit.guide.reaching(fit.parameters) is fit.guide else fit.refined().advance()

    def receiver_equations(self) -> tuple[Floats, Floats]:
        """Return A and b such that A·values = b for the receiver that fits best, with the path left free."""
        own = self.misfit.curvature
        path = own[:RECEIVER, :RECEIVER] + self.prior[:RECEIVER, :RECEIVER]
        pull = self.misfit.slope[:RECEIVER] + (self.prior @ (self._usual - self.parameters))[:RECEIVER]
        coupling = np.linalg.solve(path, own[:RECEIVER, RECEIVER:]).T
        matrix = own[RECEIVER:, RECEIVER:] - coupling @ own[:RECEIVER, RECEIVER:]
        return matrix, matrix @ self.parameters[RECEIVER:] + self.misfit.slope[RECEIVER:] - coupling @ pull

    @property
    def covariance(self) -> Floats:
        """Return the covariance of the stroke's and the path's parameters, from the noise alone."""
        return limits.TEMPERATURE * np.linalg.inv((self.misfit.curvature + self.prior)[:RECEIVER, :RECEIVER])

    @property
    def freedom(self) -> float:
        """Return Occam's factor: the log odds that a fit pays for the values that it could choose."""
        path = slice(HEIGHT, RECEIVER)
        return 0.5 * float(
            np.sum(np.log(self.guide.spreads[path] ** 2)) - np.linalg.slogdet(self.covariance[path, path])[1]
        )

    @property
    def hoped_cost(self) -> float:
        """Return the cost that going on could reach. Reweighting gains more than a step predicts."""
        return self.cost - (0 if self.settled or not np.isfinite(self.cost) else 3 * self._step(1e-6)[1])

    def _after(self, step: Floats) -> Floats:
        parameters = bounded(self.parameters + shortened(step))
        parameters[DISTANCE] = max(parameters[DISTANCE], self.guide.begins_km + _LAST_STRETCH_KM)
        return parameters

    def stepped(self, guide: SettledGuide) -> "Descent":
        """Return a fit that begins one step on, in another guide."""
        guess = self._after(self._step(self._damping)[0]) if np.isfinite(self.cost) else self.parameters
        return Descent(self.target, guide, guess, self.receiver, self.learns, self.misfit.variances)

    def advance(self, steps: int = _MOST_STEPS, settled_cost: float = _SETTLED_COST) -> "Descent":
        """Take steps until less than a cost is to be gained, or at most so many."""
        for _ in range(steps):
            if self.settled or not np.isfinite(self.cost):
                break
            step, promise = self._step(self._damping)
            if promise < settled_cost:
                self.settled = True
                break
            parameters = self._after(step)
            template = self.guide.template(parameters, self.target.grid)
            trial = misfit_of(
                self.target, template, parameters, self.receiver.loudest, self.misfit.variances, self.learns
            )
            gain = self.cost - self._cost_of(trial)
            if gain > 0:
                self.misfit, self.cost = trial, self.cost - gain
            self._damping = self._damping / 5 if gain > 0 else max(self._damping * 20, 0.003)
            self.settled = abs(gain) < _SETTLED_COST or self._damping > 2
        return self
