"""ObsPy's traces as runs, and runs as traces."""

import math
import re
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from obspy_tweek.errors import InputError
from obspy_tweek.io.contents import (
    IQ_REFUSAL,
    SampleRun,
    declared_scale,
    header_pose,
    sac_notes,
    sac_station,
    whole_rate_hz,
)
from obspy_tweek.io.samples import InMemory
from obspy_tweek.parsing.units import parse_unit
from obspy_tweek.station.channels import antenna_of_code
from obspy_tweek.station.model import Channel, Pose, Station

if TYPE_CHECKING:
    from obspy import Trace


@dataclass(frozen=True)
class Part:
    """Where the samples from one time on came from."""

    from_ns: int
    """By the trace's own count of time."""
    file: str
    origin_ns: int
    """The true time of that file's first sample."""
    lag_ns: int
    """The true time less the trace's count, which knows of no drift."""


@dataclass(frozen=True)
class Provenance:
    """`stats.tweek`: what a trace carries from its file and its settings."""

    station: Station
    """With this trace's antenna alone."""
    channel: Channel
    parts: tuple[Part, ...] = ()
    clock_offset_s: float = 0.0

    def __deepcopy__(self, memo: dict[int, Any]) -> "Provenance":
        return self

    def __repr__(self) -> str:
        file = f", from {self.parts[0].file}" if self.parts else ""
        return f"<{', '.join(map(str, self.station.antennas))}{file}>"


def provenance_of(trace: "Trace") -> Provenance | None:
    known = trace.stats.get("tweek")
    return known if isinstance(known, Provenance) else None


def trace_of(data: NDArray[Any], start_ns: int, rate_hz: float, known: Provenance) -> "Trace":
    from obspy import Trace, UTCDateTime

    header = dict(
        zip(("network", "station", "location", "channel"), known.channel.code.split("."), strict=True)
    )
    trace = Trace(data, {**header, "starttime": UTCDateTime(ns=start_ns), "sampling_rate": rate_hz})
    trace.stats.tweek, trace.stats.calib = known, known.channel.scale
    if (pose := known.station.pose).latitude is not None:
        trace.stats.coordinates = {"latitude": pose.latitude, "longitude": pose.longitude}
    return trace


def runs_of(trace: "Trace", notes: list[str]) -> list[SampleRun]:
    """Return a run for each part that is not masked. The runs share the trace's memory."""
    if trace.data.dtype.kind == "c":
        raise InputError(f"The trace {trace.id} {IQ_REFUSAL}")
    if trace.data.dtype.kind not in "iuf" or not len(trace.data):
        return []
    stats = trace.stats
    code = ".".join(
        str(stats[key]).replace(".", "_") for key in ("network", "station", "location", "channel")
    )
    header, channel = _described(trace, code, notes)
    rate_hz = _true_rate_hz(stats, notes)
    notes += sac_notes(code, stats.get("sac", {}).get("cmpinc", math.nan))
    loop = (header.antennas or [antenna_of_code(code)])[0].kind == "magnetic"
    if loop and any("normalize(norm=None)" in step for step in stats.get("processing", ())):
        notes.append(
            "has loops that were normalized one by one, so any azimuth is wrong. Use global_max=True."
        )
    data = np.ma.getdata(trace.data)
    wholes = np.ma.clump_unmasked(trace.data) if np.ma.is_masked(trace.data) else [slice(0, len(data))]
    step_ns = 1e9 / rate_hz if rate_hz > 0 else 0.0
    return [
        SampleRun(
            InMemory(data[None, whole]),
            int(whole.stop - whole.start),
            rate_hz,
            stats.starttime.ns + round(whole.start * step_ns),
            (channel,),
            header,
        )
        for whole in wholes
    ]


