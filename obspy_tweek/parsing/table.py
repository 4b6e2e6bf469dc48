"""Tables as people and spreadsheets save them, read column by column.

>>> table = parse_table("Log\\n\\nLAT;Speed\\n35°06' S;1,5\\n", "log.csv", {"latitude": ["lat"], "speed": []})
>>> table.angles("latitude", "latitude"), table.numbers("speed")
(array([-35.1]), array([1.5]))
"""

import csv
import io
import re
import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import UTC, tzinfo
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from obspy_tweek.errors import InputError, TweekWarning
from obspy_tweek.parsing.angles import AngleKind, parse_angles
from obspy_tweek.parsing.cells import CellError, is_blank, plain, quoted, restore_text
from obspy_tweek.parsing.numbers import decimal_mark, parse_numbers
from obspy_tweek.parsing.text import read_text
from obspy_tweek.parsing.times import parse_times, parse_zone

MAX_TABLE_BYTES = 500_000_000
# Enough rows to show a file's decimal mark.
_SAMPLE_ROWS = 200
# The folded headers of columns that complete another.
_SIDE_HEADER = re.compile(r"^(ns|ew|dir|direction|side|)\d?$|lat|lon|hem")
_ZONE_HEADER = re.compile(r"tz|(time)?zone|(utc|gmt)offset")
_MINUTES_HEADERS = {"latitude": r"lat(itude)?min(utes?)?", "longitude": r"lon(g|gitude)?min(utes?)?"}
_ZONE_IN_TITLE = re.compile(r"\b(?:(?:UTC|GMT) ?[+-] ?0?[1-9][\d:]*|[CE]ES?T|[ECMP][SD]T|(?i:local time))\b")
_OWN_ZONE = re.compile(r":\d\d[\d.,]*(?: ?[ap]m)?+ ?[a-z(+-]|^\s*\d{9}", re.IGNORECASE)
# As spreadsheets write them in each language.
_TRUE = """true t yes y 1 1.0 wahr vrai verdadero vero verdadeiro waar sant sann sand tosi prawda pravda
igaz doğru adevărat cert veritat egia tõene tiesa patiess točno tačno benar αληθες αληθές
истина істина вярно правда 真 참 ja oui sí si sim да"""
_FALSE = """false f no n 0 0.0 falsch faux falso onwaar falskt falsk usann epätosi fałsz nepravda hamis yanliş
yanlış fals gezurra faltsua väär klaidinga netiesa aplams netočno netačno napačno salah ψευδες ψευδές ложь
хибність хибне неверно невярно лъжа 偽 假 거짓 nein non não нет"""
_FLAGS = dict.fromkeys(_TRUE.split(), True) | dict.fromkeys(_FALSE.split(), False)

DELIMITERS = ("\t", ";", ",", "|", " ")
MAX_TITLE_LINES = 200

ColumnNames = Mapping[str, Sequence[str]]
"""The columns wanted: each one's key, and the other names that its header may have."""

