"""The three RFC 7946 layers that `locate` writes. Made as text, since GeoPandas is slow to import."""

import json
from collections.abc import Iterable, Iterator
from itertools import groupby
from pathlib import Path

import numpy as np

from obspy_tweek.atomic import staged_file
from obspy_tweek.catalogue.columns import COLUMNS
from obspy_tweek.catalogue.table import Table, column_texts, place, row_count, select
from obspy_tweek.geo.curves import Indices, cut_line
from obspy_tweek.geo.geodesic import Floats
from obspy_tweek.outputs.shapes import Candidates

TWEEK_LAYERS = ("sources", "midpoints", "paths")
ROWS_AT_ONCE = 5000  # Keeps the text in memory to some tens of MB, however long the catalogue.


def write_layer(table: Table, layer: str, path: Path) -> int:
    """Write one of `TWEEK_LAYERS`, and return how many features it has."""
    return write_features(_features(table, layer), path)


def write_features(features: Iterable[str], path: Path) -> int:
    """Write a FeatureCollection with one feature a line, and return how many there are."""
    count = 0
    with staged_file(path) as staged, staged.open("w", encoding="utf-8", newline="") as file:
        file.write('{"type":"FeatureCollection","features":[')
        for count, text in enumerate(features, 1):
            file.write((",\n" if count > 1 else "\n") + text)
        file.write("\n]}\n")
    return count


def feature(properties: str, kind: str, parts: list[str]) -> str:
    """Return a feature from the JSON of its properties and of each part's coordinates."""
    kind, coordinates = (kind, parts[0]) if len(parts) == 1 else (f"Multi{kind}", f"[{','.join(parts)}]")
    geometry = f'{{"type":"{kind}","coordinates":{coordinates}}}'
    return f'{{"type":"Feature","properties":{properties},"geometry":{geometry}}}'


def line_parts(curve: Floats) -> list[str]:
    """Return the JSON coordinates of a curve's pieces on either side of the antimeridian."""
    return [
        "[" + ",".join(["[%.5f,%.5f]"] * len(piece)) % tuple(piece.ravel().tolist()) + "]"
        for piece in cut_line(curve)
    ]


def _features(table: Table, layer: str) -> Iterator[str]:
    for first in range(0, row_count(table), ROWS_AT_ONCE):
        some = select(table, slice(first, first + ROWS_AT_ONCE))
        properties = _properties(some)
        kind, rows, parts = _geometries(Candidates.of(some), layer)
        for row, together in groupby(zip(rows.tolist(), parts, strict=True), key=lambda pair: pair[0]):
            yield feature(properties[row], kind, [part for _, each in together for part in each])


def _geometries(candidates: Candidates, layer: str) -> tuple[str, Indices, list[list[str]]]:
    if layer == "paths":
        rows, curves = candidates.paths()
        return "LineString", rows, [line_parts(curve) for curve in curves]
    name = layer.removesuffix("s")
    some = candidates.having(f"{name}_latitude", f"{name}_longitude")
    points = np.transpose(place(some.table, name)).tolist()
    return "Point", some.row, [[f"[{east:.5f},{north:.5f}]"] for north, east in points]


def _properties(table: Table) -> list[str]:
    quote = json.JSONEncoder(ensure_ascii=False).encode
    columns = []
    for name, (kind, _) in COLUMNS.items():
        as_json = quote if kind in ("text", "time") else str
        columns.append([as_json(text) if text else "null" for text in column_texts(table, name)])
    template = "{" + ",".join(f'"{name}":%s' for name in COLUMNS) + "}"
    return [template % values for values in zip(*columns, strict=True)]
