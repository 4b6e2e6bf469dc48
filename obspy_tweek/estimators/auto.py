"""The default: the waveform fit, unless flat walls explain a record better. Then the paper's methods answer."""

from obspy_tweek.estimators import interference, phase, sonogram
from obspy_tweek.estimators.result import Estimate
from obspy_tweek.estimators.waveform.alone import has_flat_walls
from obspy_tweek.estimators.waveform.descent import Descent
from obspy_tweek.estimators.waveform.parameters import HIGHEST, LOG_BETA
from obspy_tweek.estimators.waveform.quality import head_misfit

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
