"""What was learnt of a receiver, in figures that an operator can check."""

import math

import numpy as np

from obspy_tweek.estimators.waveform.conditions import Conditions
from obspy_tweek.signal import receiver as receivers
from obspy_tweek.signal.receiver import COMPRESSION, LOOP_CUT, LOOP_DELAY_US, LOOP_LOG_GAIN, MAGNETIC_CUT

_AT_HZ = 2000.0


def described(conditions: Conditions) -> dict[str, float]:
    """Return the figures that docs/method.md lists. One that the antennas cannot give is left out."""
    if not conditions.tweeks:
        return {}
    receiver = conditions.receiver
    values, sigmas = receiver.values, np.sqrt(np.diag(receiver.covariance))
    s = 2j * np.pi * (_AT_HZ + np.array([-0.5, 0.5]))
    has_loop = sigmas[MAGNETIC_CUT.start] < 0.99 * receivers.SPREADS[MAGNETIC_CUT.start]
    terms = receivers.log_response_terms(s, not has_loop, False)
    delay_s = -np.diff(sum(values[place] * term for place, term in terms.items()).imag)[0] / (2 * np.pi)
    figures = {"tweeks": conditions.tweeks, "low_cut_delay_us": 1e6 * delay_s, **conditions.electric}
    if sigmas[LOOP_LOG_GAIN] < 0.99 * receivers.SPREADS[LOOP_LOG_GAIN]:
        figures["loop_gain_ratio"] = math.exp(values[LOOP_LOG_GAIN])
        figures["loop_delay_us"] = values[LOOP_DELAY_US]
        figures["loop_phase_deg"] = math.degrees(values[LOOP_CUT] * receivers.CUT_HZ / _AT_HZ)
    if values[COMPRESSION] > 3 * sigmas[COMPRESSION]:
        figures["overload_level"] = receiver.loudest * math.sqrt(0.1 / values[COMPRESSION])
    return {name: float(f"{value:.4g}") for name, value in figures.items()}
