"""Lay a catalogue out on a map. The page itself draws the paths, error regions and cells that are in view."""

from typing import Any

import numpy as np

from obspy_tweek.arrays import Floats
from obspy_tweek.catalogue.cautions import CAUTIONS, caution_numbers
from obspy_tweek.catalogue.digest import Digest, digest_of_table, is_minor
from obspy_tweek.catalogue.storms import as_rows
from obspy_tweek.catalogue.table import Table, has_place, is_faint, is_ring, place, row_at, row_count, select
from obspy_tweek.colours import INK
from obspy_tweek.geo.curves import rings
from obspy_tweek.geo.sphere import central_longitude, wrapped
from obspy_tweek.gis.shapes import REGION_SIGMAS, SAME_SITE_DEG, Candidates, route_legs, station_sites
from obspy_tweek.maps.packing import packed_numbers, packed_texts
from obspy_tweek.maps.plot_call import PlotCall, PlotCalls, call_keys
from obspy_tweek.maps.scene import Scale, Scene, height_scale
from obspy_tweek.words import counted, measured, period, position

MOST_OUTLINED_SITES = 60  # Along a route with more, the edges would hide the marks.
MOST_DRAWN_SITES = 1000  # A ship gives each tweek its own place, so its route is thinned to this many.
MOST_FRAMED = 500  # Of more sources than this, the strays on each side are left out of the first view.
STRAY_PERCENT = 2
FRAMED_RINGS = 20  # A sample of this many, with the widest, is enough to choose the first view.

# The steps in which the page gets each column: fine enough for every digit that a popup shows.
_STEPS = {
    "offset_s": 0.001,
    "azimuth_deg": 0.01,
    "azimuth_sigma_deg": 0.01,
    "azimuth_ambiguous": 1,
    "distance_km": 0.1,
    "distance_sigma_km": 0.1,
    "height_km": 0.01,
    "height_sigma_km": 0.01,
    "fit_quality": 0.01,
    "station_latitude": 0.001,
    "source_latitude": 0.001,
}


def scene_of(
    table: Table, title: str = "", scale: Scale | None = None, call: PlotCalls | None = None
) -> Scene:
    """Return the map of a catalogue. With a `scale` it is a map of heights, with midpoints and no clock."""
    return digest_scene(digest_of_table(table), title, scale, call)


def digest_scene(
    digest: Digest, title: str = "", scale: Scale | None = None, call: PlotCall | PlotCalls | None = None
) -> Scene:
    """Return the map of a digested catalogue."""
    rows = select(digest.sample, has_place(digest.sample, "source") | is_ring(digest.sample))
    rows = select(rows, np.argsort(rows["time"].astype(np.int64), kind="stable"))  # Unknown times come first.
    places = Candidates.of(rows).table
    centre = central_longitude(np.append(rows["station_longitude"], places["source_longitude"]))
    scene = Scene(centre, title or "Lightning from tweeks", _subtitle(digest), _notes(digest))
    if not row_count(rows):
        return scene
    _frame_sources(scene, _points(scene, places, "source"))
    _frame_rings(scene, select(rows, is_ring(rows)))
    storms = as_rows(digest.storms)
    storms = select(storms, has_place(storms, "source") | is_ring(storms))
    scene.frame(_points(scene, Candidates.of(storms).table, "source"))
    keys = {
        key: number for number, key in enumerate(zip(storms["station_name"], storms["storm"], strict=True))
    }
    calls, call_numbers = _numbered(call or PlotCall(), rows)
    own = {
        "call": call_numbers,
        "storm": [keys.get(key, np.nan) for key in zip(rows["station_name"], rows["storm"], strict=True)],
        "caution": caution_numbers(rows),
        "faint": is_faint(rows),
    }
    heights_km = rows["height_km"][np.isfinite(rows["height_km"])]
    scene.tweeks = {
        "rows": _packed(scene, rows, own, ("file", "station_name", "method")),
        "storms": _packed(
            scene,
            storms,
            {"popup": _storm_popups(scene, storms), "strokes": storms["strokes"], "minor": is_minor(storms)},
            ("storm",),
        ),
        "cautions": CAUTIONS,
        "regionSigmas": REGION_SIGMAS,
        "heightScale": vars(scale or height_scale(heights_km if len(heights_km) else np.array([90.0]))),
        "ofHeights": scale is not None,
        "thinned": digest.counts["located"] / row_count(digest.sample),
        "plotCalls": [{"flags": each.flags, "byFolder": each.by_folder} for each in calls],
    }
    add_stations(scene, digest.sample, whole=row_count(digest.sample) == digest.counts["located"])
    return scene


def _numbered(call: PlotCall | PlotCalls, rows: Table) -> tuple[list[PlotCall], list[int]]:
    """Return the different calls, and each row's place among them."""
    if isinstance(call, PlotCall):
        return [call], [0] * row_count(rows)
    places: dict[PlotCall, int] = {}
    numbers = [places.setdefault(call.get(key) or PlotCall(), len(places)) for key in call_keys(rows)]
    return list(places), numbers


def _subtitle(digest: Digest) -> str:
    faint, storms = digest.counts["faint"], row_count(digest.storms)
    parts = [
        counted(digest.counts["located"] - faint, "tweek"),
        counted(faint, "faint stroke") * bool(faint),
        counted(storms, "storm") * bool(storms),
    ]
    return f"{', '.join(filter(None, parts))}\n{period(*digest.span)}".strip()


