"""Runs and settings, made into the recordings and segments that the processing reads."""

import hashlib
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np

from obspy_tweek.errors import InputError, SettingsError
from obspy_tweek.io.align import SAME_RATE, HeldRun, Span, align
from obspy_tweek.io.contents import SampleRun
from obspy_tweek.io.notes import STREAM, Notes
from obspy_tweek.io.recording import Piece, Segment
from obspy_tweek.io.samples import Calibrated, Feed, checksums
from obspy_tweek.parsing.times import NS_PER_S
from obspy_tweek.station.lookup import Lookup
from obspy_tweek.station.model import Antenna, Station
from obspy_tweek.station.resolve import HEADER, Declared, Resolved, resolve

# Times counted at the segment's rate get a fresh start when they are this far from the file's own stamps.
# With what a clock can slew in one step, and the thinning of the stamps, they stay within 50 µs.
MAX_DRIFT_NS, _DRIFT_STEP_S = 35_000, 0.05
# A receiver's GPS position wanders from file to file by far less than this, which is about 100 m.
SAME_PLACE_DEG = 0.001
# Channels are lined up to the nearest sample. What is left, in samples, matters from here on.
MAX_STAGGER = 0.2
# A logger appends to its file all day. In pieces of this length, only the last has to be done again.
_GROWING_PIECE_S = 300.0
# Less overlap than this is no more than triggered records have.
MIN_OVERLAP_NS = NS_PER_S


@dataclass
class Recording:
    """Files that belong together, because they hold the channels of one time or follow without a gap."""

    files: list[str]
    format: str
    segments: list[Segment] = field(default_factory=list)
    settings: dict[str, Any] = field(default_factory=dict)
    """As resolved, in the form that station.toml takes."""
    origins: dict[str, str] = field(default_factory=dict)
    """Where each setting came from, and the start and the rate."""


def assemble(
    runs: Sequence[HeldRun], lookup: Lookup, notes: Notes
) -> tuple[list[Recording], list[InputError]]:
    """Return the recordings in order of file and time, and an error for each that fits no settings."""
    recordings, problems = [], []
    started: dict[str, str] = {}
    for files, spans in _connected(align(runs, notes)):
        parts = [held for span in spans for held, _ in span.parts_at(0)]
        recording = Recording(files, parts[0].format)
        if origin := parts[0].settings.origins.get("start"):
            if origin in started:
                raise SettingsError(
                    f'"start" from {origin} would apply to both {started[origin]} and {files[0]}. '
                    "Give one recording at a time, or put each start in its file's name."
                )
            started[origin] = files[0]
        first_ns = min(held.origin_ns for held in parts)
        misfits = []
        for span in spans:
            try:
                for segment in _segments(span, first_ns, recording, lookup, notes):
                    recording.segments.append(segment)
            except InputError as error:
                misfits.append(error)
        if not (recording.segments or misfits):
            misfits = [
                InputError(f'{files[0] or STREAM} has only channels that are skipped. Set "channels".')
            ]
        problems += misfits[:1]
        if recording.segments:
            recording.segments.sort(key=lambda segment: (segment.pieces[0].file, segment.pieces[0].offset_s))
            recordings.append(recording)
    _note_overlaps(recordings, notes)
    return recordings, problems


def _connected(spans: Sequence[Span]) -> list[tuple[list[str], list[Span]]]:
    """Return each set of files that share spans, with those spans."""
    parents: dict[str, str] = {}

    def root(file: str) -> str:
        while parents.setdefault(file, file) != file:
            parents[file] = parents[parents[file]]
            file = parents[file]
        return file

    for span in spans:
        first, *others = {held.file for frame in span.joins()[:-1] for held, _ in span.parts_at(frame)}
        for file in (first, *others):
            parents[root(file)] = root(first)
    sets: dict[str, tuple[list[str], list[Span]]] = defaultdict(lambda: ([], []))
    for file in sorted(parents):
        sets[root(file)][0].append(file)
    for span in spans:
        sets[root(span.parts_at(0)[0][0].file)][1].append(span)
    return list(sets.values())


