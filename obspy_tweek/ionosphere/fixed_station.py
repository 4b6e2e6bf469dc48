"""What a fixed station sees: height and tweek rate through the night, and where the tweeks come from."""

import numpy as np
import pandas as pd

from obspy_tweek.catalogue.series import SAME_STATION_KM
from obspy_tweek.geo.geodesic import MEAN_RADIUS_KM
from obspy_tweek.geo.sphere import central_longitude, unit_vectors, wrapped
from obspy_tweek.geo.sun import solar_time_h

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


def night_table(tweeks: pd.DataFrame) -> pd.DataFrame:
    """Return the mean height and the rate of tweeks in each half hour, with all nights together.

    The first column is the middle of the half hour: the station's solar time, or UTC if it has no position.
    A catalogue does not say when the station listened, so that is taken to be throughout each series.
    """
    timed = tweeks.dropna(subset=["time"])
    time_s = (timed["time"] - pd.Timestamp(0, tz="UTC")).dt.total_seconds()
    solar = timed["station_longitude"].notna().all()
    clock_h = (
        solar_time_h(timed["station_longitude"].to_numpy(), time_s.to_numpy())
        if solar
        else time_s / 3600 % 24
    )
    bins = round(24 / BIN_H)
    timed = timed.assign(time_s=time_s, clock_h=clock_h, bin=(clock_h // BIN_H).astype(int) % bins)
    listened_h, heard = np.zeros(bins), np.zeros(bins)
    for _, series in timed[["series", "time_s", "clock_h", "bin"]].sort_values("time_s").groupby("series"):
        if (span_h := np.ptp(series["time_s"].to_numpy()) / 3600) > 0:
            # Listening began before the first tweek and ended after the last: by half a usual gap each.
            spare_h = span_h / (len(series) - 1) / 2
            start_h = series["clock_h"].iloc[0] - spare_h
            listened_h += _hours_by_bin(start_h + span_h + 2 * spare_h) - _hours_by_bin(start_h)
            heard += np.bincount(series["bin"], minlength=bins)
    table = timed.groupby("bin").agg(
        count=("height_km", "size"),
        series=("series", "nunique"),
        height_km=("height_km", "mean"),
        height_spread_km=("height_km", "std"),
    )
    table = table.reindex(range(bins)).fillna({"count": 0, "series": 0}).astype({"count": int, "series": int})
    table["listened_min"] = 60 * listened_h
    enough = 3600 * listened_h >= LEAST_LISTENING_S
    table["tweeks_per_min"] = np.where(enough, heard, np.nan) / np.where(enough, 60 * listened_h, 1)
    table.insert(0, SOLAR_CLOCK if solar else UTC_CLOCK, (np.arange(bins) + 0.5) * BIN_H)
    table = table[table["count"] > 0]
    # In the order of the night, not of the clock.
    turn_deg = 15 * table.iloc[:, 0].to_numpy()
    order = np.argsort(wrapped(turn_deg, 0.0 if solar else central_longitude(turn_deg)))
    return table.iloc[order].reset_index(drop=True)


def _hours_by_bin(until_h: float) -> np.ndarray:
    """Return how long the clock has spent in each bin, from its zero on the first day."""
    days, rest_h = divmod(until_h, 24)
    return days * BIN_H + np.clip(rest_h - np.arange(0, 24, BIN_H), 0, BIN_H)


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
