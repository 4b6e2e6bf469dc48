"""Files and folders, opened as segments. Only headers are read."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from obspy_tweek.errors import InputError
from obspy_tweek.io.align import HeldRun
from obspy_tweek.io.assemble import Recording, assemble
from obspy_tweek.io.contents import Contents, NotARecording, is_dated, origin_ns_of
from obspy_tweek.io.discover import FoundFile, discover, no_recordings
from obspy_tweek.io.index import Index
from obspy_tweek.io.names import NAME, dated_by_name, read_name
from obspy_tweek.io.notes import Notes
from obspy_tweek.io.recording import Segment
from obspy_tweek.io.takes import joined_takes
from obspy_tweek.io.vetting import vetted
from obspy_tweek.station.lookup import Lookup
from obspy_tweek.station.resolve import HEADER
from obspy_tweek.station.settings import Settings


@dataclass(frozen=True)
class Inputs:
    recordings: list[Recording]
    problems: list[InputError]
    """One for each input that cannot be used, or is partly broken."""

    @property
    def segments(self) -> list[Segment]:
        """In order of file and time."""
        return [segment for recording in self.recordings for segment in recording.segments]

    @property
    def settings_used(self) -> list[dict[str, Any]]:
        """Each set of resolved settings, as station.toml takes them, with its files. Ready for JSON."""
        used: dict[str, dict[str, Any]] = {}
        for recording in self.recordings:
            key = json.dumps(recording.settings, sort_keys=True)
            used.setdefault(key, {"files": [], "settings": recording.settings})["files"] += recording.files
        return list(used.values())


def open_inputs(
    paths: str | Path | Sequence[str | Path], index: Index | None = None, /, **settings: Any
) -> Inputs:
    """Open files, and folders with all that is under them.

    The keywords are the station's settings, and `station` names a station.toml to use instead of the
    nearest. Wrong settings raise `SettingsError`. An input's own faults are returned in `problems`.
    """
    lookup, notes = Lookup(settings), Notes()
    problems: list[InputError] = []
    runs: list[HeldRun] = []
    files = discover([paths] if isinstance(paths, str | Path) else paths, problems)
    barren = dict.fromkeys(file.folder for file in files)
    for file in files:
        name = file.source.name
        try:
            contents = index.contents_of(file) if index else file.contents()
            notes.add(name, *contents.notes)
            runs += vetted(held_in(file, contents, lookup.settings_in(file.path.parent), notes), name, notes)
            if contents.faults:
                problems.append(file.source.error(" It also ".join(contents.faults)))
        except InputError as error:
            if isinstance(error, NotARecording) and file.folder is not None:
                continue
            problems.append(error)
        barren.pop(file.folder, None)
    problems += [no_recordings(folder) for folder in barren if folder and not _holds_any(folder, runs)]
    recordings, misfits = assemble(joined_takes(runs, notes), lookup, notes)
    notes.warn()
    return Inputs(recordings, problems + misfits)


def held_in(file: FoundFile, contents: Contents, settings: Settings, notes: Notes) -> list[HeldRun]:
    """Return a file's runs, dated by its name if its header gives no date."""
    runs, start_from = contents.runs, HEADER
    if not is_dated(origin_ns_of(runs)):
        runs = dated_by_name(runs, file.path.name)
        start_from = NAME if is_dated(origin_ns_of(runs)) else ""
        if (doubt := read_name(file.path.name).doubt) and "start" not in settings.values:
            notes.add(
                file.source.name,
                f"has {doubt} in its name, which may change the meaning of the time there, so its start is "
                'unknown. Write the zone as Z or +0200, or set "start".',
            )
    origin_ns = origin_ns_of(runs)
    name, folder = file.source.name, str(file.path.parent)
    return [
        HeldRun(run, name, origin_ns, settings, contents.format, file.fingerprint, start_from, folder)
        for run in runs
    ]


def _holds_any(folder: str, runs: Sequence[HeldRun]) -> bool:
    """Tell whether a folder's recordings were also named one by one."""
    return any(Path(held.file).is_relative_to(folder) for held in runs)
