"""The entry points through which `obspy.read` opens AWESOME, vlfrx, VR2 and FLAC.

ObsPy comes here only for a file that none of its own formats has claimed.
"""

import os
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from obspy_tweek.errors import TweekWarning
from obspy_tweek.io.contents import Contents, SampleRun, is_dated, origin_ns_of
from obspy_tweek.io.formats import audio, awesome, vlfrx, vr2
from obspy_tweek.io.names import dated_by_name
from obspy_tweek.io.source import Source
from obspy_tweek.io.traces import Part, Provenance, trace_of
from obspy_tweek.station.channels import UNKNOWN, codes_of

if TYPE_CHECKING:
    from obspy import Stream, Trace

_HEAD_BYTES = 4096


def _checker(matches: Callable[[bytes], bool]) -> Callable[[Any], bool]:
    def is_format(file: Any) -> bool:
        try:
            if not hasattr(file, "read"):
                with Path(file).open("rb") as opened:
                    return matches(opened.read(_HEAD_BYTES))
            position = file.tell()
            try:
                return matches(file.read(_HEAD_BYTES))
            finally:
                file.seek(position)
        except Exception:  # A check that raised would stop ObsPy from trying the other formats.
            return False

    return is_format


def _reader(read: Callable[[Source], Contents]) -> Callable[..., "Stream"]:
    def read_format(
        file: Any, headonly: bool = False, starttime: Any = None, endtime: Any = None, **_: Any
    ) -> "Stream":
        from obspy import Stream

        source = _source(file)
        contents = read(source)
        for predicate in contents.faults + contents.notes:
            warnings.warn(f"{source.name} {predicate}", TweekWarning, stacklevel=2)
        runs = [run for run in contents.runs if run.frames]
        if not runs or not all(0 < run.rate_hz < np.inf for run in runs):
            raise source.error("has no samples, or no sampling rate. It is cut or garbled.")
        if not is_dated(origin_ns_of(runs)):
            runs = dated_by_name(runs, Path(source.name).name)
        origin_ns = origin_ns_of(runs)
        window = (None, None) if headonly else (starttime, endtime)
        return Stream(
            [trace for run in runs for trace in _traces(run, source.name, origin_ns, headonly, *window)]
        )

    return read_format


def _source(file: Any) -> Source:
    if not hasattr(file, "read"):
        return Source(os.fspath(file), Path(file), Path(file).stat().st_size)
    data = file.read()
    name = getattr(file, "name", None)
    return Source(name if isinstance(name, str) else "<file object>", data, len(data))


def _traces(
    run: SampleRun, file: str, origin_ns: int, headonly: bool, starttime: Any, endtime: Any
) -> list["Trace"]:
    # A sample more on each side is left for ObsPy, which trims as the caller asked.
    first = 0 if starttime is None else max(run.frame_at(starttime.ns) - 1, 0)
    end = run.frames if endtime is None else min(run.frame_at(endtime.ns) + 2, run.frames)
    too_late = starttime is not None and starttime.ns >= run.end_ns
    too_early = endtime is not None and endtime.ns < run.start_ns
    if end <= first or too_late or too_early:
        return []
    count = len(run.channels)
    block = np.empty((count, 0), np.int32) if headonly else run.samples.read(first, end - first)
    start_ns = run.time_ns(first)
    antennas = run.header.antennas or (UNKNOWN,) * count
    traces = []
    for index, (channel, antenna, code) in enumerate(
        zip(run.channels, antennas, codes_of(antennas), strict=True)
    ):
        channel = replace(channel, code=channel.code or f"...{code}", place=channel.place or (index, count))
        known = Provenance(
            replace(run.header, antennas=(antenna,)), channel, (Part(start_ns, file, origin_ns, 0),)
        )
        # ObsPy's writers take no 8-bit samples, and its filters want native ones that can be changed.
        dtype = np.int32 if block.dtype.kind in "iu" else block.dtype.newbyteorder("=")
        traces.append(trace_of(block[index].astype(dtype), start_ns, run.rate_hz, known))
        traces[-1].stats.npts = end - first
    return traces


is_awesome, read_awesome = _checker(awesome.matches), _reader(awesome.read)
is_vlfrx, read_vlfrx = _checker(vlfrx.matches), _reader(vlfrx.read)
is_vr2, read_vr2 = _checker(vr2.matches), _reader(vr2.read)
is_flac, read_flac = _checker(audio.is_flac), _reader(audio.read)
