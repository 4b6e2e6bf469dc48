"""What was learnt of some nights, as users keep it, look into it and use it again."""

import io
import json
import math
import zipfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from obspy_tweek import __version__
from obspy_tweek.atomic import staged_file
from obspy_tweek.catalogue.read import MODEL_NAME
from obspy_tweek.errors import InputError, SettingsError
from obspy_tweek.night.limits import LONGEST_PAUSE_S
from obspy_tweek.night.model import Night
from obspy_tweek.night.stack import stacked
from obspy_tweek.night.storm import Storm
from obspy_tweek.packing import from_plain, to_plain
from obspy_tweek.pipeline.blocks import Block
from obspy_tweek.pipeline.faults import receiver_figures
from obspy_tweek.pipeline.stages import storms_of
from obspy_tweek.pipeline.traces import band_stream
from obspy_tweek.signal.band import LEAD
from obspy_tweek.station.model import Pose, Station

if TYPE_CHECKING:
    from obspy import Stream
    from pandas import DataFrame

_FORMAT_VERSION, _INDEX = 1, "model.json"
_MOST_HELD_BYTES = 100_000_000  # A larger file stays open instead, and is read a night at a time.
_PATH_COLUMNS = (
    *("station_name", "storm", "tweeks", "first_time", "last_time"),
    *("distance_km", "distance_sigma_km", "azimuth_deg", "azimuth_sigma_deg", "height_km", "height_sigma_km"),
    *("h_prime_km", "h_prime_sigma_km", "beta_per_km", "beta_sigma_per_km", "curvature", "fit_scope"),
)


@dataclass(frozen=True)
class _Entry:
    """What tells one night from the others."""

    station: str
    file: str
    is_dated: bool
    first_s: float
    last_s: float
    storms: tuple[str, ...]


def _times(seconds: Any, is_dated: bool) -> Any:
    import pandas as pd

    microseconds = np.round(1e6 * np.asarray(seconds)) if is_dated else np.full(np.shape(seconds), np.nan)
    return pd.to_datetime(microseconds, unit="us", utc=True)


