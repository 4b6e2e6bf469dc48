"""Cut a night into blocks of some minutes, and find and fit the strokes of each."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from obspy_tweek.arrays import Floats
from obspy_tweek.catalogue.table import Mask, Table
from obspy_tweek.geo.curves import Indices
from obspy_tweek.network.arrivals import AZIMUTH, DISTANCE, KM_PER_US, TIME, Arrivals
from obspy_tweek.network.association import group_by_time, regroup
from obspy_tweek.network.chance import credible
from obspy_tweek.network.clock_search import WITHIN_S
from obspy_tweek.network.clocks import Clocks
from obspy_tweek.network.joint import JointFit, Scales
from obspy_tweek.network.places import Places, find_places, refine
from obspy_tweek.network.station_terms import RECEIVER_KM, StationTerms
from obspy_tweek.network.strokes import Strokes, ellipse, misfit
from obspy_tweek.waveguide.flat import LIGHT_KM_S

# A path's error, and a crystal's rate, hold for about this long. A block with few rows goes on for longer.
BLOCK_S, _LEAST_ROWS, _MOST_ROWS = 600.0, 300, 5000
# After such a silence, neither the storms nor the clocks are the same.
_SILENCE_S = 3600.0
# A block ends at the widest gap among its last rows, so that no stroke is cut in two.
_LAST_ROWS = 100
# How well `synchronise` knows a clock, and how well the first fit does.
_ROUGH_CLOCK_KM, _FITTED_CLOCK_KM = WITHIN_S * LIGHT_KM_S / 3, 2 * RECEIVER_KM
# Before the fit has measured a station's loops, they may be turned by this much.
_ROUGH_ROTATION_DEG, _FITTED_ROTATION_DEG = 3.0, 1.0
_STEPS, _MOST_PRUNINGS = 5, 3


def locate_strokes(arrivals: Arrivals, clocks: Clocks) -> Iterator[tuple[Table, Table]]:
    """Yield each block's strokes and their rows. A row's `stroke` counts from 0 within its block."""
    measured = arrivals.measured.copy()
    measured[:, TIME] -= LIGHT_KM_S * clocks.offset_s
    arrivals = replace(arrivals, measured=measured)
    struck_s = arrivals.struck_s
    for group in clocks.groups:
        rows = np.flatnonzero(np.isin(arrivals.station, group) & (clocks.stretch >= 0))
        rows = rows[np.argsort(struck_s[rows], kind="stable")]
        for block in _blocks(struck_s[rows]):
            some = rows[block]
            stations, station = np.unique(arrivals.station[some], return_inverse=True)
            local = replace(arrivals[some], station=station)
            terms = StationTerms(local, clocks.stretch[some], clocks.offset_s[some], clocks.drift[some])
            reference = int(np.argmin([group.index(number) for number in stations]))
            if found := _fit(local, terms, len(stations), reference):
                yield found[0], found[1] | {"station": stations[found[1]["station"]]}


def _blocks(time_s: Floats) -> Iterator[slice]:
    silences = [*(1 + np.flatnonzero(np.diff(time_s) > _SILENCE_S)).tolist(), len(time_s)]
    first = 0
    for last in silences:
        while first < last:
            size = int(
                np.clip(np.searchsorted(time_s, time_s[first] + BLOCK_S) - first, _LEAST_ROWS, _MOST_ROWS)
            )
            end = last
            if last - first > 1.5 * size:
                end = (
                    first
                    + size
                    - int(np.diff(time_s[first + size - _LAST_ROWS : first + size + 1])[::-1].argmax())
                )
            yield slice(first, end)
            first = end


def _fit(
    arrivals: Arrivals, terms: StationTerms, stations: int, reference: int
) -> tuple[Table, Table] | None:
    """Fit twice: the first fit calibrates the stations, so that the second can tell whose row is whose."""
    scales = Scales(*np.ones((2, stations, 3)))
    rough = _corrected(arrivals, terms, scales, _ROUGH_CLOCK_KM, _ROUGH_ROTATION_DEG)
    places = _credible_places(group_by_time(rough, np.arange(len(arrivals)), stations, False), rough, False)
    if places is None or not len(
        placed := _settle(fit := JointFit(places.best, arrivals, terms, scales), _STEPS)
    ):
        return None

    corrected = _corrected(arrivals, terms, scales, _FITTED_CLOCK_KM, _FITTED_ROTATION_DEG)
    places = _credible_places(
        regroup(fit.strokes[placed], fit.covariance[placed], corrected), corrected, True
    )
    if places is None or not len(_settle(fit := JointFit(places.best, arrivals, terms, scales), _STEPS - 2)):
        return None
    terms.trust_agreeing_clocks(reference, np.isin(np.arange(len(arrivals)), fit.strokes.members))
    if not len(placed := _settle(fit, 2)):
        return None

    strokes, places = fit.strokes[placed], places[fit.order[placed]]
    corrected = _corrected(arrivals, terms, scales, _FITTED_CLOCK_KM, _FITTED_ROTATION_DEG)
    table = _stroke_table(strokes, fit.covariance[placed], terms)
    table |= _other_places(replace(places.other, members=strokes.members), places.ambiguous, corrected)
    return table, _row_table(strokes, arrivals, terms)


def _credible_places(members: Indices, arrivals: Arrivals, strict: bool) -> Places | None:
    if not len(members):
        return None
    places = find_places(members, arrivals)
    return places[kept] if (kept := credible(places, arrivals, strict)).any() else None


def _settle(fit: JointFit, steps: int) -> Indices:
    """Fit, take out the rows that do not belong, and return the strokes that are left."""
    for _ in range(steps):
        fit.step()
    for _ in range(_MOST_PRUNINGS):
        if not fit.drop_strays():
            break
        fit.step()
    return np.flatnonzero(fit.strokes.present.any(axis=1))


def _corrected(
    arrivals: Arrivals, terms: StationTerms, scales: Scales, clock_km: float, rotation_deg: float
) -> Arrivals:
    """Return the rows as the fit so far would have them, for work on one stroke at a time."""
    shared = np.hypot(arrivals.shared * scales.shared[arrivals.station], [clock_km, 0, rotation_deg])
    measured = arrivals.measured - terms.corrections(arrivals)
    return replace(
        arrivals, measured=measured, own=arrivals.own * scales.own[arrivals.station], shared=shared
    )


def _stroke_table(strokes: Strokes, covariance: Floats, terms: StationTerms) -> Table:
    major_km, minor_km, azimuth_deg = ellipse(covariance)
    return {
        "time_s": terms.to_kept_time_s(strokes.time_km / LIGHT_KM_S),
        "time_sigma_us": np.sqrt(covariance[:, 0, 0]) / KM_PER_US,
        "latitude": strokes.latitude,
        "longitude": strokes.longitude,
        "semi_major_km": major_km,
        "semi_minor_km": minor_km,
        "major_azimuth_deg": azimuth_deg,
        "stations": strokes.present.sum(axis=1),
    }


def _other_places(rivals: Strokes, ambiguous: Mask, arrivals: Arrivals) -> Table:
    others, _, covariance = refine(
        replace(rivals, latitude=np.where(ambiguous, rivals.latitude, np.nan)), arrivals
    )
    places = {
        "other_latitude": others.latitude,
        "other_longitude": others.longitude,
        "other_major_azimuth_deg": ellipse(covariance)[2],
    }
    return {"ambiguous": 1.0 * ambiguous} | {
        name: np.where(ambiguous, each, np.nan) for name, each in places.items()
    }


def _row_table(strokes: Strokes, arrivals: Arrivals, terms: StationTerms) -> Table:
    present = strokes.present
    rows, off = strokes.members[present], misfit(strokes, arrivals)
    residual = np.where(off.known, off.residual, np.nan)[present]
    backward = off.backward[present] & ~arrivals.ambiguous[rows]
    return {
        "stroke": np.nonzero(present)[0],
        "row": arrivals.row[rows],
        "station": arrivals.station[rows],
        "time_residual_us": (residual[:, TIME] - terms.corrections(arrivals)[rows, TIME]) / KM_PER_US,
        "distance_residual_km": residual[:, DISTANCE],
        "azimuth_residual_deg": (residual[:, AZIMUTH] + 180 * backward + 180) % 360 - 180,
        **{name: values[rows] for name, values in terms.clocks_of(arrivals.struck_s).items()},
    }
