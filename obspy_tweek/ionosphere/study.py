"""The paper's study of the ionosphere, on any catalogue."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, Unpack

import numpy as np
import pandas as pd

from obspy_tweek.arrays import Floats
from obspy_tweek.catalogue.build import frame_of
from obspy_tweek.catalogue.read import HEALTH_NAME, Catalogue
from obspy_tweek.catalogue.selection import Filters, describe, filtered, within
from obspy_tweek.catalogue.storms import storm_numbers
from obspy_tweek.catalogue.table import (
    Table,
    is_ambiguous,
    is_faint,
    is_known,
    is_ok,
    row_count,
    select,
    unix_time_s,
)
from obspy_tweek.errors import InputError, SettingsError
from obspy_tweek.geo.sun import solar_time_h
from obspy_tweek.ionosphere import trends
from obspy_tweek.ionosphere.density import CONVENTION, FITTED, density_of
from obspy_tweek.ionosphere.fixed_station import clock_tables, is_fixed, listened_s, night_dates, rose_table
from obspy_tweek.ionosphere.groups import SERIES_GAP_MIN, DateRanges, group_names, series_numbers
from obspy_tweek.ionosphere.inputs import read_inputs, soundings_among
from obspy_tweek.ionosphere.kp import KpIndex, read_kp
from obspy_tweek.ionosphere.means import modes_table, nights_table, path_numbers
from obspy_tweek.ionosphere.models import DEFAULT_F107_SFU, MODELS, read_profile
from obspy_tweek.ionosphere.paths import followed_paths
from obspy_tweek.ionosphere.surface import WINDOW_MIN, NoSurface, Surface, busiest_window, surface_of
from obspy_tweek.ionosphere.trends import ZENITH_COLUMNS
from obspy_tweek.waveguide.flat import cutoff_hz
from obspy_tweek.words import counted

AnyPath = str | os.PathLike[str]
_NO_HARMONICS = (
    "Heights by mode need the harmonics.csv that `locate` writes. Give its folder, or locate again."
)
_NOT_FIXED = "The night's course and the rose are for one fixed station, and this is not one."


@dataclass(frozen=True)
class Study:
    """A study's tables. One that the catalogue cannot give is empty, and `notes` says why."""

    tweeks: pd.DataFrame
    """The tweeks used, with their `series`, `group`, `kp`, `night` and `storm_number` (a lone tweek has its
    own). An ambiguous one has `axis_deg` in place of its azimuth, and no source or midpoint."""
    zenith: str
    """The column of the solar zenith angle that the trends use."""
    series: pd.DataFrame
    trends: pd.DataFrame
    groups: pd.DataFrame
    checks: pd.DataFrame
    density: pd.DataFrame
    profiles: pd.DataFrame
    surface: Surface | None
    night: pd.DataFrame
    rose: pd.DataFrame
    notes: dict[str, list[str]]
    """What is missing or left out, by part: "tweeks", "series", "zenith", "checks", "density",
    "height_map", "fixed_station", "paths" and "modes"."""
    settings: dict[str, str]
    soundings: pd.DataFrame
    """The measurements that the heights rest on, with the columns of `tweeks` and a `path_number`. In a
    catalogue without a `soundings.csv`, each tweek stands in for one."""
    paths: pd.DataFrame
    """The height of each path that was followed through one night."""
    hours: pd.DataFrame
    """A fixed station's height and rate of tweeks in each half hour of each night."""
    nights: pd.DataFrame
    modes: pd.DataFrame


