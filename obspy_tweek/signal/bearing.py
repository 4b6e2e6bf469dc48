"""The direction of the stroke, from the linearly polarised head."""

from dataclasses import dataclass

import numpy as np

from obspy_tweek.arrays import Floats
from obspy_tweek.signal.record import Record

_HEAD_S = 5e-5  # The later hops bring a field along the path, so the window closes early.
_SENSE_S = 5e-4
_LEAST_HEAD_SNR = 10_000.0  # The window grows, up to _SENSE_S, until it holds this much.
_SKY_WAVE_SIGMA_DEG = 0.45  # What the hops within the window leave, in the project's simulations.
_LEAST_CORRELATION = 0.4  # Of Ez with the field across the path; below it the sense is not trusted.


@dataclass(frozen=True)
class Azimuth:
    """The direction from the station to the stroke, clockwise from true north."""

    azimuth_deg: float
    azimuth_sigma_deg: float
    ambiguous: bool
    """Whether the stroke may as well lie in the opposite direction."""


def path_frame(loops: Floats, azimuth_deg: float) -> Floats:
    """Return Hφ, to the left of the wave's travel, and Hρ, along it, from the north and east fields."""
    sin, cos = np.sin(np.radians(azimuth_deg)), np.cos(np.radians(azimuth_deg))
    return np.array([[-sin, cos], [-cos, -sin]], loops.dtype) @ loops


def head_azimuth(record: Record) -> Azimuth | None:
    """Return the azimuth in the frame of the record's loops, or None without two loops."""
    if record.loops is None:
        return None
    rate_hz, rows = record.rate_hz, record.rows
    first = max(record.onset - round(3e-5 * rate_hz), 1)
    before = rows[:, max(first - round(1e-3 * rate_hz), 0) : max(first - round(1e-4 * rate_hz), 1)]
    head = (rows[:, first : first + round(_SENSE_S * rate_hz) + 2] - before.mean(axis=1)[:, None]).astype(
        float
    )
    usable = np.ones(head.shape[1])
    usable[record.clipped[(record.clipped >= first) & (record.clipped < first + len(usable))] - first] = 1e-3
    field = head[-2:]
    noise = float(before[-2:].var(axis=1).mean()) + 1e-30
    energy = np.cumsum(usable * (field**2).sum(axis=0))
    shortest = record.onset - first + max(round(_HEAD_S * rate_hz), 3)
    count = min(max(shortest, int(np.searchsorted(energy, _LEAST_HEAD_SNR * noise)) + 1), len(usable))

    (nn, ne), (_, ee) = (field * usable)[:, :count] @ field[:, :count].T
    azimuth_deg = float(np.degrees(0.5 * np.arctan2(2 * ne, nn - ee)) + 90) % 180
    across, along = path_frame(field, azimuth_deg)
    # A field left along the path shows how far the head is from linear, whether from noise or from the sky.
    impurity = (usable * along**2)[:count].sum() / (energy[count - 1] + 1e-30)
    sigma_deg = float(
        np.hypot(_SKY_WAVE_SIGMA_DEG, np.degrees(np.sqrt(noise / energy[count - 1] + impurity)))
    )

    if record.electric is not None:
        agreement = -head[0] @ across / (np.linalg.norm(head[0]) * np.linalg.norm(across) + 1e-30)
        if abs(agreement) > _LEAST_CORRELATION:
            return Azimuth(azimuth_deg + (180.0 if agreement < 0 else 0.0), sigma_deg, False)
    if record.toward_deg is not None and record.oriented:
        behind = np.cos(np.radians(azimuth_deg - record.toward_deg)) < 0
        return Azimuth(azimuth_deg + (180.0 if behind else 0.0), sigma_deg, False)
    return Azimuth(azimuth_deg, sigma_deg, True)
