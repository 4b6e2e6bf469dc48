"""The guide's modes: the poles of its response to a vertical stroke on the ground (Wait, 1962).

A plane wave whose angle from the vertical has the sine S is a mode if it repeats itself after one round trip:

    det[ D(S) − R(S)·U(S) ] = 0.

U and D are the upward and downward parts of (Ex, Ey) at the top of the air, for the two waves (TM and TE)
that meet the ground's impedance, and R is the ionosphere's reflection matrix. The mode goes as exp(−ikSx).

Modes come in pairs, one pair above each cutoff. They are followed upward in frequency over a coarse grid,
in a form that is smooth enough to interpolate: a mode's sine S solves S² + skew·S = 1 − (vertical / k)².
"""

import cmath
from typing import NamedTuple

import numpy as np

from obspy_tweek.arrays import Complexes, Floats
from obspy_tweek.compiled import kernel
from obspy_tweek.waveguide.air import transfer
from obspy_tweek.waveguide.flat import LIGHT_KM_S
from obspy_tweek.waveguide.reflection import Series, at_frequency, at_profile, at_sine, reference_height_km

SEA_S_PER_M, LAND_S_PER_M = 4.0, 0.01
# Ground that is not known counts as half land. All land or all sea then differs by 30 m of height.
UNKNOWN_LAND_SHARE = 0.5
_VACUUM_F_PER_M = 8.8541878e-12
_RAD_PER_KM_HZ = 2 * np.pi / LIGHT_KM_S

# The grid, in units of the first cutoff. Each cutoff has a node just above it, where its pair is picked up.
_FIRST_NODE = 0.55
_NODES = np.array([_FIRST_NODE, 0.7, 0.86, 1.02, 1.08, 1.16, 1.27, 1.4, 1.55, 1.7, 1.86])
_NODES_PER_ORDER = np.array([0.03, 0.15, 0.32, 0.53, 0.77])


class Modes(NamedTuple):
    """Modes at the nodes of a grid. Row 0 is mode 0; rows 2n − 1 and 2n are the pair of order n."""

    nodes_hz: Floats
    first_node: Floats
    """For each mode, the node at which it begins."""
    skew: Complexes
    """The east–west asymmetry near each mode's cutoff."""
    vertical_squared: Complexes
    """The vertical wavenumber squared, in rad²/km²."""
    across: Complexes
    """The residue of the magnetic field to the left of the path, times 2S + skew."""
    along: Complexes
    """The same for the field along the path."""


@kernel
def ground_impedance(frequency_hz: float, land_share: float) -> complex:
    """Return the mean surface impedance √(iωε₀/σ), in units of the vacuum's."""
    resistive = land_share / np.sqrt(LAND_S_PER_M) + (1 - land_share) / np.sqrt(SEA_S_PER_M)
    return complex(1, 1) * (np.sqrt(np.pi * frequency_hz * _VACUUM_F_PER_M) * resistive)


@kernel
def ground_response(
    series: Complexes, wavenumber: float, top_km: float, ground: complex, sine: complex
) -> tuple[complex, complex, complex]:
    """Return the denominator, which is zero at a mode, and the numerators of Hy and Hx at the ground."""
    a, b, c, d = transfer(wavenumber, sine, top_km)
    xx, xy, yx, yy = at_sine(series, sine)
    tm_electric, tm_magnetic = c - d * ground, a - b * ground
    te_electric, te_magnetic = b - a * ground, d - c * ground
    tm_up, te_up = tm_electric + tm_magnetic, te_electric + te_magnetic
    tm_x, tm_y = tm_electric - tm_magnetic - xx * tm_up, -yx * tm_up
    te_x, te_y = -xy * te_up, te_electric - te_magnetic - yy * te_up
    source_x, source_y = d - b - xx * (d + b), -yx * (d + b)
    return tm_x * te_y - te_x * tm_y, te_x * source_y - te_y * source_x, tm_x * source_y - tm_y * source_x


@kernel
def _resonances(
    profile: Complexes, top_km: float, frequency_hz: float, order: int, land_share: float
) -> tuple[complex, complex]:
    """Return the wavenumbers at which a vertical wave repeats itself, least damped first."""
    xx, xy, yx, yy = at_sine(at_frequency(profile, frequency_hz), 0j)
    mean, split = -0.5 * (xx + yy), cmath.sqrt(0.25 * (xx - yy) ** 2 + xy * yx)
    if (mean.conjugate() * split).real < 0:
        split = -split
    turn = np.pi * order + 1j * ground_impedance(frequency_hz, land_share)
    return (turn - 0.5j * cmath.log(mean + split)) / top_km, (turn - 0.5j * cmath.log(mean - split)) / top_km


