"""What is kept of a block once it has been scanned: all that learning and placing need of its samples."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from obspy_tweek.arrays import Floats, Integers, Mask
from obspy_tweek.signal.band import LEAD, LENGTH, Band, Snippet, groups_of

UNKNOWN_TIME_S = 1.75e9  # Mid 2025. The dip drifts by only a few degrees in fifty years.
SHORT_LENGTH = 640  # What little of a faint stroke stands above the noise comes in 38 ms.
CELL = 64  # Samples are kept or let go in runs of this many.
LOUD_FROM, LOUD_LENGTH = LEAD - 8, 104  # The part of a snippet whose raw loudness is kept: −0.5 to 6 ms.
_HEAD_SAMPLES = 24  # An onset is picked up to 1.5 ms before its peak.
_ROUNDING = 5  # Filters spread a spoilt sample over so many to either side.
_LINEAR_SHARE = 0.4  # Of the overload level. Under it an amplifier loses less than the model errs by.
_MOST_LOSS = 0.25  # A sample that has lost more of its size is of no use.


@dataclass(frozen=True)
class Antennas:
    """What a scan's rows are: the electric channel first, if any, and then the loops or one other."""

    channels: tuple[int, ...]
    """Their places among the station's antennas."""
    axes_deg: tuple[float | None, ...]
    """For each, the direction of the field that its loop measures, from axis 1 if it `follows_heading`."""
    is_oriented: bool
    """Whether there are two loops whose directions are known."""
    follows_heading: bool = False
    lone_may_be_electric: bool = False

    @property
    def axes_rad(self) -> Floats:
        return np.radians(np.array(self.axes_deg, float))

    @property
    def has_two_loops(self) -> bool:
        return sum(axis is not None for axis in self.axes_deg) == 2

    @property
    def groups(self) -> list[slice]:
        return groups_of(self.axes_rad)


