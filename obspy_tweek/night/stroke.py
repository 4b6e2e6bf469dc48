"""Fit one stroke to its storm's waveform. No modes are summed here, so this is quick."""

from typing import NamedTuple

import numpy as np

from obspy_tweek.arrays import Floats, Integers
from obspy_tweek.compiled import kernel, summing_kernel
from obspy_tweek.fit.likelihood import (
    TAIL_FROM,
    TAP_SPREADS,
    TAPS,
    TAPS_AHEAD,
    between_knots,
    cost_of,
    known_variances,
    normal_equations,
    solved,
    weigh,
)
from obspy_tweek.night import limits
from obspy_tweek.night.template import (
    COUNT,
    EARLY,
    ECHO_TAPS,
    HIGHER,
    LEAN_ACROSS,
    LEAN_ALONG,
    PULSE_TAPS,
    WAVE,
    Template,
    series_of,
    through_pulse,
    write_slopes,
    write_taps,
)
from obspy_tweek.signal.band import Snippet
from obspy_tweek.waveguide.flat import LIGHT_KM_S

_LONGEST_STEPS = np.array([40.0, 0.3, 0.15, 2.0, 2.0, 0.5])
_TAP_SPREADS = np.append(TAP_SPREADS, np.full(limits.MOST_ECHOES * ECHO_TAPS, limits.ECHO_SPREAD))
_LAGS = np.arange(-TAPS_AHEAD, TAPS_AHEAD + 1, 1 / 16)
# Each tap's share in an impulse at each of those lags, between 1.8 and 6 kHz.
_IMPULSES = np.mean(
    [
        np.cos(2 * np.pi * cycles * np.subtract.outer(_LAGS + TAPS_AHEAD, range(TAPS)))
        for cycles in np.linspace(0.11, 0.38, 28)
    ],
    axis=0,
)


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
    for tap in range(TAPS, PULSE_TAPS - ECHO_TAPS + 1):
        # Neighbouring taps are about a quarter period apart at the head's pitch, so their gains add.
        gain = 0.0
        for place in range(PULSE_TAPS - tap - 3, PULSE_TAPS - tap - 1):
            gain += 0.5 * matches[place] ** 2 / (powers[place] + 1e-30)
        for taken in taps:
            if tap <= taken < tap + ECHO_TAPS:
                gain = 0.0
        if gain > best:
            best, first = gain, tap
    return first


def plain_pulse(pulse: Floats) -> tuple[float, float]:
    """Return the delay in samples and the signed size of the single impulse that is most like a pulse."""
    likeness = _IMPULSES @ pulse[:TAPS]
    best = int(np.abs(likeness).argmax())
    return float(_LAGS[best]), float(likeness[best])


def upright(template: Template, fit: StrokeFit, later: float) -> Floats:
    """Return the model of a stroke with no lean or fading, whose pulse is an impulse some samples late."""
    values = fit.values.copy()
    values[[LEAN_ALONG, LEAN_ACROSS]] = 0
    return series_of(template, values, np.zeros((2, fit.modelled.shape[1]), np.float32), -later)[0][WAVE]


@kernel
def _squares(values: Floats, precision: Floats) -> float:
    total = 0.0
    for index in range(values.size):
        total += precision[index] * values[index] ** 2
    return total


@kernel
def _add(change: Floats, share: float, values: Floats) -> None:
    for index in range(values.size):
        values[index] += share * change[index]


@kernel
def _write_residual(samples: Floats, modelled: Floats, out: Floats) -> None:
    for row in range(len(out)):
        for index in range(out.shape[1]):
            out[row, index] = samples[row, index] - modelled[row, index]


@summing_kernel
def _first_pulse(wave: Floats, weights: Floats, columns: Floats) -> Floats:
    """Return the taps that best turn a wave into the first column. The others are room to work in."""
    write_taps(wave, np.arange(TAPS), columns[1:])
    normal = normal_equations(columns[: 1 + TAPS], columns[:0], weights, np.array([0, weights.shape[1]]))
    level = normal[0, 0] / (normal[1 + TAPS_AHEAD, 1 + TAPS_AHEAD] + 1e-30) + 1e-30
    return solved(normal, 1 / (level * TAP_SPREADS * TAP_SPREADS), np.zeros(TAPS), 0)[0]


