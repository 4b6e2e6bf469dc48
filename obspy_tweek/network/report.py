"""The files that `combine` writes."""

import os
from pathlib import Path

from obspy_tweek.atomic import check_folder, staged_folder, write_text
from obspy_tweek.catalogue.read import CATALOGUE_NAME, Catalogue
from obspy_tweek.catalogue.strokes import (
    ARRIVAL_COLUMNS,
    ARRIVALS_NAME,
    STROKE_COLUMNS,
    STROKES_NAME,
    NetworkStrokes,
)
from obspy_tweek.catalogue.table import Table
from obspy_tweek.catalogue.write import write_table
from obspy_tweek.gis.geojson import write_frame
from obspy_tweek.gis.layers import stroke_frame
from obspy_tweek.maps.page import map_page
from obspy_tweek.maps.strokes import stroke_scene
from obspy_tweek.network.combination import Combination, combined_tables
from obspy_tweek.network.summary import STATION_COLUMNS

STATIONS_NAME = "stations.csv"
_LAYER_FILES = {"sources": "strokes.geojson", "uncertainty": "ellipses.geojson"}


def report_combination(
    catalogues: Catalogue, folder: str | os.PathLike[str], *, title: str = ""
) -> Combination:
    """Do as `combine` does, write the results into `folder`, and return them.

    The files are `strokes.csv`, `arrivals.csv`, `stations.csv`, `strokes.geojson`, `ellipses.geojson` and
    `map.html`. In a folder that holds a catalogue, and so a map of its own, the map is `strokes-map.html`.

    Parameters
    ----------
    catalogues
        A catalogue of several stations, or a list of catalogues.
    folder
        It is made if it does not exist.
    title
        The map's heading.

    Examples
    --------
    >>> import obspy_tweek as tweek
    >>> from obspy_tweek.sample_data import NETWORK  # simulated catalogues
    >>> found = tweek.report_combination(sorted(NETWORK.glob("*.csv")), "network")
    >>> int(found.strokes.stations.max())
    3
    """
    check_folder(Path(folder))
    strokes, arrivals, stations, notes = combined_tables(catalogues)
    write_files(NetworkStrokes(strokes, arrivals), stations, Path(folder), title)
    return Combination.of(strokes, arrivals, stations, notes)


def write_files(located: NetworkStrokes, stations: Table, folder: Path, title: str) -> list[str]:
    """Write everything or nothing, and return the files' names."""
    map_name = "strokes-map.html" if os.path.lexists(folder / CATALOGUE_NAME) else "map.html"
    with staged_folder(folder) as staging:
        write_table(located.strokes, staging / STROKES_NAME, STROKE_COLUMNS)
        write_table(located.arrivals, staging / ARRIVALS_NAME, ARRIVAL_COLUMNS)
        write_table(stations, staging / STATIONS_NAME, STATION_COLUMNS)
        for layer, name in _LAYER_FILES.items():
            write_frame(stroke_frame(located, layer), staging / name)
        write_text(staging / map_name, map_page(stroke_scene(located, title)))
    return [STROKES_NAME, ARRIVALS_NAME, STATIONS_NAME, *_LAYER_FILES.values(), map_name]
