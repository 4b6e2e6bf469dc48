"""The branches of located tweeks: their spectra, and the table of their cutoffs."""

import math
from collections.abc import Sequence

import numpy as np

from obspy_tweek.catalogue.soundings import BRANCH_COLUMNS
from obspy_tweek.catalogue.table import Table, rounded, unix_time_s
from obspy_tweek.geo.magnetic import field_nt
from obspy_tweek.pipeline.blocks import Block
from obspy_tweek.pipeline.scan import Scanned
from obspy_tweek.pipeline.strokes import Answer
from obspy_tweek.signal.band import LEAD
from obspy_tweek.signal.branches import MODES, Spectra, Tail, branches_of, straightened
from obspy_tweek.signal.record import PULSE_DELAY_S
from obspy_tweek.signal.scan import UNKNOWN_TIME_S, Remainder
from obspy_tweek.waveguide.flat import EARTH_RADIUS_KM, LIGHT_KM_S, cutoff_hz
from obspy_tweek.waveguide.plasma import GYRO_HZ_PER_NT, reflecting_density_m3

_BAND_MODES = 2  # These are read in the fit's band, which is free of hum and of the stronger strokes.
_TOP_SHARE = 0.85  # Of the highest frequency. A branch lies above its cutoff, so it needs some room.
_PULSE_LAG_S = 4e-5  # At a branch's pitch, a current that decays in 0.1 ms lags its start by about this.
_MOST_WEIGHT_DB = 45.0  # A stronger tweek is limited by the law of its branches, and not by noise.
USUAL_GYRO_HZ = 1.1e6  # What tweek studies customarily take, for a place that is unknown.


def spectra_of(block: Block, scanned: Scanned, stroke: Answer, samples: Remainder) -> Spectra:
    """Return a located stroke's straightened spectra."""
    estimate, match, scan, treble = stroke.estimate, stroke.match, samples.scan, scanned.treble
    assert estimate.distance_km and estimate.distance_sigma_km is not None and estimate.height_km
    head = match.head if match else int(np.abs(scan.heads.frames - stroke.frame).argmin())
    snippet = match.snippet if match else samples.snippet(head, np.inf)
    distance_km, zero_s = estimate.distance_km, PULSE_DELAY_S
    if estimate.method == "waveform":
        # That distance is along the ground. The waves go farther, halfway up a guide that is curved.
        farther_km = distance_km * estimate.height_km / (2 * EARTH_RADIUS_KM)
        distance_km += farther_km
        zero_s = farther_km / LIGHT_KM_S + _PULSE_LAG_S - 1e-6 * (estimate.head_delay_us or 0.0)
    zero_s += (stroke.frame - block.first) / block.segment.rate_hz

    def modes(some: Sequence[int], top_hz: float) -> list[int]:
        return [mode for mode in some if cutoff_hz(estimate.height_km, mode) < _TOP_SHARE * top_hz]

    is_heard = np.isfinite(snippet.noise)
    count = int(np.flatnonzero(is_heard)[-1]) + 1
    first = int(scan.heads.onsets[head]) + (match.shift if match else 0) - LEAD
    tails = [
        Tail(
            np.where(is_heard, snippet.samples[snippet.groups[-1]], 0)[:, :count],
            (first + np.arange(count)) / scan.band.rate_hz - zero_s,
            modes(MODES[:_BAND_MODES], scan.band.top_hz),
        )
    ]
    if len(kept := np.flatnonzero(treble.frames == scan.heads.frames[head])):
        own = treble.samples[kept[0]]
        first_s = (int(scan.heads.frames[head]) - block.first) / block.segment.rate_hz + treble.first_s
        delays_s = first_s + np.arange(own.shape[1]) / treble.rate_hz - zero_s
        tails.append(Tail(own.astype(np.float32), delays_s, modes(MODES[_BAND_MODES:], treble.rate_hz / 2)))
    weight = 10 ** (min(stroke.snr_db or 0.0, _MOST_WEIGHT_DB) / 10)
    return straightened(tails, distance_km, estimate.distance_sigma_km, estimate.height_km, weight)


def _gyro_hz(row: Table) -> float:
    """Return the gyrofrequency over a row's midpoint, or else over its station, or NaN."""
    is_certain = row["azimuth_ambiguous"][0] == 0 and np.isfinite(row["midpoint_latitude"][0])
    place = "midpoint" if is_certain else "station"
    latitude, longitude = row[f"{place}_latitude"][0], row[f"{place}_longitude"][0]
    time_s = float(np.nan_to_num(unix_time_s(row)[0], nan=UNKNOWN_TIME_S))
    return GYRO_HZ_PER_NT * float(np.linalg.norm(field_nt(latitude, longitude, time_s)))


def branch_table(spectra: Spectra | None, row: Table) -> Table:
    """Return the table of the branches of one row of a catalogue."""
    branches = branches_of(spectra, row["method"][0] != "waveform") if spectra else []
    modes, heights_km, sigmas_km = np.array(branches, float).reshape(-1, 3).T
    cutoffs_hz, gyro_hz = modes * cutoff_hz(heights_km), _gyro_hz(row)
    densities_m3 = reflecting_density_m3(cutoffs_hz, USUAL_GYRO_HZ if math.isnan(gyro_hz) else gyro_hz)
    table = {
        "mode": modes,
        "cutoff_hz": cutoffs_hz,
        "cutoff_sigma_hz": cutoffs_hz * sigmas_km / heights_km,
        "height_km": heights_km,
        "height_sigma_km": sigmas_km,
        "density_m3": np.round(densities_m3, -4),
        "gyrofrequency_hz": np.full(len(modes), np.round(gyro_hz, -3)),
    }
    return rounded(table, BRANCH_COLUMNS)
