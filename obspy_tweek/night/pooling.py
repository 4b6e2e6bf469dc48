"""Pool what a night's paths say of the receiver and the sky, and give each path its place.

Every solution is a quadratic in all the unknowns. With the path's own ones integrated out, it is one in those
that the paths share: the profile's shape and the receiver. Their sum is the night's. Each path is then
weighed anew under what all the others say, which is Gaussian belief propagation. No record is looked at
again.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from obspy_tweek.arrays import Floats
from obspy_tweek.fit import unknowns as at
from obspy_tweek.fit.likelihood import student_cost
from obspy_tweek.fit.routes import Route
from obspy_tweek.fit.unknowns import Prior
from obspy_tweek.night import limits
from obspy_tweek.night.model import Night, Path, Place, Receiver, Solution
from obspy_tweek.signal.band import WHOLE_BAND_HZ

SHARED = slice(at.LOG_BETA, at.COUNT)
OWN = slice(0, at.LOG_BETA)
# How far one path's profile strays from the night's.
_STRAYS = np.zeros(at.COUNT)
_STRAYS[[at.LOG_BETA, at.CURVATURE]] = 0.15, 0.03
# How much of a receiver's fault one path's own errors, and its strokes' pulses, can pass for.
_MIMICKED = _STRAYS.copy()
_MIMICKED[at.MAGNETIC_CUT] = _MIMICKED[at.ELECTRIC_CUT] = 1.2, 0.15, 0.25, 0.05, 0.05
_MIMICKED[[at.LOOP_LOG_GAIN, at.LOOP_DELAY_US, at.LOOP_CUT, at.LOOP_LEAK]] = 0.05, 1.0, 0.06, 0.04
# Each of these has a fault or not, whatever the others have.
_PARTS = (
    at.MAGNETIC_CUT,
    at.ELECTRIC_CUT,
    *(slice(place, place + 1) for place in range(at.LOOP_LOG_GAIN, at.LOOP_LEAK)),
)

USUAL_SKY = limits.USUAL_HEIGHT_KM, limits.USUAL_HEIGHT_SPREAD_KM
_DEPTH_SCALES = 5.0  # The height lies about so many of the profile's scale heights, 1 / β, above h′.
# A stroke's pulse delays the tail against the head by the first, and each unit of low cut by the second.
_PULSE_DELAY_US, _CUT_DELAY_US = 60.0, 62.0


def usual_prior(receiver: Receiver) -> Prior:
    """Return what a new path of this receiver starts from."""
    return Prior(receiver.values.copy(), receiver.covariance + np.diag(_STRAYS**2))


def _posterior(solution: Solution, mean: Floats, covariance: Floats) -> tuple[Floats, Floats, float]:
    """Return a solution's values, their covariance and its evidence, under a prior of the shared unknowns.

    The receiver is held at its mean. Its doubt is added afterwards, by how the other unknowns follow it.
    """
    whole, away = np.zeros((at.COUNT, at.COUNT)), np.concatenate([solution.own_mean, mean]) - solution.values
    whole[SHARED, SHARED] = covariance + np.diag(_STRAYS[SHARED] ** 2)
    whole[OWN, OWN] = np.diag(solution.own_spreads**2)
    held = held_receiver(whole)
    precision = np.linalg.inv(held)
    pull = solution.slope / limits.TEMPERATURE + precision @ away
    own = np.linalg.inv(solution.curvature / limits.TEMPERATURE + precision)
    narrowing = np.linalg.slogdet(own)[1] - np.linalg.slogdet(held)[1]
    fitted = pull @ own @ pull - away @ precision @ away + narrowing
    evidence = solution.log_evidence / limits.TEMPERATURE + 0.5 * fitted
    follows = own @ precision[:, at.RECEIVER]
    doubt = follows @ whole[at.RECEIVER, at.RECEIVER] @ follows.T
    step = own @ pull
    step /= max(1.0, np.abs(step / at.LONGEST_STEPS)[OWN].max())  # Beyond that, the quadratic means nothing.
    return solution.values + step, own + doubt, float(evidence)


def held_receiver(covariance: Floats) -> Floats:
    shares = np.ones(at.COUNT)
    shares[at.RECEIVER] = limits.HELD_SHARE
    held = covariance * np.outer(shares, shares)
    held[: at.RECEIVER.start, at.RECEIVER] = held[at.RECEIVER, : at.RECEIVER.start] = 0
    return held


def _message(solution: Solution) -> tuple[Floats, Floats]:
    """Return A and b of the cost ½·x·A·x − b·x that a solution gives to the shared unknowns."""
    curvature, slope = solution.curvature / limits.TEMPERATURE, solution.slope / limits.TEMPERATURE
    precision = solution.own_spreads**-2.0
    follows = np.linalg.solve(curvature[OWN, OWN] + np.diag(precision), curvature[OWN, SHARED]).T
    matrix = curvature[SHARED, SHARED] - follows @ curvature[OWN, SHARED]
    vector = (
        matrix @ solution.values[SHARED]
        + slope[SHARED]
        - follows @ (slope[OWN] + precision * (solution.own_mean - solution.values[OWN]))
    )
    # A fit that is poor, perhaps in a wrong valley, would blame the receiver.
    distrust = 1 + (solution.head_misfit / limits.TRUSTED_MISFIT) ** 4
    shrink = np.linalg.inv(np.eye(len(matrix)) + matrix * _MIMICKED[SHARED] ** 2) / distrust
    return shrink @ matrix, shrink @ vector


def _likeliest_spreads(matrix: Floats, vector: Floats, usual: Floats) -> Floats:
    spreads, pull = at.SPREADS.copy(), vector - matrix @ usual[SHARED]

    def evidence(part: slice, scale: float) -> float:
        trial = spreads.copy()
        trial[part] = scale * at.SPREADS[part]
        total = matrix + np.diag(trial[SHARED] ** -2.0)
        fitted = 0.5 * (pull @ np.linalg.solve(total, pull) - np.linalg.slogdet(total)[1])
        return float(fitted - np.log(trial[SHARED]).sum() - limits.FAULT_RARITIES[scale])

    # Near the dip equator, the paths alone would make up a leak.
    spreads[at.LOOP_LEAK] *= min(limits.FAULT_RARITIES)
    for part in _PARTS:
        spreads[part] = at.SPREADS[part] * max(limits.FAULT_RARITIES, key=partial(evidence, part))
    return spreads


def _sky_heights(paths: Sequence[Path]) -> tuple[Floats, Floats]:
    """Return the height that the other paths suggest for each, and its spread."""
    places = [path.place for path in paths]
    figures = [[each.height_km, each.height_sigma_km, each.distance_km, each.azimuth_deg] for each in places]
    heights_km, sigmas_km, distances_km, azimuths_deg = np.array(figures).T
    middles_km = 0.5 * distances_km * np.exp(1j * np.radians(azimuths_deg))
    times_s = np.array([np.median(each.members.times_s) for each in paths])
    apart = (
        np.abs(middles_km - middles_km[:, None]) ** 2 / limits.SKY_EXTENT_KM**2
        + (times_s - times_s[:, None]) ** 2 / limits.SKY_LIFETIME_S**2
    )
    # A path in a wrong valley lies far from the rest, and counts for little.
    weights = 1 / (
        limits.SKY_SPREAD_KM**2 * (1 + 2 * apart)
        + sigmas_km**2
        + (heights_km - np.median(heights_km)) ** 2 / 2
    )
    np.fill_diagonal(weights, 0)
    total = weights.sum(axis=1) + limits.USUAL_HEIGHT_SPREAD_KM**-2
    means_km = (weights @ heights_km + limits.USUAL_HEIGHT_KM * limits.USUAL_HEIGHT_SPREAD_KM**-2) / total
    return means_km, np.sqrt(1 / total + limits.SKY_SPREAD_KM**2)


def _sunlit_side(solution: Solution) -> float:
    """Return up to 1 if only this side is in daylight, and down to −1 if only the opposite one is."""
    zeniths_deg = solution.route.least_zeniths_deg(solution.values[at.DISTANCE])
    if zeniths_deg is None or zeniths_deg[0] < limits.DARK_DEG:
        return 0.0
    ahead, behind = np.interp(zeniths_deg[1:], (limits.SUNLIT_DEG, limits.DARK_DEG), (1, 0))
    return float(ahead - behind)


def _sense_log_odds(path: Path, reversed_log_odds: float) -> float:
    """Return what the electric channel, which may be reversed, says for the first solution's side."""
    doubt = (
        1 / (1 + math.exp(min(-reversed_log_odds, 50)))
        if reversed_log_odds > limits.REVERSED_LOG_ODDS
        else 0.0
    )
    doubt = min(max(doubt, math.exp(-limits.SENSE_LOG_ODDS)), 1 - math.exp(-limits.SENSE_LOG_ODDS))
    return path.sense * math.log((1 - doubt) / doubt)


