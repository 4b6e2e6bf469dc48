"""Binary SAC. It is read here because ObsPy's reader loads the whole file and rounds the interval."""

import math
import struct
from datetime import datetime, timedelta

import numpy as np

from obspy_tweek.io.contents import (
    Contents,
    SampleRun,
    cut_short,
    declared_scale,
    header_text,
    sac_notes,
    sac_station,
)
from obspy_tweek.io.samples import Interleaved
from obspy_tweek.io.source import Source
from obspy_tweek.parsing.times import NS_PER_S, unix_ns
from obspy_tweek.station.model import Channel

_HEADER_BYTES = 632
_UNSET = -12345
# Places among the header's 70 floats, its 40 integers, and its bytes.
_DELTA, _SCALE, _BEGIN, _LATITUDE, _LONGITUDE, _AZIMUTH, _INCIDENCE = 0, 3, 5, 31, 32, 57, 58
_VERSION, _COUNT, _KIND, _EVEN = 6, 9, 15, 35
_CODE_OFFSETS = (608, 440, 464, 600)
_TIME_SERIES = 1
_LIKE_A_SENSITIVITY = 1000.0


def matches(head: bytes) -> bool:
    return _byte_order(head) is not None


def read(source: Source) -> Contents:
    header = source.read(0, _HEADER_BYTES)
    order = _byte_order(header)
    floats, integers = _numbers(header, order)
    if integers[_KIND] not in (_TIME_SERIES, _UNSET) or not integers[_EVEN]:
        raise source.error("is a SAC file that holds no evenly sampled waveform.")
    contents = Contents("SAC")
    frames = min(integers[_COUNT], (source.size - _HEADER_BYTES) // 4)
    if frames < integers[_COUNT]:
        contents.faults.append(cut_short(frames / integers[_COUNT]))
    parts = [header_text(header[at : at + 8]).replace(".", "_") for at in _CODE_OFFSETS]
    code = ".".join("" if part.startswith(str(_UNSET)) else part for part in parts)
    station = sac_station(code, floats[_LATITUDE], floats[_LONGITUDE], floats[_AZIMUTH])
    contents.notes += sac_notes(code, floats[_INCIDENCE])
    begin_s = floats[_BEGIN] if floats[_BEGIN] != _UNSET and abs(floats[_BEGIN]) < 1e9 else 0.0
    start_ns = _reference_ns(integers) + round(begin_s * 1e6) * 1000
    resolution_ns = 1000 + math.ceil(abs(float(np.spacing(np.float32(begin_s)))) * NS_PER_S)
    samples = Interleaved(source, _HEADER_BYTES, 1, f"{order}f4")
    channel = Channel(code, scale=declared_scale(floats[_SCALE]))
    if abs(channel.scale) > _LIKE_A_SENSITIVITY:
        contents.notes.append(
            'has a large "scale", by which its samples are multiplied. If that is a sensitivity, as some '
            "data centres write, and the loops differ in it, give an inventory."
        )
    contents.runs = [
        SampleRun(samples, frames, 1 / floats[_DELTA], start_ns, (channel,), station, resolution_ns)
    ]
    return contents


def _numbers(header: bytes, order: str | None) -> tuple[tuple[float, ...], tuple[int, ...]]:
    return struct.unpack_from(f"{order}70f", header), struct.unpack_from(f"{order}40i", header, 280)


def _byte_order(head: bytes) -> str | None:
    if len(head) >= _HEADER_BYTES:
        for order in "<>":
            floats, integers = _numbers(head, order)
            known = integers[_VERSION] in (6, 7) and integers[_EVEN] in (0, 1, _UNSET)
            if known and 0 < floats[_DELTA] < math.inf and integers[_COUNT] >= 0:
                return order
    return None


def _reference_ns(integers: tuple[int, ...]) -> int:
    year, day, hour, minute, second, millisecond = integers[:6]
    if not (1900 < year < 2200 and 1 <= day <= 366 and all(0 <= n < 1000 for n in integers[2:6])):
        return 0
    return unix_ns(datetime(year, 1, 1) + timedelta(day - 1, second, 0, millisecond, minute, hour))
