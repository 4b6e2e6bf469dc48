"""Turn one shift's blocks into outcomes. This is the work that runs on every core."""

from functools import cache

from threadpoolctl import ThreadpoolController

from obspy_tweek.errors import InputError
from obspy_tweek.pipeline.blocks import Block
from obspy_tweek.pipeline.observer import Observer
from obspy_tweek.pipeline.outcome import Outcome
from obspy_tweek.pipeline.scan import Scan, scan_block

# Blocks are fitted together until they hold this much: enough to learn from, and little to keep in memory.
_BATCH_TWEEKS, _BATCH_SAMPLES = 100, 12_000_000


@cache
def thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def failure(block: Block, error: Exception) -> Outcome:
    """Return the outcome of a block that raised an error."""
    if isinstance(error, InputError):
        return Outcome(problem=str(error))
    where = f"{block.file} could not be processed from {block.place(block.own_first)[1]:.0f} s on"
    return Outcome(problem=f"{where} ({error!r}). This is a bug: please report it.")


def observed(observer: Observer, scans: list[tuple[Block, Scan]]) -> list[Outcome]:
    """Return the outcomes. After a fault each block is taken alone, so that only its own is lost."""
    try:
        return observer.observe(scans)
    except Exception as error:
        if len(scans) == 1:
            return [failure(scans[0][0], error)]
    return [observed(Observer(observer.method, observer.faint), [pair])[0] for pair in scans]


def _scanned(block: Block) -> Scan | Outcome:
    try:
        return scan_block(block)
    except Exception as error:
        return failure(block, error)


def measure_blocks(blocks: list[Block], method: str, faint: bool = True) -> list[Outcome]:
    """Process a shift. A fault in one block is reported in its outcome."""
    outcomes, waiting = dict[int, Outcome](), dict[int, tuple[Block, Scan]]()
    # The matrices are small, so BLAS threads would only fight the other workers and reorder the sums.
    with thread_pools().limit(limits=1):
        observer = Observer(method, faint)
        for index, block in enumerate(blocks):
            if isinstance(scan := _scanned(block), Outcome):
                outcomes[index] = scan
            else:
                waiting[index] = block, scan
            tweeks = sum(len(scan.tweeks) for _, scan in waiting.values())
            samples = sum(own.samples for own, _ in waiting.values())
            if waiting and (tweeks >= _BATCH_TWEEKS or samples >= _BATCH_SAMPLES or index == len(blocks) - 1):
                outcomes.update(zip(waiting, observed(observer, list(waiting.values())), strict=True))
                waiting = {}
    return [outcomes[index] for index in range(len(blocks))]
