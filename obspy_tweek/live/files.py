"""Know a folder's recordings by their samples, since a recorder's names and sizes come and go."""

import json
import zlib
from collections import defaultdict
from contextlib import suppress
from dataclasses import astuple, dataclass
from pathlib import Path

from obspy_tweek.io.align import HeldRun
from obspy_tweek.io.recording import TRIGGERED_S
from obspy_tweek.parsing.times import NS_PER_S

_LIST_NAME = ".starts.jsonl"
_MARK_FRAMES = 1024
_RENAMED_NS = 60 * NS_PER_S  # A new name may give the time of a recording's end, or of a little later.
_HOLE, _CHUNK_BYTES = bytes(1 << 14), 1 << 17  # No format pads so much, and no antenna is so silent.


def first_hole(path: Path, start: int, end: int) -> int | None:
    """Return where a file has zeros in place of samples, as a copy that got its full size at once has."""
    with path.open("rb") as file:
        for at in range(start, end, _CHUNK_BYTES):
            file.seek(at)
            if (found := file.read(_CHUNK_BYTES + len(_HOLE)).find(_HOLE)) >= 0:
                return at + found
    return None


def end_of_data(path: Path, size: int) -> int:
    """Return a file's size without the hole at its end. If all is a hole but its header, it was muted."""
    with path.open("rb") as file:
        for at in reversed(range(0, size, _CHUNK_BYTES)):
            file.seek(at)
            if data := file.read(min(_CHUNK_BYTES, size - at)).rstrip(b"\0"):
                return at + len(data) if len(_HOLE) < at + len(data) <= size - len(_HOLE) else size
    return size


@dataclass
class KnownFile:
    """One recording, under whatever name."""

    mark: str
    """A checksum of its samples' ups and downs at the end of its first second, the same in any format."""
    told_ns: int
    """The start that its name or its header gave at first, or 0."""
    file: str
    start_ns: int | None = None
    """The start that it was given for want of one."""

    @property
    def key(self) -> str:
        return f"{self.mark} {self.told_ns}"


class KnownFiles:
    """The recordings that this run and earlier ones have seen, as a list in the output folder."""

    def __init__(self, output: Path) -> None:
        self._path, self._by_mark = output / _LIST_NAME, defaultdict[str, dict[int, KnownFile]](dict)
        self._starts_ns: dict[str, int] = {}  # Release 0.2.0 listed these by name.
        with suppress(OSError):
            for line in self._path.read_bytes().splitlines():
                with suppress(ValueError, TypeError):
                    if isinstance(entry := json.loads(line), dict):
                        self._starts_ns |= entry
                    else:
                        known = self._by_mark[entry[0]][entry[1]] = KnownFile(*entry)
                        self._starts_ns.pop(known.file, None)

    def find(self, runs: list[HeldRun]) -> KnownFile:
        """Return the recording that a file's runs are. The same samples at another time are another."""
        first = min(runs, key=lambda held: (held.run.channels[0].code, held.run.start_ns))
        run, told_ns = first.run, first.origin_ns if first.start_from else 0
        end = min(round(TRIGGERED_S * run.rate_hz), run.frames)
        samples = run.samples.read(max(end - _MARK_FRAMES, 0), min(_MARK_FRAMES, end))
        rises = samples[:, 1:] > samples[:, :-1]
        # Silence is the same in all files, so then the name must do.
        mark = f"{zlib.crc32(rises.tobytes()):08x}{rises.sum():x}" if rises.any() else first.file
        reach_ns = max(held.run.end_ns for held in runs) - first.origin_ns + _RENAMED_NS

        def is_same(known: KnownFile) -> bool:
            has_moved = known.file == first.file or not Path(known.file).exists()
            if not told_ns:
                return True
            if known.told_ns:
                return has_moved and abs(told_ns - known.told_ns) < reach_ns
            return has_moved or known.start_ns is None or abs(told_ns - known.start_ns) < reach_ns

        alike = self._by_mark[mark]
        known = alike.get(told_ns) or next(filter(is_same, alike.values()), None)
        if known is None:
            known = alike[told_ns] = KnownFile(mark, told_ns, "", self._starts_ns.pop(first.file, None))
        if known.file != first.file and not (known.file and Path(known.file).exists()):
            known.file = first.file
            self.save(known)
        return known

    def save(self, known: KnownFile) -> None:
        """A full disk is reported where rows wait for it."""
        with suppress(OSError), self._path.open("a", encoding="utf-8") as file:
            file.write(f"\n{json.dumps(astuple(known))}")
