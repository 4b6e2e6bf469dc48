"""Read one block, clean it and find what it holds."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from obspy_tweek.arrays import Floats, Integers
from obspy_tweek.io.levels import copies
from obspy_tweek.pipeline.blocks import SEAM_S, Block
from obspy_tweek.signal.chirp import NO_CHIRP, TAIL_S, Chirp
from obspy_tweek.signal.detection import SHORTEST_TAIL_S, find_tweeks
from obspy_tweek.signal.heads import deaf_rows
from obspy_tweek.signal.hum import remove_hum
from obspy_tweek.signal.record import BEFORE_S, Record, cut_record

_PEAK = 1e4  # Samples are scaled to this, so that their squares fit in float32 whatever their unit.


@dataclass(frozen=True)
class Scan:
    """What a block holds. Frames count from the start of the block's segment."""

    tweeks: list[tuple[int, Record]]
    refused: list[tuple[int, str]]
    """The frame and the reason for each row that needs no estimator to be rejected."""
    sferics: Sequence[int] = ()
    """The frame of each other head."""
    missing_frames: int = 0
    dead_channels: tuple[int, ...] = ()
    leading: Sequence[int] = ()
    """The frames of the sferics that stand clear of louder heads, loudest first."""
    cut: Callable[[int, Chirp], Record] | None = None
    cleaned: Floats | None = None
    first: int = 0
    """The block's samples without hum, and the frame at which they begin."""

    def snippets(self, frames: Sequence[int], like: Record, length_s: float) -> Floats:
        """Return the samples around some heads as (head, channel, time), arranged as a record's are."""
        assert self.cleaned is not None
        firsts = np.array(frames) - self.first - round(BEFORE_S * like.rate_hz)
        samples = firsts[:, None] + np.arange(round(length_s * like.rate_hz))
        return np.stack([self.cleaned[row].take(samples, mode="clip") for row in like.source_rows], axis=1)

    def loudest_sferics(self, count: int) -> Iterator[tuple[int, Record]]:
        """Cut out the sferics that may be a storm's faint strokes."""
        if self.cut is not None:
            yield from ((frame, self.cut(frame, NO_CHIRP)) for frame in self.leading[:count])


def scan_block(block: Block) -> Scan:
    """Find a block's tweeks and cut them out."""
    station, rate_hz = block.segment.station, block.segment.rate_hz
    raw = np.array(block.segment.read(block.first, block.last - block.first), np.float32, order="C")
    own = range(block.own_first - block.first, block.own_last - block.first)
    if raw.shape[1] < SHORTEST_TAIL_S * rate_hz:
        return Scan([], [(block.first, "too_short")] * block.triggered)
    lows, highs = raw.min(axis=1), raw.max(axis=1)
    missing: Integers = np.zeros(0, int)
    if not np.isfinite([lows, highs]).all():
        missing = _bridge_gaps(raw)
        lows, highs = raw.min(axis=1), raw.max(axis=1)
    missing_frames = int(np.sum((missing >= own.start) & (missing < own.stop)))

    # The loops share one scale, because their ratio is the azimuth.
    peaks = np.maximum(np.abs(lows), np.abs(highs))
    loops = np.array([antenna.kind == "magnetic" for antenna in station.antennas])
    peaks[loops] = peaks[loops].max(initial=0)
    alive = highs > lows
    raw /= np.where(alive, peaks / _PEAK, 1)[:, None]
    if not alive.any():
        refused = [(block.first, "bad_samples" if len(missing) else "no_head")] * block.triggered
        return Scan([], refused, (), missing_frames, tuple(range(len(raw))))
    raw = raw if alive.all() else raw[alive]
    cleaned = remove_hum(raw, rate_hz)
    findings = find_tweeks(cleaned, rate_hz)
    # A loop that hears nothing of its own would turn every azimuth to one axis.
    hearing = ~deaf_rows(cleaned, [onset for onset, _ in findings.sferics + findings.tweeks], rate_hz)
    if not block.triggered:  # A short record without noise may hold only one linear wave.
        hearing &= ~copies(cleaned).any(axis=1)
    if not hearing.all():
        raw, cleaned, alive[alive] = raw[hearing], cleaned[hearing], hearing
        findings = find_tweeks(cleaned, rate_hz)
    station = replace(station, antennas=tuple(np.array(station.antennas, object)[alive]))

    def cut(frame: int, chirp: Chirp) -> Record:
        onset, units = frame - block.first, peaks[alive] / _PEAK
        return cut_record(
            raw, cleaned, rate_hz, onset, chirp, findings.noise, station, block.place(frame)[2], units
        )

    def has_gap(onset: int) -> bool:
        return bool(np.any((missing > onset - SEAM_S * rate_hz) & (missing < onset + 0.2 * TAIL_S * rate_hz)))

    tweeks, refused = [], []
    for onset, chirp in findings.tweeks:
        frame = block.first + onset
        if not own.start - SEAM_S * rate_hz <= onset < own.stop + SEAM_S * rate_hz:
            continue
        if has_gap(onset):
            refused.append((frame, "bad_samples"))
        else:
            tweeks.append((frame, cut(frame, chirp)))
    if block.triggered and not findings.tweeks:
        onset, _ = max(findings.sferics, key=lambda head: head[1], default=(0, 0))
        cut_short = raw.shape[1] - onset < SHORTEST_TAIL_S * rate_hz
        reason = "no_head" if not findings.sferics else "too_short" if cut_short else "no_tail"
        refused.append((block.first + onset, "bad_samples" if len(missing) else reason))
    dead = tuple(np.flatnonzero(~alive).tolist())
    if block.triggered:
        return Scan(tweeks, refused, (), missing_frames, dead)
    sferics = [block.first + onset for onset, _ in findings.sferics if onset in own]
    room = range(own.start, min(own.stop, raw.shape[1] - round(SHORTEST_TAIL_S * rate_hz)))
    leading = [
        block.first + onset
        for onset in findings.leading
        if onset in room and not (len(missing) and has_gap(onset))
    ]
    return Scan(tweeks, refused, sferics, missing_frames, dead, leading, cut, cleaned, block.first)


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
