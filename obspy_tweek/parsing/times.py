"""Dates and times in the usual spellings. A time with no zone is UTC, whatever the computer's zone."""

import calendar
import re
from collections.abc import Sequence
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from decimal import Decimal
from functools import lru_cache
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
from numpy.typing import NDArray

from obspy_tweek.parsing.cells import CellError, is_blank, plain
from obspy_tweek.parsing.numbers import MAX_CELL_CHARACTERS

NS_PER_S = 1_000_000_000
# Within what 64 bits of nanoseconds hold.
FIRST_YEAR, LAST_YEAR = 1900, 2199

_REMEDY = "Write it as 2021-07-14T23:15:00Z."
_NOT_A_TIME = np.iinfo(np.int64).min
_ORDERS = ("ymd", "dmy", "mdy")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MONTHS = "january february march april may june july august september october november december"
# Only names with one meaning: CST, IST, BST and AST each have several.
_ZONES_BY_HOURS = {
    -8: "pst",
    -7: "mst pdt",
    -6: "mdt",
    -5: "est",
    -4: "edt",
    -3: "brt",
    0: "z ut utc gmt wet",
    1: "cet mez west",
    2: "cest mesz eet sast",
    3: "eest msk",
    8: "awst",
    9: "jst kst",
    10: "aest",
    11: "aedt",
    12: "nzst",
    13: "nzdt",
}
ZONE_HOURS = {name: hours for hours, names in _ZONES_BY_HOURS.items() for name in names.split()}
_OFFSET = re.compile(r"(?:utc?|gmt)? ?([+-]) ?(\d\d?)(?::?([0-5]\d))?(?: \(?[a-z]{3,4})?", re.ASCII)
_ZONE = r" ?(?P<zone>[a-z(\[+-].*)?"
_CLOCKED = re.compile(
    r"(?P<date>.*?)(?<![\d:])(?P<h>\d\d?):(?P<m>\d\d)(?::(?P<s>\d\d)(?:[.,](?P<f>\d+))?)?"
    rf"(?: ?(?P<half>[ap])\.?m\b\.?)?{_ZONE}",
    re.ASCII | re.IGNORECASE,
)
_COMPACT = re.compile(
    r"(?P<date>\d{8}|\d{4}-\d\d-\d\d|\d{4}-\d{3})[t _-]?(?P<h>\d\d)(?P<mark>[-._]?)(?P<m>\d\d)"
    rf"(?:(?P=mark)(?P<s>\d\d)(?:[.,](?P<f>\d+))?)?(?P<half>){_ZONE}",
    re.ASCII | re.IGNORECASE,
)
# Other orders and marks, each with its usual form: that of `date`, the clock first, and 23.15.00 or 23h15.
_REWRITES = [
    (re.compile(pattern, re.ASCII | re.IGNORECASE), usual)
    for pattern, usual in (
        (r"^((?:[a-z]{3} ){1,2}\d\d?) (\d\d:\d\d:\d\d(?: \S+)?) (\d{4})$", r"\1 \3 \2"),
        (r"^(\d\d?:\d\d[\d:.]*(?: ?[ap]m)?(?: ?(?:z|utc?|gmt))?),? (\d+[-/. ]\w+[-/. ]\d+)$", r"\2 \1"),
        (r"^(\d+[-/.]\w+[-/.]\d+,? \d\d?)\.(\d\d)\.(\d\d)", r"\1:\2:\3"),
        (r"(?<=[ t])(\d\d?)h(\d\d)m(\d\d(?:\.\d+)?)s", r"\1:\2:\3"),
        (r"(?<=[ t])(\d\d?)h(\d\d)\b", r"\1:\2"),
    )
]
_UNIX = re.compile(r"\d{9,19}(?:[.,]\d*)?", re.ASCII)
_CLEAN_NS = re.compile(r"(?:[12]\d{18}\n)++", re.ASCII)
_CLEAN = re.compile(
    r"(?:(?:(?:19|20|21)\d\d[-/]\d\d[-/]\d\d[T ]\d\d:\d\d:\d\d(?:\.\d{1,9})?(?:Z|\+00:00)?)?\n)*+", re.ASCII
)


def parse_time(cell: str) -> int:
    """Return Unix nanoseconds for a date with a time of day. Raises `CellError`.

    >>> parse_time("14.07.2021 23:15") == parse_time("2021-07-15T01:15:00+02:00") == 1626304500 * 10**9
    True
    """
    if is_blank(cell):
        raise CellError(cell, f"is not a time. {_REMEDY}")
    return int(parse_times([cell]).astype(np.int64)[0])


