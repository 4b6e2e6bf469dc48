"""Take short blocks through `locate`'s pipeline as they come.

`locate` learns its receiver from a batch of blocks, and begins anew with each shift. A live row cannot wait
for a batch. So the latest blocks are kept, and now and then a new observer takes them as its first batch.
"""

from collections import deque
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

from obspy_tweek.live.cutter import span_ns
from obspy_tweek.live.labels import Labels
from obspy_tweek.live.notices import Notices
from obspy_tweek.pipeline.advice import advise, warn_of_inputs
from obspy_tweek.pipeline.blocks import Block
from obspy_tweek.pipeline.measure import failure, observed, thread_pools
from obspy_tweek.pipeline.observer import Observer
from obspy_tweek.pipeline.outcome import Outcome
from obspy_tweek.pipeline.rows import Row, is_same_head
from obspy_tweek.pipeline.scan import Scan, scan_block

# The first observer learnt from one block, so it is replaced soon. Each later one serves longer.
_FIRST_TERM_S, _TERM_GROWTH, _LONGEST_TERM_S = 5.0, 2.5, 600.0
# Enough to learn from, and to find the storms again, in a second or two.
_KEPT_TWEEKS, _KEPT_SAMPLES, _KEPT_NS = 50, 6_000_000, 1800 * 10**9


class _Seen(NamedTuple):
    block: Block
    scan: Scan
    outcome: Outcome


class Follower:
    """One night's receiver and storms. `written` are the last rows of an earlier run."""

    def __init__(
        self, method: str, faint: bool, notices: Notices, labels: Labels, written: Sequence[Row] = ()
    ) -> None:
        self._method, self._faint, self._notices = method, faint, notices
        self._labels, self._written = labels, list(written[-3:])
        self._begin(None)

    def _begin(self, receiver: Hashable) -> None:
        self._receiver, self._observer = receiver, Observer(self._method, self._faint)
        self._labels.regroup([])
        self._recent: deque[_Seen] = deque()
        self._term_s, self._served_s, self._is_checked = _FIRST_TERM_S, 0.0, False

    def outcome_of(self, block: Block) -> Outcome:
        """Return the next block's outcome, with its storms' labels and with no row given twice."""
        segment = block.segment
        if (receiver := (segment.station.name, segment.station.antennas)) != self._receiver:
            self._begin(receiver)
        with thread_pools().limit(limits=1):
            try:
                scan = scan_block(block)
            except Exception as error:
                return failure(block, error)
            (outcome,) = observed(self._observer, [(block, scan)])
        if outcome.problem:
            self._begin(receiver)
            return outcome
        if not self._is_checked:
            self._is_checked = True
            with self._notices.filtering():
                warn_of_inputs([segment])
        self._remember(_Seen(block, scan, outcome))
        rows = [row for row in outcome.rows if not any(is_same_head(row, old) for old in self._written)]
        self._written = rows[-2:] or self._written
        return replace(outcome, rows=self._labels.applied(rows))

    def _remember(self, seen: _Seen) -> None:
        recent, (now_ns, _) = self._recent, span_ns(seen.block)
        if seen.scan.tweeks or recent:
            self._served_s += seen.block.duration_s
        if seen.scan.tweeks:
            recent.append(seen)
        elif seen.outcome.missing_frames or seen.outcome.dead_channels:
            self._advise([seen])
        while recent and (
            abs(now_ns - span_ns(recent[0].block)[0]) > _KEPT_NS
            or (len(recent) > 1 and sum(each.block.samples for each in recent) > _KEPT_SAMPLES)
            or sum(len(each.scan.tweeks) for each in recent) - len(recent[0].scan.tweeks) >= _KEPT_TWEEKS
        ):
            recent.popleft()

    def renew_if_due(self) -> None:
        """Learn the receiver and the storms again. It takes a moment, so call it once the rows are out."""
        if self._served_s < self._term_s or not self._recent:
            return
        self._term_s, self._served_s = min(_TERM_GROWTH * self._term_s, _LONGEST_TERM_S), 0.0
        self.advise()
        observer = Observer(self._method, faint=False)
        with thread_pools().limit(limits=1):
            outcomes = observed(observer, [(each.block, each.scan) for each in self._recent])
        if not any(outcome.problem for outcome in outcomes):
            observer.faint, self._observer = self._faint, observer
            self._labels.regroup([row for outcome in outcomes for row in outcome.rows])

    def advise(self) -> None:
        """Say what the latest tweeks show to be wrong with the station, or missing from its settings."""
        self._advise(self._recent)

    def _advise(self, some: Sequence[_Seen]) -> None:
        with self._notices.filtering():
            problems = advise([(each.block, each.outcome) for each in some])
        for problem in problems:
            self._notices.once(str(problem))
