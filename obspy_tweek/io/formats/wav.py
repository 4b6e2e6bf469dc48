"""WAV and RF64, with the times and positions that VLF recorders put in them."""

import math
import re
import struct
from contextlib import suppress
from dataclasses import replace

from obspy_tweek.io.contents import Contents, Run, cut_short, header_pose, header_text, is_dated
from obspy_tweek.io.formats import audio
from obspy_tweek.io.names import NAME_RESOLUTION_NS, start_in_name
from obspy_tweek.io.samples import Interleaved
from obspy_tweek.io.source import Source
from obspy_tweek.parsing.angles import parse_angle
from obspy_tweek.parsing.cells import CellError
from obspy_tweek.parsing.numbers import parse_number
from obspy_tweek.parsing.times import NS_PER_S, format_time, parse_time
from obspy_tweek.station.model import Channel, Station

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_TYPES = {
    (_PCM, 1): "u1",
    (_PCM, 2): "i2",
    (_PCM, 3): "i3",
    (_PCM, 4): "i4",
    (_FLOAT, 4): "f4",
    (_FLOAT, 8): "f8",
}
# What recorders write for a size that they do not know yet: none, ffmpeg's, and arecord's or SoX's.
_NO_SIZE, _UNKNOWN_SIZE, _NEAR_2_GB = 0, 0xFFFFFFFF, range(0x7FFF0000, 0x80000001)
# Real files have a handful of chunks, and those that we read are short.
_MAX_CHUNKS, _MAX_CHUNK_BYTES = 200, 1 << 16
_CHUNK_NAME = re.compile(rb"[A-Za-z_][\w ]{3}")
# A recorder may stamp the name and the header a moment apart.
_SAME_START_NS = 2 * NS_PER_S
# A calibrated rate is within this share of the nominal one.
_CALIBRATION = 0.01
_DAY_NS = 86400 * NS_PER_S
# A recorder's buffer may hold this much from before the moment at which it made the file.
_MAX_FILING_NS = 60 * NS_PER_S


def matches(head: bytes) -> bool:
    return head[:4] in (b"RIFF", b"RIFX", b"RF64", b"BW64") and head[8:12] == b"WAVE"


