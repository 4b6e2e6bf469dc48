"""`obspy-tweek export`."""

from pathlib import Path
from typing import Any

import click

from .selection import catalogue_options, readable


@click.command("export")
@click.option(
    "-o",
    "--output",
    type=click.Path(path_type=Path),
    required=True,
    help="Ends in .geojson, .gpkg, .shp, .kml or .xml (QuakeML).",
)
@click.option(
    "--layer",
    type=click.Choice(
        ["sources", "midpoints", "paths", "uncertainty", "stations", "storms"], case_sensitive=False
    ),
    help="By default, all for a GeoPackage and sources for the others.",
)
@click.option("--crs", metavar="CRS", help="A coordinate system such as EPSG:3857, for .gpkg and .shp.")
@catalogue_options
def export_command(paths: tuple[Path, ...], output: Path, **options: Any) -> None:
    """Write a catalogue as GIS layers or as QuakeML.

    A CATALOGUE is a tweeks.csv, or the folder that holds one. It may also be the strokes.csv of `combine`.
    """
    from obspy_tweek.gis.export import export_catalogue

    with readable(paths, strokes=True) as catalogues:
        counts = export_catalogue(catalogues, output, **options)
        click.echo(f"Wrote {output} ({', '.join(f'{layer}: {count}' for layer, count in counts.items())})")
