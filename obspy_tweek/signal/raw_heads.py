"""What only the recording's own samples tell of a head: its exact onset, loudness and first bearing."""

import numpy as np
import scipy.fft

from obspy_tweek.arrays import Floats, Integers
from obspy_tweek.compiled import kernel
from obspy_tweek.signal import limits
from obspy_tweek.signal.band import LEAD
from obspy_tweek.signal.bands import power
from obspy_tweek.signal.scan import LOUD_FROM, LOUD_LENGTH

_BEFORE, _AFTER = 5, 5  # Samples of the band, by which its filters may have moved an onset.
# In frames. A sound card that converts its channels in turn delays one by a half or a whole.
_LAGS, _ROOM, _CLEAR_SHARE = np.linspace(-3, 3, 49), 4, 0.6
# The loops' high cuts are compared in the noise of the quieter half of so many frames, to about 2 %. That is
# done above the hum, and in bands whose medians pass over tones.
_NOISE_FRAMES, _NOISE_FRAME_S, _TREBLE_BANDS_HZ = 512, 0.005, ((9000.0, 12_000.0), (12_000.0, 15_000.0))
_TREBLE_HZ = 14_000.0  # The loops' difference grows as the frequency squared, up to about here.


@kernel
def exact_onsets(raw: Floats, onsets: Integers, ratio: float) -> Integers:
    """Return the frames at which heads begin, from their onsets in the band. A sample is `ratio` frames."""
    # At a low rate the anti-alias filter rings before the pulse, so the onset must stand higher.
    share, lag = max(limits.RAW_ONSET_SHARE, min(0.7 - 0.28 * ratio, 0.5)), max(round(ratio / 2.5), 1)
    frames, quiet = np.empty(onsets.size, np.int64), int(8 * ratio)
    slopes = np.empty(quiet + int((_BEFORE + _AFTER) * ratio) + 1)
    for head, onset in enumerate(onsets):
        first, frames[head] = round((onset - _BEFORE) * ratio) - quiet, round(onset * ratio)
        if first < lag or first + slopes.size > raw.shape[1]:
            continue
        noise = steepest = 0.0
        for index in range(slopes.size):
            slopes[index] = 0
            for row in range(len(raw)):
                slopes[index] += (raw[row, first + index] - raw[row, first + index - lag]) ** 2
            if index < quiet:
                noise += slopes[index] / quiet
            else:
                steepest = max(steepest, slopes[index])
        for index in range(quiet, slopes.size):
            if slopes[index] > max(
                share**2 * steepest, min(limits.RAW_ONSET_OVER_NOISE * noise, 0.5 * steepest)
            ):
                frames[head] = first + index
                break
    return frames


@kernel
def _loudness(
    raw: Floats, onsets: Integers, ratio: float, middles: Floats, rails: Floats
) -> tuple[Floats, Floats]:
    """Return each row's largest swing in each band sample after each onset, and its samples on a rail."""
    swings = np.zeros((len(raw), onsets.size, LOUD_LENGTH), np.float32)
    on_rail = np.zeros(swings.shape, np.float32)
    for row in range(len(raw)):
        for head, onset in enumerate(onsets):
            begins = (onset + LOUD_FROM - LEAD - 0.5) * ratio
            for index in range(max(int(begins) + 1, 0), min(int(begins + LOUD_LENGTH * ratio), raw.shape[1])):
                value, place = raw[row, index], int((index - begins) / ratio)
                swings[row, head, place] = max(swings[row, head, place], abs(value - middles[row]))
                if value <= rails[0, row] or value >= rails[1, row]:
                    on_rail[row, head, place] += 1
    return swings, on_rail


