"""How much an archive holds, found without keeping any of it."""

import bz2
import gzip
import lzma
import re
import tarfile
import zipfile
import zlib
from contextlib import suppress
from typing import Any

from obspy_tweek.io.source import Source

# Asked to unpack anything else, ObsPy lets LZMA allocate whatever size its garbage gives.
_PACKED = re.compile(rb"\x1f\x8b|BZh|\xfd7zXZ|PK\x03\x04|.{257}ustar", re.DOTALL)
_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZ": bz2.open, b"\xfd7": lzma.open}
_BROKEN = (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError, tarfile.TarError, zipfile.BadZipFile)
# ObsPy writes each member to a file of its own, so even an empty one has a cost.
_LEAST_MEMBER_BYTES = 50_000


def is_packed(source: Source) -> bool:
    return bool(_PACKED.match(source.read(0, 512)))


def unpacks_to_more(source: Source, limit_bytes: int) -> bool:
    """Tell whether an archive holds more than a limit. A broken one is left for its reader to name."""
    sizes = [0, 0, 0]
    with source.open() as file:
        with suppress(*_BROKEN, NotImplementedError), zipfile.ZipFile(file) as packed:
            sizes[0] = sum(max(member.file_size, _LEAST_MEMBER_BYTES) for member in packed.infolist())
        file.seek(0)
        if opener := _OPENERS.get(source.read(0, 2)):
            with suppress(*_BROKEN), opener(file) as stream:
                while sizes[1] <= limit_bytes and (block := stream.read(1 << 20)):
                    sizes[1] += len(block)
        file.seek(0)
        # A sparse member is far larger than its place in the archive.
        if max(sizes) <= limit_bytes:
            with suppress(*_BROKEN), tarfile.open(fileobj=file) as tar:
                while sizes[2] <= limit_bytes and (member := tar.next()):
                    sizes[2] += max(member.size, _LEAST_MEMBER_BYTES)
    return max(sizes) > limit_bytes
