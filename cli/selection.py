"""How `map`, `export` and `ionosphere` are told which catalogues to read, and which of their rows."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from obspy_tweek.errors import InputError

_OPTIONS = [
    click.argument(
        "paths",
        metavar="CATALOGUE...",
        nargs=-1,
        required=True,
        type=click.Path(path_type=Path, readable=False),
    ),
    click.option("--start", metavar="TIME", help="Keep tweeks from this time or date (UTC)."),
    click.option("--end", metavar="TIME", help="Keep tweeks up to this time, or to the end of this date."),
    click.option("--min-quality", type=float, metavar="0..1", help="The least fit_quality."),
    click.option("--min-snr", "min_snr_db", type=float, metavar="DB", help="The least snr_db."),
    click.option(
        "--max-distance-sigma",
        "max_distance_sigma_km",
        type=float,
        metavar="KM",
        help="The most distance_sigma_km.",
    ),
    click.option(
        "--max-height-sigma",
        "max_height_sigma_km",
        type=float,
        metavar="KM",
        help="The most height_sigma_km.",
    ),
    click.option("--unambiguous", is_flag=True, help="Keep only tweeks that have one place."),
]


def catalogue_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Give a command the catalogues' `paths`, and the filters as the API's keywords."""
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


@contextmanager
def readable(paths: tuple[Path, ...], strokes: bool = False) -> Iterator[list[Any]]:
    """Yield the catalogues that can be read. Each other one is named, and makes the exit status 1.

    With `strokes`, the path of a list from `combine` is passed on as it is.
    """
    from obspy_tweek.catalogue.read import read_catalogue
    from obspy_tweek.catalogue.strokes import strokes_file

    catalogues: list[Any] = []
    for path in paths:
        try:
            catalogues.append(path if strokes and strokes_file(path) else read_catalogue(path))
        except InputError as error:
            click.echo(f"Error: {error}", err=True)
    if not catalogues:
        sys.exit(1)
    yield catalogues
    if len(catalogues) < len(paths):
        sys.exit(1)
