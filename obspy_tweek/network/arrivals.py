"""The rows that can be combined: which station each belongs to, and what it measured, with its errors."""

from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from obspy_tweek.arrays import Floats, Integers, Mask
from obspy_tweek.calibration.strokes import time_step_s
from obspy_tweek.catalogue.storms import own_and_shared
from obspy_tweek.catalogue.table import Table, has_place, is_ambiguous, is_known, is_ok, place
from obspy_tweek.errors import InputError
from obspy_tweek.geo.geodesic import between
from obspy_tweek.parsing.cells import quoted
from obspy_tweek.waveguide.flat import LIGHT_KM_S
from obspy_tweek.words import counted, period, position

# A row's three measurements. Times are kept as the kilometres that light covers in them.
TIME, DISTANCE, AZIMUTH = range(3)
KM_PER_US = LIGHT_KM_S * 1e-6

# Where the fit did not time the head, it trails the light by about this much, give or take a third.
HEAD_DELAY_US_PER_KM = 0.03
# The error of a head's time: its own part, the part that its path's rows share, and that part's growth.
_TIME_OWN_US, _TIME_SHARED_US = 20.0, 10.0
_RULE_US_PER_KM, _FITTED_US_PER_KM = 0.006, 0.003
# A sigma that the catalogue does not split may be mostly shared or mostly not, so both get over half.
_UNSPLIT_OWN, _UNSPLIT_SHARED = 0.6, 0.9
# For a row without sigmas: what the paper's own methods reach.
_USUAL_DISTANCE_SHARE, _USUAL_AZIMUTH_DEG = 0.05, 3.0
# No path is known better than this, whatever a row says.
_LEAST_OWN, _LEAST_SHARED = (0.0, 1.0, 0.1), (0.0, 2.0, 0.3)
# One station does not move faster than an aircraft, nor its GPS wander farther than this.
_FASTEST_KM_S, _WANDER_KM = 0.3, 1.0
# The fit's memory grows as the square of their number, and its time as the cube.
MOST_STATIONS = 50
_SAME_HEAD_S = 2e-4  # Two rows of one station that are this close are one head, located twice.


@dataclass(frozen=True)
class Arrivals:
    """Rows of several stations. `measured`, `own` and `shared` have a column for each measurement."""

    row: Integers
    """In the catalogue."""
    station: Integers
    latitude: Floats
    longitude: Floats
    measured: Floats
    """The time is light's arrival. The azimuth is NaN with one antenna."""
    own: Floats
    shared: Floats
    """The two parts of the sigma: the row's own, and what it shares with the rows of its path."""
    ambiguous: Mask

    def __len__(self) -> int:
        return len(self.row)

    def __getitem__(self, rows: Integers | Mask | slice) -> "Arrivals":
        return Arrivals(*(getattr(self, field.name)[rows] for field in fields(self)))

    @property
    def struck_s(self) -> Floats:
        """When each row's stroke struck, by its own distance."""
        return (self.measured[:, TIME] - self.measured[:, DISTANCE]) / LIGHT_KM_S


def gather(table: Table, notes: list[str]) -> tuple[Arrivals, list[str], np.datetime64]:
    """Return the usable rows in order of `struck_s`, the stations' names, and the time that is their zero.

    Raises `InputError` unless the rows come from two stations or more.
    """
    rows = _usable(table, notes)
    rows = rows[np.argsort(table["time"][rows], kind="stable")]
    origin = table["time"][rows[0]]
    names, station = _stations(table, rows)
    if len(names) < 2:
        raise InputError(
            f"The usable rows are all from one station, {quoted(names[0])}, and combining takes two. "
            + " ".join([*notes, "Add another station's catalogue of the same night."])
        )
    time_s = (table["time"][rows] - origin) / np.timedelta64(1, "s")
    fresh = np.ones(len(rows), bool)
    steps_s = np.zeros(len(names))
    for number, name in enumerate(names):
        own = np.flatnonzero(station == number)
        time_ns = table["time"][rows[own]].astype("datetime64[ns]").astype(np.int64)
        steps_s[number] = time_step_s(time_ns, f"The catalogue of {name}")
        fresh[own[1:]] = np.diff(time_s[own]) > _SAME_HEAD_S
    if not fresh.all():
        notes.append(f"Left out {counted((~fresh).sum(), 'row')} that a station has twice.")
    arrivals = _measurements(table, rows[fresh], station[fresh], time_s[fresh])
    # Times that a spreadsheet rounded are spread evenly over one step.
    arrivals.own[:, TIME] = np.hypot(
        arrivals.own[:, TIME], LIGHT_KM_S * steps_s[arrivals.station] / np.sqrt(12)
    )
    return arrivals[np.argsort(arrivals.struck_s, kind="stable")], names, origin


