"""What comes of one block. It is plain data, so that it can be stored and sent between machines."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Outcome:
    """A block's rows and counts."""

    rows: list[dict[str, Any]] = field(default_factory=list)
    """The catalogue's measured columns, with `time` in Unix nanoseconds."""
    sferics: int = 0
    missing_frames: int = 0
    dead_channels: list[int] = field(default_factory=list)
    signs: dict[str, list[int]] = field(default_factory=dict)
    """For each sign of a fault in the station, how many tweeks show it and how many could have."""
    problem: str = ""
    """Why the block could not be processed, if so."""
    receiver: dict[str, float] = field(default_factory=dict)
    """What had been learnt of the receiver."""
    sketches: list[tuple[float, str]] = field(default_factory=list)
    """The `offset_s` and the sketch of each storm's clearest tweek."""
