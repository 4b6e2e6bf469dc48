"""A part of a recording made ready for the eye and the ear: the band that tweeks fill, at one rate."""

import io
import wave
from dataclasses import dataclass, replace

import numpy as np
import scipy.fft

from obspy_tweek.arrays import Floats
from obspy_tweek.io.recording import Segment

RATE_HZ = 16_000  # Holds the first four modes, and every browser plays it.
TAIL_BAND_HZ = (1500.0, 2400.0)
LEVELS_DB = (0.0, 30.0)  # Over the noise, from a spectrogram's darkest colour to its brightest.
BEFORE_S, AFTER_S = 0.2, 0.4  # Around a head. Players swallow a sound's first moment.
_FADE_S = 0.004  # A sound that starts at full level clicks like a sferic.
EDGE_HZ = 400.0  # The band fades out over this, since a sharp edge would ring after each head.
_FEWEST_LEVELS = 32
_MARGIN_S = 0.5  # Read on each side, for the hum's frames to settle.
_NOISE_BAND_HZ = (1500.0, 4000.0)
_WIDEST_RANGE = 1e6  # In power. A simulation may have no noise to measure levels from.
_LOWEST_HEARD_HZ = 400.0  # Below is only rumble and what is left of the hum.
_FULL_SCALE = 25.0  # In noise deviations: hiss is quiet, a tail is clear, and a head is held to a click.


@dataclass(frozen=True)
class Excerpt:
    """The channels that show tails best, with a margin around the part that was asked for."""

    rows: Floats
    own: slice
    clipped_share: float
    """The share of the recording's samples that lie at a channel's extremes."""

    @property
    def duration_s(self) -> float:
        return (self.own.stop - self.own.start) / RATE_HZ

    def without_hum(self) -> "Excerpt":
        from obspy_tweek.signal.hum import remove_hum  # It brings the compiler.

        return replace(self, rows=remove_hum(self.rows, RATE_HZ)) if self.rows.any() else self

    def levels_db(self, columns: int, window_s: float = 0.008) -> Floats:
        """Return the spectrogram over the noise, with a row for each frequency up to half of `RATE_HZ`."""
        step = (self.own.stop - self.own.start) / columns
        length = 2 * round(max(window_s * RATE_HZ, 1.2 * step) / 2)  # No click falls between two windows.
        middles = (self.own.start + step * (np.arange(columns) + 0.5)).astype(int)
        padded = np.pad(self.rows, ((0, 0), (length // 2, length // 2 + 1)))
        frames = np.lib.stride_tricks.sliding_window_view(padded, length, axis=1)[:, middles]
        size = 256 * -(-length // 256)
        power = (np.abs(scipy.fft.rfft(frames * np.hanning(length).astype("f4"), size)) ** 2).sum(axis=0).T
        power = power[:: size // 256]
        low, high = (round(hz * 256 / RATE_HZ) for hz in _NOISE_BAND_HZ)
        noise = max(np.median(power[low:high]), power.max() / _WIDEST_RANGE, 1e-30)
        return 10 * np.log10(power / noise + 1e-3)

    def sound(self) -> Floats:
        """Return the channel with the most in the tails' band, within ±1. The loudest clicks are softened."""
        size = scipy.fft.next_fast_len(self.rows.shape[1], real=True)
        spectra, hz = scipy.fft.rfft(self.rows, size), scipy.fft.rfftfreq(size, 1 / RATE_HZ)
        best = np.abs(spectra[:, (hz > TAIL_BAND_HZ[0]) & (hz < TAIL_BAND_HZ[1])]).sum(axis=1).argmax()
        samples = scipy.fft.irfft(spectra[best] * np.clip(2 * hz / _LOWEST_HEARD_HZ - 1, 0, 1), size)
        noise = max(1.48 * np.median(np.abs(samples)), np.abs(samples).max() / _WIDEST_RANGE**0.5, 1e-30)
        return 0.9 * np.tanh(samples[self.own] / (_FULL_SCALE * noise))


def _clipped_share(samples: Floats) -> float:
    # A nearly silent channel takes only a few values, and so is often at its extremes.
    if len(np.unique(samples[:RATE_HZ])) < _FEWEST_LEVELS:
        return 0.0
    return float(np.sum((samples == samples.min()) | (samples == samples.max())) - 2) / len(samples)


def excerpt_of(segment: Segment, first: int, last: int) -> Excerpt:
    """Read a segment's frames from `first` to `last`, as far as it has them."""
    margin, first, last = round(_MARGIN_S * segment.rate_hz), max(first, 0), min(last, segment.frames)
    low, high = max(first - margin, 0), min(last + margin, segment.frames)
    raw = np.nan_to_num(segment.read(low, high - low), posinf=0, neginf=0)
    lows, highs = raw.min(axis=1, keepdims=True), raw.max(axis=1, keepdims=True)
    alive = (highs > lows)[:, 0]
    # The electric field has the weaker tail, and a scale of its own.
    loops = alive & [antenna.kind != "electric" for antenna in segment.station.antennas]
    used = next(some for some in (loops, alive, ~alive) if some.any())
    raw, lows, highs = raw[used], lows[used], highs[used]
    clipped_share = max(map(_clipped_share, raw))
    raw /= max(np.abs([lows, highs]).max(), 1e-35)
    raw -= raw.mean(axis=1, keepdims=True)
    size, ratio = scipy.fft.next_fast_len(raw.shape[1], real=True), RATE_HZ / segment.rate_hz
    spectra = scipy.fft.rfft(raw, size)[:, : round(size * ratio) // 2 + 1]
    spectra *= np.minimum((RATE_HZ / 2 - np.arange(spectra.shape[1]) * segment.rate_hz / size) / EDGE_HZ, 1)
    rows = scipy.fft.irfft(spectra, max(round(size * ratio), 2))
    rows = np.ascontiguousarray(1e3 * rows[:, : max(round(raw.shape[1] * ratio), 1)], np.float32)
    start = min(round((first - low) * ratio), rows.shape[1] - 1)
    own = slice(start, max(min(round((last - low) * ratio), rows.shape[1]), start + 1))
    return Excerpt(rows if alive.any() else np.zeros_like(rows), own, clipped_share)


def tweek_excerpt(segment: Segment, frame: int) -> Excerpt:
    """Return the samples around a head, without their hum."""
    first, last = (frame + round(seconds * segment.rate_hz) for seconds in (-BEFORE_S, AFTER_S))
    return excerpt_of(segment, first, last).without_hum()


def tweek_sound(excerpt: Excerpt) -> Floats:
    """Return the sound of `tweek_excerpt`. A triggered record is padded with silence to the same length."""
    sound = excerpt.sound()
    edge = np.minimum(np.arange(len(sound)), np.arange(len(sound))[::-1])
    missing = max(round((BEFORE_S + AFTER_S) * RATE_HZ) - len(sound), 0)
    return np.pad(sound * np.minimum(edge / (_FADE_S * RATE_HZ), 1), (missing // 2, missing - missing // 2))


def wav_bytes(sound: Floats, width: int = 2) -> bytes:
    """Return samples within ±1 as a WAV file of one or two bytes a sample."""
    samples = (
        np.round(32767 * sound).astype("<i2") if width == 2 else np.round(128 + 127 * sound).astype("u1")
    )
    file = io.BytesIO()
    with wave.open(file, "wb") as writer:
        writer.setparams((1, width, RATE_HZ, len(samples), "NONE", ""))
        writer.writeframes(samples.tobytes())
    return file.getvalue()
