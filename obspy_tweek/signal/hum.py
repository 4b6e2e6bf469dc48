"""Remove mains hum: follow its frequency, average the signal over its cycles, and subtract that average.

The average has about one bin for each sample of a cycle. So long runs of samples fall into consecutive bins,
and the loops over a run compile to vector instructions.
"""

from functools import lru_cache
from itertools import groupby

import numpy as np
import scipy.fft

from obspy_tweek.arrays import Floats, Integers
from obspy_tweek.compiled import kernel
from obspy_tweek.signal import limits
from obspy_tweek.signal.bands import power
from obspy_tweek.signal.heads import find_heads, pulses_of, quiet_weights

FRAME_S = 1.0  # Much longer than a tweek, so the comb takes little from one; short enough to follow a drift.
SHORTEST_S = 0.4
_TOP_HZ = 8000.0
_SEARCH_TOP_HZ = 4500.0
# Around 50 and 60 Hz, with room for a generator. The step keeps the 80th harmonic within a bin.
_CANDIDATES_HZ = np.concatenate([np.arange(47.5, 52.5, 0.008), np.arange(57.5, 62.5, 0.008)])
# Within a run, a drifting phase is straight to a hundredth of a sample.
_LONGEST_RUN = 512
_TAYLOR_TERMS = 4
_FRAMES_AT_ONCE = 8  # So many stay in the processor's cache.
_MOST_CACHED = 1 << 22  # In samples: a block, but not a whole night.


@kernel
def _best_comb(excess: Floats, bin_hz: float, candidates_hz: Floats) -> tuple[float, float]:
    """Return the fundamental whose harmonics stand highest, or NaN without hum, and their sum."""
    best_hz, best = np.nan, limits.LEAST_HUM_EVIDENCE
    for candidate_hz in candidates_hz:
        step, total = candidate_hz / bin_hz, 0.0
        for harmonic in range(1, int((excess.size - 3) / step)):
            total += excess[np.uint32(harmonic * step + 0.5)]
        if total > best:
            best_hz, best = candidate_hz, total
    return best_hz, best


@kernel
def _refined_hz(ratio: Floats, bin_hz: float, best_hz: float) -> float:
    """Return the fundamental as each line's own peak refines it, from the lowest line up."""
    moment = weight = 0.0
    for harmonic in range(1, int((ratio.size - 3) * bin_hz / (best_hz + 1))):
        expected = harmonic * (moment / weight if weight > 1e5 else best_hz) / bin_hz
        peak = int(expected + 0.5)
        if ratio[peak + 1] > ratio[peak]:
            peak += 1
        elif ratio[peak - 1] > ratio[peak]:
            peak -= 1
        left, middle, right = np.sqrt(ratio[peak - 1]), np.sqrt(ratio[peak]), np.sqrt(ratio[peak + 1])
        position = peak + 2 * (right - left) / (left + 2 * middle + right + 1e-30)
        if ratio[peak] > limits.LINE_OVER_FLOOR and abs(position - expected) < 1:
            trust = min(ratio[peak], 1e4) * harmonic**2
            moment, weight = moment + trust * position * bin_hz / harmonic, weight + trust
    return moment / weight if weight else best_hz


