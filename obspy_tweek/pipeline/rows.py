"""A survey's rows, read back from where they were stored, so that a long run need not hold them."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from obspy_tweek.arrays import Integers
from obspy_tweek.grouping.linking import Linker
from obspy_tweek.pipeline.blocks import SEAM_S
from obspy_tweek.pipeline.outcome import Outcome

Row = dict[str, Any]
_LONE, _DOUBLED = -1, -2


def is_same_head(row: Row, other: Row) -> bool:
    """Return whether two rows of neighbouring blocks are one stroke, which both found at their seam."""
    if "time" in row and "time" in other:
        return abs(row["time"] - other["time"]) < 2e9 * SEAM_S
    return row["file"] == other["file"] and abs(row["offset_s"] - other["offset_s"]) < 2 * SEAM_S


def storm_label(number: int) -> str:
    """Return what the catalogue calls a storm. The letter keeps it text in every program."""
    return f"S{number}"


class Rows:
    """The rows of all shifts, with their storms' labels. It can be iterated any number of times."""

    def __init__(self) -> None:
        self._shifts: list[tuple[Callable[[], list[Outcome]], Integers]] = []
        self._storms = 0
        self.begin_run()

    def begin_run(self) -> None:
        """Start another station, or another night."""
        self._linker, self._first_storm, self._before = Linker(), self._storms, list[Row]()

    def add(self, outcomes: list[Outcome], load: Callable[[], list[Outcome]], triggered: bool) -> None:
        """Take a run's next shift. `load` gives its outcomes again."""
        rows, doubled = list[Row](), list[bool]()
        for outcome in outcomes:
            # Only the ends of neighbouring blocks can hold the same stroke.
            doubled += [
                place < 2 and not triggered and any(is_same_head(row, other) for other in self._before)
                for place, row in enumerate(outcome.rows)
            ]
            rows, self._before = rows + outcome.rows, outcome.rows[-2:]
        linked = [
            place for place, row in enumerate(rows) if not doubled[place] and ("time" in row or not triggered)
        ]
        numbers = np.where(doubled, _DOUBLED, _LONE).astype(np.int32)
        for place, number in zip(linked, self._linker.link([rows[place] for place in linked]), strict=True):
            if number is not None:
                numbers[place] = self._first_storm + number
                self._storms = max(self._storms, self._first_storm + number + 1)
        self._shifts.append((load, numbers))

    def __len__(self) -> int:
        return sum(int(np.sum(numbers != _DOUBLED)) for _, numbers in self._shifts)

    def __iter__(self) -> Iterator[Row]:
        counts, labels = np.zeros(self._storms + 2, int), dict[int, str]()
        for _, numbers in self._shifts:
            np.add.at(counts, numbers, numbers >= 0)
        for load, numbers in self._shifts:
            rows = (row for outcome in (load() if len(numbers) else ()) for row in outcome.rows)
            for row, number in zip(rows, numbers.tolist(), strict=True):
                if number != _DOUBLED:
                    row = {name: value for name, value in row.items() if name != "storm"}
                    if counts[number] > 1:
                        row["storm"] = labels.setdefault(number, storm_label(len(labels) + 1))
                    yield row
