"""A tweek's waveform and its fit, in a few hundred bytes that are kept for the overview's pictures."""

import base64
from typing import TYPE_CHECKING

import numpy as np

from obspy_tweek.arrays import Floats

if TYPE_CHECKING:  # It brings the compiler, which a run with nothing to locate does without.
    from obspy_tweek.estimators.result import Fitted

_SHOWN_S, _TAIL_FROM_S = (-0.001, 0.024), 0.005
_FULL, _LEFT_OUT = 127, -128


def sketch_of(fitted: "Fitted") -> str | None:
    """Return the channel with the strongest tail and its model, as text. Without a tail there is none."""
    shown = (fitted.delays_s > _SHOWN_S[0]) & (fitted.delays_s < _SHOWN_S[1])
    tail = shown & (fitted.delays_s > _TAIL_FROM_S)
    if not tail.any():
        return None
    channel = np.square(fitted.modelled[:, tail]).sum(axis=1).argmax()
    # Linear for the tail and logarithmic for the head, which is many times larger.
    scale = np.abs(fitted.observed[channel, tail]).max() + 1e-30
    lines = np.arcsinh([rows[channel, shown] / scale for rows in (fitted.observed, fitted.modelled)])
    steps = np.round(_FULL * np.clip(lines / (np.abs(lines[0]).max() + 1e-30), -1, 1)).astype(np.int8)
    steps[1, ~fitted.used[shown]] = _LEFT_OUT
    return base64.b64encode(steps.tobytes()).decode()


def lines_of(sketch: str) -> Floats:
    """Return the record and the model, from −1 to 1. The model is NaN where the fit left the record out."""
    steps = np.frombuffer(base64.b64decode(sketch), np.int8).reshape(2, -1)
    return np.where(steps == _LEFT_OUT, np.nan, steps / _FULL)
