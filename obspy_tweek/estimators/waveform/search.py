"""Find the valleys of the misfit on a grid around the flat-wall answer.

The misfit has side minima some per cent apart in distance. This cheap score leaves the source free in each
of a few bands, and so can try some hundreds of guides in the time of one step of the full fit.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
import scipy.fft

from obspy_tweek.arrays import Floats, Integers
from obspy_tweek.compiled import inlined, kernel, summing_kernel
from obspy_tweek.estimators.waveform import limits
from obspy_tweek.estimators.waveform.model import Guide, SettledGuide, Template
from obspy_tweek.estimators.waveform.objective import channel_shaping
from obspy_tweek.estimators.waveform.parameters import ANGLE, DIP, DISTANCE, HEIGHT, LOG_BETA, RECEIVER
from obspy_tweek.estimators.waveform.routes import Route
from obspy_tweek.estimators.waveform.target import Target, local_power
from obspy_tweek.signal.chirp import Chirp
from obspy_tweek.waveguide.flat import LIGHT_KM_S
from obspy_tweek.waveguide.synthesis import Waves, field_parts, waves_at

_BAND_EDGES_HZ = np.array([1400.0, 2400.0, 3200.0, 4300.0, 5600.0])
# How far the true guide may lie from the flat-wall ridge.
_DISTANCE_RATIOS = (0.7, 1.05)
_HEIGHT_OFFSETS_KM = (-0.9, 1.7)
_HEAD_SHARE = 0.15  # The weights flatten whatever stands more than 1 / this above the noise.
_SHORT_TAIL_KM = 2500.0
# Steps of about 20 km near by and of 1 % far away: a fraction of a valley's width.
_STEP_SHARE, _STEP_BASE_KM = 0.01, 1700.0
_FARTHEST_KM = 9000.0
_LOOP_ANGLES = 8
_MOST_STRETCHES = 3


@dataclass(frozen=True)
class Start:
    """A guess for the fit."""

    score: float
    parameters: Floats
    guide: Guide | SettledGuide
    target: Target


@dataclass(frozen=True)
class Scan:
    """A target's spectra, arranged against the model's Ez, Hφ and Hρ."""

    parts: Floats
    inside: slice
    """Which of the grid's frequencies it has."""
    frequencies_hz: Floats
    gains: Floats
    edges: Integers
    weights: Floats
    """The time weights from the onset on, for the electric and for the magnetic rows."""
    target: Target
    parameters: Floats
    """The angle and the receiver that the spectra were arranged for."""

    @property
    def is_lone_loop(self) -> bool:
        return max(self.target.roles) == 1


