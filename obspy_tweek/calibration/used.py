"""The settings with which a catalogue was located, from its run.json or from a station.toml."""

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from obspy_tweek.arrays import Floats
from obspy_tweek.catalogue.read import MAX_RUN_BYTES, run_file
from obspy_tweek.catalogue.table import Table
from obspy_tweek.errors import InputError, SettingsError
from obspy_tweek.parsing.text import read_text
from obspy_tweek.station.channels import antenna_of
from obspy_tweek.station.model import Antenna
from obspy_tweek.station.settings import parse_settings
from obspy_tweek.station.settings_file import read_settings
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
class Used:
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


def settings_used(catalogues: list[Any], table: Table, station: str | os.PathLike[str] | None) -> Used:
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
        for key in _CORRECTED if runs else ():
            if key in named and named[key] != values.get(key):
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
    return Used(values, track)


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
