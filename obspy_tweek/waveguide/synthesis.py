"""Sum the modes into the spectra of Ez, Hφ and Hρ at a distance.

Hφ points to the left of the wave's travel and Hρ along it; the head's Ez and Hφ have opposite signs. Time
zero is the arrival of light along the ground. The stroke is an impulse of current. The spreading with
distance, which is the same for all modes and frequencies, is left out.
"""

from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np

from obspy_tweek.arrays import Complexes, Floats
from obspy_tweek.compiled import kernel
from obspy_tweek.waveguide.flat import LIGHT_KM_S
from obspy_tweek.waveguide.modes import height_of_nodes_km
from obspy_tweek.waveguide.path import ACROSS, ALONG, SQUARED, Chain, pass_on

_RAD_PER_KM_HZ = 2 * np.pi / LIGHT_KM_S
_BELOW_CUTOFF = 0.93  # Under this share of its first node's frequency, a mode is gone within 200 km.
_GONE_NEPERS = 14.0
_FIELD_UNIT = np.float32(1e-3)
# In float32, or a kernel's sums would be widened and run at half the speed.
_single = cast(Callable[[float], float], np.float32)
_HALF, _ONE, _TWO = _single(0.5), _single(1), _single(2)
_LEAST_SINE = _single(0.12)  # Steeper waves are so damped and late that a series in 1/S would only mislead.


class Waves(NamedTuple):
    """Each mode at each frequency. Complex values are split in two float32 rows, so that loops vectorise."""

    first_bin: Floats
    """For each mode, the first frequency at which it exists."""
    parts: Floats
    """Axes: mode; real and imaginary parts of k·(S − 1), Ez, Hφ and Hρ; frequency."""


@kernel
def phasor(phase_rad: float, nepers: float) -> tuple[float, float]:
    """Return exp(i·phase + nepers), for nepers ≤ 0, to about 10⁻⁴. Unlike libm's calls, it vectorises."""
    one = np.float32(1)
    turns = phase_rad * np.float32(0.5 / np.pi)
    x = (turns - np.floor(turns + np.float32(0.5))) * np.float32(np.pi / 2)
    square = x * x
    real = one + square * (
        np.float32(-0.4999990) + square * (np.float32(0.0416554) - square * np.float32(1 / 735))
    )
    imag = x * (
        one
        + square * (np.float32(-0.1666667) + square * (np.float32(0.008333) - square * np.float32(1 / 5084)))
    )
    real, imag = real * real - imag * imag, (real + real) * imag
    y = np.maximum(np.float32(nepers), np.float32(-_GONE_NEPERS)) * np.float32(1 / 32)
    size = one + y * (one + y * (np.float32(1 / 2) + y * (np.float32(1 / 6) + y * np.float32(1 / 24))))
    for _ in range(5):
        size *= size
    return size * (real * real - imag * imag), size * (real + real) * imag


@kernel
def _square_root(real: float, imag: float) -> tuple[float, float]:
    """Return the root that lies to the lower right, as a wave's sine does. Unlike cmath's, it vectorises."""
    large = np.sqrt(_HALF * (np.sqrt(real * real + imag * imag) + abs(real))) + np.float32(1e-12)
    small = _HALF * imag / large
    return (large, small) if real >= 0 else (-small, -large)


@kernel
def _interpolate(table: Complexes, nodes_hz: Floats, at_hz: Floats, first_bin: Floats, out: Floats) -> None:
    """Write a stretch's table at rising frequencies, as (mode, row, real or imaginary, bin).

    The fields are in units of `_FIELD_UNIT`, so that products of six of them stay within float32.
    """
    first, shares = 0, np.empty(at_hz.size, np.float32)
    for node in range(nodes_hz.size - 1):
        last = first
        while last < at_hz.size and (at_hz[last] < nodes_hz[node + 1] or node == nodes_hz.size - 2):
            shares[last] = (at_hz[last] - nodes_hz[node]) / (nodes_hz[node + 1] - nodes_hz[node])
            last += 1
        for mode in range(len(out)):
            if mode >= 3 and last <= first_bin[mode]:
                continue
            for row in range(4 if mode < 3 else 3):  # Only the first three modes mix by their bend.
                unit, values = 1 / _FIELD_UNIT if row else 1.0, table[row, mode]
                low = np.complex64(unit * values[node])
                rise = np.complex64(unit * (values[node + 1] - values[node]))
                for offset in range(last - first):
                    i = np.uint64(first + offset)  # Unsigned, so that it vectorises.
                    out[mode, row, 0, i] = low.real + shares[i] * rise.real
                    out[mode, row, 1, i] = low.imag + shares[i] * rise.imag
        first = last


