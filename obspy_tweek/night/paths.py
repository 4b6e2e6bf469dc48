"""Found a path on one tweek, add others to it, and solve it again from its stack."""

import math
from dataclasses import replace

import numpy as np

from obspy_tweek.arrays import Complexes, Floats
from obspy_tweek.fit import unknowns as at
from obspy_tweek.fit.channels import antenna_matrix, responses
from obspy_tweek.fit.descent import Fit, pulse_spectra
from obspy_tweek.fit.likelihood import TAIL_FROM
from obspy_tweek.fit.model import INSIDE, Guide, grid_for
from obspy_tweek.fit.routes import Route, known_route, stand_in_routes
from obspy_tweek.fit.search import Valley
from obspy_tweek.fit.solving import Problem, Search, solve_stack
from obspy_tweek.fit.unknowns import Prior
from obspy_tweek.night import limits
from obspy_tweek.night.matching import Match
from obspy_tweek.night.model import (
    FIRST_AXIS_RAD,
    HEIGHT_SIGMA_KM,
    MIRRORED,
    Members,
    Night,
    Path,
    Receiver,
    Solution,
)
from obspy_tweek.night.overload import tail_size
from obspy_tweek.night.pooling import OWN, USUAL_SKY, held_receiver, placed, usual_prior
from obspy_tweek.night.stack import physics_of, stack_snippet, with_stroke
from obspy_tweek.night.template import FARTHER
from obspy_tweek.signal.alignment import electric_sense
from obspy_tweek.signal.band import LEAD, Snippet, unwhitened
from obspy_tweek.signal.scan import Remainder, Scan, head_axes_rad, true_axes_rad


