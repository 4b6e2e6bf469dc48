"""What a combination says of each station, as a table and in a few lines of words."""

from typing import Any

import numpy as np

from obspy_tweek.arrays import Integers
from obspy_tweek.calibration.accuracy import scatter
from obspy_tweek.catalogue.columns import COLUMNS, Columns
from obspy_tweek.catalogue.table import (
    SAME_STATION_KM,
    Row,
    Table,
    by_row,
    place,
    rounded,
    row_count,
    select,
    unix_time_s,
)
from obspy_tweek.geo.geodesic import between
from obspy_tweek.geo.sphere import wrapped_axis
from obspy_tweek.network.arrivals import Arrivals
from obspy_tweek.network.strokes import ASTRAY_DEG, ASTRAY_PERCENT
from obspy_tweek.waveguide.flat import LIGHT_KM_S
from obspy_tweek.words import counted, measured

AGREES, WRONG, KEPT, DIFFERS, UNPROVEN, UNUSED = "agrees", "wrong", "kept", "differs", "unproven", "unused"

STATION_COLUMNS: Columns = {
    **{name: COLUMNS[name] for name in ("station_name", "station_latitude", "station_longitude")},
    "rows": ("count", 0),
    "rows_used": ("count", 0),
    "clock": ("text", 0),
    "clock_offset_s": ("number", 6),
    "clock_offset_sigma_s": ("number", 6),
    "clock_drift_ppm": ("number", 3),
    "clock_drift_sigma_ppm": ("number", 3),
    "clock_jumps": ("count", 0),
    "time_scatter_us": ("number", 1),
    "distance_bias_percent": ("number", 2),
    "distance_scatter_percent": ("number", 2),
    "azimuth_bias_deg": ("number", 2),
    "azimuth_scatter_deg": ("number", 2),
    "azimuth_backward_percent": ("number", 0),
}

_CLOCK_FIGURES = ("clock_offset_s", "clock_offset_sigma_s", "clock_drift_ppm", "clock_drift_sigma_ppm")
# An offset or a drift is real beyond this many sigmas, as in the test that refuses to trust a clock.
_REAL_SIGMAS = 2.6
# A clock is to blame when it is this many times farther from most others than they are from each other.
_BLAME_RATIO = 30.0
# A clock agrees, or is off, if it does so for this share of its rows. The test refuses a good one now and
# then, and the other stations may be silent for a while.
_TELLING_SHARE = 0.2
# A smaller change between two rows may be only that of the fit.
_JUMP_S = 2e-3

_BACKWARD_PERCENT = 20.0  # Overlapping tweeks turn only a few azimuths around.
_LEAST_TO_JUDGE = 10  # Fewer rows may be one storm's blunder.
# Over this, the word "drift" is worth a reader's time.
_DRIFT_SIGMAS = 3.5


def station_table(names: list[str], arrivals: Arrivals, used: Table, groups: list[list[int]]) -> Table:
    """Return a row for each station. `used` are the rows that are in strokes, in order of time."""
    rows = [_figures(select(used, used["station"] == number)) for number in range(len(names))]
    table = {name: np.array([row.get(name, np.nan) for row in rows], float) for name in STATION_COLUMNS}
    first = np.unique(arrivals.station, return_index=True)[1]
    table |= {
        "station_name": np.array(names, object),
        "station_latitude": arrivals.latitude[first],
        "station_longitude": arrivals.longitude[first],
        "rows": np.bincount(arrivals.station),
        "clock": np.full(len(names), UNUSED, object),
    }
    for group in groups:
        if group := [number for number in group if rows[number]["rows_used"]]:
            table["clock"][group] = _clock_words([rows[number] for number in group])
    return rounded(table, STATION_COLUMNS)


