"""What is learnt of one station's night. Every part is an immutable value, and plain data."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from obspy_tweek.arrays import Floats
from obspy_tweek.fit.routes import Route
from obspy_tweek.fit.unknowns import LOOP_LOG_GAIN, MAGNETIC_CUT, USUAL
from obspy_tweek.signal.band import Band
from obspy_tweek.signal.scan import Antennas

SAME_STROKE_S = 0.002  # Two fits of one head put its onset closer than this.


@dataclass(frozen=True, eq=False)
class Solution:
    """One valley of one route, as a quadratic to which any prior can be added later.

    Without a prior, a step δ from `values` has the log evidence  log_evidence + slope·δ − ½·δ·curvature·δ.
    """

    route: Route
    is_electric: bool
    """Whether a lone channel was taken for the electric field."""
    values: Floats
    slope: Floats
    curvature: Floats
    log_evidence: float
    own_mean: Floats
    own_spreads: Floats
    """The prior of the unknowns that are the path's own."""
    h_prime_km: float
    pulse: Floats
    """The taps that turn the model's usual pulse into the waveform's, in the recording's unit."""
    head_misfit: float
    fading: float


@dataclass(frozen=True)
class Place:
    """Where a path's waveform comes from. The sigmas are those that all of its strokes share."""

    distance_km: float
    distance_sigma_km: float
    height_km: float
    height_sigma_km: float
    azimuth_deg: float
    azimuth_sigma_deg: float
    is_ambiguous: bool
    h_prime_km: float
    h_prime_sigma_km: float
    beta_per_km: float
    beta_sigma_per_km: float
    curvature: float
    delay_s: float
    """From the arrival of light to the waveform's onset."""
    is_tail_only: bool
    """Whether the model explains none of the head, so that the tail alone gave these."""
    is_turned: bool
    """Whether the stroke lies opposite to its best solution, as no solution on its own side was found."""


_NOWHERE = Place(0, 0, 0, 0, 0, 0, True, 0, 0, 0, 0, 0, 0, True, False)  # Until a path has been pooled.


@dataclass(frozen=True, eq=False)
class Members:
    """A path's tweeks in order of time, one row in each array. Their figures are less the waveform's."""

    times_s: Floats = field(default_factory=lambda: np.zeros(0))
    figures: Floats = field(default_factory=lambda: np.zeros((0, FIRST_AXIS_RAD + 1)))
    """The columns are named below."""

    def __len__(self) -> int:
        return len(self.times_s)

    def adding(self, time_s: float, figures: Sequence[float]) -> "Members":
        place = int(np.searchsorted(self.times_s, time_s))
        pairs = (self.times_s, time_s), (self.figures, figures)
        return Members(*(np.concatenate([rows[:place], [new], rows[place:]]) for rows, new in pairs))

    def apart_s(self, time_s: float) -> float:
        """Return how long before or after a time the nearest of them came."""
        after = int(self.times_s.searchsorted(time_s))
        return min(abs(each - time_s) for each in self.times_s[max(after - 1, 0) : after + 1].tolist())

    def has(self, time_s: float) -> bool:
        """Return whether one of them came at a time."""
        return self.apart_s(time_s) < SAME_STROKE_S

    def is_only(self, time_s: float) -> bool:
        return len(self) == 1 and self.has(time_s)


FARTHER_KM, TURNED_RAD, HIGHER_KM, HEIGHT_SIGMA_KM, HEAD_MISFIT, PEAK, TAIL_SIZE = range(7)
FIRST_AXIS_RAD = 7  # Where its head's first moment points, less its own turn from the waveform.


@dataclass(frozen=True, eq=False)
class Path:
    """The way from one storm to the station, and the waveform that comes along it."""

    receiver: int
    """The place of its receiver among the night's."""
    band: Band
    axes_rad: Floats
    gains: Floats
    """The whitening of the stack and of the physics."""
    pose: Floats
    """The station's latitude and longitude, or NaN."""
    physics: Floats
    """The fitted waveform, and what a change of distance and each lean add: (series, channel, time)."""
    stack_sum: Floats
    stack_weights: Floats
    solutions: tuple[Solution, ...]
    """The best first."""
    sense: int
    """1 if the electric channel speaks for the first solution's side, −1 if against it, and else 0."""
    has_both_sides: bool
    """Whether the opposite route was tried too."""
    members: Members
    delays_us: Floats
    """By how much a low cut delays its tail, and its electric channel lags its loops, or NaN."""
    solved_weight: float = 0.0
    """How much the stack held when it was last fitted."""
    fit_side: float = 0.0
    """The log odds that the fits give to the first solution's side."""
    place: Place = _NOWHERE
    storm: int = 0
    """The same for the paths that lead to one storm."""
    label: str = ""
    """That storm's in the catalogue."""


