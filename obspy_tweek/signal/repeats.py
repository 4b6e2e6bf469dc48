"""Find what is no lightning: clicks that keep a rhythm or ring at one pitch, and an echo of everything."""

import numpy as np
import scipy.fft

from obspy_tweek.arrays import Floats, Integers
from obspy_tweek.compiled import kernel
from obspy_tweek.signal import limits
from obspy_tweek.signal.bands import power

# A click rings from its start, while a tweek's first milliseconds are hops, whose pitch falls quickly.
_RINGING = np.arange(10, 106)  # Samples of the band after an onset: 0.6 to 6.6 ms.
_FADINGS = np.exp(-(_RINGING - _RINGING[0]) / np.array([[16], [32], [64], [200]])).astype(np.float32)
_TONES, _HIGHEST_TONE = 512, 110  # Above 3.4 kHz, ringing passes for no tail.
_BAND_SHARE = 0.6  # The variance of such noise within the band.
_RUN, _MOST_RUNS = 32, 20  # Ringing is followed in runs of 2 ms, until it is no louder than the noise.
_ECHO_S, _ECHO_EXCERPT_S = (0.002, 0.25), 2.0


@kernel
def _is_alike(sizes: Floats, one: int, other: int) -> bool:
    largest = apart = 0.0
    for row in range(sizes.shape[1]):
        largest = max(largest, sizes[one, row], sizes[other, row])
        apart = max(apart, abs(sizes[one, row] - sizes[other, row]))
    return apart < limits.UNLIKE_CLICK_SHARE * largest


@kernel
def _follow(times_s: Floats, alike: Integers, second: int, chain: Integers) -> tuple[int, float]:
    """Follow the beat of the first and another of some alike heads, and write its heads into `chain`.

    Return their number, and the log odds against heads at random times, which crowd to twice their mean rate.
    """
    period_s = times_s[alike[second]] - times_s[alike[0]]
    density = 2 * max(alike.size / (times_s[-1] - times_s[0]), 1 / period_s)
    chain[0], chain[1] = alike[0], alike[second]
    count, log_odds, place, beats = 2, 0.0, second, 1
    while beats <= 3:
        due_s = times_s[chain[count - 1]] + beats * period_s
        while place + 1 < alike.size:
            if abs(times_s[alike[place + 1]] - due_s) >= abs(times_s[alike[place]] - due_s):
                break
            place += 1
        odds = 0.0
        for scale_s in (limits.PICK_ERROR_S, limits.PICK_ERROR_S + limits.JITTER_SHARE * period_s):
            odds += 0.45 * scale_s / (np.pi * density * (scale_s**2 + (times_s[alike[place]] - due_s) ** 2))
        if odds > limits.HIDDEN_BEAT_SHARE and alike[place] > chain[count - 1]:
            chain[count], log_odds = (
                alike[place],
                log_odds + np.log(odds * limits.HIDDEN_BEAT_SHARE ** (beats - 1)),
            )
            count, beats = count + 1, 1
        else:
            beats += 1
    return count, log_odds


@kernel
def rhythms(times_s: Floats, sizes: Floats) -> Integers:
    """Return the number, from 1, of the rhythm that each head keeps, or 0. Sizes are (head, channel)."""
    numbers, chain, alike = np.zeros((3, times_s.size), np.int64)
    found = 0
    for first in range(times_s.size):
        if numbers[first]:
            continue
        count = 0
        for other in range(first, times_s.size):
            if _is_alike(sizes, first, other):
                alike[count] = other
                count += 1
        for second in range(1, min(count, limits.PERIODS_TRIED + 1)):
            if 0 < times_s[alike[second]] - times_s[first] < limits.LONGEST_PERIOD_S:
                length, log_odds = _follow(times_s, alike[:count], second, chain)
                if log_odds > limits.RHYTHM_LOG_ODDS:
                    found += 1
                    for place in range(length):
                        numbers[chain[place]] = numbers[chain[place]] or found
                    break
    return numbers


def without_ringing(data: Floats, onsets: Integers) -> tuple[set[int], Floats]:
    """Return the heads that ring at one pitch, and the rows, of unit noise density, silenced meanwhile.

    A tone of envelope e at pitch f explains 2·|Σ x·e·exp(−2πift)|² / Σ e² of the samples x.
    """
    after = data.take(onsets[:, None] + _RINGING, axis=1, mode="clip")
    floor = len(data) * len(_RINGING)
    excess = np.sum(after**2, axis=(0, 2)) - _BAND_SHARE * floor
    loud = np.flatnonzero(excess > floor)
    spectra = scipy.fft.rfft(after[:, loud, None] * _FADINGS, _TONES)[..., :_HIGHEST_TONE]
    by_tones = 2 * power(spectra).sum(axis=0).max(axis=2)
    shares = np.max(by_tones / np.sum(_FADINGS**2, axis=1), axis=1) / excess[loud]
    clicks = onsets[loud[shares > limits.RINGING_SHARE]].tolist()
    data = data.copy() if clicks else data
    for onset in clicks:
        first = max(onset - len(_RINGING) // 8, 0)
        runs = data[:, first:][:, : _MOST_RUNS * _RUN]
        runs = runs[:, : runs.shape[1] // _RUN * _RUN].reshape(len(data), -1, _RUN)
        is_over = np.append(np.mean(runs[:, 1:] ** 2, axis=(0, 2)) < 2 * _BAND_SHARE, True)
        data[:, first : first + (is_over.argmax() + 2) * _RUN] = 0
    return set(clicks), data


def echo_samples(row: Floats, rate_hz: float) -> int:
    """Return after how many samples a row of white noise comes again, or 0 if it does not."""
    count, (low, high) = round(_ECHO_EXCERPT_S * rate_hz), (round(each * rate_hz) for each in _ECHO_S)
    if len(row) < count:
        return 0
    # Clipped, since the strokes of a flash are echoes of one another too.
    excerpt = np.clip(row[(len(row) - count) // 2 :][:count], -2, 2)
    size = scipy.fft.next_fast_len(count + high, real=True)
    likeness = np.abs(scipy.fft.irfft(power(scipy.fft.rfft(excerpt, size))))
    lag = low + int(likeness[low:high].argmax())
    # A tone or a buzz is as like itself at many other lags.
    elsewhere = np.delete(likeness[low : 2 * high], np.arange(max(lag - low - 8, 0), lag - low + 9)).max()
    return lag if likeness[lag] > max(limits.ECHO_LIKENESS * likeness[0], 1.5 * elsewhere) else 0
