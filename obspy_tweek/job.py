"""The whole job of `locate`: from files to an output folder."""

import json
import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from obspy_tweek import __version__
from obspy_tweek.atomic import STAGING_PREFIX, check_folder, staged_folder
from obspy_tweek.catalogue.columns import FORMAT_VERSION
from obspy_tweek.errors import InputError
from obspy_tweek.io.inputs import open_inputs
from obspy_tweek.outputs.earlier import catalogue_to_keep
from obspy_tweek.outputs.results import write_results
from obspy_tweek.outputs.summary import summary_of
from obspy_tweek.pipeline.journal import open_journal
from obspy_tweek.pipeline.survey import Progress, check_call, survey


@dataclass(frozen=True)
class Run:
    """What `locate_files` did."""

    folder: Path
    located: int
    rejected: int
    sferics: int
    """The plain sferics in continuous recordings, which get no rows."""
    problems: tuple[InputError, ...]
    """One for each input that could not be used, or not wholly."""
    summary: str


def locate_files(
    inputs: str | Path | Sequence[str | Path],
    folder: str | Path,
    *,
    method: str = "auto",
    jobs: int | None = 1,
    executor: Any = None,
    title: str = "",
    progress: Progress | None = None,
    **settings: Any,
) -> Run:
    """Locate the tweeks in files and folders, and write the catalogue, its layers and its map in `folder`.

    Files are read in blocks, and a second call does only what is missing. `jobs` is the number of processes,
    None for all cores; `executor` is an `Executor` or a Dask `Client` to use instead. `title` heads the map.
    `progress` is called with the blocks done and their total. Other keywords are the station's settings.
    """
    check_call(method, jobs)
    paths, folder = [inputs] if isinstance(inputs, str | Path) else list(inputs), Path(folder)
    check_folder(folder)
    opened = open_inputs(paths, **settings)
    if not opened.segments and (folder / "tweeks.csv").exists():
        summary = f"No input could be used, so {folder} was left as it was."
        return Run(folder, 0, 0, 0, tuple(opened.problems), summary)
    with open_journal(folder, method) as journal:
        for abandoned in folder.glob(f"{STAGING_PREFIX}*"):
            shutil.rmtree(abandoned, ignore_errors=True)
        found = survey(opened.segments, method, jobs, executor, journal, progress)
        problems = (*opened.problems, *found.problems)
        located = sum(row["status"] == "ok" for row in found.rows)
        record = {
            "format_version": FORMAT_VERSION,
            "version": __version__,
            "method": method,
            "inputs": [str(path) for path in paths],
            "settings_used": opened.settings_used,
            "recorded_s": round(found.recorded_s, 3),
            "located": located,
            "rejected": len(found.rows) - located,
            "sferics": found.sferics,
            "problems": [str(problem) for problem in problems],
        }
        with staged_folder(folder, catalogue_to_keep) as staging:
            write_results(found.rows, staging, title)
            (staging / "run.json").write_text(json.dumps(record, indent=2) + "\n", encoding="utf-8")
    summary = summary_of(found, method, folder)
    return Run(folder, located, len(found.rows) - located, found.sferics, problems, summary)
