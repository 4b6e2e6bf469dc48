"""Compare a catalogue with a network's strokes, and say why anything is not matched or is in doubt."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from obspy_tweek.arrays import Floats
from obspy_tweek.calibration.accuracy import accuracy_of, match_table
from obspy_tweek.calibration.antennas import LEAST_FOR_CALIBRATION, AntennaFaults, Sightings, fit_antennas
from obspy_tweek.calibration.clock import LEAST_MATCHES, count_within
from obspy_tweek.calibration.matching import MOST_OFFSET_S, Events, Matching, match
from obspy_tweek.calibration.polarity import Agreement
from obspy_tweek.calibration.settings import (
    Mixed,
    Unusable,
    UsedSettings,
    corrected,
    declared_axes_deg,
    settings_used,
)
from obspy_tweek.calibration.strokes import StrokeList, list_step_s, read_strokes, time_step_s
from obspy_tweek.catalogue.read import Catalogue, as_list, load
from obspy_tweek.catalogue.storms import own_and_shared
from obspy_tweek.catalogue.table import Table, has_place, is_ambiguous, is_known, place, row_count, select
from obspy_tweek.errors import InputError, SettingsError
from obspy_tweek.geo.sphere import wrapped
from obspy_tweek.parsing.times import NS_PER_S, format_time
from obspy_tweek.station.track import Track

# A clock that changes by less is as good as steady: its tweeks' times stay within 150 km of travel.
_STEADY_S = 1e-3
# Above this share of chance matches, they reach into the 90th percentile of the errors.
_NOTABLE_CHANCE = 0.05
# Where chance matches this share of the tweeks, it can hide the clock.
_CROWDED_SHARE = 0.1
# No method errs by this much in the median, whatever is wrong with the antennas.
_MOST_DISTANCE_PERCENT = 30.0


@dataclass(frozen=True)
class Comparison:
    """What `compare` found. Offsets and errors are catalogue minus network, and an unknown is None."""

    tweeks: int
    """The rows, `ok` or rejected, that have a time and a station's position."""
    strokes: int
    matched: int
    chance_matches: float
    """How many matches a list as crowded as this one would give by chance alone."""
    contested: int
    """The tweeks that are left out because their time fits strokes in different places."""
    match_within_s: float
    matches: pd.DataFrame = field(repr=False)
    errors: dict[str, dict[str, float]]
    """The statistics of `distance_km`, `distance_percent`, `azimuth_deg` and `position_km`."""
    clock_offset_s: float | None = None
    """At the middle of the matches."""
    clock_offset_sigma_s: float | None = None
    clock_drift_ppm: float | None = None
    """In the longest stretch. Positive for a clock that runs fast."""
    clock_drift_sigma_ppm: float | None = None
    clock_stretches: tuple[dict[str, Any], ...] = ()
    """The `start` and `end` of each stretch in which the clock is one line, and its offsets at the two."""
    azimuth_offset_deg: float | None = None
    """The antennas' rotation, plus 180° if only the electric channel is reversed."""
    antennas: AntennaFaults | None = None
    settings: dict[str, Any] | None = None
    """The corrected settings, as keywords for `locate`."""
    track: Track | None = field(default=None, repr=False)
    """Corrected fixes, where they must replace the track that `settings` names."""
    station_file: Path | None = None
    """Where `report_comparison` wrote the corrected settings."""
    notes: tuple[str, ...] = ()
    """What was not done or is in doubt, and why."""
    polarity_pairs: int = 0
    """The matches that have a sign both in the catalogue and in the list."""
    polarity_same: int = 0
    reversed_sign: bool | None = None
    """Whether the station's polarities are the opposite of the list's."""


