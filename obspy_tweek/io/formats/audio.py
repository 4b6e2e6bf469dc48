"""FLAC and the other sound files that libsndfile decodes.

It guesses an MP3's length from the first frame unless a header gives it, so such a header is put in.
"""

import os
import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from obspy_tweek.io.contents import Contents, SampleRun, cut_short
from obspy_tweek.io.formats import chunks, tags
from obspy_tweek.io.formats.splice import Parts, Splice
from obspy_tweek.io.source import Source
from obspy_tweek.station.model import Channel

_MAGIC = re.compile(rb"fLaC|FORM....AIF[FC]|riff\x2e\x91|caff\0\x01|\.snd\0", re.DOTALL)
_INTEGER_BITS = {"PCM_S8": 8, "PCM_U8": 8, "PCM_16": 16, "PCM_24": 24, "PCM_32": 32}
_LOSSLESS = ("PCM", "FLOAT", "DOUBLE", "ALAC")
# libsndfile lands on the wrong sample when it seeks into the last page of a Vorbis stream, which holds
# at most this many. So that page is decoded from before its start.
_LAST_PAGE_FRAMES = 255 * 4096
# What libsndfile says of a stream that was never closed.
_UNKNOWN_FRAMES = 1 << 62
# No recording packs more frames into a byte; only a header that lies does.
_MAX_FRAMES_PER_BYTE = 4096
# A garbled spot is narrowed down to this many frames, the usual size of a FLAC block.
_MENDING_FRAMES = 4096
_FLAC_START, _SEARCH_BYTES = b"fLaC\0\0\0\x22", 1 << 18

# MP3 is layer III. Its rates go by the header's version bits.
_MP3_RATES_HZ = {3: (44100, 48000, 32000), 2: (22050, 24000, 16000), 0: (11025, 12000, 8000)}
_KBITS_MPEG_1 = (0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 0)
_KBITS_LATER = (0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160, 0)
_MP3_SYNC = re.compile(rb"\xff[\xe2\xe3\xf2\xf3\xfa\xfb]|ID3[\x02-\x04]")
_MP3_BLOCK_BYTES = 1 << 20
_LONGEST_FRAME_BYTES = 1441


def matches(head: bytes) -> bool:
    return _MAGIC.match(head) is not None or _is_mp3(head)


def is_flac(head: bytes) -> bool:
    """The first block of metadata is always the 34 bytes of STREAMINFO."""
    return head[:4] == b"fLaC" and head[4:8] in (b"\0\0\0\x22", b"\x80\0\0\x22")


@dataclass(frozen=True)
class Decoded:
    source: Source
    channels: int
    bits: int
    """Of an integer sample, or 0."""
    last_seek: int
    """The latest frame that it is safe to seek to."""
    splice: Splice | None = None

    def read(self, first: int, count: int) -> NDArray[Any]:
        """Integers come back as counts. If a part cannot be decoded, it is NaN among floats."""
        if (block := self.attempt(first, count)) is not None:
            return block
        if count <= _MENDING_FRAMES:
            return np.full((self.channels, count), np.nan, np.float32)
        half = count // 2
        return np.concatenate([self.read(first, half), self.read(first + half, count - half)], axis=1)

    def attempt(self, first: int, count: int) -> NDArray[Any] | None:
        start, width = min(first, self.last_seek), 16 if self.bits <= 16 else 32
        with _opened(self.source, self.splice) as sound, suppress(RuntimeError):
            if start:
                sound.seek(start)
            # Else soundfile seeks after reading, which fails at the end of a stream of unknown length.
            sound.seekable = lambda: False
            block = sound.read(
                first - start + count, f"int{width}" if self.bits else "float32", always_2d=True
            )
            if block.shape == (first - start + count, self.channels):
                if 0 < self.bits < width:
                    block >>= width - self.bits
                return block[first - start :].T
        return None


def read(source: Source, splice: Splice | None = None) -> Contents:
    """Read a file, or the stream that `splice` cuts out of it."""
    contents = Contents("")
    if splice is None and chunks.size_mended(source, contents):
        splice = Splice(chunks.plan)
    elif splice is None and _is_mp3(source.read(0, 4)) and _mp3_with_length(source, contents):
        splice = Splice(plan)
    with _opened(source, splice) as sound:
        kind, coding, declared = sound.format, sound.subtype, sound.frames
        channels, rate_hz, date, comment = sound.channels, float(sound.samplerate), sound.date, sound.comment
    bits = _INTEGER_BITS.get(coding, 0)
    contents.format = f"{kind}, {bits}-bit" if bits else f"{kind}, {coding.replace('_', ' ').title()}"
    frames = min(declared, source.size * _MAX_FRAMES_PER_BYTE)
    samples = Decoded(source, channels, bits, frames, splice)
    if frames and samples.attempt(frames - 1, 1) is None:
        frames = _readable_frames(samples, frames)
    if coding == "VORBIS":
        samples = replace(samples, last_seek=max(frames - _LAST_PAGE_FRAMES, 0))
    if not frames:
        raise source.error(
            f"is a {kind} file with no samples that can be decoded. It is empty, cut or garbled."
        )
    if declared >= _UNKNOWN_FRAMES:
        contents.notes.append("was not closed by its recorder, so it is read as far as it goes.")
    elif frames < declared and not contents.faults:
        contents.faults.append(cut_short(frames / declared))
    if kind == "FLAC" and splice is None and _holds_a_second_flac(source):
        contents.faults.append("is several FLAC files in one, of which only the first is used. Split it.")
    if not coding.startswith(_LOSSLESS):
        contents.notes.append("is in a lossy codec, which smears the heads of tweeks. Record as WAV or FLAC.")
    run = SampleRun(samples, frames, rate_hz, channels=(Channel(),) * channels)
    contents.runs = [run]
    if not kind.startswith(("WAV", "RF64")):  # A WAV's own reader knows more of its tags.
        run = tags.dated(run, [tags.in_comment(comment), tags.in_date(date)], source, contents)
        contents.runs = tags.cut_at_skips(run, comment, source) if bits == 16 and not splice else [run]
    return contents