def _levelness(route: Route, distance_km: float) -> float:
    """Return cos² of the dip at some way along a route."""
    field_nt = route.fields_nt(np.array([distance_km]))[0]
    return float(1 - field_nt[2] ** 2 / (field_nt @ field_nt))


def _model_errors(path: Path, solution: Solution, distance_km: float, is_tail_only: bool) -> Floats:
    """Return the model's own error in a path's distance, height and azimuth, in km and degrees."""
    route, scales = solution.route, np.array([distance_km, 1, 1])
    zeniths_deg = route.least_zeniths_deg(distance_km)
    dusk = 0.0 if zeniths_deg is None else np.interp(zeniths_deg[1], (90, limits.NIGHT_DEG), (1, 0))
    level, level_midway = (
        _levelness(route, min(distance_km / 2, limits.FIRST_HOP_KM)),
        _levelness(route, distance_km / 2),
    )
    model = np.hypot(
        scales * limits.MODEL_ERRORS, [limits.NEAR_ERROR_KM, 0, limits.EQUATOR_ERROR_DEG * level**2]
    )
    model = np.hypot(
        model, scales * level_midway**2 * min(distance_km / limits.VALLEYS_KM, 1) * limits.EQUATOR_ERRORS
    )
    headless = 1.0 if is_tail_only else min(solution.head_misfit / limits.BROKEN_MISFIT, 1.0)
    parts = [
        model * limits.UNIFORM_ERROR_SHARE if route.is_uniform else model,
        scales * limits.NARROW_ERRORS * max(1 - path.band.top_hz / WHOLE_BAND_HZ, 0),
        scales * dusk * limits.TWILIGHT_ERRORS,
        scales * np.interp(distance_km, limits.FARTHEST_KM, (0, 1)) * limits.FARTHEST_ERRORS,
        scales * headless * limits.TAIL_ERRORS,
        scales * headless**4 * limits.LONE_TAIL_ERRORS / math.sqrt(len(path.members)),
    ]
    return np.linalg.norm(parts, axis=0)


