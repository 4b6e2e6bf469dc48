"""Combine several stations' catalogues into one list of strokes."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from obspy_tweek.calibration.clock import count_within
from obspy_tweek.calibration.polarity import Agreement
from obspy_tweek.catalogue.build import frame_of
from obspy_tweek.catalogue.read import Catalogue, as_list, load
from obspy_tweek.catalogue.strokes import ARRIVAL_COLUMNS, KIND_COLUMNS, ROW_COLUMNS, STROKE_COLUMNS
from obspy_tweek.catalogue.table import Table, joined, place, rounded, row_count, select, unix_time_s
from obspy_tweek.errors import InputError
from obspy_tweek.network.arrivals import Arrivals, gather
from obspy_tweek.network.blocks import cut_into_blocks, locate_strokes
from obspy_tweek.network.clocks import MOST_OFFSET_S, synchronise
from obspy_tweek.network.positions import checked_positions
from obspy_tweek.network.summary import STATION_COLUMNS, notes_on, station_table
from obspy_tweek.words import period

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
_LONGEST_FLASH_S = 2.0  # A label that comes back later is of another run of `locate`.


@dataclass(frozen=True)
class Combination:
    """What `combine` found. The tables have the columns of the CSV files of the same names."""

    strokes: "GeoDataFrame" = field(repr=False)
    """One row for each stroke that two or more stations located, in order of time."""
    arrivals: "GeoDataFrame" = field(repr=False)
    """The stations' rows that went into each stroke, with their residuals."""
    stations: "GeoDataFrame" = field(repr=False)
    """Each station's clock, and a summary of its residuals."""
    notes: tuple[str, ...]
    """What was left out or is in doubt, and why."""

    @classmethod
    def of(cls, strokes: Table, arrivals: Table, stations: Table, notes: list[str]) -> "Combination":
        return cls(
            frame_of(strokes, STROKE_COLUMNS, (strokes["latitude"], strokes["longitude"])),
            frame_of(arrivals, ARRIVAL_COLUMNS, place(arrivals, "station")),
            frame_of(stations, STATION_COLUMNS, place(stations, "station")),
            tuple(notes),
        )


def combine(*catalogues: Catalogue) -> Combination:
    """Locate the strokes that two or more stations recorded, from their times, distances and azimuths.

    The stations' clocks may be up to 15 minutes apart, and may drift.

    Parameters
    ----------
    catalogues
        Tables from `locate`, paths of `tweeks.csv` files or their folders, or lists of these. There may be
        one for each station, or one with several stations in it.

    Raises
    ------
    InputError
        If there is only one station or over 50, two share a name, they have no time or no stroke in common,
        or a position is far out and cannot be mended.

    Examples
    --------
    >>> import obspy_tweek as tweek
    >>> from obspy_tweek.sample_data import NETWORK  # simulated catalogues
    >>> found = tweek.combine(sorted(NETWORK.glob("*.csv")))
    >>> found.stations.clock.tolist()
    ['agrees', 'agrees', 'wrong']
    """
    return Combination.of(*combined_tables(as_list(catalogues)))


def combined_tables(catalogues: Catalogue) -> tuple[Table, Table, Table, list[str]]:
    """Return the strokes, the arrivals and the stations as plain columns, and the notes."""
    table = load(catalogues)
    notes: list[str] = []
    arrivals, names, origin = gather(table, notes)
    table = {name: table[name] for name in (*ROW_COLUMNS, *KIND_COLUMNS)}
    clocks = synchronise(arrivals.struck_s, arrivals.station)
    placed, sigma_km = checked_positions(arrivals, clocks, names, notes)
    fitted = (
        locate_strokes(block, sigma_km[block.stations].max()) for block in cut_into_blocks(placed, clocks)
    )
    blocks = [found for found in fitted if found]
    if not blocks:
        raise InputError(" ".join([_why_none(arrivals, names, table["time"], bool(clocks.groups)), *notes]))
    strokes, used = _in_order(blocks)
    strokes["time"] = origin + np.round(1e6 * strokes.pop("time_s")).astype("timedelta64[us]")
    used |= select(table, used["row"]) | {"station_name": np.array(names, object)[used["station"]]}
    strokes = _with_polarity_and_flash(strokes, used, notes)
    stations = station_table(names, arrivals, used, clocks.groups)
    untimed = np.bincount(arrivals.station[clocks.stretch < 0], minlength=len(names))
    notes += notes_on(strokes, stations, clocks.groups, untimed)
    return rounded(strokes, STROKE_COLUMNS), rounded(used, ARRIVAL_COLUMNS), stations, notes


