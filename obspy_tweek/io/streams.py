"""Between segments and ObsPy's `Stream`."""

import hashlib
import warnings
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import accumulate, pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from obspy_tweek.errors import InputError, SettingsError, TweekWarning
from obspy_tweek.io.align import HeldRun
from obspy_tweek.io.assemble import assemble
from obspy_tweek.io.contents import SampleRun, is_dated, origin_ns_of
from obspy_tweek.io.inputs import Inputs, open_inputs
from obspy_tweek.io.names import NAME_RESOLUTION_NS
from obspy_tweek.io.notes import STREAM, Notes
from obspy_tweek.io.recording import Segment
from obspy_tweek.io.samples import InMemory
from obspy_tweek.io.traces import Part, Provenance, provenance_of, runs_of, trace_of
from obspy_tweek.io.vetting import vetted
from obspy_tweek.parsing.times import NS_PER_S
from obspy_tweek.station.channels import codes_of
from obspy_tweek.station.lookup import Lookup
from obspy_tweek.station.model import Channel, Station
from obspy_tweek.station.resolve import HEADER

if TYPE_CHECKING:
    from obspy import Stream, Trace


def read(
    path: str | Path | Sequence[str | Path], starttime: Any = None, endtime: Any = None, **settings: Any
) -> "Stream":
    """Read a file, a folder, a pattern or a list of them, with the station's settings applied.

    Each gapless part of each channel in use is one trace of single-precision samples. What is broken in
    an input gives a warning, or an `InputError` if there is nothing else to return.
    """
    from obspy import Stream

    first_ns = None if starttime is None else given_time_ns("starttime", starttime)
    last_ns = None if endtime is None else given_time_ns("endtime", endtime)
    inputs = open_inputs(path, **settings)
    if not inputs.segments:
        raise next(iter(inputs.problems), InputError(f"{path} holds no channel that is in use."))
    for problem in inputs.problems:
        warnings.warn(str(problem), TweekWarning, stacklevel=2)
    stream = Stream()
    for segment in inputs.segments:
        if frames := _frames_between(segment, first_ns, last_ns):
            stream += stream_of(segment, segment.read(frames.start, len(frames)), frames.start)
    if not stream:
        raise InputError(f"{path} has no samples from {starttime or 'its start'} to {endtime or 'its end'}.")
    return stream


def given_time_ns(name: str, time: Any) -> int:
    """Return Unix nanoseconds for an argument in any form that `UTCDateTime` takes."""
    from obspy import UTCDateTime

    try:
        return int(UTCDateTime(time).ns)
    except (TypeError, ValueError) as error:
        raise SettingsError(f"{name} is {time!r}. Give a time such as 2021-07-14T23:15:00Z.") from error


def _edges_and_starts_ns(segment: Segment) -> tuple[list[int], list[int]]:
    """Return the frames at which pieces meet, and each piece's time: from its file's start if undated."""
    edges = list(accumulate((piece.frames for piece in segment.pieces), initial=0))
    return edges, [
        round(piece.offset_s * NS_PER_S) if piece.start_ns is None else piece.start_ns
        for piece in segment.pieces
    ]


def _frames_between(segment: Segment, first_ns: int | None, last_ns: int | None) -> range:
    """Return the frames from the one nearest the first time to the one nearest the last, as ObsPy cuts."""
    edges, starts_ns = _edges_and_starts_ns(segment)

    def frame_at(time_ns: int) -> int:
        at = max(bisect_right(starts_ns, time_ns) - 1, 0)
        return edges[at] + round((time_ns - starts_ns[at]) * segment.rate_hz / NS_PER_S)

    return range(
        0 if first_ns is None else max(frame_at(first_ns), 0),
        edges[-1] if last_ns is None else min(frame_at(last_ns) + 1, edges[-1]),
    )


def segments_of(stream: "Stream | Trace", **settings: Any) -> list[Segment]:
    """Return a stream's segments, which read from its traces and never change them.

    Settings replace those with which `read` made the stream, so no gain or clock offset is applied twice.
    No station.toml is looked for, but `station` can name one. Raises `InputError` or `SettingsError`.
    """
    lookup, notes = Lookup(settings), Notes()
    recordings, problems = assemble(
        vetted(held_in_stream(stream, lookup, notes), STREAM, notes), lookup, notes
    )
    if problems:
        raise problems[0]
    notes.warn()
    return Inputs(recordings, []).segments


