"""The files behind the inputs that a user names."""

import glob
import os
import stat
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from obspy_tweek.errors import InputError
from obspy_tweek.io.contents import Contents
from obspy_tweek.io.formats import awesome
from obspy_tweek.io.formats.table import open_file
from obspy_tweek.io.source import Source

_JUNK_FOLDERS = ("__MACOSX", "__pycache__", "$RECYCLE.BIN", "System Volume Information", "lost+found")


@dataclass(frozen=True)
class FoundFile:
    source: Source
    path: Path
    """Absolute, with its links kept, since station.toml is looked for above it."""
    fingerprint: str
    folder: str | None
    """The input in which it was found, or None if it was named itself."""

    def contents(self) -> Contents:
        return open_file(self.source, in_folder=self.folder is not None)


def discover(inputs: Sequence[str | Path], problems: list[InputError]) -> list[FoundFile]:
    """Return each file once, in order of name. What cannot be reached is added to `problems`."""
    found: dict[str, FoundFile] = {}
    for named in inputs:
        for path, folder in _paths(Path(named), problems):
            name = printable_path(path)
            try:
                status = path.stat()
            except (OSError, ValueError) as error:
                problems.append(InputError(f"{name} cannot be read: {getattr(error, 'strerror', error)}."))
                continue
            if not stat.S_ISREG(status.st_mode):
                if folder is None:
                    problems.append(InputError(f"{name} is a pipe or a device. Save it to a file first."))
                continue
            real = os.path.realpath(path)
            if real not in found or (folder is None and found[real].folder is not None):
                absolute = Path(os.path.abspath(path))  # noqa: PTH100 - resolve() would follow links
                fingerprint = f"{absolute}:{status.st_size}:{status.st_mtime_ns}"
                found[real] = FoundFile(Source(name, absolute, status.st_size), absolute, fingerprint, folder)
    return sorted(found.values(), key=lambda file: file.source.name)


def printable_path(path: str | Path) -> str:
    """Return a path that can be written as UTF-8 on one line, whatever bytes are in its name."""
    return os.fsencode(path).decode(errors="backslashreplace").replace("\n", "?").replace("\r", "?")


def _paths(path: Path, problems: list[InputError]) -> Iterator[tuple[Path, str | None]]:
    # Windows leaves patterns to the program, and so does a call from Python.
    matches = [] if os.path.lexists(path) or "\0" in str(path) else sorted(glob.glob(str(path)))  # noqa: PTH207
    for match in [Path(name) for name in matches] or [path]:
        if os.path.isdir(match):  # noqa: PTH112 - unlike Path's, it never raises
            files = list(files_under(match, problems))
            yield from ((file, printable_path(match)) for file in files)
            if not files:
                problems.append(no_recordings(printable_path(match)))
        else:
            yield match, None
            if (partner := awesome.partner(match)) is not None:
                yield partner, None


def no_recordings(folder: str) -> InputError:
    return InputError(f"{folder} holds no recordings. Name a file to learn why it is not taken for one.")


def files_under(top: Path, problems: list[InputError]) -> Iterator[Path]:
    """Yield the files in a folder and in all below it, but for hidden ones."""

    def complain(error: OSError) -> None:
        problems.append(InputError(f"{printable_path(error.filename)} cannot be read: {error.strerror}."))

    seen = set()
    for folder, folders, files in os.walk(top, onerror=complain, followlinks=True):
        if (real := os.path.realpath(folder)) in seen:
            folders.clear()
            continue
        seen.add(real)
        folders[:] = sorted(
            name for name in folders if not name.startswith(".") and name not in _JUNK_FOLDERS
        )
        yield from (Path(folder, name) for name in sorted(files) if not name.startswith((".", "~$")))
