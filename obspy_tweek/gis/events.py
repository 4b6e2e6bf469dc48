"""A catalogue, or a network's strokes, as ObsPy events, and so as QuakeML."""

import hashlib
import io
import math
from collections import defaultdict
from pathlib import Path
from typing import Any, Unpack

import numpy as np
from obspy import UTCDateTime
from obspy.core import event as quake

from obspy_tweek.atomic import staged_file
from obspy_tweek.catalogue.read import Catalogue, load
from obspy_tweek.catalogue.selection import Filters, filtered
from obspy_tweek.catalogue.strokes import Combined, NetworkStrokes, as_located
from obspy_tweek.catalogue.table import (
    Row,
    Table,
    by_row,
    is_ok,
    is_ring,
    place,
    row_count,
    select,
    stroke_time,
)
from obspy_tweek.geo.geodesic import MEAN_RADIUS_KM, between, destination
from obspy_tweek.gis.shapes import Candidates, stroke_places
from obspy_tweek.waveguide.flat import LIGHT_KM_S
from obspy_tweek.words import measured, position, printable

EVENTS_AT_ONCE = 1000  # ObsPy's events take tens of kB each, so a long file is written in parts.

PHASE = "sferic"
MAGNITUDE_TYPE = "Msferic"
# Not measured. A stroke radiates from its lowest kilometres, and ObsPy's maps hide a depth of 0 or none.
_DEPTH_M = -1000.0

ID_PREFIX = "smi:local/obspy-tweek"
ONE_SIGMA_PERCENT = 39.35  # What a one-sigma ellipse holds of a normal error in two dimensions.


def to_events(catalogue: "Catalogue | Combined", **filters: Unpack[Filters]) -> quake.Catalog:
    """Return an `obspy.Catalog` with one event for each located tweek, or for each stroke of `combine`.

    An origin has the stroke's own time and its one-sigma ellipse, and the pick has the arrival. An ambiguous
    tweek has two origins and prefers neither. One with no place or no time has none, and a comment says why.
    The magnitude is `strength_db` / 20. A stroke of `combine` has a pick for each station, and no magnitude.

    Parameters
    ----------
    catalogue
        A table from `locate`, the path of a `tweeks.csv` or of its folder, or a list of these. It may also be
        what `combine` returned or wrote.
    **filters
        Which rows to keep, such as `start` and `min_quality`. `Filters` lists them.

    Examples
    --------
    >>> import obspy_tweek as tweek
    >>> events = tweek.to_events(tweek.locate(tweek.simulate(1500)))
    >>> round(events[0].picks[0].time - events[0].origins[0].time, 3)  # 1500 km at the speed of light
    0.005
    """
    if located := as_located(catalogue):
        return quake.Catalog(_stroke_events(located.filtered(filters)), resource_id=ID_PREFIX)
    table = filtered(load(catalogue), **filters)
    return _catalog(select(table, is_ok(table)), 0)


def write_quakeml(table: Table | NetworkStrokes, path: Path) -> int:
    """Write the located tweeks, or a network's strokes, as QuakeML, and return how many there are."""
    if not isinstance(table, NetworkStrokes):
        table = select(table, is_ok(table))
    count = row_count(table.strokes if isinstance(table, NetworkStrokes) else table)
    with staged_file(path) as staged, staged.open("wb") as file:
        for first in range(0, max(count, 1), EVENTS_AT_ONCE):
            part, buffer = slice(first, first + EVENTS_AT_ONCE), io.BytesIO()
            if isinstance(table, NetworkStrokes):
                events = quake.Catalog(_stroke_events(table.chosen(part)), resource_id=ID_PREFIX)
            else:
                events = _catalog(select(table, part), first)
            events.write(buffer, "QUAKEML")
            text = buffer.getvalue()
            # The parts share the first one's opening tags, and the last one's closing tags.
            if first > 0:
                text = text[text.index(b"<event ") :]
            if first + EVENTS_AT_ONCE < count:
                text = text[: text.rindex(b"</eventP")]
            file.write(text)
    return count


def _catalog(table: Table, first: int) -> quake.Catalog:
    candidates = Candidates.of(table)
    places = candidates.table
    onward_deg = destination(*place(places, "station"), places["azimuth_deg"], places["distance_km"])[2]
    origins: list[list[Row]] = [[] for _ in range(row_count(table))]
    sources = by_row(places | {"onward_deg": onward_deg, "struck": stroke_time(places)})
    for row, source in zip(candidates.row, sources, strict=True):
        origins[row].append(source)
    rows = by_row(table | {"ring": is_ring(table)})
    events = [_event(row, origins[index], first + index) for index, row in enumerate(rows)]
    return quake.Catalog(events, resource_id=ID_PREFIX)


