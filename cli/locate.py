"""`obspy-tweek locate`."""

import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from obspy_tweek.estimators.names import METHOD_NAMES

from .progress import conclude, progress_bar
from .station_flags import station_flags

method_option = click.option(
    "--method",
    type=click.Choice(METHOD_NAMES, case_sensitive=False),
    default="auto",
    show_default=True,
    help="How to find distance and height.",
)
faint_option = click.option("--no-faint", is_flag=True, help="Give a storm's faint strokes no rows.")


@contextmanager
def _quick_imports() -> Iterator[None]:
    """Keep the garbage collector off what is imported, now and in the workers that are forked later."""
    if "numpy" not in sys.modules:
        # The matrices are small. Its idle threads would spin in every process, for half a second in all.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    is_first = "obspy_tweek.job" not in sys.modules
    gc.disable()
    try:
        yield
    finally:
        if is_first:
            gc.freeze()
        gc.enable()


@click.command("locate")
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)
@click.option(
    "-o",
    "--output",
    type=click.Path(path_type=Path),
    default="tweek-out",
    show_default=True,
    help="The folder.",
)
@method_option
@faint_option
@click.option("-j", "--jobs", type=click.IntRange(min=1), help="Processes to use.  [default: all cores]")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
@click.option("--sferics", is_flag=True, help="Also write every sferic, located or not, to sferics.csv.")
@click.option("--no-layers", is_flag=True, help="Leave out the GeoJSON layers, which are large.")
@station_flags
def locate_command(
    inputs: tuple[str, ...],
    output: Path,
    method: str,
    no_faint: bool,
    jobs: int | None,
    scheduler: str | None,
    sferics: bool,
    no_layers: bool,
    settings: dict[str, Any],
) -> None:
    """Find and locate the tweeks in recordings, and write a catalogue, a map and an overview.

    An INPUT is a file, or a folder that is searched to any depth. Run again, it does only what is missing.
    """
    with _quick_imports():
        from obspy_tweek.job import locate_files
        from obspy_tweek.pipeline.workers import dask_client

    with dask_client(scheduler) as client, progress_bar() as progress:
        run = locate_files(
            inputs,
            output,
            method=method,
            jobs=jobs,
            executor=client,
            progress=progress,
            layers=not no_layers,
            faint=not no_faint,
            sferics=sferics,
            **settings,
        )
    conclude(run)
