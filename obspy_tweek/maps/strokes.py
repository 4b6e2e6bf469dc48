"""Lay a network's strokes out on a map, with their error ellipses."""

from collections import defaultdict

import numpy as np

from obspy_tweek.catalogue.strokes import Located
from obspy_tweek.catalogue.table import plain_rows, row_count, select, time_texts
from obspy_tweek.colours import AMBIGUOUS, SOURCE
from obspy_tweek.geo.sphere import central_longitude
from obspy_tweek.gis.shapes import CONFIDENCE_PERCENT, REGION_SIGMAS, stroke_ellipses, stroke_places
from obspy_tweek.maps.scene import Scene
from obspy_tweek.maps.tweeks import add_stations
from obspy_tweek.words import counted, period, position

MOST_STROKES = 3000  # With their ellipses they make a page of about 2 MB, which still pans smoothly.
MOST_SITE_ROWS = 50_000  # Enough to draw any station's route.


def stroke_scene(located: Located, title: str = "") -> Scene:
    """Return the map of strokes that `combine` located."""
    strokes, arrivals = located.strokes, located.arrivals
    longitudes = np.r_[
        strokes["longitude"], strokes["other_longitude"], np.unique(arrivals["station_longitude"])
    ]
    scene = Scene(central_longitude(longitudes), title or "Lightning from several stations")
    if not (count := row_count(strokes)):
        scene.notes.append("There is no stroke to show.")
        return scene
    scene.subtitle = f"{counted(count, 'stroke')}\n{period(strokes['time'].min(), strokes['time'].max())}"
    if twice := np.isfinite(strokes["other_latitude"]).sum():
        scene.notes.append(f"Two places fit alike, so both are shown, hollow: {counted(twice, 'stroke')}.")
    if count > MOST_STROKES:
        located = located.chosen(np.linspace(0, count - 1, MOST_STROKES).round().astype(int))
        scene.notes.append(
            f"Thinned to {counted(MOST_STROKES, 'stroke')}, evenly. To see all of a part, "
            "run “obspy-tweek map” on strokes.csv with --start and --end."
        )
    _add_strokes(scene, located)
    sites = select(arrivals, slice(None, None, row_count(arrivals) // MOST_SITE_ROWS * 2 + 1))
    add_stations(
        scene,
        sites | {"status": np.full(row_count(sites), "ok")},
        whole=row_count(sites) == row_count(arrivals),
    )
    return scene


def _add_strokes(scene: Scene, located: Located) -> None:
    places = stroke_places(located.strokes)[1]
    places["longitude"] = scene.near(places["longitude"])
    names = defaultdict(list)
    for stroke, name in zip(
        located.arrivals["stroke"].tolist(), located.arrivals["station_name"], strict=True
    ):
        names[stroke].append(name)
    twice = np.isfinite(places["other_latitude"])
    popups = []
    for row, time, doubtful in zip(
        plain_rows(places), time_texts(places["time"]), twice.tolist(), strict=True
    ):
        major_km, minor_km = (REGION_SIGMAS * row[f"semi_{axis}_km"] for axis in ("major", "minor"))
        facts = {
            "Time": time,
            "Place": position(row["latitude"], row["longitude"]),
            f"{CONFIDENCE_PERCENT} % within": f"{major_km:.0f} by {minor_km:.0f} km" * (major_km >= 0),
            "Stations": ", ".join(names[row["stroke"]]),
        }
        popups.append(scene.popup(f"Stroke {row['stroke']:.0f}" + ", at one of two places" * doubtful, facts))
    outlines = scene.moved(stroke_ellipses(places)[1])
    style = {"color": SOURCE, "weight": 0.8, "opacity": 0.45, "fillOpacity": 0.02}
    scene.add(f"{CONFIDENCE_PERCENT} % error ellipses", "area", [[each] for each in outlines], style)
    points = np.column_stack([places["longitude"], places["latitude"]])
    for name, chosen, style in (
        ("Strokes", ~twice, {"color": "#fff", "fillColor": "#ffb454", "weight": 0.6}),
        ("Strokes with two places", twice, {"color": AMBIGUOUS, "fillOpacity": 0, "weight": 1.5}),
    ):
        scene.add(
            name, "circle", points[chosen], style | {"radius": 3}, popups=np.array(popups)[chosen].tolist()
        )
