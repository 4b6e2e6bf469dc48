"""The paper's ripple count between two minima, with the cutoff from the tail, equation 11."""

from dataclasses import replace

import numpy as np

from obspy_tweek.estimators.flat_fit import flat_estimate
from obspy_tweek.estimators.result import Estimate
from obspy_tweek.estimators.ripples import confirmed, find_ripples
from obspy_tweek.signal.record import Record
from obspy_tweek.signal.tail import tail_cutoff
from obspy_tweek.waveguide import flat


def estimate(record: Record) -> Estimate:
    """Count the ripples between the lowest and the highest clear minimum."""
    ripples, cutoff = find_ripples(record), tail_cutoff(record)
    if ripples is None:
        return Estimate("count", "no_ripples")
    clear = ripples.is_minimum & (ripples.frequencies_hz > cutoff.cutoff_hz + cutoff.cutoff_sigma_hz)
    if clear.sum() < 2:
        return Estimate("count", "no_ripples")
    ends = np.flatnonzero(clear)[[0, -1]]
    turned_rad = np.pi * np.ptp(ripples.half_turns[ends])
    heights_km = flat.height_of_cutoff_km(cutoff.cutoff_hz - np.array([0, cutoff.cutoff_sigma_hz]))
    distance_km, moved_km = (
        turned_rad / np.ptp(flat.phase_lead_rad(ripples.frequencies_hz[ends], 1.0, height_km))
        for height_km in heights_km
    )
    sigma_km = np.hypot(
        moved_km - distance_km, distance_km * np.hypot(*ripples.sigmas_rad[ends]) / turned_rad
    )
    place, sigmas = np.array([distance_km, heights_km[0]]), np.array([sigma_km, np.ptp(heights_km)])
    answer = confirmed(flat_estimate("count", place, sigmas, ripples.share), record)
    return replace(answer, minima_hz=tuple(ripples.frequencies_hz[clear].tolist()))
