"""WAV and RF64, with the times and positions that VLF recorders put in them."""

import math
import re
import struct
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from obspy_tweek.io.contents import (
    IQ_REFUSAL,
    MAX_RUNS,
    Contents,
    SampleRun,
    header_pose,
    header_text,
)
from obspy_tweek.io.formats import audio, tags
from obspy_tweek.io.formats.chunks import RIFF, RIFX, Dialect, true_length
from obspy_tweek.io.samples import Interleaved, Joined, is_padded
from obspy_tweek.io.source import Source
from obspy_tweek.parsing.angles import parse_angle
from obspy_tweek.parsing.cells import CellError
from obspy_tweek.parsing.numbers import parse_number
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
_IN_DS64 = 0xFFFFFFFF
# Real files have a handful of chunks beside their samples, and those that we read are short.
_MAX_CHUNKS, _MAX_CHUNK_BYTES = 200, 1 << 16
_WANTED = (b"fmt ", b"ds64", b"LIST", b"inf1", b"bext", b"guan", b"wamd", b"auxi", b"kiwi")
_GLANCES, _GLANCE_FRAMES = 16, 1024
# A calibrated rate is within this share of the nominal one.
_CALIBRATION = 0.01
# A chunk that players skip. It ends the sounds that `plot` writes.
SOUND_MARK = b"JUNK\x12\0\0\0obspy-tweek sound\0"


class _DataChunks(NamedTuple):
    """Chunks of samples of one size, evenly spaced."""

    offset: int
    size: int
    stride: int = 0
    chunks: int = 1


def matches(head: bytes) -> bool:
    return head[:4] in (b"RIFF", b"RIFX", b"RF64", b"BW64") and head[8:12] == b"WAVE"


def is_own_sound(source: Source) -> bool:
    """Tell whether `plot` wrote a file, for listening to."""
    return source.read(max(source.size - len(SOUND_MARK), 0), len(SOUND_MARK)) == SOUND_MARK


def read(source: Source) -> Contents:
    order = ">" if source.read(0, 4) == b"RIFX" else "<"
    contents = Contents("WAV")
    chunks, trains = _chunks(source, RIFX if order == ">" else RIFF, contents)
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
        if len(trains) > 1 or trains[0].chunks > 1:
            contents.faults.append("has several chunks of coded samples, of which only the first is used.")
    else:
        width = frame_bytes // channels if channels else 0
        if (tag, width) not in _TYPES or width * channels != frame_bytes or not 0 < bits <= 8 * width:
            raise source.error(
                f"is a garbled WAV: {channels} channels of {bits} bits in {frame_bytes} bytes."
            )
        first = Interleaved(source, 0, channels, order + _TYPES[tag, width], zero=128 if width == 1 else 0)
        run = _plain_run(first, trains, rate_hz)
        if (tag, width) == (_PCM, 4) and is_padded(_glance(run), bits):
            run, width = _plain_run(replace(first, padded=True), trains, rate_hz), 3
        contents.format = f"WAV, {8 * width}-bit float" if tag == _FLOAT else f"WAV, {8 * width}-bit"
        contents.runs = [run]
    run = _annotated(contents.runs[0], chunks, source, contents)
    contents.runs = tags.cut_at_skips(run, _listed(chunks, b"ICMT"), source)
    return contents


