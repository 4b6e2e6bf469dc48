"""Process all the blocks of some segments, and join their outcomes into one result."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from statistics import median_low
from typing import Any

from obspy_tweek.errors import InputError, SettingsError
from obspy_tweek.estimators.names import METHOD_NAMES
from obspy_tweek.io.recording import Segment
from obspy_tweek.pipeline.advice import advise, warn_of_inputs
from obspy_tweek.pipeline.blocks import Block, blocks_of
from obspy_tweek.pipeline.journal import Journal
from obspy_tweek.pipeline.outcome import Outcome
from obspy_tweek.pipeline.rows import Rows
from obspy_tweek.pipeline.shifts import Shift, key_of, runs_of, station_of
from obspy_tweek.pipeline.workers import run_batches, usable_cores

Progress = Callable[[int, int], None]
"""Is told how many blocks are done, and how many there are."""


@dataclass(frozen=True)
class Stretch:
    """A block that could be read, and how many plain sferics it held."""

    block: Block
    sferics: int
    sketches: Callable[[], list[tuple[float, str]]] = list
    """Fetches its outcome's, which are not held in memory."""


@dataclass(frozen=True)
class Survey:
    """The rows of all blocks, and what else they showed."""

    rows: Rows
    sferics: int
    recorded_s: float
    problems: list[InputError]
    blocks: int
    reused_blocks: int
    stretches: Sequence[Stretch] = ()
    """What the overview needs to draw the rates, and to read samples again."""
    spoilt: bool = False
    """Whether a warning has named a fault of the inputs that hides tweeks."""
    receivers: Sequence[dict[str, Any]] = ()
    """What was learnt of each station's receiver."""


def check_call(method: str, jobs: int | None) -> None:
    """Refuse an unknown method or an impossible number of jobs."""
    if method not in METHOD_NAMES:
        raise SettingsError(f"There is no method {method!r}. Choose one of: {', '.join(METHOD_NAMES)}.")
    if jobs is not None and jobs < 1:
        raise SettingsError(f"jobs is {jobs}, but it must be 1 or more.")


def _in_brief(outcome: Outcome) -> Outcome:
    """Return an outcome with only one row of each kind, which is all that the advice needs."""
    kinds = {(row["status"], row.get("azimuth_ambiguous"), *row): row for row in outcome.rows}
    telling = {
        (kind[:2], *(name in kind for name in ("time", "station_latitude"))): row
        for kind, row in kinds.items()
    }
    names = ("status", "azimuth_deg", "azimuth_ambiguous", "time", "station_latitude")
    rows = [{name: row[name] for name in names if name in row} for row in telling.values()]
    return replace(outcome, rows=rows, sketches=[])


def _receivers(results: list[tuple[Block, Outcome]]) -> list[dict[str, Any]]:
    """Return what was learnt of each station's receiver: the median over the blocks that knew the most."""
    by_station = defaultdict(list)
    for block, outcome in results:
        if outcome.receiver:
            by_station[block.segment.station.name, station_of(block)].append(outcome.receiver)
    receivers = []
    for (name, _), all_learnt in by_station.items():
        most = max(each["tweeks"] for each in all_learnt)
        learnt = [each for each in all_learnt if each["tweeks"] >= most / 2]
        keys = [
            key
            for key in dict.fromkeys(chain(*learnt))
            if 2 * sum(key in each for each in learnt) >= len(learnt)
        ]
        figures = {key: median_low(each[key] for each in learnt if key in each) for key in keys}
        receivers.append({"station_name": name, **figures, "tweeks": round(most)})
    return receivers


def survey(
    segments: Sequence[Segment],
    method: str,
    jobs: int | None,
    executor: Any = None,
    journal: Journal | None = None,
    progress: Progress | None = None,
    faint: bool = True,
) -> Survey:
    """Locate the tweeks in segments. The result is the same however the work is shared out.

    With a journal the rows stay in it, so they can be read only while it is open.
    """
    runs = runs_of([list(blocks_of(segment)) for segment in segments])
    shifts = [shift for run in runs for shift in run]
    keys = {id(shift): f"{key_of(shift)} {faint}" for shift in shifts} if journal else {}
    missing = [shift for shift in shifts if not (journal and journal.has(keys[id(shift)]))]
    total, held = sum(map(len, shifts)), dict[int, list[Outcome]]()
    done = reused = total - sum(map(len, missing))
    if missing:
        # Imported only now, since it brings the compiler: a run with nothing to do stays quick.
        from obspy_tweek.pipeline.measure import measure_blocks
        from obspy_tweek.pipeline.warming import warm_up

        cores = 1 if executor else jobs or usable_cores()
        work = partial(measure_blocks, method=method, faint=faint)
        report = progress or (lambda *_: None)
        report(done, total)
        if cores > 1:
            warm_up()
        for shift, outcomes in run_batches(work, missing, cores, executor):
            if journal and not any(outcome.problem for outcome in outcomes):
                journal.put(keys[id(shift)], outcomes)
            else:
                held[id(shift)] = outcomes
            report(done := done + len(shift), total)

    def outcomes_of(shift: Shift) -> list[Outcome]:
        return held[id(shift)] if id(shift) in held or journal is None else journal.get(keys[id(shift)])

    def sketches_of(shift: Shift, place: int) -> list[tuple[float, str]]:
        return outcomes_of(shift)[place].sketches

    rows, results, stretches = Rows(), list[tuple[Block, Outcome]](), list[Stretch]()
    for run in runs:
        rows.begin_run()
        for shift in run:
            outcomes = outcomes_of(shift)
            rows.add(outcomes, partial(outcomes_of, shift), shift[0].triggered)
            results += zip(shift, map(_in_brief, outcomes), strict=True)
            stretches += [
                Stretch(shift[place], outcome.sferics, partial(sketches_of, shift, place))
                for place, outcome in enumerate(outcomes)
                if not outcome.problem
            ]
    return Survey(
        rows,
        sum(outcome.sferics for _, outcome in results),
        sum(block.duration_s for block, _ in results),
        advise(results),
        total,
        reused,
        stretches,
        warn_of_inputs(segments),
        _receivers(results),
    )