def _usable(table: Table, notes: list[str]) -> Integers:
    usable = is_ok(table) & is_known(table, "distance_km")
    for name in sorted(set(table["station_name"].tolist()) - set(table["station_name"][usable].tolist())):
        notes.append(f"{name or 'A station without a name'} has no located tweek.")
    for known, lack, flags in (
        (is_known(table, "time"), "time", "--start"),
        (has_place(table, "station"), "position", "--lat and --lon"),
    ):
        if (lacking := usable & ~known).any():
            names = ", ".join(
                name or "a station without a name" for name in sorted(set(table["station_name"][lacking]))
            )
            notes.append(
                f"Left out {counted(lacking.sum(), 'row')} of {names} with no {lack}. "
                f"Locate again with {flags}."
            )
        usable &= known
    if not usable.any():
        raise InputError(
            " ".join(["There is no located tweek with a time and a station's position.", *notes])
        )
    return np.flatnonzero(usable)


def _stations(table: Table, rows: Integers) -> tuple[list[str], Integers]:
    """Return the names in the catalogues' order, and the station of each of `rows`, which are in time."""
    labels = table["station_name"][rows]
    if (unnamed := labels == "").any():
        labels[unnamed] = _named_by_place(table, rows[unnamed])
    names = list(dict.fromkeys(labels[np.argsort(rows)].tolist()))
    if len(names) > MOST_STATIONS:
        raise InputError(
            f"The catalogues hold {len(names)} stations, over the limit of {MOST_STATIONS}. Combine those of "
            "one region at a time, and see that station_name holds the stations' names."
        )
    numbers = {name: number for number, name in enumerate(names)}
    station = np.array([numbers[label] for label in labels.tolist()], np.int64)
    for name, number in numbers.items():
        if leap := _leap(table, rows[station == number]):
            raise InputError(
                f"Two stations have the same name, {quoted(name)}: {leap}. Give each its own with --name, "
                "or edit the column station_name."
            )
    return names, station


def _named_by_place(table: Table, rows: Integers) -> NDArray[np.object_]:
    spots = np.column_stack([values[rows] for values in place(table, "station")]).round(2)
    sites, site = np.unique(spots, axis=0, return_inverse=True)
    if len(sites) > MOST_STATIONS or not _leap(table, rows):  # A ship's route, and not stations.
        sites, site = spots[:1], np.zeros(len(rows), int)
    return np.array([position(*each) for each in sites], object)[site.ravel()]


def _leap(table: Table, rows: Integers) -> str:
    """Describe the first move that one station could not have made, if there is one."""
    latitude, longitude = (values[rows] for values in place(table, "station"))
    moved = np.flatnonzero((np.diff(latitude) != 0) | (np.diff(longitude) != 0))
    step_km = between(latitude[moved], longitude[moved], latitude[moved + 1], longitude[moved + 1])[1]
    times = table["time"][rows]
    reach_km = _WANDER_KM + _FASTEST_KM_S * (np.diff(times)[moved] / np.timedelta64(1, "s"))
    if not len(leaps := moved[step_km > reach_km]):
        return ""
    at = leaps[0]
    here, there = (position(latitude[n], longitude[n]) for n in (at, at + 1))
    return f"it is both at {here} and at {there} on {period(times[at], times[at + 1])}"


def _measurements(table: Table, rows: Integers, station: Integers, time_s: Floats) -> Arrivals:
    distance_km = table["distance_km"][rows]
    delay_us, fitted = _head_delay_us(table["head_delay_us"][rows], distance_km, station)
    path_us = distance_km * np.where(fitted, _FITTED_US_PER_KM, _RULE_US_PER_KM)
    own, shared = np.zeros((2, len(rows), 3))
    own[:, TIME], shared[:, TIME] = KM_PER_US * _TIME_OWN_US, KM_PER_US * np.hypot(_TIME_SHARED_US, path_us)
    for column, quantity, usual in (
        (DISTANCE, "distance", _USUAL_DISTANCE_SHARE * distance_km),
        (AZIMUTH, "azimuth", _USUAL_AZIMUTH_DEG),
    ):
        alone, together = (part[rows] for part in own_and_shared(table, quantity))
        whole = np.where(np.isnan(together), usual, np.hypot(alone, together))
        split = (alone > 0) & (together > 0)
        own[:, column] = np.where(split, alone, _UNSPLIT_OWN * whole)
        shared[:, column] = np.where(split, together, _UNSPLIT_SHARED * whole)
    measured = [LIGHT_KM_S * time_s - KM_PER_US * delay_us, distance_km, table["azimuth_deg"][rows]]
    return Arrivals(
        rows,
        station,
        table["station_latitude"][rows],
        table["station_longitude"][rows],
        np.column_stack(measured),
        np.maximum(own, _LEAST_OWN),
        np.maximum(shared, _LEAST_SHARED),
        is_ambiguous(table)[rows],
    )


def _head_delay_us(given_us: Floats, distance_km: Floats, station: Integers) -> tuple[Floats, Mask]:
    """Return how far each head trails the light, and where the catalogue gave that."""
    delay_us, fitted = HEAD_DELAY_US_PER_KM * distance_km, np.isfinite(given_us)
    for number in np.unique(station[fitted]):
        # The rows that have a delay show what this receiver adds to the rule.
        delay_us[station == number] += np.median((given_us - delay_us)[fitted & (station == number)])
    return np.where(fitted, given_us, delay_us), fitted
