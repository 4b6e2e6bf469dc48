"""`obspy-tweek plot`."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from .locate import method_option
from .station_flags import station_flags


@click.command("plot")
@click.argument("source", metavar="INPUT")
@click.option(
    "--at", metavar="TIME|SECONDS", help="The catalogue's time or offset_s.  [default: the strongest]"
)
@click.option(
    "-o",
    "--output",
    type=click.Path(path_type=Path),
    default="tweek.png",
    show_default=True,
    help="PNG, PDF or SVG.",
)
@method_option
@station_flags
def plot_command(source: str, at: Any, output: Path, method: str, settings: dict[str, Any]) -> None:
    """Draw one tweek: its waveforms, spectra and sonograms, with what was fitted."""
    from obspy_tweek.plots.tweek import plot_tweek

    with suppress(TypeError, ValueError):
        at = float(at)
    plot_tweek(source, at, path=output, method=method, **settings)
    click.echo(f"Wrote {output}")
