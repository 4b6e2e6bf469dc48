"""`obspy-tweek info`."""

import sys
from typing import Any

import click

from .station_flags import station_flags


@click.command("info")
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)
@station_flags
def info_command(inputs: tuple[str, ...], settings: dict[str, Any]) -> None:
    """Show what is understood of recordings, and warn of what will hurt.

    An INPUT is a file or a folder. Each setting is shown with where it came from.
    """
    from obspy_tweek.io.report import info

    report = info(inputs, **settings)
    if report.recordings:
        click.echo(str(report))
    for problem in report.problems:
        click.echo(f"Error: {problem}", err=True)
    if report.problems:
        sys.exit(1)
