"""Electron density profiles (the paper's figure 6)."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MultipleLocator

from obspy_tweek.colours import GREY
from obspy_tweek.ionosphere.density import CONVENTION, FITTED
from obspy_tweek.ionosphere.study import Study
from obspy_tweek.plots.style import COLOURS, label, plain_axes

_DASHES = ("--", "-.", ":")


def density(study: Study, ax: Axes, period: str, legend: bool = True) -> None:
    """Draw a period's profiles, with a mark where each reaches the reflecting density."""
    names = list(dict.fromkeys([CONVENTION, FITTED, *study.density["profile"]]))
    levels = study.density[study.density["period"] == period]
    profiles = study.profiles[study.profiles["period"] == period]
    for row in levels.itertuples():
        index, curve = names.index(row.profile), profiles[profiles["profile"] == row.profile]
        look: Any = (
            {"linewidth": 2.4} if index < 2 else {"linewidth": 1.3, "linestyle": _DASHES[(index - 2) % 3]}
        )
        colour = COLOURS[index % len(COLOURS)]
        # The space keeps a name that starts with an underscore in the legend.
        ax.plot(curve["density_m3"], curve["height_km"], color=colour, label=f" {label(row.profile)}", **look)
        ax.plot(
            row.density_m3, row.height_km, "s" if index == 0 else "o", color=colour, mec="white", zorder=4
        )
    first = levels.iloc[0]
    ax.axvline(first["density_m3"], color=GREY, linewidth=0.7, label=" Reflecting density")
    heights_km = study.density["height_km"].fillna(85)
    ax.set(xscale="log", xlim=(3e5, 3e9), ylim=(min(heights_km.min() - 4, 76), max(heights_km.max() + 4, 97)))
    plain_axes(ax, "Electron density (m⁻³)", "Height (km)")
    ax.yaxis.set_major_locator(MultipleLocator(5))
    title = "All tweeks" if period == "all" else period.title()
    sun = "" if np.isnan(first["mean_zenith_deg"]) else f", mean zenith angle {first['mean_zenith_deg']:.0f}°"
    ax.set_title(title + sun, loc="right")
    if legend:
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=2, frameon=False)