def compare(
    catalogue: Catalogue, strokes: StrokeList, *, station: str | os.PathLike[str] | None = None
) -> Comparison:
    """Match a catalogue's tweeks to a network's strokes by time alone, and measure the station's errors.

    Parameters
    ----------
    catalogue
        A table from `locate`, the path of a `tweeks.csv` or of its folder, or a list of these.
    strokes
        A file or a table with each stroke's time, latitude and longitude, or a list of these.
    station
        The station.toml that was used, if there is no `run.json` beside the catalogue.

    Returns
    -------
    Comparison
        The errors, the clock's offset and corrected settings. If nothing matches, `notes` says why.

    Examples
    --------
    >>> import obspy_tweek as tweek
    >>> from obspy_tweek.sample_data import NETWORK  # simulated catalogues
    >>> strokes = tweek.combine(NETWORK / "Graz.csv", NETWORK / "Leeds.csv").strokes
    >>> round(tweek.compare(NETWORK / "Porto.csv", strokes).clock_offset_s, 1)  # its clock is ahead
    12.3
    """
    catalogues, lists = as_list(catalogue), as_list(strokes)
    name = _name(catalogues)
    try:
        table = load(catalogues)
    except InputError:
        if _are_swapped(catalogues, lists):
            raise SettingsError(
                f"{name} is a list of strokes, so the arguments seem swapped. Give the catalogue first."
            ) from None
        raise
    used, unusable, mixed = None, "", False
    try:
        used = settings_used(catalogues, table, station)
    except Unusable as error:
        unusable, mixed = f"No settings are corrected: {error}", isinstance(error, Mixed)
    table = _timed(table, name)
    listed = read_strokes(lists)
    time_ns = table["time"].astype("datetime64[ns]").astype(np.int64)
    origin_ns = int(time_ns[0]) if len(time_ns) else 0
    heard = Events((time_ns - origin_ns) / NS_PER_S - _head_delay_s(table), *place(table, "station"))
    struck = Events((listed["time_ns"] - origin_ns) / NS_PER_S, listed["latitude"], listed["longitude"])
    step_s = time_step_s(time_ns, name) + list_step_s(lists, listed["time_ns"])
    matching = match(heard, struck, step_s)
    pairs = matching.pairs
    offset_s = matching.offset_s[pairs.tweek]
    matches = match_table(select(table, pairs.tweek), listed[pairs.stroke], offset_s, pairs.late_s)
    errors = accuracy_of(matches)
    found: dict[str, Any] = {}
    if not len(pairs):
        notes = [_why_none(heard, struck, time_ns, listed["time_ns"], matching.chance)]
    else:
        found, notes = _clock(matching, time_ns, step_s), _doubts(matching)
        if len(pairs) - matching.chance < LEAST_FOR_CALIBRATION:
            notes.append(
                f"Nothing is calibrated: that takes {LEAST_FOR_CALIBRATION} matches more than chance gives, "
                f"and there are {len(pairs)} in all. Compare a longer recording."
            )
        elif misplacement := _why_misplaced(errors):
            notes.append(misplacement)
        elif mixed:
            notes.append(unusable)
        else:
            found |= _calibration(matches, used, found["clock_offset_s"], matching.chance, notes)
            if unusable:
                notes.append(unusable)
    return Comparison(
        tweeks=len(heard),
        strokes=len(listed),
        matched=len(pairs),
        chance_matches=matching.chance,
        contested=matching.contested,
        match_within_s=matching.within_s,
        matches=_frame(matches),
        errors=errors,
        notes=tuple(notes),
        **found,
    )


def _are_swapped(catalogues: list[Any], lists: list[Any]) -> bool:
    try:
        load(lists[-1:])
        read_strokes(catalogues)
    except (InputError, SettingsError):
        return False
    return True


def _name(catalogues: list[Any]) -> str:
    return next((str(each) for each in catalogues if isinstance(each, str | os.PathLike)), "The catalogue")


def _timed(table: Table, name: str) -> Table:
    """Return the rows that can be matched, in order of time."""
    rows = np.flatnonzero(is_known(table, "time") & has_place(table, "station"))
    if row_count(table) and not len(rows):
        lack = ("position", "--lat and --lon") if is_known(table, "time").any() else ("time", "--start")
        raise InputError(f"{name} has no {lack[0]} to match strokes by. Locate again with {lack[1]}.")
    return select(table, rows[np.argsort(table["time"][rows], kind="stable")])


