"""Settings, an inventory and a file's header, weighed into one station."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from obspy_tweek.errors import InputError, SettingsError
from obspy_tweek.parsing.cells import quoted
from obspy_tweek.station.channels import (
    UNKNOWN,
    antenna_of,
    antenna_of_code,
    clash,
    code_contradicts,
    entries_of,
)
from obspy_tweek.station.inventory import Correction, ListedChannel, look_up, only_position
from obspy_tweek.station.lookup import Lookup
from obspy_tweek.station.model import Antenna, Channel, Pose, Station
from obspy_tweek.station.settings import Settings
from obspy_tweek.words import counted

HEADER = "the header"


@dataclass(frozen=True)
class Wire:
    """How one of a recording's channels becomes an antenna's samples."""

    row: int
    channel: Channel
    factor: float
    taps: NDArray[np.float32] | None = None


@dataclass
class Resolved:
    """A station, the wires to its antennas, and the settings that would give it again."""

    station: Station
    wires: list[Wire] = field(default_factory=list)
    settings: dict[str, Any] = field(default_factory=dict)
    origins: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    """Warnings, each of which reads on from the file's name."""

    def record(self, origin: str, **values: Any) -> None:
        self.settings |= values
        self.origins |= dict.fromkeys(values, origin)


@dataclass(frozen=True)
class Declared:
    """What a recording tells of itself at one time."""

    file: str
    header: Station
    """Its antennas are ignored."""
    channels: Sequence[Channel]
    antennas: Sequence[Antenna | None]
    """For each channel, where the header says."""
    rows: Mapping[int, int]
    """For each channel that has samples at this time, its row in them."""
    rate_hz: float
    time_ns: int | None


def resolve(declared: Declared, settings: Settings, lookup: Lookup) -> Resolved:
    """Raises `InputError` if the recording does not fit the settings. There may be no wires left."""
    header, values = declared.header, settings.values
    resolved = Resolved(header, settings=settings.as_written(), origins=dict(settings.origins))
    if header.name and "name" not in values:
        resolved.record(HEADER, name=header.name)
    inventory = lookup.inventory(values["inventory"]) if "inventory" in values else None
    listed = [look_up(inventory, c.code, declared.time_ns) if inventory else None for c in declared.channels]
    antennas = _antennas(declared, settings, listed, resolved)
    used = {index: antenna for index in declared.rows if (antenna := antennas[index]) is not None}
    if used and (cause := clash(list(used.values()))):
        raise InputError(f'{declared.file} cannot be used as it is: {cause}. Set "channels", with x to skip.')
    resolved.station = Station(
        tuple(used.values()),
        values.get("name", header.name),
        header.pose,
        values.get("toward", header.toward_deg),
        header.track,
        values.get("uniform_paths", header.has_uniform_paths),
    )
    position = None
    if inventory is not None:
        position = _listed_position(declared, inventory, {index: listed[index] for index in used}, resolved)
    _place(resolved, settings, position, lookup)
    gains = _for_each_channel("gains", declared, settings)
    for index in used:
        channel = declared.channels[index]
        gain = gains[index] if gains else channel.gain
        place = channel.place or (index, len(declared.channels))
        wired = replace(channel, place=place, gain=gain)
        resolved.wires.append(Wire(declared.rows[index], wired, gain / channel.gain))
    _correct(resolved, [listed[index] for index in used], declared.rate_hz, lookup)
    return resolved


def _for_each_channel(key: str, declared: Declared, settings: Settings) -> Sequence[Any] | None:
    if (items := settings.values.get(key)) is None:
        return None
    places = [channel.place for channel in declared.channels if channel.place]
    count = len(declared.channels)
    if len(places) == count and all(total == len(items) for _, total in places):
        return [items[index] for index, _ in places]
    if len(items) != count:
        remedy = 'Add "x" to skip one.' if key == "channels" and len(items) < count else "Give one for each."
        raise InputError(
            f"{declared.file} has {counted(count, 'channel')}, but "
            f'"{key}" from {settings.origins[key]} lists {len(items)}. {remedy}'
        )
    return items


def _antennas(
    declared: Declared, settings: Settings, listed: Sequence[ListedChannel | None], resolved: Resolved
) -> list[Antenna | None]:
    if entries := _for_each_channel("channels", declared, settings):
        if misplaced := _misplaced_electric(declared, entries):
            codes = ", ".join(channel.code.rpartition(".")[2] for channel in declared.channels)
            resolved.notes.append(
                f'has its channels in the order {codes}, so "channels" takes {misplaced} for the electric '
                "field. Unless the codes are wrong, list them in that order, or leave the setting out."
            )
        return [antenna_of(entry) for entry in entries]
    antennas: list[Antenna | None] = [
        entry.antenna if entry else stated or antenna_of_code(channel.code)
        for channel, stated, entry in zip(declared.channels, declared.antennas, listed, strict=True)
    ]
    for index, channel in enumerate(declared.channels):
        if declared.antennas[index] is None and code_contradicts(channel.code):
            # A station with three of each sensor has a better channel for this direction.
            spare = sum(other.code[-1:] == channel.code[-1] for other in declared.channels) > 1
            antennas[index] = None if spare else antennas[index]
            fate = "skipped" if spare else "read by its last letter alone"
            resolved.notes.append(
                f"has {channel.code}, which is coded as neither a vertical electric nor a horizontal "
                f'magnetic sensor. It is {fate}; set "channels" if that is wrong.'
            )
    if any(antenna != UNKNOWN for antenna in antennas):
        origin = HEADER if any(declared.antennas) else "the SEED codes"
        if any(listed):
            origin = "the inventory"
        resolved.record(origin, channels=entries_of(antennas))
    return antennas


