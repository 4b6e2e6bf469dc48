"""Measure a block's noise as a spectrum, and divide the samples by it.

That one step turns down what is left of the tones and the hum, and any band that is noisier than the rest.
The fit gives its model the same gains, so they cost nothing but the band that they hide.
"""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from obspy_tweek.arrays import Complexes, Floats
from obspy_tweek.signal import limits
from obspy_tweek.signal.band import FRAME, Band
from obspy_tweek.signal.bands import power
from obspy_tweek.signal.tones import WINDOW, framed, overlapped, strongest_lines, without_tones

# The floor is measured in frames so short that most hold no sferic, by a quantile that those leave alone.
_SHORT_FRAME, _QUIET_SHARE = 64, 0.3
_BESIDE = np.array([-12, -4, 4, 12])  # Bins beside a line, and clear of it.


@dataclass(frozen=True)
class Noise:
    """A block's noise. Each array has a row for each channel, and the frequencies of a `FRAME`."""

    gains: Floats
    """What makes it white, with unit density."""
    smooth_gains: Floats
    """The same without the lines."""
    floor: Floats
    """Its density between the sferics and the lines, as the variance of white noise."""
    lines: Floats
    """How far the lines stand over that, in power."""

    def tones_hz(self, band: Band) -> list[float]:
        """Return the pitches of the few strongest lines."""
        return sorted(place * band.rate_hz / FRAME for place in strongest_lines(self.lines.max(axis=0)))


def _joined(spectra: Complexes, count: int) -> Floats:
    rows: Floats = overlapped(scipy.fft.irfft(spectra, FRAME, overwrite_x=True))
    return rows[:, :count]


def _floor(rows: Floats, band: Band) -> Floats:
    """Return the density between the sferics of some channels, at the frequencies of a `FRAME`."""
    length = min(_SHORT_FRAME, rows.shape[1])
    frames = np.lib.stride_tricks.sliding_window_view(rows, length, axis=1)[:, :: length // 2]
    frames = frames[:, :: -(-frames.shape[1] // (3 * limits.FRAMES_FOR_A_SHAPE))]
    # A muted or filled stretch is no part of the noise.
    frames = frames[:, np.ptp(frames, axis=2).max(axis=0) >= 1e-6 * np.ptp(rows)]
    window = np.hanning(length + 2)[1:-1].astype(np.float32)
    powers = np.sort(power(scipy.fft.rfft(frames * window, _SHORT_FRAME)), axis=1)
    quiet = powers[:, int(_QUIET_SHARE * powers.shape[1])].mean(axis=0) / -np.log1p(-_QUIET_SHARE)
    quiet = quiet / np.sum(window**2) + limits.DYNAMIC_RANGE * float(np.abs(rows).max()) ** 2 + 1e-30
    hz = scipy.fft.rfftfreq(_SHORT_FRAME, 1 / band.rate_hz)
    inside = (hz > 1450) & (hz < 0.93 * band.top_hz)
    log_hz, logs = np.log(hz[inside]), np.log(quiet[inside])
    if frames.shape[1] < limits.FRAMES_FOR_A_SHAPE:
        # A triggered record's tail fills the lowest bins, which the median and a bounded slope pass over.
        octaves = log_hz - log_hz.mean()
        slope = np.clip(logs @ octaves / (octaves @ octaves), -2, 4)
        logs = np.median(logs - slope * octaves) + slope * octaves
    else:
        logs = np.convolve(np.pad(logs, 1, mode="edge"), [0.25, 0.5, 0.25], "valid")
    all_hz = np.maximum(scipy.fft.rfftfreq(FRAME, 1 / band.rate_hz), 1)
    return np.exp(np.interp(np.log(all_hz), log_hz, logs))


def _spare_loud_frames(spectra: Complexes, left: Floats) -> None:
    """Undo the notches of weak lines, in place, in the frames of whitened spectra that would ring.

    A line is nothing beside so loud a pulse, whose ringing would give every sferic near it a tail.
    """
    bins = np.flatnonzero((left > 1) & (left < limits.TONE_RATIO))
    beside = spectra.take(bins[:, None] + _BESIDE, axis=2, mode="clip")
    loudness = np.median(power(beside).mean(axis=0), axis=-1) / np.sum(WINDOW**2)
    eased = 1 + (left[bins] - 1) / (1 + (loudness / limits.RINGING_LOUDNESS) ** 2)
    spectra[..., bins] *= np.sqrt(left[bins] / eased).astype(np.float32)


def whitened(rows: Floats, band: Band, groups: list[slice]) -> tuple[Floats, Noise]:
    """Return the rows in the band, with white noise, and that noise. A group's rows share their gains."""
    spectra, hz = (
        scipy.fft.rfft(framed(rows, WINDOW), overwrite_x=True),
        scipy.fft.rfftfreq(FRAME, 1 / band.rate_hz),
    )
    floor, lines, left = np.ones((3, len(rows), len(hz)))
    for group in groups:
        lines[group], left[group] = without_tones(spectra[group], band.shape(hz) > 0)
        # Strong lines and the hum below the band would leak into short frames, so they go first.
        passed = (np.clip(hz / 500 - 1, 0, 1) / np.sqrt(left[group][0])).astype(np.float32)
        spacing = -(-spectra.shape[1] // 24)
        if spacing > 1:
            middles = scipy.fft.irfft(spectra[group, 1:-2:spacing] * passed, FRAME)
            plain = (middles / np.maximum(WINDOW, 0.1))[..., FRAME // 4 : -FRAME // 4]
            floor[group] = _floor(plain.reshape(len(plain), -1), band)
        else:
            floor[group] = _floor(_joined(spectra[group] * passed, rows.shape[1]), band)
    usual = np.quantile(floor[:, band.shape(hz) > 0.5], 0.75, axis=1, keepdims=True)
    smooth_gains = np.maximum(floor, usual / limits.MOST_BOOST) ** -0.5
    gains = smooth_gains / np.sqrt(left)
    spectra *= (gains * band.shape(hz)).astype(np.float32)[:, None]
    for group in groups:
        _spare_loud_frames(spectra[group], left[group.start])
    return np.ascontiguousarray(_joined(spectra, rows.shape[1])), Noise(gains, smooth_gains, floor, lines)