def cells_around(onsets: Integers, length: int, count: int) -> Mask:
    """Return which of a block's cells hold so many samples of some heads, with room for onsets to move."""
    steps = np.zeros(-(-count // CELL) + 1, int)
    np.add.at(steps, np.maximum(onsets - 2 * LEAD, 0) // CELL, 1)
    np.add.at(steps, np.minimum((onsets + length) // CELL + 1, len(steps) - 1), -1)
    return np.cumsum(steps[:-1]) > 0


def axes_of(loops: Floats, axes_rad: Floats) -> Floats:
    """Return the axis across the field of two loops, whose samples are (loop, head, time)."""
    north, east = np.tensordot(np.linalg.inv(np.array([np.cos(axes_rad), np.sin(axes_rad)]).T), loops, 1)
    return (
        0.5 * np.arctan2(2 * np.sum(north * east, axis=-1), np.sum(north**2 - east**2, axis=-1)) + np.pi / 2
    )


def true_axes_rad(seen_rad: Floats, loops_rad: Floats, gains: Floats | float) -> Floats:
    """Return the axes of some waves, from those that two loops give if the second has so much more gain.

    A loop at α hears sin(θ − α) of a wave along θ, and that is solved for θ, from 0 to π.
    """
    one_rad, other_rad = loops_rad.tolist()
    first, second = np.sin(seen_rad - one_rad), np.sin(seen_rad - other_rad) / gains
    sines = first * math.sin(other_rad) - second * math.sin(one_rad)
    return np.arctan2(sines, first * math.cos(other_rad) - second * math.cos(one_rad)) % np.pi


def head_axes_rad(rows: Floats, onsets: Integers, axes_rad: Floats) -> Floats:
    """Return the axis that each head's first millisecond points along, or NaN without two loops."""
    if np.isfinite(axes_rad).sum() < 2:
        return np.full(len(onsets), np.nan)
    return axes_of(rows[-2:].take(onsets[:, None] + np.arange(-2, 16), axis=1, mode="clip"), axes_rad[-2:])


@dataclass(frozen=True, eq=False)
class Heads:
    """The heads that may be a storm's strokes, in order of time, with one row in each array."""

    onsets: Integers
    """In samples of the band."""
    frames: Integers
    """The same more exactly, in frames of the block's segment."""
    is_own: Mask
    """The others are a neighbouring block's, and only their tails matter here."""
    tails: Floats
    """What the detector matched after each, or zeros. The columns are named below."""
    is_clear: Mask
    """Whether that tail is a tweek's even if no fit confirms it."""
    wiring: Floats
    """The `wiring_signs` of each clear tweek, or NaN."""
    axes_rad: Floats
    """The axis of the path as the loops see it, from the first millisecond. NaN without two loops."""
    first_axes_rad: Floats
    """The same from the first 0.1 ms in the recording's whole band. That is the truer for a strong head."""
    loudness: Floats
    """The largest raw sample of the main channels around each moment, or infinity where any is clipped."""
    poses: Floats
    """The station's latitude, longitude and heading, or NaN."""

    def __len__(self) -> int:
        return len(self.onsets)

    @property
    def strengths(self) -> Floats:
        return self.tails[:, STRENGTH]


STRENGTH, DISTANCE_KM = range(2)  # The last column is the height in km.


@dataclass(frozen=True, eq=False)
class Sferics:
    """All the heads of a block's own time, tweeks too, but for the clicks."""

    frames: Integers
    amplitudes: Floats
    """The largest sample of the main channels, in the recording's unit."""
    fields: Floats
    """The products of two loops' samples: the first squared, both, the second squared, and each with Ez."""
    turns_rad: Floats
    """What the station's heading adds to the loops' axes."""


@dataclass(frozen=True, eq=False)
class Scan:
    """A block, whitened in the fit's band. Only the samples around its heads are kept."""

    band: Band
    antennas: Antennas
    begins_s: float
    """The time of the first sample, by the block's clock."""
    is_dated: bool
    is_triggered: bool
    count: int
    is_kept: Mask
    cells: Floats
    """The kept samples, as (row, cell, sample), in half precision."""
    gains: Floats
    smooth_gains: Floats
    """The same without the lines."""
    echo: int
    """After how many samples everything comes again, or 0."""
    levels: Floats
    """The `noise_levels` of the block's own time, in the recording's unit."""
    levels_from_s: float
    loop_likeness: float
    """The correlation of two loops' noise between the sferics, or 0."""
    heads: Heads
    sferics: Sferics

    def time_s(self, sample: float) -> float:
        return self.begins_s + float(sample) / self.band.rate_hz

    @property
    def middle_s(self) -> float:
        return self.time_s(self.count / 2)

    @cached_property
    def head_times_s(self) -> Floats:
        return self.begins_s + self.heads.onsets / self.band.rate_hz

    @property
    def site_time_s(self) -> float:
        """Return the Unix time for the geomagnetic field and the sun."""
        return self.begins_s if self.is_dated else UNKNOWN_TIME_S

    def padded(self) -> tuple[Floats, Floats]:
        """Return the rows and each sample's noise, with `LENGTH` more at either end."""
        rows = np.zeros((len(self.cells), len(self.is_kept) + 2 * LENGTH // CELL, CELL), np.float32)
        inner = slice(LENGTH // CELL, -LENGTH // CELL)
        rows[:, inner][:, self.is_kept] = self.cells
        noise = np.full(rows.shape[1:], np.inf, np.float32)
        noise[inner][self.is_kept] = 1
        noise = noise.ravel()
        # The filters ring where the recording begins and ends.
        noise[: LENGTH + 3 * _ROUNDING] = noise[LENGTH + self.count - 4 * _ROUNDING :] = np.inf
        return rows.reshape(len(rows), -1), noise

    @cached_property
    def turns_rad(self) -> Floats:
        """Return, for each head, what the station's heading adds to the loops' axes."""
        if not self.antennas.follows_heading:
            return np.zeros(len(self.heads))
        return np.radians(np.nan_to_num(self.heads.poses[:, 2]))

    def axes_rad(self, head: int) -> Floats:
        """Return the directions of the rows' fields at a head, or NaN for the electric field."""
        return self.antennas.axes_rad + self.turns_rad[head]


class Remainder:
    """A scan's samples, from which the strokes that have been placed are taken away."""

    def __init__(self, scan: Scan) -> None:
        self.scan = scan

    @cached_property
    def _padded(self) -> tuple[Floats, Floats]:
        return self.scan.padded()

    @cached_property
    def onsets(self) -> Integers:
        """The heads' onsets in `rows`."""
        return LENGTH + self.scan.heads.onsets

    @cached_property
    def peak_lags(self) -> Integers:
        """How many samples after its onset each head is loudest."""
        heads = self.rows[:, self.onsets[:, None] + np.arange(_HEAD_SAMPLES)]
        return np.square(heads).sum(axis=0).argmax(axis=1)

    def time_s(self, head: int, shift: int = 0) -> float:
        return self.scan.begins_s + (int(self.scan.heads.onsets[head]) + shift) / self.scan.band.rate_hz

    def window(self, head: int, shift: int = 0, length: int = LENGTH) -> slice:
        first = int(self.onsets[head]) + shift - LEAD
        return slice(first, first + length)

    @property
    def rows(self) -> Floats:
        return self._padded[0]

    @property
    def noise(self) -> Floats:
        return self._padded[1]

    def take_out(self, head: int, shift: int, modelled: Floats) -> None:
        self.rows[:, self.window(head, shift, modelled.shape[1])] -= modelled

    def snippet(self, head: int, overload_level: float, shift: int = 0, length: int = LENGTH) -> Snippet:
        """Return the samples of a head, as if its onset were some samples later."""
        scan, window = self.scan, self.window(head, shift, length)
        samples, noise = self.rows[:, window].copy(), self.noise[window].copy()
        if scan.echo:
            noise[LEAD + scan.echo - _ROUNDING :] = np.inf
        loudness = scan.heads.loudness[head]
        if loudness.max() > _LINEAR_SHARE * overload_level or np.isinf(loudness).any():
            # An amplifier that loses a tenth at one level loses about a tenth of the square at any other.
            with np.errstate(invalid="ignore"):
                losses = np.where(np.isinf(loudness), np.inf, 0.1 * (loudness / overload_level) ** 2)
            padded = np.pad(losses, _ROUNDING)
            losses = np.lib.stride_tricks.sliding_window_view(padded, 2 * _ROUNDING + 1).max(axis=1)
            places = np.arange(LOUD_LENGTH) + LOUD_FROM - shift
            losses, places = losses[places >= 0], places[places >= 0]
            level = np.convolve(np.mean(samples[-2:, places] ** 2, axis=0), np.full(9, 1 / 9), "same") + 1e-9
            noise[places] += np.where(losses < _MOST_LOSS, losses**2 * level, np.inf)
        return Snippet(samples, noise, scan.band, scan.gains, scan.axes_rad(head))
