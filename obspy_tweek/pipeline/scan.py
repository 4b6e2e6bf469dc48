"""The first stage: read one block, clean it and find what it holds. Blocks can be scanned in any order."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from obspy_tweek.arrays import Floats, Integers, Mask
from obspy_tweek.pipeline.blocks import SEAM_S, Block
from obspy_tweek.pipeline.cleaning import Cleaned, Recorded, clean
from obspy_tweek.signal import health
from obspy_tweek.signal.band import FRAME, LENGTH
from obspy_tweek.signal.chirp import TAIL_S
from obspy_tweek.signal.detection import Findings
from obspy_tweek.signal.health import LEVEL_STEP, Health
from obspy_tweek.signal.limits import SHORTEST_TAIL_S
from obspy_tweek.signal.raw_heads import exact_onsets, first_slopes, loudness_of, treble_tilt
from obspy_tweek.signal.scan import (
    CELL,
    SHORT_LENGTH,
    Antennas,
    Heads,
    Scan,
    Sferics,
    axes_of,
    cells_around,
    head_axes_rad,
)
from obspy_tweek.signal.treble import Treble, treble_of

_NEEDED_TAIL_S = 0.2 * TAIL_S  # Most of a tail's energy comes this early, so a gap here spoils the tweek.
_IN_BAND_GAIN = 0.9  # The noise's level is taken where the band's edges leave at least this.


@dataclass(frozen=True, eq=False)
class Scanned:
    """All that comes of scanning a block."""

    health: Health
    scan: Scan | None = None
    """None if there are no samples to use."""
    refused: list[tuple[int, str]] = field(default_factory=list)
    """The frame and the reason for each row that needs no fit to be rejected."""
    treble: Treble = field(default_factory=Treble)


def _health(raw: Recorded, cleaned: Cleaned, own: range, loudness: Floats) -> Health:
    band, noise, findings = cleaned.band, cleaned.noise, cleaned.findings
    used = list(cleaned.antennas.channels)
    blank = Health.unknown(len(raw.rows))
    with np.errstate(divide="ignore"):
        # The loops share their floor, and each has its own share of it.
        shares = np.median(np.square(cleaned.rows[:, :: max(cleaned.rows.shape[1] // 4000, 1)]), axis=1)
        for rows in cleaned.antennas.groups:
            shares[rows] /= shares[rows].mean() + 1e-30
        densities = shares * noise.floor[:, round(2000 * FRAME / band.rate_hz)] * 2 / band.rate_hz
        blank.noise_db[used] = 10 * np.log10(densities * raw.units[used] ** 2)
        hum_powers = np.where(cleaned.hum_powers > 0, cleaned.hum_powers * raw.units**2, np.nan)
        blank.hum_db[used] = 10 * np.log10(hum_powers)[used]
    blank.tone_db[used] = 10 * np.log10(noise.lines.max(axis=1))
    blank.clipped_heads[used] = np.isinf(loudness).any(axis=2).sum(axis=1)
    longest = max(findings.rhythms, key=len, default=np.zeros(0))
    period_s = 1 / cleaned.buzz_per_s if cleaned.buzz_per_s else None
    if len(longest) > 1:
        period_s = float(np.median(np.diff(longest))) / band.rate_hz
    buzzed = round(cleaned.buzz_per_s * len(own) / band.rate_hz)
    strongest = sorted(findings.tweeks, key=lambda tweek: -tweek[1].strength)[:4]
    loud = [onset for onset, _ in strongest] + findings.leading
    return replace(
        blank,
        tones_hz=noise.tones_hz(band),
        clicks=buzzed + sum(onset in own for onset in findings.clicks),
        click_period_s=period_s,
        echo_s=findings.echo / band.rate_hz or None,
        cut_hz=health.cut_hz(noise.floor[-1], band) if cleaned.rows.shape[1] > band.rate_hz else None,
        has_automatic_gain=health.has_automatic_gain(cleaned.rows, np.array(loud, int)),
        dead_channels=tuple(np.flatnonzero(~cleaned.hearing).tolist()),
    )


def _poses(block: Block, frames: Integers) -> Floats:
    station = block.segment.station
    moments = [None] if station.track is None else [block.place(frame)[2] for frame in frames.tolist()]
    poses = [[each.latitude, each.longitude, each.heading_deg] for each in map(station.pose_at, moments)]
    return np.broadcast_to(np.array(poses, float).reshape(-1, 3), (len(frames), 3)).copy()


def _sferics(block: Block, raw: Recorded, cleaned: Cleaned, onsets: Integers, ratio: float) -> Sferics:
    main = list(cleaned.antennas.channels)[cleaned.antennas.groups[-1]]
    frames = np.round(onsets * ratio).astype(int)
    places = frames[:, None] + np.arange(round(-6 * ratio), round(16 * ratio))
    around = raw.rows[np.array(main)[:, None, None], np.clip(places, 0, raw.rows.shape[1] - 1)]
    swings = np.square(around - around[..., :1]).sum(axis=0)
    amplitudes = np.sqrt(swings.max(axis=1, initial=0)) * raw.units[main[-1]]
    heads = cleaned.rows.take(onsets[:, None] + np.arange(-2, 8), axis=1, mode="clip")
    fields = np.full((len(onsets), 5), np.nan)
    if cleaned.antennas.has_two_loops:
        fields[:, :3] = np.sum(heads[[-2, -2, -1]] * heads[[-2, -1, -1]], axis=2).T
        if len(heads) == 3:
            with_electric = np.sum(heads[1:] * heads[0], axis=2)
            fields[:, 3:] = (with_electric / (np.linalg.norm(heads[0], axis=1) + 1e-20)).T
    headings_deg: Floats = np.zeros(len(frames))
    if cleaned.antennas.follows_heading:
        headings_deg = _poses(block, block.first + frames)[:, 2]
    return Sferics(block.first + frames, amplitudes, fields, np.radians(headings_deg))


def _refusal(block: Block, raw: Recorded, findings: Findings, ratio: float) -> tuple[int, str]:
    """Return the row of a triggered record that holds no tweek."""
    frame = round(ratio * max(findings.sferics, key=findings.sferics.__getitem__, default=0))
    if len(raw.missing):
        return block.first + frame, "bad_samples"
    if not findings.sferics:
        return block.first, "no_head"
    is_cut_short = raw.rows.shape[1] - frame < SHORTEST_TAIL_S * block.segment.rate_hz
    return block.first + frame, "too_short" if is_cut_short else "no_tail"


def _unusable(block: Block, state: Health, reason: str) -> Scanned:
    """Return what comes of a block with no samples to use. Only a triggered record is owed a row."""
    return Scanned(state, refused=[(block.first, reason)] if block.triggered else [])


class _Picks(NamedTuple):
    """The heads that a scan keeps, in order of time."""

    onsets: Integers
    is_tweek: Mask
    is_own: Mask
    broken: list[int]
    """The onsets of the block's own tweeks that were left out for their missing samples."""