@kernel
def _sines(
    squared: Floats, skew: complex, per: Floats, wavenumbers: Floats, variance: float, first: int, out: Floats
) -> None:
    """Write k·(S − 1) and S, where S² + skew·S = 1 − squared·per.

    k·S is concave in the height. So a height that wanders with a variance, as a share of its square, changes
    it on average by −½·variance·k·(1 − S²)²/S³.
    """
    half_real, half_imag, rough = _single(skew.real / 2), _single(skew.imag / 2), _single(variance / 2)
    base_real, base_imag = _ONE + half_real * half_real - half_imag * half_imag, _TWO * half_real * half_imag
    for offset in range(squared.shape[1] - first):
        i = np.uint64(first + offset)
        v_real = squared[0, i] * per[0, i] - squared[1, i] * per[1, i]
        v_imag = squared[0, i] * per[1, i] + squared[1, i] * per[0, i]
        real, imag = _square_root(base_real - v_real, base_imag - v_imag)
        real, imag = real - half_real, imag - half_imag
        # S − 1 = −(v + skew·S) / (S + 1), which float32 can hold for a grazing wave too.
        top_real = v_real + _TWO * (half_real * real - half_imag * imag)
        top_imag = v_imag + _TWO * (half_real * imag + half_imag * real)
        scale = -_ONE / ((real + _ONE) * (real + _ONE) + imag * imag)
        less_real = (top_real * (real + _ONE) + top_imag * imag) * scale
        less_imag = (top_imag * (real + _ONE) - top_real * imag) * scale
        # (1 − S²)²/S³ = u³ − 2u + S, with u = 1/S.
        scale = _ONE / max(real * real + imag * imag, _LEAST_SINE * _LEAST_SINE)
        u, v = real * scale, -imag * scale
        less_real -= rough * (u * (u * u - (_ONE + _TWO) * v * v - _TWO) + real)
        less_imag -= rough * (v * ((_ONE + _TWO) * u * u - v * v - _TWO) + imag)
        out[0, i] = wavenumbers[0, i] * less_real - wavenumbers[1, i] * less_imag
        out[1, i] = min(wavenumbers[0, i] * less_imag + wavenumbers[1, i] * less_real, np.float32(0))
        out[2, i], out[3, i] = real, imag


@kernel
def _multiply(rows: Floats, real: Floats, imag: Floats, first: int) -> None:
    """Multiply a mode's three fields by complex factors, in place, from a bin on."""
    for row in range(2, 8, 2):
        a, b, c, d = rows[row, first:], rows[row + 1, first:], real[first:], imag[first:]
        for index in range(a.size):
            x, y = a[index], b[index]
            a[index], b[index] = x * c[index] - y * d[index], x * d[index] + y * c[index]


@kernel
def _excite(sines: Floats, skew: complex, out: Floats) -> None:
    """Write S^1.5 / (S + skew/2): S from the stroke, √S from the spreading, and the rest from the pole."""
    half_real, half_imag = np.float32(skew.real / 2), np.float32(skew.imag / 2)
    for i in range(sines.shape[1]):
        real, imag = sines[2, i], sines[3, i]
        root_real, root_imag = _square_root(real, imag)
        top_real, top_imag = real * root_real - imag * root_imag, real * root_imag + imag * root_real
        real, imag = real + half_real, imag + half_imag
        scale = _ONE / (real * real + imag * imag + np.float32(1e-20))
        out[0, i] = (top_real * real + top_imag * imag) * scale
        out[1, i] = (top_imag * real - top_real * imag) * scale