def _plain_run(layout: Interleaved, trains: list[_DataChunks], rate_hz: float) -> SampleRun:
    frame_bytes = layout.channels * int(layout.dtype[2:])
    parts = [
        (replace(layout, offset=at, packet=(size // frame_bytes, stride) if count > 1 else None), frames)
        for at, size, stride, count in trains
        if (frames := size // frame_bytes * count)
    ]
    frames = sum(frames for _, frames in parts)
    return SampleRun(Joined.of(parts), frames, float(rate_hz), channels=(Channel(),) * layout.channels)


def _glance(run: SampleRun) -> NDArray[Any]:
    """Return short blocks from all over a run, since its start may be silent."""
    firsts = range(0, run.frames, max(run.frames // _GLANCES, _GLANCE_FRAMES))
    blocks = [run.samples.read(first, min(_GLANCE_FRAMES, run.frames - first)) for first in firsts]
    return np.concatenate(blocks, axis=1) if blocks else np.empty((0, 0))


def _chunks(
    source: Source, dialect: Dialect, contents: Contents
) -> tuple[dict[bytes, bytes], list[_DataChunks]]:
    """Return the small chunks, and where the samples are. Some recorders write a chunk for each buffer."""
    chunks: dict[bytes, bytes] = {}
    trains: list[_DataChunks] = []
    at, since_data = dialect.first, 0
    with source.open() as file:
        while since_data < _MAX_CHUNKS and at < source.size:
            file.seek(at)
            if (chunk := dialect.chunk(file.read(8))) is None:
                break
            (name, size), at, since_data = chunk, at + 8, since_data + 1
            if name == b"data":
                if size == _IN_DS64 and len(chunks.get(b"ds64", b"")) >= 16:
                    (size,) = struct.unpack_from("<Q", chunks[b"ds64"], 8)
                size = true_length(source, dialect, at, size, contents)
                if size:
                    since_data = 0
                _extend(trains, at, size)
            elif name == b"RIFF":  # Whole files were joined end to end.
                size = 4
                contents.notes.append("is several files in one. They are taken to follow without a gap.")
            elif name in _WANTED:
                body = file.read(min(size, _MAX_CHUNK_BYTES, source.size - at))
                if name == b"fmt " and trains and body[:16] != chunks.setdefault(name, body)[:16]:
                    contents.faults.append("changes its format part way. Only what comes before is used.")
                    break
                before = chunks.get(name, b"")
                if name == b"LIST":
                    chunks[name] = (before + body)[: 4 * _MAX_CHUNK_BYTES]
                elif not before:
                    chunks[name] = body
            at += size
            # A chunk of odd size should be padded, but not every writer does so.
            if size % 2 and not dialect.is_chunk(source, at):
                at += 1
            if len(trains) > MAX_RUNS:
                raise source.error(f"has over {MAX_RUNS} chunks of samples. Convert it to a plain WAV.")
    if not trains:
        raise source.error("is a WAV whose header is cut or garbled: no samples are found in it.")
    return chunks, trains


def _extend(trains: list[_DataChunks], offset: int, size: int) -> None:
    last = trains[-1] if trains else None
    if last and last.size == size and (last.chunks == 1 or offset == last.offset + last.chunks * last.stride):
        trains[-1] = last._replace(stride=(offset - last.offset) // last.chunks, chunks=last.chunks + 1)
    else:
        trains.append(_DataChunks(offset, size))


def _annotated(run: SampleRun, chunks: dict[bytes, bytes], source: Source, contents: Contents) -> SampleRun:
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
    guano = dict(
        re.findall(r"(?m)^([^:\n]+): *(.*?)\s*$", chunks.get(b"guan", b"").strip(b"\0").decode("latin-1"))
    )
    with suppress(KeyError, ValueError):
        latitude, longitude = map(float, guano["Loc Position"].split())
        run = replace(run, header=Station((), pose=header_pose(latitude, longitude)))
    radio, tuned = tags.in_auxi(chunks.get(b"auxi", b""))
    # HDSDR marks the sound that it has demodulated with AF.
    if len(run.channels) == 2 and (b"kiwi" in chunks or (tuned and "_AF." not in source.name)):
        raise source.error(IQ_REFUSAL)
    told = [
        tags.in_date(words.get("ut", "")),
        tags.in_date(guano.get("Timestamp", "")),
        tags.in_wamd(chunks.get(b"wamd", b"")),
        radio,
        tags.in_comment(_listed(chunks, b"ICMT")),
        tags.TaggedStart(tags.broadcast_start_ns(chunks.get(b"bext", b""), nominal_hz)),
        tags.in_date(_listed(chunks, b"ICRD")),
    ]
    return tags.dated(run, told, source, contents)


def _listed(chunks: dict[bytes, bytes], name: bytes) -> str:
    found = re.search(name + rb"....([^\0]*)", chunks.get(b"LIST", b""), re.DOTALL)
    return header_text(found[1]) if found else ""
