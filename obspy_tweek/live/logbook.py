"""What a night's catalogue cannot tell: when the station listened, and how many sferics it counted."""

import json
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from obspy_tweek.atomic import write_text
from obspy_tweek.catalogue.read import CATALOGUE_NAME
from obspy_tweek.io.recording import Piece, Segment
from obspy_tweek.io.samples import Calibrated
from obspy_tweek.live.covered import Covered
from obspy_tweek.live.cutter import span_ns
from obspy_tweek.parsing.times import NS_PER_S
from obspy_tweek.pipeline.blocks import Block
from obspy_tweek.pipeline.survey import Stretch
from obspy_tweek.station.model import Pose, Station

LOGBOOK_NAME = ".logbook.json"
_ENTRY_S = 120.0  # The charts of a whole night have no finer step.
_RATE_HZ = 1e6  # Entries have no samples, and count in microseconds.


class Entry(NamedTuple):
    """Blocks that follow one another in one file."""

    file: str
    offset_s: float
    start_ns: int
    duration_s: float
    sferics: int
    triggered: bool
    name: str
    latitude: float | None
    longitude: float | None

    def stretch(self, zero_ns: int) -> Stretch:
        """Return the entry for the charts. With no file, its offset counts from `zero_ns`."""
        frames = round(self.duration_s * _RATE_HZ)
        offset_s = self.offset_s if self.file else (self.start_ns - zero_ns) / NS_PER_S
        piece = Piece(self.file, offset_s, self.start_ns, frames, Calibrated((), ()), "")
        segment = Segment(Station((), self.name, Pose(self.latitude, self.longitude)), _RATE_HZ, (piece,))
        return Stretch(Block(segment, 0, frames, 0, frames, self.triggered), self.sferics)


class Logbook:
    """It is saved only when all the rows of its time are in the catalogue. A damaged one counts as empty."""

    def __init__(self, folder: Path) -> None:
        self._path, self._catalogue = folder / LOGBOOK_NAME, folder / CATALOGUE_NAME
        self.covered, self.entries, self.is_finished = Covered(), list[Entry](), False
        self.receiver: dict[str, Any] = {}
        with suppress(OSError, ValueError, TypeError, KeyError):
            saved = json.loads(self._path.read_bytes())
            self.covered, self.entries = (
                Covered(saved["covered"]),
                [Entry(*each) for each in saved["entries"]],
            )
            self.receiver = dict(saved["receiver"])
            # A later run may have added rows, and been killed before it could say so here.
            self.is_finished = saved["finished_bytes"] == self._catalogue.stat().st_size

    def note(self, block: Block, sferics: int) -> None:
        """Enter a block that was looked at. One that spans two files gets an entry in each."""
        station, rate_hz, first = block.segment.station, block.segment.rate_hz, 0
        for piece in block.segment.pieces:
            low, high = max(block.own_first, first), min(block.own_last, first + piece.frames)
            first += piece.frames
            if low < high:
                file, offset_s, _ = block.place(low)
                start_ns, _ = span_ns(replace(block, own_first=low))
                pose, duration_s = station.pose_at(start_ns), (high - low) / rate_hz
                site = station.name, pose.latitude, pose.longitude
                self._enter(Entry(file, offset_s, start_ns, duration_s, sferics, block.triggered, *site))
                sferics = 0

    def _enter(self, entry: Entry) -> None:
        last = self.entries[-1] if self.entries else None
        # Early entries are short, so that the charts show something from the start.
        longest_s = min(len(self.entries) / 2, _ENTRY_S)
        if last and last.file == entry.file and last.duration_s < longest_s and not entry.triggered:
            duration_s = (entry.start_ns - last.start_ns) / NS_PER_S + entry.duration_s
            if abs(duration_s - last.duration_s - entry.duration_s) < 1:
                self.entries[-1] = last._replace(duration_s=duration_s, sferics=last.sferics + entry.sferics)
                return
        self.entries.append(entry)

    def save(self, finished: bool) -> None:
        saved = {"covered": list(self.covered), "entries": self.entries, "receiver": self.receiver}
        size = self._catalogue.stat().st_size if finished else None
        write_text(self._path, json.dumps(saved | {"finished_bytes": size}))
