"""Stanford's AWESOME receivers and the WALDO archive: MATLAB level 4, one file a loop."""

import math
import os
import re
import struct
from datetime import datetime
from pathlib import Path

import numpy as np

from obspy_tweek.io.contents import Contents, Run, header_pose, header_text
from obspy_tweek.io.samples import Interleaved
from obspy_tweek.io.source import Source
from obspy_tweek.parsing.angles import AngleKind, parse_angle
from obspy_tweek.parsing.cells import CellError, quoted
from obspy_tweek.parsing.times import NS_PER_S, unix_ns
from obspy_tweek.station.channels import antenna_of
from obspy_tweek.station.model import Channel, Station

_TYPES = ("f8", "f4", "i4", "i2", "u2", "u1")
_HEADER_BYTES = 20
# A real file has some thirty variables, with short names and, but for filter taps, short values.
_MAX_VARIABLES, _MAX_NAME_BYTES, _MAX_VALUE_BYTES = 200, 64, 256
_START = ("start_year", "start_month", "start_day", "start_hour", "start_minute", "start_second")
# The site, the time, the sampling card and the channel.
_NAME = re.compile(r"(\w*?)(\d{12})_(\d)(\d\d)(\.mat)", re.ASCII | re.IGNORECASE)

Values = dict[str, float | str]


def matches(head: bytes) -> bool:
    return _variable(head) is not None and any(
        name in head for name in (b"start_year\0", b"is_broadband\0", b"VERSION\0")
    )


def partner(path: Path) -> Path | None:
    """Return the file of the other loop, if it lies beside this one."""
    if match := _NAME.fullmatch(path.name):
        other = path.with_name(f"{match[1]}{match[2]}_{match[3]}{int(match[4]) ^ 1:02d}{match[5]}")
        return other if os.path.isfile(other) else None  # noqa: PTH113 - unlike Path's, it never raises
    return None


def read(source: Source) -> Contents:
    values, data = _variables(source)
    if values.get("is_broadband") == 0:
        sender = f" ({values['call_sign']})" if values.get("call_sign") else ""
        raise source.error(
            f"is narrowband: it holds one transmitter's amplitude or phase{sender}, and cannot hold tweeks. "
            "Use the broadband files."
        )
    if data is None:
        raise source.error('is an AWESOME file that is cut or garbled before its "data". Fetch it again.')
    offset, dtype, declared = data
    frames = min(declared, (source.size - offset) // int(dtype[2:]))
    contents = Contents("AWESOME")
    if frames < declared:
        contents.notes.append("ends before its declared length, so it is cut short. What is there is used.")
    named = _NAME.fullmatch(re.split(r"[/\\]", source.name)[-1])
    number = int(named[4]) if named else _number(values, "adc_channel_number")
    if not 0 <= number < 100:
        raise source.error("does not say which loop it holds. Give it back its name, XXyymmddHHMMSS_ACC.mat.")
    pair, loop = divmod(int(number), 2)
    name = str(values.get("station_name", "")).strip(".")
    site = named[1] if named and named[1] else re.sub(r"\W", "", name, flags=re.ASCII)[:5]
    location = f"{named[3] if named else 0}{pair}"
    # The east-west loop's axis lies 90° clockwise from the north-south loop's, as axis 2 does from axis 1.
    channel = Channel(f".{site}.{location}.JF{loop + 1}", (loop, 2))
    antenna = antenna_of(("NS", "EW")[loop])
    pose = header_pose(_angle(values, "latitude"), _angle(values, "longitude"))
    header = Station((antenna,) if antenna else (), name or site, pose)
    if re.search(r"[1-9]", bearings := str(values.get("antenna_bearings", ""))):
        contents.notes.append(
            f"gives antenna_bearings of {quoted(bearings)}, which are not used. "
            'Unless the loops face north and east, give their axes in "channels".'
        )
    start_ns = _start_ns(values)
    if start_ns is None:
        contents.faults.append("has no valid start time in its header.")
    samples = Interleaved(source, offset, 1, dtype)
    contents.runs = [Run(samples, frames, _number(values, "Fs"), start_ns or 0, (channel,), header)]
    return contents


def _variable(header: bytes) -> tuple[str, bool, int, int] | None:
    """Return a variable's type, whether it is text, its length, and the length of its name."""
    for order, machine in (("<", 0), (">", 1000)):
        if len(header) >= _HEADER_BYTES:
            kind, rows, columns, imaginary, name_bytes = struct.unpack_from(f"{order}5i", header)
            precision, text = divmod(kind - machine, 10)
            known = 0 <= precision < len(_TYPES) and text < 2 and not imaginary
            if known and min(rows, columns) >= 0 and 1 < name_bytes <= _MAX_NAME_BYTES:
                return order + _TYPES[precision], bool(text) or precision == 5, rows * columns, name_bytes
    return None


def _variables(source: Source) -> tuple[Values, tuple[int, str, int] | None]:
    values: Values = {}
    at, data = 0, None
    for _ in range(_MAX_VARIABLES):
        if (variable := _variable(source.read(at, _HEADER_BYTES))) is None:
            break
        dtype, is_text, count, name_bytes = variable
        name = header_text(source.read(at + _HEADER_BYTES, name_bytes))
        at += _HEADER_BYTES + name_bytes
        length = count * int(dtype[2:])
        if name == "data" and at <= source.size:
            # A recorder that dies has not yet come back to write the length.
            data = at, dtype, count or (source.size - at) // int(dtype[2:])
            length = length or source.size
        elif 0 < length <= _MAX_VALUE_BYTES and len(raw := source.read(at, length)) == length:
            numbers = np.frombuffer(raw, dtype).tolist()
            # One small byte is a number, since some writers store a flag so.
            if is_text and (count > 1 or not numbers[0] < ord(" ")):
                values[name] = header_text(bytes(int(n) if 0 <= n < 256 else 0 for n in numbers))
            else:
                values[name] = float(numbers[0])
        at += length
    return values, data


def _number(values: Values, name: str) -> float:
    try:
        return float(values[name])
    except (KeyError, ValueError):
        return math.nan


def _angle(values: Values, kind: AngleKind) -> float | None:
    value = values.get(kind)
    try:
        # The 2005 software writes degrees, minutes and side: 046,33.4970,W.
        return parse_angle(value.replace(",", " "), kind) if isinstance(value, str) else value
    except CellError:
        return None


def _start_ns(values: Values) -> int | None:
    *whole, seconds = (_number(values, name) for name in _START)
    try:
        year, month, day, hour, minute = map(int, whole)
        minute_ns = unix_ns(datetime(year, month, day, hour, minute))
    except (ValueError, OverflowError):
        return None
    return minute_ns + round(seconds * NS_PER_S) if 0 <= seconds < 61 and 1990 < year < 2190 else None