@summing_kernel
def _descended(
    samples: Floats,
    noise: Floats,
    first_loop: int,
    share: float,
    template: Template,
    knots: Integers,
    values: Floats,
    mean: Floats,
    precision: Floats,
    slow_precision: Floats,
) -> StrokeFit:
    """Move the values to their best, by Gauss–Newton steps."""
    (channels, count), wide = samples.shape, samples.shape[1] + PULSE_TAPS - 1
    known = known_variances(samples, noise, first_loop)
    weights = plain_weights = weigh(samples, known, first_loop, share)
    # The residual and its derivatives; and the model and its slope, which the fading multiplies.
    columns = np.empty((1 + COUNT + _TAP_SPREADS.size, channels, count), np.float32)
    parts = np.zeros((2, channels, count), np.float32)
    series, times = series_of(template, values, np.zeros((2, wide), np.float32), float(-EARLY))
    _write_residual(samples, parts[0], columns[0])
    taps, amounts, used = np.arange(_TAP_SPREADS.size), np.zeros(_TAP_SPREADS.size), TAPS
    _add(_first_pulse(series[WAVE], plain_weights, columns), 1.0, amounts[:TAPS])
    tap_precision = 1 / ((np.sum(amounts * amounts) + 1e-30) * _TAP_SPREADS * _TAP_SPREADS)
    variances: Floats = np.zeros(COUNT)
    slow, log_volume, is_settled = np.zeros(slow_precision.size), 0.0, False

    for step in range(limits.MOST_STROKE_STEPS + 1):
        through_pulse(series[WAVE], taps[:used], amounts, parts[0])
        _write_residual(samples, parts[0], columns[0])
        weights = weigh(columns[0], known, first_loop, share)
        may_add_echo = 0 < step < limits.MOST_STROKE_STEPS - 1 and used < taps.size
        echo = _next_echo(series[WAVE], columns[0], weights, taps[:used]) if may_add_echo else 0
        if echo:
            for tap in range(ECHO_TAPS):
                taps[used + tap] = echo + tap
            used, is_settled = used + ECHO_TAPS, False
        if is_settled or step == limits.MOST_STROKE_STEPS:
            break
        write_slopes(series, times, template.turning, first_loop, taps[:used], amounts, parts, columns[1:])
        change, promise, variances, log_volume = solved(
            normal_equations(columns[: 1 + COUNT + used], parts, weights, knots),
            np.concatenate((precision, tap_precision[:used], slow_precision)),
            np.concatenate((values - mean, amounts[:used], slow)),
            COUNT,
        )
        is_settled = promise < limits.STROKE_SETTLED_COST
        longest = 1.0
        for place in range(COUNT):
            longest = max(longest, abs(change[place]) / _LONGEST_STEPS[place])
        _add(change, 1 / longest, values)
        _add(change[COUNT:], 1 / longest, amounts[:used])
        _add(change[COUNT + used :], 1 / longest, slow)
        slow_lines = between_knots(slow.reshape(-1, 2), knots + EARLY, wide)
        series, times = series_of(template, values, slow_lines, float(-EARLY))

    strain = 0.5 * (_squares(values - mean, precision) + _squares(slow, slow_precision))
    # Occam's factor. An echo also pays for its delay.
    freedom = log_volume - 0.5 * _squares(amounts, tap_precision) - (used - TAPS)
    gain = cost_of(plain_weights, share, 0) - cost_of(weights, share, 0) + freedom - strain
    tail_gain = cost_of(plain_weights, share, TAIL_FROM) - cost_of(weights, share, TAIL_FROM)
    pulse = np.zeros(PULSE_TAPS)
    for place in range(used):
        pulse[taps[place]] = amounts[place]
    widening = 1 / max(1 - variances[HIGHER] * precision[HIGHER], 0.01)
    own = mean[HIGHER] + (values[HIGHER] - mean[HIGHER]) * widening, np.sqrt(variances[HIGHER] * widening)
    echoes = (used - TAPS) // ECHO_TAPS
    return StrokeFit(values, variances, own, pulse, parts[0].copy(), weights, gain, tail_gain, strain, echoes)


def fit_stroke(
    snippet: Snippet, template: Template, guess: Floats, mean: Floats, spreads: Floats, fading: Fading
) -> StrokeFit:
    """Fit a stroke from a guess. The unknowns' prior has this mean and these spreads."""
    # A fading phase is a shift at the cutoff's pitch.
    slow_units = np.array([1, template.rate_hz * template.height_km / (np.pi * LIGHT_KM_S)])
    slow_precision = (fading.spreads[:, None] * slow_units).ravel() ** -2
    record = snippet.samples, snippet.noise, snippet.first_loop, snippet.band.share
    return _descended(*record, template, fading.knots, guess.copy(), mean, spreads**-2, slow_precision)
