"""Measure each method's errors, and how often its sigmas cover them, on the project's own simulations.

    python benchmarks/accuracy.py [--count 300] [--uneven] [--channels Z,N,E] [--method auto ...]

Sites, paths, profiles, strokes and noise are drawn at random. With --uneven, the field, the height and β
change along each path, as on real ones, so that the records no longer follow the model that is fitted.
"""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd

import obspy_tweek as tweek
from obspy_tweek.geo.path_field import path_field_nt
from obspy_tweek.io.streams import new_stream
from obspy_tweek.pipeline.simulation import ANTENNAS, LEAD_S, antenna_rows
from obspy_tweek.station.model import Pose, Station
from obspy_tweek.waveguide.modes import find_modes
from obspy_tweek.waveguide.pulse import TOP_HZ, pulse_fields
from obspy_tweek.waveguide.reflection import reflection_series
from obspy_tweek.waveguide.synthesis import Waves, waves_at

TIME_S = 1.6e9
STRETCHES = 5
HEIGHT_SWING_KM_PER_MM, LOG_BETA_SWING = 0.5, 0.15


def along_path(stretches: list, frequencies_hz: np.ndarray, damping_per_s: float) -> Waves:
    """Let each mode keep its identity as the guide changes slowly (the WKB approximation)."""
    waves = [waves_at(modes, frequencies_hz, damping_per_s, 1.0) for modes in stretches]
    count = min(len(each.first_bin) for each in waves)
    parts = waves[len(waves) // 2].parts[:count].copy()
    parts[:, :2] = np.mean([each.parts[:count, :2] for each in waves], axis=0)
    return Waves(np.max([each.first_bin[:count] for each in waves], axis=0), parts)


def trial(options: argparse.Namespace, seed: int) -> list[dict]:
    random = np.random.default_rng(seed)
    latitude, longitude = np.degrees(np.arcsin(random.uniform(-0.9, 0.9))), random.uniform(-180, 180)
    azimuth_deg, distance_km = random.uniform(0, 360), np.exp(random.uniform(*np.log(options.range)))
    height_km, beta_per_km = random.uniform(86, 95), np.exp(random.uniform(*np.log([0.55, 1.3])))
    rate_hz = options.rate or random.choice([44_100, 48_000, 96_000, 100_000])
    places = (np.arange(STRETCHES) + 0.5) / STRETCHES if options.uneven else np.array([0.5])
    height_swing, beta_swing = random.normal(size=2) * [
        HEIGHT_SWING_KM_PER_MM * distance_km / 1e3,
        LOG_BETA_SWING,
    ]
    stretches = [
        find_modes(
            reflection_series(
                path_field_nt(latitude, longitude, azimuth_deg, 2 * place * distance_km, TIME_S)
            ),
            height_km + height_swing * (place - 0.5),
            beta_per_km * np.exp(2 * beta_swing * (place - 0.5)),
            TOP_HZ,
        )
        for place in places
    ]
    fields = pulse_fields(
        partial(along_path, stretches), distance_km, rate_hz, LEAD_S, random.uniform(2e-5, 1e-4)
    )
    rows, noise = antenna_rows(
        random.choice([-1, 1]) * fields, azimuth_deg, rate_hz, random.uniform(*options.snr)
    )
    rows = rows[:, : round(0.055 * rate_hz)]
    used = ["ZNE".index(channel) for channel in options.channels.split(",")]
    station = Station(tuple(ANTENNAS[row] for row in used), pose=Pose(latitude, longitude))
    stream = new_stream(
        (rows + noise * random.normal(size=rows.shape))[used], rate_hz, station, int(TIME_S * 1e9)
    )
    results = []
    for method in options.method:
        with warnings.catch_warnings(action="ignore"):
            row = tweek.locate(stream, method=method).iloc[0]
        turn = 180 if pd.notna(row.azimuth_ambiguous) and row.azimuth_ambiguous else 360
        results.append(
            {
                "seed": seed,
                "method": method,
                "true_km": distance_km,
                "reason": row.reason,
                "distance": 100 * (row.distance_km / distance_km - 1),
                "distance_sigma": 100 * row.distance_sigma_km / distance_km,
                "height": row.height_km - height_km,
                "height_sigma": row.height_sigma_km,
                "azimuth": (row.azimuth_deg - azimuth_deg + turn / 2) % turn - turn / 2,
                "azimuth_sigma": row.azimuth_sigma_deg,
            }
        )
    return results


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--count", type=int, default=300)
    parser.add_argument("--uneven", action="store_true")
    parser.add_argument("--channels", default="Z,N,E")
    parser.add_argument("--method", nargs="+", default=["auto"])
    parser.add_argument("--range", nargs=2, type=float, default=(500, 4000), metavar="KM")
    parser.add_argument("--snr", nargs=2, type=float, default=(22, 40), metavar="DB")
    parser.add_argument("--rate", type=float, metavar="HZ")
    parser.add_argument("--worst", type=int, default=0, help="also list so many of the worst rows")
    options = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        trials = pool.map(partial(trial, options), range(options.count), chunksize=10)
        table = pd.DataFrame([row for rows in trials for row in rows])
    print("method: located; then for each figure the median / 90 % error (share within one / two sigmas)")
    for method, rows in table.groupby("method", sort=False):
        located = rows.dropna(subset="distance")
        figures = [f"{method}: {len(located) / len(rows):.0%}"]
        for name, unit in (("distance", "%"), ("height", "km"), ("azimuth", "°")):
            error, sigma = located[name].abs(), located[f"{name}_sigma"]
            if error.notna().any():
                covered = f"{(error <= sigma).mean():.0%} / {(error <= 2 * sigma).mean():.0%}"
                figures.append(f"{name} {error.median():.2f} / {error.quantile(0.9):.2f} {unit} ({covered})")
        print("; ".join(figures))
        if options.worst:
            order = (rows.distance / rows.distance_sigma).abs().fillna(np.inf).sort_values().index
            print(rows.loc[order[-options.worst :]].round(2).to_string(index=False))


if __name__ == "__main__":
    main()
