"""Follow a folder to which a recorder adds files, or adds to its last file."""

import math
import time
from collections.abc import Hashable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from obspy_tweek.errors import InputError, SettingsError
from obspy_tweek.io.align import HeldRun
from obspy_tweek.io.assemble import Recording, assemble
from obspy_tweek.io.contents import NotARecording
from obspy_tweek.io.discover import discover, files_under, printable_path
from obspy_tweek.io.formats.table import open_file
from obspy_tweek.io.inputs import held_in
from obspy_tweek.io.notices import Notices
from obspy_tweek.io.recording import TRIGGERED_S, Segment
from obspy_tweek.io.takes import joined_takes, track_label
from obspy_tweek.io.vetting import vetted
from obspy_tweek.live.files import KnownFile, KnownFiles, end_of_data, first_hole
from obspy_tweek.parsing.times import NS_PER_S
from obspy_tweek.pipeline.batches import AFTER_S, PAUSE_S, STEP_S, TAIL_S, Batch, Done, batches_of, in_order
from obspy_tweek.station.lookup import Lookup
from obspy_tweek.station.settings import Settings

_KEPT, _KEPT_UNUSED = 32, 2000  # The files that changed last stay open, and more that may lack a partner.
_PATIENCE_S = 20.0  # For so long, what a recording lacks may yet be written.
_RECHECKED = 200  # So many of the other files are looked at each time, in turn, in case a name is used again.
_MOST_SHARE = 0.1  # Of the time, for listing a large folder and reading a long file's headers again.
_ALL_ANTENNAS = 3


@dataclass
class _File:
    path: Path
    changed_s: float = 0.0
    size: int = 0
    written: int = 0
    """How many of its bytes have been filled in."""
    is_filling: bool = False
    runs: list[HeldRun] = field(default_factory=list)
    known: KnownFile | None = None
    complaint: str = ""
    """What it lacks, unless it is whole."""

    @property
    def duration_s(self) -> float:
        return max((held.run.duration_s for held in self.runs), default=0.0)

    @property
    def told_ns(self) -> int:
        return self.runs[0].origin_ns if self.runs and self.runs[0].start_from else 0


