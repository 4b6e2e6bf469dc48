"""Turn a stroke's fit to its storm into its figures: where it was, what kind it was, and how sure that is."""

import cmath
import math
from functools import lru_cache

import numpy as np
import scipy.fft

from obspy_tweek.arrays import Complexes, Floats
from obspy_tweek.estimators.result import Estimate, checked
from obspy_tweek.fit import unknowns as at
from obspy_tweek.fit.likelihood import TAIL_FROM, TAPS_AHEAD, unexplained_share
from obspy_tweek.night import limits
from obspy_tweek.night.matching import Match
from obspy_tweek.night.model import MIRRORED, MISORDERED, Night, Solution
from obspy_tweek.night.template import FARTHER, HIGHER, PULSE_TAPS, TURNED
from obspy_tweek.signal.band import LENGTH
from obspy_tweek.signal.bearing import Azimuth
from obspy_tweek.waveguide.flat import EARTH_RADIUS_KM

_PULSE_BAND_HZ = (2000.0, 6500.0)
_STRENGTH_TOP_HZ, _STRENGTH_LOW_SHARE = 6200.0, 0.61  # A strength is measured around 5 kHz.
_ZERO_KM = 1000.0  # Strengths are given as if the wave had spread over this distance.
_PULSE_SIZE, _FINER = 128, 16
_USUAL_LEAD = np.exp(-1j * math.radians(15))  # A quick pulse leads the model's more than a slow one lags it.


