"""Say, once, what a run showed to be wrong with the inputs or missing from the settings."""

import warnings
from collections import Counter, defaultdict
from collections.abc import Iterable

from obspy_tweek.errors import InputError, TweekWarning
from obspy_tweek.pipeline.blocks import Block
from obspy_tweek.pipeline.outcome import Outcome

_LEAST_WRONG_TURNS = 4
_WRONG_TURN_SHARE = 0.7


def _some(files: Iterable[str]) -> str:
    first, *others = dict.fromkeys(files)
    return first + (f" and {len(others)} more" if others else "")


def _lack(block: Block, outcome: Outcome) -> list[str]:
    """Return what a block's located tweeks lack, each with the way to supply it."""
    located = [row for row in outcome.rows if row["status"] == "ok"]
    antennas = block.segment.station.antennas
    loops = [antenna for antenna in antennas if antenna.azimuth_deg is not None]
    lacks = []
    if any("azimuth_deg" not in row for row in located) and not outcome.dead_channels:
        if len(loops) >= 2:
            lacks.append(
                "has no azimuths, as the loops' heading is unknown. Give --heading, or a --track with one."
            )
        elif len(antennas) > 1 and all(antenna.kind == "unknown" for antenna in antennas):
            lacks.append(
                "has no azimuths, as its antennas are unknown. Describe them, such as --channels Z,N,E."
            )
        else:
            lacks.append("gives distance and height but no azimuth, which takes two crossed loops.")
    if any(row.get("azimuth_ambiguous") for row in located):
        lacks.append(
            "has azimuths that may as well be the opposite ones. An electric channel settles that, "
            "and so does --toward with a rough bearing of the storms."
        )
    if any("station_latitude" not in row for row in located) and block.segment.station.track is None:
        lacks.append(
            "has no position, so nothing is on the map and the sigmas are wider. Give --lat and --lon."
        )
    if any("time" not in row for row in located):
        lacks.append("has no start time, so times and zenith angles are empty. Give --start, in UTC.")
    return lacks


def advise(results: list[tuple[Block, Outcome]]) -> list[InputError]:
    """Warn of what hurts or is missing, and return an error for each file that was not wholly usable."""
    files_by_advice: dict[str, list[str]] = defaultdict(list)
    problems: dict[str, str] = {}
    missing_frames: Counter[str] = Counter()
    right, wrong = Counter[object](), Counter[object]()
    files_by_wiring: dict[object, list[str]] = defaultdict(list)
    for block, outcome in results:
        station = block.segment.station
        if outcome.problem:
            problems.setdefault(block.file, outcome.problem)
        missing_frames[block.file] += outcome.missing_frames
        for advice in _lack(block, outcome):
            files_by_advice[advice].append(block.file)
        if 0 < len(outcome.dead_channels) < len(station.antennas):
            numbers = " and ".join(str(row + 1) for row in outcome.dead_channels)
            advice = (
                f"hears nothing on channel {numbers} of those in use, which was left out. Check its antenna."
            )
            files_by_advice[advice].append(block.file)
        wiring: object = (station.name, station.antennas, station.pose)
        right[wiring] += outcome.right_turns
        wrong[wiring] += outcome.wrong_turns
        files_by_wiring[wiring] += [block.file] * bool(outcome.wrong_turns)

    for wiring, count in wrong.items():
        if count >= max(_LEAST_WRONG_TURNS, _WRONG_TURN_SHARE * (count + right[wiring])):
            advice = (
                f"has {count} of {count + right[wiring]} tails that turn the wrong way for the "
                "geomagnetic dip. The loops are swapped or one is reversed, so the azimuths "
                "are mirrored. Mend --channels or --gains, or let `obspy-tweek compare` find which."
            )
            files_by_advice[advice] = files_by_wiring[wiring]
    for advice, files in files_by_advice.items():
        warnings.warn(f"{_some(files)} {advice}", TweekWarning, stacklevel=4)
    for file, count in (+missing_frames).items():
        problems.setdefault(file, f"{file} has {count} samples that are NaN or infinite. The rest was used.")
    return [InputError(problem) for problem in problems.values()]
