"""The planetary Kp index, from CelesTrak's text or CSV, or from either of GFZ's text files."""

import re
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np

from obspy_tweek.arrays import Floats, Mask
from obspy_tweek.errors import InputError
from obspy_tweek.parsing.table import parse_table
from obspy_tweek.parsing.text import read_text

INTERVAL_S = 3 * 3600
A_DAY = 8
LIMIT_BYTES = 100_000_000  # GFZ's longest file, from 1932 on, is under 20 MB.

_EPOCH = date(1970, 1, 1).toordinal()
_COLUMNS = [f"kp{n}" for n in range(1, A_DAY + 1)]
_DATED = re.compile(r"\s*(?:19|20)\d\d\s+\d\d?\s+\d\d?\s")
_REMEDY = "Give CelesTrak's space weather file, or GFZ's Kp_ap file, as it was downloaded."


@dataclass(frozen=True)
class KpIndex:
    """Observed Kp, to a tenth: 3+ is 3.3 and 4− is 3.7."""

    by_interval: dict[int, float]
    """By the count of three-hour intervals since 1970."""

    def at(self, unix_time_s: Floats) -> Floats:
        """Return Kp at each time, or NaN where the file has none."""
        intervals = np.floor(unix_time_s / INTERVAL_S).tolist()
        return np.array([self.by_interval.get(interval, np.nan) for interval in intervals], dtype=float)


def read_kp(path: Path) -> KpIndex:
    """Read a file of any of the layouts. Forecasts and missing values are left out."""
    text = read_text(path, LIMIT_BYTES)
    is_table = re.search(r"^(?=.*\bdate\b).*\bkp[ _]?1\b", text[:20_000], re.IGNORECASE | re.MULTILINE)
    values = _from_table(text, path) if is_table else _from_lines(text, path)
    known = {interval: round(kp, 1) for interval, kp in values.items() if kp >= 0}
    if not known:
        raise InputError(f"{path} holds no observed Kp. {_REMEDY}")
    return KpIndex(known)


def _from_table(text: str, path: Path) -> dict[int, float]:
    columns: dict[str, list[str]] = {name: [] for name in ("date", *_COLUMNS)}
    table = parse_table(text, str(path), columns | {"kind": ["F10.7_DATA_TYPE"]}, required=list(columns))
    days = table.times("date", bare_dates=True).astype("datetime64[D]")
    tenths = np.column_stack([table.numbers(name) for name in _COLUMNS])
    observed: Mask = ~np.isnat(days)
    if "kind" in table:
        observed &= np.array([not kind.upper().startswith("PR") for kind in table.texts("kind")], dtype=bool)
    if (wrong := observed & ((tenths > 90) | (tenths % 1 > 0)).any(axis=1)).any():
        row = int(wrong.argmax())
        raise table.error(row, f"Kp must be whole tenths from 0 to 90, so that 37 is 3.7. {_REMEDY}")
    intervals = A_DAY * days[observed].astype(int)[:, None] + np.arange(A_DAY)
    return dict(zip(intervals.ravel().tolist(), (tenths[observed] / 10).ravel().tolist(), strict=True))


def _from_lines(text: str, path: Path) -> dict[int, float]:
    values: dict[int, float] = {}
    for number, line in enumerate(text.split("\n"), 1):
        # A spreadsheet puts its own delimiter between the columns, and may turn points into commas.
        line = line.replace(",", " " if line.count(",") > len(line.replace(";", " ").split()) else ".")
        line = line.replace(";", " ").replace('"', " ")
        if re.match(r"\s*BEGIN.*PREDICTED", line, re.IGNORECASE):
            break
        if _DATED.match(line):
            try:
                first, kps = _one_line([float(field) for field in line.split()])
            except (ValueError, OverflowError):
                raise InputError(f"{path}, line {number} is cut, or is not a row of Kp. {_REMEDY}") from None
            values.update(enumerate(kps, first))
    return values


def _one_line(fields: list[float]) -> tuple[int, list[float]]:
    """Return the first interval of a line, and its values."""
    first = A_DAY * (date(*(int(field) for field in fields[:3])).toordinal() - _EPOCH)
    if len(fields) == 10 and fields[3] in range(0, 24, 3) and fields[4] == fields[3] + 1.5:
        first, kps = first + int(fields[3]) // 3, fields[7:8]  # GFZ, a line for each interval.
    elif len(fields) > 15 and fields[4] == fields[3] + 0.5:
        kps = fields[7:15]  # GFZ, a line for each day.
    elif len(fields) > 13 and all(field % 1 == 0 for field in fields[3:14]) and fields[3] > 1000 > fields[4]:
        kps = [tenths / 10 for tenths in fields[5:13]]  # CelesTrak: a solar rotation and its day come first.
    else:
        raise ValueError
    if not all(kp <= 9 for kp in kps):
        raise ValueError
    return first, kps
