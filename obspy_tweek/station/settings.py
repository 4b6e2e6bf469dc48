"""The station's settings: their keys, and their values as people type them."""

import difflib
import math
import os
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypedDict

from obspy_tweek.errors import SettingsError
from obspy_tweek.parsing.angles import AngleKind, parse_angle
from obspy_tweek.parsing.cells import CellError, plain, quoted
from obspy_tweek.parsing.numbers import parse_number
from obspy_tweek.parsing.times import format_time, parse_time
from obspy_tweek.station.channels import MAX_CHANNELS, antenna_of, clash, parse_entry

if TYPE_CHECKING:
    from obspy import Inventory, UTCDateTime

# The first mode's tail lies at 1.6 to 3.3 kHz, and must be clear of the anti-alias filter.
MIN_RATE_HZ = 8000.0
# LF receivers sample at 1 MHz.
MAX_RATE_HZ = 10e6
# Sound cards run this far from their nominal rate.
RATE_SLACK = 0.005
# A clock that was never set counts from 1970.
MAX_CLOCK_OFFSET_S = 2e9
# Beyond this, single-precision samples could overflow.
MAX_GAIN = 1e15
MAX_NAME_CHARACTERS = 200

GIVEN = "a flag or keyword"

_UNITS_S = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0}
# yymmddHHMMSS, which would pass for Unix milliseconds or for a time without seconds.
_SHORT_STAMP = re.compile(r"\d\d(0[1-9]|1[0-2])[0-3]\d[0-2]\d([0-5]\d){2}")


class SettingsButInventory(TypedDict, total=False):
    """The keywords of a function that takes the inventory as an argument of its own."""

    station: str | os.PathLike[str] | None
    """A station.toml to use instead of the nearest one."""
    name: str | None
    """The station's name."""
    latitude: float | str | None
    """Degrees north, or text such as "35 06 S"."""
    longitude: float | str | None
    """Degrees east."""
    channels: str | Sequence[str] | None
    """What each channel holds, in the file's order, such as "Z,N,E"."""
    gains: str | Sequence[float] | None
    """A factor for each channel. A negative one mends reversed wiring."""
    start: "str | datetime | UTCDateTime | None"
    """UTC of the first sample."""
    clock_offset_s: float | str | None
    """How far the recorder's clock is ahead of UTC."""
    rate: float | str | None
    """Samples a second, where the file has no rate or a wrong one."""
    heading: float | str | None
    """Where axis 1 points, in degrees. Axis 2 is 90° clockwise from it."""
    track: str | os.PathLike[str] | None
    """A CSV file of time, latitude, longitude and heading, for a moving station."""
    toward: float | str | None
    """A rough bearing of the storms in degrees, to settle an ambiguous azimuth."""
    uniform_paths: bool | None
    """True for a simulation in which each path has its midpoint's geomagnetic field all along."""


class StationSettings(SettingsButInventory, total=False):
    """The keywords that describe a station. None means not set."""

    inventory: "Inventory | str | os.PathLike[str] | None"
    """An `obspy.Inventory` or a StationXML file, with the position and the axes."""


@dataclass(frozen=True)
class Settings:
    """Checked values by key, and where each came from: `GIVEN`, or the path of a station.toml."""

    values: dict[str, Any] = field(default_factory=dict)
    origins: dict[str, str] = field(default_factory=dict)

    def over(self, weaker: "Settings") -> "Settings":
        return Settings(weaker.values | self.values, weaker.origins | self.origins)

    def without(self, key: str) -> "Settings":
        return Settings({other: value for other, value in self.values.items() if other != key}, self.origins)

    def outranks(self, key: str, other: str) -> bool:
        """Tell whether `key` is set, and `other` is not or comes from a weaker place."""
        if key in self.values and other in self.values:
            return self.origins[key] == GIVEN and self.origins[other] != GIVEN
        return key in self.values

    def as_written(self) -> dict[str, Any]:
        """Return the values as station.toml takes them, ready for JSON. An `Inventory` has no such form."""
        written: dict[str, Any] = {}
        for key, value in self.values.items():
            if key == "start":
                written[key] = format_time(value)
            elif isinstance(value, tuple):
                written[key] = list(value)
            elif isinstance(value, str | float | bool | Path):
                written[key] = str(value) if isinstance(value, Path) else value
        return written


