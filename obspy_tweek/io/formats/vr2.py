"""VR2, the format of the AWDANet whistler stations."""

import struct
from datetime import datetime

from obspy_tweek.io.contents import Contents
from obspy_tweek.io.formats.packets import Packet, read_packets
from obspy_tweek.io.source import Source
from obspy_tweek.parsing.times import NS_PER_S, unix_ns

_MAGIC = struct.pack("<H", 0xA116)
_HEADER = struct.Struct("<H6BI2B")
_SAMPLES = 4096
_STRIDE = _HEADER.size + 2 * _SAMPLES
_TICK_NS = 78.125
# The rate code picks what 200 kHz is divided by.
_DIVIDERS = (1, 2, 3, 4, 5, 6, 7, 8, 10, 20, 25, 50, 100, 10, 10, 10)
_CHANNEL_BITS, _LOCKED = 0x03, 0x80
_UNLOCKED = "was recorded at least in part without a GPS lock, so its times may be off."


def matches(head: bytes) -> bool:
    return head.startswith(_MAGIC) and len(head) >= _HEADER.size and _parse(head) is not None


def read(source: Source) -> Contents:
    return read_packets(source, "VR2", _MAGIC, _HEADER.size, _parse)


def _parse(header: bytes) -> Packet | None:
    _, year, month, day, hour, minute, second, ticks, rate_code, status = _HEADER.unpack_from(header)
    channels = (status & _CHANNEL_BITS).bit_count()
    # Without a pulse from GPS, the count can run a little past the second.
    if not channels or rate_code >= len(_DIVIDERS) or ticks >= 1 << 24 or second > 60 or year > 99:
        return None
    try:
        start_ns = unix_ns(datetime(2000 + year, month, day, hour, minute))
    except ValueError:
        return None
    start_ns += second * NS_PER_S + round(ticks * _TICK_NS)
    note = "" if status & _LOCKED else _UNLOCKED
    return Packet(
        _STRIDE, channels, "<i2", _SAMPLES // channels, 200_000 / _DIVIDERS[rate_code], start_ns, note
    )
