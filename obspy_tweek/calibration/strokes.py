"""A network's strokes, from any list of times and places.

The logs have a stroke on each line and no header: UALF, Blitzortung's older logs, and vtspot's output.
"""

import gzip
import json
import os
import re
import warnings
import zlib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from obspy_tweek.arrays import Mask
from obspy_tweek.calibration.glm import FRAME_S, is_glm, read_glm
from obspy_tweek.calibration.polarity import is_signed, signs_in
from obspy_tweek.catalogue.build import with_index_as_columns
from obspy_tweek.catalogue.read import as_list
from obspy_tweek.catalogue.strokes import STROKES_NAME
from obspy_tweek.errors import InputError, SettingsError, TweekWarning
from obspy_tweek.parsing.table import MAX_TABLE_BYTES, TIME_AND_PLACE, Sheet, folded, parse_table
from obspy_tweek.parsing.text import decode, read_text
from obspy_tweek.parsing.times import NS_PER_S
from obspy_tweek.words import counted

if TYPE_CHECKING:
    from pandas import DataFrame


_ANGLE = r"[-+]?\d+(?:\.\d*)?"
_GAP = r"[ \t,;]+"
_SAMPLE_LINES = 200

StrokeList: TypeAlias = "DataFrame | str | os.PathLike[str] | Iterable[DataFrame | str | os.PathLike[str]]"
"""The path of a list of strokes, a table with a time, a latitude and a longitude, or several of these."""

STROKE = np.dtype([("time_ns", "<i8"), ("latitude", "<f8"), ("longitude", "<f8"), ("polarity", "<f8")])

_COLUMNS = {
    **{key: [f"stroke {key}", *names] for key, names in TIME_AND_PLACE.items()},
    # Earth Networks' lists have the fraction of the second only in the first of these.
    "time": ["stroke time", "lightning time string", *TIME_AND_PLACE["time"], "lightning time"],
    "nanoseconds": ["nanosecond", "nanos", "nano", "nsec"],
    "microseconds": ["microsecond", "usec"],
    "other_latitude": [],  # The second place of a stroke from `combine`.
}
_NEEDED = ("time", "latitude", "longitude")
_FRACTIONS_NS = {"nanoseconds": 1, "microseconds": 1000}
_JSON_START = re.compile(r'^[\s\[]*\{\s*"', re.MULTILINE)
_JSON_GAP = re.compile(r"(?:[\s,\[\]]|^#.*)*", re.MULTILINE)
# A date, and then a time of day in a cell of its own, as WWLLN writes them.
_TWO_CELLS = re.compile(r'^[ "]*\d+[-/.]\w+[-/.]\d+"?(?: *[,;|\t][ "]*\d\d?:| +\d\d?:\S+ +[-+\d])', re.M)
# Earth Networks puts JSON in a cell, without doubling its quotation marks as CSV asks.
_JSON_CELL = re.compile(r'(?<=,)"\{.*?\}"(?=,|$)', re.MULTILINE)
_BARE_START = re.compile(r'(?:\s|#.*+)*+"?\d')
# Enough to pass any title, and to show a file's form.
_SAMPLE_CHARACTERS = 20_000
# A step that this many different times share is no accident.
_LEAST_FOR_STEP = 5
_COARSE_STEPS = {60 * NS_PER_S: "whole minutes", NS_PER_S: "whole seconds", 10_000_000: "0.01 s or more"}


class _Log(NamedTuple):
    name: str
    line: re.Pattern[str]
    """Its groups are the parts of the time, then the latitude and the longitude."""
    time: Callable[..., str]
    others: str = r"#"
    """How the lines begin that hold no stroke."""
    has_current: bool = False
    """Whether the signed peak current follows the longitude."""


def _ualf_time(year: str, month: str, day: str, hour: str, minute: str, second: str, nanoseconds: str) -> str:
    return f"{year}-{month:0>2}-{day:0>2}T{hour:0>2}:{minute:0>2}:{second:0>2}.{nanoseconds:0>9}"


