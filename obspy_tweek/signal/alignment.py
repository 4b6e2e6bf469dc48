"""Compare the channels in a head, where all of them see one linearly polarised wave."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import scipy.fft

from obspy_tweek.arrays import Complexes, Floats
from obspy_tweek.signal.receiver import BALANCE_HZ, COMPRESSION, CUT_HZ, LOOP_LOG_GAIN, Receiver
from obspy_tweek.signal.record import Record

_BEFORE_S, _AFTER_S = 0.001, 0.002
_BAND_HZ = (2000.0, 9000.0)  # Low cuts lie below, and anti-alias filters above.
_DELAYS_S = np.arange(-200, 201, 4) * 1e-6  # A few samples, or a low-pass filter in one channel only.
_CUTS = np.arange(-5.0, 5.1)  # Differences of the low cuts' first terms, up to eight poles at 1450 Hz.
# Large differences are the rarer, which also decides between trials that fit alike.
_RARITY = (0.002 * _CUTS[:, None] ** 2 + 0.02 * (_DELAYS_S / 1e-4) ** 2 + 0.005).astype(np.float32)
_LINEAR_S = 2.5e-4  # The hops that come later are no longer linear.
_LEAST_COHERENCE = 0.7
_CLEAR_RATIO = 2.5  # The wrong sense must leave this many times as much unexplained as the right one.


def head_of(record: Record, receiver: Receiver | None = None, turned: bool = True) -> tuple[Floats, int]:
    """Return the rows around the head, with a receiver's faults taken out of the loops, and the onset.

    Unless `turned`, the loops stay as the channels had them.
    """
    before, after = round(_BEFORE_S * record.rate_hz), round(_AFTER_S * record.rate_hz)
    rows = np.zeros((len(record.channels), before + after))
    part = record.channels[:, max(record.onset - before, 0) : record.onset + after]
    first = max(before - record.onset, 0)
    rows[:, first : first + part.shape[1]] = (
        part - part[:, : max(3 * (before - first) // 4, 1)].mean(axis=1)[:, None]
    )
    if record.loops is None or not turned:
        return rows, before
    if receiver is not None:
        rows[-2:] += receiver.values[COMPRESSION] * (record.unit / receiver.loudest) ** 2 * rows[-2:] ** 3
        undo = _undoing(
            *receiver.values[LOOP_LOG_GAIN:COMPRESSION], receiver.tilts, record.rate_hz, rows.shape[1]
        )
        rows[-1] = scipy.fft.irfft(scipy.fft.rfft(rows[-1]) * undo, rows.shape[1])
    rows[-2:] = _unmixing(record.loop_axes_deg) @ rows[-2:]
    return rows, before


@lru_cache(maxsize=8)
def _unmixing(axes_deg: tuple[float, ...]) -> Floats:
    return np.linalg.inv(np.array([np.cos(np.radians(axes_deg)), np.sin(np.radians(axes_deg))]).T)


@lru_cache(maxsize=8)
def _undoing(
    log_gain: float, delay_us: float, cut: float, tilts: tuple[float, ...], rate_hz: float, count: int
) -> Complexes:
    at_hz = scipy.fft.rfftfreq(count, 1 / rate_hz)
    phase_rad = 2e-6 * np.pi * delay_us * at_hz - cut * CUT_HZ / np.maximum(at_hz, CUT_HZ)
    return np.exp(1j * phase_rad - log_gain - np.interp(at_hz, BALANCE_HZ, tilts))


@lru_cache(maxsize=8)
def _trials(rate_hz: float, count: int) -> tuple[slice, Floats, Complexes]:
    """Return the band's bins, a taper, and the phasors that undo each difference of low cut and of delay."""
    at_hz = scipy.fft.rfftfreq(count, 1 / rate_hz)
    bins = slice(*np.searchsorted(at_hz, [_BAND_HZ[0], min(_BAND_HZ[1], 0.42 * rate_hz)]))
    phases_rad = 2 * np.pi * at_hz[bins] * _DELAYS_S[:, None] + _CUTS[:, None, None] * CUT_HZ / at_hz[bins]
    return bins, np.minimum(2 * np.hanning(count), 1), np.exp(1j * phases_rad).astype(np.complex64)


def electric_sense(electric: Floats, across: Floats, rate_hz: float) -> int:
    """Return 1 if Ez is −Hφ, as for a wave that comes from the stroke, −1 if it is +Hφ, and 0 if unclear.

    The two channels' filters differ, and a delay of 70 µs would turn the sign at the head's own pitch. But no
    delay or low cut turns it across the whole band, so each sign gets the best one that it can find.
    """
    bins, taper, phasors = _trials(rate_hz, len(electric))
    first, second = scipy.fft.rfft(np.array([electric, -across]) * taper)[:, bins]
    cross = first * second.conj()
    cross /= np.sqrt(np.abs(cross)) + 1e-30
    agreement = (phasors @ (cross / (np.abs(cross).sum() + 1e-30)).astype(np.complex64)).real
    same, opposite = (float((1 - sign * agreement + _RARITY).min()) for sign in (1, -1))
    if min(same, opposite) > 1 - _LEAST_COHERENCE or max(same, opposite) < _CLEAR_RATIO * min(same, opposite):
        return 0
    return 1 if same < opposite else -1


def loop_delay_us(records: Sequence[Record]) -> float:
    """Return roughly how much later the second loop's channel is than the first's."""
    agreement, most = np.zeros(len(_DELAYS_S)), 0.0
    for record in records:
        rate_hz = record.rate_hz
        half = round(_BEFORE_S * rate_hz)
        if record.loops is None or not half <= record.onset <= record.channels.shape[1] - half:
            continue
        delays_s = np.arange(-half, half) / rate_hz
        taper = np.exp(-((delays_s / _LINEAR_S - 0.3) ** 4))
        bins, _, phasors = _trials(rate_hz, 2 * half)
        steps = np.diff(record.channels[-2:, record.onset - half : record.onset + half], prepend=0)
        first, second = scipy.fft.rfft(steps * taper)[:, bins]
        energy = np.sum(np.abs(first) ** 2 + np.abs(second) ** 2) + 1e-30
        agreement += ((phasors[len(_CUTS) // 2] @ (second * first.conj())).real / energy) ** 2
        most += (np.linalg.norm(first) * np.linalg.norm(second) / energy) ** 2
    # The sky waves leave a few µs of their own, which only the fit can tell from the receiver's.
    best = int(agreement.argmax())
    # A loop that lies along the path hears only them, and is no copy of the other at any delay.
    is_clear = agreement[best] > max(1.15 * agreement[len(agreement) // 2], 0.75 * most, 0.02)
    return 1e6 * float(_DELAYS_S[best]) if is_clear else 0.0
