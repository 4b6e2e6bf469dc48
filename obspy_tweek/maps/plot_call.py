"""The `plot` command in a stroke's popup, which must read the recording as `locate` read it."""

import json
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from obspy_tweek.catalogue.read import MAX_RUN_BYTES, MODEL_NAME, run_file
from obspy_tweek.catalogue.table import Table
from obspy_tweek.errors import InputError
from obspy_tweek.maps.paths import is_elsewhere, shown_path
from obspy_tweek.parsing.text import read_text

if TYPE_CHECKING:
    from obspy_tweek.io.assemble import Recording

# A run.json may be someone else's, and must not slip an output file into a command that is meant for pasting.
# Its model is the one beside it, wherever the folder was at first.
_FLAG = re.compile(r"--(?!output=|model=)[a-z-]+=.*|--uniform-paths")


@dataclass(frozen=True)
class PlotCall:
    """What `plot` needs beside a row's file and time. run.json keeps it under "plot"."""

    flags: tuple[str, ...] = ()
    by_folder: bool = False
    """Whether a recording's channels are in several files, so that its folder must be named."""

    def with_model(self, folder: Path) -> "PlotCall":
        """Return the call that shows a row's own fit, from the model in an output folder."""
        return replace(self, flags=(*self.flags, f"--model={folder}"))

    def shown(self) -> dict[str, Any]:
        """Return the call for a page, with no absolute path in it."""
        pairs = [flag.partition("=")[::2] for flag in self.flags]
        return {
            "flags": [f"{name}={shown_path(value)}" if value else name for name, value in pairs],
            "byFolder": self.by_folder,
            "elsewhere": any(is_elsewhere(value) for _, value in pairs),
        }


PlotCalls = Mapping[tuple[str, str], PlotCall]
"""For rows from several runs, by their station and file."""


def plot_call(method: str, settings: Mapping[str, Any], recordings: Sequence["Recording"]) -> PlotCall:
    """Return the call for a run, with those of its settings that a command line can carry."""
    flags = [] if method == "auto" else [f"--method={method}"]
    for key, value in settings.items():
        if isinstance(value, list | tuple):
            value = ",".join(map(str, value))
        if isinstance(value, bool):
            if value:
                flags.append(f"--{key.replace('_', '-')}")
        elif isinstance(value, str | int | float | Path) or (key == "start" and value is not None):
            flags.append(f"--{key.replace('_', '-')}={value}")
    split = any(
        len(recording.files) > len({piece.file for segment in recording.segments for piece in segment.pieces})
        for recording in recordings
    )
    return PlotCall(tuple(flags), split)


def stored_calls(catalogue: Any, table: Table) -> dict[tuple[str, str], PlotCall]:
    """Return the call for the rows that the run.json beside their catalogue knows. There may be none."""
    path = catalogue if isinstance(catalogue, str | os.PathLike) else catalogue.attrs.get("path")
    if path is None or not run_file(path).is_file():
        return {}
    try:
        run = json.loads(read_text(run_file(path), MAX_RUN_BYTES))
        call = PlotCall(tuple(filter(_FLAG.fullmatch, run["plot"]["flags"])), bool(run["plot"]["by_folder"]))
        files = {file for group in run["settings_used"] for file in group["files"]}
    except (InputError, ValueError, KeyError, TypeError, RecursionError):
        return {}
    if run_file(path).with_name(MODEL_NAME).is_file():
        call = call.with_model(run_file(path).parent)
    # `live` lists no files.
    return {key: call for key in set(call_keys(table)) if key[1] in files or not files}


def call_keys(table: Table) -> list[tuple[str, str]]:
    return list(zip(table["station_name"].tolist(), table["file"].tolist(), strict=True))
