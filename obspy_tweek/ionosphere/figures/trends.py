"""Heights by series and against the solar zenith angle, and the checks (the paper's figures 4 and 5)."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from scipy.special import stdtrit

from obspy_tweek.colours import INK
from obspy_tweek.ionosphere.groups import SEASONS
from obspy_tweek.ionosphere.study import Study
from obspy_tweek.ionosphere.trends import Line, fit_line, groups_of
from obspy_tweek.plots.style import COLOURS, MARKS, MOST_DOTS, label, legend_above, plain_axes
from obspy_tweek.words import measured


def group_look(study: Study, name: str) -> dict[str, Any]:
    """Return a group's colour and mark, which are the same in every figure."""
    index = list(dict.fromkeys([*SEASONS, *study.groups["group"]])).index(name)
    return {"color": COLOURS[index % len(COLOURS)], "marker": MARKS[index % len(MARKS)]}


def _dots(ax: Axes, study: Study, x: Any, y: Any, **look: Any) -> None:
    """Draw soundings, the smaller and fainter the more the study has."""
    count = len(study.soundings)
    step = -(-count // MOST_DOTS)
    size, alpha = (3.6, 0.6) if count < 600 else (2.0, 0.3)
    x, y = np.asarray(x)[::step], np.asarray(y)[::step]
    ax.plot(x, y, linestyle="", markersize=size, markeredgewidth=0, alpha=alpha, **look)


def series(study: Study, ax: Axes) -> None:
    """Draw each series' mean height with its error."""
    handles, names = [], []
    size = 4 if len(study.series) < 200 else 1.5
    for name, some in groups_of(study.series):
        look = group_look(study, name)
        bars = some["series"], some["height_km"], some["height_sigma_km"]
        handles.append(ax.errorbar(*bars, linestyle="", markersize=size, elinewidth=size / 4, **look))
        names.append(label(name))
    plain_axes(ax, "Series", "Mean height (km)")
    ax.set_xlim(study.series["series"].min() - 0.8, study.series["series"].max() + 0.8)
    ax.xaxis.set_major_locator(
        MaxNLocator(20 if len(study.series) < 100 else 10, integer=True, min_n_ticks=1)
    )
    legend_above(ax, handles, names, 4)


def zenith(study: Study, ax: Axes) -> None:
    """Draw height against the solar zenith angle, with each group's line and its 95 % band."""
    handles, texts = [], []
    for name, some in groups_of(study.soundings.dropna(subset=[study.zenith])):
        look, line = group_look(study, name), fit_line(some, "height_km", study.zenith)
        _dots(ax, study, some[study.zenith], some["height_km"], **look)
        _draw_line(ax, line, look["color"])
        slope = _slope(line, " km/°") + (" within paths" if line.is_within_paths else "")
        handles.append(Line2D([], [], markersize=4, linestyle="-" if slope else "", **look))
        texts.append(f"{label(name)}: {slope}".removesuffix(": "))
    plain_axes(ax, study.zenith, "height_km")
    legend_above(ax, handles, texts, 2)


def kp(study: Study, ax: Axes) -> None:
    """Draw Kp at the time of each sounding, against the solar zenith angle."""
    _scatter(study, ax, "kp", study.zenith)
    ax.set_ylim(-0.4, max(study.soundings["kp"].max() + 0.7, 6.4))
    ax.yaxis.set_major_locator(MaxNLocator(4, integer=True))


def check(study: Study, ax: Axes, y: str, x: str) -> None:
    """Draw one column against another, with one line for all the soundings. "zenith" is the study's angle."""
    x = study.zenith if x == "zenith" else x
    _scatter(study, ax, y, x)
    line = fit_line(study.soundings, y, x)
    _draw_line(ax, line, INK)
    scale, per = (1000, "Mm") if x == "distance_km" else (1, "°")
    unit = f"{' °' if y == 'azimuth_deg' else ' km'}/{per}"
    slope = _slope(line, unit, scale)
    ax.set_title(f"Slope {slope}" if slope else "", loc="right")


def _slope(line: Line, unit: str, scale: float = 1) -> str:
    text = measured(scale * line.slope, scale * line.slope_sigma, unit, 3)
    return f"{text}, error unknown" if text and np.isnan(line.slope_sigma) else text


def _scatter(study: Study, ax: Axes, y: str, x: str) -> None:
    for name, some in groups_of(study.soundings):
        _dots(ax, study, some[x], some[y], **group_look(study, name))
    plain_axes(ax, x, y)


def _draw_line(ax: Axes, line: Line, colour: Any) -> None:
    if np.isnan(line.slope):
        return
    xs = np.linspace(line.low, line.high, 50)
    ys, sigmas = line.at(xs)
    ax.plot(xs, ys, color=colour, linewidth=1.6, zorder=3)
    if np.isfinite(line.slope_sigma):
        reach = stdtrit(line.clusters - 1, 0.975) * sigmas
        ax.fill_between(xs, ys - reach, ys + reach, color=colour, alpha=0.13, linewidth=0)
