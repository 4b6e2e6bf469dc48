"""The stream files of vlfrx-tools."""

import struct

from obspy_tweek.io.contents import UNDATED_NS, Contents
from obspy_tweek.io.formats.packets import Packet, read_packets
from obspy_tweek.io.source import Source
from obspy_tweek.parsing.times import NS_PER_S

MAGIC = struct.pack("<i", 27859)
HEADER = struct.Struct("<i6I3id")
_RELATIVE, _TYPE_BITS = 1, 14
_TYPES = {0: "<f8", 2: "<f4", 4: "<i1", 6: "<i2", 8: "<i4"}
# Far above what the tools write, so that only garbage is beyond them.
_MAX_CAPACITY, _MAX_CHANNELS, _MAX_FLAGS = 1 << 24, 1024, 0xFF
_CORRECTIONS = (0.5, 2.0)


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
