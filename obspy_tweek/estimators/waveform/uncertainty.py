"""Turn a stroke's place in its storm into an estimate, with sigmas.

The noise alone gives sigmas that are far too small, because the model is never the real ionosphere. So each
variance is a sum: the stroke's own, from the noise; the path's and the receiver's, from the joint fit; the
model's, which grows with the misfit; and the spread of the rival answers. Only the first is not shared.
"""

import math

import numpy as np

from obspy_tweek.estimators.result import Estimate, checked
from obspy_tweek.estimators.waveform import limits
from obspy_tweek.estimators.waveform.descent import Descent
from obspy_tweek.estimators.waveform.joint import Placement
from obspy_tweek.estimators.waveform.objective import head_delay_s
from obspy_tweek.estimators.waveform.parameters import ANGLE, DISTANCE, HEIGHT, LOG_BETA
from obspy_tweek.estimators.waveform.quality import fit_quality, head_misfit, is_daytime, onset_cover
from obspy_tweek.estimators.waveform.storm import Storm, Stroke
from obspy_tweek.signal.bearing import SKY_WAVE_SIGMA_DEG, Azimuth, axis_turn_deg
from obspy_tweek.signal.receiver import LOOP_LOG_GAIN


class StormEstimator:
    """What a storm's estimates share, as the storm stands now."""

    def __init__(self, storm: Storm) -> None:
        self.storm, self.path = storm, storm.best.path
        self.path.solve()
        lead, route = self.path.lead, self.path.settled.route
        self.tail_only, self.misfit = lead.target.grid.tail_only, storm.misfit
        distance_km = float(self.path.settled.parameters[DISTANCE])
        slowness = max(lead.target.head_slowness - limits.HARMLESS_SLOWNESS, 0) * np.array(
            limits.PER_SLOWNESS
        )
        dusk = route.twilight(distance_km)
        pairs = np.array([limits.DISTANCE_SHARES, limits.HEIGHT_KM, limits.ANGLE_DEG]) * [1, self.misfit]
        unseen = np.array(limits.SOLVER_SCATTER) * (not route.even)
        share, height_km, self.model_deg = np.hypot(limits.MARGIN * np.hypot(*pairs.T), unseen)
        if self.tail_only:
            self.model_deg = limits.TAIL_DEG
            share, height_km = (
                math.hypot(limits.TAIL_SHARE, limits.TAIL_KM / distance_km),
                limits.TAIL_HEIGHT_KM,
            )
        self.model_km = np.array(
            [
                distance_km * math.hypot(share, slowness[0], dusk * limits.TWILIGHT_SHARE),
                math.hypot(height_km, slowness[1], dusk * limits.TWILIGHT_KM),
            ]
        )
        self.slowness_deg = float(slowness[2])
        self._weigh_rivals()
        self._weigh_heads()

    def _weigh_rivals(self) -> None:
        """Find how far the rivals' weighted mean lies from the best, how they spread, and the side."""
        storm = self.storm
        weights = np.exp(np.array(storm.log_odds) - storm.log_odds[0])
        places = np.array([rival.path.lead.parameters[[DISTANCE, HEIGHT]] for rival in storm.rivals])
        self.shift_km = np.average(places - places[0], axis=0, weights=weights)
        self.spread_km2 = np.average((places - places[0] - self.shift_km) ** 2, axis=0, weights=weights)
        route, head = self.path.settled.route, storm.strokes[0].head
        self.toward_deg = route.azimuth_deg if route.is_known or head is None else head.azimuth_deg
        behind = [
            odds
            for rival, odds in zip(storm.rivals, storm.log_odds, strict=True)
            if not rival.path.settled.route.faces(self.toward_deg)
        ]
        side = (
            storm.log_odds[0] - max(behind)
            if route.is_known and behind
            else storm.side_log_odds(self.toward_deg)
        )
        self.toward_deg += 180 * (side < 0)
        self.ambiguous = abs(side) < limits.CLEAR_LOG_ODDS

    def _weigh_heads(self) -> None:
        """Find by how much the heads' azimuths differ from the fits', and which of the two to believe."""
        pairs = [(fit.target.head, fit) for fit in self.path.fits if fit.target.head]
        if not pairs:
            self.offset_deg, self.head_share, self.shared_deg = 0.0, 0.0, self.model_deg
            return
        places = [self.path.place(fit) for _, fit in pairs]
        offsets = [
            axis_turn_deg(head.azimuth_deg - math.degrees(place.parameters[ANGLE]))
            for (head, _), place in zip(pairs, places, strict=True)
        ]
        sigmas = np.array([head.azimuth_sigma_deg for head, _ in pairs])
        self.offset_deg = float(np.average(offsets, weights=sigmas**-4))
        head_variance = float(np.average(sigmas**2, weights=sigmas**-4))
        fit_variance = self.model_deg**2 + math.degrees(1) ** 2 * places[-1].shared_variances[ANGLE]
        # A fit that strays far from the heads has traded the angle against the tail's phase.
        fit_variance += max(self.offset_deg**2 - 4 * (fit_variance + head_variance), 0)
        self.head_share = fit_variance / (fit_variance + head_variance)
        # A wrong ratio g of the loops' gains turns both by ½·ln g·sin 2θ.
        target = self.path.lead.target
        lever = 0.5 * math.sin(2 * (places[-1].parameters[ANGLE] - target.axes_rad[-1]))
        gain_deg = math.degrees(
            lever * self.path.lead.receiver.covariance[LOOP_LOG_GAIN, LOOP_LOG_GAIN] ** 0.5
        )
        self.shared_deg = math.hypot(math.sqrt(self.head_share * head_variance), gain_deg, self.slowness_deg)

    def _azimuth(self, head: Azimuth, place: Placement) -> tuple[Azimuth, float]:
        fitted_deg = math.degrees(place.parameters[ANGLE]) + self.head_share * self.offset_deg
        fit_variance = math.degrees(1) ** 2 * place.own_variances[ANGLE]
        head_variance = max(head.azimuth_sigma_deg**2 - SKY_WAVE_SIGMA_DEG**2, 0.01)
        share = fit_variance / (fit_variance + head_variance)
        azimuth_deg = fitted_deg + share * axis_turn_deg(
            head.azimuth_deg - (1 - self.head_share) * self.offset_deg - fitted_deg
        )
        azimuth_deg = self.toward_deg + axis_turn_deg(azimuth_deg - self.toward_deg)
        own_deg = math.sqrt(share * head_variance) * (self.storm.count > 1)
        return Azimuth(azimuth_deg % 360, math.hypot(own_deg, self.shared_deg), self.ambiguous), own_deg

    def estimate(self, stroke: Stroke, fit: Descent) -> Estimate:
        """Return the answer for one stroke that was fitted to the storm's best path."""
        if is_daytime(self.path.lead.misfit):
            return Estimate("waveform", "on_bound")
        place, both = self.path.place(fit), [DISTANCE, HEIGHT]
        distance_km, height_km = place.parameters[both] + self.shift_km
        own = place.own_variances[both].copy()
        if self.tail_only:
            own[0] += (limits.HIDDEN_ONSET_KM * onset_cover(stroke.record)) ** 2
        else:
            # A head that fits worse than its storm's is overloaded, or lies on another sferic.
            worse = max(head_misfit(fit.misfit, with_noise=False) ** 2 - self.misfit**2, 0)
            own[0] += worse * (limits.DISTANCE_SHARES[1] * distance_km) ** 2
        sigmas = np.sqrt(own + place.shared_variances[both] + self.model_km**2 + self.spread_km2)
        azimuth, own_deg = self._azimuth(stroke.head, place) if stroke.head else (None, None)
        has_profile = not self.tail_only and self.misfit < limits.BROKEN_MISFIT
        estimate = Estimate(
            "waveform",
            distance_km=float(distance_km),
            distance_sigma_km=float(sigmas[0]),
            height_km=float(height_km),
            height_sigma_km=float(sigmas[1]),
            fit_quality=fit_quality(fit.misfit),
            azimuth=azimuth if stroke.record.oriented else None,
            h_prime_km=self.path.settled.h_prime_km(place.parameters) if has_profile else None,
            beta_per_km=math.exp(place.parameters[LOG_BETA]) if has_profile else None,
            fit_scope="storm" if stroke.faint else "tail" if self.tail_only else "whole",
            distance_own_sigma_km=math.sqrt(own[0]),
            azimuth_own_sigma_deg=own_deg if stroke.record.oriented else None,
            head_delay_us=None if self.tail_only else 1e6 * head_delay_s(fit.misfit),
        )
        return checked(estimate)
