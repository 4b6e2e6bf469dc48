"""A storm's waveform as the model of one of its strokes, and that model's derivatives.

The echo of n hops arrives τ after the light, where  τ² + 2τ·r/c = (2nh/c)².  So a stroke at r and h has the
waveform of one at r₀ and h₀ on another axis of time, for all modes at once:

    τ₀ = √((r₀/c)² + (τ² + 2τ·r/c)·(h₀/h)²) − r₀/c.

    d(t) = w ∗ R(θ) · (1 + g(t)) · [W + (r − r₀)·D + lean·L](τ₀ + s(t)) + noise.

W is the storm's waveform, D is what else a change of distance does to it, L is what a lean adds, R turns the
loops' field by the stroke's angle θ, and w is its pulse. The slow gain g and the slow shift s are the tail's
fading.
"""

from typing import NamedTuple

import numpy as np

from obspy_tweek.arrays import Floats, Integers
from obspy_tweek.compiled import kernel
from obspy_tweek.fit.likelihood import TAPS_AHEAD
from obspy_tweek.fit.model import MARGIN
from obspy_tweek.waveguide.flat import LIGHT_KM_S

FINE = 4  # The waveform is kept at this many times the rate, where a straight line errs by 0.7 % at 5 kHz.
WAVE, DRIFT, ALONG, ACROSS, SLOPE = range(5)  # The series of a `Template`.
# A stroke's unknowns, less its storm's: km, km, radians, km, km, and the electric channel's share of gain.
FARTHER, HIGHER, TURNED, LEAN_ALONG, LEAN_ACROSS, ELECTRIC_GAIN = range(6)
COUNT = 6
EARLY, ECHO_TAPS = 56, 4  # The latest tap's delay, which is 3.5 ms, and the taps of each later pulse.
PULSE_TAPS = TAPS_AHEAD + EARLY + 1


class Template(NamedTuple):
    """A storm's waveform, as one block's whitening leaves it."""

    series: Floats
    """Axes: series and channel; time, `FINE` times as dense as the samples."""
    turning: Floats
    """The matrix T such that R(θ) = 1 + T·sin θ + T²·(1 − cos θ)."""
    distance_km: float
    height_km: float
    light: float
    """The sample at which the light arrives."""
    rate_hz: float


@kernel
def warp(template: Template, farther_km: float, higher_km: float, first: float, count: int) -> Floats:
    """Return τ₀ for some samples, which is their place in the storm's waveform, and its slopes by r and h."""
    out = np.empty((3, count), np.float32)
    per_km, per_height = template.rate_hz / LIGHT_KM_S, 1 / (template.height_km + higher_km)
    # Times and distances are all in samples.
    near = np.float32(template.distance_km * per_km)
    far = np.float32((template.distance_km + farther_km) * per_km)
    ratio, begins = np.float32((template.height_km * per_height) ** 2), np.float32(first - template.light)
    for index in range(count):
        late = max(begins + np.float32(np.int32(index)), np.float32(0))
        hops = late * (late + far + far) * ratio
        path = np.sqrt(near * near + hops)
        out[0, index] = np.float32(first) + np.float32(np.int32(index)) + (hops / (path + near) - late)
        out[1, index] = late * ratio / path * np.float32(per_km)
        out[2, index] = -hops / path * np.float32(per_height)
    return out


@kernel
def sampled(series: Floats, places: Floats) -> Floats:
    """Return some finely sampled rows at some places."""
    wholes, shares = np.empty(places.size, np.uint32), np.empty(places.size, np.float32)
    for index in range(places.size):
        place = (places[index] + np.float32(MARGIN)) * np.float32(FINE)
        place = min(max(place, np.float32(0)), np.float32(series.shape[1] - 2))
        wholes[index], shares[index] = np.int32(place), place - np.float32(np.int32(place))
    out = np.empty((len(series), places.size), np.float32)
    for row in range(len(series)):
        before, after, own = series[row], series[row, 1:], out[row]
        for index in range(places.size):
            whole = wholes[index]
            own[index] = before[whole] + shares[index] * (after[whole] - before[whole])
    return out


