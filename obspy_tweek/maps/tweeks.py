"""Lay a catalogue out on a map: each tweek with its path and error region, or their density."""

from typing import Any

import numpy as np

from obspy_tweek.arrays import Floats
from obspy_tweek.catalogue.table import (
    Table,
    has_place,
    is_ambiguous,
    is_ok,
    is_ring,
    place,
    row_count,
    select,
    time_texts,
)
from obspy_tweek.colours import AMBIGUOUS, GREY, INK, RING, SOURCE
from obspy_tweek.geo.curves import Indices, beside, rings
from obspy_tweek.geo.sphere import central_longitude, wrapped
from obspy_tweek.gis.shapes import (
    CONFIDENCE_PERCENT,
    SAME_SITE_DEG,
    Candidates,
    route_legs,
    station_sites,
)
from obspy_tweek.maps.density import add_density
from obspy_tweek.maps.scene import Scale, Scene, height_scale
from obspy_tweek.words import counted, measured, period, position

MOST_DRAWN_TWEEKS = 2500  # With their paths and regions these make 4 to 7 MB, and still pan smoothly.
CROWDED_TWEEKS = 400  # From here on the marks are smaller, so that they hide less of one another.
RING_WEIGHT = 4  # A ring round a pole has as many corners as this many other tweeks.
MOST_OUTLINED_SITES = 60  # Along a route with more, the white edges would hide the marks.
MOST_DRAWN_SITES = 1000  # A ship gives each tweek its own place, so its route is thinned to this many.
POLAR_DEG = 80.0  # A region that reaches past this is drawn so wide that it is left out of the first view.


def scene_of(table: Table, title: str = "", scale: Scale | None = None) -> Scene:
    """Return the map of a catalogue. `scale` colours the heights, if their own range is not to."""
    located = select(table, is_ok(table))
    candidates = Candidates.of(located)
    centre = central_longitude(np.append(table["station_longitude"], candidates.table["source_longitude"]))
    times = located["time"][~np.isnat(located["time"])]
    count = counted(row_count(located), "tweek")
    scene = Scene(centre, title or "Lightning from tweeks", notes=_notes(table))
    scene.subtitle = f"{count}, {period(times.min(), times.max())}" if len(times) else count
    heights_km = candidates.having("height_km", "midpoint_latitude").table["height_km"]
    scale = scale or (height_scale(heights_km) if len(heights_km) else None)
    scene.scales += [scale] if scale else []
    drawn = has_place(located, "source") | is_ring(located)
    if drawn.sum() + (RING_WEIGHT - 1) * is_ring(located).sum() > MOST_DRAWN_TWEEKS:
        add_density(scene, located, candidates, scale)
    else:
        shown = select(located, drawn)
        _add_tweeks(scene, shown, Candidates.of(shown), scale)
    _add_stations(scene, table)
    return scene


def _notes(table: Table) -> list[str]:
    ok, placed = is_ok(table), has_place(table, "source")
    reasons = {
        "Ambiguous azimuth, so both places are shown: {}. Set “toward”, or add an electric antenna.": (
            ok & placed & is_ambiguous(table)
        ),
        "No azimuth, so only a range ring is shown: {}. Two loops of known direction give one.": is_ring(
            table
        ),
        "Not on the map, for want of the station's position: {}. Set its latitude and longitude.": (
            ok & ~placed & ~is_ring(table)
        ),
    }
    notes = [text.format(counted(rows.sum(), "tweek")) for text, rows in reasons.items() if rows.any()]
    return notes if ok.any() else ["No tweek was located, so there is no lightning to show."]


