"""Write a comparison: its page, its matches, its numbers, its figure and the calibrated settings."""

import base64
import json
import os
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Any

import matplotlib
import pandas as pd

from obspy_tweek import __version__
from obspy_tweek.atomic import check_folder, staged_folder, write_text
from obspy_tweek.calibration import summary
from obspy_tweek.calibration.comparison import Comparison, compare
from obspy_tweek.calibration.figure import plot_comparison
from obspy_tweek.calibration.settings import free_name, is_ours, write_station
from obspy_tweek.calibration.strokes import StrokeList
from obspy_tweek.catalogue.columns import COLUMNS, FORMAT_VERSION
from obspy_tweek.catalogue.read import Catalogue, as_list
from obspy_tweek.catalogue.table import column_texts, time_texts
from obspy_tweek.catalogue.write import write_csv
from obspy_tweek.errors import SettingsError
from obspy_tweek.maps.links import link_pages
from obspy_tweek.maps.page import asset
from obspy_tweek.maps.templates import rendered
from obspy_tweek.parsing.cells import protect_text
from obspy_tweek.plots.style import RC

PAGE_NAME = "comparison.html"
FILES = ("matches.csv", "comparison.json", "comparison.png", PAGE_NAME)
_DPI = 150
# By a column's unit.
_DECIMALS = {"s": 6, "km": 2, "deg": 3, "latitude": 5, "longitude": 5, "polarity": 0}


def report_comparison(
    catalogue: Catalogue,
    strokes: StrokeList,
    folder: str | os.PathLike[str],
    *,
    station: str | os.PathLike[str] | None = None,
) -> Comparison:
    """Do as `compare` does, write the results, and return them.

    The files are `comparison.html`, `matches.csv`, `comparison.json`, `comparison.png` and, if anything could
    be calibrated, `station.toml`. Beside a user's own file of that name it takes another, which
    `station_file` gives.

    Parameters
    ----------
    catalogue
        A table from `locate`, the path of a `tweeks.csv` or of its folder, or a list of these.
    strokes
        A file or a table with each stroke's time, latitude and longitude, or a list of these.
    folder
        Where to write. It is made if it does not exist.
    station
        The station.toml that was used, if there is no `run.json` beside the catalogue.

    Examples
    --------
    >>> import obspy_tweek as tweek
    >>> from obspy_tweek.sample_data import NETWORK  # simulated catalogues
    >>> strokes = tweek.combine(NETWORK / "Graz.csv", NETWORK / "Leeds.csv").strokes
    >>> tweek.report_comparison(NETWORK / "Porto.csv", strokes, "check").matched > 10
    True
    """
    folder = Path(folder)
    check_folder(folder)
    catalogues, lists = as_list(catalogue), as_list(strokes)
    outputs = {os.path.realpath(folder / name) for name in FILES}
    for path in (*catalogues, *lists):
        if isinstance(path, str | os.PathLike) and os.path.realpath(path) in outputs:
            raise SettingsError(
                f"{path} is an input, and would be overwritten. Choose another folder with -o."
            )
    comparison = compare(catalogues, lists, station=station)
    with staged_folder(folder) as staging:
        notes = comparison.notes
        if comparison.settings is not None:
            name = free_name(folder)
            write_station(comparison.settings, comparison.track, staging / name)
            if name != "station.toml":
                notes += (f"{folder} has a station.toml of your own, so the corrected one is {name}.",)
            comparison = replace(comparison, station_file=folder / name)
        elif is_ours(folder / "station.toml"):
            notes += (f"{folder / 'station.toml'} is from an earlier comparison, and was left as it is.",)
        comparison = replace(comparison, notes=notes)
        matches, numbers, picture, page = (staging / name for name in FILES)
        cells = (_cells(str(name), column) for name, column in comparison.matches.items())
        write_csv(list(comparison.matches), zip(*cells, strict=True), matches)
        write_text(numbers, json.dumps(_record(comparison), indent=2, allow_nan=False) + "\n")
        with matplotlib.rc_context(RC):
            plot_comparison(comparison).savefig(picture, dpi=_DPI)
        write_text(page, _page(comparison, picture.read_bytes()))
    link_pages(folder)
    return comparison


def _page(comparison: Comparison, png: bytes) -> str:
    template = asset(PAGE_NAME, "calibration")
    picture = base64.b64encode(png).decode()
    title = "A station against a lightning network"
    return rendered(template, title=title, comparison=comparison, summary=summary, picture=picture)


def _cells(name: str, column: pd.Series) -> list[str]:
    if column.dtype.kind == "M":
        return time_texts(column.dt.tz_localize(None).to_numpy())
    if name not in COLUMNS:
        decimals = _DECIMALS[name.rpartition("_")[2]]
        return [f"{round(value, decimals) + 0:.{decimals}f}" if pd.notna(value) else "" for value in column]
    if COLUMNS[name][0] == "text":
        return [protect_text(text) for text in column]
    return column_texts({name: column.to_numpy(float, na_value=float("nan"))}, name)


def _record(comparison: Comparison) -> dict[str, Any]:
    record = {field.name: getattr(comparison, field.name) for field in fields(comparison)}
    del record["matches"], record["track"], record["settings"]
    record["antennas"] = comparison.antennas and asdict(comparison.antennas)
    record["station_file"] = comparison.station_file and comparison.station_file.name
    return {"format_version": FORMAT_VERSION, "version": __version__, **_rounded(record)}


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return [_rounded(item) for item in value]
    return round(value, 6) + 0 if isinstance(value, float) else value
