"""The filter and the trigger that ObsPy finds through the package's entry points."""

from typing import Any

import numpy as np


def _plain(data: Any) -> Any:
    """Return samples as floats, with NaN where they are masked."""
    return np.ma.filled(np.ma.asarray(data, float), np.nan)


def dehum(data: Any, df: float) -> Any:
    """Remove mains hum from one channel sampled at `df` Hz: `stream.filter("dehum")`."""
    from obspy_tweek.signal.hum import remove_hum

    values = _plain(data)
    cleaned = values.copy()
    known = np.isfinite(values)
    scale = np.abs(values[known]).max(initial=0) / 1e4
    if scale > 0:
        rows = np.where(known, values - values[known].mean(), 0)[None].astype(np.float32) / np.float32(scale)
        cleaned -= scale * (rows - remove_hum(rows, float(df)))[0]
    return np.ma.masked_array(cleaned, data.mask) if np.ma.isMaskedArray(data) else cleaned


def sferic(data: Any, df: float = 48_000.0) -> Any:
    """Return the power in a sferic's band over its background: `stream.trigger("sferic")`.

    ObsPy does not tell a trigger the sampling rate, so pass it as `df` if it is far from 48 kHz. Heads
    reach 16 and far more; noise stays near 1.
    """
    from obspy_tweek.signal.heads import pulses_of

    values = np.nan_to_num(_plain(data))
    out = np.zeros(len(values))
    if len(values) > 1e-3 * df and (peak := np.abs(values).max()) > 0:
        pulses = pulses_of((values[None] * (1e4 / peak)).astype(np.float32), float(df))
        out = np.interp(np.arange(len(values)), pulses.step * np.arange(len(pulses.level)), pulses.level)
    return out
