"""Remove mains hum: follow its frequency, average the signal over its cycles, and subtract that average."""

import numpy as np
import scipy.fft

from obspy_tweek.arrays import Floats
from obspy_tweek.compiled import kernel
from obspy_tweek.signal.bands import power
from obspy_tweek.signal.heads import pulses_of, quiet_weights

FRAME_S = 1.0  # Much longer than a tweek, so the comb takes little from one; short enough to follow a drift.
SHORTEST_S = 0.4
_TOP_HZ = 8000.0
_SEARCH_TOP_HZ = 4500.0
# Around 50 and 60 Hz, with room for a generator. The step keeps the 80th harmonic within a bin.
_CANDIDATES_HZ = np.concatenate([np.arange(47.5, 52.5, 0.008), np.arange(57.5, 62.5, 0.008)])
_LINE_OVER_FLOOR = 8.0  # In power. Noise does this at one harmonic in some hundreds, which is harmless.
_LEAST_EVIDENCE = 5.0  # In summed log ratios of the lines to that threshold; noise alone stays under it.
_FASTEST_DRIFT_HZ_S = 0.3
_OVERSAMPLING = 4


@kernel
def _mains_hz(ratio: Floats, bin_hz: float, candidates_hz: Floats) -> float:
    """Return the fundamental whose harmonics stand highest in a whitened spectrum, or NaN without hum."""
    excess = np.zeros(ratio.size, np.float32)
    for index in range(ratio.size):
        if ratio[index] > 0.5 * _LINE_OVER_FLOOR:
            excess[index] = np.log(ratio[index] / (0.5 * _LINE_OVER_FLOOR))
    best_hz, best = np.nan, _LEAST_EVIDENCE
    for candidate_hz in candidates_hz:
        step, total = candidate_hz / bin_hz, 0.0
        for harmonic in range(1, int((ratio.size - 3) / step)):
            total += excess[int(harmonic * step + 0.5)]
        if total > best:
            best_hz, best = candidate_hz, total
    if np.isnan(best_hz):
        return best_hz
    # Each line's own peak refines the fundamental, from the lowest line up.
    moment = weight = 0.0
    for harmonic in range(1, int((ratio.size - 3) * bin_hz / (best_hz + 1))):
        expected = harmonic * (moment / weight if weight > 1e5 else best_hz) / bin_hz
        peak = int(expected + 0.5)
        peak += 1 if ratio[peak + 1] > ratio[peak] else -1 if ratio[peak - 1] > ratio[peak] else 0
        left, middle, right = np.sqrt(ratio[peak - 1]), np.sqrt(ratio[peak]), np.sqrt(ratio[peak + 1])
        position = peak + 2 * (right - left) / (left + 2 * middle + right + 1e-30)
        if ratio[peak] > _LINE_OVER_FLOOR and abs(position - expected) < 1:
            trust = min(ratio[peak], 1e4) * harmonic**2
            moment, weight = moment + trust * position * bin_hz / harmonic, weight + trust
    return moment / weight if weight else best_hz


