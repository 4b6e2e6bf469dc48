"""The tables of the station's health, a row a minute, and of its sferics."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np

from obspy_tweek.arrays import Floats
from obspy_tweek.catalogue.columns import COLUMNS, Columns
from obspy_tweek.catalogue.table import Table, blank_table, is_ok, rounded, stored
from obspy_tweek.catalogue.write import write_parts
from obspy_tweek.pipeline.blocks import Block
from obspy_tweek.pipeline.faults import Fault
from obspy_tweek.pipeline.outcome import Outcome
from obspy_tweek.pipeline.survey import BlockResult
from obspy_tweek.signal.health import Health

_PLACE: Columns = {name: COLUMNS[name] for name in ("station_name", "time", "file", "offset_s")}
SFERIC_COLUMNS: Columns = {
    **_PLACE,
    "azimuth_deg": ("number", 1),
    "azimuth_ambiguous": ("flag", 0),
    "amplitude": ("text", 0),
}
_OF_A_CHANNEL = {"noise_db": 1, "hum_db": 1, "tone_db": 1, "clipped": 0, "gain": 2}
_MINUTE_S = 60
_SLACK_S = 1e-4  # A block that ends on the minute, but for rounding, does not reach into the next.


def health_columns(channels: int) -> Columns:
    return {
        **_PLACE,
        "recorded_s": ("number", 3),
        **dict.fromkeys(("sferics", "strokes", "clicks"), ("count", 0)),
        "tones_hz": ("text", 0),
        "faults": ("text", 0),
        **{
            f"{name}_{number + 1}": ("number", decimals)
            for number in range(channels)
            for name, decimals in _OF_A_CHANNEL.items()
        },
    }


class _Share(NamedTuple):
    """The part of a block that lies in one minute."""

    minute: int
    block: Block
    health: Health
    gains: Floats
    first_s: float
    recorded_s: float
    sferics: int
    strokes: int


def _shares(block: Block, outcome: Outcome) -> Iterator[_Share]:
    first_s = block.clock_s(block.own_first)
    last_s = first_s + block.duration_s
    sferics_s = first_s + (outcome.heads[:, 0] - block.own_first) / block.segment.rate_hz
    into_s = outcome.rows["offset_s"][is_ok(outcome.rows)] - block.place(block.own_first)[1]
    strokes_s = first_s + into_s.clip(_SLACK_S, block.duration_s - _SLACK_S)
    heard = 1 - outcome.health.missing_frames / (block.own_last - block.own_first)
    for minute in range(int((first_s + _SLACK_S) // _MINUTE_S), int((last_s - _SLACK_S) // _MINUTE_S) + 1):
        low_s, high_s = max(first_s, minute * _MINUTE_S), min(last_s, (minute + 1) * _MINUTE_S)
        counts = (int(np.sum(times_s // _MINUTE_S == minute)) for times_s in (sferics_s, strokes_s))
        yield _Share(minute, block, outcome.health, outcome.gains, low_s, heard * (high_s - low_s), *counts)


def _kinds_in(shares: Sequence[_Share], faults: Sequence[Fault]) -> str:
    """Return the kinds of fault that held in a minute."""
    first, last = shares[0], shares[-1]
    block = first.block
    kinds = (
        fault.kind
        for fault in faults
        if (fault.station, fault.is_dated) == (block.segment.station.name, block.is_dated)
        and (block.is_dated or fault.file == block.file)
        and fault.first_s < last.first_s + last.recorded_s - _SLACK_S
        and first.first_s + _SLACK_S < fault.last_s
    )
    return " ".join(dict.fromkeys(kinds))


def _channel_cells(shares: Sequence[_Share], parts: Floats) -> dict[str, float]:
    """Return each channel's figures, from blocks of which these `parts` lie in the minute."""
    by_block = [
        [each.health.noise_db, each.health.hum_db, each.health.tone_db, each.health.clipped_heads, each.gains]
        for each in shares
    ]
    means = np.ma.filled(
        np.ma.average(np.ma.fix_invalid(by_block, fill_value=0), axis=0, weights=parts + 1e-9), np.nan
    )
    figures = dict(zip(_OF_A_CHANNEL, means, strict=True))
    figures["clipped"] *= parts.sum()  # It is a count, not a level.
    return {f"{name}_{number}": value for name, own in figures.items() for number, value in enumerate(own, 1)}


