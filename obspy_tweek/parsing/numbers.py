"""Numbers, with decimal points or commas."""

import math
import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from obspy_tweek.parsing.cells import CellError, is_blank, plain

_PLAIN = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([,.' ])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d*)?", re.ASCII)
_ONE_MARK = re.compile(r"[+-]?\d*([.,])\d+(?:[eE][+-]?\d+)?", re.ASCII)
# 1,234 is a thousand or so in London and little more than one in Paris.
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}", re.ASCII)
MAX_CELL_CHARACTERS = 100


def decimal_mark(cells: Iterable[str]) -> str | None:
    """Return "." or "," if the cells show which is their decimal mark and do not disagree."""
    shown = set()
    for cell in map(plain, cells):
        if (match := _ONE_MARK.fullmatch(cell)) and not _EITHER.fullmatch(cell):
            shown.add(match[1])
    return shown.pop() if len(shown) == 1 else None


def parse_number(cell: str, decimal: str | None = None) -> float:
    """Return a finite number, or NaN for a blank. Raises `CellError`.

    `decimal` is the file's decimal mark, if known. It settles cells such as 1,234.

    >>> parse_number("−12,5"), parse_number("48 000"), parse_number("1,234", decimal=",")
    (-12.5, 48000.0, 1.234)
    """
    if is_blank(cell):
        return math.nan
    text = plain(cell)
    if len(text) > MAX_CELL_CHARACTERS:
        raise CellError(cell, "is too long for a number.")
    if either := _EITHER.fullmatch(text):
        if either[1] == (decimal or "."):
            text = text.replace(",", ".")
        elif decimal == ".":
            text = text.replace(",", "")
        else:
            raise CellError(
                cell, "is ambiguous: its mark may be decimal or for thousands. Write 1234 or 1.2340."
            )
    elif grouped := _GROUPED.fullmatch(text):
        text = text.replace(grouped[1], "")
    text = text.replace(",", ".")
    if not _PLAIN.fullmatch(text) or not math.isfinite(number := float(text)):
        raise CellError(cell, "is not a number. Write it as -12.5.")
    return number


def parse_numbers(cells: Sequence[str], decimal: str | None = None) -> NDArray[np.float64]:
    """Return a column as `parse_number` would, at once where it is clean. A `CellError` has the row."""
    decimal = decimal or decimal_mark(cells[:1000])
    clean = clean_numbers(cells, decimal)
    return each(cells, lambda cell: parse_number(cell, decimal)) if clean is None else clean


def clean_numbers(cells: Sequence[str], decimal: str | None) -> NDArray[np.float64] | None:
    """Return a column that holds only plain numbers and empty cells, or None for any other."""
    joined = "\n".join(cells)
    if "_" in joined or (decimal == "," and "." in joined):
        return None
    if decimal == "," and joined.count("\n") == len(cells) - 1:
        cells = joined.replace(",", ".").split("\n")
    try:
        values = np.array([cell or "nan" for cell in cells] if "" in cells else cells, dtype=np.float64)
    except ValueError:
        return None
    return None if np.isinf(values).any() else values


def each(cells: Sequence[str], parse: Callable[[str], float]) -> NDArray[np.float64]:
    """Parse a column cell by cell, and note the row in a `CellError`."""
    values = np.empty(len(cells))
    for row, cell in enumerate(cells):
        try:
            values[row] = parse(cell)
        except CellError as error:
            error.row = row
            raise
    return values
