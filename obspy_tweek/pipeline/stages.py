"""The tasks that workers run. Results are packed, so that a resumed run goes on from the very same values."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, partial

import numpy as np
from threadpoolctl import ThreadpoolController

from obspy_tweek.errors import InputError
from obspy_tweek.night.learning import learn
from obspy_tweek.night.model import Night, Path
from obspy_tweek.night.paths import solved_again
from obspy_tweek.night.placing import is_heard
from obspy_tweek.night.storm import Storm
from obspy_tweek.packing import packed, unpacked
from obspy_tweek.pipeline.blocks import Block
from obspy_tweek.pipeline.outcome import Outcome, outcome_of
from obspy_tweek.pipeline.scan import Scanned, scan_block
from obspy_tweek.pipeline.strokes import flat_strokes, placed_strokes
from obspy_tweek.signal.health import Health

_LARGE_BLOCK_BYTES = 30_000_000


_thread_pools = cache(ThreadpoolController)


@cache
def _keep_freed_memory() -> None:
    """Once glibc has freed a block this large, it keeps smaller ones for the next use.

    Otherwise every scan would fetch its memory anew, a page at a time.
    """
    np.empty(_LARGE_BLOCK_BYTES, np.uint8)


@contextmanager
def numerical_work() -> Iterator[None]:
    """The matrices are small, so BLAS threads would only fight the other workers and reorder the sums."""
    _keep_freed_memory()
    with _thread_pools().limit(limits=1), np.errstate(all="ignore"):
        yield


def problem_of(block: Block, error: Exception) -> str:
    """Return what to say of an error that a block raised."""
    if isinstance(error, InputError):
        return str(error)
    where = f"{block.file} could not be processed from {block.place(block.own_first)[1]:.0f} s on"
    return f"{where} ({error!r}). This is a bug: please report it."


def failed(block: Block, problem: str) -> Outcome:
    health = Health.unknown(len(block.segment.station.antennas))
    return Outcome(health, health.noise_db, problem=problem)


def _guarded(block: Block, work: Callable[[], object]) -> bytes | str:
    """Return a packed result, or else the problem, so that a fault costs no more than its own block."""
    try:
        with numerical_work():
            return packed(work())
    except Exception as error:
        return problem_of(block, error)


def empty_night(block: Block) -> Night:
    """Return the model of a night that begins with this block."""
    station = block.segment.station
    return Night(station.name, block.file, block.is_dated, station.has_uniform_paths, station.toward_deg)


def paths_heard(night: Night, blocks: Sequence[Block]) -> dict[int, Path]:
    """Return the paths that may give strokes in some blocks, by their places among the night's."""
    first_s, last_s = blocks[0].clock_s(blocks[0].first), blocks[-1].clock_s(blocks[-1].last)
    return {number: path for number, path in enumerate(night.paths) if is_heard(path, first_s, last_s)}


def storms_of(night: Night, paths: dict[int, Path] | None = None) -> list[Storm]:
    """Return the storms of some of a night's paths, by default of all."""
    numbered = enumerate(night.paths) if paths is None else paths.items()
    return [Storm(path, night.receivers[path.receiver], number) for number, path in numbered]


def scan_task(blocks: Sequence[Block]) -> list[bytes | str]:
    return [_guarded(block, partial(scan_block, block)) for block in blocks]


def learn_task(block: Block, night: bytes, scans: Sequence[bytes], may_be_flat: bool) -> bytes | str:
    usable = [scan for each in scans if (scan := unpacked(Scanned, each).scan) is not None]
    return _guarded(block, lambda: learn(unpacked(Night, night), usable, may_be_flat))


def solve_task(block: Block, night: Night, number: int) -> bytes | str:
    return _guarded(block, lambda: solved_again(night, night.paths[number]))


def place_task(
    blocks: Sequence[Block], scans: Sequence[bytes], night: Night, paths: dict[int, Path], faint: bool
) -> list[bytes | str]:
    """The night comes without its paths, since only some of them are needed."""
    storms = storms_of(night, paths)

    def outcome(block: Block, scan: bytes) -> Outcome:
        scanned = unpacked(Scanned, scan)
        return outcome_of(block, scanned, placed_strokes(block, scanned, night, storms), night, faint)

    return [_guarded(block, partial(outcome, block, scan)) for block, scan in zip(blocks, scans, strict=True)]


def flat_task(blocks: Sequence[Block], night: Night, method: str) -> list[bytes | str]:
    def outcome(block: Block) -> Outcome:
        scanned = scan_block(block)
        strokes = flat_strokes(block, scanned, method)
        return outcome_of(block, scanned, strokes, replace(night, receivers=()), faint=True)

    return [_guarded(block, partial(outcome, block)) for block in blocks]
