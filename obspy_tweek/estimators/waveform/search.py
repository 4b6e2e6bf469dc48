"""Find the valleys of the misfit on a grid around the flat-wall answer.

The misfit has side minima some per cent apart in distance. This cheap score leaves the source free in each
of a few bands, and so can try some hundreds of guides in the time of one step of the full fit.
"""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from obspy_tweek.arrays import Floats, Integers
from obspy_tweek.compiled import inlined, kernel, summing_kernel
from obspy_tweek.estimators.waveform.guides import Guide
from obspy_tweek.estimators.waveform.target import ELECTRIC, LONE_LOOP, PAIR, Target, local_power
from obspy_tweek.signal.bearing import path_frame
from obspy_tweek.signal.chirp import Chirp
from obspy_tweek.waveguide.flat import LIGHT_KM_S
from obspy_tweek.waveguide.modes import Modes
from obspy_tweek.waveguide.synthesis import Waves, field_parts, waves_at

_BAND_EDGES_HZ = np.array([1300.0, 2400.0, 3200.0, 4300.0, 5600.0])
# How far the true guide may lie from the flat-wall ridge.
_DISTANCE_RATIOS = (0.7, 1.05)
_HEIGHT_OFFSETS_KM = (-0.9, 1.7)
_HEAD_SHARE = 0.15  # The weights flatten whatever stands more than 1 / this above the noise.
_SHORT_TAIL_KM = 2500.0
_LOOP_ANGLES = 8


@dataclass(frozen=True)
class Start:
    """A guess for the fit."""

    score: float
    parameters: Floats


@dataclass(frozen=True)
class Scan:
    """A target's spectra, arranged against the model's Ez, Hφ and Hρ."""

    parts: Floats
    frequencies_hz: Floats
    gains: Floats
    edges: Integers
    weights: Floats
    """The time weights from the onset on, for the electric and for the magnetic rows."""
    target: Target
    chirp: Chirp
    angle_deg: float


