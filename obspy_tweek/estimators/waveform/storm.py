"""A storm: tweeks that share a path, and their pooled evidence on its valley and its side.

A lone tweek is a storm of one.
"""

from dataclasses import dataclass, field

import numpy as np

from obspy_tweek.estimators.waveform import limits
from obspy_tweek.estimators.waveform.alone import fit_tail, fit_whole
from obspy_tweek.estimators.waveform.conditions import Conditions
from obspy_tweek.estimators.waveform.descent import Descent
from obspy_tweek.estimators.waveform.joint import SharedPath
from obspy_tweek.estimators.waveform.model import SettledGuide
from obspy_tweek.estimators.waveform.parameters import DISTANCE
from obspy_tweek.estimators.waveform.quality import cost_scale, head_misfit, holds_a_tweek, is_saturated
from obspy_tweek.estimators.waveform.search import Scan, Start, nearby_start, scan_of, score_elsewhere
from obspy_tweek.estimators.waveform.target import Target, target_of
from obspy_tweek.signal.bearing import Azimuth
from obspy_tweek.signal.record import Record


class Stroke:
    """A record on its way through the fit, with what is made of it only once."""

    def __init__(self, record: Record, conditions: Conditions, faint: bool = False) -> None:
        self.record, self.conditions, self.faint = conditions.as_wired(record), conditions, faint
        self.head: Azimuth | None = conditions.head(self.record)
        self._scans: dict[object, Scan] = {}

    def scan_like(self, other: Target, size: int) -> Scan:
        """Return the record prepared as another one was, so that the same path serves both."""
        kind = other.roles[-1] == 0, other.grid.tail_only, size
        if kind not in self._scans:
            self._scans[kind] = scan_of(
                target_of(self.record, self.head, *kind), self.conditions.guess(self.head)
            )
        return self._scans[kind]

    def fit_from(self, start: Start) -> Descent:
        """Fit the stroke to a solved path. It is placed first, and then a tweek may pull at the path."""
        assert isinstance(start.guide, SettledGuide)
        placed = Descent(start.target, start.guide.light, start.parameters, self.conditions.receiver)
        return placed.stepped(start.guide.light if self.faint else start.guide).advance(2, limits.LINEAR_COST)


@dataclass(eq=False)
class Rival:
    """One answer to where a storm is."""

    path: SharedPath
    gaps: list[float]
    """For each tweek that it was tried on, the log odds against it."""
    fits: dict[Stroke, Descent] = field(default_factory=dict)

    @property
    def log_odds(self) -> float:
        # Between the sum and the mean: the noise is new in each tweek, but the model's error is not.
        return -sum(self.gaps) / len(self.gaps) ** 0.5


