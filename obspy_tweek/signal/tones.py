"""Find the narrow lines in a block's frames, and subtract those that are tones.

Turning a strong line down takes a notch some 40 Hz wide, in which every head would ring like a tail. So only
what cannot be subtracted, such as a keyed tone, is left for a notch.
"""

from typing import Any

import numpy as np
import scipy.fft

from obspy_tweek.arrays import Complexes, Floats, Integers, Mask
from obspy_tweek.signal import limits
from obspy_tweek.signal.band import FRAME, ramp
from obspy_tweek.signal.bands import power

WINDOW = (np.sin(np.pi * np.arange(FRAME) / FRAME) ** 2).astype(np.float32)
_MOST_FRAMES = 96
_AROUND, _SIDE = 16, slice(4, 11)  # The bins against which a steady line is judged, and a keyed one.
# A wandering tone is followed in the 200 Hz around it. Of its samples, 5 ms each, so many give its pitch and
# its size. Mains-driven sources drift by under 10 Hz in a second, which bends the phase little in that time.
_FOLLOWED_BINS = np.arange(-_AROUND, _AROUND)
_FOLLOWED_SHAPE = ramp(np.abs(_FOLLOWED_BINS), _AROUND, _AROUND / 2)
_PITCH_STEPS, _SIZE_STEPS = 160, 80
# A tone that is switched on or off within a frame spreads as 1 / k² over the bins to either side.
_SKIRT = 1 / (1 + (2 * np.pi * np.arange(-2 * _AROUND, 2 * _AROUND + 1)) ** 2)


def framed(rows: Any, window: Floats) -> Any:
    """Return windowed frames that overlap by half and sum to the rows, as (row, frame, sample)."""
    half = len(window) // 2
    padded = np.pad(rows, ((0, 0), (half, half + -rows.shape[1] % half)), mode="edge")
    return np.lib.stride_tricks.sliding_window_view(padded, len(window), axis=1)[:, ::half] * window


def overlapped(frames: Any) -> Any:
    half = frames.shape[2] // 2
    return (frames[:, 1:, :half] + frames[:, :-1, half:]).reshape(len(frames), -1)


def strongest_lines(lines: Floats) -> list[float]:
    """Return the middles of the few strongest lines, in bins."""
    left, found = lines.copy(), list[float]()
    while left.max() > limits.TONE_RATIO and len(found) < limits.MOST_TONES:
        near = slice(max(left.argmax() - _AROUND, 0), left.argmax() + _AROUND)
        found.append(float(np.average(np.arange(len(left))[near], weights=left[near] - 1)))
        left[near] = 1
    return found


