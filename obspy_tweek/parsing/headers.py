"""What a table's header says beside its name: a unit, a hemisphere or a time zone."""

import re
from collections.abc import Mapping, Sequence
from datetime import tzinfo

from obspy_tweek.parsing.cells import CellError, is_blank, plain
from obspy_tweek.parsing.times import parse_zone

Columns = Mapping[str, Sequence[str]]
"""The columns wanted: each one's key, and the other names that its header may have."""

TIME_AND_PLACE: Columns = {
    "time": ["datetime", "timestamp", "utc", "time utc", "utc time", "datetime utc", "gps time", "date"],
    "date": ["day", "date utc"],
    "latitude": ["lat", "latitude deg", "lat deg"],
    "longitude": ["lon", "long", "lng", "longitude deg", "lon deg"],
}

_UNIT = re.compile(
    r"[(\[]([^()\[\]]*)[)\]]\s*$|(?<=time)[ _]((?:utc|gmt) ?[+-] ?[\d:]+|ces?t)\s*$", re.IGNORECASE
)
# Words that tell how a time is spelled, and nothing of its zone. A logger's "GPS time" is UTC.
_SPELLING_WORDS = (
    r"iso(?:[ -]?8601)?|rfc ?3339|unix|posix|epoch|gps|since|1970(?:-01-01)?|date|time|text|24 ?h",
    r"[mμun]?s(?:ec(?:ond)?s?)?|(?:milli|micro|nano)seconds?",
    r"(?![a-z]{2}t\b)[ymdhs][-ymdhsft:./]*z?",  # As yyyy-mm-dd, but not the zone MST.
)
_SPELLING = re.compile(rf"(?<![\w/])(?:{'|'.join(_SPELLING_WORDS)})(?![\w/])|[,;]", re.IGNORECASE)


def folded(header: str) -> str:
    """Return a name without case, spaces or punctuation."""
    return "".join(filter(str.isalnum, plain(header).casefold()))


def without_unit(header: str) -> str:
    return _UNIT.sub("", header)


def unit_of(header: str) -> str:
    """Return what stands in brackets after a name, or "".

    >>> unit_of("Lat (°S)"), unit_of("time UTC+2"), unit_of("speed")
    ('°S', 'UTC+2', '')
    """
    match = _UNIT.search(plain(header))
    return (match[1] or match[2] or "").strip() if match else ""


def zone_of(unit: str) -> tzinfo | None:
    """Return the zone in the unit of a time, or None if it names none. Raises `CellError` if in doubt."""
    rest = _SPELLING.sub("", unit).strip()
    if is_blank(unit) or not rest:
        return None
    if (zone := parse_zone(rest)) is None:
        raise CellError(unit, 'is a time zone that is unknown or has several meanings. Write "time (UTC+2)".')
    return zone


def side_of(unit: str) -> str:
    """Return "S" or "W" if angles in this unit count that way, else "". Raises `CellError` for other units.

    >>> side_of("°W"), side_of("south positive"), side_of("deg, south negative"), side_of("N/S")
    ('W', 'S', '', '')
    """
    unit = unit.lower()
    if re.search(r"\b(rad|mag|nmea|d+mm(?![ '°]))", unit):
        raise CellError(unit, "is a unit that is not read. Convert the column to true degrees.")
    sides = {word[0] for word in re.findall(r"(?:(?<![a-z])|(?<=deg))([nsew]|north|south|east|west)\b", unit)}
    if sides not in ({"s"}, {"w"}) or re.search(r"neg|minus|(?<!\w)-|<|\bm(in)?\b", unit):
        return ""
    return sides.pop().upper()
