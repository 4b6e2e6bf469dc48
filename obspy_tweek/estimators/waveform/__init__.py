"""The waveform method: all modes together, under a magnetised ionosphere.

A record passes once through these stages. `limits` holds every threshold.

1. `learning` finds the recording's `conditions`, above all its receiver.
2. `alone` fits a tweek that no storm explains: `search` finds the valleys, and `descent` goes down each.
3. `storm` and `joint` solve one path for all the tweeks that share it.
4. `uncertainty` turns a stroke's place in its storm into an estimate with sigmas.

They all use the same `target` (the record), `model` (the path's fields) and `objective` (their misfit).
"""

from obspy_tweek.estimators.result import Estimate
from obspy_tweek.estimators.waveform.verdict import judge
from obspy_tweek.signal.record import Record


def estimate(record: Record) -> Estimate:
    """Fit the whole waveform."""
    return judge(record).estimate
