"""Name what was wrong with a station in a night, when it held, and what to try."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from obspy_tweek.fit import unknowns as at
from obspy_tweek.night.model import MIRRORED, MISORDERED, PEAK, Night, Receiver
from obspy_tweek.pipeline.blocks import Block
from obspy_tweek.signal.health import Health
from obspy_tweek.signal.limits import FEW_CLICKS
from obspy_tweek.words import listed

_LEAST_TWEEKS = 3
_TAIL_HZ = 1800.0
_SAME_TONE_HZ, _MOST_TONES = 150.0, 6
_JOINED_S = 120.0  # A fault that is back within this time has not ended.
# A chance finding in a block or two is no fault: it must hold in this share of the blocks that it spans.
_LEAST_SHARE, _LEAST_BLOCKS = 0.3, 3
_SURE_TONE_DB = 30.0  # Some thirty times the power at which a line is first named.
_CLIPPED_SHARE = 0.3
_FENCE_PERIOD_S = 0.3  # A fence clicks about once a second, and a dimmer at twice the mains' frequency.
# Smaller differences than these are within what the paths' own errors can pass for.
_GAIN_SHARE, _DELAY_US, _PHASE_DEG, _RINGING_US, _LEAK = 0.06, 5.0, 6.0, 150.0, 0.03


@dataclass(frozen=True)
class Fault:
    """One thing that was wrong for a while."""

    station: str
    file: str
    kind: str
    what: str
    """What follows the file's name in a sentence, such as "has a tone at 4413 Hz"."""
    advice: str
    first_s: float
    last_s: float
    is_dated: bool
    is_allowed_for: bool = False
    """Whether the rows have lost nothing by it, so that it needs no warning."""

    @property
    def when(self) -> str:
        if not self.is_dated:
            return f"from {self.first_s % 1e6:.0f} to {self.last_s % 1e6:.0f} s"
        first, last = (
            str(np.datetime64(round(each), "s")).split("T") for each in (self.first_s, self.last_s)
        )
        return f"from {' '.join(first)} to {last[1] if last[0] == first[0] else ' '.join(last)} UTC"


def _spans(blocks: Sequence[Block], holds: Sequence[bool], sure: Sequence[bool]) -> Iterator[slice]:
    """Yield the runs of blocks in which something holds. One `sure` block is enough for a run."""
    found = np.flatnonzero(holds)
    times_s = np.array([blocks[index].clock_s(blocks[index].own_first) for index in found.tolist()])
    # A pause in the recording ends no fault: a station may record only a minute in each fifteen.
    has_ended = (np.diff(times_s) > _JOINED_S) & (np.diff(found) > 1)
    for run in np.split(found, 1 + np.flatnonzero(has_ended)):
        if not len(run):
            continue
        least = max(min(_LEAST_BLOCKS, len(blocks) / 2), _LEAST_SHARE * np.ptp(run))
        if len(run) >= least or any(sure[index] for index in run):
            yield slice(run[0], run[-1] + 1)


def _tones(healths: Sequence[Health]) -> str:
    pitches_hz = np.sort([pitch_hz for each in healths for pitch_hz in each.tones_hz])
    groups = np.split(pitches_hz, 1 + np.flatnonzero(np.diff(pitches_hz) > _SAME_TONE_HZ))
    groups = sorted(groups, key=len, reverse=True)[:_MOST_TONES]
    named = sorted(float(np.median(group)) for group in groups if len(group) >= _LEAST_SHARE * len(groups[0]))
    return f"has {'a tone' if len(named) == 1 else 'tones'} at {listed([f'{each:.0f}' for each in named])} Hz"


def _median(values: Iterator[float | None]) -> float:
    return float(np.median([value for value in values if value is not None]))


def _clicks(healths: Sequence[Health]) -> str:
    has_rhythm = 2 * sum(each.click_period_s is not None for each in healths) > len(healths)
    period_s = _median(each.click_period_s for each in healths) if has_rhythm else None
    if period_s is None:
        source = "and rings with no rhythm, like a loose contact or a relay"
    elif period_s > _FENCE_PERIOD_S:
        source = f"every {period_s:.2f} s, like an electric fence"
    else:
        source = f"{1 / period_s:.0f} times a second, like a dimmer's buzz"
    count = sum(each.clicks for each in healths)
    return f"has interference that clicks {source} ({count} clicks, not counted as sferics)"


def _echo(healths: Sequence[Health]) -> str:
    delay_ms = 1e3 * _median(each.echo_s for each in healths)
    return f"repeats everything after {delay_ms:.1f} ms, as an echo or a comb filter does"


def _band(healths: Sequence[Health]) -> str:
    cut_hz = _median(each.cut_hz for each in healths)
    return f"has been through a filter that cuts into the tweeks' band at about {cut_hz:.0f} Hz"


