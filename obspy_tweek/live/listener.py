"""From runs of samples, as they come, to rows. The command and the Python object both use this."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from obspy_tweek.catalogue.table import Table, is_ok, table_of
from obspy_tweek.errors import InputError
from obspy_tweek.io.align import Held
from obspy_tweek.io.assemble import assemble
from obspy_tweek.io.notes import STREAM
from obspy_tweek.io.recording import Segment
from obspy_tweek.io.vetting import vetted
from obspy_tweek.live.archive import Archive, night_of
from obspy_tweek.live.covered import Covered
from obspy_tweek.live.cutter import MARGIN_S, Cutter
from obspy_tweek.live.daylight import Daylight
from obspy_tweek.live.follower import Follower
from obspy_tweek.live.labels import Labels
from obspy_tweek.live.notices import Notices, moment
from obspy_tweek.live.window import Window
from obspy_tweek.maps.plot_call import plot_call
from obspy_tweek.parsing.times import NS_PER_S
from obspy_tweek.pipeline.blocks import Block
from obspy_tweek.station.lookup import Lookup

STEP_S = 3.0  # Long enough to tell the noise and the hum, and short enough for a row to be prompt.
_TAIL_S = 0.15  # When the source pauses, only a stroke whose tail may be cut off waits for it.
_LATE_CHANNEL_S = 30.0


class Listener:
    """One station's stream. With a `folder`, the rows are also written there."""

    def __init__(
        self,
        lookup: Lookup,
        notices: Notices,
        method: str,
        faint: bool,
        folder: Path | None = None,
        layers: bool = True,
        inputs: Sequence[str] = (),
    ) -> None:
        self._lookup, self._notices, self._method, self._faint = lookup, notices, method, faint
        self.covered, self._window, self._daylight = Covered(), Window(), Daylight()
        self._cutter = Cutter(self.covered, notices)
        self._labels = Labels()
        self._follower, self._night = Follower(method, faint, notices, self._labels), ""
        self._cut_ns: int | None = None
        self._has_fitted = False
        self.must_stop: Callable[[], bool] = lambda: False
        """Is asked between blocks, so that a long backlog can be left."""
        facts: dict[str, Any] = {
            "method": method,
            "faint": faint,
            "inputs": list(inputs),
            "settings_used": [],
            "plot": asdict(plot_call(method, lookup.keywords, ())),
        }
        self.archive = None if folder is None else Archive(folder, layers, facts, notices)
        if self.archive:
            self.archive.recover(self.covered)

    def add(self, runs: Sequence[Held]) -> Iterator[Table]:
        """Take a piece, and yield the rows of each block that it completes."""
        window = self._window
        window.add(runs)
        since_ns = window.start_ns if self._cut_ns is None else self._cut_ns
        if abs(window.horizon_ns - since_ns) >= STEP_S * NS_PER_S and not window.may_lack_channels:
            yield from self._cut(MARGIN_S)

    def pause(self) -> Iterator[Table]:
        """Yield the rows of what has come, as more may be long in coming."""
        yield from self._cut(_TAIL_S)

    def end(self) -> Iterator[Table]:
        """Yield the rows of all that is left. What comes later does not follow on from it."""
        yield from self._cut(0.0)
        self._window, self._cut_ns = Window(), None

    def keep_house(self) -> None:
        """Do what no row should wait for."""
        self._notices.release()
        if self.archive:
            self.archive.refresh_if_due()
        self._follower.renew_if_due()

    def close(self) -> None:
        self._follower.advise()
        self._notices.release(everything=True)
        if self.archive:
            self.archive.close()

    def _cut(self, waiting_s: float) -> Iterator[Table]:
        window = self._window
        if not (runs := window.runs(whole=not waiting_s)):
            return
        if (segments := self._segments(runs, waiting_s)) is None:
            return
        is_new = True
        for block in self._cutter.blocks(segments, waiting_s, of_files=bool(runs[0].folder)):
            is_new = False
            if (table := self._rows_of(block)) is not None:
                yield table
            self.keep_house()
            if self.must_stop() and block.duration_s > 2 * STEP_S:
                self._window = Window()
                return
        # The window always holds a little that is done, which is no repeat.
        is_repeat = self._cut_ns is None or (is_new and waiting_s == MARGIN_S)
        if is_repeat and self._cutter.has_skipped and not runs[0].folder:
            self._notices.event(
                "repeat",
                f"The samples before {moment(window.horizon_ns)} have come before, so they are passed over.",
            )
        self._cut_ns = window.horizon_ns
        window.forget()

    def _segments(self, runs: list[Held], waiting_s: float) -> list[Segment] | None:
        """Apply the settings. Return None if they list channels that may yet come."""
        of_files = bool(runs[0].folder)
        try:
            checked = runs if of_files else vetted(runs, runs[0].file or STREAM, self._notices)
            recordings, problems = assemble(checked, self._lookup, self._notices)
        except InputError as error:
            recordings, problems = [], [error]
        if problems and not (recordings or self._has_fitted or of_files):
            heard_s = (self._window.horizon_ns - self._window.start_ns) / NS_PER_S
            if waiting_s and runs[0].run.channels[0].code and heard_s < _LATE_CHANNEL_S:
                return None
            self._window = Window()
            raise problems[0]
        for problem in problems:
            self._notices.event("misfit", str(problem))
        if recordings and self.archive:
            self.archive.facts["settings_used"] = [{"files": [], "settings": recordings[-1].settings}]
            self.archive.facts["plot"] = asdict(plot_call(self._method, self._lookup.keywords, recordings))
        self._has_fitted |= bool(recordings)
        return [segment for recording in recordings for segment in recording.segments]

    def _rows_of(self, block: Block) -> Table | None:
        if (name := night_of(block)) != self._night:
            self._begin_night(name)
        outcome = self._follower.outcome_of(block) if self._daylight.is_worth_a_look(block) else None
        if outcome and outcome.problem:
            self._notices.event("problem", outcome.problem)
        table = table_of(outcome.rows) if outcome and outcome.rows else None
        if table is not None:
            self._daylight.heard_a_tail(bool(is_ok(table).any()))
        if self.archive:
            self.archive.add(block, outcome, table)
        return table

    def _begin_night(self, name: str) -> None:
        night = self.archive.begin(name) if self.archive else None
        written = night.last_rows if night else []
        # Without a folder for each night, the labels must go on from the last one's.
        self._labels = Labels(night.storms if night else self._labels.taken, written)
        self._follower = Follower(self._method, self._faint, self._notices, self._labels, written)
        if self._night:
            self._notices.begin_night()
        self._night = name