TIME_AND_PLACE: ColumnNames = {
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


@dataclass(frozen=True)
class Sheet:
    """The cells of a file. Each method parses one column, or raises an `InputError` that names the line."""

    name: str
    headers: dict[str, str]
    """For each key that was found, its header as typed."""
    cells: dict[str, list[str]]
    """For each key that was found, its cells as typed."""
    lines: Sequence[int]
    """The line in the file of each row, from 1."""
    others: list[tuple[str, list[str]]] = field(default_factory=list)
    """The columns that were not asked for, each with its folded header."""
    delimiter: str = ","
    title: str = ""
    """The lines above the header."""

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, key: str) -> bool:
        return key in self.cells

    def error(self, row: int, message: str) -> InputError:
        """Return an error that names the file and a row's line."""
        return InputError(f"{self.name}, line {self.lines[row]}: {message}")

    def texts(self, key: str) -> list[str]:
        """Return trimmed text, with `protect_text` undone."""
        return [restore_text(cell.strip()) for cell in self.cells[key]]

    def numbers(self, key: str) -> NDArray[np.float64]:
        """Return finite numbers, and NaN for blanks."""
        decimal = decimal_mark(self.cells[key][:_SAMPLE_ROWS]) or self._decimal
        with self._naming(key):
            return parse_numbers(self.cells[key], decimal)

    def angles(self, key: str, kind: AngleKind) -> NDArray[np.float64]:
        """Return degrees, and NaN for blanks. Longitudes lie within ±180, and bearings within 0 to 360."""
        if kind in _MINUTES_HEADERS and any(re.fullmatch(_MINUTES_HEADERS[kind], h) for h, _ in self.others):
            raise InputError(
                f"{self.name} has the minutes of {key} in a column of their own. Join them, as 35 06.5."
            )
        with self._naming_header(key):
            side = _side_of(_unit_of(self.headers[key]))
        cells = self.cells[key]
        sides = [side] * len(cells) if side else self._sides(kind)
        if sides:
            cells = _joined(cells, sides)
        with self._naming(key):
            return parse_angles(cells, kind)

    def times(self, key: str, bare_dates: bool = False) -> NDArray[np.datetime64]:
        """Return UTC as `datetime64[ns]`, and NaT for blanks. `.astype("int64")` gives Unix nanoseconds.

        If `key` holds only the time of day, the column "date" gives the date. A zone in a column of its own,
        or in the header as in "time (UTC+2)", holds for cells that name none. `bare_dates` allows a date
        alone, as midnight.
        """
        cells, zone = self.cells[key], self._zone(key)
        sample = next((cell for cell in cells if not is_blank(cell)), "")
        if key != "date" and "date" in self and re.match(r"\s*(\d\d?:|\d{6}(?![\d-]))", sample):
            cells, zone = _joined(self.cells["date"], cells), zone or self._zone("date")
        if zone is None and sample and not bare_dates and not _OWN_ZONE.search(sample):
            cells = self._zoned(cells)
        with self._naming(key):
            return parse_times(cells, zone or UTC, bare_dates)

    def flags(self, key: str) -> list[bool | None]:
        """Return true or false, also as other languages' spreadsheets write them, and None for blanks."""
        meaning = {cell: _FLAGS.get(plain(cell).lower()) for cell in set(self.cells[key])}
        if wrong := {cell for cell, flag in meaning.items() if flag is None and not is_blank(cell)}:
            row, cell = next((row, cell) for row, cell in enumerate(self.cells[key]) if cell in wrong)
            raise self.error(row, f'{key} {quoted(cell)} is neither "true" nor "false".')
        return [meaning[cell] for cell in self.cells[key]]

    def _sides(self, kind: AngleKind) -> list[str] | None:
        """Return a column of hemispheres, as GPS logs have beside angles with no sign."""
        names = {"latitude": {"n", "s", "north", "south"}, "longitude": {"e", "w", "east", "west"}}
        for header, cells in self.others:
            found = {cell.strip().lower() for cell in cells[:_SAMPLE_ROWS]} - {""}
            if found and found <= names.get(kind, set()) and _SIDE_HEADER.search(header):
                return cells
        return None

    def _zone(self, key: str) -> tzinfo | None:
        with self._naming_header(key):
            return _zone_of(_unit_of(self.headers[key]))

    def _zoned(self, cells: list[str]) -> list[str]:
        """Return times that name no zone with those of another column, or warn of one in the title."""
        for header, zones in self.others:
            # A plain "zone" may be a region, or a strip of UTM.
            if _ZONE_HEADER.fullmatch(header) and (header != "zone" or parse_zone(zones[0])):
                return _joined(cells, [f"({zone})" if zone.strip() else "" for zone in zones])
        if match := _ZONE_IN_TITLE.search(self.title):
            message = (
                f"{self.name} has {quoted(match[0])} in its title, but its times are read as UTC. "
                'Put their zone in the header, as "time (UTC+2)".'
            )
            warnings.warn(message, TweekWarning, stacklevel=3)
        return cells

    @cached_property
    def _decimal(self) -> str | None:
        sample = [cell for column in self.cells.values() for cell in column[:_SAMPLE_ROWS]]
        # Spreadsheets write semicolons just where the comma is taken for decimals.
        commas = self.delimiter == ";" and any(re.fullmatch(r"[ +-]*\d+,\d+ *", cell) for cell in sample)
        return decimal_mark(sample) or ("," if commas else None)

    @contextmanager
    def _naming(self, key: str) -> Iterator[None]:
        try:
            yield
        except CellError as error:
            raise self.error(error.row, f"{key} {error}") from None

    @contextmanager
    def _naming_header(self, key: str) -> Iterator[None]:
        try:
            yield
        except CellError as error:
            raise InputError(f"{self.name}, header of {key}: {error}") from None


def _joined(cells: list[str], endings: list[str]) -> list[str]:
    pairs = zip(cells, endings, strict=True)
    return [cell if is_blank(cell) else f"{cell.strip()} {ending.strip()}".strip() for cell, ending in pairs]


def read_table(
    path: str | Path,
    columns: ColumnNames,
    required: Collection[str] = (),
    *,
    unnamed: Sequence[str] = (),
    limit_bytes: int = MAX_TABLE_BYTES,
) -> Sheet:
    """Read a file as `parse_table` does. Raises only `InputError`."""
    return parse_table(read_text(path, limit_bytes), str(path), columns, required, unnamed=unnamed)


