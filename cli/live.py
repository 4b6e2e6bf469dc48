"""`obspy-tweek live`."""

import os
import signal
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from .locate import faint_option, method_option
from .station_flags import station_flags


@contextmanager
def _caught_signals() -> Iterator[list[int]]:
    """Yield the signals that have asked for a stop. A second Ctrl-C stops at once."""
    caught: list[int] = []

    def note(number: int, _: object) -> None:
        if number == signal.SIGINT and number in caught:
            raise KeyboardInterrupt
        caught.append(number)

    before = {number: signal.signal(number, note) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield caught
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _tell(text: str, err: bool = False) -> None:
    """Print, though the log's disk is full or its reader has gone. That must not end the night."""
    try:
        click.echo(text, err=err)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), (sys.stderr if err else sys.stdout).fileno())
    except UnicodeError:
        _tell(text.encode("ascii", "replace").decode(), err)
    except OSError:
        pass


@click.command("live")
@click.argument("source", metavar="INPUT")
@click.option(
    "-o",
    "--output",
    type=click.Path(path_type=Path),
    default="tweek-live",
    show_default=True,
    help="The folder, which gets one folder for each night.",
)
@click.option(
    "--raw",
    metavar="TYPE",
    help="The pipe holds bare samples: u8, s8, or s16, s24, s32, f32 or f64 with le or be, as s16le. "
    "Give --rate and --channels too.",
)
@method_option
@faint_option
@click.option("--no-layers", is_flag=True, help="Leave out the GeoJSON layers, which are large.")
@station_flags
def live_command(
    source: str,
    output: Path,
    raw: str | None,
    method: str,
    no_faint: bool,
    no_layers: bool,
    settings: dict[str, Any],
) -> None:
    """Locate tweeks while a station records, and keep each night's catalogue and map up to date.

    INPUT is - for a pipe of WAV, vlfrx-tools blocks or raw samples, or a folder that a recorder adds to.
    Leave latest.html in the output folder open in a browser. Ctrl-C finishes the outputs.
    """
    with _caught_signals() as caught:
        from obspy_tweek.live.session import run_live

        warnings.showwarning = lambda message, *_, **__: _tell(f"Warning: {message}", err=True)
        run_live(
            0 if source == "-" else Path(source),
            output,
            settings,
            _tell,
            lambda: bool(caught),
            raw=raw,
            method=method,
            faint=not no_faint,
            layers=not no_layers,
        )
    if signal.SIGINT in caught:
        sys.exit(130)
