"""How columns of text are laid out, and their rows as numbers."""

import io
import math
import re
import warnings
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from obspy_tweek.typed.cells import CellError, is_blank
from obspy_tweek.typed.numbers import clean_numbers, decimal_mark, parse_number
from obspy_tweek.typed.table import DELIMITERS, MAX_TITLE_LINES, split_line
from obspy_tweek.typed.times import NS_PER_S, parse_time, parse_times

# This many like rows in a row are data, and no title.
_PROOF_ROWS = 12
_SAMPLE_ROWS = 500
_MAX_LINE_CHARACTERS = 5000
_CLOCK = re.compile(r"(\d\d?):(\d\d):(\d\d(?:[.,]\d+)?)", re.ASCII)


@dataclass(frozen=True)
class Layout:
    delimiter: str
    width: int
    """The cells in a row."""
    columns: tuple[int, ...]
    """Those that hold numbers."""
    decimal: str | None = None
    epoch_ns: int | None = None
    """If the first of them holds dates: the time from which its values count seconds."""

    def parse(self, text: str) -> tuple[NDArray[np.float64], list[int]]:
        """Return a row for each line that is not empty, and the lines (from 0) with a cell that is NaN."""
        if (clean := self._clean(text)) is not None:
            return clean, []
        lines = [(n, split_line(line, self.delimiter)) for n, line in enumerate(text.split("\n"))]
        lines = [
            (n, cells) for n, cells in lines if "".join(cells).strip() and not cells[0].startswith(("#", "`"))
        ]
        # In a row with too few or too many cells, there is no telling which is which.
        blank = [""] * self.width
        fitting = [
            c if len(c) > self.columns[-1] and not "".join(c[self.width :]).strip() else blank
            for _, c in lines
        ]
        rows = np.column_stack(
            [self._column([cells[place] for cells in fitting], place) for place in self.columns]
        )
        return rows, [lines[row][0] for row in np.flatnonzero(np.isnan(rows).any(axis=1))]

    def _clean(self, text: str) -> NDArray[np.float64] | None:
        if self.epoch_ns is not None or (self.decimal == "," and (self.delimiter == "," or "." in text)):
            return None
        gapless = len(self.columns) == self.width
        try:
            with warnings.catch_warnings(action="ignore"):
                rows = np.loadtxt(
                    io.StringIO(text.replace(",", ".") if self.decimal == "," else text),
                    delimiter=None if self.delimiter == " " else self.delimiter,
                    usecols=None if gapless else self.columns,
                    quotechar='"',
                    ndmin=2,
                )
        except ValueError:
            return None
        return rows if rows.shape[1] == len(self.columns) and np.isfinite(rows).all() else None

    def _column(self, cells: list[str], place: int) -> NDArray[np.float64]:
        if self.epoch_ns is None or place != self.columns[0]:
            if (values := clean_numbers(cells, self.decimal)) is not None:
                return values
        elif self.epoch_ns:
            with suppress(CellError):
                return (parse_times(cells) - np.datetime64(self.epoch_ns, "ns")) / np.timedelta64(1, "s")
        return np.array([self._value(cell, place) for cell in cells], np.float64)

    def _value(self, cell: str, column: int) -> float:
        try:
            if self.epoch_ns is None or column != self.columns[0]:
                return parse_number(cell, self.decimal)
            if clock := _CLOCK.fullmatch(cell.strip()):
                return 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3].replace(",", "."))
            return (parse_time(cell) - self.epoch_ns) / NS_PER_S
        except CellError:
            return math.nan


def find_layout(lines: list[str]) -> tuple[Layout, int] | None:
    """Return the layout and the index of the first row of data, or None if there is no such row."""
    lines = [line[:_MAX_LINE_CHARACTERS] for line in lines[: MAX_TITLE_LINES + _SAMPLE_ROWS]]
    options = [option for delimiter in DELIMITERS if (option := _try_delimiter(lines, delimiter))]
    if not options:
        return None
    several = [option for option in options if option[0].width > 1]
    if len(several) < len(options) and several and _one_column_of_decimals(lines, *several[0]):
        several = []
    return (several or options)[0]


def _one_column_of_decimals(lines: list[str], layout: Layout, first: int) -> bool:
    """Tell whether rows such as "-0,25" are one number, though the comma could part two."""
    rows = [line.strip() for line in lines[first:-1] if line.strip()]
    if layout.delimiter != "," or not all(
        re.fullmatch(r"[+-]?\d+(,\d+([eE][+-]?\d+)?)?", row) for row in rows
    ):
        return False
    # No whole number is written as -0 or with a zero in front.
    return any(re.match(r"-0,|.*,0\d", row) for row in rows)


def _try_delimiter(lines: list[str], delimiter: str) -> tuple[Layout, int] | None:
    rows = [
        (n, cells) for n, line in enumerate(lines) if "".join(cells := split_line(line, delimiter)).strip()
    ]
    shapes: list[tuple[int, ...]] = []
    for number, cells in rows:
        shapes.append(tuple(place for place, cell in enumerate(cells) if _is_value(cell)))
        proof = shapes[-_PROOF_ROWS:]
        words = sum(not is_blank(cell) for cell in cells) > len(shapes[-1])
        if len(proof) == _PROOF_ROWS and proof[0] and len(set(proof)) == 1 and not words:
            break
        if number > MAX_TITLE_LINES + _PROOF_ROWS:
            return None
    else:
        return None
    columns, first = shapes[-1], len(shapes) - _PROOF_ROWS
    while first and _is_faulty_row(rows[first - 1][1], shapes[first - 1], columns):
        first -= 1
    sample = [cells for _, cells in rows[first : first + _SAMPLE_ROWS]]
    marks = [cells[place] for cells in sample for place in columns if place < len(cells)]
    commas = (
        delimiter != "," and any("," in cell for cell in marks) and not any("." in cell for cell in marks)
    )
    layout = Layout(delimiter, len(cells), columns, decimal_mark(marks) or ("," if commas else None))
    if ":" in (stamp := cells[columns[0]]):
        layout = replace(layout, epoch_ns=0 if _CLOCK.fullmatch(stamp.strip()) else parse_time(stamp))
    return layout, rows[first][0]


def _is_faulty_row(cells: list[str], shape: tuple[int, ...], columns: tuple[int, ...]) -> bool:
    """Tell data with a faulty cell, or with labels beside it as some oscilloscopes write, from a title."""
    wordless = len(cells) > columns[-1] and all(place in shape or is_blank(cells[place]) for place in columns)
    return (wordless and any(cells[place].strip() for place in columns)) or 2 * len(
        {*shape} & {*columns}
    ) > len(columns)


def _is_value(cell: str) -> bool:
    try:
        if ":" in cell:
            return bool(_CLOCK.fullmatch(cell.strip()) or len(parse_times([cell])))
        # With a space inside, it is two cells of another delimiter.
        return " " not in cell.strip() and not math.isnan(parse_number(cell, ","))
    except CellError:
        return False
