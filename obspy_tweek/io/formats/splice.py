"""A sound stream as libsndfile needs it: cut out of its wrapper, or with a mended header."""

import io
from bisect import bisect_right
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate
from typing import Any, BinaryIO

from obspy_tweek.io.source import Source

Parts = list[range | bytes]
"""Ranges of a file's bytes, and bytes to put between them."""


@dataclass(frozen=True)
class Splice:
    """One of the streams that `plan` finds in a file. Each process plans for itself, so it pickles small."""

    plan: Callable[[Source], list[Parts]]
    index: int = 0

    @contextmanager
    def open(self, source: Source) -> Iterator[BinaryIO]:
        streams = _planned(self.plan, source)
        if self.index >= len(streams):
            raise source.changed()
        with source.open() as file:
            yield io.BufferedReader(_Reader(file, *streams[self.index]), 1 << 16)


def patched(size: int, changes: dict[int, bytes]) -> Parts:
    """Return a whole file with other bytes at some offsets."""
    parts: Parts = []
    done = 0
    for at, data in sorted(changes.items()):
        parts += [range(done, at), data]
        done = at + len(data)
    return [*parts, range(done, size)]


@lru_cache(maxsize=4)
def _planned(plan: Callable[[Source], list[Parts]], source: Source) -> list[tuple[Parts, list[int]]]:
    return [(parts, list(accumulate(map(len, parts), initial=0))) for parts in plan(source)]


class _Reader(io.RawIOBase):
    def __init__(self, file: BinaryIO, parts: Parts, edges: list[int]) -> None:
        self._file, self._parts, self._edges, self._at = file, parts, edges, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        # It is called from C, where an error would only be printed.
        self._at = min(max(offset + (0, self._at, self._edges[-1])[whence], 0), 1 << 62)
        return self._at

    def readinto(self, buffer: Any) -> int:
        if self._at >= self._edges[-1]:
            return 0
        index = bisect_right(self._edges, self._at) - 1
        part = self._parts[index][self._at - self._edges[index] :][: len(buffer)]
        if isinstance(part, range):
            self._file.seek(part.start)
            part = self._file.read(len(part))
        buffer[: len(part)] = part
        self._at += len(part)
        return len(part)
