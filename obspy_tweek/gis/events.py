"""A catalogue as ObsPy events, and so as QuakeML."""

import hashlib
import io
import math
from pathlib import Path
from typing import Any, Unpack

import numpy as np
from obspy import UTCDateTime
from obspy.core import event as quake

from obspy_tweek.atomic import staged_file
from obspy_tweek.catalogue.read import Catalogue, load
from obspy_tweek.catalogue.selection import Filters, filtered
from obspy_tweek.catalogue.table import (
    Table,
    is_ok,
    is_ring,
    place,
    row_count,
    select,
    stroke_time,
)
from obspy_tweek.geo.geodesic import MEAN_RADIUS_KM, destination
from obspy_tweek.gis.shapes import Candidates
from obspy_tweek.waveguide.flat import LIGHT_KM_S
from obspy_tweek.words import measured, position, printable

ID_PREFIX = "smi:local/obspy-tweek"
ONE_SIGMA_PERCENT = 39.35  # What a one-sigma ellipse holds of a normal error in two dimensions.
EVENTS_AT_ONCE = 1000  # ObsPy's events take tens of kB each, so a long file is written in parts.


def to_events(catalogue: Catalogue, **filters: Unpack[Filters]) -> quake.Catalog:
    """Return an `obspy.Catalog` with one event for each located tweek.

    An origin has the stroke's own time and its one-sigma ellipse, and the pick has the arrival. An ambiguous
    tweek has two origins and prefers neither. One with no place or no time has none, and a comment says why.
    """
    table = filtered(load(catalogue), **filters)
    return _catalog(select(table, is_ok(table)), 0)


def write_quakeml(table: Table, path: Path) -> int:
    """Write the located tweeks as QuakeML, and return how many there are."""
    table = select(table, is_ok(table))
    with staged_file(path) as staged, staged.open("wb") as file:
        for first in range(0, max(row_count(table), 1), EVENTS_AT_ONCE):
            buffer = io.BytesIO()
            _catalog(select(table, slice(first, first + EVENTS_AT_ONCE)), first).write(buffer, "QUAKEML")
            text = buffer.getvalue()
            is_last = first + EVENTS_AT_ONCE >= row_count(table)
            file.write(
                text[text.index(b"<event ") if first else 0 : None if is_last else text.rindex(b"</eventP")]
            )
    return row_count(table)


def _catalog(table: Table, first: int) -> quake.Catalog:
    candidates = Candidates.of(table)
    places = candidates.table
    onward_deg = destination(*place(places, "station"), places["azimuth_deg"], places["distance_km"])[2]
    origins: list[list[dict[str, Any]]] = [[] for _ in range(row_count(table))]
    sources = _rows(places | {"onward_deg": onward_deg, "struck": stroke_time(places)})
    for row, source in zip(candidates.row, sources, strict=True):
        origins[row].append(source)
    rows = _rows(table | {"ring": is_ring(table)})
    events = [_event(row, origins[index], first + index) for index, row in enumerate(rows)]
    return quake.Catalog(events, resource_id=ID_PREFIX)


def _rows(table: Table) -> list[dict[str, Any]]:
    columns = [values.tolist() for values in table.values()]
    return [dict(zip(table, values, strict=True)) for values in zip(*columns, strict=True)]


def _event(row: dict[str, Any], sources: list[dict[str, Any]], number: int) -> quake.Event:
    # The same tweek gets the same name each time, and other catalogues' tweeks get others.
    digest = hashlib.sha256(repr([row[key] for key in ("station_name", "file", "offset_s", "time")]).encode())
    name = f"{ID_PREFIX}/{number + 1}-{digest.hexdigest()[:12]}"
    event = quake.Event(resource_id=name, event_type="atmospheric event")
    event.comments.append(quake.Comment(text=_summary(row, sources), force_resource_id=False))
    if row["time"] is None:
        return event
    code = "".join(c for c in row["station_name"] if c.isascii() and c.isalnum())[:8]
    event.picks.append(
        quake.Pick(
            resource_id=f"{name}/pick",
            time=UTCDateTime(row["time"]),
            waveform_id=quake.WaveformStreamID(network_code="", station_code=code),
            evaluation_mode="automatic",
        )
    )
    event.origins = [
        _origin(each, f"{name}/origin-{n}") for n, each in enumerate(sources, 1) if each["struck"]
    ]
    if event.origins and row["azimuth_ambiguous"] != 1:
        event.preferred_origin_id = event.origins[0].resource_id
    return event


def _origin(source: dict[str, Any], name: str) -> quake.Origin:
    origin = quake.Origin(
        resource_id=name,
        time=UTCDateTime(source["struck"]),
        latitude=round(source["source_latitude"], 5),
        longitude=round(source["source_longitude"], 5),
        evaluation_mode="automatic",
    )
    if source["azimuth_ambiguous"] == 1:
        origin.comments.append(quake.Comment(text="Ambiguous: one of two places.", force_resource_id=False))
    along_km = source["distance_sigma_km"]
    # The rays from a station spread as the sine of the arc, not as its length.
    spread_km = MEAN_RADIUS_KM * np.sin(source["distance_km"] / MEAN_RADIUS_KM)
    across_km = spread_km * math.radians(source["azimuth_sigma_deg"])
    if math.isfinite(along_km + across_km + source["onward_deg"]):
        origin.time_errors.uncertainty = round(along_km / LIGHT_KM_S, 7)
        origin.origin_uncertainty = quake.OriginUncertainty(
            max_horizontal_uncertainty=round(1000 * max(along_km, across_km)),
            min_horizontal_uncertainty=round(1000 * min(along_km, across_km)),
            azimuth_max_horizontal_uncertainty=round(
                (source["onward_deg"] + 90 * (across_km > along_km)) % 180, 2
            ),
            preferred_description="uncertainty ellipse",
            confidence_level=ONE_SIGMA_PERCENT,
        )
    return origin


def _summary(row: dict[str, Any], sources: list[dict[str, Any]]) -> str:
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
        "Method": row["method"],
        "Station": row["station_name"],
        "File": row["file"],
    }
    untimed = " No time, so no origin." if sources and row["time"] is None else ""
    return printable(lead + untimed + "".join(f" {label}: {text}." for label, text in facts.items() if text))
