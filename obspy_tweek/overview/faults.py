"""A station's faults, its gaps and its receiver, in words."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from obspy_tweek.arrays import Floats
from obspy_tweek.words import counted, duration, listed, measured, period

if TYPE_CHECKING:
    from obspy_tweek.pipeline.faults import Fault

ENOUGH_TWEEKS = 3  # Fewer would miss most faults, so they vouch for nothing.
_MOST_TIMES = 3
_LEAST_GAP_S, _NIGHTS_APART_S = 1.0, 6 * 3600  # The pipeline ends a night at such a pause too.
_LEAST_PLANNED, _PLANNED_SHARE = 3, 0.1  # So many gaps of nearly one length are a schedule.
_KIND_NAMES = {
    "tones": "Tones",
    "clicks": "Repeating clicks",
    "band": "A filter in the band",
    "dead": "A dead channel",
    "muted": "A muted input",
    "gain_step": "A change of gain",
    "misordered": "Channels in the wrong order",
    "mirrored": "Mirrored loops",
    "reversed": "A reversed electric channel",
    "daytime": "Tweeks by day",
}


class Finding(NamedTuple):
    """One kind of fault, in words."""

    name: str
    text: str
    advice: str


def kind_name(kind: str) -> str:
    return _KIND_NAMES.get(kind, kind.replace("_", " ").capitalize())


def fault_findings(faults: Iterable["Fault"]) -> list[Finding]:
    """Return a finding for each kind of fault, with the first few times at which it held."""
    alike = defaultdict(list)
    for fault in faults:
        alike[fault.kind].append(fault)
    return [Finding(kind_name(kind), _told(own), own[0].advice) for kind, own in alike.items()]


def _told(faults: Sequence["Fault"]) -> str:
    times = defaultdict(list)
    for fault in faults[:_MOST_TIMES]:
        times[fault.what if fault.is_allowed_for else f"the recording {fault.what}"].append(fault.when)
    sentences = [f"{what[0].upper()}{what[1:]}, {listed(own)}." for what, own in times.items()]
    if len(faults) > _MOST_TIMES:
        sentences.append(f"It came back {counted(len(faults) - _MOST_TIMES, 'time')} more.")
    return " ".join(sentences)


def gap_finding(starts_s: Floats, lengths_s: Floats) -> Finding | None:
    """Describe the pauses within a night that are no part of a schedule."""
    order = np.argsort(starts_s)
    ends_s = np.maximum.accumulate((starts_s + lengths_s)[order])[:-1]
    gaps_s = starts_s[order][1:] - ends_s
    is_gap = (gaps_s > _LEAST_GAP_S) & (gaps_s < _NIGHTS_APART_S)
    usual_s = np.median(gaps_s[is_gap]) if is_gap.any() else 0.0
    is_planned = is_gap & (np.abs(gaps_s - usual_s) < _PLANNED_SHARE * usual_s)
    if is_planned.sum() >= _LEAST_PLANNED:
        is_gap &= ~is_planned
    if not is_gap.any():
        return None
    longest = np.where(is_gap, gaps_s, 0).argmax()
    when = period(*(np.datetime64(round(each), "s") for each in ends_s[longest] + [0, gaps_s[longest]]))
    text = f"Nothing was recorded for {duration(gaps_s[longest])}, from {when}."
    if is_gap.sum() > 1:
        text += f" There were {is_gap.sum()} gaps, of {duration(gaps_s[is_gap].sum())} in all."
    return Finding(
        "A gap", text, "Unless you stopped it, check the recorder's power, disk and sleep settings."
    )


def receiver_facts(learnt: Mapping[str, Any], count: int) -> dict[str, str]:
    """Return the figures of one of `count` receivers, by their labels."""

    def figure(name: str, unit: str, factor: float = 1.0) -> str:
        return measured(factor * learnt.get(name, np.nan), 0, unit)

    source = counted(round(learnt["tweeks"]), "tweek")
    if count > 1:
        since = f", from {learnt['since'][:16].replace('T', ' ')} UTC" if learnt.get("since") else ""
        source += f"{since}. It was learnt {count} times, and run.json has them all."
    facts = {
        "Learnt from": source,
        "Second loop's gain": measured(
            learnt.get("loop_gain_ratio", np.nan), learnt.get("loop_gain_sigma", 0), " times the first one's"
        ),
        "Second loop's delay": figure("loop_delay_us", " µs"),
        "Its phase in the tails": figure("loop_phase_deg", "°"),
        "Leak between the loops": figure("loop_leak", " %", 100),
        "Electric channel's delay": figure("electric_delay_us", " µs"),
        "Low cut's delay of the tails": figure("low_cut_delay_us", " µs"),
    }
    if "overload_level" in learnt:
        facts["Overloads from"] = f"a sample value of {learnt['overload_level']:g}"
    return {label: text for label, text in facts.items() if text}
