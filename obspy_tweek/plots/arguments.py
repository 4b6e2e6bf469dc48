"""What the figures and sounds of a recording are given: its source, the stretch, and the file to write."""

from collections.abc import Sequence
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from obspy import Stream, Trace

from obspy_tweek.atomic import staged_file
from obspy_tweek.errors import InputError, SettingsError
from obspy_tweek.io.inputs import open_inputs
from obspy_tweek.io.notes import STREAM
from obspy_tweek.io.recording import Segment
from obspy_tweek.io.streams import given_time_ns, segments_of
from obspy_tweek.pipeline.picking import Detection
from obspy_tweek.station.settings import StationSettings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

StreamOrPath: TypeAlias = Stream | Trace | str | Path

DURATIONS_S = (0.05, 120.0)  # In a longer stretch a tweek is narrower than a pixel.
_FORMATS = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps")
_LEAST_TOP_HZ = 2000.0  # Just above the first cutoff. It also catches a figure that was meant in kHz.


def opened(source: StreamOrPath, settings: StationSettings) -> tuple[list[Segment], str]:
    """Return the segments of a `Stream`, a file or a folder, and its name for messages."""
    if not isinstance(source, str | Path):
        return segments_of(source, **settings), STREAM
    inputs = open_inputs([source], **settings)
    if not inputs.segments and inputs.problems:
        raise inputs.problems[0]
    return inputs.segments, str(source)


def stretch_around(
    segments: Sequence[Segment], at: Any, duration_s: float, name: str
) -> tuple[Segment, int, int]:
    """Return a segment, and its first and last frame around `at`. Without `at` the stretch is the first."""
    if not DURATIONS_S[0] <= duration_s <= DURATIONS_S[1]:
        raise SettingsError(
            f"The duration is {duration_s:g} s. Give from {DURATIONS_S[0]} to {DURATIONS_S[1]:g} s."
        )
    if not segments:
        raise InputError(f"{name} holds no samples.")
    segment, frame = (segments[0], 0) if at is None else _frame_at(segments, at, name)
    count = min(round(duration_s * segment.rate_hz), segment.frames)
    first = min(max(frame - count // 2, 0), segment.frames - count)
    return segment, first, first + count


def _frame_at(segments: Sequence[Segment], at: Any, name: str) -> tuple[Segment, int]:
    if isinstance(at, Detection):
        at = at.offset_s if at.time is None else at.time
    time_ns = None if isinstance(at, Real) else given_time_ns("at", at)
    for segment in segments:
        before = 0
        for piece in segment.pieces:
            if time_ns is None:
                into_s = float(at) - piece.offset_s
            elif piece.start_ns is None:
                raise SettingsError(
                    "The recording's start is unknown, so a time cannot be found in it. Give seconds."
                )
            else:
                into_s = (time_ns - piece.start_ns) / 1e9
            if 0 <= into_s * segment.rate_hz <= piece.frames:
                return segment, before + round(into_s * segment.rate_hz)
            before += piece.frames
    raise InputError(f"{name} has no samples at {at}. `obspy-tweek info` shows its start and its length.")


def check_figure_path(path: str | Path | None) -> None:
    if path is not None and Path(path).suffix.lower() not in _FORMATS:
        raise SettingsError(f"Cannot draw to {path}. End its name with one of {', '.join(_FORMATS)}.")


def check_frequency(max_frequency_hz: float | None) -> None:
    if max_frequency_hz is not None and not max_frequency_hz >= _LEAST_TOP_HZ:
        raise SettingsError(
            f"The highest frequency is {max_frequency_hz:g} Hz, which shows no tweek. "
            f"Give {_LEAST_TOP_HZ:g} Hz or more."
        )


def save_figure(figure: "Figure", path: str | Path | None) -> None:
    if path is not None:
        with staged_file(Path(path)) as staged:
            figure.savefig(staged, dpi=130)
