"""A pipe's bytes as runs of samples: vlfrx-tools blocks, WAV or AU of any length, or raw samples."""

import os
import re
import struct
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from obspy_tweek.errors import InputError, SettingsError
from obspy_tweek.io.contents import SampleRun
from obspy_tweek.io.formats import vlfrx, wav
from obspy_tweek.io.samples import InMemory, Interleaved, Joined, is_padded
from obspy_tweek.io.source import Source
from obspy_tweek.station.model import Channel

PIPE = "The pipe"
UNREADABLE = InMemory(np.zeros((0, 0)))
"""Stands for samples that make no sense. They only take their time."""
RAW_TYPES = {"u8": "<u1", "s8": "<i1"} | {
    f"{name}{8 * width}{ending}": f"{order}{kind}{width}"
    for name, kind, widths in (("s", "i", (2, 3, 4)), ("f", "f", (4, 8)))
    for width in widths
    for ending, order in (("le", "<"), ("be", ">"))
}
# ALSA's names, where they differ from FFmpeg's by more than an underscore. Its S24_LE fills four bytes.
_ALSA = {"s24_3": "s24", "s24_": "s32", "float_": "f32", "float64_": "f64"}
_AU_TYPES = {2: "i1", 3: "i2", 4: "i3", 5: "i4", 6: "f4", 7: "f8"}
# So much of a header is matched that a night's samples never pass for one.
_HEADER = re.compile(
    rb"(?:RIF[FX]|RF64|BW64)....WAVE|\.snd\0\0......\0\0\0|dns\...\0\0.....\0\0\0", re.DOTALL
)
_TRAILER = re.compile(rb"\0?(?:LIST|id3 |ID3 |cue |bext|guan|PEAK)(...\0)", re.DOTALL)
_HEADER_BYTES, _READ_BYTES, _RUN_FRAMES = 24, 1 << 18, 2048
_MOST_BYTES = 1 << 24  # Of a header or a vlfrx block. One that claims more is garbled.
_UNKNOWN_BYTES = 0x7F000000  # Programs that cannot know a WAV's length declare 0, or more than this.
_RANDOM_STEP = 64  # The mean step between random bytes.
_MOST_EXPONENT = 80  # No unit makes samples of 1e24, or of its inverse.

Complain = Callable[[str], None]


def raw_type(name: str) -> str:
    """Return the type that `Interleaved` takes.

    >>> raw_type("s16le"), raw_type("S24_3LE"), raw_type("S24_LE")
    ('<i2', '<i3', '<i4')
    """
    kind, ending = name[:-2].lower(), name[-2:].lower()
    if (plain := _ALSA.get(kind, kind).replace("_", "") + ending) not in RAW_TYPES:
        raise SettingsError(f"There is no sample type {name!r}. Choose one of: {', '.join(RAW_TYPES)}.")
    return RAW_TYPES[plain]


