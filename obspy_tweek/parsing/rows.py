"""A table's text, cut into a header and rows of cells."""

import csv
import io
import re
import warnings
from collections.abc import Collection, Iterator, Sequence

from obspy_tweek.errors import InputError, TweekWarning
from obspy_tweek.parsing.cells import is_blank
from obspy_tweek.parsing.headers import Columns, folded, without_unit
from obspy_tweek.parsing.times import parse_zone

DELIMITERS = ("\t", ";", ",", "|", " ")
MAX_TITLE_LINES = 200


def split_line(line: str, delimiter: str) -> list[str]:
    """Return one line's cells. With a space for the delimiter, any run of white space is one."""
    if delimiter == " ":
        return line.split()
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def find_header(
    top: list[str], columns: Columns, required: Collection[str]
) -> tuple[int, str, list[str], dict[str, int]]:
    """Return the likeliest header's index, its delimiter, its cells, and the place of each key in them."""
    names = {key: [folded(name) for name in (key, *others)] for key, others in columns.items()}
    best: tuple[int, str, list[str], dict[str, int]] = (0, ",", [], {})
    best_score = (0, 0, False)
    for at, line in enumerate(top):
        for delimiter in DELIMITERS:
            header = split_line(line.lstrip("#% ")[:10_000], delimiter)
            whole = {folded(cell): place for place, cell in enumerate(header)}
            bare = {folded(without_unit(cell)): place for place, cell in enumerate(header)}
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


def find_first_row(top: list[str], name: str, unnamed: Sequence[str]) -> tuple[int, str, list[str]]:
    """Return the index of the line above the first row of numbers, the delimiter, and a blank header."""
    for at, line in enumerate(top):
        for delimiter in DELIMITERS:
            cells = split_line(line, delimiter)
            if sum(bool(re.match(r"\s*[+-]?\.?\d", cell)) for cell in cells[: len(unnamed)]) == len(unnamed):
                return at - 1, delimiter, [""] * max(len(split_line(row, delimiter)) for row in top[at:])
    raise InputError(f"{name} has neither a header nor rows of {', '.join(unnamed)}. Is it the right file?")


def is_units(cells: list[str], places: dict[str, int]) -> bool:
    if len(cells) <= max(places.values()):
        return False
    wanted = [cells[place] for place in places.values()]
    numberless = all(parse_zone(cell) or not re.search(r"(?<![\^a-z-])\d", cell) for cell in wanted)
    return numberless and not all(map(is_blank, wanted))


def split_rows(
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
