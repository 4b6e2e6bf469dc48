"""Find the rows that belong to one stroke: first by time alone, and then by what a placed stroke predicts."""

from dataclasses import replace

import numpy as np

from obspy_tweek.arrays import Floats, Integers, Mask
from obspy_tweek.calibration.clock import one_to_one, pairs_within
from obspy_tweek.geo.geodesic import between, destination
from obspy_tweek.network.arrivals import AZIMUTH, DISTANCE, TIME, Arrivals
from obspy_tweek.network.strokes import NO_ROW, Strokes, misfit

# A true row lies outside this many sigmas about once in a hundred, since errors have long tails.
GATE_SIGMAS = 4.0
# No located row's distance is farther out than this. It is 7 ms, and a flash's strokes are 40 ms apart.
_REACH_KM = 2000.0


def group_by_time(arrivals: Arrivals, rows: Integers, stations: int, strict: bool) -> Integers:
    """Return the groups of `rows` that give the same time for their stroke, as `Strokes.members`.

    Each station's rows join the nearest group of the stations before it, or begin one. Rows that point
    to different places come last, and with `strict` not at all. That needs calibrated stations.
    """
    struck_km = arrivals.measured[:, TIME] - arrivals.measured[:, DISTANCE]
    variance = (arrivals.own**2 + arrivals.shared**2)[:, [TIME, DISTANCE]].sum(axis=1)
    members, surest = np.full((len(rows), stations), NO_ROW), np.zeros(len(rows), np.int64)
    mean_km, mean_variance, count = np.zeros(len(rows)), np.zeros(len(rows)), 0
    for station in range(stations):
        new = rows[arrivals.station[rows] == station]
        order = np.argsort(mean_km[:count])
        own, group = pairs_within(struck_km[new], mean_km[order], _REACH_KM)
        row, group = new[own], order[group]
        spread = variance[row] + mean_variance[group]
        squared = (struck_km[row] - mean_km[group]) ** 2 / spread
        row, group, spread, squared = (
            each[squared < GATE_SIGMAS**2] for each in (row, group, spread, squared)
        )
        apart = _apart(arrivals[row], arrivals[surest[group]])
        apart[apart > GATE_SIGMAS**2] = np.inf if strict else GATE_SIGMAS**2
        taken = one_to_one(row, group, squared + np.log(spread) + apart)
        row, group, share = row[taken], group[taken], (mean_variance[group] / spread)[taken]
        members[group, station] = row
        surest[group] = np.where(share > 0.5, row, surest[group])
        mean_km[group] += share * (struck_km[row] - mean_km[group])
        mean_variance[group] *= 1 - share
        new = np.setdiff1d(new, row)
        fresh, count = slice(count, count + len(new)), count + len(new)
        members[fresh, station], mean_km[fresh], mean_variance[fresh] = new, struck_km[new], variance[new]
        surest[fresh] = new
    return members[(members != NO_ROW).sum(axis=1) > 1]


def _apart(one: Arrivals, other: Arrivals) -> Floats:
    """Return, in sigmas², how far the place that either row points to lies from the other's ring."""
    squared = np.zeros(len(one))
    for pointing, ringed in ((one, other), (other, one)):
        _, distance_km, azimuth_deg = pointing.measured.T
        ends = destination(
            pointing.latitude, pointing.longitude, [azimuth_deg, azimuth_deg + 180], distance_km
        )
        off_km = between(ringed.latitude, ringed.longitude, *ends[:2])[1] - ringed.measured[:, DISTANCE]
        variance, ring_variance = (each.own**2 + each.shared**2 for each in (pointing, ringed))
        across = variance[:, AZIMUTH] * np.radians(distance_km) ** 2
        squared = np.fmax(
            squared, (off_km**2).min(axis=0) / (variance[:, DISTANCE] + across + ring_variance[:, DISTANCE])
        )
    return squared


def regroup(strokes: Strokes, covariance: Floats, arrivals: Arrivals) -> Integers:
    """Return the groups after each stroke has taken the rows that it predicts, and the rest have paired up.

    This finds a row whose distance is far out, and one that a stroke at the same moment had taken.
    """
    order = np.argsort(strokes.time_km)
    order = order[~_is_fragment(strokes[order])]
    strokes, covariance = strokes[order], covariance[order]
    members = strokes.members.copy()
    free = np.setdiff1d(np.arange(len(arrivals)), members)
    struck_km = arrivals.measured[free, TIME] - arrivals.measured[free, DISTANCE]
    own, stroke = pairs_within(struck_km, strokes.time_km, _REACH_KM)
    vacant = members[stroke, arrivals.station[free[own]]] == NO_ROW
    row, stroke = free[own[vacant]], stroke[vacant]
    off = misfit(replace(strokes[stroke], members=row[:, None]), arrivals)
    slope, known = off.slope[:, 0], off.known[:, 0]
    variance = (
        ((slope @ covariance[stroke]) * slope).sum(axis=2)
        + arrivals.own[row] ** 2
        + arrivals.shared[row] ** 2
    )
    squared = off.residual[:, 0] ** 2 / variance
    agrees = known & (squared < GATE_SIGMAS**2)
    fits = agrees[:, TIME] & (agrees[:, DISTANCE] | agrees[:, AZIMUTH])
    cost = np.where(fits, np.minimum(squared, GATE_SIGMAS**2).sum(axis=1), np.inf)
    taken = one_to_one(row, stroke * members.shape[1] + arrivals.station[row], cost)
    members[stroke[taken], arrivals.station[row[taken]]] = row[taken]
    return np.concatenate(
        [members, group_by_time(arrivals, np.setdiff1d(free, row[taken]), members.shape[1], strict=True)]
    )


def _is_fragment(strokes: Strokes) -> Mask:
    """Mark the smaller of two successive strokes that may be one, because they have no station in common."""
    present = strokes.present
    halves = (np.diff(strokes.time_km) < _REACH_KM) & ~(present[1:] & present[:-1]).any(axis=1)
    later_is_larger = np.diff(present.sum(axis=1)) > 0
    fragment = np.zeros(len(strokes), bool)
    fragment[:-1] |= halves & later_is_larger
    fragment[1:] |= halves & ~later_is_larger
    return fragment
