"""How the magnetic field's ellipse changes from the head to the tail."""

from dataclasses import dataclass

import numpy as np

from obspy_tweek.arrays import Floats
from obspy_tweek.signal.bands import band_samples, band_taps, power
from obspy_tweek.signal.chirp import BAND_HZ

_STEP_S = 2.5e-4
_HEAD_S = 1e-3


@dataclass(frozen=True)
class Polarisation:
    """The horizontal magnetic field's ellipse at each delay after the onset."""

    delay_s: Floats
    ellipticity: Floats
    """Minor over major axis: 0 is linear, 1 anticlockwise seen from above, and −1 clockwise.

    A left-handed tail is positive where the geomagnetic field points down, and negative where it points up.
    """
    axis_deg: Floats
    """The major axis' direction, from 0 to 180. In the head it lies across the path."""
    power: Floats
    """Relative to its peak. Where it is low, the ellipse is the noise's."""


def polarisation_of(loops: Floats, rate_hz: float, onset: int) -> Polarisation:
    """Measure the head in its own wide band, and the tail in the first mode's."""
    step = round(_STEP_S * rate_hz)
    count = (loops.shape[1] - onset - round(2e-3 * rate_hz)) // step
    delay_s = np.arange(count) * step / rate_hz
    high_hz = min(11_000.0, 0.47 * rate_hz)
    head = band_samples(loops, band_taps(rate_hz, high_hz / 3, high_hz, 3e-4), onset, step, count)
    tail = band_samples(loops, band_taps(rate_hz, *BAND_HZ, 2e-3), onset, step, count)
    north, east = np.where(delay_s < _HEAD_S, head, tail).astype(complex)
    total, cross = power(north) + power(east) + 1e-30, 2 * north * east.conj()
    ellipticity = np.tan(0.5 * np.arcsin(np.clip(-cross.imag / total, -1, 1)))
    axis_deg = np.degrees(0.5 * np.arctan2(cross.real, power(north) - power(east))) % 180
    return Polarisation(delay_s, ellipticity, axis_deg, total / total.max())
