"""Find the valleys of the likelihood on a grid of distances and heights.

Distances some per cent apart fit a tweek nearly alike. This cheap score leaves the source free in each of a
few bands, and so can try some hundreds of guides in the time of one step of the full fit.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.fft

from obspy_tweek.arrays import Floats, Integers
from obspy_tweek.compiled import inlined, kernel, summing_kernel
from obspy_tweek.fit import limits
from obspy_tweek.fit import unknowns as at
from obspy_tweek.fit.channels import responses
from obspy_tweek.fit.likelihood import local_power
from obspy_tweek.fit.model import MARGIN, SIZE, Guide, grid_for
from obspy_tweek.fit.routes import Route
from obspy_tweek.signal.band import LEAD, Snippet
from obspy_tweek.signal.bands import power
from obspy_tweek.signal.chirp import Ridge
from obspy_tweek.waveguide.flat import LIGHT_KM_S
from obspy_tweek.waveguide.synthesis import Waves, field_parts, waves_at

_BAND_EDGES_HZ = np.array([1400.0, 2400.0, 3200.0, 4300.0, 5600.0])
_LOOP_ANGLES = 8


@dataclass(frozen=True, eq=False)
class Valley:
    """A guess for the fit."""

    score: float
    values: Floats
    guide: Guide
    snippet: Snippet


class FieldSpectra(NamedTuple):
    """A snippet's first 40 ms, arranged against the model's Ez, Hφ and Hρ."""

    parts: Floats
    energies: Floats
    """Of each field in each band."""
    frequencies_hz: Floats
    gains: Floats
    edges: Integers
    weights: Floats
    """The time weights from the onset on, for the electric and for the magnetic rows."""
    rate_hz: float
    is_lone_loop: bool


@dataclass(frozen=True, eq=False)
class Arranged:
    """A snippet, and its spectra for the angle, the delay and the receiver of some values."""

    snippet: Snippet
    values: Floats
    spectra: FieldSpectra

    @classmethod
    def of(cls, snippet: Snippet, values: Floats) -> "Arranged":
        grid, count = grid_for(snippet.band), SIZE // 2
        samples, weights = snippet.samples[:, :count].copy(), np.zeros((2, count), np.float32)
        electric = np.isnan(snippet.axes_rad)
        for rows in snippet.groups:
            weight = (
                snippet.noise[:count] + limits.GRID_FLATTENING_SHARE**2 * local_power(samples[rows])
            ) ** -0.5
            samples[rows] *= weight
            weights[0 if electric[rows].all() else 1] = weight
        bins = np.arange(grid.bins.start, grid.bins.stop)
        inside = (
            (bins % 2 == 0)
            & (grid.frequencies_hz > _BAND_EDGES_HZ[0])
            & (grid.frequencies_hz < _BAND_EDGES_HZ[-1])
        )
        shaping = responses(values, snippet.axes_rad, grid)[:, inside] * snippet.gains[:, 2 * bins[inside]]
        # The model's time zero is later in its period than the onset is in the snippet.
        own = scipy.fft.rfft(np.roll(samples, MARGIN, axis=1))[:, bins[inside] // 2]
        own = own * np.exp(-1j * np.angle(shaping))
        spectra = np.zeros((3, own.shape[1]), np.complex64)
        spectra[0] = own[electric].sum(axis=0)
        if snippet.has_two_loops:
            turned_rad = values[at.ANGLE] - snippet.axes_rad[-2:]
            spectra[1:] = np.linalg.solve(-np.array([np.sin(turned_rad), np.cos(turned_rad)]).T, own[-2:])
        else:
            spectra[1:] = own[~electric].sum(axis=0)
        parts = np.stack([spectra.real, spectra.imag], axis=1).reshape(6, -1)
        frequencies_hz = grid.frequencies_hz[inside]
        gains = np.abs(shaping[-1]) / np.abs(shaping[-1]).max()
        edges = np.unique(np.searchsorted(frequencies_hz, _BAND_EDGES_HZ))
        from_onset = np.ascontiguousarray(weights[:, LEAD + 2 :])
        energies = np.add.reduceat(power(spectra), edges[:-1], axis=1).astype(float)
        is_lone_loop = not (snippet.has_two_loops or electric[-1])
        rate_hz = snippet.band.rate_hz
        arranged = FieldSpectra(
            parts, energies, frequencies_hz, gains, edges, from_onset, rate_hz, is_lone_loop
        )
        return cls(snippet, values, arranged)


@kernel
def _weighed(
    waves: Waves, frequencies_hz: Floats, gains: Floats, weights: Floats, samples_per_km: float
) -> Waves:
    """Return the waves, each mode at each frequency with the weight of the time at which it arrives."""
    weighed, by_field = waves.parts.copy(), np.empty((2, frequencies_hz.size), np.float32)
    wavenumbers = (frequencies_hz * (2 * np.pi / LIGHT_KM_S)).astype(np.float32)
    arrivals, latest = np.empty(frequencies_hz.size, np.uint32), np.float32(weights.shape[1])
    for mode in range(waves.first_bin.size):
        for index in range(arrivals.size):
            sine = max(np.float32(1) + weighed[mode, 0, index] / wavenumbers[index], np.float32(1e-3))
            late = max(np.float32(1) / sine - np.float32(1), np.float32(0)) * np.float32(samples_per_km)
            arrivals[index] = np.int32(late if late < latest else latest)
        for index in range(int(waves.first_bin[mode]), arrivals.size):
            is_inside = arrivals[index] < weights.shape[1]
            for field in range(2):
                by_field[field, index] = gains[index] * weights[field, arrivals[index]] if is_inside else 0
        for row in range(2, 8):
            for index in range(np.uint64(waves.first_bin[mode]), np.uint64(arrivals.size)):
                weighed[mode, row, index] *= by_field[int(row > 3), index]
    return Waves(waves.first_bin, weighed)


@inlined
def _score(model: Floats, data: Floats, energies: Floats, edges: Integers, lone: bool) -> tuple[float, float]:
    """Return how well a model agrees with the data, and for a lone loop its best angle to the path."""
    by_angle = np.zeros(_LOOP_ANGLES)
    sums = np.zeros((3, 3))
    total = 0.0
    for band in range(edges.size - 1):
        low, high = edges[band], edges[band + 1]
        for field in range(3):
            a, b = model[2 * field, low:high], model[2 * field + 1, low:high]
            c, d = data[2 * field, low:high], data[2 * field + 1, low:high]
            real = imag = norm = np.float32(0)
            for index in range(a.size):
                real += a[index] * c[index] + b[index] * d[index]
                imag += a[index] * d[index] - b[index] * c[index]
                norm += a[index] * a[index] + b[index] * b[index]
            sums[field, 0], sums[field, 1], sums[field, 2] = real, imag, norm
        count = high - low
        if energies[0, band] > 0:
            share = (sums[0, 0] ** 2 + sums[0, 1] ** 2) / (sums[0, 2] * energies[0, band] + 1e-30)
            total -= count * np.log(1 - limits.MOST_EXPLAINED * share)
        if lone:
            cross = 0.0
            for index in range(low, high):
                cross += model[2, index] * model[4, index] + model[3, index] * model[5, index]
            for step in range(_LOOP_ANGLES):
                u, v = _SINES[step], _COSINES[step]
                match = (u * sums[1, 0] + v * sums[2, 0]) ** 2 + (u * sums[1, 1] + v * sums[2, 1]) ** 2
                norm = u * u * sums[1, 2] + v * v * sums[2, 2] + 2 * u * v * cross
                share = limits.MOST_EXPLAINED * match / (norm * energies[1, band] + 1e-30)
                by_angle[step] -= count * np.log(1 - share)
        elif energies[1, band] > 0:
            match = (sums[1, 0] + sums[2, 0]) ** 2 + (sums[1, 1] + sums[2, 1]) ** 2
            share = match / ((sums[1, 2] + sums[2, 2]) * (energies[1, band] + energies[2, band]) + 1e-30)
            total -= 2 * count * np.log(1 - limits.MOST_EXPLAINED * share)
    return total + by_angle.max(), (by_angle.argmax() + 0.5) * 180 / _LOOP_ANGLES


_SINES = np.sin((np.arange(_LOOP_ANGLES) + 0.5) * np.pi / _LOOP_ANGLES)
_COSINES = np.cos((np.arange(_LOOP_ANGLES) + 0.5) * np.pi / _LOOP_ANGLES)


@summing_kernel
def _scores_along(spectra: FieldSpectra, waves: Waves, begins_km: float, distances_km: Floats) -> Floats:
    """Return the score and a lone loop's angle in degrees, for strokes at rising distances."""
    out, weighed, last = np.zeros((2, distances_km.size)), waves, 0
    for column in range(distances_km.size):
        if column == last:
            while (
                last < distances_km.size
                and distances_km[last] < limits.SAME_TIMES_RATIO * distances_km[column]
            ):
                last += 1
            samples_per_km = distances_km[(column + last) // 2] / LIGHT_KM_S * spectra.rate_hz
            weighed = _weighed(waves, spectra.frequencies_hz, spectra.gains, spectra.weights, samples_per_km)
        model = field_parts(weighed, distances_km[column] - begins_km)
        out[0, column], out[1, column] = _score(
            model, spectra.parts, spectra.energies, spectra.edges, spectra.is_lone_loop
        )
    return out


def _grid_around(ridge: Ridge) -> tuple[Floats, Floats, Floats]:
    """Return distances, heights, and which of their pairs lie near the flat-wall ridge."""
    ridge_km, ridge_heights_km = ridge.distances_km, ridge.heights_km
    ends_km = (
        max(limits.DISTANCE_RATIOS[0] * ridge_km[0], 150.0),
        max(limits.DISTANCE_RATIOS[1] * ridge_km[-1], 1250.0),
    )
    first, last = np.log(np.add(ends_km, limits.GRID_STEP_BASE_KM))
    distances_km = np.exp(np.arange(first, last, limits.GRID_STEP_SHARE)) - limits.GRID_STEP_BASE_KM
    nearest, farthest = (np.interp(distances_km / ratio, ridge_km, ridge_heights_km) for ratio in (1.0, 0.9))
    slack_km = np.clip((1000 - distances_km) / 400, 0, None)  # A brief tail says less of the height.
    lows_km = np.minimum(nearest, farthest) + limits.HEIGHT_OFFSETS_KM[0]
    highs_km = np.maximum(nearest, farthest) + limits.HEIGHT_OFFSETS_KM[1] + slack_km
    heights_km = np.arange(lows_km.min(), highs_km.max(), 0.35 + 300 / (ridge.best_km + 700))
    wanted = (heights_km[:, None] >= lows_km) & (heights_km[:, None] <= highs_km)
    return distances_km, heights_km[wanted.any(axis=1)], wanted[wanted.any(axis=1)]


def _valleys_in(
    arranged: Arranged,
    guide: Guide,
    found: Floats,
    distances_km: Floats,
    heights_km: Floats,
    log_betas: Floats,
) -> Iterator[Valley]:
    """Yield the best place in each valley of a grid. Its axes are score or angle, β, height and distance."""
    scores, angles_deg = np.nan_to_num(found).reshape(2, -1, len(distances_km))
    crest = np.concatenate([[0], scores.max(axis=0), [0]])
    for column in np.flatnonzero((crest[1:-1] > crest[:-2]) & (crest[1:-1] >= crest[2:])):
        best, guess = int(scores[:, column].argmax()), arranged.values.copy()
        layer, row = divmod(best, len(heights_km))
        guess[[at.DISTANCE, at.HEIGHT, at.LOG_BETA]] = distances_km[column], heights_km[row], log_betas[layer]
        if arranged.spectra.is_lone_loop:
            guess[at.ANGLE] = arranged.snippet.axes_rad[-1] + np.radians(angles_deg[best, column])
        elif guide.route.is_known:
            guess[at.ANGLE] = np.radians(guide.route.azimuth_deg)
        yield Valley(crest[column + 1], guess, guide, arranged.snippet)


def valleys(readings: Sequence[Arranged], ridge: Ridge, route: Route | Guide) -> list[Valley]:
    """Return the best place in each valley around a flat-wall tail, best first.

    The readings are one record as several kinds of antenna, or from several onsets. They share the waves.
    """
    distances_km, heights_km, wanted = _grid_around(ridge)
    guide = route if isinstance(route, Guide) else Guide(route, 0.9 * ridge.best_km, 0.9 * distances_km[0])
    hz, trial = readings[0].spectra.frequencies_hz, readings[0].values.copy()
    trial[at.HEIGHT] = heights_km[len(heights_km) // 2]
    ratios = limits.FAR_BETA_RATIOS if ridge.best_km > limits.FAR_BETA_KM else limits.BETA_RATIOS
    log_betas = trial[at.LOG_BETA] + np.log(ratios)
    log_betas = np.clip(log_betas, at.LOWEST[at.LOG_BETA], at.HIGHEST[at.LOG_BETA])
    found = np.zeros((len(readings), 2, len(log_betas), *wanted.shape))
    for layer, trial[at.LOG_BETA] in enumerate(log_betas):
        chain = guide.chain(trial, float(hz[-1]))
        for row, (height_km, near) in enumerate(zip(heights_km, wanted, strict=True)):
            waves = waves_at(chain, hz, 0.0, height_km / trial[at.HEIGHT])
            for own, each in zip(found, readings, strict=True):
                own[:, layer, row, near] = _scores_along(
                    each.spectra, waves, guide.begins_km, distances_km[near]
                )
    starts = [
        valley
        for own, each in zip(found, readings, strict=True)
        for valley in _valleys_in(each, guide, own, distances_km, heights_km, log_betas)
    ]
    return sorted(starts, key=lambda start: -start.score)
