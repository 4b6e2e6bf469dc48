"""The errors of matched tweeks, as catalogue minus network, and how often their sigmas cover them."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from obspy_tweek.arrays import Floats
from obspy_tweek.catalogue.storms import own_and_shared, storm_numbers
from obspy_tweek.catalogue.table import Table, is_ambiguous, is_ok, place
from obspy_tweek.geo.geodesic import between, destination
from obspy_tweek.geo.sphere import wrapped, wrapped_axis

# The columns of a catalogue that stand in `matches.csv` too.
_KEPT = ("file", "offset_s", "time", "station_name", "status", "method", "snr_db")
_KEPT_STORM = ("fit_scope", "storm", "distance_own_sigma_km", "azimuth_own_sigma_deg")
_KEPT_FIGURES = ("distance_km", "distance_sigma_km", "azimuth_deg", "azimuth_sigma_deg", "azimuth_ambiguous")
# A normal distribution's standard deviation over its median absolute deviation.
SIGMA_PER_MAD = 1.4826
# The standard error of a median over that of a mean, for normal errors.
_MEDIAN_PER_MEAN = 1.253


def scatter(values: Floats) -> float:
    """Return a standard deviation that a few wild values do not move."""
    return SIGMA_PER_MAD * float(np.median(np.abs(values - np.median(values))))


def match_table(tweeks: Table, strokes: NDArray[np.void], offset_s: Floats, late_s: Floats) -> Table:
    """Return each tweek beside its stroke. Only `ok` rows have errors.

    An ambiguous azimuth is judged by the nearer of its two directions.
    """
    station = place(tweeks, "station")
    azimuth_deg, distance_km, _ = between(*station, strokes["latitude"], strokes["longitude"])
    off_deg = np.where(is_ok(tweeks), wrapped(tweeks["azimuth_deg"] - azimuth_deg), np.nan)
    off_deg = np.where(is_ambiguous(tweeks), wrapped_axis(off_deg), off_deg)
    latitude, longitude, _ = destination(*station, azimuth_deg + off_deg, tweeks["distance_km"])
    return {
        **{name: tweeks[name] for name in (*_KEPT, *_KEPT_FIGURES)},
        "stroke_time": strokes["time_ns"].astype("datetime64[ns]").astype("datetime64[us]"),
        "stroke_latitude": strokes["latitude"],
        "stroke_longitude": strokes["longitude"],
        "stroke_distance_km": distance_km,
        "stroke_azimuth_deg": azimuth_deg,
        "clock_offset_s": offset_s,
        "time_error_s": late_s,
        "distance_error_km": np.where(is_ok(tweeks), tweeks["distance_km"] - distance_km, np.nan),
        "azimuth_error_deg": off_deg,
        "position_error_km": between(latitude, longitude, strokes["latitude"], strokes["longitude"])[1],
        **{name: tweeks[name] for name in _KEPT_STORM},
        "polarity": tweeks["polarity"],
        "stroke_polarity": strokes["polarity"],
    }


def in_sigmas(matches: Any) -> dict[str, Floats]:
    """Return the size of each error in its own sigmas. A position's is the radius in its error ellipse."""
    return {name: values[~np.isnan(values)] for name, values in _sizes(matches).items()}


def _sizes(matches: Any) -> dict[str, Floats]:
    with np.errstate(divide="ignore", invalid="ignore"):
        distance = np.abs(np.asarray(matches["distance_error_km"] / matches["distance_sigma_km"]))
        azimuth = np.abs(np.asarray(matches["azimuth_error_deg"] / matches["azimuth_sigma_deg"]))
    return {"distance": distance, "azimuth": azimuth, "position": np.hypot(distance, azimuth)}


def accuracy_of(matches: Table) -> dict[str, dict[str, float]]:
    """Return the statistics of each kind of error that the matches have.

    A storm's rows share an error, so each storm counts once in the bias and in the shares within a sigma.
    """
    sizes, storm = _sizes(matches), storm_numbers(matches)
    percent_per_km = 100 / np.maximum(matches["stroke_distance_km"], 1)
    distance, azimuth = (np.array(own_and_shared(matches, name)) for name in ("distance", "azimuth"))
    accuracy = {}
    for name, errors, size, sigmas in (
        ("distance_km", matches["distance_error_km"], sizes["distance"], distance),
        (
            "distance_percent",
            matches["distance_error_km"] * percent_per_km,
            sizes["distance"],
            distance * percent_per_km,
        ),
        ("azimuth_deg", matches["azimuth_error_deg"], sizes["azimuth"], azimuth),
        ("position_km", matches["position_error_km"], sizes["position"], None),
    ):
        known = np.isfinite(errors)
        if not known.any():
            continue
        errors = errors[known]
        figures: dict[str, float] = {"count": len(errors), "storms": len(np.unique(storm[known]))}
        if sigmas is not None:
            # Errors about 180° fall at both ends of their range, where their median would be 0.
            about = wrapped(errors, _mean_direction_deg(errors)) if name == "azimuth_deg" else errors
            figures |= _bias(about, storm[known], *sigmas[:, known]) | {"scatter": scatter(about)}
        median, ninetieth = np.percentile(np.abs(errors), [50, 90]).tolist()
        figures |= {"median_absolute": median, "absolute_90_percent": ninetieth}
        if (sized := ~np.isnan(size)).any():
            for count in (1, 2):
                shares = pd.Series(size[sized] <= count).groupby(storm[sized]).mean()
                figures[f"within_{count}_sigma"] = float(shares.mean())
        accuracy[name] = figures
    return accuracy


def _bias(errors: Floats, storm: NDArray[np.int64], own: Floats, shared: Floats) -> dict[str, float]:
    """Return the median of the storms' errors, and its sigma from their scatter or their sigmas."""
    storms = pd.DataFrame({"error": errors, "own": own, "shared": shared}).groupby(storm)
    typical = storms.median()
    stated = np.sqrt(typical["shared"] ** 2 + typical["own"] ** 2 / storms.size()).dropna()
    spread = max(scatter(typical["error"].to_numpy()), stated.median() if len(stated) else 0)
    sigma = {"bias_sigma": float(_MEDIAN_PER_MEAN * spread / np.sqrt(len(typical)))} if spread else {}
    return {"bias": float(typical["error"].median()), **sigma}


def _mean_direction_deg(angles_deg: Floats) -> float:
    return float(np.angle(np.exp(1j * np.radians(angles_deg)).sum(), deg=True))
