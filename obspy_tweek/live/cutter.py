"""Cut what is new in growing segments into blocks."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate

from obspy_tweek.io.names import NAME_RESOLUTION_NS
from obspy_tweek.io.notes import STREAM
from obspy_tweek.io.recording import TRIGGERED_S, Segment
from obspy_tweek.live.covered import Covered
from obspy_tweek.live.notices import Notices, moment
from obspy_tweek.parsing.times import NS_PER_S
from obspy_tweek.pipeline.blocks import BLOCK_S, Block
from obspy_tweek.words import duration

MARGIN_S = 0.5  # Room for a tail, and for the hum's frames to settle.
_SLIVER_S = 0.002  # Less than this is left over only by rounding.


def time_ns_at(block: Block, frame: int) -> int:
    """Return a frame's Unix time. A stream with no date counts from 1970, as ObsPy has it."""
    _, offset_s, time_ns = block.place(frame)
    return round(offset_s * NS_PER_S) if time_ns is None else time_ns


def span_ns(block: Block) -> tuple[int, int]:
    """Return the times that a block reports. Its end is counted in the file of its last frame."""
    step_ns = round(NS_PER_S / block.segment.rate_hz)
    return time_ns_at(block, block.own_first), time_ns_at(block, block.own_last - 1) + step_ns


class _Timeline:
    """A segment's frames and times."""

    def __init__(self, segment: Segment) -> None:
        self.segment, self.rate_hz = segment, segment.rate_hz
        self.edges = list(accumulate((piece.frames for piece in segment.pieces), initial=0))
        self.starts_ns = [
            round(piece.offset_s * NS_PER_S) if piece.start_ns is None else piece.start_ns
            for piece in segment.pieces
        ]
        self.frames = self.edges[-1]

    def time_ns(self, frame: int) -> int:
        index = bisect_right(self.edges, frame, hi=len(self.starts_ns)) - 1
        return self.starts_ns[index] + round((frame - self.edges[index]) * NS_PER_S / self.rate_hz)

    def frame_at(self, time_ns: int) -> int:
        index = max(bisect_right(self.starts_ns, time_ns) - 1, 0)
        into = round((time_ns - self.starts_ns[index]) * self.rate_hz / NS_PER_S)
        return min(self.edges[index] + max(into, 0), self.edges[index + 1])

    def frame_in(self, file: str, offset_s: float) -> int | None:
        for piece, edge in zip(self.segment.pieces, self.edges, strict=False):
            into = round((offset_s - piece.offset_s) * self.rate_hz)
            if piece.file == file and -self.rate_hz * _SLIVER_S < into < piece.frames:
                return max(edge + into, 0)
        return None

    def block(self, own_first: int, own_last: int, triggered: bool) -> Block:
        margin = round(MARGIN_S * self.rate_hz)
        first, last = max(own_first - margin, 0), min(own_last + margin, self.frames)
        low, high = bisect_right(self.edges, first) - 1, bisect_left(self.edges, last)
        part, zero = replace(self.segment, pieces=self.segment.pieces[low:high]), self.edges[low]
        return Block(part, first - zero, last - zero, own_first - zero, own_last - zero, triggered)


class Cutter:
    """Gives each sample to one block, however often it is offered."""

    def __init__(self, covered: Covered, notices: Notices) -> None:
        self._covered, self._notices = covered, notices
        self._last: Block | None = None
        self.has_skipped = False
        """Whether the last cut passed over something as done."""

    def blocks(self, segments: Sequence[Segment], waiting_s: float, of_files: bool) -> Iterator[Block]:
        """Yield blocks in order of time. The last segment's last `waiting_s` wait for what follows them."""
        lines = sorted(map(_Timeline, segments), key=lambda line: line.time_ns(line.frames))
        self.has_skipped = False
        for line in lines:
            short = line.frames < TRIGGERED_S * line.rate_hz
            held_s = waiting_s if line is lines[-1] else 0.0
            # A file that stays short is a triggered record. In a stream, it lies between two breaks.
            triggered = short and of_files and held_s < MARGIN_S
            if triggered or not (short and held_s):
                yield from self._cut(
                    line, line.frames - round(held_s * line.rate_hz) * (not short), triggered
                )

    def _cut(self, line: _Timeline, end: int, triggered: bool) -> Iterator[Block]:
        # Files that are timed by their names seem to overlap, so within a segment the frames are followed.
        before = line.frame_in(*self._last.place(self._last.own_last - 1)[:2]) if self._last else None
        frame, follows = (0, False) if before is None else (before + 1, True)
        while end - frame > _SLIVER_S * line.rate_hz:
            time_ns = line.time_ns(frame)
            until_ns = self._covered.until(time_ns)
            if until_ns - time_ns > 2 * NAME_RESOLUTION_NS * follows:
                frame, follows, self.has_skipped = max(line.frame_at(until_ns), frame + 1), False, True
                continue
            next_ns = self._covered.next_start(time_ns)
            left = max((end if next_ns is None else min(end, line.frame_at(next_ns))) - frame, 1)
            block = line.block(frame, frame + left // max(round(left / line.rate_hz / BLOCK_S), 1), triggered)
            if self._last and not (follows or triggered):
                self._note_gap(self._last, block)
            self._covered.add(*span_ns(block))
            self._last, frame, follows = block, frame + block.own_last - block.own_first, True
            yield block

    def _note_gap(self, before: Block, block: Block) -> None:
        end_ns = self._covered.until(span_ns(before)[1])
        if block.own_first == 0 and (gap_s := (span_ns(block)[0] - end_ns) / NS_PER_S) > 0:
            self._notices.event(
                "gap",
                f"{block.file or STREAM} goes on after a break of {duration(gap_s)}, from {moment(end_ns)}.",
            )
