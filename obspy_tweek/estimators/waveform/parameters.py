"""The fit's unknowns: their places in a vector, and what is known of them beforehand."""

import numpy as np

from obspy_tweek.signal import receiver

# The stroke. The angle is its azimuth in the loops' frame.
DISTANCE, ANGLE = 0, 1
# The path. Roughness is the variance of the height along it, in km². DIP and BEARING turn an unknown field.
HEIGHT, LOG_BETA, ROUGHNESS, DIP, BEARING, LEAN_ALONG, LEAN_ACROSS = range(2, 9)
# The receiver: see signal/receiver.py.
RECEIVER = 9
COUNT = RECEIVER + len(receiver.USUAL)

USUAL_BETA_PER_KM = 0.85

# Usual value, spread, lowest, highest, and the longest step over which the model is nearly linear.
_TABLE = np.array(
    [
        [2000.0, 1e5, 120.0, 12_000.0, 300.0],
        [0.0, 30.0, -np.inf, np.inf, 0.3],
        [90.0, 1e3, 75.0, 104.0, 1.0],
        [np.log(USUAL_BETA_PER_KM), 0.4, np.log(0.4), np.log(2.0), 0.3],  # The table's span of β.
        [0.45, 0.2, 0.0, 3.0, 0.6],  # Night-time waves of up to about 1 km.
        [0.0, 1.0, -np.pi, np.pi, 0.15],  # A route has spreads of its own for these two.
        [0.0, 1.0, -np.pi, np.pi, 0.4],
        [0.0, 0.7, -5.0, 5.0, 3.0],  # A channel 7 km long that leans by 12° has 0.7 km.
        [0.0, 0.7, -5.0, 5.0, 3.0],
    ]
)
USUAL, SPREADS, LOWEST, HIGHEST, LONGEST_STEPS = _TABLE.T

# How far a stroke's own values lie from its storm's. Paths 50 km apart share all but their shortest waves.
OWN_SPREADS = np.array([1e4, 3.0, 0.04, 0.015, 0.05, 0.005, 0.02, 0.3, 0.3])