def _picks(block: Block, raw: Recorded, cleaned: Cleaned, own: range, ratio: float) -> _Picks:
    """Choose the tweeks in and beside a block's own time, and the sferics that may be faint strokes."""
    findings, rate_hz = cleaned.findings, cleaned.band.rate_hz
    first, last = own.start - LENGTH, own.stop + LENGTH
    tweeks = [onset for onset, _ in findings.tweeks if first <= onset < last]
    last = min(last, cleaned.rows.shape[1] - round(SHORTEST_TAIL_S * rate_hz))
    faint = [] if block.triggered else [onset for onset in findings.leading if first <= onset < last]
    onsets = np.array(sorted([*tweeks, *faint]), int)
    seam = SEAM_S * rate_hz
    is_tweek = np.isin(onsets, tweeks)
    is_own = (onsets >= own.start - seam) & (onsets < own.stop + seam)
    gaps = np.searchsorted(raw.missing, ratio * np.add.outer(onsets, [-seam, _NEEDED_TAIL_S * rate_hz]))
    is_whole = gaps[:, 0] == gaps[:, 1]
    broken = onsets[is_tweek & is_own & ~is_whole].tolist()
    return _Picks(onsets[is_whole], is_tweek[is_whole], is_own[is_whole], broken)


def _heads(
    block: Block,
    cleaned: Cleaned,
    picks: _Picks,
    in_use: Floats,
    frames: Integers,
    loudness: Floats,
    smooth_gains: Floats,
    levels: Floats,
) -> Heads:
    """Describe the picked heads. `in_use` are the raw rows, and `frames` the onsets in them."""
    antennas, rows, onsets = cleaned.antennas, cleaned.rows, picks.onsets
    chirps = dict(cleaned.findings.tweeks)
    tails = np.zeros((len(onsets), 3))
    is_clear = np.zeros(len(onsets), bool)
    wiring = np.full((len(onsets), health.WIRING_SIGNS), np.nan)
    for head in np.flatnonzero(picks.is_tweek).tolist():
        onset = int(onsets[head])
        chirp = chirps[onset]
        if chirp.is_doubtful and not block.triggered:
            continue  # It may be chorus or a whistler, so it founds no storm, though one may claim it.
        tails[head] = chirp.strength, chirp.distance_km, chirp.height_km
        is_clear[head] = chirp.is_clear
        if chirp.is_clear:
            wiring[head] = health.wiring_signs(rows, onset, cleaned.band, smooth_gains, antennas.axes_rad)
    first_axes_rad = np.full(len(onsets), np.nan)
    if antennas.has_two_loops:
        loops, rate_hz = in_use[-2:], block.segment.rate_hz
        log_tilt = treble_tilt(loops, levels[-2:], rate_hz)
        slopes = first_slopes(loops, frames, np.where(is_clear, tails[:, 1], 0), log_tilt, rate_hz)
        first_axes_rad = axes_of(slopes, antennas.axes_rad[-2:])
    return Heads(
        onsets=onsets,
        frames=block.first + frames,
        is_own=picks.is_own,
        tails=tails,
        is_clear=is_clear,
        wiring=wiring,
        axes_rad=head_axes_rad(rows, onsets, antennas.axes_rad),
        first_axes_rad=first_axes_rad,
        loudness=loudness,
        poses=_poses(block, block.first + frames),
    )