def held_in_stream(
    stream: "Stream | Trace", lookup: Lookup, notes: Notes, origin_ns: int | None = None
) -> list[HeldRun]:
    """Return a stream's runs. Offsets count from `origin_ns`, or else from its first sample."""
    traces = list(stream) if isinstance(stream, Iterable) and not hasattr(stream, "stats") else [stream]
    if not all(hasattr(trace, "stats") for trace in traces):
        raise SettingsError(
            f"Give an obspy.Stream, not {type(stream).__name__}. `read` makes one from a file, and "
            'obspy.Trace(samples, {"sampling_rate": 48000}) from an array.'
        )
    remarks: list[str] = []
    found = [(provenance_of(trace), run) for trace in traces for run in runs_of(trace, remarks)]
    notes.add(STREAM, *remarks)
    origin_ns = origin_ns_of([run for _, run in found]) if origin_ns is None else origin_ns
    return [held for known, run in found for held in _held(run, known, origin_ns, lookup)]


def stream_of(segment: Segment, data: NDArray[Any], first: int) -> "Stream":
    """Return a (channels, count) block from a segment's frame `first` on, with what is known of it."""
    edges, starts_ns = _edges_and_starts_ns(segment)
    step_ns = NS_PER_S / segment.rate_hz
    parts: list[Part] = []
    start_ns = 0
    for piece, true_ns, (low, high) in zip(segment.pieces, starts_ns, pairwise(edges), strict=True):
        if high > first and (not parts or low < first + data.shape[1]):
            offset_ns = round(piece.offset_s * NS_PER_S)
            if not parts:
                start_ns = true_ns + round((first - low) * step_ns)
            from_ns = start_ns + round((low - first) * step_ns)
            parts.append(Part(from_ns, piece.file, true_ns - offset_ns, true_ns - from_ns))
    return _stream(
        data, segment.rate_hz, start_ns, segment.station, segment.channels, parts, segment.clock_offset_s
    )


def new_stream(data: NDArray[Any], rate_hz: float, station: Station, start_ns: int | None = None) -> "Stream":
    """Return samples that come from no file, with a row for each of the station's antennas."""
    return _stream(data, rate_hz, start_ns or 0, station, (), [], 0.0)


def _stream(
    data: NDArray[Any],
    rate_hz: float,
    start_ns: int,
    station: Station,
    channels: Sequence[Channel],
    parts: list[Part],
    clock_offset_s: float,
) -> "Stream":
    from obspy import Stream

    # SEED allows five letters and digits. The whole name is kept beside it.
    site = "".join(c for c in station.name.upper() if c.isascii() and c.isalnum())[:5]
    channels = channels or [Channel()] * len(station.antennas)
    traces = []
    for row, antenna, channel, code in zip(
        data, station.antennas, channels, codes_of(station.antennas), strict=True
    ):
        stem, _, own = (channel.code or f".{site}..").rpartition(".")
        channel = replace(channel, code=f"{stem}.{own or code}")
        known = Provenance(replace(station, antennas=(antenna,)), channel, tuple(parts), clock_offset_s)
        traces.append(trace_of(np.ascontiguousarray(row), start_ns, rate_hz, known))
    return Stream(traces)


def _held(run: SampleRun, known: Provenance | None, origin_ns: int, lookup: Lookup) -> Iterator[HeldRun]:
    """Cut a run where its samples came from another file, and give each part its true time."""
    parts = known.parts if known else ()
    dated = is_dated(run.start_ns)
    if not parts or dated != is_dated(parts[0].from_ns) or not run.rate_hz > 0:
        parts = (Part(run.start_ns, parts[0].file if parts else "", origin_ns, 0),)
    cuts = [0, *(min(max(run.frame_at(part.from_ns), 0), run.frames) for part in parts[1:]), run.frames]
    for part, (low, high) in zip(parts, pairwise(cuts), strict=True):
        if low < high:
            data = run.samples.read(low, high - low)
            start_ns = (run.time_ns(low) if low else run.start_ns) + part.lag_ns
            # These parts were one trace, so whatever jump lies between them is no gap.
            resolution_ns = 2 * NAME_RESOLUTION_NS if low else run.resolution_ns
            yield HeldRun(
                replace(
                    run,
                    samples=InMemory(data),
                    frames=high - low,
                    start_ns=start_ns,
                    resolution_ns=resolution_ns,
                ),
                part.file,
                part.origin_ns,
                lookup.given,
                "Stream",
                hashlib.sha1(np.ascontiguousarray(data).data, usedforsecurity=False).hexdigest(),
                HEADER if dated else "",
                clock_offset_s=known.clock_offset_s if known else 0.0,
            )
