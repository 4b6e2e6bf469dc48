"""Gather blocks into shifts: the stretches of one station's recording that one worker takes from end to end.

A shift learns its receiver and its storms anew. So its result depends on nothing outside it, and the
catalogue is the same however the shifts are shared out, and after a resumed run.
"""

import hashlib
from collections import defaultdict
from collections.abc import Hashable, Sequence

from obspy_tweek.pipeline.blocks import Block

Shift = list[Block]

# Long enough that learning is a small part of the work, and short enough to keep all cores busy.
SHIFT_S = 150.0
_TRIGGERED_WORTH_S = 3.0  # Fifty records make a shift.
_SHORTEST_SHARE = 0.4  # A shorter rest would learn little, so it joins the shift before.
_HALVED_FROM_S = 60.0  # A run that would be one shift is halved for a second core, unless it is shorter.
_LONGEST_PAUSE_S = 6 * 3600  # By the next night, the receiver may have been changed.


def station_of(block: Block) -> Hashable:
    """Return what is the same for all the blocks of one receiver at one site."""
    station = block.segment.station
    return (
        station.name,
        station.antennas,
        station.pose,
        station.toward_deg,
        block.segment.rate_hz,
        block.triggered,
    )


def _begins_s(block: Block) -> float | None:
    time_ns = block.place(block.own_first)[2]
    return None if time_ns is None else time_ns / 1e9


def _cut(run: list[Block]) -> list[Shift]:
    shifts, lengths_s = list[Shift](), list[float]()
    for block in run:
        if not shifts or lengths_s[-1] > SHIFT_S - 1:
            shifts.append([])
            lengths_s.append(0.0)
        shifts[-1].append(block)
        lengths_s[-1] += max(block.duration_s, _TRIGGERED_WORTH_S)
    if len(shifts) > 1 and lengths_s[-1] < _SHORTEST_SHARE * SHIFT_S:
        shifts[-2:] = [shifts[-2] + shifts[-1]]
    if len(shifts) == 1 and not run[0].triggered and sum(each.duration_s for each in run) >= _HALVED_FROM_S:
        return [run[: len(run) // 2], run[len(run) // 2 :]]
    return shifts


def runs_of(by_segment: Sequence[Sequence[Block]]) -> list[list[Shift]]:
    """Return the shifts of each unbroken run of one station, in order of time.

    They are counted from a run's start, so new files at its end change only its last shifts.
    """
    by_station: dict[Hashable, list[Block]] = defaultdict(list)
    for number, blocks in enumerate(by_segment):
        for block in blocks:
            # Recordings with no time may be of any two nights.
            apart = None if _begins_s(block) is not None else block.triggered or number + 2
            by_station[station_of(block), apart].append(block)
    runs: list[list[Block]] = []
    for blocks in by_station.values():
        runs.append([])
        before_s = float("inf")
        for block in sorted(blocks, key=lambda each: _begins_s(each) or 0):
            # A night's few triggered records would teach little, so those of several nights go together.
            if (begins_s := _begins_s(block) or 0) - before_s > _LONGEST_PAUSE_S and not block.triggered:
                runs.append([])
            runs[-1].append(block)
            before_s = begins_s
    return [_cut(run) for run in runs]


def key_of(shift: Shift) -> str:
    """Return a digest of all that a shift's result depends on, but for the options and the program."""
    return hashlib.sha256("".join(block.key for block in shift).encode()).hexdigest()
