"""Solve one path for several strokes together.

Each stroke i has parameters θᵢ = p + dᵢ, where p is the path's and dᵢ is small, of variance D. Its own fit is
the quadratic ½θᵀHᵢθ − bᵢᵀθ. With the dᵢ eliminated, p minimises the prior plus Σ ½pᵀΛᵢp − ηᵢᵀp, where

    Gᵢ = (Hᵢ + D⁻¹)⁻¹,    Λᵢ = D⁻¹GᵢHᵢ,    ηᵢ = D⁻¹Gᵢbᵢ,    and then    θᵢ = Gᵢ(bᵢ + D⁻¹p).

Distance and angle are each stroke's own, because their D is huge.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from obspy_tweek.arrays import Floats
from obspy_tweek.estimators.waveform import limits
from obspy_tweek.estimators.waveform.descent import Descent, bounded
from obspy_tweek.estimators.waveform.model import Guide, SettledGuide
from obspy_tweek.estimators.waveform.objective import misfit_of
from obspy_tweek.estimators.waveform.parameters import ANGLE, DISTANCE, HEIGHT, OWN_SPREADS, RECEIVER
from obspy_tweek.estimators.waveform.quality import head_misfit, tail_gain

_OWN = np.diag(OWN_SPREADS**-2.0)
_AGEING = 1.25
_PATH = slice(HEIGHT, RECEIVER)


@dataclass(frozen=True)
class Placement:
    """One stroke's parameters, given its storm's path."""

    parameters: Floats
    own_variances: Floats
    shared_variances: Floats


class SharedPath:
    """One valley of one route, and the strokes that were fitted in it."""

    def __init__(self, lead: Descent) -> None:
        assert isinstance(lead.guide, Guide)
        self.lead, self.fits, self._guide = lead, [lead], lead.guide
        self.settled = SettledGuide(lead.guide, lead.parameters)
        self.misfit = head_misfit(lead.misfit)
        self._solved_for: Descent | None = None
        self._covariance, self._away = lead.covariance[_PATH, _PATH], np.zeros(RECEIVER)

    def add(self, fit: Descent) -> None:
        self.fits.append(fit)
        if len(self.fits) > limits.REMEMBERED_MEMBERS:
            # The weakest goes, but each loses worth as it ages, so that the path follows the night.
            worths = [
                min(tail_gain(each.misfit), 1e4) * _AGEING**place for place, each in enumerate(self.fits)
            ]
            del self.fits[int(np.argmin(worths[:-1]))]
        self.misfit = sorted(head_misfit(each.misfit) for each in self.fits)[len(self.fits) // 3]

    def _equations(self, fit: Descent) -> tuple[Floats, Floats]:
        """Return H and b, about the lead's parameters. An angle stays on the stroke's own half turn."""
        away = (fit.parameters - self.lead.parameters)[:RECEIVER]
        away[[DISTANCE, ANGLE]] = 0
        curvature = fit.misfit.curvature[:RECEIVER, :RECEIVER] / limits.TEMPERATURE
        return curvature, curvature @ away + fit.misfit.slope[:RECEIVER] / limits.TEMPERATURE

    def solve(self) -> None:
        """Bring the path up to date with its strokes."""
        if self._solved_for is self.fits[-1]:
            return
        self._solved_for = self.fits[-1]
        curvatures, slopes = map(np.array, zip(*map(self._equations, self.fits), strict=True))
        gains = _OWN @ np.linalg.inv(curvatures + _OWN)
        # The model's errors are the same for all, so many strokes must not outweigh the prior more than a
        # few.
        share = min(1.0, limits.COMPARED_MEMBERS / len(self.fits))
        prior = self._guide.spreads[_PATH] ** -2.0
        matrix = share * (gains @ curvatures).sum(axis=0)[_PATH, _PATH] + np.diag(prior)
        vector = share * (gains @ slopes[..., None]).sum(axis=0)[_PATH, 0]
        self._covariance = np.linalg.inv(matrix)
        self._away = np.zeros(RECEIVER)
        self._away[_PATH] = self._covariance @ (
            vector + prior * (self._guide.usual - self.lead.parameters[:RECEIVER])[_PATH]
        )
        parameters = self.lead.parameters.copy()
        parameters[:RECEIVER] += self._away
        places = np.array([fit.parameters for fit in self.fits])
        parameters[DISTANCE], angles_rad = (
            np.median(places[:, DISTANCE]),
            places[:, ANGLE] - parameters[ANGLE],
        )
        parameters[ANGLE] += np.median((angles_rad + np.pi / 2) % np.pi - np.pi / 2)
        moved = np.abs(parameters - self.settled.parameters)[:RECEIVER]
        moved_km = np.hypot(moved[DISTANCE], moved[ANGLE] * parameters[DISTANCE])
        if np.any(moved[_PATH] > OWN_SPREADS[_PATH]) or moved_km > limits.STORM_RADIUS_KM / 4:
            self._guide = self._guide.reaching(parameters)
            self.settled = SettledGuide(self._guide, bounded(parameters))

    def place(self, fit: Descent) -> Placement:
        """Return where a stroke lies on the solved path. It need not be one of those that solved it."""
        curvature, slope = self._equations(fit)
        own = np.linalg.inv(curvature + _OWN)
        parameters = fit.parameters.copy()
        parameters[_PATH] = self.lead.parameters[_PATH]
        parameters[:RECEIVER] += own @ (slope + _OWN @ self._away)
        follows = (own @ _OWN)[:, _PATH]
        shared = np.sum(follows @ self._covariance * follows, axis=1) + self._receiver_variances
        return Placement(bounded(parameters), np.diag(own), shared)

    def chi_squared(self, fit: Descent) -> float:
        """Return by how much a stroke would rather have another path than this one."""
        curvature, slope = self._equations(fit)
        spread = np.diag(OWN_SPREADS**2)
        spread[_PATH, _PATH] += self._covariance
        pull = slope - curvature @ self._away
        loose = np.diag(np.maximum(OWN_SPREADS, np.minimum(self._guide.spreads, 3.0)) ** -2.0)
        return float(
            pull
            @ (
                np.linalg.solve(curvature + loose, pull)
                - np.linalg.solve(curvature + np.linalg.inv(spread), pull)
            )
        )

    @cached_property
    def _receiver_variances(self) -> Floats:
        """Return what the receiver's own uncertainty adds to each parameter's variance."""
        lead = self.lead
        template = self.settled.template(lead.parameters, lead.target.grid)
        curvature = misfit_of(
            lead.target, template, lead.parameters, lead.receiver.loudest, lead.misfit.variances, True
        ).curvature
        follows = np.linalg.solve(
            (curvature + lead.prior)[:RECEIVER, :RECEIVER], curvature[:RECEIVER, RECEIVER:]
        )
        return np.sum(follows @ lead.receiver.covariance * follows, axis=1)
