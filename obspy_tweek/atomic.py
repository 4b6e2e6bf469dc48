"""Write files so that a reader, a crash or a full disk never leaves half of one."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from obspy_tweek.errors import OutputError

STAGING_PREFIX = ".writing-"
_FILE_ENDINGS = (".csv", ".json", ".geojson", ".gpkg", ".html", ".htm", ".png", ".pdf", ".txt", ".toml")


def check_folder(folder: Path) -> None:
    """Refuse an output folder's name that is, or is surely meant as, a file's."""
    if os.path.isfile(folder) or (folder.suffix.lower() in _FILE_ENDINGS and not os.path.isdir(folder)):  # noqa: PTH112, PTH113
        raise OutputError(f"{folder} names a file, but this writes several. Give a folder's name.")


@contextmanager
def staged_folder(folder: Path) -> Iterator[Path]:
    """Yield an empty folder. What it holds moves into `folder` only once all of it is written."""
    staging = None
    try:
        folder.mkdir(parents=True, exist_ok=True)
        staging = Path(tempfile.mkdtemp(prefix=STAGING_PREFIX, dir=folder))
        yield staging
        written = sorted(staging.iterdir())
        for path in written:
            with path.open("rb+") as file:
                os.fsync(file.fileno())
        for path in written:
            path.replace(folder / path.name)
    except OutputError as error:
        if staging is None:
            raise
        raise OutputError(str(error).replace(str(staging), str(folder))) from error
    except OSError as error:
        raise OutputError(
            f"Cannot write in {folder}: {error.strerror or error}. Free some space or choose another place."
        ) from error
    finally:
        if staging is not None:
            shutil.rmtree(staging, ignore_errors=True)


@contextmanager
def staged_file(path: Path) -> Iterator[Path]:
    """Yield a path to write to, which replaces `path` when done. Files written beside it move too."""
    if path.is_dir():
        raise OutputError(f"Cannot write {path}: it is a folder. Give a file's name.")
    with staged_folder(path.parent) as staging:
        yield staging / path.name


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text atomically."""
    with staged_file(path) as staged:
        staged.write_text(text, encoding="utf-8", newline="")
