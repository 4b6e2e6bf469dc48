"""What a receiver does to the fields, beyond the short filter that the fit cannot tell from a stroke's pulse.

Above its corner, any low cut is a series in x = 2π·1500 Hz / s, with s the Laplace variable:

    log H = −Σ cₖ·xᵏ.

The odd terms are its phase, which rings for milliseconds and looks like distance. The even ones are its gain.
The second loop differs from the first by a gain, a delay and a first term. An amplifier that overloads turns
the voltage u into about u·(1 − (u / ceiling)² / 3), as a hyperbolic tangent does.
"""

from dataclasses import dataclass, field

import numpy as np

from obspy_tweek.arrays import Complexes, Floats

CUT_HZ = 1500.0
_POWERS = np.array([1, 2, 3, 6, 7])
MAGNETIC_CUT, ELECTRIC_CUT = slice(0, 5), slice(5, 10)
LOOP_LOG_GAIN, LOOP_DELAY_US, LOOP_CUT, COMPRESSION = range(10, 14)
BALANCE_HZ = np.array([5500.0, 8500.0, 11_000.0, 13_500.0])

# Most receivers cut gently below 500 Hz, where the first term is under 0.5. Eight poles at 1250 Hz have 4.3.
USUAL = np.array([0.3, 0, 0, 0, 0] * 2 + [0, 0, 0, 0], float)
SPREADS = np.array([1.5, 0.3, 0.3, 0.1, 0.1] * 2 + [0.05, 3.0, 0.1, 0.3])
LONGEST_STEPS = np.array([1.0, 0.5, 0.5, 0.2, 0.2] * 2 + [0.2, 15.0, 0.5, 1.0])


@dataclass(frozen=True)
class Receiver:
    """A receiver, as far as it is known."""

    values: Floats = field(default_factory=USUAL.copy)
    covariance: Floats = field(default_factory=lambda: np.diag(SPREADS**2))
    loudest: float = np.inf
    """The sample, in the recording's unit, at which the amplifier loses the share `values[COMPRESSION]`."""
    ceiling: float = np.inf
    """The sample that no head can pass, if the amplifier saturates hard."""
    tilts: tuple[float, ...] = (0.0,) * len(BALANCE_HZ)
    """What the second loop's log gain adds at `BALANCE_HZ`, above the fit's band, where high cuts differ."""

    def loss(self, sample: float) -> float:
        """Return the share of a sample that the amplifier loses."""
        return float(self.values[COMPRESSION] * (sample / self.loudest) ** 2)


def log_response_terms(s: Complexes, electric: bool, second_loop: bool) -> dict[int, Complexes]:
    """Return the derivative of one channel's log response by each value that it depends on."""
    x = 2 * np.pi * CUT_HZ / s
    first = (ELECTRIC_CUT if electric else MAGNETIC_CUT).start
    terms = {first + place: -(x**power) for place, power in enumerate(_POWERS)}
    if second_loop:
        terms |= {LOOP_LOG_GAIN: np.ones_like(s), LOOP_DELAY_US: -1e-6 * s, LOOP_CUT: -x}
    return terms