def _head_delay_s(table: Table) -> Floats:
    """Return how far each head trails the light. A row that does not say takes the others' median."""
    delay_us = table["head_delay_us"]
    usual_us = np.nanmedian(delay_us) if np.isfinite(delay_us).any() else 0.0
    return 1e-6 * np.where(np.isnan(delay_us), usual_us, delay_us)


def _clock(matching: Matching, time_ns: NDArray[np.int64], step_s: float) -> dict[str, Any]:
    longest = max(matching.clocks, key=lambda clock: clock.stretch.end - clock.stretch.first)
    offsets_s = matching.offset_s[matching.pairs.tweek]
    return {
        "clock_offset_s": float(offsets_s.min() + offsets_s.max()) / 2,
        # Times in steps may have been rounded or cut, which differ by half a step.
        "clock_offset_sigma_s": float(np.hypot(longest.offset_sigma_s, step_s / 2)),
        "clock_drift_ppm": 1e6 * longest.drift,
        "clock_drift_sigma_ppm": 1e6 * longest.drift_sigma,
        "clock_stretches": tuple(
            {
                "start": format_time(int(time_ns[stretch.first])),
                "end": format_time(int(time_ns[stretch.end - 1])),
                "start_offset_s": float(matching.offset_s[stretch.first]),
                "end_offset_s": float(matching.offset_s[stretch.end - 1]),
            }
            for stretch in (clock.stretch for clock in matching.clocks)
        ),
    }


def _calibration(
    matches: Table, used: UsedSettings | None, offset_s: float, chance: float, notes: list[str]
) -> dict[str, Any]:
    """Return the antennas and the corrected settings, as fields of a `Comparison`, and add to the notes."""
    antennas, found = None, {}
    if not is_known(matches, "azimuth_deg").any():
        notes.append("The antennas are not calibrated: the catalogue has no azimuths.")
    elif used and len(used.loops) != 2:
        notes.append('The antennas are not calibrated: "channels" must list just two loops with their axes.')
    else:
        time_ns = matches["time"].astype("datetime64[ns]").astype(np.int64).tolist()
        heading_deg = used.headings_deg(time_ns) if used else np.zeros(len(time_ns))
        rows = np.isfinite(matches["azimuth_deg"] + heading_deg)
        shared_deg = np.where(matches["storm"] != "", own_and_shared(matches, "azimuth")[1], np.nan)
        angles_deg = (matches["stroke_azimuth_deg"] - heading_deg, matches["azimuth_deg"] - heading_deg)
        antennas, more = fit_antennas(
            Sightings(*(values[rows] for values in (*angles_deg, shared_deg))),
            ~is_ambiguous(matches)[rows] & (used is None or used.electric is not None),
            declared_axes_deg(used) if used else (0.0, 90.0),
            chance,
        )
        notes += more
    if antennas:
        opposite = antennas.reversed_electric and not antennas.wiring.mirrors
        offset_deg = float(wrapped(antennas.rotation_deg + (180 if opposite else 0)))
        found = {"antennas": antennas, "azimuth_offset_deg": offset_deg}
    found |= _signs(matches, antennas, notes)
    if used:
        mended, more = corrected(used, offset_s, antennas, bool(found.get("reversed_sign")))
        notes += more
        found |= {"settings": mended.values, "track": mended.track}
    return found


