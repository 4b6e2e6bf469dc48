"""Count the signs, in a block's tweeks, that the station is not as its settings say."""

from obspy_tweek.estimators.result import Estimate
from obspy_tweek.estimators.waveform.verdict import points_as_it_should
from obspy_tweek.estimators.waveform.wiring import turns_as_it_should
from obspy_tweek.geo.sun import solar_zenith_deg
from obspy_tweek.io.health import SUNSET_ZENITH_DEG
from obspy_tweek.signal.order import electric_fades_first
from obspy_tweek.signal.record import Record

_POOR_QUALITY = 0.975
# Checking the sense costs two more fits, so it is done only for a few, and only where many fit poorly.
_MOST_SENSE_CHECKS, _SUSPECT_SHARE = 4, 0.15


def _fits_well(estimate: Estimate) -> bool:
    return estimate.beta_per_km is not None and (estimate.fit_quality or 0) > _POOR_QUALITY


def _senses(poor: list[Record]) -> list[bool | None]:
    votes: list[bool | None] = []
    for record in poor[:_MOST_SENSE_CHECKS]:
        if True not in votes and votes.count(None) < 2:
            votes.append(points_as_it_should(record))
    return votes


def _is_night(record: Record) -> bool | None:
    latitude, longitude = record.pose.latitude, record.pose.longitude
    if latitude is None or longitude is None or record.time_ns is None:
        return None
    return bool(solar_zenith_deg(latitude, longitude, record.time_ns / 1e9) >= SUNSET_ZENITH_DEG)


def signs_of(measured: list[tuple[Record, Estimate]]) -> dict[str, list[int]]:
    """Return, for each sign, how many tweeks show it and how many could have."""
    fitted = [(record, each) for record, each in measured if each.ok and each.method == "waveform"]
    poor = [record for record, each in fitted if not _fits_well(each)]
    soundness: dict[str, list[bool | None]] = {
        "misordered": [electric_fades_first(record) for record, _ in measured],
        "mirrored": [turns_as_it_should(record) for record, _ in measured],
        "reversed": _senses(poor) if len(poor) > _SUSPECT_SHARE * len(fitted) else [],
        "clipped": [not len(record.clipped) for record, _ in measured],
        "poor_fits": [_fits_well(each) for _, each in fitted],
        "daytime": [_is_night(record) for record, each in measured if each.ok],
    }
    return {sign: [votes.count(False), len(votes) - votes.count(None)] for sign, votes in soundness.items()}
