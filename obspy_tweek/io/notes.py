"""Warnings about inputs."""

import warnings
from collections import defaultdict

from obspy_tweek.errors import TweekWarning

STREAM = "The stream"
"""What stands in a message for samples that come from no file."""


class Notes:
    """Gathers warnings, so that what is true of a thousand files is said once."""

    def __init__(self) -> None:
        self._files: dict[str, dict[str, None]] = defaultdict(dict)

    def add(self, file: str, *predicates: str) -> None:
        for predicate in predicates:
            self._files[predicate][file or STREAM] = None

    def warn(self) -> None:
        for predicate, (first, *others) in self._files.items():
            more = f" (like {len(others)} more)" if others else ""
            warnings.warn(f"{first}{more} {predicate}", TweekWarning, stacklevel=4)
