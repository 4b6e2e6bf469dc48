"""What the overview tells of a run, beyond its rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from obspy_tweek.arrays import Floats
from obspy_tweek.catalogue.table import Table, stored
from obspy_tweek.maps.plot_call import PlotCall

if TYPE_CHECKING:
    from obspy_tweek.pipeline.faults import Fault
    from obspy_tweek.pipeline.survey import BlockResult


@dataclass(frozen=True)
class Account:
    results: Sequence["BlockResult"] = ()
    sferics: int = 0
    method: str = "auto"
    warnings: Sequence[str] = ()
    problems: Sequence[str] = ()
    plot: PlotCall = field(default_factory=PlotCall)
    faults: Sequence["Fault"] = ()
    receivers: Sequence[Mapping[str, Any]] = ()
    """What was learnt of each, as run.json has it."""
    folder: Path | None = None
    """Where the run's other files already lie. The page lists them, and draws health.csv and sferics.csv."""
    has_samples: bool = True
    """Whether the blocks can be read again, for pictures and sounds. A live stream's cannot."""


class Coverage:
    """Where and when each of a run's blocks is, as columns."""

    def __init__(self, results: Sequence["BlockResult"]) -> None:
        self.blocks = [each.block for each in results]
        self._outcomes = [each.outcome for each in results]
        places = [block.place(block.own_first) for block in self.blocks]
        self.file = np.array([stored(file) for file, _, _ in places], object)
        self.offset_s = np.array([offset_s for _, offset_s, _ in places], float)
        self.unix_s = np.array([time_ns for _, _, time_ns in places], float) / 1e9
        self.duration_s = np.array([block.duration_s for block in self.blocks], float)
        self.sferics = np.array([each.sferics for each in results], float)
        self.triggered = np.array([block.triggered for block in self.blocks], bool)
        # One file may hold several stations.
        self._in_file: dict[tuple[str, str], list[int]] = {}
        for number in np.argsort(self.offset_s, kind="stable").tolist():
            key = self.file[number], stored(self.blocks[number].segment.station.name)
            self._in_file.setdefault(key, []).append(number)

    def __len__(self) -> int:
        return len(self.blocks)

    def holding(self, table: Table) -> tuple[np.ndarray, Floats]:
        """Return the block that holds each row, or -1, and the row's seconds into that block."""
        numbers, into_s = np.full(len(table["file"]), -1), np.full(len(table["file"]), np.nan)
        rows_of: dict[tuple[str, str], list[int]] = {}
        for row, file in enumerate(zip(table["file"].tolist(), table["station_name"].tolist(), strict=True)):
            rows_of.setdefault(file, []).append(row)
        for file in rows_of.keys() & self._in_file.keys():
            rows, own = rows_of[file], np.array(self._in_file[file])
            # The catalogue rounds offsets to a microsecond.
            found = own[np.searchsorted(self.offset_s[own], table["offset_s"][rows] + 1e-6).clip(1) - 1]
            numbers[rows], into_s[rows] = found, table["offset_s"][rows] - self.offset_s[found]
        return numbers, into_s

    def sketch(self, number: int, offset_s: float) -> str | None:
        """Return the sketch of a block's tweek, if one was kept."""
        load = self._outcomes[number]
        return next(
            (text for at_s, text in (load().sketches if load else ()) if abs(at_s - offset_s) < 1e-5), None
        )

    def position(self, number: int) -> tuple[float, float]:
        """Return the station's latitude and longitude at a block's start, or NaN."""
        block = self.blocks[number]
        pose = block.segment.station.pose_at(block.place(block.own_first)[2])
        if pose.latitude is None or pose.longitude is None:
            return np.nan, np.nan
        return pose.latitude, pose.longitude
