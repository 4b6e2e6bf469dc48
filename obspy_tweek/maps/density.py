"""The map of a catalogue that is too long to draw tweek by tweek: counts and mean heights in cells."""

from dataclasses import dataclass

import numpy as np

from obspy_tweek.arrays import Floats
from obspy_tweek.catalogue.table import Table, is_ambiguous, is_known, is_ring, place, row_count, select
from obspy_tweek.colours import AMBIGUOUS, RING
from obspy_tweek.geo.curves import Indices, rings
from obspy_tweek.geo.geodesic import MEAN_RADIUS_KM
from obspy_tweek.gis.shapes import Candidates
from obspy_tweek.maps.scene import COUNT_COLOURS, Scale, Scene
from obspy_tweek.words import counted, measured, position

CELL_SIZES_DEG = (0.25, 0.5, 1.0, 2.0, 3.0, 5.0)  # The finest is about a good tweek's error.
MOST_CELLS = 6000  # In each of three layers: under 4 MB in all.
MOST_CELLS_ACROSS = 150  # With more, a lone cell is too small to see in the first view.
LEAST_IN_A_CELL = 5  # On average. With fewer, the colours would show chance.
MOST_RINGS = 150  # More would merge into one blot.
FINEST_RING_STEP_KM = 100.0


@dataclass(frozen=True)
class Cells:
    """The cells of a grid in longitude and latitude that hold any place."""

    size_deg: float
    corner: Floats
    """Each one's south-west corner, as (longitude, latitude)."""
    member: Indices
    """Each place's cell."""

    @classmethod
    def holding(cls, latitude: Floats, longitude: Floats) -> "Cells":
        """Return the finest grid whose cells are few and full enough."""
        finest_deg = max(np.ptp(latitude), np.ptp(longitude)) / MOST_CELLS_ACROSS
        for size_deg in (size for size in CELL_SIZES_DEG if size >= finest_deg):
            keys = np.floor(longitude / size_deg) + 1j * np.floor(np.minimum(latitude, 89.99) / size_deg)
            found, member = np.unique(keys, return_inverse=True)
            if len(found) <= min(MOST_CELLS, max(len(member) / LEAST_IN_A_CELL, 1)):
                break
        return cls(size_deg, size_deg * np.column_stack([found.real, found.imag]), member)

    def outlines(self) -> Floats:
        return self.corner[:, None] + self.size_deg * np.array([[0, 0], [1, 0], [1, 1], [0, 1]])

    def areas_km2(self) -> Floats:
        side_km = np.radians(self.size_deg) * MEAN_RADIUS_KM
        return side_km**2 * np.cos(np.radians(self.corner[:, 1] + self.size_deg / 2))

    def headings(self) -> list[str]:
        middles = (self.corner + self.size_deg / 2).tolist()
        return [f"{self.size_deg:g}° cell at {position(north, east)}" for east, north in middles]


def add_density(scene: Scene, located: Table, candidates: Candidates, scale: Scale | None) -> None:
    """Add the layers that stand in for single tweeks, and say so."""
    scene.notes.insert(
        0,
        f"{counted(row_count(located), 'tweek')} are too many to draw one by one, "
        "so the map shows their density. Choose a shorter time to see single tweeks.",
    )
    _add_rings(scene, select(located, is_ring(located)))
    certain = select(candidates.table, ~is_ambiguous(candidates.table))
    known = is_known(certain, "midpoint_latitude", "midpoint_longitude", "height_km")
    if scale and known.any():
        _add_heights(scene, select(certain, known), scale)
    else:
        scene.scales.clear()
    _add_sources(scene, select(candidates.table, is_ambiguous(candidates.table)), ambiguous=True)
    _add_sources(scene, certain, ambiguous=False)


def _add_sources(scene: Scene, table: Table, ambiguous: bool) -> None:
    if not row_count(table):
        return
    cells = Cells.holding(table["source_latitude"], scene.near(table["source_longitude"]))
    counts = np.bincount(cells.member)
    # By area, because cells shrink toward the poles.
    power = np.log10(1e4 * counts / cells.areas_km2())
    low = np.floor(power.min())
    high = low + 2 * max(np.ceil((power.max() - low) / 2), 1)
    what = "Possible sources" if ambiguous else "Sources"
    ticks = [f"{10**tick:g}" for tick in (low, (low + high) / 2, high)]
    colours = ("#ecd3e2", AMBIGUOUS, "#4d1238") if ambiguous else COUNT_COLOURS
    scale = Scale(f"{what} in 10 000 km²", ticks, colours, low, high)
    scene.scales.append(scale)
    scene.add(
        "Source density, ambiguous: both places" if ambiguous else "Source density",
        "area",
        cells.outlines(),
        {"stroke": False, "fillOpacity": 0.85},
        popups=[scene.popup(text, {what: str(n)}) for text, n in zip(cells.headings(), counts, strict=True)],
        fills=scale.paint(power),
    )


def _add_heights(scene: Scene, table: Table, scale: Scale) -> None:
    cells = Cells.holding(table["midpoint_latitude"], scene.near(table["midpoint_longitude"]))
    counts = np.bincount(cells.member)
    means_km = np.bincount(cells.member, table["height_km"]) / counts
    popups = [
        scene.popup(text, {"Mean height": measured(mean_km, 0, " km"), "Midpoints": str(count)})
        for text, mean_km, count in zip(cells.headings(), means_km, counts, strict=True)
    ]
    style = {"stroke": False, "fillOpacity": 0.85}
    # Off at first, because midpoints and sources often cover the same ground.
    fills = scale.paint(means_km)
    scene.add(
        "Mean height at midpoints", "area", cells.outlines(), style, popups=popups, fills=fills, shown=False
    )


def _add_rings(scene: Scene, table: Table) -> None:
    if not row_count(table):
        return
    given = np.column_stack([*place(table, "station"), table["distance_km"]])
    step_km = FINEST_RING_STEP_KM
    while True:
        steps = np.array([np.degrees(step_km / MEAN_RADIUS_KM)] * 2 + [step_km])
        _, member, counts = np.unique(
            np.floor(given / steps), axis=0, return_inverse=True, return_counts=True
        )
        if len(counts) <= MOST_RINGS:
            break
        step_km *= 2
    latitude, longitude, distance_km = (np.bincount(member.ravel(), column) / counts for column in given.T)
    ticks = ["0", f"{counts.max() / 2:g}", str(counts.max())]
    scale = Scale(f"Tweeks in {step_km:g} km of range", ticks, ("#d4e6f1", RING, "#012a4a"), 0, counts.max())
    scene.scales.append(scale)
    popups = [
        scene.popup("Somewhere near this ring", {"Tweeks": str(count), "Mean distance": f"{mean_km:.0f} km"})
        for count, mean_km in zip(counts, distance_km, strict=True)
    ]
    circles, fills = rings(latitude, longitude, distance_km), scale.paint(counts)
    scene.add_rings(
        "Range rings, counted", circles, longitude, style={"weight": 2.5}, popups=popups, fills=fills
    )
