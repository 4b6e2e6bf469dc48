"""The rate of columns of text, from their times or their titles."""

import math
import re
from contextlib import suppress
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from obspy_tweek.parsing.cells import CellError, plain
from obspy_tweek.parsing.numbers import parse_number
from obspy_tweek.parsing.rows import split_line

_PREFIXES = {"": 1.0, "m": 1e-3, "milli": 1e-3, "u": 1e-6, "μ": 1e-6, "micro": 1e-6, "n": 1e-9, "nano": 1e-9}
_SECONDS = r"(m|milli|u|μ|micro|n|nano|)(?:s|secs?|seconds?)"
_UNIT = re.compile(rf"(?:^|[^a-zμ]|time){_SECONDS}(?![a-z])")
_TIME_WORD = re.compile(r"(?:^\W*t|(?<![a-z])(?:time|zeit|temps|tiempo|tempo|время))(?![a-z])")
_VALUE = r"[^\w.+-]*(?:\((\w+)\))?[^\w.+-]*([\d.,]*\d(?:e[+-]?\d+)?) ?(\w*)"
_RATE = re.compile(rf"(?:sampl\w*[ _]?(?:rate|frequency)|\bfs\b){_VALUE}")
_INTERVAL = re.compile(rf"(?:sampl\w*[ _]?(?:interval|period)|increment|delta[ _]?[tx]){_VALUE}")
# Times count from the trigger or from 1970. Beyond this they are garbage.
_MAX_TIME_S = 4e9

Timing = tuple[list[tuple[int, int, float]], float]
"""Each gapless run's first row, end and start in seconds, and the rate."""


def time_unit_s(label: str) -> float | None:
    """Return the unit of a column that is headed as time, or None for any other.

    >>> time_unit_s("Time (µs)"), time_unit_s("t"), time_unit_s("CH1")
    (1e-06, 1.0, None)
    """
    label = plain(label).lower().replace("мкс", "us").replace("мс", "ms")
    if unit := _UNIT.search(label):
        # NS alone is a loop.
        return None if re.fullmatch(r"\W*(?:[bh][ _]?)?n[-/]?s\b.*", label) else _PREFIXES[unit[1]]
    return 1.0 if _TIME_WORD.search(label) else None


def is_timed(values: NDArray[np.float64]) -> bool:
    """Tell whether a column rises as times do, which no antenna's does."""
    known = values[~np.isnan(values)]
    return len(known) > 1 and known[0] < known[-1] and bool((known[1:] >= known[:-1]).all())


def timed_runs(times_s: NDArray[np.float64]) -> Timing | None:
    """Return the timing of a rising column, or None if its steps are uneven."""
    if np.nanmax(np.abs(times_s)) > _MAX_TIME_S:
        return None
    rows = np.flatnonzero(~np.isnan(times_s))
    origin_s = float(times_s[rows[0]])
    known = times_s[rows] - origin_s
    steps = np.diff(known) / np.diff(rows)
    # Rounded times take steps of two sizes, a last digit apart. Only one well beyond both is a gap.
    usual_s = float(np.quantile(steps, 0.99, method="lower"))
    tick_s = usual_s - float(steps.min())
    gaps = np.flatnonzero(steps > 1.6 * usual_s) + 1
    bounds = list(pairwise([0, *gaps.tolist(), len(rows)]))
    low, high = max(bounds, key=lambda bound: bound[1] - bound[0])
    rate_hz = _fitted_rate_hz(rows[low:high], known[low:high])
    if not np.ptp(known[low:high] - rows[low:high] / rate_hz) <= 1 / rate_hz + 2 * tick_s:
        return None
    edges = [0, *rows[gaps].tolist(), len(times_s)]
    starts_s = [origin_s + float(known[low]) for low, _ in bounds]
    return [(*edge, start_s) for edge, start_s in zip(pairwise(edges), starts_s, strict=True)], rate_hz


def stated_rate_hz(titles: list[str], delimiter: str) -> float:
    """Return the rate that title lines give, as in "Sample Rate: 48 kHz", or NaN."""
    lines = [plain(line).lower()[:500] for line in titles]
    # Some oscilloscopes put the name in one row and the value under it.
    for names, values in pairwise([split_line(line, delimiter) for line in lines]):
        lines += [f"{name} {value}" for name, value in zip(names, values, strict=False)]
    for line in lines:
        with suppress(CellError, ZeroDivisionError):
            if match := _RATE.search(line):
                factor = {"k": 1e3, "m": 1e6, "g": 1e9}.get((match[1] or match[3])[:1], 1.0)
                return parse_number(match[2]) * factor
            if match := _INTERVAL.search(line):
                unit = re.fullmatch(_SECONDS, match[1] or match[3])
                return 1 / (parse_number(match[2]) * (_PREFIXES[unit[1]] if unit else 1.0))
    return math.nan


def _fitted_rate_hz(rows: NDArray[np.intp], times_s: NDArray[np.float64]) -> float:
    centred = rows - rows.mean()
    with np.errstate(all="ignore"):
        step_s = float(centred @ (times_s - times_s.mean()) / (centred @ centred))
        if not 1e-300 < step_s < math.inf:
            return math.nan
        scatter_s = float(np.ptp(times_s - step_s * centred))
    # A whole rate that would move no time by more than its rounding is the one that was meant.
    whole_hz = round(1 / step_s)
    slack = 0.1 * scatter_s / (step_s * len(rows)) + 1e-9
    return float(whole_hz) if math.isclose(whole_hz, 1 / step_s, rel_tol=slack) else 1 / step_s