@kernel
def effective_height_km(
    series: Series, h_prime_km: float, beta_per_km: float, land_share: float, curvature: float = 0.0
) -> float:
    """Return c / 2f at the guide's least damped vertical resonance: the paper's height."""
    profile = at_profile(series, h_prime_km, beta_per_km, curvature)
    top_km = reference_height_km(h_prime_km, beta_per_km)
    height_km = h_prime_km + 6
    for _ in range(8):
        height_km = np.pi / _resonances(profile, top_km, LIGHT_KM_S / (2 * height_km), 1, land_share)[0].real
    return height_km


@kernel
def h_prime_for_km(
    series: Series, height_km: float, beta_per_km: float, land_share: float, curvature: float = 0.0
) -> float:
    """Return the h′ of the profile with this shape and this effective height."""
    h_prime_km, step_km, miss_before_km = height_km - 6, 0.0, 0.0
    for _ in range(4):
        profile = at_profile(series, h_prime_km, beta_per_km, curvature)
        top_km = reference_height_km(h_prime_km, beta_per_km)
        vertical = _resonances(profile, top_km, LIGHT_KM_S / (2 * height_km), 1, land_share)[0]
        miss_km = height_km - np.pi / vertical.real
        slope = (miss_before_km - miss_km) / step_km if abs(step_km) > 1e-6 else 1.0
        step_km, miss_before_km = miss_km / min(max(slope, 0.4), 1.5), miss_km
        h_prime_km += step_km
    return h_prime_km


@kernel
def sine_of(vertical_squared: complex, skew: complex, wavenumber: float) -> complex:
    """Of the two roots, return the one that goes away from the stroke and fades as it goes."""
    root = cmath.sqrt(1 + 0.25 * skew * skew - vertical_squared * (1 / wavenumber**2))
    return (-root if root.imag > root.real else root) - 0.5 * skew


@kernel
def _polish(
    series: Complexes, wavenumber: float, top_km: float, ground: complex, sine: complex, known: Complexes
) -> tuple[complex, complex, complex]:
    """Return the root near a guess and the residues there, by secants with the `known` roots divided out."""
    before, value_before = sine, 0j
    for attempt in range(25):
        value, across, along = ground_response(series, wavenumber, top_km, ground, sine)
        others = 1 + 0j
        for root in known:
            others *= sine - root
        per_others = others.conjugate() * (1 / (others.real**2 + others.imag**2))
        value *= per_others
        if attempt == 0:
            step = 1e-5 + 0j
        else:
            change = value - value_before
            per_slope = (sine - before) * change.conjugate() * (1 / (change.real**2 + change.imag**2))
            step = -value * per_slope
            size = abs(step.real) + abs(step.imag)
            if size < 2e-6 and abs(sine - before) < 1e-4:
                return sine + step, across * per_others * per_slope, along * per_others * per_slope
            if size > 0.1:
                step *= 0.1 / size
        before, value_before = sine, value
        sine += step
    return complex(np.nan, np.nan), 0j, 0j


@kernel
def _node_grid(cutoff_hz: float, top_hz: float) -> Floats:
    nodes = np.empty(_NODES.size + 12 * _NODES_PER_ORDER.size)
    for index in range(nodes.size):
        order, part = divmod(index - _NODES.size, _NODES_PER_ORDER.size)
        nodes[index] = cutoff_hz * (_NODES[index] if order < 0 else order + 2 + _NODES_PER_ORDER[part])
        # A mode needs two nodes, so the grid never ends on one where a pair begins.
        if nodes[index] >= top_hz and order >= 0 and part > 0:
            return nodes[: index + 1]
    return nodes


@kernel
def height_of_nodes_km(nodes_hz: Floats) -> float:
    """Return the height of the guide that a grid was made for."""
    return 0.5 * LIGHT_KM_S * _FIRST_NODE / nodes_hz[0]


