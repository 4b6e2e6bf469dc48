"""A storm as its path shows it: its waveform, its place at a time, and its waves at the places nearby."""

import math
from functools import cached_property

import numpy as np
import scipy.fft

from obspy_tweek.arrays import Complexes, Floats
from obspy_tweek.compiled import kernel
from obspy_tweek.fit.model import MARGIN
from obspy_tweek.night import limits, model
from obspy_tweek.night.heights import HeightLine, levelled
from obspy_tweek.night.model import Path, Receiver
from obspy_tweek.night.scores import TAIL, Bank
from obspy_tweek.night.stack import finely, template_of, turning_of, waveform_of
from obspy_tweek.night.template import Template, rotation, sampled, warp
from obspy_tweek.signal.band import LEAD
from obspy_tweek.signal.scan import SHORT_LENGTH, head_axes_rad

_REACH_KM, _STEP_KM = 180.0, 20.0  # A step turns the tail against the head by half a radian.
HEIGHT_STEP_KM = 0.15  # Two of these turn the late tail by about a radian.
_HEADING_STEP_RAD = 0.2
_DECOYS_KM = np.linspace(-7, 7, 8)  # Tails 2 km apart in height score independently.


@kernel
def _waves_at(phases: Template, farther_km: Floats, higher_km: Floats, turn: Floats) -> tuple[Floats, Floats]:
    """Return a `Bank`'s waves and powers at some places, from a template of the wave at two phases."""
    waves = np.zeros((2 * farther_km.size, len(turn) * SHORT_LENGTH), np.float32)
    powers = np.zeros((farther_km.size, SHORT_LENGTH), np.float32)
    for place, total in enumerate(powers):
        times = warp(phases, farther_km[place], higher_km[place], 0.0, total.size)
        unturned = sampled(phases.series, times[0])
        for column in range(len(unturned)):
            phase, row = divmod(column, len(turn))
            wave = waves[2 * place + phase, row * SHORT_LENGTH :]
            for other in range(len(turn)):
                factor, own = turn[row, other], unturned[phase * len(turn) + other]
                for index in range(total.size):
                    wave[index] += factor * own[index]
            for index in range(total.size):
                total[index] += wave[index] * wave[index]
    return waves, powers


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
    def turning(self) -> Floats:
        return turning_of(self.path.axes_rad, self.receiver.loop_gain)

    @cached_property
    def _plain(self) -> Template:
        template = template_of(self.path, self.spectra[:0], self.path.gains, self.turning)
        phases = np.array([1, 1j], np.complex64)[:, None, None]
        return template._replace(series=finely(self.spectra[0] * phases))

    @cached_property
    def decoys(self) -> Bank:
        """Return its tail under skies that it does not have."""
        return self._bank_at(np.zeros(len(_DECOYS_KM)), _DECOYS_KM, 0.0).part(TAIL, slice(None))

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
        turn = rotation(self.turning, turned_rad)
        return Bank(farther_km, *_waves_at(self._plain, farther_km, higher_km, turn))
