"""The errors of matched tweeks, as catalogue minus network, and how often their sigmas cover them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from obspy_tweek.arrays import Floats
from obspy_tweek.catalogue.table import Table, is_ambiguous, is_ok, place
from obspy_tweek.geo.geodesic import between, destination
from obspy_tweek.geo.sphere import wrapped

# The columns of a catalogue that stand in `matches.csv` too.
_KEPT = ("file", "offset_s", "time", "station_name", "status", "method", "snr_db")
_KEPT_FIGURES = ("distance_km", "distance_sigma_km", "azimuth_deg", "azimuth_sigma_deg", "azimuth_ambiguous")
# A normal distribution's standard deviation over its median absolute deviation.
SIGMA_PER_MAD = 1.4826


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
    off_deg = np.where(is_ambiguous(tweeks), wrapped(2 * off_deg) / 2, off_deg)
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
    }


def in_sigmas(matches: Any) -> dict[str, Floats]:
    """Return the size of each error in its own sigmas. A position's is the radius in its error ellipse."""
    with np.errstate(divide="ignore", invalid="ignore"):
        distance = np.abs(np.asarray(matches["distance_error_km"] / matches["distance_sigma_km"]))
        azimuth = np.abs(np.asarray(matches["azimuth_error_deg"] / matches["azimuth_sigma_deg"]))
    sizes = {"distance": distance, "azimuth": azimuth, "position": np.hypot(distance, azimuth)}
    return {name: values[~np.isnan(values)] for name, values in sizes.items()}


def accuracy_of(matches: Table) -> dict[str, dict[str, float]]:
    """Return the statistics of each kind of error that the matches have."""
    sizes = in_sigmas(matches)
    percent = 100 * matches["distance_error_km"] / np.maximum(matches["stroke_distance_km"], 1)
    accuracy = {}
    for name, errors, sigmas in (
        ("distance_km", matches["distance_error_km"], sizes["distance"]),
        ("distance_percent", percent, sizes["distance"]),
        ("azimuth_deg", matches["azimuth_error_deg"], sizes["azimuth"]),
        ("position_km", matches["position_error_km"], sizes["position"]),
    ):
        errors = errors[np.isfinite(errors)]
        if not len(errors):
            continue
        figures: dict[str, float] = {"count": len(errors)}
        if name != "position_km":
            # Errors about 180° fall at both ends of their range, where their median would be 0.
            middle = _mean_direction_deg(errors) if name == "azimuth_deg" else 0.0
            about = wrapped(errors, middle) if name == "azimuth_deg" else errors
            figures |= {"bias": float(np.median(about)), "scatter": scatter(about)}
        median, ninetieth = np.percentile(np.abs(errors), [50, 90]).tolist()
        figures |= {"median_absolute": median, "absolute_90_percent": ninetieth}
        if len(sigmas):
            figures |= {f"within_{count}_sigma": float(np.mean(sigmas <= count)) for count in (1, 2)}
        accuracy[name] = figures
    return accuracy


def _mean_direction_deg(angles_deg: Floats) -> float:
    return float(np.angle(np.exp(1j * np.radians(angles_deg)).sum(), deg=True))
