"""Put the overview together, as one file that needs no other and no network."""

import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from markupsafe import Markup

from obspy_tweek.atomic import staged_folder, write_text
from obspy_tweek.catalogue.digest import Digest
from obspy_tweek.catalogue.read import SFERICS_NAME
from obspy_tweek.catalogue.table import Table, row_count
from obspy_tweek.errors import InputError, TweekWarning
from obspy_tweek.maps.links import anchors
from obspy_tweek.maps.packing import script_json
from obspy_tweek.maps.page import asset, map_head, map_script, page_top
from obspy_tweek.maps.status import Status
from obspy_tweek.maps.templates import rendered
from obspy_tweek.maps.tweeks import digest_scene
from obspy_tweek.overview.account import Account, Coverage
from obspy_tweek.overview.cards import cards_of, largest_storms
from obspy_tweek.overview.diagnosis import diagnosis_of
from obspy_tweek.overview.findings import doubts_of, rejections_of, sentences_of, tiles_of
from obspy_tweek.overview.health import StationHealth, health_of
from obspy_tweek.overview.rose import rose_of
from obspy_tweek.overview.sonogram import shown_of, sonogram_of
from obspy_tweek.overview.timeline import MOST_DOTS, timeline_of
from obspy_tweek.words import period, position

# For the largest storms, in the charts and on the cards. From Okabe and Ito's, for colour blindness.
STORM_COLOURS = ("#e69f00", "#56b4e9", "#2fc79b", "#f0e442", "#e08fc0", "#f2703a", "#8f9cff")
_MOST_NOTES = 12  # An archive may have thousands, and run.json lists every problem.
_FILES = {
    "tweeks.csv": "The catalogue, with a row for each stroke",
    "storms.csv": "A row for each storm",
    "soundings.csv": "The independent measurements of the ionosphere",
    "harmonics.csv": "The cutoff and the height of each sounding's modes",
    "health.csv": "The station's noise, interference and faults, minute by minute",
    "sferics.csv": "Every sferic's time, bearing and amplitude",
    "model.zip": "What was learnt of the receiver and the storms' paths, for plot and Python",
    "map.html": "The map alone, to fill the screen or to share",
    "sources.geojson": "For GIS: where the lightning struck",
    "midpoints.geojson": "For GIS: where the heights were measured",
    "paths.geojson": "For GIS: the paths to the station",
    "run.json": "The inputs and the settings that were used",
}
_ALWAYS = ("tweeks.csv", "storms.csv", "map.html", "run.json")


