"""The table of methods. A new one is a file with an `estimate(record)` and a line here."""

from collections.abc import Callable
from dataclasses import replace

from obspy_tweek.estimators import count, interference, phase, sonogram
from obspy_tweek.estimators.result import Estimate
from obspy_tweek.estimators.waveform import verdict
from obspy_tweek.signal.bearing import head_azimuth
from obspy_tweek.signal.record import Record


def _auto(record: Record) -> Estimate:
    """Use the waveform fit, unless flat walls explain the record better."""
    judged = verdict.judge(record, allow_flat=True)
    if judged is not None:
        return judged.estimate
    for method in (interference, sonogram, phase):
        if (answer := method.estimate(record)).ok:
            break
    return answer


METHODS: dict[str, Callable[[Record], Estimate]] = {
    "auto": _auto,
    "waveform": verdict.estimate,
    "interference": interference.estimate,
    "count": count.estimate,
    "sonogram": sonogram.estimate,
    "phase": phase.estimate,
}


def estimate_with(method: str, record: Record) -> Estimate:
    """Run a method, and add the head's azimuth if the method has none of its own."""
    answer = METHODS[method](record)
    return replace(answer, azimuth=(answer.azimuth or head_azimuth(record)) if record.oriented else None)
