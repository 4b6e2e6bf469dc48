"""FLAC, Ogg and the other sound files that libsndfile decodes."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from obspy_tweek.io.contents import Contents, Run, cut_short
from obspy_tweek.io.source import Source
from obspy_tweek.parsing.cells import CellError
from obspy_tweek.parsing.times import parse_time
from obspy_tweek.station.model import Channel

_MAGIC = re.compile(
    rb"fLaC|OggS|ID3[\x02-\x04]|FORM....AIF[FC]|riff\x2e\x91|caff\0\x01|\.snd\0|\xff[\xfb\xf3]", re.DOTALL
)
_INTEGER_BITS = {"PCM_S8": 8, "PCM_U8": 8, "PCM_16": 16, "PCM_24": 24, "PCM_32": 32}
_LOSSLESS = ("PCM", "FLOAT", "DOUBLE", "ALAC")
# libsndfile lands on the wrong sample when it seeks into the last page of a Vorbis stream, which holds
# at most this many. So that page is decoded from before its start.
_LAST_PAGE_FRAMES = 255 * 4096
_MAX_PAGE_BYTES, _LAST_PAGE = 65_307, 0x04
# What libsndfile says of a stream that was never closed.
_UNKNOWN_FRAMES = 1 << 62
# No recording packs more frames into a byte; only a header that lies does.
_MAX_FRAMES_PER_BYTE = 4096
# A garbled spot is narrowed down to this many frames, the usual size of a FLAC block.
_MENDING_FRAMES = 4096


def matches(head: bytes) -> bool:
    return _MAGIC.match(head) is not None and b"theora" not in head[:64]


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

    def read(self, first: int, count: int) -> NDArray[Any]:
        """Integers come back as counts. If a part cannot be decoded, it is NaN among floats."""
        if (block := self.attempt(first, count)) is not None:
            return block
        if count <= _MENDING_FRAMES:
            return np.full((self.channels, count), np.nan, np.float32)
        half = count // 2
        return np.concatenate([self.read(first, half), self.read(first + half, count - half)], axis=1)

    def attempt(self, first: int, count: int) -> NDArray[Any] | None:
        start = min(first, self.last_seek)
        with _opened(self.source) as sound, suppress(RuntimeError):
            if start:
                sound.seek(start)
            block = sound.read(first - start + count, "int32" if self.bits else "float32", always_2d=True)
            if block.shape == (first - start + count, self.channels):
                if self.bits:
                    block >>= 32 - self.bits
                return block[first - start :].T
        return None


def read(source: Source) -> Contents:
    with _opened(source) as sound:
        kind, coding, declared = sound.format, sound.subtype, sound.frames
        channels, rate_hz, date = sound.channels, float(sound.samplerate), sound.date
    bits = _INTEGER_BITS.get(coding, 0)
    contents = Contents(f"{kind}, {bits}-bit" if bits else f"{kind}, {coding.replace('_', ' ').title()}")
    frames = min(declared, source.size * _MAX_FRAMES_PER_BYTE)
    samples = Decoded(source, channels, bits, frames)
    if frames and samples.attempt(frames - 1, 1) is None:
        frames = _readable_frames(samples, frames)
    if coding == "VORBIS":
        samples = Decoded(source, channels, bits, max(frames - _LAST_PAGE_FRAMES, 0))
    if not frames:
        raise source.error(
            f"is a {kind} file with no samples that can be decoded. It is empty, cut or garbled."
        )
    if declared >= _UNKNOWN_FRAMES:
        contents.notes.append("was not closed by its recorder, so it is read as far as it goes.")
    elif frames < declared:
        contents.faults.append(cut_short(frames / declared))
    if kind == "OGG":
        _check_last_page(source, contents)
    if not coding.startswith(_LOSSLESS):
        contents.notes.append("is in a lossy codec, which smears the heads of tweeks. Record as WAV or FLAC.")
    start_ns = 0
    with suppress(CellError):
        start_ns = parse_time(date)
    contents.runs = [Run(samples, frames, rate_hz, start_ns, (Channel(),) * channels)]
    return contents


def _check_last_page(source: Source, contents: Contents) -> None:
    """libsndfile says nothing of an Ogg that is cut, and reads only the first stream of a chain."""
    tail = source.read(max(source.size - _MAX_PAGE_BYTES, 0), _MAX_PAGE_BYTES)
    page = tail[max(tail.rfind(b"OggS\0"), 0) :]
    if page.startswith(b"OggS") and len(page) >= 18 and page[14:18] != source.read(14, 4):
        contents.faults.append("is a chain of Ogg streams, of which only the first is used. Split it.")
    elif (
        len(page) < 27
        or not page[5] & _LAST_PAGE
        or len(page) < 27 + page[26] + sum(page[27 : 27 + page[26]])
    ):
        contents.notes.append("is cut short, as a saved live stream is. It is read as far as it goes.")


@contextmanager
def _opened(source: Source) -> Iterator[Any]:
    import soundfile

    with source.open() as file:
        try:
            # Given a path, libsndfile reads without calling back into Python.
            sound = soundfile.SoundFile(
                file if isinstance(source.content, bytes) else _native(source.content)
            )
        except (RuntimeError, TypeError) as error:
            cause = getattr(error, "error_string", "no format").removeprefix("Error : ").rstrip(".")
            raise source.error(f"is a sound file whose header is cut or garbled ({cause}).") from None
        with sound:
            yield sound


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
