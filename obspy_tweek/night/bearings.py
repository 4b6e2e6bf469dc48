"""The bearing of every sferic, from its head alone and what is known of the receiver."""

import numpy as np

from obspy_tweek.arrays import Floats
from obspy_tweek.night import limits
from obspy_tweek.night.model import Night
from obspy_tweek.night.receivers import receiver_of
from obspy_tweek.signal.scan import Scan


def sferic_bearings(night: Night, scan: Scan) -> tuple[Floats, Floats]:
    """Return each sferic's azimuth in degrees, and 1 where it may be the opposite one. Both may be NaN."""
    receiver, unknown = receiver_of(night, scan), np.full(len(scan.sferics.frames), np.nan)
    if not (receiver.has_true_bearings if receiver else scan.antennas.is_oriented):
        return unknown, unknown
    axes_rad, fields = scan.antennas.axes_rad[-2:], scan.sferics.fields
    loop_gain = receiver.loop_gain_at(scan.middle_s) if receiver else 1
    unmixing = np.linalg.inv(np.array([np.cos(axes_rad), np.sin(axes_rad)]).T * [[1], [loop_gain]])
    products = np.einsum("ij,hjk,lk->ilh", unmixing, fields[:, [[0, 1], [1, 2]]], unmixing)
    (north_north, north_east), (_, east_east) = products
    azimuths_rad = 0.5 * np.arctan2(2 * north_east, north_north - east_east) + np.pi / 2
    with_north, with_east = unmixing @ fields[:, 3:].T
    across = with_north * np.sin(azimuths_rad) - with_east * np.cos(azimuths_rad)
    coherence = across / np.sqrt(north_north + east_east + 1e-30)
    azimuths_rad += scan.sferics.turns_rad
    is_sure = (np.abs(coherence) > limits.LEAST_COHERENCE) & (
        receiver is None or receiver.reversed_log_odds < 0
    )
    if night.toward_deg is not None:
        coherence = np.where(is_sure, coherence, np.cos(azimuths_rad - np.radians(night.toward_deg)))
        is_sure = np.ones(len(is_sure), bool)
    azimuths_deg = np.degrees(azimuths_rad) + np.where(is_sure & (coherence < 0), 180, 0)
    return azimuths_deg % 360, np.where(is_sure, 0.0, 1.0)
