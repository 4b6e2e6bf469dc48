"""Find the sharp pulses with which sferics and tweeks begin, and the onset of each."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from obspy_tweek.arrays import Floats, Mask
from obspy_tweek.compiled import kernel
from obspy_tweek.signal import limits
from obspy_tweek.signal.bands import band_powers, band_taps
from obspy_tweek.signal.chirp import BAND_HZ

_STEP_S = 1.25e-4


@dataclass(frozen=True)
class Pulses:
    """The power above the tails' band, over its background, at every `step`-th sample."""

    level: Floats
    step: int
    rate_hz: float


def pulses_of(data: Floats, rate_hz: float) -> Pulses:
    """Measure where a recording's pulses are."""
    high_hz = min(11_000.0, 0.47 * rate_hz)
    taps = band_taps(rate_hz, min(3500.0, 0.5 * high_hz), high_hz, 6e-4 * max(1.0, 16_000 / rate_hz))
    return _pulses(data, rate_hz, taps)


def _pulses(data: Floats, rate_hz: float, taps: Floats) -> Pulses:
    step = max(round(_STEP_S * rate_hz), 1)
    levels = band_powers(data, taps, step)
    background = np.median(levels[:, :: max(levels.shape[1] // 2000, 1)], axis=1) / np.log(2)
    background += 1e-9 * levels.max(axis=1) + 1e-30
    return Pulses((1 / (len(data) * background)).astype(np.float32) @ levels, step, rate_hz)


@kernel
def _peaks(level: Floats, before: int, after: int) -> Floats:
    found = np.zeros(level.size // (after + 1) + 1)
    count = 0
    for index in range(level.size):
        height = level[index]
        if height > limits.HEAD_OVER_BACKGROUND:
            highest = True
            for other in range(max(index - before, 0), min(index + after + 1, level.size)):
                if level[other] > height or (level[other] == height and other < index):
                    highest = False
                    break
            if highest:
                found[count] = index
                count += 1
    return found[:count]


@kernel
def _onset(data: Floats, level: Floats, peak: int, step: int, reach: int, lag: int, share: float) -> int:
    """Walk back from the peak to the foot of the pulse, then forward to the first steep sample."""
    floor = max(limits.ONSET_SHARE**2 * level[peak], 0.4 * limits.HEAD_OVER_BACKGROUND)
    foot = peak
    while foot > max(peak - reach, 1) and max(level[foot - 1], level[foot - 2]) > floor:
        foot -= 1
    first, last = max((foot - 1) * step, lag), min((min(peak, foot + 3) + 1) * step, data.shape[1] - 1)
    slopes = np.zeros(max(last - first + 1, 1))
    steepest = 0.0
    for index in range(first, last + 1):
        for row in range(data.shape[0]):
            slopes[index - first] += (data[row, index] - data[row, index - lag]) ** 2
        steepest = max(steepest, slopes[index - first])
    for index in range(slopes.size):
        if slopes[index] > steepest * max(share**2, min(0.5, 8 / level[peak])):
            return first + index
    return foot * step


def find_heads(data: Floats, pulses: Pulses) -> list[tuple[int, float]]:
    """Return the onset sample and the peak level of each pulse."""
    per_s = pulses.rate_hz / pulses.step
    peaks = _peaks(
        pulses.level, round(limits.HEAD_LEADS_S * per_s), round(limits.HEAD_HOLDS_S * per_s)
    ).astype(int)
    reach, lag = round(1.5e-3 * per_s), max(round(pulses.rate_hz / 40_000), 1)
    # At a low rate the anti-alias filter rings before the pulse, so the onset must stand higher.
    share = float(np.interp(pulses.rate_hz, (12_000, 32_000), (0.5, limits.ONSET_SHARE)))
    return [
        (_onset(data, pulses.level, at, pulses.step, reach, lag, share), float(pulses.level[at]))
        for at in peaks
    ]


def deaf_rows(rows: Sequence[Floats], onsets: list[int], rate_hz: float) -> Mask:
    """Return which rows show none of the many pulses that the others show."""
    length = round(5e-4 * rate_hz)
    starts = np.array([onset for onset in onsets if 3 * length <= onset < len(rows[0]) - length], int)
    if len(starts) < limits.PULSES_TO_JUDGE:
        return np.zeros(len(rows), bool)
    places = starts[:, None] + np.arange(length)
    before, during = (
        np.mean(np.diff([row[places + shift] for row in rows]) ** 2, axis=(1, 2))
        for shift in (-3 * length, 0)
    )
    rise = during / (before + 1e-30)
    return (rise < 1.5) & (rise.max() > 15)


@kernel
def _held_peaks(level: Floats, ahead: int, fading: float) -> Floats:
    """Return the highest level so far, which fades by a factor in each step, and begins some steps early."""
    out, held = np.ones(level.size, np.float32), 0.0
    for index in range(level.size):
        held = max(held * fading, level[index])
        out[max(index - ahead, 0)] = max(held / limits.LOUD_PULSE, 1.0)
    return out


def quiet_weights(data: Floats, rate_hz: float) -> Floats:
    """Return, for each sample, 1 between pulses, and the less the louder a pulse and its ringing are."""
    pulses, count = pulses_of(data, rate_hz), data.shape[1]
    # A tone may hide a pulse in either band, but hardly in both.
    level = np.maximum(pulses.level, _pulses(data, rate_hz, band_taps(rate_hz, *BAND_HZ, 1e-3)).level)
    step_s = pulses.step / pulses.rate_hz
    peaks = _held_peaks(level, round(limits.PULSE_AHEAD_S / step_s), np.exp(-step_s / limits.PULSE_RINGING_S))
    weights = np.repeat(np.float32(1) / np.square(peaks), pulses.step)
    return np.pad(weights, (0, count - len(weights)), mode="edge")
