"""What has been read from a pipe and not yet worked on."""

import threading
import time
from collections import deque
from typing import Generic, TypeVar

Item = TypeVar("Item")

LONGEST_S = 30.0
# A source that is this far ahead of real time plays a recording, and loses nothing by waiting.
_AHEAD_S = 5.0
_FASTEST_CARD = 1.01  # So that months of a fast sound card do not add up to such a lead.


class Backlog(Generic[Item]):
    """When it is full, a live source loses its oldest samples, and only a recording is made to wait."""

    def __init__(self, is_file: bool) -> None:
        self._is_file, self._changed = is_file, threading.Condition()
        self._items: deque[tuple[Item, float]] = deque()
        self._held_s = self._dropped_s = self._lead_s = 0.0
        self._then_s, self._is_closed = time.monotonic(), False

    def _is_ahead(self) -> bool:
        now_s = time.monotonic()
        self._lead_s, self._then_s = max(self._lead_s - _FASTEST_CARD * (now_s - self._then_s), 0), now_s
        return self._is_file or self._lead_s > _AHEAD_S

    def put(self, item: Item, duration_s: float) -> None:
        with self._changed:
            while self._is_ahead() and self._held_s >= LONGEST_S:
                self._changed.notify_all()
                self._changed.wait(0.5)
            while self._held_s >= LONGEST_S:
                _, lost_s = self._items.popleft()
                self._held_s, self._dropped_s = self._held_s - lost_s, self._dropped_s + lost_s
            self._items.append((item, duration_s))
            self._held_s, self._lead_s = self._held_s + duration_s, self._lead_s + duration_s

    def close(self) -> None:
        with self._changed:
            self._is_closed = True
            self._changed.notify_all()

    def take(self, wait_s: float) -> tuple[list[Item], float, bool]:
        """Wait so long, or until it is full. Return all, the seconds dropped, and whether that is the end."""
        with self._changed:
            self._changed.wait_for(lambda: self._is_closed or self._held_s >= LONGEST_S, wait_s)
            taken = [item for item, _ in self._items], self._dropped_s, self._is_closed
            self._items.clear()
            self._held_s = self._dropped_s = 0.0
            self._changed.notify_all()
        return taken
