"""Pick one tweek out of a recording, for the steps and the plot."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from numbers import Real
from typing import Any, TypeAlias

from obspy import UTCDateTime

from obspy_tweek.errors import InputError, SettingsError
from obspy_tweek.io.recording import Segment
from obspy_tweek.pipeline.blocks import Block, blocks_of
from obspy_tweek.pipeline.scan import scan_block
from obspy_tweek.signal.record import Record

_NEAR_S = 0.5  # How far from the time asked for a tweek may be.


class NoTweek(InputError):
    """There is no tweek where one was asked for."""


@dataclass(frozen=True)
class Detection:
    """The onset of one tweek."""

    time: UTCDateTime | None
    """When the head arrived, if the recording's start is known."""
    offset_s: float
    """The same, in seconds into the file."""
    snr_db: float | None
    """The tail's energy over the noise density."""


Moment: TypeAlias = float | str | datetime | UTCDateTime | Detection
"""A place in a recording: seconds into the file, a time in UTC, or one of `detect`'s results."""


@dataclass(frozen=True)
class Pick:
    """One tweek, and where it is."""

    block: Block
    frame: int
    record: Record

    @property
    def place(self) -> tuple[str, float, int | None]:
        """Return its file, its seconds into that file, and its Unix time in nanoseconds."""
        return self.block.place(self.frame)


def picks_in(blocks: Sequence[Block]) -> Iterator[Pick]:
    """Yield every tweek in some blocks."""
    for block in blocks:
        yield from (Pick(block, frame, record) for frame, record in scan_block(block).tweeks)


def _seconds_from(at: Any, block: Block, frame: int) -> float:
    _, offset_s, time_ns = block.place(frame)
    if isinstance(at, Real):
        return offset_s - float(at)
    if time_ns is None:
        raise SettingsError(
            "The recording's start is unknown, so a time cannot be found in it. Give seconds."
        )
    return (time_ns - at.ns) / 1e9


def pick_tweek(segments: Sequence[Segment], at: Any, name: str) -> Pick:
    """Return the tweek nearest `at` (a time, seconds into the file or a detection), or else the strongest."""
    if isinstance(at, Detection):
        at = at.offset_s if at.time is None else at.time
    blocks = [block for segment in segments for block in blocks_of(segment)]
    if at is None:
        best = max(
            picks_in(blocks),
            key=lambda pick: (pick.record.chirp.is_clear, pick.record.chirp.strength),
            default=None,
        )
        if best is None:
            raise NoTweek(f"{name} holds no tweek. Tweeks need a path that is dark all the way.")
        return best
    try:
        at = at if isinstance(at, Real) else UTCDateTime(at)
    except (TypeError, ValueError) as error:
        raise SettingsError(
            f"at is {at!r}. Give seconds, or a time such as 2021-07-14T23:15:00.6Z."
        ) from error
    near = [
        block
        for block in blocks
        if _seconds_from(at, block, block.own_first) < _NEAR_S
        and _seconds_from(at, block, block.own_last - 1) > -_NEAR_S
    ]
    apart_s = [(abs(_seconds_from(at, pick.block, pick.frame)), pick) for pick in picks_in(near)]
    seconds, best = min(apart_s, key=lambda pair: pair[0], default=(_NEAR_S, None))
    if best is None or seconds > _NEAR_S:
        raise NoTweek(f"{name} holds no tweek within {_NEAR_S} s of {at}. Take a time from its catalogue.")
    return best
