"""Files that share a start: a track for each antenna, or parts that follow one another."""

import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from obspy_tweek.errors import InputError
from obspy_tweek.io.align import HeldRun
from obspy_tweek.io.names import NAME, read_name
from obspy_tweek.io.notes import Notes
from obspy_tweek.io.recording import TRIGGERED_S
from obspy_tweek.io.source import bare_name
from obspy_tweek.station.channels import antenna_of

_TRACK = re.compile(
    r"(?:(?<![a-z])(?:tr|trk|track|ch|chan|channel|in|input|mic|ant)[ _-]?(?P<number>\d\d?)(?!\d)"
    r"|(?<![a-z\d])(?:(?P<entry>ns|ew|n|e|z)|(?P<side>(?:tr)?(?:lr|l|r)|left|right))(?![a-z\d]))",
    re.IGNORECASE,
)
_PART = re.compile(r"(?:[ _.-]*(?:part|pt|p|seg)[ _.-]?|[ _.-]+| ?\()(\d{1,4})\)?$", re.IGNORECASE)
# Tracks are stopped together, but each may end with a buffer of its own.
_SAME_LENGTH_S = 0.5
# Antennas at one place hear the same sferics, so their loudness correlates far above this.
_SIMULTANEOUS = 0.4
_COMPARED_MS, _HUM_REPEATS_MS = 3000, 100

Take = list[HeldRun]


def joined_takes(runs: Sequence[HeldRun], notes: Notes) -> list[HeldRun]:
    """Return the runs with tracks marked as such, and with each part after the one before."""
    counts = Counter(held.file for held in runs)
    takes: dict[Hashable, Take] = defaultdict(list)
    for held in runs:
        if counts[held.file] == 1 and (not held.run.channels[0].code or held.format == "AWESOME"):
            run, site = held.run, held.run.channels[0].code.rsplit(".", 2)[0]
            takes[held.folder, site, round(run.start_ns, -6), round(run.rate_hz)].append(held)
    changed: dict[str, HeldRun] = {}
    for take in takes.values():
        changed |= {held.file: held for tracks in _sets_of_tracks(take) for held in _marked(tracks)}
        changed |= {held.file: held for held in _in_turn([changed.get(h.file, h) for h in take], notes)}
    return [changed.get(held.file, held) for held in runs]


def _stem(held: HeldRun) -> str:
    return re.sub(r"\.[a-z]\w{1,4}$", "", bare_name(held.file), flags=re.IGNORECASE)


def track_label(held: HeldRun) -> re.Match[str] | None:
    """Return what marks a file as one antenna's in its name, such as Tr2 or NS."""
    labels = list(_TRACK.finditer(_stem(held)))
    return labels[-1] if labels else None


def _unlabelled(held: HeldRun) -> str:
    stem, label = _stem(held), track_label(held)
    return stem[: label.start()].rstrip(" _.-") + stem[label.end() :] if label else stem


def _sets_of_tracks(take: Take) -> list[Take]:
    """Return the sets whose names differ only in a track's label, or else the one set that all files make."""
    labelled: dict[str, Take] = defaultdict(list)
    for held in take:
        if track_label(held):
            labelled[_unlabelled(held)].append(held)
    if found := [tracks for tracks in labelled.values() if _are_tracks(tracks, labelled=True)]:
        return found
    # Without a start, only the names can show which files belong together.
    alike: dict[str, Take] = defaultdict(list)
    for held in take:
        without_last_word = re.sub(r"[ _.-]\w{1,8}$", "", _stem(held).replace("_", " "))
        alike["" if held.start_from else without_last_word].append(held)
    return [tracks for tracks in alike.values() if _are_tracks(tracks, labelled=False)]


def _are_tracks(files: Take, labelled: bool) -> bool:
    lengths_s = [held.run.duration_s for held in files]
    if len(files) < 2 or max(lengths_s) - min(lengths_s) > _SAME_LENGTH_S:
        return False
    widths, listed = [len(held.run.channels) for held in files], files[0].settings.values.get("channels")
    if files[0].format == "AWESOME":  # A plain pair is known by its codes.
        pairs = {held.run.channels[0].code.rpartition(".")[0] for held in files}
        return len(listed or ()) == sum(widths) and len(pairs) > 1
    if listed:
        return len(listed) == sum(widths) and (labelled or bool(files[0].start_from) or _simultaneous(files))
    return max(widths) == 1 and (labelled or (bool(files[0].start_from) and _simultaneous(files)))


