"""Files and folders, opened as segments. Only headers are read."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from obspy_tweek.errors import InputError
from obspy_tweek.io.align import Held
from obspy_tweek.io.assemble import Notes, Recording, assemble
from obspy_tweek.io.contents import Contents, NotARecording, is_dated
from obspy_tweek.io.discover import Found, discover, no_recordings
from obspy_tweek.io.formats.table import open_file
from obspy_tweek.io.names import start_in_name
from obspy_tweek.io.recording import Segment
from obspy_tweek.io.vetting import vetted
from obspy_tweek.station.library import Library
from obspy_tweek.station.resolve import HEADER
from obspy_tweek.station.settings import Settings
from obspy_tweek.typed.times import NS_PER_S

# Names are cut to the second, but files whose ends miss by more than this may have a real gap between them.
NAME_RESOLUTION_NS = 1_000_000
# Less overlap than this is no more than triggered records have.
MIN_OVERLAP_NS = NS_PER_S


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


def open_inputs(paths: Sequence[str | Path], **settings: Any) -> Inputs:
    """Open files, and folders with all that is under them.

    The keywords are the station's settings, and `station` names a station.toml to use instead of the
    nearest. Wrong settings raise `SettingsError`. An input's own faults are returned in `problems`.
    """
    library, notes = Library(settings), Notes()
    problems: list[InputError] = []
    runs: list[Held] = []
    files = discover([paths] if isinstance(paths, str | Path) else paths, problems)
    barren = dict.fromkeys(file.folder for file in files)
    for file in files:
        name = file.source.name
        try:
            contents = open_file(file.source, in_folder=file.folder is not None)
            notes.add(name, *contents.notes)
            runs += vetted(_held(file, contents, library.settings_in(file.path.parent)), name, notes)
            if contents.faults:
                problems.append(file.source.error(" It also ".join(contents.faults)))
        except InputError as error:
            if isinstance(error, NotARecording) and file.folder is not None:
                continue
            problems.append(error)
        barren.pop(file.folder, None)
    problems += [no_recordings(folder) for folder in barren if folder and not _holds_any(folder, runs)]
    recordings, misfits = assemble(runs, library, notes)
    _note_overlaps(recordings, notes)
    notes.warn()
    return Inputs(recordings, problems + misfits)


def _held(file: Found, contents: Contents, settings: Settings) -> list[Held]:
    runs = contents.runs
    origin_ns = min((run.start_ns for run in runs), default=0)
    start_from = HEADER if is_dated(origin_ns) else ""
    if not start_from and (named_ns := start_in_name(file.path.name)) is not None:
        runs = [
            replace(
                run,
                start_ns=run.start_ns - origin_ns + named_ns,
                resolution_ns=NAME_RESOLUTION_NS if run.start_ns == origin_ns else run.resolution_ns,
            )
            for run in runs
        ]
        origin_ns, start_from = named_ns, "the file's name"
    name, folder = file.source.name, str(file.path.parent)
    return [
        Held(run, name, origin_ns, settings, contents.format, file.fingerprint, start_from, folder)
        for run in runs
    ]


def _holds_any(folder: str, runs: Sequence[Held]) -> bool:
    """Tell whether a folder's recordings were also named one by one."""
    return any(Path(held.file).is_relative_to(folder) for held in runs)


def _note_overlaps(recordings: Sequence[Recording], notes: Notes) -> None:
    spans = [
        (start_ns, start_ns + round(segment.frames * NS_PER_S / segment.rate_hz), index, segment)
        for index, recording in enumerate(recordings)
        for segment in recording.segments
        if (start_ns := segment.pieces[0].start_ns) is not None
    ]
    reach: dict[object, int] = {}
    for start_ns, end_ns, _, segment in sorted(spans, key=lambda span: span[:3]):
        site = (segment.station.name, segment.station.pose)
        if min(reach.get(site, start_ns), end_ns) - start_ns >= MIN_OVERLAP_NS:
            notes.add(
                segment.pieces[0].file,
                "overlaps another recording of its station in time, so tweeks may be listed twice.",
            )
        reach[site] = max(reach.get(site, end_ns), end_ns)
