"""The true length of the samples in WAV, W64, AIFF, CAF and AU, whatever their headers say."""

import re
import struct
from dataclasses import dataclass

from obspy_tweek.io.contents import Contents, cut_short
from obspy_tweek.io.formats.splice import Parts, patched
from obspy_tweek.io.source import Source

# Real files have a handful of chunks before their samples.
_MAX_CHUNKS = 200
# Less than this after the samples of a file that was closed is some program's tag.
_MAX_TRAILER_BYTES = 1 << 16
_NAME = re.compile(rb"[A-Za-z_(][\w )]{3}")
# What recorders write for a size that they do not know yet: ffmpeg's, and arecord's or SoX's.
_UNKNOWN_SIZE, _NEAR_2_GB = 0xFFFFFFFF, range(0x7F000000, 0x80000001)
_HUGE = 1 << 62


@dataclass(frozen=True)
class Dialect:
    """How a container lays out its chunks."""

    first: int
    name_bytes: int
    size: str
    """The `struct` format of a chunk's size."""
    align: int
    data: bytes = b"data"
    counted: int = 0
    """The bytes of a chunk's own header that its size includes."""

    @property
    def header_bytes(self) -> int:
        return self.name_bytes + struct.calcsize(self.size)

    def chunk(self, header: bytes) -> tuple[bytes, int] | None:
        """Return the name and the size in a chunk's header, or None if it is cut."""
        if len(header) < self.header_bytes:
            return None
        return header[:4], struct.unpack_from(self.size, header, self.name_bytes)[0] - self.counted

    def is_chunk(self, source: Source, at: int) -> bool:
        name, size = self.chunk(source.read(at, self.header_bytes)) or (b"", 0)
        fits = 0 <= size <= source.size - at - self.header_bytes
        return bool(_NAME.fullmatch(name)) and (fits or name in (b"data", b"LIST", b"bext", b"id3 ", b"RIFF"))


RIFF, RIFX = Dialect(12, 4, "<I", 2), Dialect(12, 4, ">I", 2)
_AU = Dialect(0, 4, ">I", 1)
_DIALECTS = {
    b"RIFF": RIFF,
    b"RIFX": RIFX,
    b"riff": Dialect(40, 16, "<Q", 8, counted=24),
    b"FORM": Dialect(12, 4, ">I", 2, b"SSND"),
    b"caff": Dialect(8, 4, ">Q", 1),
    b".snd": _AU,
}


def true_length(source: Source, dialect: Dialect, offset: int, declared: int, contents: Contents) -> int:
    """Return the bytes of samples from `offset` on, and tell `contents` if that is not as declared."""
    available = source.size - offset
    if declared > available and declared != _UNKNOWN_SIZE and declared not in _NEAR_2_GB and declared < _HUGE:
        contents.faults.append(cut_short(available / declared))
        return available
    # Past 4 GB, some recorders let the size wrap around.
    for length in range(max(declared, 0), available + 1, 1 << 32):
        end = offset + length
        ended = source.size - end < 8 or source.read(end, 3) in (b"TAG", b"ID3")
        if ended or dialect.is_chunk(source, end) or dialect.is_chunk(source, end + -length % dialect.align):
            return length
    _, whole = dialect.chunk(source.read(0, dialect.header_bytes)) or (b"", 0)
    closed = declared > 0 and whole + dialect.header_bytes == source.size
    if closed and declared <= available < declared + _MAX_TRAILER_BYTES:
        return declared
    contents.notes.append("was not closed by its recorder, so its length is taken from the file's size.")
    return available


def size_mended(source: Source, contents: Contents) -> Parts | None:
    """Return the file with the true sizes in its header, or None if they are there already."""
    dialect = _DIALECTS.get(source.read(0, 4))
    if dialect is None or (found := _samples(source, dialect)) is None:
        return None
    size_at, offset, declared = found
    length = true_length(source, dialect, offset, declared, contents)
    if length == declared or source.size >= 1 << 8 * struct.calcsize(dialect.size):
        return None
    changes = {size_at: struct.pack(dialect.size, length + dialect.counted)}
    if dialect.align > 1:  # Those that pad are themselves one chunk, with a size.
        changes[dialect.name_bytes] = struct.pack(
            dialect.size, source.size - dialect.header_bytes + dialect.counted
        )
    return patched(source.size, changes)


def plan(source: Source) -> list[Parts]:
    return [size_mended(source, Contents("")) or []]


def _samples(source: Source, dialect: Dialect) -> tuple[int, int, int] | None:
    """Return where the size of the samples stands, where they begin, and that size."""
    if dialect is _AU:
        offset, size = struct.unpack(">II", source.read(4, 8).ljust(8, b"\0"))
        return (8, offset, size) if 24 <= offset < source.size else None
    at = dialect.first
    for _ in range(_MAX_CHUNKS):
        if (chunk := dialect.chunk(source.read(at, dialect.header_bytes))) is None:
            break
        if chunk[0] == dialect.data:
            return at + dialect.name_bytes, at + dialect.header_bytes, chunk[1]
        at += dialect.header_bytes + max(chunk[1], 0) + -chunk[1] % dialect.align
    return None
