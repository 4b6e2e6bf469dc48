"""What was learnt of a receiver, in figures that an operator can check."""

import math
from collections.abc import Sequence
from statistics import median

import numpy as np

from obspy_tweek.estimators.waveform.conditions import Conditions
from obspy_tweek.estimators.waveform.objective import Misfit
from obspy_tweek.estimators.waveform.parameters import RECEIVER
from obspy_tweek.estimators.waveform.pulse import response
from obspy_tweek.signal import receiver as receivers
from obspy_tweek.signal.overload import LINEAR_SHARE
from obspy_tweek.signal.receiver import COMPRESSION, LOOP_CUT, LOOP_DELAY_US, LOOP_LOG_GAIN

_TAIL_HZ = 1800.0
_OVERLOAD_LOSS = 0.1


def _figures_of(misfit: Misfit) -> dict[str, float]:
    """Return what one fit shows. Its pulse can stand in for the receiver's series, so both count."""
    target, grid = misfit.target, misfit.target.grid
    at_hz = grid.frequencies_hz
    responses = grid.responses(misfit.parameters[RECEIVER:])
    totals = [
        response(pulse, grid.rate_hz, at_hz)[0] * responses[target.roles[rows][0]] / target.scales[rows][0]
        for rows, pulse in zip(target.groups, misfit.pulses, strict=True)
    ]
    tail, head = np.abs(at_hz - _TAIL_HZ) < 150, np.abs(at_hz / at_hz[-1] - 0.65) < 0.15

    def delay_us(total: np.ndarray, band: np.ndarray) -> float:
        part = total[band]
        return float(-1e6 * np.angle(np.vdot(part[:-1], part[1:])) / (2 * np.pi * (at_hz[1] - at_hz[0])))

    figures = {"low_cut_delay_us": delay_us(totals[-1], tail) - delay_us(totals[-1], head)}
    if len(totals) == 2:
        figures["electric_delay_us"] = delay_us(totals[0] * totals[1].conj(), head)
    return figures


def filters_of(misfits: Sequence[Misfit]) -> dict[str, float]:
    """Return the delays that the fits to some tweeks agree on."""
    found = [_figures_of(misfit) for misfit in misfits]
    return {
        name: median(each[name] for each in found if name in each) for name in (found[0] if found else ())
    }


def described(conditions: Conditions) -> dict[str, float]:
    """Return the figures that docs/method.md lists. One that the antennas cannot give is left out."""
    receiver, values = conditions.receiver, conditions.receiver.values
    figures = {"tweeks": conditions.tweeks, **conditions.filters}
    if receiver.covariance[LOOP_DELAY_US, LOOP_DELAY_US] < 0.99 * receivers.SPREADS[LOOP_DELAY_US] ** 2:
        figures["loop_gain_ratio"] = math.exp(values[LOOP_LOG_GAIN])
        figures["loop_gain_sigma"] = math.sqrt(receiver.covariance[LOOP_LOG_GAIN, LOOP_LOG_GAIN])
        figures["loop_delay_us"] = values[LOOP_DELAY_US]
        figures["loop_phase_deg"] = math.degrees(values[LOOP_CUT] * receivers.CUT_HZ / _TAIL_HZ)
    if math.isfinite(receiver.ceiling):
        figures["overload_level"] = LINEAR_SHARE * receiver.ceiling
    elif values[COMPRESSION]:
        figures["overload_level"] = receiver.loudest * math.sqrt(_OVERLOAD_LOSS / values[COMPRESSION])
    return {name: float(f"{value:.3g}") for name, value in figures.items()} if len(figures) > 1 else {}
