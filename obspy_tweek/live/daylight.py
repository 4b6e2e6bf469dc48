"""Rest by day, when the guide carries no tweeks."""

from obspy_tweek.geo.sun import solar_zenith_deg
from obspy_tweek.pipeline.blocks import Block

_DAY_ZENITH_DEG = 85.0  # Half an hour short of sunset, before which no path from the station is dark.
# The clock or the longitude may be wrong, or the sun eclipsed. So a glance is taken now and then.
_FIRST_LOOK_S, _GLANCE_EVERY_S, _AWAKE_S = 30.0, 120.0, 600.0


class Daylight:
    """Tells which blocks are worth a look. Without a position and a time, all are."""

    def __init__(self) -> None:
        self._awake_s, self._rested_s = _FIRST_LOOK_S, 0.0

    def is_worth_a_look(self, block: Block) -> bool:
        awake, self._awake_s = self._awake_s > 0, self._awake_s - block.duration_s
        if awake or block.triggered or self._rested_s >= _GLANCE_EVERY_S or not is_day(block):
            self._rested_s = 0.0
            return True
        self._rested_s += block.duration_s
        return False

    def heard_a_tail(self, was_located: bool) -> None:
        self._awake_s = max(self._awake_s, _AWAKE_S if was_located else _FIRST_LOOK_S)


def is_day(block: Block) -> bool:
    time_ns = block.place(block.own_first)[2]
    pose = block.segment.station.pose_at(time_ns)
    if time_ns is None or pose.latitude is None or pose.longitude is None:
        return False
    return bool(solar_zenith_deg(pose.latitude, pose.longitude, time_ns / 1e9) < _DAY_ZENITH_DEG)
