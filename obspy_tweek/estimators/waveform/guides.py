"""The guides that can be fitted, and their unknowns."""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from obspy_tweek.compiled import Complexes, Floats
from obspy_tweek.waveguide.modes import Modes, find_modes, flat_modes
from obspy_tweek.waveguide.reflection import reflection_series, turned_field_nt

# A fit's parameters. The angle is the azimuth in the loops' frame; from LOG_BETA on they are the guide's own.
DISTANCE, HEIGHT, ANGLE, LOG_BETA, DIP, BEARING = range(6)
LOG_LOSS = LOG_BETA
LOG_BETA_BOUNDS = (np.log(0.4), np.log(2.0))
USUAL_BETA_PER_KM = 0.85
LOG_BETA_SPREAD = 0.4
_NODE_STEPS_RAD = np.radians([2.0, 6.0])


class Guide(Protocol):
    """A family of waveguides."""

    @property
    def priors(self) -> Floats:
        """Return a row for each of the guide's own parameters: usual value, spread, lowest, highest."""

    def modes(self, parameters: Floats, top_hz: float) -> Modes:
        """Return the modes for a fit's parameters."""


@dataclass
class MagnetisedGuide:
    """Wait's profile in a field that may differ from the midpoint's, as it does along any real path."""

    field_nt: Floats
    turn_spreads_deg: tuple[float, ...]
    """How far the dip may be off, and then the bearing. One that is left out is held."""
    log_beta_spread: float = LOG_BETA_SPREAD
    _tangents: dict[tuple[int, ...], tuple[Complexes, list[Complexes]]] = field(default_factory=dict)

    @property
    def priors(self) -> Floats:
        turns = [[0, spread, -np.pi, np.pi] for spread in np.radians(self.turn_spreads_deg)]
        return np.array([[np.log(USUAL_BETA_PER_KM), self.log_beta_spread, *LOG_BETA_BOUNDS], *turns])

    def series(self, parameters: Floats) -> Complexes:
        """Return the reflection series for the field that the parameters give."""
        # Looking the table up is slow, so it is done at nodes, and the tangent serves in between.
        turns = (parameters[DIP:] / _NODE_STEPS_RAD[: len(parameters) - DIP]).tolist()
        node = tuple(round(turn) for turn in turns)
        if node not in self._tangents:
            at_node = self._looked_up(np.array(node))
            self._tangents[node] = (
                at_node,
                [self._looked_up(node + 0.3 * unit) - at_node for unit in np.eye(len(node))],
            )
        series, slopes = self._tangents[node]
        for turn, whole, slope in zip(turns, node, slopes, strict=True):
            series = series + (turn - whole) / 0.3 * slope
        return series

    def _looked_up(self, node: Floats) -> Complexes:
        return reflection_series(turned_field_nt(self.field_nt, *(node * _NODE_STEPS_RAD[: len(node)])))

    def modes(self, parameters: Floats, top_hz: float) -> Modes:
        return find_modes(self.series(parameters), parameters[HEIGHT], np.exp(parameters[LOG_BETA]), top_hz)


class FlatGuide:
    """The paper's guide, with a little loss at the upper wall so that its tail ends."""

    priors = np.array([[np.log(0.03), 2.0, np.log(1e-4), np.log(0.5)]])

    def modes(self, parameters: Floats, top_hz: float) -> Modes:
        return flat_modes(parameters[HEIGHT], np.exp(parameters[LOG_LOSS]), top_hz)
