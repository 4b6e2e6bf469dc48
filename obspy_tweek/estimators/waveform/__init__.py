"""The waveform method: all modes together, under a magnetised ionosphere."""

from obspy_tweek.estimators.result import Estimate
from obspy_tweek.estimators.waveform.verdict import judge
from obspy_tweek.signal.record import Record


def estimate(record: Record) -> Estimate:
    """Fit the whole waveform."""
    return judge(record).estimate
