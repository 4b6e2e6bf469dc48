"""Process all the blocks of some segments, and join their outcomes into one result."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from obspy_tweek.errors import InputError, SettingsError
from obspy_tweek.estimators.names import METHOD_NAMES
from obspy_tweek.io.recording import Segment
from obspy_tweek.pipeline.advice import advise, warn_of_inputs
from obspy_tweek.pipeline.blocks import SEAM_S, Block, blocks_of
from obspy_tweek.pipeline.journal import Journal
from obspy_tweek.pipeline.outcome import Outcome
from obspy_tweek.pipeline.workers import Batch, run_batches, usable_cores

Progress = Callable[[int, int], None]
"""Is told how many blocks are done, and how many there are."""

_RECORDS_IN_A_BATCH = 8


@dataclass(frozen=True)
class Stretch:
    """A block that could be read, and how many plain sferics it held."""

    block: Block
    sferics: int


@dataclass(frozen=True)
class Survey:
    """The rows of all blocks, and what else they showed."""

    rows: list[dict[str, Any]]
    sferics: int
    recorded_s: float
    problems: list[InputError]
    blocks: int
    reused_blocks: int
    stretches: Sequence[Stretch] = ()
    """What the overview needs to draw the rates, and to read samples again."""
    spoilt: bool = False
    """Whether a warning has named a fault of the inputs that hides tweeks."""


def check_call(method: str, jobs: int | None) -> None:
    """Refuse an unknown method or an impossible number of jobs."""
    if method not in METHOD_NAMES:
        raise SettingsError(f"There is no method {method!r}. Choose one of: {', '.join(METHOD_NAMES)}.")
    if jobs is not None and jobs < 1:
        raise SettingsError(f"jobs is {jobs}, but it must be 1 or more.")


def _batches(blocks: list[Block]) -> list[Batch]:
    """Send triggered records several at a time: one alone is less work than sending it."""
    records = [block for block in blocks if block.triggered]
    return [[block] for block in blocks if not block.triggered] + [
        records[first : first + _RECORDS_IN_A_BATCH] for first in range(0, len(records), _RECORDS_IN_A_BATCH)
    ]


def _joined_rows(outcomes: list[Outcome]) -> list[dict[str, Any]]:
    """Return one segment's rows. A tweek that both blocks at a seam found is kept from the first."""
    rows: list[dict[str, Any]] = []
    before: list[dict[str, Any]] = []
    for outcome in outcomes:
        before = [row for row in outcome.rows if not any(_same_head(row, other) for other in before)]
        rows += before
    return rows


def _same_head(row: dict[str, Any], other: dict[str, Any]) -> bool:
    if "time" in row and "time" in other:
        return abs(row["time"] - other["time"]) < 2e9 * SEAM_S
    return row["file"] == other["file"] and abs(row["offset_s"] - other["offset_s"]) < 2 * SEAM_S


def survey(
    segments: Sequence[Segment],
    method: str,
    jobs: int | None,
    executor: Any = None,
    journal: Journal | None = None,
    progress: Progress | None = None,
) -> Survey:
    """Locate the tweeks in segments. The result is the same however the work is shared out."""
    by_segment = [list(blocks_of(segment)) for segment in segments]
    blocks = [block for own in by_segment for block in own]
    keys = {id(block): block.key for block in blocks} if journal else {}
    done = {place: found for place, key in keys.items() if journal and (found := journal.get(key))}
    reused, missing = len(done), [block for block in blocks if id(block) not in done]
    if missing:
        # Imported only now, since it brings the compiler: a run with nothing to do stays quick.
        from obspy_tweek.pipeline.measure import measure_blocks

        work = partial(measure_blocks, method=method)
        report = progress or (lambda *_: None)
        report(len(done), len(blocks))
        for batch, outcomes in run_batches(work, _batches(missing), jobs or usable_cores(), executor):
            fresh = {id(block): outcome for block, outcome in zip(batch, outcomes, strict=True)}
            if journal:
                journal.put({keys[place]: outcome for place, outcome in fresh.items() if not outcome.problem})
            done |= fresh
            report(len(done), len(blocks))

    rows = [row for own in by_segment for row in _joined_rows([done[id(block)] for block in own])]
    problems = advise([(block, done[id(block)]) for block in blocks])
    sferics = sum(outcome.sferics for outcome in done.values())
    stretches = [Stretch(block, done[id(block)].sferics) for block in blocks if not done[id(block)].problem]
    recorded_s = sum(block.duration_s for block in blocks)
    return Survey(
        rows, sferics, recorded_s, problems, len(blocks), reused, stretches, warn_of_inputs(segments)
    )