def parse_table(
    text: str, name: str, columns: ColumnNames, required: Collection[str] = (), *, unnamed: Sequence[str] = ()
) -> Sheet:
    """Find the header and the delimiter in decoded text, and split the rows under it.

    Parameters
    ----------
    name
        The file's name, for messages.
    columns
        Each key, and its other names. Case, spaces, punctuation and a unit in brackets do not count.
        Where several headers fit a key, the key itself wins, then the earliest of its other names.
    required
        The keys without which the file is refused.
    unnamed
        If the file may lack a header: the keys of its first columns, in order.

    Title lines, empty rows and a row of units are passed over. The table may have no rows.
    """
    *top, _ = (text + "\n").split("\n", MAX_TITLE_LINES)
    at, delimiter, header, places = _find_header(top, columns, required)
    if not (required or places):
        required = list(columns)[:1]
    if unnamed and not set(required) <= set(places):
        at, delimiter, header = _find_first_row(top, name, unnamed)
        places = {key: place for place, key in enumerate(unnamed)}
    elif missing := [key for key in required if key not in places]:
        if not text.strip():
            raise InputError(f"{name} is empty. It needs a header with {', '.join(missing)}, and rows.")
        raise InputError(f"{name} has no column {', '.join(missing)}. Name the columns in a header row.")
    title = "\n".join(top[: max(at, 0)])
    for key, place in places.items():
        # "time" wins over "time (local)", but nothing chooses between "lat (deg)" and "lat (min)".
        names = [folded(_without_unit(other) if _unit_of(header[place]) else other) for other in header]
        if header[place] and names.count(names[place]) > 1:
            raise InputError(f"{name} has two columns named {key}. Remove or rename one.")
    others = {place: folded(cell) for place, cell in enumerate(header) if place not in places.values()}
    if any(header) and at + 1 < len(top) and _is_units(units := split_line(top[at + 1], delimiter), places):
        for place, unit in enumerate(units[: len(header)]):
            if not is_blank(unit):
                header[place] = (
                    f"{_without_unit(header[place])} ({_unit_of(header[place])} {unit.strip('()[] ')})"
                )
        at += 1
    body = text[sum(len(line) + 1 for line in top[: at + 1]) :]
    found, lines = _split_rows(body, name, delimiter, len(header), first_line=at + 2)
    return Sheet(
        name,
        headers={key: header[place] for key, place in places.items()},
        cells={key: found[place] for key, place in places.items()},
        lines=lines,
        others=[(other, found[place]) for place, other in others.items()],
        delimiter=delimiter,
        title=title,
    )


def split_line(line: str, delimiter: str) -> list[str]:
    """Return one line's cells. With a space for the delimiter, any run of white space is one."""
    if delimiter == " ":
        return line.split()
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def _find_header(
    top: list[str], columns: ColumnNames, required: Collection[str]
) -> tuple[int, str, list[str], dict[str, int]]:
    """Return the likeliest header's index, its delimiter, its cells, and the place of each key in them."""
    names = {key: [folded(name) for name in (key, *others)] for key, others in columns.items()}
    best: tuple[int, str, list[str], dict[str, int]] = (0, ",", [], {})
    best_score = (0, 0, False)
    for at, line in enumerate(top):
        for delimiter in DELIMITERS:
            header = split_line(line.lstrip("#% ")[:10_000], delimiter)
            whole = {folded(cell): place for place, cell in enumerate(header)}
            bare = {folded(_without_unit(cell)): place for place, cell in enumerate(header)}
            places: dict[str, int] = {}
            for key, choices in names.items():
                fitting = (way[choice] for choice in choices for way in (whole, bare) if choice in way)
                if (place := next((p for p in fitting if p not in places.values()), None)) is not None:
                    places[key] = place
            # A title in words may name the columns too, so real delimiters win a tie.
            score = (len(set(required) & set(places)), len(places), bool(places) and delimiter != " ")
            if score > best_score:
                best, best_score = (at, delimiter, header, places), score
    return best


def _find_first_row(top: list[str], name: str, unnamed: Sequence[str]) -> tuple[int, str, list[str]]:
    """Return the index of the line above the first row of numbers, the delimiter, and a blank header."""
    for at, line in enumerate(top):
        for delimiter in DELIMITERS:
            cells = split_line(line, delimiter)
            if sum(bool(re.match(r"\s*[+-]?\.?\d", cell)) for cell in cells[: len(unnamed)]) == len(unnamed):
                return at - 1, delimiter, [""] * max(len(split_line(row, delimiter)) for row in top[at:])
    raise InputError(f"{name} has neither a header nor rows of {', '.join(unnamed)}. Is it the right file?")