def scan_of(target: Target, parameters: Floats) -> Scan:
    """Prepare a target for searching. The parameters give the receiver, and the angle of a pair of loops."""
    grid = target.grid
    # Half the time is enough for the tail of a near stroke, and needs only every second frequency.
    stride = (
        2
        if (target.record.chirp.distance_km < _SHORT_TAIL_KM and grid.size == 1024) or grid.size > 1024
        else 1
    )
    traces = target.traces[:, : grid.size // stride].copy()
    weights = np.zeros((2, traces.shape[1]), np.float32)
    for rows in target.groups:
        level = local_power((traces[rows] ** 2).mean(axis=0), 12)
        weights[min(target.roles[rows][0], 1)] = weight = target.usable[: len(level)] / np.sqrt(
            1 + _HEAD_SHARE**2 * level
        )
        traces[rows] *= weight
    low, high = np.searchsorted(grid.frequencies_hz, _BAND_EDGES_HZ[[0, -1]]).tolist()
    inside = slice(low, high, stride)
    frequencies_hz, shaping = (
        grid.frequencies_hz[inside].copy(),
        channel_shaping(target, parameters[RECEIVER:])[:, inside],
    )
    spectra = np.zeros((3, len(frequencies_hz)), np.complex64)
    spectra[target.roles] = scipy.fft.rfft(traces, grid.size)[:, grid.bins][:, inside] * (
        shaping.conj() / np.abs(shaping)
    )
    if max(target.roles) == 2:
        turned = parameters[ANGLE] - target.axes_rad[-2:]
        spectra[1:] = np.linalg.solve(-np.array([np.sin(turned), np.cos(turned)]).T, spectra[1:])
    else:
        spectra[2] = spectra[1]
    parts = np.stack([spectra.real, spectra.imag], axis=1).reshape(6, -1)
    edges = np.unique(np.searchsorted(frequencies_hz, _BAND_EDGES_HZ))
    after_onset = np.ascontiguousarray(weights[:, round(grid.lead_s * grid.rate_hz) + 2 :])
    return Scan(parts, inside, frequencies_hz, np.abs(shaping[-1]), edges, after_onset, target, parameters)


@kernel
def _weigh(waves: Waves, scan_hz: Floats, gains: Floats, weights: Floats, samples_per_km: float) -> None:
    """Give each mode at each frequency the weight of the time at which it arrives, in place."""
    per_hz = np.float32(2 * np.pi / LIGHT_KM_S)
    for mode in range(waves.first_bin.size):
        parts = waves.parts[mode]
        for index in range(int(waves.first_bin[mode]), scan_hz.size):
            sine = max(1 + parts[0, index] / (per_hz * scan_hz[index]), 1e-3)
            arrival = int(max(1 / sine - 1, 0.0) * samples_per_km)
            inside = gains[index] if arrival < weights.shape[1] else 0.0
            arrival = min(arrival, weights.shape[1] - 1)
            for row in range(2, 8):
                parts[row, index] *= inside * weights[int(row > 3), arrival]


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
            total -= count * np.log(1 - 0.95 * share)
        if lone:
            cross = 0.0
            for index in range(low, high):
                cross += model[2, index] * model[4, index] + model[3, index] * model[5, index]
            for step in range(_LOOP_ANGLES):
                u, v = _SINES[step], _COSINES[step]
                match = (u * sums[1, 0] + v * sums[2, 0]) ** 2 + (u * sums[1, 1] + v * sums[2, 1]) ** 2
                norm = u * u * sums[1, 2] + v * v * sums[2, 2] + 2 * u * v * cross
                by_angle[step] -= count * np.log(1 - 0.95 * match / (norm * energies[1, band] + 1e-30))
        elif energies[1, band] > 0:
            match = (sums[1, 0] + sums[2, 0]) ** 2 + (sums[1, 1] + sums[2, 1]) ** 2
            share = match / ((sums[1, 2] + sums[2, 2]) * (energies[1, band] + energies[2, band]) + 1e-30)
            total -= 2 * count * np.log(1 - 0.95 * share)
    return total + by_angle.max(), (by_angle.argmax() + 0.5) * 180 / _LOOP_ANGLES


_SINES = np.sin((np.arange(_LOOP_ANGLES) + 0.5) * np.pi / _LOOP_ANGLES)
_COSINES = np.cos((np.arange(_LOOP_ANGLES) + 0.5) * np.pi / _LOOP_ANGLES)


@summing_kernel
def _score_row(waves: Waves, left_km: Floats, data: Floats, edges: Integers, lone: bool) -> Floats:
    energies = np.zeros((3, edges.size - 1))
    for band in range(edges.size - 1):
        for row in range(6):
            for index in range(edges[band], edges[band + 1]):
                energies[row // 2, band] += data[row, index] ** 2
    out = np.zeros((2, left_km.size))
    for column in range(left_km.size):
        out[0, column], out[1, column] = _score(
            field_parts(waves, left_km[column]), data, energies, edges, lone
        )
    return out


def scores_along(scan: Scan, waves: Waves, begins_km: float, distances_km: Floats) -> Floats:
    """Return the score and a lone loop's angle in degrees, for strokes at rising distances."""
    out, first = np.zeros((2, len(distances_km))), 0
    while first < len(distances_km):
        # The times at which the modes arrive need to be right only roughly.
        last = int(np.searchsorted(distances_km, 1.5 * distances_km[first]))
        weighed = Waves(waves.first_bin, waves.parts.copy())
        samples_per_km = distances_km[(first + last) // 2] / LIGHT_KM_S * scan.target.grid.rate_hz
        _weigh(weighed, scan.frequencies_hz, scan.gains, scan.weights, samples_per_km)
        left_km = distances_km[first:last] - begins_km
        out[:, first:last], first = (
            _score_row(weighed, left_km, scan.parts, scan.edges, scan.is_lone_loop),
            last,
        )
    return np.nan_to_num(out)


def _distances_km(low_km: float, high_km: float) -> Floats:
    low, high = np.log([low_km + _STEP_BASE_KM, high_km + _STEP_BASE_KM])
    return np.exp(np.arange(low, high, _STEP_SHARE)) - _STEP_BASE_KM


def _grid_around(chirp: Chirp, head_slowness: float) -> tuple[Floats, Floats, Floats]:
    """Return distances, heights, and which of their pairs lie near the flat-wall ridge."""
    ridge_km, ridge_heights_km = chirp.ridge_distances_km, chirp.ridge_heights_km
    low_km = max(_DISTANCE_RATIOS[0] * ridge_km[0], 150.0)
    high_km = max((_DISTANCE_RATIOS[1] + 4 * head_slowness) * ridge_km[-1], 1250.0)
    distances_km = _distances_km(low_km, high_km)
    nearest, farthest = (np.interp(distances_km / ratio, ridge_km, ridge_heights_km) for ratio in (1.0, 0.9))
    slack_km = np.clip((1000 - distances_km) / 400, 0, None)  # A brief tail says less of the height.
    lows_km = np.minimum(nearest, farthest) + _HEIGHT_OFFSETS_KM[0]
    highs_km = np.maximum(nearest, farthest) + _HEIGHT_OFFSETS_KM[1] + slack_km + 15 * head_slowness
    step_km = 0.35 + 300 / (chirp.distance_km + 700)
    heights_km = np.arange(lows_km.min(), highs_km.max(), step_km)
    wanted = (heights_km[:, None] >= lows_km) & (heights_km[:, None] <= highs_km)
    return distances_km, heights_km[wanted.any(axis=1)], wanted[wanted.any(axis=1)]


def search(
    scan: Scan,
    chirp: Chirp,
    route: Route | Guide,
    betas_per_km: tuple[float, ...],
    dips_deg: tuple[float, ...] = (0.0,),
) -> list[Start]:
    """Return the best place in each valley around a flat-wall tail, best first."""
    distances_km, heights_km, wanted = _grid_around(chirp, scan.target.head_slowness)
    usual_km, guide = 0.9 * chirp.distance_km, route
    if isinstance(guide, Route):
        guide = Guide(guide, usual_km, guide.stretches(usual_km, _MOST_STRETCHES, 0.9 * distances_km[0]))
    trial = scan.parameters.copy()
    trial[HEIGHT:RECEIVER] = guide.usual[HEIGHT:]
    trial[HEIGHT] = heights_km[len(heights_km) // 2]
    layers = list(product(np.log(betas_per_km), np.radians(dips_deg)))
    found = np.zeros((2, len(layers), *wanted.shape))
    for layer, values in enumerate(layers):
        trial[[LOG_BETA, DIP]] = values
        chain = guide.chain(trial, float(scan.frequencies_hz[-1]))
        for row, (height_km, near) in enumerate(zip(heights_km, wanted, strict=True)):
            waves = waves_at(chain, scan.frequencies_hz, 0.0, height_km / trial[HEIGHT])
            scores = scores_along(scan, waves, guide.begins_km, distances_km[near])
            found[:, layer, row, near] = scores
    scores, angles_deg = found.reshape(2, -1, len(distances_km))
    ridge = np.concatenate([[0], scores.max(axis=0), [0]])
    starts = []
    for column in np.flatnonzero((ridge[1:-1] > ridge[:-2]) & (ridge[1:-1] >= ridge[2:])):
        best, guess = int(scores[:, column].argmax()), trial.copy()
        layer, row = divmod(best, len(heights_km))
        guess[[DISTANCE, HEIGHT, LOG_BETA, DIP]] = distances_km[column], heights_km[row], *layers[layer]
        if scan.is_lone_loop:
            guess[ANGLE] = np.radians(angles_deg[best, column])
        starts.append(Start(ridge[column + 1], guess, guide, scan.target))
    return sorted(starts, key=lambda start: -start.score)


def _scores_in(scan: Scan, template: Template, distances_km: Floats) -> Floats:
    waves = template.waves
    first_bin = np.maximum(np.ceil((waves.first_bin - scan.inside.start) / scan.inside.step), 0)
    waves = Waves(first_bin, np.ascontiguousarray(waves.parts[..., scan.inside]))
    return scores_along(scan, waves, template.begins_km, distances_km)[0]


def nearby_start(scan: Scan, guide: SettledGuide, reach_km: float) -> Start:
    """Return the best place for a stroke within some distance of a solved one."""
    template = guide.light.template(scan.parameters, scan.target.grid)
    centre_km = float(template.parameters[DISTANCE])
    step_km = 0.5 * _STEP_SHARE * (centre_km + _STEP_BASE_KM)
    distances_km = np.arange(max(centre_km - reach_km, template.nearest_km), centre_km + reach_km, step_km)
    scores = _scores_in(scan, template, distances_km)
    # A weak stroke fits the next valley about as well, but few strokes lie at a storm's edge.
    peaks = (scores >= np.append(0, scores[:-1])) & (scores >= np.append(scores[1:], 0))
    likelihoods = scores - limits.EDGE_SCORE * ((distances_km - centre_km) / reach_km) ** 2
    best, guess = int(np.where(peaks, likelihoods, -np.inf).argmax()), scan.parameters.copy()
    guess[DISTANCE], guess[HEIGHT:RECEIVER] = distances_km[best], guide.parameters[HEIGHT:RECEIVER]
    if 0 < best < len(scores) - 1:
        left, top, right = scores[best - 1 : best + 2]
        guess[DISTANCE] += step_km * 0.5 * (right - left) / (2 * top - left - right + 1e-9)
    if scan.is_lone_loop:
        guess[ANGLE] = template.parameters[ANGLE]
    return Start(float(scores[best]), guess, guide, scan.target)


def score_elsewhere(scan: Scan, guide: SettledGuide, apart_km: float) -> float:
    """Return the best score on a solved path's bearing, at least some distance from its end."""
    template = guide.light.template(scan.parameters, scan.target.grid)
    centre_km = float(template.parameters[DISTANCE])
    distances_km = _distances_km(max(template.nearest_km, centre_km / 2), _FARTHEST_KM)
    distances_km = distances_km[np.abs(distances_km - centre_km) > apart_km]
    return float(_scores_in(scan, template, distances_km).max(initial=0))
