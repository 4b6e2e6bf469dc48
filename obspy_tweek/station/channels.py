"""The words for antennas: entries of the `channels` setting, and SEED channel codes."""

import re
from collections.abc import Sequence
from itertools import combinations

from obspy_tweek.geo.sphere import wrapped_axis
from obspy_tweek.parsing.cells import CellError, plain
from obspy_tweek.station.model import Antenna

SKIP = "x"
UNKNOWN = Antenna("unknown")
# Sound cards and loggers have up to 32.
MAX_CHANNELS = 64
# Loops that are closer to parallel would multiply the noise across them by more than ten.
MIN_AXIS_ANGLE_DEG = 5.0

_ANTENNAS = {
    "Z": Antenna("electric"),
    "N": Antenna("magnetic", 0.0),
    "E": Antenna("magnetic", 90.0),
    "1": Antenna("magnetic", 0.0, follows_heading=True),
    "2": Antenna("magnetic", 90.0, follows_heading=True),
    "NS": Antenna("magnetic", 270.0),
    "EW": Antenna("magnetic", 0.0),
    "H": Antenna("magnetic"),
    "?": UNKNOWN,
}
_OTHER_SPELLINGS = {"EZ": "Z", "NORTH": "N", "EAST": "E", "N/S": "NS", "N-S": "NS", "E/W": "EW", "E-W": "EW"}
_AZIMUTH = re.compile(r"([+-]?\d{1,3}(?:[.,]\d{1,20})?) ?(?:DEG(?:REES)?|°)", re.ASCII)
# The letters to which SEED gives no direction.
_FREE_LETTERS = "ABCDFGHIJKLMOPQSUVWXY"


def parse_entry(text: str) -> str:
    """Return an entry of `channels` in its standard spelling. Raises `CellError`."""
    word = plain(text).upper()
    word = _OTHER_SPELLINGS.get(word, word)
    if word == SKIP.upper():
        return SKIP
    if word in _ANTENNAS:
        return word
    if (match := _AZIMUTH.fullmatch(word)) and abs(azimuth_deg := float(match[1].replace(",", "."))) <= 360:
        return _azimuth_entry(azimuth_deg)
    raise CellError(text, "is not a channel. Use Z, N, E, 1, 2, NS, EW, an azimuth such as 17deg, H, ? or x.")


def antenna_of(entry: str) -> Antenna | None:
    """Return what a standard entry stands for, or None for a channel to skip."""
    if entry == SKIP:
        return None
    return _ANTENNAS.get(entry) or Antenna("magnetic", float(entry.removesuffix("deg")))


def entry_of(antenna: Antenna | None) -> str:
    """Return the entry for an antenna."""
    if antenna is None:
        return SKIP
    entry = next((entry for entry, known in _ANTENNAS.items() if known == antenna), None)
    return entry or _azimuth_entry(antenna.azimuth_deg or 0.0)


def entries_of(antennas: Sequence[Antenna | None]) -> list[str]:
    """Return the entries for a station. Beside a loop that is named by its plane, the other is too."""
    entries = [entry_of(antenna) for antenna in antennas]
    return ["EW" if entry == "N" and "NS" in entries else entry for entry in entries]


def antenna_of_code(code: str) -> Antenna:
    """Return what the last letter of a SEED code stands for."""
    return _ANTENNAS[code[-1].upper()] if re.search(r"[ZNE12]$", code.upper()) else UNKNOWN


def code_contradicts(code: str) -> bool:
    """Tell whether a SEED code is for a vertical magnetometer or a horizontal electric antenna."""
    return bool(re.search(r"\.\w(FZ|Q[NE12])$", code.upper()))


def codes_of(antennas: Sequence[Antenna]) -> list[str]:
    """Return a SEED channel code for each antenna. None says more of its direction than is true."""
    letters = [entry if (entry := entry_of(antenna)) in tuple("ZNE12") else "" for antenna in antennas]
    loops = {a.azimuth_deg: i for i, a in enumerate(antennas) if a.azimuth_deg is not None}
    if len(loops) == 2 and not all(letters[i] for i in loops.values()):
        for azimuth_deg, place in loops.items():
            if (second := loops.get((azimuth_deg + 90) % 360)) is not None:
                letters[place], letters[second] = "1", "2"
    codes: list[str] = []
    for place, (antenna, letter) in enumerate(zip(antennas, letters, strict=True)):
        code = "J" + {"electric": "Q", "magnetic": "F", "unknown": "Y"}[antenna.kind] + letter
        if not letter or code in codes:
            round_, index = divmod(place, len(_FREE_LETTERS))
            code = "JIKL"[round_] + code[1] + _FREE_LETTERS[index]
        codes.append(code)
    return codes


def clash(antennas: Sequence[Antenna | None]) -> str | None:
    """Return why these antennas cannot work together, if they cannot."""
    used = [antenna for antenna in antennas if antenna is not None]
    if not used:
        return "every channel is skipped"
    if sum(antenna.kind == "electric" for antenna in used) > 1:
        return "two channels are the electric field"
    for one, other in combinations(used, 2):
        if one.azimuth_deg is None or other.azimuth_deg is None:
            continue
        if one.follows_heading != other.follows_heading:
            return "axes 1 and 2 are mixed with fixed ones"
        if abs(wrapped_axis(one.azimuth_deg - other.azimuth_deg)) < MIN_AXIS_ANGLE_DEG:
            return "two loops measure along the same axis"
    return None


def _azimuth_entry(azimuth_deg: float) -> str:
    return f"{round(azimuth_deg % 360, 4) % 360:.10g}deg"
