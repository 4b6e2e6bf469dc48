"""Export a catalogue to GIS formats and QuakeML. The format follows the file's extension."""

import os
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame
from pyproj import CRS
from pyproj.exceptions import ProjError

from obspy_tweek.catalogue.read import Catalogue, load
from obspy_tweek.catalogue.selection import Filters, filtered, why_none_left
from obspy_tweek.catalogue.storms import storm_table
from obspy_tweek.catalogue.strokes import ARRIVALS_NAME, Combined, NetworkStrokes, as_located
from obspy_tweek.catalogue.table import Table, has_place, in_parts, is_ok, is_ring, row_count
from obspy_tweek.errors import OutputError, SettingsError, TweekWarning
from obspy_tweek.gis.geojson import TWEEK_LAYERS, write_frame, write_layers
from obspy_tweek.gis.kml import write_kml
from obspy_tweek.gis.layers import GEOMETRY_TYPES, STROKE_LAYERS, layer_frame, stroke_frame
from obspy_tweek.gis.targets import check_kind, staged_layers
from obspy_tweek.parsing.cells import quoted
from obspy_tweek.words import counted

# A Shapefile cuts names to ten characters, which would leave several columns alike.
SHORT_NAMES = {
    "station_name": "station",
    "fit_quality": "quality",
    "azimuth_deg": "az_deg",
    "azimuth_sigma_deg": "az_sig_deg",
    "azimuth_ambiguous": "ambiguous",
    "distance_km": "dist_km",
    "distance_sigma_km": "d_sig_km",
    "height_sigma_km": "h_sig_km",
    "beta_per_km": "beta_km",
    "station_latitude": "sta_lat",
    "station_longitude": "sta_lon",
    "source_latitude": "src_lat",
    "source_longitude": "src_lon",
    "midpoint_latitude": "mid_lat",
    "midpoint_longitude": "mid_lon",
    "solar_zenith_deg": "zenith_deg",
    "station_solar_zenith_deg": "sta_zenith",
    "distance_own_sigma_km": "d_own_km",
    "azimuth_own_sigma_deg": "az_own_deg",
    "head_delay_us": "delay_us",
    "height_own_sigma_km": "h_own_km",
    "strength_db": "str_db",
    "strength_sigma_db": "str_sig_db",
    "semi_major_km": "major_km",
    "semi_minor_km": "minor_km",
    "major_azimuth_deg": "major_deg",
    "time_sigma_us": "t_sig_us",
    "other_latitude": "other_lat",
    "other_longitude": "other_lon",
    "other_major_azimuth_deg": "other_deg",
    "confidence_percent": "confidence",
}


def export_catalogue(
    catalogue: "Catalogue | Combined",
    path: str | os.PathLike[str],
    *,
    layer: str | None = None,
    crs: Any = None,
    **filters: Unpack[Filters],
) -> dict[str, int]:
    """Write a catalogue as GIS layers or as QuakeML, and return the number of features in each layer.

    Parameters
    ----------
    catalogue
        A table from `locate`, the path of a `tweeks.csv` or of its folder, or a list of these. It may also be
        what `combine` returned or wrote.
    path
        Its ending gives the format: .geojson, .gpkg, .shp, .kml or .xml (QuakeML).
    layer
        "sources", "midpoints", "paths", "uncertainty", "stations" or "storms". By default a GeoPackage gets
        all that there are, and a format that holds one gets the sources. The strokes of `combine` have
        sources, uncertainty and stations.
    crs
        Anything that pyproj takes, for a GeoPackage or a Shapefile. The others are always in WGS84.
    **filters
        Which rows to keep, such as `start` and `min_quality`. `Filters` lists them.

    Examples
    --------
    >>> import obspy_tweek as tweek
    >>> from obspy_tweek.sample_data import NETWORK  # simulated catalogues
    >>> tweek.export_catalogue(NETWORK / "Graz.csv", "graz.geojson", layer="stations")
    {'stations': 1}
    """
    path = Path(path)
    kind = FORMATS.get(path.suffix.lower())
    if kind is None:
        raise SettingsError(f"Cannot tell the format of {path}. End its name in one of {', '.join(FORMATS)}.")
    if layer is not None and layer not in kind.layers:
        raise SettingsError(
            f"{kind.name} has no layer {quoted(layer)}. Choose from {', '.join(kind.layers)}."
        )
    check_kind(path)
    system = _system(crs, kind)
    layers = kind.layers if kind.holds_all and layer is None else (layer or "sources",)
    if located := as_located(catalogue):
        return _export_strokes(located.filtered(filters), kind, layers, system, path)
    whole = load(catalogue)
    table = filtered(whole, **filters)
    if layer is None and not (table["storm"] != "").any():
        layers = tuple(name for name in layers if name != "storms")
    counts = kind.write(table, layers, system, path)
    if gaps := why_none_left(whole, table, filters) or _gaps(table, counts):
        warnings.warn(f"{path}: {gaps}", TweekWarning, stacklevel=2)
    return counts


def _export_strokes(
    located: NetworkStrokes, kind: "Format", layers: tuple[str, ...], system: CRS | None, path: Path
) -> dict[str, int]:
    if not (known := tuple(name for name in layers if name in STROKE_LAYERS)):
        raise SettingsError(
            f"Strokes have no layer {quoted(layers[0])}. Choose from {', '.join(STROKE_LAYERS)}."
        )
    counts = kind.write(located, known, system, path)
    if not row_count(located.strokes):
        warnings.warn(f"{path}: there is no stroke, or none passes the filters.", TweekWarning, stacklevel=3)
    elif not row_count(located.arrivals) and counts.keys() & {"events", "stations"}:
        message = (
            f"{path}: there are no picks or stations. They come from the {ARRIVALS_NAME} beside the strokes."
        )
        warnings.warn(message, TweekWarning, stacklevel=3)
    return counts