class PipeBytes:
    """A descriptor whose reads may end anywhere."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor, self.held = descriptor, bytearray()

    def has(self, count: int) -> bool:
        """Wait until so many bytes are held, or else the input has ended."""
        while len(self.held) < count:
            if not (data := os.read(self._descriptor, _READ_BYTES)):
                return False
            self.held += data
        return True

    def take(self, count: int) -> bytes:
        data = bytes(self.held[:count])
        del self.held[:count]
        return data


class SampleForm(NamedTuple):
    """How samples are stored, and a run that has all else that is known of them."""

    layout: Interleaved
    like: SampleRun

    @classmethod
    def of(cls, dtype: str, channels: int, rate_hz: float) -> "SampleForm":
        layout = Interleaved(Source(PIPE, b"", 0), 0, channels, dtype, 128 if dtype[1] == "u" else 0)
        return cls(layout, SampleRun(layout, 0, rate_hz, channels=(Channel(),) * channels))

    @property
    def width(self) -> int:
        return int(self.layout.dtype[2:])

    def samples(self, data: bytes, padded: bool = False) -> NDArray[Any]:
        layout = replace(self.layout, source=Source(PIPE, data, len(data)), offset=0, padded=padded)
        return layout.read(0, len(data) // (layout.channels * self.width))

    def run(self, samples: NDArray[Any]) -> SampleRun:
        return replace(self.like, samples=InMemory(samples), frames=samples.shape[1])

    def makes_sense(self, data: bytes) -> bool:
        """Return whether bytes can be sound. In that, a sample's top byte moves less than its others."""
        samples = self.samples(data)
        if samples.dtype.kind == "f":
            return bool(np.mean(np.abs(np.frexp(samples)[1]) > _MOST_EXPONENT) < 0.05)
        lanes = np.frombuffer(data, np.int8, samples.size * self.width).reshape(*samples.T.shape, self.width)
        lanes = lanes[..., ::-1] if self.layout.dtype[0] == "<" else lanes
        steps = np.abs(np.diff(lanes, axis=0).astype(int)).sum(axis=0) / max(len(lanes), 1)
        lower = np.where(steps[:, 1:] > 0, steps[:, 1:], _RANDOM_STEP).min(axis=1, initial=_RANDOM_STEP)
        # A loud transmitter moves the top byte as fast as chance does, but not to the ends of its range.
        is_wild = (lower < 0.8 * _RANDOM_STEP) | (lanes[..., 0].max(axis=0, initial=0) > 124)
        return not np.any(is_wild & (steps[:, 0] > 0.8 * lower + 2))


def _header(source: PipeBytes) -> tuple[SampleForm, int]:
    """Take a header. Return what it describes, and how many bytes of samples it declares."""
    order, at = ">" if source.held[:4] in (b"RIFX", b".snd") else "<", 12
    garbled = InputError(f"{PIPE} brings a header that is cut or garbled. Start its source again.")
    compressed = InputError(f"{PIPE} brings compressed samples. Have its source write plain PCM.")
    if source.held[:4] in (b".snd", b"dns."):
        padded = bytes(source.held[:_HEADER_BYTES]).ljust(_HEADER_BYTES, b"\0")
        at, size, code, rate_hz, channels = struct.unpack_from(f"{order}5I", padded, 4)
        if not (at >= _HEADER_BYTES and 0 < channels < 256 and source.has(at)):
            raise garbled
        if code not in _AU_TYPES:
            raise compressed
        source.take(at)
        return SampleForm.of(order + _AU_TYPES[code], channels, rate_hz), size
    while True:
        if at > _MOST_BYTES or not source.has(at + 8):
            raise garbled
        name, size = struct.unpack_from(f"{order}4sI", source.held, at)
        if name == b"data":
            break
        at += 8 + size + size % 2
    # The reader of files is shown the header, with a little silence after it.
    silence = bytes(4096)
    file = source.take(at + 8)[:-4] + struct.pack(f"{order}I", len(silence)) + silence
    run = wav.read(Source(PIPE, file, len(file))).runs[0]
    if not (isinstance(run.samples, Joined) and isinstance(run.samples.parts[0], Interleaved)):
        raise compressed
    return SampleForm(run.samples.parts[0], run), size


def _frames(source: PipeBytes, size: int, declared: int) -> Iterator[bytes]:
    """Yield frames of a size up to the next header, wherever it stands and whatever length was declared."""
    left = declared if 0 < declared < _UNKNOWN_BYTES and declared % size == 0 else -1
    while True:
        count = min(left, _RUN_FRAMES * size) if left > 0 else _RUN_FRAMES * size
        source.has(count + _HEADER_BYTES)
        while left == 0 and (trailer := _TRAILER.match(source.held)):
            length = trailer.end() + int.from_bytes(trailer[1], "little")
            source.has(length + count + _HEADER_BYTES)
            source.take(length)
        if header := _HEADER.search(source.held, 0, count + _HEADER_BYTES):
            count = min(count, header.start())
        data, left = source.take(count), left - count
        if len(data) < size:
            return
        yield data