def study_ionosphere(
    catalogue: Catalogue,
    *,
    zenith_at: Literal["midpoint", "station"] = "midpoint",
    groups: DateRanges | None = None,
    series_gap_min: float = SERIES_GAP_MIN,
    kp: AnyPath | None = None,
    max_kp: float | None = None,
    profiles: AnyPath | Iterable[AnyPath] = (),
    f107_sfu: float = DEFAULT_F107_SFU,
    map_series: int | None = None,
    map_window: tuple[Any, Any] | None = None,
    night: Any = None,
    **filters: Unpack[Filters],
) -> Study:
    """Return the study of Shvets and Gorishnya (2010, figures 3 to 7) for one or several catalogues.

    Parameters
    ----------
    catalogue
        A table from `locate`, the path of a `tweeks.csv` or of its folder, or a list of these. The
        soundings, harmonics and health beside a file are used too.
    zenith_at
        Where the solar zenith angle is taken. If the tweeks have no midpoints, it is the station.
    groups
        Ranges of dates by name, as ``{"storm": ("1991-02-01", "1991-02-02")}``. Other tweeks are grouped by
        the station's season.
    series_gap_min
        A longer gap between tweeks starts a new series.
    kp
        A file of the Kp index, from CelesTrak or GFZ.
    max_kp
        The highest Kp to keep. It needs `kp`.
    profiles
        Files with other models' electron density.
    f107_sfu
        The solar flux for FIRI.
    map_series
        The series that the height map shows. By default it shows the busiest half hour.
    map_window
        The start and the end of the time that it shows instead.
    night
        The date of the evening whose `paths` are shown. By default it is the night with most soundings.
    **filters
        Which rows to keep, such as `start` and `min_quality`. `Filters` lists them.

    Examples
    --------
    >>> import obspy_tweek as tweek
    >>> from obspy_tweek.sample_data import NETWORK  # simulated catalogues
    >>> study = tweek.study_ionosphere(NETWORK / "Graz.csv")
    >>> len(study.series)  # one minute of tweeks, with no gap
    1
    """
    _check(zenith_at, series_gap_min, kp, max_kp, f107_sfu, map_series, map_window)
    index, others = _side_files(kp, [profiles] if isinstance(profiles, str | os.PathLike) else profiles)
    inputs = read_inputs(catalogue)
    notes = {"tweeks": inputs.notes}
    table = _usable(inputs.table, filters, notes["tweeks"])
    table["series"] = series_numbers(table, series_gap_min)
    table["group"] = group_names(table, groups or {})
    notes["tweeks"] += [
        f"No tweek is in the group {name}." for name in groups or {} if name not in table["group"]
    ]
    table["kp"] = index.at(unix_time_s(table)) if index else np.full(row_count(table), np.nan)
    table = _certain(_quiet(table, max_kp, notes["tweeks"]) if index else table)
    zenith_at, notes["zenith"] = _zenith_place(table, zenith_at)
    zenith, tweeks = ZENITH_COLUMNS[zenith_at], _frame(table, zenith_at)
    soundings = _soundings(soundings_among(tweeks, table, inputs))
    by_group, checks = trends.group_table(soundings, zenith), trends.check_table(soundings, zenith)
    density, modes = density_of(soundings, zenith, others, f107_sfu), modes_table(soundings, inputs.harmonics)
    surface, notes["height_map"] = _surface(soundings, table, map_series, map_window)
    listening = _listening(inputs.listening, filters, index, max_kp)
    hours, course, rose, notes["fixed_station"] = _fixed_station(tweeks, soundings, listening)
    followed, notes["paths"] = followed_paths(soundings, night)
    notes["zenith"] += trends.trend_notes(soundings, zenith, by_group)
    notes |= {
        "series": trends.series_notes(tweeks),
        "checks": trends.check_notes(tweeks, checks),
        "density": density.notes,
        "modes": [] if len(modes) else [_NO_HARMONICS],
    }
    if tweeks.empty:
        notes = {part: [] for part in notes} | {"tweeks": [*notes["tweeks"], "There is no tweek to study."]}
    settings = {
        "Solar zenith angle": f"at the {zenith_at}",
        "Gap between series": f"{series_gap_min:g} min",
        "Groups": ", ".join(f"{name}: {start} to {end}" for name, (start, end) in (groups or {}).items()),
        "Kp": (Path(kp).name if kp else "") + ("" if max_kp is None else f", at most {max_kp:g}"),
        "Solar flux for FIRI": f"{f107_sfu:g} sfu",
        "Filters": describe(filters),
    }
    return Study(
        tweeks,
        zenith,
        trends.series_table(tweeks, zenith),
        trends.trend_table(soundings, zenith),
        by_group,
        checks,
        density.levels,
        density.profiles,
        surface,
        course,
        rose,
        notes,
        {name: value for name, value in settings.items() if value},
        soundings,
        followed,
        hours,
        nights_table(tweeks, soundings, hours, zenith),
        modes,
    )


