"""What an ObsPy `Inventory` says of a channel."""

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
    found = [
        channel
        for network in inventory
        for station in network
        if code.startswith(f"{network.code}.{station.code}.")
        for channel in station
        if code == f"{network.code}.{station.code}.{channel.location_code}.{channel.code}"
        and (time_ns is None or _holds(channel, time_ns))
    ]
    if not found or (time_ns is None and len(found) > 1):
        return None
    channel = found[-1]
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


def only_position(inventory: Any) -> tuple[float, float] | None:
    """Return the position of an inventory's station, if it has just one."""
    places = {(float(station.latitude), float(station.longitude)) for net in inventory for station in net}
    return places.pop() if len(places) == 1 else None


def _holds(channel: Any, time_ns: int) -> bool:
    begun = channel.start_date is None or channel.start_date.ns <= time_ns
    return begun and (channel.end_date is None or time_ns < channel.end_date.ns)
