"""A storm as its path shows it: its waveform, its place at a time, and its waves at the places nearby."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.fft

from obspy_tweek.arrays import Complexes, Floats
from obspy_tweek.compiled import summing_kernel
from obspy_tweek.fit.likelihood import TAIL_FROM
from obspy_tweek.fit.model import MARGIN
from obspy_tweek.night import limits, model, stroke
from obspy_tweek.night.heights import HeightLine, levelled
from obspy_tweek.night.model import Path, Receiver
from obspy_tweek.night.stack import finely, template_of, waveform_of
from obspy_tweek.night.stroke import Template
from obspy_tweek.signal.band import LEAD
from obspy_tweek.signal.scan import SHORT_LENGTH, head_axes_rad

_REACH_KM, _STEP_KM = 180.0, 20.0  # A step turns the tail against the head by half a radian.
HEIGHT_STEP_KM = 0.15  # Two of these turn the late tail by about a radian.
_HEADING_STEP_RAD = 0.2
HEAD_LENGTH, _TAIL = 96, slice(TAIL_FROM, SHORT_LENGTH)
_DECOYS_KM = np.linspace(-7, 7, 8)  # Tails 2 km apart in height score independently.


@summing_kernel
def _scores(weighted: Floats, weights: Floats, waves: Floats, powers: Floats) -> Floats:
    """Return |x·wave|² / (weights·power) for each x and each distance, whose wave has two rows.

    The strokes are taken in pairs, so that each sample that is loaded serves two products.
    """
    out = np.empty((len(weighted), len(powers)), np.float32)
    for distance in range(len(powers)):
        early, late, power = waves[2 * distance], waves[2 * distance + 1], powers[distance]
        for one in range(0, len(weighted), 2):
            other = min(one + 1, len(weighted) - 1)
            one_early = one_late = other_early = other_late = np.float32(0)
            for index in range(early.size):
                one_early += weighted[one, index] * early[index]
                one_late += weighted[one, index] * late[index]
                other_early += weighted[other, index] * early[index]
                other_late += weighted[other, index] * late[index]
            one_power = other_power = np.float32(1e-30)
            for index in range(power.size):
                one_power += weights[one, index] * power[index]
                other_power += weights[other, index] * power[index]
            out[one, distance] = (one_early**2 + one_late**2) / one_power
            out[other, distance] = (other_early**2 + other_late**2) / other_power
    return out


@dataclass(frozen=True, eq=False)
class Bank:
    """A storm's wave at some distances, and the same a quarter period later."""

    farther_km: Floats
    waves: Floats
    """Axes: distance and phase; row and time."""
    powers: Floats
    """Axes: distance; time."""

    def part(self, times: slice, distances: slice) -> "Bank":
        waves = self.waves.reshape(len(self.powers), 2, -1, SHORT_LENGTH)[distances, ..., times].copy()
        powers = self.powers[distances, times].copy()
        return Bank(self.farther_km[distances], waves.reshape(2 * len(waves), -1), powers)

    @cached_property
    def head(self) -> "Bank":
        return self.part(slice(HEAD_LENGTH), slice(None))

    @cached_property
    def tail(self) -> "Bank":
        """Without the head, whose phase it need not keep, a tail is alike over two steps of distance."""
        return self.part(_TAIL, slice(None, None, 2))

    def scores(self, weighted: Floats, weights: Floats) -> Floats:
        """Return the log odds for each stroke and distance, if a stroke may have any gain and phase."""
        return _scores(weighted, weights, self.waves, self.powers)


