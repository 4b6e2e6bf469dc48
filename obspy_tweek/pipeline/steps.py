"""Each step of the processing as a function of a `Stream`, which it leaves unchanged.

All take the station's settings as keywords. Those that look at one tweek take `at` (a time, seconds into
the file or a detection) and use the nearest tweek; without it, the strongest. If there is none, the
estimators decline and the others raise `InputError`.
"""

from typing import Any

import numpy as np
from obspy import Stream, Trace, UTCDateTime

from obspy_tweek import __version__
from obspy_tweek.errors import InputError
from obspy_tweek.estimators.methods import estimate_with
from obspy_tweek.estimators.result import Estimate
from obspy_tweek.io.notes import STREAM
from obspy_tweek.io.streams import segments_of
from obspy_tweek.pipeline.blocks import SEAM_S, blocks_of
from obspy_tweek.pipeline.picking import Detection, NoTweek, Pick, pick_tweek, picks_in
from obspy_tweek.signal import hooks, tail
from obspy_tweek.signal.bearing import Azimuth, head_azimuth, path_frame
from obspy_tweek.signal.polarisation import Polarisation, polarisation_of
from obspy_tweek.signal.record import horizontal_field

_NEEDS_LOOPS = (
    f"{STREAM} has no two loops whose directions are known. Give channels, and heading for axes 1 and 2."
)


def _pick(stream: Stream, at: Any, settings: dict[str, Any]) -> Pick:
    return pick_tweek(segments_of(stream, **settings), at, STREAM)


def _note(stream: Stream, step: str) -> Stream:
    for trace in stream:
        trace.stats.setdefault("processing", []).append(f"obspy-tweek {__version__}: {step}")
    return stream


def dehum(stream: Stream) -> Stream:
    """Return a copy without mains hum, which is found near 50 or 60 Hz and followed as it drifts."""
    cleaned = stream.copy()
    for trace in cleaned:
        trace.data = hooks.dehum(trace.data, trace.stats.sampling_rate)
    return _note(cleaned, "dehum()")


def detect(stream: Stream, **settings: Any) -> list[Detection]:
    """Return the onsets of the clear tweeks. `locate` adds the fainter ones that its fit confirms."""
    found = []
    for segment in segments_of(stream, **settings):
        before = None
        for pick in picks_in(list(blocks_of(segment))):
            _, offset_s, time_ns = pick.place
            if pick.record.chirp.is_clear and (before is None or abs(offset_s - before) > 2 * SEAM_S):
                time = None if time_ns is None else UTCDateTime(ns=time_ns)
                found.append(Detection(time, offset_s, tail.tail_snr_db(pick.record)))
            before = offset_s
    return found


def azimuth(stream: Stream, at: Any = None, **settings: Any) -> Azimuth:
    """Return the direction of the stroke, from the linearly polarised head."""
    record = _pick(stream, at, settings).record
    found = head_azimuth(record)
    if found is None or not record.oriented:
        raise InputError(_NEEDS_LOOPS)
    return found


def rotate_to_path(
    stream: Stream, azimuth_deg: float | None = None, at: Any = None, **settings: Any
) -> Stream:
    """Return the stream as Z, R and T: Ez, Hρ along the wave's travel, and Hφ to its left.

    Without `azimuth_deg`, the path is that of the tweek at `at`.
    """
    if azimuth_deg is None:
        azimuth_deg = azimuth(stream, at, **settings).azimuth_deg
    traces = []
    for segment in segments_of(stream, **settings):
        data, station, start_ns = segment.read(0, segment.frames), segment.station, segment.pieces[0].start_ns
        pose = station.pose_at(start_ns)
        loops, oriented = horizontal_field(data, station.antennas, pose.heading_deg)
        if loops is None or not oriented:
            raise InputError(_NEEDS_LOOPS)
        across, along = path_frame(loops, azimuth_deg)
        electric = [
            ("JQZ", row)
            for row, antenna in zip(data, station.antennas, strict=True)
            if antenna.kind == "electric"
        ]
        for code, row in [*electric[:1], ("JFR", along), ("JFT", across)]:
            header = {key: stream[0].stats[key] for key in ("network", "station", "location")}
            header |= {"channel": code, "sampling_rate": segment.rate_hz, "back_azimuth": azimuth_deg}
            header |= {
                "starttime": UTCDateTime(ns=start_ns or 0),
                "processing": list(stream[0].stats.get("processing", [])),
            }
            if pose.latitude is not None:
                header["coordinates"] = {"latitude": pose.latitude, "longitude": pose.longitude}
            traces.append(Trace(np.array(row), header))
    return _note(Stream(traces), f"rotate_to_path(azimuth_deg={azimuth_deg:.2f})")


def polarisation(stream: Stream, at: Any = None, **settings: Any) -> Polarisation:
    """Return the magnetic field's ellipse against time: linear in the head, left-handed in the tail."""
    record = _pick(stream, at, settings).record
    if record.loops is None:
        raise InputError(_NEEDS_LOOPS)
    return polarisation_of(record.loops, record.rate_hz, record.onset)


def tail_cutoff(stream: Stream, at: Any = None, **settings: Any) -> tail.Cutoff:
    """Return the first mode's cutoff, from the tail's spectrum."""
    return tail.tail_cutoff(_pick(stream, at, settings).record)


def _estimate(method: str, stream: Stream, at: Any, settings: dict[str, Any]) -> Estimate:
    try:
        record = _pick(stream, at, settings).record
    except NoTweek:
        return Estimate(method, "no_tail")
    return estimate_with(method, record)


def waveform(stream: Stream, at: Any = None, **settings: Any) -> Estimate:
    """Return distance, height and profile by fitting all modes under a magnetised ionosphere."""
    return _estimate("waveform", stream, at, settings)


def interference(stream: Stream, at: Any = None, **settings: Any) -> Estimate:
    """Return distance and height from the spectrum's extrema (Shvets and Gorishnya, 2010, equation 13)."""
    return _estimate("interference", stream, at, settings)


def count(stream: Stream, at: Any = None, **settings: Any) -> Estimate:
    """Return distance and height from the number of ripples and the tail's cutoff (equation 11)."""
    return _estimate("count", stream, at, settings)


def sonogram(stream: Stream, at: Any = None, **settings: Any) -> Estimate:
    """Return distance and height from the branches' falling pitch (equation 1)."""
    return _estimate("sonogram", stream, at, settings)


def phase(stream: Stream, at: Any = None, **settings: Any) -> Estimate:
    """Return distance and height from the first mode's phase spectrum: the Kharkiv method."""
    return _estimate("phase", stream, at, settings)
