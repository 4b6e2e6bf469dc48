"""miniSEED 2. The records' headers are indexed here, so that ObsPy decodes only those that a block needs."""

import io
import re
import warnings
import zlib
from collections import defaultdict
from dataclasses import dataclass, field
from itertools import islice, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from obspy_tweek.arrays import Mask
from obspy_tweek.io.contents import MAX_RUNS, MAX_SEARCHES, Contents, Timeline
from obspy_tweek.io.samples import Joined, overlaps
from obspy_tweek.io.source import Source
from obspy_tweek.parsing.times import NS_PER_S
from obspy_tweek.station.model import Channel, Station

# The index has an entry for each channel in each block of this size, which is more than any record's.
_BLOCK_BYTES = 1 << 21
# Enough to follow a clock that slews.
_RECORDS_A_STAMP = 32
# A whole network's day has fewer.
_MAX_CODES = 5000

MIN_RECORD_BYTES = 128
MAX_RECORD_BYTES = 1 << 20

RECORD = np.dtype(
    [
        ("offset", "i8"),
        ("length", "i8"),
        ("code", "V12"),
        ("start_ns", "i8"),
        ("frames", "i8"),
        ("rate_hz", "f8"),
        ("resolution_ns", "i8"),
    ]
)

_FIXED_BYTES = 48
_MAX_BLOCKETTES = 8
_TICK_NS = 100_000
_CORRECTION_APPLIED = 2
# For each encoding that holds numbers, the fewest bits that a sample can take. Steim's go down to 4.
_SAMPLE_BITS = np.zeros(256, np.int64)
_SAMPLE_BITS[[1, 3, 4, 5, 10, 11, 12, 13, 14, 16, 30, 32]] = 16, 32, 32, 64, 8, 4, 24, 16, 16, 16, 16, 16
_SEQUENCE_BYTES = np.isin(np.arange(256), list(b"0123456789 \0"))
_QUALITY_BYTES = np.isin(np.arange(256), list(b"DRQM"))
# The sequence number, the quality, the codes, a year in either byte order, the day, and the time of day.
_HEADER = re.compile(
    rb"[0-9]{6}[DRQM][ \0][\0 -~]{12}"
    rb"(?:[\x07\x08].[\0\x01].|.[\x07\x08].[\0\x01])[\0-\x17][\0-\x3b][\0-\x3c]",
    re.DOTALL,
)
# Samples all but never look so much like a header.
_TRIES = 10
# Full SEED's control records, and the blank ones with which some loggers pad.
_NO_SAMPLES = re.compile(rb"[0-9]{6}(?:[VAST][ *]| {42})")


def matches(head: bytes) -> bool:
    return len(head) >= MIN_RECORD_BYTES and head[6:7] in b"DRQM" and 0 in _records_in(head)["offset"][:1]


@dataclass(frozen=True)
class Records:
    """One channel's records within a range of bytes. They follow one another without a gap."""

    source: Source
    code: bytes
    offset: int
    length: int
    frames: int
    checksum: int

    def read(self, first: int, count: int) -> NDArray[Any]:
        block = self.source.read(self.offset, self.length)
        records = _channel(_records_in(block), self.code)
        edges = [0, *np.cumsum(records["frames"]).tolist()]
        if edges[-1] != self.frames:
            raise self.source.changed()
        needed = list(overlaps(edges, first, count))
        chosen = records[needed[0][0] : needed[-1][0] + 1][["offset", "length", "frames"]].tolist()
        values = _decoded([(block[at : at + length], frames) for at, length, frames in chosen])
        return values[None, needed[0][1] : needed[0][1] + count]


@dataclass
class _Trace:
    timeline: Timeline
    last_start_ns: int = 0
    parts: list[tuple[Records, int]] = field(default_factory=list)


