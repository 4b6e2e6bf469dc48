"""What `vtflac -e` writes: the pieces of a FLAC stream, with time stamps between them."""

import struct

from obspy_tweek.io.contents import Contents
from obspy_tweek.io.formats import audio
from obspy_tweek.io.formats.splice import Parts, Splice
from obspy_tweek.io.formats.vlfrx import STAMP, Stamp, stamped
from obspy_tweek.io.source import Source

_START, _TIME, _SOUND = (struct.pack("<I", magic) for magic in (0x97337CDB, 0x0D573355, 0xC09F2D1F))
_START_BYTES, _SOUND_BYTES = 16, 8


def matches(head: bytes) -> bool:
    return head.startswith(_START)


def read(source: Source) -> Contents:
    streams, whole_bytes = _streams(source)
    contents = Contents("vtflac, 16-bit")
    for index, (_, stamps) in enumerate(streams):
        if stamps:
            contents.runs += stamped(audio.read(source, Splice(plan, index)).runs[0], stamps, contents)
    if whole_bytes < source.size:
        contents.faults.append(
            f"is cut short or garbled: its last {source.size - whole_bytes} bytes are left out."
        )
    return contents


def plan(source: Source) -> list[Parts]:
    return [parts for parts, _ in _streams(source)[0]]


def _streams(source: Source) -> tuple[list[tuple[Parts, list[Stamp]]], int]:
    """Return a stream for each time that the encoder was started, and how many bytes they take."""
    streams: list[tuple[Parts, list[Stamp]]] = []
    at = 0
    with source.open() as file:
        while True:
            file.seek(at)
            header = file.read(STAMP.size)
            length = _SOUND_BYTES + int.from_bytes(header[4:8], "little")
            length = {_START: _START_BYTES, _TIME: STAMP.size, _SOUND: length}.get(header[:4], 0)
            if not 0 < length <= source.size - at:
                return streams, at
            if header.startswith(_START):
                streams.append(([], []))
            elif header.startswith(_TIME):
                streams[-1][1].append(Stamp(*STAMP.unpack(header)))
            else:
                streams[-1][0].append(range(at + _SOUND_BYTES, at + length))
            at += length
