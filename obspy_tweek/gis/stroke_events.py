"""A network's strokes as ObsPy events, with a pick for each station."""

import hashlib
import math
from collections import defaultdict
from datetime import timedelta
from typing import Any

from obspy.core import event as quake

from obspy_tweek.catalogue.strokes import Located
from obspy_tweek.catalogue.table import plain_rows
from obspy_tweek.geo.geodesic import MEAN_RADIUS_KM, between
from obspy_tweek.gis.quakeml import ID_PREFIX, new_ellipse, new_origin, new_pick
from obspy_tweek.gis.shapes import stroke_places
from obspy_tweek.words import printable

PHASE = "sferic"


def stroke_events(located: Located) -> list[quake.Event]:
    """Return an event for each stroke. The picks' times are corrected for their stations' clocks."""
    rows, copies = stroke_places(located.strokes)
    places, arrivals = defaultdict(list), defaultdict(list)
    for row, place in zip(rows.tolist(), plain_rows(copies), strict=True):
        places[row].append(place)
    for arrival in plain_rows(located.arrivals):
        arrivals[arrival["stroke"]].append(arrival)
    return [_event(own, arrivals[own[0]["stroke"]]) for own in places.values()]


def _event(places: list[dict[str, Any]], arrivals: list[dict[str, Any]]) -> quake.Event:
    digest = hashlib.sha256(repr([places[0][key] for key in ("time", "latitude", "longitude")]).encode())
    name = f"{ID_PREFIX}/stroke-{places[0]['stroke']:.0f}-{digest.hexdigest()[:12]}"
    event = quake.Event(resource_id=name, event_type="atmospheric event")
    event.picks = [_pick(arrival, f"{name}/pick-{n}") for n, arrival in enumerate(arrivals, 1)]
    for number, place in enumerate(places, 1):
        where = place["latitude"], place["longitude"]
        origin = new_origin(f"{name}/origin-{number}", place["time"], *where, ambiguous=len(places) > 1)
        origin.time_errors.uncertainty = _known(place["time_sigma_us"] / 1e6)
        origin.quality = quake.OriginQuality(used_station_count=int(place["stations"]) or None)
        ellipse = [place[key] for key in ("semi_major_km", "semi_minor_km", "major_azimuth_deg")]
        if math.isfinite(sum(ellipse)):
            origin.origin_uncertainty = new_ellipse(*ellipse)
        for n, (arrival, pick) in enumerate(zip(arrivals, event.picks, strict=True), 1):
            azimuth_deg, distance_km, _ = between(
                *where, arrival["station_latitude"], arrival["station_longitude"]
            )
            # The residuals are those of the first place.
            residuals = {
                "time_residual": _known(arrival["time_residual_us"] / 1e6),
                "backazimuth_residual": _known(arrival["azimuth_residual_deg"]),
            }
            origin.arrivals.append(
                quake.Arrival(
                    resource_id=f"{origin.resource_id}/arrival-{n}",
                    pick_id=pick.resource_id,
                    phase=PHASE,
                    azimuth=_known(float(azimuth_deg)),
                    distance=_known(math.degrees(distance_km / MEAN_RADIUS_KM)),
                    **(residuals if number == 1 else {}),
                )
            )
        event.origins.append(origin)
    if len(places) == 1:
        event.preferred_origin_id = event.origins[0].resource_id
    return event


def _pick(arrival: dict[str, Any], name: str) -> quake.Pick:
    pick = new_pick(
        name, arrival["time"] - timedelta(seconds=arrival["clock_offset_s"]), arrival["station_name"]
    )
    pick.phase_hint = PHASE
    if arrival["azimuth_ambiguous"] == 0:
        pick.backazimuth = _known(arrival["azimuth_deg"])
    text = f"Station: {arrival['station_name']}. Its clock was {arrival['clock_offset_s']:.6f} s ahead."
    pick.comments.append(quake.Comment(text=printable(text), force_resource_id=False))
    return pick


def _known(value: float) -> float | None:
    return round(value, 7) if math.isfinite(value) else None
