"""What the model is fitted to: the record, whitened, limited to a band and brought to one rate."""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from obspy_tweek.arrays import Complexes, Floats, Integers
from obspy_tweek.compiled import kernel
from obspy_tweek.signal.bands import power
from obspy_tweek.signal.record import PULSE_DELAY_S, Record
from obspy_tweek.waveguide.flat import LIGHT_KM_S, cutoff_hz, delay_s

ELECTRIC, PAIR, LONE_LOOP = 0, 1, 2
RATE_HZ = 16_000.0
_LEAD_S = 0.002
_LOW_EDGE_HZ = (900.0, 1500.0)  # Hum is strongest below.
_TOP_HZ = 7600.0
_TAIL_TOP_HZ = 3400.0
_TAIL_FROM_S = 0.0025
_WRAP_NEPERS = 2.5  # The model's tail is damped by this much over one period of the transform.
_LONG_TAIL_KM = 3500.0


@dataclass(frozen=True)
class Target:
    """A record that is ready for fitting. A group is the electric row, the pair of loops or a lone loop."""

    traces: Floats
    """One row an antenna, with noise of about unit variance."""
    kinds: Integers
    """For each row, ELECTRIC, PAIR or LONE_LOOP."""
    usable: Floats
    """For each sample, 1, or 0 where it is clipped or at the record's edge."""
    rate_hz: float
    lead_s: float
    """From the first sample to the onset."""
    size: int
    first_bin: int
    frequencies_hz: Floats
    shaping: Complexes
    """The factor on the model's spectra: the data's own filter, and the delay to the onset."""
    damping_per_s: float
    growth: Floats
    """For each sample, the factor that undoes the damping."""
    independent_share: float
    """The band's share of all frequencies, and so the share of samples that count as independent."""
    groups: list[slice]
    head_slowness: float


def _ramp(values: Floats, zero_at: float, one_at: float) -> Floats:
    return np.sin(0.5 * np.pi * np.clip((values - zero_at) / (one_at - zero_at), 0, 1)) ** 2


