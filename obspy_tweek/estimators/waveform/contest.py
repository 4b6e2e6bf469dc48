"""Let the guesses compete: search each geometry, fit the best starts, and keep what fits."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from obspy_tweek.estimators.waveform.fit import Descent
from obspy_tweek.estimators.waveform.geometry import Geometry
from obspy_tweek.estimators.waveform.guides import (
    ANGLE,
    DISTANCE,
    HEIGHT,
    USUAL_BETA_PER_KM,
    FlatGuide,
    MagnetisedGuide,
)
from obspy_tweek.estimators.waveform.projection import GAIN_AND_PHASE
from obspy_tweek.estimators.waveform.search import scan_of, search
from obspy_tweek.estimators.waveform.target import Target
from obspy_tweek.signal.record import Record

RIDGE_RISE_KM = 8.0  # The height that keeps a far tail as it is, for each unit of log distance.

_RIVAL_SCORE_SHARE = 0.85  # A valley that scores this share of the best is worth a short fit.
_SHORT_STEPS = 2
_RIVAL_COST = 40.0
_POOR_SCORE_SHARE = 0.55
_BETAS_PER_KM = (0.65, 1.05)
# Left free, β would bend to the stroke's unknown spectrum and move the distance.
_HELD_LOG_BETA_SPREAD = 0.01
# In the logarithm of the distance. A wrong valley lies too far more often than too near.
_SWEEP_STEPS = np.array([-10, -9, -8, -7, -6, -5, -4, -3, -2, -1, 2, 3.5, 5]) * 0.03
_SWEEP_BETA_PER_KM = 0.75
_SWEEP_FINALISTS = 3


@dataclass(frozen=True)
class Entry:
    """A fit under one geometry."""

    geometry: Geometry
    guide: MagnetisedGuide
    descent: Descent

    @property
    def cost(self) -> float:
        return self.descent.state.cost


def contest(
    record: Record,
    targets: list[Target],
    geometries: list[Geometry],
    angle_deg: float,
    dips_deg: tuple[float, ...] = (0.0,),
    beside: Sequence[Entry] = (),
) -> list[Entry]:
    """Return the fits that are worth weighing, best first.

    `angle_deg` is the head's azimuth, if any. The search starts from each geometry's dip changed by each of
    `dips_deg`. `beside` are fits that left a doubt: their valleys are skipped, and poorer ones tried.
    """
    many = len(geometries) > 2
    starts = []
    for target in targets:
        scan = scan_of(target, record.chirp, angle_deg)
        for geometry in geometries:
            guide = MagnetisedGuide(geometry.field_nt(record, record.chirp.distance_km), geometry.spreads_deg)
            for dip_rad in np.radians(dips_deg):
                trials = [[np.log(beta_per_km), dip_rad] for beta_per_km in _BETAS_PER_KM]
                found = search(scan, guide, trials)[: 5 if beside else 3]
                starts += [(start, start is found[0], geometry, target) for start in found]
    starts.sort(key=lambda item: -item[0].score)
    entries = []
    for place, (start, leads, geometry, target) in enumerate(starts):
        # Of two opposite directions both get a fit, because the answer says how much better one is.
        close = start.score >= _RIVAL_SCORE_SHARE * starts[0][0].score and place < (7 if many else 4)
        if beside:
            reached_km = np.array([entry.descent.state.parameters[DISTANCE] for entry in beside])
            new = np.abs(reached_km / start.parameters[DISTANCE] - 1).min() > 0.02
            close, leads = bool(new and start.score > _POOR_SCORE_SHARE * starts[0][0].score), False
        if close or (leads and not many):
            guide = MagnetisedGuide(
                geometry.field_nt(record, start.parameters[DISTANCE]), geometry.spreads_deg
            )
            entries.append(
                Entry(geometry, guide, Descent(target, guide, start.parameters).advance(_SHORT_STEPS))
            )
    entries.sort(key=lambda entry: entry.cost)
    for entry in entries:
        if entry.descent.hoped_cost < min(other.cost for other in [*entries, *beside]) + _RIVAL_COST:
            entry.descent.advance()
    return ranked(entries)


def sweep(best: Entry) -> list[Entry]:
    """Fit from many distances around a fit's own. Far from the stroke, the search cannot rank the valleys."""
    distance_km, height_km, angle_rad = best.descent.state.parameters[[DISTANCE, HEIGHT, ANGLE]]
    guesses = [
        [distance_km * np.exp(step), height_km + RIDGE_RISE_KM * step, angle_rad, np.log(_SWEEP_BETA_PER_KM)]
        for step in _SWEEP_STEPS
    ]
    descents = [Descent(best.descent.target, best.guide, np.array(guess)).advance(1) for guess in guesses]
    finalists = ranked([Entry(best.geometry, best.guide, descent) for descent in descents])[:_SWEEP_FINALISTS]
    for entry in finalists:
        entry.descent.advance()
    return finalists


def ranked(entries: list[Entry]) -> list[Entry]:
    """Return the fits that did not fail, best first."""
    return sorted((entry for entry in entries if np.isfinite(entry.cost)), key=lambda entry: entry.cost)


def tail_contest(record: Record, target: Target, geometries: list[Geometry], angle_deg: float) -> list[Entry]:
    """Fit the tail alone under each geometry, with its timing tied to the onset and β held near the usual."""
    scan, entries = scan_of(target, record.chirp, angle_deg), []
    for geometry in geometries:
        guide = MagnetisedGuide(
            geometry.field_nt(record, record.chirp.distance_km), (), _HELD_LOG_BETA_SPREAD
        )
        starts = search(scan, guide, [[np.log(USUAL_BETA_PER_KM)]])[:2]
        descents = [Descent(target, guide, start.parameters, GAIN_AND_PHASE).advance(6) for start in starts]
        entries += [Entry(geometry, guide, descent) for descent in descents]
    return ranked(entries)


def flat_descent(record: Record, target: Target, angle_deg: float) -> Descent | None:
    """Fit the paper's flat guide, to compare with."""
    guide = FlatGuide()
    starts = search(scan_of(target, record.chirp, angle_deg), guide, [[guide.priors[0, 0]]])
    return Descent(target, guide, starts[0].parameters).advance(4) if starts else None
