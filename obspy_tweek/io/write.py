"""A `Stream` as a file that `read` takes back."""

import io
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from obspy_tweek.atomic import staged_file
from obspy_tweek.errors import SettingsError
from obspy_tweek.io.recording import Segment
from obspy_tweek.io.streams import segments_of
from obspy_tweek.parsing.times import format_time

if TYPE_CHECKING:
    from obspy import Stream

_SOUND = {".wav": "WAV", ".flac": "FLAC"}
_SEED = (".mseed", ".miniseed", ".ms")
ENDINGS = (*_SOUND, *_SEED)
# The peak, as a share of full scale, so that nothing looks clipped.
_PEAK = 0.9
_BLOCK_FRAMES = 1 << 18


def write_stream(stream: "Stream", path: str | Path) -> None:
    """Write atomically, in the format of the ending. Raises `SettingsError` or `OutputError`.

    miniSEED keeps the samples, times, gaps and channel codes. WAV and FLAC keep the start and the order of
    the channels, in 24 bits that are scaled to the peak. The rest belongs in a station.toml.
    """
    path = Path(path)
    ending = path.suffix.lower()
    if ending not in ENDINGS:
        raise SettingsError(f"Cannot write {path}: its name must end in .wav, .flac or .mseed.")
    if ending in _SEED:
        copy = stream.copy().split()
        for trace in copy:
            trace.data = trace.data.astype(np.float32)
            trace.stats.pop("mseed", None)
        # Through memory, since ObsPy's writer does not notice a full disk.
        copy.write(records := io.BytesIO(), "MSEED")
        with staged_file(path) as staged:
            staged.write_bytes(records.getbuffer())
        return
    with warnings.catch_warnings(action="ignore"):
        segments = segments_of(stream)
    if len(segments) != 1 or not segments[0].rate_hz.is_integer():
        raise SettingsError(f"Cannot write {path}: a sound file has no gaps and a whole rate. Use .mseed.")
    with staged_file(path) as staged:
        _write_sound(segments[0], staged, _SOUND[ending])


def _write_sound(segment: Segment, path: Path, kind: str) -> None:
    import soundfile

    blocks = [(at, min(_BLOCK_FRAMES, segment.frames - at)) for at in range(0, segment.frames, _BLOCK_FRAMES)]
    peak = max(float(np.abs(np.nan_to_num(segment.read(*block))).max()) for block in blocks) or 1.0
    channels = len(segment.station.antennas)
    try:
        with soundfile.SoundFile(path, "w", int(segment.rate_hz), channels, "PCM_24", format=kind) as sound:
            if (start_ns := segment.pieces[0].start_ns) is not None:
                sound.date = format_time(start_ns)
            for block in blocks:
                sound.write(np.nan_to_num(segment.read(*block)).T * (_PEAK / peak))
        # The last block is written as the file closes, and a failure there is not reported.
        if len(soundfile.read(path, start=segment.frames - 1)[0]) != 1:
            raise RuntimeError("cut short")
    except (RuntimeError, AssertionError) as error:  # soundfile asserts that all was written.
        raise OSError(f"{kind} cannot hold this rate or these channels, or the disk is full") from error