@kernel
def _thinned(data: Floats, weights: Floats, step: int) -> Floats:
    """Return the weighted samples, summed in runs of `step`."""
    out = np.empty((data.shape[0], data.shape[1] // step), np.float32)
    for row in range(data.shape[0]):
        samples = data[row]
        for index in range(out.shape[1]):
            total = np.float32(0)
            for at in range(index * step, (index + 1) * step):
                total += samples[np.uint64(at)]
            out[row, index] = total * weights[np.uint64(index * step)]
    return out


def _mains_hz(data: Floats, quiet: Floats, starts: Integers, window: Floats, rate_hz: float) -> Floats:
    """Return each frame's mains frequency, or NaN where it has no hum."""
    step = max(int(rate_hz / (2.6 * _SEARCH_TOP_HZ)), 1)
    thin, window = _thinned(data, quiet, step), window[: len(window) // step * step : step].copy()
    size = scipy.fft.next_fast_len(len(window), real=True)
    bin_hz = rate_hz / step / size
    group = round(50 / bin_hz)
    groups = int(min(_SEARCH_TOP_HZ, rate_hz / step / 2) / bin_hz) // group
    found_hz, last_hz, last_evidence = np.full(len(starts), np.nan), np.nan, np.inf
    for first in range(0, len(starts), _FRAMES_AT_ONCE):
        frames = np.array([thin[:, at : at + len(window)] for at in starts[first:][:_FRAMES_AT_ONCE] // step])
        frames *= window
        spectra = np.abs(scipy.fft.rfft(frames, size)[..., : groups * group]) ** 2
        spectra = spectra.reshape(*frames.shape[:2], groups, group)
        spectra /= np.sort(spectra)[..., group // 2, None] * np.float32(1 / np.log(2)) + np.float32(1e-30)
        ratios = spectra.mean(axis=1).reshape(len(frames), -1)
        excesses = np.log(np.maximum(ratios / np.float32(0.5 * limits.LINE_OVER_FLOOR), 1))
        for frame, (ratio, excess) in enumerate(zip(ratios, excesses, strict=True), first):
            near_hz = _CANDIDATES_HZ[np.abs(_CANDIDATES_HZ - last_hz) < limits.HUM_NEAR_HZ]
            last_hz, evidence = _best_comb(excess, bin_hz, near_hz)
            if frame == first or np.isnan(last_hz) or evidence < limits.KEPT_EVIDENCE_SHARE * last_evidence:
                last_hz, evidence = _best_comb(excess, bin_hz, _CANDIDATES_HZ)
            last_evidence = evidence
            if not np.isnan(last_hz):
                found_hz[frame] = _refined_hz(ratio, bin_hz, last_hz)
    return _without_strays(found_hz)


def _without_strays(found_hz: Floats) -> Floats:
    """Return the frames' frequencies. One that a loud tail or tone has misled takes its neighbours'."""
    known_hz = found_hz[np.isfinite(found_hz)]
    if len(known_hz) < limits.HUM_NEIGHBOURS:
        return found_hz
    padded_hz = np.pad(known_hz, limits.HUM_NEIGHBOURS // 2, mode="reflect")
    usual_hz = np.median(np.lib.stride_tricks.sliding_window_view(padded_hz, limits.HUM_NEIGHBOURS), axis=1)
    slack_hz = limits.HUM_STRAY_HZ + 3 * np.median(np.abs(np.diff(known_hz)))
    found_hz[np.isfinite(found_hz)] = np.where(np.abs(known_hz - usual_hz) > slack_hz, usual_hz, known_hz)
    return found_hz


@kernel
def _runs(count: int, bins: int, cycles_per_sample: float, drift: float, shift: float) -> Floats:
    """Cut a frame into runs of samples that fall into consecutive bins of a double mains cycle.

    Each row has the first sample, the length, the first bin, how far into that bin, and the change of that
    from one sample to the next. `shift` is added to each sample's place, in bins.
    """
    runs = np.empty((count, 5))
    found = first = 0
    while first < count:
        offset = first - count / 2
        place = (0.5 * bins * offset * (cycles_per_sample + 0.5 * drift * offset) + shift) % bins
        low = min(int(place), bins - 1)
        into, slope = place - low, 0.5 * bins * (cycles_per_sample + drift * offset) - 1
        room = ((1 - into) if slope > 0 else into) / (abs(slope) + 1e-9)
        length = min(int(min(room + 1, _LONGEST_RUN)), bins - low, count - first)
        runs[found, 0], runs[found, 1], runs[found, 2] = first, length, low
        runs[found, 3], runs[found, 4] = into, slope
        found, first = found + 1, first + length
    return runs[:found]


@kernel
def _fold(data: Floats, quiet: Floats, start: int, window: Floats, runs: Floats, means: Floats) -> None:
    """Set `means` to each row's weighted mean over the cycle. A sample is shared between two bins."""
    rows, bins = means.shape
    lower, upper = np.zeros((rows + 1, bins), np.float32), np.zeros((rows + 1, bins), np.float32)
    below, above = np.empty(_LONGEST_RUN, np.float32), np.empty(_LONGEST_RUN, np.float32)
    ones = np.ones(_LONGEST_RUN, np.float32)
    for run in range(len(runs)):
        first, length, low = int(runs[run, 0]), int(runs[run, 1]), int(runs[run, 2])
        into, slope = np.float32(runs[run, 3]), np.float32(runs[run, 4])
        heard, tapered = quiet[start + first :], window[first:]
        for index in range(length):
            weight = heard[index] * tapered[index]
            above[index] = weight * (into + slope * np.float32(np.int32(index)))
            below[index] = weight - above[index]
        for row in range(rows + 1):
            samples = data[row, start + first :] if row < rows else ones  # The last row sums the weights.
            lows, highs = lower[row, low:], upper[row, low:]
            for index in range(length):
                lows[index] += samples[index] * below[index]
                highs[index] += samples[index] * above[index]
    for row in range(rows):
        for index in range(bins):
            total = lower[rows, index] + upper[rows, index - 1] + np.float32(1e-20)
            means[row, index] = (lower[row, index] + upper[row, index - 1]) / total


@kernel
def _subtract(data: Floats, start: int, series: Floats, runs: Floats, window: Floats, cover: Floats) -> None:
    """Take the hum away, as a cubic about the nearest bin, weighted by the frame's share of each sample."""
    for run in range(len(runs)):
        first, length, low = int(runs[run, 0]), int(runs[run, 1]), int(runs[run, 2])
        into, slope = np.float32(runs[run, 3] - 0.5), np.float32(runs[run, 4])
        tapered, share = window[first:], cover[start + first :]
        for row in range(data.shape[0]):
            samples, terms = data[row, start + first :], series[row]
            level, rise, bend, twist = terms[0, low:], terms[1, low:], terms[2, low:], terms[3, low:]
            for index in range(length):
                off = into + slope * np.float32(np.int32(index))
                hum = level[index] + off * (rise[index] + off * (bend[index] + off * twist[index]))
                samples[index] -= tapered[index] * share[index] * hum


def _hum_series(folded: Floats, mains_hz: float) -> Floats:
    """Return the hum's Taylor series at each bin of each folded row.

    Only the harmonics are kept that stand above the noise, which the odd terms of a double cycle measure.
    """
    bins = folded.shape[-1]
    terms = scipy.fft.rfft(folded)[..., : 2 * min(int(_TOP_HZ / mains_hz), bins // 4)]
    between = np.pad(power(terms[..., 1::2]), ((0, 0), (0, 0), (3, 2)), mode="edge")
    # The fourth lowest of six is near the noise's mean power, and a tone does not raise it.
    floor = np.sort(np.lib.stride_tricks.sliding_window_view(between, 6, axis=-1))[..., 3]
    lines = power(terms[..., ::2]) + 1e-30
    terms[..., ::2] *= np.where(lines > 4 * floor, 1 - floor / lines, 0)
    terms[..., 1::2] = terms[..., :1] = 0
    cycles, orders = np.arange(terms.shape[-1]) / bins, np.arange(_TAYLOR_TERMS)[:, None]
    # The derivatives over their factorials. Folding blurs each sample over two bins, which the sinc undoes.
    factors = (2j * np.pi * cycles) ** orders / np.maximum(orders, 1).cumprod(axis=0) / np.sinc(cycles) ** 2
    return scipy.fft.irfft(terms[..., None, :] * factors.astype(np.complex64), bins)


def _nearest_fast_length(length: float) -> int:
    lengths = (scipy.fft.next_fast_len(round(length * share)) for share in np.linspace(0.97, 1, 13))
    return int(min(lengths, key=lambda fast: abs(fast - length)))


@lru_cache(maxsize=2)
def _frames(total: int, length: int) -> tuple[Integers, Floats, Floats]:
    """Return the starts of frames that overlap by half, their window, and one over the windows' sum."""
    starts = np.linspace(0, total - length, -(-2 * (total - length) // length) + 1).astype(int)
    window = np.hanning(length + 2)[1:-1].astype(np.float32)
    coverage = np.zeros(total, np.float32)
    for start in starts:
        coverage[start : start + length] += window
    return starts, window, 1 / coverage


def buzz_per_s(with_hum: Floats, cleaned: Floats, rate_hz: float) -> int:
    """Return how many clicks in a second went with the hum, as a dimmer's do, or 0."""
    if with_hum.shape[1] < FRAME_S * rate_hz:
        return 0
    excerpts = (np.ascontiguousarray(rows[:, -round(rate_hz) :]) for rows in (with_hum, cleaned))
    before, after = (len(find_heads(rows, pulses_of(rows, rate_hz))) for rows in excerpts)
    return before - after if before - after > limits.LEAST_BUZZ_PER_S else 0


def remove_hum(data: Floats, rate_hz: float) -> Floats:
    """Return the rows without their hum. A record too short to show the mains' lines is left as it is."""
    total = data.shape[1]
    if total < SHORTEST_S * rate_hz:
        return data
    data = np.ascontiguousarray(data, np.float32)
    quiet = quiet_weights(data, rate_hz)
    length = min(round(FRAME_S * rate_hz), total)
    starts, window, cover = (_frames if total < _MOST_CACHED else _frames.__wrapped__)(total, length)
    mains_hz = _mains_hz(data, quiet, starts, window, rate_hz)
    drift_hz_s = np.gradient(mains_hz, starts / rate_hz) if len(starts) > 1 else np.zeros(1)
    drift_hz_s[~(np.abs(drift_hz_s) < limits.FASTEST_DRIFT_HZ_S)] = 0

    cleaned = data.copy()
    # Frames of about one frequency share their number of bins, so that they are transformed together.
    humming = np.flatnonzero(np.isfinite(mains_hz)).tolist()
    for _, alike in groupby(humming, lambda frame: (frame // _FRAMES_AT_ONCE, mains_hz[frame] > 55)):
        frames = list(alike)
        usual_hz = float(mains_hz[frames].mean())
        bins = _nearest_fast_length(2 * rate_hz / usual_hz)
        phases = [(length, bins, mains_hz[f] / rate_hz, drift_hz_s[f] / rate_hz**2) for f in frames]
        folded = np.empty((len(frames), len(data), bins), np.float32)
        for frame, phase, means in zip(frames, phases, folded, strict=True):
            _fold(data, quiet, starts[frame], window, _runs(*phase, 0.0), means)
        for frame, phase, series in zip(frames, phases, _hum_series(folded, usual_hz), strict=True):
            _subtract(cleaned, starts[frame], series, _runs(*phase, 0.5), window, cover)
    return cleaned
