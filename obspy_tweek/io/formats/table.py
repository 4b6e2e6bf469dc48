"""Which reader a file goes to. A new format is one new file and one line in `FORMATS`."""

import re
from pathlib import PurePath

from obspy_tweek.errors import InputError
from obspy_tweek.io.contents import IQ_REFUSAL, Contents, NotARecording
from obspy_tweek.io.formats import audio, awesome, columns, mseed, ogg, other, sac, vlfrx, vr2, vtflac, wav
from obspy_tweek.io.names import start_in_name
from obspy_tweek.io.source import Source
from obspy_tweek.parsing.text import is_text

# Each is known by its first bytes, and the surest signs come first.
FORMATS = (wav, ogg, vlfrx, vtflac, vr2, awesome, mseed, sac, audio)
HEAD_BYTES = 4096

_ENDINGS = {
    "a sound file": "wav wave rf64 bwf w64 flac ogg oga opus mp3 aif aiff caf au",
    "an AWESOME file": "mat",
    "miniSEED": "mseed miniseed msd ms",
    "SAC": "sac",
    "a vlfrx stream": "vt",
    "VR2": "vr2",
}
_PROMISED = {ending: kind for kind, endings in _ENDINGS.items() for ending in endings.split()}
_UNDECODED = frozenset({"m4a", "aac", "wma", "amr", "3gp", "wv", "ape"})
_BARE = frozenset({"raw", "pcm", "bin", "dat"})
_IQ_ENDINGS = frozenset({"iq", "cf32", "cfile", "cs16", "cs8", "cu8", "sigmf-data"})
# As SDR#, KiwiSDR, SDR++ and HDSDR name their files.
_IQ_NAME = re.compile(r"[ _.-]iq[ _.-]|^iq[ _.-](?!\d)|^baseband_\d+hz|\dkhz_rf\.", re.IGNORECASE)
_TEXT_TABLES = frozenset({"csv", "tsv", "txt"})
# In a folder, files with these endings are not even opened.
_OTHER_ENDINGS = (
    "md rst log toml ini cfg conf yaml yml json jsonl geojson xml html htm kml kmz gpx loc aux lock tmp bak "
    "png jpg jpeg gif svg tif tiff bmp webp heic pdf ps eps doc docx odt rtf xls xlsx ods ppt pptx tex "
    "gpkg shp shx dbf prj cpg fgb qgz qml parquet npy npz pkl db sqlite py pyc ipynb sh bat m r exe dll "
    "zip tar tgz 7z rar md5 sha256 mp4 mov avi mkv"
)
_NEVER = frozenset(_OTHER_ENDINGS.split())
_SEED_START = re.compile(rb"[0-9 \0]{6}[VDRQM]")
_WEB_PAGE = re.compile(rb"<!doctype html|<html|<head|<body", re.IGNORECASE)


def open_file(source: Source, in_folder: bool) -> Contents:
    """Read a file's headers. Raises `InputError`, or its kind `NotARecording` for plainly something else."""
    name = PurePath(source.name)
    ending = name.suffix[1:].lower()
    if in_folder and ending in _NEVER:
        raise NotARecording(f"{source.name} is not a recording.")
    head = source.read(0, HEAD_BYTES)
    if in_folder and wav.matches(head) and wav.is_own_sound(source):
        raise NotARecording(f"{source.name} is a sound that plot wrote.")
    for reader in FORMATS:
        if reader.matches(head):
            contents = reader.read(source)
            if _IQ_NAME.search(name.name) and any(len(run.channels) == 2 for run in contents.runs):
                raise source.error(IQ_REFUSAL)
            return contents
    if ending in _IQ_ENDINGS:
        raise source.error(IQ_REFUSAL)
    # A stream of vlfrx-tools has no ending, but a time for its name.
    expected = ending in _PROMISED or (not ending and start_in_name(name.name) is not None)
    if not head:
        raise _refusal(source, expected, "is empty.")
    textual = is_text(head)
    if textual and ending in _TEXT_TABLES and not head.startswith((b"TIMESERIES", b"DELTA:")):
        return columns.read(source, in_folder)
    if textual and _WEB_PAGE.search(head):
        raise _refusal(source, expected, "is a web page, not a recording. Download the file itself again.")
    if head.startswith(b"MATLAB "):
        raise source.error(
            "is a newer MATLAB file, not AWESOME's level 4. Use the original, or save with -v4."
        )
    if head.startswith(b"MS\3"):
        raise source.error("is miniSEED 3, which is not read. Convert it to miniSEED 2.")
    if ending in _UNDECODED:
        raise source.error("is in a codec that cannot be decoded here. Convert it to WAV or FLAC.")
    if contents := _without_first_header(source, ending):
        return contents
    # Some of ObsPy's guesses trust sizes in garbage, so it is asked only where it may know better.
    seismic = bool(_SEED_START.match(head)) or (textual and ending == "sac")
    if (seismic or ending not in _PROMISED) and (contents := other.read(source)):
        return contents
    if source.size > other.MAX_WHOLE_BYTES:
        limit = f"{other.MAX_WHOLE_BYTES / 1e6:g} MB"
        raise source.error(
            f"is over {limit}, and in no format that is read in blocks. Convert it to miniSEED."
        )
    if textual and not expected:
        return columns.read(source, in_folder)
    if expected:
        kind = _PROMISED.get(ending, "a recording")
        raise source.error(f"is named as {kind}, but does not start as one. It is cut, garbled or misnamed.")
    raise _refusal(
        source, ending in _BARE, "is in no known format. If it holds bare samples, convert it to WAV."
    )


def _without_first_header(source: Source, ending: str) -> Contents | None:
    """Read a format whose records stand alone, though the first is garbled."""
    reader = {"miniSEED": mseed, "a vlfrx stream": vlfrx, "VR2": vr2}.get(_PROMISED.get(ending, ""))
    try:
        return reader.read(source) if reader else None
    except InputError:
        return None


def _refusal(source: Source, expected: bool, predicate: str) -> InputError:
    return source.error(predicate) if expected else NotARecording(f"{source.name} {predicate}")
