"""Fit one tweek with no storm to go by: search for valleys, screen them, and refine the best."""

from dataclasses import replace

import numpy as np

from obspy_tweek.estimators.waveform import limits
from obspy_tweek.estimators.waveform.conditions import Conditions
from obspy_tweek.estimators.waveform.descent import Descent
from obspy_tweek.estimators.waveform.model import FlatGuide
from obspy_tweek.estimators.waveform.parameters import DISTANCE, LOG_BETA, USUAL_BETA_PER_KM
from obspy_tweek.estimators.waveform.quality import head_misfit, tail_misfit
from obspy_tweek.estimators.waveform.routes import Route
from obspy_tweek.estimators.waveform.search import Scan, Start, scan_of, search
from obspy_tweek.signal.bearing import Azimuth
from obspy_tweek.signal.chirp import Chirp
from obspy_tweek.signal.record import Record


def ranked(fits: list[Descent]) -> list[Descent]:
    """Return the fits that did not fail, best first, and each valley of each route only once."""
    kept: list[Descent] = []
    for fit in sorted((fit for fit in fits if np.isfinite(fit.cost)), key=lambda fit: fit.cost):
        distances_km = np.array(
            [each.parameters[DISTANCE] for each in kept if each.guide.route.is_like(fit.guide.route)]
        )
        if not np.any(np.abs(distances_km / fit.parameters[DISTANCE] - 1) < limits.SAME_VALLEY_SHARE):
            kept.append(fit)
    return kept


def _starts(
    scans: list[Scan], routes: list[Route], chirps: list[Chirp], dips_deg: tuple[float, ...] = (0.0,)
) -> list[Start]:
    """Return the valleys that are worth a short fit."""
    betas_per_km = limits.SEARCH_BETAS_PER_KM
    by_route = [
        search(scan, chirp, route, betas_per_km, dips_deg)
        for scan in scans
        for route in routes
        for chirp in chirps
    ]
    starts = sorted((start for found in by_route for start in found), key=lambda start: -start.score)
    close = [
        start
        for start in starts[: limits.MOST_STARTS]
        if start.score > limits.RIVAL_SCORE_SHARE * starts[0].score
    ]
    # Of two opposite routes both get a fit, because the answer says how much better one is.
    leaders = [found[0] for found in by_route if found and len(routes) == 2]
    return close + [start for start in leaders if all(start is not other for other in close)]


def _fits_from(
    starts: list[Start], conditions: Conditions, learns: bool, beside: list[Descent]
) -> list[Descent]:
    """Take a step from each start in its rough guide, and go on in a fine one with those that may win."""
    fits = ranked(
        [
            Descent(each.target, each.guide, each.parameters, conditions.receiver, learns).advance(2)
            for each in starts
        ]
    )
    for place, fit in enumerate(fits):
        if fit.hoped_cost < min(other.cost for other in fits + beside) + limits.RIVAL_COST:
            fits[place] = fit.finished()
    return ranked(fits + beside)


def _other_tails(chirp: Chirp, best: Descent) -> list[Chirp]:
    """Return what the detector's tail may have been taken for, when the fit around it is poor."""
    higher = replace(chirp, ridge_heights_km=chirp.ridge_heights_km + limits.OTHER_HEIGHT_KM)
    return [higher] * (tail_misfit(best.misfit) > limits.GOOD_MISFIT) + ([chirp.rival] if chirp.rival else [])


def fit_whole(
    record: Record, head: Azimuth | None, conditions: Conditions, learns: bool = False
) -> list[Descent]:
    """Return the fits to head and tail that are worth weighing, best first."""
    routes = conditions.routes(record, head)
    scans = [scan_of(target, conditions.guess(head)) for target in conditions.targets(record, head)]
    fits = _fits_from(_starts(scans, routes, [record.chirp]), conditions, learns, [])
    if not fits:
        return []
    misfit = max(head_misfit(fits[0].misfit), tail_misfit(fits[0].misfit))
    if misfit > limits.GOOD_MISFIT and (record.chirp.is_clear or misfit < limits.HOPELESS_MISFIT):
        routes = routes if len(routes) <= 2 else [fits[0].guide.route]
        starts = _starts(scans, routes, _other_tails(record.chirp, fits[0]))
        if (
            conditions.even
            and fits[0].guide.route.is_known
            and fits[0].guide.route.has_low_dip(record.chirp.distance_km)
        ):
            starts += _starts(scans, routes, [record.chirp], limits.OTHER_DIPS_DEG)
        fits = _fits_from(starts, conditions, learns, fits)
    return fits


def fit_tail(record: Record, head: Azimuth | None, conditions: Conditions) -> list[Descent]:
    """Fit the tail alone on each route, with its timing tied to the onset and β held near the usual."""
    scan, fits = scan_of(conditions.targets(record, head, tail_only=True)[0], conditions.guess(head)), []
    for route in conditions.routes(record, head):
        for start in search(scan, record.chirp, route, (USUAL_BETA_PER_KM,))[:2]:
            start.guide.spreads[LOG_BETA] = limits.HELD_LOG_BETA_SPREAD
            fits.append(Descent(scan.target, start.guide, start.parameters, conditions.receiver).advance(4))
    return ranked(fits)


def has_flat_walls(best: Descent) -> bool:
    """Return whether the paper's flat guide explains a record better than its best magnetised fit."""
    scan = scan_of(best.target, best.parameters)
    for start in search(scan, best.target.record.chirp, FlatGuide(), (USUAL_BETA_PER_KM,))[:1]:
        flat = Descent(best.target, start.guide, start.parameters, best.receiver, best.learns).advance(4)
        return flat.cost < best.cost and head_misfit(flat.misfit) < min(
            head_misfit(best.misfit), limits.BROKEN_MISFIT
        )
    return False