def scan_of(target: Target, chirp: Chirp, azimuth_deg: float) -> Scan:
    """Prepare a target for searching. The azimuth turns a pair of loops to the path."""
    # Half the time is enough for the tail of a near stroke, and needs only every second frequency.
    stride = 2 if chirp.distance_km < _SHORT_TAIL_KM or target.size > 1024 else 1
    traces, kinds = target.traces[:, : target.size // stride], target.kinds
    usable = target.usable[: traces.shape[1]]
    arranged = np.zeros((3, target.size), np.float32)
    weights = np.zeros((2, traces.shape[1]), np.float32)
    for group, rows in enumerate((traces[kinds == ELECTRIC], traces[kinds != ELECTRIC])):
        if len(rows):
            weights[group] = (1 + _HEAD_SHARE**2 * local_power((rows**2).mean(axis=0), 12)) ** -0.5
            rows = path_frame(rows, azimuth_deg) if len(rows) == 2 else rows
            arranged[group : 1 + 2 * group, : rows.shape[1]] = rows * weights[group] * usable
    weights *= usable
    inside = np.flatnonzero(
        (target.frequencies_hz >= _BAND_EDGES_HZ[0]) & (target.frequencies_hz < _BAND_EDGES_HZ[-1])
    )[::stride]
    frequencies_hz, shaping = target.frequencies_hz[inside], target.shaping[inside]
    spectra = scipy.fft.rfft(arranged)[:, inside + target.first_bin] * np.exp(-1j * np.angle(shaping))
    parts = np.stack([spectra.real, spectra.imag], axis=1).reshape(6, -1).astype(np.float32)
    edges = np.unique(np.searchsorted(frequencies_hz, _BAND_EDGES_HZ))
    after_onset = np.ascontiguousarray(weights[:, round(target.lead_s * target.rate_hz) + 2 :])
    return Scan(parts, frequencies_hz, np.abs(shaping), edges, after_onset, target, chirp, azimuth_deg)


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
def _score_grid(
    modes: Modes,
    stretches: Floats,
    distances_km: Floats,
    wanted: Floats,
    data: Floats,
    scan_hz: Floats,
    gains: Floats,
    edges: Integers,
    weights: Floats,
    rate_hz: float,
    lone: bool,
) -> Floats:
    energies = np.zeros((3, edges.size - 1))
    for band in range(edges.size - 1):
        for row in range(6):
            for index in range(edges[band], edges[band + 1]):
                energies[row // 2, band] += data[row, index] ** 2
    out = np.zeros((2, stretches.size, distances_km.size))
    for row in range(stretches.size):
        weighed_km = 0.0
        for column in range(distances_km.size):
            if not wanted[row, column]:
                continue
            if distances_km[column] > 1.25 * weighed_km:
                weighed_km = 1.2 * distances_km[column]
                waves = waves_at(modes, scan_hz, 0.0, stretches[row])
                _weigh(waves, scan_hz, gains, weights, weighed_km / LIGHT_KM_S * rate_hz)
            model = field_parts(waves, distances_km[column])
            out[0, row, column], out[1, row, column] = _score(model, data, energies, edges, lone)
    return out


def _grid_around(chirp: Chirp, head_slowness: float) -> tuple[Floats, Floats, Floats]:
    """Return distances, heights, and which of their pairs lie near the flat-wall ridge."""
    ridge_km, ridge_heights_km = chirp.ridge_distances_km, chirp.ridge_heights_km
    low_km = max(_DISTANCE_RATIOS[0] * ridge_km[0], 150.0)
    high_km = max((_DISTANCE_RATIOS[1] + 4 * head_slowness) * ridge_km[-1], 1250.0)
    # Steps of about 20 km near by and of 1 % far away: a fraction of a valley's width.
    distances_km = np.exp(np.arange(np.log(low_km + 1700), np.log(high_km + 1700), 0.01)) - 1700
    nearest, farthest = (np.interp(distances_km / ratio, ridge_km, ridge_heights_km) for ratio in (1.0, 0.9))
    slack_km = np.clip((1000 - distances_km) / 400, 0, None)  # A brief tail says less of the height.
    lows_km = np.minimum(nearest, farthest) + _HEIGHT_OFFSETS_KM[0]
    highs_km = np.maximum(nearest, farthest) + _HEIGHT_OFFSETS_KM[1] + slack_km + 15 * head_slowness
    step_km = 0.35 + 300 / (chirp.distance_km + 700)
    heights_km = np.arange(lows_km.min(), highs_km.max(), step_km)
    wanted = (heights_km[:, None] >= lows_km) & (heights_km[:, None] <= highs_km)
    return distances_km, heights_km[wanted.any(axis=1)], wanted[wanted.any(axis=1)]


def search(scan: Scan, guide: Guide, trials: list[list[float]]) -> list[Start]:
    """Return the best place in each valley, best first. `trials` are sets of the guide's own parameters."""
    distances_km, heights_km, wanted = _grid_around(scan.chirp, scan.target.head_slowness)
    middle_km = float(heights_km[len(heights_km) // 2])
    lone = LONE_LOOP in scan.target.kinds
    grids = np.array(
        [
            _score_grid(
                guide.modes(np.array([0, middle_km, 0, *trial]), float(scan.frequencies_hz[-1])),
                heights_km / middle_km,
                distances_km,
                wanted,
                scan.parts,
                scan.frequencies_hz,
                scan.gains,
                scan.edges,
                scan.weights,
                scan.target.rate_hz,
                lone,
            )
            for trial in trials
        ]
    )
    scores = np.nan_to_num(grids[:, 0]).reshape(-1, len(distances_km))
    ridge = np.concatenate([[0], scores.max(axis=0), [0]])
    starts = []
    for column in np.flatnonzero((ridge[1:-1] > ridge[:-2]) & (ridge[1:-1] >= ridge[2:])):
        trial, row = divmod(int(scores[:, column].argmax()), len(heights_km))
        angle_deg = scan.angle_deg if PAIR in scan.target.kinds else grids[trial, 1, row, column]
        guess = np.array([distances_km[column], heights_km[row], np.radians(angle_deg), *trials[trial]])
        starts.append(Start(ridge[column + 1], guess))
    return sorted(starts, key=lambda start: -start.score)
