"""A stretch of a recording, with what `locate` finds in it."""

from dataclasses import replace
from pathlib import Path
from typing import Unpack

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from obspy_tweek.catalogue.table import Table, is_faint, is_ok, row_count, select
from obspy_tweek.colours import GREY, RING, SOURCE
from obspy_tweek.io.samples import Joined
from obspy_tweek.pipeline.blocks import BLOCK_S, Block
from obspy_tweek.pipeline.night_job import Options
from obspy_tweek.pipeline.night_model import NightModel, as_model
from obspy_tweek.pipeline.picking import Moment
from obspy_tweek.pipeline.survey import check_call, survey
from obspy_tweek.plots.arguments import (
    StreamOrPath,
    check_figure_path,
    check_frequency,
    opened,
    save_figure,
    stretch_around,
)
from obspy_tweek.plots.excerpt import LEVELS_DB, RATE_HZ, excerpt_of
from obspy_tweek.station.settings import StationSettings
from obspy_tweek.words import counted, printable

_COLUMNS = 3000
_LABELS_ACROSS = 22  # So many distances fit side by side.


def _rows_in(stretch: Block, method: str, model: NightModel | None) -> Table:
    """Locate a stretch, with enough around it for storms to show. Offsets are into its first file."""
    segment = stretch.segment
    margin = round(max(BLOCK_S - stretch.duration_s, 1) / 2 * segment.rate_hz)
    low, high = max(stretch.first - margin, 0), min(stretch.last + margin, segment.frames)
    file, start_s, _ = stretch.place(stretch.first)
    piece = replace(
        segment.pieces[0],
        file=file,
        offset_s=start_s - (stretch.first - low) / segment.rate_hz,
        start_ns=stretch.place(low)[2],
        frames=high - low,
        samples=Joined.of([(segment, segment.frames)], skip=low),
    )
    table = survey([replace(segment, pieces=(piece,))], Options(method), model=model).table()
    return select(table, (table["offset_s"] >= start_s) & (table["offset_s"] < start_s + stretch.duration_s))


def _mark(axes: Axes, table: Table, duration_s: float) -> None:
    tweeks = select(table, is_ok(table) & ~is_faint(table))
    faint, refused = select(table, is_faint(table)), select(table, ~is_ok(table))
    for rows, noun, marker, colour in (
        (tweeks, counted(row_count(tweeks), "tweek"), "v", SOURCE),
        (faint, counted(row_count(faint), "faint stroke"), ".", RING),
        (refused, f"{row_count(refused)} rejected", "x", GREY),
    ):
        if row_count(rows) or rows is tweeks:
            axes.plot(rows["offset_s"], np.full(row_count(rows), 0.2), marker, color=colour, label=noun)
    labelled: list[float] = []
    for row in np.argsort(-tweeks["snr_db"]):
        at_s = tweeks["offset_s"][row]
        if all(abs(at_s - other) > duration_s / _LABELS_ACROSS for other in labelled):
            axes.text(at_s, 0.5, f"{tweeks['distance_km'][row]:.0f} km", ha="center", fontsize=8)
            labelled.append(at_s)
    axes.set_ylim(0, 1)
    axes.set_axis_off()


def plot_recording(
    source: StreamOrPath,
    at: Moment | None = None,
    *,
    duration_s: float = 10.0,
    path: str | Path | None = None,
    method: str = "auto",
    model: NightModel | str | Path | None = None,
    max_frequency_hz: float | None = None,
    **settings: Unpack[StationSettings],
) -> Figure:
    """Draw a stretch's spectrogram, without the hum and with what is found in it, and return the figure.

    Parameters
    ----------
    source
        A `Stream`, or a file or folder.
    at
        The stretch's middle: a time, or seconds into the file. By default it begins with the recording.
    duration_s
        Its length, up to two minutes.
    path
        Where to save the figure as well, in the format that the extension names.
    method
        "auto" for the best that each tweek supports, or "waveform", "interference", "count", "sonogram" or
        "phase".
    model
        What `learn` or `read_model` returned, or a folder that `locate` wrote. With it nothing is learnt.
    max_frequency_hz
        The highest frequency to show. A stretch goes up to 8 kHz at most.
    **settings
        The station's settings, such as `latitude` and `channels`. `StationSettings` lists them.

    Examples
    --------
    >>> import obspy_tweek as tweek
    >>> figure = tweek.plot_recording(tweek.simulate(duration_s=1), duration_s=1)
    >>> figure.axes[1].get_xlim() == (0, 1)
    True
    """
    check_call(method, None)
    check_figure_path(path)
    check_frequency(max_frequency_hz)
    segments, name = opened(source, settings)
    segment, first, last = stretch_around(segments, at, duration_s, name)
    stretch = Block(segment, first, last, first, last, False)
    file, start_s, time_ns = stretch.place(first)
    figure = Figure(figsize=(13, 5), layout="constrained")
    marks, axes = figure.subplots(2, sharex=True, height_ratios=(1, 9))
    figure.set_layout_engine("constrained", hspace=0, h_pad=0.02)
    _mark(marks, _rows_in(stretch, method, as_model(model)), stretch.duration_s)
    extent = (start_s, start_s + stretch.duration_s, 0, RATE_HZ / 2e3)
    levels_db = excerpt_of(segment, first, last).without_hum().levels_db(_COLUMNS)
    picture = axes.imshow(levels_db, "magma", aspect="auto", origin="lower", extent=extent, clim=LEVELS_DB)
    axes.set(xlabel="Seconds into the file", ylabel="Frequency (kHz)", xlim=extent[:2])
    axes.set_ylim(0, min(RATE_HZ / 2, segment.rate_hz / 2, max_frequency_hz or np.inf) / 1e3)
    axes.ticklabel_format(useOffset=False)
    figure.colorbar(picture, ax=axes, label="dB over the noise", pad=0.01)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    when = "" if time_ns is None else f"from {np.datetime64(time_ns // 10**6, 'ms')}Z".replace("T", " ")
    heading = " · ".join(filter(None, [segment.station.name, Path(file).name, when]))
    figure.suptitle(printable(heading), fontsize=11, parse_math=False)
    save_figure(figure, path)
    return figure