def _in_order(blocks: list[tuple[Table, Table]]) -> tuple[Table, Table]:
    """Join the blocks' strokes and rows, and number the strokes from 1 in order of time."""
    strokes, rows = joined([some for some, _ in blocks]), joined([some for _, some in blocks])
    firsts = np.cumsum([0, *(row_count(some) for some, _ in blocks[:-1])])
    rows["stroke"] += np.repeat(firsts, [row_count(some) for _, some in blocks])
    order = np.argsort(strokes["time_s"], kind="stable")
    strokes["stroke"] = 1 + np.argsort(order)
    rows["stroke"] = strokes["stroke"][rows["stroke"]]
    return select(strokes, order), select(rows, np.argsort(rows["stroke"], kind="stable"))


def _why_none(arrivals: Arrivals, names: list[str], times: np.ndarray, coincide: bool) -> str:
    own = [arrivals.station == number for number in range(len(names))]
    heard = [times[arrivals.row[rows]] for rows in own]
    spans = "; ".join(
        f"{name}: {period(each.min(), each.max())}" for name, each in zip(names, heard, strict=True)
    )
    time_s, minutes = arrivals.struck_s, f"{MOST_OFFSET_S // 60:g} minutes"
    remedy = (
        f"Check the dates and time zones, and give a clock that is over {minutes} off with --clock-offset."
    )
    if not any(count_within(time_s[rows], time_s[~rows], MOST_OFFSET_S).any() for rows in own):
        return f"The stations have no time in common ({spans}). {remedy}"
    if coincide:
        return (
            "The stations have no strokes in common: some times coincide, but the distances and azimuths "
            "meet nowhere. Check each station's position and channels."
        )
    if not any(count_within(time_s[rows], time_s[~rows], 1.0).any() for rows in own):
        return (
            f"The stations have no time in common ({spans}), and no offset of their clocks makes their "
            f"strokes coincide. {remedy}"
        )
    return (
        f"The stations have no strokes in common ({spans}): no offset of their clocks makes more coincide "
        f"than chance would. They may hear different storms, or too few. {remedy}"
    )


def _with_polarity_and_flash(strokes: Table, arrivals: Table, notes: list[str]) -> Table:
    """Return strokes, numbered from 1 in order of time, with the sign that most stations give and a flash."""
    stroke, votes = arrivals["stroke"].astype(int) - 1, np.nan_to_num(arrivals["polarity"])
    totals = np.bincount(stroke, votes, row_count(strokes))
    for name in dict.fromkeys(arrivals["station_name"].tolist()):
        own = arrivals["station_name"] == name
        if Agreement.of(votes[own], np.sign(totals[stroke] - votes)[own]).is_reversed:
            notes.append(
                f"The polarities of {name} are the opposite of the others'. Check its sign with "
                "`obspy-tweek compare`, against a list with signed currents."
            )
    polarity = np.where(totals == 0, np.nan, np.sign(totals))
    return strokes | {"polarity": polarity, "flash": _flashes(strokes, arrivals)}


def _flashes(strokes: Table, arrivals: Table) -> np.ndarray:
    """Return each stroke's label. It joins the flash of an earlier stroke with which some station puts it."""
    labels, times_s = np.full(row_count(strokes), "", object), unix_time_s(strokes)
    heard_as: list[list[tuple[str, str]]] = [[] for _ in labels]
    for stroke, name, flash in zip(
        arrivals["stroke"], arrivals["station_name"], arrivals["flash"], strict=True
    ):
        if flash:
            heard_as[int(stroke) - 1].append((name, flash))
    latest: dict[tuple[str, str], int] = {}
    count = 0
    for stroke, flashes in enumerate(heard_as):
        earlier = max((latest[flash] for flash in flashes if flash in latest), default=None)
        if earlier is not None and times_s[stroke] - times_s[earlier] < _LONGEST_FLASH_S:
            labels[stroke] = labels[earlier]
        elif flashes:
            count += 1
            labels[stroke] = f"F{count}"
        latest |= dict.fromkeys(flashes, stroke)
    return labels
