"""Lists with a stroke on each line and no header: UALF, Blitzortung's older logs, and vtspot's output."""

import re
import warnings
from collections.abc import Callable
from typing import NamedTuple

from obspy_tweek.errors import TweekWarning
from obspy_tweek.parsing.table import Sheet

_ANGLE = r"[-+]?\d+(?:\.\d*)?"
_GAP = r"[ \t,;]+"
_SAMPLE_LINES = 200


class _Log(NamedTuple):
    name: str
    line: re.Pattern[str]
    """Its groups are the parts of the time, then the latitude and the longitude."""
    time: Callable[..., str]
    others: str = r"#"
    """How the lines begin that hold no stroke."""


def _ualf_time(year: str, month: str, day: str, hour: str, minute: str, second: str, nanoseconds: str) -> str:
    return f"{year}-{month:0>2}-{day:0>2}T{hour:0>2}:{minute:0>2}:{second:0>2}.{nanoseconds:0>9}"


_LOGS = (
    # The version comes first, and from version 2 on the network's number.
    _Log(
        "UALF",
        re.compile(
            _GAP.join([rf"(?:[01]|2(?:{_GAP}\d{{1,3}})?)", r"([12]\d{3})", *[r"(\d\d?)"] * 5, r"(\d{1,9})"])
            + rf"{_GAP}({_ANGLE}){_GAP}({_ANGLE}){_GAP}"
        ),
        _ualf_time,
        r"#|KEEP",
    ),
    _Log("a log of Blitzortung", re.compile(rf"(\S+[ T][\d:.]+)\s+pos;({_ANGLE});({_ANGLE})[;\s]"), str),
    # With `-o ext`, an A comes first. A label may stand before the solution's number.
    _Log(
        "vtspot's output",
        re.compile(
            r"(?:\S+ +){0,2}\d+ +(?=\S+ +(\d{9,10}\.\d+|\d{4}-[\d-]+_[\d:.]+) )" rf"({_ANGLE}),({_ANGLE}) "
        ),
        lambda time: time.replace("_", "T"),
        r"#|[REGQ](?: |$)",
    ),
)


def log_table(text: str, name: str) -> Sheet | None:
    """Return the time, latitude and longitude of each stroke, or None for any other form."""
    sample = [line.strip() + " " for line in text.split("\n", _SAMPLE_LINES)[:_SAMPLE_LINES]]
    log = next((log for log in _LOGS if any(map(log.line.match, sample))), None)
    if log is None:
        return None
    cells: dict[str, list[str]] = {"time": [], "latitude": [], "longitude": []}
    lines, unread = [], []
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if match := log.line.match(line + " "):
            *time, latitude, longitude = match.groups()
            for column, cell in zip(cells.values(), (log.time(*time), latitude, longitude), strict=True):
                column.append(cell)
            lines.append(number)
        elif line and lines and not re.match(log.others, line):
            unread.append(number)
    if unread:
        more = f", as are {len(unread) - 1} more" if len(unread) > 1 else ""
        message = f"{name}, line {unread[0]} is not {log.name} like the others, and is left out{more}."
        warnings.warn(message, TweekWarning, stacklevel=2)
    return Sheet(name, dict.fromkeys(cells, ""), cells, lines)