def read(source: Source) -> Contents:
    traces: dict[bytes, list[_Trace]] = defaultdict(list)
    at = whole_bytes = 0
    for _ in range(2 * source.size // _BLOCK_BYTES + MAX_SEARCHES):
        if at >= source.size:
            break
        block = source.read(at, _BLOCK_BYTES)
        records, length, other_bytes = _whole_records(block, last=at + len(block) == source.size)
        whole_bytes += int(records["length"].sum()) + other_bytes
        for code in dict.fromkeys(records["code"].tolist()):
            _extend(traces[code], _channel(records, code), source, code, at, block)
        if len(traces) > _MAX_CODES or sum(map(len, traces.values())) > MAX_RUNS:
            raise source.error(
                f"has over {_MAX_CODES} channels or {MAX_RUNS} gaps. Split it, if it is not garbled."
            )
        at += length
    contents = Contents("miniSEED")
    for code, timelines in traces.items():
        channels, header = (Channel(_seed_id(code)),), Station((), _seed_id(code).split(".")[1])
        contents.runs += [trace.timeline.run(Joined.of(trace.parts), channels, header) for trace in timelines]
    if whole_bytes < source.size:
        if not contents.runs:
            raise source.error("is a miniSEED file with no whole record of samples. It is cut or garbled.")
        contents.faults.append(
            f"has {source.size - whole_bytes} bytes that are cut or garbled records. The rest is used."
        )
    return contents


def _channel(records: NDArray[np.void], code: bytes) -> NDArray[np.void]:
    """Return a channel's records, without those that were sent twice."""
    own = records[(records["code"] == np.void(code)) & (records["frames"] > 0)]
    return own[np.r_[True, np.diff(own["start_ns"]) != 0][: len(own)]]


def _extend(
    traces: list[_Trace], records: NDArray[np.void], source: Source, code: bytes, base: int, block: bytes
) -> None:
    if traces and len(records) and records["start_ns"][0] == traces[-1].last_start_ns:
        records = records[1:]
    if not len(records):
        return
    starts_ns, rates_hz = records["start_ns"], records["rate_hz"]
    ends_ns = starts_ns + np.minimum(np.round(records["frames"] * NS_PER_S / rates_hz), 1e17).astype(np.int64)
    resolution_ns = int(records["resolution_ns"].max())
    jumps = np.abs(starts_ns[1:] - ends_ns[:-1]) > 0.5 * NS_PER_S / rates_hz[1:] + resolution_ns
    breaks = np.flatnonzero(jumps | (np.diff(rates_hz) != 0)) + 1
    for low, high in pairwise([0, *breaks.tolist(), len(records)]):
        start_ns, rate_hz = int(starts_ns[low]), float(rates_hz[low])
        if not traces or not traces[-1].timeline.continues_at(start_ns, rate_hz):
            traces.append(_Trace(Timeline(start_ns, rate_hz, resolution_ns)))
        frames, offset = int(records["frames"][low:high].sum()), int(records["offset"][low])
        length = int(records["offset"][high - 1] + records["length"][high - 1]) - offset
        trace = traces[-1]
        for first, end in pairwise([*range(low, high, _RECORDS_A_STAMP), high]):
            count = int(records["frames"][first:end].sum())
            trace.timeline.add(int(starts_ns[first]), int(ends_ns[end - 1]), count, rate_hz)
        checksum = zlib.crc32(memoryview(block)[offset : offset + length])
        trace.parts.append((Records(source, code, base + offset, length, frames, checksum), frames))
        trace.last_start_ns = int(starts_ns[high - 1])


def _decoded(records: list[tuple[bytes, int]]) -> NDArray[Any]:
    """Return the samples of records and their counts, with NaN for any that fails its own check."""
    import obspy

    frames = sum(count for _, count in records)
    try:
        with warnings.catch_warnings(record=True) as complaints:
            warnings.simplefilter("always")
            stream = obspy.read(
                io.BytesIO(b"".join(record for record, _ in records)), "MSEED", check_compression=False
            )
        values = np.concatenate([trace.data for trace in stream.sort(["starttime"])])
        sound = not any("integrity" in str(complaint.message) for complaint in complaints)
        if sound and len(values) == frames and values.dtype.kind in "if":
            return values
    except Exception:  # libmseed's faults come as every kind. The record at fault is sought below.
        pass
    if len(records) == 1:
        return np.full(frames, np.nan, np.float32)
    half = len(records) // 2
    return np.concatenate([_decoded(records[:half]), _decoded(records[half:])])


class _HeaderFields:
    """Reads one field from every record, each in its own byte order."""

    def __init__(self, data: NDArray[np.uint8], offsets: NDArray[np.int64]) -> None:
        self.data, self.offsets = data, offsets
        self.swapped = np.zeros(len(offsets), bool)
        year, day = self("u2", 20), self("u2", 22)
        self.swapped = ~_is_date(year, day)

    def __call__(self, dtype: str, at: int | NDArray[np.int64]) -> NDArray[Any]:
        places = (self.offsets + at)[:, None] + np.arange(int(dtype[1:]))
        raw = self.data.take(places, mode="clip")
        if dtype[0] == "V":
            return raw.view(dtype)[:, 0]
        big_endian = np.ascontiguousarray(np.where(self.swapped[:, None], raw[:, ::-1], raw))
        values = big_endian.view(f">{dtype}")[:, 0]
        with np.errstate(invalid="ignore"):
            return values.astype(np.float64 if dtype[0] == "f" else np.int64)


def _records_in(block: bytes) -> NDArray[np.void]:
    """Return the records in a block that starts at one. Those without samples have 0 frames.

    Every record is a multiple of 128 bytes long, so garbage between them does not hide the next.
    """
    data = np.frombuffer(block, np.uint8)
    offsets = np.arange(0, len(data) - _FIXED_BYTES + 1, MIN_RECORD_BYTES)
    offsets = offsets[_QUALITY_BYTES[data[offsets + 6]]]
    offsets = offsets[_SEQUENCE_BYTES[data[offsets[:, None] + np.array([0, 1, 2, 3, 4, 5, 7])]].all(axis=1)]
    offsets = offsets[(data[offsets[:, None] + np.arange(8, 20)] < 127).all(axis=1)]
    field = _HeaderFields(data, offsets)
    year, day, ticks = field("u2", 20), field("u2", 22), field("u2", 28)
    hour, minute, second = field("u1", 24), field("u1", 25), field("u1", 26)
    valid = _is_date(year, day) & (hour < 24) & (minute < 60) & (second <= 60) & (ticks <= 10_000)
    new_year = (np.where(valid, year, 1970) - 1970).astype("datetime64[Y]")
    days = new_year.astype("datetime64[D]").astype(np.int64) + day - 1
    ticks += np.where(field("u1", 36) & _CORRECTION_APPLIED, 0, field("i4", 40))
    records = np.zeros(len(offsets), RECORD)
    records["offset"], records["code"], records["frames"] = offsets, field("V12", 8), field("u2", 30)
    seconds = ((days * 24 + hour) * 60 + minute) * 60 + second
    records["start_ns"] = seconds * NS_PER_S + ticks * _TICK_NS
    records["rate_hz"] = _factor(field("i2", 32)) * _factor(field("i2", 34))
    records["resolution_ns"] = _TICK_NS
    bits = _read_blockettes(field, records)
    payload_at = field("u2", 44)
    has_samples = (bits > 0) & (records["rate_hz"] > 0) & np.isfinite(records["rate_hz"])
    records["frames"][~has_samples] = 0
    fits = (payload_at >= _FIXED_BYTES) & (records["frames"] * bits <= 8 * (records["length"] - payload_at))
    sized = (records["length"] >= MIN_RECORD_BYTES) & (records["length"] <= MAX_RECORD_BYTES)
    records = records[valid & sized & (fits | (records["frames"] == 0))]
    # A length that runs over the next header is garbled.
    return records[np.r_[records["length"][:-1] <= np.diff(records["offset"]), True][: len(records)]]


def _whole_records(block: bytes, last: bool) -> tuple[NDArray[np.void], int, int]:
    """Return a block's whole records, the bytes that are done with, and those of them that are padding.

    A block is done with up to a record that it cuts, or up to one that is out of step with those before it,
    as when a logger has appended to a file that a power cut left with half a record.
    """
    records = _records_in(block)
    records = records[records["offset"] + records["length"] <= len(block)]
    starts, ends = np.r_[records["offset"], len(block)], np.r_[0, records["offset"] + records["length"]]
    done = len(block) if last else max(int(ends[-1]), len(block) - MAX_RECORD_BYTES)
    other_bytes = 0
    for hole in np.flatnonzero(ends < starts).tolist():
        for header in islice(_HEADER.finditer(block, starts[hole - 1] if hole else 0, starts[hole]), _TRIES):
            at = header.start()
            if at % MIN_RECORD_BYTES and 0 in _records_in(block[at : at + MIN_RECORD_BYTES])["offset"]:
                return records[ends[1:] <= at], at, other_bytes
        if _NO_SAMPLES.match(block, ends[hole]):
            other_bytes += int(min(starts[hole], done) - ends[hole])
    return records, done, other_bytes


def _seed_id(code: bytes) -> str:
    """Return NET.STA.LOC.CHA for the twelve bytes of a header."""
    parts = (code[10:12], code[0:5], code[5:7], code[7:10])
    return ".".join(
        "".join(chr(byte) for byte in part if 32 < byte < 127 and byte != ord(".")) for part in parts
    )


def _is_date(year: NDArray[np.int64], day: NDArray[np.int64]) -> Mask:
    return (year >= 1900) & (year <= 2100) & (day >= 1) & (day <= 366)


def _factor(values: NDArray[np.int64]) -> NDArray[np.float64]:
    return np.where(values < 0, -1 / np.minimum(values, -1), values)


def _read_blockettes(field: _HeaderFields, records: NDArray[np.void]) -> NDArray[np.int64]:
    """Fill in the length, the exact rate and the microseconds, and return the fewest bits a sample."""
    bits = np.zeros(len(records), np.int64)
    at = field("u2", 46)
    for _ in range(_MAX_BLOCKETTES):
        if not at.any():
            break
        kind = np.where(at >= _FIXED_BYTES, field("u2", at), 0)
        bits = np.where(kind == 1000, _SAMPLE_BITS[field("u1", at + 4)], bits)
        length = 1 << np.minimum(field("u1", at + 6), 40)
        records["length"] = np.where(kind == 1000, length, records["length"])
        records["rate_hz"] = np.where(kind == 100, field("f4", at + 4), records["rate_hz"])
        records["start_ns"] += np.where(kind == 1001, field("i1", at + 5) * 1000, 0)
        records["resolution_ns"][kind == 1001] = 1000
        following = field("u2", at + 2)
        at = np.where((kind > 0) & (following > at), following, 0)
    return bits
