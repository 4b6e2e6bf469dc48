"""How well a fit explains its record, and whether that record holds a tweek at all."""

import math

import numpy as np

from obspy_tweek.estimators.waveform import limits
from obspy_tweek.estimators.waveform.objective import Misfit
from obspy_tweek.estimators.waveform.parameters import HEIGHT, LOG_BETA
from obspy_tweek.signal.record import Record


def is_saturated(record: Record) -> bool:
    """Return whether a far tweek's head is clipped beyond use. A near one has later hops."""
    clipped_s = np.sum(np.abs(record.clipped - record.onset) < 2e-3 * record.rate_hz) / record.rate_hz
    return bool(clipped_s > limits.SATURATED_S) and record.chirp.distance_km > limits.FEW_MODES_KM


def onset_cover(record: Record) -> float:
    """Return the power of the 2 ms before the head, over that of its first 2 ms. At most it is 1."""
    span, gap = round(2e-3 * record.rate_hz), round(-limits.HEAD_S[0] * record.rate_hz)
    steps = np.diff(record.main_channels) ** 2  # Steps leave out the hum.
    before = steps[:, max(record.onset - gap - span, 0) : max(record.onset - gap, 0)].sum()
    return float(min(before / (steps[:, record.onset : record.onset + span].sum() + 1e-30), 1))


def head_misfit(misfit: Misfit, with_noise: bool = True) -> float:
    """Return the share of the head's amplitude that is unexplained, or that the noise may hide."""
    if misfit.target.grid.tail_only:
        return 1.0
    data, residual, noise = misfit.head_energies
    unexplained = (
        max(residual - noise, 0) + math.sqrt(2 * noise) if with_noise else max(residual - 1.6 * noise, 0)
    )
    weighted = math.sqrt(unexplained / max(data - noise, unexplained, 1e-9))
    hidden = limits.BROKEN_MISFIT * misfit.target.masked_s / limits.MOST_MASKED_S
    return max(
        weighted,
        limits.UNWEIGHTED_SHARE * math.sqrt(misfit.head_left),
        hidden * (hidden > limits.GOOD_MISFIT),
    )


def tail_misfit(misfit: Misfit) -> float:
    """Return the share of the early tail's amplitude that is clearly unexplained."""
    data, residual, noise = misfit.energies(4e-3, 0.025)
    # The noise was measured in the record's quietest quarter, which is 1.6 times under its mean.
    return math.sqrt(max(residual - 1.6 * noise, 0) / max(data, 1e-9))


def tail_gain(misfit: Misfit) -> float:
    """Return the tail's energy that the model explains, over the noise density."""
    data, residual, _ = misfit.energies(*limits.TAIL_S)
    return (data - residual) / 2


def fit_quality(misfit: Misfit) -> float:
    """Return the share of the signal's energy that is explained: in the head or in all, whichever is less.

    The head is not weighed here, since the weights hide just what is unexplained. One that was left out of
    the fit counts as half of the record, and as unexplained.
    """
    data, residual, noise = misfit.energies(limits.HEAD_S[0], limits.TAIL_S[1])
    whole = (data - residual) / max(data - noise, 1e-9)
    if misfit.target.grid.tail_only:
        return float(np.clip(whole, 0, 1) / 2)
    return float(np.clip(min(whole, 1 - misfit.head_left), 0, 1))


def _only_rings(misfit: Misfit) -> bool:
    """Return whether one fading tone explains what follows the pulse, as when a click rings in a circuit.

    With weights w, the tone of envelope e = exp(−t/τ) at pitch f explains 2·|Σ w·x·e·exp(−2πift)|² / Σ w·e².
    """
    target = misfit.target
    first_s = limits.TAIL_S[0] if target.grid.tail_only else limits.AFTER_PULSE_S
    window = slice(misfit.sample_at(first_s), None)
    weights = (target.usable / misfit.variances[-1])[window]
    observed, modelled = (rows[target.groups[-1], window] for rows in (misfit.observed, misfit.modelled))
    envelopes = np.exp(-np.arange(len(weights)) / target.grid.rate_hz / np.array(limits.RINGING_S)[:, None])
    spectra = np.fft.rfft((observed * weights)[:, None] * envelopes, 4096)
    by_tones = 2 * np.sum(np.abs(spectra) ** 2, axis=0) / (envelopes**2 @ weights + 1e-30)[:, None]
    by_model = np.sum(weights * (observed**2 - (observed - modelled) ** 2))
    return bool(by_tones.max() > limits.MOST_RINGING * by_model)


def holds_a_tweek(misfit: Misfit, head_vouches: bool = False) -> bool:
    """Return whether the tail is the model's. A head that fits vouches for it, or it must stand alone."""
    chirp = misfit.target.record.chirp
    if misfit.amplitudes(*limits.TAIL_S, 4)[0].min() < limits.LEAST_EVENNESS:
        return False
    if not (head_vouches and head_misfit(misfit) < limits.GOOD_MISFIT) and _only_rings(misfit):
        return False
    if head_vouches or head_misfit(misfit) < (
        limits.GOOD_MISFIT if chirp.began_earlier else limits.BROKEN_MISFIT
    ):
        return tail_gain(misfit) > limits.LEAST_GAIN
    return chirp.is_clear and tail_gain(misfit) > limits.LEAST_GAIN_ALONE


def is_daytime(misfit: Misfit) -> bool:
    """Return whether a fit wants a low and gentle profile. By day it is gentler than the model can be."""
    height_km, log_beta = misfit.parameters[[HEIGHT, LOG_BETA]]
    return bool(height_km < limits.DAY_HEIGHT_KM and log_beta < math.log(limits.DAY_BETA_PER_KM))


def cost_scale(misfit: Misfit) -> float:
    """Return the difference in cost that is worth odds of e to one. It grows with the model's error."""
    return 4 + 150 * min(head_misfit(misfit), 1.0)
