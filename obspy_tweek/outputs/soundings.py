"""Write the ionosphere's independent measurements to soundings.csv, and their branches to harmonics.csv."""

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from obspy_tweek.arrays import Floats
from obspy_tweek.catalogue.soundings import HARMONIC_COLUMNS, HARMONICS_NAME, SOUNDING_COLUMNS, SOUNDINGS_NAME
from obspy_tweek.catalogue.table import Table, blank_table, completed, joined, rounded, row_count, select
from obspy_tweek.catalogue.write import cells_of, csv_writer
from obspy_tweek.geo.sphere import wrapped_axis
from obspy_tweek.pipeline.harmonics import branch_table
from obspy_tweek.pipeline.probes import MINUTE_S, Probe
from obspy_tweek.pipeline.survey import Survey
from obspy_tweek.signal.branches import stacked

_FREEDOM, _ROUNDS = 4.0, 4  # Student's weights, since another sferic spoils a tweek now and then.
_TRUSTED_TWEEKS = 3  # The tweeks' sigmas count as much as the scatter of so many.
# A tail's fading changes over minutes, so a minute's tweeks share its error. It grows with distance.
_FADING_KM_PER_KM = 2.5e-5
_OF_THE_MIDDLE = (
    *("station_name", "time", "file", "offset_s", "storm", "status", "method", "azimuth_ambiguous"),
    *("station_latitude", "station_longitude"),
)
_MEDIANS = ("distance_km", "distance_sigma_km", "fit_quality", "snr_db")


class _Part(NamedTuple):
    """A probe, and its rows as the catalogue has them, with their `path`, `clock_s` and own heights."""

    probe: Probe
    rows: Table


def _parts_by_sounding(found: Survey) -> Iterator[list[_Part]]:
    """Yield each sounding's parts once its minute is over, so that only one minute is held."""
    pending: dict[tuple[Hashable, int, Hashable], list[_Part]] = {}
    for result in found.results:
        block, flashes, storms = result.block, result.flashes, result.storms
        if not (result.outcome and len(flashes)):
            continue
        outcome = result.outcome()
        station, begins_s = block.segment.station.name, block.clock_s(block.own_first)
        for key in [key for key in pending if key[:2] != (station, begins_s // MINUTE_S)]:
            yield pending.pop(key)
        own_km = np.full((2, len(flashes)), np.nan)
        numbers = np.full(len(flashes), -1)
        for number, probe in enumerate(outcome.probes):
            own_km[:, probe.rows], numbers[probe.rows] = (probe.heights_km, probe.sigmas_km), number
        added = {
            "probe": numbers,
            "clock_s": begins_s + outcome.rows["offset_s"] - block.place(block.own_first)[1],
            "own_km": own_km[0],
            "own_sigma_km": own_km[1],
        }
        rows = found.labels.applied(replace(outcome, rows=outcome.rows | added), flashes, storms)
        for number, probe in enumerate(outcome.probes):
            if row_count(own := select(rows, rows["probe"] == number)):
                path = "" if probe.place is None else _path_label(storms, outcome.paths[probe.rows[0]])
                own["path"] = np.full(row_count(own), path, object)
                key = station, probe.minute, path or probe
                pending.setdefault(key, []).append(_Part(probe, own))
    yield from pending.values()


def _path_label(storms: Sequence[str], path: int) -> str:
    """Return the storm's label, with a number for each later path that leads to it."""
    earlier = storms[:path].count(storms[path])
    return f"{storms[path]}-{earlier + 1}" if earlier else storms[path]


def mean_height(heights_km: Floats, sigmas_km: Floats) -> tuple[float, float, Floats]:
    """Return a robust mean, its sigma and each tweek's weight. A wide scatter widens the sigma."""
    mean_km = float(np.median(heights_km))
    for _ in range(_ROUNDS):
        weights = (_FREEDOM + 1) / (_FREEDOM * sigmas_km**2 + (heights_km - mean_km) ** 2)
        weights = np.minimum(weights, sigmas_km**-2.0)
        mean_km = float(np.average(heights_km, weights=weights))
    scatter = (weights @ (heights_km - mean_km) ** 2 + _TRUSTED_TWEEKS) / (len(weights) - 1 + _TRUSTED_TWEEKS)
    return mean_km, math.sqrt(max(scatter, 1) / weights.sum()), weights


def _median(values: Floats) -> float:
    known = np.sort(values[np.isfinite(values)])
    return float(known[(len(known) - 1) // 2] + known[len(known) // 2]) / 2 if len(known) else math.nan


def _sounding(parts: Sequence[_Part]) -> Table:
    rows, place = joined([part.rows for part in parts]), parts[-1].probe.place
    height_km, own_km, weights = mean_height(rows["own_km"], rows["own_sigma_km"])
    middle = int(np.abs(rows["clock_s"] - np.average(rows["clock_s"], weights=weights)).argmin())
    turns_deg = wrapped_axis(rows["azimuth_deg"] - rows["azimuth_deg"][middle])
    cells = {
        **{name: rows[name][middle] for name in (*_OF_THE_MIDDLE, "path")},
        **{name: _median(rows[name]) for name in _MEDIANS},
        "tweeks": len(weights),
        "azimuth_deg": rows["azimuth_deg"][middle] + _median(turns_deg),
        "height_km": height_km,
        "height_sigma_km": own_km,
    }
    if place is not None:
        own_km = math.hypot(own_km, _FADING_KM_PER_KM * place.distance_km)
        cells |= {
            "height_sigma_km": math.hypot(own_km, place.height_sigma_km),
            "height_own_sigma_km": own_km,
            "height_shared_sigma_km": place.height_sigma_km,
        }
    if place is not None and not place.is_tail_only:
        cells |= {
            "h_prime_km": place.h_prime_km + height_km - place.height_km,
            "h_prime_sigma_km": math.hypot(own_km, place.h_prime_sigma_km),
            "h_prime_shared_sigma_km": place.h_prime_sigma_km,
            "beta_per_km": place.beta_per_km,
            "beta_sigma_per_km": place.beta_sigma_per_km,
            "beta_shared_sigma_per_km": place.beta_sigma_per_km,
        }
    table = blank_table(1) | blank_table(1, SOUNDING_COLUMNS)
    for name, value in cells.items():
        table[name][0] = value
    return rounded(completed(table), SOUNDING_COLUMNS)


def write_soundings(found: Survey, folder: Path) -> None:
    """Write both tables, a minute at a time."""
    with (
        csv_writer(list(SOUNDING_COLUMNS), folder / SOUNDINGS_NAME) as write_sounding,
        csv_writer(list(HARMONIC_COLUMNS), folder / HARMONICS_NAME) as write_harmonics,
    ):
        for parts in _parts_by_sounding(found):
            sounding = _sounding(parts)
            write_sounding(cells_of(sounding, SOUNDING_COLUMNS))
            branches = branch_table(stacked([part.probe.spectra for part in parts]), sounding)
            repeated = select(sounding, np.zeros(row_count(branches), int))
            write_harmonics(cells_of(repeated | branches, HARMONIC_COLUMNS))