@kernel
def _thinned(frame: Floats, weights: Floats, step: int) -> Floats:
    """Return the weighted samples, summed in runs of `step`."""
    out = np.zeros((frame.shape[0], frame.shape[1] // step), np.float32)
    for row in range(frame.shape[0]):
        samples = frame[row]
        for index in range(out.shape[1]):
            total = np.float32(0)
            for at in range(index * step, (index + 1) * step):
                total += samples[np.uint64(at)]
            out[row, index] = total * weights[index * step]
    return out


def _frame_mains_hz(frame: Floats, weights: Floats, rate_hz: float) -> float:
    step = max(int(rate_hz / (2.6 * _SEARCH_TOP_HZ)), 1)
    frame, rate_hz = _thinned(frame, weights, step), rate_hz / step
    size = scipy.fft.next_fast_len(frame.shape[1], real=True)
    bin_hz = rate_hz / size
    group = round(50 / bin_hz)
    groups = int(min(_SEARCH_TOP_HZ, rate_hz / 2) / bin_hz) // group
    spectrum = power(scipy.fft.rfft(frame, size)[:, : groups * group]).reshape(len(frame), groups, group)
    floor = np.sort(spectrum)[..., group // 2, None] / np.log(2) + 1e-30
    return _mains_hz((spectrum / floor).mean(axis=0).ravel().astype(np.float32), bin_hz, _CANDIDATES_HZ)


@kernel
def _cycle_shares(count: int, cycles_per_sample: float, drift: float) -> Floats:
    """Return how far through a double mains cycle each sample is, from 0 to just under 1."""
    shares = np.empty(count, np.float32)
    for index in range(count):
        offset = index - count / 2
        cycles = 0.5 * offset * (cycles_per_sample + 0.5 * drift * offset)
        shares[index] = min(cycles - np.floor(cycles), 0.999999)
    return shares


@kernel
def _fold(frame: Floats, weights: Floats, shares: Floats, bins: int) -> Floats:
    """Return each row's weighted mean over the cycle."""
    rows = frame.shape[0]
    sums = np.zeros((rows + 1, bins + 1), np.float32)
    for row in range(rows + 1):
        values, total = frame[row] * weights if row < rows else weights, sums[row]
        for index in range(shares.size):
            position = shares[index] * np.float32(bins)
            low = np.uint32(position)
            upper = values[index] * (position - np.float32(low))
            total[low] += values[index] - upper
            total[low + np.uint32(1)] += upper
        total[0] += total[bins]
    means = np.empty((rows, bins), np.float32)
    for row in range(rows):
        for index in range(bins):
            means[row, index] = sums[row, index] / (sums[rows, index] + 1e-6)
    return means


@kernel
def _subtract(data: Floats, first: int, cycle: Floats, shares: Floats, blend: Floats) -> None:
    bins = np.float32(cycle.shape[1] - 1)
    for row in range(data.shape[0]):
        samples, shape = data[row, first : first + shares.size], cycle[row]
        for index in range(shares.size):
            position = shares[index] * bins
            low = np.uint32(position)
            rise = (position - np.float32(low)) * (shape[low + np.uint32(1)] - shape[low])
            samples[index] -= blend[index] * (shape[low] + rise)


def _hum_cycle(folded: Floats, mains_hz: float) -> Floats:
    """Keep the harmonics that stand above the noise, which the odd terms of a double cycle measure."""
    bins = folded.shape[1]
    terms = scipy.fft.rfft(folded)[:, : 2 * min(int(_TOP_HZ / mains_hz), bins // 4)]
    between = np.pad(power(terms[:, 1::2]), ((0, 0), (3, 2)), mode="edge")
    floor = np.lib.stride_tricks.sliding_window_view(between, 6, axis=1).mean(axis=2)
    lines = power(terms[:, ::2]) + 1e-30
    terms[:, ::2] *= np.where(lines > 4 * floor, 1 - floor / lines, 0)
    terms[:, 1::2] = terms[:, :1] = 0
    terms /= np.sinc(np.arange(terms.shape[1]) / bins) ** 2  # Folding blurs each sample over two bins.
    cycle = scipy.fft.irfft(terms, _OVERSAMPLING * bins) * _OVERSAMPLING
    return np.concatenate([cycle, cycle[:, :1]], axis=1)


def remove_hum(data: Floats, rate_hz: float) -> Floats:
    """Return the rows without their hum. A record too short to show the mains' lines is left as it is."""
    total = data.shape[1]
    if total < SHORTEST_S * rate_hz:
        return data
    quiet = quiet_weights(pulses_of(data, rate_hz), total)
    length = min(round(FRAME_S * rate_hz), total)
    starts = np.linspace(0, total - length, -(-2 * (total - length) // length) + 1).astype(int)
    window = np.hanning(length + 2)[1:-1].astype(np.float32)
    coverage = np.zeros(total, np.float32)
    for start in starts:
        coverage[start : start + length] += window

    weights = [window * quiet[start : start + length] for start in starts]
    frames = [data[:, start : start + length] for start in starts]
    mains_hz = np.array([_frame_mains_hz(*each, rate_hz) for each in zip(frames, weights, strict=True)])
    drift_hz_s = np.gradient(mains_hz, starts / rate_hz) if len(starts) > 1 else np.zeros(1)
    drift_hz_s[~(np.abs(drift_hz_s) < _FASTEST_DRIFT_HZ_S)] = 0

    cleaned = data.copy()
    for frame in np.flatnonzero(np.isfinite(mains_hz)):
        start, per_sample = starts[frame], mains_hz[frame] / rate_hz
        shares = _cycle_shares(length, per_sample, drift_hz_s[frame] / rate_hz**2)
        bins = scipy.fft.prev_fast_len(int(2 / per_sample), real=True)
        cycle = _hum_cycle(_fold(frames[frame], weights[frame], shares, bins), mains_hz[frame])
        _subtract(cleaned, start, cycle, shares, window / coverage[start : start + length])
    return cleaned
