"""Stanford's AWESOME receivers and the WALDO archive: MATLAB level 4, one file a loop since 2005."""

import math
import os
import re
import struct
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from obspy_tweek.io.contents import Contents, SampleRun, declared_scale, header_pose, header_text
from obspy_tweek.io.samples import Interleaved
from obspy_tweek.io.source import Source, bare_name
from obspy_tweek.parsing.angles import AngleKind, parse_angle
from obspy_tweek.parsing.cells import CellError, quoted
from obspy_tweek.parsing.times import NS_PER_S, unix_ns
from obspy_tweek.station.channels import MAX_CHANNELS, UNKNOWN
from obspy_tweek.station.model import Antenna, Channel, Station

_TYPES = ("f8", "f4", "i4", "i2", "u2", "u1")
_HEADER_BYTES = 20
# A real file has some thirty variables, with short names and, but for filter taps, short values.
_MAX_VARIABLES, _MAX_NAME_BYTES, _MAX_VALUE_BYTES = 200, 64, 256
_START = ("start_year", "start_month", "start_day", "start_hour", "start_minute", "start_second")
# The site, the time, the sampling card and the channel.
_NAME = re.compile(r"(\w*?)(\d{12})_(\d)(\d\d)(\.mat)", re.ASCII | re.IGNORECASE)

_LOOPS = (Antenna("magnetic", 270.0), Antenna("magnetic", 0.0))
_NOT_USED = 'which is not used. Unless the loops face north and east, give their axes in "channels".'

Values = dict[str, float | str | list[float]]


class _Data(NamedTuple):
    offset: int
    dtype: str
    declared: int
    columns: int

    @property
    def width(self) -> int:
        return int(self.dtype[2:])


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
    contents = Contents("AWESOME")
    if data.declared > (source.size - data.offset) // data.width:
        contents.notes.append("ends before its declared length, so it is cut short. What is there is used.")
    # The 2005 software writes the number of satellites, and the later a word.
    quality = str(values.get("gps_quality", "")).strip(". ")
    if quality and not re.fullmatch(r"(?i)locked|0*[1-9][\d.]*", quality):
        contents.notes.append(
            f"was recorded without a GPS lock ({quoted(quality)}), so its times may be off."
        )
    start_ns = _start_ns(values)
    if start_ns is None:
        contents.faults.append("has no valid start time in its header.")
    interleaved = "channel_sampling_freq" in values or _number(values, "num_channels") > 1
    read_run = _all_loops if interleaved else _one_loop
    run = read_run(source, values, data, contents.notes)
    pose = header_pose(_angle(values, "latitude"), _angle(values, "longitude"))
    name = str(values.get("station_name", "")).strip(".") or run.header.name
    contents.runs = [replace(run, start_ns=start_ns or 0, header=replace(run.header, name=name, pose=pose))]
    return contents


