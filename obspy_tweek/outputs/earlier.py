"""Tell whether a new catalogue takes the place of the one in its folder, or is of other recordings."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from obspy_tweek.catalogue.read import CATALOGUE_NAME, RUN_NAME
from obspy_tweek.catalogue.storms import STORMS_NAME

# The layers and the pages can be made again from these.
_RECORD = (CATALOGUE_NAME, STORMS_NAME, RUN_NAME)
# So many of a file's tweeks are enough to know it again.
_ROWS_A_FILE = 10


def catalogue_to_keep(folder: Path, staging: Path) -> tuple[str, ...]:
    """Return the files to keep aside if most tweeks of some recording are missing from the new catalogue."""
    if not (folder / CATALOGUE_NAME).is_file():
        return ()
    sampled: Counter[str] = Counter()
    sought = set()
    try:
        for tweek in _tweeks(folder / CATALOGUE_NAME):
            if sampled[tweek[0]] < _ROWS_A_FILE and tweek not in sought:
                sampled[tweek[0]] += 1
                sought.add(tweek)
    except (ValueError, KeyError, TypeError, csv.Error):
        return _RECORD
    sought.difference_update(_tweeks(staging / CATALOGUE_NAME))
    missing = Counter(file for file, _, _ in sought)
    return _RECORD if any(2 * count > sampled[file] for file, count in missing.items()) else ()


def _tweeks(path: Path) -> Iterator[tuple[str, str, float]]:
    """Yield what stays of each tweek under other settings: its file's name, its day and its place there."""
    with path.open(encoding="utf-8", newline="") as file:
        for row in csv.DictReader(file):
            yield re.split(r"[/\\]", row["file"])[-1], row["time"][:10], round(float(row["offset_s"]), 1)