_LOGS = (
    # The version comes first, and from version 2 on the network's number.
    _Log(
        "UALF",
        re.compile(
            _GAP.join([rf"(?:[01]|2(?:{_GAP}\d{{1,3}})?)", r"([12]\d{3})", *[r"(\d\d?)"] * 5, r"(\d{1,9})"])
            + rf"{_GAP}({_ANGLE}){_GAP}({_ANGLE}){_GAP}"
        ),
        _ualf_time,
        r"#|KEEP",
        has_current=True,
    ),
    _Log("a log of Blitzortung", re.compile(rf"(\S+[ T][\d:.]+)\s+pos;({_ANGLE});({_ANGLE})[;\s]"), str),
    # With `-o ext`, an A comes first. A label may stand before the solution's number.
    _Log(
        "vtspot's output",
        re.compile(
            r"(?:\S+ +){0,2}\d+ +(?=\S+ +(\d{9,10}\.\d+|\d{4}-[\d-]+_[\d:.]+) )" rf"({_ANGLE}),({_ANGLE}) "
        ),
        lambda time: time.replace("_", "T"),
        r"#|[REGQ](?: |$)",
    ),
)


def _log_table(text: str, name: str) -> Sheet | None:
    """Return the time, latitude and longitude of each stroke, or None for any other form."""
    sample = [line.strip() + " " for line in text.split("\n", _SAMPLE_LINES)[:_SAMPLE_LINES]]
    log = next((log for log in _LOGS if any(map(log.line.match, sample))), None)
    if log is None:
        return None
    cells: dict[str, list[str]] = {"time": [], "latitude": [], "longitude": []}
    lines, unread, currents = [], [], []
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if match := log.line.match(line + " "):
            *time, latitude, longitude = match.groups()
            for column, cell in zip(cells.values(), (log.time(*time), latitude, longitude), strict=True):
                column.append(cell)
            lines.append(number)
            currents.append(re.split(_GAP, line[match.end() :], maxsplit=1)[0] if log.has_current else "")
        elif line and lines and not re.match(log.others, line):
            unread.append(number)
    if unread:
        more = f", as are {len(unread) - 1} more" if len(unread) > 1 else ""
        message = f"{name}, line {unread[0]} is not {log.name} like the others, and is left out{more}."
        warnings.warn(message, TweekWarning, stacklevel=2)
    return Sheet(name, dict.fromkeys(cells, ""), cells, lines, [("current", currents)])


def read_strokes(strokes: StrokeList) -> NDArray[np.void]:
    """Return the strokes in order of time, with the fields of `STROKE`. Raises `InputError`."""
    given = list(_with_folders_opened(strokes))
    lists = [_read_one(one) for one in given if not _is_netcdf(one)]
    lists += _read_netcdf([Path(one) for one in given if _is_netcdf(one)])
    if not lists:
        raise SettingsError("No list of strokes was given. Name at least one.")
    joined = np.concatenate(lists)
    if not len(joined):
        raise InputError("The GLM files hold no lightning. Give those of the recording's time.")
    return joined[np.argsort(joined["time_ns"], kind="stable")]


def parse_strokes(text: str, name: str) -> NDArray[np.void]:
    """Return the strokes in decoded text, whose form is told by its content. `name` is for messages."""
    sample = text[:_SAMPLE_CHARACTERS]
    if start := _JSON_START.search(sample):
        table = _json_table(text, start.start(), name)
    elif logged := _log_table(text, name):
        table = logged
    else:
        unnamed = ("date", *_NEEDED) if _TWO_CELLS.search(sample) else _NEEDED
        # Under a header with other names, the order of latitude and longitude would be a guess.
        bare = _BARE_START.match(sample) or name.lower().endswith((".loc", ".loc.gz"))
        text = _JSON_CELL.sub("", text) if '"{' in text else text
        table = parse_table(text, name, _COLUMNS, _NEEDED, unnamed=unnamed if bare else ())
    return _strokes_in(table)


