"""Geodesics, rings and ellipses as runs of (longitude, latitude), and their cutting at the antimeridian.

A curve's longitudes are continuous, so they may pass ±180°.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from obspy_tweek.arrays import Floats, Integers
from obspy_tweek.geo.geodesic import destination
from obspy_tweek.geo.sphere import wrapped

PATH_STEP_KM = 150.0  # A straight piece this long strays from the geodesic by under 1 km outside 60°.
RING_STEPS = 120  # The polygon then lies within 0.04 % of the ring's radius.
ELLIPSE_STEPS = 24
LONGEST_STEP_DEG = 4.0  # Of longitude. Near a pole, a longer straight piece would cut the corner.
MOST_HALVINGS = 10  # A curve over the pole itself never gets smooth.


def geodesics(latitude: Floats, longitude: Floats, azimuth_deg: Floats, distance_km: Floats) -> list[Floats]:
    """Return the geodesic from each place."""
    steps = np.maximum(np.ceil(distance_km / PATH_STEP_KM), 1).astype(np.int64)
    return _trace(latitude, longitude, steps, lambda row, share: (azimuth_deg[row], share * distance_km[row]))


def rings(latitude: Floats, longitude: Floats, distance_km: Floats) -> list[Floats]:
    """Return the anticlockwise ring around each place. It spans 360° if it holds a pole."""
    start_deg = np.where(latitude < 0, 180.0, 0.0)
    steps = np.full(len(latitude), RING_STEPS)
    curves = _trace(latitude, longitude, steps, lambda row, t: (start_deg[row] - 360 * t, distance_km[row]))
    for curve, centre in zip(curves, longitude, strict=True):
        curve[:, 0] -= 360 * round((curve[len(curve) // 2, 0] - centre) / 360)
    return curves


def polar_ellipses(
    latitude: Floats, longitude: Floats, middle: tuple[Floats, Floats], reach: tuple[Floats, Floats]
) -> list[Floats]:
    """Return ellipses in azimuth and distance from each place, which bend with the ring that they lie on.

    `middle` and `reach` are their centres and half-widths, each as (azimuth_deg, distance_km). They run
    anticlockwise.
    """
    (azimuth_deg, distance_km), across_deg, along_km = middle, np.minimum(reach[0], 179.0), reach[1]

    def bearing(row: Integers, share: Floats) -> tuple[Floats, Floats]:
        turn = 2 * np.pi * (share % 1)
        return (
            azimuth_deg[row] + across_deg[row] * np.cos(turn),
            np.clip(distance_km[row] + along_km[row] * np.sin(turn), 0.1, 19_000),
        )

    # A wide ellipse is a long arc, which needs as many corners as that much of a ring.
    steps = ELLIPSE_STEPS * np.ceil(across_deg / 15).clip(1).astype(np.int64)
    return _trace(latitude, longitude, steps, bearing)


def ellipses(
    latitude: Floats, longitude: Floats, major_km: Floats, minor_km: Floats, major_azimuth_deg: Floats
) -> list[Floats]:
    """Return the anticlockwise ellipse around each place."""

    def bearing(row: Integers, share: Floats) -> tuple[Floats, Floats]:
        turn = 2 * np.pi * (share % 1)
        along_km, across_km = major_km[row] * np.cos(turn), -minor_km[row] * np.sin(turn)
        azimuth_deg = major_azimuth_deg[row] + np.degrees(np.arctan2(across_km, along_km))
        return azimuth_deg, np.hypot(along_km, across_km)

    return _trace(latitude, longitude, np.full(len(latitude), ELLIPSE_STEPS), bearing)


def _trace(
    latitude: Floats,
    longitude: Floats,
    steps: Integers,
    bearing: Callable[[Integers, Floats], tuple[Floats, Floats]],
) -> list[Floats]:
    """Return a curve for each place. `bearing` gives its azimuth and distance at a share of its length."""
    if not len(steps):
        return []

    def points(row: Integers, share: Floats) -> Floats:
        north, east, _ = destination(latitude[row], longitude[row], *bearing(row, share))
        return np.column_stack([east, north])

    row = np.repeat(np.arange(len(steps)), steps + 1)
    share = (np.arange(len(row)) - np.searchsorted(row, row)) / steps[row]
    xy = points(row, share)
    for _ in range(MOST_HALVINGS):
        after = 1 + np.flatnonzero(
            (np.abs(wrapped(np.diff(xy[:, 0]))) > LONGEST_STEP_DEG) & (np.diff(row) == 0)
        )
        if not len(after):
            break
        halfway = (share[after - 1] + share[after]) / 2
        xy = np.insert(xy, after, points(row[after], halfway), axis=0)
        row, share = np.insert(row, after, row[after]), np.insert(share, after, halfway)
    starts = np.searchsorted(row, np.arange(len(steps)))
    turns = np.cumsum(np.round(np.diff(xy[:, 0], prepend=0) / 360))
    first_turns = turns[starts] - np.round((xy[starts, 0] - longitude) / 360)
    xy[:, 0] -= 360 * (turns - first_turns[row])
    return np.split(xy, starts[1:])


def cut_line(curve: Floats) -> list[Floats]:
    """Return a curve's pieces between crossings of the antimeridian, each within ±180°."""
    if np.abs(curve[:, 0]).max() <= 180:
        return [curve]
    sheets = np.floor((curve[:, 0] + 180) / 360)
    cuts = 1 + np.flatnonzero(np.diff(sheets))
    edges = 360 * np.maximum(sheets[cuts - 1], sheets[cuts]) - 180
    before, after = curve[cuts - 1], curve[cuts]
    crossings = before + (after - before) * ((edges - before[:, 0]) / (after - before)[:, 0])[:, None]
    crossings[:, 0] = edges
    pieces = []
    for index, (first, last) in enumerate(pairwise([0, *cuts, len(curve)])):
        piece = np.vstack(
            [crossings[max(index - 1, 0) : index], curve[first:last], crossings[index : index + 1]]
        )
        if np.ptp(piece, axis=0).any():
            pieces.append(piece - [360 * sheets[first], 0])
    return pieces or [curve - [360 * sheets[0], 0]]