def _side_log_odds(path: Path, receiver: Receiver, toward_deg: float | None) -> float:
    """Return what all but the fit says for the side of a path's first solution."""
    first, by_sense = path.solutions[0], _sense_log_odds(path, receiver.reversed_log_odds)
    if not by_sense and toward_deg is not None and receiver.antennas.is_oriented:
        toward = math.cos(first.values[at.ANGLE] - math.radians(toward_deg))
        return math.copysign(2 * limits.MOST_FIT_LOG_ODDS, toward)
    return by_sense - limits.DAYLIGHT_LOG_ODDS * _sunlit_side(first)


def _place(
    solution: Solution, values: Floats, variances: Floats, side: float, is_tail_only: bool, is_turned: bool
) -> Place:
    """Return a place from its unknowns and their variances, which hold the model's errors too."""
    sigmas, moved = np.sqrt(variances).tolist(), values - solution.values
    beta_per_km = math.exp(values[at.LOG_BETA])
    depth_km = _DEPTH_SCALES / beta_per_km
    return Place(
        distance_km=float(values[at.DISTANCE]),
        distance_sigma_km=sigmas[at.DISTANCE],
        height_km=float(values[at.HEIGHT]),
        height_sigma_km=sigmas[at.HEIGHT],
        azimuth_deg=(math.degrees(values[at.ANGLE]) + (180 if is_turned else 0)) % 360,
        azimuth_sigma_deg=math.degrees(sigmas[at.ANGLE]),
        is_ambiguous=abs(side) < limits.CLEAR_LOG_ODDS,
        h_prime_km=solution.h_prime_km + float(moved[at.HEIGHT] + depth_km * moved[at.LOG_BETA]),
        h_prime_sigma_km=math.hypot(sigmas[at.HEIGHT], depth_km * sigmas[at.LOG_BETA]),
        beta_per_km=beta_per_km,
        beta_sigma_per_km=beta_per_km * sigmas[at.LOG_BETA],
        curvature=float(values[at.CURVATURE]),
        delay_s=1e-3 * float(values[at.DELAY]),
        is_tail_only=is_tail_only,
        is_turned=is_turned,
    )


