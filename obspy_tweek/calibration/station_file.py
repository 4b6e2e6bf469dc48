"""Write calibrated settings as a station.toml, and never over a file that a user made or changed."""

import zlib
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from obspy_tweek.atomic import write_text
from obspy_tweek.parsing.times import format_time
from obspy_tweek.station.settings_file import FILE_NAMES, MAX_SETTINGS_BYTES, settings_file_in, settings_toml
from obspy_tweek.station.track import Track


def is_ours(path: Path) -> bool:
    """Tell whether a file is just as `write_station` left it."""
    try:
        with path.open("rb") as file:
            heading, _, body = file.read(MAX_SETTINGS_BYTES).partition(b"\n")
    except OSError:
        return False
    return not path.is_symlink() and heading == _heading(body).encode()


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
