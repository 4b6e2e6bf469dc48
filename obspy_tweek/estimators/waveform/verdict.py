"""The waveform method: run the fits, judge how far they can be trusted, and give one answer."""

from dataclasses import dataclass

import numpy as np

from obspy_tweek.estimators.result import Estimate, Fitted, checked
from obspy_tweek.estimators.waveform.contest import Entry, contest, flat_descent, tail_contest
from obspy_tweek.estimators.waveform.fit import Descent
from obspy_tweek.estimators.waveform.geometry import geometries
from obspy_tweek.estimators.waveform.guides import ANGLE, DISTANCE, HEIGHT, LOG_BETA
from obspy_tweek.estimators.waveform.target import ELECTRIC, LONE_LOOP, target_of
from obspy_tweek.signal.bearing import Azimuth, head_azimuth
from obspy_tweek.signal.record import Record
from obspy_tweek.waveguide.modes import h_prime_for_km

# The misfit is the share of the head's amplitude that the model leaves unexplained, beyond the noise.
_SUSPECT_MISFIT = 0.1  # Above this, other dips are tried too.
_BROKEN_MISFIT = (
    0.3  # Above this the modes' relative phases are not to be trusted, and the tail decides alone.
)
_OTHER_DIPS_DEG = (-12.0, 12.0)
_LOW_DIP_SINE = 0.65  # Only where the dip is low does it change the modes enough to hide the right valley.
_NEAREST_TAIL_FIT_KM = 700.0

# The model's own error, for a perfect fit and for each unit of misfit. docs/accuracy.md says how they were set.
_DISTANCE_SHARE, _DISTANCE_SHARE_PER_MISFIT, _DISTANCE_KM_PER_MISFIT = 0.002, 0.08, 60.0
_HEIGHT_KM, _HEIGHT_KM_PER_MISFIT = 0.07, 2.0
_TAIL_DISTANCE_SHARE, _TAIL_DISTANCE_KM, _TAIL_HEIGHT_KM = 0.03, 50.0, 0.35
_ANGLE_DEG_PER_MISFIT = 25.0

_LEAST_TAIL_GAIN = 30.0  # Energy explained after the head, over the noise density.
_LEAST_EVENNESS = 0.45
_CLEAR_ODDS = 1000.0


@dataclass(frozen=True)
class Verdict:
    """The answer, and the fit behind it."""

    estimate: Estimate
    descent: Descent | None = None
    flat_is_better: bool = False

    @property
    def fitted(self) -> Fitted | None:
        """Return the record as the fit saw it, and the model."""
        if self.descent is None:
            return None
        target = self.descent.target
        delays_s = np.arange(target.traces.shape[1]) / target.rate_hz - target.lead_s
        return Fitted(delays_s, target.traces, self.descent.state.traces, target.usable > 0)


def misfit_of(descent: Descent) -> float:
    """Return the share of the head's amplitude that a fit leaves unexplained."""
    data, residual, noise = descent.energies(-3e-4, 4e-3)
    return (
        min(float(np.sqrt(max(residual - noise, 0) / max(data - noise, 1e-9))), 1.0) if data > noise else 1.0
    )


def _temperature(misfit: float) -> float:
    """Return by how much to discount differences in cost: a wrong model makes them look too certain."""
    return 4 + 120 * misfit


def _shares(entries: list[Entry], misfit: float) -> np.ndarray:
    costs = np.array([entry.cost for entry in entries])
    shares = np.exp((costs[0] - costs) / _temperature(misfit))
    return shares / shares.sum()


def _combine(entries: list[Entry], shares: np.ndarray, index: int, model_sigma: float) -> tuple[float, float]:
    """Return a parameter's weighted mean, and a sigma that takes in the disagreement between the fits."""
    values = np.array([entry.descent.state.parameters[index] for entry in entries])
    mean = float(shares @ values)
    variance = shares @ (values - mean) ** 2 + entries[0].descent.covariance[index, index] + model_sigma**2
    return mean, float(np.sqrt(variance))


def _azimuth(head: Azimuth | None, entries: list[Entry], misfit: float, may_resolve: bool) -> Azimuth | None:
    """Weigh the head's azimuth against the fit's, and settle its sense if the fit clearly prefers one."""
    if head is None:
        return None
    best = entries[0]
    difference_deg = (np.degrees(best.descent.state.parameters[ANGLE]) - head.azimuth_deg + 90) % 180 - 90
    fit_variance = (
        np.degrees(1) ** 2 * best.descent.covariance[ANGLE, ANGLE] + (_ANGLE_DEG_PER_MISFIT * misfit) ** 2
    )
    share = head.azimuth_sigma_deg**2 / (head.azimuth_sigma_deg**2 + fit_variance)
    azimuth_deg, sigma_deg = head.azimuth_deg + share * difference_deg, np.sqrt(share * fit_variance)
    opposite = min((entry.cost for entry in entries if entry.geometry != best.geometry), default=best.cost)
    clear = may_resolve and opposite - best.cost > np.log(_CLEAR_ODDS) * _temperature(misfit)
    if head.ambiguous and clear and best.geometry.azimuth_deg is not None:
        azimuth_deg += best.geometry.azimuth_deg - head.azimuth_deg
    return Azimuth(float(azimuth_deg % 360), float(sigma_deg), head.ambiguous and not clear)


