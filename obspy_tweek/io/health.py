"""What in a recording's samples and times will hurt the results."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from obspy_tweek.errors import InputError
from obspy_tweek.geo.sun import solar_zenith_deg
from obspy_tweek.io.levels import copies, flat_tops
from obspy_tweek.io.mains import rate_doubt
from obspy_tweek.io.recording import Segment
from obspy_tweek.parsing.times import NS_PER_S
from obspy_tweek.station.channels import entry_of

# A recording of up to a minute is looked at whole. Of a longer one, this many blocks are spread evenly.
BLOCKS, BLOCK_S = 60, 1.0
# A weak signal repeats its extremes by chance. This many of its steps from the middle, a repeat is a ceiling.
MIN_STEPS = 100
# A smooth peak may give two equal samples, but not this many in one block.
MIN_PILE = 3
# Sferics come from all sides, so two working loops never differ by this much.
DEAD_LOOP_RATIO = 30.0
# A tail is a hundredth of its head, so under a head of fewer steps than this it is lost in the rounding.
FAINT_STEPS = 300
# Enough to tell the level and the hum, which last.
_GLANCE_BLOCKS = 3
SUNSET_ZENITH_DEG = 90.0
_SUN_STEP_S = 600


def ailments(segments: Sequence[Segment]) -> list[str]:
    """Return warnings that read on from the recording's name. Raises `InputError` if it cannot be read."""
    fullest = max((segment.station.antennas for segment in segments), key=len)
    blocks = list(_spread([segment for segment in segments if segment.station.antennas == fullest], BLOCKS))
    places = next(segment.channels for segment in segments if segment.station.antennas == fullest)
    names = [
        f"channel {(channel.place[0] if channel.place else index) + 1} ({entry_of(antenna)})"
        for index, (antenna, channel) in enumerate(zip(fullest, places, strict=True))
    ]
    found = []
    if lost := sum(int(np.isnan(block).any(axis=0).sum()) for block in blocks):
        found.append(
            f"has {lost} samples that are NaN or garbled, of those looked at. Tweeks there are lost."
        )
    blocks = [whole for block in blocks if (whole := block[:, ~np.isnan(block).any(axis=0)]).size]
    if blocks:
        for row, name in enumerate(names):
            if _clips([block[row] for block in blocks]):
                found.append(f"clips in {name}, which blurs the azimuth and the distance. Lower the gain.")
        found += _wiring(blocks, names, [antenna.kind != "electric" for antenna in fullest])
    found += spoilers(segments)
    if (share := _daytime_share(segments)) > 0:
        when = "by day" if share == 1 else f"{max(share, 0.01):.0%} by day"
        found.append(
            f"was recorded {when}. Tweeks need night along the path; if it was night, check the zone."
        )
    return found


def spoilers(segments: Sequence[Segment]) -> list[str]:
    """Return warnings of a wrong rate or too little gain, from a glance at segments of one rate."""
    try:
        blocks = [block for block in _spread(segments, _GLANCE_BLOCKS, 2.0) if np.isfinite(block).all()]
    except InputError:  # Whoever reads the rest reports it.
        return []
    found = [rate_doubt(blocks, segments[0].rate_hz)]
    if blocks and all(_is_faint(block) for block in blocks):
        found.append("is nearly silent: most samples are equal, so tails are rounded away. Raise the gain.")
    return [warning for warning in found if warning]


def _is_faint(block: NDArray[np.float32]) -> bool:
    faint = []
    for row in block:
        levels, counts = np.unique(row, return_counts=True)
        if len(levels) > 1:
            faint.append(2 * counts.max() > len(row) and np.ptp(levels) < FAINT_STEPS * np.diff(levels).min())
    return bool(faint) and all(faint)


def _spread(
    segments: Sequence[Segment], count: int, length_s: float = BLOCK_S
) -> Iterator[NDArray[np.float32]]:
    size = round(length_s * segments[0].rate_hz)
    edges = np.cumsum([0] + [-(-segment.frames // size) for segment in segments])
    for block in np.unique(np.linspace(0, edges[-1] - 1, count).round().astype(int)):
        index = int(np.searchsorted(edges, block, side="right")) - 1
        first = int(block - edges[index]) * size
        if count < BLOCKS:  # A few blocks must all be whole.
            first = max(min(first, segments[index].frames - size), 0)
        yield segments[index].read(first, min(size, segments[index].frames - first))


def _clips(rows: list[NDArray[np.float32]]) -> bool:
    """Tell whether a channel's samples pile up at a ceiling in any block."""
    step = float(np.diff(np.unique(rows[0])).min(initial=np.inf))
    loudest = max(float(np.abs(row).max()) for row in rows)
    # A block's own extreme is no ceiling if others go well beyond it.
    return any(
        (flat_tops(row, MIN_STEPS * step, MIN_PILE) & (np.abs(row) > 0.5 * loudest)).any() for row in rows
    )


def _wiring(blocks: list[NDArray[np.float32]], names: list[str], loops: list[bool]) -> Iterator[str]:
    levels = np.sqrt(np.sum([block.var(axis=1, dtype=np.float64) for block in blocks], axis=0))
    loudest_loop = levels[loops].max(initial=0)
    for name, level, is_loop in zip(names, levels, loops, strict=True):
        if level == 0 or (is_loop and level * DEAD_LOOP_RATIO < loudest_loop):
            sign = f"is {loudest_loop / level:.0f} times weaker than another" if level else "never changes"
            yield f'has a dead {name}: it {sign}. Skip it with x in "channels", or set "gains".'
    for other, one in np.argwhere(np.mean([copies(block) for block in blocks], axis=0) > 0.5):
        yield f'has one signal in both {names[one]} and {names[other]}. Skip one with x in "channels".'


def _daytime_share(segments: Sequence[Segment]) -> float:
    places = []
    for segment in segments:
        for piece in segment.pieces:
            for second in range(0, int(piece.frames / segment.rate_hz) + 1, _SUN_STEP_S):
                if piece.start_ns is not None:
                    time_ns = piece.start_ns + second * NS_PER_S
                    if (pose := segment.station.pose_at(time_ns)).latitude is not None:
                        places.append((pose.latitude, pose.longitude, time_ns / NS_PER_S))
    return float(np.mean(solar_zenith_deg(*np.array(places).T) < SUNSET_ZENITH_DEG)) if places else 0.0
