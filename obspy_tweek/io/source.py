"""The bytes behind a recording: a file that is opened for each read, or a file object's contents."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

from obspy_tweek.errors import InputError


def bare_name(path: str) -> str:
    """Return a file's name without its folders, whichever system wrote them."""
    return re.split(r"[/\\]", path)[-1]


@dataclass(frozen=True)
class Source:
    name: str
    """For messages and the catalogue."""
    content: Path | bytes = field(repr=False)
    size: int

    def error(self, predicate: str) -> InputError:
        """Return an error whose sentence starts with the file's name."""
        return InputError(f"{self.name} {predicate}")

    def changed(self) -> InputError:
        """Return the error for samples that are no longer where the headers had them."""
        return self.error("changed while it was read. Run again once it is complete.")

    @contextmanager
    def open(self) -> Iterator[BinaryIO]:
        if isinstance(self.content, bytes):
            yield io.BytesIO(self.content)
            return
        try:
            with self.content.open("rb") as file:
                yield file
        except OSError as error:
            raise self.error(f"cannot be read: {error.strerror or error}.") from error

    def read(self, offset: int, count: int) -> bytes:
        """Return bytes, as far as the file went when it was opened. No count can ask for more."""
        count = min(count, self.size - offset)
        if count <= 0:
            return b""
        with self.open() as file:
            file.seek(offset)
            data = file.read(count)
        if len(data) < count:
            raise self.error("became shorter while it was read. Run again once it is complete.")
        return data
