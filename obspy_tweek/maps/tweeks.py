"""Lay a catalogue out on a map. The page itself draws the paths, error regions and cells that are in view."""

from typing import Any

import numpy as np

from obspy_tweek.arrays import Floats
from obspy_tweek.catalogue.cautions import GOOD_QUALITY, caution_texts, is_weak
from obspy_tweek.catalogue.digest import Digest, digest_of_table, is_minor, station_count
from obspy_tweek.catalogue.storms import as_rows
from obspy_tweek.catalogue.table import (
    Row,
    Table,
    by_row,
    has_place,
    is_ambiguous,
    is_faint,
    is_ring,
    place,
    row_count,
    select,
)
from obspy_tweek.colours import INK
from obspy_tweek.geo.curves import rings
from obspy_tweek.geo.geodesic import destination
from obspy_tweek.geo.sphere import central_longitude, wrapped
from obspy_tweek.gis.shapes import (
    CONFIDENCE_PERCENT,
    REGION_SIGMAS,
    SAME_SITE_DEG,
    Candidates,
    route_legs,
    station_sites,
)
from obspy_tweek.maps.packing import packed_table
from obspy_tweek.maps.paths import is_elsewhere, shown_path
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
    "distance_km": 0.1,
    "distance_sigma_km": 0.1,
    "height_km": 0.01,
    "height_sigma_km": 0.01,
    "fit_quality": 0.01,
    "station_latitude": 0.001,
    "station_longitude": 0.001,
    "source_latitude": 0.001,
    "source_longitude": 0.001,
}
WEAK_NOTE = "Weak fit, so the place is only rough: {}. Click one for the cause and its error region."


def scene_of(
    table: Table, title: str = "", scale: Scale | None = None, call: PlotCalls | None = None
) -> Scene:
    """Return the map of a catalogue. With a `scale` it is a map of heights, with midpoints and no clock."""
    return digest_scene(digest_of_table(table), title, scale, call)


def digest_scene(
    digest: Digest, title: str = "", scale: Scale | None = None, call: PlotCall | PlotCalls | None = None
) -> Scene:
    """Return the map of a digested catalogue."""
    rows = in_order_of_time(_mappable(digest.sample))
    places = Candidates.of(rows).table
    centre = central_longitude(np.append(rows["station_longitude"], places["source_longitude"]))
    scene = Scene(centre, title or "Lightning from tweeks", _subtitle(digest), _notes(digest))
    if not row_count(rows):
        return scene
    frame_sources(scene, _points(scene, places, "source"))
    _frame_rings(scene, select(rows, is_ring(rows)))
    storms = _mappable(as_rows(digest.storms))
    scene.frame(_points(scene, Candidates.of(storms).table, "source"))
    calls, call_numbers = _numbered(call or PlotCall(), rows)
    heights_km = rows["height_km"][np.isfinite(rows["height_km"])]
    scene.lightning = {
        "rows": _packed_rows(scene, rows, storms, call_numbers),
        "storms": _packed_storms(scene, storms),
        "regionName": f"{CONFIDENCE_PERCENT} % error regions",
        "regionSigmas": REGION_SIGMAS,
        "goodQuality": GOOD_QUALITY,
        "heightScale": vars(scale or height_scale(heights_km if len(heights_km) else np.array([90.0]))),
        "ofHeights": scale is not None,
        "thinned": digest.counts["located"] / row_count(digest.sample),
        "plotCalls": [each.shown() for each in calls],
    }
    add_stations(scene, digest.sample, whole=row_count(digest.sample) == digest.counts["located"])
    return scene


def _mappable(table: Table) -> Table:
    return select(table, has_place(table, "source") | is_ring(table))


def in_order_of_time(table: Table) -> Table:
    """Return rows as the slider needs them. Unknown times come first."""
    return select(table, np.argsort(table["time"].astype(np.int64), kind="stable"))


