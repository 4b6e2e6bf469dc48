"""What a map shows, as plain data that `assets/map.js` draws."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from obspy_tweek.arrays import Floats
from obspy_tweek.colours import GREY, HEIGHT_COLOURS, blended
from obspy_tweek.geo.sphere import wrapped

Shape = Literal["triangle", "line", "area"]


DECIMALS = 3  # About 100 m, far finer than a tweek can be placed.
OUTLIER_PERCENT = 2  # Left off each end of a colour scale, so that one wild height does not flatten it.
NARROWEST_SCALE_KM = 1.0  # A narrower scale would paint the noise as structure.


@dataclass(frozen=True)
class Scale:
    """A colour scale. Values beyond its ends take the ends' colours."""

    title: str
    ticks: list[str]
    colours: Sequence[str]
    low: float
    high: float

    def paint(self, values: NDArray[Any]) -> list[str]:
        mixed = blended(self.colours, np.nan_to_num(values), self.low, self.high)
        texts = ["#" + bytes(rgb).hex() for rgb in mixed.round().astype(int).tolist()]
        return np.where(np.isnan(values), GREY, texts).tolist()


def height_range_km(heights_km: Floats) -> tuple[float, float]:
    """Return round ends for a colour scale of heights."""
    low, high = np.nanpercentile(heights_km, [OUTLIER_PERCENT, 100 - OUTLIER_PERCENT])
    spare = max(NARROWEST_SCALE_KM - (high - low), 0) / 2
    return float(np.floor(2 * (low - spare)) / 2), float(np.ceil(2 * (high + spare)) / 2)


def height_scale(heights_km: Floats) -> Scale:
    low, high = height_range_km(heights_km)
    ticks = [f"≤ {low:g}", f"{(low + high) / 2:g}", f"≥ {high:g}"]
    return Scale("Height at the paths' midpoints (km)", ticks, HEIGHT_COLOURS, low, high)


@dataclass
class Scene:
    """A map's layers from bottom to top, and the words around them."""

    centre_longitude: float
    """Everything is drawn within 180° of it, so that the antimeridian cuts nothing in two."""
    title: str
    subtitle: str = ""
    notes: list[str] = field(default_factory=list)
    layers: list[dict[str, Any]] = field(default_factory=list)
    popups: list[list[str]] = field(default_factory=list)
    """Each is a heading, then labels and values in turn. All are shown as text."""
    lightning: dict[str, Any] | None = None
    """Strokes and storms, packed. They lie over the areas and lines, and under the points."""
    reach_deg: float = 0.0
    """The farthest latitude, north or south, that the map must be able to show."""
    _corners: list[Floats] = field(default_factory=list)

    def popup(self, heading: str, facts: dict[str, str]) -> int:
        """Add a popup with the facts that are known, and return its index."""
        self.popups.append([heading, *(text for pair in facts.items() if pair[1] for text in pair)])
        return len(self.popups) - 1

    def near(self, longitude: Floats) -> Floats:
        """Return longitudes as they are drawn."""
        return wrapped(longitude, self.centre_longitude)

    def moved(self, curves: list[Floats]) -> list[Floats]:
        """Return curves moved by whole turns, so that each one's start is `near`."""
        return [curve + np.array([self.near(curve[0, 0]) - curve[0, 0], 0]) for curve in curves]

    def add(
        self,
        name: str,
        shape: Shape,
        places: Sequence[Floats | list[Floats]] | Floats,
        style: dict[str, Any],
        *,
        popups: Sequence[int] = (),
        fills: Sequence[str] = (),
        labels: Sequence[str] = (),
        framed: bool = True,
    ) -> None:
        """Add a layer, unless it is empty.

        `places` are points, curves or lists of rings, in (longitude, latitude). `style` holds Leaflet's path
        options, `fills` a colour for each place and `labels` a name to write beside each point. The first
        view holds every `framed` layer.
        """
        if not len(places):
            return
        if framed:
            self.frame(np.vstack([np.vstack(p) if isinstance(p, list) else p for p in places]))
        layer = {"name": name, "shape": shape, "style": style, "places": _flipped(places)}
        self.layers.append(layer | {"popups": list(popups), "fills": list(fills), "labels": list(labels)})

    def frame(self, points: Floats) -> None:
        """Keep these (longitude, latitude) in the first view."""
        if len(points):
            self.reach_deg = max(self.reach_deg, np.abs(points[:, 1]).max())
            self._corners.append(points)

    @property
    def is_empty(self) -> bool:
        return not self.layers and self.lightning is None

    def bounds(self) -> list[list[float]]:
        """Return the first view's south-west and north-east corners, as (latitude, longitude)."""
        corners = np.vstack(self._corners or [np.array([[-150.0, -50.0], [150.0, 65.0]])])
        return _flipped(np.array([corners.min(axis=0), corners.max(axis=0)]))


def _flipped(places: Any) -> Any:
    if isinstance(places, np.ndarray):
        return np.round(places[..., ::-1], DECIMALS).tolist()
    return [_flipped(each) for each in places]