def _sense(snippet: Snippet, angle_rad: float) -> int:
    """Return 1 if the electric channel puts the stroke at this azimuth, −1 if opposite, or else 0."""
    if not (snippet.first_loop and snippet.has_two_loops):
        return 0
    head = unwhitened(snippet.samples, snippet.gains)[:, LEAD // 2 : 2 * LEAD]
    across = np.linalg.solve(antenna_matrix(angle_rad, snippet.axes_rad), head)[1]
    return electric_sense(
        head[0] / np.abs(head[0]).max(), across / np.abs(across).max(), snippet.band.rate_hz
    )


def _routes(
    night: Night,
    receiver: Receiver,
    site: tuple[float, float, float] | None,
    snippet: Snippet,
    axis_rad: float,
) -> list[Route]:
    """Return every route that what is known of the station allows."""
    if site is None or not receiver.has_true_bearings:
        return stand_in_routes(site, snippet.has_two_loops, night.is_uniform)
    sense, axis_deg = _sense(snippet, axis_rad), math.degrees(axis_rad)
    if not sense and night.toward_deg is not None:
        sense = 1 if math.cos(axis_rad - math.radians(night.toward_deg)) > 0 else -1
    elif receiver.reversed_log_odds > -2 * limits.CLEAR_LOG_ODDS:
        sense = 0
    turns_deg = {0: (0, 180), 1: (0,), -1: (180,)}[sense]
    return [known_route(site, axis_deg + turn_deg, night.is_uniform) for turn_deg in turns_deg]


def _kinds(receiver: Receiver, snippet: Snippet) -> list[Snippet]:
    """Return the snippet as each kind of antenna that its lone channel may be."""
    if not receiver.antennas.lone_may_be_electric:
        return [snippet]
    kinds = [(0.0, -receiver.electric_log_odds), (np.nan, receiver.electric_log_odds)]
    return [
        replace(snippet, axes_rad=np.array([axis_rad]))
        for axis_rad, log_odds in kinds
        if log_odds > -limits.CLEAR_LOG_ODDS
    ]


def _pulse_of(fit: Fit) -> Floats:
    """Return a fit's pulse, with whatever the slow gains add to its head."""
    head = fit.snippet.groups[-1], slice(0, TAIL_FROM)
    return fit.pulses[-1] * np.linalg.norm(fit.modelled[head]) / (np.linalg.norm(fit.plain[head]) + 1e-30)


def _solution(fit: Fit, pulse: Floats) -> Solution:
    held = ((fit.values <= at.LOWEST) & (fit.slope < 0)) | ((fit.values >= at.HIGHEST) & (fit.slope > 0))
    curvature = fit.curvature + np.diag(np.where(held, 100 / at.LONGEST_STEPS**2, 0))
    return Solution(
        route=fit.guide.route,
        is_electric=bool(np.isnan(fit.snippet.axes_rad[-1])),
        values=fit.values,
        slope=np.where(held, 0, fit.slope),
        curvature=curvature,
        log_evidence=fit.log_freedom - fit.cost,
        own_mean=fit.prior.mean[OWN],
        own_spreads=np.sqrt(np.diag(fit.prior.covariance))[OWN],
        h_prime_km=fit.guide.h_prime_km(fit.values),
        pulse=pulse / fit.snippet.gains[-1].max(),
        head_misfit=fit.head_misfit,
        fading=fit.fading,
    )


def _delays_us(fit: Fit) -> Floats:
    """Return a path's `delays_us`. Its pulses can stand in for the receiver's filters, so both count."""
    grid, groups = grid_for(fit.snippet.band), fit.snippet.groups
    hz = grid.frequencies_hz
    filters = responses(fit.values, fit.snippet.axes_rad, grid)[[rows.start for rows in groups]]
    totals = pulse_spectra(fit.pulses, grid) * filters
    in_tail, in_head = np.abs(hz - 1800) < 150, np.abs(hz / hz[-1] - 0.6) < 0.15

    def delay_us(part: Complexes) -> float:
        return float(-1e6 * np.angle(np.vdot(part[:-1], part[1:])) / (2 * np.pi * (hz[1] - hz[0])))

    electric_us = delay_us((totals[0] * totals[1].conj())[in_head]) if len(groups) == 2 else np.nan
    return np.array([delay_us(totals[-1, in_tail]) - delay_us(totals[-1, in_head]), electric_us])


def _prior(night: Night, number: int, snippet: Snippet, axis_rad: float, axis_spread_rad: float) -> Prior:
    """Return the prior of a new fit. Until some paths have taught the receiver, it may have any fault."""
    receiver = night.receivers[number]
    prior = usual_prior(receiver)
    if receiver.paths < limits.ENOUGH_PATHS:
        prior.covariance[at.RECEIVER, at.RECEIVER] += np.diag(at.SPREADS[at.RECEIVER] ** 2)
    else:
        prior = Prior(prior.mean, held_receiver(prior.covariance))
    turn_rad = math.asin(
        math.sin(head_axes_rad(snippet.samples, np.array([LEAD]), snippet.axes_rad)[0] - axis_rad)
    )
    axis_spread_rad = math.hypot(axis_spread_rad, limits.AXIS_TURN_SHARE * turn_rad)
    axis_spread_rad *= limits.UNIFORM_AXIS_RATIO if night.is_uniform else 1
    return prior if np.isnan(axis_rad) else prior.setting(at.ANGLE, axis_rad, axis_spread_rad)


def first_axis_rad(receiver: Receiver, scan: Scan, head: int) -> float:
    """Return the axis along which a head's first moment came, or NaN without two loops."""
    if not scan.antennas.has_two_loops:
        return math.nan
    seen_rad, loops_rad = scan.heads.first_axes_rad[head], scan.antennas.axes_rad[-2:]
    axis_rad = float(true_axes_rad(seen_rad, loops_rad, receiver.loop_gain) + scan.turns_rad[head])
    return -axis_rad if receiver.wiring == MIRRORED else axis_rad


def searched(night: Night, number: int, samples: Remainder, head: int) -> Search:
    scan, receiver = samples.scan, night.receivers[number]
    snippet, axis_rad = samples.snippet(head, receiver.overload_level), first_axis_rad(receiver, scan, head)
    if receiver.wiring == MIRRORED:
        snippet = replace(snippet, axes_rad=-snippet.axes_rad)
    latitude, longitude, _ = scan.heads.poses[head].tolist()
    site = None if math.isnan(latitude) else (latitude, longitude, scan.site_time_s)
    routes = _routes(night, receiver, site, snippet, axis_rad)
    prior = _prior(night, number, snippet, axis_rad, limits.AXIS_SPREAD_RAD)
    return Search(Problem(_kinds(receiver, snippet), routes, prior))


def _with_place(night: Night, path: Path) -> Path:
    return placed(path, night.receivers[path.receiver], USUAL_SKY, night.toward_deg)


def founded(night: Night, number: int, samples: Remainder, head: int, search: Search) -> Path:
    """Return the path of one tweek's fits, with nothing in its stack yet."""
    scan, best = samples.scan, search.fits[0]
    snippet, figures = best.snippet, np.zeros(FIRST_AXIS_RAD + 1)
    figures[HEIGHT_SIGMA_KM] = limits.OWN_HEIGHT_KM
    path = Path(
        receiver=number,
        band=scan.band,
        axes_rad=snippet.axes_rad,
        gains=scan.smooth_gains,
        pose=scan.heads.poses[head, :2],
        physics=physics_of(replace(best, snippet=replace(snippet, gains=scan.smooth_gains))),
        stack_sum=np.zeros_like(snippet.samples),
        stack_weights=np.zeros_like(snippet.samples),
        solutions=tuple(_solution(fit, _pulse_of(best)) for fit in search.fits),
        sense=_sense(snippet, best.values[at.ANGLE]),
        has_both_sides=search.problem.has_both_sides,
        members=Members().adding(samples.time_s(head), figures.tolist()),
        delays_us=_delays_us(best),
    )
    return _with_place(night, path)


def joined(path: Path, scan: Scan, match: Match, is_first: bool) -> Path:
    """Return a path with one more tweek in its stack and among its members."""
    fit, storm = match.fit, match.storm
    path = with_stroke(path, storm.waveform, match.template, match.snippet, fit)
    figures = (
        fit.values[FARTHER],
        match.turned_rad,
        fit.own_height[0],
        math.hypot(fit.own_height[1], limits.OWN_HEIGHT_KM),
        match.head_misfit,
        match.peak,
        tail_size(match.snippet, fit.modelled),
        first_axis_rad(storm.receiver, scan, match.head) - match.turned_rad,
    )
    if is_first:
        return replace(path, members=Members().adding(match.time_s, figures), solved_weight=weight_of(path))
    return replace(path, members=path.members.adding(match.time_s, figures))


def solved_again(night: Night, path: Path) -> Path:
    """Return a path whose valley and side are chosen from its stack."""
    snippet, scales = stack_snippet(path)
    first = path.solutions[0]
    receiver, members = night.receivers[path.receiver], path.members
    aside_rad = (members.figures[:, FIRST_AXIS_RAD] - first.values[at.ANGLE] + np.pi / 2) % np.pi - np.pi / 2
    axis_rad = float(first.values[at.ANGLE] + np.median(aside_rad))
    routes = _routes(night, receiver, first.route.site, snippet, axis_rad)
    prior = _prior(night, path.receiver, snippet, axis_rad, limits.STACK_AXIS_SPREAD_RAD)
    for place in (at.LEAN_ALONG, at.LEAN_ACROSS):  # A storm's strokes lean in part the same way.
        prior = prior.setting(place, 0.0, at.SPREADS[place] * math.sqrt(0.2 + 0.8 / len(path.members)))
    kinds = _kinds(receiver, snippet)
    guess = first.values.copy()
    guess[at.ANGLE] = np.nan_to_num(axis_rad, nan=first.values[at.ANGLE])
    guide = Guide(first.route.aimed(guess[at.ANGLE]), guess[at.DISTANCE])
    known = [
        Valley(0.0, guess, guide, kind) for kind in kinds if np.isnan(kind.axes_rad[-1]) == first.is_electric
    ]
    problem = Problem(kinds, routes, prior)
    if not (fits := solve_stack(problem, first.route, known)):
        return path
    solutions = tuple(_solution(fit, _pulse_of(fit)) for fit in fits)
    physics = physics_of(fits[0]) / scales
    physics[0, :, INSIDE] = fits[0].modelled / scales
    sense = _sense(fits[0].snippet, fits[0].values[at.ANGLE])
    path = replace(
        path,
        physics=physics,
        solved_weight=weight_of(path),
        solutions=solutions,
        sense=sense,
        delays_us=_delays_us(fits[0]),
        has_both_sides=problem.has_both_sides,
    )
    return _with_place(night, path)


def weight_of(path: Path) -> float:
    """Return how much a path's stack holds."""
    return float(path.stack_weights[-1].mean())