def _notes(digest: Digest) -> list[str]:
    counts, sampled = digest.counts, row_count(digest.sample)
    if not counts["located"]:
        return ["No tweek was located, so there is no lightning to show."]
    reasons = {
        "ambiguous": "Ambiguous azimuth, so both places are shown, hollow: {}. "
        "Set “toward”, or add an electric antenna.",
        "ring": "No azimuth, so only a range ring is shown: {}. Two loops of known direction give one.",
        "unplaced": "Not on the map, for want of the station's position: {}. Set its latitude and longitude.",
    }
    noun = "stroke" if counts["faint"] else "tweek"
    notes = [text.format(counted(counts[kind], noun)) for kind, text in reasons.items() if counts[kind]]
    if sampled < counts["located"]:
        notes.append(
            f"Thinned to {counted(sampled, 'stroke')}, evenly. To see all of a part, "
            "run “obspy-tweek map” with --start and --end."
        )
    return notes


def _packed(scene: Scene, table: Table, counts: dict[str, Any], texts: tuple[str, ...]) -> dict[str, Any]:
    time_us = np.where(np.isnat(table["time"]), np.nan, table["time"].astype(np.int64))
    numbers = {name: packed_numbers(table[name], step) for name, step in _STEPS.items()}
    numbers |= {name: packed_numbers(values) for name, values in (counts | {"time_us": time_us}).items()}
    for name in ("station", "source"):
        numbers[f"{name}_longitude"] = packed_numbers(_points(scene, table, name)[:, 0], 0.001)
    return {
        "count": row_count(table),
        "numbers": numbers,
        "texts": {name: packed_texts(table[name]) for name in texts},
    }


def _points(scene: Scene, table: Table, name: str) -> Floats:
    """Return places on the same side of the antimeridian as the paths that lead to them."""
    latitude, longitude = place(table, name)
    station = np.nan_to_num(scene.near(table["station_longitude"]), nan=scene.centre_longitude)
    return np.column_stack([wrapped(longitude, station), latitude])


def _frame_sources(scene: Scene, points: Floats) -> None:
    if len(points) > MOST_FRAMED:
        scene.frame(np.percentile(points, [STRAY_PERCENT, 100 - STRAY_PERCENT], axis=0))
    else:
        scene.frame(points)


def _frame_rings(scene: Scene, table: Table) -> None:
    widest_first = np.argsort(-table["distance_km"], kind="stable")
    if row_count(table) > MOST_FRAMED:
        widest_first = widest_first[row_count(table) * STRAY_PERCENT // 100 :]
    some = select(table, widest_first[:: row_count(table) // FRAMED_RINGS + 1])
    longitude = scene.near(some["station_longitude"])
    for circle, centre in zip(
        rings(some["station_latitude"], longitude, some["distance_km"]), longitude, strict=True
    ):
        # Only a ring round a pole goes farther, and to frame all of it would take the whole world.
        scene.frame(circle[np.abs(circle[:, 0] - centre) <= 90])


def storm_facts(storm: dict[str, Any]) -> dict[str, str]:
    """Return a row of the table of storms in words. What is unknown is empty."""
    azimuth = measured(storm["azimuth_deg"], storm["azimuth_sigma_deg"], "°")
    centre = position(storm["source_latitude"], storm["source_longitude"])
    if storm["azimuth_ambiguous"] == 1:
        azimuth, centre = f"{azimuth} or {(storm['azimuth_deg'] + 180) % 360:.1f}°", ""
    strokes, faint = int(storm["strokes"]), int(storm["strokes"] - storm["tweeks"])
    return {
        "Strokes": f"{strokes}, of which {faint} faint" if faint else str(strokes),
        "Heard": period(storm["first_time"], storm["last_time"]),
        "Station": storm["station_name"],
        "Centre": centre,
        "Distance": measured(storm["distance_km"], storm["distance_sigma_km"], " km", 0),
        "Azimuth": azimuth,
        "Extent": measured(storm["extent_km"], 0, " km", 0),
        "Height": measured(storm["height_km"], storm["height_sigma_km"], " km"),
    }


def _storm_popups(scene: Scene, storms: Table) -> list[int]:
    rows = (row_at(storms, index) for index in range(row_count(storms)))
    return [
        scene.popup(
            f"Storm {row['storm']}" + ", at one of two places" * int(row["azimuth_ambiguous"] == 1),
            storm_facts(row),
        )
        for row in rows
    ]


def add_stations(scene: Scene, table: Table, whole: bool) -> None:
    """Add the stations and their routes. With `whole`, the table has all the rows, so they are counted."""
    size_deg = SAME_SITE_DEG
    while row_count(sites := station_sites(table, size_deg)) > MOST_DRAWN_SITES and size_deg < 10:
        size_deg *= 3
    style = {"color": INK, "weight": 1.5, "opacity": 0.8, "dashArray": "2 5"}
    scene.add("Route", "line", scene.moved(route_legs(sites)), style)
    popups = [
        scene.popup(
            sites["station_name"][index] or "Station",
            {
                "Place": position(sites["station_latitude"][index], sites["station_longitude"][index]),
                "Recorded": period(sites["time"][index], sites["last_time"][index]),
                "Strokes located": str(sites["tweeks"][index]) * whole,
            },
        )
        for index in range(row_count(sites))
    ]
    style = {"radius": 8, "color": "#fff", "fillColor": INK, "weight": 1.2}
    if row_count(sites) > MOST_OUTLINED_SITES:
        style |= {"radius": 4, "stroke": False}
    scene.add("Stations", "triangle", _points(scene, sites, "station"), style, popups=popups)
