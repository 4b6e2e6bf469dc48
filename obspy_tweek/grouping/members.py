"""Decide whether a stroke belongs to a storm."""

import math

import numpy as np

from obspy_tweek.estimators.waveform import limits
from obspy_tweek.estimators.waveform.descent import Descent
from obspy_tweek.estimators.waveform.parameters import ANGLE, DISTANCE, HEIGHT
from obspy_tweek.estimators.waveform.quality import cost_scale, head_misfit, holds_a_tweek, tail_gain
from obspy_tweek.estimators.waveform.storm import Storm, Stroke
from obspy_tweek.signal.bearing import Azimuth, axis_turn_deg

_DETECTOR_RATIOS = (0.55, 1.6)  # The true distance over the detector's, which is rough for a weak tail.
_LIKE_BEARING_DEG = 10.0
_DETECTOR_HEIGHT_KM = 5.0
_MOST_TRIED = 2  # Of the storms on a bearing, those whose waveforms are most like the stroke's.
_LIKE_SCORE_SHARE = 0.7
_FARTHEST_STATION_DEG = 0.7  # A station that has moved by 80 km has other paths.
# A member's head may fit this many times worse than its storm's, and this much more: pulses and leans differ.
_MISFIT_RATIO, _MISFIT_SLACK = 1.6, 0.03
_MOST_PATH_CHI_SQUARED = 25.0  # For seven parameters, one in a thousand.
_DISPLACING_MISFIT = 0.18  # A head must fit this well before it counts for more than a storm's tails.
_SAME_SKY_KM, _WEAK_GAIN = 2.5, 200.0  # Three times a night's usual waves, and a tail of 23 dB.

SMALL_STORM = 2
"""So many tweeks may share a wrong valley, or a fault of their heads."""

_AMPLITUDE_SLACK = 0.1
_VAGUEST_SHARE = 0.03


def shares_a_bearing(head: Azimuth | None, other: Azimuth | None) -> bool:
    """Return whether two heads may have come one way."""
    if head is None or other is None:
        return True
    apart_deg = abs(axis_turn_deg(head.azimuth_deg - other.azimuth_deg))
    return apart_deg < _LIKE_BEARING_DEG + 2 * head.azimuth_sigma_deg


def may_belong(stroke: Stroke, storm: Storm) -> bool:
    """Return whether a stroke's bearing, and a tweek's rough distance and height, allow it. This is cheap."""
    path, record, head = storm.best.path, stroke.record, stroke.head
    other, parameters = path.lead.target.record, path.settled.parameters
    if (record.channels.shape[0], record.oriented, record.electric is None) != (
        other.channels.shape[0], other.oriented, other.electric is None
    ) or (record.pose.latitude is None) != (other.pose.latitude is None):  # fmt: skip
        return False
    if record.pose != other.pose and record.pose.latitude is not None:
        places = np.array([[each.pose.latitude, each.pose.longitude] for each in (record, other)], float)
        if np.abs((np.diff(places, axis=0) + 180) % 360 - 180).max() > _FARTHEST_STATION_DEG:
            return False
    if head is not None:
        spread_deg = (
            math.degrees(limits.STORM_RADIUS_KM / parameters[DISTANCE]) + 3 * head.azimuth_sigma_deg + 2
        )
        if abs(axis_turn_deg(head.azimuth_deg - math.degrees(parameters[ANGLE]))) > spread_deg:
            return False
        route = path.settled.route
        if route.is_known and not head.ambiguous and not route.faces(head.azimuth_deg):
            return False
    ratio = parameters[DISTANCE] / record.chirp.distance_km
    near = (
        _DETECTOR_RATIOS[0] < ratio < _DETECTOR_RATIOS[1]
        or abs(parameters[DISTANCE] - record.chirp.distance_km) < 500
    )
    return (
        stroke.faint
        or head is not None  # Few storms share a bearing, and the detector can be far off for a near one.
        or not record.chirp.is_clear
        or (near and abs(parameters[HEIGHT] - record.chirp.height_km) < _DETECTOR_HEIGHT_KM)
    )


def likely_fits(stroke: Stroke, storms: list[Storm]) -> list[tuple[Storm, Descent]]:
    """Fit a stroke to the storms whose waveforms are most like its own, the likeliest first."""
    starts = [(storm, storm.start_for(stroke)) for storm in storms if may_belong(stroke, storm)]
    starts.sort(key=lambda pair: -pair[1].score)
    fits = [
        (storm, stroke.fit_from(start))
        for storm, start in starts[:_MOST_TRIED]
        if start.score >= _LIKE_SCORE_SHARE * starts[0][1].score
    ]
    # A fit says more than a score, but only fits to the same samples can be compared.
    if all(fit.target is fits[0][1].target and np.isfinite(fit.cost) for _, fit in fits):
        fits.sort(key=lambda pair: pair[1].misfit.cost)
    return fits


