"""Say, once, what a run showed to be wrong with the inputs or missing from the settings."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from obspy_tweek.errors import InputError
from obspy_tweek.geo.magnetic import date_doubt
from obspy_tweek.io.health import spoilers
from obspy_tweek.io.notes import STREAM, Notes
from obspy_tweek.io.recording import Segment
from obspy_tweek.pipeline.blocks import Block
from obspy_tweek.pipeline.outcome import Outcome

_LEAST_SIGNS = 3
# For each sign, the share of a station's tweeks that must show it, and what to say then.
_FAULTS = {
    "misordered": (
        0.45,
        "has {} tweeks whose tail is stronger in the electric channel than in a loop, which cannot be. The "
        "channels seem to be given in the wrong order, so the azimuths are wrong. In --channels, Z is the "
        "one with the weakest tails.",
    ),
    "mirrored": (
        0.7,
        "has {} tails that turn the wrong way for the geomagnetic dip. The loops are swapped or one is "
        "reversed, so the azimuths are mirrored, unless the latitude has the wrong sign. Mend --channels or "
        "--gains, or let `obspy-tweek compare` find which.",
    ),
    "reversed": (
        0.7,
        "has {} tweeks that come from the side opposite to the one that their electric channel gives. That "
        "channel seems reversed, so it settled no side. Give it a negative factor in --gains.",
    ),
    "clipped": (0.3, "clips in {} tweeks, which blurs the azimuth and the distance. Lower the gain."),
    "poor_fits": (
        0.6,
        "has {} tweeks that fit the model poorly, or in their tails alone, so their sigmas are wide. Far "
        "storms and overloaded receivers cause this, and so do channels given in the wrong order.",
    ),
    "daytime": (0.5, "has {} tweeks by day, when there are hardly any. Check the start's time zone."),
}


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
    has_electric = any(antenna.kind == "electric" for antenna in antennas) and not outcome.dead_channels
    if not has_electric and any(row.get("azimuth_ambiguous") for row in located):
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


def _note_faults(results: list[tuple[Block, Outcome]], notes: Notes) -> None:
    """Note the faults that enough of one station's tweeks show."""
    for sign, (least_share, advice) in _FAULTS.items():
        counts = [outcome.signs.get(sign, [0, 0]) for _, outcome in results]
        shown, judged = map(sum, zip(*counts, strict=True))
        files = [block.file for (block, _), count in zip(results, counts, strict=True) if count[0]]
        if shown >= max(_LEAST_SIGNS, least_share * judged):
            for file in files:
                notes.add(file, advice.format(f"{shown} of {judged}"))
            if sign == "misordered":  # It brings the other signs with it, and their advice would mislead.
                return


def warn_of_inputs(segments: Sequence[Segment]) -> bool:
    """Warn of what spoils whole recordings, and return whether anything does."""
    kinds: dict[object, list[Segment]] = defaultdict(list)
    for segment in segments:
        kinds[segment.station.name, segment.station.antennas, round(segment.rate_hz, -1)].append(segment)
    notes, spoilt = Notes(), False
    for segment in segments:
        piece = segment.pieces[-1]
        if piece.start_ns is not None and (doubt := date_doubt(piece.start_ns / 1e9)):
            notes.add(piece.file, doubt)
    for alike in kinds.values():
        for warning in spoilers(alike):
            spoilt = True
            for segment in alike:
                notes.add(segment.pieces[0].file, warning)
    notes.warn()
    return spoilt


def advise(results: list[tuple[Block, Outcome]]) -> list[InputError]:
    """Warn of what hurts or is missing, and return an error for each file that was not wholly usable."""
    notes = Notes()
    problems: dict[str, str] = {}
    missing_frames: Counter[str] = Counter()
    by_station: dict[object, list[tuple[Block, Outcome]]] = defaultdict(list)
    for block, outcome in results:
        station, file = block.segment.station, block.file or STREAM
        if outcome.problem:
            problems.setdefault(file, outcome.problem)
        missing_frames[file] += outcome.missing_frames
        notes.add(file, *_lack(block, outcome))
        if 0 < len(outcome.dead_channels) < len(station.antennas):
            numbers = " and ".join(str(row + 1) for row in outcome.dead_channels)
            notes.add(
                file,
                f"hears nothing of its own on channel {numbers} of those in use, which was left out. "
                "Check its antenna.",
            )
        by_station[station.name, station.antennas, station.pose].append((block, outcome))
    for own in by_station.values():
        _note_faults(own, notes)
    notes.warn()
    for file, count in (+missing_frames).items():
        problems.setdefault(
            file, f"{file} has {count} samples that are NaN, infinite or filled in. The rest was used."
        )
    return [InputError(problem) for problem in problems.values()]
