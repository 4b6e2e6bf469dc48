"""Where a moving station was, and where it pointed."""

import re
import warnings
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from obspy_tweek.arrays import Mask
from obspy_tweek.errors import InputError, TweekWarning
from obspy_tweek.geo.sphere import unit_vectors, wrapped
from obspy_tweek.parsing.cells import is_blank, plain
from obspy_tweek.parsing.table import TIME_AND_PLACE, Sheet, read_table
from obspy_tweek.parsing.times import NS_PER_S, format_time

# A fix a second for three weeks.
MAX_TRACK_BYTES = 100_000_000
# Fixes are logged to the second, and a record that starts at the last one ends a little after it.
END_MARGIN_NS = NS_PER_S
# A ship can make a whole turn between fixes that are further apart.
SPARSE_FIXES_NS = 3600 * NS_PER_S
# About 1 km/s, which no ship or aircraft makes.
MAX_SPEED_DEG_S = 0.01

# -1, -99, 999.9 and their like, AIS's 511, and the ends of 16 bits.
_PLACEHOLDER = re.compile(
    r"(?:-1|-9+|9{3,}|511|-?3276[78]|65535|-12345)(?:[.,]0*)?|(?:-9+|9{3,})[.,]9+0*", re.ASCII
)
_SAME_HEADING_DEG = 20.0

_FIX = np.dtype([("time_ns", "<i8"), ("latitude", "<f8"), ("longitude", "<f8"), ("heading_deg", "<f8")])
# No "course": a ship that lies still or drifts does not point along it.
_COLUMNS = {
    **TIME_AND_PLACE,
    "heading": ["hdg", "heading deg", "true heading", "heading true", "hdt", "gyro"],
}


@dataclass(frozen=True)
class Track:
    """Fixes in order of time. They are held as bytes, so that a track compares, hashes and pickles fast."""

    packed: bytes = field(repr=False)

    @property
    def fixes(self) -> NDArray[np.void]:
        """The fields are `time_ns`, `latitude`, `longitude` and `heading_deg`, which may be NaN."""
        return np.frombuffer(self.packed, _FIX)

    def covers(self, time_ns: int) -> bool:
        times = self.fixes["time_ns"]
        return int(times[0]) - END_MARGIN_NS <= time_ns <= int(times[-1]) + END_MARGIN_NS

    def during(self, start_ns: int, end_ns: int) -> "Track":
        """Return the fixes within a span, and the nearest on each side."""
        times = self.fixes["time_ns"]
        first = max(bisect_right(times, start_ns) - 1, 0)
        return Track(self.fixes[first : bisect_left(times, end_ns) + 1].tobytes())

    def doubts(self, start_ns: int, end_ns: int) -> Iterator[str]:
        """Yield warnings about a recording of this span, each of which reads on from its name."""
        times_ns = self.fixes["time_ns"]
        if not (self.covers(start_ns) and self.covers(end_ns)):
            early = not self.covers(start_ns) and start_ns < times_ns[0]
            where = "before the track begins" if early else "after the track ends"
            yield (
                f"has samples from {where}, at {format_time(int(times_ns[0 if early else -1]))}. "
                "They get no position or heading from it. Extend the track, or check its time zone."
            )
            return
        inside_ns = np.minimum(times_ns[1:], end_ns) - np.maximum(times_ns[:-1], start_ns)
        at_a_fix = (end_ns <= times_ns[:-1] + NS_PER_S) | (start_ns >= times_ns[1:] - NS_PER_S)
        if ((np.diff(times_ns) > SPARSE_FIXES_NS) & (inside_ns > 0) & ~at_a_fix).any():
            yield "lies between fixes that are over an hour apart, so its position and heading are rough."

    def at(self, time_ns: int) -> tuple[float | None, float | None, float | None]:
        """Return latitude, longitude and heading, with angles interpolated the short way round."""
        if not self.covers(time_ns):
            return None, None, None
        before, after = self.during(time_ns, time_ns).fixes[[0, -1]].tolist()
        share = (time_ns - before[0]) / (after[0] - before[0]) if after[0] > before[0] else 0.0
        latitude, longitude, heading_deg = (
            old + share * ((new - old + 180) % 360 - 180)
            for old, new in zip(before[1:], after[1:], strict=True)
        )
        return latitude, float(wrapped(longitude)), None if np.isnan(heading_deg) else heading_deg % 360


