"""The stream files of vlfrx-tools, and the time stamps that its `vtvorbis` and `vtflac` put beside sound."""

import struct
from collections.abc import Sequence
from typing import NamedTuple

from obspy_tweek.io.contents import UNDATED_NS, Contents, SampleRun, Timeline
from obspy_tweek.io.formats.packets import JUMPS_NOTE, RESOLUTION_NS, Packet, read_packets
from obspy_tweek.io.samples import Joined
from obspy_tweek.io.source import Source
from obspy_tweek.parsing.times import NS_PER_S

MAGIC = struct.pack("<i", 27859)
HEADER = struct.Struct("<i6I3id")
_RELATIVE, _TYPE_BITS = 1, 14
_TYPES = {0: "<f8", 2: "<f4", 4: "<i1", 6: "<i2", 8: "<i4"}
# Far above what the tools write, so that only garbage is beyond them.
_MAX_CAPACITY, _MAX_CHANNELS, _MAX_FLAGS = 1 << 24, 1024, 0xFF
_CORRECTIONS = (0.5, 2.0)
STAMP = struct.Struct("<8xQ8xIId")


def matches(head: bytes) -> bool:
    return head.startswith(MAGIC) and len(head) >= HEADER.size and parse(head) is not None


def read(source: Source) -> Contents:
    return read_packets(source, "vlfrx", MAGIC, HEADER.size, parse)


def parse(header: bytes) -> Packet | None:
    """Return what a block's header says, or None if it is garbled."""
    _, flags, capacity, channels, rate, seconds, nanoseconds, valid, frames, _, correction = (
        HEADER.unpack_from(header)
    )
    dtype = _TYPES.get(flags & _TYPE_BITS)
    sized = 0 <= frames <= capacity <= _MAX_CAPACITY and 0 < channels <= _MAX_CHANNELS
    timed = rate > 0 and nanoseconds <= NS_PER_S and _CORRECTIONS[0] < correction < _CORRECTIONS[1]
    if dtype is None or flags > _MAX_FLAGS or not (sized and timed):
        return None
    start_ns = seconds * NS_PER_S + nanoseconds
    if flags & _RELATIVE:
        start_ns %= UNDATED_NS
    stride = HEADER.size + capacity * channels * int(dtype[2:])
    return Packet(stride, channels, dtype, frames if valid else 0, rate * correction, start_ns)


class Stamp(NamedTuple):
    frame: int
    seconds: int
    nanoseconds: int
    rate_factor: float


def stamped(run: SampleRun, stamps: Sequence[Stamp], contents: Contents) -> list[SampleRun]:
    """Return a run with its true times and rate, cut at each gap."""
    usable = {
        max(stamp.frame, 0): stamp
        for stamp in sorted(stamps)
        if stamp.frame < run.frames
        and _CORRECTIONS[0] < stamp.rate_factor < _CORRECTIONS[1]
        and stamp.nanoseconds <= NS_PER_S
    }
    if not usable:
        return [run]
    firsts = [0, *list(usable)[1:]]
    timelines: list[tuple[int, Timeline]] = []
    for first, end, stamp in zip(firsts, [*firsts[1:], run.frames], usable.values(), strict=True):
        rate_hz = run.rate_hz * stamp.rate_factor
        start_ns, end_ns = (
            stamp.seconds * NS_PER_S + stamp.nanoseconds + round((frame - stamp.frame) * NS_PER_S / rate_hz)
            for frame in (first, end)
        )
        if not timelines or not timelines[-1][1].continues_at(start_ns, rate_hz):
            timelines.append((first, Timeline(start_ns, rate_hz, RESOLUTION_NS)))
        timelines[-1][1].add(start_ns, end_ns, end - first, rate_hz)
    if len(timelines) > 1:
        contents.notes.append(JUMPS_NOTE)
    return [
        each.run(Joined.of([(run.samples, run.frames)], first), run.channels) for first, each in timelines
    ]