def _misplaced_electric(declared: Declared, entries: Sequence[str]) -> str | None:
    """Return the SEED id of a loop that is listed as Z, while another channel is coded so."""
    kinds = [antenna_of_code(channel.code).kind for channel in declared.channels]
    if "Z" in entries and "electric" in kinds and kinds[index := entries.index("Z")] == "magnetic":
        return declared.channels[index].code
    return None


def _listed_position(
    declared: Declared, inventory: Any, listed: Mapping[int, ListedChannel | None], resolved: Resolved
) -> tuple[float, float] | None:
    missing = [declared.channels[index] for index, entry in listed.items() if entry is None]
    # A recording with no SEED codes of its own can still take the position of the only station.
    if all(not channel.code or channel.code.startswith(".") for channel in declared.channels):
        if position := only_position(inventory, declared.time_ns):
            resolved.notes.append("has no SEED codes, so it takes only the position from the inventory.")
            return position
        raise InputError(f"{declared.file} has no SEED codes to find in the inventory. Set the position.")
    if missing:
        raise InputError(
            f"{declared.file} has {missing[0].code}, which the inventory does not list at that time. "
            'Add it there, or skip it with x in "channels".'
        )
    return next(((entry.latitude, entry.longitude) for entry in listed.values() if entry), None)


def _place(
    resolved: Resolved, settings: Settings, listed_position: tuple[float, float] | None, lookup: Lookup
) -> None:
    """Set the pose and the track. A flag wins over station.toml; within either, a track comes first."""
    values, station = settings.values, resolved.station
    pose, track, origin = station.pose, station.track, HEADER
    if listed_position is not None:
        pose, origin = Pose(*listed_position, pose.heading_deg), "the inventory"
    typed: dict[str, float] = {key: values[key] for key in ("latitude", "longitude") if key in values}
    if listed_position is not None and all(settings.outranks("inventory", key) for key in typed):
        typed = {}
    pose = replace(pose, **typed, heading_deg=values.get("heading", pose.heading_deg))
    if (pose.latitude is None) != (pose.longitude is None):
        (key,) = typed
        raise SettingsError(
            f"{key} is set by {settings.origins[key]}, but a position needs both. Add the other."
        )
    if "track" in values:
        track = lookup.track(Path(values["track"]))
        overruled: list[str] = []
        if not any(settings.outranks(key, "track") for key in typed):
            pose, overruled = Pose(heading_deg=pose.heading_deg), list(typed)
        if lookup.has_headings(track) and not settings.outranks("heading", "track"):
            pose = replace(pose, heading_deg=None)
            if "heading" in values:
                overruled.append("heading")
        for key in overruled:
            del resolved.settings[key], resolved.origins[key]
            resolved.notes.append(f'has both a track and "{key}" in its settings. The track is used.')
    if pose.latitude is not None:
        resolved.record(origin, **{k: getattr(pose, k) for k in ("latitude", "longitude") if k not in typed})
    headed = "heading" in values or (track is not None and lookup.has_headings(track))
    if headed and any(a.azimuth_deg is not None and not a.follows_heading for a in station.antennas):
        resolved.notes.append(
            "has loops with fixed azimuths, so the heading is not used. "
            'If they turn, call them 1 and 2 in "channels".'
        )
    resolved.station = replace(station, pose=pose, track=track)


def _correct(
    resolved: Resolved, listed: Sequence[ListedChannel | None], rate_hz: float, lookup: Lookup
) -> None:
    """Add the inventory's polarities and responses to the wires, or else the header's scales."""
    channels = [wire.channel for wire in resolved.wires]
    due = {i: entry for i, entry in enumerate(listed) if entry and not channels[i].corrected}
    try:
        corrections = {i: lookup.correction(e.response, rate_hz, channels[i].removed) for i, e in due.items()}
    except ValueError as error:
        raise SettingsError(f"A response in the inventory is faulty ({error}). Mend or remove it.") from None
    if any(corrections.values()) and not all(corrections.values()):
        # Correcting only some channels would put them out of phase with the rest.
        resolved.notes.append("has responses in the inventory for only some channels, so none is used.")
        corrections = {}
    sizes: dict[str, float] = {}
    loops = []
    for index, (wire, antenna) in enumerate(zip(resolved.wires, resolved.station.antennas, strict=True)):
        channel = wire.channel
        # A response says all that a header's scale does, so only one of them is applied.
        correction = corrections.get(index) or Correction(1 / channel.scale, None, channel.unit)
        # Each kind of field stays in the counts of its first channel: teslas would underflow.
        size = sizes.setdefault(antenna.kind, abs(correction.sensitivity))
        factor = wire.factor * (due[index].sign if index in due else 1) * size / correction.sensitivity
        done = replace(channel, scale=1.0, unit="", removed="", corrected=channel.corrected or index in due)
        # What ObsPy took out must be remembered until an inventory has been applied.
        done = done if done.corrected else replace(done, removed=channel.removed)
        resolved.wires[index] = Wire(wire.row, done, factor, correction.taps)
        if antenna.kind == "magnetic":
            loops.append(correction.unit)
    if len(units := sorted({unit for unit in loops if unit})) > 1:
        resolved.notes.append(
            f"has loops in units that cannot be compared ({', '.join(map(quoted, units))}), so the azimuths "
            'may be wrong. Give both one unit, or set "gains".'
        )