def _simultaneous(files: Take) -> bool:
    step = round(files[0].run.rate_hz / 1000)
    count = min(_COMPARED_MS, *(held.run.frames // step for held in files))
    if count < 2 * _HUM_REPEATS_MS:
        return False
    try:
        rows = np.array([held.run.samples.read(0, count * step)[0] for held in files[:2]], float)
    except InputError:
        return False
    with np.errstate(all="ignore"):
        one, other = np.abs(np.diff(rows.reshape(2, count, step))).mean(axis=2)
        # Hum is alike in parts that follow one another too, so only what does not repeat counts.
        one, other = (row[_HUM_REPEATS_MS:] - row[:-_HUM_REPEATS_MS] for row in (one, other))
        return bool(np.corrcoef(one, other)[0, 1] > _SIMULTANEOUS)


def _marked(tracks: Take) -> Take:
    """Number the tracks: as `channels` lists the antennas in their names, or else in order of name."""
    labels = [track_label(held) for held in tracks]
    entries = [label["entry"].upper() if label and label["entry"] else "" for label in labels]
    listed = list(tracks[0].settings.values.get("channels", ()))
    if sorted(entries) == sorted(listed):
        tracks = [tracks[entries.index(entry)] for entry in listed]
    else:
        if all(entries) and not listed:
            tracks = [_with_antenna(held, entry) for held, entry in zip(tracks, entries, strict=True)]
        tracks = sorted(tracks, key=lambda held: re.sub(r"\d+", lambda n: n[0].zfill(20), _stem(held)))
    first = tracks[0]
    return [
        replace(
            held,
            run=replace(held.run, channels=tuple(replace(c, code="", place=None) for c in held.run.channels)),
            track=(number, len(tracks), "" if first.start_from else first.file),
        )
        for number, held in enumerate(tracks)
    ]


def _with_antenna(held: HeldRun, entry: str) -> HeldRun:
    header = replace(held.run.header, antennas=tuple(filter(None, [antenna_of(entry)])))
    return replace(held, run=replace(held.run, header=header))


def _in_turn(take: Take, notes: Notes) -> Take:
    """Return the later parts of each numbered series, each starting where the one before it ends."""
    series: dict[Hashable, dict[int, HeldRun]] = defaultdict(dict)
    for held in take:
        if held.start_from and not held.run.channels[0].code:
            stem = _unlabelled(held) if held.track else _stem(held)
            part, number = _PART.search(stem), -1
            if part and read_name(stem[: part.start()]).start_ns == read_name(stem).start_ns:
                stem, number = stem[: part.start()], int(part[1])
            series[stem, held.track, len(held.run.channels)][number] = held
    moved = []
    for parts in series.values():
        numbers, files = sorted(parts), [parts[number] for number in sorted(parts)]
        if len(files) > 1 and files[0].run.duration_s >= TRIGGERED_S and not _simultaneous(files):
            moved += _following(numbers, files, notes)
        else:
            for held in files:
                _note_number(held, notes)
    return moved


def _following(numbers: list[int], files: Take, notes: Notes) -> Take:
    # A first part may have no number, or 0 or 1.
    known = numbers[0] <= 1
    placed = [files[0] if known else _undated(files[0], notes)]
    for (before, number), held in zip(pairwise(numbers), files[1:], strict=True):
        known &= number == before + 1 or (before < 0 and number <= 2)
        start_ns = placed[-1].run.end_ns
        moved = replace(held, run=replace(held.run, start_ns=start_ns), origin_ns=start_ns)
        placed.append(moved if known else _undated(held, notes))
    return placed


def _undated(held: HeldRun, notes: Notes) -> HeldRun:
    notes.add(
        held.file, "is a later part of a recording, and one before it is missing. Its start is unknown."
    )
    return replace(held, run=replace(held.run, start_ns=0), origin_ns=0, start_from="")


def _note_number(held: HeldRun, notes: Notes) -> None:
    doubtful = held.start_from == NAME and not held.track and "start" not in held.settings.values
    if doubtful and read_name(bare_name(held.file)).number:
        notes.add(
            held.file,
            "has a number after the time in its name, which is passed over. If it is a zone, write it as "
            "-0400; if a fraction of a second, as .250; if it counts parts, give all of them.",
        )
