"""The colours that maps, figures and GIS files share."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from obspy_tweek.arrays import Floats

# Viridis, and Okabe and Ito's colours: both can be told apart with any common colour blindness.
HEIGHT_COLOURS = (
    "#440154",
    "#472d7b",
    "#3b528b",
    "#2c728e",
    "#21918c",
    "#28ae80",
    "#5ec962",
    "#addc30",
    "#fde725",
)
SOURCE, AMBIGUOUS, RING, INK, GREY = "#d55e00", "#b0508a", "#0072b2", "#1b2631", "#66737f"


def blended(colours: Sequence[str], values: ArrayLike, low: float, high: float) -> Floats:
    """Return red, green and blue for each value, on a scale that runs through `colours` from low to high.

    >>> blended(["#000000", "#ff8000"], [0.5], 0, 1).tolist()
    [[127.5, 64.0, 0.0]]
    """
    stops = np.array([list(bytes.fromhex(colour[1:])) for colour in colours])
    knots = np.linspace(low, high, len(stops))
    return np.transpose([np.interp(np.asarray(values), knots, channel) for channel in stops.T])