def _is_units(cells: list[str], places: dict[str, int]) -> bool:
    if len(cells) <= max(places.values()):
        return False
    wanted = [cells[place] for place in places.values()]
    numberless = all(parse_zone(cell) or not re.search(r"(?<![\^a-z-])\d", cell) for cell in wanted)
    return numberless and not all(map(is_blank, wanted))


def _split_rows(
    body: str, name: str, delimiter: str, width: int, first_line: int
) -> tuple[list[list[str]], Sequence[int]]:
    """Return the columns, and the line of each row."""
    unfinished, body = not body.endswith("\n"), body.rstrip("\n")
    if delimiter != " " and '"' not in body:
        rows = body.split("\n")
        regular = all(row.count(delimiter) == width - 1 for row in rows)
        if regular and not re.search(rf"\n(?:#|[ \t{delimiter}]*\n)", f"\n{body}\n"):
            flat = delimiter.join(rows).split(delimiter)
            return [flat[place::width] for place in range(width)], range(first_line, first_line + len(rows))
    found: list[list[str]] = [[] for _ in range(width)]
    lines, short = [], []
    for line, cells in _rows(body, name, delimiter, first_line):
        if not "".join(cells).strip() or (cells[0].startswith("#") and len(cells) < width):
            continue
        if "".join(cells[width:]).strip():
            raise InputError(
                f"{name}, line {line} has {len(cells)} cells for {width} columns. Put a value that holds "
                "the delimiter in quotes, and write decimals with a point."
            )
        lines.append(line)
        short.append(len(cells) < width)
        for column, cell in zip(found, cells + [""] * (width - len(cells)), strict=False):
            column.append(cell)
    # The last cell that is left of a cut row may have lost digits, and would still pass for a number.
    if unfinished and len(lines) > 1 and short[-1] and not any(short[:-1]):
        warnings.warn(f"{name}, line {lines[-1]} is cut short, and is left out.", TweekWarning, stacklevel=2)
        return [column[:-1] for column in found], lines[:-1]
    return found, lines


def _rows(body: str, name: str, delimiter: str, first_line: int) -> Iterator[tuple[int, list[str]]]:
    if delimiter == " ":
        yield from enumerate(map(str.split, body.split("\n")), first_line)
        return
    reader = csv.reader(io.StringIO(body), delimiter=delimiter, skipinitialspace=True, strict=True)
    line = first_line
    try:
        for cells in reader:
            yield line, cells
            line = first_line + reader.line_num
    except csv.Error:
        raise InputError(
            f"{name}, line {line} has a quotation mark out of place. Mend or remove it."
        ) from None


def folded(header: str) -> str:
    """Return a name without case, spaces or punctuation."""
    return "".join(filter(str.isalnum, plain(header).casefold()))


def _without_unit(header: str) -> str:
    return _UNIT.sub("", header)


def _unit_of(header: str) -> str:
    """Return what stands in brackets after a name, or "".

    >>> _unit_of("Lat (°S)"), _unit_of("time UTC+2"), _unit_of("speed")
    ('°S', 'UTC+2', '')
    """
    match = _UNIT.search(plain(header))
    return (match[1] or match[2] or "").strip() if match else ""


def _zone_of(unit: str) -> tzinfo | None:
    """Return the zone in the unit of a time, or None if it names none. Raises `CellError` if in doubt."""
    rest = _SPELLING.sub("", unit).strip()
    if is_blank(unit) or not rest:
        return None
    if (zone := parse_zone(rest)) is None:
        raise CellError(unit, 'is a time zone that is unknown or has several meanings. Write "time (UTC+2)".')
    return zone


def _side_of(unit: str) -> str:
    """Return "S" or "W" if angles in this unit count that way, else "". Raises `CellError` for other units.

    >>> _side_of("°W"), _side_of("south positive"), _side_of("deg, south negative"), _side_of("N/S")
    ('W', 'S', '', '')
    """
    unit = unit.lower()
    if re.search(r"\b(rad|mag|nmea|d+mm(?![ '°]))", unit):
        raise CellError(unit, "is a unit that is not read. Convert the column to true degrees.")
    sides = {word[0] for word in re.findall(r"(?:(?<![a-z])|(?<=deg))([nsew]|north|south|east|west)\b", unit)}
    if sides not in ({"s"}, {"w"}) or re.search(r"neg|minus|(?<!\w)-|<|\bm(in)?\b", unit):
        return ""
    return sides.pop().upper()
