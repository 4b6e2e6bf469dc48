"""The fit's unknowns: their places in a vector, and what is known of them beforehand.

The receiver's are the last. Above its corner, any low cut is a series in x = 2π·1500 Hz / s, with s the
Laplace variable:

    log H = −Σ cₖ·xᵏ.

The odd terms are its phase, which rings for milliseconds and looks like distance. The even ones are its gain.
The second loop differs from the first by a gain, a delay and a first term, and each may leak into the other.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from obspy_tweek.arrays import Floats

# The stroke. The delay, in ms, is the onset's after the arrival of light.
DISTANCE, ANGLE, DELAY, LEAN_ALONG, LEAN_ACROSS = range(5)
# The path. Roughness is the variance of the height along it, in km². DIP and BEARING turn the field.
HEIGHT, ROUGHNESS, DIP, BEARING, LOG_BETA, CURVATURE = range(5, 11)
CUT_HZ, CUT_POWERS = 1500.0, np.array([1, 2, 3, 6, 7])
MAGNETIC_CUT, ELECTRIC_CUT = slice(11, 16), slice(16, 21)
LOOP_LOG_GAIN, LOOP_DELAY_US, LOOP_CUT, LOOP_LEAK = range(21, 25)
COUNT = 25
RECEIVER = slice(MAGNETIC_CUT.start, COUNT)

# Most receivers cut gently below 500 Hz, where the first term is under 0.5. Eight poles at 1250 Hz have 4.3.
_LOW_CUT = [[0.3, 1.5, -1, 9, 1.0], *[[0, 0.3, -9, 9, 0.5]] * 2, *[[0, 0.1, -9, 9, 0.2]] * 2]
# Usual value, spread, lowest, highest, and the longest step over which the model is nearly linear.
_TABLE = np.array(
    [
        [2000.0, 3000.0, 120.0, 12_000.0, 300.0],
        [0.0, 3.0, -np.inf, np.inf, 0.3],
        [0.0, 0.15, -1.0, 1.5, 0.1],
        [0.0, 0.5, -5.0, 5.0, 3.0],  # A channel 7 km long that leans by 8° has 0.5 km.
        [0.0, 0.5, -5.0, 5.0, 3.0],
        [90.0, 8.0, 70.0, 104.0, 1.0],  # The night's sky weighs the valleys, and leaves each where it is.
        [0.45, 0.2, 0.0, 3.0, 0.6],  # Night-time waves of up to about 1 km.
        [0.0, 1e-3, -np.pi, np.pi, 0.15],  # A route has spreads of its own for these two.
        [0.0, 1e-3, -np.pi, np.pi, 0.4],
        [np.log(0.8), 0.4, np.log(0.4), np.log(2.0), 0.3],  # The bounds are the table's.
        [0.05, 0.1, -0.08, 0.32, 0.15],  # FIRI's night profiles lie below zero, and those with a ledge above.
        *_LOW_CUT,
        *_LOW_CUT,
        [0.0, 0.15, -2.0, 2.0, 0.3],
        [0.0, 8.0, -200.0, 200.0, 20.0],
        [0.0, 0.1, -3.0, 3.0, 0.5],
        [0.0, 0.05, -0.5, 0.5, 0.2],
    ]
)
USUAL, SPREADS, LOWEST, HIGHEST, LONGEST_STEPS = _TABLE.T


@dataclass(frozen=True, eq=False)
class Prior:
    """A normal distribution of the unknowns."""

    mean: Floats
    covariance: Floats

    @classmethod
    def usual(cls) -> "Prior":
        return cls(USUAL.copy(), np.diag(SPREADS**2))

    @cached_property
    def precision(self) -> Floats:
        return np.linalg.inv(self.covariance)

    @cached_property
    def log_volume(self) -> float:
        return 0.5 * float(np.linalg.slogdet(self.covariance)[1])

    def setting(self, place: int, value: float, spread: float) -> "Prior":
        """Return the prior with another value for one unknown, which owes nothing to the rest."""
        mean, covariance = self.mean.copy(), self.covariance.copy()
        covariance[place] = covariance[:, place] = 0
        mean[place], covariance[place, place] = value, spread**2
        return Prior(mean, covariance)