def read_track(path: Path) -> Track:
    """Read a table of time, latitude, longitude and, if there is one, heading. Raises `InputError`."""
    table = read_table(path, _COLUMNS, ["time", "latitude", "longitude"], limit_bytes=MAX_TRACK_BYTES)
    times = table.times("time")
    fixes = np.empty(len(table), _FIX)
    fixes["time_ns"] = times.astype(np.int64)
    fixes["latitude"] = table.angles("latitude", "latitude")
    fixes["longitude"] = table.angles("longitude", "longitude")
    fixes["heading_deg"] = _headings_deg(table) if "heading" in table else np.nan
    whole = ~(np.isnat(times) | np.isnan(fixes["latitude"]) | np.isnan(fixes["longitude"]))
    if not whole.any():
        raise InputError(f"{path} has no row with a time, a latitude and a longitude. Add the fixes.")
    _warn_of_rows(table, ~whole, "no time or no position, and is left out")
    headless = whole & np.isnan(fixes["heading_deg"])
    if (whole & ~headless).any():
        _warn_of_rows(table, headless, "no heading, so there are no azimuths next to it")
    rows = np.flatnonzero(whole)
    rows = rows[np.argsort(fixes["time_ns"][rows], kind="stable")]
    track = Track(_without_repeats(fixes[rows], rows, table).tobytes())
    leaps = np.zeros(len(table), bool)
    leaps[rows[1:]] = _leaps(fixes[rows])
    _warn_of_rows(table, leaps, "a position too far from the fix before it to be true. Check its signs")
    return track


def _headings_deg(table: Sheet) -> NDArray[np.float64]:
    """Return the headings, with NaN for the numbers that loggers write when the compass is silent."""
    cells = table.cells["heading"]
    suspect = np.array([bool(_PLACEHOLDER.fullmatch(plain(cell))) for cell in cells], bool)
    negative = np.array([plain(cell).startswith("-") and not is_blank(cell) for cell in cells], bool)
    cleared = [("" if doubt else cell) for cell, doubt in zip(cells, suspect, strict=True)]
    headings_deg = replace(table, cells={"heading": cleared}).angles("heading", "bearing")
    known = np.flatnonzero(~np.isnan(headings_deg))
    # Where headings run from -180 to 180, -99 is real if the ship pointed so just before or after.
    for row in np.flatnonzero(suspect & (negative & ~suspect).any()).tolist():
        value, at = float(plain(cells[row]).replace(",", ".")), int(np.searchsorted(known, row))
        turns_deg = wrapped(headings_deg[known[max(at - 1, 0) : at + 1]] - value)
        if abs(value) < 180 and (np.abs(turns_deg) < _SAME_HEADING_DEG).any():
            headings_deg[row] = value % 360
    if suspect.any() and not len(known):
        _warn_of_rows(table, suspect, "a placeholder for its heading, so there are no azimuths")
    return headings_deg


def _leaps(fixes: NDArray[np.void]) -> Mask:
    """Return the steps that are too fast, as to a lost minus or to the zeros of a receiver with no fix."""
    steps = np.diff(unit_vectors(fixes["latitude"], fixes["longitude"]), axis=0)
    elapsed_s = np.maximum(np.diff(fixes["time_ns"]) / NS_PER_S, 1)
    return np.degrees(np.linalg.norm(steps, axis=1)) > MAX_SPEED_DEG_S * elapsed_s


def _warn_of_rows(table: Sheet, faulty: Mask, fault: str) -> None:
    if count := int(faulty.sum()):
        more = f" So it is with {count - 1} more." if count > 1 else ""
        message = table.error(int(faulty.argmax()), f"the row has {fault}.{more}")
        warnings.warn(str(message), TweekWarning, stacklevel=3)


def _without_repeats(fixes: NDArray[np.void], rows: NDArray[np.intp], table: Sheet) -> NDArray[np.void]:
    repeated = np.diff(fixes["time_ns"]) == 0
    # Fixes logged within one second differ by less than this, even on an aircraft or in a hard turn.
    for name, tolerance_deg in (("latitude", 0.01), ("longitude", 0.02), ("heading_deg", 3.0)):
        clash = repeated & (np.abs(wrapped(np.diff(fixes[name]))) > tolerance_deg)
        if clash.any():
            at = int(clash.argmax())
            time = format_time(int(fixes["time_ns"][at]))
            raise table.error(
                rows[at + 1],
                f"another fix for {time} is on line {table.lines[rows[at]]}. Mend or remove one.",
            )
    return fixes[np.r_[True, ~repeated]]