def overview_page(
    digest: Digest,
    parts: Iterable[Table],
    account: Account,
    title: str,
    layers: bool,
    links: Mapping[str, str],
    status: Status | None = None,
) -> str:
    """Return the overview of a catalogue, given as its digest and its parts. `links` are by address."""
    coverage = Coverage(account.results)
    scene = digest_scene(digest.thinned(MOST_DOTS), title, call=account.plot)
    coloured = [
        (storm["station_name"], storm["storm"]) for storm in largest_storms(digest)[: len(STORM_COLOURS)]
    ]
    try:
        stations = health_of(account, coverage)
    except (ValueError, KeyError):  # During a live night, a spreadsheet may have saved the table.
        stations = []
    content: dict[str, Any] = {"warnings": _other_warnings(account, stations), "cards": []}
    try:
        if len(coverage):
            content |= _from_samples(digest, parts, account, coverage)
    except Exception as error:  # No picture is worth a night's catalogue.
        is_expected = isinstance(error, InputError | OSError)
        cause = str(error) if is_expected else f"{error!r}. This is a bug: please report it."
        content["warnings"].append(message := f"The overview has no pictures or sounds: {cause}")
        warnings.warn(message, TweekWarning, stacklevel=2)
    timeline = timeline_of(digest, coverage, coloured) if len(coverage) else None
    scripts = [asset("unpack.js"), asset("charts.js", "overview"), asset("listening.js", "overview")]
    styles = f"<style>{asset('index.css', 'overview')}</style>"
    if timeline:
        charts = (timeline, STORM_COLOURS, [station.chart() for station in stations])
        scripts.append(f"drawCharts(...{script_json(charts)});")
    if not scene.is_empty:
        scripts.append(map_script(scene, "map", embedded=True))
        styles += map_head()
    return rendered(
        asset("index.html", "overview"),
        **content,
        title=title or _title(coverage),
        subtitle=_subtitle(digest, coverage),
        tiles=tiles_of(digest, account.sferics),
        sentences=sentences_of(digest, coverage.duration_s.sum()),
        doubts=doubts_of(digest),
        rejections=rejections_of(digest),
        problems=account.problems,
        most_notes=_MOST_NOTES,
        counts=digest.counts,
        storms=row_count(digest.storms),
        colours=STORM_COLOURS,
        has_charts=bool(timeline),
        has_map=not scene.is_empty,
        plays=digest.span[0] < digest.span[1],
        thinned=digest.counts["located"] > MOST_DOTS,
        stations=stations,
        rose=account.folder and rose_of(account.folder / SFERICS_NAME),
        files={name: text for name, text in _FILES.items() if _is_written(name, account.folder, layers)},
        head=Markup(styles),
        top=Markup(page_top(links, status)),
        script=Markup("\n".join(scripts)),
    )


def _other_warnings(account: Account, stations: list[StationHealth]) -> list[str]:
    """Return the warnings but for those of faults, which the page tells with their station's health."""
    names = {station.name for station in stations}
    told = {each.advice for each in account.faults if each.advice and each.station in names}
    return [text for text in account.warnings if not any(advice in text for advice in told)]


def _is_written(name: str, folder: Path | None, layers: bool) -> bool:
    if name.endswith(".geojson"):
        return layers
    return name in _ALWAYS or (folder is not None and (folder / name).is_file())


def add_onward_links(overview: Path, links: Mapping[str, str]) -> None:
    """Put links, by their address, above the heading of an overview that is written. The first stands out."""
    onward = f'<p class="onward">{anchors(links)}</p>'
    page = overview.read_text("utf-8").replace("<header>", f"<header>{onward}", 1)
    with staged_folder(overview.parent) as staging:
        write_text(staging / overview.name, page)


def _from_samples(
    digest: Digest, parts: Iterable[Table], account: Account, coverage: Coverage
) -> dict[str, Any]:
    if not account.has_samples:
        return {"cards": cards_of(digest, Coverage(()))}
    shown, located = shown_of(digest, coverage), bool(digest.counts["located"])
    return {
        # With no tweek, the hum may be the cause, so it is left to be seen.
        "sonogram": sonogram_of(shown, coverage, parts, clean=located),
        "diagnosis": None if located else diagnosis_of(digest, account, coverage, shown),
        "cards": cards_of(digest, coverage),
    }


def _title(coverage: Coverage) -> str:
    names, recordings = {block.segment.station.name for block in coverage.blocks}, set(coverage.file)
    if len(names) == 1 and all(names):
        return f"Tweeks at {names.pop()}"
    return f"Tweeks in {Path(recordings.pop()).name}" if len(recordings) == 1 else "Lightning from tweeks"


def _subtitle(digest: Digest, coverage: Coverage) -> str:
    timed = np.isfinite(coverage.unix_s)
    if not timed.any():
        return period(*digest.span)
    ends_s = coverage.unix_s[timed].min(), (coverage.unix_s + coverage.duration_s)[timed].max() - 0.001
    places = {
        position(*coverage.position(number)) for number in range(0, len(coverage), len(coverage) // 50 + 1)
    }
    when = period(*(np.datetime64(round(1e3 * unix_s), "ms") for unix_s in ends_s))
    return " · ".join(filter(None, [when, places.pop() if len(places) == 1 else ""]))
