"""Compare the loops' gains over many heads, with no model of their paths.

A head is one linearly polarised wave. So the ratio of the two loops' amplitudes is the same at every
frequency, and the sum of their powers is the electric channel's, but for what the receiver does to them.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft

from obspy_tweek.arrays import Floats
from obspy_tweek.signal.alignment import head_of
from obspy_tweek.signal.receiver import BALANCE_HZ
from obspy_tweek.signal.record import Record

_WINDOW_S = 2e-4  # Later hops are no longer linear.
_HALF_BAND_HZ = 1500.0
_LEAST_OVER_NOISE = 30.0
_SCATTER = 0.04  # What the sky waves leave in one head's log ratio, with the wave at 45° to both loops.
_USUAL_TILT = 0.06  # What unlike high cuts do to that ratio an octave up.
_LEAST_HEADS = 8
_ALIKE_DEG = 4.0


@dataclass(frozen=True)
class Balance:
    """The second loop's gain over the first's, as logarithms."""

    tilts: Floats
    """At `BALANCE_HZ`, less that at the first of them."""
    log_gain: float = 0.0
    log_gain_sigma: float = np.inf
    """At the first of them. It takes an electric channel, and heads from several bearings."""


def _band_powers(record: Record, delay_us: float) -> Floats:
    """Return each channel's power in each band of the head, or NaN where the band is lost in the noise.

    Of the loops' field only the linear part counts, since the rest lies along the path.
    """
    rows, onset = head_of(record, turned=False)
    delays_s = (np.arange(rows.shape[1]) - onset) / record.rate_hz
    windows = np.exp(-(((delays_s - [[4e-5], [-6e-4]]) / _WINDOW_S) ** 2))
    spectra, at_hz = (
        scipy.fft.rfft(rows * windows[:, None]),
        scipy.fft.rfftfreq(rows.shape[1], 1 / record.rate_hz),
    )
    bands = (np.abs(at_hz - BALANCE_HZ[:, None]) < _HALF_BAND_HZ).T
    head, noise = (spectra.real**2 + spectra.imag**2) @ bands
    cross = np.abs(
        (spectra[0, -1] * spectra[0, -2].conj() * np.exp(2e-6j * np.pi * delay_us * at_hz)).real @ bands
    )
    head[-2:] -= 0.5 * (head[-1] + head[-2] - np.hypot(head[-1] - head[-2], 2 * cross))
    heard = (head[-2:].sum(axis=0) > _LEAST_OVER_NOISE * noise[-2:].sum(axis=0)) & (
        0.45 * record.rate_hz > BALANCE_HZ
    )
    return np.where(heard, np.maximum(head, 0) + 1e-30, np.nan)


def _robust_fit(design: Floats, values: Floats, sigmas: Floats, shares: Floats) -> tuple[Floats, Floats]:
    """Return a linear fit and its sigmas, with Cauchy's weights. Each value counts by its share."""
    weights = shares / sigmas**2
    for _ in range(6):
        covariance = np.linalg.pinv(design.T * weights @ design + 1e-6 * np.eye(design.shape[1]))
        fitted = covariance @ (design.T * weights @ values)
        weights = shares / (sigmas**2 + 0.25 * (values - design @ fitted) ** 2)
    return fitted, np.sqrt(np.diag(covariance))


def balance_of(records: Sequence[Record], delay_us: float) -> Balance:
    """Compare the loops in some heads, which should not be overloaded. The second is so much the later."""
    records = [each for each in records if each.loops is not None and not len(each.clipped)]
    records = [each for each in records if (each.electric is None) == (records[0].electric is None)]
    powers = np.array(
        [found for found in (_band_powers(each, delay_us) for each in records) if np.isfinite(found[0, 0])]
    )
    tilts = np.zeros(len(BALANCE_HZ))
    if len(powers) < _LEAST_HEADS:
        return Balance(tilts)
    ratios = 0.5 * np.log(powers[:, -1] / powers[:, -2])
    angles_rad = np.arctan(np.exp(ratios[:, 0]))
    # A storm's heads share their sky waves, so together they count as only a few.
    shares = np.sum(np.abs(angles_rad - angles_rad[:, None]) < np.radians(_ALIKE_DEG), axis=1) ** -0.7
    for band in range(1, len(tilts)):
        heard = np.isfinite(ratios[:, band])
        changes, sigmas = (
            (ratios[:, band] - ratios[:, 0])[heard],
            _SCATTER / (np.sin(2 * angles_rad[heard]) + 1e-6),
        )
        (tilt,), (sigma,) = _robust_fit(np.ones((len(changes), 1)), changes, sigmas, shares[heard])
        tilts[band] = tilts[band - 1] + (tilt - tilts[band - 1]) / (1 + (2 * sigma / _USUAL_TILT) ** 2)
    axes_deg = records[0].loop_axes_deg
    if powers.shape[1] < 3 or abs((axes_deg[1] - axes_deg[0]) % 180 - 90) > 1:
        return Balance(tilts)
    # ½·log((N² + E²) / Z²) is a constant, plus the log gain times the second loop's share of the power.
    total = powers[:, 1:, 0].sum(axis=1)
    design = np.array([np.ones(len(total)), powers[:, 2, 0] / total]).T
    fitted, sigmas = _robust_fit(
        design, 0.5 * np.log(total / powers[:, 0, 0]), np.full(len(total), 0.75 * _SCATTER), shares
    )
    return Balance(tilts, float(fitted[1]), float(sigmas[1]))
