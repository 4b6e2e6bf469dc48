"""What the model is fitted to: the record, whitened, limited to a band and brought to one rate."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import scipy.fft

from obspy_tweek.arrays import Complexes, Floats
from obspy_tweek.compiled import kernel
from obspy_tweek.signal.bands import power
from obspy_tweek.signal.bearing import Azimuth
from obspy_tweek.signal.receiver import SPREADS, log_response_terms
from obspy_tweek.signal.record import PULSE_DELAY_S, Record
from obspy_tweek.waveguide.flat import LIGHT_KM_S, cutoff_hz, delay_s

RATE_HZ = 16_000.0
LEAD_S = 0.002
_LOW_EDGE_HZ = (1150.0, 1600.0)  # Below lie the strongest hum, and the corners of receivers' low cuts.
_TOP_HZ = 7600.0
_TAIL_TOP_HZ = 3400.0  # Only the first order of modes is below this.
_TAIL_FROM_S = 0.0025
_WRAP_NEPERS = 2.5  # The model's tail is damped by this much over one period of the transform.
_LONG_TAIL_KM = 3500.0


def _ramp(values: Floats, zero_at: float, one_at: float) -> Floats:
    return np.sin(0.5 * np.pi * np.clip((values - zero_at) / (one_at - zero_at), 0, 1)) ** 2


class Grid:
    """The samples and frequencies of a fit. Targets of one kind share one, and so share their models."""

    def __init__(self, record_rate_hz: float, size: int, tail_only: bool) -> None:
        self.size, self.tail_only = size, tail_only
        self.span = scipy.fft.next_fast_len(round(size * record_rate_hz / RATE_HZ), real=True)
        step_hz = record_rate_hz / self.span
        self.rate_hz, self.damping_per_s = size * step_hz, _WRAP_NEPERS * step_hz
        top_hz = min(_TAIL_TOP_HZ if tail_only else _TOP_HZ, 0.44 * record_rate_hz, 0.48 * self.rate_hz)
        self.bins = slice(int(_LOW_EDGE_HZ[0] / step_hz) + 1, int(top_hz / step_hz))
        self.frequencies_hz = at_hz = np.arange(self.bins.start, self.bins.stop) * step_hz
        self.band = _ramp(at_hz, *_LOW_EDGE_HZ) * _ramp(at_hz, top_hz, 0.8 * top_hz)
        self.band, self.log_frequencies = (
            self.band.astype(np.float32),
            np.log(at_hz / 2000).astype(np.float32),
        )
        # The band's share of all frequencies is the share of samples that count as independent.
        self.independent_share = 2 * len(at_hz) / size
        self.growth = np.exp(_WRAP_NEPERS * np.arange(size) / size).astype(np.float32)
        self.fading = np.exp(-_WRAP_NEPERS * np.arange(self.span) / self.span).astype(np.float32)
        self.edge = _ramp(np.arange(round(6e-4 * record_rate_hz)) / record_rate_hz, 0, 6e-4).astype("f4")
        self.lead = round(LEAD_S * record_rate_hz)
        self.lead_s = self.lead / record_rate_hz
        # The log response's derivatives, for the electric channel, the first loop and the second.
        self.response_terms = np.zeros((3, len(SPREADS), len(at_hz)), complex)
        for role, terms in enumerate(self.response_terms):
            s = 2j * np.pi * at_hz + self.damping_per_s
            for place, term in log_response_terms(s, role == 0, role == 2).items():
                terms[place] = term
        self._responses = lru_cache(maxsize=4)(self._responses_of)
        self.delay = lru_cache(maxsize=2)(self._delay)

    def _delay(self, samples: int) -> Complexes:
        return np.exp(-2j * np.pi * samples / self.rate_hz * self.frequencies_hz).astype(np.complex64)

    def _responses_of(self, values: bytes) -> Complexes:
        return np.exp(np.frombuffer(values) @ self.response_terms).astype(np.complex64)

    def responses(self, receiver_values: Floats) -> Complexes:
        """Return the response of the electric channel, the first loop and the second."""
        return self._responses(receiver_values.tobytes())


grid_for = lru_cache(maxsize=32)(Grid)


@dataclass(frozen=True, eq=False)
class Target:
    """A record that is ready for fitting. A group is the electric row, or the magnetic rows."""

    record: Record
    head: Azimuth | None
    grid: Grid
    traces: Floats
    """One row a channel, with noise of about unit variance."""
    axes_rad: Floats
    """For each row, the direction of the field that its loop measures; NaN for the electric field."""
    groups: list[slice]
    usable: Floats
    """For each sample, 1, or 0 where it is clipped or at the record's edge."""
    whitening: Floats
    scales: Floats
    zero_s: float
    """From the first sample to the model's time zero."""
    head_slowness: float
    """By what share the onset trails the light. It tells at low rates, which keep only slow waves."""

    @cached_property
    def roles(self) -> list[int]:
        """Return 0 for the electric row, 1 for the first loop and 2 for the second."""
        return np.cumsum(~np.isnan(self.axes_rad)).tolist()

    @cached_property
    def shaping(self) -> Complexes:
        """Return the factor on the model's spectra: the data's own filter, and the delay to the onset."""
        phases_rad = (-2 * np.pi * self.zero_s * self.grid.frequencies_hz).astype(np.float32)
        return self.whitening * (np.cos(phases_rad) + np.complex64(1j) * np.sin(phases_rad))

    @cached_property
    def masked_s(self) -> float:
        """Return how much of the first 4 ms is left out."""
        first = round(self.grid.lead_s * self.grid.rate_hz)
        return (
            float(np.sum(self.usable[first : first + round(0.004 * self.grid.rate_hz)] == 0))
            / self.grid.rate_hz
        )

    @cached_property
    def nothing(self) -> Floats:
        return np.zeros_like(self.traces)

    @cached_property
    def cubes(self) -> Floats:
        """Return what the traces would gain if each magnetic sample u, in the recording's unit, gained u³."""
        record, count = self.record, 2 * self.grid.lead
        low = max(record.onset - count // 2, 0)
        head = record.channels[:, low : low + 2 * count].astype(float)
        head -= np.median(record.channels[:, : record.onset + 1], axis=1)[:, None]
        # The cube is taken at twice the rate, where it does not fold back into the band.
        finer = 2 * scipy.fft.irfft(scipy.fft.rfft(head), 2 * head.shape[1])
        cubes = np.zeros_like(record.channels, float)
        cubes[:, low : low + 2 * count] = scipy.fft.irfft(scipy.fft.rfft(finer**3), head.shape[1]) / 2
        cubes *= record.unit**2 * ~np.isnan(self.axes_rad[:, None])
        return filtered(cubes, record.onset, self.grid, self.whitening) * self.scales[:, None]


def whitening_of(rows: Floats, rate_hz: float, grid: Grid) -> Floats:
    """Return the band times a power of frequency that flattens the background of the rows."""
    length = round(0.002 * rate_hz)
    count = min(rows.shape[1] // length, 40)
    frames = rows[:, : count * length].reshape(len(rows), count, length) * np.hanning(length).astype("f4")
    low, high = 3, max(int(grid.frequencies_hz[-1] * length / rate_hz), 4) + 1
    floor = np.sort(power(scipy.fft.rfft(frames)[..., low:high]), axis=1)[:, count // 4]
    octaves = np.log(np.arange(low, high))
    octaves -= octaves.mean()
    slope = float(np.log(floor + 1e-30).mean(axis=0) @ octaves / (octaves @ octaves))
    return grid.band * np.exp(np.float32(-0.5 * min(max(slope, -2), 4)) * grid.log_frequencies)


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


def _extent(samples: int, onset: int, grid: Grid) -> tuple[int, int]:
    """Return where a record begins and ends in the transform's span."""
    first = onset - grid.lead
    return max(-first, 0), min(round(0.9 * grid.span), samples - first)


def filtered(rows: Floats, onset: int, grid: Grid, whitening: Floats) -> Floats:
    """Return rows in the fit's band and at its rate, from `LEAD_S` before the onset."""
    low, high = _extent(rows.shape[1], onset, grid)
    cut = np.zeros((len(rows), grid.span), np.float32)
    part = rows[:, onset - grid.lead + low : onset - grid.lead + high]
    cut[:, low:high] = (part - part.mean(axis=1, keepdims=True)) * grid.fading[low:high]
    cut[:, low : low + len(grid.edge)] *= grid.edge
    cut[:, high - len(grid.edge) : high] *= grid.edge[::-1]
    spectra = np.zeros((len(rows), grid.size // 2 + 1), np.complex64)
    spectra[:, grid.bins] = scipy.fft.rfft(cut)[:, grid.bins] * whitening
    count = high * grid.size // grid.span
    return scipy.fft.irfft(spectra, grid.size)[:, :count] * grid.growth[:count]


def target_of(
    record: Record,
    head: Azimuth | None,
    lone_is_electric: bool = False,
    tail_only: bool = False,
    size: int = 0,
) -> Target:
    """Prepare a record. With `tail_only`, leave out the head and all above the first modes' band."""
    rows, chirp = record.channels, record.chirp
    axes_deg = [np.nan] * (record.electric is not None) + list(record.loop_axes_deg)
    axes_rad = np.radians(axes_deg + [np.nan if lone_is_electric else 0.0] * (record.lone is not None))
    long_tail = chirp.distance_km > _LONG_TAIL_KM and rows.shape[1] - record.onset > 0.07 * record.rate_hz
    grid = grid_for(record.rate_hz, size or (2048 if long_tail else 1024), tail_only)
    whitening = whitening_of(rows, record.rate_hz, grid)
    traces = filtered(rows, record.onset, grid, whitening)

    usable, per_ms = np.ones(traces.shape[1], np.float32), grid.rate_hz / 1000
    low = _extent(rows.shape[1], record.onset, grid)[0] * grid.size / grid.span
    usable[: round(low + per_ms) + 1] = usable[-round(1.2 * per_ms) :] = 0
    if tail_only:
        enters_s = delay_s(0.9 * _TAIL_TOP_HZ, chirp.distance_km, chirp.height_km)
        usable[: round((LEAD_S + max(_TAIL_FROM_S, enters_s)) * grid.rate_hz)] = 0
    for clipped in (record.clipped - record.onset + grid.lead) * grid.size // grid.span:
        usable[max(clipped - 4, 0) : max(clipped + 6, 0)] = 0

    split = int(np.isnan(axes_rad[0]))
    groups = [group for group in (slice(0, split), slice(split, None)) if len(rows[group])]
    scales = np.ones(len(rows), np.float32)
    for group in groups:
        level = local_power((traces[group] ** 2).mean(axis=0), 24)
        quiet = np.partition(level, len(level) // 4)[len(level) // 4]
        scales[group] = (quiet + 1e-8 * level.max() + 1e-30) ** -0.5
    slowness = 0.35 * (cutoff_hz(chirp.height_km) / min(13_000.0, 0.45 * record.rate_hz)) ** 2
    zero_s = grid.lead_s + PULSE_DELAY_S * tail_only - slowness * chirp.distance_km / LIGHT_KM_S
    traces *= scales[:, None]
    return Target(record, head, grid, traces, axes_rad, groups, usable, whitening, scales, zero_s, slowness)
