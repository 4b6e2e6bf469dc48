"""Place each stroke by itself, see whether a second place fits as well, and refuse what chance has made.

Two rows that merely coincide make a stroke somewhere, if their rings cross. How often that happens, and how
well such strokes fit, is measured by pairing the rows again with each station's times shifted.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from obspy_tweek.arrays import Floats, Integers, Mask
from obspy_tweek.geo.geodesic import MEAN_RADIUS_KM, between, destination
from obspy_tweek.geo.sphere import unit_vectors
from obspy_tweek.network.arrivals import AZIMUTH, DISTANCE, TIME, Arrivals
from obspy_tweek.network.association import group_by_time
from obspy_tweek.network.strokes import FREEDOM, Misfit, Strokes, misfit, robust_weight, solver
from obspy_tweek.waveguide.flat import LIGHT_KM_S

# Costs are -2 ln(likelihood). A second place is kept unless the first is 30 times as likely.
_RIVAL_COST = 2 * np.log(30)
# A reversed electric channel, or a wrong --toward, turns about one azimuth in a hundred around.
_BACKWARD_COST = 2 * np.log(100)
# Beyond this many sigmas an error is a blunder, whose size says nothing more.
_BLUNDER_SIGMAS = 6.0
# A second place within this many sigmas of the first lies in its 95 % ellipse, and is not worth naming.
_SAME_PLACE_SIGMAS = 2.45
# Of two places that fit alike the northern comes first, so that a storm's strokes stay on one side.
_NORTH_COST = 0.5
_MOST_STEPS, _SETTLED_KM = 10, 10.0

# Far beyond any error, no multiple of a flash's rhythm, and short against a storm.
_SHIFTS_S = (0.137, -0.211, 0.319)
# A pair with this many strokes this near is in a storm, unless chance pairs crowd as closely.
_NEIGHBOURS, _NEAR_KM = 2, 100.0
_FLASH_S = 1.0
# Of the lone pairs that are kept, about this share may be false.
_FALSE_SHARE = 0.05


@dataclass(frozen=True)
class Places:
    """Where groups of rows may have struck."""

    best: Strokes
    cost: Floats
    other: Strokes
    ambiguous: Mask
    """The other place fits about as well."""

    def __getitem__(self, rows: Integers | Mask) -> "Places":
        return Places(self.best[rows], self.cost[rows], self.other[rows], self.ambiguous[rows])


def find_places(members: Integers, arrivals: Arrivals) -> Places:
    """Return the best place for each group of rows, and the best other one."""
    starts = _starts(members, arrivals)
    tried, cost, covariance = refine(starts, arrivals)
    index = np.arange(len(tried)).reshape(-1, len(members))
    cost = np.nan_to_num(cost[index], nan=np.inf)
    latitude = np.nan_to_num(tried.latitude[index], nan=-90)
    northern = latitude >= np.where(cost <= cost.min(axis=0) + _NORTH_COST, latitude, -90).max(axis=0) - 0.1
    best = index[np.where(northern, cost - _NORTH_COST, cost).argmin(axis=0), index[0]]
    sigmas = _sigmas_apart(
        tried[np.tile(best, len(index))], tried, np.tile(covariance[best], (len(index), 1, 1))
    )
    rival_cost = np.where(sigmas[index] > _SAME_PLACE_SIGMAS, cost, np.inf)
    rival = index[rival_cost.argmin(axis=0), index[0]]
    least = cost.min(axis=0)
    return Places(tried[best], least, tried[rival], rival_cost.min(axis=0) < least + _RIVAL_COST)


def _sigmas_apart(strokes: Strokes, others: Strokes, covariance: Floats) -> Floats:
    """Return how far the others lie from the strokes, as a radius in the strokes' error ellipses."""
    azimuth_deg, distance_km, _ = between(
        strokes.latitude, strokes.longitude, others.latitude, others.longitude
    )
    step_km = distance_km[:, None] * np.column_stack(
        [np.cos(np.radians(azimuth_deg)), np.sin(np.radians(azimuth_deg))]
    )
    return np.sqrt(np.einsum("ni,nij,nj->n", step_km, np.linalg.inv(covariance[:, 1:, 1:]), step_km))


def refine(starts: Strokes, arrivals: Arrivals) -> tuple[Strokes, Floats, Floats]:
    """Return the nearest robust fit to each start, its cost and its covariance. A start may be NaN."""
    strokes = starts[np.arange(len(starts))]
    cost, covariance = np.full(len(starts), np.nan), np.tile(np.eye(3), (len(starts), 1, 1))
    sigma = np.hypot(arrivals.own, arrivals.shared)
    moving = np.flatnonzero(np.isfinite(starts.latitude))
    for step in range(_MOST_STEPS):
        some = strokes[moving]
        off, sigmas = misfit(some, arrivals), sigma[some.members]
        # A start is too rough for the times, which would all pass for blunders, so they tighten by steps.
        sigmas[..., TIME] = np.hypot(sigmas[..., TIME], 100.0 if step == 0 else 0.0)
        squared = (off.residual / sigmas) ** 2
        weight = np.where(off.known, robust_weight(squared) / sigmas**2, 0)
        weight = weight.reshape(len(some), sigmas.shape[1] * 3)
        covariance[moving], gain = solver(off.slope.reshape(*weight.shape, 3), weight)
        step_km = (gain @ off.residual.reshape(*weight.shape, 1))[..., 0]
        cost[moving] = _cost(squared, off, arrivals.ambiguous[some.members])
        some = some.moved(step_km)
        for name in ("time_km", "latitude", "longitude"):
            getattr(strokes, name)[moving] = getattr(some, name)
        if step:
            # The rows of a start on the wrong side of the world are all blunders, and it is not followed.
            lost = (squared[..., DISTANCE] > _BLUNDER_SIGMAS**2).sum(axis=1) > some.present.sum(axis=1) / 2
            moving = moving[(np.abs(step_km).max(axis=1) > _SETTLED_KM) & ~lost]
        if not len(moving):
            break
    return strokes, cost, covariance


