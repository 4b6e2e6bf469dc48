"""The start of a recording, from its file's name."""

import re
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from obspy_tweek.io.contents import SampleRun, origin_ns_of
from obspy_tweek.parsing.cells import CellError, plain, quoted
from obspy_tweek.parsing.times import ZONE_HOURS, parse_time

# Names are cut to the second, but files whose ends miss by more than this may have a real gap between them.
NAME_RESOLUTION_NS = 1_000_000
NAME = "the file's name"

_YEAR = r"(?P<year>(?:19[7-9]|20\d)\d)"
# Digits that run on into a unit are a rate, a width or a length, as in 192000Hz or 2315_16bit.
_RATE_UNIT = r"[km]?(?:hz|sps)"
_NO_UNIT = (
    rf"(?! ?{_RATE_UNIT}(?![a-z])|(?<=000)[-_]{_RATE_UNIT}(?![a-z])"
    r"|(?:k?bps|kbits?|-?bits?|[kmg]b|samples?|smp|frames|pts|[mu]s|secs?|mins?|db|km|[mu]v)(?![a-z]))"
)
_CLOCK = rf"(?P<h>\d\d)[-_.:h ]?(?P<m>\d\d)[-_.:m ]?(?P<s>\d\d)(?:[.,](?P<f>\d{{3,9}}))?{_NO_UNIT}s?(?!\d)"
_BETWEEN = r"(?:[-_. ]{0,3}(?:UTC?|T|at)?[-_ ]?)"
_DATE = rf"{_YEAR}(?P<mark>[-_.]?)(?P<month>\d\d)(?P=mark)(?P<day>\d\d)"
_PATTERNS = [
    re.compile(rf"(?<!\d){pattern}", re.ASCII | re.IGNORECASE)
    for pattern in (
        _DATE + _BETWEEN + _CLOCK,
        rf"{_YEAR}[-_.]?(?P<ordinal>\d{{3}})[-_.T ]{_CLOCK}",
        rf"(?P<year>\d\d)(?P<month>\d\d)(?P<day>\d\d)[-_T ]{_CLOCK}",
        # Four digits alone after a date are more often the number of the take.
        rf"{_DATE}(?:T|[-_ ](?=\d\d[-.:h]\d\d|\d{{4}}(?:Z|UT)))(?P<h>\d\d)[-.:h]?(?P<m>\d\d)"
        rf"{_NO_UNIT}(?![-_.:]?\d)",
    )
]
_OFFSET = r"(?:0?\d|1[0-4])(?:[-_:.h]?(?:00|30|45))?"
_ZONE_NAMES = "|".join(name for name in ZONE_HOURS if name not in ("z", "west", "wet"))
# What may follow the time and is understood: the half of the day, and then a zone.
_HALF = re.compile(r"[ _.-]?([ap])\.? ?m(?![a-z])\.?", re.IGNORECASE)
_ZONE = re.compile(
    rf"(?:[ _.(\[-]*(?:utc?|gmt) ?(?P<sign>[+-])(?P<offset>{_OFFSET})|[ _(\[]*\+(?P<ahead>{_OFFSET})"
    r"|[ _(\[]*-(?P<behind>(?:0[1-9]|1[0-2])(?:[:_]?[03]0|-[03]0))"
    rf"|[ _.(\[-]*(?P<name>{_ZONE_NAMES})|[ _]?(?P<zulu>z)(?<!_z)(?<! z))(?![a-z]|(?<=\d)\.?\d)",
    re.ASCII | re.IGNORECASE,
)
_OTHER_ZONES = """ACDT ACST ADT AFT AKDT AKST ALMT AMT ART AST AZOT AZT BDT BOT BST BTT CAT CDT CHADT CHAST
CLST CLT COT CST CVT EAT ECT FJT GET GFT GPST GST HDT HKT HST ICT IDT IRDT IRST IST KGT
KRAT LST LT MMT MSD MUT MVT MYT NDT NOVT NPT NST NZT OESZ OEZ OMST PET PGT PHT PKT PYT
SAMT SGT SST TAI TRT UYT UZT VET VLAT WAT WEST WET WIB WIT WITA YAKT YEKT BRST AET CT ET
MT PT DST"""
# What is left of a name may hold none of these.
_DOUBTFUL = re.compile(
    r"(?<![a-z])(?:(?:local|lokal|locale|ortszeit|sommerzeit|daylight)(?:time|zeit)?|lt|tz|bst|cst|cdt|ist"
    rf"|(?-i:{'|'.join(_OTHER_ZONES.split())})|(?!ut|gmt)(?:{_ZONE_NAMES})"
    r"|(?:utc?|gmt) ?(?:[+-]|[pm]|plus|minus)\d\d?(?::?\d\d)?(?![-\d])"
    r"|(?:africa|america|asia|atlantic|australia|europe|pacific)[-_ ][a-z]{4,}"
    r"|(?:eastern|central|mountain|pacific|summer|standard)[-_ ]?time|nachm|vorm)(?![a-z])"
    r"|мск|местн|午後|午前|下午|上午|晚上|오후|오전",
    re.IGNORECASE,
)
# Nor may the time go on in a way that is not understood.
_DOUBTFUL_AFTER = re.compile(
    r"[.,]\d\d?(?!\d)"  # A fraction, or a part's number.
    r"|[a-y](?![a-z\d])"  # A zone's letter.
    r"|(?:[ _(\[]*\+|[ _(\[]+-)(?:\d{3,4}|\d\d?:\d\d|\d[.,]\d\d?|\d\d?h?)(?![\d.]*\d| ?db)"
    r"|[ _]?(?:[pm]|plus|minus)(?:0\d|1[0-4])(?:00|30)(?!\d)"
    r"|[ _-]?(?:end|stop)(?![a-z])(?![ _-]*\d{6})"
    r"|(?-i:[ _(\[-]+(?!TEST|EAST)[A-Z]{1,3}[SD]T(?![A-Za-z]))",
    re.IGNORECASE,
)
_MORE_OFFSET = re.compile(r" ?[+-] ?\d{1,4}(?!\d)|[ _]\d(?!\d)")
_DOUBTFUL_BEFORE = re.compile(
    r"(?<![a-z])(?:end|ended|ends|stop|stopped|until)[ _-]*(?:at[ _-]*)?$", re.IGNORECASE
)
_STRAY_HALF = re.compile(r"(?<![a-z])[ap]\.?m(?![a-z])", re.IGNORECASE)
# After a time in ISO's own form, -04 is a zone. After others it may as well be the number of a part.
_HOURS_BEHIND = re.compile(r"-(0[1-9]|1[0-2])(?![\da-z])", re.IGNORECASE)
_NUMBER = re.compile(r"-(?:0?[1-9]|1[0-2])(?![\da-z])|[-_](?!00)\d{3}(?:\d{3})?(?![\da-z])", re.IGNORECASE)


