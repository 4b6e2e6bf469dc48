"""The default: the waveform fit, or the paper's methods where flat walls explain a record better."""

from obspy_tweek.estimators import interference, phase, sonogram
from obspy_tweek.estimators.result import Estimate
from obspy_tweek.estimators.waveform.alone import fit_whole, has_flat_walls
from obspy_tweek.estimators.waveform.conditions import Conditions
from obspy_tweek.estimators.waveform.descent import Descent
from obspy_tweek.estimators.waveform.parameters import HIGHEST, LOG_BETA
from obspy_tweek.estimators.waveform.quality import head_misfit
from obspy_tweek.estimators.waveform.verdict import judge
from obspy_tweek.signal.bearing import head_azimuth
from obspy_tweek.signal.record import Record

_SUSPECT_MISFIT = 0.08  # A magnetised guide leaves more than this of a flat one's head.


def _suspects_flat_walls(best: Descent) -> bool:
    """Return whether a fit is poor, or wants a sharper profile than any night has."""
    return head_misfit(best.misfit) > _SUSPECT_MISFIT or best.parameters[LOG_BETA] > HIGHEST[LOG_BETA] - 0.1


def flat_estimate(best: Descent) -> Estimate | None:
    """Return the first flat-wall method's answer, if flat walls beat a record's best fit."""
    if not (_suspects_flat_walls(best) and has_flat_walls(best)):
        return None
    answers = (method.estimate(best.target.record) for method in (interference, sonogram, phase))
    return next((answer for answer in answers if answer.ok), None)


def is_flat(record: Record) -> bool:
    """Return whether flat walls explain a record better than any night's ionosphere."""
    fits = fit_whole(record, head_azimuth(record), Conditions())
    return bool(fits) and _suspects_flat_walls(fits[0]) and has_flat_walls(fits[0])


def estimate(record: Record) -> Estimate:
    """Answer for one record alone."""
    fits = fit_whole(record, head_azimuth(record), Conditions())
    flat = flat_estimate(fits[0]) if fits else None
    return flat or judge(record).estimate
