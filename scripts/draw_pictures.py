"""Draw the docs' pictures of the pages, the study and `plot`, from simulations. It takes some minutes.

python scripts/draw_pictures.py SCRATCH_FOLDER

It needs Chromium and the `test` extra.
"""

import io
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import soundfile
from PIL import Image
from playwright.sync_api import sync_playwright

import obspy_tweek as tweek
from obspy_tweek.geo.geodesic import between
from obspy_tweek.geo.sun import solar_zenith_deg
from obspy_tweek.simulation import night
from obspy_tweek.simulation.receivers import HARDWARE

sys.path.append(str(Path(__file__).parents[1] / "benchmarks"))
import interference

IMAGES = Path(__file__).parents[1] / "docs/images"
SITE = {"latitude": 48.4, "longitude": 19.6}
SETTINGS = 'latitude = 48.4\nlongitude = 19.6\nchannels = ["Z", "N", "E"]\n'
START = np.datetime64("2021-07-14T18:00:00")
HOURS, EVERY_S, RECORDED_S, RATE_HZ = 9.6, 180, 15, 24_000
DARK_DEG = 97.0
LOG_SIZE = 10.5  # It brings a usual stroke's tail to about twice the noise.
# Each storm's latitude and longitude at its peak, that peak's hour after the start, and its flashes a second.
STORMS = [
    (41.5, 13.0, 3.5, 0.22),
    (41.0, -1.5, 5.5, 0.20),
    (35.5, 8.0, 4.5, 0.10),
    (39.0, 25.5, 6.5, 0.16),
    (43.5, 39.0, 2.8, 0.14),
    (47.5, 2.5, 7.0, 0.14),
]
DRIFT_DEG_H = np.array([0.12, 0.4])


def flashes(random, hour):
    """Yield the places of a recording's flashes."""
    for *place, peak_h, rate_hz in STORMS:
        for _ in range(random.poisson(RECORDED_S * rate_hz * np.exp(-(((hour - peak_h) / 2) ** 2)))):
            yield place + DRIFT_DEG_H * (hour - peak_h) + random.normal(0, (0.2, 0.27))
    if random.random() < 0.3:
        yield random.uniform((33, -8), (45, 42))


def add(data, first, rows):
    data[:, first : first + rows.shape[1]] += rows


def recording(random, start):
    hour, unix_s = (start - START) / np.timedelta64(1, "h"), start.astype(float)
    data = random.normal(size=(3, RECORDED_S * RATE_HZ))
    for place in flashes(random, hour):
        zenith_deg = solar_zenith_deg(*np.transpose([place, list(SITE.values())]), unix_s)
        if zenith_deg.min() < DARK_DEG:
            continue
        azimuth_deg, distance_km, _ = map(float, between(*SITE.values(), *place))
        height_km = 91.5 - 6 * np.exp((DARK_DEG - zenith_deg.mean()) / 7) + 0.3 * np.sin(2 * hour)
        options = {"height_km": height_km, "rate_hz": RATE_HZ, "duration_s": 0.15, "snr_db": None}
        options |= {"polarity": 1 if random.random() < 0.1 else -1, "strength_db": -30}
        rows = np.array(
            [
                trace.data
                for trace in tweek.simulate(distance_km, azimuth_deg, time=f"{start}Z", **options, **SITE)
            ]
        )
        for at_s in random.uniform(0, RECORDED_S - 0.8) + np.cumsum(
            random.uniform(0.06, 0.14, random.integers(1, 5))
        ):
            add(data, round(at_s * RATE_HZ), random.lognormal(LOG_SIZE, 0.7) * rows)
    times_s = np.arange(-12, 13) / RATE_HZ
    click = np.exp(-((times_s / 1e-4) ** 2)) * np.cos(2 * np.pi * 6000 * times_s)
    for _ in range(random.poisson(RECORDED_S * (2 + 7 * np.sin(np.pi * hour / HOURS) ** 2))):
        angle = random.uniform(0, 2 * np.pi)
        add(
            data,
            random.integers(data.shape[1] - 25),
            random.lognormal(3, 0.5) * np.outer([1, np.sin(angle), -np.cos(angle)], click),
        )
    return data


