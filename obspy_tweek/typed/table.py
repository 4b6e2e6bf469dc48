"""Tables as people and spreadsheets save them, read column by column.

>>> table = parse_table("Log\\n\\nLAT;Speed\\n35°06' S;1,5\\n", "log.csv", {"latitude": ["lat"], "speed": []})
>>> table.angles("latitude", "latitude"), table.numbers("speed")
(array([-35.1]), array([1.5]))
"""

import csv
import io
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from obspy_tweek.errors import InputError
from obspy_tweek.typed.angles import AngleKind, parse_angles
from obspy_tweek.typed.cells import CellError, is_blank, plain, quoted, restore_text
from obspy_tweek.typed.numbers import decimal_mark, parse_numbers
from obspy_tweek.typed.text import read_text
from obspy_tweek.typed.times import parse_times, parse_zone

Columns = Mapping[str, Sequence[str]]
"""The columns wanted: each one's key, and the other names that its header may have."""

DELIMITERS = ("\t", ";", ",", "|", " ")
MAX_TITLE_LINES = 200
MAX_TABLE_BYTES = 500_000_000
# Enough rows to show a file's decimal mark.
_SAMPLE_ROWS = 200
_UNIT = re.compile(r"[(\[]([^()\[\]]*)[)\]]\s*$")
_SIDE_HEADER = re.compile(r"^(ns|ew)$|lat|lon|hem")
_FLAGS = {
    **dict.fromkeys(
        ("true", "t", "yes", "y", "1", "1.0", "wahr", "vrai", "verdadero", "vero", "истина"), True
    ),
    **dict.fromkeys(("false", "f", "no", "n", "0", "0.0", "falsch", "faux", "falso", "ложь"), False),
}


@dataclass(frozen=True)
class Table:
    """The cells of a file. Each method parses one column, or raises an `InputError` that names the line."""

    name: str
    headers: dict[str, str]
    """For each key that was found, its header as typed."""
    cells: dict[str, list[str]]
    """For each key that was found, its cells as typed."""
    others: dict[str, list[str]]
    """The columns that were not asked for, by header."""
    lines: Sequence[int]
    """The line in the file of each row, from 1."""
    delimiter: str

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, key: str) -> bool:
        return key in self.cells

    def error(self, row: int, message: str) -> InputError:
        """Return an error that names the file and a row's line."""
        return InputError(f"{self.name}, line {self.lines[row]}: {message}")

    def unit(self, key: str) -> str:
        """Return what stands in brackets after a header, or in a row of units under it. Else ""."""
        match = _UNIT.search(plain(self.headers[key]))
        return match[1].strip() if match else ""

    def texts(self, key: str) -> list[str]:
        """Return trimmed text, with `protect_text` undone."""
        return [restore_text(cell.strip()) for cell in self.cells[key]]

    def numbers(self, key: str) -> NDArray[np.float64]:
        """Return finite numbers, and NaN for blanks."""
        with self._naming(key):
            return parse_numbers(
                self.cells[key], decimal_mark(self.cells[key][:_SAMPLE_ROWS]) or self._decimal
            )

    def angles(self, key: str, kind: AngleKind) -> NDArray[np.float64]:
        """Return degrees, and NaN for blanks. Longitudes lie within ±180, and bearings within 0 to 360."""
        unit = self.unit(key).lower()
        if re.search(r"\b(rad|mag)", unit):
            raise InputError(f"{self.name} gives {key} as {quoted(unit)}. Convert it to true degrees.")
        cells = self.cells[key]
        side = re.fullmatch(r"(?:°|deg[a-z]*)?[ _]?(s|w|south|west)", unit)
        if sides := [side[1]] * len(cells) if side else self._sides(kind):
            cells = [
                cell if is_blank(cell) else f"{cell} {side}" for cell, side in zip(cells, sides, strict=True)
            ]
        with self._naming(key):
            return parse_angles(cells, kind)

    def times(self, key: str, date_key: str = "date", bare_dates: bool = False) -> NDArray[np.datetime64]:
        """Return UTC as `datetime64[ns]`, and NaT for blanks. `.astype("int64")` gives Unix nanoseconds.

        If `key` holds only the time of day, the column `date_key` gives the date. A zone in the header, as
        in "time (UTC+2)", holds for cells that name none. `bare_dates` allows a date alone, as midnight.
        """
        cells = self.cells[key]
        sample = next((cell for cell in cells if not is_blank(cell)), "")
        if date_key != key and date_key in self and re.match(r"\s*(\d\d?:|\d{6}(?![\d-]))", sample):
            pairs = zip(self.cells[date_key], cells, strict=True)
            cells = [f"{day.strip()} {clock.strip()}".strip() for day, clock in pairs]
        unit = self.unit(key)
        zone = parse_zone(unit)
        if zone is None and re.fullmatch(r"(?i:local.*|lt)|(?!GPS|ISO|UNIX)[A-Z]{3,4}", unit):
            raise InputError(
                f'{self.name} has times in an unknown zone, {quoted(unit)}. Write "time (UTC+2)".'
            )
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
        letters = {"latitude": {"N", "S"}, "longitude": {"E", "W"}}.get(kind, set())
        for header, cells in self.others.items():
            found = {cell.strip().upper() for cell in cells[:_SAMPLE_ROWS]} - {""}
            if found and found <= letters and _SIDE_HEADER.search(_folded(header)):
                return cells
        return None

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


