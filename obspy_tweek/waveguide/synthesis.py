"""Sum the modes into the spectra of Ez, Hφ and Hρ at a distance.

Hφ points to the left of the wave's travel and Hρ along it; the head's Ez and Hφ have opposite signs. Time
zero is the arrival of light along the ground. The stroke is an impulse of current. The spreading with
distance, which is the same for all modes and frequencies, is left out.
"""

from typing import NamedTuple

import numpy as np

from obspy_tweek.arrays import Complexes, Floats
from obspy_tweek.compiled import kernel
from obspy_tweek.waveguide.flat import LIGHT_KM_S
from obspy_tweek.waveguide.modes import Modes

_RAD_PER_KM_HZ = 2 * np.pi / LIGHT_KM_S
_BELOW_CUTOFF = 0.93  # Under this share of its first node's frequency, a mode is gone within 200 km.
_GONE_NEPERS = 14.0


class Waves(NamedTuple):
    """Each mode at each frequency. Complex values are split in two float32 rows, so that loops vectorise."""

    first_bin: Floats
    """For each mode, the first frequency at which it exists."""
    parts: Floats
    """Axes: mode; real and imaginary parts of k·(S − 1), Ez, Hφ and Hρ; frequency."""


@kernel
def _square_root(real: float, imag: float) -> tuple[float, float]:
    """Return the root that lies to the lower right, as a wave's sine does. Unlike cmath's, it vectorises."""
    large = np.sqrt(0.5 * (np.sqrt(real * real + imag * imag) + abs(real))) + 1e-12
    small = 0.5 * imag / large
    return (large, small) if real >= 0 else (-small, -large)


@kernel
def waves_at(modes: Modes, frequencies_hz: Floats, damping_per_s: float, stretch: float) -> Waves:
    """Interpolate the modes to rising frequencies, for a guide `stretch` times as high as theirs.

    The spectra are those of the fields times exp(−damping·t), which keeps a long tail from wrapping around.
    """
    count, bins, nodes_hz = modes.skew.size, frequencies_hz.size, modes.nodes_hz
    first_bin = np.full(count, float(bins))
    parts = np.zeros((count, 8, bins), np.float32)
    smooth = np.empty((6, bins))
    lost = damping_per_s / LIGHT_KM_S
    for mode in range(count):
        node = int(modes.first_node[mode])
        if modes.across[mode, node] == 0 and modes.across[mode, -1] == 0:
            continue
        lowest_hz = _BELOW_CUTOFF * nodes_hz[node] / stretch if mode else 0.0
        first = 0
        while first < bins and frequencies_hz[first] < lowest_hz:
            first += 1
        first_bin[mode] = first
        for index in range(first, bins):
            frequency_hz = frequencies_hz[index] * stretch
            while node < nodes_hz.size - 2 and frequency_hz > nodes_hz[node + 1]:
                node += 1
            share = max((frequency_hz - nodes_hz[node]) / (nodes_hz[node + 1] - nodes_hz[node]), -2.0)
            for row, table in enumerate((modes.vertical_squared, modes.across, modes.along)):
                low, high = table[mode, node], table[mode, node + 1]
                smooth[2 * row, index] = low.real + share * (high.real - low.real)
                smooth[2 * row + 1, index] = low.imag + share * (high.imag - low.imag)
        skew = modes.skew[mode]
        out = parts[mode]
        for offset in range(bins - first):
            index = np.uint64(first + offset)  # type: ignore[assignment]  # Unsigned, so it vectorises.
            wavenumber = complex(_RAD_PER_KM_HZ * frequencies_hz[index], -lost)
            per = wavenumber.conjugate() * (1 / (stretch * (wavenumber.real**2 + lost * lost)))
            square = 1 + 0.25 * skew * skew - complex(smooth[0, index], smooth[1, index]) * per * per
            real, imag = _square_root(square.real, square.imag)
            sine = complex(real, imag) - 0.5 * skew
            lag = wavenumber * (sine - 1)
            root_real, root_imag = _square_root(sine.real, sine.imag)
            # S from the stroke, √S from the cylindrical spreading, and 2S + skew from the pole.
            excited = sine * complex(root_real, root_imag) * complex(real, -imag) * (1 / (real**2 + imag**2))
            across = excited * complex(smooth[2, index], smooth[3, index])
            along = excited * complex(smooth[4, index], smooth[5, index])
            electric = -sine * across
            out[0, index], out[1, index] = lag.real, min(lag.imag, 0.0)
            out[2, index], out[3, index] = electric.real, electric.imag
            out[4, index], out[5, index] = across.real, across.imag
            out[6, index], out[7, index] = along.real, along.imag
    return Waves(first_bin, parts)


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


def field_spectra(waves: Waves, distance_km: float) -> Complexes:
    """Return the spectra of Ez, Hφ and Hρ, as three rows."""
    parts = field_parts(waves, distance_km)
    return parts[::2] + np.complex64(1j) * parts[1::2]