def time_step_s(time_ns: NDArray[np.int64], name: str) -> float:
    """Return the step to which times were rounded, or 0. Raises `InputError` if it is too coarse to match."""
    if len(time_ns) < 2:
        return 0.0
    # A few rows that were added by hand must not hide that the rest are cut.
    if len(time_ns) >= _LEAST_FOR_STEP:
        cut = np.mean(time_ns % 10_000_000 == 0) > 0.9
    else:
        cut = (time_ns % NS_PER_S == 0).all()
    if cut:
        step = next(word for ns, word in _COARSE_STEPS.items() if np.mean(time_ns % ns == 0) > 0.9)
        raise InputError(
            f"{name} has times that are rounded to {step}, too coarse to match strokes by. "
            "Give them to the microsecond; a spreadsheet may have cut them short."
        )
    if (time_ns % 1_000_000).any() or (distinct := len(np.unique(time_ns))) < _LEAST_FOR_STEP:
        return 0.0
    # Every other time is even, so a step of 2 or 5 ms takes more of them to show.
    return 1e-9 * int(np.gcd.reduce(np.r_[time_ns, 10_000_000])) if distinct > 4 * _LEAST_FOR_STEP else 1e-3


def list_step_s(strokes: StrokeList, time_ns: NDArray[np.int64]) -> float:
    """Return `time_step_s` for lists that were read. GLM's times look fine, but are those of its frames."""
    has_glm = any(map(_is_netcdf, _with_folders_opened(strokes)))
    return FRAME_S if has_glm else time_step_s(time_ns, "The list of strokes")


def _with_folders_opened(strokes: StrokeList) -> Iterator[Any]:
    """GLM has a file for every 20 s, so a folder stands for all of those in it, or for `combine`'s list."""
    for one in as_list(strokes):
        if isinstance(one, str | os.PathLike) and os.path.isdir(one):  # noqa: PTH112 - it never raises
            inside: list[Any] = list(Path(one).glob(STROKES_NAME)) or sorted(Path(one).rglob("*.nc"))
            yield from inside or [one]
        elif hasattr(one, "strokes") and not hasattr(one, "to_csv"):  # What `combine` returned.
            yield one.strokes
        else:
            yield one


def _is_netcdf(one: Any) -> bool:
    return isinstance(one, str | os.PathLike) and is_glm(Path(one))


def _read_netcdf(paths: list[Path]) -> list[NDArray[np.void]]:
    """Read GLM's files. A night has thousands, so one that was not fetched whole does not stop the rest."""
    lists, errors = [], []
    for path in paths:
        try:
            time_ns, latitude, longitude = read_glm(path)
        except InputError as error:
            errors.append(error)
            continue
        strokes = np.empty(len(time_ns), STROKE)
        strokes["time_ns"], strokes["polarity"] = time_ns, np.nan
        strokes["latitude"], strokes["longitude"] = latitude, longitude
        lists.append(strokes)
    if errors and not lists:
        raise errors[0]
    if errors:
        message = f"{errors[0]} Left out {len(errors)} of {len(paths)} files for that reason."
        warnings.warn(message, TweekWarning, stacklevel=2)
    return lists


def _read_one(one: Any) -> NDArray[np.void]:
    if isinstance(one, str | os.PathLike):
        return parse_strokes(_text_of(Path(one)), str(one))
    if not hasattr(one, "columns"):
        raise SettingsError(f"A list of strokes is a path or a DataFrame, not {type(one).__name__}.")
    text = with_index_as_columns(one).to_csv(index=False, lineterminator="\n")
    return _strokes_in(parse_table(text, "The table of strokes", _COLUMNS, _NEEDED))


