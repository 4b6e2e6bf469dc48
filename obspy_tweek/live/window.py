"""The last seconds of a stream's channels, as they came: with gaps, repeats, and some channels ahead."""

from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from obspy_tweek.errors import InputError
from obspy_tweek.io.align import HeldRun
from obspy_tweek.io.assemble import Recording, assemble
from obspy_tweek.io.contents import Timeline, slack_ns
from obspy_tweek.io.notes import STREAM
from obspy_tweek.io.notices import Notices, moment
from obspy_tweek.io.recording import Segment
from obspy_tweek.io.samples import InMemory
from obspy_tweek.io.vetting import vetted
from obspy_tweek.parsing.times import NS_PER_S
from obspy_tweek.pipeline.batches import AFTER_S, BEFORE_S, STEP_S, Batch, Done, batches_of, in_order, span_ns
from obspy_tweek.station.lookup import Lookup

_KEPT_NS = round((BEFORE_S + AFTER_S) * NS_PER_S)
# A channel is waited for until another has sent so many pieces without it, and is so far ahead.
_PATIENT_PIECES, _PATIENT_NS = 3, 20 * NS_PER_S
_STRAY_NS = 600 * NS_PER_S  # What lies this far beyond a channel's latest piece had a wrong stamp.


@dataclass
class _Strand:
    """One channel, or a set of interleaved ones."""

    runs: list[HeldRun] = field(default_factory=list)
    end_ns: int = 0
    """Of the piece that came last."""
    pieces: int = 0
    missed: Counter[Hashable] = field(default_factory=Counter)
    """How many pieces each other strand has sent since this one's last."""


