"""Fit one stroke to its storm's waveform. No modes are summed here, so this is quick.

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
from obspy_tweek.fit.likelihood import (
    TAIL_FROM,
    TAP_SPREADS,
    TAPS,
    TAPS_AHEAD,
    between_knots,
    costs_of,
    known_variances,
    normal_equations,
    solved,
    weigh,
)
from obspy_tweek.fit.model import MARGIN
from obspy_tweek.night import limits
from obspy_tweek.signal.band import Snippet
from obspy_tweek.waveguide.flat import LIGHT_KM_S

FINE = 4  # The waveform is kept at this many times the rate, where a straight line errs by 0.7 % at 5 kHz.
WAVE, DRIFT, ALONG, ACROSS, SLOPE = range(5)  # The series of a `Template`.
# A stroke's unknowns, less its storm's: km, km, radians, km, km, and the electric channel's share of gain.
FARTHER, HIGHER, TURNED, LEAN_ALONG, LEAN_ACROSS, ELECTRIC_GAIN = range(6)
COUNT = 6
_LONGEST_STEPS = np.array([40.0, 0.3, 0.15, 2.0, 2.0, 0.5])
_EARLY, _ECHO_TAPS = 56, 4  # The latest tap's delay, which is 3.5 ms, and the taps of each later pulse.
PULSE_TAPS = TAPS_AHEAD + _EARLY + 1
_TAP_SPREADS = np.append(TAP_SPREADS, np.full(limits.MOST_ECHOES * _ECHO_TAPS, limits.ECHO_SPREAD))
_LAGS = np.arange(-TAPS_AHEAD, TAPS_AHEAD + 1, 1 / 16)
# Each tap's share in an impulse at each of those lags, between 1.8 and 6 kHz.
_IMPULSES = np.mean(
    [
        np.cos(2 * np.pi * cycles * np.subtract.outer(_LAGS + TAPS_AHEAD, range(TAPS)))
        for cycles in np.linspace(0.11, 0.38, 28)
    ],
    axis=0,
)


class Template(NamedTuple):
    """A storm's waveform, as one block's whitening leaves it."""

    series: Floats
    """Axes: time, `FINE` times as dense as the samples; series and channel."""
    turning: Floats
    """The matrix T such that R(θ) = 1 + T·sin θ + T²·(1 − cos θ)."""
    distance_km: float
    height_km: float
    light: float
    """The sample at which the light arrives."""
    rate_hz: float


class Fading(NamedTuple):
    """The prior of the fading's gain, and alike of its phase."""

    knots: Integers
    spreads: Floats


class StrokeFit(NamedTuple):
    values: Floats
    variances: Floats
    own_height: tuple[float, float]
    """The height and its sigma, with that prior taken out again."""
    pulse: Floats
    """`PULSE_TAPS` taps, the first of which are `TAPS_AHEAD` of the onset."""
    modelled: Floats
    weights: Floats
    gain: float
    """The log of the odds for this fit, against a record that holds only noise and sferics."""
    tail_gain: float
    """The part of that which the tail gives."""
    strain: float
    """What the unknowns' priors take off it."""
    echoes: int
    """How many later pulses it needed."""


@kernel
def _warp(usual: float, own: float, lower: float, light: float, first: float, count: int) -> Floats:
    """Return τ₀, and its slopes by r and by log h. Times and the distances r₀ and r are all in samples."""
    out = np.empty((3, count), np.float32)
    near, far, ratio = np.float32(usual), np.float32(own), np.float32(lower * lower)
    begins = np.float32(first - light)
    for index in range(count):
        late = max(begins + np.float32(np.int32(index)), np.float32(0))
        hops = late * (late + far + far) * ratio
        path = np.sqrt(near * near + hops)
        out[0, index] = np.float32(first) + np.float32(np.int32(index)) + (hops / (path + near) - late)
        out[1, index], out[2, index] = late * ratio / path, -hops / path
    return out


def warp(template: Template, farther_km: float, higher_km: float, first: float, count: int) -> Floats:
    """Return some samples' places in the storm's waveform, and their slopes by distance and by height."""
    per_km, height_km = template.rate_hz / LIGHT_KM_S, template.height_km + float(higher_km)
    usual, lower = template.distance_km * per_km, template.height_km / height_km
    times = _warp(usual, usual + float(farther_km) * per_km, lower, template.light, float(first), count)
    times[1] *= np.float32(per_km)
    times[2] *= np.float32(1 / height_km)
    return times


