"""A recording as the processing sees it: gapless segments that can be read in any block."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from obspy_tweek.station.model import Channel, Station

TRIGGERED_S = 1.0
"""A recording that is shorter than this is one triggered record."""


class Samples(Protocol):
    """Samples that are fetched on demand. Holds no open file, so that it can be sent to a worker."""

    def read(self, first: int, count: int) -> NDArray[np.float32]:
        """Return a (channels, count) block. A sample that is missing is NaN."""


@dataclass(frozen=True)
class Piece:
    """The part of a segment that lies in one file, or in one set of files with a channel each.

    Where a file's clock drifts against the segment's rate, it is several pieces, each with its own start.
    """

    file: str
    """The catalogue's `file`."""
    offset_s: float
    """From that file's first sample to this piece's."""
    start_ns: int | None
    """Unix time of the first sample, corrected for the clock's offset."""
    frames: int
    samples: Samples
    """One row for each of the station's antennas, with the gains applied."""
    fingerprint: str
    """Changes whenever the files behind the piece, or the way that they are read, change."""


@dataclass(frozen=True)
class Segment:
    """Pieces that follow one another without a gap."""

    station: Station
    rate_hz: float
    pieces: tuple[Piece, ...]
    channels: tuple[Channel, ...] = ()
    """For each antenna, its SEED id and what its samples have been through. A `Stream` carries this on."""
    clock_offset_s: float = 0.0
    """What has been taken off the times."""

    @property
    def frames(self) -> int:
        return sum(piece.frames for piece in self.pieces)

    @property
    def is_triggered(self) -> bool:
        return self.frames < TRIGGERED_S * self.rate_hz

    def read(self, first: int, count: int) -> NDArray[np.float32]:
        """Return a (channels, count) block, across the joins. It must lie within the segment."""
        parts = []
        for piece in self.pieces:
            low, high = max(first, 0), min(first + count, piece.frames)
            if low < high:
                parts.append(piece.samples.read(low, high - low))
            first -= piece.frames
        if not parts:
            return np.empty((len(self.station.antennas), 0), np.float32)
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)