def _holds_a_second_flac(source: Source) -> bool:
    offsets = range(1, source.size, _SEARCH_BYTES)
    return any(_FLAC_START in source.read(at, _SEARCH_BYTES + len(_FLAC_START)) for at in offsets)


@contextmanager
def _opened(source: Source, splice: Splice | None) -> Iterator[Any]:
    import soundfile

    if splice is None and _has_more(source):
        splice = Splice(_up_to_size)
    with splice.open(source) if splice else source.open() as file:
        try:
            # Given a path, libsndfile reads without calling back into Python.
            sound = soundfile.SoundFile(
                file if splice or isinstance(source.content, bytes) else _native(source.content)
            )
        except (RuntimeError, TypeError) as error:
            cause = getattr(error, "error_string", "no format").removeprefix("Error : ").rstrip(".")
            raise source.error(f"is a sound file whose header is cut or garbled ({cause}).") from None
        with sound:
            yield sound


def _has_more(source: Source) -> bool:
    """Return whether the file goes on past the source's end, where a copy may still have holes."""
    with source.open() as file:
        return file.seek(0, os.SEEK_END) > source.size


def _up_to_size(source: Source) -> list[Parts]:
    return [[range(source.size)]]


def _native(path: Path) -> str | bytes:
    return str(path) if os.name == "nt" else os.fsencode(path)


def _readable_frames(samples: Decoded, unreadable: int) -> int:
    readable = 0
    while unreadable - readable > 1:
        middle = (readable + unreadable) // 2
        if samples.attempt(middle - 1, 1) is None:
            unreadable = middle
        else:
            readable = middle
    return readable


def _is_mp3(head: bytes) -> bool:
    return _MP3_SYNC.match(head) is not None


def plan(source: Source) -> list[Parts]:
    return [_mp3_with_length(source, Contents(""))]


def _mp3_with_length(source: Source, contents: Contents) -> Parts:
    """Return the file under a Xing header that counts its frames, or nothing if its own is right."""
    first, header, frames = _mp3_frames(source)
    if not frames:
        return []
    mono, mpeg_1 = header[3] >> 6 == 3, header[1] & 0x18 == 0x18
    mono_bytes, stereo_bytes = (17, 32) if mpeg_1 else (9, 17)  # Of the side information, before the tag.
    tag_at = 4 + (mono_bytes if mono else stereo_bytes)
    name, flags, declared = struct.unpack(">4sII", source.read(first + tag_at, 12).ljust(12, b"\0"))
    if name in (b"Xing", b"Info"):
        first, frames = first + _mp3_frame_bytes(header), frames - 1
        if flags & 1 and 0 <= declared - frames <= 1:  # Some encoders count the header itself.
            return []
        if flags & 1 and declared > frames:
            contents.faults.append(cut_short(frames / declared))
    # The same kind of frame, with no checksum, and at a bit rate that leaves room for the count.
    header = bytes([0xFF, header[1] | 1, 0x90 | header[2] & 0x0C, header[3]])
    counting = header.ljust(tag_at, b"\0") + struct.pack(">4sII", b"Xing", 1, frames)
    return [counting.ljust(_mp3_frame_bytes(header), b"\0"), range(first, source.size)]


def _mp3_frame_bytes(header: bytes) -> int:
    """Return a frame's length, or 0 if these bytes begin none."""
    if len(header) < 4 or header[0] != 0xFF or header[1] & 0xE6 != 0xE2:
        return 0
    version, rate = header[1] >> 3 & 3, header[2] >> 2 & 3
    kbits = (_KBITS_MPEG_1 if version == 3 else _KBITS_LATER)[header[2] >> 4]
    if version not in _MP3_RATES_HZ or rate == 3 or not kbits:
        return 0
    padding = header[2] >> 1 & 1
    return (144_000 if version == 3 else 72_000) * kbits // _MP3_RATES_HZ[version][rate] + padding


def _mp3_frames(source: Source) -> tuple[int, bytes, int]:
    """Return the offset and the header of the first frame, and how many whole ones there are."""
    first, header, frames, base, in_step = 0, b"", 0, 0, False
    while base < source.size:
        block, at = source.read(base, _MP3_BLOCK_BYTES + 2 * _LONGEST_FRAME_BYTES), 0
        while at < min(len(block), _MP3_BLOCK_BYTES):
            length = _mp3_frame_bytes(block[at : at + 4])
            is_whole = 0 < length <= len(block) - at
            # Out of step, only a second frame right behind it shows that a header is one.
            if is_whole and (in_step or _mp3_frame_bytes(block[at + length : at + length + 4])):
                if not frames:
                    first, header = base + at, block[at : at + 4]
                frames, at, in_step = frames + 1, at + length, True
            elif block[at : at + 3] == b"ID3":
                at += 10 + sum(
                    (byte & 0x7F) << 7 * place for place, byte in enumerate(block[at + 9 : at + 5 : -1])
                )
            else:
                sync, in_step = _MP3_SYNC.search(block, at + 1), False
                at = sync.start() if sync else len(block)
        base += at
    return first, header, frames
