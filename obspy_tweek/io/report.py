"""What was understood of each input, and where each setting came from."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Unpack

from obspy_tweek.errors import InputError
from obspy_tweek.io.assemble import Recording
from obspy_tweek.io.health import ailments
from obspy_tweek.io.inputs import open_inputs
from obspy_tweek.io.notes import Notes
from obspy_tweek.io.recording import Segment
from obspy_tweek.parsing.times import format_time
from obspy_tweek.station.channels import entries_of
from obspy_tweek.station.model import Antenna, Pose
from obspy_tweek.station.settings import StationSettings
from obspy_tweek.words import counted

_LISTED_FILES = 3
_OTHER_SETTINGS = (
    ("gains", "gains", ""),
    ("clock_offset_s", "clock", " s ahead of UTC, taken off the start"),
    ("toward", "toward", " deg"),
    ("track", "track", ""),
    ("inventory", "inventory", ""),
)


@dataclass(frozen=True)
class Description:
    """One recording. What is unknown is None."""

    files: tuple[str, ...]
    format: str
    rate_hz: float
    start: str | None
    """Of the first sample, in UTC and ISO 8601."""
    duration_s: float
    """Without the gaps."""
    segments: int
    """Its gapless parts, or triggered records."""
    channels: tuple[str, ...]
    """An entry for each channel in use."""
    latitude: float | None
    longitude: float | None
    settings: dict[str, Any]
    origins: dict[str, str]
    """Where the start, the rate and each setting came from."""
    warnings: tuple[str, ...]
    text: str

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class Report:
    """What `info` understood. Print it to read it."""

    recordings: tuple[Description, ...]
    problems: tuple[InputError, ...]
    """One for each input that could not be used, or not wholly."""

    def __str__(self) -> str:
        return "\n\n".join(map(str, self.recordings))


def info(inputs: str | Path | Sequence[str | Path], **settings: Unpack[StationSettings]) -> Report:
    """Tell what is understood of recordings: their format, rate, start, channels and position.

    It warns of clipping, dead channels, daytime and lossy codecs. Print the result to read it.

    Parameters
    ----------
    inputs
        A file, a folder or several.
    **settings
        The station's settings, such as `latitude` and `channels`. `StationSettings` lists them.

    Examples
    --------
    >>> import obspy_tweek as tweek
    >>> from obspy_tweek.sample_data import CRUISE  # simulated records
    >>> report = tweek.info(CRUISE / "1991-01-22T0157Z.mseed")
    >>> len(report.recordings), report.problems
    (1, ())
    """
    opened = open_inputs(inputs, **settings)
    problems, notes = list(opened.problems), Notes()
    described = []
    for recording in opened.recordings:
        try:
            found = ailments(recording.segments)
        except InputError as error:
            problems.append(error)
            found = []
        notes.add(recording.files[0], *found)
        described.append(_describe(recording, found))
    notes.warn()
    return Report(tuple(described), tuple(problems))


def _describe(recording: Recording, found: list[str]) -> Description:
    segments = recording.segments
    fullest = max(segments, key=lambda segment: len(segment.station.antennas))
    starts_ns = [ns for segment in segments if (ns := segment.pieces[0].start_ns) is not None]
    start = format_time(min(starts_ns)) if starts_ns else None
    poses = [segment.station.pose_at(segment.pieces[0].start_ns) for segment in segments]
    pose = next((pose for pose in poses if pose.latitude is not None), poses[0])
    duration_s = sum(segment.frames / segment.rate_hz for segment in segments)
    files = recording.files
    many = len(files) > _LISTED_FILES
    lines = [f"{files[0]} to {files[-1]} ({len(files)} files)" if many else ", ".join(files)]
    for label, value, key in _facts(recording, fullest, start, duration_s, pose):
        origin = recording.origins.get(key)
        lines.append(f"  {label:<9} {value}{f'  [from {origin}]' if origin else ''}")
    return Description(
        tuple(files),
        recording.format,
        fullest.rate_hz,
        start,
        duration_s,
        len(segments),
        tuple(entries_of(fullest.station.antennas)),
        pose.latitude,
        pose.longitude,
        recording.settings,
        {key: origin for key, origin in recording.origins.items() if origin},
        tuple(f"{files[0]} {predicate}" for predicate in found),
        "\n".join(lines),
    )


def _facts(
    recording: Recording, segment: Segment, start: str | None, duration_s: float, pose: Pose
) -> Iterator[tuple[str, str, str]]:
    """Yield each line's label and value, and the setting that it rests on."""
    settings, station = recording.settings, segment.station
    yield "format", recording.format, ""
    yield "rate", f"{segment.rate_hz:.10g} Hz", "rate"
    yield "start", start or 'unknown: set "start"', "start"
    yield "length", _length(recording.segments, duration_s), ""
    if station.name:
        yield "name", "".join(c if c.isprintable() else "?" for c in station.name), "name"
    if pose.latitude is None:
        yield "position", "off the track" if station.track else 'unknown: set "latitude" and "longitude"', ""
    elif station.pose.latitude is None:
        yield "position", f"{pose.latitude:.5f}, {pose.longitude:.5f} at first", "track"
    else:
        yield "position", f"{pose.latitude:.5f}, {pose.longitude:.5f}", "latitude"
    if station.pose.heading_deg is not None:
        yield "heading", f"{pose.heading_deg:.1f} deg", "heading"
    elif pose.heading_deg is not None:
        yield "heading", f"{pose.heading_deg:.1f} deg at first", "track"
    yield "channels", ", ".join(settings.get("channels") or ["?"] * len(station.antennas)), "channels"
    for antenna, channel in zip(station.antennas, segment.channels, strict=True):
        number = channel.place[0] + 1 if channel.place else ""
        code = f" ({channel.code.strip('.')})" if channel.code else ""
        yield "", f"{number}: {_meaning(antenna)}{code}", ""
    for key, label, unit in _OTHER_SETTINGS:
        if (value := settings.get(key)) is not None:
            items = value if isinstance(value, list) else [value]
            shown = ", ".join(item if isinstance(item, str) else f"{item:.10g}" for item in items)
            yield label, shown + unit, key
    yield "gives", _results(segment, pose), ""


def _length(segments: Sequence[Segment], duration_s: float) -> str:
    length = f"{duration_s:.6g} s" if duration_s < 7200 else f"{duration_s / 3600:.2f} h"
    if all(segment.is_triggered for segment in segments):
        return f"{length} in {counted(len(segments), 'triggered record')}"
    return f"{length} in {len(segments)} parts" if len(segments) > 1 else length


def _meaning(antenna: Antenna) -> str:
    if antenna.kind != "magnetic":
        return "vertical electric field" if antenna.kind == "electric" else "unknown antenna"
    if antenna.azimuth_deg is None:
        return "magnetic field along an unknown axis"
    zero = "the heading" if antenna.follows_heading else "north"
    return f"magnetic field along {antenna.azimuth_deg:g} deg from {zero}"


def _results(segment: Segment, pose: Pose) -> str:
    antennas = segment.station.antennas
    loops = [antenna for antenna in antennas if antenna.azimuth_deg is not None]
    if len(loops) < 2:
        return 'distance and height. For an azimuth, name two loops in "channels"'
    if loops[0].follows_heading and pose.heading_deg is None:
        return 'distance and height. For an azimuth, set "heading" or a "track" with headings'
    if all(antenna.kind != "electric" for antenna in antennas) and segment.station.toward_deg is None:
        return 'distance, height and an azimuth that may be ambiguous. "toward" settles it'
    return "distance, height and azimuth" if pose.latitude is None else "distance, height, azimuth and source"
