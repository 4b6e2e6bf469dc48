"""Take one night through the three stages: scan, learn and place. Workers scan ahead while one learns."""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from obspy_tweek.estimators.names import FITTING_METHODS
from obspy_tweek.night.learning import settled, unsettled
from obspy_tweek.night.model import Night, Path
from obspy_tweek.packing import packed, unpacked
from obspy_tweek.pipeline import stages
from obspy_tweek.pipeline.blocks import Block
from obspy_tweek.pipeline.journal import Store
from obspy_tweek.pipeline.outcome import Outcome
from obspy_tweek.pipeline.workers import Failure, Job, Workers

# Blocks to one task of each stage. The more are learnt from at once, the stronger are the paths' founders.
_SCANNED, _LEARNT, _PLACED = 1, 10, 4
_TRIGGERED_A_BLOCK = 5  # Triggered records are short, and go this many to a block's place.

_Task = Callable[[], Any]


@dataclass(frozen=True)
class Options:
    method: str = "auto"
    faint: bool = True
    places: bool = True
    """Whether to go on to the rows, once the model is learnt."""


class NightJob:
    """One night's work and its results, which lie in a store. With a `given` model, nothing is learnt."""

    def __init__(
        self,
        blocks: Sequence[Block],
        options: Options,
        store: Store,
        given: Callable[[], Night] | None = None,
    ) -> None:
        self.blocks, self._options, self._store, self._given = blocks, options, store, given
        self._version = hashlib.sha256(f"{options} {[block.key for block in blocks]}".encode()).hexdigest()
        self._fits = options.method in FITTING_METHODS
        self.problems: dict[int, str] = {}
        self._waiting = 0
        self.scanned = 0
        """How many of its blocks had to be scanned in this run."""

    def _name(self, kind: str, index: int) -> str:
        key = self.blocks[index].key
        return f"{kind} {key}" if kind == "scan" else f"{kind} {self._options.method} {key}"

    def _version_of(self, kind: str) -> str:
        """A scan depends on its block alone, and all else on the whole night."""
        return "" if kind == "scan" else self._version

    def _has(self, kind: str, index: int) -> bool:
        return self._store.has(self._name(kind, index), self._version_of(kind))

    def _get(self, kind: str, index: int) -> bytes | None:
        return self._store.get(self._name(kind, index), self._version_of(kind))

    def _put(self, kind: str, index: int, content: bytes) -> None:
        self._store.put(self._name(kind, index), self._version_of(kind), content)

    def model(self) -> Night:
        if self._given:
            return self._given()
        content = self._get("model", 0)
        return stages.empty_night(self.blocks[0]) if content is None else unpacked(Night, content)

    def outcome(self, index: int) -> Outcome:
        content = self._get("outcome", index)
        outcome = stages.failed(self.blocks[index], "") if content is None else unpacked(Outcome, content)
        return replace(outcome, problem=self.problems.get(index, ""))

    def lacks(self) -> list[int]:
        """Return the blocks that have no outcome yet."""
        return [index for index in range(len(self.blocks)) if not self._has("outcome", index)]

    def _batches(self, indices: Sequence[int], size: int) -> Iterator[Sequence[int]]:
        if self.blocks[0].triggered:
            size *= _TRIGGERED_A_BLOCK
        return (indices[first : first + size] for first in range(0, len(indices), size))

    def _fail(self, indices: Sequence[int], cause: str | Failure) -> None:
        for index in indices:
            if isinstance(cause, Failure):
                self.problems.setdefault(index, f"{self.blocks[index].file} is not complete: {cause.advice}")
            else:
                self.problems.setdefault(index, cause)

    def _add(
        self, workers: Workers, make: Callable[[], _Task], then: Callable[[Any], None], is_urgent: bool = True
    ) -> None:
        """Add a task. It is made only when a worker is free, so that few scans are in memory at once."""

        def finish(result: Any) -> None:
            self._waiting -= 1
            then(result)

        self._waiting += 1
        workers.add(make, finish, is_urgent)

    def _is_idle(self) -> bool:
        return not self._waiting

    def _keep(self, kind: str, indices: Sequence[int], results: list[bytes | str] | Failure) -> None:
        if isinstance(results, Failure):
            self._fail(indices, results)
            return
        for index, result in zip(indices, results, strict=True):
            if isinstance(result, bytes):
                self._put(kind, index, result)
            else:
                self._fail([index], result)

    def _scans(self, indices: Sequence[int]) -> list[bytes]:
        return [content for index in indices if (content := self._get("scan", index)) is not None]

    def _scan_task(self, indices: Sequence[int]) -> _Task:
        return partial(stages.scan_task, [self.blocks[index] for index in indices])

    def _learn_task(self, night: bytes, indices: Sequence[int]) -> _Task:
        block, may_be_flat = self.blocks[indices[0]].without_samples(), self._options.method == "auto"
        return partial(stages.learn_task, block, night, self._scans(indices), may_be_flat)

    def _solve_task(self, night: Night, number: int) -> _Task:
        alone = replace(night, paths=(night.paths[number],), refusals=())
        return partial(stages.solve_task, self.blocks[0].without_samples(), alone, 0)

    def _place_task(self, night: Night, indices: Sequence[int]) -> _Task:
        blocks, pathless = [self.blocks[index] for index in indices], replace(night, paths=())
        if night.is_flat or not self._fits:
            return partial(stages.flat_task, blocks, pathless, self._options.method)
        paths = stages.paths_heard(night, blocks)
        bare = [block.without_samples() for block in blocks]
        return partial(stages.place_task, bare, self._scans(indices), pathless, paths, self._options.faint)

    def _learning(self, workers: Workers, unscanned: set[int]) -> Job:
        content = packed(stages.empty_night(self.blocks[0]))
        results: list[bytes | str | Failure] = []
        for batch in self._batches(range(len(self.blocks)), _LEARNT):
            yield partial(unscanned.isdisjoint, batch)
            self._add(workers, partial(self._learn_task, content, batch), results.append)
            yield lambda: bool(results)
            if isinstance(result := results.pop(), bytes):
                content = result
            else:
                self._fail(batch, result)
        yield from self._settling(workers, unpacked(Night, content))

    def _settling(self, workers: Workers, night: Night) -> Job:
        """Solve each path again on its whole stack, and store the model."""
        solved: dict[int, Path] = {}

        def keep(number: int, result: bytes | str | Failure) -> None:
            if isinstance(result, bytes):
                solved[number] = unpacked(Path, result)
            else:
                self._fail([0], result)

        # The far ones take longest, so they go first, and no worker is left alone with one at the end.
        for number in sorted(unsettled(night), key=lambda each: -night.paths[each].place.distance_km):
            self._add(workers, partial(self._solve_task, night, number), partial(keep, number))
        yield self._is_idle
        with stages.numerical_work():
            night = settled(night, solved)
        if self.problems:  # Then a later run must not take these results for whole.
            self._version += " in part"
        self._put("model", 0, packed(night))

    def run(self, workers: Workers, advance: Callable[[float], None], keeps_scans: bool) -> Job:
        """Do what is missing. `advance` is told of each share of a block's work that has been done."""
        lacking = self.lacks()
        must_learn = self._fits and self._given is None and not self._has("model", 0)
        needed = range(len(self.blocks)) if must_learn else lacking
        # A flat-wall method scans each block as it places it.
        unscanned = {index for index in needed if self._fits and not self._has("scan", index)}
        self.scanned = len(unscanned) if self._fits else len(lacking)
        # Scanning, if there is any, counts as half of the work.
        scan_share = 0.5 * len(lacking) / len(unscanned) if unscanned else 0.0
        place_share = 0.5 if scan_share else 1.0

        def keep_scans(indices: Sequence[int], results: list[bytes | str] | Failure) -> None:
            self._keep("scan", indices, results)
            unscanned.difference_update(indices)
            advance(scan_share * len(indices))

        def keep_outcomes(indices: Sequence[int], results: list[bytes | str] | Failure) -> None:
            self._keep("outcome", indices, results)
            advance(place_share * len(indices))

        for batch in self._batches(sorted(unscanned), _SCANNED):
            self._add(workers, partial(self._scan_task, batch), partial(keep_scans, batch), is_urgent=False)
        if must_learn:
            yield from self._learning(workers, unscanned)
        yield self._is_idle
        if self._options.places and lacking:
            night = self.model()
            ready = [index for index in self.lacks() if not self._fits or self._has("scan", index)]
            for batch in self._batches(ready, _PLACED):
                self._add(workers, partial(self._place_task, night, batch), partial(keep_outcomes, batch))
            yield self._is_idle
        if not keeps_scans and not self.problems:
            self._store.drop([self._name("scan", index) for index in range(len(self.blocks))])
