"""Columns of text, as an oscilloscope or a spreadsheet saves them: a row a sample, and a column a channel.

First comes their layout, then the reader, and last the rate, from their times or their titles.
"""

import io
import math
import re
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from obspy_tweek.io.contents import MAX_RUNS, Contents, NotARecording, SampleRun
from obspy_tweek.io.samples import Joined
from obspy_tweek.io.source import Source
from obspy_tweek.parsing.cells import CellError, is_blank, plain
from obspy_tweek.parsing.numbers import clean_numbers, decimal_mark, parse_number
from obspy_tweek.parsing.table import DELIMITERS, MAX_TITLE_LINES, split_line
from obspy_tweek.parsing.text import unicode_form
from obspy_tweek.parsing.times import NS_PER_S, parse_time, parse_times
from obspy_tweek.parsing.units import unit_in
from obspy_tweek.station.channels import MAX_CHANNELS
from obspy_tweek.station.model import Channel
from obspy_tweek.station.settings import MIN_RATE_HZ

# This many like rows in a row are data, and no title.
_PROOF_ROWS = 12
_SAMPLE_ROWS = 500
_MAX_LINE_CHARACTERS = 5000
_SPREADSHEET_ERROR = r"#[A-Z/0]+[!?]|#N/A|###"
_REMARK = re.compile(rf"(?!{_SPREADSHEET_ERROR})[#%`]")
_DECIMAL_COMMA = re.compile(r"[+-]?\d+(,\d+([eE][+-]?\d+)?)?")
_CLOCK = re.compile(r"(\d\d?):(\d\d):(\d\d(?:[.,]\d+)?)", re.ASCII)

# Minutes of samples. Anything longer belongs in a binary format.
MAX_TEXT_BYTES = 250_000_000
# In a folder, a shorter table is no recording: at the lowest rate, this is one tweek.
MIN_FOUND_ROWS = 256
# Nor is a slower one, such as a log. Milliseconds that are taken for seconds still give more.
MIN_FOUND_RATE_HZ = 5.0

_BLOCK_BYTES = 1 << 18
_FOOTER = re.compile(r"[\s\"]*(?!nan|inf)[^\W\d]", re.IGNORECASE)
_UNITS_ROW = re.compile(r"[\w \"]*unit", re.IGNORECASE)
_SETTINGS_ROW = re.compile(r"scale|range|div|offset|position|level", re.IGNORECASE)
_NOT_A_WAVEFORM = re.compile(r"(?<![a-z])(lat|lon|latitude|longitude|kp|height_km|distance_km)(?![a-z])")
# Neither a loop's dB/dt or dB (nT), nor a gain such as +20 dB.
_DECIBELS = re.compile(
    r"(?<![a-z])(?:db(?:m|[mμu]?v|u|w|fs|spl|[pf]t|a|c|r)?|de[cz]ibels?|дб)(?![a-z]| ?/ ?dt| ?[(\[][npf]?t\b)"
)
_GAIN = re.compile(
    r"(?:(?<![a-z\d])\d+|\d\d|[-+]\d)(?<!ch \d)(?<!channel \d)(?:\.\d+)? ?db|(?:gain|att)[^,;\t]*"
)
_OF_THE_VALUES = re.compile(r"unit|\bin d[be]")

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


