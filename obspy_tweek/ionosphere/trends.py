"""Series, regressions and the checks for systematic error (the paper's figures 3 to 5), with their notes.

The series are made from a study's `tweeks`, and all else from its `soundings`.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from obspy_tweek.arrays import Floats, Integers
from obspy_tweek.ionosphere.groups import EVERY_GROUP, SEASONS

FEWEST_TWEEKS = 3  # A line through two points fits whatever they are.
FEWEST_CLUSTERS = 3  # So does a line through two series or paths, which would make its clustered error zero.
ENOUGH_CLUSTERS = 10  # With fewer, a clustered error tends to come out too small.
REFERENCE_ZENITH_DEG = 140.0  # Near the middle of the paper's range, where two lines compare best.
ZENITH_COLUMNS = {"midpoint": "solar_zenith_deg", "station": "station_solar_zenith_deg"}
LEAST_SPAN_DEG = 3.0  # Over less, the night changes the height by no more than one tweek's error.
NARROW_RANGE_DEG = 15.0  # An hour of the sun's motion. Over less, a slope shows places more than the night.
LEAST_NIGHT_H = 1.0  # In less, the midpoints' zenith angles differ mostly because their places do.
_FOLLOWED_DEG = 2.0  # The r.m.s. change of the zenith angle within paths that half an hour gives.


@dataclass(frozen=True)
class Line:
    """A straight line by ordinary least squares. What the data cannot give is NaN."""

    count: int
    series: int
    low: float
    high: float
    """The range of x."""
    intercept: float
    slope: float
    covariance: Floats
    """Of the intercept and the slope, clustered by time and by path."""
    clusters: int = 0
    """How many stretches of time that error rests on."""
    is_within_paths: bool = False

    @property
    def slope_sigma(self) -> float:
        return float(np.sqrt(self.covariance[1, 1]))

    def at(self, x: ArrayLike) -> tuple[Floats, Floats]:
        """Return the line's value and its sigma."""
        x = np.asarray(x, dtype=float)
        variance = self.covariance[0, 0] + 2 * x * self.covariance[0, 1] + x**2 * self.covariance[1, 1]
        return self.intercept + self.slope * x, np.sqrt(np.maximum(variance, 0))


def is_brief(tweeks: pd.DataFrame) -> bool:
    """Tell whether the tweeks are known to be all from one time of night, on however many nights."""
    hours = tweeks["station_hours_from_midnight"]
    return bool(hours.max() - hours.min() < LEAST_NIGHT_H)


def why_no_trend(tweeks: pd.DataFrame, zenith: str) -> str:
    """Return why a line against the zenith angle would mean nothing, or else ""."""
    known = tweeks.dropna(subset=[zenith])
    if len(known) < FEWEST_TWEEKS:
        return f"a trend needs {FEWEST_TWEEKS} tweeks, at different zenith angles"
    span_deg = known[zenith].max() - known[zenith].min()
    if span_deg < LEAST_SPAN_DEG:
        return (
            f"no trend is fitted, because the zenith angles span only {np.floor(100 * span_deg) / 100:g}°, "
            f"and it takes {LEAST_SPAN_DEG:g}°. Record more of the night"
        )
    if span_deg < NARROW_RANGE_DEG and is_brief(known):
        return (
            f"no trend is fitted, because the tweeks cover under {LEAST_NIGHT_H:g} h of the night, so their "
            f"{span_deg:.0f}° of zenith angle come mostly from their places. Record more of the night"
        )
    return ""


def _ties(pulls: Floats, times: Integers, paths: Integers, xs: Floats) -> Floats:
    """Return what paths that last through several time clusters add: V(paths) − V(paths within clusters)."""
    ties = _sandwich(pulls, paths) - _sandwich(pulls, paths * (times.max() + 1) + times)
    # Chance can make the difference negative, which must not shrink the error.
    scale = np.array([[1.0, xs.mean()], [0.0, xs.std()]])
    sizes, axes = np.linalg.eigh(scale @ ties @ scale.T)
    root = np.linalg.solve(scale, axes * np.sqrt(sizes.clip(0)))
    return root @ root.T


