"""Cut segments into blocks that can be processed alone, in any order."""

import hashlib
import pickle
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

from obspy_tweek.io.recording import Segment
from obspy_tweek.io.samples import Calibrated

BLOCK_S = 15.0
_MARGIN_S = 0.5  # Room for a tail, and for the hum's frames to settle.
# Neighbours may place an onset a sample apart, so both claim a head this near their seam, and one gives way.
SEAM_S = 0.002


@dataclass(frozen=True)
class Block:
    """Samples `first` to `last` of a segment, of which it reports `own_first` to `own_last`."""

    segment: Segment
    first: int
    last: int
    own_first: int
    own_last: int
    triggered: bool
    zero_s: float = 0.0
    """If its start is unknown, how many seconds the block's segment begins after its night."""

    @property
    def file(self) -> str:
        return self.place(self.own_first)[0]

    @property
    def is_dated(self) -> bool:
        return self.segment.pieces[0].start_ns is not None

    @property
    def duration_s(self) -> float:
        return (self.own_last - self.own_first) / self.segment.rate_hz

    def place(self, frame: int) -> tuple[str, float, int | None]:
        """Return the file that holds a frame, the seconds into it, and the Unix time in nanoseconds."""
        for piece in self.segment.pieces:
            if frame < piece.frames or piece is self.segment.pieces[-1]:
                break
            frame -= piece.frames
        into_s = frame / self.segment.rate_hz
        return (
            piece.file,
            piece.offset_s + into_s,
            None if piece.start_ns is None else piece.start_ns + round(into_s * 1e9),
        )

    def clock_s(self, frame: int) -> float:
        """Return a frame's Unix time, or else its seconds into the night."""
        time_ns = self.place(frame)[2]
        return self.zero_s + frame / self.segment.rate_hz if time_ns is None else time_ns / 1e9

    def without_samples(self) -> "Block":
        """Return the block as it is cheap to send, for its places and times alone."""
        pieces = tuple(replace(piece, samples=Calibrated((), ())) for piece in self.segment.pieces)
        return replace(self, segment=replace(self.segment, pieces=pieces))

    @cached_property
    def key(self) -> str:
        """Return a digest of all that this block's result depends on, but for the method and the program."""
        segment = self.segment
        pieces = [(piece.file, piece.offset_s, piece.start_ns, piece.fingerprint) for piece in segment.pieces]
        facts = (
            pieces,
            segment.rate_hz,
            self.first,
            self.last,
            self.own_first,
            self.own_last,
            self.triggered,
            self.zero_s,
        )
        station = replace(segment.station, track=None)
        return hashlib.sha256(
            repr((facts, station)).encode() + pickle.dumps(segment.station.track)
        ).hexdigest()


def blocks_of(segment: Segment) -> Iterator[Block]:
    """Yield a segment's blocks. They follow its files, so a new file changes only the block at the join."""
    margin, total = round(_MARGIN_S * segment.rate_hz), segment.frames
    triggered = segment.is_triggered
    begins = [0]
    for piece in segment.pieces:
        begins.append(begins[-1] + piece.frames)
    low = high = 0
    for piece, begin in zip(segment.pieces, begins, strict=False):
        count = max(round(piece.frames / (BLOCK_S * segment.rate_hz)), 1)
        for index in range(count):
            own_first, own_last = (begin + piece.frames * step // count for step in (index, index + 1))
            first, last = max(own_first - margin, 0), min(own_last + margin, total)
            while begins[low + 1] <= first and low + 1 < len(segment.pieces):
                low += 1
            while begins[high] < last:
                high += 1
            part, zero = replace(segment, pieces=segment.pieces[low : max(high, low + 1)]), begins[low]
            if (start_ns := part.pieces[0].start_ns) is not None:
                span_ns = (
                    start_ns + round((frame - zero) * 1e9 / segment.rate_hz) for frame in (first, last)
                )
                part = replace(part, station=segment.station.during(*span_ns))
            yield Block(
                part,
                first - zero,
                last - zero,
                own_first - zero,
                own_last - zero,
                triggered,
                zero / segment.rate_hz,
            )
