"""The files that `locate` writes."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from obspy_tweek.catalogue.table import table_of
from obspy_tweek.catalogue.write import write_table
from obspy_tweek.gis.geojson import TWEEK_LAYERS, write_layer
from obspy_tweek.maps.page import write_page


def write_results(rows: Sequence[Mapping[str, Any]], folder: Path, title: str = "") -> None:
    """Write `tweeks.csv`, the three GeoJSON layers and `map.html`.

    `title` heads the map. The same rows give the same bytes.
    """
    table = table_of(rows)
    write_table(table, folder / "tweeks.csv")
    for layer in TWEEK_LAYERS:
        write_layer(table, layer, folder / f"{layer}.geojson")
    write_page(table, folder / "map.html", title)