def parse_times(cells: Sequence[str], zone: tzinfo = UTC, bare_dates: bool = False) -> NDArray[np.datetime64]:
    """Return a column as UTC `datetime64[ns]`, NaT for blanks. A `CellError` has the row.

    `zone` is for cells that name none. With `bare_dates`, a date alone means its midnight. The order
    of day and month comes from the whole column, and is an error if no cell settles it. A bare number is
    Unix time in seconds, or in milli-, micro- or nanoseconds.
    """
    if zone is UTC and (clean := _clean_times(cells)) is not None:
        return clean
    # Each order of day, month and year is followed until some cell rules it out.
    columns: dict[str, list[int]] = {order: [] for order in _ORDERS}
    for row, cell in enumerate(cells):
        try:
            readings = _read(cell, zone, bare_dates)
        except CellError as error:
            error.row = row
            raise
        columns = {order: column for order, column in columns.items() if order in readings}
        if not columns:
            raise CellError(cell, f"has day and month in another order than the rows above. {_REMEDY}", row)
        for order, column in columns.items():
            column.append(readings[order])
    first, *others = (np.array(column, dtype=np.int64) for column in columns.values())
    for other in others:
        if (differs := other != first).any():
            row = int(differs.argmax())
            raise CellError(
                cells[row], f"is ambiguous: day and month can be read in two ways. {_REMEDY}", row
            )
    return first.view("datetime64[ns]")


@lru_cache(maxsize=64)
def parse_zone(name: str) -> tzinfo | None:
    """Return the zone that "UTC+2", "-05:00", "CET" or "Europe/Rome" names, or None."""
    name = plain(name).strip("()[] ")
    if (hours := ZONE_HOURS.get(name.lower())) is not None:
        return timezone(timedelta(hours=hours)) if hours else UTC
    if (match := _OFFSET.fullmatch(name.lower())) and int(match[2]) <= 14:
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(-offset if match[1] == "-" else offset)
    try:
        return ZoneInfo(name) if re.fullmatch(r"[A-Z]\w+(/[A-Z][\w-]+)+", name, re.ASCII) else None
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return None


def unix_ns(moment: datetime) -> int:
    """Return Unix nanoseconds. A moment with no zone is UTC."""
    aware = moment if moment.tzinfo else moment.replace(tzinfo=UTC)
    return (aware - _EPOCH) // timedelta(microseconds=1) * 1000


def format_time(time_ns: int) -> str:
    """Return ISO 8601 in UTC, with as many decimals as the time needs.

    >>> format_time(1626304500_250_000_000)
    '2021-07-14T23:15:00.25Z'
    """
    seconds, fraction = divmod(time_ns, NS_PER_S)
    decimals = f".{fraction:09d}".rstrip("0").rstrip(".")
    return f"{_EPOCH + timedelta(seconds=seconds):%Y-%m-%dT%H:%M:%S}{decimals}Z"


def _clean_times(cells: Sequence[str]) -> NDArray[np.datetime64] | None:
    """Read ISO times or Unix nanoseconds all at once: cell by cell, a million take ten seconds."""
    joined = "\n".join(cells) + "\n"
    if joined.count("\n") != len(cells):
        return None
    if _CLEAN_NS.fullmatch(joined):
        return np.array(cells, np.int64).view("datetime64[ns]")
    if not _CLEAN.fullmatch(joined):
        return None
    bare = joined.replace("Z", "").replace("+00:00", "").replace("/", "-").split("\n")[:-1]
    try:
        return np.array(bare, dtype="datetime64[ns]")
    except ValueError:
        return None


