"""Means in which each path counts once, however many soundings it has: by night, and by mode."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from obspy_tweek.arrays import Floats, Integers
from obspy_tweek.geo.geodesic import MEAN_RADIUS_KM
from obspy_tweek.geo.sphere import unit_vectors
from obspy_tweek.waveguide.flat import cutoff_hz

SAME_PATH_KM = 100.0  # Paths with midpoints this close cross the same ionosphere.
_FAR_KM = 1e6  # Keeps apart what has no place in common.
_STRAY_SIGMAS = 2.0  # A path that lies farther from the rest may be wrongly fitted, and weighs less.
SIGMAS = {
    "height_km": "height_sigma_km",
    "h_prime_km": "h_prime_sigma_km",
    "beta_per_km": "beta_sigma_per_km",
}


class Mean(NamedTuple):
    value: float
    sigma: float


def near_groups(points_km: Floats) -> Integers:
    """Return a number from 0 for each point, the same for all within `SAME_PATH_KM` of a group's first."""
    tree, member, count = KDTree(points_km), np.full(len(points_km), -1), 0
    for index, point in enumerate(points_km):
        if member[index] < 0:
            near = np.array(tree.query_ball_point(point, SAME_PATH_KM))
            member[near[member[near] < 0]], count = count, count + 1
    return member


def path_numbers(soundings: pd.DataFrame) -> Integers:
    """Return a number from 1, the same for soundings from one place toward one place, on whatever night.

    Without a bearing, only the distance tells paths apart.
    """
    bearing_rad = np.radians(soundings["azimuth_deg"].fillna(soundings["axis_deg"]).fillna(0).to_numpy())
    half_km = (soundings["distance_km"] / 2).fillna(_FAR_KM * (1 + soundings["storm_number"])).to_numpy()
    site_km = MEAN_RADIUS_KM * unit_vectors(soundings["station_latitude"], soundings["station_longitude"])
    names_km = _FAR_KM * pd.factorize(soundings["station_name"])[0]
    points = np.column_stack(
        [half_km * np.cos(bearing_rad), half_km * np.sin(bearing_rad), np.nan_to_num(site_km), names_km]
    )
    storms = pd.DataFrame(points).groupby(soundings["storm_number"].to_numpy(), sort=False)
    return 1 + near_groups(storms.median().to_numpy())[storms.ngroup()]


def mean_of_paths(soundings: pd.DataFrame, column: str, sigma_column: str | None = None) -> Mean:
    """Return the mean of the paths' own means, and its error.

    A path's soundings share most of their error, so its mean is as unsure as one of them. It weighs
    1 / (sigma² + spread²), where the spread is that of the paths. The error comes from their scatter or from
    their sigmas, whichever gives more.
    """
    known = soundings[soundings[column].notna()]
    if known.empty:
        return Mean(np.nan, np.nan)
    paths = known.groupby("path_number")
    values, sigmas = paths[column].mean(), paths[sigma_column or SIGMAS[column]].median()
    sigmas = sigmas.fillna(sigmas.dropna().median()) if sigmas.count() else sigmas
    away = (values - values.median()).abs()
    variances = sigmas.fillna(0) ** 2 + (1.4826 * away.median()) ** 2 + 1e-12
    weights = 1 / np.maximum(variances, (away / _STRAY_SIGMAS) ** 2)
    shares = (weights / weights.sum()).to_numpy()
    mean = float(shares @ values)
    from_scatter = shares**2 @ (values - mean) ** 2 / (1 - shares @ shares) if len(values) > 1 else np.nan
    return Mean(mean, float(np.sqrt(np.fmax(from_scatter, shares**2 @ sigmas**2))))


def nights_table(
    tweeks: pd.DataFrame, soundings: pd.DataFrame, hours: pd.DataFrame, zenith: str
) -> pd.DataFrame:
    """Return a row for each station and night. `hours` say how long a fixed station listened."""
    keys = ["station_name", "night"]
    table = tweeks.groupby(keys).agg(
        start=("time", "min"), end=("time", "max"), tweeks=("time", "size"), kp=("kp", "max")
    )
    means = [name for pair in SIGMAS.items() for name in pair]
    rows = [
        (
            *key,
            len(own),
            own["path_number"].nunique(),
            own[zenith].mean(),
            *np.ravel([mean_of_paths(own, name) for name in SIGMAS]),
        )
        for key, own in soundings.groupby(keys)
    ]
    measured = pd.DataFrame(rows, columns=[*keys, "soundings", "paths", zenith, *means])
    if rows:
        table = table.reset_index().merge(measured, "left", keys)
    else:
        table = measured.reindex(columns=[*measured, *table])
    if len(hours):
        listened = hours.groupby("night", as_index=False)["listened_min"].sum()
        table = table.merge(listened, "outer", "night").fillna(
            {"station_name": tweeks["station_name"].iloc[0]}
        )
    counts = ["tweeks", "soundings", "paths"]
    table = table.reindex(columns=[*keys, "start", "end", "listened_min", *counts, zenith, "kp", *means])
    table[counts] = table[counts].astype(float).fillna(0).astype(int)
    return table.sort_values(["night", "station_name"], ignore_index=True)


def modes_table(soundings: pd.DataFrame, harmonics: pd.DataFrame) -> pd.DataFrame:
    """Return each mode's mean height, cutoff and density.

    Only some paths show the high branches, and those may lie higher or lower than the rest. So each branch is
    taken against its own sounding, and that difference is added to the mean of all the soundings.
    """
    own = soundings[["row", "path_number", "height_km"]].rename(columns={"height_km": "sounding_km"})
    branches = harmonics.merge(own, on="row")
    branches["above_km"] = branches["height_km"] - branches["sounding_km"]
    level_km, rows = mean_of_paths(soundings, "height_km").value, []
    for mode, some in branches.groupby("mode"):
        above = mean_of_paths(some, "above_km", "height_sigma_km")
        height_km = level_km + above.value
        counts = int(mode), len(some), some["path_number"].nunique()
        rows.append(
            (*counts, cutoff_hz(height_km, mode), height_km, above.sigma, some["density_m3"].median())
        )
    columns = ["mode", "soundings", "paths", "cutoff_hz", "height_km", "height_sigma_km", "density_m3"]
    return pd.DataFrame(rows, columns=columns)
