"""Lay a network's strokes out on the same map as a station's. The page draws their ellipses and paths."""

from collections import defaultdict
from typing import Any

import numpy as np

from obspy_tweek.arrays import Mask
from obspy_tweek.catalogue.cautions import WEAK_SIGMA_SHARE
from obspy_tweek.catalogue.digest import MOST_SAMPLED, is_sampled
from obspy_tweek.catalogue.strokes import NetworkStrokes
from obspy_tweek.catalogue.table import Table, has_place, is_known, row_count, select
from obspy_tweek.geo.sphere import central_longitude
from obspy_tweek.gis.shapes import CONFIDENCE_PERCENT, REGION_SIGMAS, stroke_places
from obspy_tweek.maps.packing import packed_table
from obspy_tweek.maps.scene import DECIMALS, Scene
from obspy_tweek.maps.tweeks import WEAK_NOTE, add_stations, frame_sources, in_order_of_time, thinned_note
from obspy_tweek.words import counted, period

_STEPS = {
    **dict.fromkeys(("latitude", "longitude", "other_latitude", "other_longitude"), 0.001),
    **dict.fromkeys(("semi_major_km", "semi_minor_km", "major_azimuth_deg", "other_major_azimuth_deg"), 0.1),
}
_WEAK_CAUTION = (
    f"A weak fit, as its sigma is over {100 * WEAK_SIGMA_SHARE:.0f} % of the distance to the farthest "
    "station. Treat the place as rough."
)


def stroke_scene(located: NetworkStrokes, title: str = "") -> Scene:
    """Return the map of strokes that `combine` located."""
    strokes, arrivals = located.strokes, located.arrivals
    places = stroke_places(strokes)[1]
    centre = central_longitude(np.append(places["longitude"], np.unique(arrivals["station_longitude"])))
    scene = Scene(centre, title or "Lightning from several stations")
    if not (count := row_count(strokes)):
        scene.notes.append("There is no stroke to show.")
        return scene
    scene.subtitle = f"{counted(count, 'stroke')}\n{period(strokes['time'].min(), strokes['time'].max())}"
    strokes = strokes | {"weak": _is_weak(located), "ambiguous": is_known(strokes, "other_latitude")}
    if weak := strokes["weak"].sum():
        scene.notes.append(WEAK_NOTE.format(counted(weak, "stroke")))
    if twice := strokes["ambiguous"].sum():
        scene.notes.append(f"Two places fit alike, so both are shown, hollow: {counted(twice, 'stroke')}.")
    shown = NetworkStrokes(in_order_of_time(strokes), arrivals).chosen(
        is_sampled(np.arange(count), MOST_SAMPLED / count)
    )
    if row_count(shown.strokes) < count:
        scene.notes.append(thinned_note(row_count(shown.strokes)))
    frame_sources(scene, np.column_stack([scene.near(places["longitude"]), places["latitude"]]))
    sites, heard_at = _sites(scene, shown)
    scene.lightning = {
        "rows": _packed(scene, shown.strokes, heard_at),
        "sites": sites,
        "regionName": f"{CONFIDENCE_PERCENT} % error ellipses",
        "regionSigmas": REGION_SIGMAS,
        "weakCaution": _WEAK_CAUTION,
        "thinned": count / row_count(shown.strokes),
    }
    statuses = np.full(row_count(shown.arrivals), "ok")
    add_stations(scene, shown.arrivals | {"status": statuses}, whole=row_count(shown.strokes) == count)
    return scene


def _is_weak(located: NetworkStrokes) -> Mask:
    """Return the strokes whose error is as large, for their distance, as that of one station's weak fit."""
    strokes, arrivals = located.strokes, located.arrivals
    numbers, ranks = np.unique(strokes["stroke"], return_inverse=True)
    farthest_km = np.full(len(numbers), np.nan)
    np.fmax.at(farthest_km, np.searchsorted(numbers, arrivals["stroke"]), arrivals["distance_km"])
    return strokes["semi_major_km"] > WEAK_SIGMA_SHARE * farthest_km[ranks]


def _sites(scene: Scene, located: NetworkStrokes) -> tuple[list[tuple[str, float, float]], list[str]]:
    """Return the stations' names and places, and for each stroke the numbers of those that heard it."""
    arrivals = select(located.arrivals, has_place(located.arrivals, "station"))
    sites = zip(
        arrivals["station_name"].tolist(),
        arrivals["station_latitude"].round(DECIMALS).tolist(),
        scene.near(arrivals["station_longitude"]).round(DECIMALS).tolist(),
        strict=True,
    )
    numbers: dict[tuple[str, float, float], int] = {}
    heard_at = defaultdict(list)
    for stroke, site in zip(arrivals["stroke"].tolist(), sites, strict=True):
        heard_at[stroke].append(numbers.setdefault(site, len(numbers)))
    return list(numbers), [
        " ".join(map(str, heard_at[stroke])) for stroke in located.strokes["stroke"].tolist()
    ]


def _packed(scene: Scene, strokes: Table, heard_at: list[str]) -> dict[str, Any]:
    numbers = {name: strokes[name] for name in (*_STEPS, "stroke", "weak", "ambiguous", "polarity")}
    numbers |= {name: scene.near(strokes[name]) for name in ("longitude", "other_longitude")}
    return packed_table(numbers | {"time_us": strokes["time"]}, _STEPS, {"heard_at": heard_at})