def _event(row: Row, sources: list[Row], number: int) -> quake.Event:
    # The same tweek gets the same name each time, and other catalogues' tweeks get others.
    name = f"{ID_PREFIX}/{number + 1}-{_digest(row, 'station_name', 'file', 'offset_s', 'time')}"
    event = quake.Event(resource_id=name, event_type="atmospheric event")
    event.comments.append(quake.Comment(text=_summary(row, sources), force_resource_id=False))
    if not np.isnat(row["time"]):
        pick = _new_pick(f"{name}/pick", row)
        if pick.backazimuth is not None:
            pick.backazimuth_errors.uncertainty = _known(row["azimuth_sigma_deg"])
        event.picks.append(pick)
        event.origins = [
            _origin(each, f"{name}/origin-{n}", pick)
            for n, each in enumerate(sources, 1)
            if not np.isnat(each["struck"])
        ]
    if event.origins and row["azimuth_ambiguous"] != 1:
        event.preferred_origin_id = event.origins[0].resource_id
    if math.isfinite(row["strength_db"]):
        event.magnitudes.append(_magnitude(row, f"{name}/magnitude", event.preferred_origin_id))
        event.preferred_magnitude_id = event.magnitudes[0].resource_id
    return event


def _magnitude(row: Row, name: str, origin_id: Any) -> quake.Magnitude:
    """Return the strength as seismologists give a size: the log₁₀ of an amplitude."""
    return quake.Magnitude(
        resource_id=name,
        mag=_known(row["strength_db"] / 20),
        mag_errors={"uncertainty": _known(row["strength_sigma_db"] / 20)},
        magnitude_type=MAGNITUDE_TYPE,
        origin_id=origin_id,
        station_count=1,
        evaluation_mode="automatic",
    )


def _origin(source: Row, name: str, pick: quake.Pick) -> quake.Origin:
    where = source["source_latitude"], source["source_longitude"]
    origin = _new_origin(name, source["struck"], *where, ambiguous=source["azimuth_ambiguous"] == 1)
    _add_arrival(origin, pick, source)
    along_km = source["distance_sigma_km"]
    # The rays from a station spread as the sine of the arc, not as its length.
    spread_km = MEAN_RADIUS_KM * np.sin(source["distance_km"] / MEAN_RADIUS_KM)
    across_km = spread_km * math.radians(source["azimuth_sigma_deg"])
    if math.isfinite(along_km + across_km + source["onward_deg"]):
        origin.time_errors.uncertainty = round(along_km / LIGHT_KM_S, 7)
        major_deg = source["onward_deg"] + (90 if across_km > along_km else 0)
        origin.origin_uncertainty = _new_ellipse(
            max(along_km, across_km), min(along_km, across_km), major_deg
        )
    return origin


def _summary(row: Row, sources: list[Row]) -> str:
    places = " or ".join(position(each["source_latitude"], each["source_longitude"]) for each in sources)
    if row["ring"]:
        lead = (
            f"Range ring around {position(row['station_latitude'], row['station_longitude'])}, so no origin."
        )
    elif not sources:
        lead = "No position, so no origin."
    else:
        lead = (
            f"{'Ambiguous azimuth: lightning' if row['azimuth_ambiguous'] == 1 else 'Lightning'} at {places}."
        )
    facts = {
        "Distance": measured(row["distance_km"], row["distance_sigma_km"], " km"),
        "Reflection height": measured(row["height_km"], row["height_sigma_km"], " km"),
        "Polarity": {-1: "negative", 1: "positive"}.get(row["polarity"], ""),
        "Flash": row["flash"],
        "Method": row["method"],
        "Station": row["station_name"],
        "File": row["file"],
    }
    untimed = " No time, so no origin." if sources and np.isnat(row["time"]) else ""
    return printable(lead + untimed + "".join(f" {label}: {text}." for label, text in facts.items() if text))


def _stroke_events(located: NetworkStrokes) -> list[quake.Event]:
    """Return an event for each stroke. The picks' times are corrected for their stations' clocks."""
    rows, copies = stroke_places(located.strokes)
    places, arrivals = defaultdict(list), defaultdict(list)
    for row, stroke in zip(rows.tolist(), by_row(copies), strict=True):
        places[row].append(stroke)
    for arrival in by_row(located.arrivals):
        arrivals[arrival["stroke"]].append(arrival)
    return [_stroke_event(own, arrivals[own[0]["stroke"]]) for own in places.values()]