def loudness_of(raw: Floats, onsets: Integers, ratio: float, extremes: Floats) -> Floats:
    """Return each row's swings around each onset, which are infinite where it is clipped.

    `extremes` are the rows' lowest and highest samples. One that the heads reach several times is a rail.
    """
    middles = raw[:, :: max(raw.shape[1] // 1000, 1)].mean(axis=1)
    rails = extremes + limits.RAIL_SLACK * (middles - extremes)
    swings, on_rail = _loudness(raw, onsets, ratio, middles, rails.astype(np.float32))
    is_clipped = (on_rail.sum(axis=(1, 2)) > limits.LEAST_AT_RAIL)[:, None, None] & (on_rail > 0)
    return np.where(is_clipped, np.inf, swings)


def _treble_share(hz: Floats) -> Floats:
    return np.minimum(hz / _TREBLE_HZ, 1) ** 2


def treble_tilt(loops: Floats, levels: Floats, rate_hz: float) -> float:
    """Return the log of the second loop's gain over the first's in the treble, less that in the fit's band.

    `levels` are the logs of the loops' noise in that band, against time.
    """
    size = scipy.fft.next_fast_len(round(_NOISE_FRAME_S * rate_hz), real=True)
    spacing = loops.shape[1] // size // _NOISE_FRAMES
    if not spacing or not levels.size or rate_hz < 2 * _TREBLE_BANDS_HZ[-1][-1]:
        return 0.0
    frames = np.diff(loops[:, : spacing * size * _NOISE_FRAMES].reshape(2, _NOISE_FRAMES, -1)[..., :size])
    quieter = np.argsort(np.einsum("rft,rft->f", frames, frames))[: _NOISE_FRAMES // 2]
    powers = power(scipy.fft.rfft(frames[:, quieter] * np.hanning(size - 1).astype(np.float32), size))
    first, second = np.log(powers.sum(axis=1) + 1e-20) / 2
    hz = scipy.fft.rfftfreq(size, 1 / rate_hz)
    ratios = [np.median((second - first)[(hz > low) & (hz < high)]) for low, high in _TREBLE_BANDS_HZ]
    shares = _treble_share(np.mean(_TREBLE_BANDS_HZ, axis=1))
    tilt = float(shares @ (ratios - np.median(levels[1] - levels[0])) / (shares @ shares))
    return tilt if abs(tilt) < limits.MOST_LOG_TILT else 0.0


def _made_alike(slopes: Floats, log_tilt: float, rate_hz: float) -> Floats:
    """Return two loops' heads, as (row, head, time), with the second's tilt and any delay taken out.

    A head is linear, so the right delay leaves the least of the loops' powers outside their product.
    """
    count = slopes.shape[2]
    phasors = np.exp(2j * np.pi * np.outer(_LAGS, scipy.fft.rfftfreq(count)))
    first, second = spectra = scipy.fft.rfft(slopes)
    second *= np.exp(-log_tilt * _treble_share(scipy.fft.rfftfreq(count, 1 / rate_hz)))
    powers = power(spectra).sum(axis=2)
    products = ((first.conj() * second) @ phasors.T).real
    shares = np.minimum(powers.sum(axis=0) / np.median(powers.sum(axis=0)), 1) / (
        powers.sum(axis=0) ** 2 + 1e-30
    )
    left = shares @ (powers.prod(axis=0)[:, None] - products**2)
    if left.min() < _CLEAR_SHARE * left[len(_LAGS) // 2]:
        second *= phasors[left.argmin()]
    return np.array([slopes[0], scipy.fft.irfft(second, count)])


def first_slopes(
    loops: Floats, frames: Integers, distances_km: Floats, log_tilt: float, rate_hz: float
) -> Floats:
    """Return the slopes with which heads begin in two loops, and zero once they are under way.

    The distances are the detector's, or 0 for a head without a clear tail.
    """
    window = np.arange(-2 - _ROOM, round(5e-4 * rate_hz) + 2 + _ROOM)
    slopes = np.diff(loops.take(frames[:, None] + window, axis=1, mode="clip"))
    if len(frames):
        slopes = _made_alike(slopes, log_tilt, rate_hz)
    slopes = slopes[..., _ROOM:-_ROOM]
    powers = np.square(slopes).sum(axis=0)
    energies = np.cumsum(powers, axis=1)
    first, ground = (
        energies - powers <= share * energies[:, -1:]
        for share in (limits.FIRST_MOMENT_SHARE, limits.GROUND_WAVE_SHARE)
    )
    # The ground wave is the truer, but it is so steep that unlike loops turn it more. So each counts a half.
    ratios = np.sum(powers, axis=1, where=first) / (np.sum(powers, axis=1, where=ground) + 1e-30)
    boosts = np.where((distances_km > 0) & (distances_km < limits.GROUND_WAVE_KM), np.sqrt(1 + ratios), 1)
    return slopes * np.where(ground, boosts[:, None], np.where(first, 1, 0))
