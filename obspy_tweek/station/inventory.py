"""What an ObsPy `Inventory` says of a channel."""

import math
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from obspy_tweek.errors import SettingsError
from obspy_tweek.station.channels import antenna_of_code
from obspy_tweek.station.model import Antenna

# A whole network's, with responses, has a few tens.
MAX_INVENTORY_BYTES = 200_000_000
# A sensor that leans by more than this mixes in a tenth of another component.
MAX_TILT_DEG = 6.0
# An epoch often ends at 23:59:59, a second before the next begins.
_GRACE_NS = 1_000_000_000


@dataclass(frozen=True)
class Listed:
    """One channel in one epoch."""

    latitude: float
    longitude: float
    antenna: Antenna
    sign: float
    """-1 for a vertical antenna that is positive downward."""
    response: Any


def read_inventory(path: Path) -> Any:
    """Read StationXML, or any other inventory that ObsPy knows. Raises `SettingsError`."""
    import obspy

    try:
        if path.stat().st_size <= MAX_INVENTORY_BYTES:
            with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
                return obspy.read_inventory(file)
    except Exception as error:  # ObsPy's parsers raise every kind.
        raise SettingsError(
            f"{path} cannot be read as an inventory. Give a whole StationXML file."
        ) from error
    raise SettingsError(f"{path} is over {MAX_INVENTORY_BYTES / 1e6:g} MB. Keep only your station in it.")


def look_up(inventory: Any, code: str, time_ns: int | None) -> Listed | None:
    """Return the entry for a SEED id at a time. Without a time, the channel must have just one epoch."""
    epochs = [
        levels
        for levels in _channels(inventory)
        if code == "{0.code}.{1.code}.{2.location_code}.{2.code}".format(*levels)
    ]
    if time_ns is not None:
        epochs = _in_force(epochs, time_ns)
    if not epochs or (time_ns is None and len(epochs) > 1):
        return None
    channel = epochs[-1][-1]
    antenna, sign = antenna_of_code(code), 1.0
    dip_deg = None if channel.dip is None else float(channel.dip)
    upright = dip_deg is not None and abs(dip_deg) >= 90 - MAX_TILT_DEG
    if antenna.kind == "electric" or (upright and channel.code[1:2] == "Q"):
        antenna = Antenna("electric")
        sign = -1.0 if upright and channel.dip > 0 else 1.0
    elif dip_deg is not None and abs(dip_deg) > MAX_TILT_DEG:
        antenna = Antenna("unknown")
    elif channel.azimuth is not None:
        antenna = Antenna("magnetic", float(channel.azimuth) % 360)
    return Listed(float(channel.latitude), float(channel.longitude), antenna, sign, channel.response)


def only_position(inventory: Any, time_ns: int | None) -> tuple[float, float] | None:
    """Return the position of an inventory's station, if it has just one, or just one at that time."""
    stations = [(network, station) for network in inventory for station in network]
    for some in (stations if time_ns is None else _in_force(stations, time_ns), stations):
        if len(places := {(float(each.latitude), float(each.longitude)) for _, each in some}) == 1:
            return places.pop()
    return None


def changes_ns(inventory: Any) -> list[int]:
    """Return the times at which what an inventory says may change, in order."""
    nodes = [node for network in inventory for station in network for node in (network, station, *station)]
    starts = {node.start_date.ns for node in nodes if node.start_date is not None}
    ends = {node.end_date.ns for node in nodes if node.end_date is not None}
    return sorted(starts | ends | {end + _GRACE_NS for end in ends})


def _channels(inventory: Any) -> list[tuple[Any, ...]]:
    return [
        (network, station, channel) for network in inventory for station in network for channel in station
    ]


def _in_force(epochs: list[tuple[Any, ...]], time_ns: int) -> list[tuple[Any, ...]]:
    """Return those whose network, station and channel all hold at a time, with the latest begun last."""
    for grace_ns in (0, _GRACE_NS):
        if found := [levels for levels in epochs if all(_holds(n, time_ns, grace_ns) for n in levels)]:
            return sorted(found, key=lambda levels: max(map(_start_ns, levels)))
    return []


def _start_ns(node: Any) -> float:
    return -math.inf if node.start_date is None else int(node.start_date.ns)


def _holds(node: Any, time_ns: int, grace_ns: int) -> bool:
    return _start_ns(node) <= time_ns and (node.end_date is None or time_ns < node.end_date.ns + grace_ns)