def _check(
    zenith_at: str, gap_min: float, kp: Any, max_kp: float | None, f107_sfu: float, series: Any, window: Any
) -> None:
    faults = {
        'The zenith angle is taken at the "midpoint" or the "station".': zenith_at not in ZENITH_COLUMNS,
        "The gap between series must be more than 0 minutes.": not gap_min > 0,
        "A limit on Kp needs a file of Kp. Give it with --kp.": max_kp is not None and kp is None,
        "The limit on Kp must be from 0 to 9.": max_kp is not None and not 0 <= max_kp <= 9,
        "The solar flux must be more than 0 sfu.": not f107_sfu > 0,
        "The height map shows a series or a window. Give only one.": None not in (series, window),
    }
    for message, wrong in faults.items():
        if wrong:
            raise SettingsError(message)


def _side_files(kp: AnyPath | None, profiles: Iterable[AnyPath]) -> tuple[KpIndex | None, dict[str, Floats]]:
    others: dict[str, Floats] = {}
    try:
        for path in map(Path, profiles):
            taken = path.stem in (*others, *MODELS, CONVENTION, FITTED)
            others[f"{path.stem} (file {len(others) + 1})" if taken else path.stem] = read_profile(path)
        return None if kp is None else read_kp(Path(kp)), others
    except InputError as error:
        # These files are settings: without them the study would not be the one that was asked for.
        raise SettingsError(str(error)) from None


def _usable(table: Table, filters: Filters, notes: list[str]) -> Table:
    if faint := (is_ok(table) & is_faint(table)).sum():
        notes.append(
            f"Left out {counted(faint, 'faint stroke')}, whose heights are copied from their storms."
        )
    usable = select(table, is_ok(table) & is_known(table, "height_km") & ~is_faint(table))
    chosen = filtered(usable, **filters)
    if left := row_count(usable) - row_count(chosen):
        notes.append(f"The filters leave out {left} of {row_count(usable)} tweeks.")
    return chosen


def _quiet(table: Table, max_kp: float | None, notes: list[str]) -> Table:
    if unknown := np.isnan(table["kp"]).sum():
        fate = "" if max_kp is None else " They are left out, since their times may be disturbed."
        if unknown == row_count(table):
            dated = is_known(table, "time").any()
            fate += " Give a file that covers their dates." if dated else " Kp needs the tweeks' times."
        notes.append(f"The Kp file has no value for {unknown} of {row_count(table)} tweeks.{fate}")
    if max_kp is None:
        return table
    limit = round(max_kp, 1)
    if over := (table["kp"] > limit).sum():
        notes.append(f"Kp is over {limit:g} for {over} of {row_count(table)} tweeks, which are left out.")
    return select(table, table["kp"] <= limit)


def _certain(table: Table) -> Table:
    """Blank what follows from an ambiguous azimuth, since it is as likely wrong as right."""
    doubt = is_ambiguous(table)
    places = [f"{name}_{axis}" for name in ("source", "midpoint") for axis in ("latitude", "longitude")]
    blanked = {
        name: np.where(doubt, np.nan, table[name]) for name in ("azimuth_deg", "solar_zenith_deg", *places)
    }
    return table | blanked | {"axis_deg": np.where(doubt, table["azimuth_deg"] % 180, np.nan)}


def _zenith_place(table: Table, asked: Any) -> tuple[Any, list[str]]:
    counts = {name: is_known(table, column).sum() for name, column in ZENITH_COLUMNS.items()}
    if counts[asked] < min(trends.FEWEST_TWEEKS, counts["station"]):
        return "station", ["The tweeks have no certain midpoints, so the zenith angle is the station's."]
    if not counts[asked]:
        return asked, ["The solar zenith angle needs times and a position, so there is no trend with it."]
    if missing := row_count(table) - counts[asked]:
        note = f"{missing} of {row_count(table)} tweeks have no certain zenith angle at the {asked}."
        if counts["station"] > counts[asked]:
            note += " The station's angle (--zenith-at station) would use more."
        return asked, [note]
    return asked, []


