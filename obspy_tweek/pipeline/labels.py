"""Label a night's rows with their flashes and storms, and drop those that two blocks found at their seam."""

import math
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from obspy_tweek.arrays import Integers
from obspy_tweek.catalogue.table import Table, is_ok, select, unix_time_s
from obspy_tweek.geo.sphere import wrapped_axis
from obspy_tweek.pipeline.blocks import SEAM_S, Block
from obspy_tweek.pipeline.outcome import NO_PATH, Outcome

# Lightning networks join strokes that follow within half a second and 10 km, for up to a second or so.
_FLASH_PAUSE_S, _FLASH_S, _FLASH_KM, _FLASH_SIGMAS = 0.5, 2.0, 12.0, 3.5
DOUBLED = -1


class _Flash(NamedTuple):
    number: int
    first_s: float
    last_s: float
    storm: str
    path: int
    place: list[float]
    """The distance, the azimuth, and their own sigmas."""

    def holds(self, other: "_Flash") -> bool:
        is_late = other.last_s - self.last_s > _FLASH_PAUSE_S or other.last_s - self.first_s > _FLASH_S
        if is_late or other.storm != self.storm:
            return False
        if other.path != self.path:  # Their errors differ too, and one storm in one half second says enough.
            return True
        (distance_km, azimuth_deg, own_km, own_deg), theirs = self.place, other.place
        per_deg = math.radians(distance_km)
        along = (distance_km - theirs[0]) / (_FLASH_KM + _FLASH_SIGMAS * math.hypot(own_km, theirs[2]))
        across_km = per_deg * float(wrapped_axis(azimuth_deg - theirs[1]))
        across = across_km / (_FLASH_KM + _FLASH_SIGMAS * per_deg * math.hypot(own_deg, theirs[3]))
        # Without bearings `across` is NaN, and must not count against them.
        return abs(along) < 1 and not abs(across) > 1


@dataclass
class Labels:
    """Give it a station's blocks in order. A storm's label shows once it has two flashes."""

    flashes_taken: int = 0
    shown: Collection[str] = ()
    """The storms whose labels an earlier run has shown."""

    def __post_init__(self) -> None:
        self._flashes = Counter(dict.fromkeys(self.shown, 2))
        self.begin_night()

    def begin_night(self) -> None:
        self._open: list[_Flash] = []
        self._last_s: list[float] = []

    def note(self, block: Block, outcome: Outcome, storms: tuple[str, ...]) -> Integers:
        """Return the number of each row's flash, or 0. `storms` are the labels of the night's paths."""
        rows = outcome.rows
        if block.is_dated:
            times_s = unix_time_s(rows)
        else:
            times_s = block.clock_s(block.own_first) + rows["offset_s"] - block.place(block.own_first)[1]
        names = ("distance_km", "azimuth_deg", "distance_own_sigma_km", "azimuth_own_sigma_deg")
        places = np.column_stack([rows[name] for name in names]).tolist()
        numbers = np.zeros(len(times_s), np.int32)
        for row, (time_s, path, located) in enumerate(
            zip(times_s.tolist(), outcome.paths.tolist(), is_ok(rows).tolist(), strict=True)
        ):
            if not block.triggered and any(abs(time_s - other_s) < 2 * SEAM_S for other_s in self._last_s):
                numbers[row] = DOUBLED
            elif located and path != NO_PATH:
                numbers[row] = self._flash_of(
                    _Flash(self.flashes_taken + 1, time_s, time_s, storms[path], path, places[row])
                )
        self._last_s = times_s[-2:].tolist()
        return numbers

    def _flash_of(self, new: _Flash) -> int:
        self._open = [each for each in self._open if abs(new.last_s - each.last_s) <= _FLASH_PAUSE_S]
        for place, flash in reversed(list(enumerate(self._open))):
            if flash.holds(new):
                # The surest stroke gives the flash its place.
                self._open[place] = min(flash, new, key=lambda each: each.place[2])._replace(
                    number=flash.number, first_s=flash.first_s, last_s=new.last_s
                )
                return flash.number
        self._open.append(new)
        self._flashes[new.storm] += 1
        self.flashes_taken += 1
        return new.number

    def applied(self, outcome: Outcome, numbers: Integers, storms: tuple[str, ...]) -> Table:
        """Return a block's rows with their labels, from what `note` returned for it."""
        own = ["" if path == NO_PATH else storms[path] for path in outcome.paths.tolist()]
        labels = {
            "storm": np.array([label if self._flashes[label] > 1 else "" for label in own], object),
            "flash": np.array([f"F{number}" if number > 0 else "" for number in numbers.tolist()], object),
        }
        return select(outcome.rows | labels, numbers != DOUBLED)
