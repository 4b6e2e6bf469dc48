"""What the joint fit finds for whole stations, and which of their clocks it may trust."""

import numpy as np

from obspy_tweek.arrays import Floats, Integers, Mask
from obspy_tweek.geo.geodesic import MEAN_RADIUS_KM
from obspy_tweek.network.arrivals import AZIMUTH, DISTANCE, HEAD_DELAY_US_PER_KM, KM_PER_US, TIME, Arrivals
from obspy_tweek.network.clocks import WITHIN_S
from obspy_tweek.network.strokes import robust_weight
from obspy_tweek.waveguide.flat import LIGHT_KM_S

# Receivers delay a head by anything up to 0.1 ms, which is this sigma. No clock is trusted further.
RECEIVER_KM = 30 * KM_PER_US
# Loops set up by compass are about this good. Loops that differ by 5 % in gain, or are 3° out of square, add
# a wave in twice the azimuth.
_ROTATION_DEG, _UNEQUAL_LOOPS_DEG = 1.5, 1.4
# All stations lie under one ionosphere and fit it with one model, so their distances may all be this far out.
_MODEL_SCALE = 0.01
# The rule for a head's delay may be a third out for the whole network.
_SLOWNESS = HEAD_DELAY_US_PER_KM * KM_PER_US / 3
# Some stations are far worse than all that, so these terms have very long tails.
_INSTRUMENT_FREEDOM = 3.0
# Of a path's error in distance, this share may be the receiver's, and so the same for all storms.
_RECEIVER_SHARE = 0.5
# Clocks agree if they are within this many sigmas. That refuses one good clock in a hundred.
_OFFSET_SIGMAS, _DRIFT_SIGMAS = 2.6, 3.5
# Clocks set over the internet differ by a millisecond or more. A coarser test could not tell those from GPS.
_COARSEST_TEST_KM = 400 * KM_PER_US
# An offset too small for the test to see remains possible, so this share of the test's sigma is kept.
_UNSEEN_SHARE = 0.3
_FREE_KM = 5 * WITHIN_S * LIGHT_KM_S
_FIXED_KM = 1e-3


