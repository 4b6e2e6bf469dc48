"""Samples that are fetched on demand, and the ways of putting them together. All can be pickled.

Where a program has filled a gap with one value, they count as missing.
"""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from obspy_tweek.arrays import Mask
from obspy_tweek.io.source import Source

INT24 = "i3"

# No live channel keeps one value for so many samples, unless it clips or is nearly silent.
_LEAST_FILL_FRAMES = 96
_PROBES = 8  # So many samples of each such span are looked at first. Quiet noise seldom has them all alike.
_SIDE_FRAMES = 48
# The ends of 32 bits, and the fills of NumPy and netCDF, are no samples if all others stay below this.
_LARGEST_SAMPLE = 2.0**28
_LEAST_MARK = 2.0**31 - 128
# A fill stands this far off its neighbours, in their steps. A clipped wave comes up to its top gradually.
_LEAP = 50.0


class Raw(Protocol):
    def read(self, first: int, count: int) -> NDArray[Any]:
        """Return a (channels, count) block in the file's own type. Raises only `InputError`."""


@dataclass(frozen=True)
class Interleaved:
    """Frames that follow one another from a byte offset."""

    source: Source
    offset: int
    channels: int
    dtype: str
    """A NumPy type with its byte order, or `INT24` with one."""
    zero: int = 0
    """The value of silence."""
    packet: tuple[int, int] | None = None
    """If they come in packets of one size: the frames in each, and the bytes from one to the next."""
    padded: bool = False
    """Each sample is 24 bits under a spare byte, as in ALSA's S24_LE."""

    def read(self, first: int, count: int) -> NDArray[Any]:
        frame_bytes = self.channels * int(self.dtype[2:])
        if self.packet is None:
            data = self.source.read(self.offset + first * frame_bytes, count * frame_bytes)
        else:
            frames, stride = self.packet
            low, skip = divmod(first, frames)
            packets, used = -(-(skip + count) // frames), frames * frame_bytes
            data = self.source.read(self.offset + low * stride, (packets - 1) * stride + used)
            data = np.ndarray((packets, used), np.uint8, data, strides=(stride, 1)).tobytes()
            data = data[skip * frame_bytes : (skip + count) * frame_bytes]
        if self.dtype.endswith(INT24):
            # Each sample is read with a neighbour's byte below it, which the shift drops.
            padded = b"\0" + data if self.dtype[0] == "<" else data + b"\0"
            values = np.ndarray(len(data) // 3, f"{self.dtype[0]}i4", padded, strides=(3,)) >> 8
        elif self.padded:
            values = _low_24_bits(np.frombuffer(data, self.dtype))
        else:
            values = np.frombuffer(data, self.dtype)
        return (values.astype(np.int16) - self.zero if self.zero else values).reshape(count, self.channels).T


def _low_24_bits(values: NDArray[Any]) -> NDArray[Any]:
    return (values << 8) >> 8


def is_padded(block: NDArray[Any], declared_bits: int) -> bool:
    """Tell whether a block of 32-bit integers holds signed 24-bit samples under a byte that is left zero."""
    if not block.size or block.min() < 0 or block.max() >= 1 << 24:
        return False
    if block.max() < 1 << 23:  # None is negative, but 24 bits at the top would leave the lowest byte empty.
        return declared_bits == 24 and bool((block & 0xFF).any())
    # Read as they stand, they leap at each crossing of zero. Samples without a sign would leap if given one.
    as_stored, as_signed = (
        np.abs(np.diff(each.astype(float))).sum() for each in (block, _low_24_bits(block))
    )
    return bool(as_signed <= as_stored)


@dataclass(frozen=True, eq=False)
class InMemory:
    data: NDArray[Any]

    def read(self, first: int, count: int) -> NDArray[Any]:
        return self.data[:, first : first + count]


def overlaps(edges: Sequence[int], first: int, count: int) -> Iterator[tuple[int, int, int]]:
    """For each part that a block touches, yield its index, and the first frame and count within it."""
    index = bisect_right(edges, first) - 1
    while count > 0:
        taken = min(count, edges[index + 1] - first)
        if taken:
            yield index, first - edges[index], taken
        index, first, count = index + 1, first + taken, count - taken


@dataclass(frozen=True)
class Joined:
    """Parts end to end. `edges` are their first frames and the last one's end, and may start below 0."""

    parts: tuple[Raw, ...]
    edges: tuple[int, ...]

    @classmethod
    def of(cls, parts: Sequence[tuple[Raw, int]], skip: int = 0) -> "Joined":
        """Join pairs of samples and their length, and start `skip` frames into them."""
        return cls(tuple(part for part, _ in parts), tuple(accumulate((n for _, n in parts), initial=-skip)))

    def read(self, first: int, count: int) -> NDArray[Any]:
        blocks = [self.parts[index].read(low, n) for index, low, n in overlaps(self.edges, first, count)]
        return blocks[0] if len(blocks) == 1 else np.concatenate(blocks, axis=1)


def checksums(samples: Raw, first: int, count: int) -> list[int] | None:
    """Return the checksums of the bytes behind some frames, if their format keeps any."""
    if not isinstance(samples, Joined):
        return [samples.checksum, first] if hasattr(samples, "checksum") else None
    found = []
    for index, low, frames in overlaps(samples.edges, first, count):
        if (own := checksums(samples.parts[index], low, frames)) is None:
            return None
        found += own
    return found


@dataclass(frozen=True, eq=False)
class Feed:
    """One antenna's samples: a row of a strand, a factor, and perhaps a filter with centred taps."""

    strand: int
    row: int
    factor: float
    taps: NDArray[np.float32] | None


@dataclass(frozen=True)
class Calibrated:
    """The `Samples` of a piece. With filters, the strands reach beyond the piece where there are samples."""

    strands: tuple[Joined, ...]
    feeds: tuple[Feed, ...]

    def read(self, first: int, count: int) -> NDArray[np.float32]:
        block = np.empty((len(self.feeds), count), np.float32)
        if count == 0:
            return block
        margin = max((len(feed.taps) // 2 for feed in self.feeds if feed.taps is not None), default=0)
        low = max(first - margin, *(strand.edges[0] for strand in self.strands))
        high = min(first + count + margin, *(strand.edges[-1] for strand in self.strands))
        raw = {index: self.strands[index].read(low, high - low) for index in {f.strand for f in self.feeds}}
        for row, feed in zip(block, self.feeds, strict=True):
            values, edges = raw[feed.strand][feed.row], self.strands[feed.strand].edges
            if fills := _fills_in(values, low == edges[0], high == edges[-1]):
                values = values.astype(np.float32)
                for fill in fills:
                    values[fill] = np.nan
            with np.errstate(all="ignore"):
                if feed.taps is None:
                    row[:] = values[first - low : first - low + count]
                else:
                    row[:] = _filtered(values, feed.taps, margin - (first - low), count)
                if feed.factor != 1:
                    row *= np.float32(feed.factor)
            if values.dtype.kind == "f":
                row[np.isinf(row)] = np.nan
        return block


def _filtered(values: NDArray[Any], taps: NDArray[np.float32], lacking: int, count: int) -> NDArray[Any]:
    """Convolve, with a mirror for the `lacking` samples before the start and for any after the end."""
    from scipy.signal import oaconvolve

    missing = ~np.isfinite(values)
    widths = (lacking, count + len(taps) - 1 - lacking - len(values))
    padded = np.pad(np.where(missing, 0, values).astype(np.float64), widths, mode="reflect")
    result = oaconvolve(padded, taps, mode="valid")
    result[np.pad(missing, widths)[len(taps) // 2 :][:count]] = np.nan
    return result


def _fills_in(values: NDArray[Any], at_start: bool, at_end: bool) -> list[slice]:
    """Return the filled spans of one channel. The flags tell whether the recording ends there too."""
    fills = []
    if values.dtype.itemsize >= 4 and max(-float(values.min()), float(values.max())) >= _LEAST_MARK:
        sizes = np.abs(values.astype(np.float32))
        marked = sizes >= _LEAST_MARK
        if 0 < sizes[~marked].max(initial=0) < _LARGEST_SAMPLE and len(np.unique(values[marked])) <= 2:
            fills += _spans(marked)
    probes = values[:: _LEAST_FILL_FRAMES // _PROBES]
    if not _spans(probes[1:] == probes[:-1], _PROBES - 1):
        return fills
    repeats = values[1:] == values[:-1]
    flats = [slice(flat.start, flat.stop + 1) for flat in _spans(repeats, _LEAST_FILL_FRAMES)]
    live = np.ones(len(repeats), bool)
    for flat in flats:
        live[flat] = False
    steps = np.abs(np.diff(values.astype(np.float64)))[live]
    if len(steps) < _SIDE_FRAMES or not (usual := float(np.median(steps))) > 0:
        return fills
    return fills + [flat for flat in flats if _is_fill(values, flat, usual, at_start, at_end)]


def _spans(flags: Mask, least: int = 1) -> list[slice]:
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
    return [slice(*edge) for edge in edges[edges[:, 1] - edges[:, 0] >= least].tolist()]


def _is_fill(values: NDArray[Any], flat: slice, usual_step: float, at_start: bool, at_end: bool) -> bool:
    before = values[max(flat.start - _SIDE_FRAMES, 0) : flat.start][::-1]
    after = values[flat.stop :][:_SIDE_FRAMES]
    sides = [side.astype(np.float64) for side in (before, after) if len(side) > 2]
    value, steps = float(values[flat.start]), [float(np.median(np.abs(np.diff(side)))) for side in sides]
    padding = (at_start and flat.start == 0) or (at_end and flat.stop == len(values))
    if sides and all(
        abs(side[0] - value) > _LEAP * max(step, usual_step) for side, step in zip(sides, steps, strict=True)
    ):
        # Silence before or after a recording is padding, also beside an offset.
        return value != 0 or not padding
    # Zeros, or the last value held, amid the usual noise. A clipped top is an extreme.
    inside = values.min() < value < values.max()
    return bool(sides) and inside and not padding and all(step > usual_step / 4 for step in steps)