class Storm:
    """What follows from a path for any block: its waveform, and where its strokes are at a time."""

    def __init__(self, path: Path, receiver: Receiver, number: int) -> None:
        self.path, self.receiver, self.number = path, receiver, number
        self._banks: dict[tuple[int, int, int], Bank] = {}

    @cached_property
    def waveform(self) -> Floats:
        return waveform_of(self.path)

    @cached_property
    def spectra(self) -> Complexes:
        return scipy.fft.rfft(self.waveform)

    @cached_property
    def own_heights(self) -> tuple[Floats, Floats]:
        """Return the height that each of its tweeks gives, less the waveform's, and the sigma of that."""
        figures = self.path.members.figures
        return levelled(*figures[:, [model.FARTHER_KM, model.HIGHER_KM, model.HEIGHT_SIGMA_KM]].T)

    @cached_property
    def heights(self) -> HeightLine:
        return HeightLine.through(self.path.members.times_s, *self.own_heights)

    @cached_property
    def spread_km(self) -> float:
        """Return how far its strokes lie from its middle, along the path."""
        farther_km = self.path.members.figures[:, model.FARTHER_KM]
        own_km = 1.48 * np.median(np.abs(farther_km - np.median(farther_km)))
        shares = limits.USUAL_TWEEKS, len(farther_km)
        return math.sqrt(
            np.average([limits.STORM_SPREAD_KM**2, own_km**2 + limits.LEAST_SPREAD_KM**2], weights=shares)
        )

    @cached_property
    def axis_rad(self) -> float:
        """Return what `head_axes_rad` makes of the waveform's own head."""
        return float(head_axes_rad(self.waveform[0], np.array([MARGIN + LEAD]), self.path.axes_rad)[0])

    @cached_property
    def head_misfit(self) -> float:
        """Return the share of their heads that the waveform usually leaves of its strokes."""
        misfits = np.sort(self.path.members.figures[:, model.HEAD_MISFIT])
        return float(misfits[(len(misfits) - 1) // 2])

    @cached_property
    def _plain(self) -> Template:
        template = template_of(self.path, self.spectra[:0], self.path.gains, self.receiver.loop_gain)
        phases = np.array([1, 1j], np.complex64)[:, None, None]
        return template._replace(series=finely(self.spectra[0] * phases))

    @cached_property
    def decoys(self) -> Bank:
        """Return its tail under skies that it does not have."""
        return self._bank_at(np.zeros(len(_DECOYS_KM)), _DECOYS_KM, 0.0).part(_TAIL, slice(None))

    def middle(self, time_s: float) -> tuple[float, float]:
        """Return how much farther and turned the storm's middle is than the waveform's stroke."""
        members = self.path.members
        near = np.abs(members.times_s - time_s) <= members.apart_s(time_s) + limits.STORM_STILL_S
        figures = np.sort(members.figures[near, model.FARTHER_KM : model.TURNED_RAD + 1], axis=0)
        farther_km, turned_rad = (figures[len(figures) // 2] + figures[(len(figures) - 1) // 2]).tolist()
        return farther_km / 2, turned_rad / 2

    def place_at(self, time_s: float) -> tuple[float, float, float]:
        """Return the distance of the storm's middle, its azimuth in radians, and its path's height."""
        place, (farther_km, turned_rad) = self.path.place, self.middle(time_s)
        return (
            place.distance_km + farther_km,
            math.radians(place.azimuth_deg) + turned_rad,
            place.height_km + self.heights.at(time_s)[0],
        )

    def bank(self, farther_km: float, higher_km: float, turned_rad: float) -> Bank:
        """Return the waves around about a distance, at about a height and an angle."""
        key = (
            round(farther_km / (3 * _STEP_KM)),
            round(higher_km / HEIGHT_STEP_KM),
            round(turned_rad / _HEADING_STEP_RAD),
        )
        if key not in self._banks:
            reach = int(min(_REACH_KM, 0.4 * self.path.place.distance_km) / _STEP_KM)
            farther = _STEP_KM * (3 * key[0] + np.arange(-reach, reach + 1))
            higher = np.full(len(farther), key[1] * HEIGHT_STEP_KM)
            self._banks[key] = self._bank_at(farther, higher, key[2] * _HEADING_STEP_RAD)
        return self._banks[key]

    def _bank_at(self, farther_km: Floats, higher_km: Floats, turned_rad: float) -> Bank:
        plain, pairs = self._plain, zip(farther_km, higher_km, strict=True)
        places = np.concatenate([stroke.warp(plain, *pair, 0, SHORT_LENGTH)[0] for pair in pairs])
        plain_waves = stroke.sampled(plain.series, places).reshape(2, -1, len(places))
        turned = stroke.rotation(plain.turning, turned_rad) @ plain_waves
        waves = turned.reshape(2, -1, len(farther_km), SHORT_LENGTH)
        powers = np.sum(np.square(waves), axis=(0, 1))
        return Bank(farther_km, waves.transpose(2, 0, 1, 3).copy().reshape(2 * len(farther_km), -1), powers)