def placed(path: Path, receiver: Receiver, sky: tuple[float, float], toward_deg: float | None) -> Path:
    """Return a path with its solutions in order and its place. `sky` is the usual height and its spread."""
    first, shared = path.solutions[0], (receiver.values[SHARED], receiver.covariance[SHARED, SHARED])
    posteriors = [_posterior(each, *shared) for each in path.solutions]
    values, covariances, evidences = map(np.array, zip(*posteriors, strict=True))
    head_misfit = path.solutions[int(evidences.argmax())].head_misfit
    is_tail_only = head_misfit > limits.BROKEN_MISFIT
    log_odds = evidences - student_cost((values[:, at.HEIGHT] - sky[0]) / sky[1])
    log_odds += [receiver.electric_log_odds if each.is_electric else 0.0 for each in path.solutions]

    is_ahead = (np.cos(values[:, at.ANGLE] - first.values[at.ANGLE]) > 0) | (not first.route.is_known)
    fit_side = 0.0
    if path.has_both_sides:
        most = np.interp(
            head_misfit, limits.SIDE_MISFITS, (limits.MOST_FIT_LOG_ODDS, limits.MOST_TAIL_LOG_ODDS)
        )
        lead = log_odds[is_ahead].max() - log_odds[~is_ahead].max(initial=-np.inf)
        fit_side = float(np.clip(lead, -most, most))
    side = _side_log_odds(path, receiver, toward_deg) + fit_side
    # Where no solution lies on the likelier side, the other side's figures are the best that there are.
    is_on_side = is_ahead == (side >= 0)
    is_chosen = is_on_side if is_on_side.any() else is_ahead
    order = np.lexsort((-log_odds, ~is_chosen))
    best = int(order[0])

    rival_odds = np.where(is_chosen | (abs(side) < limits.CLEAR_LOG_ODDS), log_odds, -np.inf)
    rivals = np.average((values - values[best]) ** 2, axis=0, weights=np.exp(rival_odds - rival_odds.max()))
    rivals[at.ANGLE] = 0  # The opposite side is no error of the bearing, but a doubt of its own.
    variances = np.diag(covariances[best]) + rivals
    errors = _model_errors(path, path.solutions[best], float(values[best, at.DISTANCE]), is_tail_only)
    # A far path whose height is unlike the others' may lie in a wrong valley that the search never left.
    distance_km, astray_km = values[best, at.DISTANCE], abs(values[best, at.HEIGHT] - sky[0]) - sky[1]
    astray_km = max(astray_km, 0) * min(distance_km / limits.VALLEYS_KM, 1) ** 2
    errors = np.hypot(errors, astray_km * np.array([limits.VALLEY_SHARE_PER_KM * distance_km, 1, 0]))
    variances[[at.DISTANCE, at.HEIGHT, at.ANGLE]] += (errors * [1, 1, math.radians(1)]) ** 2
    # A leak turns a bearing by as many radians.
    variances[at.ANGLE] += (receiver.values[at.LOOP_LEAK] / 3) ** 2
    variances[at.LOG_BETA] += limits.LOG_BETA_ERROR**2
    flip = 1 if is_ahead[best] else -1
    return replace(
        path,
        solutions=tuple(path.solutions[index] for index in order),
        place=_place(path.solutions[best], values[best], variances, side, is_tail_only, not is_on_side[best]),
        sense=flip * path.sense,
        fit_side=flip * fit_side,
    )


