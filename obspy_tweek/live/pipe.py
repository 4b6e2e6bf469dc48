"""Read a pipe in a thread of its own, so that its source is never kept waiting, and time its samples."""

import os
import stat
import sys
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from obspy_tweek.errors import InputError, SettingsError
from obspy_tweek.io.align import HeldRun
from obspy_tweek.io.contents import SampleRun, is_dated, slack_ns
from obspy_tweek.io.notices import Notices, moment
from obspy_tweek.live.decoding import PIPE, UNREADABLE, PipeBytes, SampleForm, raw_type, runs_in
from obspy_tweek.live.window import Window
from obspy_tweek.parsing.times import NS_PER_S
from obspy_tweek.pipeline.batches import CLOCK, PAUSE_S, TAIL_S, Batch, Done, Spans
from obspy_tweek.station.lookup import Lookup
from obspy_tweek.station.resolve import HEADER
from obspy_tweek.words import duration

_PIPE_BYTES = 1 << 20  # Linux's usual 64 kB hold only a twentieth of a second of vlfrx's three channels.
_BACKLOG_S = 60.0
_AHEAD_S = 5.0  # A source so far ahead of real time plays a recording, and loses nothing by waiting.
_FASTEST_CARD = 1.01  # So that months of a fast sound card do not add up to such a lead.
_TOLERANCE_NS = NS_PER_S // 2  # Above a sound card's buffer and a busy computer's delays.
# A source that is off the clock is watched so long. If it gains this share of that time, it is catching up.
_WATCH_S, _CATCHING_UP = 2.0, 0.03


class ArrivedRun(NamedTuple):
    run: SampleRun
    zero_ns: int
    """The Unix time of the pipe's first sample, if this run came without delay."""
    steady_s: float
    """When it came, by a clock that is never set."""


class Backlog:
    """When it is full, a live source loses its oldest samples, and only a recording is made to wait."""

    def __init__(self, is_file: bool) -> None:
        self._is_file, self._changed, self._reads = is_file, threading.Condition(), deque[ArrivedRun]()
        self._held_s = self._lead_s = self.dropped_s = 0.0
        self._then_s, self._is_closed = time.monotonic(), False

    def _is_ahead(self) -> bool:
        now_s = time.monotonic()
        self._lead_s, self._then_s = max(self._lead_s - _FASTEST_CARD * (now_s - self._then_s), 0), now_s
        return self._is_file or self._lead_s > _AHEAD_S

    def put(self, read: ArrivedRun) -> None:
        with self._changed:
            while self._is_ahead() and self._held_s >= _BACKLOG_S:
                self._changed.notify_all()
                self._changed.wait(0.5)
            while self._held_s >= _BACKLOG_S:
                lost_s = self._reads.popleft().run.duration_s
                self._held_s -= lost_s
                self.dropped_s += lost_s
            self._reads.append(read)
            self._held_s += read.run.duration_s
            self._lead_s += read.run.duration_s

    def close(self) -> None:
        with self._changed:
            self._is_closed = True
            self._changed.notify_all()

    def take(self, wait_s: float) -> tuple[list[ArrivedRun], bool]:
        """Wait so long, or until it is full. Return all, and whether that is the end."""
        with self._changed:
            self._changed.wait_for(lambda: self._is_closed or self._held_s >= _BACKLOG_S, wait_s)
            reads, self._reads, self._held_s = list(self._reads), deque(), 0.0
            self._changed.notify_all()
            return reads, self._is_closed