def _path_row(night: Night, storm: Storm) -> dict[str, Any]:
    path, times_s = storm.path, storm.path.members.times_s
    first_time, last_time = _times(times_s[[0, -1]], night.is_dated)
    # The path's own place is that of its first tweek, which may lie at the storm's edge.
    distance_km, azimuth_rad, height_km = storm.place_at(float(times_s[len(times_s) // 2]))
    row = {
        **asdict(path.place),
        "station_name": night.station,
        "storm": path.label,
        "tweeks": len(times_s),
        "first_time": first_time,
        "last_time": last_time,
        "distance_km": distance_km,
        "azimuth_deg": math.degrees(azimuth_rad) % 360,
        "height_km": height_km,
        "h_prime_km": path.place.h_prime_km + height_km - path.place.height_km,
        "fit_scope": "tail" if path.place.is_tail_only else "whole",
    }
    if not storm.receiver.has_true_bearings:
        row["azimuth_deg"] = row["azimuth_sigma_deg"] = math.nan
    return row


@dataclass(frozen=True, repr=False, eq=False)
class NightModel:
    """The receivers, the sky and the storms' paths of one night or more. `learn` and `read_model` return one.

    It cannot be changed. `locate`, `explain` and `plot_tweek` take it as `model`.

    Examples
    --------
    >>> import obspy_tweek as tweek
    >>> model = tweek.learn(tweek.simulate(1500))
    >>> model.paths[["storm", "tweeks"]].to_numpy().tolist()
    [['S1', 1]]
    >>> len(model.stack("S1"))
    3
    """

    _entries: tuple[_Entry, ...] = ()
    _loaders: tuple[Callable[[], Night], ...] = field(default=())

    def __repr__(self) -> str:
        storms = sum(len(each.storms) for each in self._entries)
        return f"NightModel(nights={len(self._entries)}, storms={storms})"

    def __reduce__(self) -> tuple[Any, ...]:
        file = io.BytesIO()
        self._write_to(file)
        return _from_file, (file,)

    def _nights(self) -> Iterator[Night]:
        return (load() for load in self._loaders)

    @property
    def paths(self) -> "DataFrame":
        """A table with a row for each path: its `storm`, its `tweeks`, their times, its place and profile.

        The place is the middle of its tweeks, at the time of the middle one.
        """
        import pandas as pd

        rows = [_path_row(night, storm) for night in self._nights() for storm in storms_of(night)]
        return pd.DataFrame(rows, columns=list(_PATH_COLUMNS))

    @property
    def receivers(self) -> "DataFrame":
        """A table with a row for each receiver: `since` when it held, and the figures that run.json has."""
        import pandas as pd

        return pd.DataFrame(
            {"station_name": night.station, "since": _times([receiver.since_s], night.is_dated)[0], **figures}
            for night in self._nights()
            for number, receiver in enumerate(night.receivers)
            if (figures := receiver_figures(night, number))
        )

    def _storm(self, label: str) -> tuple[Night, list[Storm]]:
        """Return a storm's night and its paths, the one with most tweeks first."""
        for entry, load in zip(self._entries, self._loaders, strict=True):
            if label in entry.storms:
                night = load()
                own = [storm for storm in storms_of(night) if storm.path.label == label]
                return night, sorted(own, key=lambda storm: -len(storm.path.members))
        raise SettingsError(
            f"The model has no storm {label!r}. Take a label from its `paths`, or the catalogue's `storm`."
        )

    def heights(self, storm: str) -> "DataFrame":
        """Return the smooth height of a storm's path, at the time of each tweek that it was learnt from.

        Parameters
        ----------
        storm
            Its label, such as "S3".

        Returns
        -------
        DataFrame
            `time`, `elapsed_s` since the night began, `height_km`, and `height_own_sigma_km` for its changes.
        """
        import pandas as pd

        night, own = self._storm(storm)
        times_s = np.concatenate([each.heights.times_s for each in own])
        heights_km = np.concatenate([each.path.place.height_km + each.heights.heights_km for each in own])
        variances = np.concatenate([each.heights.variances_km2 for each in own])
        columns = {
            "time": _times(times_s, night.is_dated),
            "elapsed_s": times_s - night.first_s,
            "height_km": heights_km,
            "height_own_sigma_km": np.sqrt(variances),
        }
        return pd.DataFrame(columns).sort_values("elapsed_s", ignore_index=True)

    def stack(self, storm: str) -> "Stream":
        """Return a storm's tweeks, aligned and averaged: 64 ms of 1.4 to 7 kHz, with the onset at 2 ms.

        Parameters
        ----------
        storm
            Its label, such as "S3".
        """
        night, (first, *_) = self._storm(storm)
        path, begins_s = first.path, float(first.path.members.times_s[0]) - LEAD / first.path.band.rate_hz
        pose = Pose(*(None if np.isnan(each) else each for each in path.pose.tolist()))
        station = Station((), night.station, pose)
        start_ns = round(1e9 * begins_s) if night.is_dated else None
        rows, step = stacked(path), f"stack({storm!r})"
        return band_stream(
            rows, path.gains, path.band, first.receiver, path.axes_rad, station, start_ns, step
        )

    def write(self, path: str | Path) -> None:
        """Save the model as a ZIP file of JSON and plain numbers, which `read_model` reads.

        Parameters
        ----------
        path
            The file. It replaces an old one only once it is whole.
        """
        with staged_file(Path(path)) as staged:
            self._write_to(staged)

    def _write_to(self, file: Path | io.BytesIO) -> None:
        # With no dates in it, the same model gives the same bytes.
        with zipfile.ZipFile(file, "w") as archive:
            index = {
                "format_version": _FORMAT_VERSION,
                "version": __version__,
                "nights": [asdict(each) for each in self._entries],
            }
            archive.writestr(zipfile.ZipInfo(_INDEX), json.dumps(index, indent=2))
            for number, night in enumerate(self._nights(), 1):
                block = bytearray()
                text = json.dumps(to_plain(night, block))
                archive.writestr(zipfile.ZipInfo(f"night-{number}.json"), text, zipfile.ZIP_DEFLATED)
                archive.writestr(zipfile.ZipInfo(f"night-{number}.bin"), bytes(block))


def with_night(model: NightModel, night: Night, load: Callable[[], Night]) -> NightModel:
    """Return a model with one more night, which is loaded anew whenever it is needed."""
    storms = tuple(dict.fromkeys(path.label for path in night.paths))
    entry = _Entry(night.station, night.file, night.is_dated, night.first_s, night.last_s, storms)
    return replace(model, _entries=(*model._entries, entry), _loaders=(*model._loaders, load))


def night_for(model: NightModel, blocks: Sequence[Block]) -> Callable[[], Night] | None:
    """Return what loads the model's night for some blocks, or None if none is of their time."""
    first, last = blocks[0], blocks[-1]
    first_s, last_s = first.clock_s(first.own_first), last.clock_s(last.own_last)

    def unlikeness(entry: _Entry) -> tuple[bool, float, bool]:
        overlap_s = min(entry.last_s, last_s) - max(entry.first_s, first_s)
        is_other_file = Path(entry.file).name != Path(first.file).name
        return (
            entry.station != first.segment.station.name,
            is_other_file if not first.is_dated else -overlap_s,
            is_other_file,
        )

    near = [
        (unlikeness(entry), number)
        for number, entry in enumerate(model._entries)
        if entry.is_dated == first.is_dated
        and entry.first_s - LONGEST_PAUSE_S < last_s
        and first_s < entry.last_s + LONGEST_PAUSE_S
    ]
    return model._loaders[min(near)[1]] if near else None


def last_night(model: NightModel) -> Night | None:
    return model._loaders[-1]() if model._loaders else None


def _night_in(archive: zipfile.ZipFile, number: int) -> Night:
    try:
        night: Night = from_plain(
            Night, json.loads(archive.read(f"night-{number}.json")), archive.read(f"night-{number}.bin")
        )
    except (zipfile.BadZipFile, KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{archive.filename or 'The model'} is damaged ({error}). Run locate again to make it anew."
        ) from error
    return night


def _from_file(file: Path | io.BytesIO, name: str = "") -> NightModel:
    archive = zipfile.ZipFile(file)
    archive.filename, index = name, json.loads(archive.read(_INDEX))
    if (version := index["format_version"]) > _FORMAT_VERSION:
        raise InputError(
            f"{name} has format {version}, which is newer than this obspy-tweek reads. Upgrade it."
        )
    entries = tuple(from_plain(_Entry, each, b"") for each in index["nights"])
    return NightModel(
        entries, tuple(partial(_night_in, archive, number + 1) for number in range(len(entries)))
    )


def read_model(path: str | Path) -> NightModel:
    """Read the model that `locate` saved.

    Parameters
    ----------
    path
        An output folder, or its `model.zip`.

    Examples
    --------
    >>> import obspy_tweek as tweek
    >>> tweek.learn(tweek.simulate(1500)).write("model.zip")
    >>> tweek.read_model("model.zip")
    NightModel(nights=1, storms=1)
    """
    file = Path(path, MODEL_NAME) if Path(path).is_dir() else Path(path)
    try:
        is_small = file.stat().st_size < _MOST_HELD_BYTES
        return _from_file(io.BytesIO(file.read_bytes()) if is_small else file, str(file))
    except OSError as error:
        raise InputError(
            f"Cannot read {file}: {error.strerror}. "
            "`locate` writes it, from release 0.3.0 on, so run that again."
        ) from error
    except (zipfile.BadZipFile, KeyError, TypeError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(
            f"{file} is no model, or is damaged. Give the folder that `locate` wrote."
        ) from error


def as_model(model: NightModel | str | Path | None) -> NightModel | None:
    if isinstance(model, str | Path):
        return read_model(model)
    if model is not None and not isinstance(model, NightModel):
        raise SettingsError(f"model is a {type(model).__name__}. Give what learn() or read_model() returns.")
    return model
