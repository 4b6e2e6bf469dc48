"""ObsPy's traces as runs, and runs as traces."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from obspy_tweek.io.contents import Run, header_pose, sac_notes, sac_station, whole_rate_hz
from obspy_tweek.io.samples import InMemory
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
    trace.stats.tweek = known
    if (pose := known.station.pose).latitude is not None:
        trace.stats.coordinates = {"latitude": pose.latitude, "longitude": pose.longitude}
    return trace


def runs_of(trace: "Trace", notes: list[str]) -> list[Run]:
    """Return a run for each part that is not masked. The runs share the trace's memory."""
    if trace.data.dtype.kind not in "iuf" or not len(trace.data):
        return []
    stats = trace.stats
    code = ".".join(
        str(stats[key]).replace(".", "_") for key in ("network", "station", "location", "channel")
    )
    header, channel = _described(trace, code)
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
        Run(
            InMemory(data[None, whole]),
            int(whole.stop - whole.start),
            rate_hz,
            stats.starttime.ns + round(whole.start * step_ns),
            (channel,),
            header,
        )
        for whole in wholes
    ]


def _described(trace: "Trace", code: str) -> tuple[Station, Channel]:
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
    if any("remove_response" in step for step in stats.get("processing", ())):
        channel = replace(channel, corrected=True)
    for place in (stats.get("coordinates"), stats):
        if (pose := _pose_in(place)).latitude is not None:
            return replace(header, pose=replace(pose, heading_deg=header.pose.heading_deg)), channel
    return header, channel


def _pose_in(place: Any) -> Pose:
    try:
        latitude, longitude = float(place["latitude"]), float(place["longitude"])
    except (KeyError, TypeError, ValueError):
        return Pose()
    return Pose(0.0, 0.0) if latitude == longitude == 0 else header_pose(latitude, longitude)


def _true_rate_hz(stats: Any, notes: list[str]) -> float:
    interval_s = float(stats.get("sac", {}).get("delta", 0.0))
    rounded = interval_s > 0 and math.isclose(stats.delta, round(interval_s, 6), rel_tol=1e-6)
    if not rounded or math.isclose(stats.delta, interval_s, rel_tol=1e-6):
        return float(stats.sampling_rate)
    rate_hz = whole_rate_hz(1 / interval_s)
    notes.append(
        f"had its rate rounded to {stats.sampling_rate:.0f} Hz by ObsPy's SAC reader. The header's "
        f"{rate_hz:.0f} Hz is used, but a cut or a filter made since is off: "
        "read with round_sampling_interval=False."
    )
    return rate_hz
