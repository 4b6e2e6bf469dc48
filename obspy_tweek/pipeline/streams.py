"""The two calls that most programs need: read a recording, and locate its tweeks."""

import warnings
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

from obspy_tweek.catalogue.build import catalogue_of
from obspy_tweek.errors import SettingsError, TweekWarning
from obspy_tweek.io import streams
from obspy_tweek.pipeline.survey import check_call, survey
from obspy_tweek.station.settings import SettingsButInventory, StationSettings

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from obspy import Inventory, Stream, UTCDateTime


def read(
    path: str | Path | Sequence[str | Path] | None = None,
    *,
    starttime: "str | datetime | UTCDateTime | None" = None,
    endtime: "str | datetime | UTCDateTime | None" = None,
    **settings: Unpack[StationSettings],
) -> "Stream":
    """Read recordings into a plain `obspy.Stream`, with the station's settings applied.

    A keyword wins over the nearest station.toml, which wins over the file's header.

    Parameters
    ----------
    path
        A file, a folder or several. Without it, the result is a simulation of the paper's example.
    starttime
        Load nothing before this time, as `obspy.read` does.
    endtime
        Load nothing after this time.
    **settings
        The station's settings, such as `latitude` and `channels`. `StationSettings` lists them.

    Examples
    --------
    >>> import obspy_tweek as tweek
    >>> [trace.stats.channel for trace in tweek.read()]
    ['JQZ', 'JFN', 'JFE']
    >>> from obspy_tweek.sample_data import CRUISE  # simulated records
    >>> tweek.read(CRUISE / "1991-01-22T0157Z.mseed")[0].stats.sampling_rate
    100000.0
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
    inventory: "Inventory | str | Path | None" = None,
    *,
    method: str = "auto",
    jobs: int | None = 1,
    executor: Any = None,
    faint: bool = True,
    **settings: Unpack[SettingsButInventory],
) -> "GeoDataFrame":
    """Find and locate a stream's tweeks, and return their catalogue.

    Parameters
    ----------
    stream
        One station's recording, continuous or as triggered records. For long files, use `locate_files`.
    inventory
        An `obspy.Inventory` or a StationXML file, with the station's position and axes.
    method
        "auto" for the best that each tweek supports, or "waveform", "interference", "count", "sonogram" or
        "phase".
    jobs
        The number of processes, or None for one on each core.
    executor
        A `concurrent.futures.Executor` or a Dask `Client` to use instead.
    faint
        Whether strokes that are too faint to fit alone get rows, by matching them to their storm.
    **settings
        The station's settings, such as `latitude` and `channels`. `StationSettings` lists them.

    Returns
    -------
    GeoDataFrame
        One row a tweek, in EPSG:4326, with the source as its geometry. A rejected row has a `reason`.

    Examples
    --------
    >>> import obspy_tweek as tweek
    >>> table = tweek.locate(tweek.simulate(1500, azimuth_deg=250))
    >>> row = table.iloc[0]
    >>> print(row.status, round(row.distance_km, -2), round(row.azimuth_deg, -1))
    ok 1500.0 250.0
    """
    check_call(method, jobs)
    if isinstance(stream, str | Path):
        raise SettingsError(
            f"locate takes a Stream. Use locate(read({str(stream)!r})), or locate_files for long files."
        )
    segments = streams.segments_of(stream, inventory=inventory, **settings)
    found = survey(segments, method, jobs, executor, faint=faint)
    for problem in found.problems:
        warnings.warn(str(problem), TweekWarning, stacklevel=2)
    return catalogue_of(list(found.rows))