def _text_of(path: Path) -> str:
    if path.suffix.lower() != ".gz":
        return read_text(path, MAX_TABLE_BYTES)
    try:
        with gzip.open(path) as file:
            data = file.read(MAX_TABLE_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or "it is not a whole gzip file"
        raise InputError(f"Cannot read {path}: {cause}. Check its name, or fetch it again.") from None
    if len(data) > MAX_TABLE_BYTES:
        raise InputError(
            f"{path} unpacks to over {MAX_TABLE_BYTES / 1e6:g} MB. Keep only the night in question."
        )
    return decode(data, str(path))


def _strokes_in(table: Sheet) -> NDArray[np.void]:
    times = table.times("time")
    strokes = np.empty(len(table), STROKE)
    strokes["time_ns"] = times.astype(np.int64)
    strokes["latitude"] = table.angles("latitude", "latitude")
    strokes["longitude"] = table.angles("longitude", "longitude")
    strokes["polarity"] = signs_in(table.others, len(table))
    whole = ~(np.isnat(times) | np.isnan(strokes["latitude"] + strokes["longitude"]))
    for key, unit_ns in _FRACTIONS_NS.items():
        if key in table:
            whole &= _add_fractions(strokes["time_ns"], table, key, unit_ns, whole)
    if not whole.any():
        raise InputError(f"{table.name} has no row with a time, a latitude and a longitude. Add the strokes.")
    if lacking := int((~whole).sum()):
        more = f", as are {lacking - 1} more" if lacking > 1 else ""
        message = table.error(int(whole.argmin()), f"the stroke has no time or place, and is left out{more}.")
        warnings.warn(str(message), TweekWarning, stacklevel=2)
    time_step_s(strokes["time_ns"][whole], table.name)
    return strokes[whole & _have_one_place(table)]


def _have_one_place(table: Sheet) -> Mask:
    if "other_latitude" not in table:
        return np.ones(len(table), bool)
    single = np.isnan(table.angles("other_latitude", "latitude"))
    doubt = f"{table.name}: cannot compare {counted(int((~single).sum()), 'stroke')} with two places."
    if not single.any():
        raise InputError(f"{doubt} Combine again with a third station, or with one that has two loops.")
    if not single.all():
        warnings.warn(doubt, TweekWarning, stacklevel=2)
    return single


def _add_fractions(time_ns: NDArray[np.int64], table: Sheet, key: str, unit_ns: int, whole: Mask) -> Mask:
    """Add a column that holds the fraction of the second, and return the rows that have one."""
    if (time_ns[whole] % NS_PER_S).any():
        return whole
    fractions_ns = table.numbers(key) * unit_ns
    if (outside := (fractions_ns < 0) | (fractions_ns >= NS_PER_S)).any():
        row = int(outside.argmax())
        raise table.error(row, f"{key} is not a fraction of a second. Mend it, or rename the column.")
    time_ns += np.nan_to_num(fractions_ns).astype(np.int64)
    return ~np.isnan(fractions_ns)


def _json_table(text: str, at: int, name: str) -> Sheet:
    """Return the cells of JSON objects that follow one another, alone or in an array."""
    # Numbers stay text: nanoseconds have more digits than a float.
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
    cells: dict[str, list[str]] = {key: [] for key in _NEEDED}
    names: dict[str, str] = {}
    lines: list[int] = []
    currents: dict[str, list[str]] = {}
    line, seen = 1, 0
    while (at := _JSON_GAP.match(text, at).end()) < len(text):  # type: ignore[union-attr]
        line, seen = line + text.count("\n", seen, at), at
        try:
            stroke, at = decoder.raw_decode(text, at)
        except (ValueError, RecursionError):
            stroke = None
        if not isinstance(stroke, dict):
            if lines and "\n" not in text[seen:].rstrip():
                message = f"{name}, line {line} is broken or cut short, and is left out."
                warnings.warn(message, TweekWarning, stacklevel=2)
                break
            raise InputError(f'{name}, line {line} is not JSON such as {{"time": …, "lat": …}}. Mend it.')
        if not names:
            names = _json_names(stroke, f"{name}, line {line}")
            currents = {key: [] for key in stroke if is_signed(folded(key))}
        lines.append(line)
        for key, column in cells.items():
            column.append(str(stroke.get(names[key], "")))
        for key, column in currents.items():
            column.append(str(stroke.get(key, "")))
    others = [(folded(key), column) for key, column in currents.items()]
    return Sheet(name, names or dict.fromkeys(_NEEDED, ""), cells, lines, others)


def _json_names(stroke: dict[str, Any], where: str) -> dict[str, str]:
    typed = {re.sub(r"[\s_-]+", " ", name).strip().lower(): name for name in stroke}
    names = {key: next((typed[n] for n in (key, *_COLUMNS[key]) if n in typed), "") for key in _NEEDED}
    if missing := [key for key, name in names.items() if not name]:
        raise InputError(f"{where} has no {', '.join(missing)}. Give one stroke a line: time, lat and lon.")
    return names
