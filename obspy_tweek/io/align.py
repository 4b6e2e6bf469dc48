"""Runs from any number of files, joined end to end and laid side by side by their times."""

import math
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import groupby

import numpy as np

from obspy_tweek.errors import InputError
from obspy_tweek.io.contents import SampleRun, slack_ns
from obspy_tweek.io.notes import Notes
from obspy_tweek.io.recording import TRIGGERED_S
from obspy_tweek.io.samples import Joined, overlaps
from obspy_tweek.parsing.times import NS_PER_S
from obspy_tweek.station.settings import Settings

# A sound card's calibrated rate wanders by parts in a million from file to file. This is 2 m in height.
SAME_RATE = 2e-5
# Where a channel is missing for less than this, the rest is not worth a segment of its own.
MIN_PARTIAL_NS = NS_PER_S
# Channels that share no more than this only touch, by the rounding of their times.
_SLIVER_NS = 1_000_000
# Samples that agree for so long at both ends of an overlap are the same ones.
_COMPARED_FRAMES = 256
_MOST_COMPARED = 3


@dataclass(frozen=True)
class HeldRun:
    """A run, and the file that holds it."""

    run: SampleRun
    file: str
    origin_ns: int
    """The time of the file's first sample."""
    settings: Settings
    format: str
    fingerprint: str
    start_from: str
    """Where the date came from, or "" if there is none."""
    folder: str = ""
    clock_offset_s: float = 0.0
    """What has already been taken off the times."""
    track: tuple[int, int, str] | None = None
    """If each antenna has a file: its number, how many there are, and the first if undated."""


@dataclass
class Gapless:
    """Runs of one strand that follow one another without a gap."""

    strand: int
    parts: list[HeldRun] = field(default_factory=list)
    edges: list[int] = field(default_factory=lambda: [0])

    def append(self, held: HeldRun) -> None:
        self.parts.append(held)
        self.edges.append(self.edges[-1] + held.run.frames)

    def frame_at(self, time_ns: int) -> int:
        index = max(bisect_right(self.parts, time_ns, key=lambda held: held.run.start_ns) - 1, 0)
        run = self.parts[index].run
        return self.edges[index] + min(max(run.frame_at(time_ns), 0), run.frames)

    def at(self, frame: int) -> tuple[HeldRun, int]:
        """Return the part that holds a frame, and the frame within it."""
        index = bisect_right(self.edges, frame) - 1
        return self.parts[index], frame - self.edges[index]

    def window(self, first: int, count: int, margin: int) -> Joined:
        """Return samples that count from `first`, and hold only the runs within `margin` of the block."""
        low, high = max(first - margin, 0), min(first + count + margin, self.edges[-1])
        indices = [index for index, _, _ in overlaps(self.edges, low, high - low)]
        runs = [self.parts[index].run for index in indices]
        return Joined.of([(run.samples, run.frames) for run in runs], first - self.edges[indices[0]])


@dataclass(frozen=True)
class Span:
    """A time in which the same strands have samples. A strand is one channel, or a file's interleaved set."""

    layout: Sequence[SampleRun]
    """A run of each of the recording's strands, present or not, in the file's order."""
    chains: Sequence[Gapless]
    firsts: Sequence[int]
    frames: int

    def parts_at(self, frame: int) -> list[tuple[HeldRun, int]]:
        return [chain.at(first + frame) for chain, first in zip(self.chains, self.firsts, strict=True)]

    def joins(self) -> list[int]:
        """Return the frames at which any strand moves on to another run, with both ends."""
        inner = set()
        for chain, first in zip(self.chains, self.firsts, strict=True):
            inner |= {chain.edges[index] - first for index, _, _ in overlaps(chain.edges, first, self.frames)}
        return sorted({0, self.frames} | {frame for frame in inner if frame > 0})


def align(runs: Sequence[HeldRun], notes: Notes) -> list[Span]:
    """Return the spans of runs that are given in the order of their files."""
    spans: list[Span] = []
    for group in _groups(runs):
        layout = [strand[0].run for strand in group]
        lanes: dict[int, list[Gapless]] = defaultdict(list)
        for index, strand in enumerate(group):
            for lane, chain in _chains(index, strand, notes):
                lanes[lane].append(chain)
        for chains in lanes.values():
            spans += _spans(layout, chains)
    return spans


def _groups(runs: Sequence[HeldRun]) -> list[list[list[HeldRun]]]:
    """Return the strands of each instrument."""
    folders: dict[tuple[Hashable, str], dict[str, list[HeldRun]]] = defaultdict(lambda: defaultdict(list))
    unnamed: Counter[Hashable] = Counter()
    for held in runs:
        run, code = held.run, held.run.channels[0].code
        # Rates are binned coarsely here, and compared closely where runs meet.
        kind = (
            id(held.settings),
            bool(held.start_from),
            round(math.log(run.rate_hz) * 100),
            len(run.channels),
        )
        if held.track:
            folders[(*kind[:3], *held.track[1:]), held.folder][f"{held.track[0]:03}"].append(held)
            continue
        if not code:
            alone = "" if held.start_from else held.file
            # Samples of one width are on one scale, whether they are in WAV or FLAC.
            width = held.format.rpartition(", ")[2]
            folders[(*kind, width, alone), ""][""].append(held)
            continue
        if code.endswith("."):
            # Channels with no code of their own can only be told apart by their order.
            seen = (held.folder, code, round(run.start_ns, -6))
            unnamed[seen] += 1
            code += str(unnamed[seen]) + "?"
        folders[(*kind, tuple(code.split(".")[:2])), held.folder][code].append(held)
    groups: dict[Hashable, dict[str, list[HeldRun]]] = defaultdict(lambda: defaultdict(list))
    for (instrument, _), strands in folders.items():
        # An archive may keep each channel in a folder of its own, and each day too.
        layout = frozenset(strands) if len(strands) > 1 else None
        are_numbered_tracks = "000" in strands
        codes = sorted(strands) if are_numbered_tracks else list(strands)
        for code in codes:
            groups[instrument, layout][code] += strands[code]
    return [part for strands in groups.values() for part in _by_location(strands)]


