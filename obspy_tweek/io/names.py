"""The start of a recording, from its file's name."""

import re
from dataclasses import replace

from obspy_tweek.io.contents import Run, origin_ns_of
from obspy_tweek.parsing.cells import CellError
from obspy_tweek.parsing.times import parse_time

# Names are cut to the second, but files whose ends miss by more than this may have a real gap between them.
NAME_RESOLUTION_NS = 1_000_000

_YEAR = r"(?P<year>(?:19[7-9]|20\d)\d)"
_CLOCK = r"(?P<h>\d\d)[-_.:h ]?(?P<m>\d\d)[-_.:m ]?(?P<s>\d\d)(?:[.,](?P<f>\d{3,9}))?s?(?!\d)"
_BETWEEN = r"(?:[-_. ]{0,3}(?:UTC?|T|at)?[-_ ]?)"
_DATE = rf"{_YEAR}(?P<mark>[-_.]?)(?P<month>\d\d)(?P=mark)(?P<day>\d\d)"
_PATTERNS = [
    re.compile(rf"(?<!\d){pattern}", re.ASCII | re.IGNORECASE)
    for pattern in (
        _DATE + _BETWEEN + _CLOCK,
        rf"{_YEAR}[-_.]?(?P<ordinal>\d{{3}})[-_.T ]{_CLOCK}",
        rf"(?P<year>\d\d)(?P<month>\d\d)(?P<day>\d\d)[-_T ]{_CLOCK}",
        # Four digits alone after a date are more often the number of the take.
        rf"{_DATE}(?:T|[-_ ](?=\d\d[-.:h]\d\d|\d{{4}}(?:Z|UT)))(?P<h>\d\d)[-.:h]?(?P<m>\d\d)(?![-_.:]?\d)",
    )
]
_NAMED_ZONE = r"(?:UTC|GMT)[+-]\d\d?(?::?\d\d)?|CES?T|(?-i:EES?T|MES?Z|[EMP][SD]T|[JK]ST|(?:AE|NZ)[SD]T)"
_DOUBTFUL_ZONE = r"local|(?-i:LT|[ABCI]ST|CDT)"
_OFFSET = r"\+(?:0\d|1[0-4])(?::?\d\d)?|-(?:0[1-9]|1[0-2]):?[03]0"
_AFTER = re.compile(
    r"(?:[ _]?([AP]M)(?![a-z]))?"
    rf"(?:(?:[ _-]?({_NAMED_ZONE}|{_DOUBTFUL_ZONE})|[ _]?({_OFFSET}))(?![a-z\d]|\.\d))?",
    re.ASCII | re.IGNORECASE,
)


def dated_by_name(runs: list[Run], name: str) -> list[Run]:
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

    A zone that has several meanings, such as "local" or CST, leaves the start unknown.

    >>> start_in_name("VLF 2021-07-14 23-15-00.WAV") == start_in_name("210714-231500") == 1626304500 * 10**9
    True
    """
    for pattern in _PATTERNS:
        for match in pattern.finditer(name):
            part = match.groupdict()
            year = part["year"] if len(part["year"]) == 4 else f"{19 + (part['year'] < '69')}{part['year']}"
            day = part.get("ordinal") or f"{part['month']}-{part['day']}"
            clock = f"{part['h']}:{part['m']}:{part.get('s') or '00'}.{part.get('f') or 0}"
            after = _AFTER.match(name, match.end())
            suffix = " ".join(filter(None, after.groups())) if after else ""
            try:
                return parse_time(f"{year}-{day} {clock} {suffix}")
            except CellError:
                if re.search(_DOUBTFUL_ZONE, suffix, re.IGNORECASE):
                    return None
    return None