class Window:
    """Holds runs until all channels have come as far, and then gives them as batches."""

    def __init__(self, lookup: Lookup, notices: Notices, done: Done) -> None:
        self._lookup, self._notices, self._done = lookup, notices, done
        self._strands: dict[Hashable, _Strand] = {}
        self._cut_ns: int | None = None
        self._has_fitted = False

    def add(self, runs: Sequence[HeldRun]) -> Iterator[Batch]:
        """Take one piece, and yield what it completes."""
        by_code: dict[Hashable, list[HeldRun]] = {}
        for held in runs:
            by_code.setdefault(held.run.channels[0].code, []).append(held)
        for strand in self._strands.values():
            strand.missed.update(by_code.keys())
        for code, own in by_code.items():
            strand = self._strands.setdefault(code, _Strand())
            strand.runs += own
            strand.end_ns, strand.pieces = max(held.run.end_ns for held in own), strand.pieces + 1
            strand.missed.clear()
        since_ns = self._start_ns() if self._cut_ns is None else self._cut_ns
        if abs(self._horizon_ns() - since_ns) >= STEP_S * NS_PER_S and not self._may_lack_channels():
            yield from self.cut(AFTER_S)

    def end(self) -> Iterator[Batch]:
        """Yield all that is left. What comes later does not follow on from it."""
        yield from self.cut(0.0)
        self._strands, self._cut_ns = {}, None

    def cut(self, spare_s: float) -> Iterator[Batch]:
        """Yield what is new, but for the last `spare_s`, which wait for what follows them."""
        horizon_ns = self._horizon_ns()
        runs = [held for strand in self._strands.values() for held in _joined(strand.runs)]
        if spare_s:
            runs = [_until(held, horizon_ns) for held in runs if held.run.start_ns < horizon_ns]
        if not runs or (recordings := self._assembled(runs, may_wait=spare_s > 0)) is None:
            return
        pairs = in_order(recordings)
        for recording, segment in pairs:
            self._note_repeat(segment)
            spare = round(spare_s * segment.rate_hz) if segment is pairs[-1][1] else 0
            if not spare or not segment.is_triggered:  # Less tells little of the noise.
                yield from batches_of(recording, segment, self._done.lacks(segment, segment.frames - spare))
        self._cut_ns = horizon_ns
        # A silent channel keeps its last run, and so its place in the order.
        for strand in self._strands.values():
            since_ns, until_ns = horizon_ns - _KEPT_NS, strand.end_ns + _STRAY_NS
            kept = [held for held in strand.runs if since_ns < held.run.end_ns <= until_ns]
            strand.runs = kept or strand.runs[-1:]

    def _assembled(self, runs: list[HeldRun], may_wait: bool) -> list[Recording] | None:
        """Apply the settings. Return None if they list channels that may yet come."""
        try:
            checked = vetted(runs, runs[0].file or STREAM, self._notices)
            recordings, problems = assemble(checked, self._lookup, self._notices)
        except InputError as error:
            recordings, problems = [], [error]
        self._has_fitted |= bool(recordings)
        if problems and not self._has_fitted:
            if may_wait and all(self._strands) and self._horizon_ns() - self._start_ns() < _PATIENT_NS:
                return None
            self._strands = {}
            raise problems[0]
        for problem in problems:
            self._notices.event("misfit", str(problem))
        return recordings

    def _note_repeat(self, segment: Segment) -> None:
        piece = segment.pieces[0]
        for start_ns, end_ns in self._done.earlier.within(*span_ns(piece, segment.rate_hz)):
            if end_ns - start_ns > AFTER_S * NS_PER_S:
                self._notices.add(
                    piece.file,
                    f"has times from {moment(start_ns)} on that an earlier run has done, so those samples "
                    "are passed over. If they are new ones, their start is wrong.",
                )

    def _may_lack_channels(self) -> bool:
        """Return whether single traces have come that were each the first of their channel."""
        strands = self._strands.values()
        singly = len(strands) == 1 or any(strand.missed for strand in strands)
        return any(self._strands) and singly and all(strand.pieces == 1 for strand in strands)

    def _start_ns(self) -> int:
        return min((strand.runs[0].run.start_ns for strand in self._strands.values()), default=0)

    def _horizon_ns(self) -> int:
        """Return the time that every channel has reached, but for those that have fallen silent."""
        latest_ns = max((strand.end_ns for strand in self._strands.values()), default=0)
        awaited = (
            strand.end_ns
            for strand in self._strands.values()
            if max(strand.missed.values(), default=0) < _PATIENT_PIECES
            or latest_ns - strand.end_ns < _PATIENT_NS
        )
        return min(awaited, default=0)


def _until(held: HeldRun, time_ns: int) -> HeldRun:
    return replace(held, run=replace(held.run, frames=min(held.run.frame_at(time_ns), held.run.frames)))


def _joined(runs: Sequence[HeldRun]) -> Iterator[HeldRun]:
    """Join a strand's packets, without what is sent twice."""
    trains: list[tuple[HeldRun, Timeline, list[np.ndarray]]] = []
    for held in sorted(runs, key=lambda held: held.run.start_ns):
        run, skip, continues = held.run, 0, False
        if trains:
            first, timeline, _ = trains[-1]
            if (first.file, len(first.run.channels)) == (held.file, len(run.channels)):
                end_ns = timeline.start_ns + timeline.elapsed_ns
                if end_ns - run.start_ns > slack_ns(run.rate_hz, run.resolution_ns):
                    skip = run.frame_at(end_ns)
                continues = timeline.continues_at(run.time_ns(skip), run.rate_hz)
        if skip >= run.frames:
            continue
        if not continues:
            trains.append((held, Timeline(run.time_ns(skip), run.rate_hz, run.resolution_ns), []))
        _, timeline, parts = trains[-1]
        timeline.add(run.time_ns(skip), run.end_ns, run.frames - skip, run.rate_hz)
        parts.append(run.samples.read(skip, run.frames - skip))
    for first, timeline, parts in trains:
        samples = InMemory(np.concatenate(parts, axis=1))
        yield replace(first, run=timeline.run(samples, first.run.channels, first.run.header))
