"""The parts of a QuakeML event, for tweeks and for a network's strokes alike."""

from datetime import datetime

from obspy import UTCDateTime
from obspy.core import event as quake

ID_PREFIX = "smi:local/obspy-tweek"
ONE_SIGMA_PERCENT = 39.35  # What a one-sigma ellipse holds of a normal error in two dimensions.


def new_pick(name: str, time: datetime, station_name: str) -> quake.Pick:
    code = "".join(c for c in station_name if c.isascii() and c.isalnum())[:8]
    return quake.Pick(
        resource_id=name,
        time=UTCDateTime(time),
        waveform_id=quake.WaveformStreamID(network_code="", station_code=code),
        evaluation_mode="automatic",
    )


def new_origin(name: str, time: datetime, latitude: float, longitude: float, ambiguous: bool) -> quake.Origin:
    origin = quake.Origin(
        resource_id=name,
        time=UTCDateTime(time),
        latitude=round(latitude, 5),
        longitude=round(longitude, 5),
        evaluation_mode="automatic",
    )
    if ambiguous:
        origin.comments.append(quake.Comment(text="Ambiguous: one of two places.", force_resource_id=False))
    return origin


def new_ellipse(major_km: float, minor_km: float, major_azimuth_deg: float) -> quake.OriginUncertainty:
    """Return an error ellipse whose half-axes are one sigma."""
    return quake.OriginUncertainty(
        max_horizontal_uncertainty=round(1000 * major_km),
        min_horizontal_uncertainty=round(1000 * minor_km),
        azimuth_max_horizontal_uncertainty=round(major_azimuth_deg % 180, 2),
        preferred_description="uncertainty ellipse",
        confidence_level=ONE_SIGMA_PERCENT,
    )