def _is_muted(health: Health) -> bool:
    return len(health.dead_channels) == len(health.noise_db)


def _is_sure(kind: str, health: Health) -> bool:
    """Return whether one block shows a fault too plainly for it to be a chance finding."""
    return kind in ("dead", "muted") or (kind == "tones" and bool(np.any(health.tone_db > _SURE_TONE_DB)))


def _dead(healths: Sequence[Health]) -> str:
    dead = max((each.dead_channels for each in healths), key=len)
    channels = listed([str(row + 1) for row in dead])
    return f"hears nothing of its own on channel {channels} of those in use, which was left out"


class _BlockFault(NamedTuple):
    sign: Callable[[Health], object]
    """Is true of a block that shows the fault."""
    describe: Callable[[Sequence[Health]], str]
    advice: str


_MOVE = (
    "Move the antenna away from the house and its cables, or switch things off in turn to find the source."
)
_OF_BLOCKS = {
    "tones": _BlockFault(
        lambda each: each.tones_hz, _tones, f"They were taken out, with what lay under them. {_MOVE}"
    ),
    "clicks": _BlockFault(lambda each: each.clicks > FEW_CLICKS or each.click_period_s, _clicks, _MOVE),
    "echo": _BlockFault(
        lambda each: each.echo_s,
        _echo,
        "The repeats got no rows, but they cut the tails short. "
        "Record without it: hum is removed here anyway.",
    ),
    "band": _BlockFault(
        lambda each: each.cut_hz,
        _band,
        "Distances are less sure, and may be wrong. Keep all from 1.5 to 7 kHz.",
    ),
    "automatic_gain": _BlockFault(
        lambda each: each.has_automatic_gain,
        lambda _: "has automatic gain: the noise ducks after each loud sferic",
        "The azimuths' sigmas were widened, and strengths left out. "
        "Switch off the recorder's AGC or limiter.",
    ),
    "dead": _BlockFault(
        lambda each: each.dead_channels and not _is_muted(each),
        _dead,
        "Check the antenna and its cable.",
    ),
    "muted": _BlockFault(
        _is_muted,
        lambda _: "is muted: its samples never change",
        "Check the recorder's input, its mute switch and the cable.",
    ),
}


def faults_of_blocks(blocks: Sequence[Block], healths: Sequence[Health]) -> Iterator[Fault]:
    """Yield what the scans of one night's blocks showed."""
    for kind, (shows, describe, advice) in _OF_BLOCKS.items():
        holds = [bool(shows(each)) for each in healths]
        for span in _spans(blocks, holds, [_is_sure(kind, each) for each in healths]):
            first, last = blocks[span][0], blocks[span][-1]
            what = describe([each for each in healths[span] if shows(each)])
            yield Fault(
                first.segment.station.name,
                first.file,
                kind,
                what,
                advice,
                first.clock_s(first.own_first),
                last.clock_s(last.own_last),
                first.is_dated,
            )


def receiver_figures(night: Night, number: int) -> dict[str, float]:
    """Return what was learnt of a receiver, as docs/method.md lists it, as far as its antennas give it."""
    receiver, paths = night.receivers[number], [path for path in night.paths if path.receiver == number]
    if not paths:
        return {}
    values, weights = receiver.values, [len(path.members) for path in paths]
    figures = {
        name: float(np.median(np.repeat([path.delays_us[place] for path in paths], weights)))
        for place, name in enumerate(("low_cut_delay_us", "electric_delay_us"))
    }
    if receiver.antennas.has_two_loops:
        figures["loop_gain_ratio"] = receiver.loop_gain
        figures["loop_gain_sigma"] = math.sqrt(receiver.covariance[at.LOOP_LOG_GAIN, at.LOOP_LOG_GAIN])
        figures["loop_delay_us"] = values[at.LOOP_DELAY_US]
        figures["loop_phase_deg"] = math.degrees(values[at.LOOP_CUT] * at.CUT_HZ / _TAIL_HZ)
        figures["loop_leak"] = values[at.LOOP_LEAK]
    figures["overload_level"] = receiver.overload_level
    known = {name: float(f"{value:.3g}") for name, value in figures.items() if math.isfinite(value)}
    return {"tweeks": sum(weights), **known}


