"""The route and the height map (the paper's figures 3 and 7)."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from obspy_tweek.arrays import Floats
from obspy_tweek.catalogue.build import table_from
from obspy_tweek.colours import GREY, INK, SOURCE
from obspy_tweek.geo.geodesic import MEAN_RADIUS_KM
from obspy_tweek.geo.sphere import central_longitude, wrapped
from obspy_tweek.geo.sun import solar_zenith_deg
from obspy_tweek.gis.shapes import route_legs, station_sites
from obspy_tweek.ionosphere.figures.trends import group_look
from obspy_tweek.ionosphere.study import Study
from obspy_tweek.ionosphere.surface import TERMINATOR_DEG, Surface
from obspy_tweek.ionosphere.trends import groups_of
from obspy_tweek.plots.style import base_map, label, legend_above, margin_with_coast_deg
from obspy_tweek.words import period

ROUTE_CELL_DEG = 0.2  # Finer than a figure shows.
DIGIT_SHARE = 0.016  # Of the map's width. A series gets no number if that would touch another's.
TERMINATOR_REACH_DEG = 30.0  # Widening the map by more would leave the heights too small to read.
_HALO: Any = [patheffects.withStroke(linewidth=2.2, foreground="white")]


def route(study: Study, ax: Axes) -> None:
    """Draw where each series was recorded, and the route between them."""
    series = study.series.dropna(subset=["station_latitude", "station_longitude"])
    sites = station_sites(table_from(study.tweeks), ROUTE_CELL_DEG)
    centre = central_longitude(sites["station_longitude"])
    series = series.assign(x=wrapped(series["station_longitude"], centre), y=series["station_latitude"])
    shown = wrapped(sites["station_longitude"], centre), sites["station_latitude"]
    base_map(ax, *shown, margin_deg=margin_with_coast_deg(*shown), shape=2.1)
    legs = route_legs(sites)
    if legs:
        moved = [leg + np.array([wrapped(leg[0, 0], centre) - leg[0, 0], 0]) for leg in legs]
        ax.plot(
            *np.vstack([[*leg, [np.nan] * 2] for leg in moved]).T, color=GREY, linewidth=0.9, linestyle=":"
        )
    handles, names = [], []
    for name, some in groups_of(series):
        look = group_look(study, name)
        handles += ax.plot(some["x"], some["y"], linestyle="", markersize=6.5, mec="white", mew=0.6, **look)
        names.append(label(name))
    legend_above(ax, handles, names, 4)
    gap_deg = DIGIT_SHARE * max(len(str(series["series"].max())), 2) * np.ptp(ax.get_xlim())
    if not np.ptp(series[["x", "y"]].to_numpy(), axis=0).max() > gap_deg:
        return
    numbered: list[tuple[float, float]] = []
    for row in series.itertuples():
        if all(np.hypot(row.x - x, (row.y - y) * float(ax.get_aspect())) > gap_deg for x, y in numbered):
            numbered.append((row.x, row.y))
            text = {"fontsize": 7.5, "path_effects": _HALO, "textcoords": "offset points", "xytext": (2, 5)}
            ax.annotate(str(row.series), (row.x, row.y), **text)


def height_map(study: Study, ax: Axes) -> None:
    """Draw the heights between the midpoints, the lines of equal solar zenith angle, and the terminator."""
    surface = study.surface
    assert surface is not None
    # A path's midpoints would only hide one another.
    heights_km = surface.tweeks.groupby("path_number")["height_km"].transform("mean")
    tweeks = surface.tweeks.assign(height_km=heights_km).drop_duplicates("path_number")
    midpoints, stations = (_drawn(surface, tweeks, name) for name in ("midpoint", "station"))
    shown = np.vstack([midpoints, stations, *_terminator_spot(surface)])
    base_map(ax, shown[:, 0], shown[:, 1], margin_deg=5, shape=1.3)
    levels = surface.levels_km()
    bands = ax.contourf(
        surface.longitude, surface.latitude, surface.height_km, levels, cmap="viridis", zorder=1
    )
    ax.figure.colorbar(bands, cax=ax.inset_axes((1.03, 0, 0.03, 1)), label="Reflection height (km)")
    size = 28 if len(tweeks) < 100 else 10
    paint = {"c": tweeks["height_km"], "vmin": levels[0], "vmax": levels[-1], "cmap": "viridis"}
    ax.scatter(
        midpoints[:, 0], midpoints[:, 1], s=size, edgecolors="white", linewidths=0.8, zorder=4, **paint
    )
    entries = {"Midpoint": Line2D([], [], linestyle="", marker="o", color="#21918c", mec="white")}
    if len(stations):
        entries["Station"] = ax.plot(
            *np.unique(stations, axis=0).T, "^", color=INK, mec="white", ms=9, zorder=5
        )[0]
    if not pd.isna(surface.time):
        entries |= _draw_sun(ax, surface)
        times = surface.tweeks["time"].dt.tz_localize(None).to_numpy()
        ax.set_xlabel(
            f"Longitude\n{period(np.nanmin(times), np.nanmax(times))}, with the sun at the middle time"
        )
    legend_above(ax, list(entries.values()), list(entries), 4)


def _drawn(surface: Surface, tweeks: pd.DataFrame, name: str) -> Floats:
    places = tweeks[[f"{name}_longitude", f"{name}_latitude"]].dropna().to_numpy()
    return np.column_stack([wrapped(places[:, 0], surface.centre_longitude), places[:, 1]])


def _lowest_zenith_deg(surface: Surface) -> tuple[float, Floats]:
    """Return the least zenith angle over the midpoints, and that midpoint."""
    places = _drawn(surface, surface.tweeks, "midpoint")
    angles = solar_zenith_deg(places[:, 1], places[:, 0], surface.time.timestamp())
    return angles.min(), places[angles.argmin()]


def _terminator_spot(surface: Surface) -> Iterator[Floats]:
    """Yield the terminator's nearest place, if the map can take it in."""
    if pd.isna(surface.time):
        return
    zenith_deg, nearest = _lowest_zenith_deg(surface)
    if zenith_deg - TERMINATOR_DEG <= TERMINATOR_REACH_DEG:
        centre = surface.centre_longitude
        line = np.vstack(surface.zenith_lines(centre - 180, centre + 180, -90, 90)[TERMINATOR_DEG])
        yield line[np.hypot(*((line - nearest) * [np.cos(np.radians(nearest[1])), 1]).T).argmin()]


