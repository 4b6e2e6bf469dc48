"""The files that `locate` and `live` write."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from obspy_tweek import __version__
from obspy_tweek.atomic import write_text
from obspy_tweek.catalogue.columns import FORMAT_VERSION
from obspy_tweek.catalogue.digest import Digest, digest_of
from obspy_tweek.catalogue.read import HEALTH_NAME
from obspy_tweek.catalogue.spool import spooled
from obspy_tweek.catalogue.storms import STORMS_NAME, write_storms
from obspy_tweek.catalogue.table import Table
from obspy_tweek.catalogue.write import write_parts
from obspy_tweek.gis.geojson import TWEEK_LAYERS, write_layers
from obspy_tweek.maps.links import TO_MAP, TO_OVERVIEW
from obspy_tweek.maps.page import map_page
from obspy_tweek.maps.status import Status
from obspy_tweek.maps.tweeks import digest_scene
from obspy_tweek.outputs.health import write_health
from obspy_tweek.outputs.soundings import write_soundings
from obspy_tweek.overview.account import Account
from obspy_tweek.overview.page import overview_page
from obspy_tweek.pipeline.survey import Survey

LAYER_FILES = {layer: f"{layer}.geojson" for layer in TWEEK_LAYERS}


def write_results(
    rows: Iterable[Table],
    folder: Path,
    title: str = "",
    account: Account | None = None,
    *,
    layers: bool = True,
) -> Digest:
    """Write the catalogue, its storms, its GeoJSON layers, the map and the overview.

    The rows are read once and may be in any order, and the same rows give the same bytes. `title` heads the
    pages.
    """
    account = account or Account()
    with spooled(rows, folder) as parts:
        write_parts(parts, folder / "tweeks.csv")
        if layers:
            write_layers(parts, {layer: folder / name for layer, name in LAYER_FILES.items()})
        digest = digest_of(parts, parts.located)
        write_summaries(digest, parts, folder, title, account, layers)
    return digest


def write_summaries(
    digest: Digest,
    parts: Iterable[Table],
    folder: Path,
    title: str,
    account: Account,
    layers: bool,
    links: Mapping[str, str] | None = None,
    status: Status | None = None,
) -> None:
    """Write a catalogue's storms, its map and its overview. Live pages have `links` and a `status`.

    The overview draws and lists the other tables that are in the folder, so write those first.
    """
    links, account = dict(links or {}), replace(account, folder=folder)
    write_storms(digest.storms, folder / STORMS_NAME)
    scene = digest_scene(digest, title, call=account.plot)
    write_text(folder / "map.html", map_page(scene, TO_OVERVIEW | links, status))
    overview = overview_page(digest, parts, account, title, layers, TO_MAP | links, status)
    write_text(folder / "index.html", overview)


def write_tables(found: Survey, folder: Path) -> None:
    """Write the tables that go with a catalogue. `live` calls this for each minute, and joins the files."""
    write_health(found.results, found.faults, folder / HEALTH_NAME)
    write_soundings(found, folder)


def run_record(
    found: Survey,
    digest: Digest,
    account: Account,
    faint: bool,
    inputs: Sequence[str | Path],
    settings_used: Sequence[Mapping[str, Any]],
) -> str:
    """Return the text of run.json."""
    record = {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "method": account.method,
        "faint": faint,
        "inputs": [str(path) for path in inputs],
        "settings_used": settings_used,
        "plot": asdict(account.plot),
        "recorded_s": round(found.recorded_s, 3),
        "located": digest.counts["located"],
        "rejected": digest.rejected.total(),
        "sferics": found.sferics,
        "receivers": list(found.receivers),
        "faults": [
            {"station_name": each.station, "kind": each.kind, "what": each.what, "when": each.when}
            for each in found.faults
        ],
        "problems": account.problems,
    }
    return json.dumps(record, indent=2) + "\n"
