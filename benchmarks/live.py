"""Measure `live`: its latency, its share of a core, its agreement with `locate`, and its growth over a day.

    python benchmarks/live.py latency [RECORDING] [--seconds 90]
    python benchmarks/live.py agreement [--seeds 1]
    python benchmarks/live.py day [--busy 0.3]

A recording needs its station.toml. Without one, a night is simulated. Memory is read from Linux's /proc.
"""

import argparse
import csv
import io
import os
import subprocess
import sys
import tempfile
import threading
import time
import warnings
from pathlib import Path

import numpy as np

import obspy_tweek as tweek
from obspy_tweek.outputs.nights import NightFolder
from obspy_tweek.simulation.night import Weather, simulate_night
from obspy_tweek.simulation.receivers import HARDWARE, Hardware
from obspy_tweek.station.channels import entry_of

WEATHER = Weather(storms=4, strokes_per_s=0.6)
SITE = (48.4, 19.6, 1_616_194_800)  # Near midnight, at an equinox.
PERIOD_S = 0.125  # As often as arecord writes.


def cpu_s(process: int) -> float:
    fields = Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def memory_mb() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def latency(recording: Path | None, seconds: float) -> None:
    """Pipe a recording in at its own pace, again and again, and watch tweeks.csv grow."""
    stream = tweek.read(recording) if recording else simulate_night(0, HARDWARE["wide"], 30, WEATHER).stream()
    stats, stations = stream[0].stats, [trace.stats.tweek.station for trace in stream]
    data = np.array([trace.data for trace in stream]).T
    data = (data * (30_000 / np.abs(data).max())).astype("<i2", order="C")
    flags = {
        "raw": "s16le",
        "rate": stats.sampling_rate,
        "start": stats.starttime,
        "channels": ",".join(entry_of(station.antennas[0]) for station in stations),
        "lat": stations[0].pose.latitude,
        "lon": stations[0].pose.longitude,
    }
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "obspy_tweek", "live", "-", "-o", folder]
        command += [f"--{name}={value}" for name, value in flags.items()]
        process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL)
        began_s, size = time.monotonic(), round(PERIOD_S * stats.sampling_rate)

        def play() -> None:
            for number in range(round(seconds / PERIOD_S)):
                time.sleep(max(began_s + (number + 1) * PERIOD_S - time.monotonic(), 0))
                process.stdin.write(
                    data.take(range(number * size, (number + 1) * size), 0, mode="wrap").tobytes()
                )
                process.stdin.flush()

        (player := threading.Thread(target=play)).start()
        delays_s, early_s, read = [], None, 0
        while player.is_alive():
            time.sleep(0.05)
            now_s = time.monotonic() - began_s
            if early_s is None and now_s > seconds / 3:
                early_s = cpu_s(process.pid)
            for path in Path(folder).glob("*/tweeks.csv"):
                if (size_now := path.stat().st_size) > read:
                    rows = list(csv.DictReader(io.StringIO(path.read_text())))[len(delays_s) :]
                    delays_s, read = delays_s + [now_s - float(row["offset_s"]) for row in rows], size_now
        share = (cpu_s(process.pid) - early_s) / (seconds * 2 / 3)
        process.stdin.close()
        process.wait()
    print(f"{len(delays_s)} rows in {seconds:.0f} s, from the start of the program")
    print(f"From the head to the disk: median {np.median(delays_s):.1f} s, longest {max(delays_s):.1f} s")
    print(f"Share of one core, in the last two thirds: {share:.1%}")


