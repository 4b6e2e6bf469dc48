"""What a block shows of the station itself: its noise, its interference, its gain and its wiring."""

from dataclasses import dataclass, field

import numpy as np
import scipy.fft

from obspy_tweek.arrays import Floats, Integers
from obspy_tweek.signal import limits
from obspy_tweek.signal.band import FRAME, Band
from obspy_tweek.signal.bands import band_samples, band_taps, power

LEVEL_STEP = 8000  # Samples to each measure of the noise's level: half a second, which gives it to 0.15 dB.
_LEVEL_FRAME = 64
# The two bands lie close, so that an antenna's own response counts for little.
_HEAD_HZ, _TAIL_HZ = (2200.0, 3400.0), (1550.0, 2050.0)
_STEP, _FILTER_S = 8, 0.004
_HEAD_STEPS, _TAIL_STEPS = slice(0, 8), slice(16, 60)  # The first 4 ms, and 8 to 30 ms.
_FIRST_SAMPLES = np.arange(-2, 10)  # Before the steeper hops come.
WIRING_SIGNS = 4


@dataclass(frozen=True, eq=False)
class Health:
    """One block's. Each array has a value for each of the station's channels, or NaN if it is not in use."""

    noise_db: Floats
    """The density between the sferics near 2 kHz, over one unit² in each hertz."""
    hum_db: Floats
    """The power of the mains' lines, over one unit²."""
    tone_db: Floats
    """How far the strongest other line stands over the noise."""
    clipped_heads: Floats
    tones_hz: list[float] = field(default_factory=list)
    clicks: int = 0
    click_period_s: float | None = None
    echo_s: float | None = None
    cut_hz: float | None = None
    """A frequency within the tweeks' band that a filter has taken away."""
    has_automatic_gain: bool = False
    dead_channels: tuple[int, ...] = ()
    missing_frames: int = 0

    @classmethod
    def unknown(cls, channels: int) -> "Health":
        return cls(*np.full((4, channels), np.nan))


def noise_levels(rows: Floats) -> Floats:
    """Return the log of each row's amplitude between the sferics, in each `LEVEL_STEP`."""
    steps = rows.shape[1] // LEVEL_STEP
    frames = rows[:, : steps * LEVEL_STEP].reshape(len(rows), steps, LEVEL_STEP // _LEVEL_FRAME, _LEVEL_FRAME)
    powers = np.sort(np.einsum("rsft,rsft->rsf", frames, frames))
    return 0.5 * np.log(powers[..., : powers.shape[-1] // 2].mean(axis=-1) + 1e-20)


def loop_likeness(loops: Floats) -> float:
    """Return the correlation of two rows in the quieter half of their time."""
    frames = loops[:, : loops.shape[1] // _LEVEL_FRAME * _LEVEL_FRAME].reshape(2, -1, _LEVEL_FRAME)[:, ::4]
    powers = np.einsum("rft,rft->f", frames, frames)
    first, second = frames[:, powers <= np.median(powers)].reshape(2, -1)
    return float(first @ second / (np.linalg.norm(first) * np.linalg.norm(second) + 1e-20))


def has_automatic_gain(rows: Floats, loud_onsets: Integers) -> bool:
    """Return whether the noise of some row ducks after the loudest heads."""
    frames = np.arange(-16, 16)[:, None] * _LEVEL_FRAME + np.arange(_LEVEL_FRAME)
    is_inside = (loud_onsets > -frames.min()) & (loud_onsets < rows.shape[1] - frames.max())
    inside = loud_onsets[is_inside][: limits.LOUD_HEADS]
    if len(inside) < limits.LOUD_HEADS / 2:
        return False
    # The second difference keeps the top of the band, which a tail hardly reaches.
    powers = np.square(np.diff(rows[:, inside[:, None, None] + frames], 2)).sum(axis=-1)
    before, after = np.sort(powers[..., :12])[..., 3], np.sort(powers[..., 20:])[..., 3]
    return bool(np.any(np.median(after / (before + 1e-20), axis=1) < limits.DUCKED_SHARE))


def cut_hz(floor: Floats, band: Band) -> float | None:
    """Return where a filter has cut into the tweeks' band, from one channel's noise between the sferics."""
    hz = scipy.fft.rfftfreq(FRAME, 1 / band.rate_hz)
    inside = (hz > 1750) & (hz < min(5500, 0.8 * band.top_hz))
    is_cut = inside & (floor < limits.CUT_SHARE * floor[inside].max(initial=0))
    if not is_cut.any():
        return None
    loudest_hz = hz[inside][floor[inside].argmax()]
    return float(hz[is_cut][np.abs(hz[is_cut] - loudest_hz).argmin()])


def wiring_signs(rows: Floats, onset: int, band: Band, gains: Floats, axes_rad: Floats) -> Floats:
    """Return what a tweek shows of two loops' wiring. What it cannot show is NaN.

    1. The tail's circularity: 1 if it turns anticlockwise seen from above, and −1 if clockwise.
    2. The log of its amplitude in the second loop over that in the first, which is near 0 if it is round.
    3. Whether the electric channel keeps the least of its head's strength. It must, whatever the gains, since
       late in a tail the wave travels almost vertically.
    4. The log of the head's amplitude in the electric channel over that in the loops. It is the same for
       all strokes, since a head travels along the ground.
    """
    signs = np.full(WIRING_SIGNS, np.nan)
    if np.isfinite(axes_rad).sum() < 2:
        return signs
    head_taps, tail_taps = (band_taps(band.rate_hz, *each, _FILTER_S) for each in (_HEAD_HZ, _TAIL_HZ))
    tail = band_samples(rows, tail_taps, onset, _STEP, _TAIL_STEPS.stop)[:, _TAIL_STEPS]
    # The median, since other sferics fall into a tail.
    powers, noise = np.sort(power(tail))[:, tail.shape[1] // 2], float(np.sum(tail_taps**2))
    if powers.max() < limits.LEAST_TAIL_OVER_NOISE * noise:
        return signs
    turning = (
        -2
        * np.vdot(tail[-1], tail[-2]).imag
        / power(tail[-2:]).sum()
        * np.sign(np.sin(axes_rad[-1] - axes_rad[-2]))
    )
    signs[:2] = turning, 0.5 * np.log((powers[-1] + 1e-20) / (powers[-2] + 1e-20))
    if len(rows) == 2:
        return signs
    at_head, at_tail = (
        gains[:, round(np.mean(each) * FRAME / band.rate_hz)] for each in (_HEAD_HZ, _TAIL_HZ)
    )
    heads = (
        power(band_samples(rows, head_taps, onset, _STEP, _HEAD_STEPS.stop)).mean(axis=1)
        * (at_tail / at_head) ** 2
    )
    # A tail that is lost in the noise may have any strength under it, and the doubt goes to the settings.
    fades_first = np.all((powers[0] - noise) * heads[1:] < powers[1:] * heads[0])
    firsts = np.square(rows.take(onset + _FIRST_SAMPLES, axis=1, mode="clip")).sum(axis=1) / at_head**2
    signs[2:] = fades_first, 0.5 * np.log(firsts[0] / firsts[1:].sum())
    return signs
