"""Check the loops' wiring against the tail, which always turns left-handed about the geomagnetic field."""

import numpy as np

from obspy_tweek.estimators.waveform.routes import site_of
from obspy_tweek.geo.path_field import path_field_nt
from obspy_tweek.signal.record import Record
from obspy_tweek.signal.tail import tail_turning

_LEAST_TURNING = 0.35
_LEAST_DIP_SINE = 0.3  # Nearer the dip equator the tail is almost linear.
_LEAST_STRENGTH = 100.0


def turns_as_it_should(record: Record) -> bool | None:
    """Return whether the tail turns the way that the dip says, or None if the record cannot tell."""
    turning, site = tail_turning(record), site_of(record)
    if site is None or record.chirp.strength < _LEAST_STRENGTH or abs(turning or 0) < _LEAST_TURNING:
        return None
    # Wrong wiring falsifies the azimuth too, so the dip must have one sign wherever the midpoint may be.
    fields_nt = np.array(
        [path_field_nt(*site[:2], bearing, record.chirp.distance_km, site[2]) for bearing in (0, 180)]
    )
    downward = -fields_nt[:, 2] / np.linalg.norm(fields_nt, axis=1)
    if np.abs(downward).min() < _LEAST_DIP_SINE or downward.prod() < 0:
        return None
    return bool(downward[0] * turning > 0)
