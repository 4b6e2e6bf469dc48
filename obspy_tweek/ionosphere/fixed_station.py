"""What a fixed station sees: height and tweek rate through the night, and where the tweeks come from."""

from typing import Any

import numpy as np
import pandas as pd

from obspy_tweek.arrays import Floats
from obspy_tweek.catalogue.table import SAME_STATION_KM
from obspy_tweek.geo.geodesic import MEAN_RADIUS_KM
from obspy_tweek.geo.sphere import central_longitude, unit_vectors, wrapped
from obspy_tweek.geo.sun import DAY_S, solar_time_h

BIN_H = 0.5
LEAST_LISTENING_S = 10.0  # A rate from less would be mostly chance.
SECTOR_DEG = 10
DISTANCE_EDGES_KM = (0.0, 1000.0, 2000.0, 3000.0, 5000.0, np.inf)
SOLAR_CLOCK, UTC_CLOCK = "solar_time_h", "utc_h"


def is_fixed(tweeks: pd.DataFrame) -> bool:
    """Tell whether all the tweeks may come from one station that stayed in one place."""
    places = tweeks[["station_latitude", "station_longitude"]].dropna().to_numpy()
    if not len(places):
        return tweeks["station_name"].nunique() == 1
    points = unit_vectors(*places.T)
    spread_km = MEAN_RADIUS_KM * np.linalg.norm(points - points[0], axis=1).max()
    return len(places) == len(tweeks) and bool(spread_km <= SAME_STATION_KM)


def _unix_s(tweeks: pd.DataFrame) -> Floats:
    return (tweeks["time"] - pd.Timestamp(0, tz="UTC")).dt.total_seconds().to_numpy()


def _night_dates(time_s: Floats, longitude: Any) -> Any:
    """Return the date on which each time's night began, by the mean sun at a longitude."""
    return pd.to_datetime((time_s / DAY_S + longitude / 360 - 0.5) // 1 * DAY_S, unit="s").as_unit("s")


def _longitudes(tweeks: pd.DataFrame) -> Floats:
    """Return the station's. Without a position, it is taken to have its midnight amid its tweeks."""
    turns_deg = 360 * (_unix_s(tweeks.dropna(subset=["time"])) / DAY_S % 1)
    guess = -float(wrapped(central_longitude(turns_deg))) if len(turns_deg) else 0.0
    return tweeks["station_longitude"].fillna(guess).to_numpy()


def night_dates(tweeks: pd.DataFrame) -> Any:
    """Return the date of the evening before each tweek."""
    return _night_dates(_unix_s(tweeks), _longitudes(tweeks))


def listened_s(tweeks: pd.DataFrame, known_s: pd.Series) -> tuple[pd.Series, bool]:
    """Return the seconds of listening in each minute since 1970, and whether they were all known.

    For a series of which they are not, the station is taken to have listened throughout.
    """
    parts = [known_s]
    for _, series in tweeks.dropna(subset=["time"]).groupby("series"):
        times_s = _unix_s(series)
        if np.isin(times_s // 60, known_s.index).mean() < 0.5:
            # Listening began before the first tweek and ended after the last: by half a usual gap each.
            spare_s = np.ptp(times_s) / max(len(times_s) - 1, 1) / 2
            first_s, last_s = times_s.min() - spare_s, times_s.max() + spare_s
            minutes = np.arange(first_s // 60, last_s // 60 + 1)
            parts.append(
                pd.Series(np.minimum(last_s, 60 * minutes + 60) - np.maximum(first_s, 60 * minutes), minutes)
            )
    return pd.concat(parts).groupby(level=0).max(), len(parts) == 1


def _half_hours(minutes: Floats, longitude: float, is_solar: bool) -> dict[str, Any]:
    """Return the night and the middle of the half hour that hold each of some minutes."""
    time_s = 60 * minutes + 30
    clock_h = solar_time_h(longitude, time_s) if is_solar else time_s / 3600 % 24
    return {"night": _night_dates(time_s, longitude), "clock_h": (clock_h // BIN_H + 0.5) * BIN_H}


def _with_rate(table: pd.DataFrame, longitude: float, is_solar: bool) -> pd.DataFrame:
    """Return half hours with their rates, in the order of the night, and with the clock named."""
    enough = 60 * table["listened_min"] >= LEAST_LISTENING_S
    table = table.assign(tweeks_per_min=table["count"] / table["listened_min"].where(enough)).reset_index()
    table["late_deg"] = wrapped(15 * table["clock_h"] + (0 if is_solar else longitude))
    table = table.sort_values(["night", "late_deg"] if "night" in table else "late_deg", ignore_index=True)
    return table.drop(columns="late_deg").rename(columns={"clock_h": SOLAR_CLOCK if is_solar else UTC_CLOCK})


def clock_tables(
    tweeks: pd.DataFrame, soundings: pd.DataFrame, listening_s: pd.Series
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the height and the rate of tweeks in each half hour: of each night, and of all nights together.

    The clock is the station's solar time, or UTC if it has no position. A half hour in which the station did
    not listen has no row.
    """
    is_solar = bool(tweeks["station_longitude"].notna().all())
    longitude = float(_longitudes(tweeks)[0]) if len(tweeks) else 0.0
    tweeks, soundings = (
        frame.assign(**_half_hours(_unix_s(frame) // 60, longitude, is_solar))
        for frame in (tweeks, soundings)
    )
    minutes = _half_hours(listening_s.index.to_numpy(float), longitude, is_solar)
    listening = pd.DataFrame(minutes | {"listened_min": listening_s.to_numpy(float) / 60})

    def by(*keys: str) -> pd.DataFrame:
        counts = tweeks.groupby(list(keys)).agg(count=("series", "size"), series=("series", "nunique"))
        heights = soundings.groupby(list(keys)).agg(
            height_km=("height_km", "mean"), height_spread_km=("height_km", "std")
        )
        table = counts.join(heights).join(listening.groupby(list(keys))["listened_min"].sum(), how="outer")
        table = table.fillna({"count": 0, "series": 0}).astype({"count": int, "series": int})
        return _with_rate(table, longitude, is_solar)

    night = by("clock_h")
    return by("night", "clock_h").drop(columns="series"), night[night["count"] > 0].reset_index(drop=True)


def rose_table(tweeks: pd.DataFrame) -> pd.DataFrame:
    """Return the count in each sector and range. An ambiguous tweek counts a half in both its directions."""
    azimuth_deg = np.concatenate([tweeks["azimuth_deg"], tweeks["axis_deg"], tweeks["axis_deg"] + 180])
    distance_km = np.tile(tweeks["distance_km"], 3)
    weights = np.repeat([1, 0.5, 0.5], len(tweeks))
    known = np.isfinite(azimuth_deg + distance_km)
    sector = np.round(azimuth_deg[known] / SECTOR_DEG) * SECTOR_DEG % 360
    band = np.searchsorted(DISTANCE_EDGES_KM, distance_km[known], side="right") - 1
    edges_km = np.where(np.isinf(DISTANCE_EDGES_KM), np.nan, DISTANCE_EDGES_KM)
    cells = {
        "azimuth_deg": sector,
        "least_distance_km": edges_km[band],
        "most_distance_km": edges_km[band + 1],
    }
    table = pd.DataFrame(cells | {"count": weights[known]})
    return table.groupby(list(cells), as_index=False, dropna=False).sum()
