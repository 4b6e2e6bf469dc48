"""Formats that are a train of time-stamped packets of interleaved samples."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import BinaryIO, NamedTuple

import numpy as np

from obspy_tweek.io.contents import MAX_RUNS, MAX_SEARCHES, Contents, SampleRun, Timeline
from obspy_tweek.io.samples import Interleaved, Joined
from obspy_tweek.io.source import Source
from obspy_tweek.parsing.times import NS_PER_S
from obspy_tweek.station.model import Channel

_SEARCH_BYTES = 1 << 16
# The formats stamp to better than this, but the programs that write them round their sums.
RESOLUTION_NS = 1000
JUMPS_NOTE = "has jumps in its time stamps. They are kept as gaps."


class Packet(NamedTuple):
    stride: int
    """Its size in bytes, with the header."""
    channels: int
    dtype: str
    frames: int
    rate_hz: float
    start_ns: int
    note: str = ""


@dataclass
class _GaplessPackets:
    """Packets of one kind with no gap in time, as series of evenly spaced ones."""

    kind: tuple[int, int, str]
    timeline: Timeline
    parts: list[list[int]] = field(default_factory=list)
    """The offset of the first samples, the frames in each packet, and the number of packets."""

    def add(self, offset: int, packet: Packet) -> None:
        end_ns = packet.start_ns + round(packet.frames * NS_PER_S / packet.rate_hz)
        self.timeline.add(packet.start_ns, end_ns, packet.frames, packet.rate_hz)
        last = self.parts[-1] if self.parts else None
        if last and last[1] == packet.frames and last[0] + last[2] * packet.stride == offset:
            last[2] += 1
        else:
            self.parts.append([offset, packet.frames, 1])

    def run(self, source: Source) -> SampleRun:
        stride, channels, dtype = self.kind
        parts = [
            (Interleaved(source, at, channels, dtype, packet=(each, stride)), each * n)
            for at, each, n in self.parts
        ]
        return self.timeline.run(Joined.of(parts), (Channel(),) * channels)


def read_packets(
    source: Source, name: str, magic: bytes, header_bytes: int, parse: Callable[[bytes], Packet | None]
) -> Contents:
    """Follow the packets. After a garbled one, go on from the next that is whole."""
    contents = Contents(name)
    trains: list[_GaplessPackets] = []
    notes: dict[str, None] = {}
    at = lost_bytes = searches = 0
    with source.open() as file:
        while source.size - at >= header_bytes:
            file.seek(at)
            header = file.read(header_bytes)
            packet = parse(header) if len(header) == header_bytes and header.startswith(magic) else None
            following = at + packet.stride if packet else at
            if packet is None or not _is_whole(file, at, following, source.size, header, len(magic)):
                searches += 1
                following = (
                    _find(file, magic, at + 1, source.size) if searches < MAX_SEARCHES else source.size
                )
                lost_bytes += following - at
                at = following
                continue
            room = (source.size - at - header_bytes) // (packet.channels * np.dtype(packet.dtype).itemsize)
            packet = packet._replace(frames=room) if room < packet.frames else packet
            if packet.frames:
                kind = (packet.stride, packet.channels, packet.dtype)
                alike = bool(trains) and trains[-1].kind == kind
                if not (alike and trains[-1].timeline.continues_at(packet.start_ns, packet.rate_hz)):
                    if len(trains) == MAX_RUNS:
                        raise source.error(f"has over {MAX_RUNS} gaps, so its time stamps must be garbled.")
                    trains.append(
                        _GaplessPackets(kind, Timeline(packet.start_ns, packet.rate_hz, RESOLUTION_NS))
                    )
                trains[-1].add(at + header_bytes, packet)
                notes[packet.note] = None
            at = following
    if not trains:
        raise source.error(f"is a {name} file with no whole packet of samples. It is cut or garbled.")
    if lost_bytes:
        contents.faults.append(
            f"has {lost_bytes} bytes that are garbled. They are left out, and the rest is used."
        )
    if at != source.size:
        contents.faults.append("is cut short in its last packet. What is there is used.")
    contents.runs = [train.run(source) for train in trains]
    contents.notes = [note for note in notes if note]
    if len(trains) > 1:
        contents.notes.append(JUMPS_NOTE)
    return contents


def _is_whole(file: BinaryIO, at: int, end: int, size: int, header: bytes, magic_bytes: int) -> bool:
    """Tell whether no other packet starts inside this one, as it does after a lost write or a wrong size."""
    file.seek(min(end, size))
    if end == size or file.read(magic_bytes) == header[:magic_bytes]:
        return True
    # The first bytes after the magic are the same in neighbouring packets, and rule out chance.
    return _find(file, header[: magic_bytes + 2], at + 1, min(end, size)) >= min(end, size)


def _find(file: BinaryIO, pattern: bytes, start: int, end: int) -> int:
    for at in range(start, end, _SEARCH_BYTES):
        file.seek(at)
        if (found := file.read(_SEARCH_BYTES + len(pattern)).find(pattern)) >= 0:
            return at + found
    return end