def fit_line(soundings: pd.DataFrame, y: str, x: str) -> Line:
    """Fit one column against another, over the soundings that have both.

    Paths differ in height for reasons that are not the hour. So where they were followed through the night,
    the height's slope against the sun is fitted within them: each path has a level of its own. No line is
    fitted against a zenith angle where `why_no_trend` has a reason.

    The soundings of a series share one ionosphere, so each series counts as one piece of evidence, or each
    half hour if the series are too few. The covariance is the cluster sandwich, times
    G/(G − 1) × (N − 1)/(N − 2) for G such clusters and N soundings, with the `_ties` of the paths.
    """
    known = soundings.dropna(subset=[x, y, "series"])
    xs, ys, paths = known[x].to_numpy(float), known[y].to_numpy(float), pd.factorize(known["path_number"])[0]
    count, series, covariance = len(xs), known["series"].nunique(), np.full((2, 2), np.nan)
    is_of_sun = x in ZENITH_COLUMNS.values()
    if count < FEWEST_TWEEKS or np.ptp(xs) == 0 or (is_of_sun and why_no_trend(known, x)):
        return Line(count, series, known[x].min(), known[x].max(), np.nan, np.nan, covariance)
    own_xs, own_ys = (
        values - (np.bincount(paths, values) / np.bincount(paths))[paths] for values in (xs, ys)
    )
    is_within = is_of_sun and y == "height_km" and bool(own_xs.std() >= _FOLLOWED_DEG)
    if not is_within:
        own_xs, own_ys = xs - xs.mean(), ys - ys.mean()
    slope_weights = own_xs / (own_xs @ own_xs)
    slope = float(slope_weights @ own_ys)
    intercept = float(ys.mean() - slope * xs.mean())
    times = (
        known.groupby("series" if series >= FEWEST_CLUSTERS else ["series", "half_hour"]).ngroup().to_numpy()
    )
    clusters = int(times.max()) + 1
    if clusters >= FEWEST_CLUSTERS and (is_within or paths.max() + 1 >= FEWEST_CLUSTERS):
        slope_pulls = slope_weights * (own_ys - slope * own_xs)
        pulls = np.array([(ys - intercept - slope * xs) / count - xs.mean() * slope_pulls, slope_pulls])
        covariance = _sandwich(pulls, times) + _ties(pulls, times, paths, xs)
        covariance *= clusters / (clusters - 1) * (count - 1) / (count - 2)
    return Line(count, series, xs.min(), xs.max(), intercept, slope, covariance, clusters, is_within)


def _sandwich(pulls: Floats, cluster: ArrayLike) -> Floats:
    member = np.unique(cluster, return_inverse=True)[1]
    summed = np.array([np.bincount(member, each) for each in pulls])
    return summed @ summed.T


def groups_of(tweeks: pd.DataFrame, with_all: bool = False) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield each group's name and tweeks: the seasons, then the others, then all together if asked."""
    names = list(tweeks["group"].unique())
    for name in [*(season for season in SEASONS if season in names), *(n for n in names if n not in SEASONS)]:
        yield name, tweeks[tweeks["group"] == name]
    if with_all and len(tweeks):
        yield EVERY_GROUP, tweeks


def series_table(tweeks: pd.DataFrame, zenith: str) -> pd.DataFrame:
    """Return each series with the place where it began, its mean height and that mean's standard error.

    A storm's tweeks share their error, so each storm counts once, by its share w of the tweeks: the error is
    √Σ(w σ)², where σ is the scatter between the storms or their own sigmas, whichever gives more.
    """
    table = tweeks.groupby("series", as_index=False).agg(
        station_name=("station_name", "first"),
        group=("group", "first"),
        start=("time", "min"),
        end=("time", "max"),
        count=("height_km", "size"),
        station_latitude=("station_latitude", "first"),
        station_longitude=("station_longitude", "first"),
        **{zenith: (zenith, "mean")},
        kp=("kp", "max"),
        height_km=("height_km", "mean"),
        height_spread_km=("height_km", "std"),
    )
    storms = tweeks.groupby(["series", "storm_number"]).agg(
        count=("height_km", "size"), height_km=("height_km", "mean"), sigma_km=("height_sigma_km", "mean")
    )
    weight = (storms["count"] / storms["count"].groupby("series").transform("sum")) ** 2
    variance = storms["sigma_km"] ** 2
    variance = variance.fillna(variance.groupby("series").transform("mean"))
    from_sigmas = (weight * variance).groupby("series").sum(min_count=1)
    from_scatter = weight.groupby("series").sum() * storms["height_km"].groupby("series").var()
    table["height_sigma_km"] = np.sqrt(np.fmax(from_sigmas, from_scatter)).to_numpy()
    return table


def trend_table(tweeks: pd.DataFrame, zenith: str) -> pd.DataFrame:
    """Return the five regressions of figures 4 and 5, for each group and for all together."""
    pairs = [("height_km", x) for x in (zenith, "azimuth_deg", "distance_km")]
    pairs += [("azimuth_deg", zenith), ("distance_km", zenith)]
    groups = list(groups_of(tweeks, with_all=True))
    lines = [(name, y, x, fit_line(some, y, x)) for y, x in pairs for name, some in groups]
    rows = [
        (name, y, x, line.count, line.slope, line.slope_sigma, line.intercept) for name, y, x, line in lines
    ]
    columns = ["group", "y", "x", "count", "slope", "slope_sigma", "intercept"]
    return pd.DataFrame([row for row in rows if np.isfinite(row[4])], columns=columns)


