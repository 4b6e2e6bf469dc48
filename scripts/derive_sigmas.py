"""Derive the model's share of the sigmas from simulated nights, for estimators/waveform/limits.py.

    python scripts/derive_sigmas.py [NIGHTS]

Each storm gives one error in distance, in height and in the fit's own angle. Its variance is taken to be the
joint fit's own, plus a² + (b·misfit)². The pair (a, b) is the likeliest under Student's t, then scaled until
95 % of the storms lie within two sigmas. The seeds are not those of benchmarks/accuracy.py.
"""

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy.optimize import minimize
from scipy.stats import t as student

from obspy_tweek.estimators.waveform.parameters import ANGLE, DISTANCE, HEIGHT
from obspy_tweek.grouping.tracker import Candidate, Tracker
from obspy_tweek.io.streams import segments_of
from obspy_tweek.pipeline.blocks import blocks_of
from obspy_tweek.pipeline.scan import scan_block
from obspy_tweek.simulation.night import Weather, simulate_night
from obspy_tweek.simulation.receivers import HARDWARE

FIRST_SEED = 50_000
RECEIVERS = ("wide", "unlike", "steep", "overloaded")
WRONG_VALLEY_SHARE = 0.04  # Larger errors are the rivals' to cover.


def storm_errors(seed: int) -> list[list[float]]:
    """Return each storm's misfit, its three errors, and the joint fit's three variances."""
    night = simulate_night(seed, HARDWARE[RECEIVERS[seed % len(RECEIVERS)]], 8.0, Weather(strays_per_s=12))
    scan = scan_block(next(blocks_of(segments_of(night.stream())[0])))
    tracker, sferics = Tracker(), (record for _, record in scan.loudest_sferics(100))
    tracker.locate([Candidate(record, frame / record.rate_hz) for frame, record in scan.tweeks], 8.0, sferics)
    rows = []
    for storm in tracker.storms:
        path = storm.best.path
        offset_s = path.lead.target.record.time_ns / 1e9 - night.site[2]
        truth = min(night.strokes, key=lambda stroke: abs(stroke.offset_s - offset_s))
        place, scales = path.place(path.lead), np.array([1 / truth.distance_km, 1, np.degrees(1)])
        errors = place.parameters[[DISTANCE, HEIGHT, ANGLE]] * scales - [
            1,
            truth.height_km,
            truth.azimuth_deg,
        ]
        errors[2] = (errors[2] + 90) % 180 - 90
        variances = (place.own_variances + place.shared_variances)[[DISTANCE, HEIGHT, ANGLE]] * scales**2
        if storm.count > 1 and not path.lead.target.grid.tail_only and abs(errors[0]) < WRONG_VALLEY_SHARE:
            rows.append([storm.misfit, *errors, *variances])
    return rows


def pair_for(misfits: np.ndarray, errors: np.ndarray, variances: np.ndarray) -> np.ndarray:
    def sigmas(pair: np.ndarray) -> np.ndarray:
        return np.sqrt(variances + pair[0] ** 2 + (pair[1] * misfits) ** 2)

    def cost(logs: np.ndarray) -> float:
        return -student.logpdf(errors, 5, scale=sigmas(np.exp(logs))).sum()

    pair = np.exp(minimize(cost, np.log(errors.std() * np.array([0.5, 10])), method="Nelder-Mead").x)
    while np.mean(np.abs(errors) < 2 * sigmas(pair)) < 0.95:
        pair *= 1.02
    return pair


def main() -> None:
    nights = int(sys.argv[1]) if sys.argv[1:] else 40
    with ProcessPoolExecutor() as pool:
        rows = np.array(
            [row for own in pool.map(storm_errors, range(FIRST_SEED, FIRST_SEED + nights)) for row in own]
        )
    print(f"# From {len(rows)} storms, with a median misfit of {np.median(rows[:, 0]):.3f}")
    for place, name in enumerate(("DISTANCE_SHARES", "HEIGHT_KM", "ANGLE_DEG"), 1):
        low, slope = pair_for(rows[:, 0], rows[:, place], rows[:, place + 3])
        print(f"{name} = ({low:.2g}, {slope:.2g})  # Median error {np.median(np.abs(rows[:, place])):.2g}")


if __name__ == "__main__":
    main()