class StationTerms:
    """The vector g of the joint fit, with its design G, its prior and its covariance.

    Each stretch of a clock has an offset at the block's middle and a gain from there to its end, both in km
    and on top of the line that `synchronise` found. The heads' speed and the scale of distance follow, for
    the whole network, and then each station's own scale and three terms for its loops. If the stations are
    `movable`, each one's step north and east comes last, and is held at zero until `free_positions`.
    """

    def __init__(
        self, arrivals: Arrivals, stretch: Integers, offset_s: Floats, drift: Floats, movable: bool = False
    ) -> None:
        _, first, self.clock = np.unique(stretch, return_index=True, return_inverse=True)
        clocks, time_s = len(first), arrivals.struck_s
        self.station_of = arrivals.station[first]
        self.middle_s, self.half_s = (time_s.max() + time_s.min()) / 2, max(float(np.ptp(time_s)) / 2, 1.0)
        # A line's drift is by its own clock's seconds, and these are the common time's.
        gain_s = drift[first] / (1 - drift[first]) * self.half_s
        self._lines_km = LIGHT_KM_S * np.array([offset_s[first] - gain_s * self.phase(time_s[first]), gain_s])
        self._clock_terms = np.arange(2 * clocks).reshape(2, clocks)
        self._station, self._latitude = arrivals.station, arrivals.latitude
        share = arrivals.shared[:, DISTANCE] / np.maximum(arrivals.measured[:, DISTANCE], 100)
        scales = np.array([np.median(share[self._station == n]) for n in range(self._station.max() + 1)])
        self._sigma = np.r_[
            np.full(2 * clocks, _FREE_KM),
            _SLOWNESS,
            _MODEL_SCALE,
            _RECEIVER_SHARE * scales,
            np.repeat([_ROTATION_DEG, _UNEQUAL_LOOPS_DEG, _UNEQUAL_LOOPS_DEG], len(scales)),
        ]
        self._instruments, self.positions = slice(2 * clocks, len(self._sigma)), slice(len(self._sigma), None)
        if movable:
            self._sigma = np.r_[self._sigma, np.full(2 * len(scales), _FIXED_KM)]
        self._mean, self.values = np.zeros((2, len(self._sigma)))
        self.covariance = np.diag(self._sigma**2)
        self._weight = np.ones(len(self._sigma))
        self._kept_km = np.zeros(2)
        self.trusted = np.zeros(clocks, bool)

    def phase(self, time_s: Floats) -> Floats:
        """Return times as -1 at the block's start to 1 at its end."""
        return (time_s - self.middle_s) / self.half_s

    def design(self, rows: Integers, time_s: Floats, distance_km: Floats, azimuth_deg: Floats) -> Floats:
        """Return each term's effect on the measurements of rows whose strokes lie at these times and places.

        A fit must not pass the rows' own figures: their errors would then explain themselves.
        """
        clock = np.eye(len(self.trusted))[self.clock[rows]]
        own = np.eye(self._station.max() + 1)[self._station[rows]]
        distance_km, twice = distance_km[:, None], 2 * np.radians(np.nan_to_num(azimuth_deg))[:, None]
        effects = (
            (TIME, np.hstack([clock, clock * self.phase(time_s)[:, None], distance_km])),
            (DISTANCE, np.hstack([distance_km, own * distance_km])),
            (AZIMUTH, np.hstack([own, own * np.sin(twice), own * np.cos(twice)])),
        )
        design, first = np.zeros((len(rows), 3, len(self.values))), 0
        for measurement, effect in effects:
            design[:, measurement, first : first + effect.shape[1]] = effect
            first += effect.shape[1]
        if first < len(self.values):
            steps = _step_effects(self._latitude[rows], distance_km[:, 0], np.nan_to_num(azimuth_deg))
            design[..., self.positions] = np.einsum("rs,rmw->rmsw", own, steps).reshape(len(rows), 3, -1)
        return design

    def free_positions(self, sigma_km: float) -> None:
        self._sigma[self.positions] = sigma_km

    def corrections(self, arrivals: Arrivals) -> Floats:
        """Return what the terms add to the measurements of all the rows."""
        places = arrivals.measured[:, DISTANCE], arrivals.measured[:, AZIMUTH]
        return self.design(np.arange(len(arrivals)), arrivals.struck_s, *places) @ self.values

    def solve(self, normal: Floats, pull: Floats) -> None:
        """Set the terms from the data's normal equations and the prior."""
        prior = self._weight / self._sigma**2
        self.covariance = np.linalg.inv(normal + np.diag(prior))
        self.values = self.covariance @ (pull + prior * self._mean)
        squared = (self.values**2 + np.diag(self.covariance)) / self._sigma**2
        self._weight[self._instruments] = robust_weight(squared[self._instruments], _INSTRUMENT_FREEDOM)

    def trust_agreeing_clocks(self, reference: int, used: Mask) -> None:
        """Tie the largest set of clocks that the fit so far cannot tell apart, and keep their time.

        Without such a set, the time is the `reference` station's, or while that is silent a clock's that was
        close to it. `used` marks the rows that are in strokes.
        """
        counts = np.bincount(self.clock[used], minlength=len(self.trusted))
        near = np.abs(self._lines_km[0]) < _FREE_KM
        order = np.lexsort((-counts, self.station_of != reference, ~near))
        order = order[counts[order] > 0]
        best = max(
            (self._agreeing(leader, order) for leader in order), key=lambda found: self._stations(found[0])
        )
        clocks, test_km = best if self._stations(best[0]) > 1 else (order[:1], np.zeros(1))
        self.trusted[clocks] = len(clocks) > 1
        if len(clocks) > 1 or near[clocks[0]]:
            self._kept_km = self._lines_km[:, clocks[0]]
            self._mean[self._clock_terms[:, clocks]] = self._kept_km[:, None] - self._lines_km[:, clocks]
        offsets, gains = self._clock_terms[:, clocks]
        self._sigma[offsets], self._sigma[gains] = np.hypot(RECEIVER_KM, _UNSEEN_SHARE * test_km), _FIXED_KM

    def to_kept_time_s(self, time_s: Floats) -> Floats:
        """Return the fit's times on the clock that is kept."""
        return time_s + (self._kept_km[0] + self._kept_km[1] * self.phase(time_s)) / LIGHT_KM_S

    def clocks_of(self, time_s: Floats) -> dict[str, Floats]:
        """Return each row's clock at its time, against the one that is kept."""
        terms, phase = self._clock_terms[:, self.clock], self.phase(time_s)
        offset_km, gain_km = self.values[terms] + self._lines_km[:, self.clock] - self._kept_km[:, None]
        spread = self.covariance[terms[:, None], terms[None]]
        variance = spread[0, 0] + 2 * phase * spread[0, 1] + phase**2 * spread[1, 1]
        ppm_per_km = 1e6 / (LIGHT_KM_S * self.half_s)
        return {
            "clock_offset_s": (offset_km + gain_km * phase) / LIGHT_KM_S,
            "clock_offset_sigma_s": np.sqrt(variance.clip(0)) / LIGHT_KM_S,
            "clock_drift_ppm": ppm_per_km * gain_km,
            "clock_drift_sigma_ppm": ppm_per_km * np.sqrt(spread[1, 1]),
            "clock_trusted": self.trusted[self.clock].astype(float),
        }

    def _stations(self, clocks: Integers) -> int:
        return len(set(self.station_of[clocks].tolist()))

    def _agreeing(self, leader: int, clocks: Integers) -> tuple[Integers, Floats]:
        """Return the leader and the clocks that agree with it and with each other, and each test's sigma."""
        near = [
            leader,
            *(n for n in clocks if n != leader and self._disagreement(np.array([leader, n]))[0][0] <= 1),
        ]
        chosen = np.array(near)
        while len(chosen) > 1:
            excess, test_km = self._disagreement(chosen)
            if excess.max() <= 1:
                return chosen, test_km
            chosen = np.delete(chosen, excess.argmax())
        return chosen, np.zeros(1)

    def _disagreement(self, clocks: Integers) -> tuple[Floats, Floats]:
        """Test each clock against the rest: return its excess, which passes up to 1, and the test's sigma."""
        excess, sigmas_km = [], []
        tests = zip(
            self._clock_terms[:, clocks],
            self._lines_km[:, clocks],
            (RECEIVER_KM, _FIXED_KM),
            (_OFFSET_SIGMAS, _DRIFT_SIGMAS),
            strict=True,
        )
        for terms, line_km, allowed_km, sigmas in tests:
            weight = np.linalg.inv(self.covariance[np.ix_(terms, terms)] + allowed_km**2 * np.eye(len(terms)))
            # What all the clocks have in common cannot be measured, and is projected out.
            weight -= np.outer(weight.sum(axis=1), weight.sum(axis=0)) / weight.sum()
            sigmas_km.append(np.diag(weight) ** -0.5)
            excess.append(
                np.abs(weight @ (self.values[terms] + line_km - line_km[0])) * sigmas_km[-1] / sigmas
            )
        return np.max([*excess, sigmas_km[0] / _COARSEST_TEST_KM], axis=0), sigmas_km[0]


def _step_effects(latitude: Floats, distance_km: Floats, azimuth_deg: Floats) -> Floats:
    """Return how a row's measurements change as its station moves by 1 km north, and by 1 km east."""
    north, east = np.cos(np.radians(azimuth_deg)), np.sin(np.radians(azimuth_deg))
    deg_per_km = np.degrees(1 / MEAN_RADIUS_KM) / np.tan(np.maximum(distance_km, 1) / MEAN_RADIUS_KM)
    # North itself turns as the station moves east.
    turn_deg = np.degrees(np.tan(np.radians(latitude.clip(-89, 89))) / MEAN_RADIUS_KM)
    effects = np.zeros((len(latitude), 3, 2))
    effects[:, TIME] = effects[:, DISTANCE] = np.column_stack([-north, -east])
    effects[:, AZIMUTH] = np.column_stack([east * deg_per_km, turn_deg - north * deg_per_km])
    return effects
