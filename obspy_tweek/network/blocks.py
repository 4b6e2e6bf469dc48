"""Cut a night into blocks of some minutes, and find and fit the strokes of each."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from obspy_tweek.arrays import Floats, Integers, Mask
from obspy_tweek.catalogue.table import Table
from obspy_tweek.geo.sphere import wrapped
from obspy_tweek.network.arrivals import AZIMUTH, DISTANCE, KM_PER_US, TIME, Arrivals
from obspy_tweek.network.association import group_by_time, regroup
from obspy_tweek.network.clocks import WITHIN_S, Clocks
from obspy_tweek.network.joint import JointFit, Scales
from obspy_tweek.network.places import Places, credible, find_places, refine
from obspy_tweek.network.station_terms import RECEIVER_KM, StationTerms
from obspy_tweek.network.strokes import Strokes, ellipse, misfit
from obspy_tweek.waveguide.flat import LIGHT_KM_S

# A path's error, and a crystal's rate, hold for about this long. A block with few rows goes on for longer.
BLOCK_S, _LEAST_ROWS, _MOST_ROWS = 600.0, 300, 5000
# The fit takes about a kilobyte for each stroke and each pair of stations.
_MOST_CELLS = 300_000
# After such a silence, neither the storms nor the clocks are the same.
_SILENCE_S = 3600.0
# A block ends at the widest gap among its last rows, so that no stroke is cut in two.
_LAST_ROWS = 100
# How well `synchronise` knows a clock, and how well the first fit does.
_ROUGH_CLOCK_KM, _FITTED_CLOCK_KM = WITHIN_S * LIGHT_KM_S / 3, 2 * RECEIVER_KM
# Before the fit has measured a station's loops, they may be turned by this much.
_ROUGH_ROTATION_DEG, _FITTED_ROTATION_DEG = 3.0, 1.0
_STEPS, _MOST_PRUNINGS = 5, 3


@dataclass(frozen=True)
class SharedBlock:
    """Some minutes of the rows of stations that share strokes, on their common time."""

    arrivals: Arrivals
    """With the stations numbered from 0, as they come in `stations`."""
    stations: Integers
    reference: int
    """The one of them whose time is kept."""
    clocks: tuple[Integers, Floats, Floats]
    """Each row's stretch, offset and drift."""


def cut_into_blocks(arrivals: Arrivals, clocks: Clocks) -> Iterator[SharedBlock]:
    measured = arrivals.measured.copy()
    measured[:, TIME] -= LIGHT_KM_S * clocks.offset_s
    arrivals = replace(arrivals, measured=measured)
    struck_s = arrivals.struck_s
    for group in clocks.groups:
        rows = np.flatnonzero(np.isin(arrivals.station, group) & (clocks.stretch >= 0))
        rows = rows[np.argsort(struck_s[rows], kind="stable")]
        for block in _blocks(struck_s[rows], len(group)):
            some = rows[block]
            stations, station = np.unique(arrivals.station[some], return_inverse=True)
            yield SharedBlock(
                replace(arrivals[some], station=station),
                stations,
                int(np.argmin([group.index(number) for number in stations])),
                (clocks.stretch[some], clocks.offset_s[some], clocks.drift[some]),
            )


def _blocks(time_s: Floats, stations: int) -> Iterator[slice]:
    silences = [*(1 + np.flatnonzero(np.diff(time_s) > _SILENCE_S)).tolist(), len(time_s)]
    # A stroke begins where a row follows the one before it closely, and that one did not.
    is_close = np.diff(time_s, prepend=-np.inf) < WITHIN_S
    strokes_so_far = np.cumsum(is_close & ~np.roll(is_close, 1))
    first = 0
    for last in silences:
        while first < last:
            in_time = np.searchsorted(time_s, time_s[first] + BLOCK_S)
            in_memory = np.searchsorted(strokes_so_far, strokes_so_far[first] + _MOST_CELLS // stations**2)
            size = int(np.clip(min(in_time, in_memory) - first, _LEAST_ROWS, _MOST_ROWS))
            end = last
            if last - first > 1.5 * size:
                gaps_s = np.diff(time_s[first + size - _LAST_ROWS : first + size + 1])
                end = first + size - int(gaps_s[::-1].argmax())
            yield slice(first, end)
            first = end


def locate_strokes(block: SharedBlock, position_sigma_km: float) -> tuple[Table, Table] | None:
    """Return a block's strokes and their rows. A row's `stroke` counts from 0 within its block.

    It fits twice: the first fit calibrates the stations, so that the second can tell whose row is whose.
    """
    arrivals, stations = block.arrivals, len(block.stations)
    terms = StationTerms(arrivals, *block.clocks)
    scales = Scales(*np.ones((2, stations, 3)))
    rough = rough_rows(arrivals, terms, scales)
    members = group_by_time(rough, np.arange(len(arrivals)), stations, strict=False)
    if (places := _credible_places(members, rough, strict=False)) is None:
        return None
    fit = JointFit(places.best, arrivals, terms, scales)
    if not len(placed := _settle(fit, _STEPS)):
        return None

    corrected = _corrected(arrivals, terms, scales, _FITTED_CLOCK_KM, _FITTED_ROTATION_DEG)
    members = regroup(fit.strokes[placed], fit.covariance[placed], corrected)
    if (places := _credible_places(members, corrected, strict=True)) is None:
        return None
    fit = JointFit(places.best, arrivals, terms, scales)
    if not len(_settle(fit, _STEPS - 2)):
        return None
    terms.trust_agreeing_clocks(block.reference, np.isin(np.arange(len(arrivals)), fit.strokes.members))
    if not len(placed := _settle(fit, 2)):
        return None

    strokes, places = fit.strokes[placed], places[fit.order[placed]]
    corrected = _corrected(arrivals, terms, scales, _FITTED_CLOCK_KM, _FITTED_ROTATION_DEG)
    # A station that is misplaced takes all the strokes with it, and seems to have a wrong clock.
    covariance = fit.covariance[placed] + np.diag([0, 1, 1]) * position_sigma_km**2
    table = _stroke_table(strokes, covariance, terms)
    table |= _other_places(replace(places.other, members=strokes.members), places.ambiguous, corrected)
    rows = _row_table(strokes, arrivals, terms)
    rows["clock_offset_sigma_s"] = np.hypot(rows["clock_offset_sigma_s"], position_sigma_km / LIGHT_KM_S)
    return table, rows | {"station": block.stations[rows["station"]]}


def _credible_places(members: Integers, arrivals: Arrivals, strict: bool) -> Places | None:
    if not len(members):
        return None
    places = find_places(members, arrivals)
    return places[kept] if (kept := credible(places, arrivals, strict)).any() else None


def _settle(fit: JointFit, steps: int) -> Integers:
    """Fit, take out the rows that do not belong, and return the strokes that are left."""
    for _ in range(steps):
        fit.step()
    for _ in range(_MOST_PRUNINGS):
        if not fit.drop_strays():
            break
        fit.step()
    return np.flatnonzero(fit.strokes.present.any(axis=1))


def rough_rows(arrivals: Arrivals, terms: StationTerms, scales: Scales) -> Arrivals:
    """Return the rows with the errors that they have before any fit."""
    return _corrected(arrivals, terms, scales, _ROUGH_CLOCK_KM, _ROUGH_ROTATION_DEG)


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
    return {"ambiguous": ambiguous.astype(float)} | {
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
        "azimuth_residual_deg": wrapped(residual[:, AZIMUTH] + np.where(backward, 180, 0)),
        **{name: values[rows] for name, values in terms.clocks_of(arrivals.struck_s).items()},
    }
