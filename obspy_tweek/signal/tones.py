"""Tell a tail from a steady tone on which a click happens to fall."""

import numpy as np
import scipy.fft

from obspy_tweek.arrays import Floats
from obspy_tweek.signal.bands import band_samples, band_taps, power

_BAND_HZ, _FILTER_S, _STEP_S = (1400.0, 2400.0), 0.003, 1 / 1500
_WINDOW_S = 0.032
# Where the windows start, from the head: in its tail, late in it, twice before it, and after it has faded.
_STARTS_S = (0.008, 0.045, -0.07, -0.036, 0.1)
# In power. Other tweeks' tails fall in pitch, so they hardly ever make so high a line twice at one place.
_LINE_OVER_FLOOR = 80.0
# A weaker tone than this share of the tail's peak cannot have been taken for the tail.
_LEAST_SHARE, _UNFADED = 0.1, 1.0


def rides_on_a_tone(data: Floats, rate_hz: float, onset: int, noise: Floats) -> bool:
    """Return whether one pitch sounds around a head, about as loudly as anything in its tail."""
    taps, step = band_taps(rate_hz, *_BAND_HZ, _FILTER_S), round(_STEP_S * rate_hz)
    count = round(_WINDOW_S * rate_hz / step)
    firsts = [onset + round(start_s * rate_hz) for start_s in _STARTS_S]
    windows = np.array([band_samples(data, taps, first, step, count) for first in firsts])
    windows /= np.sqrt(noise)[:, None]
    # Other clicks are cut down to the window's usual level.
    level = power(windows).sum(axis=1, keepdims=True) + 1e-30
    windows *= np.minimum(3 * np.median(level, axis=2, keepdims=True) / level, 1)
    spectra = power(scipy.fft.fft(windows * np.hanning(count), 128)).sum(axis=1)
    around = spectra[1:]
    steady = (around > _LINE_OVER_FLOOR * np.median(around, axis=1, keepdims=True)).sum(axis=0) >= 2
    before, after = (spectra[rows, steady].max(initial=0) for rows in (slice(2, 4), 4))
    # A far tweek's own tail rings on for long, but it fades.
    return bool(before > _LEAST_SHARE * spectra[0].max() or after > _UNFADED * spectra[:2].max())