def _cost(squared: Floats, off: Misfit, ambiguous: Mask) -> Floats:
    errors = (FREEDOM + 1) * np.log1p(np.minimum(squared, _BLUNDER_SIGMAS**2) / FREEDOM)
    return errors.sum(axis=(1, 2)) + _BACKWARD_COST * (off.backward & ~ambiguous).sum(axis=1)


def _starts(members: Integers, arrivals: Arrivals) -> Strokes:
    """Return four starts a group: where its two surest rings cross, and the ends of its surest axis."""
    present, every = members >= 0, np.arange(len(members))
    sigma = np.hypot(arrivals.own, arrivals.shared)
    ranks = np.argsort(np.where(present, sigma[members, DISTANCE], np.inf), axis=1, kind="stable")
    one, other = arrivals[members[every, ranks[:, 0]]], arrivals[members[every, ranks[:, 1]]]
    toward_deg, base_km, _ = between(one.latitude, one.longitude, other.latitude, other.longitude)
    near, far, base = (
        np.array([one.measured[:, DISTANCE], other.measured[:, DISTANCE], base_km]) / MEAN_RADIUS_KM
    )
    cosine = (np.cos(far) - np.cos(near) * np.cos(base)) / np.maximum(np.sin(near) * np.sin(base), 1e-9)
    # Rings that miss each other start a little to each side, since the line between them is a saddle.
    turn_deg = np.degrees(np.arccos(cosine.clip(-0.999, 0.999)))
    across_km = np.radians(sigma[:, AZIMUTH]) * arrivals.measured[:, DISTANCE]
    blur_km = np.where(np.isnan(arrivals.measured[:, AZIMUTH]), 1e9, np.hypot(sigma[:, DISTANCE], across_km))
    pointing = arrivals[members[every, np.where(present, blur_km[members], np.inf).argmin(axis=1)]]
    axis_deg = pointing.measured[:, AZIMUTH]
    rays = (
        (one, toward_deg + turn_deg),
        (one, toward_deg - turn_deg),
        (pointing, axis_deg),
        (pointing, axis_deg + 180),
    )
    places = [
        destination(row.latitude, row.longitude, way, row.measured[:, DISTANCE])[:2] for row, way in rays
    ]
    time_km = np.concatenate([row.measured[:, TIME] - row.measured[:, DISTANCE] for row, _ in rays])
    return Strokes(np.tile(members, (len(rays), 1)), time_km, *np.concatenate(places, axis=1))


def credible(places: Places, arrivals: Arrivals, strict: bool) -> Mask:
    """Mark the strokes that have three rows, lie in a storm, or fit better than chance pairs do.

    `strict` is how the rows were grouped.
    """
    strokes = places.best
    crowd, paired = neighbours(strokes), strokes.present.sum(axis=1) == 2
    if not (paired & (crowd < _NEIGHBOURS)).any():
        return np.ones(len(strokes), bool)
    loose = np.setdiff1d(np.arange(len(arrivals)), strokes.members[~paired | (crowd >= _NEIGHBOURS)])
    needed, costs = _NEIGHBOURS, [places.cost[:0]]
    for shift_s in _SHIFTS_S:
        measured = arrivals.measured.copy()
        measured[:, TIME] += LIGHT_KM_S * shift_s * arrivals.station
        shifted = replace(arrivals, measured=measured)
        if len(members := group_by_time(shifted, loose, strokes.members.shape[1], strict)):
            false = find_places(members, shifted)
            needed = max(needed, neighbours(false.best).max() + 1)
            costs.append(false.cost)
    lone = paired & (crowd < needed)
    ranked = np.sort(places.cost[lone])
    expected = np.searchsorted(np.sort(np.concatenate(costs)), ranked) / len(_SHIFTS_S)
    passes = expected <= _FALSE_SHARE * np.arange(1, len(ranked) + 1)
    return ~lone | (places.cost <= ranked[passes].max(initial=-np.inf))


def neighbours(strokes: Strokes) -> Integers:
    """Count the strokes near each one, less its own flash's: two flashes can coincide stroke for stroke."""
    points = MEAN_RADIUS_KM * unit_vectors(strokes.latitude, strokes.longitude)
    moments = np.column_stack([points, strokes.time_km / LIGHT_KM_S * _NEAR_KM / _FLASH_S])
    near, at_once = (
        KDTree(each).query_ball_point(each, _NEAR_KM, return_length=True) for each in (points, moments)
    )
    return near - at_once
