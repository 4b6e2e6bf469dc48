"""How far a fit can be trusted: whether it holds a tweek at all, and its sigmas.

The noise alone gives sigmas that are far too small, because the model is never the real ionosphere. What
the model misses shows in the misfit, so the model's share of each sigma grows with it.
"""

import math

import numpy as np

from obspy_tweek.arrays import Floats
from obspy_tweek.estimators.result import Estimate
from obspy_tweek.estimators.waveform.contest import RIDGE_RISE_KM, Entry
from obspy_tweek.estimators.waveform.fit import Descent
from obspy_tweek.estimators.waveform.guides import ANGLE, DISTANCE, HEIGHT, LOG_BETA, LOG_BETA_BOUNDS
from obspy_tweek.signal.bearing import Azimuth
from obspy_tweek.signal.record import Record

BROKEN_MISFIT = 0.3  # Above this the modes' relative phases mean nothing, and the tail decides alone.
# Farther than this the head is nearly one mode, and it fits this well in a wrong valley too.
FEW_MODES_KM, ONE_MODE_MISFIT = 2000.0, 0.035

# The model's error with no misfit, and what each unit of misfit adds. Long paths are the more uneven.
_SHARE, _SHARE_PER_MM_SQUARED = 0.0013, 0.00022
_SHARE_PER_MISFIT, _SHARE_PER_MISFIT_MM, _KM_PER_MISFIT = 0.04, 0.03, 60.0
_HEIGHT_KM, _HEIGHT_KM_PER_MM_SQUARED, _HEIGHT_KM_PER_MISFIT = 0.03, 0.004, 1.7
_WRONG_VALLEY_SHARE = 0.025  # On uneven paths, a wrong valley may then fit even better than the right one.
_ANGLE_DEG_PER_MISFIT = 25.0
_ANGLE_SHRINK = 0.8  # Both angles' sigmas allow for the sky waves, whose errors then partly cancel.
_TYPICAL_MISFIT = 0.06  # Beyond this the error grows faster than the misfit, as side minima come into play.
# What the head's slowness adds. It is harmless from a rate of 16 kHz up, and 0.08 at 8 kHz.
_HARMLESS_SLOWNESS, _SHARE_PER_SLOWNESS, _HEIGHT_KM_PER_SLOWNESS, _ANGLE_DEG_PER_SLOWNESS = (
    0.02,
    1.7,
    8.0,
    30.0,
)
_NOISE_MARGIN = 1.4  # Hum and faint sferics make the noise less white than the fit takes it to be.
# The tail alone: β may be 30 % from the usual, and a receiver may delay the tail by 0.2 ms.
_TAIL_SHARE, _TAIL_KM, _TAIL_HEIGHT_KM = 0.035, 100.0, 0.4

_HEAD_S = (-3e-4, 4e-3)
_TAIL_S = (3e-3, 1.0)
_EARLY_TAIL_S = (4e-3, 0.025)
_NOISE_WITH_SFERICS = 1.6  # What a good fit leaves in the tail, over the noise of its quietest quarter.
# The tail's energy that must be explained, over the noise density: with a head that fits, and without.
_LEAST_GAIN, _LEAST_GAIN_ALONE = 30.0, 90.0
_LEAST_EVENNESS, _LEAST_EVENNESS_ALONE = 0.45, 0.5
_VOUCHING_MISFIT = 0.12  # Only a head that fits this well vouches for a tail in a band that was loud already.
_DAY_HEIGHT_KM, _DAY_BETA_PER_KM = 82.5, 0.55
_RIVAL_GAIN_SHARE = 0.6
_CLEAR_ODDS = 1000.0


def tail_misfit_of(descent: Descent) -> float:
    """Return the share of the early tail's amplitude that a fit clearly leaves unexplained."""
    data, residual, noise = descent.energies(*_EARLY_TAIL_S)
    return float(np.sqrt(max(residual - _NOISE_WITH_SFERICS * noise, 0) / max(data, 1e-9)))


def misfit_of(descent: Descent) -> float:
    """Return the share of the head's amplitude that a fit leaves unexplained, or that the noise may hide."""
    data, residual, noise = descent.energies(*_HEAD_S)
    unexplained = max(residual - noise, 0) + np.sqrt(2 * noise)
    return float(np.sqrt(unexplained / max(data - noise, unexplained, 1e-9)))


def is_mirror_sharp(descent: Descent) -> bool:
    """Return whether a fit wants a sharper profile than any night has, as a textbook's perfect wall does."""
    return bool(descent.state.parameters[LOG_BETA] > LOG_BETA_BOUNDS[1] - 0.1)


def _gain(descent: Descent) -> float:
    data, residual, _ = descent.energies(*_TAIL_S)
    return (data - residual) / 2


def holds_a_tweek(record: Record, descent: Descent, misfit: float) -> bool:
    """Return whether the tail is the model's. A head that fits vouches for it, or it must stand alone."""
    if misfit < (_VOUCHING_MISFIT if record.chirp.began_earlier else BROKEN_MISFIT):
        return _gain(descent) > _LEAST_GAIN and descent.evenness() > _LEAST_EVENNESS
    even = descent.evenness() > _LEAST_EVENNESS_ALONE
    return record.chirp.is_clear and _gain(descent) > _LEAST_GAIN_ALONE and even