@kernel
def find_modes(
    series: Series,
    height_km: float,
    beta_per_km: float,
    land_share: float,
    top_hz: float,
    curvature: float = 0.0,
) -> Modes:
    """Return the modes up to a frequency, for a field's reflection series and a profile."""
    h_prime_km = h_prime_for_km(series, height_km, beta_per_km, land_share, curvature)
    profile = at_profile(series, h_prime_km, beta_per_km, curvature)
    top_km = reference_height_km(h_prime_km, beta_per_km)
    cutoff_hz = LIGHT_KM_S / (2 * height_km)
    nodes_hz = _node_grid(cutoff_hz, top_hz)
    count = 2 * int(nodes_hz[-1] / cutoff_hz) + 1
    first_node, skew = np.zeros(count), np.zeros(count, np.complex128)
    squared = np.zeros((count, nodes_hz.size), np.complex128)
    across, along = np.zeros_like(squared), np.zeros_like(squared)
    known = np.zeros(2 * count, np.complex128)
    present = 0
    for node in range(nodes_hz.size):
        frequency_hz = nodes_hz[node]
        wavenumber, ground = _RAD_PER_KM_HZ * frequency_hz, ground_impedance(frequency_hz, land_share)
        at_node = at_frequency(profile, frequency_hz)
        order = int(frequency_hz / cutoff_hz)
        if node == 0:
            squared[0, 0] = (-0.06 + 0.03j) * wavenumber**2
        elif 2 * order + 1 > present:
            first_node[present : present + 2] = node
            left, right = _resonances(profile, top_km, frequency_hz, order, land_share)
            squared[present, node], squared[present + 1, node] = left * left, right * right
        present = 2 * order + 1
        found = 0
        for turn in range(present):
            # Mode 0 moves fastest and passes the others, so it comes last, when their roots are taken.
            mode = (turn + 1) % present
            age = node - int(first_node[mode])
            guess = squared[mode, node - min(age, 1)]
            if age > 1:
                ahead = (frequency_hz - nodes_hz[node - 1]) / (nodes_hz[node - 1] - nodes_hz[node - 2])
                guess += ahead * (guess - squared[mode, node - 2])
            start = sine_of(guess, skew[mode], wavenumber)
            nearby = known[max(found - 3, 0) if mode else 0 : found]
            sine, left, forward = _polish(at_node, wavenumber, top_km, ground, start, nearby)
            if not (sine.imag < 0 and abs(sine - start) < 0.4):
                # Only a mode that dies within a few hops is ever lost. It is tried again at the next node.
                squared[mode, node] = squared[mode, node - min(age, 1)]
                continue
            known[found] = sine
            found += 1
            if age == 0 and mode > 0 and sine.imag > -0.2:
                backward = _polish(at_node, wavenumber, top_km, ground, -sine, known[:0])[0]
                if abs(backward + sine) < 0.3:
                    skew[mode] = -(backward + sine)
            squared[mode, node] = wavenumber**2 * (1 - sine * (sine + skew[mode]))
            scale = 1j * (2 * sine + skew[mode]) * wavenumber * cmath.sqrt(1j * wavenumber)
            across[mode, node], along[mode, node] = left * scale, forward * scale
    return Modes(nodes_hz, first_node, skew, squared, across, along)


@kernel
def flat_modes(height_km: float, loss: float, top_hz: float) -> Modes:
    """Return the modes of the paper's flat guide, whose upper wall takes the share `loss` at each hop."""
    cutoff_hz = LIGHT_KM_S / (2 * height_km)
    nodes_hz = _node_grid(cutoff_hz, top_hz)
    count = 2 * int(nodes_hz[-1] / cutoff_hz) + 1
    first_node = np.zeros(count)
    squared = np.zeros((count, nodes_hz.size), np.complex128)
    across = np.zeros_like(squared)
    across[0] = -np.sqrt(1j * _RAD_PER_KM_HZ * nodes_hz) / height_km  # The sign is that of `find_modes`.
    for mode in range(1, count):
        order = (mode + 1) // 2
        first_node[mode] = np.searchsorted(nodes_hz, order * cutoff_hz)
        squared[mode] = ((np.pi * order + 0.5j * loss) / height_km) ** 2
        across[mode] = 2 * across[0] * (mode % 2)
    return Modes(
        nodes_hz, first_node, np.zeros(count, np.complex128), squared, across, np.zeros_like(squared)
    )