def _stroke_event(places: list[Row], arrivals: list[Row]) -> quake.Event:
    name = (
        f"{ID_PREFIX}/stroke-{places[0]['stroke']:.0f}-{_digest(places[0], 'time', 'latitude', 'longitude')}"
    )
    event = quake.Event(resource_id=name, event_type="atmospheric event")
    event.picks = [_pick(arrival, f"{name}/pick-{n}") for n, arrival in enumerate(arrivals, 1)]
    for number, stroke in enumerate(places, 1):
        where = stroke["latitude"], stroke["longitude"]
        origin = _new_origin(f"{name}/origin-{number}", stroke["time"], *where, ambiguous=len(places) > 1)
        origin.time_errors.uncertainty = _known(stroke["time_sigma_us"] / 1e6)
        origin.quality = quake.OriginQuality(used_station_count=int(stroke["stations"]) or None)
        ellipse = [stroke[key] for key in ("semi_major_km", "semi_minor_km", "major_azimuth_deg")]
        if math.isfinite(sum(ellipse)):
            origin.origin_uncertainty = _new_ellipse(*ellipse)
        for row, pick in zip(arrivals, event.picks, strict=True):
            arrival = _add_arrival(origin, pick, row)
            if number == 1:  # The residuals are those of the first place.
                arrival.time_residual = _known(row["time_residual_us"] / 1e6)
                arrival.backazimuth_residual = _known(row["azimuth_residual_deg"])
        event.origins.append(origin)
    if len(places) == 1:
        event.preferred_origin_id = event.origins[0].resource_id
    return event


def _pick(arrival: Row, name: str) -> quake.Pick:
    pick = _new_pick(name, arrival)
    pick.time -= arrival["clock_offset_s"]
    text = f"Station: {arrival['station_name']}. Its clock was {arrival['clock_offset_s']:.6f} s ahead."
    pick.comments.append(quake.Comment(text=printable(text), force_resource_id=False))
    return pick


def _digest(row: Row, *columns: str) -> str:
    return hashlib.sha256(repr(list(row[list(columns)].item())).encode()).hexdigest()[:12]


def _known(value: float) -> float | None:
    return round(float(value), 7) if math.isfinite(value) else None


def _new_pick(name: str, row: Row) -> quake.Pick:
    code = "".join(c for c in row["station_name"] if c.isascii() and c.isalnum())[:8]
    return quake.Pick(
        resource_id=name,
        time=UTCDateTime(row["time"].item()),
        waveform_id=quake.WaveformStreamID(network_code="", station_code=code),
        backazimuth=None if row["azimuth_ambiguous"] == 1 else _known(row["azimuth_deg"]),
        phase_hint=PHASE,
        evaluation_mode="automatic",
    )


def _add_arrival(origin: quake.Origin, pick: quake.Pick, row: Row) -> quake.Arrival:
    """Tie a pick to an origin, with the way from there to the row's station."""
    azimuth_deg, distance_km, _ = between(
        origin.latitude, origin.longitude, row["station_latitude"], row["station_longitude"]
    )
    arrival = quake.Arrival(
        resource_id=f"{origin.resource_id}/arrival-{len(origin.arrivals) + 1}",
        pick_id=pick.resource_id,
        phase=PHASE,
        azimuth=_known(float(azimuth_deg)),
        distance=_known(math.degrees(distance_km / MEAN_RADIUS_KM)),
    )
    origin.arrivals.append(arrival)
    return arrival


def _new_origin(
    name: str, time: np.datetime64, latitude: float, longitude: float, ambiguous: bool
) -> quake.Origin:
    origin = quake.Origin(
        resource_id=name,
        time=UTCDateTime(time.item()),
        latitude=round(latitude, 5),
        longitude=round(longitude, 5),
        depth=_DEPTH_M,
        depth_type="operator assigned",
        evaluation_mode="automatic",
    )
    if ambiguous:
        origin.comments.append(quake.Comment(text="Ambiguous: one of two places.", force_resource_id=False))
    return origin


def _new_ellipse(major_km: float, minor_km: float, major_azimuth_deg: float) -> quake.OriginUncertainty:
    """Return an error ellipse whose half-axes are one sigma."""
    return quake.OriginUncertainty(
        max_horizontal_uncertainty=round(1000 * major_km),
        min_horizontal_uncertainty=round(1000 * minor_km),
        azimuth_max_horizontal_uncertainty=round(major_azimuth_deg % 180, 2),
        preferred_description="uncertainty ellipse",
        confidence_level=ONE_SIGMA_PERCENT,
    )