def _pcm_runs(source: PipeBytes, form: SampleForm, declared: int, complain: Complain) -> Iterator[SampleRun]:
    size, may_be_padded, made_sense = form.layout.channels * form.width, form.layout.dtype[1:] == "i4", False
    for data in _frames(source, size, declared):
        samples = form.samples(data)
        may_be_padded = may_be_padded and samples.min() >= 0 and samples.max() < 1 << 24
        if may_be_padded and is_padded(samples, 32):
            samples = form.samples(data, padded=True)
        if samples.shape[1] < _RUN_FRAMES or form.makes_sense(data):
            made_sense = made_sense or bool(samples.any())
            yield form.run(samples)
            continue
        yield replace(form.run(samples), samples=UNREADABLE)
        source.has(size + len(data))
        skips = (size - lost for lost in range(1, form.width) if made_sense)
        if skip := next((n for n in skips if form.makes_sense(bytes(source.held[n : n + len(data)]))), 0):
            source.take(skip)
            complain(
                f"{PIPE} has lost part of a sample, and was brought into step again. If more was lost, the "
                "channels are now in the wrong order: then start its source again."
            )
        else:
            complain(
                f"{PIPE} brings bytes that make no sense as samples of {8 * form.width} bits, so they are "
                "passed over. Check the sample type and its byte order against the source's, as in --raw "
                "s16le, s16be or S24_LE."
            )


def _counted_runs(source: PipeBytes, form: SampleForm | None, complain: Complain) -> Iterator[SampleRun]:
    """Yield runs that all have their header's start, if it gives one. A header wins over `form`."""
    while source.has(_HEADER_BYTES) or source.held:
        declared = 0
        if form is None or _HEADER.match(source.held):
            form, declared = _header(source)
        yield from _pcm_runs(source, form, declared, complain)


def _vlfrx_runs(source: PipeBytes, complain: Complain) -> Iterator[SampleRun]:
    """Yield each block with its stamp. After garbage, go on from the next header."""
    size, lost = vlfrx.HEADER.size, 0
    while source.has(size):
        packet = vlfrx.parse(bytes(source.held[:size])) if source.held.startswith(vlfrx.MAGIC) else None
        if packet is None or packet.stride > _MOST_BYTES:
            found = source.held.find(vlfrx.MAGIC, 1)
            lost += len(source.take(found if found > 0 else len(source.held) - len(vlfrx.MAGIC)))
            continue
        if lost:
            complain(f"{PIPE} brought {lost} bytes that are no vlfrx block. They were passed over.")
            lost = 0
        source.has(packet.stride)
        # A sender that was cut off leaves half a block, and then the next header lies within it.
        cut = source.held.find(bytes(source.held[:20]), size, packet.stride)
        data = source.take(cut if cut > 0 else packet.stride)
        form = SampleForm.of(packet.dtype, packet.channels, packet.rate_hz)
        if (samples := form.samples(data[size:])[:, : packet.frames]).size:
            yield replace(form.run(samples), start_ns=packet.start_ns)


def runs_in(
    source: PipeBytes, raw: SampleForm | None, complain: Complain
) -> tuple[Iterator[SampleRun], bool]:
    """Return a pipe's runs by its first bytes or else in the `raw` form, and whether each is stamped."""
    source.has(vlfrx.HEADER.size)
    head = bytes(source.held[: vlfrx.HEADER.size])
    if head.startswith((b"OggS", b"fLaC", b"ID3\3", b"ID3\4")):
        raise InputError(
            f"{PIPE} brings compressed sound. Decode it on the way: with vtvorbis -d if vtvorbis has put "
            "time stamps in it, and else with sox."
        )
    if head.startswith((b"FORM", b"caff", b"riff", b"Creative Voice")):
        raise InputError(
            f"{PIPE} brings AIFF, CAF, Wave64 or VOC, which are not read from a pipe. Have its source write "
            "WAV, AU or raw samples."
        )
    has_header = vlfrx.matches(head) or _HEADER.match(head)
    if has_header and raw:
        complain(f"{PIPE} begins with a header, which is followed instead of --raw. Leave out --raw.")
    if head and not (has_header or raw):
        raise InputError(
            f"{PIPE} brings no known format. Send WAV, AU or vlfrx blocks, or describe bare samples with "
            "--raw and --rate."
        )
    if vlfrx.matches(head):
        return _vlfrx_runs(source, complain), True
    return _counted_runs(source, raw, complain), False
