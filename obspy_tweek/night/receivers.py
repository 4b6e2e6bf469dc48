"""Follow a station's receiver through the night. Neither of its changes needs a fit to be seen.

A change of gain shows as a step in the ratio of the loops' noise, which their tails must bear out, since
interference steps the noise alone. It is taken out of the samples. A change of wiring shows in how the tails
turn and fade, and begins a new receiver.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from obspy_tweek.arrays import Floats, Integers, Mask
from obspy_tweek.fit.unknowns import LOOP_LOG_GAIN, Prior
from obspy_tweek.geo.path_field import along_path
from obspy_tweek.night import limits
from obspy_tweek.night.model import MIRRORED, MISORDERED, SOUND, Night, Receiver, Signs
from obspy_tweek.signal.health import LEVEL_STEP
from obspy_tweek.signal.scan import CELL, DISTANCE_KM, Antennas, Scan, true_axes_rad

# For each wiring, the share of tails that turn the wrong way, and that last longest in the electric channel.
# Simulated nights give 0 to 0.04 for the latter if sound, and 0.76 to 0.98 if rotated.
_WRONG_SHARES = {SOUND: (0.04, 0.08), MIRRORED: (0.95, 0.08), MISORDERED: (0.4, 0.8)}


def receiver_at(night: Night, antennas: Antennas, time_s: float) -> int | None:
    """Return the place among the night's of the receiver that some antennas had at a time."""
    own = [number for number, each in enumerate(night.receivers) if each.antennas == antennas]
    begun = [number for number in own if night.receivers[number].since_s <= time_s]
    if begun:
        return begun[-1]
    return own[0] if own else None


def receiver_of(night: Night, scan: Scan) -> Receiver | None:
    """Return the receiver that a scan's antennas had at its middle."""
    number = receiver_at(night, scan.antennas, scan.middle_s)
    return None if number is None else night.receivers[number]


def _signs_of(scan: Scan) -> Signs:
    heads = np.flatnonzero(scan.heads.is_own & np.isfinite(scan.heads.wiring[:, 0]))
    turnings, log_ratios, fades_first, electric_logs = scan.heads.wiring[heads].T
    turns_wrongly = np.full(len(heads), np.nan)
    if len(heads) and np.isfinite(scan.heads.poses[heads[0], 0]):
        # Wrong wiring falsifies the azimuth too, so the dip must have one sign wherever the midpoint may be.
        middles_km = np.outer([-0.5, 0.5], scan.heads.tails[heads, DISTANCE_KM]).ravel()
        latitude, longitude, _ = scan.heads.poses[heads[0]].tolist()
        fields_nt = along_path(latitude, longitude, 0.0, middles_km, scan.site_time_s)[0]
        downward = (-fields_nt[:, 2] / np.linalg.norm(fields_nt, axis=1)).reshape(2, -1)
        tells = (
            (np.abs(downward).min(axis=0) > limits.LEAST_DIP_SINE)
            & (downward.prod(axis=0) > 0)
            & (np.abs(turnings) > limits.LEAST_TURNING)
        )
        turns_wrongly[tells] = (downward[0] * turnings < 0)[tells]
    level_times_s = scan.levels_from_s + np.arange(scan.levels.shape[1]) * LEVEL_STEP / scan.band.rate_hz
    return Signs(
        np.column_stack([level_times_s, scan.levels[-1] - scan.levels[-2]]),
        np.column_stack(
            [scan.head_times_s[heads], log_ratios, turns_wrongly, 1 - fades_first, electric_logs]
        ),
    )


def _wirings(tweeks: Floats, first: str, change_log_odds: Floats) -> list[str]:
    """Return the likeliest wiring at each tweek, by Viterbi's method. The odds are against a change."""
    names, shares = list(_WRONG_SHARES), np.array(list(_WRONG_SHARES.values()))
    signs = tweeks[:, None, 2:4]
    logs = np.nansum(np.log(signs * shares + (1 - signs) * (1 - shares)), axis=2)
    totals, sources = np.where(np.array(names) == first, 0, -np.inf), list[Integers]()
    for own, against in zip(logs, change_log_odds, strict=True):
        ways = totals - against * (1 - np.eye(len(names)))
        sources.append(ways.argmax(axis=1))
        totals = ways.max(axis=1) + own
    states = [int(totals.argmax())]
    for source in sources[:0:-1]:
        states.append(int(source[states[-1]]))
    return [names[state] for state in reversed(states)][: len(tweeks)]