@dataclass(frozen=True, eq=False)
class Signs:
    """The latest signs of how two loops compare, in order of time."""

    levels: Floats = field(default_factory=lambda: np.zeros((0, 2)))
    """Rows of a time, and the log of the second loop's noise over the first's."""
    tweeks: Floats = field(default_factory=lambda: np.zeros((0, 5)))
    """Rows of a time, the same for a tail, 1 or 0 or NaN for a wrong turning and for a lasting Ez, and the
    log of the head's Ez over its magnetic field."""

    @classmethod
    def joined(cls, parts: Sequence["Signs"]) -> "Signs":
        return cls(
            np.concatenate([each.levels for each in parts]), np.concatenate([each.tweeks for each in parts])
        )

    def split(self, time_s: float) -> tuple["Signs", "Signs"]:
        levels, tweeks = (
            np.split(rows, [np.searchsorted(rows[:, 0], time_s)]) for rows in (self.levels, self.tweeks)
        )
        return Signs(levels[0], tweeks[0]), Signs(levels[1], tweeks[1])


SOUND, MIRRORED, MISORDERED = "sound", "mirrored", "misordered"


@dataclass(frozen=True, eq=False)
class Receiver:
    """The station's receiver, from one time until it is seen to change."""

    antennas: Antennas
    since_s: float
    values: Floats
    covariance: Floats
    """Of all the fit's unknowns. Only those of the receiver and of the sky's profile are learnt."""
    signs: Signs
    wiring: str = SOUND
    """`MIRRORED` if the loops are swapped or one is reversed, and `MISORDERED` if a loop is taken for Ez."""
    gain_steps: Floats = field(default_factory=lambda: np.zeros((0, 2)))
    """Rows of a time, and by how much the log of the loops' gain ratio stepped then. The samples are freed
    of these, so all else here is as it was before the first."""
    hinted_log_gain: float = 0.0
    """The middle of the prior of that log."""
    paths: int = 0
    """How many it was learnt from."""
    low_cut: float = float(USUAL[MAGNETIC_CUT.start])
    """The first term of its low cut, from its tails' delays. The fits share that term out with the pulses."""
    hinted_leak: float = 0.0
    """The leak between the loops that would make their noise as alike as it is."""
    overload_level: float = np.inf
    """The sample, in the recording's unit, at which the amplifier loses a tenth."""
    reversed_log_odds: float = -7.0
    """For an electric channel whose sign is reversed."""
    electric_log_odds: float = 0.0
    """For a lone channel of unknown kind being the electric field."""

    @property
    def loop_gain(self) -> float:
        return float(np.exp(self.values[LOOP_LOG_GAIN]))

    def stepped(self, times_s: Any) -> Any:
        """Return by how much the log of the loops' gain ratio has stepped up to some times."""
        totals = np.append(0, np.cumsum(self.gain_steps[:, 1]))
        return totals[np.searchsorted(self.gain_steps[:, 0], times_s)]

    def loop_gain_at(self, time_s: float) -> float:
        return self.loop_gain * float(np.exp(self.stepped(time_s)))

    @property
    def has_true_bearings(self) -> bool:
        return self.antennas.is_oriented and self.wiring == SOUND


@dataclass(frozen=True)
class Refusal:
    """A tweek that was searched in vain, with what the detector made of its tail."""

    time_s: float
    strength: float
    distance_km: float
    height_km: float
    reason: str


@dataclass(frozen=True, eq=False)
class Night:
    """One station's night. Times are Unix times if it `is_dated`, and else count from its start."""

    station: str
    file: str = ""
    """Its first."""
    is_dated: bool = True
    is_uniform: bool = False
    """Whether each path has one field all along, as only simulated ones do."""
    toward_deg: float | None = None
    first_s: float = np.inf
    last_s: float = -np.inf
    is_flat: bool = False
    """Whether the paper's flat walls explain its tweeks better than any ionosphere."""
    receivers: tuple[Receiver, ...] = ()
    paths: tuple[Path, ...] = ()
    refusals: tuple[Refusal, ...] = ()
