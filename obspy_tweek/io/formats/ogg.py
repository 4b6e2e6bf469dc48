"""Ogg, with its chained streams and with the time stamps of `vtvorbis -e`, which libsndfile does not read."""

import re
import struct
from dataclasses import dataclass, field, replace

from obspy_tweek.errors import InputError
from obspy_tweek.io.contents import MAX_SEARCHES, Contents
from obspy_tweek.io.formats import audio
from obspy_tweek.io.formats.splice import Parts, Splice
from obspy_tweek.io.formats.vlfrx import STAMP, Stamp, stamped
from obspy_tweek.io.source import Source

_PAGE = struct.Struct("<5sBqIIIB")
_MAGIC, _FIRST_PAGE, _LAST_PAGE = b"OggS\0", 2, 4
_SOUND = re.compile(rb"\x01vorbis|OpusHead|\x7fFLAC")
_STAMP_MAGIC, _STAMP_BYTES = struct.pack("<I", 0x4F60F817), 64
_MAX_PAGE_BYTES = 65_307
# A radio server starts a stream anew with each title.
_MAX_LINKS = 2000


@dataclass
class _Link:
    """One stream of sound. Others may follow it in a chain."""

    serial: int
    pages: list[range] = field(default_factory=list)
    stamps: list[Stamp] = field(default_factory=list)
    sequence: int = -1
    granule: int = 0
    holed: bool = False
    ended: bool = False


def matches(head: bytes) -> bool:
    return head.startswith(_MAGIC) and b"theora" not in head[:64]


def read(source: Source) -> Contents:
    links = _links(source)
    whole = len(links) == 1 and sum(map(len, links[0].pages)) == source.size
    contents = Contents("")
    for index, link in enumerate(links):
        try:
            part = audio.read(source, None if whole else Splice(plan, index))
        except InputError:
            if len(links) == 1:
                raise
            contents.faults.append("has a stream that cannot be decoded. The others are used.")
            continue
        (run,) = part.runs
        contents.format = part.format
        contents.notes += part.notes
        contents.faults += part.faults
        if link.stamps:
            # Stamps count from the encoder's start, which a listener who tuned in later has missed.
            missed = max(link.granule - run.frames, 0)
            stamps = [stamp._replace(frame=stamp.frame - missed) for stamp in link.stamps]
            contents.runs += stamped(run, stamps, contents)
        elif contents.runs and run.start_ns < contents.runs[-1].end_ns:
            contents.notes.append(
                "is a chain of streams. They are taken to follow one another without a gap."
            )
            contents.runs.append(replace(run, start_ns=contents.runs[-1].end_ns))
        else:
            contents.runs.append(run)
    if not contents.runs:
        raise source.error("is an Ogg file with no sound that can be decoded. It is empty, cut or garbled.")
    if not links[-1].ended:
        contents.notes.append("is cut short, as a saved live stream is. It is read as far as it goes.")
    contents.faults = list(dict.fromkeys(contents.faults))
    if any(link.holed for link in links):
        contents.faults.append("lacks some pages, so the times after them may be off. The rest is used.")
    return contents


def plan(source: Source) -> list[Parts]:
    return [list(link.pages) for link in _links(source)]


def _links(source: Source) -> list[_Link]:
    links: list[_Link] = []
    at = searches = 0
    with source.open() as file:
        while at + _PAGE.size <= source.size and searches < MAX_SEARCHES:
            file.seek(at)
            header = file.read(_PAGE.size).ljust(_PAGE.size, b"\0")
            magic, flags, granule, serial, sequence, _, segments = _PAGE.unpack(header)
            size = sum(file.read(segments))
            opening = file.read(min(size, _STAMP_BYTES))
            end = at + _PAGE.size + segments + size
            if magic != _MAGIC or end > source.size:
                found = source.read(at + 1, _MAX_PAGE_BYTES).find(_MAGIC)
                at, searches = at + (found + 1 if found >= 0 else _MAX_PAGE_BYTES - len(_MAGIC)), searches + 1
                continue
            if flags & _FIRST_PAGE and _SOUND.match(opening):
                links.append(_Link(serial))
            if len(links) > _MAX_LINKS:
                raise source.error(f"is a chain of over {_MAX_LINKS} Ogg streams. Split it.")
            if links and serial == links[-1].serial:
                _add_page(links[-1], range(at, end), sequence, granule, flags)
            elif links and opening.startswith(_STAMP_MAGIC) and len(opening) == _STAMP_BYTES:
                links[-1].stamps.append(Stamp(*STAMP.unpack_from(opening)))
            at = end
    return links


def _add_page(link: _Link, page: range, sequence: int, granule: int, flags: int) -> None:
    # Between the headers and the first sound, a jump only shows that the listener tuned in late.
    link.holed |= link.granule > 0 and sequence != link.sequence + 1
    link.sequence, link.granule, link.ended = sequence, max(granule, link.granule), bool(flags & _LAST_PAGE)
    if link.pages and link.pages[-1].stop == page.start:
        page = range(link.pages.pop().start, page.stop)
    link.pages.append(page)
