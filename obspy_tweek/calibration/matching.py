"""Match tweeks to strokes by travel time. Nothing here knows a tweek's measured azimuth or distance."""

from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from obspy_tweek.arrays import Floats, Integers, Mask
from obspy_tweek.calibration.accuracy import scatter
from obspy_tweek.calibration.clock import (
    LEAST_MATCHES,
    ClockLine,
    ClockSpan,
    Reference,
    count_within,
    nearest,
    one_to_one,
    pairs_within,
)
from obspy_tweek.geo.geodesic import between
from obspy_tweek.waveguide.flat import LIGHT_KM_S

# A minute, and a margin so that an offset of just that is found.
MOST_OFFSET_S = 61.0
# No tweek comes from farther than 10 000 km, and each stroke that is let in adds to the chance matches.
_LONGEST_TRAVEL_S = 10_000 / LIGHT_KM_S
# Networks list some strokes twice, within their own error of place.
_SAME_STROKE_KM = 50.0
# Holds a network's error of 30 km and a head that is picked a hop late, with room to spare.
_SEARCH_WITHIN_S = 2.5e-4
# A match lies within this many times the scatter of the times, and never needs to be closer than 45 km.
_WITHIN_SCATTERS, _LEAST_WITHIN_S = 4.0, 1.5e-4
# What does not average out: the receiver's delay, and how late the ground wave and the pick are.
_SYSTEMATIC_S = 3e-5
# A drift must stand this far out of its error, and add up to more than storms at new distances could feign.
_DRIFT_SIGMAS, _LEAST_DRIFTED_S = 4.0, 1e-4


@dataclass(frozen=True)
class Events:
    """Strokes at their places, or tweeks at their station's, in order of time from a common origin."""

    time_s: Floats
    latitude: Floats
    longitude: Floats

    def __len__(self) -> int:
        return len(self.time_s)

    def __getitem__(self, rows: Integers | Mask | slice) -> "Events":
        return Events(self.time_s[rows], self.latitude[rows], self.longitude[rows])

    def km_to(self, others: "Events") -> Floats:
        return between(self.latitude, self.longitude, others.latitude, others.longitude)[1]


@dataclass(frozen=True)
class Pairs:
    """Tweeks and strokes by their rows, and how much later than expected each tweek came."""

    tweek: Integers
    stroke: Integers
    late_s: Floats

    def __len__(self) -> int:
        return len(self.tweek)

    def __getitem__(self, rows: Integers | Mask) -> "Pairs":
        return Pairs(self.tweek[rows], self.stroke[rows], self.late_s[rows])

    def closest(self) -> "Pairs":
        """Return the closest in time, with no tweek or stroke twice, in their own order."""
        return self[np.sort(one_to_one(self.tweek, self.stroke, np.abs(self.late_s)))]


@dataclass(frozen=True)
class MeasuredClock:
    """A stretch of the clock, as its matches give it."""

    stretch: ClockSpan
    offset_sigma_s: float
    drift: float
    """The stretch's line has none unless it is significant."""
    drift_sigma: float
    scatter_s: float


@dataclass(frozen=True)
class Matching:
    clocks: list[MeasuredClock]
    offset_s: Floats
    """The clock's offset at each tweek, or NaN where none was found."""
    pairs: Pairs
    within_s: float
    contested: int
    chance: float


def match(tweeks: Events, strokes: Events, step_s: float) -> Matching:
    """Find the clock and the matches. `step_s` is the step to which the times were rounded."""
    within_s = _SEARCH_WITHIN_S + step_s / 2
    reference = Reference(_arrivals_s(tweeks, strokes), within_s, MOST_OFFSET_S)
    measured = (_measured(each, tweeks, strokes, within_s) for each in _stretches(tweeks.time_s, reference))
    clocks = [clock for clock in measured if clock]
    offset_s, scatter_s = np.full((2, len(tweeks)), np.nan)
    for clock in clocks:
        rows = clock.stretch.rows
        offset_s[rows], scatter_s[rows] = clock.stretch.line.at(tweeks.time_s[rows]), clock.scatter_s
    timed = np.flatnonzero(np.isfinite(offset_s))
    if clocks:
        within_s = float(np.clip(_WITHIN_SCATTERS * scatter_s[timed].mean(), _LEAST_WITHIN_S, 2 * within_s))
    pairs = _pairs(tweeks[timed], offset_s[timed], strokes, within_s)
    contested = _contested(pairs, strokes)
    pairs = pairs[~np.isin(pairs.tweek, contested)].closest()
    # Without a clock, the figure still tells how crowded the list is.
    tried_s = (tweeks.time_s - offset_s)[timed] if clocks else tweeks.time_s
    chance = float(replace(reference, within_s=within_s).chance_share(tried_s).sum())
    return Matching(
        clocks, offset_s, replace(pairs, tweek=timed[pairs.tweek]), within_s, len(contested), chance
    )


