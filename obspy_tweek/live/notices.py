"""Warnings for a run that lasts: none is said so often that it would flood a log."""

import re
import time
import warnings
from collections import Counter, deque
from collections.abc import Iterator
from contextlib import contextmanager

from obspy_tweek.errors import TweekWarning
from obspy_tweek.io.notes import STREAM, Notes
from obspy_tweek.parsing.times import format_time

_QUIET_S = 60.0
_KEPT = 12  # As many as the overview shows.


def moment(time_ns: int) -> str:
    """Return a time to the millisecond."""
    return format_time(round(time_ns, -6))


class Notices(Notes):
    """Says each kind of lasting fault once a night, and each kind of event at most once a minute."""

    def __init__(self) -> None:
        super().__init__()
        self.recent: deque[str] = deque(maxlen=_KEPT)
        self._said: set[str] = set()
        self._next_s: dict[str, float] = {}
        self._held_back: dict[str, str] = {}
        self._counts: Counter[str] = Counter()

    def say(self, text: str) -> None:
        self.recent.append(text)
        # With no registry, Python neither hides a repeat nor remembers each text for months.
        warnings.warn_explicit(text, TweekWarning, __file__, 0, __name__)

    def once(self, text: str, kind: str | None = None) -> None:
        """Say what differs from all that was said by more than its figures."""
        if (kind := re.sub(r"\d+", "", kind or text)) not in self._said:
            self._said.add(kind)
            self.say(text)

    def add(self, file: str, *predicates: str) -> None:
        for predicate in predicates:
            self.once(f"{file or STREAM} {predicate}", predicate)

    def event(self, kind: str, text: str) -> None:
        self._held_back[kind] = text
        self._counts[kind] += 1
        self.release()

    def release(self, everything: bool = False) -> None:
        """Say the latest of the events that were held back, and how many there were."""
        for kind in list(self._held_back):
            if everything or time.monotonic() >= self._next_s.get(kind, -float("inf")):
                self._next_s[kind], count = time.monotonic() + _QUIET_S, self._counts.pop(kind)
                self.say(self._held_back.pop(kind) + f" This happened {count} times." * (count > 1))

    @contextmanager
    def filtering(self) -> Iterator[None]:
        """Pass on only the new ones among the warnings of `locate`'s own checks."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", TweekWarning)
            yield
        for each in caught:
            if issubclass(each.category, TweekWarning):
                self.once(re.sub(r" \(like \d+ more\)", "", text := str(each.message)), text[-40:])

    def begin_night(self) -> None:
        self._said.clear()
        self.recent.clear()
