"""Latitudes, longitudes and bearings, in decimal degrees or in degrees, minutes and seconds."""

import math
import re
from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from obspy_tweek.parsing.cells import CellError, is_blank, plain
from obspy_tweek.parsing.numbers import MAX_CELL_CHARACTERS, clean_numbers, each

AngleKind = Literal["latitude", "longitude", "bearing"]

_RANGE_DEG = {"latitude": (-90, 90), "longitude": (-180, 360), "bearing": (-360, 360)}
_SIDES = {"latitude": {"n": 1, "s": -1}, "longitude": {"e": 1, "w": -1}, "bearing": {"t": 1}}
_EXAMPLE = {"latitude": "-35.1 or 35°06' S", "longitude": "-70.5 or 70°30' W", "bearing": "degrees, as 225"}
_COMPASS = "n nne ne ene e ese se sse s ssw sw wsw w wnw nw nnw"
_WORDS = re.compile(r"(n)orth|(s)outh|(e)ast|(w)est|(t)rue")
# In 48d24m30s, the last letter is no hemisphere.
_LETTERED_SECONDS = re.compile(r"((?<=[\d ])m ?[\d.,]+)s(?!ec)")
# As ships' logs write 48-24.5N.
_HYPHENS = re.compile(r"(?<=\d)-(?=\d[\d.,-]* ?[nsew]$)")
_PART = r"(\d+(?:[.,]\d*)?|[.,]\d+)"
_ANGLE = re.compile(
    rf"([nsew])? ?([+-])? ?{_PART}(?:e([+-]?\d\d?))?"
    rf"(?:(?: ?(?:°|deg(?:rees?)?|d|:) ?| ){_PART}"
    rf"(?:(?: ?(?:'|min|m|:) ?| ){_PART} ?(?:\"|''|sec)?| ?(?:'|min|m))?| ?(?:°|deg(?:rees?)?))?"
    r" ?([nsewt])?",
    re.ASCII,
)


def parse_angle(cell: str, kind: AngleKind) -> float:
    """Return degrees, or NaN for a blank. Raises `CellError`.

    A longitude comes back within -180 to 180, and a bearing within 0 to 360.

    >>> parse_angle("35°06' S", "latitude"), parse_angle("350,5", "longitude"), parse_angle("SW", "bearing")
    (-35.1, -9.5, 225.0)
    """
    if is_blank(cell):
        return math.nan
    text = _WORDS.sub(lambda word: word[0][0], " ".join(plain(cell).lower().split()))
    if kind == "bearing" and (point := re.sub("[ -]", "", text)) in _COMPASS.split():
        return 22.5 * _COMPASS.split().index(point)
    text = _HYPHENS.sub(" ", _LETTERED_SECONDS.sub(r'\1"', text))
    match = _ANGLE.fullmatch(text) if len(text) <= MAX_CELL_CHARACTERS else None
    if match is None:
        raise CellError(cell, f"is not a {kind}. Write {_EXAMPLE[kind]}.")
    before, sign, degrees, exponent, minutes, seconds, after = match.groups()
    parts = [float(part.replace(",", ".")) for part in (degrees, minutes, seconds) if part]
    side = before or after
    if (before and after) or (side and side not in _SIDES[kind]):
        raise CellError(cell, f"is not a {kind}. Write {_EXAMPLE[kind]}.")
    if side and sign == "-":
        raise CellError(cell, "has both a minus and a side, which is ambiguous. Keep one.")
    if any(part >= 60 for part in parts[1:]) or any(part % 1 for part in parts[:-1]):
        raise CellError(cell, "is not degrees and minutes: minutes and seconds must be under 60.")
    value = sum(part / 60**place for place, part in enumerate(parts))
    value = float(f"{value:.15f}e{exponent}") if exponent else value
    value *= -1 if sign == "-" else _SIDES[kind].get(side, 1)
    low, high = _RANGE_DEG[kind]
    if not low <= value <= high:
        raise CellError(cell, f"is out of range for a {kind}, {low} to {high}. Write {_EXAMPLE[kind]}.")
    return float(_wrapped(np.array(value), kind))


def parse_angles(cells: Sequence[str], kind: AngleKind) -> NDArray[np.float64]:
    """Return a column as `parse_angle` would, at once where it is clean. A `CellError` has the row."""
    values = clean_numbers(cells, "," if any("," in cell for cell in cells[:1000]) else ".")
    low, high = _RANGE_DEG[kind]
    if values is None or ((values < low) | (values > high)).any():
        return each(cells, lambda cell: parse_angle(cell, kind))
    return _wrapped(values, kind)


def _wrapped(degrees: NDArray[np.float64], kind: AngleKind) -> NDArray[np.float64]:
    if kind == "bearing":
        return degrees % 360 % 360  # The first can round a tiny negative angle up to 360.
    # Rounded, so that 350.1 gives the very number that -9.9 does.
    return np.where(degrees > 180, np.round(degrees - 360, 11), degrees)
