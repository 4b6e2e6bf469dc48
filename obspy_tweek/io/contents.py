"""What a format's reader returns: gapless runs of samples, and what the header says of them."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from obspy_tweek.errors import InputError
from obspy_tweek.io.samples import Joined, Raw
from obspy_tweek.parsing.times import NS_PER_S
from obspy_tweek.station.channels import antenna_of_code
from obspy_tweek.station.inventory import MAX_TILT_DEG
from obspy_tweek.station.model import Antenna, Channel, Pose, Station

# A time this near to 1970 comes from a clock that was never set, or counts from the start.
UNDATED_NS = 366 * 86400 * NS_PER_S
# Stamps that lie this near to a straight line between others are dropped.
STAMP_TOLERANCE_NS = 3000
# A file with more gaps is garbled, and listing them would fill the memory.
MAX_RUNS = 500_000
# After this many failed tries to find the next record, the rest of a file is taken for garbage.
MAX_SEARCHES = 2000
# Single precision holds a sample interval to about this share.
_RATE_PRECISION = 1.2e-7

IQ_REFUSAL = (
    "holds I/Q samples from a software radio, not an antenna's signal. Demodulate it to real samples that "
    "start at 0 Hz."
)
NO_HEADER = Station(())


class NotARecording(InputError):
    """A file that is plainly something else. In a folder, it is passed over."""


@dataclass(frozen=True)
class SampleRun:
    """Samples without a gap."""

    samples: Raw
    frames: int
    rate_hz: float
    """NaN if the file gives none."""
    start_ns: int = 0
    """By the recorder's clock. If the file gives no date, from its first sample."""
    channels: tuple[Channel, ...] = (Channel(),)
    """A single one with a SEED id is matched with the other channels of its station."""
    header: Station = NO_HEADER
    """What the file says of the station. It has no antennas, or one for each channel."""
    resolution_ns: int = 1000
    """How far off the start may be from rounding."""
    stamps: tuple[tuple[int, int], ...] = ()
    """Later frames whose time the file gives: each frame, and nanoseconds from the start."""

    @property
    def end_ns(self) -> int:
        return self.time_ns(self.frames)

    @property
    def duration_s(self) -> float:
        return self.frames / self.rate_hz

    def after(self, frame: int) -> "SampleRun":
        """Return the run without its first frames."""
        start_ns = self.time_ns(frame)
        stamps = tuple((at - frame, ns + self.start_ns - start_ns) for at, ns in self.stamps if at > frame)
        samples = Joined.of([(self.samples, self.frames)], frame)
        return replace(self, samples=samples, frames=self.frames - frame, start_ns=start_ns, stamps=stamps)

    def time_ns(self, frame: int) -> int:
        if not self.stamps:
            return self.start_ns + round(frame * NS_PER_S / self.rate_hz)
        at = min(bisect_left(self.stamps, (frame, 0)), len(self.stamps) - 1)
        (low, early), (high, late) = self.stamps[at - 1] if at else (0, 0), self.stamps[at]
        return self.start_ns + early + round((late - early) * (frame - low) / (high - low))

    def frame_at(self, time_ns: int) -> int:
        if not self.stamps:
            return round((time_ns - self.start_ns) * self.rate_hz / NS_PER_S)
        frames, elapsed_ns = zip((0, 0), *self.stamps, strict=True)
        return round(float(np.interp(time_ns - self.start_ns, elapsed_ns, frames)))


@dataclass
class Contents:
    """One file. Each fault and note is a sentence that reads on from the file's name."""

    format: str
    runs: list[SampleRun] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    """What is broken in it, though the runs can be used."""
    notes: list[str] = field(default_factory=list)


