"""The true length of an MP3. Without a header that gives it, libsndfile guesses from the first frame."""

import re
import struct

from obspy_tweek.io.contents import Contents, cut_short
from obspy_tweek.io.formats.splice import Parts
from obspy_tweek.io.source import Source

# Layer III, by the header's version bits.
_RATES_HZ = {3: (44100, 48000, 32000), 2: (22050, 24000, 16000), 0: (11025, 12000, 8000)}
_KBITS_MPEG_1 = (0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 0)
_KBITS_LATER = (0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160, 0)
_SYNC = re.compile(rb"\xff[\xe2\xe3\xf2\xf3\xfa\xfb]|ID3[\x02-\x04]")
_BLOCK_BYTES = 1 << 20
_LONGEST_FRAME_BYTES = 1441


def is_mp3(head: bytes) -> bool:
    return _SYNC.match(head) is not None


def plan(source: Source) -> list[Parts]:
    return [length_mended(source, Contents(""))]


def length_mended(source: Source, contents: Contents) -> Parts:
    """Return the file under a Xing header that counts its frames, or nothing if its own is right."""
    first, header, frames = _frames(source)
    if not frames:
        return []
    mono, mpeg_1 = header[3] >> 6 == 3, header[1] & 0x18 == 0x18
    tag_at = 4 + ((17 if mono else 32) if mpeg_1 else (9 if mono else 17))
    name, flags, declared = struct.unpack(">4sII", source.read(first + tag_at, 12).ljust(12, b"\0"))
    if name in (b"Xing", b"Info"):
        first, frames = first + _frame_bytes(header), frames - 1
        if flags & 1 and 0 <= declared - frames <= 1:  # Some encoders count the header itself.
            return []
        if flags & 1 and declared > frames:
            contents.faults.append(cut_short(frames / declared))
    # The same kind of frame, with no checksum, and at a bit rate that leaves room for the count.
    header = bytes([0xFF, header[1] | 1, 0x90 | header[2] & 0x0C, header[3]])
    counting = header.ljust(tag_at, b"\0") + struct.pack(">4sII", b"Xing", 1, frames)
    return [counting.ljust(_frame_bytes(header), b"\0"), range(first, source.size)]


def _frame_bytes(header: bytes) -> int:
    """Return a frame's length, or 0 if these bytes begin none."""
    if len(header) < 4 or header[0] != 0xFF or header[1] & 0xE6 != 0xE2:
        return 0
    version, rate = header[1] >> 3 & 3, header[2] >> 2 & 3
    kbits = (_KBITS_MPEG_1 if version == 3 else _KBITS_LATER)[header[2] >> 4]
    if version not in _RATES_HZ or rate == 3 or not kbits:
        return 0
    return (144_000 if version == 3 else 72_000) * kbits // _RATES_HZ[version][rate] + (header[2] >> 1 & 1)


def _frames(source: Source) -> tuple[int, bytes, int]:
    """Return the offset and the header of the first frame, and how many whole ones there are."""
    first, header, frames, base, in_step = 0, b"", 0, 0, False
    while base < source.size:
        block, at = source.read(base, _BLOCK_BYTES + 2 * _LONGEST_FRAME_BYTES), 0
        while at < min(len(block), _BLOCK_BYTES):
            length = _frame_bytes(block[at : at + 4])
            # Out of step, only a second frame right behind it shows that a header is one.
            if 0 < length <= len(block) - at and (
                in_step or _frame_bytes(block[at + length : at + length + 4])
            ):
                if not frames:
                    first, header = base + at, block[at : at + 4]
                frames, at, in_step = frames + 1, at + length, True
            elif block[at : at + 3] == b"ID3":
                at += 10 + sum(
                    (byte & 0x7F) << 7 * place for place, byte in enumerate(block[at + 9 : at + 5 : -1])
                )
            else:
                sync, in_step = _SYNC.search(block, at + 1), False
                at = sync.start() if sync else len(block)
        base += at
    return first, header, frames