@kernel
def _waves(
    chain: Chain, frequencies_hz: Floats, damping_per_s: float, scales: Floats, variance: float
) -> Waves:
    count, bins, nodes_hz = chain.first_node.size, frequencies_hz.size, chain.nodes_hz
    first_bin, parts = np.zeros(count), np.zeros((count, 8, bins), np.float32)
    wavenumbers, per = np.empty((2, bins), np.float32), np.empty((2, bins), np.float32)
    pair, sines, at_hz = np.empty((2, bins), np.float32), np.empty((4, bins), np.float32), np.empty(bins)
    far = np.zeros((1, 1, 1, 1), np.float32)
    for mode in range(1, count):
        lowest_hz = _BELOW_CUTOFF * nodes_hz[int(chain.first_node[mode])] / scales[-1]
        while first_bin[mode] < bins and frequencies_hz[int(first_bin[mode])] < lowest_hz:
            first_bin[mode] += 1
    for stretch in range(scales.size):
        lost = damping_per_s / LIGHT_KM_S
        for i in range(bins):
            real, at_hz[i] = _RAD_PER_KM_HZ * frequencies_hz[i], frequencies_hz[i] * scales[stretch]
            size = 1 / (scales[stretch] * (real * real + lost * lost)) ** 2
            wavenumbers[0, i], wavenumbers[1, i] = real, -lost
            per[0, i], per[1, i] = (real * real - lost * lost) * size, 2 * real * lost * size
        near, far = far, np.zeros((count, 4, 2, bins), np.float32)
        _interpolate(chain.tables[stretch], nodes_hz, at_hz, first_bin, far)
        if stretch:
            reaching, parts = parts.reshape(far.shape), np.zeros((count, 8, bins), np.float32)
            for high in range(3, count + 1, 2):
                group = slice(high - 2 if high > 3 else 0, high)
                first = int(first_bin[group][0])
                pass_on(reaching[group], near[group], far[group], first, parts.reshape(far.shape)[group])
        for mode in range(count):
            first, own, skew = int(first_bin[mode]), parts[mode], chain.skews[stretch, mode]
            _sines(far[mode, SQUARED], skew, per, wavenumbers, variance, first, sines)
            if stretch == 0:
                across, along = far[mode, ACROSS], far[mode, ALONG]
                for offset in range(bins - first):
                    at = np.uint64(first + offset)
                    x, y = across[0, at] * _FIELD_UNIT, across[1, at] * _FIELD_UNIT
                    own[2, at] = sines[3, at] * y - sines[2, at] * x
                    own[3, at] = -sines[2, at] * y - sines[3, at] * x
                    own[4, at], own[5, at] = x, y
                    own[6, at], own[7, at] = along[0, at] * _FIELD_UNIT, along[1, at] * _FIELD_UNIT
            if stretch < chain.lengths_km.size:
                length = np.float32(chain.lengths_km[stretch])
                lag = sines[0, first:]
                loss = sines[1, first:]
                real_turn = pair[0, first:]
                imag_turn = pair[1, first:]
                for i in range(lag.size):
                    real_turn[i], imag_turn[i] = phasor(-lag[i] * length, loss[i] * length)
            else:
                _excite(sines, skew, pair)
                for i in range(bins):
                    own[0, i], own[1, i] = sines[0, i], sines[1, i]
            _multiply(own, pair[0], pair[1], first)
            own[:, :first] = 0
    return Waves(first_bin, parts)


def waves_at(
    chain: Chain,
    frequencies_hz: Floats,
    damping_per_s: float,
    scale: float | Floats = 1.0,
    variance: float = 0.0,
) -> Waves:
    """Return the modes of the stroke's stretch, each with the fields that it brings to the station.

    The guide, or each of its stretches, is `scale` times as high as the chain's. Its height wanders with a
    `variance`, as a share of its square. The spectra are those of the fields times exp(−damping·t), which
    keeps a long tail from wrapping around.
    """
    return _waves(chain, frequencies_hz, damping_per_s, np.full(len(chain.skews), scale), variance)