@dataclass
class Timeline:
    """Follows the time stamps of a file's blocks for as long as they leave no gap."""

    start_ns: int
    rate_hz: float
    resolution_ns: int
    frames: int = 0
    elapsed_ns: int = 0
    stamps: list[tuple[int, int]] = field(default_factory=list)
    steady: bool = True
    slopes: tuple[float, float] = (-math.inf, math.inf)
    """Of the lines from the last bend that pass near all stamps since."""

    def continues_at(self, start_ns: int, rate_hz: float) -> bool:
        jump_ns = abs(start_ns - self.start_ns - self.elapsed_ns)
        same_rate = math.isclose(rate_hz, self.rate_hz, rel_tol=1e-3)
        return same_rate and jump_ns <= slack_ns(rate_hz, self.resolution_ns)

    def add(self, start_ns: int, end_ns: int, frames: int, rate_hz: float) -> None:
        if self.frames:
            self._stamp(self.frames, start_ns - self.start_ns)
        self.frames += frames
        self.elapsed_ns = end_ns - self.start_ns
        self.steady &= rate_hz == self.rate_hz

    def _stamp(self, frame: int, elapsed_ns: int) -> None:
        """Add a stamp, in place of the last one unless the clock bends there."""
        corner = self.stamps[-2] if len(self.stamps) > 1 else (0, 0)
        if (
            self.stamps
            and not self.slopes[0] <= (elapsed_ns - corner[1]) / (frame - corner[0]) <= self.slopes[1]
        ):
            corner, self.slopes = self.stamps[-1], (-math.inf, math.inf)
        else:
            del self.stamps[-1:]
        self.stamps.append((frame, elapsed_ns))
        run, rise, slack = frame - corner[0], elapsed_ns - corner[1], STAMP_TOLERANCE_NS + self.resolution_ns
        self.slopes = max(self.slopes[0], (rise - slack) / run), min(self.slopes[1], (rise + slack) / run)

    def run(self, samples: Raw, channels: tuple[Channel, ...], header: Station = NO_HEADER) -> SampleRun:
        measured = not self.steady and self.elapsed_ns > 0
        rate_hz = self.frames * NS_PER_S / self.elapsed_ns if measured else self.rate_hz
        stamps = (*self.stamps, (self.frames, self.elapsed_ns))
        if all(abs(ns - frame * NS_PER_S / rate_hz) <= self.resolution_ns for frame, ns in stamps):
            stamps = ()
        return SampleRun(
            samples, self.frames, rate_hz, self.start_ns, channels, header, self.resolution_ns, stamps
        )


def declared_scale(factor: float) -> float:
    """Return a header's calibration factor, or 1 for what stands in for none."""
    return float(factor) if 1e-30 < abs(factor) < 1e30 and factor != -12345 else 1.0


def slack_ns(rate_hz: float, resolution_ns: int) -> float:
    """Return the largest jump in time that is no gap."""
    return 0.5 * NS_PER_S / rate_hz + resolution_ns


def is_dated(time_ns: int) -> bool:
    return abs(time_ns) > UNDATED_NS


def origin_ns_of(runs: Sequence[SampleRun]) -> int:
    """Return the time of the first sample of all."""
    return min((run.start_ns for run in runs), default=0)


def cut_short(share: float) -> str:
    """Return the fault of a file that holds only a share of the samples that its header promises."""
    return f"is cut short: {math.floor(1000 * share) / 10:g}% of its samples are there, and are used."


def whole_rate_hz(rate_hz: float) -> float:
    """Return 48000 for 48000.0017, which is what a stored interval makes of it."""
    if math.isfinite(rate_hz) and math.isclose(rate_hz, round(rate_hz), rel_tol=_RATE_PRECISION):
        return float(round(rate_hz))
    return rate_hz


def header_pose(latitude: float | None, longitude: float | None) -> Pose:
    """Return a header's position if it is a real one. A receiver with no fix writes zeros."""
    if latitude is None or longitude is None or latitude == longitude == 0:
        return Pose()
    if not (abs(latitude) <= 90 and -180 <= longitude <= 360):
        return Pose()
    return Pose(float(latitude), float(round(longitude - 360, 11) if longitude > 180 else longitude))


def sac_station(code: str, latitude: float, longitude: float, azimuth_deg: float) -> Station:
    """Return what the fields `stla`, `stlo` and `cmpaz` say of a channel with this SEED id."""
    # Through text, so that single precision's 48.4 stays 48.4.
    pose = header_pose(float(str(np.float32(latitude))), float(str(np.float32(longitude))))
    turned = antenna_of_code(code).kind == "magnetic" and abs(azimuth_deg) <= 360
    antennas = (Antenna("magnetic", round(float(azimuth_deg), 4) % 360),) if turned else ()
    return Station(antennas, code.split(".")[1], pose)


def sac_notes(code: str, incidence_deg: float) -> list[str]:
    """Return a note if `cmpinc`, the angle from upward, says that the electric antenna is upside down."""
    if antenna_of_code(code).kind == "electric" and abs(incidence_deg - 180) <= MAX_TILT_DEG:
        return [f'has {code} pointing down by its "cmpinc", which is not applied. Give it a gain of -1.']
    return []


def header_text(data: bytes) -> str:
    """Return a header's field as printable text."""
    text = data.partition(b"\0")[0].decode("utf-8", "replace")
    return "".join(c for c in text if c.isprintable()).strip()