def _whitening(rows: Floats, rate_hz: float, frequencies_hz: Floats) -> Floats:
    """Return a smooth filter that flattens the background of the rows."""
    length = round(0.002 * rate_hz)
    count = rows.shape[1] // length
    frames = rows[:, : count * length].reshape(len(rows), count, length) * np.hanning(length).astype("f4")
    floor = np.sort(power(scipy.fft.rfft(frames)), axis=1)[:, count // 4]
    at_hz = np.arange(floor.shape[1]) * rate_hz / length
    inside = (at_hz >= 1000) & (at_hz <= frequencies_hz[-1])
    levels = np.log(floor[:, inside] + 1e-30).mean(axis=0)
    trend = np.polyfit(np.log(at_hz[inside]), levels - levels.mean(), 1)
    return (frequencies_hz / 2000) ** (-0.5 * np.clip(trend[0], -2, 4))


@kernel
def local_power(squares: Floats, reach: int) -> Floats:
    """Return a running mean with triangular weights."""
    count = squares.size
    padded = np.zeros(count + 2 * reach, np.float32)
    for index in range(padded.size):
        padded[index] = squares[min(max(index - reach, 0), count - 1)]
    out = np.zeros(count, np.float32)
    for lag in range(2 * reach + 1):
        share = np.float32((reach + 1 - abs(lag - reach)) / (reach + 1) ** 2)
        shifted = padded[lag : lag + count]
        for index in range(count):
            out[index] += share * shifted[index]
    return out


def _head_slowness(record: Record) -> float:
    """Return by what share the onset trails the light. It tells at low rates, which keep only slow waves."""
    return 0.35 * (cutoff_hz(record.chirp.height_km) / min(13_000.0, 0.45 * record.rate_hz)) ** 2


def target_of(record: Record, lone_kind: int = LONE_LOOP, tail_only: bool = False) -> Target:
    """Prepare a record, taking its lone channel, if it has one, for the given kind of antenna.

    With `tail_only`, the target leaves out the head and all above the first mode's band.
    """
    rows = record.rows
    kinds = np.array(
        [ELECTRIC] * (record.electric is not None)
        + [PAIR] * 2 * (record.loops is not None)
        + [lone_kind] * (record.lone is not None)
    )
    tail_s = (rows.shape[1] - record.onset) / record.rate_hz
    size = 2048 if record.chirp.distance_km > _LONG_TAIL_KM and tail_s > 0.07 else 1024
    span = scipy.fft.next_fast_len(round(size * record.rate_hz / RATE_HZ), real=True)
    step_hz = record.rate_hz / span
    rate_hz, damping_per_s = size * step_hz, _WRAP_NEPERS * step_hz
    top_hz = min(_TAIL_TOP_HZ if tail_only else _TOP_HZ, 0.44 * record.rate_hz, 0.48 * rate_hz)
    bins = np.arange(int(_LOW_EDGE_HZ[0] / step_hz) + 1, int(top_hz / step_hz))
    frequencies_hz = bins * step_hz

    lead = round(_LEAD_S * record.rate_hz)
    first = record.onset - lead
    low, high = max(first, 0), min(first + round(0.9 * span), rows.shape[1])
    times_s = (np.arange(low, high) - first) / record.rate_hz
    edges = _ramp(np.minimum(times_s - times_s[0], times_s[-1] - times_s), 0, 6e-4)
    cut = np.zeros((len(rows), span), np.float32)
    centred = rows[:, low:high] - rows[:, low:high].mean(axis=1, keepdims=True)
    cut[:, low - first : high - first] = centred * (edges * np.exp(-damping_per_s * times_s))

    band = _ramp(frequencies_hz, *_LOW_EDGE_HZ) * _ramp(frequencies_hz, top_hz, 0.8 * top_hz)
    band *= _whitening(centred, record.rate_hz, frequencies_hz)
    spectra = np.zeros((len(rows), size // 2 + 1), np.complex64)
    spectra[:, bins] = scipy.fft.rfft(cut)[:, bins] * band
    count = int(times_s[-1] * rate_hz)
    at_s = np.arange(count) / rate_hz
    growth = np.exp(damping_per_s * np.arange(size) / rate_hz).astype(np.float32)
    traces = scipy.fft.irfft(spectra, size)[:, :count] * growth[:count]

    usable = ((at_s > times_s[0] + 1e-3) & (at_s < times_s[-1] - 1.2e-3)).astype(np.float32)
    if tail_only:
        enters_s = delay_s(0.9 * _TAIL_TOP_HZ, record.chirp.distance_km, record.chirp.height_km)
        usable[at_s < _LEAD_S + max(_TAIL_FROM_S, enters_s)] = 0
    for clipped in np.unique(np.round((record.clipped - first) * rate_hz / record.rate_hz).astype(int)):
        usable[max(clipped - 4, 0) : max(clipped + 5, 0)] = 0
    for kind in set(kinds.tolist()):
        level = local_power((traces[kinds == kind] ** 2).mean(axis=0), 24)
        traces[kinds == kind] /= np.sqrt(
            np.partition(level, count // 4)[count // 4] + 1e-8 * level.max() + 1e-30
        )
    lead_s = lead / record.rate_hz
    slowness = _head_slowness(record)
    zero_s = lead_s + PULSE_DELAY_S * tail_only - slowness * record.chirp.distance_km / LIGHT_KM_S
    split = int(np.sum(kinds == ELECTRIC))
    return Target(
        traces=traces,
        kinds=kinds,
        usable=usable,
        rate_hz=rate_hz,
        lead_s=lead_s,
        size=size,
        first_bin=int(bins[0]),
        frequencies_hz=frequencies_hz,
        shaping=band * np.exp(-2j * np.pi * frequencies_hz * zero_s),
        damping_per_s=damping_per_s,
        growth=growth,
        independent_share=2 * len(bins) / size,
        head_slowness=slowness,
        groups=[rows for rows in (slice(split), slice(split, None)) if len(kinds[rows])],
    )
