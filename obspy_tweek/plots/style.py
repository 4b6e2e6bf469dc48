"""What the figures share: colours, marks, legends and the base map."""

import json
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.ticker import FuncFormatter, MaxNLocator

from obspy_tweek.arrays import Floats
from obspy_tweek.colours import GREY, INK
from obspy_tweek.geo.sphere import wrapped
from obspy_tweek.maps.page import asset
from obspy_tweek.words import printable

# Okabe and Ito's colours, each with a mark of its own for print in grey. The seasons keep the first three.
COLOURS = ("#d55e00", "#0072b2", "#cc79a7", "#009e73", "#e69f00", "#56b4e9", "#000000")
MARKS = ("s", "o", "^", "D", "v", "P", "X", "*")
MOST_DOTS = 5000  # More only hide one another, so a figure draws an even sample. The fits use all.
LONGEST_LABEL = 28
KNOWN_COAST_CORNERS = 120  # About as many as outline Africa south of the equator.
MARGINS_DEG = (9.0, 50.0)

LABELS = {
    "height_km": "Reflection height (km)",
    "solar_zenith_deg": "Solar zenith angle at the midpoint (°)",
    "station_solar_zenith_deg": "Solar zenith angle at the station (°)",
    "azimuth_deg": "Azimuth (°)",
    "distance_km": "Distance (km)",
    "kp": "Kp",
    "h_prime_km": "h′ (km)",
    "beta_per_km": "β (km⁻¹)",
}
RC: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "legend.fontsize": 8,
    "axes.edgecolor": GREY,
    "axes.labelcolor": INK,
    "axes.formatter.useoffset": False,
    "text.color": INK,
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "pdf.fonttype": 42,  # Journals ask for TrueType.
}


def label(name: str) -> str:
    """Return a user's name as short, plain text. Matplotlib would take dollars for mathematics."""
    name = name if len(name) <= LONGEST_LABEL else name[: LONGEST_LABEL - 1] + "…"
    return printable(name).replace("$", r"\$")


def plain_axes(ax: Axes, x: str, y: str) -> None:
    """Label the axes, by a column's name or in words, and give them a faint grid."""
    ax.set(xlabel=LABELS.get(x, x), ylabel=LABELS.get(y, y), axisbelow=True)
    ax.grid(color="#e6e9ec", linewidth=0.6)
    ax.spines[["top", "right"]].set_visible(False)
    for name, axis in ((x, ax.xaxis), (y, ax.yaxis)):
        if name == "azimuth_deg":
            axis.set_ticks(range(0, 361, 90))


def legend_above(ax: Axes, handles: Sequence[Any], texts: Sequence[str], columns: int) -> None:
    """Put the legend over the axis, where it can hide no data."""
    if handles:
        ax.legend(
            handles,
            texts,
            loc="lower left",
            bbox_to_anchor=(0, 1.01),
            ncols=columns,
            frameon=False,
            borderaxespad=0,
        )


def base_map(ax: Axes, longitude: Floats, latitude: Floats, margin_deg: float, shape: float) -> None:
    """Draw the land around places, in degrees that are square at its middle. `shape` is width over height."""
    middle = float(latitude.min() + latitude.max()) / 2
    squeeze = max(float(np.cos(np.radians(middle))), 0.2)
    width_deg = float(np.ptp(longitude)) + 2 * margin_deg / squeeze
    height_deg = min(max(float(np.ptp(latitude)) + 2 * margin_deg, width_deg * squeeze / shape), 180)
    width_deg = min(max(width_deg, height_deg * shape / squeeze), 360)
    middle = float(np.clip(middle, height_deg / 2 - 90, 90 - height_deg / 2))
    centre = (longitude.min() + longitude.max()) / 2
    for turn in (-360, 0, 360):
        if abs(turn - centre) < 180 + width_deg / 2:
            shift = np.array([turn, 0])
            land, coast = (Path(path.vertices + shift, path.codes) for path in _land())
            ax.add_artist(PathPatch(land, facecolor="#efece3", edgecolor="none", zorder=0))
            ax.add_artist(PathPatch(coast, fill=False, edgecolor="#8f999f", linewidth=0.5, zorder=1.5))
    ax.set_xlim(centre - width_deg / 2, centre + width_deg / 2)
    ax.set_ylim(middle - height_deg / 2, middle + height_deg / 2)
    ax.set(xlabel="Longitude", ylabel="Latitude", facecolor="#f4f9fc", aspect=1 / squeeze)
    for axis, sides in ((ax.xaxis, "EW"), (ax.yaxis, "NS")):
        axis.set_major_locator(MaxNLocator(7, steps=[1, 2, 3, 5, 10], integer=True))
        axis.set_major_formatter(FuncFormatter(lambda degrees, _, sides=sides: _sided(degrees, sides)))


def margin_with_coast_deg(longitude: Floats, latitude: Floats) -> float:
    """Return a margin around places that takes in enough coast for a reader to know where they are."""
    east, north = np.asarray(_land()[0].vertices).T
    squeeze = np.cos(np.radians(latitude.mean()))
    across_deg = np.abs(wrapped(east, longitude.mean()) - longitude.mean()) - np.ptp(longitude) / 2
    away_deg = np.max([squeeze * across_deg, latitude.min() - north, north - latitude.max()], axis=0)
    return float(np.clip(np.sort(away_deg)[KNOWN_COAST_CORNERS], *MARGINS_DEG))


def _sided(degrees: float, sides: str) -> str:
    degrees = float(wrapped(degrees))
    side = sides[1] if degrees < 0 else sides[0]
    return f"{abs(degrees):g}° {side}" if degrees % 180 else f"{abs(degrees):g}°"


@cache
def _land() -> tuple[Path, Path]:
    """Return the land, and its coast without the edges along which it is cut at the antimeridian."""
    rings = [Path(ring) for polygon in json.loads(asset("land.json"))["coordinates"] for ring in polygon]
    land = Path.make_compound_path(*rings)
    on_cut = np.abs(np.asarray(land.vertices)[:, 0]) > 179.98
    return land, Path(
        land.vertices, np.where(on_cut & np.roll(on_cut, 1), Path.MOVETO, np.asarray(land.codes))
    )