def simulate_night(folder):
    folder.mkdir(parents=True)
    random = np.random.default_rng(0)
    for start in START + np.arange(0, round(3600 * HOURS), EVERY_S):
        soundfile.write(folder / f"{start}Z.wav".replace(":", ""), recording(random, start).T / 1500, RATE_HZ)
    (folder / "station.toml").write_text(SETTINGS)


def simulate_week(folder):
    """Write a few recordings of each night, with a tone on one night and a dead loop on another."""
    folder.mkdir(parents=True)
    for day in (10, 11, 12, 13, 16, 17):
        sound = night.simulate_night(
            day, HARDWARE["wide"], 10, night.Weather(2), (*SITE.values(), 1_634_252_400)
        )
        sound.data *= 0.002 / np.median(np.abs(sound.data))
        spoilt = {12: interference.with_tone(sound), 16: interference.with_gain_step(sound, 0, factor=0)}
        for minute in (0, 10, 20, 30):
            heard = spoilt.get(day, sound) if minute else sound
            path = folder / f"2021-10-{day}T23{minute:02}00Z.wav"
            soundfile.write(path, heard.data.T, heard.hardware.rate_hz, "FLOAT")
    (folder / "station.toml").write_text(SETTINGS)


def save(picture, name, most_width=2000):
    """Save a picture, in 256 colours if it is large, which keeps the repository small."""
    image = Image.open(picture).convert("RGB")
    image.thumbnail((most_width, image.height), Image.Resampling.LANCZOS)
    image.save(IMAGES / name, optimize=True)
    if (IMAGES / name).stat().st_size > 150_000:
        image.quantize(method=Image.Quantize.MAXCOVERAGE, kmeans=1).save(IMAGES / name, optimize=True)


def photograph(scratch):
    with sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=shutil.which("chromium")).new_page(offline=True)
        page.set_viewport_size({"width": 1200, "height": 680})
        for folder, name in (("demo", "demo-map.png"), ("out", "night-map.png")):
            page.goto((scratch / folder / "map.html").as_uri())
            save(io.BytesIO(page.screenshot()), name)
        page.set_viewport_size({"width": 1080, "height": 900})
        page.goto((scratch / "out/index.html").as_uri())
        for part, name in (
            ("#sonogram", "recording"),
            ("section:has(#charts)", "glance"),
            (".cards", "storms"),
        ):
            box = page.locator(part).bounding_box()
            height = (
                page.locator("article").first.bounding_box()["height"] if part == ".cards" else box["height"]
            )
            clip = {"x": 0, "y": box["y"] - 8, "width": 1080, "height": height + 16}
            save(io.BytesIO(page.screenshot(clip=clip, full_page=True)), f"overview-{name}.png")
        page.goto((scratch / "week-out/index.html").as_uri())
        save(io.BytesIO(page.locator("#health").screenshot()), "overview-health.png")


def main(scratch):
    def command(words):
        subprocess.run([sys.executable, "-m", "obspy_tweek", *words.split()], cwd=scratch, check=True)

    if not (scratch / "night/station.toml").exists():
        simulate_night(scratch / "night")
    if not (scratch / "week/station.toml").exists():
        simulate_week(scratch / "week")
    command("locate week -o week-out")
    print(
        tweek.locate_files(scratch / "night", scratch / "out", jobs=None, title="A simulated night").summary
    )
    command("demo -o demo")
    photograph(scratch)
    for name in ("series", "zenith", "checks", "density", "height-map"):
        save(scratch / f"demo/{name}.png", f"study-{name}.png", 840)
    site = "--lat 48.4 --lon 19.6"
    command(
        f"simulate --distance 1500 --azimuth 270 {site} --time 2021-07-14T23:15:00Z --duration 2 "
        "-o night.wav --overwrite"
    )
    command(f"plot night.wav {site} --channels Z,N,E")
    save(scratch / "tweek.png", "tweek.png")


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
