"""Waves in the air between the curved ground and the ionosphere."""

import cmath

from obspy_tweek.compiled import kernel
from obspy_tweek.waveguide.flat import EARTH_RADIUS_KM


@kernel
def transfer(wavenumber: float, sine: complex, height_km: float) -> tuple[complex, complex, complex, complex]:
    """Return the matrix, row by row, that carries (Z₀Hy, Ex) or (Ey, −Z₀Hx) from the ground to a height.

    The Earth's curvature makes the vertical wavenumber change with height. That change is taken to second
    order about its mean (Ixaru's constant-perturbation method).
    """
    thickness_rad = wavenumber * height_km
    rise = height_km / EARTH_RADIUS_KM
    cosine_squared = 1 - sine * sine * (1 / (1 + rise))
    phase = thickness_rad * cmath.sqrt(cosine_squared) + 1e-9
    per_phase = phase.conjugate() * (1 / (phase.real**2 + phase.imag**2))
    forward = cmath.exp(1j * phase)
    backward = forward.conjugate() * (1 / (forward.real**2 + forward.imag**2))
    cos, sinc = 0.5 * (forward + backward), -0.5j * (forward - backward) * per_phase
    per_square = per_phase * per_phase
    eta_1 = (sinc - cos) * per_square
    eta_2 = (3 * eta_1 - sinc) * per_square
    eta_3 = (5 * eta_2 - eta_1) * per_square
    slope = rise * (1 - 1.5 * rise) * thickness_rad**2 * sine * sine
    first, second = 0.5 * slope * eta_1, slope * slope * (1 / 24)
    diagonal = cos - second * eta_2
    upper = -1j * thickness_rad * (sinc - second * eta_3)
    lower = -1j * (thickness_rad * sinc * cosine_squared + second * (eta_1 + 7 * eta_2) * (1 / thickness_rad))
    return diagonal + first, upper, lower, diagonal - first
