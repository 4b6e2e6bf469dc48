"""Time the whole `locate` command against a floor, in one run, and print the ratios and the peak memory.

    python benchmarks/speed.py [KIND, RECORDING or FOLDER ...] [--seed N] [--minutes 10] [--jobs N] [--stages]

A KIND is simulated with a new site, ionosphere and storms for each seed. A RECORDING is repeated to the
length, with fresh noise in each repeat and the station.toml beside it. A folder is taken as it is.

The floor is the time to decode as many seconds of three 16-bit channels at 48 kHz, with one FFT there and
back, on one core. It leaves out Python's start. The command's time includes that, but no compiling.
"""

import argparse
import io
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import replace
from pathlib import Path
from unittest import mock

import interference
import numpy as np
import scipy.fft
import soundfile

from obspy_tweek.simulation.night import Weather, simulate_night
from obspy_tweek.simulation.receivers import HARDWARE

FLOOR_FILE_S = 600
# A child starts with its parent's peak memory, so a small process in between does the measuring.
MEASURE = """
import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""
PEER = 'vtwavex "$0" | vttoga -p E,90,180 -a 0.01 -F 4000,17000,range -eR'
COMMAND = str(Path(sys.executable).with_name("obspy-tweek"))
WAV_NAME = "%Y%m%d_%H%M%S.wav"
# The receiver, the weather, and whether the station is described.
KINDS = {
    "night": ("wide", Weather(8, 0.27, (600, 2500), (33, 4), 28), True),
    "hum": ("wide", Weather(0, strays_per_s=30), True),
    "storms": ("wide", Weather(strays_per_s=30), True),
    "dirty": ("wide", Weather(strays_per_s=30), True),
    "mono": ("mono", Weather(8, 0.27, (600, 2500), (33, 4), 28), False),
    "crowd": ("overloaded", Weather(3, 1.0, (4000, 5500), (36, 7), 75), True),
    "clicks": ("mono", Weather(0, strays_per_s=0), False),
}


def simulated(kind: str, seed: int, seconds: float, folder: Path) -> None:
    receiver, weather, described = KINDS[kind]
    night = simulate_night(seed, HARDWARE[receiver], seconds, weather)
    if kind == "clicks":
        night = interference.with_switching(replace(night, data=0.01 * night.data), seed=seed)
    if kind == "dirty":
        night = interference.with_usual_troubles(night)
    data, rate_hz = night.data, night.hardware.rate_hz
    soundfile.write(folder / time.strftime(WAV_NAME, time.gmtime(night.site[2])), data.T, rate_hz, "PCM_16")
    if described:
        site = f"latitude = {night.site[0]}\nlongitude = {night.site[1]}\n"
        (folder / "station.toml").write_text(f"{site}channels = {list(night.hardware.channels)}\n")


def repeated(recording: Path, seed: int, seconds: float, folder: Path) -> None:
    data, rate_hz = soundfile.read(recording, dtype="float32", always_2d=True)
    if (settings := recording.with_name("station.toml")).exists():
        shutil.copy(settings, folder)
    # A third of the recording's own background, which its quiet samples' steps show.
    noise = np.median(np.abs(np.diff(data, axis=0)), axis=0) / 3 + 2.0**-16
    random = np.random.default_rng(seed)
    with soundfile.SoundFile(folder / f"{recording.stem}.wav", "w", rate_hz, data.shape[1], "PCM_16") as file:
        for _ in range(max(round(seconds * rate_hz / len(data)), 1)):
            file.write(np.clip(data + noise * random.standard_normal(data.shape, np.float32), -1, 1))


def floor_share(noise: Path) -> float:
    """Return the floor's seconds for each second of recording."""
    began = time.perf_counter()
    for block in soundfile.blocks(noise, 16384, dtype="float32", fill_value=0):
        scipy.fft.irfft(scipy.fft.rfft(np.ascontiguousarray(block.T)))
    return (time.perf_counter() - began) / FLOOR_FILE_S


def measure(*command: object) -> tuple[float, float]:
    """Return a command's time in seconds, and the peak memory of its largest process in MB."""
    printed = subprocess.check_output([sys.executable, "-c", MEASURE, *map(str, command)])
    seconds, peak = map(float, printed.split())
    return seconds, peak / (1e6 if sys.platform == "darwin" else 1e3)


def stage_seconds(arguments: list[str]) -> Counter[str]:
    """Run `locate` in this process, with a stopwatch around each stage."""
    from obspy_tweek.cli.main import main

    from obspy_tweek import job
    from obspy_tweek.pipeline import stages

    spent: Counter[str] = Counter()

    def watch(owner: object, name: str, stage: str) -> mock._patch:
        function = getattr(owner, name)

        def timed(*given: object, **named: object) -> object:
            began = time.process_time()
            result = function(*given, **named)
            spent[stage] += time.process_time() - began
            return result

        return mock.patch.object(owner, name, timed)

    began = time.process_time()
    with (
        watch(stages, "scan_task", "scanning"),
        watch(stages, "learn_task", "learning"),
        watch(stages, "solve_task", "solving the stacks"),
        watch(stages, "place_task", "placing"),
        watch(job, "write_results", "outputs"),
        redirect_stdout(None),
        redirect_stderr(io.StringIO()),
    ):
        main([*arguments, "--jobs", "1"], standalone_mode=False)
    spent["the rest"] = time.process_time() - began - spent.total()
    return spent


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("inputs", nargs="*", default=list(KINDS), metavar="INPUT")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--stages", action="store_true", help="also time each stage, on one core")
    options = parser.parse_args()
    seconds = 60 * options.minutes
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        noise = scratch / "floor.wav"
        soundfile.write(
            noise, np.random.default_rng(0).integers(-999, 999, (48_000 * FLOOR_FILE_S, 3), np.int16), 48_000
        )
        (scratch / "first").mkdir()
        simulated("storms", 0, 3, scratch / "first")
        measure(COMMAND, "locate", scratch / "first", "-o", scratch / "compiled")
        for number, given in enumerate(options.inputs):
            made, out = scratch / f"in{number}", scratch / f"out{number}"
            folder = Path(given) if given not in KINDS and Path(given).is_dir() else made
            made.mkdir()
            if given in KINDS:
                simulated(given, options.seed, seconds, made)
            elif folder == made:
                repeated(Path(given), options.seed, seconds, made)
            # The host's load changes, so the floor is the best of some from before and after.
            shares = [floor_share(noise), floor_share(noise)]
            locate_s, peak_mb = measure(COMMAND, "locate", folder, "-o", out, "--jobs", options.jobs)
            recorded_s = json.loads((out / "run.json").read_text(encoding="utf-8"))["recorded_s"]
            floor_s = min(*shares, floor_share(noise)) * recorded_s
            rows = len((out / "tweeks.csv").read_text(encoding="utf-8").splitlines()) - 1
            print(
                f"{given}: {locate_s / floor_s:.1f} floors of {floor_s:.2f} s; {rows} rows; {peak_mb:.0f} MB",
                flush=True,
            )
            if shutil.which("vttoga") and shutil.which("vtwavex") and given == "night":
                print(f"  vttoga: {measure('sh', '-c', PEER, *folder.glob('*.wav'))[0] / floor_s:.1f} floors")
            if options.stages:
                stages = stage_seconds(["locate", str(folder), "-o", str(scratch / f"stages{number}")])
                print(" ", ", ".join(f"{stage} {spent_s:.1f} s" for stage, spent_s in stages.items()))
            shutil.rmtree(made)


if __name__ == "__main__":
    main()
