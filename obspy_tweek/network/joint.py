"""Fit some minutes of strokes together with the errors that they share.

Each measurement y of a row is

    y = f(stroke) + G·g + u(storm, station) + e

where f is light along the geodesic. g holds what belongs to a station: its clock, the faults of its loops and
the scale of its distances. u is what the rows of one path share, and e is the row's own error. u and e have
long tails, and their widths are scaled to each station's residuals. The normal equations are solved by
eliminating first each stroke and then each storm, so that the work grows only as the number of strokes.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from obspy_tweek.arrays import Floats, Integers, Mask
from obspy_tweek.geo.geodesic import MEAN_RADIUS_KM, between
from obspy_tweek.geo.sphere import place_of, unit_vectors
from obspy_tweek.network.arrivals import DISTANCE, TIME, Arrivals
from obspy_tweek.network.association import GATE_SIGMAS
from obspy_tweek.network.station_terms import StationTerms
from obspy_tweek.network.strokes import NO_ROW, Strokes, bounded, ellipse, misfit, robust_weight, solver
from obspy_tweek.waveguide.flat import LIGHT_KM_S

# Paths that end this close together cross the same ionosphere and ground.
STORM_RADIUS_KM = 250.0
# The paths to a storm share the ionosphere around it, so its distances may all be out by this share.
_STORM_SCALE = 0.005
# Errors with long tails fall outside a normal ellipse too often. This factor on the variance makes the
# 95 % ellipses hold on the simulated networks of benchmarks/network.py.
_LONG_TAILS = 1.3
# A step is held back to where it is linear, but that is no knowledge of the place. Summed over a storm's
# strokes it would pass for some, so the errors are worked out with next to no such hold.
_ANYWHERE_KM = 100_000.0
# It takes so many strokes to show that an error is their path's, and not one wrong row.
_LEAST_IN_STORM = 3
# The stated sigmas count as much as this many residuals when a station's are scaled.
_STATED_COUNT = 4.0
# A station may prove twice as good as it says from row to row, but a few storms cannot prove that of paths.
_LEAST_OWN_SCALE, _LEAST_SHARED_SCALE = 0.5, 1.0


@dataclass
class Scales:
    """By station and measurement: how much wider the errors are than stated."""

    own: Floats
    shared: Floats


class JointFit:
    """The strokes of one block, and `terms` and `scales`, which it changes. Call `step` a few times."""

    def __init__(self, strokes: Strokes, arrivals: Arrivals, terms: StationTerms, scales: Scales) -> None:
        storm = _storms(strokes, arrivals)
        self.order = np.argsort(storm, kind="stable")
        self.strokes, self.storm = strokes[self.order], storm[self.order]
        self.arrivals, self.terms, self.scales = arrivals, terms, scales
        self.covariance: Floats = np.zeros((len(strokes), 3, 3))
        self._firsts = np.flatnonzero(np.diff(self.storm, prepend=-1))
        self._design, self._common = self._effects()
        self._own, self._shared = self._sigmas()
        # At first a path's error is unknown, so a row is judged against its whole sigma.
        self._left = self._flat(misfit(self.strokes, arrivals).residual) - self._design @ terms.values
        self._path = np.zeros_like(self._shared)
        self._own_weight = robust_weight(self._left**2 / self._whole_variance())
        self._shared_weight = np.ones_like(self._shared)

    def step(self) -> None:
        """Move everything by one Gauss–Newton step, and weigh the errors anew."""
        off = misfit(self.strokes, self.arrivals)
        residual, known = self._flat(off.residual), self._flat(off.known)
        slope = off.slope.reshape(*known.shape, 3)
        own, shared = self._own * self.scales.own.ravel(), self._shared * self.scales.shared.ravel()
        weight, path_weight = np.where(known, self._own_weight / own**2, 0), self._shared_weight / shared**2
        diagonal = np.arange(known.shape[1])

        # What is left of the weights once each stroke has moved to its best place.
        alone, gain = solver(slope, weight, _ANYWHERE_KM)
        spare = -(slope * weight[..., None]) @ gain
        spare[:, diagonal, diagonal] += weight
        # The same once each path has taken its error. The last column is the residuals.
        columns = np.concatenate([self._design, residual[..., None]], axis=2)
        pulls = spare @ columns
        path_normal, path_pulls = (np.add.reduceat(each, self._firsts) for each in (spare, pulls))
        path_prior, to_common = _path_prior(path_weight, self._common)
        path_normal += path_prior
        path_covariance = np.linalg.inv(path_normal)
        taken = path_covariance @ path_pulls
        normal = _summed_product(columns, pulls) - _summed_product(path_pulls, taken)

        self.terms.solve(normal[:-1, :-1], normal[:-1, -1])
        self._path = taken[..., -1] - taken[..., :-1] @ self.terms.values
        left = np.where(known, residual - self._design @ self.terms.values - self._path[self.storm], 0)
        step_km = solver(slope, weight)[1] @ left[..., None]
        self.strokes = self.strokes.moved(step_km[..., 0])
        self._left = np.where(known, left - (slope @ step_km)[..., 0], 0)

        of_path = path_covariance[self.storm]
        by_terms = gain @ (self._design - taken[self.storm, :, :-1])
        covariance = alone + gain @ of_path @ gain.mT + by_terms @ self.terms.covariance @ by_terms.mT
        self.covariance = bounded(_LONG_TAILS * covariance)

        # An error shows in its residual only by this share. The rest has gone into the fit.
        shown = spare[:, diagonal, diagonal] - ((spare @ of_path) * spare).sum(axis=2)
        shown /= np.where(known, weight, 1)
        self._own_weight = _reweigh(self._left / self._own, shown, self.scales.own, _LEAST_OWN_SCALE)
        shown = (path_prior - path_prior @ path_covariance @ path_prior)[:, diagonal, diagonal] / path_weight
        apart = self._path - self._common * (to_common * self._path).sum(axis=1, keepdims=True)
        # A station that understates the errors of its rows is not believed about those of its paths.
        least = np.maximum(self.scales.own * [0, 1, 1], _LEAST_SHARED_SCALE).ravel()
        self._shared_weight = _reweigh(apart / self._shared, shown, self.scales.shared, least)

    def _strays(self) -> Mask:
        """Return, by stroke and station, the rows that do not belong to their stroke.

        Such a row is wrong in its time, or in both distance and azimuth. Two rows must agree in everything,
        since there is no third to tell a blunder from a false pair.
        """
        present = self.strokes.present
        squared = (self._left + self._path[self.storm]) ** 2 / self._whole_variance()
        in_storm = np.bincount(self.storm, present.sum(axis=1) > 1)[self.storm, None] >= _LEAST_IN_STORM
        from_storm = np.where(in_storm, (self._left / (self._own * self.scales.own.ravel())) ** 2, np.inf)
        wrong = (np.minimum(squared, from_storm) > GATE_SIGMAS**2).reshape(*present.shape, 3)
        wrong &= ~np.isnan(self.arrivals.measured[self.strokes.members])
        stray = present & (wrong[..., TIME] | (wrong.sum(axis=2) > 1))
        lone = (present & ~stray).sum(axis=1, keepdims=True) == 1
        doubtful_pair = (present.sum(axis=1) == 2) & (wrong.any(axis=2) & present).any(axis=1)
        return present & (stray | lone | doubtful_pair[:, None])

    def drop_strays(self) -> bool:
        """Take the stray rows out, and tell whether there were any. A stroke may be left with no rows."""
        stray = self._strays()
        self.strokes = replace(self.strokes, members=np.where(stray, NO_ROW, self.strokes.members))
        return bool(stray.any())

    def _flat(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(len(self.strokes), -1)

    def _whole_variance(self) -> Floats:
        shared = self._shared[self.storm] * self.scales.shared.ravel()
        return (self._own * self.scales.own.ravel()) ** 2 + shared**2 + self._common[self.storm] ** 2

    def _effects(self) -> tuple[Floats, Floats]:
        """Return G by stroke, and by storm the effect of one sigma of the error that all its paths have."""
        present = self.strokes.present
        (stroke, station), rows = np.nonzero(present), self.strokes.members[present]
        centres = np.add.reduceat(unit_vectors(self.strokes.latitude, self.strokes.longitude), self._firsts)
        azimuth_deg, distance_km, _ = between(
            self.arrivals.latitude[rows],
            self.arrivals.longitude[rows],
            *place_of(centres[self.storm[stroke]]),
        )
        design = np.zeros((*present.shape, 3, len(self.terms.values)))
        design[present] = self.terms.design(
            rows, self.strokes.time_km[stroke] / LIGHT_KM_S, distance_km, azimuth_deg
        )
        common = np.zeros((len(centres), present.shape[1], 3))
        common[self.storm[stroke], station, DISTANCE] = _STORM_SCALE * distance_km
        return design.reshape(len(present), -1, design.shape[-1]), common.reshape(len(centres), -1)

    def _sigmas(self) -> tuple[Floats, Floats]:
        """Return each row's own sigma, and one shared sigma for each path: that of its surer rows."""
        members, present = self.strokes.members, np.repeat(self.strokes.present, 3, axis=1)
        own, shared = self._flat(self.arrivals.own[members]), self._flat(self.arrivals.shared[members])
        weight = np.where(present, 1 / (own**2 + shared**2), 0)
        total = np.add.reduceat(weight, self._firsts)
        summed = np.add.reduceat(weight * shared**2, self._firsts)
        # A path that has no rows needs a sigma too, and any will do.
        path = np.sqrt(np.divide(summed, total, out=np.ones_like(total), where=total > 0))
        return np.sqrt(own**2 + (shared**2 - path[self.storm] ** 2).clip(0)), path