def _goes_round(curve: Floats) -> bool:
    return bool(abs(curve[-1, 0] - curve[0, 0]) > 180)


def enclosed(curve: Floats) -> Any:
    """Return the area within an anticlockwise curve as a Shapely geometry, cut at the antimeridian.

    A curve that goes round the Earth holds the pole on its left.
    """
    import shapely

    if _goes_round(curve):
        turn = np.copysign(360, curve[-1, 0] - curve[0, 0])
        pole = turn / 4
        # Only from its point nearest to the pole does the way there surely not cross the curve.
        start = np.argmax(pole * curve[:-1, 1])
        curve = np.vstack([curve[start:-1], curve[: start + 1] + np.array([turn, 0])])
        # The two ends must be exactly a turn apart, or a hairline would be left between them.
        first = round(curve[0, 0] * 1024) / 1024
        last = first + turn
        ends = [[last, curve[0, 1]], [last, pole], [first, pole], [first, curve[0, 1]]]
        curve = np.vstack([curve[1:-1], ends])
    area = shapely.polygons(curve[:-1] if np.allclose(curve[0], curve[-1]) else curve)
    if not area.is_valid:
        area = area.buffer(0)
    west, east = curve[:, 0].min(), curve[:, 0].max()
    if west >= -180 and east <= 180:
        return area
    pieces = []
    for sheet in range(int((west + 180) // 360), int((east + 180) // 360) + 1):
        moved = shapely.transform(area, lambda xy, sheet=sheet: xy - [360 * sheet, 0])
        pieces += [part for part in shapely.get_parts(moved & shapely.box(-180, -90, 180, 90)) if part.area]
    return shapely.union_all(pieces)