@kernel
def sampled(series: Floats, places: Floats) -> Floats:
    """Return the columns of a finely sampled table at some places, as rows."""
    out = np.empty((series.shape[1], places.size), np.float32)
    for index in range(places.size):
        place = (places[index] + np.float32(MARGIN)) * np.float32(FINE)
        place = min(max(place, np.float32(0)), np.float32(len(series) - 2))
        whole = np.uint64(place)
        share = place - np.float32(whole)
        for row in range(len(out)):
            before = series[whole, row]
            out[row, index] = before + share * (series[whole + np.uint64(1), row] - before)
    return out


@kernel
def _through_pulse(rows: Floats, taps: Integers, amounts: Floats, out: Floats) -> None:
    """Write rows, which begin `_EARLY`, after the pulse's filter."""
    for row in range(len(rows)):
        total = out[row]
        total.fill(0)
        for place in range(taps.size):
            shifted, gain = rows[row, PULSE_TAPS - 1 - taps[place] :], np.float32(amounts[place])
            for index in range(total.size):
                total[index] += gain * shifted[index]


@kernel
def _next_echo(wave: Floats, residual: Floats, weights: Floats, taps: Integers) -> int:
    """Return the first tap of the echo that would explain most of a residual, or 0 if none would do."""
    matches, powers = np.zeros(PULSE_TAPS, np.float32), np.zeros(PULSE_TAPS, np.float32)
    for row in range(len(residual)):
        for index in range(3 * TAIL_FROM):
            weight, given = weights[row, index], wave[row, index:]
            pull = weight * residual[row, index]
            for place in range(PULSE_TAPS):
                matches[place] += pull * given[place]
                powers[place] += weight * given[place] * given[place]
    best, first = limits.ECHO_COST, 0
    for tap in range(TAPS, PULSE_TAPS - _ECHO_TAPS + 1):
        # Neighbouring taps are about a quarter period apart at the head's pitch, so their gains add.
        gain = 0.0
        for place in range(PULSE_TAPS - tap - 3, PULSE_TAPS - tap - 1):
            gain += 0.5 * matches[place] ** 2 / (powers[place] + 1e-30)
        for taken in taps:
            if tap <= taken < tap + _ECHO_TAPS:
                gain = 0.0
        if gain > best:
            best, first = gain, tap
    return first


@kernel
def _columns(
    series: Floats, times: Floats, turning: Floats, taps: Integers, amounts: Floats, samples: Floats
) -> Floats:
    """Return the residual, its derivatives by the unknowns and the taps, and last the model and its slope."""
    channels, count = samples.shape
    out = np.zeros((3 + COUNT + taps.size, channels, count), np.float32)
    modelled, slope = out[-2], out[-1]
    _through_pulse(series[WAVE], taps, amounts, modelled)
    _through_pulse(series[SLOPE], taps, amounts, slope)
    _through_pulse(series[DRIFT], taps, amounts, out[1 + FARTHER])
    _through_pulse(series[ALONG], taps, amounts, out[1 + LEAN_ALONG])
    _through_pulse(series[ACROSS], taps, amounts, out[1 + LEAN_ACROSS])
    by_distance, by_height = times[1, _EARLY:], times[2, _EARLY:]
    for row in range(channels):
        for index in range(count):
            out[0, row, index] = samples[row, index] - modelled[row, index]
            out[1 + FARTHER, row, index] += slope[row, index] * by_distance[index]
            out[1 + HIGHER, row, index] = slope[row, index] * by_height[index]
        for other in range(channels):
            turned, factor = out[1 + TURNED, row], turning[row, other]
            for index in range(count):
                turned[index] += factor * modelled[other, index]
        for place in range(taps.size):
            column, shifted = out[1 + COUNT + place, row], series[WAVE, row, PULSE_TAPS - 1 - taps[place] :]
            for index in range(count):
                column[index] = shifted[index]
    return out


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


def _series(
    template: Template, values: Floats, slow: Floats, first: float = -_EARLY
) -> tuple[Floats, Floats]:
    """Return the model before the pulse, with the series that its derivatives are made of, and the warp."""
    times = warp(template, values[FARTHER], values[HIGHER], first, slow.shape[1])
    turn = rotation(template.turning, values[TURNED])
    turn[0, 0] += values[ELECTRIC_GAIN]
    return _mixed(sampled(template.series, times[0] + slow[1]), turn, values, slow[0]), times


def plain_pulse(pulse: Floats) -> tuple[float, float]:
    """Return the delay in samples and the signed size of the single impulse that is most like a pulse."""
    likeness = _IMPULSES @ pulse[:TAPS]
    best = int(np.abs(likeness).argmax())
    return float(_LAGS[best]), float(likeness[best])


def upright(template: Template, fit: StrokeFit, later: float) -> Floats:
    """Return the model of a stroke with no lean or fading, whose pulse is an impulse some samples late."""
    values = fit.values.copy()
    values[[LEAN_ALONG, LEAN_ACROSS]] = 0
    return _series(template, values, np.zeros((2, fit.modelled.shape[1]), np.float32), -later)[0][WAVE]


