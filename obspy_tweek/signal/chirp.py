"""Match the tail after a head against the flat guide's first mode, over all distances and heights.

On the time axis √(τ² + 2τr/c) the mode is a pure tone at its cutoff, so one Fourier transform for each
distance tries every height at once.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from obspy_tweek.arrays import Complexes, Floats, Integers
from obspy_tweek.compiled import kernel, summing_kernel
from obspy_tweek.signal import limits
from obspy_tweek.signal.bands import band_samples, band_taps, power
from obspy_tweek.signal.warped import SIZE, Warps, warped_powers, warps_of
from obspy_tweek.waveguide import flat

TAIL_S = 0.1
BAND_HZ = (1300.0, 3100.0)
HEIGHTS_KM = (69.0, 106.0)
_FILTER_S = 0.003
_STEP_S = 1 / 3000
_SKIP_S = 0.002  # Until then the head itself fills the band.
_EARLY_S = 0.03  # Any tail shows by then.
_LOUD = 10.0
_PULSE_STEPS = 6  # A sferic fills the band for about 2 ms.
_SMOOTHING = np.hanning(13) / np.hanning(13).sum()
_ENVELOPE_WINDOW = np.hanning(round(0.014 / _STEP_S))
_BACKDROP_S, _JUST_BEFORE_S = 0.04, 0.01
_CENTRE_HZ = 1720.0
_WARPED_STEP_S = 0.0008
# Steps that turn the tail's phase by about a radian. They reach past the distances that are reported.
_DISTANCES_KM = np.linspace(np.sqrt(120.0), np.sqrt(12_500.0), 64) ** 2
_CUTOFFS_HZ = _CENTRE_HZ + np.fft.fftshift(np.fft.fftfreq(SIZE, _WARPED_STEP_S))
_LOW, _HIGH = np.searchsorted(_CUTOFFS_HZ, flat.cutoff_hz(np.array(HEIGHTS_KM[::-1]))).tolist()


@dataclass(frozen=True)
class Chirp:
    """The flat-wall tail that matches best."""

    distance_km: float
    height_km: float
    strength: float
    """The matched energy over the noise density."""
    contrast: float
    """The matched energy over that at other cutoffs, which is low for a burst of noise or a second sferic."""
    is_doubtful: bool
    """Whether it may belong to something else: chorus, a whistler, another tweek or some clicks."""

    @property
    def is_clear(self) -> bool:
        """Whether this is a tweek's tail even if no fit confirms it."""
        return (
            self.strength > limits.CLEAR_STRENGTH
            and self.contrast > limits.CLEAR_CONTRAST
            and not self.is_doubtful
        )


@dataclass(frozen=True)
class Ridge:
    """The distances at which a tail matches nearly as well as at its best, and the best height at each."""

    best_km: float
    distances_km: Floats
    heights_km: Floats
    rival: "Ridge | None" = None
    """The best match at quite another distance, if it is nearly as strong."""


@dataclass(frozen=True)
class _Bank:
    taps: Floats
    step: int
    delays_s: Floats
    warps: Warps
    weights: Floats
    passband_hz: float


def _lasts_s(distance_km: Any) -> Any:
    """Return how long a tail stays strong: the longer, the farther it has come."""
    return 0.008 + 2.5 * distance_km / flat.LIGHT_KM_S


@lru_cache(maxsize=8)
def _bank(rate_hz: float) -> _Bank:
    step = max(round(_STEP_S * rate_hz), 1)
    delays_s = np.arange(1, int(TAIL_S * rate_hz / step)) * step / rate_hz
    distances_km = _DISTANCES_KM[:, None]
    warped_s = flat.warped_time_s(delays_s, distances_km)
    begins_s = np.maximum(flat.delay_s(BAND_HZ[1], distances_km, 90.0), _SKIP_S)
    weights = np.clip(delays_s / begins_s - 0.8, 0, 1) / (1 + (delays_s / _lasts_s(distances_km)) ** 2)
    bins = np.round(warped_s / _WARPED_STEP_S)
    # The alternating sign puts the centre frequency in the middle of the transform.
    templates = weights * np.exp(-2j * np.pi * _CENTRE_HZ * warped_s) * (-1) ** bins
    taps = band_taps(rate_hz, *BAND_HZ, _FILTER_S)
    passband_hz = rate_hz * float(np.sum(taps**2))
    return _Bank(taps, step, delays_s, warps_of(templates, bins), (weights**2).astype("f4"), passband_hz)


