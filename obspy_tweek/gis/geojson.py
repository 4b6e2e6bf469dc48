"""RFC 7946 GeoJSON. The three layers of `locate` are made as text, since GeoPandas is slow to import."""

import json
from collections.abc import Iterable, Iterator
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Any

from obspy_tweek.arrays import Floats
from obspy_tweek.atomic import staged_file
from obspy_tweek.catalogue.columns import COLUMNS
from obspy_tweek.catalogue.table import Table, column_texts
from obspy_tweek.gis.shapes import Candidates

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

TWEEK_LAYERS = ("sources", "midpoints", "paths")

_json = json.JSONEncoder(ensure_ascii=False, separators=(",", ":")).encode


def write_layer(parts: Iterable[Table], layer: str, path: Path) -> int:
    """Write one of `TWEEK_LAYERS` of a catalogue in parts, and return how many features it has."""
    return _write(features_of(parts, layer), path)


def write_frame(frame: "GeoDataFrame", path: Path) -> int:
    """Write a layer that is already cut at the antimeridian, and return how many features it has."""
    import shapely

    shapes = shapely.to_geojson(shapely.transform(frame.geometry.to_numpy(), lambda xy: xy.round(6)))
    return _write(map(_feature, map(_json, records(frame)), shapes), path)


def records(frame: "GeoDataFrame") -> Iterator[dict[str, Any]]:
    """Yield each row's properties as Python's own values, with None for what is unknown or empty."""
    plain = frame.drop(columns="geometry")
    columns = [column.astype(object).where(column.notna(), None).tolist() for _, column in plain.items()]
    names = list(plain.columns)
    for values in zip(*columns, strict=True):
        yield {name: None if value == "" else value for name, value in zip(names, values, strict=True)}


def _write(features: Iterable[str], path: Path) -> int:
    count = 0
    with staged_file(path) as staged, staged.open("w", encoding="utf-8", newline="") as file:
        file.write('{"type":"FeatureCollection","features":[')
        for count, text in enumerate(features, 1):
            file.write((",\n" if count > 1 else "\n") + text)
        file.write("\n]}\n")
    return count


def _feature(properties: str, geometry: str) -> str:
    return f'{{"type":"Feature","properties":{properties},"geometry":{geometry}}}'


def features_of(parts: Iterable[Table], layer: str) -> Iterator[str]:
    """Yield the text of each feature of one of `TWEEK_LAYERS`."""
    for some in parts:
        properties = _properties(some)
        rows, pieces = Candidates.of(some).pieces(layer)
        for row, together in groupby(zip(rows.tolist(), pieces, strict=True), key=lambda pair: pair[0]):
            yield _feature(properties[row], _geometry([piece for _, piece in together]))


def _geometry(pieces: list[Floats]) -> str:
    parts = [
        ",".join(["[%.5f,%.5f]"] * (piece.size // 2)) % tuple(piece.ravel().tolist()) for piece in pieces
    ]
    kind = "Point"
    if pieces[0].ndim == 2:
        kind, parts = "LineString", [f"[{part}]" for part in parts]
    if len(parts) == 1:
        return f'{{"type":"{kind}","coordinates":{parts[0]}}}'
    return f'{{"type":"Multi{kind}","coordinates":[{",".join(parts)}]}}'


def _properties(table: Table) -> list[str]:
    columns = []
    for name, (kind, _) in COLUMNS.items():
        as_json = _json if kind in ("text", "time") else str
        columns.append([as_json(text) if text else "null" for text in column_texts(table, name)])
    template = "{" + ",".join(f'"{name}":%s' for name in COLUMNS) + "}"
    return [template % values for values in zip(*columns, strict=True)]
