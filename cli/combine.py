"""`obspy-tweek combine`."""

from pathlib import Path

import click

from .selection import readable

_PATH = click.Path(path_type=Path, readable=False)


@click.command("combine")
@click.argument("paths", metavar="CATALOGUE...", nargs=-1, required=True, type=_PATH)
@click.option(
    "-o", "--output", type=_PATH, default="tweek-out", show_default=True, help="The folder to write in."
)
@click.option("--title", default="", help="The map's heading.")
def combine_command(paths: tuple[Path, ...], output: Path, title: str) -> None:
    """Combine several stations' catalogues into one list of strokes.

    A CATALOGUE is a tweeks.csv, or the folder that holds one. It may hold one station or several. Their
    clocks may be up to 15 minutes apart. Where it cannot be told which is right, the first one's is kept.
    """
    from obspy_tweek.atomic import check_folder
    from obspy_tweek.catalogue.strokes import NetworkStrokes
    from obspy_tweek.network.combination import combined_tables
    from obspy_tweek.network.report import write_files
    from obspy_tweek.network.summary import summary_lines

    check_folder(output)
    with readable(paths) as catalogues:
        strokes, arrivals, stations, notes = combined_tables(catalogues)
        names = write_files(NetworkStrokes(strokes, arrivals), stations, output, title)
        click.echo("\n".join(summary_lines(strokes, stations)))
        for note in notes:
            click.echo(f"Note: {note}", err=True)
        click.echo(f"Wrote {', '.join(names)} in {output}")