def _main_loudness(loudness: Floats, raw: Recorded, antennas: Antennas) -> Floats:
    """Return the main channels' loudness in the recording's unit, or infinity where any row is clipped."""
    main = loudness[antennas.groups[-1]].max(axis=0) * raw.units[antennas.channels[-1]]
    return np.where(np.isinf(loudness).any(axis=0), np.inf, main).astype(np.float32)


def _kept_cells(rows: Floats, picks: _Picks) -> tuple[Mask, Floats]:
    """Return which cells lie around the picked heads, and their samples."""
    count = rows.shape[1]
    is_kept = cells_around(picks.onsets[picks.is_tweek], LENGTH, count)
    is_kept = is_kept | cells_around(picks.onsets, SHORT_LENGTH, count)
    cells = np.pad(rows, ((0, 0), (0, -count % CELL))).reshape(len(rows), -1, CELL)
    return is_kept, cells[:, is_kept].astype(np.float16)


def _levels(cleaned: Cleaned, own: range, smooth_gains: Floats) -> Floats:
    """Return the noise's levels in a block's own time, with the whitening undone."""
    band = cleaned.band
    in_band = band.shape(np.arange(FRAME // 2 + 1) * band.rate_hz / FRAME) > _IN_BAND_GAIN
    log_gains = np.log(smooth_gains[:, in_band]).mean(axis=1, keepdims=True)
    return health.noise_levels(cleaned.rows[:, own.start : own.stop]) - log_gains


def scan_block(block: Block) -> Scanned:
    """Find a block's heads, and keep the samples around them."""
    rate_hz, channels = block.segment.rate_hz, len(block.segment.station.antennas)
    if block.last - block.first < SHORTEST_TAIL_S * rate_hz:
        return _unusable(block, Health.unknown(channels), "too_short")
    raw = Recorded.of(block)
    own_first, own_last = block.own_first - block.first, block.own_last - block.first
    missing_frames = int(np.sum((raw.missing >= own_first) & (raw.missing < own_last)))
    if not np.any(raw.extremes[1] > raw.extremes[0]):
        dead = tuple(range(channels))
        silent = replace(Health.unknown(channels), dead_channels=dead, missing_frames=missing_frames)
        return _unusable(block, silent, "bad_samples" if len(raw.missing) else "no_head")

    cleaned = clean(block, raw)
    band, antennas, findings = cleaned.band, cleaned.antennas, cleaned.findings
    ratio = rate_hz / band.rate_hz
    own = range(round(own_first / ratio), round(own_last / ratio))
    picks = _picks(block, raw, cleaned, own, ratio)
    refused = [(block.first + round(onset * ratio), "bad_samples") for onset in picks.broken]
    if block.triggered and not findings.tweeks:
        refused.append(_refusal(block, raw, findings, ratio))

    used = list(antennas.channels)
    in_use = raw.rows if used == list(range(channels)) else raw.rows[used]
    frames = exact_onsets(in_use, picks.onsets, ratio)
    loudness = loudness_of(in_use, picks.onsets, ratio, raw.extremes[:, used])
    gains = (cleaned.noise.gains / raw.units[used, None]).astype(np.float32)
    smooth_gains = (cleaned.noise.smooth_gains / raw.units[used, None]).astype(np.float32)
    main_loudness = _main_loudness(loudness, raw, antennas)
    levels = _levels(cleaned, own, smooth_gains)
    heads = _heads(block, cleaned, picks, in_use, frames, main_loudness, smooth_gains, levels)
    is_kept, cells = _kept_cells(cleaned.rows, picks)
    own_onsets = sorted(onset for onset in (*findings.sferics, *dict(findings.tweeks)) if onset in own)
    scan = Scan(
        band=band,
        antennas=antennas,
        begins_s=block.clock_s(block.first),
        is_dated=block.place(block.first)[2] is not None,
        is_triggered=block.triggered,
        count=cleaned.rows.shape[1],
        is_kept=is_kept,
        cells=cells,
        gains=gains,
        smooth_gains=smooth_gains,
        echo=findings.echo,
        levels=levels,
        loop_likeness=health.loop_likeness(cleaned.rows[-2:]) if cleaned.antennas.has_two_loops else 0.0,
        levels_from_s=block.clock_s(block.own_first) + LEVEL_STEP / 2 / band.rate_hz,
        heads=heads,
        sferics=_sferics(block, raw, cleaned, np.array(own_onsets, int), ratio),
    )
    checked = replace(_health(raw, cleaned, own, loudness[:, picks.is_own]), missing_frames=missing_frames)
    main, is_tweek = in_use[antennas.groups[-1]], picks.is_tweek
    treble = treble_of(main, rate_hz, block.first, frames[is_tweek], heads.strengths[is_tweek])
    return Scanned(checked, scan, refused, treble)
