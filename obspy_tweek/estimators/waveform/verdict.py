"""Fit one record with nothing else to go by: it teaches the receiver alone, and is a storm of one."""

from dataclasses import dataclass

import numpy as np

from obspy_tweek.estimators.result import Estimate, Fitted
from obspy_tweek.estimators.waveform.descent import Descent
from obspy_tweek.estimators.waveform.learning import learn
from obspy_tweek.estimators.waveform.storm import Stroke, storm_of_one
from obspy_tweek.estimators.waveform.uncertainty import StormEstimator
from obspy_tweek.signal.record import Record

POOR_FIT = Estimate("waveform", "poor_fit")


@dataclass(frozen=True)
class Verdict:
    """The answer, and the fit behind it."""

    estimate: Estimate
    descent: Descent | None = None

    @property
    def fitted(self) -> Fitted | None:
        """Return the record as the fit saw it, and the model."""
        if self.descent is None:
            return None
        target, misfit = self.descent.target, self.descent.misfit
        delays_s = np.arange(target.traces.shape[1]) / target.grid.rate_hz - target.grid.lead_s
        return Fitted(delays_s, misfit.observed, misfit.modelled, target.usable > 0)


def judge(record: Record) -> Verdict:
    """Fit a record alone."""
    stroke = Stroke(record, learn([record]))
    storm, whole = storm_of_one(stroke)
    if storm is None:
        return Verdict(POOR_FIT, whole)
    fit = storm.fit_of(stroke)
    return Verdict(StormEstimator(storm).estimate(stroke, fit), fit)