def _first_pulse(samples: Floats, wave: Floats, weights: Floats) -> Floats:
    """Return the taps that best turn a wave, which begins `_EARLY`, into the samples."""
    count = samples.shape[1]
    columns = np.array([samples, *(wave[:, PULSE_TAPS - 1 - tap :][:, :count] for tap in range(TAPS))])
    normal = normal_equations(columns, columns[:0], weights, np.array([0, count]))
    level = normal[0, 0] / (normal[1 + TAPS_AHEAD, 1 + TAPS_AHEAD] + 1e-30) + 1e-30
    return solved(normal, 1 / (level * TAP_SPREADS**2), np.zeros(TAPS), 0)[0]


def fit_stroke(
    snippet: Snippet, template: Template, guess: Floats, mean: Floats, spreads: Floats, fading: Fading
) -> StrokeFit:
    """Fit a stroke from a guess. The unknowns' prior has this mean and these spreads."""
    samples, first_loop, share = snippet.samples, snippet.first_loop, snippet.band.share
    known, wide = known_variances(samples, snippet.noise, first_loop), samples.shape[1] + PULSE_TAPS - 1
    plain_weights = weigh(samples, known, first_loop, share)
    # A fading phase is a shift at the cutoff's pitch.
    slow_units = np.array([1, template.rate_hz * template.height_km / (np.pi * LIGHT_KM_S)])
    slow_precision = (fading.spreads[:, None] * slow_units).ravel() ** -2
    values, slow, taps = guess.copy(), np.zeros(len(slow_precision)), np.arange(TAPS)
    series, times = _series(template, values, np.zeros((2, wide), np.float32))
    amounts = _first_pulse(samples, series[WAVE], plain_weights)
    precision, tap_precision = spreads**-2, 1 / ((float(amounts @ amounts) + 1e-30) * _TAP_SPREADS**2)

    is_settled = False
    for step in range(limits.MOST_STROKE_STEPS + 1):
        columns = _columns(series, times, template.turning, taps, amounts, samples)
        weights = weigh(columns[0], known, first_loop, share)
        may_add_echo = 0 < step < limits.MOST_STROKE_STEPS - 1 and len(taps) < len(tap_precision)
        if may_add_echo and (echo := _next_echo(series[WAVE], columns[0], weights, taps)):
            taps = np.append(taps, echo + np.arange(_ECHO_TAPS))
            amounts = np.append(amounts, np.zeros(_ECHO_TAPS))
            columns = _columns(series, times, template.turning, taps, amounts, samples)
            is_settled = False
        if is_settled or step == limits.MOST_STROKE_STEPS:
            break
        columns[1 + ELECTRIC_GAIN, :first_loop] = columns[-2, :first_loop]
        change, promise, variances, log_volume = solved(
            normal_equations(columns[:-2], columns[-2:], weights, fading.knots),
            np.concatenate([precision, tap_precision[: len(taps)], slow_precision]),
            np.concatenate([values - mean, amounts, slow]),
            COUNT,
        )
        is_settled = promise < limits.STROKE_SETTLED_COST
        change /= max(1.0, *np.abs(change[:COUNT] / _LONGEST_STEPS).tolist())
        values += change[:COUNT]
        amounts += change[COUNT : -len(slow)]
        slow += change[-len(slow) :]
        slow_lines = between_knots(slow.reshape(-1, 2), fading.knots + _EARLY, wide)
        series, times = _series(template, values, slow_lines)

    strain = 0.5 * float(precision @ (values - mean) ** 2 + slow_precision @ slow**2)
    # Occam's factor. An echo also pays for its delay.
    freedom = log_volume - 0.5 * tap_precision[: len(taps)] @ amounts**2 - (len(taps) - TAPS)
    pulse, gains = np.zeros(PULSE_TAPS), costs_of(plain_weights, share) - costs_of(weights, share)
    pulse[taps] = amounts
    widening = 1 / max(1 - variances[HIGHER] * precision[HIGHER], 0.01)
    own_higher_km = mean[HIGHER] + (values - mean)[HIGHER] * widening
    return StrokeFit(
        values=values,
        variances=variances,
        own_height=(own_higher_km, np.sqrt(variances[HIGHER] * widening)),
        pulse=pulse,
        modelled=columns[-2].copy(),
        weights=weights,
        gain=float(gains.sum() + freedom - strain),
        tail_gain=float(gains[TAIL_FROM:].sum()),
        strain=strain,
        echoes=(len(taps) - TAPS) // _ECHO_TAPS,
    )
