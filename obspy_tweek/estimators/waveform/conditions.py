"""What holds for all the tweeks of a recording, and so is found only once."""

from dataclasses import dataclass, field, replace

import numpy as np

from obspy_tweek.arrays import Floats
from obspy_tweek.estimators.waveform.parameters import ANGLE, USUAL
from obspy_tweek.estimators.waveform.routes import Route, site_of, stand_in_routes
from obspy_tweek.estimators.waveform.target import Target, target_of
from obspy_tweek.signal.bearing import Azimuth, head_azimuth
from obspy_tweek.signal.overload import overloaded_samples
from obspy_tweek.signal.receiver import Receiver
from obspy_tweek.signal.record import Record


@dataclass(frozen=True)
class Conditions:
    """The receiver and its site. What is None is still open, and each tweek tries every choice."""

    receiver: Receiver = field(default_factory=Receiver)
    even: bool = False
    """Whether the paths have one field all along, as only simulated ones do."""
    mirrored: bool = False
    """Whether the loops are wired as their own mirror image."""
    trusts_sense: bool = False
    """Whether the side that the electric channel gives is the only one to fit."""
    electric_reversed: bool = False
    lone_is_electric: bool | None = None
    dips_deg: tuple[float, ...] | None = None
    """Of the dips that stand in for an unknown site, those that fit."""
    filters: dict[str, float] = field(default_factory=dict)
    """What the fits' own pulses show of the receiver. It is only reported."""
    tweeks: int = 0
    """How many taught this."""

    def as_wired(self, record: Record) -> Record:
        """Return the record that the fit sees. A mirror image loses only the bearing."""
        if np.isfinite(self.receiver.ceiling):
            record = replace(record, clipped=overloaded_samples(record, self.receiver.ceiling))
        if self.mirrored and record.loops is not None:
            axes_deg = tuple(-axis_deg for axis_deg in record.loop_axes_deg)
            loops = record.loops * np.array([[1], [-1]], "f4")
            return replace(record, loops=loops, loop_axes_deg=axes_deg, oriented=False)
        return record

    def head(self, record: Record) -> Azimuth | None:
        """Return the head's azimuth. An electric channel that seems reversed settles no side."""
        return head_azimuth(
            replace(record, electric=None) if self.electric_reversed else record, self.receiver
        )

    def targets(self, record: Record, head: Azimuth | None, tail_only: bool = False) -> list[Target]:
        """Return the record as each kind of antenna that its lone channel may be."""
        kinds = (False, True) if self.lone_is_electric is None else (self.lone_is_electric,)
        return [
            target_of(record, head, kind, tail_only)
            for kind in (kinds if record.lone_may_be_electric else [False])
        ]

    def routes(self, record: Record, head: Azimuth | None) -> list[Route]:
        """Return every route that what is known of the station allows."""
        site = site_of(record)
        if site is None or head is None or not record.oriented:
            routes = stand_in_routes(record)
            return [each for each in routes if site or self.dips_deg is None or each.dip_deg in self.dips_deg]
        trusted = self.trusts_sense or record.electric is None
        turns_deg = (0,) if trusted and not head.ambiguous else (0, 180)
        return [Route(site, (head.azimuth_deg + turn_deg) % 360, even=self.even) for turn_deg in turns_deg]

    def guess(self, head: Azimuth | None) -> Floats:
        """Return the usual parameters, with the head's axis and this receiver."""
        parameters = np.concatenate([USUAL, self.receiver.values])
        parameters[ANGLE] = np.radians(head.azimuth_deg) if head else 0.0
        return parameters