def _one_loop(source: Source, values: Values, data: _Data, notes: list[str]) -> SampleRun:
    named = _NAME.fullmatch(bare_name(source.name))
    number = int(named[4]) if named else _number(values, "adc_channel_number")
    if not 0 <= number < 100:
        raise source.error("does not say which loop it holds. Give it back its name, XXyymmddHHMMSS_ACC.mat.")
    pair, loop = divmod(int(number), 2)
    name = str(values.get("station_name", ""))
    site = named[1] if named and named[1] else re.sub(r"\W", "", name, flags=re.ASCII)[:5]
    # The east-west loop's axis lies 90° clockwise from the north-south loop's, as axis 2 does from axis 1.
    code = f".{site}.{named[3] if named else 0}{pair}.JF{loop + 1}"
    channel = Channel(code, (loop, 2), scale=declared_scale(_number(values, "cal_factor")))
    if re.search(r"[1-9]", bearings := str(values.get("antenna_bearings", ""))):
        notes.append(f"gives antenna_bearings of {quoted(bearings)}, {_NOT_USED}")
    frames = min(data.declared, (source.size - data.offset) // data.width)
    samples = Interleaved(source, data.offset, 1, data.dtype)
    return SampleRun(samples, frames, _number(values, "Fs"), 0, (channel,), Station((_LOOPS[loop],), site))


def _all_loops(source: Source, values: Values, data: _Data, notes: list[str]) -> SampleRun:
    """Read the layout from before 2005, in which the channels take turns in one variable."""
    rates_hz = _numbers(values, "channel_sampling_freq") or [_number(values, "Fs")]
    count = _number(values, "num_channels") if "num_channels" in values else max(len(rates_hz), 2)
    if count not in range(1, MAX_CHANNELS + 1) or len(set(rates_hz[: int(count)])) > 1:
        raise source.error("is an old Stanford file whose channels are garbled or differ in rate.")
    count = int(count)
    if data.columns > 1 and data.declared != count * data.columns:
        raise source.error("holds its channels one after the other, as no receiver does. Use the original.")
    inputs, gains = _numbers(values, "channel_sequence")[:count], _numbers(values, "channel_gain")[:count]
    if len(inputs) < count:
        inputs = list(range(count))
    if len(gains) < count:
        gains = [1.0] * count
    headings = _numbers(values, "antenna_heading")[:2]
    if any(headings) and headings != [0, 90]:
        notes.append(f"gives an antenna_heading of {', '.join(f'{h:g}' for h in headings)}, {_NOT_USED}")
    ranks = np.argsort(np.argsort(inputs)).tolist()
    antennas = tuple(_LOOPS[rank] if rank < 2 else UNKNOWN for rank in ranks)
    channels = tuple(Channel(scale=1 / declared_scale(gain)) for gain in gains)
    frames = min(data.declared, (source.size - data.offset) // data.width) // count
    samples = Interleaved(source, data.offset, count, data.dtype)
    return SampleRun(samples, frames, rates_hz[0], 0, channels, Station(antennas))


def _variable(header: bytes) -> tuple[str, bool, int, int, int] | None:
    """Return a variable's type, whether it is text, its rows and columns, and the length of its name."""
    for order, machine in (("<", 0), (">", 1000)):
        if len(header) >= _HEADER_BYTES:
            kind, rows, columns, imaginary, name_bytes = struct.unpack_from(f"{order}5i", header)
            precision, text = divmod(kind - machine, 10)
            known = 0 <= precision < len(_TYPES) and text < 2 and not imaginary
            if known and min(rows, columns) >= 0 and 1 < name_bytes <= _MAX_NAME_BYTES:
                return order + _TYPES[precision], bool(text) or precision == 5, rows, columns, name_bytes
    return None


def _variables(source: Source) -> tuple[Values, _Data | None]:
    values: Values = {}
    at, data = 0, None
    for _ in range(_MAX_VARIABLES):
        if (variable := _variable(source.read(at, _HEADER_BYTES))) is None:
            break
        dtype, is_text, rows, columns, name_bytes = variable
        count = rows * columns
        name = header_text(source.read(at + _HEADER_BYTES, name_bytes))
        at += _HEADER_BYTES + name_bytes
        length = count * int(dtype[2:])
        if name == "data" and at <= source.size:
            # A recorder that dies has not yet come back to write the length.
            held = (source.size - at) // int(dtype[2:])
            # Or it has written only the length so far.
            stale = count < held and _variable(source.read(at + length, _HEADER_BYTES)) is None
            data = _Data(at, dtype, held if stale or not count else count, columns if rows > 1 else 1)
            length = length or source.size
        elif 0 < length <= _MAX_VALUE_BYTES and len(raw := source.read(at, length)) == length:
            numbers = np.frombuffer(raw, dtype).tolist()
            # One small byte is a number, since some writers store a flag so.
            if is_text and (count > 1 or not numbers[0] < ord(" ")):
                values[name] = header_text(bytes(int(n) if 0 <= n < 256 else 0 for n in numbers))
            else:
                values[name] = float(numbers[0]) if count == 1 else [float(n) for n in numbers]
        at += length
    return values, data


def _numbers(values: Values, name: str) -> list[float]:
    try:
        return value if isinstance(value := values[name], list) else [float(value)]
    except (KeyError, ValueError):
        return []


def _number(values: Values, name: str) -> float:
    return next(iter(_numbers(values, name)), math.nan)


def _angle(values: Values, kind: AngleKind) -> float | None:
    value = values.get(kind)
    try:
        # The 2005 software writes degrees, minutes and side: 046,33.4970,W.
        return parse_angle(value.replace(",", " "), kind) if isinstance(value, str) else _number(values, kind)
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
