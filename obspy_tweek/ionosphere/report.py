"""Write a study: the report, its figures and its numbers."""

import base64
import math
import os
from pathlib import Path
from typing import Any

import matplotlib
import pandas as pd

from obspy_tweek.atomic import check_folder, discard, staged_folder, write_text
from obspy_tweek.catalogue.read import Catalogue
from obspy_tweek.catalogue.table import time_texts
from obspy_tweek.catalogue.write import write_csv
from obspy_tweek.ionosphere.figures.panels import FIGURES, figures
from obspy_tweek.ionosphere.height_layers import height_scene, write_contours, write_zenith_lines
from obspy_tweek.ionosphere.report_page import report_page
from obspy_tweek.ionosphere.study import Study, study_ionosphere
from obspy_tweek.maps.links import link_pages
from obspy_tweek.maps.page import map_page
from obspy_tweek.parsing.cells import protect_text
from obspy_tweek.plots.style import RC

DPI = 200
TABLES = (
    *("series", "trends", "groups", "checks", "density", "profiles"),
    *("night", "rose", "hours", "nights", "modes"),
)
_SURFACE_FILES = ("height-map.html", "height-contours.geojson", "zenith-lines.geojson")
_POINT_COLUMNS = (
    *("file", "offset_s", "time", "series", "group", "kp", "azimuth_deg", "distance_km"),
    *("height_km", "height_sigma_km", "midpoint_latitude", "midpoint_longitude"),
)


def report_ionosphere(
    catalogue: Catalogue, folder: str | os.PathLike[str], *, title: str = "", **options: Any
) -> Study:
    """Study a catalogue, write `report.html` with its figures and tables, and return the study.

    Parameters
    ----------
    catalogue
        A table from `locate`, the path of a `tweeks.csv` or of its folder, or a list of these.
    folder
        Where to write. It is made if it does not exist.
    title
        The report's heading.
    **options
        Those of `study_ionosphere`.

    Examples
    --------
    >>> import obspy_tweek as tweek
    >>> study = tweek.report_ionosphere(tweek.locate(tweek.simulate()), "study")
    >>> len(study.tweeks)
    1
    """
    folder = Path(folder)
    check_folder(folder)
    study = study_ionosphere(catalogue, **options)
    with staged_folder(folder) as staging:
        for name in TABLES:
            _write_frame(getattr(study, name), staging / f"{name}.csv")
        _write_frame(study.tweeks[[*_POINT_COLUMNS, study.zenith]], staging / "heights.csv")
        _write_frame(study.paths.drop(columns="track"), staging / "path-heights.csv")
        pictures = _write_figures(study, staging)
        if study.surface:
            page, contours, zenith_lines = (staging / name for name in _SURFACE_FILES)
            write_text(page, map_page(height_scene(study.surface, title)))
            write_contours(study.surface, contours)
            if not pd.isna(study.surface.time):
                write_zenith_lines(study.surface, zenith_lines)
        write_text(staging / "report.html", report_page(study, pictures, title))
        written = {path.name for path in staging.iterdir()}
    # A figure that an earlier study left here would pass for one of this study.
    pictured = (f"{name}.{kind}" for name in FIGURES for kind in ("png", "pdf"))
    discard(folder, {*_SURFACE_FILES, *pictured} - written)
    link_pages(folder)
    return study


def _write_figures(study: Study, folder: Path) -> dict[str, str]:
    """Write each figure as PNG and PDF, and return the PNGs in base 64."""
    pictures = {}
    with matplotlib.rc_context(RC):
        for name, figure in figures(study):
            figure.savefig(folder / f"{name}.png", dpi=DPI)
            figure.set_layout_engine("none")  # It is laid out now, which is half of the work.
            figure.savefig(folder / f"{name}.pdf", metadata={"CreationDate": None})
            pictures[name] = base64.b64encode((folder / f"{name}.png").read_bytes()).decode()
    return pictures


def _write_frame(frame: pd.DataFrame, path: Path) -> None:
    write_csv(list(frame.columns), zip(*(_cells(column) for _, column in frame.items()), strict=True), path)


def _cells(column: pd.Series) -> list[str]:
    if column.name == "night":
        return [f"{date:%Y-%m-%d}" for date in column]
    if column.dtype.kind == "b":
        return ["true" if flag else "false" for flag in column]
    if column.dtype.kind == "M":
        return time_texts(column.dt.tz_localize(None).to_numpy())
    if column.dtype.kind in "fi":
        digits = 12 if column.name == "offset_s" else 8
        return [f"{value + 0:.{digits}g}" if not math.isnan(value) else "" for value in column.tolist()]
    return [protect_text(text) for text in column.tolist()]
