"""A night ionosphere as a simulated path meets it."""

from dataclasses import dataclass

import numpy as np

from obspy_tweek.arrays import Floats
from obspy_tweek.geo.geodesic import MEAN_RADIUS_KM
from obspy_tweek.geo.sun import solar_zenith_deg

_WAVES = 24
_SHORTEST_KM, _LONGEST_KM = 400.0, 5000.0
_WAVE_HEIGHT_KM, _WAVE_LOG_BETA = 0.8, 0.15  # Root mean squares.
_RISE_KM_PER_DEG = 4 / 62  # With the sun's zenith angle, as Shvets and Gorishnya (2010) measured it.


@dataclass(frozen=True)
class LevelSky:
    """One height and one β everywhere."""

    height_km: float
    beta_per_km: float

    def profile(self, latitudes: Floats, longitudes: Floats, unix_time_s: float) -> tuple[Floats, Floats]:
        return np.full(len(latitudes), self.height_km), np.full(len(latitudes), self.beta_per_km)


class Sky:
    """A height and a β for every place: their means, a rise away from the sun, and plane waves."""

    def __init__(self, random: np.random.Generator, height_km: float, beta_per_km: float) -> None:
        self._height_km, self._beta_per_km = height_km, beta_per_km
        lengths_km = np.exp(random.uniform(np.log(_SHORTEST_KM), np.log(_LONGEST_KM), (2, _WAVES)))
        directions = random.normal(size=(2, _WAVES, 3))
        directions /= np.linalg.norm(directions, axis=2, keepdims=True)
        self._wave_vectors = directions * (2 * np.pi * MEAN_RADIUS_KM / lengths_km)[..., None]
        self._phases_rad = random.uniform(0, 2 * np.pi, (2, _WAVES, 1))
        # Long waves are the stronger ones.
        sizes = np.sqrt(2 * lengths_km / lengths_km.sum(axis=1, keepdims=True))
        self._sizes = sizes * [[_WAVE_HEIGHT_KM], [_WAVE_LOG_BETA]]

    def profile(self, latitudes: Floats, longitudes: Floats, unix_time_s: float) -> tuple[Floats, Floats]:
        """Return the height in km and β in 1/km above some places."""
        north, east = np.radians(latitudes), np.radians(longitudes)
        places = np.array([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])
        waves = np.sum(
            self._sizes[..., None] * np.cos(self._wave_vectors @ places + self._phases_rad), axis=1
        )
        rise_km = _RISE_KM_PER_DEG * (
            np.clip(solar_zenith_deg(latitudes, longitudes, unix_time_s), 100, 180) - 140
        )
        return self._height_km + rise_km + waves[0], np.clip(self._beta_per_km * np.exp(waves[1]), 0.42, 1.9)
