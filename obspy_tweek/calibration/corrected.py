"""The settings that were used, with the clock and the antennas put right."""

from typing import Any

import numpy as np

from obspy_tweek.calibration.antennas import Antennas
from obspy_tweek.calibration.loops import Loops
from obspy_tweek.calibration.used import Used
from obspy_tweek.station.channels import entry_of
from obspy_tweek.station.model import Antenna
from obspy_tweek.station.track import Track


def declared_axes_deg(used: Used) -> tuple[float, float]:
    first, second = (loop.azimuth_deg or 0.0 for loop in used.loops.values())
    return first, second


def corrected(used: Used, offset_s: float, antennas: Antennas | None) -> tuple[Used, list[str]]:
    """Return the corrected settings, and notes. They have a track only if it must replace the one in use."""
    values = dict(used.values)
    values["clock_offset_s"] = round(values.get("clock_offset_s", 0.0) + offset_s, 6)
    notes: list[str] = []
    by_track = used.turns and "heading" not in values
    shaped = antennas is not None and (antennas.unequal or antennas.skewed)
    # The three figures were fitted together, so with the shape all of them are applied.
    rotation_deg = antennas.rotation_deg if antennas and (antennas.rotated or shaped) else 0.0
    if antennas:
        _mend_gains(values, used, antennas, shaped)
        first, second = used.loops
        channels = values["channels"] = list(values["channels"])
        if antennas.swapped_loops:
            channels[first], channels[second] = channels[second], channels[first]
        if by_track:
            if antennas.skewed:
                notes.append("The skew is not corrected: loops that follow a track are taken to be square.")
        elif used.turns and not antennas.skewed:
            values["heading"] = round(values["heading"] - rotation_deg, 2) % 360
        elif rotation_deg or shaped:
            skew_deg = (antennas.skew_deg or 0.0) if shaped else 0.0
            axes_deg = Loops(declared_axes_deg(used), antennas.wiring).true_axes_deg(rotation_deg, skew_deg)
            axes_deg += values.pop("heading") if used.turns else 0.0
            for index, axis_deg in zip(used.loops, axes_deg.tolist(), strict=True):
                channels[index] = entry_of(Antenna("magnetic", round(axis_deg, 2) % 360))
    return Used(values, _track(used, values, rotation_deg if by_track else 0.0)), notes


def _mend_gains(values: dict[str, Any], used: Used, antennas: Antennas, shaped: bool) -> None:
    factors = np.ones(len(used.antennas))
    ratio = (antennas.gain_ratio or 1.0) if shaped else 1.0
    factors[list(used.loops)] = np.array(antennas.wiring.signs) / [1, ratio]
    if antennas.reversed_electric:
        factors[used.electric] = -1
    if (factors != 1).any():
        gains = zip(values.get("gains", [1.0] * len(factors)), factors.tolist(), strict=True)
        values["gains"] = [gain * by if abs(by) == 1 else float(f"{gain * by:.4g}") for gain, by in gains]


def _track(used: Used, values: dict[str, Any], rotation_deg: float) -> Track | None:
    """Return the track with its headings turned, since no setting turns loops against a track."""
    if used.track is None:
        return None
    fixes = used.track.fixes.copy()
    if "heading" in values and np.isfinite(fixes["heading_deg"]).any():
        fixes["heading_deg"] = np.nan  # A flag overruled them, which a station.toml cannot do.
    elif rotation_deg:
        fixes["heading_deg"] = (fixes["heading_deg"] - rotation_deg) % 360
    else:
        return None
    return Track(fixes.tobytes())