class Folder:
    """Joins the latest files as `locate` joins them all, and gives the samples that are not yet done."""

    has_ended, is_stamped = False, True

    def __init__(self, path: Path, output: Path, lookup: Lookup, notices: Notices, done: Done) -> None:
        if not path.is_dir():
            what = "is not a folder" if path.exists() else "does not exist"
            raise SettingsError(
                f"{path} {what}. Give a folder, or - for a pipe. `locate` takes finished files."
            )
        if path.resolve() == output.resolve():
            raise SettingsError(f"{path} is both the input and the output. Choose another folder with -o.")
        lookup.settings_in(path.absolute())
        self.name, self.stall_s, self.heard_s = printable_path(path), 90.0, time.monotonic()
        self._top, self._output, self._known = path, output.resolve(), KnownFiles(output)
        self._lookup, self._notices, self._done = lookup, notices, done
        self._states: dict[Path, tuple[int, int, float]] = {}
        self._unchecked: list[Path] = []
        self._files: dict[str, _File] = {}
        self._lacking_s: dict[Hashable, float] = {}
        self._unstarted: dict[int, Settings] = {}
        self._now_s, self._rest_s, self._due_s = 0.0, 0.0, math.inf
        self._antennas = self._undated_end_ns = 0

    def batches(self, wait_s: float, is_last: bool) -> Iterator[Batch]:
        """Wait so long, and yield what is new."""
        time.sleep(wait_s)
        self._now_s = time.monotonic()
        if self._now_s < self._rest_s and not is_last:
            return
        has_changed = self._look()
        self._rest_s = self._now_s + min((time.monotonic() - self._now_s) / _MOST_SHARE, 30.0)
        if has_changed or is_last or self._now_s >= self._due_s:
            self._due_s = math.inf
            yield from self._new_batches(is_last)

    def _has_waited(self, since_s: float, patience_s: float) -> bool:
        """If not, the folder is gone through again when that time is up."""
        if self._now_s < since_s + patience_s:
            self._due_s = min(self._due_s, since_s + patience_s)
        return self._now_s >= since_s + patience_s

    def _look(self) -> bool:
        """Open the files that are new or have changed, and return whether any has."""
        problems: list[InputError] = []
        listed = set(files_under(self._top, problems))
        for problem in problems:
            self._notices.event("folder", str(problem))
        self._states = {path: state for path, state in self._states.items() if path in listed}
        self._unchecked = self._unchecked[_RECHECKED:] or list(self._states)
        states, watched = {}, (file.path for file in self._files.values())
        for path in {*listed - self._states.keys(), *watched, *self._unchecked[:_RECHECKED]} & listed:
            with suppress(OSError):
                states[path] = (status := path.stat()).st_mtime_ns, status.st_size, status.st_ctime
        has_changed = False
        # A file that was renamed keeps its time, and so is known again before any later one like it.
        for path in sorted(states, key=states.__getitem__):
            with suppress(OSError):
                has_changed |= self._open(path, states[path])
        return has_changed

    def _open(self, path: Path, state: tuple[int, int, float]) -> bool:
        before, self._states[path], size = self._states.get(path), state, state[1]
        file = self._files.get(name := printable_path(path)) or _File(path)
        if state == before:
            # Not every file system changes a file's time while it is filled in.
            if file.written == file.size:
                return False
            if first_hole(path, file.written, file.written + 1) != file.written:
                file.changed_s = self._now_s
            elif not (file.is_filling and self._has_waited(file.changed_s, _PATIENCE_S)):
                return False
        elif self._output in path.resolve().parents and self._output not in self._top.resolve().parents:
            return False
        else:
            file.changed_s = self._now_s - (0.0 if before else max(time.time() - state[2], 0.0))
        # Zeros amid the samples of a file that grows, or that stays as it is, were recorded.
        file.is_filling = self._now_s < file.changed_s + _PATIENCE_S and not 0 < file.size < size
        hole = first_hole(path, file.written if size == file.size else 0, size) if file.is_filling else None
        file.size, file.written = size, end_of_data(path, size) if hole is None else hole
        self._read(file)
        if file.runs or file.complaint:
            self._files[name], self.heard_s = file, self._now_s
            # A recorder that writes whole files is silent for as long as one lasts.
            self.stall_s = max(self.stall_s, 1.5 * file.duration_s)
        return name in self._files

    def _read(self, file: _File) -> None:
        name, file.runs, file.complaint = printable_path(file.path), [], ""
        try:
            for found in discover([file.path], []):
                if found.source.name == name:  # Its partner is listed too.
                    contents = open_file(replace(found.source, size=file.written), in_folder=True)
                    file.complaint = f"{name} {' It also '.join(contents.faults)}" if contents.faults else ""
                    settings = self._lookup.settings_in(found.path.parent)
                    runs = vetted(held_in(found, contents, settings, self._notices), name, self._notices)
                    file.known, file.runs = self._known.find(runs), runs
                    self._done.keys[name] = file.known.key
        except NotARecording:
            return
        except InputError as error:
            file.complaint = str(error)
        if file.written < file.size:
            file.complaint = f"{name} ends in zeros. Its input was muted, or it was not copied whole."

    def _runs(self, is_last: bool) -> list[HeldRun]:
        """Return the runs of the open files, each recording once and with a start."""
        recordings: dict[Hashable, _File] = {}
        # Of a recording's copies, the last one stands.
        for file in sorted(
            self._files.values(), key=lambda file: (file.path in self._states, file.duration_s, file.told_ns)
        ):
            # If a file stays so short, it is a triggered record.
            patience_s = _PATIENCE_S if file.complaint else PAUSE_S
            is_ready = (
                file.duration_s >= TRIGGERED_S or is_last or self._has_waited(file.changed_s, patience_s)
            )
            if file.runs and file.known and is_ready:
                label = track_label(file.runs[0])
                recordings[file.known.key, label and label[0]] = file
        given = sorted(
            (held for file in recordings.values() for held in file.runs), key=lambda held: held.file
        )
        runs, takes = [], dict[str, list[HeldRun]]()
        for told, held in zip(given, joined_takes(given, self._notices), strict=True):
            if "start" in held.settings.values and told.start_from:
                raise SettingsError(f'{held.file} tells its own start, so leave out "start" for a folder.')
            if (file := self._files[held.file]).path not in self._states:
                continue  # A part that is gone has still told where the next one starts.
            if held.start_from:
                runs.append(held)
            elif not told.start_from or self._has_waited(file.changed_s, self.stall_s):  # A part is missing.
                takes.setdefault(held.track[2] if held.track else held.file, []).append(held)
        return runs + [held for take in sorted(takes.values(), key=self._turn) for held in self._dated(take)]

    def _turn(self, take: list[HeldRun]) -> tuple[bool, int]:
        file = self._files[take[0].file]
        changed_ns = 0 if "start" in take[0].settings.values else self._states[file.path][0]
        return not (file.known and file.known.start_ns), changed_ns

    def _dated(self, take: list[HeldRun]) -> list[HeldRun]:
        """Files with no time follow one another from `start`, or else end when they were last written."""
        settings, length_ns = take[0].settings, max(held.run.end_ns for held in take)
        knowns = [known for held in take if (known := self._files[held.file].known)]
        start_ns = next((known.start_ns for known in knowns if known.start_ns), None)
        if start_ns is None:
            changed_ns = self._states[self._files[take[0].file].path][0]
            start_ns = max(settings.values.get("start", changed_ns - length_ns), self._undated_end_ns)
        for known in knowns:
            if known.start_ns is None:
                known.start_ns = start_ns
                self._known.save(known)
        self._undated_end_ns = max(start_ns + length_ns, self._undated_end_ns)
        if "start" in settings.values:
            settings = self._unstarted.setdefault(id(settings), settings.without("start"))
        else:
            self._notices.add(
                take[0].file,
                "has no time in its name or its header, so it is timed by when it was written, which may "
                "be seconds off. Have the recorder name its files by their start in UTC.",
            )
        return [
            replace(
                held,
                run=replace(held.run, start_ns=held.run.start_ns + start_ns, resolution_ns=NS_PER_S),
                origin_ns=held.origin_ns + start_ns,
                start_from="the computer's clock",
                settings=settings,
            )
            for held in take
        ]

    def _new_batches(self, is_last: bool) -> Iterator[Batch]:
        recordings, misfits = assemble(self._runs(is_last), self._lookup, self._notices)
        before_s, self._lacking_s = self._lacking_s, {}

        def has_lasted(lack: Hashable, since_s: float) -> bool:
            self._lacking_s[lack] = before_s.get(lack, since_s)
            return self._has_waited(self._lacking_s[lack], _PATIENCE_S)

        complaints = [file.complaint for file in self._files.values() if file.path in self._states]
        for text in filter(None, [*complaints, *map(str, misfits)]):
            if (has_lasted(text, self._now_s) or is_last) and self._lacking_s[text] > -math.inf:
                self._lacking_s[text] = -math.inf  # It has been said.
                self._notices.event("file", text)
        pairs = in_order(recordings)
        for recording, segment in pairs:
            file, antennas = self._files[segment.pieces[-1].file], len(segment.station.antennas)
            if ranges := self._ranges(segment, file, segment is pairs[-1][1], is_last):
                lack = segment.pieces[0].start_ns, ranges[0][0]
                if antennas >= self._usual_antennas(file, is_last) or has_lasted(lack, file.changed_s):
                    self._antennas = antennas
                    yield from batches_of(recording, segment, ranges, segment.is_triggered)
        self._close_old(recordings)

    def _ranges(self, segment: Segment, file: _File, is_latest: bool, is_last: bool) -> list[tuple[int, int]]:
        """Return the frames to work on. A segment's end waits for what may follow it."""
        is_still = is_last or self._has_waited(file.changed_s, PAUSE_S)
        is_over = is_still and not file.complaint and (is_last or not is_latest)
        if is_over or segment.is_triggered or self._has_waited(file.changed_s, self.stall_s):
            return self._done.lacks(segment, segment.frames)
        spare = round((TAIL_S if is_still else AFTER_S) * segment.rate_hz)
        ranges = self._done.lacks(segment, segment.frames - spare)
        is_enough = sum(last - first for first, last in ranges) >= STEP_S * segment.rate_hz
        return ranges if is_still or is_enough else []

    def _usual_antennas(self, file: _File, is_last: bool) -> int:
        """Return how many antennas to wait for. At first, only antennas that come apart show that."""
        first = file.runs[0]
        comes_apart = first.run.channels[0].code or track_label(first)
        is_open = comes_apart and "channels" not in first.settings.values and not is_last
        return self._antennas or (_ALL_ANTENNAS if is_open else 0)

    def _close_old(self, recordings: list[Recording]) -> None:
        """Let go of the files that no new one can need. The parts of a take all need the first."""
        used = {name for recording in recordings for name in recording.files}
        latest = sorted(self._files.items(), key=lambda pair: (pair[1].changed_s, pair[0]), reverse=True)
        starts_ns = {file.told_ns for _, file in latest[:_KEPT]} - {0}
        for place, (name, file) in enumerate(latest):
            is_unused = name not in used and file.path in self._states and place < _KEPT_UNUSED
            is_recent = place < _KEPT or self._now_s < file.changed_s + 2 * _PATIENCE_S
            if not (is_recent or is_unused or file.told_ns in starts_ns):
                del self._files[name]
                self._done.keys.pop(name, None)