def group_table(tweeks: pd.DataFrame, zenith: str) -> pd.DataFrame:
    """Return each group's trend, and its height at one zenith angle. No line is read outside its data."""
    angles = tweeks[zenith].dropna()
    reference_deg = REFERENCE_ZENITH_DEG
    if len(angles) and not angles.min() <= reference_deg <= angles.max():
        reference_deg = round(angles.median())
    rows = []
    for name, some in groups_of(tweeks):
        line = fit_line(some, "height_km", zenith)
        level = line.at(reference_deg if line.low <= reference_deg <= line.high else np.nan)
        span = (line.count, line.series, line.low, line.high)
        rise = np.multiply((line.slope, line.slope_sigma), line.high - line.low)
        figures = (line.slope, line.slope_sigma, reference_deg, *map(float, level), *rise)
        rows.append((name, *span, *figures, line.is_within_paths))
    columns = ["group", "count", "series", "least_zenith_deg", "most_zenith_deg", "slope", "slope_sigma"]
    columns += ["reference_zenith_deg", "height_km", "height_sigma_km", "rise_km", "rise_sigma_km"]
    return pd.DataFrame(rows, columns=[*columns, "within_paths"])


def check_table(tweeks: pd.DataFrame, zenith: str) -> pd.DataFrame:
    """Return how many km of the night's trend a drift in azimuth or in distance could explain.

    As in the paper, that is the height's slope against the cause, times the cause's `drift` over the range
    of zenith angles. A straight line in azimuth breaks at north, so a third row fits a sine wave instead.
    """
    rows = []
    for name, some in groups_of(tweeks.dropna(subset=[zenith]), with_all=True):
        if is_brief(some):  # Nothing has had the time to drift.
            continue
        night = fit_line(some, "height_km", zenith)
        span_deg = night.high - night.low
        for cause in ("azimuth_deg", "distance_km"):
            slope = fit_line(some, "height_km", cause).slope
            drift = fit_line(some, cause, zenith).slope * span_deg
            rows.append((name, cause, "line", slope, drift, slope * drift, night.slope * span_deg))
        waved = some.dropna(subset=["azimuth_deg"])
        if len(waved) > FEWEST_TWEEKS:
            turn = np.radians(waved["azimuth_deg"].to_numpy())
            waves = np.column_stack([np.ones(len(turn)), np.cos(turn), np.sin(turn)])
            wave_km = waves @ np.linalg.lstsq(waves, waved["height_km"].to_numpy())[0]
            explained_km = fit_line(waved.assign(wave_km=wave_km), "wave_km", zenith).slope * span_deg
            rows.append((name, "azimuth_deg", "sine", np.nan, np.nan, explained_km, night.slope * span_deg))
    columns = ["group", "cause", "fit", "height_slope", "drift", "explained_km", "night_trend_km"]
    return pd.DataFrame([row for row in rows if np.isfinite(row[5])], columns=columns)


def series_notes(tweeks: pd.DataFrame) -> list[str]:
    gaps = {
        "Tweeks without a time make one series for each file.": tweeks["time"].isna().any(),
        "There is no route, because the station has no position.": tweeks["station_latitude"].isna().all(),
    }
    return [note for note, holds in gaps.items() if holds]


def trend_notes(tweeks: pd.DataFrame, zenith: str, groups: pd.DataFrame) -> list[str]:
    notes = []
    for row in groups[groups["count"] > 0].itertuples():
        span_deg = row.most_zenith_deg - row.least_zenith_deg
        own = tweeks[tweeks["group"] == row.group]
        if reason := why_no_trend(own, zenith):
            notes.append(f"{row.group}: {reason}.")
            continue
        line = fit_line(own, "height_km", zenith)
        if pd.isna(line.slope_sigma):
            notes.append(
                f"{row.group}: the slope's error is unknown, and may be large. Estimating it needs "
                f"{FEWEST_CLUSTERS} series or half hours, and as many paths unless one is followed."
            )
        elif line.clusters < ENOUGH_CLUSTERS:
            stretches = "series" if line.clusters == line.series else "half hours"
            notes.append(
                f"{row.group}: with only {line.clusters} {stretches}, the slope's error may be too small."
            )
        if span_deg < NARROW_RANGE_DEG:
            notes.append(
                f"{row.group}: the zenith angles span only {span_deg:.0f}°, too little for the night's trend."
            )
        elif is_brief(own):
            notes.append(
                f"{row.group}: the tweeks cover under {LEAST_NIGHT_H:g} h of the night, "
                "so the slope compares places, and is not the night's trend."
            )
        elif not line.is_within_paths:
            notes.append(
                f"{row.group}: few paths were followed through the night, "
                "so the slope compares different ones."
            )
    return notes


def check_notes(tweeks: pd.DataFrame, checks: pd.DataFrame) -> list[str]:
    notes = [] if len(checks) else ["There is no trend through the night to check."]
    if missing := tweeks["azimuth_deg"].isna().sum():
        notes.append(f"{missing} of {len(tweeks)} tweeks have no certain azimuth, and no part in its checks.")
    return notes
