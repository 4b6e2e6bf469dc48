"""The two calls that most programs need: read a recording, and locate its tweeks."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from obspy_tweek.catalogue.build import catalogue_of
from obspy_tweek.errors import SettingsError, TweekWarning
from obspy_tweek.io import streams
from obspy_tweek.pipeline.survey import check_call, survey

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from obspy import Stream


def read(
    path: str | Path | Sequence[str | Path] | None = None,
    *,
    starttime: Any = None,
    endtime: Any = None,
    **settings: Any,
) -> "Stream":
    """Read a file, a folder or several into a plain `obspy.Stream`, with the station's settings applied.

    `starttime` and `endtime` pick a part, as in `obspy.read`, and only that part is loaded. Settings come
    from the keywords, then the nearest station.toml, then the file. Without a path, return a simulation of
    the paper's example.
    """
    if path is not None:
        return streams.read(path, starttime, endtime, **settings)
    if settings or starttime or endtime:
        raise SettingsError(
            "The example takes no settings. Give a path, or use simulate() for another tweek."
        )
    from obspy_tweek.simulation.tweek import simulate

    return simulate()


def locate(
    stream: "Stream",
    inventory: Any = None,
    *,
    method: str = "auto",
    jobs: int | None = 1,
    executor: Any = None,
    faint: bool = True,
    **settings: Any,
) -> "GeoDataFrame":
    """Return the catalogue of a stream's tweeks, in EPSG:4326 with each source as its geometry.

    `inventory` is an `obspy.Inventory` or a StationXML file. `jobs` is the number of processes, None for all
    cores; `executor` is an `Executor` or a Dask `Client` to use instead. With `faint=False`, a storm's faint
    strokes get no rows. Other keywords are station settings.
    """
    check_call(method, jobs)
    if isinstance(stream, str | Path):
        raise SettingsError(
            f"locate takes a Stream. Use locate(read({str(stream)!r})), or locate_files for long files."
        )
    if inventory is not None:
        settings["inventory"] = inventory
    found = survey(streams.segments_of(stream, **settings), method, jobs, executor, faint=faint)
    for problem in found.problems:
        warnings.warn(str(problem), TweekWarning, stacklevel=2)
    return catalogue_of(list(found.rows))