@kernel
def _tame_pulses(tail: Complexes) -> Floats:
    """Turn down whatever stands briefly far above its surroundings, in place. Return the power left."""
    count, reach = tail.shape[1], _PULSE_STEPS
    left, sums = np.zeros(count), np.zeros(count + 1)
    for index in range(count):
        for row in range(len(tail)):
            left[index] += tail[row, index].real ** 2 + tail[row, index].imag ** 2
        sums[index + 1] = sums[index] + left[index]
    for index in range(count):
        first, last = max(index - 2 * reach, 0), max(index - reach, 1)
        before = (sums[last] - sums[first]) / (last - first)
        first, last = min(index + reach, count), min(index + 2 * reach, count)
        most = 4 * max(before, (sums[last] - sums[first]) / max(last - first, 1))
        if left[index] > most:
            gain = most / left[index]
            left[index] *= gain * gain
            for row in range(len(tail)):
                tail[row, index] *= gain
    return left


@kernel
def _even_out(tail: Complexes, level: Floats) -> Floats:
    """Turn a tail down where its level is high, in place, and return the gains in power.

    Its loud start would otherwise outvote the long ringing that tells the cutoff.
    """
    gains, half = np.ones(level.size, np.float32), len(_SMOOTHING) // 2
    padded = np.zeros(level.size + 2 * half, np.float32)
    for index in range(level.size):
        padded[half + index] = level[index]
    for lag in range(len(_SMOOTHING)):
        share, shifted = np.float32(_SMOOTHING[lag] / (len(tail) * _LOUD)), padded[lag:]
        for index in range(level.size):
            gains[index] += share * shifted[index]
    for index in range(level.size):
        gains[index] = np.float32(1) / gains[index]
        root = np.sqrt(gains[index])
        for row in range(len(tail)):
            tail[row, index] *= root
    return gains


@summing_kernel
def _whitened(data: Floats, taps: Floats, first: int, step: int, count: int, variances: Floats) -> Complexes:
    tail = band_samples(data, taps, first, step, count)
    for row in range(len(tail)):
        gain = np.float32(1 / np.sqrt(variances[row]))
        for index in range(count):
            tail[row, index] *= gain
    return tail