def _frame(table: Table | NetworkStrokes, layer: str) -> GeoDataFrame:
    return stroke_frame(table, layer) if isinstance(table, NetworkStrokes) else layer_frame(table, layer)


def _system(crs: Any, kind: "Format") -> CRS | None:
    if crs is None:
        return None
    try:
        system = CRS.from_user_input(crs)
    except ProjError:
        raise SettingsError(f"{quoted(crs)} is no known coordinate system. Write it as EPSG:3857.") from None
    if system.equals("EPSG:4326", ignore_axis_order=True):
        return None
    if not kind.takes_crs:
        raise SettingsError(
            f"{kind.name} is always in WGS84 degrees. Write .gpkg or .shp for another system."
        )
    if not (system.is_projected or system.is_geographic):
        raise SettingsError(f"{quoted(crs)} is not a map's coordinate system. Choose one such as EPSG:3857.")
    return system


def _gaps(table: Table, counts: dict[str, int]) -> str:
    """Return what a reader of the file could miss, if anything."""
    ok = is_ok(table)
    if not ok.any():
        return "the catalogue has no located tweek."
    if counts.keys() == {"storms"}:
        lack = "has no storms. Version 0.1.0 found none, so locate again."
        if (table["storm"] != "").any():
            lack = "has storms with no azimuth or no station's position, which are left out."
        has_all = counts["storms"] >= max(row_count(storm_table([table])), 1)
        return "" if has_all else f"the catalogue {lack}"
    ringed, placed = is_ring(table), ok & has_place(table, "source")
    nowhere = ok & ~placed & ~ringed
    if "events" in counts:
        bare = ok & ~(placed & ~np.isnat(table["time"]))
        gaps = {"no origin for {}, for want of a place or a time.": bare}
    else:
        gaps = {"left out {} with no position; `locate` needs the station's latitude and longitude.": nowhere}
        if "uncertainty" not in counts and "stations" not in counts:
            gaps["left out {} with only a range ring; the layer `uncertainty` has those."] = ringed
    return " Also ".join(
        text.format(counted(rows.sum(), "tweek")) for text, rows in gaps.items() if rows.any()
    )


def _geojson(
    table: Table | NetworkStrokes, layers: tuple[str, ...], _: CRS | None, path: Path
) -> dict[str, int]:
    (layer,) = layers
    if layer in TWEEK_LAYERS and not isinstance(table, NetworkStrokes):
        return write_layers(in_parts(table), {layer: path})
    return {layer: write_frame(_frame(table, layer), path)}


def _kml(table: Table | NetworkStrokes, layers: tuple[str, ...], _: CRS | None, path: Path) -> dict[str, int]:
    frame = _frame(table, layers[0])
    write_kml(frame, layers[0], path)
    return {layers[0]: len(frame)}


def _quakeml(table: Table | NetworkStrokes, _: tuple[str, ...], __: CRS | None, path: Path) -> dict[str, int]:
    from obspy_tweek.gis.events import write_quakeml

    return {"events": write_quakeml(table, path)}


def _through_gdal(
    table: Table | NetworkStrokes, layers: tuple[str, ...], system: CRS | None, path: Path
) -> dict[str, int]:
    from pyogrio.errors import DataLayerError, DataSourceError

    counts: dict[str, int] = {}
    with staged_layers(path, counts, layers) as staged:
        for layer in layers:
            frame = _projected(_frame(table, layer), system, layer)
            if path.suffix.lower() == ".shp":
                frame, options = frame.rename(columns=SHORT_NAMES), {"driver": "ESRI Shapefile"}
            else:
                # QGIS animates a true time field, which a GeoPackage holds only to the millisecond.
                frame["time_ms"] = pd.to_datetime(frame["time"], utc=True).dt.floor("ms")
                options = {"driver": "GPKG", "layer": layer}
            several = bool(frame.geom_type.str.startswith("Multi").any()) if len(frame) else False
            kind = f"Multi{GEOMETRY_TYPES[layer]}" if several else GEOMETRY_TYPES[layer]
            try:
                frame.to_file(
                    staged, engine="pyogrio", geometry_type=kind, promote_to_multi=several, **options
                )
            except (DataLayerError, DataSourceError) as error:
                cause = " ".join(str(error).split())[:200]
                raise OutputError(
                    f"Cannot write {path}: {cause}. Free some space or choose another place."
                ) from error
            counts[layer] = len(frame)
    return counts


def _projected(frame: GeoDataFrame, system: CRS | None, layer: str) -> GeoDataFrame:
    if system is None:
        return frame
    try:
        frame = frame.to_crs(system)
        fits = np.isfinite(shapely.get_coordinates(frame.geometry.to_numpy())).all()
    except (ProjError, shapely.errors.GEOSException):
        fits = False
    if not fits:
        raise SettingsError(f"Some {layer} lie outside what {system.name} can show. Choose a wider system.")
    return frame


@dataclass(frozen=True)
class Format:
    name: str
    write: Callable[[Table | NetworkStrokes, tuple[str, ...], CRS | None, Path], dict[str, int]]
    takes_crs: bool = False
    holds_all: bool = False
    layers: tuple[str, ...] = tuple(GEOMETRY_TYPES)


FORMATS = {
    ".geojson": Format("GeoJSON", _geojson),
    ".json": Format("GeoJSON", _geojson),
    ".gpkg": Format("GeoPackage", _through_gdal, takes_crs=True, holds_all=True),
    ".shp": Format("Shapefile", _through_gdal, takes_crs=True),
    ".kml": Format("KML", _kml),
    ".xml": Format("QuakeML", _quakeml, layers=("sources",)),
}