def _lies_in(fit: Descent, storm: Storm) -> bool:
    """Return whether a fit stayed within the storm."""
    centre = storm.best.path.settled.parameters
    if not np.isfinite(fit.cost) or abs(fit.parameters[DISTANCE] - centre[DISTANCE]) > storm.reach_km:
        return False
    across_km = abs(math.sin(fit.parameters[ANGLE] - centre[ANGLE])) * centre[DISTANCE]
    blur_km = centre[DISTANCE] * (3 * math.sqrt(fit.covariance[ANGLE, ANGLE]) + 0.3 * head_misfit(fit.misfit))
    return not fit.target.roles[-1] or across_km < limits.STORM_RADIUS_KM + blur_km


def _head_fits(fit: Descent, storm: Storm) -> bool:
    """Return whether a fit explains the head nearly as well as those of the storm's tweeks do."""
    most = min(_MISFIT_RATIO * storm.misfit + _MISFIT_SLACK, limits.BROKEN_MISFIT)
    return fit.target.grid.tail_only or head_misfit(fit.misfit, with_noise=False) < most


def is_member(stroke: Stroke, fit: Descent, storm: Storm) -> bool:
    """Return whether a tweek's fit to a storm's path is as good as one to a path of its own would be.

    A head that lies on another sferic fits every path poorly. Such a tweek may join a proven storm on its
    bearing, if no other distance suits it better.
    """
    if not (
        _lies_in(fit, storm)
        and holds_a_tweek(fit.misfit, head_vouches=True)
        and storm.best.path.chi_squared(fit) < _MOST_PATH_CHI_SQUARED
    ):
        return False
    return _head_fits(fit, storm) or (
        stroke.head is not None
        and storm.count > SMALL_STORM
        and head_misfit(fit.misfit, with_noise=False) < limits.BROKEN_MISFIT
        and storm.is_best_place(stroke)
    )


def is_out_of_step(founded: Storm, others: list[Storm]) -> bool:
    """Return whether a weak tweek has founded a storm under another sky than all the proven ones have.

    Its true valley was then missed, since a weak tail fixes little more than r / h².
    """
    lead = founded.best.path.lead
    proven = [each.best.path.settled for each in others if each.count > SMALL_STORM]
    gap_km = min((abs(each.parameters[HEIGHT] - lead.parameters[HEIGHT]) for each in proven), default=0)
    return bool(gap_km > _SAME_SKY_KM and tail_gain(lead.misfit) < _WEAK_GAIN)


def beats(alone: Descent, joined: Descent) -> bool:
    """Return whether a tweek fits a path of its own clearly better than a storm's."""
    if alone.target.grid.tail_only or joined.target.grid.tail_only:
        return joined.target.grid.tail_only and head_misfit(alone.misfit) < _DISPLACING_MISFIT
    if alone.target.grid is not joined.target.grid:
        return head_misfit(joined.misfit) > _MISFIT_RATIO * head_misfit(alone.misfit)
    # Within one valley, a fit of its own gains only what its path's freedom gives it.
    is_apart = (
        abs(alone.parameters[DISTANCE] / joined.parameters[DISTANCE] - 1) > 2 * limits.SAME_VALLEY_SHARE
    )
    odds = (joined.misfit.cost - alone.misfit.cost) / cost_scale(alone.misfit)
    return bool(odds > (1 if is_apart else limits.RIVAL_LOG_ODDS))


def may_move(fit: Descent, storm: Storm, before: Descent) -> bool:
    """Return whether a tweek's fit to a storm is nearly as good as the one that it had."""
    if abs(fit.parameters[DISTANCE] - storm.best.path.settled.parameters[DISTANCE]) > storm.reach_km:
        return False
    if fit.target.grid is before.target.grid:
        return fit.misfit.cost - before.misfit.cost < limits.JOINING_LOG_ODDS * cost_scale(before.misfit)
    return head_misfit(fit.misfit) < min(
        1.2 * head_misfit(before.misfit), limits.HOPELESS_MISFIT
    ) and holds_a_tweek(fit.misfit)


def is_faint_member(stroke: Stroke, fit: Descent, storm: Storm, until_s: float) -> bool:
    """Return whether a sferic has its storm's waveform, up to a delay, and no other place would do."""
    if not (_lies_in(fit, storm) and _head_fits(fit, storm)):
        return False
    (amplitude,), error = fit.misfit.amplitudes(limits.AFTER_PULSE_S, until_s)
    (tail,), tail_error = fit.misfit.amplitudes(limits.TAIL_S[0], until_s)
    return bool(
        amplitude > limits.LEAST_SIGNIFICANCE * error
        and abs(amplitude - 1) < _AMPLITUDE_SLACK + 2 * error
        and abs(tail - 1) < _AMPLITUDE_SLACK + 2.5 * tail_error
        and fit.covariance[DISTANCE, DISTANCE] < (_VAGUEST_SHARE * fit.parameters[DISTANCE]) ** 2
        and storm.is_best_place(stroke)
    )
