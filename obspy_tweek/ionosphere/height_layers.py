"""The height map as GeoJSON contours, and as layers of the folium map."""

from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame

from obspy_tweek.arrays import Floats
from obspy_tweek.catalogue.build import table_from
from obspy_tweek.colours import GREY, HEIGHT_COLOURS, SOURCE
from obspy_tweek.geo.curves import cut_line
from obspy_tweek.gis.geojson import write_frame
from obspy_tweek.ionosphere.surface import TERMINATOR_DEG, Surface
from obspy_tweek.maps.scene import Scale, Scene
from obspy_tweek.maps.tweeks import scene_of


def write_contours(surface: Surface, path: Path) -> None:
    """Write the lines of equal height, one feature for each `height_km`."""
    contours = surface.contours()
    _write_lines({level: contours.lines(level) for level in surface.levels_km()}, "height_km", surface, path)


def write_zenith_lines(surface: Surface, path: Path) -> None:
    """Write the night side's lines of equal `solar_zenith_deg`. The one at 90 is the terminator."""
    _write_lines(surface.zenith_lines(-180, 180, -90, 90), "solar_zenith_deg", surface, path)


def _write_lines(lines: dict[float, Any], column: str, surface: Surface, path: Path) -> None:
    pieces = {
        level: [piece for curve in curves for piece in cut_line(curve)] for level, curves in lines.items()
    }
    shapes = {level: shapely.MultiLineString(parts) for level, parts in pieces.items() if parts}
    frame = GeoDataFrame({column: list(shapes)}, geometry=list(shapes.values()), crs="EPSG:4326")
    frame["time"] = None if pd.isna(surface.time) else f"{surface.time:%Y-%m-%dT%H:%M:%S}Z"
    write_frame(frame, path)


def height_scene(surface: Surface, title: str) -> Scene:
    """Return the map of the surface's tweeks, over the surface and the sun's lines."""
    levels = surface.levels_km()
    ticks = [f"{level:g}" for level in (levels[0], (levels[0] + levels[-1]) / 2, levels[-1])]
    scale = Scale("Reflection height (km)", ticks, HEIGHT_COLOURS, levels[0], levels[-1])
    scene = scene_of(table_from(surface.tweeks), title or "Height of the ionosphere", scale)
    tweek_layers, scene.layers = scene.layers, []
    shift = np.array([scene.near(np.array(surface.centre_longitude)) - surface.centre_longitude, 0])
    contours = surface.contours()
    areas: list[list[Floats]] = []
    middles_km, popups = [], []
    for low, high in pairwise(levels):
        popup = scene.popup("Interpolated between midpoints", {"Height": f"{low:g} to {high:g} km"})
        filled: Any = contours.filled(low, high)
        for points, starts in zip(*filled, strict=True):
            areas.append(np.split(points + shift, starts[1:-1]))
            middles_km.append((low + high) / 2)
            popups.append(popup)
    style = {"stroke": False, "fillOpacity": 0.8}
    scene.add("Height map", "area", areas, style, popups=popups, fills=scale.paint(np.array(middles_km)))
    if not pd.isna(surface.time):
        _add_sun(scene, surface)
    scene.layers += tweek_layers
    return scene


def _add_sun(scene: Scene, surface: Surface) -> None:
    lines = surface.zenith_lines(scene.centre_longitude - 180, scene.centre_longitude + 180, -90, 90)
    when = f"{surface.time:%Y-%m-%d %H:%M} UTC"
    for name, is_terminator, style in (
        ("Solar zenith angle, every 10°", False, {"color": GREY, "weight": 1.2, "dashArray": "7 5"}),
        ("Terminator", True, {"color": SOURCE, "weight": 2.5}),
    ):
        chosen = [
            (a, curve)
            for a, curves in lines.items()
            for curve in curves
            if (a == TERMINATOR_DEG) == is_terminator
        ]
        popups = [scene.popup(f"Solar zenith angle {angle:g}°", {"Time": when}) for angle, _ in chosen]
        scene.add(name, "line", [curve for _, curve in chosen], style, popups=popups, framed=False)
