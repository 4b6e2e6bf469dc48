"""Pair tweeks with strokes by travel time. Nothing here knows a tweek's measured azimuth or distance."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from obspy_tweek.arrays import Floats
from obspy_tweek.geo.geodesic import MEAN_RADIUS_KM, between
from obspy_tweek.geo.sphere import unit_vectors
from obspy_tweek.waveguide.flat import LIGHT_KM_S

Rows = NDArray[np.intp]

# No tweek comes from farther, and each stroke that is let in adds to the chance matches.
REACH_KM = 10_000.0
# Networks list some strokes twice, within their own error of place.
SAME_STROKE_KM = 50.0
_LONGEST_TRAVEL_S = REACH_KM / LIGHT_KM_S
# A sphere's distances are within 0.6 % of the ellipsoid's.
_SPHERE_SLACK_S = 0.006 * _LONGEST_TRAVEL_S
# Long against a flash, whose strokes crowd together, and short against the life of a storm.
_CHANCE_WINDOW_S = 2.0
# These take some 200 MB while they are worked on.
MOST_PAIRS = 3_000_000


@dataclass(frozen=True)
class Events:
    """Strokes at their places, or tweeks at their station's, in order of time from a common origin."""

    time_s: Floats
    latitude: Floats
    longitude: Floats
    directions: Floats

    @classmethod
    def at(cls, time_s: Floats, latitude: Floats, longitude: Floats) -> "Events":
        return cls(time_s, latitude, longitude, unit_vectors(latitude, longitude))

    def __len__(self) -> int:
        return len(self.time_s)

    def __getitem__(self, rows: Rows | slice) -> "Events":
        return Events(self.time_s[rows], self.latitude[rows], self.longitude[rows], self.directions[rows])


@dataclass(frozen=True)
class Pairs:
    """Tweeks and strokes by their rows, and how much later than expected each tweek came."""

    tweek: Rows
    stroke: Rows
    late_s: Floats

    def __len__(self) -> int:
        return len(self.tweek)

    def __getitem__(self, rows: Rows | NDArray[np.bool_]) -> "Pairs":
        return Pairs(self.tweek[rows], self.stroke[rows], self.late_s[rows])


def candidates(utc_s: Floats, strokes: Events, within_s: float) -> tuple[Rows, Rows]:
    """Return for each time the first stroke that could arrive within `within_s` of it, and how many could."""
    first = np.searchsorted(strokes.time_s, utc_s - within_s - _LONGEST_TRAVEL_S)
    return first, np.searchsorted(strokes.time_s, utc_s + within_s) - first


def sample_of(counts: Rows, most: int) -> Rows:
    """Return up to `most` evenly spread rows, and fewer where their candidates would fill the memory."""
    affordable = int(MOST_PAIRS / max(counts.mean(), 1))
    return np.linspace(0, len(counts) - 1, max(min(most, affordable, len(counts)), 1)).round().astype(np.intp)


def rough_pairs(tweeks: Events, offset_s: Floats | float, strokes: Events, within_s: float) -> Pairs:
    """Return every pair that agrees within `within_s`, on a sphere, if the clock is `offset_s` ahead."""
    utc_s = tweeks.time_s - offset_s
    first, counts = candidates(utc_s, strokes, within_s)
    tweek = np.repeat(np.arange(len(tweeks)), counts)
    stroke = np.arange(len(tweek)) + (first - np.cumsum(counts) + counts)[tweek]
    cosine = sum(tweeks.directions[tweek, axis] * strokes.directions[stroke, axis] for axis in range(3))
    travel_s = np.arccos(np.clip(cosine, -1, 1)) * (MEAN_RADIUS_KM / LIGHT_KM_S)
    pairs = Pairs(tweek, stroke, utc_s[tweek] - strokes.time_s[stroke] - travel_s)
    return pairs[(travel_s <= _LONGEST_TRAVEL_S) & (np.abs(pairs.late_s) <= within_s)]


def exact_pairs(tweeks: Events, offset_s: Floats, strokes: Events, within_s: Floats | float) -> Pairs:
    """Return the same for a head that travels along the ellipsoid at the speed of light."""
    near = rough_pairs(tweeks, offset_s, strokes, float(np.max(within_s, initial=0)) + _SPHERE_SLACK_S)
    heard, struck = tweeks[near.tweek], strokes[near.stroke]
    _, distance_km, _ = between(heard.latitude, heard.longitude, struck.latitude, struck.longitude)
    late_s = heard.time_s - offset_s[near.tweek] - struck.time_s - distance_km / LIGHT_KM_S
    close = np.abs(late_s) <= np.broadcast_to(within_s, len(tweeks))[near.tweek]
    return Pairs(near.tweek, near.stroke, late_s)[close]


def one_to_one(pairs: Pairs) -> Pairs:
    """Return the pairs that are the closest in time for their tweek and their stroke, in order of tweek."""
    for side in ("tweek", "stroke"):
        pairs = pairs[np.argsort(np.abs(pairs.late_s), kind="stable")]
        pairs = pairs[np.unique(getattr(pairs, side), return_index=True)[1]]
    return pairs[np.argsort(pairs.tweek)]


def contested(pairs: Pairs, strokes: Events) -> Rows:
    """Return the tweeks whose time fits strokes in different places. `pairs` are in order of tweek."""
    steps = np.linalg.norm(np.diff(strokes.directions[pairs.stroke], axis=0), axis=1)
    return np.unique(pairs.tweek[1:][(np.diff(pairs.tweek) == 0) & (steps * MEAN_RADIUS_KM > SAME_STROKE_KM)])


def chance_share(tweeks: Events, offset_s: Floats, strokes: Events, within_s: float) -> float:
    """Return the share of the tweeks that would find a stroke in an unrelated list as crowded as this."""
    rows = sample_of(candidates(tweeks.time_s - offset_s, strokes, _CHANCE_WINDOW_S)[1], 2000)
    near = rough_pairs(tweeks[rows], offset_s[rows], strokes, _CHANCE_WINDOW_S)
    others = np.bincount(near.tweek[np.abs(near.late_s) > within_s + _SPHERE_SLACK_S], minlength=len(rows))
    return float(np.mean(-np.expm1(-others * within_s / _CHANCE_WINDOW_S)))
