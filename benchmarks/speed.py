"""Time the whole `locate` command against a floor, in one run, and print ratios, stages and peak memory.

    python benchmarks/speed.py [RECORDING] [--minutes 10] [--jobs N] [-- station flags]

The recording is repeated to the given length as a 16-bit WAV. Without one, a night is simulated. The floor is
a fresh Python that reads the same WAV in blocks and takes one float32 FFT there and back, on one core.
"""

import argparse
import io
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import numpy as np
import soundfile

FLOOR = """
import sys, scipy.fft, soundfile
for block in soundfile.blocks(sys.argv[1], 16384, dtype="float32"):
    scipy.fft.irfft(scipy.fft.rfft(block, axis=0), axis=0)
"""
# A child starts with its parent's peak memory, so a small process in between does the measuring.
MEASURE = """
import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""
PEER = 'vtwavex "$0" | vttoga -p E,90,180 -a 0.01 -F 4000,17000,range -eR'
COMMAND = str(Path(sys.executable).with_name("obspy-tweek"))
SITE = {"latitude": 48.4, "longitude": 19.6}


def simulated_night(rate_hz: int = 48_000, length_s: int = 30) -> np.ndarray:
    """Return 64 tweeks in noise and hum, as (frames, channels)."""
    import obspy_tweek as tweek

    random = np.random.default_rng(0)
    night = random.normal(size=(3, length_s * rate_hz))
    night += 10 * np.sin(2 * np.pi * 150.1 * np.arange(night.shape[1]) / rate_hz)
    for first in random.integers(0, night.shape[1] - rate_hz, 64):
        path = random.uniform(600, 2500), random.uniform(0, 360)
        stream = tweek.simulate(*path, rate_hz=rate_hz, duration_s=0.2, snr_db=None, **SITE)
        rows = np.array([trace.data for trace in stream])
        night[:, first : first + rows.shape[1]] += rows * 1.5 / rows[1:, 500:1000].std()
    return (0.9 * night / np.abs(night).max()).T


def measure(*command: object, repeats: int = 1) -> tuple[float, float]:
    """Return a command's best time in seconds, and the peak memory of its largest process in MB."""
    runs = [
        subprocess.check_output([sys.executable, "-c", MEASURE, *map(str, command)]) for _ in range(repeats)
    ]
    seconds, peak = min(tuple(map(float, run.split())) for run in runs)
    return seconds, peak / (1e6 if sys.platform == "darwin" else 1e3)


def stage_seconds(arguments: list[str]) -> Counter[str]:
    """Run `locate` in this process, with a stopwatch around each stage."""
    from obspy_tweek.cli.main import main

    from obspy_tweek import job
    from obspy_tweek.io.recording import Segment
    from obspy_tweek.pipeline import measure, scan

    spent: Counter[str] = Counter()

    def watch(owner: object, name: str, stage: str) -> None:
        function = getattr(owner, name)

        def timed(*given: object) -> object:
            began = time.perf_counter()
            result = function(*given)
            spent[stage] += time.perf_counter() - began
            return result

        setattr(owner, name, timed)

    watch(Segment, "read", "reading")
    watch(scan, "remove_hum", "hum")
    watch(scan, "find_tweeks", "detection")
    watch(measure, "estimate_with", "fits")
    watch(job, "write_results", "outputs")
    began = time.perf_counter()
    with redirect_stdout(None), redirect_stderr(io.StringIO()):
        main([*arguments, "--jobs", "1"], standalone_mode=False)
    spent["the rest"] = time.perf_counter() - began - spent.total()
    return spent


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("recording", nargs="?", type=Path)
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--no-stages", action="store_true")
    options, flags = parser.parse_known_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        wav = folder / "20210714_231500.wav"
        if options.recording is None:
            data, rate_hz = simulated_night(), 48_000
            flags += ["--channels", "Z,N,E", *(f"--{key}={value}" for key, value in SITE.items())]
        else:
            data, rate_hz = soundfile.read(options.recording, always_2d=True)
            if (settings := options.recording.with_name("station.toml")).exists():
                flags += ["--station", str(settings)]
        soundfile.write(folder / "short.wav", data[: 5 * rate_hz], rate_hz, "PCM_16")
        with soundfile.SoundFile(
            wav, "w", rate_hz, data.shape[1], "PCM_16", format="RF64" if options.minutes > 60 else "WAV"
        ) as file:
            for _ in range(max(round(options.minutes * 60 * rate_hz / len(data)), 1)):
                file.write(data)

        measure(COMMAND, "locate", folder / "short.wav", "-o", folder / "compiling", *flags)
        floor_s, _ = measure(sys.executable, "-c", FLOOR, wav, repeats=3)
        locate_s, peak_mb = measure(
            COMMAND, "locate", wav, "-o", folder / "out", "--jobs", options.jobs, *flags
        )
        rows = len((folder / "out" / "tweeks.csv").read_text(encoding="utf-8").splitlines()) - 1
        print(f"floor    {floor_s:6.2f} s")
        print(f"locate   {locate_s:6.2f} s, {locate_s / floor_s:.1f} × the floor; {rows} rows")
        print(f"memory   {peak_mb:6.0f} MB in the largest process")
        if shutil.which("vttoga") and shutil.which("vtwavex"):
            peer_s, _ = measure("sh", "-c", PEER, wav)
            print(f"vttoga   {peer_s:6.2f} s, {peer_s / floor_s:.1f} × the floor")
        help_s, _ = measure(COMMAND, "--help", repeats=3)
        obspy_s, _ = measure(sys.executable, "-c", "import obspy.signal", repeats=3)
        print(f"--help   {help_s:6.2f} s, {help_s / obspy_s:.2f} × importing obspy.signal")
        if not options.no_stages:
            stages = stage_seconds(["locate", str(wav), "-o", str(folder / "stages"), *flags])
            print("On one core:", ", ".join(f"{stage} {seconds:.2f} s" for stage, seconds in stages.items()))


if __name__ == "__main__":
    main()