def _heads_step(logs: Floats) -> Mask:
    """Return from which tweeks on the heads' Ez has another share: in two of three, unlike those before."""
    is_step = np.zeros(len(logs), bool)
    if len(logs) >= limits.HEADS_BEFORE + 3:
        runs = np.lib.stride_tricks.sliding_window_view(logs, limits.HEADS_BEFORE + 3)
        away = np.abs(runs - np.median(runs[:, : limits.HEADS_BEFORE], axis=1, keepdims=True))
        least = limits.LEAST_HEAD_STEP + limits.STEP_SIGMAS * np.median(
            away[:, : limits.HEADS_BEFORE], axis=1
        )
        is_step[limits.HEADS_BEFORE : -2] = np.median(away[:, limits.HEADS_BEFORE :], axis=1) > least
    return is_step


def _first_rewiring(receiver: Receiver) -> tuple[float, str] | None:
    """Return the time of the first change of wiring, and what it became."""
    times_s = receiver.signs.tweeks[:, 0]
    first_s = receiver.signs.levels[:, 0].min(initial=np.inf)  # Earlier steps have been judged.
    suspect_s = [time_s for time_s in receiver.gain_steps[:, 0] if time_s > first_s]
    if not receiver.paths:
        suspect_s.append(-np.inf)
    is_suspect = np.isin(np.arange(len(times_s)), np.searchsorted(times_s, suspect_s))
    is_suspect |= _heads_step(receiver.signs.tweeks[:, 4])
    log_odds = np.where(is_suspect, limits.SUSPECT_LOG_ODDS, limits.CHANGE_LOG_ODDS)
    for tweek, found in enumerate(_wirings(receiver.signs.tweeks, receiver.wiring, log_odds)):
        if found != receiver.wiring:
            return (float(times_s[tweek - 1] + times_s[tweek]) / 2 if tweek else -math.inf), found
    return None


def _signs_less_steps(receiver: Receiver) -> Signs:
    levels, tweeks = receiver.signs.levels.copy(), receiver.signs.tweeks.copy()
    for rows in (levels, tweeks):
        rows[:, 1] -= receiver.stepped(rows[:, 0])
    return Signs(levels, tweeks)


def _step_at(rows: Floats, time_s: float, most: int, least: int = 2) -> float:
    """Return by how much the median of some signs steps at a time, or 0 if too few lie to one side."""
    before, after = np.split(rows[:, 1], [np.searchsorted(rows[:, 0], time_s)])
    if len(before) < least or len(after) < 2:
        return 0.0
    return float(np.median(after[:most]) - np.median(before[-most:]))


def _new_steps(signs: Signs) -> list[tuple[float, float]]:
    """Return the time and the size of each step in the log of the loops' gain ratio."""
    (times_s, ratios), count = signs.levels.T, len(signs.levels)
    if count < 2 * limits.LEAST_LEVELS:
        return []
    sums, cuts = np.append(0, np.cumsum(ratios)), np.arange(3, count - 2)
    firsts, lasts = (
        np.maximum(cuts - limits.LEVELS_COMPARED, 0),
        np.minimum(cuts + limits.LEVELS_COMPARED, count),
    )
    steps = (sums[lasts] - sums[cuts]) / (lasts - cuts) - (sums[cuts] - sums[firsts]) / (cuts - firsts)
    scatter = 1.05 * float(np.median(np.abs(np.diff(ratios)))) + 1e-3
    errors = scatter * np.sqrt(1 / (lasts - cuts) + 1 / (cuts - firsts))
    sigmas = np.where(np.abs(steps) > limits.LEAST_GAIN_STEP, np.abs(steps), 0) / errors
    found = []
    while sigmas[best := int(sigmas.argmax())] > limits.STEP_SIGMAS:
        sigmas[max(best - limits.LEVELS_COMPARED, 0) : best + limits.LEVELS_COMPARED] = 0
        time_s = float(times_s[cuts[best] - 1] + times_s[cuts[best]]) / 2
        # A burst of noise moves only the means.
        step = _step_at(signs.levels, time_s, limits.LEVELS_COMPARED)
        if abs(step) > limits.LEAST_GAIN_STEP:
            found.append((time_s, step))
    found.sort()
    edges = np.searchsorted(signs.tweeks[:, 0], [-np.inf, *(time_s for time_s, _ in found), np.inf])
    return [
        (time_s, step)
        for (time_s, step), first, last in zip(found, edges[:-2], edges[2:], strict=True)
        if _step_at(signs.tweeks[first:last], time_s, limits.TAILS_COMPARED) / step > limits.BORNE_OUT_SHARE
    ]


def _with_steps(receiver: Receiver) -> Receiver:
    """Return a receiver with the steps that its signs show. A recent one is measured again."""
    levels, steps = _signs_less_steps(receiver).levels, receiver.gain_steps.copy()
    steps[:, 1] += [
        _step_at(levels, time_s, limits.LEVELS_COMPARED, limits.LEVELS_COMPARED) for time_s in steps[:, 0]
    ]
    found = _new_steps(_signs_less_steps(replace(receiver, gain_steps=steps)))
    return replace(receiver, gain_steps=np.reshape(sorted([*map(tuple, steps), *found]), (-1, 2)))