def parse_settings(
    given: Iterable[tuple[str, Any]] | Mapping[str, Any], file: Path | None = None
) -> Settings:
    """Check settings from flags and keywords, or from `file`. None or "" means not set."""
    where = f"{file}: " if file else ""
    values: dict[str, Any] = {}
    for typed, value in given.items() if isinstance(given, Mapping) else given:
        key = standard_key(typed)
        if key is None:
            raise SettingsError(f"{where}{quoted(typed)} is not a setting. {_suggestion(typed)}")
        if value is None or (isinstance(value, str) and not value.strip()):
            continue
        if key in values:
            raise SettingsError(f"{where}{key} is set twice. Remove one.")
        try:
            values[key] = _PARSERS[key](value)
        except CellError as error:
            raise SettingsError(f"{where}{key} {error}") from None
        if isinstance(values[key], Path):
            values[key] = _existing(values[key], file, f"{where}{key}")
    return Settings(values, dict.fromkeys(values, str(file or GIVEN)))


def standard_key(typed: str) -> str | None:
    """Return the key that a typed one stands for, in any case and with any separators."""
    word = _folded(typed)
    return _OTHER_NAMES.get(word, word if word in _PARSERS else None)


def _folded(typed: str) -> str:
    return re.sub(r"[\s_-]+", "_", plain(typed).lower()).strip("_")


def _suggestion(typed: str) -> str:
    close = difflib.get_close_matches(_folded(typed[:100]), [*_PARSERS, *_OTHER_NAMES], n=1, cutoff=0.7)
    return f'Did you mean "{standard_key(close[0])}"?' if close else f"The keys are {', '.join(_PARSERS)}."


def _existing(path: Path, file: Path | None, what: str) -> Path:
    # A file that was written on Windows may be read elsewhere.
    for spelling in (str(path), str(path).replace("\\", "/")):
        whole = os.path.abspath((file.parent if file else Path()) / os.path.expanduser(spelling))  # noqa: PTH100, PTH111
        if os.path.isfile(whole):  # noqa: PTH113 - unlike Path's, it never raises
            return Path(whole)
    base = "the folder of the settings" if file else "the current folder"
    raise SettingsError(f"{what} names {str(path)!r}, which is not a file. A path counts from {base}.")


def _name(value: Any) -> str:
    name = " ".join(unicodedata.normalize("NFC", str(value)).encode(errors="replace").decode().split())
    if isinstance(value, list | dict) or len(name) > MAX_NAME_CHARACTERS:
        raise CellError(name, f"is not a text of up to {MAX_NAME_CHARACTERS} characters.")
    return name


def _known(number: float, value: Any) -> float:
    if math.isnan(number):
        raise CellError(value, "is not a number. Give one, or leave the setting out.")
    return number


def _angle(kind: AngleKind) -> Callable[[Any], float]:
    return lambda value: _known(parse_angle(str(value), kind), value)


def _items(value: Any) -> list[str]:
    if isinstance(value, str):
        text = re.sub(r"(?i)(?<=\d) +(?=deg|°)", "", re.sub(r"[\[\]()\"']", " ", plain(value)))
        # With semicolons between the items, a comma is a decimal one.
        items = re.split(r"[;\s]+" if ";" in text else r"[,\s]+", text.strip(" ,;"))
    else:
        items = [str(item) for item in (value if isinstance(value, Iterable) else [value])]
    if not 0 < len(items) <= MAX_CHANNELS:
        raise CellError(value, f"must list from 1 to {MAX_CHANNELS} channels.")
    return items


