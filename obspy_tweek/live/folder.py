"""Follow a folder to which a recorder adds files, or adds to its last file."""

import json
import os
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from obspy_tweek.errors import InputError, SettingsError
from obspy_tweek.io.align import Held
from obspy_tweek.io.contents import NotARecording
from obspy_tweek.io.discover import Found, discover, printable
from obspy_tweek.io.formats.table import open_file
from obspy_tweek.io.inputs import held_in
from obspy_tweek.io.takes import joined_takes
from obspy_tweek.io.vetting import vetted
from obspy_tweek.live.notices import Notices
from obspy_tweek.parsing.times import NS_PER_S
from obspy_tweek.station.lookup import Lookup
from obspy_tweek.station.settings import Settings

_STARTS_NAME = ".starts.jsonl"
_WATCHED = 32  # Only the files that changed last can still grow, so an archive costs nothing to follow.
_SETTLED_S = 20.0  # Until a file has been still for so long, what it lacks may yet be written.
_COARSEST_STAMP_NS = 3 * NS_PER_S  # FAT keeps a folder's time to 2 s.
_MOST_SHARE = 0.1  # Of the time, for reading the headers of a long file again and again.


@dataclass
class _Watched:
    state: tuple[int, int] = (-1, -1)
    """When it changed, and its size."""
    complaint: str = ""
    seen_s: float = 0.0