def _described(trace: "Trace", code: str, notes: list[str]) -> tuple[Station, Channel]:
    stats = trace.stats
    header, channel = Station((), stats.station), Channel(code)
    if (known := provenance_of(trace)) is not None:
        # A code that the user has changed since, by hand or by rotating, is the later word.
        old, new = known.channel.code.split("."), code.split(".")
        header = replace(
            known.station,
            antennas=known.station.antennas if old[3] == new[3] else (),
            name=known.station.name if old[1] == new[1] else stats.station,
        )
        channel = replace(known.channel, code=code)
    elif "sac" in stats:
        header = sac_station(code, *(stats.sac.get(key, math.nan) for key in ("stla", "stlo", "cmpaz")))
    channel = _calibrated(stats, channel, notes)
    for place in (stats.get("coordinates"), stats):
        if (pose := _pose_in(place)).latitude is not None:
            return replace(header, pose=replace(pose, heading_deg=header.pose.heading_deg)), channel
    return header, channel


def _calibrated(stats: Any, channel: Channel, notes: list[str]) -> Channel:
    """Add what ObsPy has taken out of a trace, or else what the trace declares of its scale."""
    steps = " ".join(stats.get("processing", ()))
    removed = [kind for kind in ("response", "sensitivity") for _ in range(steps.count(f": remove_{kind}("))]
    if len(removed) > 1 or (removed and channel.corrected):
        notes.append("had its sensitivity taken out twice, so any azimuth may be wrong. Do it only once.")
    overall = getattr(stats.get("response"), "instrument_sensitivity", None)
    scale, unit = declared_scale(stats.calib), ""
    if overall is not None and overall.value and not channel.corrected:
        unit, size = parse_unit(str(overall.input_units)) or (str(overall.input_units), 1.0)
        scale = declared_scale(size if removed else size / overall.value)
    elif removed:
        scale = 1.0
    if removed:
        channel = replace(channel, removed="response" if "response" in removed else "sensitivity")
    return replace(channel, scale=scale, unit=unit)


def _pose_in(place: Any) -> Pose:
    try:
        latitude, longitude = float(place["latitude"]), float(place["longitude"])
    except (KeyError, TypeError, ValueError):
        return Pose()
    return Pose(0.0, 0.0) if latitude == longitude == 0 else header_pose(latitude, longitude)


def _true_rate_hz(stats: Any, notes: list[str]) -> float:
    """Undo the rounding of the interval to a microsecond, with which ObsPy reads SAC."""
    true_s = float(stats.get("sac", {}).get("delta", 0.0))
    rounded_s = round(true_s, 6)
    if not rounded_s > 0 or math.isclose(rounded_s, true_s, rel_tol=1e-6):
        return float(stats.sampling_rate)
    was_rounded = _was_rounded(stats, true_s, rounded_s)
    remedy = "read with round_sampling_interval=False."
    if was_rounded is None:
        notes.append(
            f"was resampled after ObsPy's SAC reader may have rounded its rate of {1 / true_s:.0f} Hz. "
            f"If so, its rate and the heights are {abs(rounded_s / true_s - 1):.1%} off: {remedy}"
        )
    if not was_rounded:
        return float(stats.sampling_rate)
    rate_hz = whole_rate_hz(stats.sampling_rate * rounded_s / true_s)
    notes.append(
        f"had its rate rounded to {stats.sampling_rate:.0f} Hz by ObsPy's SAC reader. The true "
        f"{rate_hz:.0f} Hz is used, but a cut or a filter made since is off: {remedy}"
    )
    return rate_hz


def _was_rounded(stats: Any, true_s: float, rounded_s: float) -> bool | None:
    steps = " ".join(stats.get("processing", ()))
    if not re.search(r": (resample|interpolate)\(", steps):
        decimation = math.prod(int(factor) for factor in re.findall(r": decimate\(factor=(\d+)", steps))
        return math.isclose(stats.delta, decimation * rounded_s, rel_tol=1e-6)
    # Resampling hides the old rate, but keeps the length.
    off_s = [
        abs(stats.npts * stats.delta - stats.sac.get("npts", 0) * step_s) for step_s in (rounded_s, true_s)
    ]
    return off_s[0] < off_s[1] if min(off_s) < 3 * max(stats.delta, true_s) < max(off_s) else None
