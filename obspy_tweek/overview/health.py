"""How a station was, from health.csv: its channels against time, its faults in words, and its bad nights."""

from collections import defaultdict
from functools import cached_property
from typing import Any

import numpy as np

from obspy_tweek.arrays import Floats, Integers
from obspy_tweek.catalogue.columns import COLUMNS, Columns
from obspy_tweek.catalogue.read import HEALTH_NAME, parts_in
from obspy_tweek.catalogue.table import Table, row_count, select, stored, unix_time_s
from obspy_tweek.maps.packing import packed_table
from obspy_tweek.overview.account import Account, Coverage
from obspy_tweek.overview.faults import (
    ENOUGH_TWEEKS,
    Finding,
    fault_findings,
    gap_finding,
    kind_name,
    receiver_facts,
)
from obspy_tweek.overview.timeline import Axis
from obspy_tweek.station.channels import entry_of
from obspy_tweek.words import counted, duration, grouped, listed, measured

_TEXTS: Columns = COLUMNS | dict.fromkeys(("tones_hz", "faults"), ("text", 0))
_COUNTS = ("recorded_s", "sferics", "strokes", "clicks")
_FIGURES = ("noise_db", "hum_db", "tone_db", "clipped", "gain")
_MINUTE_S, _DAY_S = 60, 86_400
_MOST_STATIONS = 8
# Against the median night. The weather alone moves the noise by some 5 dB, and the sferics threefold.
_ODD_NOISE_DB, _FEW_SFERICS, _SHORT_NIGHT = 8.0, 0.2, 0.5


class _Sums:
    """Running sums of health.csv's rows by a whole number, such as a bin of time or a night."""

    def __init__(self) -> None:
        self._sums: dict[int, dict[str, float]] = defaultdict(lambda: defaultdict(float))
        self.kinds: dict[int, set[str]] = defaultdict(set)

    def add(self, keys: Integers, rows: Table) -> None:
        found, places = np.unique(keys, return_inverse=True)
        for name in (name for name in rows if name.startswith(_COUNTS + _FIGURES)):
            known = np.isfinite(rows[name])
            for total, terms in ((name, rows[name][known]), (f"{name} count", None)):
                for key, value in zip(
                    found.tolist(), np.bincount(places[known], terms, len(found)), strict=True
                ):
                    self._sums[key][total] += value
        for key, kinds in set(zip(keys.tolist(), rows["faults"].tolist(), strict=True)):
            self.kinds[key].update(kinds.split())

    def numbers(self) -> list[int]:
        return sorted(self._sums)

    def total(self, name: str) -> Floats:
        return np.array([self._sums[key][name] for key in self.numbers()])

    def mean(self, name: str) -> Floats:
        counts = self.total(f"{name} count")
        return self.total(name) / np.where(counts > 0, counts, np.nan)

    def a_minute(self, name: str) -> Floats:
        recorded_s = self.total("recorded_s")
        return _MINUTE_S * self.total(name) / np.where(recorded_s > 0, recorded_s, np.nan)


