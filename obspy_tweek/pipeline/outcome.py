"""What comes of one block: its rows, its sferics and its health. It is plain data, to be stored and sent."""

from dataclasses import dataclass, field

import numpy as np

from obspy_tweek.arrays import Floats, Integers
from obspy_tweek.catalogue.cautions import clearness_db
from obspy_tweek.catalogue.columns import COLUMNS
from obspy_tweek.catalogue.table import Table, blank_table, finished
from obspy_tweek.night.bearings import sferic_bearings
from obspy_tweek.night.model import Night
from obspy_tweek.night.receivers import receiver_of
from obspy_tweek.pipeline.blocks import Block
from obspy_tweek.pipeline.probes import Probe, probes_of
from obspy_tweek.pipeline.scan import Scanned
from obspy_tweek.pipeline.sketch import sketch_of
from obspy_tweek.pipeline.strokes import Answer
from obspy_tweek.signal.health import Health

NO_PATH = -1


@dataclass(frozen=True, eq=False)
class Outcome:
    """A block's results."""

    health: Health
    gains: Floats
    """Each channel's against the first loop's, as far as the model knows it."""
    rows: Table = field(default_factory=lambda: blank_table(0))
    """The catalogue's, in order of time, and still without the labels of storms and flashes."""
    paths: Integers = field(default_factory=lambda: np.zeros(0, int))
    """For each row, the place of its path among the night's, or `NO_PATH`."""
    heads: Floats = field(default_factory=lambda: np.zeros((0, 4)))
    """For each sferic, located or not: its frame, its azimuth, 1 if that is ambiguous, and its amplitude."""
    sferics: int = 0
    """How many of them have no row."""
    sketches: list[tuple[float, str]] = field(default_factory=list)
    """The `offset_s` and the sketch of each storm's clearest tweek."""
    problem: str = ""
    """Why the block could not be processed, if so."""
    probes: list[Probe] = field(default_factory=list)


def rows_of(block: Block, strokes: list[Answer]) -> Table:
    station, table = block.segment.station, blank_table(len(strokes))
    for row, stroke in enumerate(strokes):
        estimate, (file, offset_s, time_ns) = stroke.estimate, block.place(stroke.frame)
        pose, azimuth = station.pose_at(time_ns), estimate.azimuth
        cells = {
            **vars(estimate),
            **({} if azimuth is None else {**vars(azimuth), "azimuth_ambiguous": azimuth.ambiguous}),
            "file": file,
            "offset_s": offset_s,
            "station_name": station.name,
            "time": None if time_ns is None else (time_ns + 500) // 1000,
            "status": "ok" if estimate.ok else "rejected",
            "snr_db": stroke.snr_db,
            "station_latitude": pose.latitude,
            "station_longitude": pose.longitude,
        }
        for name, value in cells.items():
            if value is not None and name in COLUMNS:
                table[name][row] = value
    return finished(table)


def _sketches(block: Block, strokes: list[Answer]) -> list[tuple[float, str]]:
    tweeks = [
        (each, each.match)
        for each in strokes
        if each.match and each.estimate.fit_scope in ("whole", "tail") and each.snr_db
    ]
    tweeks.sort(key=lambda pair: clearness_db(pair[0].snr_db, pair[0].estimate.fit_quality))
    clearest = {match.storm.path.storm: (stroke, match) for stroke, match in tweeks}
    return [
        (block.place(stroke.frame)[1], sketch_of(match.snippet, match.fit.modelled))
        for stroke, match in clearest.values()
    ]


def outcome_of(block: Block, scanned: Scanned, strokes: list[Answer], night: Night, faint: bool) -> Outcome:
    """Return a block's outcome. Unless `faint`, such strokes get no rows."""
    strokes = [each for each in strokes if faint or each.estimate.fit_scope != "storm"]
    paths = np.array(
        [each.match.storm.number if each.match and each.estimate.ok else NO_PATH for each in strokes], int
    )
    heads, sferics, gains = np.zeros((0, 4)), 0, np.full(len(block.segment.station.antennas), np.nan)
    if (scan := scanned.scan) is not None:
        heads = np.column_stack([scan.sferics.frames, *sferic_bearings(night, scan), scan.sferics.amplitudes])
        if scan.antennas.has_two_loops and (receiver := receiver_of(night, scan)):
            loop_gain = receiver.loop_gain_at(scan.middle_s) if receiver.paths else np.nan
            gains[list(scan.antennas.channels[-2:])] = 1, loop_gain
        if not block.triggered:
            with_rows = sum(block.own_first <= each.frame < block.own_last for each in strokes)
            sferics = max(len(heads) - with_rows, 0)
    rows, probes = rows_of(block, strokes), probes_of(block, scanned, strokes)
    return Outcome(
        scanned.health, gains, rows, paths, heads, sferics, _sketches(block, strokes), probes=probes
    )