def _numbered(call: PlotCall | PlotCalls, rows: Table) -> tuple[list[PlotCall], list[int]]:
    """Return the different calls, and each row's place among them."""
    if isinstance(call, PlotCall):
        return [call], [0] * row_count(rows)
    places: dict[PlotCall, int] = {}
    numbers = [places.setdefault(call.get(key) or PlotCall(), len(places)) for key in call_keys(rows)]
    return list(places), numbers


def _subtitle(digest: Digest) -> str:
    faint, storms, stations = digest.counts["faint"], row_count(digest.storms), station_count(digest)
    parts = [counted(digest.counts["located"] - faint, "tweek")]
    if faint:
        parts.append(counted(faint, "faint stroke"))
    if storms:
        parts.append(counted(storms, "storm"))
    if stations > 1:
        parts.append(f"summed over {stations} stations")
    return f"{', '.join(parts)}\n{period(*digest.span)}".strip()


def _notes(digest: Digest) -> list[str]:
    counts, sampled = digest.counts, row_count(digest.sample)
    if not counts["located"]:
        return ["No tweek was located, so there is no lightning to show."]
    reasons = {
        "weak": WEAK_NOTE,
        "ambiguous": "Ambiguous azimuth, so both places are shown, hollow: {}. "
        "Set “toward”, or add an electric antenna.",
        "ring": "No azimuth, so only a range ring is shown: {}. Two loops of known direction give one.",
        "unplaced": "Not on the map, for want of the station's position: {}. Set its latitude and longitude.",
    }
    noun = "stroke" if counts["faint"] else "tweek"
    notes = [text.format(counted(counts[kind], noun)) for kind, text in reasons.items() if counts[kind]]
    if summed := summed_note(digest):
        notes.append(summed)
    if sampled < counts["located"]:
        notes.append(thinned_note(sampled))
    return notes


def summed_note(digest: Digest) -> str:
    """Return a warning if the rows are those of several stations."""
    if (stations := station_count(digest)) < 2:
        return ""
    return (
        f"{stations} stations are summed, so a stroke or a storm counts once for each that heard it. "
        "To count each stroke once, run “obspy-tweek combine”."
    )


def thinned_note(shown: int) -> str:
    return (
        f"Thinned to {counted(shown, 'stroke')}, evenly. To see all of a part, "
        "run “obspy-tweek map” with --start and --end."
    )


def _packed_rows(scene: Scene, rows: Table, storms: Table, call_numbers: list[int]) -> dict[str, Any]:
    keys = zip(storms["station_name"], storms["storm"], strict=True)
    storm_numbers = {key: number for number, key in enumerate(keys)}
    names = {file: shown_path(file) for file in set(rows["file"])}
    elsewhere = set(filter(is_elsewhere, names))
    own = {
        "call": call_numbers,
        "storm": [
            storm_numbers.get(key, np.nan) for key in zip(rows["station_name"], rows["storm"], strict=True)
        ],
        "weak": is_weak(rows),
        "faint": is_faint(rows),
        "polarity": rows["polarity"],
        "strength_db": rows["strength_db"],
        "strength_sigma_db": rows["strength_sigma_db"],
        "louder_db": _louder_db(rows),
        "elsewhere": [file in elsewhere for file in rows["file"]],
    }
    texts = {
        "file": [names[file] for file in rows["file"]],
        "station_name": rows["station_name"],
        "method": rows["method"],
        "caution": caution_texts(rows),
    }
    return _packed(scene, rows, own, texts)


def _louder_db(rows: Table) -> Floats:
    """Return each stroke's strength over the median at its station, since each station has its own zero."""
    louder_db = rows["strength_db"].copy()
    known = np.isfinite(louder_db)
    for name in set(rows["station_name"][known]):
        own = known & (rows["station_name"] == name)
        louder_db[own] -= np.median(louder_db[own])
    return louder_db