class Clock:
    """Times samples that have no stamps: by their count, from when the first ones came.

    Samples that come late may only have been held up on the way. Only if the source then keeps its own pace,
    instead of catching up, were some lost.
    """

    def __init__(self, notices: Notices) -> None:
        self._notices, self._zero_ns = notices, 0
        self._astray: list[ArrivedRun] = []
        self._waiting: list[SampleRun] = []

    def timed(self, reads: list[ArrivedRun], now_s: float, is_last: bool = False) -> Iterator[SampleRun]:
        """Yield runs with their Unix times. Those that came late wait until the cause is known."""
        if reads and not self._zero_ns:
            self._notices.say(
                f"{PIPE} has no time stamps, so times are from this computer's clock. They are good to "
                "about a second if that clock is right, and later by any delay on the way. That is too "
                "coarse for `combine` and `compare`."
            )
            length_s = sum(read.run.duration_s for read in reads)
            is_live = length_s < _AHEAD_S + reads[-1].steady_s - reads[0].steady_s
            self._zero_ns = min(read.zero_ns for read in reads) if is_live else reads[0].zero_ns
        for read in reads:
            self._waiting.append(read.run)
            self._astray.append(read)
            if abs(read.zero_ns - self._zero_ns) <= _TOLERANCE_NS:
                self._astray.clear()
            if read.zero_ns - self._zero_ns <= _TOLERANCE_NS:
                yield from self._released()
        if self._astray and self._astray[-1].steady_s - self._astray[0].steady_s >= _WATCH_S:
            self._follow()
        if is_last or not self._astray or now_s - self._astray[-1].steady_s > _WATCH_S:
            yield from self._released()

    def _released(self) -> list[SampleRun]:
        runs, self._waiting = self._waiting, []
        return [replace(run, start_ns=run.start_ns + self._zero_ns) for run in runs]

    def _follow(self) -> None:
        reads, self._astray = self._astray, []
        half_s = (reads[-1].steady_s - reads[0].steady_s) / 2
        # A sample never comes before it was taken, so the soonest of each half tells the time best.
        before_ns = min(read.zero_ns for read in reads if read.steady_s < reads[0].steady_s + half_s)
        after_ns = min(read.zero_ns for read in reads if read.steady_s >= reads[0].steady_s + half_s)
        gain, step_ns = (before_ns - after_ns) / NS_PER_S / half_s, after_ns - self._zero_ns
        if (gain if step_ns > 0 else abs(gain)) < _CATCHING_UP:
            self._zero_ns = after_ns
            self._notices.event(
                "clock",
                f"Times were moved by {step_ns / NS_PER_S:+.1f} s to follow this computer's clock. Samples "
                "were lost, or the sound card's rate is not quite the one given.",
                is_fault=False,
            )


