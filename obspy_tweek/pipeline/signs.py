"""Count the signs, in a block's tweeks, that the station is not as its settings say."""

from obspy_tweek.estimators.result import Estimate
from obspy_tweek.estimators.waveform.wiring import turns_as_it_should
from obspy_tweek.geo.sun import solar_zenith_deg
from obspy_tweek.io.health import SUNSET_ZENITH_DEG
from obspy_tweek.signal.order import electric_fades_first
from obspy_tweek.signal.record import Record

_POOR_QUALITY = 0.9
_MOST_CHECKED = 6  # In a block. The wiring is the same for all its tweeks, so the strongest few tell it.


def _is_night(record: Record) -> bool | None:
    latitude, longitude = record.pose.latitude, record.pose.longitude
    if latitude is None or longitude is None or record.time_ns is None:
        return None
    return bool(solar_zenith_deg(latitude, longitude, record.time_ns / 1e9) >= SUNSET_ZENITH_DEG)


def signs_of(measured: list[tuple[Record, Estimate]], electric_reversed: bool) -> dict[str, list[int]]:
    """Return, for each sign, how many tweeks show it and how many could have."""
    measured = [(record, each) for record, each in measured if each.fit_scope != "storm"]
    strongest = sorted((record for record, _ in measured), key=lambda each: -each.chirp.strength)[
        :_MOST_CHECKED
    ]
    fitted = [each for _, each in measured if each.ok and each.method == "waveform"]
    soundness: dict[str, list[bool | None]] = {
        "misordered": [electric_fades_first(record) for record in strongest],
        "mirrored": [turns_as_it_should(record) for record in strongest],
        "reversed": [not electric_reversed for record, _ in measured if record.electric is not None],
        "clipped": [not len(record.clipped) for record, _ in measured],
        "poor_fits": [(each.fit_quality or 0) > _POOR_QUALITY for each in fitted],
        "daytime": [_is_night(record) for record, each in measured if each.ok],
    }
    return {sign: [votes.count(False), len(votes) - votes.count(None)] for sign, votes in soundness.items()}
