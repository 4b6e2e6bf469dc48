"""The spans of time that have been dealt with. No sample in them is taken a second time."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator

_TOUCHING_NS = 1_000_000  # Stamps and counted samples differ by far less, and no tweek fits in it.
_MOST_SPANS = 20_000


class Covered:
    """Disjoint spans in Unix nanoseconds. Of too many, the oldest are joined across their gaps."""

    def __init__(self, spans: Iterable[Iterable[int]] = ()) -> None:
        self._starts_ns: list[int] = []
        self._ends_ns: list[int] = []
        for span in spans:
            self.add(*span)

    def __iter__(self) -> Iterator[tuple[int, int]]:
        return zip(self._starts_ns, self._ends_ns, strict=True)

    def add(self, start_ns: int, end_ns: int) -> None:
        touched = slice(
            bisect_left(self._ends_ns, start_ns - _TOUCHING_NS),
            bisect_right(self._starts_ns, end_ns + _TOUCHING_NS),
        )
        self._starts_ns[touched] = [min([start_ns, *self._starts_ns[touched]])]
        self._ends_ns[touched] = [max([end_ns, *self._ends_ns[touched]])]
        if len(self._starts_ns) > _MOST_SPANS:
            del self._starts_ns[1], self._ends_ns[0]

    def until(self, time_ns: int) -> int:
        """Return the end of the span that holds a time, or else that time."""
        index = bisect_right(self._starts_ns, time_ns + _TOUCHING_NS)
        return max(self._ends_ns[index - 1], time_ns) if index else time_ns

    def next_start(self, time_ns: int) -> int | None:
        index = bisect_right(self._starts_ns, time_ns + _TOUCHING_NS)
        return self._starts_ns[index] if index < len(self._starts_ns) else None