def _summed_product(left: Floats, right: Floats) -> Floats:
    """Return the sum of leftᵀ·right over the first axis."""
    return left.reshape(-1, left.shape[-1]).T @ right.reshape(-1, right.shape[-1])


def _path_prior(weight: Floats, common: Floats) -> tuple[Floats, Floats]:
    """Return the inverse of each storm's diag(1 / weight) + common·commonᵀ, by Sherman and Morrison.

    Also return the weights that find, in the errors of a storm's paths, the part that they have in common.
    """
    toward = weight * common
    to_common = toward / (1 + (toward * common).sum(axis=1, keepdims=True))
    diagonal = weight[:, :, None] * np.eye(weight.shape[1])
    return diagonal - toward[:, :, None] * to_common[:, None, :], to_common


def _reweigh(errors: Floats, shown: Floats, scale: Floats, least: Floats | float) -> Floats:
    """Set each station's `scale` from errors in stated sigmas, and return the errors' robust weights."""
    shown = shown.clip(0, 1)
    weight = robust_weight((errors / scale.ravel()) ** 2 + 1 - shown)
    variance = (_STATED_COUNT + (weight * errors**2).sum(axis=0)) / (_STATED_COUNT + shown.sum(axis=0))
    scale[:] = np.maximum(np.sqrt(variance), least).reshape(scale.shape)
    return robust_weight((errors / scale.ravel()) ** 2 + 1 - shown)


def _storms(strokes: Strokes, arrivals: Arrivals) -> Integers:
    """Number the strokes by storm: all that lie near the most crowded one, and so on with the rest."""
    points = MEAN_RADIUS_KM * unit_vectors(strokes.latitude, strokes.longitude)
    tree = KDTree(points)
    # A storm that its strokes' own errors smear is still one storm, and must not pass for several.
    off = misfit(strokes, arrivals)
    variance = (arrivals.own**2 + arrivals.shared**2)[strokes.members]
    weight = np.where(off.known, 1 / variance, 0).reshape(len(strokes), -1)
    blur_km = ellipse(solver(off.slope.reshape(*weight.shape, 3), weight)[0])[0]
    radius_km = np.maximum(STORM_RADIUS_KM, 3 * blur_km)
    storm, count = np.full(len(strokes), -1), 0
    for centre in np.argsort(
        -tree.query_ball_point(points, STORM_RADIUS_KM / 3, return_length=True), kind="stable"
    ).tolist():
        if storm[centre] < 0:
            near = np.array(tree.query_ball_point(points[centre], radius_km[centre]))
            storm[near[storm[near] < 0]], count = count, count + 1
    return storm