@dataclass(frozen=True)
class Layout:
    delimiter: str
    width: int
    """The cells in a row."""
    columns: tuple[int, ...]
    """Those that hold samples, after the one that is headed as time if there is one."""
    decimal: str | None = None
    epoch_ns: int | None = None
    """If the first of them holds dates: the time from which its values count seconds."""
    unit_s: float | None = None
    """The unit of the first of them, if it is known to be the time."""

    def parse(self, text: str) -> tuple[NDArray[np.float64], list[int]]:
        """Return a row for each line that is not empty, and the lines (from 0) with a cell that is NaN."""
        if (clean := self._clean(text)) is not None:
            return clean, []
        numbered = enumerate(text.split("\n"))
        lines = [(n, split_line(line, self.delimiter)) for n, line in numbered if not _REMARK.match(line)]
        lines = [(n, cells) for n, cells in lines if "".join(cells).strip()]
        # In a row with too few or too many cells, there is no telling which is which.
        blank = [""] * self.width
        fitting = [
            c if len(c) > max(self.columns) and not "".join(c[self.width :]).strip() else blank
            for _, c in lines
        ]
        rows = np.column_stack(
            [self._column([cells[place] for cells in fitting], place) for place in self.columns]
        )
        return rows, [lines[row][0] for row in np.flatnonzero(np.isnan(rows).any(axis=1))]

    def _clean(self, text: str) -> NDArray[np.float64] | None:
        if self.epoch_ns is not None or (self.decimal == "," and (self.delimiter == "," or "." in text)):
            return None
        gapless = self.columns == tuple(range(self.width))
        try:
            with warnings.catch_warnings(action="ignore"):
                rows = np.loadtxt(
                    io.StringIO(text.replace(",", ".") if self.decimal == "," else text),
                    delimiter=None if self.delimiter == " " else self.delimiter,
                    usecols=None if gapless else self.columns,
                    comments=None,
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


def _find_layout(lines: list[str]) -> tuple[Layout, int] | None:
    """Return the layout and the index of the first row of data, or None if there is no such row."""
    lines = [line[:_MAX_LINE_CHARACTERS] for line in lines[: MAX_TITLE_LINES + _SAMPLE_ROWS]]
    options = [option for mark in DELIMITERS if (option := _try_delimiter(lines, mark, worded=False))]
    several = [option for option in options if option[0].width > 1]
    if len(several) < len(options) and several and _one_column_of_decimals(lines, *several[0]):
        several = []
    if options:
        layout, first = (several or options)[0]
        return _with_time(layout, lines, first), first
    # Beside columns of words, only a header that names the time shows that the rest are samples.
    for mark in DELIMITERS[:-1]:
        if option := _try_delimiter(lines, mark, worded=True):
            layout, first = _with_time(option[0], lines, option[1]), option[1]
            if layout.unit_s is not None and layout.epoch_ns is None and len(layout.columns) > 1:
                return layout, first
    return None


def _tidied(titles: list[str]) -> list[str]:
    """Return title lines without the marks of a remark, and with each unit joined to its name."""
    return [re.sub(r" +(?=[(\[/])", "", line.lstrip("#% ")) for line in titles if line.strip()]


def _with_time(layout: Layout, lines: list[str], first: int) -> Layout:
    """Put the column of times first, and leave out one before it that only numbers the rows."""
    headers = [split_line(line, layout.delimiter) for line in _tidied(lines[:first])[-2:]]
    headers = [cells for cells in headers if len(cells) > max(layout.columns)]
    rows, _ = layout.parse("\n".join(lines[first:][:_PROOF_ROWS]))
    proof = next(line for line in reversed(lines[first:][:_PROOF_ROWS]) if line.strip())
    cells = split_line(proof, layout.delimiter) + [""] * layout.width
    for place in layout.columns:
        unit_s = _time_unit_s(" ".join(header[place] for header in headers))
        if ":" in (stamp := cells[place]) and _is_value(stamp):
            unit_s = 1.0
            layout = replace(layout, epoch_ns=0 if _CLOCK.fullmatch(stamp.strip()) else parse_time(stamp))
        if unit_s is not None:
            others = [other for other in layout.columns if other != place]
            if place != layout.columns[0] and (np.diff(rows[:, 0]) == 1).all():
                del others[0]
            return replace(layout, columns=(place, *others), unit_s=unit_s)
    return layout


def _one_column_of_decimals(lines: list[str], layout: Layout, first: int) -> bool:
    """Tell whether rows such as "-0,25" are one number, though the comma could part two."""
    rows = [line.strip() for line in lines[first:-1] if line.strip()]
    if layout.delimiter != "," or not all(map(_DECIMAL_COMMA.fullmatch, rows)):
        return False
    # No whole number is written as -0 or with a zero in front.
    return any(re.match(r"-0,|.*,0\d", row) for row in rows)


def _try_delimiter(lines: list[str], delimiter: str, worded: bool) -> tuple[Layout, int] | None:
    rows = [
        (n, cells) for n, line in enumerate(lines) if "".join(cells := split_line(line, delimiter)).strip()
    ]
    shapes: list[tuple[int, ...]] = []
    for number, cells in rows:
        shapes.append(tuple(place for place, cell in enumerate(cells) if _is_value(cell)))
        proof = shapes[-_PROOF_ROWS:]
        words = sum(not is_blank(cell) for cell in cells) > len(shapes[-1])
        if len(proof) == _PROOF_ROWS and proof[0] and len(set(proof)) == 1 and (worded or not words):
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
    only_commas = delimiter != "," and {*"".join(marks)} & {",", "."} == {","}
    decimal = decimal_mark(marks) or ("," if only_commas else None)
    return Layout(delimiter, len(cells), columns, decimal), rows[first][0]


def _is_faulty_row(cells: list[str], shape: tuple[int, ...], columns: tuple[int, ...]) -> bool:
    """Tell data with a faulty cell, or with labels beside it as some oscilloscopes write, from a title."""
    mostly_values = 2 * len({*shape} & {*columns}) > len(columns)
    if mostly_values or (columns[0] in shape and len(cells) > columns[-1] > 1):
        return True
    others = [cells[place].strip() for place in columns if place < len(cells) and place not in shape]
    wordless = all(is_blank(cell) or re.match(_SPREADSHEET_ERROR, cell) for cell in others)
    return len(cells) > columns[-1] and wordless and bool(shape or any(others))


def _is_value(cell: str) -> bool:
    try:
        if ":" in cell:
            return bool(_CLOCK.fullmatch(cell.strip()) or len(parse_times([cell])))
        # With a space inside, it is two cells of another delimiter.
        return " " not in cell.strip() and not math.isnan(parse_number(cell, ","))
    except CellError:
        return False


@dataclass(frozen=True)
class Rows:
    """The rows in a range of bytes."""

    source: Source
    encoding: str
    layout: Layout
    offset: int
    length: int
    skip: int = 0
    """Lines above the data."""
    first_channel: int = 0

    def text(self) -> str:
        return _decoded(self.source.read(self.offset, self.length), self.encoding).split("\n", self.skip)[-1]

    def read(self, first: int, count: int) -> NDArray[Any]:
        rows, _ = self.layout.parse(self.text())
        if len(rows) < first + count:
            raise self.source.changed()
        return rows[first : first + count, self.first_channel :].T


def read(source: Source, in_folder: bool = False) -> Contents:
    head = source.read(0, _BLOCK_BYTES)
    encoding, mark = unicode_form(head)
    lines = _decoded(head[mark:], encoding).split("\n")
    found = _find_layout(lines)
    if found is None or _NOT_A_WAVEFORM.search(_header_line(lines[: found[1]], found[0]).lower()):
        raise NotARecording(f"{source.name} is text, but not columns of samples. Is it the right file?")
    layout, skip = found
    if _is_in_decibels(lines[:skip]):
        raise NotARecording(
            f"{source.name} has values in dB, by its header. Those are levels or a spectrum, and tweeks are "
            "measured in the waveform itself. Save the samples in volts or counts."
        )
    if source.size > MAX_TEXT_BYTES or len(layout.columns) > MAX_CHANNELS + 1:
        raise source.error(
            f"is over the limits for text, {MAX_TEXT_BYTES / 1e6:g} MB and {MAX_CHANNELS} channels."
        )
    contents = Contents("text")
    blocks, leading = _scanned(source, encoding, mark, layout, skip, contents)
    unit_s = layout.unit_s
    if not len(leading):
        raise NotARecording(f"{source.name} has no rows of samples.")
    timed = len(layout.columns) > 1 and (unit_s is not None or _is_timed(leading))
    if timed and (unit_s is not None or not _counts_rows(leading)):
        timing = _timed_runs(leading * (unit_s or 1.0)) if _is_timed(leading) else None
    else:
        timing = [(0, len(leading), 0.0)], _stated_rate_hz(lines[:skip], layout.delimiter)
    slow = timed and _is_slow(leading * (unit_s or 1.0), timing)
    if in_folder and (slow or len(leading) < MIN_FOUND_ROWS):
        raise NotARecording(f"{source.name} is too short or too slow for a recording.")
    if timing is None or len(timing[0]) > MAX_RUNS:
        raise source.error(
            'has times that do not rise in even steps. Mend them, or remove them and set "rate".'
        )
    spans, rate_hz = timing
    if rate_hz < MIN_RATE_HZ and timed and unit_s is None:
        contents.notes.append(
            'has times with no unit, which are taken as seconds. If not, head them "time (ms)".'
        )
    first_channel = 1 if timed else 0
    parts = [(replace(rows, first_channel=first_channel), count) for rows, count in blocks]
    channels = tuple(_channel(lines[:skip], layout, place) for place in layout.columns[first_channel:])
    for first, end, start_s in spans:
        start_ns = (layout.epoch_ns or 0) + round(start_s * NS_PER_S)
        contents.runs.append(SampleRun(Joined.of(parts, first), end - first, rate_hz, start_ns, channels))
    return contents


def _is_in_decibels(titles: list[str]) -> bool:
    lines = [_GAIN.sub("", plain(line[:5000]).lower()) for line in titles if line.strip()]
    # Above the header and its row of units, a line must say that it speaks of the values.
    return any(map(_DECIBELS.search, [*filter(_OF_THE_VALUES.search, lines[:-2]), *lines[-2:]]))


def _channel(titles: list[str], layout: Layout, place: int) -> Channel:
    """Return a column with the unit that its header, or a row of units, gives it."""
    lines = _tidied(titles)
    # Higher up, "500 mV" is more often an oscilloscope's range than the unit of the numbers.
    lines = [line for line in lines[:-2] if _UNITS_ROW.match(line)] + lines[-2:]
    for cells in (split_line(line, layout.delimiter) for line in reversed(lines)):
        named = len(cells) > max(layout.columns) and not _SETTINGS_ROW.search(cells[0])
        if named and (unit := unit_in(cells[place])):
            return Channel(scale=unit[1], unit=unit[0])
    return Channel()


def _counts_rows(values: NDArray[np.float64]) -> bool:
    return bool(np.mean(np.diff(values) == 1) > 0.5)


def _is_slow(times_s: NDArray[np.float64], timing: Timing | None) -> bool:
    rate_hz = timing[1] if timing else len(times_s) / max(float(np.ptp(np.nan_to_num(times_s))), 1e-9)
    return rate_hz < MIN_FOUND_RATE_HZ


def _decoded(data: bytes, encoding: str) -> str:
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        # Only digits and the µ of a unit matter here, and the Western code pages agree on those.
        text = data.decode("latin-1" if encoding == "utf-8" else encoding, "replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\x1a", "")


def _header_line(titles: list[str], layout: Layout) -> str:
    last = next((line for line in reversed(titles) if line.strip()), "")
    return last if len(split_line(last.lstrip("#% "), layout.delimiter)) == layout.width else ""


def _ranges(source: Source, encoding: str, offset: int) -> Iterator[tuple[int, int]]:
    """Yield offsets and lengths of blocks that end with a line."""
    while offset < source.size:
        block = source.read(offset, _BLOCK_BYTES)
        length = len(block)
        if offset + length < source.size:
            width = len("\n".encode(encoding))
            units = np.frombuffer(block, f"{'>' if encoding.endswith('be') else '<'}u{width}")
            ends = np.flatnonzero(units == ord("\n"))
            ends = ends if len(ends) else np.flatnonzero(units == ord("\r"))
            if not len(ends):
                raise source.error("has a line far too long for a row of samples. It must be garbled.")
            length = (int(ends[-1]) + 1) * width
        yield offset, length
        offset += length


def _scanned(
    source: Source, encoding: str, mark: int, layout: Layout, skip: int, contents: Contents
) -> tuple[list[tuple[Rows, int]], NDArray[np.float64]]:
    """Return the blocks with their numbers of rows, and the first column."""
    blocks, leading, faulty = [], [], []
    line = skip + 1
    for offset, length in _ranges(source, encoding, mark):
        block = Rows(source, encoding, layout, offset, length, skip if offset == mark else 0)
        text = block.text()
        rows, lines = layout.parse(text)
        if offset + length == source.size:
            # A line of words under the data, such as a total, is no sample.
            texts = text.split("\n")
            while lines and np.isnan(rows[-1, 0]) and _FOOTER.match(texts[lines[-1]]):
                rows, lines = rows[:-1], lines[:-1]
        faulty += [line + number for number in lines]
        line += text.count("\n")
        blocks.append((block, len(rows)))
        leading.append(rows[:, 0].copy())
    if faulty:
        more = f" and {len(faulty) - 1} more" if len(faulty) > 1 else ""
        contents.faults.append(
            f"has a missing or unreadable number on line {faulty[0]}{more}. The rest is used."
        )
    return blocks, np.concatenate(leading)


def _time_unit_s(label: str) -> float | None:
    """Return the unit of a column that is headed as time, or None for any other.

    >>> _time_unit_s("Time (µs)"), _time_unit_s("t"), _time_unit_s("CH1")
    (1e-06, 1.0, None)
    """
    label = plain(label).lower().replace("мкс", "us").replace("мс", "ms")
    if unit := _UNIT.search(label):
        # NS alone is a loop.
        return None if re.fullmatch(r"\W*(?:[bh][ _]?)?n[-/]?s\b.*", label) else _PREFIXES[unit[1]]
    return 1.0 if _TIME_WORD.search(label) else None


def _is_timed(values: NDArray[np.float64]) -> bool:
    """Tell whether a column rises as times do, which no antenna's does."""
    known = values[~np.isnan(values)]
    return len(known) > 1 and known[0] < known[-1] and bool((known[1:] >= known[:-1]).all())


def _timed_runs(times_s: NDArray[np.float64]) -> Timing | None:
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


def _stated_rate_hz(titles: list[str], delimiter: str) -> float:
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