class NamedStart(NamedTuple):
    """What a file's name says of its start."""

    start_ns: int | None = None
    zoned: bool = False
    doubt: str = ""
    """What keeps a time in the name from being used, in quotes."""
    number: str = ""
    """What follows the time and was passed over, though it may be a zone or a fraction of a second."""


def dated_by_name(runs: list[SampleRun], name: str) -> list[SampleRun]:
    """Return a file's runs so that they begin when its name says, or as they are if it says nothing."""
    origin_ns, named_ns = origin_ns_of(runs), start_in_name(name)
    if named_ns is None:
        return runs
    return [
        replace(
            run,
            start_ns=run.start_ns - origin_ns + named_ns,
            resolution_ns=NAME_RESOLUTION_NS if run.start_ns == origin_ns else run.resolution_ns,
        )
        for run in runs
    ]


def start_in_name(name: str) -> int | None:
    """Return the Unix nanoseconds that a file's name gives. It is UTC unless the name has a zone.

    >>> start_in_name("VLF 2021-07-14 23-15-00.WAV") == start_in_name("210714-231500") == 1626304500 * 10**9
    True
    """
    return read_name(name).start_ns


def read_name(name: str) -> NamedStart:
    """Read a name. What could change the meaning of its time, and is not understood, is a doubt."""
    name = re.sub(r"\.[a-z][a-z\d]{1,4}$", "", plain(name), flags=re.IGNORECASE)
    for pattern in _PATTERNS:
        for match in pattern.finditer(name):
            with suppress(CellError):
                return _named(match, name[: match.start()], name[match.end() :])
    return NamedStart()


def _named(match: re.Match[str], before: str, after: str) -> NamedStart:
    part = match.groupdict()
    year = part["year"]
    if len(year) == 2:
        year = f"20{year}" if year < "69" else f"19{year}"
    day = part.get("ordinal") or f"{part['month']}-{part['day']}"
    time = f"{year}-{day} {part['h']}:{part['m']}:{part.get('s') or '00'}.{part.get('f') or 0}"
    parse_time(time)
    twelve_hours = int(part["h"]) <= 12
    if half := _HALF.match(after):
        after = after[half.end() :]
        if twelve_hours:
            time += f" {half[1]}m"
    zone, rest = _zone(after, iso=bool(re.search(r"\d-\d\dT\d\d\D", match[0])))
    around = f"{before} / {rest}"
    doubts = [_DOUBTFUL_BEFORE.search(before)]
    if twelve_hours and not half:
        doubts.append(_STRAY_HALF.search(around))
    if not zone:
        doubts += [_DOUBTFUL.search(around), _DOUBTFUL_AFTER.match(rest)]
    elif zone in ("ut", "utc", "gmt") or (zone != "z" and rest.startswith("+")):
        doubts.append(_MORE_OFFSET.match(rest))
    if found := next(filter(None, doubts), None):
        return NamedStart(doubt=quoted(found[0].strip(" _([")))
    number = None if zone else _NUMBER.match(rest)
    return NamedStart(
        parse_time(f"{time} {zone}"), bool(zone) or "UT" in match[0], "", number[0] if number else ""
    )


def _zone(text: str, iso: bool) -> tuple[str, str]:
    """Return the zone with which a text begins, as `parse_time` takes it, and the rest."""
    if zone := _ZONE.match(text):
        if offset := zone["offset"] or zone["ahead"] or zone["behind"]:
            digits = re.sub(r"\D", "", offset)
            digits = digits.zfill(2) + "00" if len(digits) < 3 else digits.zfill(4)
            return (zone["sign"] or ("+" if zone["ahead"] else "-")) + digits, text[zone.end() :]
        return (zone["name"] or zone["zulu"]).lower(), text[zone.end() :]
    if iso and (hours := _HOURS_BEHIND.match(text)):
        return hours[0], text[hours.end() :]
    return "", text