def is_daytime(descent: Descent) -> bool:
    """Return whether a fit wants a low and gentle profile. By day it is gentler than the model can be."""
    height_km, log_beta = descent.state.parameters[[HEIGHT, LOG_BETA]]
    return bool(height_km < _DAY_HEIGHT_KM and log_beta < np.log(_DAY_BETA_PER_KM))


def _slowness(descent: Descent) -> float:
    return max(descent.target.head_slowness - _HARMLESS_SLOWNESS, 0)


def _temperature(misfit: float) -> float:
    """Return by how much to discount differences in cost: a wrong model makes them look too certain."""
    return 4 + 200 * misfit


def _estimate(
    entries: list[Entry], shares: Floats, distance_sigma_km: float, height_sigma_km: float
) -> Estimate:
    """Return the fits' weighted mean, with their disagreement and the noise added to the model's sigmas."""
    best, indices = entries[0].descent, [DISTANCE, HEIGHT]
    values = np.array([entry.descent.state.parameters[indices] for entry in entries])
    means = np.average(values, axis=0, weights=shares)
    variances = (
        np.average((values - means) ** 2, axis=0, weights=shares)
        + _NOISE_MARGIN**2 * np.diag(best.covariance)[indices]
    )
    # At a low rate the head is a slow wave too, so the time from which the tail counts is uncertain.
    variances += np.square(
        _slowness(best) * np.array([_SHARE_PER_SLOWNESS * means[0], _HEIGHT_KM_PER_SLOWNESS])
    )
    sigmas = np.sqrt(variances + np.square([distance_sigma_km, height_sigma_km]))
    data, residual, noise = best.energies(_HEAD_S[0], _TAIL_S[1])
    return Estimate(
        "waveform",
        distance_km=float(means[0]),
        distance_sigma_km=float(sigmas[0]),
        height_km=float(means[1]),
        height_sigma_km=float(sigmas[1]),
        fit_quality=float(np.clip((data - residual) / max(data - noise, 1e-9), 0, 1)),
    )


def whole_estimate(entries: list[Entry], misfit: float) -> Estimate:
    """Combine fits to the whole waveform, best first."""
    costs = np.array([entry.cost for entry in entries])
    distance_km = entries[0].descent.state.parameters[DISTANCE]
    megametres, strain = distance_km / 1000, misfit * np.sqrt(min(misfit, 0.2) / _TYPICAL_MISFIT)
    share = np.hypot(
        _SHARE + _SHARE_PER_MM_SQUARED * megametres**2,
        strain * (_SHARE_PER_MISFIT + _SHARE_PER_MISFIT_MM * megametres),
    )
    height_km = _HEIGHT_KM + _HEIGHT_KM_PER_MM_SQUARED * megametres**2
    doubt = np.clip([3 * (misfit / ONE_MODE_MISFIT - 1), 2 * (distance_km / FEW_MODES_KM - 1)], 0, 1)
    valley = _WRONG_VALLEY_SHARE * doubt.prod()
    return _estimate(
        entries,
        np.exp((costs[0] - costs) / _temperature(misfit)),
        math.hypot(share * distance_km, _KM_PER_MISFIT * strain, valley * distance_km),
        math.hypot(height_km, _HEIGHT_KM_PER_MISFIT * strain, valley * RIDGE_RISE_KM),
    )


def tail_estimate(entries: list[Entry]) -> Estimate:
    """Combine fits to the tail. It cannot be trusted to choose a geometry, so all that explain it count."""
    gains = np.array([_gain(entry.descent) for entry in entries])
    sigma_km = np.hypot(_TAIL_SHARE * entries[0].descent.state.parameters[DISTANCE], _TAIL_KM)
    return _estimate(
        entries, np.clip(gains / gains.max() - _RIVAL_GAIN_SHARE, 0, 0.2), sigma_km, _TAIL_HEIGHT_KM
    )


def weighed_azimuth(
    head: Azimuth | None, entries: list[Entry], misfit: float, two_ways: bool
) -> Azimuth | None:
    """Weigh the head's azimuth against the fit's, and settle its sense if the fit clearly prefers one."""
    if head is None:
        return None
    best = entries[0]
    difference_deg = (np.degrees(best.descent.state.parameters[ANGLE]) - head.azimuth_deg + 90) % 180 - 90
    variance = (
        np.degrees(1) ** 2 * best.descent.covariance[ANGLE, ANGLE] + (_ANGLE_DEG_PER_MISFIT * misfit) ** 2
    )
    # A fit that strays far from the head has traded the angle against the tail's phase.
    variance += max(difference_deg**2 - 4 * (variance + head.azimuth_sigma_deg**2), 0)
    share = head.azimuth_sigma_deg**2 / (head.azimuth_sigma_deg**2 + variance)
    azimuth_deg = head.azimuth_deg + share * difference_deg
    sigma_deg = float(
        np.hypot(_ANGLE_SHRINK * np.sqrt(share * variance), _ANGLE_DEG_PER_SLOWNESS * _slowness(best.descent))
    )
    opposite = min((entry.cost for entry in entries if entry.geometry != best.geometry), default=best.cost)
    clear = two_ways and misfit < BROKEN_MISFIT / 3
    clear &= bool(opposite - best.cost > np.log(_CLEAR_ODDS) * _temperature(misfit))
    if clear and best.geometry.azimuth_deg is not None:
        azimuth_deg += best.geometry.azimuth_deg - head.azimuth_deg
    return Azimuth(float(azimuth_deg % 360), sigma_deg, head.ambiguous and not clear)
