"""Strokes as they are being fitted, and how far their rows' measurements lie from them."""

from dataclasses import dataclass, replace

import numpy as np

from obspy_tweek.arrays import Floats, Integers, Mask
from obspy_tweek.geo.geodesic import MEAN_RADIUS_KM, between, destination
from obspy_tweek.geo.sphere import wrapped, wrapped_axis
from obspy_tweek.network.arrivals import AZIMUTH, DISTANCE, TIME, Arrivals

NO_ROW = -1
# Errors follow Student's t with this many degrees of freedom: mostly normal, with a wild one now and then.
FREEDOM = 5.0
# A straight line stands for a circle or a bearing only so far. This also bounds an ellipse that the
# measurements leave open, as on the line through two stations with one antenna each.
LINEAR_KM = 400.0
# Sound stations' azimuths agree with a network's to a degree or two, and their distances to 2 %.
ASTRAY_DEG, ASTRAY_PERCENT = 5.0, 5.0


@dataclass(frozen=True)
class Strokes:
    """Times and places. A change in one is (time, north, east), all in km."""

    members: Integers
    """By stroke and station: the row, or `NO_ROW`."""
    time_km: Floats
    latitude: Floats
    longitude: Floats

    def __len__(self) -> int:
        return len(self.members)

    def __getitem__(self, rows: Integers | Mask) -> "Strokes":
        return Strokes(self.members[rows], self.time_km[rows], self.latitude[rows], self.longitude[rows])

    @property
    def present(self) -> Mask:
        return self.members != NO_ROW

    def moved(self, step_km: Floats) -> "Strokes":
        time_km, north_km, east_km = step_km.T
        azimuth_deg, length_km = np.degrees(np.arctan2(east_km, north_km)), np.hypot(north_km, east_km)
        share = LINEAR_KM / np.maximum(length_km, LINEAR_KM)
        latitude, longitude, _ = destination(self.latitude, self.longitude, azimuth_deg, share * length_km)
        return replace(self, time_km=self.time_km + share * time_km, latitude=latitude, longitude=longitude)


@dataclass(frozen=True)
class Misfit:
    """Arrays by stroke, station and measurement."""

    residual: Floats
    """Measured less expected, and 0 where there is none. An azimuth counts as an axis, within ±90°."""
    known: Mask
    slope: Floats
    """How the expected value changes with the stroke, along one more axis."""
    backward: Mask
    """By stroke and station: the azimuth points away from the stroke."""


def misfit(strokes: Strokes, arrivals: Arrivals) -> Misfit:
    """Compare the rows with light that travels along the WGS84 geodesic."""
    present = strokes.present
    stroke, rows = np.nonzero(present)[0], strokes.members[present]
    azimuth_deg, distance_km, onward_deg = between(
        arrivals.latitude[rows], arrivals.longitude[rows], strokes.latitude[stroke], strokes.longitude[stroke]
    )
    left = arrivals.measured[rows] - np.column_stack(
        [strokes.time_km[stroke] + distance_km, distance_km, azimuth_deg]
    )
    backward = np.zeros(present.shape, bool)
    backward[present] = np.abs(wrapped(left[:, AZIMUTH])) > 90
    left[:, AZIMUTH] = wrapped_axis(left[:, AZIMUTH])
    north, east = np.cos(np.radians(onward_deg)), np.sin(np.radians(onward_deg))
    # The rays from a station spread as the sine of the arc.
    deg_per_km = np.degrees(1 / np.maximum(MEAN_RADIUS_KM * np.sin(distance_km / MEAN_RADIUS_KM), 1.0))
    slopes = np.zeros((len(rows), 3, 3))
    slopes[:, TIME, 0] = 1
    slopes[:, TIME, 1] = slopes[:, DISTANCE, 1] = north
    slopes[:, TIME, 2] = slopes[:, DISTANCE, 2] = east
    slopes[:, AZIMUTH, 1], slopes[:, AZIMUTH, 2] = -east * deg_per_km, north * deg_per_km
    residual, slope = np.full((*present.shape, 3), np.nan), np.zeros((*present.shape, 3, 3))
    residual[present], slope[present] = left, slopes
    known = ~np.isnan(residual)
    return Misfit(np.where(known, residual, 0.0), known, slope, backward)


def robust_weight(squared: Floats, freedom: float = FREEDOM) -> Floats:
    """Return the factor on the weight of an error whose square is `squared` sigmas²."""
    return (freedom + 1) / (freedom + squared)


def solver(slope: Floats, weight: Floats, reach_km: float = LINEAR_KM) -> tuple[Floats, Floats]:
    """Return each stroke's covariance, and the matrix that turns its residuals into its step.

    The arguments have one axis for all of a stroke's measurements. The stroke is taken to lie within about
    `reach_km` of where it is.
    """
    pulls = (slope * weight[..., None]).transpose(0, 2, 1)
    covariance = np.linalg.inv(pulls @ slope + _within(reach_km))
    return covariance, covariance @ pulls


def bounded(covariance: Floats) -> Floats:
    """Return covariances whose ellipses reach no farther than `LINEAR_KM`."""
    return np.linalg.inv(np.linalg.inv(covariance) + _within(LINEAR_KM))


def _within(reach_km: float) -> Floats:
    return np.diag([1e-12, reach_km**-2, reach_km**-2])


def ellipse(covariance: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the semi-major and semi-minor axes at one sigma, and the azimuth of the major one."""
    north, east, both = covariance[:, 1, 1], covariance[:, 2, 2], covariance[:, 1, 2]
    mean, half = (north + east) / 2, np.hypot((north - east) / 2, both)
    return (
        np.sqrt(mean + half),
        np.sqrt((mean - half).clip(0)),
        np.degrees(np.arctan2(2 * both, north - east)) / 2 % 180,
    )