def _signs(matches: Table, antennas: AntennaFaults | None, notes: list[str]) -> dict[str, Any]:
    """Return how the polarities agree with the list's, as fields of a `Comparison`, and add to the notes."""
    # Loops give a stroke on the wrong side the wrong sign too, which says nothing of their own.
    is_astray = np.abs(matches["azimuth_error_deg"]) > 90
    agreement = Agreement.of(np.where(is_astray, np.nan, matches["polarity"]), matches["stroke_polarity"])
    if agreement.pairs and antennas and (antennas.wiring.mirrors or antennas.reversed_electric):
        notes.append("The sign is not checked, as the wiring changes it. Locate and compare once more.")
        return {}
    return {
        "polarity_pairs": agreement.pairs,
        "polarity_same": agreement.same,
        "reversed_sign": agreement.is_reversed,
    }


def _frame(matches: Table) -> pd.DataFrame:
    frame = pd.DataFrame(matches).astype({"azimuth_ambiguous": "boolean"})
    return frame.assign(**{name: frame[name].dt.tz_localize("UTC") for name in ("time", "stroke_time")})


def _why_none(
    heard: Events, struck: Events, tweek_ns: NDArray[np.int64], stroke_ns: NDArray[np.int64], chance: float
) -> str:
    if len(heard) < LEAST_MATCHES:
        cause = f"the clock takes {LEAST_MATCHES} tweeks to find, and there are {len(heard)}. Record more"
    elif not count_within(heard.time_s, struck.time_s, MOST_OFFSET_S).any():
        tweeks, strokes = (
            " to ".join(format_time(int(time) // NS_PER_S * NS_PER_S) for time in times[[0, -1]])
            for times in (tweek_ns, stroke_ns)
        )
        cause = (
            f"no stroke is within a minute of a tweek. The tweeks run from {tweeks}, and the strokes from "
            f"{strokes}. Give that night's list, and check that both are in UTC"
        )
    elif chance > _CROWDED_SHARE * len(heard):
        cause = (
            f"the list is so crowded that {chance:.0f} of the tweeks would find a stroke at any offset of "
            "the clock. Keep only the stronger strokes, or those within some 5000 km"
        )
    else:
        cause = (
            "no offset of the clock within a minute gives more matches than chance. Check the night, "
            "the station's position and the recording's start, or compare a longer recording"
        )
    return f"Nothing is matched or calibrated: {cause}."


def _why_misplaced(errors: dict[str, dict[str, float]]) -> str:
    """Return a note if the distances show that the station or the strokes are in the wrong place, else "".

    One storm's strokes then still line up with their tweeks, but at a clock that hides the wrong travel time.
    """
    figures = errors.get("distance_percent")
    if (
        not figures
        or figures["count"] < LEAST_MATCHES
        or figures["median_absolute"] <= _MOST_DISTANCE_PERCENT
    ):
        return ""
    return (
        f"Nothing is calibrated, and the clock's offset is in doubt: the distances are off by "
        f"{figures['median_absolute']:.0f} % in the median. Check the signs and the order of latitude and "
        "longitude, for the station and in the list."
    )


def _doubts(matching: Matching) -> list[str]:
    notes = []
    offsets_s = matching.offset_s[matching.pairs.tweek]
    if np.ptp(offsets_s) > _STEADY_S:
        remedy = "The clock was set anew or wanders; comparison.json lists its stretches."
        if len(matching.clocks) == 1:
            factor = 1 + matching.clocks[0].stretch.line.drift
            remedy = (
                f'If the times are counted from samples, set "rate" to {factor:.7f} times the one in use.'
            )
        notes.append(
            f"The clock's offset runs from {offsets_s.min():+.4f} to {offsets_s.max():+.4f} s. The matches "
            f"allow for that, but one clock_offset_s leaves up to {500 * np.ptp(offsets_s):.1f} ms. {remedy}"
        )
    if untimed := int(np.isnan(matching.offset_s).sum()):
        notes.append(
            f"No clock was found for {untimed} of the tweeks. The list may not cover their time or their "
            "storms, or the clock jumped."
        )
    if matching.chance > _NOTABLE_CHANCE * len(offsets_s):
        notes.append(
            f"Up to {matching.chance:.0f} of the matches are by chance, with wild errors. Trust the "
            "medians, or give a list of only the stronger strokes."
        )
    return notes
