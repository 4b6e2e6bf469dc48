"""Show how far a long run has come, and how it ended."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    from obspy_tweek.job import Run

_LOG_EVERY_S = 30  # A log file gets a line now and then instead of a moving bar.


@contextmanager
def progress_bar() -> Iterator[Callable[[int, int], None]]:
    """Yield a function that takes the blocks done and their total."""
    from tqdm import tqdm

    tqdm.monitor_interval = 0  # Its thread would be running when the workers are forked.
    bars: list[tqdm] = []

    def report(done: int, total: int) -> None:
        if not bars:
            from obspy_tweek.pipeline.warming import is_compiled

            compiling = not is_compiled()
            if compiling:
                click.echo(
                    "Compiling the numerical code. That happens once, and takes under a minute.",
                    err=True,
                )
            wait_s = 0.1 if sys.stderr.isatty() else _LOG_EVERY_S
            bars.append(
                tqdm(
                    desc="Locating",
                    total=total,
                    initial=done,
                    unit="block",
                    leave=False,
                    delay=wait_s,
                    mininterval=wait_s,
                    # The time that is left cannot be told from blocks that waited for the compiler.
                    bar_format="{l_bar}{bar}| {n_fmt}/{total_fmt} [{elapsed}]" if compiling else None,
                )
            )
        bars[0].update(done - bars[0].n)
        if done == total:
            bars[0].close()

    try:
        yield report
    except KeyboardInterrupt:
        click.echo("\nStopped. The same command goes on from here.", err=True)
        sys.exit(130)
    finally:
        for bar in bars:
            bar.close()


def conclude(run: "Run") -> None:
    """Print a run's problems and summary, and exit with 1 if it had problems."""
    for problem in run.problems:
        click.echo(f"Error: {problem}", err=True)
    click.echo(run.summary)
    if run.problems:
        sys.exit(1)
