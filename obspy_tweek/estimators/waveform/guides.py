"""The guides that can be fitted, and their unknowns."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from obspy_tweek.arrays import Complexes, Floats
from obspy_tweek.waveguide.modes import Modes, find_modes, flat_modes
from obspy_tweek.waveguide.reflection import reflection_series

# A fit's parameters. The angle is the azimuth in the loops' frame; from LOG_BETA on they are the guide's own.
DISTANCE, HEIGHT, ANGLE, LOG_BETA, DIP, BEARING = range(6)
LOG_LOSS = LOG_BETA
LOG_BETA_BOUNDS = (np.log(0.4), np.log(2.0))
USUAL_BETA_PER_KM = 0.85
LOG_BETA_SPREAD = 0.4


class Guide(Protocol):
    """A family of waveguides."""

    @property
    def priors(self) -> Floats:
        """Return a row for each of the guide's own parameters: usual value, spread, lowest, highest."""

    def modes(self, parameters: Floats, top_hz: float) -> Modes:
        """Return the modes for a fit's parameters."""


@dataclass(frozen=True)
class MagnetisedGuide:
    """Wait's profile in a field that may differ from the midpoint's, as it does along any real path."""

    field_nt: Floats
    turn_spreads_deg: tuple[float, ...]
    """How far the dip may be off, and then the bearing. One that is left out is held."""
    log_beta_spread: float = LOG_BETA_SPREAD

    @property
    def priors(self) -> Floats:
        turns = [[0, spread, -np.pi, np.pi] for spread in np.radians(self.turn_spreads_deg)]
        return np.array([[np.log(USUAL_BETA_PER_KM), self.log_beta_spread, *LOG_BETA_BOUNDS], *turns])

    def series(self, parameters: Floats) -> Complexes:
        """Return the reflection series for the field that the parameters give."""
        return reflection_series(self.field_nt, *parameters[DIP:].tolist())

    def modes(self, parameters: Floats, top_hz: float) -> Modes:
        return find_modes(self.series(parameters), parameters[HEIGHT], np.exp(parameters[LOG_BETA]), top_hz)


class FlatGuide:
    """The paper's guide, with a little loss at the upper wall so that its tail ends."""

    priors = np.array([[np.log(0.03), 2.0, np.log(1e-4), np.log(0.5)]])

    def modes(self, parameters: Floats, top_hz: float) -> Modes:
        return flat_modes(parameters[HEIGHT], np.exp(parameters[LOG_LOSS]), top_hz)