class StationHealth:
    """What the overview shows of one station. Give it all its minutes before anything is asked of it."""

    def __init__(self, name: str, account: Account, coverage: Coverage, axis: Axis) -> None:
        self.name, self._coverage, self._axis = name, coverage, axis
        names = [stored(block.segment.station.name) for block in coverage.blocks]
        self._own = np.flatnonzero(np.array(names, object) == name)
        self._antennas = max((coverage.blocks[each].segment.station.antennas for each in self._own), key=len)
        self._faults = [each for each in account.faults if stored(each.station) == name]
        self._receivers = [each for each in account.receivers if stored(each["station_name"]) == name]
        self._harmless = {each.kind for each in self._faults if each.is_allowed_for}
        self._is_triggered = bool(coverage.triggered[self._own].all())
        self._noon_s = _DAY_S * (0.5 - np.nan_to_num(coverage.position(self._own[0])[1]) / 360)
        self._edges_s = axis.rate_bins(coverage, _MINUTE_S)
        self._whole, self._bins, self._nights = _Sums(), _Sums(), _Sums()

    def add(self, rows: Table) -> None:
        """Count some more of its minutes."""
        # Only the minutes that have a tone count toward its strength.
        rows = rows | {
            name: np.where(own > 0, own, np.nan) for name, own in rows.items() if "tone_db" in name
        }
        numbers, into_s = self._coverage.holding(rows)
        unix_s = unix_time_s(rows) + _MINUTE_S / 2
        is_dated = np.isfinite(unix_s)
        along_s = self._axis.starts_s[numbers] + into_s + rows["recorded_s"] / 2
        along_s[is_dated] = self._axis.along_s(unix_s[is_dated])
        self._whole.add(np.zeros(row_count(rows), int), rows)
        self._bins.add(np.searchsorted(self._edges_s[0], np.nan_to_num(along_s), "right").clip(1) - 1, rows)
        self._nights.add(((unix_s[is_dated] - self._noon_s) // _DAY_S).astype(int), select(rows, is_dated))

    @property
    def _channels(self) -> dict[int, str]:
        """The name of each channel in use, by its number in health.csv."""
        return {
            number: f"{number} ({entry_of(antenna)})" if antenna.kind != "unknown" else str(number)
            for number, antenna in enumerate(self._antennas, 1)
        }

    @cached_property
    def findings(self) -> list[Finding]:
        """Return what hurt the results, each with what to try."""
        findings = fault_findings(each for each in self._faults if not each.is_allowed_for)
        timed = self._own[np.isfinite(self._coverage.unix_s[self._own])]
        if not self._is_triggered and (
            gaps := gap_finding(self._coverage.unix_s[timed], self._coverage.duration_s[timed])
        ):
            findings.append(gaps)
        return findings

    @cached_property
    def allowed_for(self) -> list[str]:
        return [each.text for each in fault_findings(each for each in self._faults if each.is_allowed_for)]

    @property
    def is_checked(self) -> bool:
        """Whether there were tweeks enough to check the wiring by."""
        return bool(sum(each["tweeks"] for each in self._receivers) >= ENOUGH_TWEEKS)

    @cached_property
    def receiver(self) -> dict[str, str]:
        """Return what was learnt of the receiver that had most tweeks, in words."""
        if not self._receivers:
            return {}
        return receiver_facts(max(self._receivers, key=lambda each: each["tweeks"]), len(self._receivers))

    @cached_property
    def channel_rows(self) -> list[list[str]]:
        """Return each channel's name, noise, hum, strongest tone and clipped heads over the whole run."""
        rows = []
        for number, name in self._channels.items():
            levels_db = (
                self._whole.mean(f"{each}_{number}")[0] for each in ("noise_db", "hum_db", "tone_db")
            )
            levels = [measured(level_db, 0, " dB", 0) or "–" for level_db in levels_db]
            rows.append([name, *levels, grouped(round(self._whole.total(f"clipped_{number}")[0]))])
        return rows

    def chart(self) -> dict[str, Any] | None:
        """Return what `assets/charts.js` draws, unless there is only a minute or two."""
        bins, keys = self._bins, self._bins.numbers()
        if len(keys) < 3:
            return None
        columns = {
            "left": self._edges_s[0][keys],
            "right": self._edges_s[1][keys],
            "clicks": bins.a_minute("clicks"),
        }
        for number in self._channels:
            for name in (f"{figure}_{number}" for figure in _FIGURES):
                columns[name] = bins.a_minute(name) if name.startswith("clipped") else bins.mean(name)
        kinds = sorted(self._whole.kinds[0] - self._harmless)
        columns |= {f"fault_{kind}": np.array([kind in bins.kinds[key] for key in keys]) for kind in kinds}
        steps = {name: 0.01 for name in columns if not name.startswith("fault_")}
        return {
            "bins": packed_table(columns, steps),
            "channels": list(self._channels.values()),
            "faults": [[f"fault_{kind}", kind_name(kind)] for kind in kinds],
        }

    @cached_property
    def nights(self) -> list[dict[str, Any]]:
        """Return a tile for each night, if there are several, with what sets it apart from the others."""
        nights, days = self._nights, self._nights.numbers()
        if len(days) < 2:
            return []
        strokes, recorded_s, oddities = nights.total("strokes"), nights.total("recorded_s"), self._oddities()
        sizes = strokes if self._is_triggered else np.nan_to_num(nights.a_minute("strokes"))
        return [
            {
                "date": str(np.datetime64(day, "D")),
                "follows_a_break": place > 0 and day > days[place - 1] + 1,
                "text": f"{counted(round(strokes[place]), 'stroke')} in {duration(recorded_s[place])}",
                "percent": round(100 * sizes[place] / (sizes.max() or 1)),
                "oddities": listed(oddities[place]),
            }
            for place, day in enumerate(days)
        ]

    def _oddities(self) -> list[list[str]]:
        """Return how each night differs from most. A fault that most nights have sets none apart."""
        nights = self._nights
        kinds = [nights.kinds[day] - self._harmless for day in nights.numbers()]
        usual = {kind for kind in set().union(*kinds) if 2 * sum(kind in own for own in kinds) > len(kinds)}
        oddities = [[kind_name(kind).lower() for kind in sorted(own - usual)] for own in kinds]
        if self._is_triggered:  # The trigger, not the night, sets their counts and levels.
            return oddities
        for number, name in self._channels.items():
            noise_db = nights.mean(f"noise_db_{number}")
            over_db = noise_db - _median(noise_db)
            for night in np.flatnonzero(np.abs(over_db) > _ODD_NOISE_DB):
                side = "more" if over_db[night] > 0 else "less"
                oddities[night].append(f"{abs(over_db[night]):.0f} dB {side} noise on channel {name}")
        for values, share, text in (
            (nights.a_minute("sferics"), _FEW_SFERICS, "few sferics"),
            (nights.total("recorded_s"), _SHORT_NIGHT, "a short recording"),
        ):
            for night in np.flatnonzero(values < share * _median(values)):
                oddities[night].append(text)
        return oddities


def _median(values: Floats) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else np.nan


def health_of(account: Account, coverage: Coverage) -> list[StationHealth]:
    """Return the health of a run's first few stations, if its folder has a health.csv."""
    if account.folder is None or not len(coverage):
        return []
    axis, known = Axis.of(coverage), {stored(block.segment.station.name) for block in coverage.blocks}
    stations: dict[str, StationHealth] = {}
    for part in parts_in(account.folder / HEALTH_NAME, _TEXTS):
        for name in dict.fromkeys(part["station_name"].tolist()):
            if name in known and name not in stations and len(stations) < _MOST_STATIONS:
                stations[name] = StationHealth(name, account, coverage, axis)
            if name in stations:
                stations[name].add(select(part, part["station_name"] == name))
    return list(stations.values())