@kernel
def lean_shares(waves: Waves, chain: Chain, frequencies_hz: Floats) -> Floats:
    """Return the share that each km of lean adds to each wave: away from the station, and to the path's left.

    The lean is z·t, for a level current at the height z that is the share t of the upright one. It launches
    ik·z·t·(1 − S²)/S times the upright one's field: as Hφ if it flows along the path, and as Hρ if across.
    The axes are the lean, the mode, the real or imaginary part, and the frequency.
    """
    count, _, bins = waves.parts.shape
    at_stroke, launched = np.zeros((count, 4, 2, bins), np.float32), np.zeros((3, 4, 2, bins), np.float32)
    _interpolate(chain.tables[-1], chain.nodes_hz, frequencies_hz, waves.first_bin, at_stroke)
    wavenumbers, height_km = np.empty(bins, np.float32), height_of_nodes_km(chain.nodes_hz)
    # With each mode sent to a field of its own, the three fields are the modes' shares in that Hρ.
    apart, shares = np.zeros_like(launched), np.zeros((2, count, 2, bins), np.float32)
    for i in range(bins):
        wavenumbers[i] = _RAD_PER_KM_HZ * frequencies_hz[i]
        # The upright stroke's field in each pair is −2·√(ik)/h, as between perfect walls.
        real = -np.sqrt(_TWO * wavenumbers[i]) * np.float32(1 / (height_km * _FIELD_UNIT))
        launched[0, ALONG, 0, i] = launched[0, ALONG, 1, i] = real
        apart[0, 1, 0, i] = apart[1, 2, 0, i] = apart[2, 3, 0, i] = 1
    for high in range(3, count + 1, 2):
        low = high - 2 if high > 3 else 0
        out = np.zeros((high - low, 4, 2, bins), np.float32)
        pass_on(apart[: len(out)], at_stroke[low:high], launched[: len(out)], int(waves.first_bin[low]), out)
        for mode in range(low, high):
            lags, own = waves.parts[mode, 0], out[0, 1 + mode - low]
            along, across = shares[0, mode, 1], shares[1, mode]
            for i in range(bins):
                sine = max(_ONE + lags[i] / wavenumbers[i], _LEAST_SINE)
                along[i] = wavenumbers[i] * (_ONE - sine * sine) / sine
            for i in range(bins):
                across[0, i], across[1, i] = -along[i] * own[1, i], along[i] * own[0, i]
    return shares


@kernel
def scaled(waves: Waves, factors: Floats) -> Waves:
    """Return the waves times a factor for each mode and frequency, whose axes are as in `lean_shares`."""
    parts = waves.parts.copy()
    for mode in range(len(parts)):
        _multiply(parts[mode], factors[mode, 0], factors[mode, 1], int(waves.first_bin[mode]))
    return Waves(waves.first_bin, parts)


def leaning(waves: Waves, chain: Chain, frequencies_hz: Floats) -> tuple[Waves, Waves]:
    """Return the waves that each km of either lean adds."""
    along, across = lean_shares(waves, chain, frequencies_hz)
    return scaled(waves, along), scaled(waves, across)


@kernel
def field_parts(waves: Waves, distance_km: float) -> Floats:
    """Return the real and imaginary parts of Ez, Hφ and Hρ, as six rows."""
    bins = waves.parts.shape[2]
    total = np.zeros((6, bins), np.float32)
    real, imag = np.empty(bins, np.float32), np.empty(bins, np.float32)
    distance = np.float32(distance_km)
    for mode in range(waves.first_bin.size):
        first = int(waves.first_bin[mode])
        lag, loss = waves.parts[mode, 0, first:], waves.parts[mode, 1, first:]
        for index in range(lag.size):
            real[index], imag[index] = phasor(-lag[index] * distance, loss[index] * distance)
        for row in range(0, 6, 2):
            a, b = waves.parts[mode, row + 2, first:], waves.parts[mode, row + 3, first:]
            total_real, total_imag = total[row, first:], total[row + 1, first:]
            for index in range(lag.size):
                total_real[index] += a[index] * real[index] - b[index] * imag[index]
                total_imag[index] += a[index] * imag[index] + b[index] * real[index]
    return total


@kernel
def field_spectra(waves: Waves, distance_km: float) -> Complexes:
    """Return the spectra of Ez, Hφ and Hρ, as three rows."""
    parts = field_parts(waves, distance_km)
    spectra = np.empty((3, parts.shape[1]), np.complex64)
    for row in range(3):
        for index in range(parts.shape[1]):
            spectra[row, index] = complex(parts[2 * row, index], parts[2 * row + 1, index])
    return spectra


@kernel
def by_distance(waves: Waves) -> Waves:
    """Return the waves' derivatives by the distance, which are −ik·(S − 1) times themselves."""
    parts = waves.parts.copy()
    for mode in range(len(parts)):
        _multiply(parts[mode], waves.parts[mode, 1], -waves.parts[mode, 0], int(waves.first_bin[mode]))
    return Waves(waves.first_bin, parts)