def _draw_sun(ax: Axes, surface: Surface) -> dict[str, Line2D]:
    lines = surface.zenith_lines(*ax.get_xlim(), *ax.get_ylim())
    entries = {}
    for angle, curves in lines.items():
        name = "Solar zenith angle"
        look: Any = {"color": GREY, "linewidth": 0.7, "linestyle": "--"}
        if angle == TERMINATOR_DEG:
            name, look = "Terminator", {"color": SOURCE, "linewidth": 1.8}
        for curve in curves:
            entries[name] = ax.plot(*curve.T, zorder=2, scalex=False, scaley=False, **look)[0]
        # The label stands near the line's upper end, clear of the frame.
        shares = ax.transLimits.transform(np.vstack(curves))
        clear = shares[(np.abs(shares - 0.5) < 0.46).all(axis=1)]
        if len(clear):
            text: Any = {"fontsize": 7.5, "ha": "center", "va": "center", "path_effects": _HALO, "zorder": 3}
            x, y = clear[clear[:, 1].argmax()]
            ax.text(x, y, f"{angle:g}°", transform=ax.transAxes, **text)
    if TERMINATOR_DEG not in lines:
        away_km = np.radians(abs(_lowest_zenith_deg(surface)[0] - TERMINATOR_DEG)) * MEAN_RADIUS_KM
        entries[f"Terminator: {round(away_km, -2):.0f} km away"] = Line2D([], [], color=SOURCE, linewidth=1.8)
    return entries
