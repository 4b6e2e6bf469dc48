"""Pick one band out of a signal as a slow complex envelope, and measure the noise in it."""

from functools import lru_cache

import numpy as np
import scipy.fft

from obspy_tweek.arrays import Complexes, Floats
from obspy_tweek.compiled import kernel, summing_kernel


@lru_cache(maxsize=32)
def band_taps(rate_hz: float, low_hz: float, high_hz: float, length_s: float) -> Floats:
    """Return the real and imaginary taps of a zero-delay filter for a band's positive frequencies."""
    half = max(round(length_s * rate_hz / 2), 2)
    times_s = np.arange(-half, half + 1) / rate_hz
    window = np.hanning(2 * half + 3)[1:-1]
    taps = window * np.sinc((high_hz - low_hz) * times_s)
    taps = taps / taps.sum() * np.exp(-1j * np.pi * (low_hz + high_hz) * times_s)
    taps -= window * taps.sum() / window.sum()  # An offset or a 50 Hz hum may be far above the signal.
    return np.array([taps.real, taps.imag], np.float32)


@summing_kernel
def band_samples(data: Floats, taps: Floats, first: int, step: int, count: int) -> Complexes:
    """Return the filtered signal at `count` samples `step` apart; zero where the filter overhangs."""
    length = taps.shape[1]
    out = np.zeros((data.shape[0], count), np.complex64)
    real_taps, imag_taps = taps[0], taps[1]
    for row in range(data.shape[0]):
        samples = data[row]
        for index in range(count):
            start = first + index * step - length // 2
            if start >= 0 and start + length <= samples.size:
                real = imag = np.float32(0)
                for tap in range(length):
                    sample = samples[np.uint64(start + tap)]
                    real += sample * real_taps[tap]
                    imag += sample * imag_taps[tap]
                out[row, index] = complex(real, imag)
    return out


@kernel
def band_powers(data: Floats, taps: Floats, step: int) -> Floats:
    """Return the power of `band_samples` all along the rows. For short filters, this is far faster.

    The samples of a tile are sorted by their place in a step, so that each tap is a loop over whole vectors.
    """
    length, tile = taps.shape[1], 512
    out = np.zeros((data.shape[0], data.shape[1] // step), np.float32)
    lanes = np.zeros((step, tile + length // step + 1), np.float32)
    real, imag = np.empty(tile, np.float32), np.empty(tile, np.float32)
    end = min((data.shape[1] - length + length // 2) // step + 1, out.shape[1])
    for row in range(data.shape[0]):
        for first in range(-(-(length // 2) // step), end, tile):
            count = min(tile, end - first)
            samples = data[row, first * step - length // 2 :]
            for place in range(min(step, length)):
                lane = lanes[place]
                for index in range(count + (length - 1 - place) // step):
                    lane[index] = samples[np.uint64(index * step + place)]
            real[:], imag[:] = 0, 0
            for tap in range(length):
                lane, real_tap, imag_tap = lanes[tap % step, tap // step :], taps[0, tap], taps[1, tap]
                for index in range(count):
                    real[index] += real_tap * lane[index]
                    imag[index] += imag_tap * lane[index]
            powers = out[row, first:]
            for index in range(count):
                powers[index] = real[index] * real[index] + imag[index] * imag[index]
    return out


def power(values: Complexes) -> Floats:
    """Return the squared magnitudes."""
    return np.square(np.abs(values))


_FRAME_S = 0.008
_MOST_FRAMES = 200
_QUIET_SHARE = 0.3  # A low quantile, which tails, lines and sferics leave alone.


def noise_density(data: Floats, rate_hz: float, low_hz: float, high_hz: float) -> Floats:
    """Return each row's background in a band, as one-sided power for each hertz."""
    length = min(round(_FRAME_S * rate_hz), data.shape[1])
    count = min(2 * data.shape[1] // length, _MOST_FRAMES)
    starts = np.linspace(0, data.shape[1] - length, count).astype(int)
    window = np.hanning(length).astype(np.float32)
    frames = np.lib.stride_tricks.sliding_window_view(data, length, axis=1)[:, starts] * window
    low, high = (round(edge_hz * length / rate_hz) for edge_hz in (low_hz, high_hz))
    cells = power(scipy.fft.rfft(frames)[..., low : high + 1]).reshape(len(data), -1)
    rank = int(_QUIET_SHARE * cells.shape[1])
    mean = np.partition(cells, rank, axis=1)[:, rank] / -np.log1p(-_QUIET_SHARE)
    # A record without noise gets a floor 90 dB under its peak, so that ratios stay finite.
    return 2 * (mean + 1e-9 * cells.max(axis=1) + 1e-30) / (rate_hz * np.sum(window**2))