def _add_tweeks(scene: Scene, table: Table, candidates: Candidates, scale: Scale | None) -> None:
    popups = _add_popups(scene, table)
    ambiguous = is_ambiguous(table)
    ringed = select(table, is_ring(table))
    circles = rings(*place(ringed, "station"), ringed["distance_km"])
    size = 1.0 if row_count(table) < CROWDED_TWEEKS else 0.7
    # The more lines there are, the fainter, so that they never hide the land.
    opacity = round(float(min(5 / np.sqrt(row_count(table) + 1), 0.7)), 2)
    style = {"color": RING, "weight": 1.5, "opacity": opacity}
    scene.add_rings(
        "Range rings",
        circles,
        ringed["station_longitude"],
        style=style,
        popups=popups[is_ring(table)].tolist(),
    )

    dashes = "4 4" if size == 1 else None  # Dashes that overlap make rings that are not there.

    def add_curves(name: str, rows: Indices, curves: list[Any], area: bool, **style: object) -> None:
        for doubt, label in ((False, name), (True, f"{name}, ambiguous")):
            picked = np.flatnonzero(ambiguous[rows] == doubt)
            look = {**style, "color": AMBIGUOUS, "dashArray": dashes} if doubt else style
            chosen = [curves[index] for index in picked]
            framed = _not_polar(chosen) if area else True
            scene.add(
                label,
                "area" if area else "line",
                chosen,
                look,
                popups=popups[rows[picked]].tolist(),
                framed=framed,
            )

    rows, paths = candidates.paths()
    paths = scene.moved(paths, table["station_longitude"][rows])
    add_curves("Paths", rows, paths, False, color=GREY, weight=1, opacity=opacity)
    rows, outlines = candidates.regions()
    sources = _points(scene, candidates.with_regions().table, "source")
    add_curves(
        f"{CONFIDENCE_PERCENT} % error regions",
        rows,
        list(map(beside, outlines, sources[:, 0])),
        True,
        color=SOURCE,
        weight=0.8,
        opacity=opacity,
        fillOpacity=opacity / 5,
    )
    midpoints = candidates.having("midpoint_latitude", "midpoint_longitude")
    for doubt, label in ((True, "Midpoints, ambiguous"), (False, "Midpoints")):
        picked = ambiguous[midpoints.row] == doubt
        some = select(midpoints.table, picked)
        scene.add(
            label,
            "circle",
            _points(scene, some, "midpoint"),
            {
                "radius": 4.5 * size,
                "color": AMBIGUOUS if doubt else "#fff",
                "weight": (1.5 if doubt else 1) * size**2,
            },
            popups=popups[midpoints.row[picked]].tolist(),
            fills=scale.paint(some["height_km"]) if scale else [GREY] * row_count(some),
        )
    for doubt, label, edge, fill in (
        (True, "Sources, ambiguous: one of two", AMBIGUOUS, "#fff"),
        (False, "Sources", "#fff", SOURCE),
    ):
        picked = ambiguous[candidates.row] == doubt
        style = {
            "radius": 5.5 * size,
            "color": edge,
            "fillColor": fill,
            "weight": (1.5 if doubt else 0.8) * size**2,
        }
        points = _points(scene, select(candidates.table, picked), "source")
        scene.add(label, "diamond", points, style, popups=popups[candidates.row[picked]].tolist())


def _not_polar(regions: list[list[Floats]]) -> list[Floats]:
    return [outline for outline in map(np.vstack, regions) if np.abs(outline[:, 1]).max() < POLAR_DEG]


def _points(scene: Scene, table: Table, name: str) -> Floats:
    """Return places on the same side of the antimeridian as the paths that lead to them."""
    latitude, longitude = place(table, name)
    station = np.nan_to_num(scene.near(table["station_longitude"]), nan=scene.centre_longitude)
    return np.column_stack([wrapped(longitude, station), latitude])


def _add_popups(scene: Scene, table: Table) -> Indices:
    columns = {name: values.tolist() for name, values in table.items()} | {"time": time_texts(table["time"])}
    indices = []
    for values in zip(*columns.values(), strict=True):
        row = dict(zip(columns, values, strict=True))
        azimuth = measured(row["azimuth_deg"], row["azimuth_sigma_deg"], "°")
        source = position(row["source_latitude"], row["source_longitude"])
        heading = "Tweek" if source else "Tweek, somewhere on this ring"
        if row["azimuth_ambiguous"] == 1:
            heading, source = "Tweek, from one of two places", ""
            azimuth += f" or {(row['azimuth_deg'] + 180) % 360:.1f}°"
        facts = {
            "Arrival": row["time"],
            "Station": row["station_name"],
            "Source": source,
            "Distance": measured(row["distance_km"], row["distance_sigma_km"], " km", 0),
            "Azimuth": azimuth,
            "Height": measured(row["height_km"], row["height_sigma_km"], " km"),
            "Method": row["method"],
            "Fit quality": measured(row["fit_quality"], 0, "", 2),
            "File": row["file"],
            "Offset": measured(row["offset_s"], 0, " s", 3),
        }
        indices.append(scene.popup(heading, facts))
    return np.array(indices, dtype=np.int64)


def _add_stations(scene: Scene, table: Table) -> None:
    size_deg = SAME_SITE_DEG
    while row_count(sites := station_sites(table, size_deg)) > MOST_DRAWN_SITES and size_deg < 10:
        size_deg *= 3
    style = {"color": INK, "weight": 1.5, "opacity": 0.8, "dashArray": "2 5"}
    scene.add("Route, straight between recordings", "line", scene.moved(route_legs(sites)), style)
    popups = [
        scene.popup(
            sites["station_name"][index] or "Station",
            {
                "Place": position(sites["station_latitude"][index], sites["station_longitude"][index]),
                "Recorded": period(sites["time"][index], sites["last_time"][index]),
                "Tweeks located": str(sites["tweeks"][index]),
            },
        )
        for index in range(row_count(sites))
    ]
    style = {"radius": 8, "color": "#fff", "fillColor": INK, "weight": 1.2}
    if row_count(sites) > MOST_OUTLINED_SITES:
        style |= {"radius": 4, "stroke": False}
    scene.add("Stations", "triangle", _points(scene, sites, "station"), style, popups=popups)