def _quality(match: Match) -> float:
    """Return the share of the signal's energy that is explained: in the head or the tail, whichever is less.

    A head that gave no distance counts as half of the record, and as unexplained.
    """
    part = slice(TAIL_FROM, LENGTH // 2)
    tail = 1 - unexplained_share(match.snippet, match.fit.modelled, part, match.fit.weights) ** 2
    return tail / 2 if match.storm.path.place.is_tail_only else min(tail, 1 - match.head_misfit**2)


def _azimuth(match: Match, night: Night, has_automatic_gain: bool) -> tuple[Azimuth | None, float | None]:
    place, receiver = match.storm.path.place, match.storm.receiver
    # Loops that were mirrored all night keep their bearings, since `compare` can mend those.
    was_always_so = all(
        each.wiring == MIRRORED or each.since_s == receiver.since_s for each in night.receivers
    )
    if (
        not receiver.antennas.is_oriented
        or receiver.wiring == MISORDERED
        or (receiver.wiring == MIRRORED and not was_always_so)
    ):
        return None, None
    azimuth_deg = place.azimuth_deg + math.degrees(match.turned_rad)
    own_deg = limits.OWN_ERROR_RATIO * math.degrees(math.sqrt(match.fit.variances[TURNED]))
    if has_automatic_gain:
        own_deg = math.hypot(own_deg, limits.AUTOMATIC_GAIN_DEG)
    if receiver.wiring == MIRRORED:
        azimuth_deg = -azimuth_deg
    sigma_deg = math.hypot(own_deg, place.azimuth_sigma_deg)
    return Azimuth(azimuth_deg % 360, sigma_deg, place.is_ambiguous), own_deg


@lru_cache(maxsize=8)
def _transforms(rate_hz: float) -> tuple[Floats, Complexes, Complexes]:
    """Return some frequencies, what turns taps into their spectrum, and that into the envelope's start."""
    cycles = scipy.fft.rfftfreq(_PULSE_SIZE)
    hz, times = cycles * rate_hz, np.arange(_FINER * 5 * TAPS_AHEAD) / _FINER
    in_band = (hz > _PULSE_BAND_HZ[0]) & (hz < _PULSE_BAND_HZ[1])
    to_spectrum = np.exp(-2j * np.pi * np.outer(cycles, range(PULSE_TAPS)))
    return hz, to_spectrum.astype("c8"), (in_band * np.exp(2j * np.pi * np.outer(times, cycles))).astype("c8")


@lru_cache(maxsize=32)
def _storms_pulse(solution: Solution, low_cut: float, rate_hz: float) -> Complexes:
    """Return the current moment of a storm's waveform over the model's usual one."""
    hz, to_spectrum, _ = _transforms(rate_hz)
    # What the fit's low cut has beyond the receiver's, it took from the pulse.
    terms = solution.values[at.ELECTRIC_CUT if solution.is_electric else at.MAGNETIC_CUT].copy()
    terms[0] -= low_cut
    taken = np.exp(-terms @ (at.CUT_HZ / (1j * np.maximum(hz, at.CUT_HZ))) ** at.CUT_POWERS[:, None])
    return taken * (to_spectrum[:, : len(solution.pulse)] @ solution.pulse)


def _pulse(match: Match) -> tuple[Floats, Complexes, float, complex]:
    """Return some frequencies, and the stroke's current moment over the model's usual one.

    With them come the samples by which its peak follows the model's, and its phase there as a unit number.
    """
    storm, rate_hz = match.storm, match.snippet.band.rate_hz
    hz, to_spectrum, to_envelope = _transforms(rate_hz)
    storms = _storms_pulse(storm.path.solutions[0], storm.receiver.low_cut, rate_hz)
    spectrum = storms * (to_spectrum @ match.fit.pulse.astype("c8"))
    envelope = to_envelope @ (spectrum / (np.abs(spectrum).max() + 1e-300)).astype("c8")
    peak = int(np.abs(envelope).argmax())
    return hz, spectrum, peak / _FINER - 2 * TAPS_AHEAD, cmath.rect(1, cmath.phase(envelope[peak]))


def _polarity(match: Match, phase: complex) -> int | None:
    """Return the stroke's sign. The model's Ez begins upward, so its current flows down: a positive one."""
    place, receiver = match.storm.path.place, match.storm.receiver
    is_electric = receiver.antennas.axes_deg == (None,)
    is_wired = (
        receiver.has_true_bearings
        and not place.is_ambiguous
        and receiver.reversed_log_odds < -limits.REVERSED_LOG_ODDS / 2
    )
    phase *= _USUAL_LEAD
    has_head = (
        not (place.is_tail_only or match.is_overloaded) and match.storm.head_misfit < limits.SIGNED_MISFIT
    )
    if not has_head or not (is_electric or is_wired) or abs(phase.real) < limits.MOST_PULSE_TURN:
        return None
    return 1 if (phase.real > 0) != place.is_turned else -1


def _strength_db(match: Match, hz: Floats, spectrum: Complexes) -> tuple[float, float]:
    """Return the pulse's size without the wave's spreading, and its sigma."""
    place, top_hz = match.storm.path.place, min(_STRENGTH_TOP_HZ, 0.85 * match.snippet.band.top_hz)
    in_band = spectrum[(hz > _STRENGTH_LOW_SHARE * top_hz) & (hz < top_hz)]
    strength = float(np.vdot(in_band, in_band).real) / len(in_band)
    distance_km = place.distance_km + match.fit.values[FARTHER]
    spreading = EARTH_RADIUS_KM * math.sin(distance_km / EARTH_RADIUS_KM) / _ZERO_KM
    headless_db = limits.TAIL_STRENGTH_DB if place.is_tail_only or match.is_overloaded else 0
    sigma_db = math.hypot(
        limits.STRENGTH_SIGMA_DB,
        limits.FAR_STRENGTH_DB * (distance_km / limits.FAR_STRENGTH_KM) ** 3,
        headless_db,
    )
    return 10 * math.log10(abs(strength * spreading) + 1e-300), sigma_db


def estimate_of(
    match: Match, night: Night, onset_shift_s: float, has_automatic_gain: bool, is_clear: bool
) -> Estimate:
    """Return a stroke's figures. Its row is timed `onset_shift_s` after the fit's."""
    place, fit, rate_hz = match.storm.path.place, match.fit, match.snippet.band.rate_hz
    if not match.has_storms_head and match.head_misfit > limits.LOST_HEAD_MISFIT:
        return Estimate("waveform", "poor_fit")
    is_faint = not (is_clear or match.is_founder) and (match.snr_db or 0) < limits.TWEEK_SNR_DB
    farther_km, higher_km = fit.values[[FARTHER, HIGHER]].tolist()
    fit_km, own_height_km = limits.OWN_ERROR_RATIO * np.sqrt(fit.variances[[FARTHER, HIGHER]])
    own_km = (
        fit_km
        if night.is_uniform
        else math.hypot(fit_km, limits.OWN_PATH_KM, limits.OWN_PATH_SHARE * farther_km)
    )
    if not (place.is_tail_only or match.has_storms_head):
        own_km = math.hypot(own_km, limits.HEADLESS_SIGMA_SHARE * match.head_misfit * place.distance_km)
    azimuth, own_deg = _azimuth(match, night, has_automatic_gain)
    hz, spectrum, late, phase = _pulse(match)
    strength_db, strength_sigma_db = (None, None) if has_automatic_gain else _strength_db(match, hz, spectrum)
    scope = "tail" if place.is_tail_only else "whole"
    estimate = Estimate(
        "waveform",
        distance_km=place.distance_km + farther_km,
        distance_sigma_km=math.hypot(place.distance_sigma_km, own_km),
        height_km=place.height_km + higher_km,
        height_sigma_km=math.hypot(place.height_sigma_km, own_height_km),
        fit_quality=_quality(match),
        azimuth=azimuth,
        h_prime_km=None if place.is_tail_only else place.h_prime_km + higher_km,
        beta_per_km=None if place.is_tail_only else place.beta_per_km,
        fit_scope="storm" if is_faint else scope,
        distance_own_sigma_km=own_km,
        azimuth_own_sigma_deg=own_deg,
        head_delay_us=None if place.is_tail_only else 1e6 * (place.delay_s + onset_shift_s - late / rate_hz),
        height_own_sigma_km=own_height_km,
        polarity=_polarity(match, phase),
        strength_db=strength_db,
        strength_sigma_db=strength_sigma_db,
    )
    return checked(estimate)