def _segments(
    span: Span, first_ns: int, recording: Recording, lookup: Lookup, notes: Notes
) -> Iterator[Segment]:
    """Yield what fits the settings, and then raise `InputError` for any part that does not."""
    opening = [held for held, _ in span.parts_at(0)]
    rate_hz, values = opening[0].run.rate_hz, opening[0].settings.values
    if not all(math.isclose(held.run.rate_hz, rate_hz, rel_tol=SAME_RATE) for held in opening):
        raise InputError(
            f'{opening[0].file or STREAM} has channels whose rates differ. Set "rate" to the true one.'
        )
    if (stagger := _stagger(span)) > MAX_STAGGER:
        notes.add(
            opening[0].file,
            f"has channels whose samples lie {stagger:.1f} of a step apart, which bends the azimuths. "
            "Interpolate them to the same times, or give them one start if they were sampled together.",
        )
    offset_s = values.get("clock_offset_s", opening[0].clock_offset_s)
    shift_ns = (
        values["start"] - first_ns if "start" in values else round(opening[0].clock_offset_s * NS_PER_S)
    )
    shift_ns -= round(offset_s * NS_PER_S)
    dated = bool(opening[0].start_from) or "start" in values
    sites: list[tuple[Resolved, list[Piece]]] = []
    changes_ns = lookup.changes_ns(opening[0].settings) if dated else []
    unlisted: list[InputError] = []
    broken = True
    for low, high in pairwise(_joins(span, [time_ns - shift_ns for time_ns in changes_ns])):
        parts = span.parts_at(low)
        held, frame = min(parts, key=lambda part: part[0].file)
        time_ns = held.run.time_ns(frame + (high - low) // 2) + shift_ns if dated else None
        try:
            resolved = resolve(_declared(span, parts, held.file, time_ns), held.settings, lookup)
        except InputError as error:
            unlisted.append(error)
            broken = True
            continue
        notes.add(held.file, *resolved.notes)
        if not resolved.wires:
            return
        if not recording.origins:
            recording.settings = resolved.settings
            recording.origins = {"start": held.start_from, "rate": HEADER} | resolved.origins
        if broken or not _same_site(sites[-1][0].station, resolved.station):
            sites.append((resolved, []))
        broken = False
        for first, end in pairwise(_cuts(held.run, frame, high - low, rate_hz)):
            start_ns, end_ns = held.run.time_ns(frame + first), held.run.time_ns(frame + end)
            station = sites[-1][0].station.during(start_ns + shift_ns, end_ns + shift_ns)
            if station.track and not dated:
                notes.add(held.file, 'has no start time, so the track cannot place it. Set "start".')
            elif station.track:
                notes.add(held.file, *station.track.doubts(start_ns + shift_ns, end_ns + shift_ns))
            samples = _calibrated(span, low + first, end - first, resolved)
            facts = (
                [_state(part, at + first, end - first) for part, at in parts],
                end - first,
                start_ns + shift_ns,
            )
            piece = Piece(
                held.file,
                (start_ns - held.origin_ns) / NS_PER_S,
                start_ns + shift_ns if dated else None,
                end - first,
                samples,
                _fingerprint((facts, held.file, held.origin_ns, dated, rate_hz), station, samples),
            )
            sites[-1][1].append(piece)
    for resolved, pieces in sites:
        end_ns = (pieces[-1].start_ns or 0) + math.ceil(pieces[-1].frames * NS_PER_S / rate_hz)
        station = resolved.station.during(pieces[0].start_ns or 0, end_ns)
        yield Segment(station, rate_hz, tuple(pieces), tuple(w.channel for w in resolved.wires), offset_s)
    if unlisted:
        raise unlisted[0]


def _joins(span: Span, changes_ns: Sequence[int]) -> list[int]:
    """Return the frames at which a new file or a new epoch of the inventory begins, with both ends."""
    frames = {span.chains[0].frame_at(time_ns) - span.firsts[0] for time_ns in changes_ns}
    return sorted({*span.joins(), *(frame for frame in frames if 0 < frame < span.frames)})


def _stagger(span: Span) -> float:
    """Return how far apart the strands' samples are in time, in steps, beyond what their stamps can hide."""
    runs = [(held.run, frame) for held, frame in span.parts_at(0)]
    times_ns = [run.time_ns(frame) for run, frame in runs]
    spread_ns = max(times_ns) - min(times_ns)
    hidden = spread_ns <= max(run.resolution_ns for run, _ in runs)
    return 0.0 if hidden else spread_ns * runs[0][0].rate_hz / NS_PER_S


def _declared(span: Span, parts: Sequence[tuple[HeldRun, int]], file: str, time_ns: int | None) -> Declared:
    present = {chain.strand: held.run for chain, (held, _) in zip(span.chains, parts, strict=True)}
    runs = [present.get(strand, run) for strand, run in enumerate(span.layout)]
    antennas: list[Antenna | None] = []
    rows: dict[int, int] = {}
    for strand, run in enumerate(runs):
        for antenna in run.header.antennas or [None] * len(run.channels):
            if strand in present:
                rows[len(antennas)] = len(rows)
            antennas.append(antenna)
    header = max(
        (run.header for run in present.values()), key=lambda header: header.pose.latitude is not None
    )
    channels = [channel for run in runs for channel in run.channels]
    return Declared(file or STREAM, header, channels, antennas, rows, parts[0][0].run.rate_hz, time_ns)


def _same_site(one: Station, other: Station) -> bool:
    here, there = one.pose, other.pose
    if here.latitude is None or there.latitude is None or here.longitude is None or there.longitude is None:
        return one == other
    near = max(abs(here.latitude - there.latitude), abs(here.longitude - there.longitude)) < SAME_PLACE_DEG
    return near and one == replace(other, pose=replace(here, heading_deg=there.heading_deg))


def _cuts(run: SampleRun, frame: int, count: int, rate_hz: float) -> list[int]:
    """Return where a block needs a fresh start time, because its clock has drifted from the rate."""
    cuts = [0]
    if run.stamps or run.rate_hz != rate_hz:
        steps = np.arange(0, count, math.ceil(_DRIFT_STEP_S * rate_hz))
        frames, elapsed_ns = zip(
            (0, 0), *run.stamps or [(run.frames, run.end_ns - run.start_ns)], strict=True
        )
        drifts_ns = np.interp(frame + steps, frames, elapsed_ns) - steps * (NS_PER_S / rate_hz)
        lag_ns = drifts_ns[0]
        for step, drift_ns in zip(steps.tolist(), drifts_ns.tolist(), strict=True):
            if abs(drift_ns - lag_ns) > MAX_DRIFT_NS + min(run.resolution_ns, 3 * MAX_DRIFT_NS):
                cuts.append(step)
                lag_ns = drift_ns
    if checksums(run.samples, frame, 1):
        length = round(_GROWING_PIECE_S * rate_hz)
        cuts += range(length, count - length // 10, length)
    return sorted({*cuts, count})


def _calibrated(span: Span, first: int, count: int, resolved: Resolved) -> Calibrated:
    margin = max((len(wire.taps) // 2 for wire in resolved.wires if wire.taps is not None), default=0)
    strands = [
        chain.window(at + first, count, margin) for chain, at in zip(span.chains, span.firsts, strict=True)
    ]
    rows = [
        (i, row)
        for i, chain in enumerate(span.chains)
        for row in range(len(span.layout[chain.strand].channels))
    ]
    return Calibrated(tuple(strands), tuple(Feed(*rows[w.row], w.factor, w.taps) for w in resolved.wires))


def _state(held: HeldRun, first: int, count: int) -> object:
    """Return what changes when some frames do. With checksums, the rest of their file may change freely."""
    return checksums(held.run.samples, first, count) or (held.fingerprint, first)


def _fingerprint(facts: object, station: Station, samples: Calibrated) -> str:
    digest = hashlib.sha256(
        repr((facts, station)).encode() + (station.track.packed if station.track else b"")
    )
    for feed in samples.feeds:
        digest.update(repr((feed.strand, feed.row, feed.factor)).encode())
        digest.update(b"" if feed.taps is None else feed.taps.tobytes())
    return digest.hexdigest()[:32]


def _note_overlaps(recordings: Sequence[Recording], notes: Notes) -> None:
    spans = [
        (start_ns, start_ns + round(segment.frames * NS_PER_S / segment.rate_hz), segment)
        for recording in recordings
        for segment in recording.segments
        if (start_ns := segment.pieces[0].start_ns) is not None
    ]
    reach: dict[object, int] = {}
    for start_ns, end_ns, segment in sorted(spans, key=lambda span: span[:2]):
        site = (segment.station.name, segment.station.pose)
        if min(reach.get(site, start_ns), end_ns) - start_ns >= MIN_OVERLAP_NS:
            notes.add(
                segment.pieces[0].file,
                "overlaps another recording of its station in time, so tweeks may be listed twice.",
            )
        reach[site] = max(reach.get(site, end_ns), end_ns)
