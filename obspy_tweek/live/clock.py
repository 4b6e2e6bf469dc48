"""Time samples that have no stamps by when they arrive.

A sample arrives some time after it was taken, never before. So of a second's reads, the one that came
soonest tells the time best. Between corrections, time is counted in samples.
"""

from collections.abc import Sequence
from typing import NamedTuple

from obspy_tweek.live.notices import Notices
from obspy_tweek.parsing.times import NS_PER_S

_TOLERANCE_NS = NS_PER_S // 2  # Above a sound card's buffer and a busy computer's delays.
_BURST_S = 5.0  # More than this at once is a recording that is played fast, and no live source.


class Arrival(NamedTuple):
    counted_ns: int
    """The end of a read, by the count of all samples so far."""
    wall_ns: int
    steady_s: float
    """By a clock that is never set."""


class Clock:
    """Gives the Unix time of sample 0, as it follows from the latest arrivals."""

    def __init__(self, notices: Notices) -> None:
        self._notices, self._zero_ns = notices, 0
        self._last: Arrival | None = None

    def zero_ns(self, arrivals: Sequence[Arrival]) -> int:
        """Take reads that came without a pause between them."""
        before, self._last = self._last, arrivals[-1]
        soonest_ns = min(arrival.wall_ns - arrival.counted_ns for arrival in arrivals)
        if before is None:
            self._notices.say(
                "The pipe has no time stamps, so times are from this computer's clock. They are good to "
                "about a second if that clock is right, and later by any delay on the way. That is too "
                "coarse for `combine` and `compare`."
            )
            is_live = arrivals[-1].counted_ns < _BURST_S * NS_PER_S
            self._zero_ns = soonest_ns if is_live else arrivals[0].wall_ns - arrivals[0].counted_ns
            return self._zero_ns
        step_ns = soonest_ns - self._zero_ns
        counted_s = (self._last.counted_ns - before.counted_ns) / NS_PER_S
        is_paced = counted_s < 1.25 * (self._last.steady_s - before.steady_s)
        if step_ns > _TOLERANCE_NS or (step_ns < -_TOLERANCE_NS and is_paced):
            self._zero_ns = soonest_ns
            self._notices.event(
                "clock",
                f"Times were moved by {step_ns / NS_PER_S:+.1f} s to follow this computer's clock. Samples "
                "were lost, or the sound card's rate is not quite the one given.",
            )
        return self._zero_ns