class Folder:
    """Gives each file's runs when it appears, and again whenever it has grown."""

    has_ended, looked_s = False, 0.0

    def __init__(self, path: Path, output: Path, lookup: Lookup, notices: Notices) -> None:
        if not path.is_dir():
            what = "is not a folder" if path.exists() else "does not exist"
            raise SettingsError(
                f"{path} {what}. Give a folder, or - for a pipe. `locate` takes finished files."
            )
        if path.resolve() == output.resolve():
            raise SettingsError(f"{path} is both the input and the output. Choose another folder with -o.")
        self.name, self.stall_s = printable(path), 90.0
        self._output, self._lookup, self._notices = output, lookup, notices
        lookup.settings_in(path.absolute())
        self._listings: dict[Path, tuple[int, set[str]]] = {path: (-1, set())}
        self._top, self._watched, self._rest_s = path, dict[Path, _Watched](), 0.0
        self._unstarted: dict[int, Settings] = {}
        self._starts_ns: dict[str, int] = {}
        self._undated_end_ns: int | None = None
        with suppress(OSError, ValueError, TypeError):
            for line in (output / _STARTS_NAME).read_text("utf-8").splitlines():
                self._starts_ns.update(json.loads(line))

    def take(self, wait_s: float) -> Iterator[list[Held]]:
        """Wait so long, and yield the runs of the files that have changed."""
        time.sleep(wait_s)
        if (began_s := time.monotonic()) < self._rest_s:
            return
        self.looked_s = began_s
        self._watched |= {path: _Watched() for path in self._new_files()}
        changed = [path for path, watched in self._watched.items() if self._has_changed(path, watched)]
        runs = [held for path in sorted(changed) for held in self._runs_of(path)]
        oldest_first = sorted(self._watched, key=lambda path: self._watched[path].state)
        for place, path in enumerate(oldest_first):
            is_old, watched = place < len(oldest_first) - _WATCHED, self._watched[path]
            if watched.complaint and (is_old or began_s - watched.seen_s > _SETTLED_S):
                self._notices.event("file", watched.complaint)
                watched.complaint = ""
            if is_old:
                del self._watched[path]
        runs = joined_takes(runs, self._notices)
        self._rest_s = began_s + min((time.monotonic() - began_s) / _MOST_SHARE, 5.0)
        if runs:
            # A recorder that writes whole files is silent for as long as one lasts.
            self.stall_s = max(self.stall_s, *(1.5 * held.run.frames / held.run.rate_hz for held in runs))
            yield runs

    def _new_files(self) -> Iterator[Path]:
        """List only the folders that have changed."""
        waiting = list(self._listings)
        while waiting:
            folder = waiting.pop()
            stamp_ns, known = self._listings[folder]
            try:
                now_ns = folder.stat().st_mtime_ns
                if now_ns == stamp_ns:
                    continue
                names = {name for name in os.listdir(folder) if not name.startswith((".", "~$"))}  # noqa: PTH208
            except OSError as error:
                if folder == self._top:
                    self._notices.event("folder", f"{self.name} cannot be read: {error.strerror}.")
                else:
                    del self._listings[folder]
                continue
            # A second change may get the same stamp, so a fresh one is not trusted.
            is_fresh = abs(time.time_ns() - now_ns) < _COARSEST_STAMP_NS
            self._listings[folder] = -1 if is_fresh else now_ns, names
            for path in (folder / name for name in names - known):
                if not path.is_dir():
                    yield path
                elif not self._is_known(path):
                    self._listings[path] = -1, set()
                    waiting.append(path)

    def _is_known(self, folder: Path) -> bool:
        real = folder.resolve()
        linked = folder.is_symlink() and any(real == other.resolve() for other in self._listings)
        return linked or real == self._output.resolve()

    def _has_changed(self, path: Path, watched: _Watched) -> bool:
        try:
            status = path.stat()
        except OSError:
            watched.complaint = ""
            return False
        before, watched.state = watched.state, (status.st_mtime_ns, status.st_size)
        if status.st_size < before[1]:  # The recorder has begun again under the same name.
            self._starts_ns.pop(printable(path), None)
        return before != watched.state

    def _runs_of(self, path: Path) -> list[Held]:
        watched = self._watched[path]
        watched.complaint, watched.seen_s = "", time.monotonic()
        for file in discover([path], []):
            if file.source.name != printable(path):  # Its partner is watched too.
                continue
            try:
                contents = open_file(file.source, in_folder=True)
                if contents.faults:
                    watched.complaint = str(file.source.error(" It also ".join(contents.faults)))
                runs = held_in(file, contents, self._lookup.settings_in(file.path.parent), self._notices)
                return self._dated(vetted(runs, file.source.name, self._notices), file, watched.state[0])
            except NotARecording:
                pass
            except InputError as error:
                watched.complaint = str(error)
        return []

    def _dated(self, runs: list[Held], file: Found, changed_ns: int) -> list[Held]:
        """Files with no time follow one another from `start`, or else end when they were last written."""
        settings, name = runs[0].settings, file.source.name
        if "start" in settings.values:
            if runs[0].start_from:
                raise SettingsError(f'{name} tells its own start, so leave out "start" for a folder.')
            values = {key: value for key, value in settings.values.items() if key != "start"}
            unstarted = self._unstarted.setdefault(id(settings), replace(settings, values=values))
            runs = [replace(held, settings=unstarted) for held in runs]
        elif runs[0].start_from:
            return runs
        length_ns = max(held.run.end_ns for held in runs)
        if name not in self._starts_ns:
            if "start" in settings.values:
                start_ns = self._undated_end_ns or settings.values["start"]
            else:
                start_ns = max(changed_ns - length_ns, self._undated_end_ns or 0)
                self._notices.add(
                    name,
                    "has no time in its name or its header, so it is timed by when it was written, which may "
                    "be seconds off. Have the recorder name its files by their start in UTC.",
                )
            self._starts_ns[name] = start_ns
            # A restart must find the same time, or it would take the file for a new one.
            with suppress(OSError), (self._output / _STARTS_NAME).open("a", encoding="utf-8") as starts:
                starts.write(json.dumps({name: start_ns}) + "\n")
        start_ns = self._starts_ns[name]
        self._undated_end_ns = max(start_ns + length_ns, self._undated_end_ns or 0)
        return [
            replace(
                held,
                run=replace(held.run, start_ns=held.run.start_ns + start_ns, resolution_ns=NS_PER_S),
                origin_ns=held.origin_ns + start_ns,
                start_from="the computer's clock",
            )
            for held in runs
        ]
