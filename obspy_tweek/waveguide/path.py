"""A path that changes, as a chain of uniform stretches, and how their modes feed one another.

Where two stretches meet, the field in the air is continuous (Pappert and Snyder, 1972). The two modes of one
order have nearly the same vertical structure, so their sum is described by its magnetic field at the ground,
v = (Hφ, Hρ). With the modes' own fields as the columns of P, a stretch of length L passes it on as

    v ← P · diag(exp(−ik(S − 1)L)) · P⁻¹ · v.

A mode thus keeps its identity where the guide changes slowly, and feeds its partner where it changes fast, as
at the dip equator. Mode 0 mixes with the first pair above 3 kHz, so those three go together, with the second
derivative of Hφ in height as a third part of v. What passes between the higher orders is left out.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from obspy_tweek.arrays import Complexes, Floats
from obspy_tweek.compiled import kernel
from obspy_tweek.waveguide.flat import LIGHT_KM_S
from obspy_tweek.waveguide.modes import Modes, height_of_nodes_km, sine_of

SQUARED, ACROSS, ALONG, BEND = range(4)
# Where det P is this small for its columns, two modes have one field and do not mix.
_ALIKE = np.float32(3e-3)


class Chain(NamedTuple):
    """A path's modes on their grid of frequencies. Stretches run from the station to the stroke."""

    nodes_hz: Floats
    first_node: Floats
    lengths_km: Floats
    """Of all stretches but the last, which reaches to wherever the stroke is."""
    skews: Complexes
    tables: Complexes
    """Axes: stretch; the vertical wavenumber squared, Hφ, Hρ, and Hφ's second derivative; mode; node."""


@kernel
def _table(modes: Modes) -> Complexes:
    table = np.zeros((4, modes.skew.size, modes.nodes_hz.size), np.complex128)
    nodes_hz, height_km = modes.nodes_hz, height_of_nodes_km(modes.nodes_hz)
    for mode in range(modes.skew.size):
        first, across, along = int(modes.first_node[mode]), 1e-8 + 0j, 1e-8j * (-1) ** mode
        for node in range(first, nodes_hz.size):
            # A mode that was lost is heavily damped. It keeps a field, so that P has an inverse.
            if modes.across[mode, node] != 0:
                across, along = modes.across[mode, node], modes.along[mode, node]
            squared = modes.vertical_squared[mode, node]
            table[SQUARED, mode, node] = squared
            table[ACROSS, mode, node] = across
            table[ALONG, mode, node] = along
            # The skew is no part of how the field bends with height, which goes as k²·(1 − S²).
            wavenumber = 2 * np.pi * nodes_hz[node] / LIGHT_KM_S
            bend = squared + wavenumber**2 * modes.skew[mode] * sine_of(squared, modes.skew[mode], wavenumber)
            table[BEND, mode, node] = across * bend * (height_km / np.pi) ** 2
        for node in range(first):
            back = (nodes_hz[first - 1] - nodes_hz[first]) / (nodes_hz[first + 1] - nodes_hz[first])
            for row in range(4):
                values = table[row, mode]
                values[node] = values[first] + back * (values[first + 1] - values[first])
    return table


def chain_of(stretches: Sequence[Modes], lengths_km: Sequence[float] | Floats = ()) -> Chain:
    """Join the modes of stretches that have one height, and so one grid."""
    skews = np.array([each.skew for each in stretches])
    tables = np.array([_table(each) for each in stretches])
    return Chain(stretches[0].nodes_hz, stretches[0].first_node, np.array(lengths_km, float), skews, tables)


@kernel
def _add_product(out: Floats, left: Floats, right: Floats, sign: float, first: int) -> None:
    """Add sign·left·right to `out`, from a bin on. Each is a real and an imaginary row."""
    a, b, c, d = left[0, first:], left[1, first:], right[0, first:], right[1, first:]
    real, imag, factor = out[0, first:], out[1, first:], np.float32(sign)
    for index in range(a.size):
        real[index] += factor * (a[index] * c[index] - b[index] * d[index])
        imag[index] += factor * (a[index] * d[index] + b[index] * c[index])


@kernel
def pass_on(reaching: Floats, near: Floats, far: Floats, first: int, out: Floats) -> None:
    """Add reaching · near⁻¹ · far to `out`, for one group of two or three modes.

    `near` and `far` are the two stretches' P. The axes are the mode; a row that is not used here, and then
    the parts of v or the station's three fields; the real or imaginary part; and the bin.
    """
    size, bins = len(near), near.shape[3]
    inverse, scale = np.zeros((size, size, 2, bins), np.float32), np.zeros((2, bins), np.float32)
    bound = np.ones(bins, np.float32)
    for mode in range(size):
        length = np.zeros(bins, np.float32)
        for part in range(size):
            cofactor, own = inverse[mode, part], near[mode, part + 1]
            if size == 3:
                a, b, c, d = (mode + 1) % 3, (mode + 2) % 3, (part + 1) % 3 + 1, (part + 2) % 3 + 1
                _add_product(cofactor, near[a, c], near[b, d], 1.0, first)
                _add_product(cofactor, near[a, d], near[b, c], -1.0, first)
            else:
                other, sign = near[1 - mode, 2 - part], np.float32(1 if mode == part else -1)
                for index in range(bins):
                    cofactor[0, index], cofactor[1, index] = sign * other[0, index], sign * other[1, index]
            if mode == 0:
                _add_product(scale, cofactor, own, 1.0, first)
            for index in range(bins):
                length[index] += own[0, index] * own[0, index] + own[1, index] * own[1, index]
        for index in range(bins):
            bound[index] *= length[index]
    for index in range(bins):
        real, imag = scale[0, index], scale[1, index]
        per = np.float32(1) / (real * real + imag * imag + _ALIKE * bound[index] + np.float32(1e-36))
        scale[0, index], scale[1, index], bound[index] = real * per, -imag * per, _ALIKE * bound[index] * per
    for mode in range(size):
        for other_mode in range(size):
            share, total = np.zeros((2, bins), np.float32), np.zeros((2, bins), np.float32)
            for part in range(size):
                _add_product(total, inverse[mode, part], far[other_mode, part + 1], 1.0, first)
            if mode == other_mode:
                for index in range(bins):
                    share[0, index] = bound[index]
            _add_product(share, total, scale, 1.0, first)
            for field in range(1, 4):
                _add_product(out[other_mode, field], reaching[mode, field], share, 1.0, first)