def _channels(value: Any) -> tuple[str, ...]:
    items = _items(value)
    if len(items) == 1 and items[0].upper() in ("ZNE", "ZEN", "NEZ", "ENZ", "Z12", "12Z"):
        items = list(items[0])
    entries = tuple(map(parse_entry, items))
    if cause := clash([antenna_of(entry) for entry in entries]):
        raise CellError(
            ",".join(entries), f"cannot be right: {cause}. Z is electric, E is east, and x skips."
        )
    return entries


def _gains(value: Any) -> tuple[float, ...]:
    gains = tuple(_known(parse_number(item), item) for item in _items(value))
    if not all(1 / MAX_GAIN <= abs(gain) <= MAX_GAIN for gain in gains):
        raise CellError(
            value, 'has a factor that is zero or extreme. To skip a channel, put x in "channels".'
        )
    return gains


def _start(value: Any) -> int:
    if hasattr(value, "ns"):
        return int(value.ns)
    text = value.isoformat() if isinstance(value, datetime) else str(value)
    if _SHORT_STAMP.fullmatch(text.strip()):
        raise CellError(
            value, "is ambiguous: its year may have two digits. Write it as 2021-07-14T23:15:00Z."
        )
    return parse_time(text)


def _clock_offset(value: Any) -> float:
    text = plain(str(value))
    unit = next((unit for unit in _UNITS_S if text.endswith(unit)), "")
    seconds = _known(parse_number(text.removesuffix(unit)), value) * _UNITS_S.get(unit, 1.0)
    if abs(seconds) > MAX_CLOCK_OFFSET_S:
        raise CellError(value, "is too large. Give seconds.")
    return seconds


def _rate(value: Any) -> float:
    text = plain(str(value)).lower().removesuffix("hz").rstrip()
    factor = {"k": 1e3, "m": 1e6}.get(text[-1:], 1.0)
    # No rate is under 1000 Hz, so that the comma in 48,000 can only part thousands.
    digits = text if factor == 1 else text[:-1].replace(",", ".")
    rate_hz = factor * _known(parse_number(digits, "."), value)
    if not MIN_RATE_HZ * (1 - RATE_SLACK) <= rate_hz <= MAX_RATE_HZ:
        raise CellError(value, f"is not from {MIN_RATE_HZ:.0f} to {MAX_RATE_HZ:.0f}. Give samples a second.")
    return rate_hz


def _yes_or_no(value: Any) -> bool:
    if (word := str(value).strip().lower()) not in ("true", "yes", "1", "false", "no", "0"):
        raise CellError(value, "must be true or false.")
    return word in ("true", "yes", "1")


def _path(value: Any) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise CellError(value, "is not a file's name.")
    return Path(value.strip() if isinstance(value, str) else value)


def _inventory(value: Any) -> Any:
    return value if hasattr(value, "networks") else _path(value)


_PARSERS: dict[str, Callable[[Any], Any]] = {
    "name": _name,
    "latitude": _angle("latitude"),
    "longitude": _angle("longitude"),
    "channels": _channels,
    "gains": _gains,
    "start": _start,
    "clock_offset_s": _clock_offset,
    "rate": _rate,
    "heading": _angle("bearing"),
    "track": _path,
    "inventory": _inventory,
    "toward": _angle("bearing"),
    "uniform_paths": _yes_or_no,
}
_OTHER_NAMES = {
    "station_name": "name",
    "lat": "latitude",
    "lon": "longitude",
    "long": "longitude",
    "lng": "longitude",
    "start_time": "start",
    "clock_offset": "clock_offset_s",
    "rate_hz": "rate",
    "sample_rate": "rate",
    "sampling_rate": "rate",
    "heading_deg": "heading",
    "toward_deg": "toward",
    "towards": "toward",
}
KEYS = tuple(_PARSERS)
