"""The paper's method: least squares on the phase steps between the spectrum's extrema, equation 13."""

from dataclasses import replace

import numpy as np

from obspy_tweek.arrays import Floats
from obspy_tweek.estimators.flat_fit import flat_estimate, least_squares
from obspy_tweek.estimators.result import Estimate
from obspy_tweek.estimators.ripples import confirmed, find_ripples
from obspy_tweek.signal.record import Record
from obspy_tweek.signal.tail import tail_cutoff
from obspy_tweek.waveguide import flat


def estimate(record: Record) -> Estimate:
    """Fit equation 13 over the minima and over the maxima."""
    ripples = find_ripples(record)
    if ripples is None:
        return Estimate("interference", "no_ripples")
    cutoff = tail_cutoff(record)
    weights = ripples.sigmas_rad**-2
    kinds = [kind for kind in (~ripples.is_minimum, ripples.is_minimum) if kind.any()]

    def misfit(distance_km: float, height_km: float) -> Floats:
        # The sum over all pairs in equation 13 equals, but for a factor, this sum about each kind's mean.
        phase = (
            flat.phase_lead_rad(ripples.frequencies_hz, distance_km, height_km) + np.pi * ripples.half_turns
        )
        for kind in kinds:
            phase[kind] -= np.average(phase[kind], weights=weights[kind])
        # A near stroke makes only two or three ripples, too few for both unknowns. The tail's cutoff helps.
        off_cutoff = (flat.cutoff_hz(height_km) - cutoff.cutoff_hz) / cutoff.cutoff_sigma_hz
        return np.append(phase / ripples.sigmas_rad, off_cutoff)

    place, sigmas = least_squares(misfit, ripples.distance_km, ripples.height_km)
    answer = confirmed(flat_estimate("interference", place, sigmas, ripples.share), record)
    minima_hz, maxima_hz = (
        ripples.frequencies_hz[ripples.is_minimum],
        ripples.frequencies_hz[~ripples.is_minimum],
    )
    return replace(answer, minima_hz=tuple(minima_hz.tolist()), maxima_hz=tuple(maxima_hz.tolist()))
