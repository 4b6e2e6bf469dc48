"""A stroke's fields in time, as a plain VLF receiver records them."""

from collections.abc import Callable

import numpy as np
import scipy.fft

from obspy_tweek.arrays import Complexes, Floats
from obspy_tweek.waveguide.synthesis import Waves, field_spectra

TOP_HZ = 13_000.0
LONGEST_S = 0.25
_WRAP_NEPERS = 6.0
_PASSBAND_HZ = (600.0, 10_000.0)


def _butterworth(s: Complexes, order: int) -> Complexes:
    poles = np.exp(1j * np.pi * (2 * np.arange(order) + order + 1) / (2 * order))
    return 1 / np.prod(s[:, None] - poles, axis=1)


def pulse_fields(
    waves_for: Callable[[Floats, float], Waves],
    distance_km: float,
    rate_hz: float,
    lead_s: float,
    decay_s: float = 4e-5,
) -> Floats:
    """Return Ez, Hφ and Hρ over `LONGEST_S`, for light that arrives `lead_s` after the first sample.

    `waves_for` gives the modes at frequencies and a damping. The stroke's current decays in `decay_s`.
    """
    count = round(LONGEST_S * rate_hz)
    size = scipy.fft.next_fast_len(2 * count, real=True)
    damping_per_s = _WRAP_NEPERS * rate_hz / size
    top_hz = min(TOP_HZ, 0.5 * rate_hz)
    frequencies_hz = scipy.fft.rfftfreq(size, 1 / rate_hz)
    inside = (frequencies_hz > 20) & (frequencies_hz < top_hz)
    frequencies_hz = frequencies_hz[inside]
    s = 2j * np.pi * frequencies_hz + damping_per_s
    low, high = 2 * np.pi * np.array(_PASSBAND_HZ)
    response = _butterworth(low / s, 4) * _butterworth(s / high, 4) / (1 + s * decay_s) * np.exp(-s * lead_s)
    response *= np.sin(0.5 * np.pi * np.clip((1 - frequencies_hz / top_hz) / 0.2, 0, 1)) ** 2
    spectra = np.zeros((3, size // 2 + 1), complex)
    spectra[:, inside] = field_spectra(waves_for(frequencies_hz, damping_per_s), distance_km) * response
    return scipy.fft.irfft(spectra, size)[:, :count] * np.exp(damping_per_s * np.arange(count) / rate_hz)
