"""The units in which channels are declared: volts, teslas and the like, with their prefixes."""

import math
import re

from obspy_tweek.parsing.cells import plain

_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e-3, "u": 1e-6, "μ": 1e-6, "n": 1e-9, "p": 1e-12, "f": 1e-15}
_PREFIXES |= {"kilo": 1e3, "milli": 1e-3, "micro": 1e-6, "nano": 1e-9, "pico": 1e-12, "femto": 1e-15}
# Each spelling's plain unit, and its size in that. In air, a field in A/m is a flux density too.
_BASES = {
    **dict.fromkeys(("v", "volt", "volts"), ("V", 1.0)),
    **dict.fromkeys(("t", "tesla", "teslas"), ("T", 1.0)),
    **dict.fromkeys(("g", "gauss"), ("T", 1e-4)),
    "gamma": ("T", 1e-9),
    "a/m": ("T", 4e-7 * math.pi),
    **dict.fromkeys(("count", "counts"), ("counts", 1.0)),
}
_PER = {"": "", "/m": "/m", "/s": "/s", "/sec": "/s"}
_CYRILLIC = {"мкв": "uv", "мв": "mv", "в": "v", "нтл": "nt", "птл": "pt"}
_UNIT = re.compile(
    r"[x×*]? ?(?:10(?:\^|\*\*|(?=-))(?P<power>[+-]?\d\d?)|(?P<number>\d+(?:[.,]\d+)?(?:e[+-]?\d\d?)?))?"
    r"[ *x×]*"
    rf"(?P<prefix>{'|'.join(_PREFIXES)})(?P<base>{'|'.join(_BASES)})(?P<per>{'|'.join(_PER)})"
)
_LIKE_A_UNIT = re.compile(r"(?<![A-Za-z])[a-zμ]?[VTA](?![A-Za-z])|(?i:\b(?:db|lsb|adu))|%")


def parse_unit(text: str) -> tuple[str, float] | None:
    """Return the plain unit and the factor to it, or None. Case does not count: SEED has only capitals.

    >>> parse_unit("mV"), parse_unit("NT/S"), parse_unit("10 V"), parse_unit("CH1")
    (('V', 0.001), ('T/s', 1e-09), ('V', 10.0), None)
    """
    text = plain(text).lower()
    if (match := _UNIT.fullmatch(_CYRILLIC.get(text, text))) is None:
        return None
    unit, size = _BASES[match["base"]]
    number = (
        10.0 ** int(match["power"]) if match["power"] else float((match["number"] or "1").replace(",", "."))
    )
    return (unit + _PER[match["per"]], number * _PREFIXES[match["prefix"]] * size) if number else None


def unit_in(header: str) -> tuple[str, float] | None:
    """Return the unit in a column's header, which may be all of it. One that is not known has a factor of 1.

    >>> unit_in("NS [mV]"), unit_in("ew_uV"), unit_in("B / pT"), unit_in("E (V/div)"), unit_in("2 (east)")
    (('V', 0.001), ('V', 1e-06), ('T', 1e-12), ('V/div', 1.0), None)
    """
    header = plain(header)[:100]
    if bracket := re.search(r"[(\[]([^()\[\]]*)[)\]]$", header):
        if unit := parse_unit(bracket[1]):
            return unit
        # Brackets may as well hold a name, as in "CH1 (north)".
        return (bracket[1].strip(), 1.0) if _LIKE_A_UNIT.search(bracket[1]) else None
    # Outside brackets a number belongs to the name, as in "CH 2 V".
    ends = [header[mark.end() :] for mark in re.finditer(r"[ _/,]+", header)]
    units = map(parse_unit, [header, *(end for end in ends if end[:1].isalpha())])
    return next(filter(None, units), None)
