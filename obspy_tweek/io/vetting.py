"""The checks that every run must pass, whether it comes from a file or from a `Stream`."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate

from obspy_tweek.errors import InputError
from obspy_tweek.io.align import HeldRun
from obspy_tweek.io.contents import whole_rate_hz
from obspy_tweek.io.notes import Notes
from obspy_tweek.parsing.times import NS_PER_S
from obspy_tweek.station.channels import MAX_CHANNELS
from obspy_tweek.station.settings import MAX_RATE_HZ, MIN_RATE_HZ, RATE_SLACK

# Triggered records overlap by twos and threes, and simulated ones may share a start.
MAX_OVERLAP = 1000
# From 1907 to 2198, which leaves room for any clock offset within 64 bits.
_FIRST_NS, _LAST_NS = -2 * 10**9 * NS_PER_S, 72 * 10**8 * NS_PER_S
# What rounding the interval to a microsecond makes of the rates of sound cards, also once they are decimated.
# Those that a logger may really have, such as 200 kHz and its fractions, are left out.
_ROUNDED_RATES_HZ = {
    round(1e6 / interval_us): round(rate / factor)
    for rate in (192_000, 176_400, 96000, 88200, 11025, 12000, 16000, 22050, 24000, 32000, 44100, 48000)
    for factor in range(6, 0, -1)
    if (interval_us := factor * round(1e6 / rate)) % 5 and 10**6 % interval_us
}


def vetted(runs: Sequence[HeldRun], name: str, notes: Notes) -> list[HeldRun]:
    """Return the runs that can hold tweeks, at their true rates. Raises `InputError` if none can."""
    kept, causes = [], []
    for held in runs:
        run = held.run
        if run.frames <= 0:
            continue
        if "rate" in held.settings.values:
            run = replace(run, rate_hz=held.settings.values["rate"], stamps=())
        elif (rate_hz := whole_rate_hz(run.rate_hz)) != run.rate_hz:
            run = replace(run, rate_hz=rate_hz)
        held = replace(held, run=run)
        if cause := _cause(held):
            causes.append(cause)
            continue
        kept.append(held)
        if "rate" not in held.settings.values and (usual := _ROUNDED_RATES_HZ.get(round(run.rate_hz))):
            notes.add(
                name,
                f"has a rate of {run.rate_hz:.0f} Hz, which is what ObsPy's SAC reader makes of {usual} Hz. "
                'Heights would be wrong by as much: set "rate".',
            )
    if not kept:
        raise InputError(f"{name} {causes[0] if causes else 'holds no samples.'}")
    if _deepest_overlap(kept) > MAX_OVERLAP:
        raise InputError(
            f"{name} has over {MAX_OVERLAP} parts for one time. Its clock must have stood still."
        )
    notes.add(name, *(f"has a part that is left out: it {cause}" for cause in causes))
    return kept


def _deepest_overlap(runs: Sequence[HeldRun]) -> int:
    changes = sorted(
        (held.run.channels[0].code, time_ns, change)
        for held in runs
        for time_ns, change in ((held.run.start_ns, 1), (held.run.end_ns, -1))
    )
    return max(accumulate(change for _, _, change in changes))


def _cause(held: HeldRun) -> str | None:
    run = held.run
    if math.isnan(run.rate_hz):
        return 'gives no sampling rate. Set "rate".'
    if run.rate_hz < MIN_RATE_HZ * (1 - RATE_SLACK):
        return (
            f"has a rate of {run.rate_hz:.6g} Hz, too low for tweeks, which need {MIN_RATE_HZ:.0f} Hz. "
            'If that rate is wrong, set "rate".'
        )
    if run.rate_hz > MAX_RATE_HZ:
        return f"has a rate of {run.rate_hz:.6g} Hz, over the limit of {MAX_RATE_HZ:.0f}. Resample it."
    if len(run.channels) > MAX_CHANNELS:
        return f"has {len(run.channels)} channels, over the limit of {MAX_CHANNELS}. Keep only the antennas."
    if not _FIRST_NS < run.start_ns < _LAST_NS:
        return "has an impossible start time. Its header must be garbled."
    return None