def _kind_log_odds(path: Path) -> float:
    """Return what a path says for its lone channel being the electric field."""
    best = [
        max((each.log_evidence for each in path.solutions if each.is_electric == kind), default=-np.inf)
        for kind in (True, False)
    ]
    return float(
        np.clip((best[0] - best[1]) / limits.TEMPERATURE, -limits.VOTE_LOG_ODDS, limits.VOTE_LOG_ODDS)
    )


def _low_cut(paths: Sequence[Path]) -> float:
    """Return the first term of the low cut that delays some paths' tails as they are."""
    delays_us = [path.delays_us[0] for path in paths if not path.place.is_tail_only]
    usual = at.USUAL[at.MAGNETIC_CUT.start]
    cuts = [(each - _PULSE_DELAY_US) / _CUT_DELAY_US for each in delays_us]
    return max(float(np.median([usual, *cuts])), 0)


def _leak(hinted: float, matrix: Floats, vector: Floats, usual: Floats) -> float:
    """Return the leak that the loops' noise hints at, if the paths bear it out."""
    covariance = np.linalg.inv(matrix + np.diag(at.SPREADS[SHARED] ** -2.0))
    leak = (covariance @ (vector - matrix @ usual[SHARED]))[-1]
    return hinted if leak * np.sign(hinted) > math.sqrt(covariance[-1, -1]) else 0.0


def _learnt(receiver: Receiver, paths: Sequence[Path]) -> Receiver:
    """Return a receiver, and the sky's profile, as all of its paths show them."""
    messages = [_message(path.solutions[0]) for path in paths]
    matrix, vector = (np.sum(part, axis=0) for part in zip(*messages, strict=True))
    usual = Prior.usual()
    usual.mean[at.LOOP_LOG_GAIN] = receiver.hinted_log_gain
    usual.mean[at.LOOP_LEAK] = _leak(receiver.hinted_leak, matrix, vector, usual.mean)
    spreads = _likeliest_spreads(matrix, vector, usual.mean)
    if receiver.hinted_log_gain:  # The noise tells the gain better than the paths, whose errors pass for one.
        doubt = limits.GAIN_HINT_SHARE * receiver.hinted_log_gain
        spreads[at.LOOP_LOG_GAIN] = math.hypot(
            min(limits.FAULT_RARITIES) * at.SPREADS[at.LOOP_LOG_GAIN], doubt
        )
    precisions = spreads[SHARED] ** -2.0
    usual.covariance[SHARED, SHARED] = covariance = np.linalg.inv(matrix + np.diag(precisions))
    usual.mean[SHARED] = covariance @ (vector + precisions * usual.mean[SHARED])
    usual.mean[at.HEIGHT] = np.median([path.place.height_km for path in paths[-limits.LATEST_PATHS :]])
    votes = [
        -path.sense * np.clip(path.fit_side, -limits.VOTE_LOG_ODDS, limits.VOTE_LOG_ODDS) for path in paths
    ]
    may_be_electric = receiver.antennas.lone_may_be_electric
    return replace(
        receiver,
        paths=len(paths),
        values=usual.mean,
        covariance=usual.covariance,
        low_cut=_low_cut(paths),
        reversed_log_odds=limits.REVERSED_LOG_ODDS + float(np.sum(votes)),
        electric_log_odds=sum(map(_kind_log_odds, paths)) if may_be_electric else 0.0,
    )


def pooled(night: Night) -> Night:
    """Return the night with its receivers learnt from all their paths, and those placed under them."""
    if not night.paths:
        return night
    receivers = list(night.receivers)
    for number, receiver in enumerate(receivers):
        if own := [path for path in night.paths if path.receiver == number]:
            receivers[number] = _learnt(receiver, own)
    paths = (
        placed(path, receivers[path.receiver], sky, night.toward_deg)
        for path, sky in zip(night.paths, zip(*_sky_heights(night.paths), strict=True), strict=True)
    )
    return replace(night, receivers=tuple(receivers), paths=tuple(paths))