def _hinted_log_gain(signs: Signs) -> float:
    """Return the log of the loops' gain ratio, from their noise. Their tails must bear out a large one."""
    if len(signs.levels) < limits.LEAST_LEVELS:
        return 0.0
    by_noise = float(np.median(signs.levels[:, 1]))
    if abs(by_noise) < limits.LEAST_UNLIKE_NOISE:
        return by_noise
    shares = signs.tweeks[:, 1] / by_noise
    return (
        by_noise
        if len(shares) and 1 / limits.LIKE_TAIL_RATIO < np.median(shares) < limits.LIKE_TAIL_RATIO
        else 0.0
    )


def _new_receiver(antennas: Antennas, since_s: float, signs: Signs, wiring: str = SOUND) -> Receiver:
    prior = Prior.usual()
    return Receiver(antennas, since_s, prior.mean, prior.covariance, signs, wiring)


def _split(receiver: Receiver) -> list[Receiver]:
    """Return a receiver, and those that it changed into, as its signs show them."""
    receiver = _with_steps(receiver)
    if (rewiring := _first_rewiring(receiver)) is None:
        return [receiver]
    (time_s, wiring), stepped_s = rewiring, receiver.gain_steps[:, 0]
    # The noise tells the moment better than the tweeks do.
    near_s = stepped_s[np.abs(stepped_s - time_s) < limits.SAME_CHANGE_S].tolist()
    since_s = min(near_s, default=max(time_s, receiver.since_s))
    before, after = receiver.signs.split(since_s)
    later = replace(
        _new_receiver(receiver.antennas, since_s, after, wiring), overload_level=receiver.overload_level
    )
    return [
        replace(receiver, signs=before, gain_steps=receiver.gain_steps[stepped_s < since_s]),
        *_split(later),
    ]


def followed(night: Night, scans: Sequence[Scan]) -> Night:
    """Return the night with a receiver for each moment of its next scans."""
    receivers = list(night.receivers)
    for antennas in dict.fromkeys(scan.antennas for scan in scans):
        own = [scan for scan in scans if scan.antennas == antennas]
        number = receiver_at(night, antennas, math.inf)
        if number is None:
            number = len(receivers)
            receivers.append(_new_receiver(antennas, own[0].begins_s, Signs()))
        if not antennas.has_two_loops:
            continue
        # A leak ε correlates even noise by 2ε, and so do loops that are not square, by their cosine.
        skew = math.cos(antennas.axes_rad[-1] - antennas.axes_rad[-2])
        leak = (float(np.median([scan.loop_likeness for scan in own])) - skew) / 2
        signs = Signs.joined([receivers[number].signs, *map(_signs_of, own)])
        first, *later = _split(replace(receivers[number], signs=signs, hinted_leak=leak))
        receivers[number], first_new = first, len(receivers)
        receivers += later
        for place in (number, *range(first_new, len(receivers))):
            each = receivers[place]
            if not any(path.receiver == place for path in night.paths):
                values = each.values.copy()
                values[LOOP_LOG_GAIN] = hint = _hinted_log_gain(_signs_less_steps(each))
                each = replace(each, values=values, hinted_log_gain=hint)
            latest = Signs(
                each.signs.levels[-4 * limits.LEVELS_COMPARED :],
                each.signs.tweeks[-2 * limits.TAILS_COMPARED :],
            )
            receivers[place] = replace(each, signs=latest)
    return replace(night, receivers=tuple(receivers))


def without_gain_steps(night: Night, scan: Scan) -> Scan:
    """Return a scan as if its receiver's gain had never stepped."""
    receiver = receiver_of(night, scan)
    if receiver is None or not receiver.stepped(scan.time_s(scan.count)):
        return scan
    cell_times_s = scan.begins_s + CELL * np.arange(len(scan.is_kept)) / scan.band.rate_hz
    ratios, at_heads = (np.exp(receiver.stepped(times_s)) for times_s in (cell_times_s, scan.head_times_s))
    # The loops were whitened together, so both are scaled to keep their noise at 1.
    scales = np.ones((len(scan.cells), 1), np.float32)
    scales[-2:] = math.sqrt((1 + np.mean(ratios**2)) / 2)
    cells = scan.cells * scales[..., None]
    cells[-1] /= ratios[scan.is_kept, None]
    loops_rad = scan.antennas.axes_rad[-2:]
    heads = replace(
        scan.heads,
        axes_rad=true_axes_rad(scan.heads.axes_rad, loops_rad, at_heads),
        first_axes_rad=true_axes_rad(scan.heads.first_axes_rad, loops_rad, at_heads),
    )
    return replace(
        scan, cells=cells, heads=heads, gains=scan.gains * scales, smooth_gains=scan.smooth_gains * scales
    )
