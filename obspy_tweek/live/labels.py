"""Give rows their storms' labels for good, a few rows at a time."""

from collections import defaultdict, deque
from collections.abc import Hashable, Sequence
from functools import partial

from obspy_tweek.grouping.linking import Linker
from obspy_tweek.pipeline.rows import Row, storm_label

_PLACING_ROWS = 15  # One stroke may lie at a storm's edge, so its group is placed by the median of so many.


class Labels:
    """So many labels are `taken` already, and the storms of the `written` rows keep theirs."""

    def __init__(self, taken: int = 0, written: Sequence[Row] = ()) -> None:
        self.taken, self._linker = taken, Linker()
        self._labels: dict[int, str] = {}
        for row, number in zip(written, self._linker.link(written), strict=True):
            if number is not None:
                self._labels[number] = row.get("storm") or self._labels.get(number, "")
        self.regroup([])

    def regroup(self, rows: Sequence[Row]) -> None:
        """Go on with another tracker's groups, which hold these rows so far."""
        self._groups: dict[Hashable, deque[Row]] = defaultdict(partial(deque, maxlen=_PLACING_ROWS))
        self._numbers: dict[Hashable, int] = {}
        for row in rows:
            if "storm" in row:
                self._groups[row["storm"]].append(row)

    def applied(self, rows: Sequence[Row]) -> list[Row]:
        """Return rows with labels for the tracker's numbers. A storm's very first row may have none."""
        groups = dict.fromkeys(row["storm"] for row in rows if "storm" in row)
        earlier = [row for group in groups for row in self._groups[group]]
        numbers = self._linker.link([*earlier, *rows])[len(earlier) :]
        labelled = []
        for row, number in zip(rows, numbers, strict=True):
            if number is None:
                labelled.append(row)
                continue
            is_lone = number not in self._labels and numbers.count(number) == 1
            if (group := row.get("storm")) is not None:
                is_lone &= not self._groups[group]
                self._groups[group].append(row)
                # The rows of one group stay together, once it has a label.
                if self._labels.get(self._numbers.get(group, -1)):
                    number = self._numbers[group]
                self._numbers[group] = number
            if not self._labels.setdefault(number, "") and not is_lone:
                self.taken += 1
                self._labels[number] = storm_label(self.taken)
            labelled.append(row | {"storm": self._labels[number]})
        return labelled