class Storm:
    """The rival paths of some tweeks, the likeliest first."""

    def __init__(self, stroke: Stroke, fits: list[Descent]) -> None:
        scale = cost_scale(fits[0].misfit)
        self.rivals = [
            Rival(SharedPath(fit), [(fit.cost - fits[0].cost) / scale], {stroke: fit}) for fit in fits
        ]
        self.strokes, self.count = [stroke], 1
        self._rank()

    @property
    def best(self) -> Rival:
        return self.rivals[0]

    @property
    def misfit(self) -> float:
        """Return what the path leaves unexplained in the better of its tweeks' heads."""
        return self.best.path.misfit

    @property
    def reach_km(self) -> float:
        """Return how far from its middle a stroke may seem to lie."""
        return limits.STORM_RADIUS_KM + 0.01 * float(self.best.path.settled.parameters[DISTANCE])

    def side_log_odds(self, azimuth_deg: float) -> float:
        """Return what the antennas and the sun say for a direction, against the opposite one."""
        senses = [
            np.sign(np.cos(np.radians(stroke.head.azimuth_deg - azimuth_deg)))
            for stroke in self.strokes
            if stroke.head and not stroke.head.ambiguous
        ]
        lead = self.best.path.lead
        sunlit = lead.guide.route.sunlit_side(float(lead.parameters[DISTANCE])) * (
            2 * lead.guide.route.faces(azimuth_deg) - 1
        )
        if senses and lead.target.record.toward_deg is not None:
            sunlit = 0
        return limits.SENSE_LOG_ODDS * float(np.mean(senses or 0)) - limits.DAYLIGHT_LOG_ODDS * sunlit

    def _rank(self) -> None:
        """Sort the rivals by their log odds with the side's evidence, which `log_odds` then holds."""
        route, top = self.best.path.settled.route, max(rival.log_odds for rival in self.rivals)
        side = self.side_log_odds(route.azimuth_deg) / 2 if route.is_known else 0.0

        most = limits.MOST_PATH_LOG_ODDS if self.misfit < limits.BROKEN_MISFIT else limits.POOR_PATH_LOG_ODDS

        def log_odds(rival: Rival) -> float:
            fitted = max(rival.log_odds - top, -most) + 1e-6 * rival.log_odds
            return fitted + (side if rival.path.settled.route.faces(route.azimuth_deg) else -side)

        self.rivals.sort(key=log_odds, reverse=True)
        self.log_odds = [log_odds(rival) for rival in self.rivals]

    def _scan_of(self, stroke: Stroke, path: SharedPath) -> Scan:
        lead = path.lead.target
        # What little of a faint stroke stands above the noise comes early.
        is_brief = stroke.faint and not lead.grid.tail_only
        return stroke.scan_like(lead, limits.FAINT_SAMPLES if is_brief else lead.grid.size)

    def start_for(self, stroke: Stroke, rival: Rival | None = None) -> Start:
        """Return the place in the storm at which a stroke is most like its waveform."""
        path = (rival or self.best).path
        return nearby_start(self._scan_of(stroke, path), path.settled, self.reach_km)

    def is_best_place(self, stroke: Stroke) -> bool:
        """Return whether no nearer or farther place on the storm's bearing suits a stroke clearly better."""
        path = self.best.path
        elsewhere = score_elsewhere(self._scan_of(stroke, path), path.settled, self.reach_km)
        return elsewhere < limits.ELSEWHERE_RATIO * self.start_for(stroke).score

    def add(self, stroke: Stroke, fit: Descent) -> None:
        """Take in a tweek that fits the best rival, and let it weigh the others while they are in doubt."""
        tried = {self.best: fit}
        if self.count < limits.COMPARED_MEMBERS:
            for rival, log_odds in zip(self.rivals[1:], self.log_odds[1:], strict=True):
                if log_odds > self.log_odds[0] - limits.RIVAL_LOG_ODDS:
                    tried[rival] = stroke.fit_from(self.start_for(stroke, rival))
        scale = cost_scale(fit.misfit)
        self.strokes, self.count = [*self.strokes[1 - limits.REMEMBERED_MEMBERS :], stroke], self.count + 1
        for rival, own in tried.items():
            if np.isfinite(own.cost):
                rival.fits[stroke] = own
                rival.path.add(own)
            if len(tried) > 1:
                rival.gaps.append(min((own.cost - fit.cost) / scale, limits.MOST_PATH_LOG_ODDS))
        if self.count <= limits.COMPARED_MEMBERS:
            self._rank()
            self.best.path.solve()

    def fit_of(self, stroke: Stroke) -> Descent:
        """Return a member's fit to the best rival."""
        if stroke not in self.best.fits:
            self.best.fits[stroke] = stroke.fit_from(self.start_for(stroke))
        return self.best.fits[stroke]

    def forget_fits(self) -> None:
        """Let go of the strokes that have been reported."""
        for rival in self.rivals:
            rival.fits.clear()


def storm_of_one(stroke: Stroke) -> tuple[Storm | None, Descent | None]:
    """Fit a tweek alone. Return its storm, or None if it holds no tweek, and its best fit to the whole."""
    record = stroke.record
    whole = fits = [] if is_saturated(record) else fit_whole(record, stroke.head, stroke.conditions)
    if not whole or head_misfit(whole[0].misfit) > limits.BROKEN_MISFIT:
        has_tail = record.chirp.is_clear and record.chirp.distance_km > limits.NEAREST_TAIL_KM
        fits = fit_tail(record, stroke.head, stroke.conditions) if has_tail else []
    storm = Storm(stroke, fits) if fits and holds_a_tweek(fits[0].misfit) else None
    return storm, next(iter(whole), None)
