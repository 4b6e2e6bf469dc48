"""Measure the cutoff of each branch of one tweek, or of a stack of them. No profile is assumed.

At a delay τ after its head, the branch of mode n has the phase 2π·fₙ·u, where fₙ is its cutoff and

    u = √(τ² + 2τ·r/c).

So against u every branch is a pure tone, and one spectrum shows them all. Tweeks are stacked by adding those
spectra's powers, which needs nothing of their pulses.

That is exact for perfect walls. An ionosphere's reflection changes with the sine S = r / (r + cτ) of its
angle, so a real branch is truest late in the tail, but a high one has died by then. The spectrum is therefore
taken in several windows, and each branch is read in the one that gives it the smallest sigma.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.special import fdtri

from obspy_tweek.arrays import Floats
from obspy_tweek.compiled import kernel
from obspy_tweek.signal.bands import power
from obspy_tweek.waveguide.flat import LIGHT_KM_S, cutoff_hz, warped_time_s

MODES = range(1, 9)
_WINDOWS_S = 1e-3 * np.array([[0.3, 2, 8], [1, 5, 16], [3, 10, 32], [8, 20, 56]])  # Start, top and end.
_ENDING = 0.15  # The share of a record over which it fades out.
# How long a sferic is loud, and by how much noise alone swells in that time.
_SFERIC_S, _SFERIC_RATIO = 4e-4, 1.5
# u is counted in periods of the first cutoff, so the spectrum has mode n near its bin n·_PERIODS.
_PERIODS, _STEPS_A_PERIOD = 128, 32
# A branch's height lies within 4 % of one that falls by 1 km for each factor e in pitch, as at night.
_SOUGHT = [
    np.arange(math.floor(0.96 * middle) - 1, math.ceil(1.04 * middle) + 2)
    for middle in (mode * _PERIODS * (1 + math.log(mode) / 90) for mode in MODES)
]
_BEGINS = np.cumsum([0, *map(len, _SOUGHT)])
# The noise is measured between the branches, on whichever side has more, since a filter's edge may be near.
_BETWEEN = np.arange(round(0.2 * _PERIODS), round(0.8 * _PERIODS))
_BESIDE = np.array([[bins[len(bins) // 2] + side * _BETWEEN for side in (-1, 1)] for bins in _SOUGHT])
_LINE_RATIO = 6.0  # Over the median. Noise seldom has more, but a whistler that crosses the tail does.
_CHANCE = 1e-4  # That noise passes for a branch at one frequency. A sounding has some hundred to try.
_EARLIER_SHARE = 0.6  # Of its threshold, which the window before must reach at the same pitch.
_LEAST_LEVEL = 2.0  # However large the stack, a lower peak may be only the shape of the noise.
# Over 300 of the simulator's paths, of every dip and β, a branch read low by (0.3 + 1.1/n)·S km. The errors
# that were left grew with S and S³, and passed the formal ones by half, as no window matches a branch's own
# decay.
_SAG_KM, _SAG_OF_THE_FIRST_KM = 0.3, 1.1
_LEAST_SIGMA_KM, _SIGMA_BY_SINE_KM, _SIGMA_BY_CUBE_KM, _FORMAL_RATIO = 0.08, 0.4, 1.5, 1.5
_MOST_SIGMA_KM = 1.0  # With more, a height says nothing that the first does not.


class Tail(NamedTuple):
    """Some channels' samples, and the modes that are to be read in them."""

    rows: Floats
    delays_s: Floats
    modes: Sequence[int]


class Branch(NamedTuple):
    mode: int
    height_km: float
    height_sigma_km: float


@dataclass(frozen=True, eq=False)
class Spectra:
    """The weighted mean of some tweeks' straightened spectra. Each array has a row for each window."""

    weight: float
    looks: float
    """How many equally strong tweeks it is worth. Two loops count as one: both hear the same sferics."""
    height_km: float
    """The height whose cutoff is the unit of frequency."""
    levels: Floats
    """The power over the noise in the sought bins, or zero for a mode that the rate does not allow."""
    noise_cells: Floats
    """How many independent frequencies one tweek's noise was measured in."""
    errors_km: Floats
    """What the error of the distance does to a height."""
    sines: Floats
    """S at the window's top."""


