"""`obspy-tweek demo`."""

from pathlib import Path

import click

from .progress import conclude, progress_bar


@click.command("demo")
@click.option(
    "-o",
    "--output",
    type=click.Path(path_type=Path),
    default="tweek-demo",
    show_default=True,
    help="The folder.",
)
def demo_command(output: Path) -> None:
    """Do the whole job on a simulated cruise like the paper's."""
    from obspy_tweek import sample_data
    from obspy_tweek.ionosphere.report import report_ionosphere
    from obspy_tweek.job import locate_files
    from obspy_tweek.overview.page import add_link

    click.echo("Locating the tweeks of a simulated cruise.")
    with progress_bar() as progress:
        run = locate_files(
            sample_data.CRUISE, output, jobs=None, title="A simulated cruise", progress=progress
        )
    report_ionosphere(output / "tweeks.csv", output, kp=sample_data.KP, title="A simulated cruise")
    add_link(output / "index.html", "report.html", "A study of the ionosphere along the cruise")
    click.echo(f"Wrote {output / 'report.html'}, on the ionosphere.")
    conclude(run)
