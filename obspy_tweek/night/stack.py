"""A storm's waveform: the physics, and what the stack of its strokes adds.

Each stroke is freed of its size, its sign, its angle and its own axis of time, and is added with weights that
fall where it is unlike the rest. So other sferics drop out, and what the strokes have in common stays. The
shapes of their pulses are left in. Those would otherwise take the first fit's errors with them, and the stack
would only confirm that fit.
"""

from dataclasses import replace

import numpy as np
import scipy.fft

from obspy_tweek.arrays import Complexes, Floats
from obspy_tweek.fit import unknowns as at
from obspy_tweek.fit.channels import channel_spectra
from obspy_tweek.fit.descent import Fit, pulse_spectra, whitening_of
from obspy_tweek.fit.likelihood import TAIL_FROM, known_variances, local_power, weigh
from obspy_tweek.fit.model import INSIDE, MARGIN, SIZE, WHOLE, grid_for
from obspy_tweek.night import limits, stroke
from obspy_tweek.night.model import Path
from obspy_tweek.night.stroke import StrokeFit
from obspy_tweek.night.template import FARTHER, FINE, HIGHER, TURNED, Template, rotation, sampled, warp
from obspy_tweek.signal.band import LEAD, LENGTH, Snippet, ramp
from obspy_tweek.waveguide.flat import LIGHT_KM_S

