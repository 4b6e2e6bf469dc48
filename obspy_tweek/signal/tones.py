"""Tell a tail from a steady tone on which a click happens to fall."""

import numpy as np
import scipy.fft

from obspy_tweek.arrays import Floats
from obspy_tweek.signal.bands import band_samples, band_taps, power

_BAND_HZ, _FILTER_S, _STEP_S = (1400.0, 2400.0), 0.003, 1 / 1500
_WINDOW_S = 0.032
# Where the windows start, from the head: in its tail, before it, after any tail has faded, and between.
_STARTS_S = (0.008, -0.036, 0.1, 0.045)
# A tone that swells or fades is this strong, in power, on its louder and on its softer side.
_LOUDER_SIDE, _SOFTER_SIDE = 0.4, 0.01
# A flash's next stroke has the same pitch, but leaves a lull before it.
_BETWEEN = 0.5
_LINE_OVER_FLOOR = 30.0
_REACH = 4  # In bins of 12 Hz: half the width of a line.


def rides_on_a_tone(data: Floats, rate_hz: float, onset: int, noise: Floats) -> bool:
    """Return whether the strongest pitch after a head also sounds before it, and long after it."""
    taps, step = band_taps(rate_hz, *_BAND_HZ, _FILTER_S), round(_STEP_S * rate_hz)
    count = round(_WINDOW_S * rate_hz / step)
    firsts = [onset + round(start_s * rate_hz) for start_s in _STARTS_S]
    if firsts[1] < 0 or firsts[2] + count * step > data.shape[1]:
        return False
    windows = np.array([band_samples(data, taps, first, step, count) for first in firsts])
    windows /= np.sqrt(noise)[:, None]
    # Other clicks are cut down to the window's usual level.
    level = power(windows).sum(axis=1, keepdims=True) + 1e-30
    windows *= np.minimum(3 * np.median(level, axis=2, keepdims=True) / level, 1)
    spectra = power(scipy.fft.fft(windows * np.hanning(count), 128)).sum(axis=1)
    pitch = int(spectra[0].argmax())
    tail, sides = spectra[0, pitch], spectra[1:3, pitch]
    if spectra[3, pitch] < _BETWEEN * min(tail, sides[1]):
        return False
    if sides.max() < _LOUDER_SIDE * tail or sides.min() < _SOFTER_SIDE * tail:
        return False
    # Other tweeks' tails are loud there too, but at pitches of their own.
    louder = np.roll(spectra[1 + sides.argmax()], _REACH - pitch)
    in_tune = abs(int(louder[: 2 * _REACH + 1].argmax()) - _REACH) <= 1
    return bool(in_tune and sides.max() > _LINE_OVER_FLOOR * np.median(louder))
