"""The sonogram method: the pitch of each branch against the delay after the head, equation 1."""

from functools import partial

import numpy as np

from obspy_tweek.arrays import Floats
from obspy_tweek.estimators.flat_fit import flat_estimate, least_squares
from obspy_tweek.estimators.result import Estimate
from obspy_tweek.signal.bands import noise_density, power
from obspy_tweek.signal.record import PULSE_DELAY_S, Record
from obspy_tweek.waveguide import flat

_WINDOW_S = 0.003
_MODES = (1, 2, 3)
_LEAST_SNR, _MOST_SNR = 4.0, 60.0
_LEAST_POINTS = 5
_HIGHEST_PITCH = 1.8  # In cutoffs. Above this the branches crowd one another.


def _ridge(record: Record, distance_km: float, height_km: float) -> Floats:
    """Return rows of delay, mode, measured pitch and its sigma, near the branches that a guess predicts."""
    rate_hz, rows = record.rate_hz, record.rows
    noise = noise_density(rows, rate_hz, 1300, min(5000, 0.45 * rate_hz))
    tail = rows[:, record.onset + 1 :] / np.sqrt(noise)[:, None]
    delays_s = np.arange(1, tail.shape[1] + 1) / rate_hz - PULSE_DELAY_S
    half = round(_WINDOW_S * rate_hz / 2)
    window = np.hanning(2 * half)
    window /= np.sqrt(0.5 * rate_hz * np.sum(window**2))
    warped_s = flat.warped_time_s(np.maximum(delays_s, 0), distance_km)
    points = []
    for mode in _MODES:
        straight = tail * np.exp(-2j * np.pi * flat.cutoff_hz(height_km, mode) * warped_s)
        skip = round(5e-4 * rate_hz)
        frames = np.lib.stride_tricks.sliding_window_view(straight[:, skip:], 2 * half, axis=1)[:, ::half]
        envelope = frames @ window
        centres = skip + half * np.arange(1, envelope.shape[1] + 1)
        turn = (envelope[:, 1:] * envelope[:, :-1].conj()).sum(axis=0)
        snr = np.minimum(power(envelope[:, 1:]).sum(axis=0), power(envelope[:, :-1]).sum(axis=0)) - len(rows)
        at_s = 0.5 * (delays_s[centres[1:]] + delays_s[centres[:-1]])
        expected_hz = flat.pitch_hz(at_s, distance_km, height_km, mode)
        usable = (snr > _LEAST_SNR * len(rows) ** 0.5) & (expected_hz < 0.45 * rate_hz)
        usable &= expected_hz < _HIGHEST_PITCH * flat.cutoff_hz(height_km, mode)
        hz_per_rad = rate_hz / (2 * np.pi * half)
        sigma_hz = mode * hz_per_rad / np.sqrt(np.clip(snr, 1, _MOST_SNR))
        found = [at_s, np.full(len(at_s), mode), expected_hz + np.angle(turn) * hz_per_rad, sigma_hz]
        points.append(np.array(found)[:, usable])
    return np.hstack(points)


def _misfit(ridge: Floats, distance_km: float, height_km: float) -> Floats:
    delays_s, modes, pitches_hz, sigmas_hz = ridge
    return (modes * flat.pitch_hz(delays_s, distance_km, height_km) - pitches_hz) / sigmas_hz


def estimate(record: Record) -> Estimate:
    """Follow up to three branches and fit equation 1 to their pitch."""
    place = np.array([record.chirp.distance_km, record.chirp.height_km])
    for _ in range(3):
        ridge = _ridge(record, *place)
        if not record.chirp.is_clear or ridge.shape[1] < _LEAST_POINTS:
            return Estimate("sonogram", "no_tail")
        place, sigmas = least_squares(partial(_misfit, ridge), *place)
        place[0] = max(place[0], 50.0)
    return flat_estimate("sonogram", place, sigmas, float(np.mean(np.abs(_misfit(ridge, *place)) < 3)))
