"""Say what was learnt of each receiver. `run.json` has all the figures; this names those that matter."""

from collections.abc import Mapping, Sequence
from typing import Any

from obspy_tweek.words import counted

_MOST_NAMED = 4
_ENOUGH_TWEEKS = 3  # Fewer would miss most faults, so they vouch for nothing.
# Smaller differences than these are within what the paths' own errors can pass for.
_GAIN_SHARE, _DELAY_US, _PHASE_DEG, _RINGING_US = 0.04, 5.0, 6.0, 150.0


def _findings(learnt: Mapping[str, Any]) -> list[str]:
    found = []
    if abs(learnt.get("loop_gain_ratio", 1) - 1) > _GAIN_SHARE:
        found.append(f"the second loop has {learnt['loop_gain_ratio']:.2f} times the first one's gain")
    for name, words in (("loop_delay_us", "the second loop"), ("electric_delay_us", "the electric channel")):
        if abs(delay_us := learnt.get(name, 0)) > _DELAY_US:
            found.append(f"{words} is {abs(delay_us):.0f} µs {'late' if delay_us > 0 else 'early'}")
    if abs(learnt.get("loop_phase_deg", 0)) > _PHASE_DEG:
        found.append(f"the loops' phases differ by {abs(learnt['loop_phase_deg']):.0f}° in the tails")
    if learnt.get("low_cut_delay_us", 0) > _RINGING_US:
        found.append(f"a low cut delays the tails by {learnt['low_cut_delay_us'] / 1000:.1f} ms")
    if "overload_level" in learnt:
        found.append(f"the amplifier overloads from a sample value of about {learnt['overload_level']:.2g}")
    return found


def receiver_lines(receivers: Sequence[Mapping[str, Any]]) -> list[str]:
    """Return the summary's lines on the receivers."""
    if len(receivers) > _MOST_NAMED:
        return [f"  Receivers {len(receivers)} were learnt; run.json has their figures"]
    lines = []
    for learnt in receivers:
        name = f"{learnt['station_name']}: " if len(receivers) > 1 and learnt["station_name"] else ""
        found, source = _findings(learnt), f"learnt from {counted(learnt['tweeks'], 'tweek')}"
        if found:
            lines.append(f"  Receiver  {name}{'; '.join(found)} ({source}, and allowed for)")
        elif learnt["tweeks"] >= _ENOUGH_TWEEKS:
            lines.append(f"  Receiver  {name}no fault was seen ({source})")
    return lines
