"""The default: the waveform fit, or the paper's methods where flat walls explain a record better."""

from obspy_tweek.estimators import interference, phase, sonogram
from obspy_tweek.estimators.result import Estimate
from obspy_tweek.estimators.waveform.alone import has_flat_walls
from obspy_tweek.estimators.waveform.descent import Descent
from obspy_tweek.estimators.waveform.parameters import HIGHEST, LOG_BETA
from obspy_tweek.estimators.waveform.quality import head_misfit
from obspy_tweek.estimators.waveform.verdict import judge
from obspy_tweek.signal.record import Record

_SUSPECT_MISFIT = 0.08  # A magnetised guide leaves more than this of a flat one's head.


def suspects_flat_walls(best: Descent) -> bool:
    """Return whether a fit is poor, or wants a sharper profile than any night has."""
    return head_misfit(best.misfit) > _SUSPECT_MISFIT or best.parameters[LOG_BETA] > HIGHEST[LOG_BETA] - 0.1


def flat_estimate(best: Descent) -> Estimate | None:
    """Return the first flat-wall method's answer, if flat walls beat a record's best fit."""
    if not has_flat_walls(best):
        return None
    answers = (method.estimate(best.target.record) for method in (interference, sonogram, phase))
    return next((answer for answer in answers if answer.ok), None)


def estimate(record: Record) -> Estimate:
    """Answer for one record alone."""
    verdict = judge(record)
    flat = flat_estimate(verdict.whole) if verdict.whole and suspects_flat_walls(verdict.whole) else None
    return flat or verdict.estimate