def _minute(shares: Sequence[_Share], faults: Sequence[Fault], columns: Columns) -> Table:
    block = shares[0].block
    parts = np.array([each.recorded_s / each.block.duration_s for each in shares])
    into_s = shares[0].first_s - block.clock_s(block.own_first)
    file, offset_s, _ = block.place(block.own_first + round(into_s * block.segment.rate_hz))
    tones_hz = max((each.health.tones_hz for each in shares), key=len)
    cells = {
        "station_name": stored(block.segment.station.name),
        "time": np.datetime64(shares[0].minute, "m") if block.is_dated else None,
        "file": stored(file),
        "offset_s": offset_s,
        "recorded_s": sum(each.recorded_s for each in shares),
        "sferics": sum(each.sferics for each in shares),
        "strokes": sum(each.strokes for each in shares),
        "clicks": parts @ [each.health.clicks for each in shares],
        "tones_hz": " ".join(f"{each:.0f}" for each in tones_hz),
        "faults": _kinds_in(shares, faults),
        **_channel_cells(shares, parts),
    }
    row = blank_table(1, columns)
    for column, value in cells.items():
        row[column][0] = value
    return rounded(row, columns)


def _read(results: Iterable[BlockResult]) -> Iterator[tuple[Block, Outcome]]:
    return ((each.block, each.outcome()) for each in results if each.outcome)


def health_rows(results: Sequence[BlockResult], faults: Sequence[Fault]) -> tuple[Iterator[Table], Columns]:
    """Return the health of each minute in which a station recorded, and the table's columns."""
    columns = health_columns(max((len(each.block.segment.station.antennas) for each in results), default=0))

    def minute_of(share: _Share) -> object:
        station = share.block.segment.station
        return share.minute, station.name, station.antennas, share.block.is_dated or share.block.file

    shares = chain.from_iterable(_shares(*pair) for pair in _read(results))
    return (_minute(list(own), faults, columns) for _, own in groupby(shares, minute_of)), columns


def write_health(results: Sequence[BlockResult], faults: Sequence[Fault], path: Path) -> None:
    rows, columns = health_rows(results, faults)
    write_parts(rows, path, columns)


def _sferic_rows(block: Block, outcome: Outcome) -> Table:
    frames, azimuths_deg, ambiguous, amplitudes = outcome.heads.T
    places = [block.place(int(frame)) for frame in frames.tolist()]
    table = blank_table(len(frames), SFERIC_COLUMNS)
    table["station_name"][:] = stored(block.segment.station.name)
    table["file"][:] = [stored(file) for file, _, _ in places]
    table["offset_s"][:] = [offset_s for _, offset_s, _ in places]
    table["time"][:] = [None if time_ns is None else (time_ns + 500) // 1000 for _, _, time_ns in places]
    table["azimuth_deg"][:] = azimuths_deg
    table["azimuth_ambiguous"][:] = np.where(np.isnan(azimuths_deg), np.nan, ambiguous)
    # Units range from volts to counts, so it has significant digits instead of decimals.
    table["amplitude"][:] = [f"{each:.4g}" for each in amplitudes.tolist()]
    return rounded(table, SFERIC_COLUMNS)


def write_sferics(results: Sequence[BlockResult], path: Path) -> None:
    """Write every sferic, located or not, a block at a time."""
    write_parts((_sferic_rows(*pair) for pair in _read(results)), path, SFERIC_COLUMNS)