def _read(cell: str, zone: tzinfo, bare_dates: bool) -> dict[str, int]:
    """Return the time for each order of day, month and year in which the cell is a valid one."""
    if is_blank(cell):
        return dict.fromkeys(_ORDERS, _NOT_A_TIME)
    text = " ".join(plain(cell).split())
    if len(text) > MAX_CELL_CHARACTERS:
        raise CellError(cell, f"is too long for a time. {_REMEDY}")
    match = _CLOCKED.fullmatch(text)
    if not (match and _dates(match["date"])):
        for pattern, usual in _REWRITES:
            text = pattern.sub(usual, text)
        match = _COMPACT.fullmatch(text) or _CLOCKED.fullmatch(text)
    dates = _dates(match["date"] if match else text)
    if not dates and _UNIX.fullmatch(text):
        return dict.fromkeys(_ORDERS, _from_unix(cell, text))
    if not dates:
        if re.fullmatch(r"[\d:.,]+(?:[eE]\+?\d+)?", text):
            raise CellError(cell, f"is not a date and time; a spreadsheet may have cut it short. {_REMEDY}")
        raise CellError(cell, f"is not a date and time from {FIRST_YEAR} to {LAST_YEAR}. {_REMEDY}")
    if match is None and not bare_dates:
        raise CellError(cell, f"has no time of day. {_REMEDY}")
    clock, fraction_ns = _clock(cell, match) if match else (timedelta(), 0)
    own_zone = parse_zone(match["zone"]) if match and match["zone"] else zone
    if own_zone is None:
        raise CellError(cell, "has a time zone that is unknown or has several meanings. Write it as +02:00.")
    readings = {}
    for day in set(dates.values()):
        moment = datetime(day.year, day.month, day.day, tzinfo=own_zone) + clock
        if isinstance(own_zone, ZoneInfo) and moment.utcoffset() != moment.replace(fold=1).utcoffset():
            raise CellError(cell, "is ambiguous: the clocks changed in that hour. Write its zone as +02:00.")
        readings[day] = unix_ns(moment) + fraction_ns
    return {order: readings[day] for order, day in dates.items()}


def _clock(cell: str, match: re.Match[str]) -> tuple[timedelta, int]:
    hour, minute, second = (int(match[part] or 0) for part in "hms")
    midnight = (hour, minute, second) == (24, 0, 0)
    if (hour > (12 if match["half"] else 23) and not midnight) or minute > 59 or second > 60:
        raise CellError(cell, f"has no such time of day. {_REMEDY}")
    if match["half"]:
        hour = hour % 12 + (12 if match["half"].lower() == "p" else 0)
    return timedelta(hours=hour, minutes=minute, seconds=second), int((match["f"] or "")[:9].ljust(9, "0"))


def _from_unix(cell: str, text: str) -> int:
    number = Decimal(text.replace(",", "."))
    for unit_ns in (NS_PER_S, 1_000_000, 1000, 1):
        # From 1973 to 2096: under a factor of a thousand, so that the size gives the unit.
        if 10**17 <= number * unit_ns < 4 * 10**18:
            return int(number * unit_ns)
    raise CellError(cell, f"is not a Unix time. {_REMEDY}")


@lru_cache(maxsize=1024)
def _dates(text: str) -> dict[str, date]:
    text = re.sub(r"(?:[ ,_-]*(?:at|ut|t)?[ ,_]*)$", "", text.lower(), count=1)
    text = re.sub(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ", "", text)
    text = re.sub(r"(?<=\d)(?:st|nd|rd|th)\b", "", text)
    if re.fullmatch(r"\d{8}", text, re.ASCII):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    if ordinal := re.fullmatch(r"(19\d\d|2[01]\d\d)[-./](\d{3})", text, re.ASCII):
        year, count = int(ordinal[1]), int(ordinal[2])
        if not 1 <= count <= (366 if calendar.isleap(year) else 365):
            return {}
        text = (date(year, 1, 1) + timedelta(count - 1)).isoformat()
    match = re.fullmatch(r"(\d+|[a-z]+)([-/., 年]+)(\d+|[a-z]+)[-/., 月]+(\d+)[.日]?", text, re.ASCII)
    if match is None:
        return {}
    parts = (match[1], match[3], match[4])
    valid = {order: day for order in _ORDERS if (day := _date(order, parts))}
    named = not (parts[0] + parts[1]).isdigit()
    # Dots, or a month's name in the middle, mean the day first wherever they are used.
    if (match[2].startswith(".") or named) and "dmy" in valid:
        valid = {"dmy": valid["dmy"]}
    elif match[2].startswith(".") and not named:
        valid.pop("mdy", None)
    if len(valid) == 1 and (named or len(parts[0]) == 4 or match[2].startswith(".")):
        return dict.fromkeys(_ORDERS, *valid.values())
    return valid


def _date(order: str, parts: tuple[str, str, str]) -> date | None:
    year, month, day = (parts[order.index(part)] for part in "ymd")
    if not (year + day).isdigit() or len(year) not in (2, 4) or len(day) > 2:
        return None
    if month.isdigit():
        number = int(month) if len(month) <= 2 else 0
    else:
        named = [n for n, name in enumerate(_MONTHS.split(), 1) if len(month) >= 3 and name.startswith(month)]
        number = named[0] if named else 0
    full_year = int(year) if len(year) == 4 else int(year) + (1900 if int(year) >= 69 else 2000)
    try:
        return date(full_year, number, int(day)) if FIRST_YEAR <= full_year <= LAST_YEAR else None
    except ValueError:
        return None