class Pipe:
    """A stream on a descriptor. Its settings are those of a recording in the current folder."""

    name, stall_s = PIPE, 10.0

    def __init__(
        self, descriptor: int, raw: str | None, lookup: Lookup, notices: Notices, done: Done
    ) -> None:
        settings = lookup.settings_in(Path.cwd())
        values, self._start_ns = settings.values, settings.values.get("start")
        self._settings = settings.without("start")
        dtype, listed = raw and raw_type(raw), values.get("channels") or values.get("gains")
        if raw and "rate" not in values:
            raise SettingsError("Raw samples do not tell their rate. Give --rate, such as --rate 48000.")
        if raw and not listed:
            notices.say("The raw samples are taken to be one channel. If there are more, give --channels.")
        if os.isatty(descriptor):
            raise SettingsError(
                "Nothing is piped in. Try: "
                "arecord -t raw -f S16_LE -r 48000 -c 1 | obspy-tweek live - --raw s16le --rate 48000"
            )
        if sys.platform == "linux":
            import fcntl

            with suppress(OSError):
                fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
        self._notices, self._done, self._window = notices, done, Window(lookup, notices, done)
        self._backlog, self._clock = Backlog(stat.S_ISREG(os.fstat(descriptor).st_mode)), Clock(notices)
        self._complaints: deque[str] = deque(maxlen=10)
        self._error: Exception | None = None
        self._shift_ns: int | None = None
        self._last: HeldRun | None = None
        self.is_stamped = self.has_ended = self._is_paused = False
        self.heard_s, self._dropped_s = time.monotonic(), 0.0
        like = SampleForm.of(dtype, len(listed) if listed else 1, values["rate"]) if dtype else None
        threading.Thread(target=self._read, args=(PipeBytes(descriptor), like), daemon=True).start()

    def _read(self, source: PipeBytes, raw: SampleForm | None) -> None:
        try:
            runs, self.is_stamped = runs_in(source, raw, self._complaints.append)
            for run in _counted(runs, self.is_stamped, self._settings.values.get("rate")):
                self.heard_s = time.monotonic()
                self._backlog.put(ArrivedRun(run, time.time_ns() - run.end_ns, self.heard_s))
        except OSError as error:
            self._error = InputError(f"{PIPE} cannot be read: {error.strerror}.")
        except Exception as error:
            self._error = error
        finally:
            self._backlog.close()

    def batches(self, wait_s: float, is_last: bool) -> Iterator[Batch]:
        """Wait so long, and yield what has come."""
        reads, self.has_ended = self._backlog.take(wait_s)
        is_last |= self.has_ended
        while self._complaints:
            self._notices.event("garbage", self._complaints.popleft())
        if self._backlog.dropped_s > self._dropped_s:
            self._dropped_s = self._backlog.dropped_s
            self._notices.event(
                "dropped",
                f"The work has fallen behind, so {duration(self._dropped_s)} of input have been dropped "
                "so far. If this goes on, try a lower rate or a flat-wall --method.",
            )
        piece: list[HeldRun] = []
        for run, is_by_clock in self._timed(reads, is_last):
            last, self._is_paused = self._last, False
            back_ns = last.run.end_ns - run.start_ns if last else 0
            if back_ns > slack_ns(run.rate_hz, run.resolution_ns):
                yield from self._window.add(piece)
                yield from self._window.end()
                piece = []
                if not is_by_clock:
                    when = f"{duration(back_ns / NS_PER_S)}, to {moment(run.start_ns)}"
                    self._notices.event("back", f"{PIPE} has a break in its times, which go back by {when}.")
            if is_by_clock and (back_ns > _TOLERANCE_NS / 2 or not last):
                # Such samples are new, whatever time the clock gives them.
                self._done.spans[CLOCK], self._done.earlier = Spans(), Spans()
            self._last = HeldRun(
                run, "", last.origin_ns if last else run.start_ns, self._settings, "pipe", "", HEADER
            )
            if run.samples is not UNREADABLE:
                piece.append(self._last)
        yield from self._window.add(piece)
        if is_last:
            yield from self._window.end()
        elif not (reads or self._is_paused) and time.monotonic() - self.heard_s > PAUSE_S:
            self._is_paused = True
            yield from self._window.cut(TAIL_S)
        if self.has_ended and self._error:
            raise self._error

    def _timed(self, reads: list[ArrivedRun], is_last: bool) -> Iterator[tuple[SampleRun, bool]]:
        """Give the runs Unix times: from `start`, their own stamps, or else the computer's clock."""
        if self._shift_ns is None and reads and self._start_ns is not None:
            first_ns = reads[0].run.start_ns
            self._shift_ns = self._start_ns - first_ns if is_dated(first_ns) else self._start_ns
            if not self.is_stamped:
                self._notices.say(
                    f"{PIPE} has no time stamps, so times are counted in samples from the start that was "
                    "given. A sound card drifts by up to 0.4 s an hour, and lost samples go unnoticed."
                )
        undated = []
        for read in reads:
            if self._shift_ns is None and not is_dated(read.run.start_ns):
                undated.append(read)
            else:
                yield replace(read.run, start_ns=read.run.start_ns + (self._shift_ns or 0)), False
        for run in self._clock.timed(undated, time.monotonic(), is_last):
            yield run, True


def _counted(runs: Iterator[SampleRun], is_stamped: bool, rate_hz: float | None) -> Iterator[SampleRun]:
    """Start each run where the last one ended, unless it is stamped. Times with no date count from 0."""
    first_ns, header, zero_ns, frames, end_ns = None, None, 0, 0, 0
    for run in runs:
        if is_stamped:
            first_ns = run.start_ns if first_ns is None else first_ns
            yield run if is_dated(first_ns) else replace(run, start_ns=run.start_ns - first_ns)
            continue
        if not (true_hz := rate_hz or run.rate_hz) > 0:
            raise InputError(f"{PIPE} gives no sampling rate. Give --rate.")
        if header != (run.start_ns, true_hz):
            header, zero_ns, frames = (run.start_ns, true_hz), run.start_ns or end_ns, 0
        run = replace(run, rate_hz=true_hz, start_ns=zero_ns + round(frames * NS_PER_S / true_hz))
        frames, end_ns = frames + run.frames, run.end_ns
        yield run