def agreement(seeds: int) -> None:
    """Give the same simulated nights to `locate` whole, and to `LiveLocator` a second at a time."""
    print("receiver     rows: locate  live  both   within a sigma   storms: locate live   error over sigma")
    for name, hardware in HARDWARE.items():
        for seed in range(seeds):
            night = simulate_night(seed, hardware, 40, WEATHER)
            stream, locator = night.stream(), tweek.LiveLocator()
            parts = [locator.feed(piece) for piece in stream.slide(1, 1, include_partial_windows=True)]
            live, whole = joined([*parts, locator.finish()]), joined([tweek.locate(stream)])
            mine, theirs = np.nonzero(np.abs(live["offset_s"][:, None] - whole["offset_s"]) < 0.002)
            apart = [
                np.abs(live[f"{q}_km"][mine] - whole[f"{q}_km"][theirs])
                / np.hypot(live[f"{q}_sigma_km"][mine], whole[f"{q}_sigma_km"][theirs])
                for q in ("distance", "height")
            ]
            truth = np.array([(stroke.offset_s, stroke.distance_km) for stroke in night.strokes])
            errors = []
            for rows in (live, whole):
                true_km = truth[np.abs(rows["offset_s"][:, None] - truth[:, 0]).argmin(axis=1), 1]
                errors.append(np.abs(rows["distance_km"] - true_km) / rows["distance_sigma_km"])
            storms = [len(set(rows["storm"]) - {""}) for rows in (whole, live)]
            print(
                f"{name:12} {len(whole['storm']):12} {len(live['storm']):5} {len(mine):5} "
                f"{np.mean(np.max(apart, axis=0) < 1):16.0%} {storms[0]:16} {storms[1]:4}   "
                f"{np.mean(errors[0] < 2):.0%} under 2 ({np.mean(errors[0][live['offset_s'] < 10] < 2):.0%} "
                f"in the first 10 s; locate {np.mean(errors[1] < 2):.0%})"
            )


def joined(frames: list) -> dict[str, np.ndarray]:
    located = [frame[frame.status == "ok"] for frame in frames]
    return {name: np.concatenate([frame[name].to_numpy() for frame in located]) for name in frames[0]}


def day(busy: float) -> None:
    """Feed 26 simulated hours fast. Only a share `busy` of the dark minutes is fed, and those have storms."""
    hardware = Hardware(16_000, "ZNE", 300, 2, 0.01)
    stormy = simulate_night(0, hardware, 60, WEATHER, SITE).stream()
    calm = simulate_night(1, hardware, 60, Weather(storms=0, strays_per_s=0), SITE).stream()
    refreshes_s, refresh = [], NightFolder.refresh

    def timed(*arguments: object, **keywords: object) -> None:
        began_s = time.process_time()
        refresh(*arguments, **keywords)
        refreshes_s.append(time.process_time() - began_s)

    NightFolder.refresh = timed
    print("hour (UTC)   heard   rows so far   memory MB   refresh s   share of a core")
    with tempfile.TemporaryDirectory() as folder:
        locator, start, rows = tweek.LiveLocator(folder=folder), stormy[0].stats.starttime - 11 * 3600, 0
        for hours in range(0, 26, 2):
            began_s, heard_s = time.process_time(), 0
            for minute in range(60 * hours, 60 * hours + 120):
                is_dark = 6 <= minute / 60 < 16
                if is_dark and minute % 20 >= 20 * busy:
                    continue
                stream, heard_s = stormy if is_dark else calm, heard_s + 60
                for trace in stream:
                    trace.stats.starttime = start + 60 * minute
                    trace.stats.pop("tweek", None)
                    trace.stats.coordinates = {"latitude": SITE[0], "longitude": SITE[1]}
                for piece in stream.slide(3, 3, include_partial_windows=True):
                    rows += len(locator.feed(piece))
            cost = f"{np.median(refreshes_s):9.2f}" if refreshes_s else " " * 9
            share, _ = (time.process_time() - began_s) / heard_s, refreshes_s.clear()
            hour = (start + 3600 * hours).hour
            print(
                f"{hour:10} {heard_s / 60:4.0f} min {rows:12} {memory_mb():11.0f}   {cost} {share:17.2%}",
                flush=True,
            )
        locator.finish()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("what", choices=["latency", "agreement", "day"])
    parser.add_argument("recording", nargs="?", type=Path)
    parser.add_argument("--seconds", type=float, default=90)
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--busy", type=float, default=0.3)
    given = parser.parse_args()
    warnings.simplefilter("ignore", tweek.TweekWarning)
    if given.what == "latency":
        latency(given.recording, given.seconds)
    elif given.what == "agreement":
        agreement(given.seeds)
    else:
        day(given.busy)


if __name__ == "__main__":
    main()
