"""RFC 7946 GeoJSON. The three layers of `locate` are made as text, since GeoPandas is slow to import."""

import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

from obspy_tweek.arrays import Floats
from obspy_tweek.atomic import staged_file
from obspy_tweek.catalogue.columns import COLUMNS
from obspy_tweek.catalogue.table import Table, column_texts
from obspy_tweek.gis.shapes import Candidates

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

TWEEK_LAYERS = ("sources", "midpoints", "paths")

_json = json.JSONEncoder(ensure_ascii=False, separators=(",", ":")).encode


def write_layers(parts: Iterable[Table], paths: Mapping[str, Path]) -> dict[str, int]:
    """Write some of `TWEEK_LAYERS` of a catalogue in parts, and return how many features each has."""
    with ExitStack() as stack:
        files = {layer: stack.enter_context(_collection(path)) for layer, path in paths.items()}
        for some in parts:
            for layer, features in features_of(some, files).items():
                files[layer].add(features)
    return {layer: file.count for layer, file in files.items()}


def write_frame(frame: "GeoDataFrame", path: Path) -> int:
    """Write a layer that is already cut at the antimeridian, and return how many features it has."""
    import shapely

    shapes = shapely.to_geojson(shapely.transform(frame.geometry.to_numpy(), lambda xy: xy.round(6)))
    with _collection(path) as file:
        file.add(map(_feature, map(_json, records(frame)), shapes))
    return file.count


def records(frame: "GeoDataFrame") -> Iterator[dict[str, Any]]:
    """Yield each row's properties as Python's own values, with None for what is unknown or empty."""
    plain = frame.drop(columns="geometry")
    columns = [column.astype(object).where(column.notna(), None).tolist() for _, column in plain.items()]
    names = list(plain.columns)
    for values in zip(*columns, strict=True):
        yield {name: None if value == "" else value for name, value in zip(names, values, strict=True)}


@dataclass
class _Features:
    file: TextIO
    count: int = 0

    def add(self, features: Iterable[str]) -> None:
        for text in features:
            self.file.write((",\n" if self.count else "\n") + text)
            self.count += 1


@contextmanager
def _collection(path: Path) -> Iterator[_Features]:
    with staged_file(path) as staged, staged.open("w", encoding="utf-8", newline="") as file:
        file.write('{"type":"FeatureCollection","features":[')
        yield _Features(file)
        file.write("\n]}\n")


def _feature(properties: str, geometry: str) -> str:
    return f'{{"type":"Feature","properties":{properties},"geometry":{geometry}}}'


def features_of(table: Table, layers: Iterable[str]) -> dict[str, list[str]]:
    """Return the text of each feature of some of `TWEEK_LAYERS`. They share their properties."""
    properties, candidates = _properties(table), Candidates.of(table)

    def features(layer: str) -> Iterator[str]:
        rows, pieces = candidates.pieces(layer)
        for row, together in groupby(zip(rows.tolist(), pieces, strict=True), key=lambda pair: pair[0]):
            yield _feature(properties[row], _geometry([piece for _, piece in together]))

    return {layer: list(features(layer)) for layer in layers}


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
