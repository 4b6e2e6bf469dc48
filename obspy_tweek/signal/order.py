"""Check that the channel which is called electric is so.

Late in a tail the wave travels almost vertically, and has hardly any vertical electric field. So of all
three channels, the electric one keeps the least of its head's strength, whatever the gains.
"""

import numpy as np

from obspy_tweek.arrays import Floats
from obspy_tweek.signal.bands import band_samples, band_taps, noise_density, power
from obspy_tweek.signal.record import Record

# The two bands lie close, so that an antenna's own response counts for little.
_HEAD_HZ, _TAIL_HZ = (2200.0, 3400.0), (1550.0, 2050.0)
_STEP_S, _FILTER_S = 5e-4, 0.004
_HEAD_S, _TAIL_S = (0.0, 0.004), (0.01, 0.03)
_LEAST_TAIL_OVER_NOISE = 2.0


def electric_fades_first(record: Record) -> bool | None:
    """Return whether it is so, or None if the record cannot tell."""
    if record.electric is None or record.loops is None:
        return None
    head = _powers(record, _HEAD_HZ, _HEAD_S).mean(axis=1)
    # The median, since other sferics fall into a tail.
    tail = np.median(_powers(record, _TAIL_HZ, _TAIL_S), axis=1)
    taps = band_taps(record.rate_hz, *_TAIL_HZ, _FILTER_S)
    noise = 0.5 * noise_density(record.rows, record.rate_hz, *_TAIL_HZ) * record.rate_hz * np.sum(taps**2)
    if (tail < _LEAST_TAIL_OVER_NOISE * noise).all():
        return None
    # A tail that is lost in the noise may have any strength under it, and the doubt goes to the settings.
    return bool(((tail[0] - noise[0]) * head[1:] < tail[1:] * head[0]).all())


def _powers(record: Record, band_hz: tuple[float, float], span_s: tuple[float, float]) -> Floats:
    rate_hz = record.rate_hz
    first, count = record.onset + round(span_s[0] * rate_hz), round((span_s[1] - span_s[0]) / _STEP_S)
    taps = band_taps(rate_hz, *band_hz, _FILTER_S)
    return power(band_samples(record.rows, taps, first, round(_STEP_S * rate_hz), count))