def _quality(descent: Descent) -> float | None:
    """Return the share of the signal that a fit explains, or None if the tail is not the model's."""
    data, residual, _ = descent.energies(3e-3, 1.0)
    if (data - residual) / 2 < _LEAST_TAIL_GAIN or descent.evenness() < _LEAST_EVENNESS:
        return None
    data, residual, noise = descent.energies(-3e-4, 1.0)
    return float(np.clip((data - residual) / max(data - noise, 1e-9), 0, 1))


def judge(record: Record, try_flat: bool = False) -> Verdict:
    """Fit a record. With `try_flat`, give up if the paper's flat guide explains it better."""
    head = head_azimuth(record)
    angle_deg = 0.0 if head is None else head.azimuth_deg
    kinds = (LONE_LOOP, ELECTRIC) if record.lone_may_be_electric else (LONE_LOOP,)
    targets, allowed = [target_of(record, kind) for kind in kinds], geometries(record, head)
    entries = contest(record, targets, allowed, angle_deg)
    if not entries:
        return Verdict(Estimate("waveform", "poor_fit"))
    misfit = misfit_of(entries[0].descent)
    if misfit > _SUSPECT_MISFIT:
        flat = flat_descent(record, entries[0].descent.target, angle_deg) if try_flat else None
        if (
            flat is not None
            and flat.state.cost < entries[0].cost
            and misfit_of(flat) < min(misfit, _BROKEN_MISFIT)
        ):
            return Verdict(Estimate("waveform", "poor_fit"), flat_is_better=True)
        field_nt = entries[0].guide.field_nt
        if len(allowed) <= 2 and abs(field_nt[2]) < _LOW_DIP_SINE * np.linalg.norm(field_nt):
            entries += contest(record, targets, allowed, angle_deg, _OTHER_DIPS_DEG)
            entries.sort(key=lambda entry: entry.cost)
            misfit = misfit_of(entries[0].descent)

    whole = entries[0]
    trusted = misfit < _BROKEN_MISFIT
    azimuth = _azimuth(head, entries, misfit, may_resolve=trusted and len(allowed) == 2)
    if not trusted and record.chirp.distance_km > _NEAREST_TAIL_FIT_KM:
        kind = int(whole.descent.target.kinds[-1]) if record.lone is not None else LONE_LOOP
        tail_angle_deg = angle_deg if azimuth is None else azimuth.azimuth_deg
        entries = tail_contest(
            record, target_of(record, kind, tail_only=True), geometries(record, azimuth), tail_angle_deg
        )
        if not entries:
            return Verdict(Estimate("waveform", "poor_fit"))
        # The tail alone cannot be trusted to choose between geometries, so all that fit it count alike.
        shares = np.array([_quality(entry.descent) is not None for entry in entries]) + 1e-9
        shares /= shares.sum()
        reach_km = entries[0].descent.state.parameters[DISTANCE]
        model_sigmas = np.hypot(_TAIL_DISTANCE_SHARE * reach_km, _TAIL_DISTANCE_KM), _TAIL_HEIGHT_KM
    else:
        shares, reach_km = _shares(entries, misfit), whole.descent.state.parameters[DISTANCE]
        relative = np.hypot(_DISTANCE_SHARE, _DISTANCE_SHARE_PER_MISFIT * misfit)
        model_sigmas = (
            np.hypot(relative * reach_km, _DISTANCE_KM_PER_MISFIT * misfit),
            np.hypot(_HEIGHT_KM, _HEIGHT_KM_PER_MISFIT * misfit),
        )
    best = entries[0]
    quality = _quality(best.descent)
    if quality is None:
        return Verdict(Estimate("waveform", "poor_fit"), best.descent)
    distance_km, distance_sigma_km = _combine(entries, shares, DISTANCE, model_sigmas[0])
    height_km, height_sigma_km = _combine(entries, shares, HEIGHT, model_sigmas[1])
    parameters = best.descent.state.parameters
    beta_per_km = float(np.exp(parameters[LOG_BETA]))
    estimate = Estimate(
        "waveform",
        distance_km=distance_km,
        distance_sigma_km=distance_sigma_km,
        height_km=height_km,
        height_sigma_km=height_sigma_km,
        fit_quality=quality,
        azimuth=azimuth,
        h_prime_km=h_prime_for_km(best.guide.series(parameters), height_km, beta_per_km) if trusted else None,
        beta_per_km=beta_per_km if trusted else None,
    )
    return Verdict(checked(estimate), best.descent)
