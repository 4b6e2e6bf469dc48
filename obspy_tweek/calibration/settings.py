"""The settings with which a catalogue was located, their correction, and writing them as a station.toml.

They come from its run.json or from a station.toml. A file that a user made or changed is never replaced.
"""

import json
import os
import zlib
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from obspy_tweek.arrays import Floats
from obspy_tweek.atomic import write_text
from obspy_tweek.calibration.antennas import AntennaFaults, Loops
from obspy_tweek.catalogue.read import MAX_RUN_BYTES, run_file
from obspy_tweek.catalogue.table import Table
from obspy_tweek.errors import InputError, SettingsError
from obspy_tweek.parsing.text import first_bytes, read_text
from obspy_tweek.parsing.times import format_time
from obspy_tweek.station.channels import antenna_of, entry_of
from obspy_tweek.station.model import Antenna
from obspy_tweek.station.settings import parse_settings
from obspy_tweek.station.settings_file import (
    FILE_NAMES,
    MAX_SETTINGS_BYTES,
    read_settings,
    settings_file_in,
    settings_toml,
)
from obspy_tweek.station.track import Track, read_track

# The position in a file's header moves by metres with each GPS fix.
_SAME_PLACE_DEG = 0.01
# A correction is added to these, so it is wrong unless they are the ones that were used.
_CORRECTED = ("channels", "gains", "heading", "clock_offset_s", "start")
_REMEDY = "Name the station.toml that was used with --station."


class Unusable(Exception):
    """The settings that were used are not known. The message says why, and what to do."""


class Mixed(Unusable):
    """The rows do not share their settings, so no one calibration fits them."""


@dataclass(frozen=True)
class UsedSettings:
    values: dict[str, Any]
    """As station.toml takes them."""
    track: Track | None = None

    @property
    def antennas(self) -> list[Antenna | None]:
        return [antenna_of(entry) for entry in self.values.get("channels", [])]

    @property
    def loops(self) -> dict[int, Antenna]:
        """The loops whose axes are declared, by their channel's index."""
        return {i: a for i, a in enumerate(self.antennas) if a and a.azimuth_deg is not None}

    @property
    def electric(self) -> int | None:
        return next((i for i, a in enumerate(self.antennas) if a and a.kind == "electric"), None)

    @property
    def turns(self) -> bool:
        """Whether the loops' axes count from the heading."""
        return any(loop.follows_heading for loop in self.loops.values())

    def headings_deg(self, time_ns: list[int]) -> Floats:
        """Return the direction from which the loops' axes count, at each time. NaN where it is unknown."""
        if self.turns and "heading" not in self.values and self.track:
            return np.array([self.track.at(time)[2] for time in time_ns], dtype=float)
        return np.full(len(time_ns), self.values.get("heading", np.nan) if self.turns else 0.0)


def settings_used(
    catalogues: list[Any], table: Table, station: str | os.PathLike[str] | None
) -> UsedSettings:
    """Return the one set of settings behind all rows. Raises `Unusable`, or `SettingsError` for `station`."""
    named = None if station is None else read_settings(Path(station)).as_written()
    try:
        runs = [each for catalogue in catalogues for each in _runs(catalogue, set(table["file"]))]
    except Unusable:
        if named is None:
            raise
        runs = []
    if len(set(table["station_name"])) > 1 or any(_differing(runs[0], other) for other in runs[1:]):
        raise Mixed("the catalogue holds several stations, or several settings. Compare each on its own.")
    values = runs[0] if runs else {}
    if named is not None:
        for key in _CORRECTED:
            if runs and key in named and named[key] != values.get(key):
                raise Unusable(
                    f'"{key}" in {station} is not what run.json says was used. Leave out --station.'
                )
        values = named | values
    try:
        track = read_track(Path(values["track"])) if "track" in values else None
    except InputError as error:
        raise Unusable(str(error)) from None
    if track and not runs and np.isfinite(track.fixes["heading_deg"]).any():
        values.pop("heading", None)  # Within one file, a track comes first.
    if len(values.get("gains", ())) not in (0, len(values.get("channels", values.get("gains", ())))):
        raise Unusable(f'"gains" and "channels" differ in length. {_REMEDY}')
    return UsedSettings(values, track)


