"""station.toml: finding it, reading it as people type it, and writing it."""

import json
import os
import re
import tomllib
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from obspy_tweek.errors import InputError, SettingsError, TweekWarning
from obspy_tweek.parsing.cells import quoted
from obspy_tweek.parsing.text import read_text
from obspy_tweek.station.settings import KEYS, Settings, parse_settings, standard_key

# Notepad adds the second ending, and Windows hides it.
FILE_NAMES = ("station.toml", "station.toml.txt")
# A real one has a dozen lines.
MAX_SETTINGS_BYTES = 100_000

_ASSIGNMENT = re.compile(r"[\"']?([^\W\d][\w\s-]{0,60})[\"']?\s?[=:](.*)", re.DOTALL)
_QUOTED = re.compile(r"[\"'“”„‘’«](.*?)[\"'“”‘’»]\s*(?:#.*)?")
_ESCAPES = str.maketrans({"\t": "\\t", "\n": "\\n", "\r": "\\r", "\b": "\\b", "\f": "\\f"})


def settings_file_in(folder: Path) -> Path | None:
    """Return the folder's own station.toml, in any letter case."""
    if os.path.isfile(usual := folder / FILE_NAMES[0]):  # noqa: PTH113 - unlike Path's, it never raises
        return usual
    try:
        return min((path for path in folder.iterdir() if path.name.lower() in FILE_NAMES), default=None)
    except OSError:
        return None


def read_settings(path: Path) -> Settings:
    """Read and check a station.toml. Raises `SettingsError`."""
    try:
        text = read_text(path, MAX_SETTINGS_BYTES)
    except InputError as error:
        raise SettingsError(str(error)) from None
    document = _toml(text)
    pairs = list(_typed_pairs(text, path) if document is None else _flattened(document))
    # In double quotes, TOML takes the \t of "logs\track.csv" for a tab.
    for place, (key, value) in enumerate(pairs):
        if isinstance(value, str) and standard_key(key) in ("track", "inventory"):
            pairs[place] = key, value.translate(_ESCAPES)
    return parse_settings(pairs, path)


def settings_toml(settings: Mapping[str, Any]) -> str:
    """Return the text of a station.toml. The values are in the form that `settings_used` has.

    >>> print(settings_toml({"channels": ["Z", "17deg"], "latitude": 48.4}), end="")
    latitude = 48.4
    channels = ["Z", "17deg"]
    """
    lines = []
    for key in sorted((key for key, value in settings.items() if value is not None), key=KEYS.index):
        # JSON's numbers, strings and lists are TOML's too, but for the delete character.
        value = json.dumps(settings[key], ensure_ascii=False, default=str).replace("\x7f", "\\u007f")
        lines.append(f"{key} = {value}\n")
    return "".join(lines)


def _toml(text: str) -> dict[str, Any] | None:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError):
        return None


def _flattened(document: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    for key, value in document.items():
        if isinstance(value, dict) and standard_key(key) is None:
            yield from value.items()
        else:
            yield key, value


def _typed_pairs(text: str, path: Path) -> Iterator[tuple[str, Any]]:
    """Read what is not strict TOML line by line, so that `latitude = 35°06' S` needs no quotes."""
    lines = enumerate(text.split("\n"), 1)
    begun = False
    for number, line in lines:
        line = line.strip()
        if not line or line.startswith(("#", ";")) or re.fullmatch(r"\[[\w .-]+\]", line):
            continue
        match = _ASSIGNMENT.fullmatch(line)
        if match is None:
            if begun or standard_key(line.split()[0]) or "=" not in text:
                raise SettingsError(f"{path}, line {number}: {quoted(line)} is not in the form key = value.")
            message = f"{path}, line {number}: {quoted(line)} is taken for a title. Put # before it."
            warnings.warn(message, TweekWarning, stacklevel=2)
            continue
        begun = True
        key, value = match[1].strip(), match[2].strip()
        while value.startswith("[") and "]" not in value and (following := next(lines, None)):
            value = f"{value.partition('#')[0]} {following[1]}"
        if (document := _toml(f"value = {value}")) is not None:
            yield key, document["value"]
        elif in_quotes := _QUOTED.fullmatch(value):
            yield key, in_quotes[1]
        else:
            yield key, re.split(r"(?:^|\s)#", value)[0].strip()