def _learnt_faults(learnt: dict[str, float]) -> Iterator[tuple[str, str]]:
    if abs(learnt.get("loop_gain_ratio", 1) - 1) > max(_GAIN_SHARE, 2.5 * learnt.get("loop_gain_sigma", 0)):
        yield "loop_gain", f"the second loop has {learnt['loop_gain_ratio']:.2f} times the first one's gain"
    for name, words in (("loop_delay_us", "the second loop"), ("electric_delay_us", "the electric channel")):
        if abs(delay_us := learnt.get(name, 0)) > _DELAY_US:
            way = "late" if delay_us > 0 else "early"
            yield name.removesuffix("_us"), f"{words} is {abs(delay_us):.0f} µs {way}"
    if abs(learnt.get("loop_phase_deg", 0)) > _PHASE_DEG:
        yield "loop_phase", f"the loops' phases differ by {abs(learnt['loop_phase_deg']):.0f}° in the tails"
    if (leak := abs(learnt.get("loop_leak", 0))) > _LEAK:
        yield "loop_leak", f"the loops leak {100 * leak:.0f} % into each other, or are not square"
    if learnt.get("low_cut_delay_us", 0) > _RINGING_US:
        yield "low_cut", f"a low cut delays the tails by {learnt['low_cut_delay_us'] / 1000:.1f} ms"


def _harmful_faults(night: Night, receiver: Receiver, number: int) -> Iterator[tuple[str, str, str]]:
    peaks = np.concatenate(
        [np.zeros(0), *(path.members.figures[:, PEAK] for path in night.paths if path.receiver == number)]
    )
    if receiver.wiring == MISORDERED:
        yield (
            MISORDERED,
            "has tails that are stronger in the electric channel than in a loop, which cannot be",
            "The channels seem to be in the wrong order, or to have rotated, or a loop has died, "
            "so the azimuths were left out. "
            "In --channels, Z is the one with the weakest tails.",
        )
        return  # It brings the other signs with it, and their advice would mislead.
    if receiver.wiring == MIRRORED:
        yield (
            MIRRORED,
            "has tails that turn the wrong way for the geomagnetic dip",
            "The loops are swapped or one is reversed, so the azimuths are mirrored or left out, unless the "
            "latitude has the wrong sign. "
            "Mend --channels or --gains, or let `obspy-tweek compare` find which.",
        )
    elif receiver.reversed_log_odds > 0:
        yield (
            "reversed",
            "has tweeks that come from the side opposite to the one that their electric channel gives",
            "That channel seems reversed, so it settled no side. Give it a negative factor in --gains.",
        )
    if math.isfinite(receiver.overload_level):
        yield (
            "overload",
            f"overloads its amplifier from a sample value of about {receiver.overload_level:.2g}",
            "Loud heads counted for less. Lower the gain ahead of the sound card.",
        )
    if np.isinf(peaks).sum() >= max(_LEAST_TWEEKS, _CLIPPED_SHARE * len(peaks)):
        yield (
            "clipping",
            f"clips in {np.isinf(peaks).sum()} of {len(peaks)} tweeks",
            "That blurs the azimuth and the distance. Lower the gain.",
        )


def faults_of_receivers(night: Night, blocks: Sequence[Block]) -> list[Fault]:
    """Return what a night's model shows of its receivers."""
    faults: list[Fault] = []
    for new in _of_each_receiver(night, blocks):
        # When an antenna dies, the others are learnt anew, and show again the faults that they had.
        if not any(
            old.kind == new.kind and old.first_s <= new.first_s and new.last_s <= old.last_s for old in faults
        ):
            faults.append(new)
    return faults


def _file_at(night: Night, blocks: Sequence[Block], time_s: float) -> str:
    return next((block.file for block in blocks if block.clock_s(block.own_last) > time_s), night.file)


def _gain_steps(night: Night, receiver: Receiver, blocks: Sequence[Block], last_s: float) -> Iterator[Fault]:
    ends_s = [*receiver.gain_steps[:, 0].tolist(), last_s][1:]
    for (time_s, step), end_s in zip(receiver.gain_steps.tolist(), ends_s, strict=True):
        yield Fault(
            night.station,
            _file_at(night, blocks, time_s),
            "gain_step",
            f"has a change of gain: the second loop's is {math.exp(step):.2f} times "
            "what it was against the first",
            "The azimuths allow for it. Check the connectors, and that nothing sets the levels.",
            time_s,
            end_s,
            night.is_dated,
        )


def _of_each_receiver(night: Night, blocks: Sequence[Block]) -> Iterator[Fault]:
    for number, receiver in enumerate(night.receivers):
        later = [each.since_s for each in night.receivers[number + 1 :] if each.antennas == receiver.antennas]
        first_s, last_s = receiver.since_s, min(later, default=night.last_s)
        file = _file_at(night, blocks, first_s)
        if last_s <= first_s:
            continue
        when = first_s, last_s, night.is_dated
        for kind, what, advice in _harmful_faults(night, receiver, number):
            yield Fault(night.station, file, kind, what, advice, *when)
        if receiver.wiring != MISORDERED:
            yield from _gain_steps(night, receiver, blocks, last_s)
            for kind, what in _learnt_faults(receiver_figures(night, number)):
                yield Fault(night.station, file, kind, what, "", *when, is_allowed_for=True)
