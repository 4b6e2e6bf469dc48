"""Measure the errors, and how often the sigmas cover them, on the project's own simulated nights.

    python benchmarks/accuracy.py [--nights 2] [--minutes 10] [--receivers wide steep ...] [--dirty]
    python benchmarks/accuracy.py --lone [--nights 15] [--method M]

Each night has its own site, ionosphere, storms and receiver, drawn from a seed, and is learnt as a whole. The
paths are uneven, unless --even. --dirty adds tones, a fence, a dimmer and a step in one channel's gain. With
--lone there are a few strokes in all, each from a path of its own.
"""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from interference import with_usual_troubles

import obspy_tweek as tweek
from obspy_tweek.simulation.night import TWEEK_SNR_DB, Weather, simulate_night
from obspy_tweek.simulation.receivers import HARDWARE

MATCH_S = 0.002
FIGURES = (("distance", "%"), ("height", "km"), ("azimuth", "°"))


def pairs_of(truth: pd.DataFrame, found: pd.DataFrame) -> pd.DataFrame:
    """Return the rows that are a stroke's, under the index of that stroke."""
    firsts, lasts = (
        found.offset_s.searchsorted(truth.true_offset_s + shift) for shift in (-MATCH_S, MATCH_S)
    )
    strokes = np.repeat(truth.index, lasts - firsts)
    pairs = found.iloc[np.concatenate(list(map(np.arange, firsts, lasts)))].set_index(strokes)
    # Of two strokes that come together only one gets a row, so it counts for the one that it is nearer to.
    apart_km = np.abs(pairs.distance_km.to_numpy() - truth.true_distance_km[strokes].to_numpy())
    pairs = pairs.iloc[np.argsort(apart_km)].drop_duplicates("row")
    return pairs[~pairs.index.duplicated()]


def scored_night(receiver: str, seed: int, options: argparse.Namespace) -> pd.DataFrame:
    """Return a row for each simulated stroke, with its errors, and one for each false row."""
    duration_s, weather = 60 * options.minutes, Weather(6, 0.6, (400, 6000), strays_per_s=20)
    if options.lone:
        duration_s, weather = 5, Weather(6, 1 / 5, (500, 4500), (33, 4), 2)
    own_seed = 1000 * list(HARDWARE).index(receiver) + seed
    night = simulate_night(
        own_seed, HARDWARE[receiver], duration_s, replace(weather, uneven=not options.even)
    )
    night = with_usual_troubles(night) if options.dirty else night
    with warnings.catch_warnings(action="ignore"):
        warnings.filterwarnings("error", ".*This is a bug")
        found = pd.DataFrame(tweek.locate(night.stream(), method=options.method).query("status == 'ok'"))
    truth = pd.DataFrame(night.strokes).add_prefix("true_")
    found["row"] = np.arange(len(found))
    table = truth.join(pairs_of(truth, found))
    table = table.assign(receiver=receiver, seed=seed, faint=table.true_snr_db < TWEEK_SNR_DB)
    turn_deg = np.where(table.azimuth_ambiguous.eq(True).fillna(False), 180, 360)
    table = table.assign(
        distance=100 * (table.distance_km / table.true_distance_km - 1),
        distance_sigma=100 * table.distance_sigma_km / table.true_distance_km,
        height=table.height_km - table.true_height_km,
        height_sigma=table.height_sigma_km,
        azimuth=(table.azimuth_deg - table.true_azimuth_deg + turn_deg / 2) % turn_deg - turn_deg / 2,
        azimuth_sigma=table.azimuth_sigma_deg,
        false=False,
    )
    false = found[~found.row.isin(table.row)].assign(receiver=receiver, seed=seed, false=True)
    return pd.concat([table, false], ignore_index=True)


def scored_nights(options: argparse.Namespace) -> pd.DataFrame:
    seeds = range(options.first_seed, options.first_seed + options.nights)
    pairs = [(receiver, seed) for receiver in options.receivers for seed in seeds]
    with ProcessPoolExecutor(options.jobs) as pool:
        tables = pool.map(partial(scored_night, options=options), *zip(*pairs, strict=True))
        return pd.concat(tables, ignore_index=True)


def line(rows: pd.DataFrame) -> str:
    located = rows.dropna(subset="distance")
    gross = (located.distance.abs() > 15) | (located.height.abs() > 3)
    parts = [f"{len(located) / len(rows):.0%} of {len(rows)} located, {gross.sum()} gross"]
    for name, unit in FIGURES:
        error, sigma = located[name].abs().dropna(), located[f"{name}_sigma"].dropna()
        if len(error):
            covered = f"{(error <= 2 * sigma).mean():.0%} in 2 × {sigma.median():.2f}"
            parts.append(f"{name} {error.median():.2f} / {error.quantile(0.9):.2f} {unit} ({covered})")
    if located.azimuth.notna().any():
        parts.append(
            f"{located.azimuth_ambiguous.mean():.0%} ambiguous, "
            f"{(located.azimuth.abs() > 90).sum()} wrong side"
        )
    return "; ".join(parts)


def report(table: pd.DataFrame) -> None:
    print("Each figure is the median / 90 % error (the share within two sigmas, and the median sigma).")
    for name, own in [*table.groupby("receiver", sort=False), ("all", table)]:
        strokes = own[~own.false]
        tweeks, faint = strokes[strokes.faint.eq(False)], strokes[strokes.faint.eq(True)]
        print(f"{name:10} {line(tweeks)}")
        if len(faint) > len(tweeks) / 10:
            located = tweeks.dropna(subset="distance")
            storms = [located.receiver, located.seed, located.true_storm]
            errors_km = located.distance_km - located.true_distance_km
            within_km = (errors_km - errors_km.groupby(storms).transform("median")).abs().quantile(0.9)
            together = located.groupby([*storms, "storm"]).size().groupby(level=[0, 1, 2]).max().sum()
            print(f"  faint    {line(faint)}")
            print(
                f"  storms   {within_km:.1f} km within one (90 %); "
                f"{together / len(located):.0%} share its label; {own.false.sum()} false rows"
            )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--nights", type=int, default=2, help="for each receiver")
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--jobs", type=int, help="nights at once; each may take 2 GB to simulate")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--receivers", nargs="+", choices=HARDWARE, default=list(HARDWARE))
    parser.add_argument("--even", action="store_true")
    parser.add_argument("--dirty", action="store_true")
    parser.add_argument("--lone", action="store_true")
    parser.add_argument("--method", default="auto")
    parser.add_argument("--csv", help="also write every stroke's errors to this file")
    options = parser.parse_args()
    table = scored_nights(options)
    report(table)
    if options.csv:
        table.to_csv(options.csv)


if __name__ == "__main__":
    main()