def _figures(rows: Table) -> dict[str, float]:
    if not (count := row_count(rows)):
        return {"rows_used": 0, "clock_jumps": 0}
    offset_s, loose = rows["clock_offset_s"], rows["clock_trusted"] == 0
    percent = (
        100 * rows["distance_residual_km"] / np.maximum(rows["distance_km"] - rows["distance_residual_km"], 1)
    )
    drifted_s = 1e-6 * rows["clock_drift_ppm"][1:] * np.diff(unix_time_s(rows))
    # A misplaced station's times and distances are out alike, which a wrong clock would not do.
    unexplained_s = offset_s - np.median(rows["distance_residual_km"]) / LIGHT_KM_S
    is_late = np.abs(offset_s) > _REAL_SIGMAS * rows["clock_offset_sigma_s"]
    is_late &= np.abs(unexplained_s) > np.abs(offset_s) / 2
    drifts = np.abs(rows["clock_drift_ppm"]) > _REAL_SIGMAS * rows["clock_drift_sigma_ppm"]
    figures: dict[str, Any] = {name: rows[name][count // 2] for name in _CLOCK_FIGURES} | {
        "rows_used": count,
        "clock_jumps": np.count_nonzero(np.abs(np.diff(offset_s) - drifted_s) > _JUMP_S),
        "trusted_share": 1 - loose.mean(),
        "usual_offset_s": np.median(np.abs(offset_s)),
        "off_share": np.mean(loose & (is_late | drifts)),
        "time_scatter_us": scatter(rows["time_residual_us"]),
        "distance_bias_percent": np.median(percent),
        "distance_scatter_percent": scatter(percent),
    }
    if len(turns_deg := rows["azimuth_residual_deg"][np.isfinite(rows["azimuth_residual_deg"])]):
        figures["azimuth_backward_percent"] = 100 * np.mean(np.abs(turns_deg) > 90)
        turns_deg = wrapped_axis(turns_deg)
        figures |= {"azimuth_bias_deg": np.median(turns_deg), "azimuth_scatter_deg": scatter(turns_deg)}
    return figures


def _clock_words(group: list[dict[str, float]]) -> list[str]:
    """Return the word for each clock of a group, whose first is the one that `synchronise` kept."""
    agrees, off, far_s, offset_s = (
        np.array([row[name] for row in group])
        for name in ("trusted_share", "off_share", "usual_offset_s", "clock_offset_s")
    )
    off = off > _TELLING_SHARE
    agrees = (agrees > _TELLING_SHARE) & ~off
    # Two clocks that agree are no majority if two others agree on another time.
    others_s = offset_s[~agrees]
    rivals = (
        (np.abs(others_s[:, None] - others_s) < np.abs(others_s) / _BLAME_RATIO).sum(axis=1).max(initial=0)
    )
    majority_s = np.sort(far_s)[len(group) // 2]
    blamed = off & ((agrees.sum() > max(rivals, 1)) | (far_s > _BLAME_RATIO * majority_s))
    kept = (np.arange(len(group)) == 0) & ~off & ~agrees.any()
    return np.select([agrees, kept, blamed, off], [AGREES, KEPT, WRONG, DIFFERS], UNPROVEN).tolist()


def summary_lines(strokes: Table, stations: Table) -> list[str]:
    """Return how many strokes there are and how well they are placed, and two lines on each station."""
    used = stations["clock"] != UNUSED
    major_km, minor_km = (np.median(strokes[f"semi_{axis}_km"]) for axis in ("major", "minor"))
    lines = [
        f"Placed {counted(row_count(strokes), 'stroke')} with {counted(used.sum(), 'station')}.",
        f"The median error ellipse has half-axes of {major_km:.1f} and {minor_km:.1f} km at one sigma.",
    ]
    for row in by_row(stations):
        lines.append(f"{row['station_name']}: {row['rows_used']:.0f} of {counted(row['rows'], 'row')} used")
        if row["clock"] != UNUSED:
            lines += [f"  Clock      {_clock(row)}", f"  Residuals  {_residuals(row)}"]
    return lines


def notes_on(strokes: Table, stations: Table, groups: list[list[int]], untimed: Integers) -> list[str]:
    """Return what a user should know before trusting the strokes. `untimed` counts rows with no clock."""
    rows, notes = by_row(stations), []
    for row, lost in zip(rows, untimed.tolist(), strict=True):
        name = row["station_name"]
        if row["clock"] == UNUSED:
            notes.append(
                f"{name} has no stroke in common with the others, and is left out. Check its date, its time "
                "zone and its position."
            )
        elif lost:
            notes.append(f"Left out {counted(lost, 'row')} of {name}, from times when it shared no strokes.")
        if row["clock"] == WRONG:
            notes.append(f"The clock of {name} is wrong. Its times are corrected to the majority's.")
        if row["rows_used"] < _LEAST_TO_JUDGE:
            continue
        if max(abs(row["distance_bias_percent"]), row["distance_scatter_percent"]) > ASTRAY_PERCENT:
            notes.append(
                f"The distances of {name} miss the strokes. Check each station's position and sampling "
                "rate: one that is wrong moves all the strokes."
            )
        if (percent := row["azimuth_backward_percent"]) > _BACKWARD_PERCENT:
            notes.append(
                f"{percent:.0f} % of the azimuths of {name} point away from their strokes. Check its "
                "electric channel, or --toward."
            )
        if max(abs(row["azimuth_bias_deg"]), row["azimuth_scatter_deg"]) > ASTRAY_DEG:
            notes.append(
                f"The azimuths of {name} miss the strokes. Check its position, or try `obspy-tweek compare`."
            )
    for group in groups:
        names, clocks = stations["station_name"][group], stations["clock"][group]
        if differing := ", ".join(names[clocks == DIFFERS]):
            kept = ", ".join(names[np.isin(clocks, (AGREES, KEPT))]) or names[0]
            notes.append(
                f"It cannot be told which clock is wrong: that of {differing}, or that of {kept}. The "
                f"strokes have the time of {kept}. Their places do not depend on that choice."
            )
    if close := _close_together(select(stations, stations["clock"] != UNUSED)):
        notes.append(
            f"These stations have another within {SAME_STATION_KM:g} km: {', '.join(close)}. Their errors "
            "are alike, and the ellipses may be too small."
        )
    if len(groups) > 1:
        sets = "; ".join(", ".join(stations["station_name"][group]) for group in groups)
        notes.append(f"These sets of stations share no strokes, so each keeps its own time: {sets}.")
    if twice := int(strokes["ambiguous"].sum()):
        notes.append(
            f"Two places fit {counted(twice, 'stroke')} alike, and both are given. A station with two loops, "
            "or one off the line between the others, would settle that."
        )
    return notes


def _close_together(stations: Table) -> list[str]:
    latitude, longitude = place(stations, "station")
    apart_km = between(latitude[:, None], longitude[:, None], latitude, longitude)[1]
    return stations["station_name"][(apart_km < SAME_STATION_KM).sum(axis=1) > 1].tolist()


def _clock(row: Row) -> str:
    if row["clock"] == AGREES:
        return "agrees with another's, so its microseconds are trusted"
    if row["clock"] == KEPT:
        return "gives the strokes their time"
    offset_s, sigma_s = row["clock_offset_s"], row["clock_offset_sigma_s"]
    text = f"{measured(abs(offset_s), sigma_s, ' s')} {'ahead' if offset_s >= 0 else 'behind'}"
    if abs(row["clock_drift_ppm"]) > _DRIFT_SIGMAS * row["clock_drift_sigma_ppm"]:
        text += f", drifting by {measured(row['clock_drift_ppm'], row['clock_drift_sigma_ppm'], ' ppm')}"
    if row["clock_jumps"]:
        text += f", with {counted(int(row['clock_jumps']), 'jump')}"
    return {WRONG: "wrong: ", UNPROVEN: "may be right, but is not trusted: "}.get(row["clock"], "") + text


def _residuals(row: Row) -> str:
    parts = [
        f"time ± {row['time_scatter_us']:.0f} µs",
        f"distance {row['distance_bias_percent']:+z.1f} ± {row['distance_scatter_percent']:.1f} %",
    ]
    if np.isfinite(row["azimuth_bias_deg"]):
        parts.append(f"azimuth {row['azimuth_bias_deg']:+z.1f} ± {row['azimuth_scatter_deg']:.1f}°")
    return ", ".join(parts)