def _running_median(values: Floats, offsets: range) -> Floats:
    places = np.clip(np.arange(len(values))[:, None] + np.array(offsets), 0, len(values) - 1)
    return np.partition(values[places], len(offsets) // 2)[:, len(offsets) // 2]


def _powers(spectra: Complexes) -> Floats | None:
    """Return the powers of some channels, as (frame, bin), or None if there are too few frames."""
    inner = spectra[:, 1:-2]
    if inner.shape[1] < limits.LEAST_TONE_FRAMES:
        return None
    powers = power(inner[:, :: -(-inner.shape[1] // _MOST_FRAMES)]).sum(axis=0) + np.float32(1e-20)
    # A frame with a loud sferic is loud at every frequency, and says no more of the lines than any other.
    return powers / np.median(powers[:, FRAME // 12 : FRAME // 4 : 8], axis=1, keepdims=True)


def _roaming(powers: Floats) -> Floats:
    """Return how far a tone stands out that is always somewhere within 100 Hz, at its usual bin."""
    runs = np.lib.stride_tricks.sliding_window_view(powers[::4], _AROUND, axis=1)[:, :: _AROUND // 2]
    peaks = np.median(runs.max(axis=2), axis=0)
    places = np.arange(len(peaks)) * (_AROUND // 2) + np.median(runs.argmax(axis=2), axis=0).astype(int)
    lines = np.ones(powers.shape[1], np.float32)
    np.maximum.at(lines, places, peaks / _running_median(peaks, range(-6, 7)))
    return np.where(lines > limits.TONE_RATIO, lines, 1)


def _lines(powers: Floats) -> Floats:
    """Return how far the narrow lines stand over their surroundings, and 1 elsewhere."""
    powers = np.sort(np.ascontiguousarray(powers.T))
    usual, loud = (
        powers[:, powers.shape[1] // 2],
        powers[:, int(limits.KEYED_QUANTILE * (powers.shape[1] - 1))],
    )
    steady = usual / _running_median(usual, range(-2 * _AROUND, 2 * _AROUND + 1, 2))
    sides = (range(_SIDE.start, _SIDE.stop), range(-_SIDE.start, -_SIDE.stop, -1))
    keyed = loud / np.maximum(*(_running_median(loud, side) for side in sides))
    chance = 1 + 4 / np.sqrt(powers.shape[1])  # What noise alone does to a quantile of so many frames.
    return np.maximum(
        np.where(steady > limits.STEADY_RATIO * chance, steady, 1),
        np.where(keyed > limits.KEYED_RATIO * chance, keyed, 1),
    )


def _take_out_steady(spectra: Complexes, bins: Integers) -> None:
    """Subtract, in place, what turns evenly in some bins for a second or more."""
    own, frames = spectra[..., bins], np.arange(spectra.shape[1])
    steps = (own[:, 1:] * own[:, :-1].conj()).sum(axis=0)
    turning = np.exp(1j * np.outer(frames, np.angle(np.sum(steps / (np.abs(steps) + 1e-20), axis=0)))).astype(
        np.complex64
    )
    # Frames with loud sferics count for little, and those at the ends hold only a part of the line.
    weights = 1 / (power(spectra[..., FRAME // 12 : FRAME // 4 : 8]).sum(axis=0) + 1e-20)
    weights = np.median(weights, axis=1) * np.where((frames > 0) & (frames < len(frames) - 2), 1, 1e-6)
    near = np.maximum(1 - np.abs(frames - frames[:, None]) / limits.STEADY_FRAMES, 0) * weights
    spectra[..., bins] -= (
        (near / near.sum(axis=1, keepdims=True)).astype(np.complex64) @ (own * turning.conj()) * turning
    )


def _running_sum(values: Any, steps: int) -> Any:
    window = np.hanning(steps + 1)
    return np.array([np.convolve(row, window, "same") for row in values])


def _take_out_wandering(spectra: Complexes, place: float) -> None:
    """Follow the pitch of a tone near some bin, and subtract the tone in place.

    Whatever stands out from the tone counts for little, so a head does not ring by it.
    """
    bins = 2 * round(place / 2) + _FOLLOWED_BINS  # With an even middle, the frames' phases join up.
    if bins[0] < 0 or bins[-1] >= spectra.shape[2] or spectra.shape[1] * _AROUND < 2 * _PITCH_STEPS:
        return
    slow = overlapped(scipy.fft.ifft(scipy.fft.ifftshift(spectra[..., bins] * _FOLLOWED_SHAPE, -1)))
    tone = np.zeros_like(slow)
    for _ in range(3):
        misfits = power(slow - tone).sum(axis=0) + 1e-20
        weights = np.minimum(2 * np.median(misfits) / misfits, 1)[None] ** 2
        known = tone if tone.any() else slow * weights
        steps = np.sum(known[:, 1:] * known[:, :-1].conj(), axis=0, keepdims=True)
        turning = np.exp(1j * np.cumsum(np.append(0, np.angle(_running_sum(steps, _PITCH_STEPS)))))
        sizes = _running_sum(slow * weights / turning, _SIZE_STEPS) / _running_sum(weights, _SIZE_STEPS)
        tone = sizes * turning
    before, after = (np.median(power(each).sum(axis=0)) for each in (slow, slow - tone))
    if after > limits.TONE_LEFT_SHARE * before:
        return
    frames = framed(tone, WINDOW[:: FRAME // len(bins)])
    spectra[..., bins] -= scipy.fft.fftshift(scipy.fft.fft(frames), -1) / np.maximum(_FOLLOWED_SHAPE, 0.5)


def without_tones(spectra: Complexes, in_band: Mask) -> tuple[Floats, Floats]:
    """Subtract the strong tones of some channels, in place. Return their lines before that, and after."""

    def measured() -> tuple[Floats, Floats]:
        """Return all the lines, and those that stay in their bins."""
        if (powers := _powers(spectra)) is None:
            return np.ones(len(in_band)), np.ones(len(in_band))
        staying = np.where(in_band, _lines(powers), 1)
        return np.where(in_band, np.maximum(staying, _roaming(powers)), 1), staying

    lines, staying = measured()
    if lines.max() <= limits.TONE_RATIO:
        return lines, staying
    bins = np.flatnonzero(np.convolve(staying > 1, np.ones(5), "same"))
    given = spectra[..., bins]
    _take_out_steady(spectra, bins)
    left, staying = measured()
    for place in strongest_lines(left):  # These were not steady, and are followed better as they came.
        is_near = np.abs(bins - place) < _AROUND
        spectra[..., bins[is_near]] = given[..., is_near]
    for _ in range(limits.MOST_CLOSE_TONES):
        if not (places := strongest_lines(left)):
            break
        for place in places:
            _take_out_wandering(spectra, place)
        left, staying = measured()
    skirts = np.convolve(np.where(staying > limits.TONE_RATIO, staying, 0), _SKIRT, "same")
    return lines, np.maximum(staying, skirts)