def _between_sferics(rows: Floats, delays_s: Floats) -> Floats:
    """Return weights that turn other sferics down. A tail only fades, so what rises is not its own."""
    length = max(round(_SFERIC_S / (delays_s[1] - delays_s[0])), 1)
    firsts = np.arange(0, len(delays_s), length)
    powers = np.add.reduceat(np.square(rows).sum(axis=0), firsts) + 1e-30
    padded = np.concatenate([powers[:1], powers, powers[-1:]])
    loudest = np.maximum(np.maximum(padded[:-2], padded[2:]), powers)
    usual = np.maximum(np.minimum.accumulate(loudest), np.sort(loudest)[len(loudest) // 4])
    middles_s = delays_s[firsts] + _SFERIC_S / 2
    return np.interp(delays_s, middles_s, np.minimum(_SFERIC_RATIO * usual / loudest, 1))


@kernel
def _spread(rows: Floats, weights: Floats, places: Floats, size: int) -> Floats:
    """Return weighted rows on a grid. As in a matched filter, two steps share each sample."""
    out = np.zeros((len(rows), size), np.float32)
    for index, place in enumerate(places):
        step = int(place)
        later = weights[index] * (place - step)
        for row in range(len(rows)):
            if step < size:
                out[row, step] += (weights[index] - later) * rows[row, index]
            if step + 1 < size:
                out[row, step + 1] += later * rows[row, index]
    return out


def _against_periods(tail: Tail, distance_km: float, first_cutoff_hz: float, first_s: float) -> Floats:
    """Return the rows on an even grid of u."""
    inside = slice(*tail.delays_s.searchsorted([_WINDOWS_S[0, 0], _WINDOWS_S[-1, -1]], "right"))
    delays_s, rows = tail.delays_s[inside], np.array(tail.rows[:, inside], np.float32)
    fading = np.minimum((tail.delays_s[-1] - delays_s) / (_ENDING * tail.delays_s[-1]), 1)
    fading *= _between_sferics(rows, delays_s)
    places = (warped_time_s(delays_s, distance_km) - first_s) * (first_cutoff_hz * _STEPS_A_PERIOD)
    return _spread(rows, fading, places, _PERIODS * _STEPS_A_PERIOD)


def straightened(
    tails: Sequence[Tail], distance_km: float, distance_sigma_km: float, height_km: float, weight: float
) -> Spectra:
    """Return one tweek's spectra against u, for its distance in a flat guide and about its height."""
    first_cutoff_hz, first_s = cutoff_hz(height_km), warped_time_s(_WINDOWS_S[0, 0], distance_km)
    warped_s = first_s + np.arange(_PERIODS * _STEPS_A_PERIOD) / (first_cutoff_hz * _STEPS_A_PERIOD)
    light_s = distance_km / LIGHT_KM_S
    delays_s = np.sqrt(warped_s**2 + light_s**2) - light_s
    starts_s, tops_s, ends_s = _WINDOWS_S.T[..., None].astype(np.float32)
    at_s = delays_s.astype(np.float32)
    windows = np.minimum((at_s - starts_s) / (tops_s - starts_s), (ends_s - at_s) / (ends_s - tops_s)).clip(0)
    levels = np.zeros((len(windows), _BEGINS[-1]))
    for tail in (each for each in tails if each.modes):
        rows = _against_periods(tail, distance_km, first_cutoff_hz, first_s)
        indices = [mode - 1 for mode in tail.modes]
        around = _BESIDE[indices]
        powers = power(scipy.fft.rfft(windows[:, None] * rows)[..., : around.max() + 1]).sum(axis=1)
        beside = np.sort(powers.take(around, axis=1))
        beside = np.minimum(beside, _LINE_RATIO * beside[..., len(_BETWEEN) // 2, None])
        for index, noise in zip(indices, beside.mean(axis=-1).max(axis=-1).T + 1e-30, strict=True):
            levels[:, _BEGINS[index] : _BEGINS[index + 1]] = powers[:, _SOUGHT[index]] / noise[:, None]

    # A change of r adds τ/(u·c) times as much to u. Its slope against u passes for a change of cutoff.
    every = slice(None, None, _STEPS_A_PERIOD)
    warped_s, delays_s = warped_s[every], delays_s[every]
    shares = np.where(delays_s < tails[0].delays_s[-1], windows[:, every] ** 2, 0) + 1e-12
    shares /= shares.sum(axis=1, keepdims=True)
    centred_s = warped_s - (shares @ warped_s)[:, None]
    slopes = (shares * centred_s) @ (delays_s / warped_s) / np.sum(shares * centred_s**2, axis=1)
    return Spectra(
        weight,
        1.0,
        height_km,
        levels,
        2 * len(_BETWEEN) / _PERIODS / np.sum(shares**2, axis=1),
        height_km * slopes * distance_sigma_km / LIGHT_KM_S,
        light_s / (light_s + _WINDOWS_S[:, 1]),
    )


def stacked(parts: Sequence[Spectra]) -> Spectra:
    """Return the stack of some tweeks or stacks. It is in half precision, as a night keeps thousands."""
    weights = np.array([each.weight for each in parts])
    shares = weights / weights.sum()
    levels = np.tensordot(shares, [each.levels for each in parts], 1)
    return Spectra(
        float(weights.sum()),
        float(1 / np.sum(shares**2 / [each.looks for each in parts])),
        float(shares @ [each.height_km for each in parts]),
        np.minimum(levels, np.finfo(np.float16).max).astype(np.float16),
        shares @ [each.noise_cells for each in parts],
        shares @ [each.errors_km for each in parts],
        shares @ [each.sines for each in parts],
    )


def _peak(levels: Floats, threshold: float, looks: float) -> tuple[float, float] | None:
    """Return the place of the highest level and its sigma, in bins, unless it is low or at an end."""
    top = int(levels.argmax())
    if not (0 < top < len(levels) - 1 and levels[top] > threshold):
        return None
    before, at, after = np.log(levels[top - 1 : top + 2].astype(float) + 1e-9).tolist()
    bend, level = 2 * at - before - after, math.exp(at)
    # The level is a log likelihood, whose curvature gives the sigma. Near the noise, that is a little more.
    return top + (after - before) / (2 * bend), 1 / math.sqrt(looks * bend * (level - 1))


def _readings(spectra: Spectra, mode: int, thresholds: Floats, has_flat_walls: bool) -> Iterator[Branch]:
    """Yield what each window makes of one branch."""
    levels = spectra.levels[:, _BEGINS[mode - 1] : _BEGINS[mode]]
    for window, sine in enumerate(spectra.sines.tolist()):
        if (peak := _peak(levels[window], thresholds[window], spectra.looks)) is None:
            continue
        # A branch begins at the head. A tone, or the tail of a later tweek, shows only in the late windows.
        if (
            window
            and mode > 1
            and levels[window - 1, round(peak[0])] < _EARLIER_SHARE * thresholds[window - 1]
        ):
            continue
        place = float(_SOUGHT[mode - 1][0]) + peak[0]
        height_km = spectra.height_km * mode * _PERIODS / place
        errors_km = (
            _LEAST_SIGMA_KM,
            _SIGMA_BY_SINE_KM * sine,
            _SIGMA_BY_CUBE_KM * sine**3,
            spectra.errors_km[window],
        )
        sigma_km = math.hypot(_FORMAL_RATIO * height_km * peak[1] / place, *errors_km)
        sag_km = (_SAG_KM + _SAG_OF_THE_FIRST_KM / mode) * sine
        if has_flat_walls:  # They may have been only assumed.
            yield Branch(mode, height_km, math.hypot(sigma_km, sag_km))
        else:
            yield Branch(mode, height_km + sag_km, sigma_km)


def _surest(readings: Sequence[Branch]) -> Branch | None:
    """Return the reading with the smallest sigma, which grows if others disagree, as where waves beat."""
    if len(readings) < 2:
        return readings[0] if readings else None
    best, *others = sorted(readings, key=lambda branch: branch.height_sigma_km)
    misfit = np.mean([((each.height_km - best.height_km) / each.height_sigma_km) ** 2 for each in others])
    return best._replace(height_sigma_km=best.height_sigma_km * math.sqrt(max(float(misfit), 1)))


def branches_of(spectra: Spectra, has_flat_walls: bool) -> list[Branch]:
    """Return each branch that stands clear of the noise. Between flat walls, no sag is allowed for."""
    freedom = 2 * spectra.looks
    thresholds = np.maximum(fdtri(freedom, freedom * spectra.noise_cells, 1 - _CHANCE), _LEAST_LEVEL)
    found: list[Branch] = []
    for mode in MODES:
        best = _surest(list(_readings(spectra, mode, thresholds, has_flat_walls)))
        if best and best.height_sigma_km < _MOST_SIGMA_KM:
            found.append(best)
        elif mode > 2:
            # Each is weaker than the last. Only the lowest two can be hidden, by a low cut or a whistler.
            break
    return found
