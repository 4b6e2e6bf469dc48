"""A station as the processing sees it, once its settings are resolved."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Antenna:
    """What one channel measures."""

    kind: Literal["electric", "magnetic", "unknown"]
    azimuth_deg: float | None = None
    """The direction of the measured magnetic field; None where it is unknown."""
    follows_heading: bool = False
    """Whether `azimuth_deg` counts from the station's heading instead of from north."""


@dataclass(frozen=True)
class Pose:
    """Where a station is and where its axis 1 points. What is unknown is None."""

    latitude: float | None = None
    longitude: float | None = None
    heading_deg: float | None = None


@dataclass(frozen=True)
class Station:
    """A site, fixed or moving, with one antenna for each channel in use."""

    antennas: tuple[Antenna, ...]
    name: str = ""
    pose: Pose = Pose()
    toward_deg: float | None = None

    def pose_at(self, time_ns: int | None) -> Pose:
        """Return the pose at a Unix time. Off a moving station's track, all of it is unknown."""
        return self.pose
