"""Read a block's samples, choose the channels that hear, and free them of hum and tones."""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from obspy_tweek.arrays import Floats, Integers, Mask
from obspy_tweek.io.levels import copies
from obspy_tweek.pipeline.blocks import Block
from obspy_tweek.signal.band import Band, band_for, resampled
from obspy_tweek.signal.detection import Findings, find_tweeks
from obspy_tweek.signal.heads import deaf_rows
from obspy_tweek.signal.hum import buzz_per_s, remove_hum
from obspy_tweek.signal.noise import Noise, whitened
from obspy_tweek.signal.record import LEAST_LOOP_SPREAD
from obspy_tweek.signal.scan import Antennas
from obspy_tweek.station.model import Antenna

_PEAK = 1e4  # Samples are scaled to this, so that their squares fit in float32 whatever their unit.
_GOOD_CHANNEL_SHARE = 0.25  # Of the best lone channel's pulses over its noise. The first such one is used.


@dataclass(frozen=True, eq=False)
class Recorded:
    """A block's samples as they were recorded, but scaled, and with their gaps bridged."""

    rows: Floats
    units: Floats
    """What one step of each row is in the recording's own unit."""
    extremes: Floats
    missing: Integers

    @classmethod
    def of(cls, block: Block) -> "Recorded":
        rows = np.ascontiguousarray(block.segment.read(block.first, block.last - block.first), np.float32)
        extremes, missing = np.array([rows.min(axis=1), rows.max(axis=1)]), np.zeros(0, int)
        if not np.isfinite(extremes).all():
            missing = _bridge_gaps(rows := rows.copy())
            extremes = np.array([rows.min(axis=1), rows.max(axis=1)])
        # The loops share one scale, because their ratio is the azimuth.
        peaks = np.abs(extremes).max(axis=0)
        loops = np.array([antenna.kind == "magnetic" for antenna in block.segment.station.antennas])
        peaks[loops] = peaks[loops].max(initial=0)
        units = np.where(peaks > 0, peaks / _PEAK, 1).astype(np.float32)
        return cls(rows / units[:, None], units.astype(float), extremes / units, missing)


def _bridge_gaps(raw: Floats) -> Integers:
    """Draw a line across the samples that are not finite, in place, and return their frames."""
    bad, random = ~np.isfinite(raw), np.random.default_rng(0)
    for row, gaps in zip(raw, bad, strict=True):
        row[gaps] = 0 if gaps.all() else np.interp(np.flatnonzero(gaps), np.flatnonzero(~gaps), row[~gaps])
        if gaps.any() and (~gaps).sum() > 1:
            # With noise of the usual size on it, since a long silence would pass for the background.
            size = np.median(np.abs(np.diff(row[~gaps])))
            row[gaps] += random.normal(0, size, gaps.sum())
    return np.flatnonzero(bad[~bad.all(axis=1)].any(axis=0) | bad.all())


def _dithered(rows: Floats) -> Floats:
    """Return rows with a step of noise on those that mostly stand still, lest each step pass for a head."""
    steps = np.abs(np.diff(rows[:, :: max(rows.shape[1] // 4000, 1)]))
    still = np.flatnonzero((np.mean(np.diff(rows[:, :20_000]) == 0, axis=1) > 0.5) & steps.any(axis=1))
    rows = rows.copy() if len(still) else rows
    for row in still:
        step = steps[row][steps[row] > 0].min()
        rows[row] += step * np.random.default_rng(row).standard_normal(rows.shape[1], np.float32)
    return rows


def _antennas_of(given: tuple[Antenna, ...], hearing: Mask, rows: Floats, has_heading: bool) -> Antennas:
    """Choose the electric channel and the squarest pair of loops, or else one channel that hears well."""
    electric = [row for row, each in enumerate(given) if hearing[row] and each.kind == "electric"][:1]
    others = [row for row, each in enumerate(given) if hearing[row] and each.kind != "electric"]

    def squareness(pair: tuple[int, ...]) -> float:
        one, other = (given[row] for row in pair)
        if (
            one.azimuth_deg is None
            or other.azimuth_deg is None
            or one.follows_heading != other.follows_heading
        ):
            return 0.0
        return abs(math.sin(math.radians(one.azimuth_deg - other.azimuth_deg)))

    pair = max(combinations(others, 2), key=squareness, default=None)
    if pair and squareness(pair) > LEAST_LOOP_SPREAD:
        axes_deg, follows = [given[row].azimuth_deg for row in pair], given[pair[0]].follows_heading
        return Antennas(
            (*electric, *pair),
            (*[None for _ in electric], *axes_deg),
            is_oriented=has_heading or not follows,
            follows_heading=follows,
        )
    if len(others) > 1:
        slopes = np.square(np.diff(rows[others]))
        pulses = slopes.mean(axis=1) / (np.median(slopes[:, ::16], axis=1) + 1e-20)
        others = [others[int(np.argmax(pulses > _GOOD_CHANNEL_SHARE * pulses.max()))]]
    is_unknown = not electric and given[others[0]].kind == "unknown"
    axes = (*[None for _ in electric], *[0.0 for _ in others])
    return Antennas(
        (*electric, *others), axes, is_oriented=False, follows_heading=False, lone_may_be_electric=is_unknown
    )


@dataclass(frozen=True, eq=False)
class Cleaned:
    """The rows that are in use, whitened, and what was found in them."""

    band: Band
    antennas: Antennas
    rows: Floats
    noise: Noise
    findings: Findings
    hum_powers: Floats
    buzz_per_s: int
    hearing: Mask


def clean(block: Block, raw: Recorded) -> Cleaned:
    station, band = block.segment.station, band_for(block.segment.rate_hz)
    has_heading = station.pose_at(block.place(block.own_first)[2]).heading_deg is not None
    with_hum = resampled(_dithered(raw.rows), block.segment.rate_hz)
    plain, hearing = remove_hum(with_hum, band.rate_hz), raw.extremes[1] > raw.extremes[0]
    if not block.triggered:  # A short record without noise may hold only one linear wave.
        hearing &= ~copies(plain).any(axis=1)
    while True:
        antennas = _antennas_of(station.antennas, hearing, plain, has_heading)
        rows, noise = whitened(plain[list(antennas.channels)], band, antennas.groups)
        findings = find_tweeks(rows, band.rate_hz)
        # A loop that hears nothing of its own would turn every azimuth to one axis.
        cleaned = dict(zip(antennas.channels, rows, strict=True))  # Their tones would hide the pulses.
        heard = [cleaned.get(channel, row) for channel, row in enumerate(plain)]
        deaf = hearing & deaf_rows(heard, [*findings.sferics, *dict(findings.tweeks)], band.rate_hz)
        hearing = hearing & ~deaf
        if not deaf[list(antennas.channels)].any():
            hum_powers = np.var(with_hum[:, ::7] - plain[:, ::7], axis=1)
            buzz = buzz_per_s(with_hum, plain, band.rate_hz)
            return Cleaned(band, antennas, rows, noise, findings, hum_powers, buzz, hearing)