def _by_location(strands: dict[str, list[HeldRun]]) -> list[list[list[HeldRun]]]:
    """Part the strands by their location codes, if these stand for whole sets of antennas."""
    names = [code.rpartition(".")[2] for code in strands]
    if len(set(names)) == len(names):
        return [list(strands.values())]
    sets = defaultdict(list)
    for code, strand in strands.items():
        sets[code.rpartition(".")[0]].append(strand)
    return list(sets.values())


def _chains(strand: int, runs: Sequence[HeldRun], notes: Notes) -> Iterator[tuple[int, Gapless]]:
    """Yield each chain with its lane. Chains that overlap, as triggered records may, get lanes apart."""
    latest: list[Gapless] = []
    for held in sorted(runs, key=lambda held: held.run.start_ns):
        for chain in latest[:_MOST_COMPARED]:
            if repeated := _repeated_frames(chain, held):
                notes.add(held.file, "repeats samples that were already read. They are used once.")
                held = replace(held, run=held.run.after(repeated))
                break
        if not (run := held.run).frames:
            continue
        jumps = [run.start_ns - chain.parts[-1].run.end_ns for chain in latest]
        for chain, jump_ns in zip(latest, jumps, strict=True):
            same_rate = math.isclose(run.rate_hz, chain.parts[0].run.rate_hz, rel_tol=SAME_RATE)
            if same_rate and abs(jump_ns) <= slack_ns(run.rate_hz, run.resolution_ns):
                chain.append(held)
                break
        else:
            lane = next((lane for lane, jump_ns in enumerate(jumps) if jump_ns >= 0), len(latest))
            latest[lane : lane + 1] = [Gapless(strand)]
            latest[lane].append(held)
            yield lane, latest[lane]


def _repeated_frames(chain: Gapless, held: HeldRun) -> int:
    """Return how many of a run's first frames a chain holds already, as when records are sent twice."""
    run, last, total = held.run, chain.parts[-1], chain.edges[-1]
    slack = math.ceil(
        slack_ns(run.rate_hz, max(run.resolution_ns, last.run.resolution_ns)) * run.rate_hz / NS_PER_S
    )
    at = chain.frame_at(run.start_ns)
    # Triggered records in files of their own stay apart, since each must get its row.
    apart = max(total, run.frames) < TRIGGERED_S * run.rate_hz and not (held.file and held.file == last.file)
    if apart or total - at <= slack or not math.isclose(run.rate_hz, last.run.rate_hz, rel_tol=SAME_RATE):
        return 0

    def same(first: int, own_first: int, count: int) -> bool:
        theirs = chain.window(first, count, 0).read(0, count)
        return np.array_equal(theirs, run.samples.read(own_first, count), equal_nan=True)

    with suppress(InputError):
        low, count = max(at - slack, 0), min(_COMPARED_FRAMES, run.frames, total - at - slack)
        near = chain.window(low, at + slack + count - low, 0).read(0, at + slack + count - low)
        opening = run.samples.read(0, count)
        for first in sorted(range(low, at + slack + 1), key=lambda first: abs(first - at)):
            if np.array_equal(near[:, first - low :][:, :count], opening, equal_nan=True):
                shared = min(total - first, run.frames)
                return shared if same(first + shared - count, shared - count, count) else 0
    return 0


def _spans(layout: Sequence[SampleRun], chains: Sequence[Gapless]) -> Iterator[Span]:
    events = [(chain.parts[0].run.start_ns, index) for index, chain in enumerate(chains)]
    events += [(chain.parts[-1].run.end_ns, index) for index, chain in enumerate(chains)]
    active: set[int] = set()
    touching: list[tuple[int, int, list[Gapless]]] = []
    previous_ns = 0
    for time_ns, changes in groupby(sorted(events), key=lambda event: event[0]):
        if active:
            touching.append((previous_ns, time_ns, [chains[index] for index in sorted(active)]))
        for _, index in changes:  # A chain's first event is its start, and its second its end.
            active ^= {index}
        previous_ns = time_ns
        if not active:
            most = max((len(some) for start, end, some in touching if end - start > _SLIVER_NS), default=0)
            for start_ns, end_ns, present in touching:
                if len(present) >= most or end_ns - start_ns >= MIN_PARTIAL_NS:
                    firsts = [chain.frame_at(start_ns) for chain in present]
                    frames = min(c.frame_at(end_ns) - first for c, first in zip(present, firsts, strict=True))
                    if frames > 0:
                        yield Span(layout, present, firsts, frames)
            touching = []