def _runs(catalogue: Any, files: set[str]) -> list[dict[str, Any]]:
    """Return each set of settings that the run.json beside a catalogue gives for any of these files."""
    if not isinstance(catalogue, str | os.PathLike):
        raise Unusable(f"a table does not say how it was located. {_REMEDY}")
    path = run_file(catalogue)
    if not path.is_file():
        raise Unusable(f"there is no {path} to say how the catalogue was located. {_REMEDY}")
    try:
        groups = json.loads(read_text(path, MAX_RUN_BYTES))["settings_used"]
        wanted = [group for group in groups if files <= {""} or files.intersection(group["files"])]
        runs = [parse_settings(dict(group["settings"]), path).as_written() for group in wanted]
    except (InputError, SettingsError) as error:
        raise Unusable(str(error)) from None
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise Unusable(f"{path} is not as locate wrote it. {_REMEDY}") from None
    if not runs:
        raise Unusable(f"{path} is of other recordings than the catalogue. {_REMEDY}")
    return runs


def _differing(one: dict[str, Any], other: dict[str, Any]) -> bool:
    return set(one) != set(other) or any(
        abs(value - other[key]) > _SAME_PLACE_DEG if key in ("latitude", "longitude") else value != other[key]
        for key, value in one.items()
    )


def declared_axes_deg(used: UsedSettings) -> tuple[float, float]:
    first, second = (loop.azimuth_deg or 0.0 for loop in used.loops.values())
    return first, second


def corrected(
    used: UsedSettings, offset_s: float, antennas: AntennaFaults | None, is_reversed: bool
) -> tuple[UsedSettings, list[str]]:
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
    if is_reversed and used.antennas:  # Turning every channel over changes the polarities, and nothing else.
        values["gains"] = [-gain for gain in values.get("gains", [1.0] * len(used.antennas))]
    elif is_reversed:
        notes.append('The sign is not corrected, as "channels" is not set. Negate each channel\'s "gains".')
    return UsedSettings(values, _track(used, values, rotation_deg if by_track else 0.0)), notes


def _mend_gains(values: dict[str, Any], used: UsedSettings, antennas: AntennaFaults, shaped: bool) -> None:
    factors = np.ones(len(used.antennas))
    ratio = (antennas.gain_ratio or 1.0) if shaped else 1.0
    factors[list(used.loops)] = np.array(antennas.wiring.signs) / [1, ratio]
    if antennas.reversed_electric:
        factors[used.electric] = -1
    if (factors != 1).any():
        gains = zip(values.get("gains", [1.0] * len(factors)), factors.tolist(), strict=True)
        values["gains"] = [gain * by if abs(by) == 1 else float(f"{gain * by:.4g}") for gain, by in gains]


def _track(used: UsedSettings, values: dict[str, Any], rotation_deg: float) -> Track | None:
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


def is_ours(path: Path) -> bool:
    """Tell whether a file is just as `write_station` left it."""
    heading, _, body = first_bytes(path, MAX_SETTINGS_BYTES).partition(b"\n")
    return heading == _heading(body).encode() and not path.is_symlink()


def free_name(folder: Path) -> str:
    """Return station.toml, or if the user has one in `folder`, the first free one of station-2.toml, …."""
    present = settings_file_in(folder)
    names = (f"station-{number}.toml" if number > 1 else FILE_NAMES[0] for number in count(1))
    if present and not is_ours(present):
        next(names)
    paths = (folder / name for name in names)
    return next(path.name for path in paths if is_ours(path) or not (path.exists() or path.is_symlink()))


def write_station(settings: dict[str, Any], track: Track | None, path: Path) -> None:
    """Write the settings, and beside them the track that is to replace theirs."""
    if track is not None:
        text = _track_text(track)
        # Named by its content, so that it never replaces the track of an earlier run.
        name = f"track-{zlib.crc32(text.encode()):08x}.csv"
        write_text(path.with_name(name), text)
        settings = settings | {"track": name}
    body = settings_toml(settings)
    write_text(path, f"{_heading(body.encode())}\n{body}")


def _heading(body: bytes) -> str:
    return f"# Calibrated by obspy-tweek compare, which replaces it unless edited ({zlib.crc32(body):08x})."


def _track_text(track: Track) -> str:
    lines = ["time,latitude,longitude,heading\n"]
    for time_ns, latitude, longitude, heading_deg in track.fixes.tolist():
        heading = "" if np.isnan(heading_deg) else f"{heading_deg:.2f}"
        lines.append(f"{format_time(time_ns)},{latitude:.6f},{longitude:.6f},{heading}\n")
    return "".join(lines)
