"""Fit one record with nothing else to go by: it teaches the receiver alone, and is a storm of one."""

from dataclasses import dataclass

from obspy_tweek.estimators.result import Estimate, Fitted
from obspy_tweek.estimators.waveform.learning import learn
from obspy_tweek.estimators.waveform.storm import Stroke, storm_of_one
from obspy_tweek.estimators.waveform.uncertainty import StormEstimator
from obspy_tweek.signal.record import Record

POOR_FIT = Estimate("waveform", "poor_fit")


@dataclass(frozen=True)
class Verdict:
    """The answer, and the fit behind it."""

    estimate: Estimate
    fitted: Fitted | None = None


def judge(record: Record) -> Verdict:
    """Fit a record alone."""
    stroke = Stroke(record, learn([record]))
    storm, whole = storm_of_one(stroke)
    if storm is None:
        return Verdict(POOR_FIT, whole.misfit.fitted if whole else None)
    fit = storm.fit_of(stroke)
    return Verdict(StormEstimator(storm).estimate(stroke, fit), fit.misfit.fitted)