_ENDING = ramp(np.arange(SIZE, dtype=float), SIZE - 1, INSIDE.stop).astype(np.float32)
_TAIL_BINS = slice(SIZE // 10, SIZE // 5)  # 1.6 to 3.2 kHz.
_CYCLES = scipy.fft.rfftfreq(SIZE)
# Straight lines would blur by as much.
_SHARPENING = (FINE / np.sinc(_CYCLES / FINE) ** 2).astype(np.float32)
_AFTER_MARGIN = np.exp(-2j * np.pi * MARGIN * _CYCLES).astype(np.complex64)
_DIFFERENTIATING = (2j * np.pi * _CYCLES).astype(np.complex64)
# Over the noise: 33 dB. In a stack that is trusted further, the model's errors in faint parts would steer its
# fit.
_MOST_TAIL_ENERGY, _TAIL = 2000.0, slice(LEAD + 80, None)


def physics_of(fit: Fit) -> Floats:
    """Return a fit's waveform without its slow gains, and what a change of distance and each lean add."""
    snippet, values, grid = fit.snippet, fit.values, grid_for(fit.snippet.band)
    spectra = channel_spectra(fit.guide, values, snippet.axes_rad, grid)
    pulses = pulse_spectra(fit.pulses, grid)
    passed = np.repeat(
        pulses, [len(snippet.samples[rows]) for rows in snippet.groups], axis=0
    ) * whitening_of(snippet)
    whole, slopes = spectra.rows[WHOLE], map(spectra.slope, (at.DISTANCE, at.LEAN_ALONG, at.LEAN_ACROSS))
    series = grid.in_time(np.array([whole, *slopes, whole * grid.rates_per_s]), passed)
    # Of what distance does, the new axis of time does most, and only the rest is kept.
    late_s = np.maximum((np.arange(SIZE) - MARGIN - LEAD) / snippet.band.rate_hz + 1e-3 * values[at.DELAY], 0)
    series[1] -= series[4] * (late_s / (values[at.DISTANCE] + LIGHT_KM_S * late_s)).astype(np.float32)
    return series[:4] * _ENDING


def stacked(path: Path) -> Floats:
    """Return the mean of a path's strokes, or the physics where none of them has anything."""
    heard = path.stack_weights > 0
    return np.where(
        heard, path.stack_sum / np.where(heard, path.stack_weights, 1), path.physics[0, :, INSIDE]
    )


def stack_snippet(path: Path) -> tuple[Snippet, Floats]:
    """Return the stack as a record to be fitted, and what each of its rows was multiplied by."""
    rows, late = stacked(path), path.stack_weights[:, TAIL_FROM:]
    scales = np.sqrt([[np.median(row[row > 0]) if row.any() else 1.0] for row in late]).astype(np.float32)
    with np.errstate(divide="ignore"):
        noise = (scales[-1] ** 2 / path.stack_weights[-1]).astype(np.float32)
    tail_energy = float(np.sum(np.square(rows * scales)[-2:, _TAIL]))
    trust = min(_MOST_TAIL_ENERGY / (tail_energy + 1e-30), 1.0)
    scales *= np.float32(np.sqrt(trust))
    snippet = Snippet(rows * scales, 1 + trust * (noise - 1), path.band, path.gains * scales, path.axes_rad)
    return snippet, scales


def waveform_of(path: Path) -> Floats:
    """Return the physics, with as much of the stack's difference from it as stands above the noise."""
    left = stacked(path) - path.physics[0, :, INSIDE]
    ratios = local_power(left * np.sqrt(path.stack_weights)) / np.float32(path.band.share)
    waveform = path.physics.copy()
    waveform[0, :, INSIDE] += left * np.maximum(
        1 - limits.OWN_RESIDUAL_RATIO / (ratios + np.float32(1e-9)), 0
    )
    return waveform


def turning_of(axes_rad: Floats, loop_gain: float) -> Floats:
    """Return the change of the channels when the stroke moves round the station by a radian."""
    turning = np.zeros((len(axes_rad), len(axes_rad)), np.float32)
    if np.isfinite(axes_rad).sum() == 2:
        seen = np.array([np.cos(axes_rad[-2:]), np.sin(axes_rad[-2:])]).T * [[1], [loop_gain]]
        turning[-2:, -2:] = seen @ [[0, -1], [1, 0]] @ np.linalg.inv(seen)
    return turning


def finely(spectra: Complexes) -> Floats:
    """Return some periods' samples at `FINE` times the rate, for straight lines to join."""
    return scipy.fft.irfft(spectra.reshape(-1, spectra.shape[-1]) * _SHARPENING, FINE * SIZE)


def template_of(path: Path, waveform_spectra: Complexes, gains: Floats, turning: Floats) -> Template:
    """Return a path's waveform under a block's whitening."""
    spectra = waveform_spectra * (gains[:, ::2] / path.gains[:, ::2]).astype(np.float32)
    series = finely(np.concatenate([spectra, spectra[:1] * _DIFFERENTIATING]))
    place, rate_hz = path.place, path.band.rate_hz
    return Template(
        series=series,
        turning=turning,
        distance_km=place.distance_km,
        height_km=place.height_km,
        light=LEAD - place.delay_s * rate_hz,
        rate_hz=rate_hz,
    )


def with_stroke(path: Path, waveform: Floats, template: Template, snippet: Snippet, fit: StrokeFit) -> Path:
    """Return the path with one more stroke in its stack. `waveform` is the one that it was fitted to."""
    count = snippet.samples.shape[1]
    later, size = stroke.plain_pulse(fit.pulse)
    known = known_variances(snippet.samples, snippet.noise, snippet.first_loop)
    left = np.where(np.isfinite(known), snippet.samples - size * stroke.upright(template, fit, later), 0)
    weights = weigh(left, known, snippet.first_loop, snippet.band.share)

    passed = (snippet.gains / path.gains)[:, ::2]
    usual = np.sort(passed[:, _TAIL_BINS])[:, (_TAIL_BINS.stop - _TAIL_BINS.start) // 2, None]
    inverse = passed * (1 + limits.NOTCH_SHARE) / (passed**2 + limits.NOTCH_SHARE * usual**2) / size
    spectra = scipy.fft.rfft(left, SIZE) * (_AFTER_MARGIN * inverse.astype(np.float32))
    fine = finely(rotation(template.turning, -fit.values[TURNED]) @ spectra)
    places = warp(template, fit.values[FARTHER], fit.values[HIGHER], -later, count)[0]
    sources = np.interp(np.arange(LENGTH), places, np.arange(count), right=count).astype(np.float32)
    nearest = np.round(sources).astype(int)
    weights = weights.take(nearest, axis=1, mode="clip")
    weights[:, nearest == count] = 0
    weights *= ((size * usual) ** 2).astype(np.float32)
    return replace(
        path,
        stack_sum=path.stack_sum + weights * (waveform[0, :, INSIDE] + sampled(fine, sources)),
        stack_weights=path.stack_weights + weights,
    )
