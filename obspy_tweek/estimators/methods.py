"""Run a method by its name. A new one is a module with an `estimate(record)`, and its name in names.py."""

from dataclasses import replace
from importlib import import_module

import numpy as np

from obspy_tweek.estimators.result import Estimate
from obspy_tweek.signal.bearing import head_azimuth
from obspy_tweek.signal.record import Record


def estimate_with(method: str, record: Record) -> Estimate:
    """Run a method on one record."""
    try:
        with np.errstate(all="ignore"):
            answer: Estimate = import_module(f"obspy_tweek.estimators.{method}").estimate(record)
    except np.linalg.LinAlgError:
        answer = Estimate(method, "poor_fit")
    return completed(answer, record)


def completed(answer: Estimate, record: Record) -> Estimate:
    """Add the head's azimuth and the fit's scope, if a method has none of its own."""
    if answer.ok and answer.fit_scope is None:
        answer = replace(answer, fit_scope="tail" if answer.method == "sonogram" else "whole")
    return replace(answer, azimuth=(answer.azimuth or head_azimuth(record)) if record.oriented else None)
