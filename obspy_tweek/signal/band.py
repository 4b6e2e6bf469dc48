"""The band in which tweeks are found and fitted, and one head's samples in it."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy.fft

from obspy_tweek.arrays import Floats

RATE_HZ = 16_000.0  # It holds four branches, and the higher ones add little but cost.
FRAME = 2560  # Samples in a spectrum of the noise: 160 ms, which parts lines 6 Hz apart.
LEAD, LENGTH = 32, 1024  # Samples before a head, and in all of its snippet: 2 and 64 ms.
_LOW_EDGE_HZ = (1150.0, 1600.0)  # Below lie the strongest hum, and the corners of receivers' low cuts.
_TOP_HZ = 7600.0
_TAIL_BAND_HZ, _TAIL_FROM_S = (1500.0, 2400.0), 0.005
WHOLE_BAND_HZ = 5500.0  # A band that ends lower lacks the third branch, and most of a head.
_STEPS_A_FRAME, _MARGIN = 4096, 128  # In samples of the result.
_FRAMES_AT_ONCE = 4  # So many stay in the processor's cache.


def ramp(values: Floats, zero_at: float, one_at: float) -> Floats:
    """Return a smooth step."""
    return np.sin(0.5 * np.pi * np.clip((values - zero_at) / (one_at - zero_at), 0, 1)) ** 2


@dataclass(frozen=True)
class Band:
    """The rate to which a recording was brought, and the highest frequency that it keeps."""

    rate_hz: float
    top_hz: float

    def shape(self, frequencies_hz: Floats) -> Floats:
        """Return the gain of the filter that every record and every model passes through."""
        return ramp(frequencies_hz, *_LOW_EDGE_HZ) * ramp(frequencies_hz, self.top_hz, 0.8 * self.top_hz)

    @property
    def share(self) -> float:
        """Return the variance that white noise of unit variance keeps in the band."""
        return (0.875 * self.top_hz - 1430) / (self.rate_hz / 2)


def groups_of(axes_rad: Floats) -> list[slice]:
    """Return the electric row apart from the rest, since it has an amplifier of its own."""
    if len(axes_rad) > 1 and math.isnan(axes_rad[0]):
        return [slice(0, 1), slice(1, None)]
    return [slice(0, None)]


@dataclass(frozen=True, eq=False)
class Snippet:
    """A head and its tail, with noise that is white and of unit density. The onset is at `LEAD`."""

    samples: Floats
    """The electric channel first, if there is one, and then the loops or the one other channel."""
    noise: Floats
    """Each sample's variance as far as it is known beforehand: 1, more where the amplifier was overloaded,
    and infinite where the recording has ended."""
    band: Band
    gains: Floats
    """What whitening multiplied each row by, at the frequencies of a `FRAME`."""
    axes_rad: Floats
    """For each row, the direction of the field that its loop measures; NaN for the electric field."""

    @property
    def first_loop(self) -> int:
        """Return the first row that shares its noise and its pulse with the last."""
        return self.groups[-1].start

    @property
    def groups(self) -> list[slice]:
        return groups_of(self.axes_rad)

    @property
    def has_two_loops(self) -> bool:
        return len(self.axes_rad) - self.first_loop == 2

    def tail_snr_db(self, rows: Floats) -> float | None:
        """Return the tail's energy over the noise density, in the samples or in a model, without Ez."""
        tail = rows[self.groups[-1], LEAD + round(_TAIL_FROM_S * self.band.rate_hz) :]
        low, high = (round(each * LENGTH / self.band.rate_hz) for each in _TAIL_BAND_HZ)
        spectra = scipy.fft.rfft(tail, LENGTH)[:, low:high]
        ratio = 2 * float(np.vdot(spectra, spectra).real) / LENGTH
        return 10 * math.log10(ratio) if ratio > 1 else None


def unwhitened(rows: Floats, gains: Floats) -> Floats:
    """Return some whitened rows as the channels had them, within the band."""
    return scipy.fft.irfft(scipy.fft.rfft(rows, FRAME) / gains, FRAME)[:, : rows.shape[1]]


@lru_cache(maxsize=16)
def _steps(rate_hz: float) -> tuple[int, int]:
    """Return how many of the recording's samples go to how many of the band's. Both transform quickly."""
    pairs = ((scipy.fft.next_fast_len(round(count * rate_hz / RATE_HZ)), count) for count in (16, 32, 40, 64))
    return min(pairs, key=lambda pair: round(abs(pair[0] / pair[1] * RATE_HZ / rate_hz - 1), 3))


def band_for(rate_hz: float) -> Band:
    """Return the band of a recording. Its rate is within about 1 % of `RATE_HZ`."""
    given, made = _steps(round(rate_hz, -1))
    own_hz = rate_hz * made / given
    return Band(own_hz, min(_TOP_HZ, 0.44 * rate_hz, 0.475 * own_hz))


def resampled(rows: Floats, rate_hz: float) -> Floats:
    """Return the rows at their band's rate, with all below its top unchanged."""
    (given, made), band = _steps(round(rate_hz, -1)), band_for(rate_hz)
    total = rows.shape[1] * made // given
    margin = -(-_MARGIN // made)
    size = scipy.fft.next_fast_len(min(_STEPS_A_FRAME, total + 2 * _MARGIN) // made + 1, real=True)
    hop = max(size - 2 * margin, 1)
    size, count = hop + 2 * margin, -(-total // (hop * made))
    bins = size * min(made, given) // 2 + 1
    hz = np.arange(bins) * band.rate_hz / (size * made)
    gain = (ramp(hz, hz[-1], band.top_hz) * made / given).astype(np.float32)
    out = np.empty((len(rows), count, hop * made), np.float32)
    for first in range(0, count, _FRAMES_AT_ONCE):
        own = out[:, first : first + _FRAMES_AT_ONCE]
        low, high = (first * hop - margin) * given, ((first + own.shape[1]) * hop + margin) * given
        part, lacking = rows[:, max(low, 0) : high], (max(-low, 0), max(high - rows.shape[1], 0))
        part = np.pad(part, ((0, 0), lacking), mode="edge") if any(lacking) else part
        frames = np.lib.stride_tricks.sliding_window_view(part, size * given, axis=1)[:, :: hop * given]
        spectra = scipy.fft.rfft(frames)[..., :bins] * gain
        own[:] = scipy.fft.irfft(spectra, size * made)[..., margin * made : (margin + hop) * made]
    return np.ascontiguousarray(out.reshape(len(rows), -1)[:, :total])