@kernel
def through_pulse(rows: Floats, taps: Integers, amounts: Floats, out: Floats) -> None:
    """Write rows, which begin `EARLY`, after the pulse's filter. Its taps come in runs of four."""
    for row in range(len(rows)):
        total = out[row]
        total[:] = 0
        for run in range(0, taps.size, ECHO_TAPS):
            given = rows[row, PULSE_TAPS - ECHO_TAPS - taps[run] :]
            a, b = np.float32(amounts[run + 3]), np.float32(amounts[run + 2])
            c, d = np.float32(amounts[run + 1]), np.float32(amounts[run])
            for at in range(total.size):
                total[at] += a * given[at] + b * given[at + 1] + c * given[at + 2] + d * given[at + 3]


@kernel
def write_taps(wave: Floats, taps: Integers, out: Floats) -> None:
    """Write the derivatives by some taps: a wave, which begins `EARLY`, at each one's delay."""
    for place in range(taps.size):
        for row in range(len(wave)):
            column, shifted = out[place, row], wave[row, PULSE_TAPS - 1 - taps[place] :]
            for index in range(column.size):
                column[index] = shifted[index]


@kernel
def write_slopes(
    series: Floats,
    times: Floats,
    turning: Floats,
    first_loop: int,
    taps: Integers,
    amounts: Floats,
    parts: Floats,
    out: Floats,
) -> None:
    """Write the derivatives by the unknowns and the taps. The first part is the model; its slope follows."""
    modelled, slope = parts[0], parts[1]
    through_pulse(series[SLOPE], taps, amounts, slope)
    through_pulse(series[DRIFT], taps, amounts, out[FARTHER])
    through_pulse(series[ALONG], taps, amounts, out[LEAN_ALONG])
    through_pulse(series[ACROSS], taps, amounts, out[LEAN_ACROSS])
    write_taps(series[WAVE], taps, out[COUNT:])
    by_distance, by_height = times[1, EARLY:], times[2, EARLY:]
    for row in range(len(modelled)):
        farther, higher, turned, own = out[FARTHER, row], out[HIGHER, row], out[TURNED, row], slope[row]
        for index in range(own.size):
            farther[index] += own[index] * by_distance[index]
            higher[index] = own[index] * by_height[index]
        turned[:] = 0
        electric, own, is_electric = out[ELECTRIC_GAIN, row], modelled[row], np.float32(row < first_loop)
        for index in range(own.size):
            electric[index] = is_electric * own[index]
        for other in range(len(modelled)):
            factor, own = turning[row, other], modelled[other]
            for index in range(own.size):
                turned[index] += factor * own[index]


@kernel
def rotation(turning: Floats, angle_rad: float) -> Floats:
    """Return R(θ)."""
    out = np.empty(turning.shape, np.float32)
    for row in range(len(out)):
        for column in range(len(out)):
            twice = 0.0
            for between in range(len(out)):
                twice += turning[row, between] * turning[between, column]
            same = 1.0 if row == column else 0.0
            out[row, column] = (
                same + np.sin(angle_rad) * turning[row, column] + (1 - np.cos(angle_rad)) * twice
            )
    return out


@kernel
def _mixed(given: Floats, turn: Floats, values: Floats, gains: Floats) -> Floats:
    """Add the drift and the lean to the wave, in place, and return the series turned and faded."""
    channels, count = len(turn), given.shape[1]
    out = np.zeros((5, channels, count), np.float32)
    farther = np.float32(values[FARTHER])
    along = np.float32(values[LEAN_ALONG])
    across = np.float32(values[LEAN_ACROSS])
    for row in range(channels):
        wave, drift, slope = given[row], given[DRIFT * channels + row], given[SLOPE * channels + row]
        leant_along, leant_across = given[ALONG * channels + row], given[ACROSS * channels + row]
        for index in range(count):
            added = farther * drift[index] + along * leant_along[index] + across * leant_across[index]
            wave[index] = (wave[index] + added) * (np.float32(1) + gains[index])
        for index in range(count):
            slope[index] *= np.float32(1) + gains[index]
    for series in range(len(out)):
        for row in range(channels):
            for other in range(channels):
                total, own, factor = out[series, row], given[series * channels + other], turn[row, other]
                if factor != 0:
                    for index in range(count):
                        total[index] += factor * own[index]
    return out


@kernel
def series_of(template: Template, values: Floats, slow: Floats, first: float) -> tuple[Floats, Floats]:
    """Return the model before the pulse, with the series that its derivatives are made of, and the warp."""
    times = warp(template, values[FARTHER], values[HIGHER], first, slow.shape[1])
    turn = rotation(template.turning, values[TURNED])
    turn[0, 0] += values[ELECTRIC_GAIN]
    return _mixed(sampled(template.series, times[0] + slow[1]), turn, values, slow[0]), times
