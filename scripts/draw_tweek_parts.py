"""Draw the picture that opens the README: a simulated tweek, with its parts named.

python scripts/draw_tweek_parts.py
"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.signal import spectrogram

import obspy_tweek as tweek
from obspy_tweek.simulation.tweek import LEAD_S
from obspy_tweek.waveguide.flat import cutoff_hz

PICTURE = Path(__file__).parents[1] / "docs/images/tweek-parts.png"
DISTANCE_KM, HEIGHT_KM, RATE_HZ, SHOWN_MS = 2000, 90, 48_000, (-4, 45)


def name(ax, text, point, place, colour):
    arrow = {"arrowstyle": "->", "color": colour}
    ax.annotate(text, point, place, color=colour, arrowprops=arrow, va="center", fontsize=11)


def main():
    site = {"latitude": 48.4, "longitude": 19.6, "rate_hz": RATE_HZ, "duration_s": 0.1}
    north = tweek.simulate(DISTANCE_KM, 270, height_km=HEIGHT_KM, snr_db=50, **site)[1]
    samples = np.pad(north.data / abs(north.data).max(), (RATE_HZ // 100, 0))
    lead_ms = 1e3 * LEAD_S + 10
    figure = Figure(figsize=(9, 4.4), layout="constrained")
    wave, pitch = figure.subplots(2, sharex=True, height_ratios=(2, 3))

    wave.plot(1e3 * np.arange(len(samples)) / RATE_HZ - lead_ms, samples, color="#0072b2", linewidth=0.7)
    wave.set(ylabel="Magnetic field", yticks=[], ylim=(-1.05, 1.05))
    wave.set_title(f"A simulated tweek, {DISTANCE_KM} km from its lightning stroke", loc="left")
    name(wave, "Head: a click that gives the direction", (0.4, 0.7), (4, 0.8), "black")
    name(wave, "Tail: echoes between the ground and the ionosphere", (10, -0.1), (13, -0.65), "black")

    hz, seconds, power = spectrogram(samples, RATE_HZ, "hann", 240, 232, 2048)
    levels_db = 10 * np.log10(power / power.max() + 1e-12)
    pitch.pcolormesh(1e3 * seconds - lead_ms, hz / 1e3, levels_db, cmap="magma", vmin=-55, vmax=-5)
    cutoff_khz = cutoff_hz(HEIGHT_KM) / 1e3
    pitch.axhline(cutoff_khz, color="white", linestyle="--", linewidth=0.8)
    pitch.set(xlim=SHOWN_MS, ylim=(0, 6), xlabel="Time after the head (ms)", ylabel="Pitch (kHz)")
    name(pitch, "The farther the stroke, the more slowly the pitch falls", (6, 2.1), (13, 2.7), "white")
    name(pitch, "Cutoff: the last pitch gives the ionosphere's height", (12, cutoff_khz), (15, 0.6), "white")
    name(pitch, "The second mode, at twice the pitch", (10, 3.7), (18, 4.9), "white")
    figure.savefig(PICTURE, dpi=110)


if __name__ == "__main__":
    main()
