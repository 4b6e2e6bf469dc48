"""The ionosphere through time: each path's night, date against hour, and a point for each night."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from obspy_tweek.colours import GREY
from obspy_tweek.ionosphere.figures.station import clock_axis
from obspy_tweek.ionosphere.fixed_station import BIN_H
from obspy_tweek.ionosphere.means import SIGMAS
from obspy_tweek.ionosphere.study import Study
from obspy_tweek.plots.style import COLOURS, LABELS, MARKS, label, legend_above, plain_axes

MOST_PATHS = 8  # So many fit on a page.
_GAP = pd.Timedelta(minutes=5)  # No line is drawn across a longer silence.
_DAY = pd.Timedelta(days=1)


def shown_paths(study: Study) -> list[pd.DataFrame]:
    """Return the paths that were followed longest, in order of their beginnings."""
    tracks = sorted((own for _, own in study.paths.groupby("track")), key=len, reverse=True)
    return sorted(tracks[:MOST_PATHS], key=lambda own: own["time"].iloc[0])


def _path_title(own: pd.DataFrame, with_station: bool) -> str:
    middle = own.iloc[len(own) // 2]
    shared_km = np.sqrt((own["height_sigma_km"] ** 2 - own["height_own_sigma_km"] ** 2).clip(0).mean())
    parts = (
        label(f"{middle['station_name']} {middle['path']}" if with_station else middle["path"]),
        "" if pd.isna(middle["distance_km"]) else f"{round(own['distance_km'].median(), -1):.0f} km",
        "" if pd.isna(middle["azimuth_deg"]) else f"azimuth {middle['azimuth_deg']:.0f}°",
        "" if pd.isna(shared_km) else f"common error ±{shared_km:.2f} km",
    )
    return ", ".join(filter(None, parts))


def _draw_path(ax: Axes, own: pd.DataFrame, reach_km: float) -> None:
    times, heights_km = own["time"].dt.tz_localize(None), own["height_km"]
    sigmas_km = own["height_own_sigma_km"].fillna(own["height_sigma_km"])
    for _, rows in own.groupby((times.diff() > _GAP).cumsum()).groups.items():
        at, km, sigma_km = times[rows], heights_km[rows], sigmas_km[rows]
        ax.plot(at, km, marker="o", markersize=2 if len(own) < 120 else 0, linewidth=0.8, color=COLOURS[1])
        if len(rows) > 1:
            ax.fill_between(at, km - sigma_km, km + sigma_km, color=COLOURS[1], alpha=0.25, linewidth=0)
        else:
            ax.errorbar(at, km, sigma_km, marker="o", markersize=2, elinewidth=0.8, color=COLOURS[1])
    middle_km = (heights_km.min() + heights_km.max()) / 2
    ax.set_ylim(middle_km - reach_km, middle_km + reach_km)
    ax.yaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10]))


def paths(study: Study, ax: Axes) -> None:
    """Draw each path's height in a strip of its own. The strips share their times and their scale."""
    tracks, strips = shown_paths(study), list[Axes]()
    reach_km = max(0.3, *(np.ptp(own["height_km"].to_numpy()) / 2 + 0.15 for own in tracks))
    for place, own in enumerate(tracks):
        bounds = (0, 1 - (place + 1) / len(tracks), 1, 0.78 / len(tracks))
        strips.append(strip := ax.inset_axes(bounds, sharex=strips[0] if strips else None))
        _draw_path(strip, own, reach_km)
        plain_axes(strip, "", "")
        strip.set_title(
            _path_title(own, study.paths["station_name"].nunique() > 1), loc="left", fontsize=8, pad=2
        )
        strip.tick_params(labelbottom=own is tracks[-1])
    strips[-1].xaxis.set_major_formatter(dates.DateFormatter("%H:%M"))
    strips[-1].set_xlabel(f"UTC, in the night of {study.paths['night'].iloc[0]:%Y-%m-%d}")
    ax.set(xticks=[], yticks=[], frame_on=False)
    ax.set_ylabel(LABELS["height_km"], labelpad=32)


def _date_axis(ax: Axes, first: pd.Timestamp, last: pd.Timestamp) -> None:
    ax.set_xlim(*dates.date2num([first - 0.5 * _DAY, last + 0.5 * _DAY]))
    few = (last - first).days < 8
    ax.xaxis.set_major_locator(locator := dates.DayLocator() if few else dates.AutoDateLocator(minticks=4))
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))


def date_hour(study: Study, ax: Axes, column: str, title: str, colours: str) -> None:
    """Draw one column of the half hours as colours. Where the station did not listen, it stays blank."""
    table = study.hours.assign(hour=clock_axis(study, ax.yaxis, study.hours.iloc[:, 1].to_numpy()))
    heard = table.loc[table["count"] > 0, "hour"]
    days = pd.date_range(table["night"].min(), table["night"].max())
    hours = np.arange(heard.min() - 1, heard.max() + 1.01, BIN_H)
    cells = table.pivot_table(column, "hour", "night").reindex(index=hours, columns=days).to_numpy(float)
    # One stray half hour must not take up the whole scale.
    low, high = np.nanquantile(cells, (0.01, 0.99))
    look: Any = {
        "vmin": low if column == "height_km" else 0,
        "vmax": high,
        "cmap": colours,
        "rasterized": True,
    }
    edges = (
        dates.date2num(days[0]) - 0.5 + np.arange(len(days) + 1),
        np.append(hours, hours[-1] + BIN_H) - BIN_H / 2,
    )
    mesh = ax.pcolormesh(*edges, cells, **look)
    ax.figure.colorbar(mesh, cax=ax.inset_axes((1.02, 0, 0.025, 1)), label=title)
    _date_axis(ax, days[0], days[-1])
    ax.set_xlabel("Date of the evening")


def by_date(study: Study, ax: Axes, column: str) -> None:
    """Draw each night's mean with its error, or its highest Kp."""
    stations = study.nights.groupby("station_name")
    handles, size = [], 3.5 if len(study.nights) < 120 else 2
    if column == "kp":
        highest = study.nights.groupby("night")["kp"].max()
        ax.bar(highest.index, highest, width=0.8, color=GREY)
        ax.yaxis.set_major_locator(MaxNLocator(3, integer=True))
    else:
        for index, (_, own) in enumerate(stations, 1):
            look: Any = {"color": COLOURS[index % len(COLOURS)], "marker": MARKS[index % len(MARKS)]}
            bars = own["night"], own[column], own[SIGMAS[column]]
            handles.append(ax.errorbar(*bars, linestyle="", markersize=size, elinewidth=size / 4, **look))
    plain_axes(ax, "Date of the evening", column)
    _date_axis(ax, study.nights["night"].min(), study.nights["night"].max())
    if column == "height_km" and len(handles) > 1:
        legend_above(ax, handles, [label(name) for name in stations.groups], 4)