def read_table(
    path: str | Path,
    columns: Columns,
    required: Collection[str] = (),
    *,
    unnamed: Sequence[str] = (),
    limit_bytes: int = MAX_TABLE_BYTES,
) -> Table:
    """Read a file as `parse_table` does. Raises only `InputError`."""
    return parse_table(read_text(path, limit_bytes), str(path), columns, required, unnamed=unnamed)


def parse_table(
    text: str, name: str, columns: Columns, required: Collection[str] = (), *, unnamed: Sequence[str] = ()
) -> Table:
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
    if unnamed and not (places and set(required) <= set(places)):
        at, delimiter, header = _find_first_row(top, name, unnamed)
        places = {key: place for place, key in enumerate(unnamed)}
    elif missing := [key for key in required or list(columns)[: not places] if key not in places]:
        if not text.strip():
            raise InputError(f"{name} is empty. It needs a header with {', '.join(missing)}, and rows.")
        raise InputError(f"{name} has no column {', '.join(missing)}. Name the columns in a header row.")
    for key, place in places.items():
        # "time" wins over "time (local)", but nothing chooses between "lat (deg)" and "lat (min)".
        names = [_folded(_UNIT.sub("", other) if _UNIT.search(header[place]) else other) for other in header]
        if header[place] and names.count(names[place]) > 1:
            raise InputError(f"{name} has two columns named {key}. Remove or rename one.")
    if any(header) and at + 1 < len(top) and _is_units(units := split_line(top[at + 1], delimiter), places):
        units += [""] * len(header)
        header = [
            f"{h} ({u.strip('()[] ')})" if u.strip() else h for h, u in zip(header, units, strict=False)
        ]
        at += 1
    body = text[sum(len(line) + 1 for line in top[: at + 1]) :]
    found, lines = _split_rows(body, name, delimiter, len(header), first_line=at + 2)
    others = {h.strip(): found[i] for i, h in enumerate(header) if h.strip() and i not in places.values()}
    headers = {key: header[place] for key, place in places.items()}
    return Table(
        name, headers, {key: found[place] for key, place in places.items()}, others, lines, delimiter
    )


def split_line(line: str, delimiter: str) -> list[str]:
    """Return one line's cells. With a space for the delimiter, any run of white space is one."""
    if delimiter == " ":
        return line.split()
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def _folded(header: str) -> str:
    return "".join(filter(str.isalnum, plain(header).casefold()))


def _find_header(
    top: list[str], columns: Columns, required: Collection[str]
) -> tuple[int, str, list[str], dict[str, int]]:
    names = {key: [_folded(name) for name in (key, *others)] for key, others in columns.items()}
    best: tuple[int, str, list[str], dict[str, int]] = (0, ",", [], {})
    best_score = (0, 0, False)
    for at, line in enumerate(top):
        for delimiter in DELIMITERS:
            header = split_line(line.lstrip("#% ")[:10_000], delimiter)
            whole = {_folded(cell): place for place, cell in enumerate(header)}
            bare = {_folded(_UNIT.sub("", cell)): place for place, cell in enumerate(header)}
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
    for at, line in enumerate(top):
        for delimiter in DELIMITERS:
            cells = split_line(line, delimiter)
            if len(cells) >= len(unnamed) and all(
                re.match(r"\s*[+-]?\.?\d", c) for c in cells[: len(unnamed)]
            ):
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
    body = body.rstrip("\n")
    if delimiter != " " and '"' not in body:
        rows = body.split("\n")
        regular = all(row.count(delimiter) == width - 1 for row in rows)
        if regular and not re.search(rf"\n(?:#|[ \t{delimiter}]*\n)", f"\n{body}\n"):
            flat = delimiter.join(rows).split(delimiter)
            return [flat[place::width] for place in range(width)], range(first_line, first_line + len(rows))
    found: list[list[str]] = [[] for _ in range(width)]
    lines = []
    for line, cells in _rows(body, name, delimiter, first_line):
        if not "".join(cells).strip() or (cells[0].startswith("#") and len(cells) < width):
            continue
        if "".join(cells[width:]).strip():
            raise InputError(
                f"{name}, line {line} has {len(cells)} cells for {width} columns. Put a value that holds "
                "the delimiter in quotes, and write decimals with a point."
            )
        lines.append(line)
        for column, cell in zip(found, cells + [""] * (width - len(cells)), strict=False):
            column.append(cell)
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
