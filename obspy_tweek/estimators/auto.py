"""The default: the best method that a record supports."""

from obspy_tweek.estimators import interference, phase, sonogram
from obspy_tweek.estimators.result import Estimate
from obspy_tweek.estimators.waveform.verdict import judge
from obspy_tweek.signal.record import Record


def estimate(record: Record) -> Estimate:
    """Use the waveform fit, unless flat walls explain the record better."""
    verdict = judge(record, try_flat=True)
    if verdict.flat_is_better:
        for method in (interference, sonogram, phase):
            if (answer := method.estimate(record)).ok:
                return answer
    return verdict.estimate
