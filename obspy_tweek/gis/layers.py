"""A catalogue's GIS layers as GeoDataFrames, cut at the antimeridian."""

from collections.abc import Callable
from typing import Any

import geopandas
import numpy as np
import shapely
from geopandas import GeoDataFrame

from obspy_tweek.arrays import Floats, Integers
from obspy_tweek.catalogue.build import frame_of
from obspy_tweek.catalogue.storms import STORM_COLUMNS, as_rows, storm_table
from obspy_tweek.catalogue.strokes import STROKE_COLUMNS, NetworkStrokes
from obspy_tweek.catalogue.table import (
    ROWS_AT_ONCE,
    Table,
    is_ambiguous,
    is_ring,
    place,
    row_count,
    select,
    time_texts,
)
from obspy_tweek.geo.curves import enclosed, rings
from obspy_tweek.geo.geodesic import between
from obspy_tweek.gis.shapes import (
    CONFIDENCE_PERCENT,
    RING_SIGMAS,
    Candidates,
    station_sites,
    stroke_ellipses,
    stroke_places,
)

GEOMETRY_TYPES = {
    "sources": "Point",
    "midpoints": "Point",
    "paths": "LineString",
    "uncertainty": "Polygon",
    "stations": "Point",
    "storms": "Point",
}
STROKE_LAYERS = ("sources", "uncertainty", "stations")
THINNEST_RING_KM = 1.0  # A ring without a sigma still needs an area, to be a polygon.
WIDEST_RING_KM = 19_000.0  # Short of the antipode, where a ring shrinks to a point.


def layer_frame(table: Table, layer: str) -> GeoDataFrame:
    """Return one of `GEOMETRY_TYPES`. Times are ISO text, since GDAL would cut them to milliseconds."""
    if layer == "stations":
        sites = station_sites(table)
        times = {name: _times(sites[name]) for name in ("time", "last_time")}
        points = shapely.points(*place(sites, "station")[::-1])
        return GeoDataFrame(sites | times, geometry=geopandas.array.from_shapely(points), crs="EPSG:4326")
    if layer == "storms":
        return _storm_frame(storm_table([table]))
    rows, shapes = _features(table, GEOMETRY_TYPES[layer], lambda some: _parts(some, layer))
    table = select(table, rows)
    frame = frame_of(table)
    frame["time"] = _times(table["time"])
    if layer == "uncertainty":
        kinds = np.select([is_ring(table), is_ambiguous(table)], ["range ring", "ambiguous"], "error region")
        frame.insert(0, "kind", kinds.astype(object))
        frame.insert(
            1,
            "confidence_percent",
            np.where(np.isnan(table["distance_sigma_km"]), np.nan, CONFIDENCE_PERCENT),
        )
    return frame.set_geometry(shapes)


def stroke_frame(located: NetworkStrokes, layer: str) -> GeoDataFrame:
    """Return one of `STROKE_LAYERS` of a network's strokes."""
    if layer == "stations":
        return layer_frame(located.arrivals | {"status": np.full(row_count(located.arrivals), "ok")}, layer)
    rows, shapes = _features(located.strokes, GEOMETRY_TYPES[layer], lambda some: _stroke_parts(some, layer))
    table = select(located.strokes, rows)
    frame = frame_of(table, STROKE_COLUMNS, (table["latitude"], table["longitude"]))
    frame["time"] = _times(table["time"])
    if layer == "uncertainty":
        frame.insert(0, "confidence_percent", float(CONFIDENCE_PERCENT))
    return frame.set_geometry(shapes)


def _storm_frame(storms: Table) -> GeoDataFrame:
    rows, shapes = _features(as_rows(storms), "Point", lambda some: _parts(some, "sources"))
    table = select(storms, rows)
    frame = frame_of(table, STORM_COLUMNS, place(table, "source"))
    frame = frame.assign(**{name: _times(table[name]) for name in ("first_time", "last_time")})
    # Every layer has a `time`, by which a viewer's slider goes.
    return frame.assign(time=frame["first_time"]).set_geometry(shapes)


def _features(
    table: Table, kind: str, parts_of: Callable[[Table], tuple[Integers, Any]]
) -> tuple[Integers, Any]:
    """Return the rows that have a geometry, and for each its one part or its several together."""
    rows: list[Integers] = [np.zeros(0, np.int64)]
    shapes = [np.zeros(0, object)]
    for first in range(0, row_count(table), ROWS_AT_ONCE):
        owners, parts = parts_of(select(table, slice(first, first + ROWS_AT_ONCE)))
        if len(owners):
            found, index, counts = np.unique(owners, return_inverse=True, return_counts=True)
            order = np.argsort(owners, kind="stable")
            several = getattr(shapely, f"multi{kind.lower()}s")(parts[order], indices=index[order])
            rows.append(first + found)
            shapes.append(np.where(counts > 1, several, shapely.get_geometry(several, 0)))
    return np.concatenate(rows), geopandas.array.from_shapely(np.concatenate(shapes), crs="EPSG:4326")


def _times(times: Any) -> Any:
    return np.array([text or None for text in time_texts(times)], dtype=object)


def _parts(table: Table, layer: str) -> tuple[Integers, Any]:
    """Return single points, lines or polygons, and the row of each."""
    candidates = Candidates.of(table)
    if layer != "uncertainty":
        rows, pieces = candidates.pieces(layer)
        make = shapely.linestrings if layer == "paths" else shapely.points
        return rows, np.array([make(piece) for piece in pieces], dtype=object)
    rows, outlines = candidates.regions()
    areas = [enclosed(outline) for outline in outlines]
    ringed = select(table, is_ring(table))
    reach_km = np.fmax(RING_SIGMAS * ringed["distance_sigma_km"], THINNEST_RING_KM)
    outer, inner = (
        _discs(*place(ringed, "station"), ringed["distance_km"] + side * reach_km) for side in (1, -1)
    )
    areas += [big - small for big, small in zip(outer, inner, strict=True)]
    return _polygons(np.append(rows, np.flatnonzero(is_ring(table))), areas)


def _stroke_parts(strokes: Table, layer: str) -> tuple[Integers, Any]:
    rows, places = stroke_places(strokes)
    if layer == "sources":
        return rows, shapely.points(places["longitude"], places["latitude"])
    known, outlines = stroke_ellipses(places)
    areas: dict[int, Any] = {}
    for row, area in zip(rows[known].tolist(), map(enclosed, outlines), strict=True):
        # A stroke's two ellipses may overlap, which the parts of one feature must not.
        areas[row] = areas[row] | area if row in areas else area
    return _polygons(np.array(list(areas), np.int64), list(areas.values()))


def _polygons(rows: Integers, areas: list[Any]) -> tuple[Integers, Any]:
    # Normalising turns outlines clockwise, and RFC 7946 and KML want them the other way.
    parts, index = shapely.get_parts(
        shapely.reverse(shapely.normalize(np.array(areas, dtype=object))), return_index=True
    )
    whole = shapely.area(parts) > 0
    return rows[index[whole]], parts[whole]


def _discs(latitude: Floats, longitude: Floats, radius_km: Floats) -> list[Any]:
    radius_km = radius_km.clip(THINNEST_RING_KM / 10, WIDEST_RING_KM)
    # A ring that reaches past both poles is the outline of what lies outside it.
    inside_out = radius_km > between(np.abs(latitude), 0, -90, 0)[1]
    areas = map(enclosed, rings(latitude, longitude, radius_km))
    world = shapely.box(-180, -90, 180, 90)
    return [world - area if flipped else area for area, flipped in zip(areas, inside_out, strict=True)]