def _whitened_tail(data: Floats, rate_hz: float, onset: int, noise: Floats, length_s: float) -> Complexes:
    """Return the tail's band, scaled so that the noise has a power of 1 in each row."""
    bank = _bank(rate_hz)
    room = (data.shape[1] - onset - bank.taps.shape[1] // 2) // bank.step - 1
    count = max(min(room, len(bank.delays_s), round(length_s * rate_hz / bank.step)), 0)
    variances = 0.5 * bank.passband_hz * np.asarray(noise, float)
    return _whitened(data, bank.taps, onset + bank.step, bank.step, count, variances)


@summing_kernel
def _strengths(
    tail: Complexes, level: Floats, templates: Floats, edges: Integers, weights: Floats, scale: float
) -> tuple[Floats, int, int]:
    """Return the strengths by cutoff, with one more at either end, and by distance; and the best's place."""
    gains = _even_out(tail, level)
    powers = warped_powers(tail, templates, edges, _LOW - 1, _HIGH + 1)
    scales, peaks = np.empty(len(weights), np.float32), np.zeros(len(weights), np.float32)
    for distance, own in enumerate(weights):
        total = np.float32(1e-9)
        for index in range(gains.size):
            total += own[index] * gains[index]
        scales[distance] = scale / total
    for cutoff, row in enumerate(powers):
        for distance in range(row.size):
            row[distance] *= scales[distance]
        if 0 < cutoff < len(powers) - 1:
            for distance in range(row.size):
                peaks[distance] = row[distance] if row[distance] > peaks[distance] else peaks[distance]
    best = int(peaks.argmax())
    return powers, 1 + int(powers[1:-1, best].argmax()), best


def _power_between(data: Floats, rate_hz: float, first: int, last: int, noise: Floats) -> Floats:
    """Return the band's power beyond the noise's own. Nothing after `last` leaks into it."""
    first = max(first, 0)
    length_s = (last - first - _bank(rate_hz).taps.shape[1]) / rate_hz
    return power(_whitened_tail(data, rate_hz, first, noise, length_s)).sum(axis=0) - len(data)


def _middle(values: Floats) -> float:
    return float(np.sort(values)[len(values) // 2])


def _loudness_before(data: Floats, rate_hz: float, onset: int, noise: Floats) -> float:
    """Return the band's usual power before a head."""
    before = _power_between(data, rate_hz, onset - round(_BACKDROP_S * rate_hz), onset, noise)
    if len(before) < len(_SMOOTHING):
        return 0.0
    return max(_middle(np.convolve(before, _SMOOTHING, "valid")), 0)


def runs_through(data: Floats, rate_hz: float, onset: int, chirp: Chirp, noise: Floats) -> bool:
    """Return whether what follows a head was already sounding just before it."""
    first, last = (onset + round(delay_s * rate_hz) for delay_s in (_SKIP_S, _lasts_s(chirp.distance_km)))
    before = _power_between(data, rate_hz, onset - round(_JUST_BEFORE_S * rate_hz), onset, noise)
    after = _power_between(data, rate_hz, first, last, noise)
    if min(len(before), len(after)) < len(_SMOOTHING):
        return False
    # A tone is steady, while sferics leave quiet moments between them.
    steady = np.sort(before)[len(before) // 4]
    return bool(steady > max(len(data), 0.4 * _middle(after)))


class TailMatch:
    """What follows a head, against every distance and height.

    `noise` is each row's noise density in the tail's band. A tail whose early energy beyond the noise's own,
    over that density, is under `least_excess` is not matched, and has no strength.
    """

    def __init__(
        self, data: Floats, rate_hz: float, onset: int, noise: Floats, least_excess: float = -np.inf
    ) -> None:
        self._given, self._bank = (data, rate_hz, onset, noise), _bank(rate_hz)
        self._step_s, self.strength = self._bank.step / rate_hz, 0.0
        tail = _whitened_tail(data, rate_hz, onset, noise, TAIL_S)
        self._level, scale = _tame_pulses(tail), self._bank.passband_hz * self._step_s
        early = self._level[round(_SKIP_S / _STEP_S) : round(_EARLY_S / self._step_s)].tolist()
        if not (sum(early) - len(early) * len(tail)) * scale < least_excess:
            self._powers, *best = _strengths(tail, self._level, *self._bank.warps, self._bank.weights, scale)
            self._best = tuple(best)
            self.strength, self.distance_km = self._powers.item(self._best), _DISTANCES_KM.item(best[1])

    @cached_property
    def contrast(self) -> float:
        return self.strength / max(_middle(self._powers[:, self._best[1]]), 1e-12)

    def _heights_km(self, cutoffs: Any, distances: Any) -> Any:
        """Return the heights at the tops of some peaks, between the cutoffs that were tried."""
        left, peaks, right = (self._powers[cutoffs + shift, distances] for shift in (-1, 0, 1))
        between = 0.5 * (right - left) / np.maximum(2 * peaks - left - right, abs(right - left) / 2 + 1e-12)
        step_hz = _CUTOFFS_HZ[1] - _CUTOFFS_HZ[0]
        return flat.height_of_cutoff_km(_CUTOFFS_HZ[_LOW - 1 + cutoffs] + between * step_hz)

    def chirp(self) -> Chirp:
        """Return the best match in full."""
        weights = self._bank.weights[self._best[1], : len(self._level)]
        lasts_s = self._step_s * np.sqrt(weights).sum() ** 2 / (weights.sum() + 1e-9) / 2
        before = _loudness_before(*self._given) * self._bank.passband_hz * lasts_s
        height_km = float(self._heights_km(*self._best))
        return Chirp(self.distance_km, height_km, self.strength, self.contrast, bool(before > self.strength))

    def ridge(self) -> Ridge:
        """Return where else the tail may have come from."""
        places = 1 + self._powers[1:-1].argmax(axis=0), np.arange(len(_DISTANCES_KM))
        peaks, heights_km = self._powers[places], self._heights_km(*places)

        def around(best: int, rival: Ridge | None = None) -> Ridge:
            worse = np.flatnonzero(peaks < limits.RIDGE_SHARE * peaks[best])
            near = slice(worse[worse < best].max(initial=0), worse[worse > best].min(initial=len(peaks)) + 1)
            return Ridge(float(_DISTANCES_KM[best]), _DISTANCES_KM[near], heights_km[near], rival)

        elsewhere = np.abs(np.log((_DISTANCES_KM + 500) / (self.distance_km + 500))) > 0.5
        summits = (peaks >= np.roll(peaks, 1)) & (peaks >= np.roll(peaks, -1))
        rivals = np.where(elsewhere & summits, peaks, 0)
        has_rival = rivals.max() > limits.RIVAL_TAIL_SHARE * self.strength
        return around(self._best[1], around(int(rivals.argmax())) if has_rival else None)


@kernel
def _subtract_wave(data: Floats, onset: int, step: int, envelope: Complexes, turns: Complexes) -> None:
    for index in range(step, turns.size):
        node, share = index // step - 1, np.float32(index % step / step)
        for row in range(data.shape[0]):
            between = envelope[row, node] + share * (envelope[row, node + 1] - envelope[row, node])
            data[row, onset + index] -= 2 * (between * turns[index]).real


@kernel
def _smoothed_envelope(tail: Complexes, first: int, late: int, window: Floats) -> Complexes:
    """Return a tail's running mean from one step on. From another on, it may only fade."""
    count, half, least = tail.shape[1], (window.size - 1) // 2, np.inf
    envelope = np.zeros(tail.shape, np.complex128)
    for index in range(first, count):
        low, high = max(index + half - window.size + 1, first), min(index + half + 1, count)
        cover, size = 1e-9, 0.0
        for other in range(low, high):
            cover += window[index + half - other]
        for row in range(len(tail)):
            real = imag = 0.0
            for other in range(low, high):
                real += window[np.uint64(index + half - other)] * tail[row, np.uint64(other)].real
                imag += window[np.uint64(index + half - other)] * tail[row, np.uint64(other)].imag
            envelope[row, index] = complex(real / cover, imag / cover)
            size += (real * real + imag * imag) / cover**2
        if index >= late:  # What rises there is the next tweek, which must stay.
            least = min(least, size)
            for row in range(len(tail)):
                envelope[row, index] *= min(limits.MOST_TAIL_RISE * np.sqrt(least / (size + 1e-60)), 1.0)
    return envelope


def subtract_tail(data: Floats, rate_hz: float, onset: int, chirp: Chirp) -> None:
    """Take a tweek's first mode out of the data, so that the sferics that fall in it do not claim it too."""
    bank = _bank(rate_hz)
    tail = _whitened_tail(data, rate_hz, onset, np.full(len(data), 2 / bank.passband_hz), TAIL_S)
    count = tail.shape[1]
    warped_s = flat.warped_time_s(np.arange(count * bank.step + 1) / rate_hz, chirp.distance_km)
    phases_rad = (2 * np.pi * flat.cutoff_hz(chirp.height_km) * warped_s).astype(np.float32)
    turns = np.cos(phases_rad) + np.complex64(1j) * np.sin(phases_rad)
    _tame_pulses(tail)
    tail *= turns[bank.step :: bank.step].conj()
    begins_s = max(_SKIP_S, flat.delay_s(BAND_HZ[1], chirp.distance_km, 90.0))
    first, late = bank.delays_s.searchsorted([begins_s, _lasts_s(chirp.distance_km)], "right").tolist()
    window = _ENVELOPE_WINDOW if count >= len(_ENVELOPE_WINDOW) else np.hanning(count)
    _subtract_wave(data, onset, bank.step, _smoothed_envelope(tail, first, late, window), turns[:-1])
