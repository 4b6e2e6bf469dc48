"""Count the signs, in a block's tweeks, that the station is not as its settings say."""

from obspy_tweek.estimators.result import Estimate
from obspy_tweek.estimators.waveform.verdict import points_as_it_should
from obspy_tweek.estimators.waveform.wiring import turns_as_it_should
from obspy_tweek.signal.record import Record

_POOR_QUALITY = 0.975
# Checking the sense costs two more fits, so only the few that fit worst are checked.
_MOST_SENSE_CHECKS, _FLAWLESS_QUALITY = 4, 0.99


def signs_of(measured: list[tuple[Record, Estimate]]) -> dict[str, list[int]]:
    """Return, for each sign, how many tweeks show it and how many could have."""
    fitted = [(record, each) for record, each in measured if each.ok and each.method == "waveform"]
    qualities = [(each.fit_quality or 0) * (each.beta_per_km is not None) for _, each in fitted]
    flawed = [pair[0] for pair, quality in zip(fitted, qualities, strict=True) if quality < _FLAWLESS_QUALITY]
    soundness: dict[str, list[bool | None]] = {
        "mirrored": [turns_as_it_should(record) for record, _ in measured],
        "reversed": [points_as_it_should(record) for record in flawed[:_MOST_SENSE_CHECKS]],
        "clipped": [not len(record.clipped) for record, _ in measured],
        "poor_fits": [quality > _POOR_QUALITY for quality in qualities],
    }
    return {sign: [votes.count(False), len(votes) - votes.count(None)] for sign, votes in soundness.items()}