def _packed_storms(scene: Scene, storms: Table) -> dict[str, Any]:
    popups = [_storm_popup(scene, storm) for storm in by_row(storms)]
    own = {"popup": popups, "strokes": storms["strokes"], "minor": is_minor(storms)}
    return _packed(scene, storms, own, {"storm": storms["storm"]})


def _packed(scene: Scene, table: Table, own: dict[str, Any], texts: dict[str, Any]) -> dict[str, Any]:
    """Pack what rows and storms share, with their `own` whole numbers and their texts."""
    numbers = {name: table[name] for name in _STEPS} | own
    numbers |= {"time_us": table["time"], "ambiguous": is_ambiguous(table)}
    for name in ("station", "source"):
        numbers[f"{name}_longitude"] = _points(scene, table, name)[:, 0]
    return packed_table(numbers, _STEPS | {"strength_db": 0.1, "strength_sigma_db": 0.1}, texts)


def _points(scene: Scene, table: Table, name: str) -> Floats:
    """Return places on the same side of the antimeridian as the paths that lead to them."""
    latitude, longitude = place(table, name)
    station = np.nan_to_num(scene.near(table["station_longitude"]), nan=scene.centre_longitude)
    return np.column_stack([wrapped(longitude, station), latitude])


def frame_sources(scene: Scene, points: Floats) -> None:
    """Keep sources in the first view, but for the strays among many."""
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


def storm_facts(storm: Row) -> dict[str, str]:
    """Return a row of the table of storms in words. What is unknown is empty."""
    centre = position(storm["source_latitude"], storm["source_longitude"])
    if centre and storm["azimuth_ambiguous"] == 1:
        station = storm["station_latitude"], storm["station_longitude"]
        latitude, longitude, _ = destination(*station, storm["azimuth_deg"] + 180, storm["distance_km"])
        centre += f" or\n{position(float(latitude), float(longitude))}"
    strokes, faint = int(storm["strokes"]), int(storm["strokes"] - storm["tweeks"])
    extent = measured(storm["extent_km"], 0, " km", 0)
    return {
        "Strokes": f"{strokes}, of which {faint} faint" if faint else str(strokes),
        "Heard": period(storm["first_time"], storm["last_time"]),
        "Station": storm["station_name"],
        "Centre": centre,
        "Distance": measured(storm["distance_km"], storm["distance_sigma_km"], " km", 0),
        "Azimuth": azimuth_text(storm),
        "Extent": "within its strokes' errors" if storm["extent_km"] < 1 else extent,
        "Height": measured(storm["height_km"], storm["height_sigma_km"], " km"),
    }


def azimuth_text(row: Row) -> str:
    """Return a storm's or a tweek's azimuth, with its opposite if that fits as well."""
    text = measured(row["azimuth_deg"], row["azimuth_sigma_deg"], "°")
    if row["azimuth_ambiguous"] == 1:
        text += f" or {(row['azimuth_deg'] + 180) % 360:.1f}°"
    return text


def _storm_popup(scene: Scene, storm: Row) -> int:
    heading = f"Storm {storm['storm']}"
    if storm["azimuth_ambiguous"] == 1:
        heading += ", at one of two places"
    return scene.popup(heading, storm_facts(storm))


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
                "Strokes located": str(sites["tweeks"][index]) if whole else "",
            },
        )
        for index in range(row_count(sites))
    ]
    style = {"radius": 8, "color": "#fff", "fillColor": INK, "weight": 1.2}
    if row_count(sites) > MOST_OUTLINED_SITES:
        style |= {"radius": 4, "stroke": False}
    # A ship is named once, at the end of its route.
    last_sites = {name: index for index, name in enumerate(sites["station_name"])}
    labels = [name if last_sites[name] == index else "" for index, name in enumerate(sites["station_name"])]
    scene.add("Stations", "triangle", _points(scene, sites, "station"), style, popups=popups, labels=labels)
