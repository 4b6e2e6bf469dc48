"""Any other file that `obspy.read` opens. ObsPy reads these whole, so an archive's size is checked first."""

import bz2
import glob
import gzip
import lzma
import re
import tarfile
import warnings
import zipfile
import zlib
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

from numpy.typing import NDArray

from obspy_tweek.io.contents import Contents, cut_short
from obspy_tweek.io.source import Source
from obspy_tweek.io.traces import runs_of

# Each worker holds one such file in memory. Longer recordings belong in miniSEED.
MAX_WHOLE_BYTES = 500_000_000

# Asked to unpack anything else, ObsPy lets LZMA allocate whatever size its garbage gives.
_PACKED = re.compile(rb"\x1f\x8b|BZh|\xfd7zXZ|PK\x03\x04|.{257}ustar", re.DOTALL)
_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZ": bz2.open, b"\xfd7": lzma.open}
_BROKEN = (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError, tarfile.TarError, zipfile.BadZipFile)
# ObsPy writes each member to a file of its own, so even an empty one has a cost.
_LEAST_MEMBER_BYTES = 50_000


@dataclass(frozen=True)
class Reloaded:
    source: Source
    index: int

    def read(self, first: int, count: int) -> NDArray[Any]:
        runs = _loaded(self.source).runs
        if self.index >= len(runs) or runs[self.index].frames < first + count:
            raise self.source.changed()
        return runs[self.index].samples.read(first, count)


def read(source: Source) -> Contents | None:
    """Return None if ObsPy does not know the format."""
    if source.size > MAX_WHOLE_BYTES:
        return None
    _loaded.cache_clear()
    loaded = _loaded(source)
    runs = [replace(run, samples=Reloaded(source, index)) for index, run in enumerate(loaded.runs)]
    return replace(loaded, runs=runs) if loaded.format else None


@lru_cache(maxsize=1)
def _loaded(source: Source) -> Contents:
    import obspy

    name, packed = glob.escape(str(source.content)), _is_packed(source)
    if packed and _unpacks_to_more(source, MAX_WHOLE_BYTES):
        raise source.error(f"unpacks to over the limit of {MAX_WHOLE_BYTES / 1e6:g} MB. Unpack it yourself.")
    try:
        with warnings.catch_warnings(action="ignore"):
            stream = obspy.read(name, check_compression=packed, round_sampling_interval=False)
    except Exception as error:  # ObsPy's readers raise every kind.
        if isinstance(error, TypeError) and "Unknown format" in str(error):
            return Contents("")
        cause = " ".join(str(error).split())[:100] or type(error).__name__
        raise source.error(f"is cut or garbled: ObsPy cannot read it ({cause}).") from error
    contents = Contents(f"{stream[0].stats._format}, through ObsPy")
    contents.runs = [run for trace in stream for run in runs_of(trace, contents.notes)]
    if (share := min((len(trace.data) + 1) / (trace.stats.npts + 1) for trace in stream)) < 1:
        contents.faults.append(cut_short(share))
    return contents


def _is_packed(source: Source) -> bool:
    return bool(_PACKED.match(source.read(0, 512)))


def _unpacks_to_more(source: Source, limit_bytes: int) -> bool:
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