def _arrivals_s(tweeks: Events, strokes: Events) -> Floats:
    """Return when each stroke in reach arrives at the station, which is where its nearest tweek has it."""
    strokes = strokes[count_within(strokes.time_s, tweeks.time_s, MOST_OFFSET_S + 1) > 0]
    travel_s = strokes.km_to(tweeks[nearest(strokes.time_s, tweeks.time_s)]) / LIGHT_KM_S
    return np.sort((strokes.time_s + travel_s)[travel_s <= _LONGEST_TRAVEL_S])


def _stretches(times_s: Floats, reference: Reference) -> list[ClockSpan]:
    """Return the stretches that were found, with the rows beside them for which their lines hold too."""
    held = [
        stretch
        for stretch in reference.follow(times_s)
        if stretch.found or reference.confirms(times_s[stretch.rows], stretch.line)
    ]
    alike = [list(parts) for _, parts in groupby(held, key=lambda stretch: stretch.line)]
    return [ClockSpan(parts[0].first, parts[-1].end, parts[0].line) for parts in alike]


def _pairs(tweeks: Events, offset_s: Floats, strokes: Events, within_s: float) -> Pairs:
    """Return, in order of tweek, every pair that agrees if a head travels at the speed of light."""
    utc_s, half_s = tweeks.time_s - offset_s, _LONGEST_TRAVEL_S / 2
    tweek, stroke = pairs_within(utc_s - half_s, strokes.time_s, half_s + within_s)
    late_s = utc_s[tweek] - strokes.time_s[stroke] - tweeks[tweek].km_to(strokes[stroke]) / LIGHT_KM_S
    return Pairs(tweek, stroke, late_s)[np.abs(late_s) <= within_s]


def _contested(pairs: Pairs, strokes: Events) -> Integers:
    """Return the tweeks whose time fits strokes in different places."""
    apart = strokes[pairs.stroke[1:]].km_to(strokes[pairs.stroke[:-1]]) > _SAME_STROKE_KM
    return np.unique(pairs.tweek[1:][(np.diff(pairs.tweek) == 0) & apart])


def _measured(stretch: ClockSpan, tweeks: Events, strokes: Events, within_s: float) -> MeasuredClock | None:
    """Fit a stretch's line anew to its matches, without the wild ones."""
    tweeks = tweeks[stretch.rows]
    pairs = _pairs(tweeks, stretch.line.at(tweeks.time_s), strokes, within_s).closest()
    if len(pairs) < LEAST_MATCHES:
        return None
    time_s = tweeks.time_s[pairs.tweek]
    offset_s, kept = stretch.line.at(time_s) + pairs.late_s, np.ones(len(pairs), bool)
    for _ in range(3):
        line = ClockLine.through(time_s[kept], offset_s[kept])
        left_s = np.abs(offset_s - line.at(time_s))
        scatter_s = scatter(offset_s - line.at(time_s))
        kept = left_s <= max(_WITHIN_SCATTERS * scatter_s, 2 * _SYSTEMATIC_S, np.median(left_s))
    span_s = float(np.ptp(time_s)) + 1e-6
    noise = max(scatter_s, _SYSTEMATIC_S / 3) / (np.sqrt(kept.sum()) * time_s[kept].std() + 1e-6)
    drifts = abs(line.drift) > max(_DRIFT_SIGMAS * noise, _LEAST_DRIFTED_S / span_s)
    return MeasuredClock(
        replace(stretch, line=line if drifts else replace(line, drift=0.0)),
        float(np.hypot(scatter_s / np.sqrt(kept.sum()), _SYSTEMATIC_S)),
        line.drift,
        float(np.hypot(noise, _SYSTEMATIC_S / span_s)),
        scatter_s,
    )
