"""The ripples that modes 0 and 1 make in the amplitude spectrum between the first two cutoffs.

Picking every dip would count noise. So the pattern is found first, as a whole, and each extremum is then
measured on the one ripple around the place where the pattern puts it.
"""

from dataclasses import dataclass

import numpy as np

from obspy_tweek.arrays import Floats, Mask
from obspy_tweek.estimators import sonogram
from obspy_tweek.estimators.flat_fit import match_phase, spectrum_of
from obspy_tweek.estimators.result import Estimate
from obspy_tweek.signal.bands import power
from obspy_tweek.signal.bearing import head_azimuth, path_frame
from obspy_tweek.signal.record import Record
from obspy_tweek.waveguide import flat

_LEAST_SHARE = 0.3  # Of the detrended spectrum's variance that the pattern must explain.
_LEAST_LOCAL_SHARE = 0.55
_LEAST_EXTREMA = 3
_MOST_DISAGREEMENT = 0.1
_LEAST_SIGMA_RAD = 0.08


@dataclass(frozen=True)
class Ripples:
    """The pattern's distance and height, and the extrema, in rising order of frequency."""

    distance_km: float
    height_km: float
    share: float
    frequencies_hz: Floats
    half_turns: Floats
    """Each extremum's number: it rises by 2 for each ripple, and is odd at a minimum."""
    sigmas_rad: Floats

    @property
    def is_minimum(self) -> Mask:
        return self.half_turns % 2 == 1


def _amplitude(record: Record) -> tuple[Floats, Floats]:
    """Return the amplitude spectrum of the components that hold both modes: Ez and Hφ."""
    rows, head = record.rows, head_azimuth(record)
    if head is not None:
        rows = np.vstack([rows[:-2], path_frame(rows[-2:], head.azimuth_deg)[:1]])
    frequencies_hz, spectra = spectrum_of(rows, record, -1.5e-3)
    chirp = record.chirp
    latest_s = 0.85 * min((rows.shape[1] - record.onset) / record.rate_hz, 0.05)
    lowest_hz = flat.pitch_hz(latest_s, max(chirp.distance_km, 600), chirp.height_km)
    band = (frequencies_hz > lowest_hz) & (frequencies_hz < 1.96 * flat.cutoff_hz(chirp.height_km))
    powers = power(spectra[:, band]) + 1e-30
    return frequencies_hz[band], np.sqrt((powers / powers.mean(axis=1, keepdims=True)).mean(axis=0))


def find_ripples(record: Record) -> Ripples | None:
    """Return the ripples, or None if the spectrum has no clear ones."""
    if not record.chirp.is_clear:
        return None
    frequencies_hz, amplitude = _amplitude(record)
    distance_km, height_km = max(record.chirp.distance_km, 400.0), record.chirp.height_km
    pattern = np.zeros(len(amplitude))
    for _ in range(2):
        lead = flat.phase_lead_rad(frequencies_hz, distance_km, height_km)
        # Each ripple counts alike, though those near the cutoff span fewer bins.
        weights = np.sqrt(np.abs(np.gradient(lead)))
        degree = int(np.clip(np.ptp(lead) / (3 * np.pi), 1, 5))
        trend = np.polynomial.Chebyshev.fit(lead, amplitude / (1 + pattern), degree, w=weights)(lead)
        ripple = amplitude / np.maximum(trend, 0.1 * amplitude.mean()) - 1
        ripple -= np.average(ripple, weights=weights)
        distance_km, height_km, match = match_phase(ripple * weights, frequencies_hz, record.ridge)
        lead = flat.phase_lead_rad(frequencies_hz, distance_km, height_km)
        swing = 2 * np.average(ripple * np.exp(-1j * lead), weights=weights)
        pattern = np.clip((swing * np.exp(1j * lead)).real, -0.6, 0.6)
    share = 2 * match**2 / (weights.sum() * (ripple**2 @ weights) + 1e-30)
    if share < _LEAST_SHARE:
        return None

    phase = -(lead + np.angle(swing))
    extrema = []
    for half_turn in range(int(np.ceil(phase[0] / np.pi)), int(np.floor(phase[-1] / np.pi)) + 1):
        near = np.abs(phase - half_turn * np.pi) < np.pi
        offsets = phase[near] - half_turn * np.pi
        if len(offsets) < 6 or np.ptp(offsets) < 1.1 * np.pi:
            continue
        design = np.column_stack([np.ones(len(offsets)), np.cos(offsets), np.sin(offsets)])
        values = ripple[near] * (-1) ** half_turn
        terms = np.linalg.lstsq(design, values)[0]
        left = np.var(values - design @ terms) / (np.var(values) + 1e-30)
        shift = np.arctan2(terms[2], terms[1])
        if (
            1 - left > _LEAST_LOCAL_SHARE
            and abs(shift) < np.pi / 2
            and phase[0] < half_turn * np.pi + shift < phase[-1]
        ):
            frequency_hz = np.interp(half_turn * np.pi + shift, phase, frequencies_hz)
            extrema.append((frequency_hz, half_turn, np.hypot(_LEAST_SIGMA_RAD, 0.5 * np.sqrt(left))))
    if len(extrema) < max(_LEAST_EXTREMA, 0.4 * np.ptp(phase) / np.pi):
        return None
    return Ripples(distance_km, height_km, float(share), *np.array(extrema).T)


def confirmed(answer: Estimate, record: Record) -> Estimate:
    """Refuse a distance that the tail's own pitch does not bear out.

    The equations take mode 0 to travel at the speed of light. A real ionosphere slows it, which crowds the
    ripples as a farther stroke would.
    """
    by_pitch_km = sonogram.estimate(record).distance_km or np.inf
    if answer.distance_km and abs(answer.distance_km / by_pitch_km - 1) > _MOST_DISAGREEMENT:
        return Estimate(answer.method, "poor_fit")
    return answer