def read(source: Source) -> Contents:
    order = ">" if source.read(0, 4) == b"RIFX" else "<"
    contents = Contents("WAV")
    chunks, offset, length = _chunks(source, order, contents)
    if len(form := chunks.get(b"fmt ", b"")) < 16:
        raise source.error(
            "is a WAV whose header is cut or garbled: it does not say how the samples are stored."
        )
    tag, channels, rate_hz, _, frame_bytes, bits = struct.unpack_from(f"{order}HHIIHH", form)
    if tag == _EXTENSIBLE and len(form) >= 26:
        (tag,) = struct.unpack_from(f"{order}H", form, 24)
    if tag not in (_PCM, _FLOAT):
        coded = audio.read(source)
        contents = replace(coded, faults=coded.faults or contents.faults)
    else:
        width = frame_bytes // channels if channels else 0
        if (tag, width) not in _TYPES or width * channels != frame_bytes or not 0 < bits <= 8 * width:
            raise source.error(
                f"is a garbled WAV: {channels} channels of {bits} bits in {frame_bytes} bytes."
            )
        samples = Interleaved(source, offset, channels, order + _TYPES[tag, width], 128 * (width == 1))
        contents.format = f"WAV, {8 * width}-bit{' float' * (tag == _FLOAT)}"
        contents.runs = [
            Run(samples, length // frame_bytes, float(rate_hz), channels=(Channel(),) * channels)
        ]
    contents.runs = [_annotated(run, chunks, source, contents) for run in contents.runs]
    return contents


def _chunks(source: Source, order: str, contents: Contents) -> tuple[dict[bytes, bytes], int, int]:
    """Return the small chunks, and the offset and true length of the samples."""
    chunks: dict[bytes, bytes] = {}
    at, data = 12, None
    for _ in range(_MAX_CHUNKS):
        if len(header := source.read(at, 8)) < 8:
            break
        name, size = struct.unpack(f"{order}4sI", header)
        at += 8
        if name == b"data" and data is None:
            if size == _UNKNOWN_SIZE and len(chunks.get(b"ds64", b"")) >= 16:
                (size,) = struct.unpack_from("<Q", chunks[b"ds64"], 8)
            size = _true_length(source, order, at, size, contents)
            data = at, size
        elif name == b"LIST":
            chunks[name] = chunks.get(name, b"") + source.read(at, min(size, _MAX_CHUNK_BYTES))
        elif name in (b"fmt ", b"ds64", b"inf1", b"bext"):
            chunks[name] = source.read(at, min(size, _MAX_CHUNK_BYTES))
        at += size
        # A chunk of odd size should be padded, but not every writer does so.
        at += size % 2 and not _is_chunk(source, order, at)
    if data is None:
        raise source.error("is a WAV whose header is cut or garbled: no samples are found in it.")
    return chunks, *data


def _is_chunk(source: Source, order: str, at: int) -> bool:
    if len(header := source.read(at, 8)) < 8:
        return False
    name, size = struct.unpack(f"{order}4sI", header)
    return bool(_CHUNK_NAME.fullmatch(name)) and (
        at + 8 + size <= source.size or name in (b"data", b"LIST", b"bext", b"id3 ")
    )


def _true_length(source: Source, order: str, offset: int, declared: int, contents: Contents) -> int:
    available = source.size - offset
    if declared > available and declared != _UNKNOWN_SIZE and declared not in _NEAR_2_GB:
        contents.faults.append(cut_short(available / declared))
        return available
    # Past 4 GB, some recorders let the size wrap around.
    for length in range(declared, available + 1, 1 << 32):
        end = offset + length
        ended = source.size - end < 8 or source.read(end, 3) in (b"TAG", b"ID3")
        if ended or _is_chunk(source, order, end) or _is_chunk(source, order, end + length % 2):
            return length
    (whole,) = struct.unpack(f"{order}I", source.read(4, 4))
    closed = declared != _NO_SIZE and whole + 8 == source.size
    if closed and declared <= available < declared + _MAX_CHUNK_BYTES:
        return declared
    contents.notes.append("was not closed by its recorder, so its length is taken from the file's size.")
    return available


def _annotated(run: Run, chunks: dict[bytes, bytes], source: Source, contents: Contents) -> Run:
    nominal_hz = run.rate_hz
    words = dict(re.findall(r"(\w+)=(\S+)", chunks.get(b"inf1", b"").partition(b"\0")[0].decode("latin-1")))
    with suppress(KeyError, CellError):
        if math.isclose(rate_hz := parse_number(words["sr"]), run.rate_hz, rel_tol=_CALIBRATION):
            run = replace(run, rate_hz=rate_hz)
        elif rate_hz > 0:
            contents.notes.append(
                f"gives two rates, {run.rate_hz:g} and {rate_hz:g} Hz. "
                'The first is used; set "rate" if it is wrong.'
            )
    with suppress(KeyError, CellError):
        pose = header_pose(parse_angle(words["glat"], "latitude"), parse_angle(words["glon"], "longitude"))
        run = replace(run, header=Station((), pose=pose))
    created = re.search(rb"ICRD....([^\0]*)", chunks.get(b"LIST", b""), re.DOTALL)
    stamps = (
        _time(words.get("ut", "")),
        _broadcast_start(chunks.get(b"bext", b""), nominal_hz),
        _time(header_text(created[1])) if created else None,
    )
    start_ns = next((stamp for stamp in stamps if stamp is not None and is_dated(stamp)), None)
    if start_ns is None:
        return run
    named_ns = start_in_name(re.split(r"[/\\]", source.name)[-1])
    if named_ns is not None and abs(named_ns - start_ns) > _SAME_START_NS:
        contents.notes.append(
            f"starts at {format_time(start_ns)} by its header, which is used, but at "
            f'{format_time(named_ns)} by its name. Set "start" or "clock_offset_s" if the header is wrong.'
        )
    # A stamp with few decimals was rounded, and must still meet the end of the file before.
    resolution_ns = max(math.gcd(start_ns, NAME_RESOLUTION_NS), run.resolution_ns)
    return replace(run, start_ns=start_ns, resolution_ns=resolution_ns)


def _time(text: str) -> int | None:
    """Return the time, or None for a mere date, as editors write."""
    try:
        return parse_time(text)
    except CellError:
        return None


def _broadcast_start(chunk: bytes, rate_hz: float) -> int | None:
    """Return the start from a `bext` chunk (EBU Tech 3285), which counts samples since midnight."""
    if len(chunk) < 346 or not rate_hz > 0:
        return None
    day, clock, samples = struct.unpack_from("<10s8sQ", chunk, 320)
    date = re.sub(r"\D", "-", header_text(day))
    midnight_ns = _time(f"{date} 00:00")
    created_ns = _time(f"{date} {header_text(re.sub(rb'[-_. ]', b':', clock))}")
    since_ns = round(samples * NS_PER_S / rate_hz)
    if midnight_ns is None or not 0 < since_ns < _DAY_NS:
        return created_ns
    if created_ns is None or created_ns == midnight_ns:
        return midnight_ns + since_ns
    # A field recorder's count may be a free-running timecode, so it only refines the clock's time.
    lag_ns = (midnight_ns + since_ns - created_ns + _DAY_NS // 2) % _DAY_NS - _DAY_NS // 2
    return created_ns + lag_ns if abs(lag_ns) <= _MAX_FILING_NS else created_ns
