"""The times of a sound file, as recorders write them in its tags or among its samples."""

import math
import re
import struct
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from obspy_tweek.io.contents import Contents, SampleRun, header_text, is_dated
from obspy_tweek.io.names import NAME_RESOLUTION_NS, read_name
from obspy_tweek.io.source import Source, bare_name
from obspy_tweek.parsing.cells import CellError
from obspy_tweek.parsing.times import NS_PER_S, format_time, parse_time

# A recorder may stamp the name and the header a moment apart.
_SAME_START_NS = 2 * NS_PER_S
_DAY_NS = 86400 * NS_PER_S
_ZONE_STEP_NS, _WIDEST_ZONE_NS = 900 * NS_PER_S, 14 * 3600 * NS_PER_S
# A recorder's buffer may hold this much from before the moment at which it made the file.
_MAX_FILING_NS = 60 * NS_PER_S
_ZONED = re.compile(r":\d\d[\d.,]* ?(?![ap]m$)[a-z(+-]|^\d{9,}[.\d]*$|\d{4}z$", re.IGNORECASE)
_AUDIOMOTH = re.compile(r"Recorded at ([\d:.]+) (\d\d)/(\d\d)/(\d{4}) \((UTC[-+\d:]*)\)")
_WAMD_TIME = 5
# In place of what a triggered AudioMoth skips, it writes 256 samples: how many such blocks they stand for,
# in 32 bits of ±1 with the lowest first, and then zeros. No recording has 2²⁴ of them.
_SKIP_FRAMES = 256
_SKIP_ENDING = re.compile(np.array([-1] * 8 + [0] * 224, "<i2").tobytes())
_TRIGGERED_NAME = re.compile(r"\d{6}T[^/\\A-Za-z\d]*\.\w+$")
_SEARCH_FRAMES = 1 << 20


class TaggedStart(NamedTuple):
    """A start, and whether its zone is known. If not, it is read as UTC."""

    start_ns: int | None
    zoned: bool = False


def dated(run: SampleRun, told: Iterable[TaggedStart], source: Source, contents: Contents) -> SampleRun:
    """Return a run that begins at the first start with a zone, or else at the first of any kind."""
    starts = [(start_ns, zoned) for start_ns, zoned in told if start_ns is not None and is_dated(start_ns)]
    if not starts:
        return run
    start_ns, zoned = max(starts, key=lambda start: start[1])
    named = read_name(bare_name(source.name))
    if named.doubt and not zoned:
        contents.notes.append(
            f"has {named.doubt} in its name, but its header's time is read as UTC. "
            'If that is wrong, set "clock_offset_s".'
        )
    if named.start_ns is not None:
        zone_ns = round((named.start_ns - start_ns) / _ZONE_STEP_NS) * _ZONE_STEP_NS
        # Only where just one of the two has a zone is the other the same moment on the wall clock.
        if zoned == named.zoned or abs(zone_ns) > _WIDEST_ZONE_NS:
            zone_ns = 0
        if abs(named.start_ns - start_ns - zone_ns) > _SAME_START_NS:
            contents.notes.append(
                f"starts at {format_time(start_ns)} by its header, which is used, but at "
                f"{format_time(named.start_ns)} by its name. "
                'Set "start" or "clock_offset_s" if the header is wrong.'
            )
        elif named.zoned:
            start_ns += zone_ns
    # A stamp with few decimals was rounded, and must still meet the end of the file before.
    resolution_ns = max(math.gcd(start_ns, NAME_RESOLUTION_NS), run.resolution_ns)
    return replace(run, start_ns=start_ns, resolution_ns=resolution_ns)


def cut_at_skips(run: SampleRun, comment: str, source: Source) -> list[SampleRun]:
    """Return the parts of an AudioMoth's triggered file at their true times, and any other file whole."""
    is_moth = "AudioMoth" in comment or _TRIGGERED_NAME.search(source.name)
    if not (is_moth and len(run.channels) == 1 and run.rate_hz > 0):
        return [run]
    parts, first, skipped = [], 0, 0
    for at, frames in _skips(run):
        parts.append((first, at, skipped))
        first, skipped = at + _SKIP_FRAMES, skipped + frames - _SKIP_FRAMES
    if not parts:
        return [run]
    return [
        replace(run.after(first), frames=end - first, start_ns=run.time_ns(first + skipped))
        for first, end, skipped in [*parts, (first, run.frames, skipped)]
        if first < end or not first  # Even an empty first part tells when the file begins.
    ]


def _skips(run: SampleRun) -> Iterator[tuple[int, int]]:
    """Yield the frame at which each mark of a skip begins, and how many frames it stands for."""
    for first in range(0, run.frames, _SEARCH_FRAMES):
        (block,) = run.samples.read(first, min(_SEARCH_FRAMES + _SKIP_FRAMES - 1, run.frames - first))
        if block.dtype != "<i2":
            continue
        for ending in _SKIP_ENDING.finditer(block.tobytes()):
            at = ending.end() // 2 - _SKIP_FRAMES
            bits = block[at : at + 32].tolist()
            if at >= 0 and set(bits) == {-1, 1}:
                yield first + at, _SKIP_FRAMES * sum(1 << place for place, bit in enumerate(bits) if bit == 1)


def in_date(text: str) -> TaggedStart:
    """Read a tag that is only a time."""
    return TaggedStart(_time(text), bool(_ZONED.search(text.strip())))


def in_comment(text: str) -> TaggedStart:
    """Read AudioMoth's "Recorded at 01:15:00 15/07/2021 (UTC+2)"."""
    match = _AUDIOMOTH.search(text)
    return TaggedStart(_time(match.expand(r"\4-\3-\2 \1 \5")) if match else None, True)


def in_wamd(chunk: bytes) -> TaggedStart:
    """Read the chunk of Wildlife Acoustics' loggers, a list of numbered fields."""
    at = 0
    while at + 6 <= len(chunk):
        number, size = struct.unpack_from("<HI", chunk, at)
        if number == _WAMD_TIME:
            return in_date(header_text(chunk[at + 6 : at + 6 + size]))
        at += 6 + size
    return TaggedStart(None)


def in_auxi(chunk: bytes) -> tuple[TaggedStart, bool]:
    """Return the UTC start in a software radio's chunk, and whether the radio was tuned off 0 Hz."""
    if b"<" in chunk[:4] and b"xml" in (text := chunk.replace(b"\0", b"")):
        time = re.search(rb'CurrentTimeUTC="(\d\d)-(\d\d)-(\d{4}) ([\d:.]+)"', text)
        start_ns = _time(time.expand(rb"\3-\2-\1 \4").decode()) if time else None
        return TaggedStart(start_ns, True), bool(re.search(rb'CenterFreq="[1-9]', text))
    year, month, _, day, hour, minute, second, milli, tuned_hz = struct.unpack_from(
        "<8H16xI", chunk.ljust(36, b"\0")
    )
    clock = f"{hour:02}:{minute:02}:{second:02}.{milli:03}"
    return TaggedStart(_time(f"{year:04}-{month:02}-{day:02} {clock}"), True), tuned_hz > 0


def _time(text: str) -> int | None:
    """Return the time, or None for a mere date, as editors write."""
    try:
        return parse_time(text)
    except CellError:
        return None


def broadcast_start_ns(chunk: bytes, rate_hz: float) -> int | None:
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
