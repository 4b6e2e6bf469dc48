"""What each channel records: the fields as its antenna sees them, times its response and a usual pulse."""

import math
from functools import lru_cache

import numpy as np

from obspy_tweek.arrays import Complexes, Floats
from obspy_tweek.fit import unknowns as at
from obspy_tweek.fit.model import WHOLE, Expansion, Grid, Guide

_LATER_TERMS = {*range(at.COUNT)[at.MAGNETIC_CUT][1:], *range(at.COUNT)[at.ELECTRIC_CUT][1:]}
# What a radian of azimuth does to the fields.
_TURNING = np.array([[0, 0, 0], [0, 0, -1], [0, 1, 0]], np.float32)


def antenna_matrix(angle_rad: float, axes_rad: Floats) -> Floats:
    """Return what each antenna sees of Ez, Hφ and Hρ, for a stroke at an azimuth."""
    turns_rad = (angle_rad - axes_rad).tolist()
    rows = [(1, 0, 0) if math.isnan(each) else (0, -math.sin(each), -math.cos(each)) for each in turns_rad]
    return np.array(rows, np.float32)


def _loop_rows(axes_rad: Floats) -> list[int]:
    """Return the rows of a pair of loops, or none."""
    rows = np.flatnonzero(~np.isnan(axes_rad)).tolist()
    return rows if len(rows) == 2 else []


@lru_cache(maxsize=8)
def _log_slopes(grid: Grid, is_electric: tuple[bool, ...]) -> tuple[list[int], Complexes]:
    """Return the unknowns that the channels' log responses are linear in, and their derivatives by each."""
    electric = np.array(is_electric)[:, None]
    slopes = {at.DELAY: np.ones_like(electric) * 1e-3 * grid.rates_per_s}
    for rows, cut in ((electric, at.ELECTRIC_CUT), (~electric, at.MAGNETIC_CUT)):
        if rows.any():
            slopes |= {cut.start + term: rows * each for term, each in enumerate(grid.low_cut_terms)}
    if np.sum(~electric) == 2:
        second = np.eye(len(electric))[:, -1:]
        slopes[at.LOOP_LOG_GAIN] = second * np.ones_like(grid.rates_per_s)
        slopes[at.LOOP_CUT] = second * grid.low_cut_terms[0]
        slopes[at.LOOP_DELAY_US] = second * -1e-6 * grid.rates_per_s
    return list(slopes), np.array(list(slopes.values()), np.complex64)


def responses(values: Floats, axes_rad: Floats, grid: Grid) -> Complexes:
    """Return each channel's response, with the band, a usual pulse and the delay from light to the onset."""
    places, slopes = _log_slopes(grid, tuple(np.isnan(axes_rad).tolist()))
    logs = values[places].astype(np.float32) @ slopes.reshape(len(places), -1).view(np.float32)
    sizes, phases_rad = np.exp(logs[::2]), logs[1::2].copy()
    logs[::2], logs[1::2] = sizes * np.cos(phases_rad), sizes * np.sin(phases_rad)
    return logs.view(np.complex64).reshape(slopes.shape[1:]) * grid.shaping


def _seen(matrix: Floats, fields: Complexes) -> Complexes:
    return (matrix @ fields.view(np.float32)).view(np.complex64)


def channel_spectra(guide: Guide, values: Floats, axes_rad: Floats, grid: Grid) -> Expansion:
    """Return what the channels record. A coarse guide leaves the low cuts' later terms where they are."""
    fields, is_electric = guide.fields(values, grid), tuple(np.isnan(axes_rad).tolist())
    unmixed, loops = antenna_matrix(values[at.ANGLE], axes_rad), _loop_rows(axes_rad)
    leaked, by_antennas = np.zeros_like(unmixed), {}
    leaked[loops] = unmixed[loops[::-1]]
    seen = unmixed + float(values[at.LOOP_LEAK]) * leaked
    if not all(is_electric):
        by_antennas[at.ANGLE] = _seen(seen @ _TURNING, fields.rows[WHOLE])
    if loops:
        by_antennas[at.LOOP_LEAK] = _seen(leaked, fields.rows[WHOLE])
    places, log_slopes = _log_slopes(grid, is_electric)
    free = [row for row, place in enumerate(places) if not (guide.is_coarse and place in _LATER_TERMS)]
    rows = _seen(seen, fields.rows)
    rows = np.concatenate(
        [log_slopes[free] * rows[WHOLE], *(each[None] for each in by_antennas.values()), rows]
    )
    rows *= responses(values, axes_rad, grid)
    return Expansion([*(places[row] for row in free), *by_antennas, *fields.places], rows)