def _frame(table: Table, zenith_at: str) -> pd.DataFrame:
    """Return the tweeks, with the place whose ionosphere each one stands for, and the time of night there."""
    at_midpoint = is_known(table, "midpoint_latitude", "midpoint_longitude") & (zenith_at == "midpoint")
    where = {
        axis: np.where(at_midpoint, table[f"midpoint_{axis}"], table[f"station_{axis}"])
        for axis in ("latitude", "longitude")
    }
    hours = {
        f"{prefix}hours_from_midnight": (solar_time_h(longitude, unix_time_s(table)) + 12) % 24 - 12
        for prefix, longitude in (("", where["longitude"]), ("station_", table["station_longitude"]))
    }
    added = {name: table[name] for name in ("series", "group", "kp", "axis_deg")}
    frame = frame_of(table).assign(**added, **where, **hours, storm_number=storm_numbers(table))
    return frame.assign(night=night_dates(frame))


def _soundings(frame: pd.DataFrame) -> pd.DataFrame:
    """Return the soundings with their paths, and the half hour of its series in which each was made."""
    since = frame["time"] - frame.groupby("series")["time"].transform("min")
    return frame.assign(
        cutoff_hz=cutoff_hz(frame["height_km"]),
        path_number=path_numbers(frame),
        half_hour=(since // pd.Timedelta(minutes=30)).fillna(0),
    )


def _surface(
    tweeks: pd.DataFrame, table: Table, series: int | None, window: tuple[Any, Any] | None
) -> tuple[Surface | None, list[str]]:
    if series is not None and series not in table["series"]:
        raise SettingsError(f"There is no series {series} to map. Choose a number from series.csv.")
    if series is not None:
        chosen = tweeks[tweeks["series"] == series]
    elif window:
        chosen = tweeks[within(tweeks["time"].dt.tz_localize(None).to_numpy(), *window)]
    else:
        chosen = busiest_window(tweeks)
    try:
        surface = surface_of(chosen)
    except NoSurface as error:
        return None, [str(error)]
    if pd.isna(surface.time):
        return surface, ["The midpoints have no times, so the sun is not drawn."]
    if chosen["time"].max() - chosen["time"].min() > pd.Timedelta(minutes=2 * WINDOW_MIN):
        return surface, ["The map spans more than an hour, so it mixes changes in time with those in place."]
    return surface, []


def _listening(
    minutes: pd.Series, filters: Filters, index: KpIndex | None, max_kp: float | None
) -> pd.Series:
    """Return the minutes of listening whose tweeks would have been used."""
    middles_s = 60 * minutes.index.to_numpy(float) + 30
    is_used = within(middles_s.astype("datetime64[s]"), filters.get("start"), filters.get("end"))
    if index and max_kp is not None:
        is_used &= index.at(middles_s) <= round(max_kp, 1)
    return minutes[is_used]


def _fixed_station(
    tweeks: pd.DataFrame, soundings: pd.DataFrame, known_s: pd.Series
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame, list[str]]:
    """Return the half hours of each night and of all together, the rose, and the notes."""
    if not (fixed := is_fixed(tweeks)):
        tweeks, soundings, known_s = tweeks[:0], soundings[:0], known_s.iloc[:0]
    listening_s, was_logged = listened_s(tweeks, known_s)
    (hours, night), rose = clock_tables(tweeks, soundings, listening_s), rose_table(tweeks)
    assumed = "so it is taken to have done so throughout each series"
    gaps = {
        "The night's course needs times.": night.empty,
        f"No {HEALTH_NAME} says when the station listened, {assumed}.": not was_logged,
        "The rose needs azimuths.": rose.empty,
        "An ambiguous tweek counts a half in both its directions.": tweeks["axis_deg"].notna().any(),
    }
    notes = [note for note, holds in gaps.items() if holds]
    return hours, night, rose, notes if fixed else [_NOT_FIXED]
