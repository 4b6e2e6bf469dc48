"""Judge combined strokes against the true ones, for tests and benchmarks."""

import numpy as np
import pandas as pd

from obspy_tweek.geo.geodesic import between
from obspy_tweek.gis.shapes import REGION_SIGMAS

# A stroke is false unless a true one lies this near in time and place, and has no nearer claim on it.
SAME_TIME, SAME_PLACE_KM = pd.Timedelta(milliseconds=2), 600.0


def judged(strokes: pd.DataFrame, truth: pd.DataFrame) -> pd.DataFrame:
    """Return for each stroke whether it is `true`, its `error_km`, and if it is `inside` its 95 % ellipse.

    `truth` has a `time`, a `latitude` and a `longitude`. Of two places, the nearer counts.
    """
    truth = truth.sort_values("time")
    true_times, times = (
        each["time"].dt.tz_localize(None).to_numpy("datetime64[us]") for each in (truth, strokes)
    )
    # The two true strokes on each side in time, against both places.
    near = (np.searchsorted(true_times, times) + np.arange(-2, 2)[:, None]).clip(0, len(truth) - 1)
    places = [
        strokes[[name, f"other_{name}"]].to_numpy().T[:, None]
        for name in ("latitude", "longitude", "major_azimuth_deg")
    ]
    azimuth_deg, error_km, _ = between(
        *places[:2], *(truth[name].to_numpy()[near] for name in ("latitude", "longitude"))
    )
    error_km = np.where(np.abs(true_times[near] - times) <= SAME_TIME, np.nan_to_num(error_km, nan=1e5), 1e5)
    side, which = np.divmod(error_km.reshape(-1, len(strokes)).argmin(axis=0), len(near))
    every = np.arange(len(strokes))
    turn, error_km = np.radians(azimuth_deg - places[2])[side, which, every], error_km[side, which, every]
    sigmas = error_km * np.hypot(
        np.cos(turn) / strokes["semi_major_km"], np.sin(turn) / strokes["semi_minor_km"]
    )
    marks = pd.DataFrame(
        {"error_km": error_km, "inside": sigmas <= REGION_SIGMAS, "ambiguous": strokes["ambiguous"]}
    )
    marks = marks.assign(truth=near[which, every]).sort_values("error_km")
    return marks.assign(true=(marks["error_km"] <= SAME_PLACE_KM) & ~marks["truth"].duplicated()).sort_index()
