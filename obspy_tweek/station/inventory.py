"""What an ObsPy `Inventory` says of a channel, and a short, stable filter that undoes its response."""

import math
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from obspy_tweek.errors import SettingsError
from obspy_tweek.parsing.units import parse_unit
from obspy_tweek.station.channels import antenna_of_code
from obspy_tweek.station.model import Antenna

# A whole network's, with responses, has a few tens.
MAX_INVENTORY_BYTES = 200_000_000
# A sensor that leans by more than this mixes in a tenth of another component.
MAX_TILT_DEG = 6.0
# An epoch often ends at 23:59:59, a second before the next begins.
_GRACE_NS = 1_000_000_000

# Resolves 50 Hz, which is fine enough for any receiver's high-pass filter.
FILTER_S = 0.02
# The correction fades in between these. Below lies mains hum, and no tweek.
FADE_IN_HZ = (200.0, 800.0)
# It fades out between these shares of the rate, where the anti-alias filter has left nothing.
FADE_OUT = (0.44, 0.49)
# Where every tweek has its tail. The corrected samples keep their size here.
REFERENCE_HZ = 2000.0
# Nothing is raised by more than this over the reference, since it would be only noise.
MAX_BOOST = 30.0
# A response that departs less from a constant is a plain gain, which keeps clipped tops flat.
FLAT_WITHIN = 0.005


@dataclass(frozen=True)
class ListedChannel:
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


def look_up(inventory: Any, code: str, time_ns: int | None) -> ListedChannel | None:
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
    return ListedChannel(float(channel.latitude), float(channel.longitude), antenna, sign, channel.response)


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


@dataclass(frozen=True)
class Correction:
    """Dividing by `sensitivity` and filtering with the centred `taps`, if any, gives the field."""

    sensitivity: float
    taps: NDArray[np.float32] | None = None
    unit: str = ""


def correction_for(response: Any, rate_hz: float, removed: str = "") -> Correction | None:
    """Return the correction, or None if the response is empty. Raises `ValueError` if it is faulty.

    `removed` is what ObsPy has taken out already, as in `Channel`.
    """
    overall = getattr(response, "instrument_sensitivity", None)
    size = 2 * round(FILTER_S * rate_hz / 2)
    frequencies_hz = np.fft.rfftfreq(size, 1 / rate_hz)
    if response is not None and response.response_stages:
        values = _evaluated(response, frequencies_hz)
        units = response.response_stages[0].input_units
    elif overall is not None and overall.value:
        values = np.full(len(frequencies_hz), complex(overall.value))
        units = overall.input_units
    else:
        return None
    if removed == "response":
        values = np.ones_like(values)
    elif removed and overall is not None and overall.value:
        values = values / overall.value
    unit, in_unit = parse_unit(str(units)) or (str(units or ""), 1.0)
    values = values / in_unit
    if unit == "T/s":
        unit, values = "T", values * 2j * np.pi * frequencies_hz
    reference = values[np.searchsorted(frequencies_hz, REFERENCE_HZ)]
    if not np.isfinite(values[1:]).all() or reference == 0:
        raise ValueError("it is zero or not finite")
    sensitivity = float(np.copysign(abs(reference), reference.real))
    shape = np.nan_to_num(values / sensitivity)
    corners_hz = [*FADE_IN_HZ, *(share * rate_hz for share in FADE_OUT)]
    band = np.sin(np.pi / 2 * np.interp(frequencies_hz, corners_hz, [0, 1, 1, 0])) ** 2
    if np.abs(shape[band == 1] - 1).max() < FLAT_WITHIN:
        return Correction(sensitivity, None, unit)
    inverse = band * np.exp(-1j * np.angle(shape)) / np.maximum(np.abs(shape), 1 / MAX_BOOST)
    taps = np.fft.fftshift(np.fft.irfft(inverse, size))[1:]
    edge = np.minimum(1, 2 - 2 * np.abs(np.linspace(-1, 1, size - 1)))
    return Correction(sensitivity, (taps * np.sin(np.pi / 2 * edge) ** 2).astype(np.float32), unit)


def _evaluated(response: Any, frequencies_hz: NDArray[np.floating]) -> NDArray[np.complex128]:
    try:
        # ObsPy warns of every unit that is not seismic.
        with warnings.catch_warnings(action="ignore"):
            return response.get_evalresp_response_for_frequencies(
                frequencies_hz, output="DEF", hide_sensitivity_mismatch_warning=True
            )
    except Exception as error:  # evalresp's faults come as every kind.
        raise ValueError(" ".join(str(error).split())[:100]) from error
