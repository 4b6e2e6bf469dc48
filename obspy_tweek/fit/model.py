"""The model: the fields that an impulse of current gives at the station, and their derivatives.

    F(f) = Σ over modes m of  Bₘ(f) · exp(−ik(Sₘ − 1)·(r − r₀))

are the three fields, where Sₘ is the mode's sine in the stretch that holds the stroke, r₀ is where that
stretch begins, and Bₘ is what the rest of the path makes of the mode (waveguide/path.py).
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.fft

from obspy_tweek.arrays import Complexes, Floats
from obspy_tweek.fit import limits
from obspy_tweek.fit import unknowns as at
from obspy_tweek.fit.routes import Route
from obspy_tweek.signal.band import FRAME, LEAD, LENGTH, Band
from obspy_tweek.waveguide.modes import find_modes, flat_modes, h_prime_for_km
from obspy_tweek.waveguide.path import SQUARED, Chain, chain_of
from obspy_tweek.waveguide.reflection import Series, reflection_series
from obspy_tweek.waveguide.synthesis import Waves, by_distance, field_spectra, lean_shares, scaled, waves_at

SIZE = FRAME // 2
"""The samples in a model's period. Its time zero is at `LEAD + MARGIN`."""
MARGIN = 32  # Room before a snippet's first sample, for a pulse's delays.
INSIDE = slice(MARGIN, MARGIN + LENGTH)
_WRAP_NEPERS = 2.5  # The model is damped by this much over a period, so that its tail does not wrap around.
_DECAY_S = 1e-4  # Of a usual stroke's current.
# Steps for the derivatives: small against a radian of phase, large against float32's rounding.
_STEPS = {
    at.HEIGHT: 0.005,
    at.ROUGHNESS: 0.01,
    at.LOG_BETA: 0.002,
    at.CURVATURE: 0.001,
    at.DIP: 0.002,
    at.BEARING: 0.002,
}
# Finding modes is the dearest part of a step. Their tables are linear over these changes, and are kept so
# far.
_LINEAR_OVER = {at.HEIGHT: 1.0, at.LOG_BETA: 0.06, at.CURVATURE: 0.04, at.DIP: 0.03, at.BEARING: 0.1}
_FIRST_MODES = 3  # Mode 0 and the first pair.
_OF_THE_FIELDS = [at.DISTANCE, *range(at.LEAN_ALONG, at.RECEIVER.start)]


class Expansion(NamedTuple):
    """Some spectra at one set of values, and their derivatives there."""

    places: list[int]
    """The unknowns that the first rows are the derivatives by."""
    rows: Complexes
    """Axes: row; field or channel; frequency. The last rows are named below."""

    def slope(self, place: int) -> Complexes:
        return self.rows[self.places.index(place)] if place in self.places else 0 * self.rows[WHOLE]


WHOLE, FIRST_ORDER, COUPLED = -1, -2, -3  # All modes, their first order alone, and Hφ as if it were Hρ.


class Grid:
    """The frequencies of a band's models, and what depends on nothing else."""

    def __init__(self, band: Band) -> None:
        all_hz = scipy.fft.rfftfreq(SIZE, 1 / band.rate_hz)
        self.band, self.bins = band, slice(*np.flatnonzero(band.shape(all_hz))[[0, -1]])
        self.frequencies_hz, self.damping_per_s = all_hz[self.bins], _WRAP_NEPERS * band.rate_hz / SIZE
        self.rates_per_s = s = 2j * np.pi * self.frequencies_hz + self.damping_per_s
        self.low_cut_terms = (-((2 * np.pi * at.CUT_HZ / s) ** at.CUT_POWERS[:, None])).astype(np.complex64)
        shaping = band.shape(self.frequencies_hz) * np.exp(-s * (LEAD + MARGIN) / band.rate_hz)
        self.shaping = (shaping / (1 + s * _DECAY_S)).astype(np.complex64)
        self._growth = np.exp(_WRAP_NEPERS * np.arange(SIZE) / SIZE).astype(np.float32)

    def in_time(self, spectra: Complexes, factors: Complexes | Floats) -> Floats:
        """Return a period of the spectra times some factors."""
        padded = np.zeros((*spectra.shape[:-1], SIZE // 2 + 1), np.complex64)
        np.multiply(spectra, factors, out=padded[..., self.bins])
        samples = scipy.fft.irfft(padded, SIZE, overwrite_x=True)
        samples *= self._growth
        return samples


grid_for = lru_cache(maxsize=8)(Grid)


class Guide:
    """The night's profile over one route, cut into stretches for a stroke at about one distance.

    One that must serve from `nearest_km` on is a search's, and is coarse: it has few stretches, and leaves
    the finer unknowns where they are.
    """

    def __init__(self, route: Route, distance_km: float, nearest_km: float = np.inf) -> None:
        self.route, self.distance_km, self.is_coarse = route, distance_km, nearest_km < np.inf
        most = limits.COARSE_STRETCHES if self.is_coarse else limits.MOST_STRETCHES
        self.stretches = route.stretches(distance_km, most, nearest_km)
        self.begins_km = float(self.stretches.lengths_km.sum())
        profile = [at.LOG_BETA] if self.is_coarse else [at.LOG_BETA, at.CURVATURE]
        self.shaping = [*profile, *[at.DIP, at.BEARING][: len(route.turn_spreads_deg)]]
        """The unknowns that change the modes themselves."""
        self._fields_nt = route.fields_nt(self.stretches.middles_km)
        self._series = lru_cache(maxsize=3)(self._turned_series)
        self._solved: tuple[Floats, Chain, list[tuple[Complexes, Complexes]]] | None = None
        self._latest: dict[tuple[bytes, Grid], Expansion] = {}
        """The last two, since a fit is weighed anew where it stands, perhaps after a step that failed."""

    def _turned_series(self, dip_rad: float, bearing_rad: float) -> list[Series]:
        return [reflection_series(field_nt, dip_rad, bearing_rad) for field_nt in self._fields_nt]

    def _pieces(self, values: Floats) -> list[tuple[Series, float, float, float]]:
        """Return each stretch's reflection, height, β and share of land."""
        series = self._series(values[at.DIP], values[at.BEARING])
        profile = float(values[at.HEIGHT]), float(np.exp(values[at.LOG_BETA]))
        return [(each, *profile, land) for each, land in zip(series, self.stretches.land_shares, strict=True)]

    def chain(self, values: Floats, top_hz: float) -> Chain:
        """Return the stretches' modes."""
        modes = [find_modes(*piece, top_hz, float(values[at.CURVATURE])) for piece in self._pieces(values)]
        return chain_of(modes, self.stretches.lengths_km)

    def h_prime_km(self, values: Floats) -> float:
        """Return the mean h′ of the profile that has this height and shape."""
        return float(
            np.mean([h_prime_for_km(*piece, float(values[at.CURVATURE])) for piece in self._pieces(values)])
        )

    def is_linear_at(self, values: Floats) -> bool:
        """Return whether the modes that were last found still serve."""
        if self._solved is None:
            return False
        away = np.abs(values - self._solved[0])
        return all(away[place] < _LINEAR_OVER[place] for place in (at.HEIGHT, *self.shaping))

    def solve(self, values: Floats, top_hz: float) -> None:
        """Find the modes, and what a small step in each shaping unknown changes in them."""
        chain = self.chain(values, top_hz)
        changes: list[tuple[Complexes, Complexes]] = []
        for place in self.shaping:
            stepped = values.copy()
            stepped[place] += _STEPS[place] * _step_sign(values, place)
            other = self.chain(stepped, top_hz)
            skews, tables = other.skews - chain.skews, other.tables - chain.tables
            # At a frequency where one solution loses a mode, or takes it for another, there is no derivative.
            most = limits.MOST_CHANGE_SHARE * np.abs(chain.tables[:, SQUARED]) + limits.MOST_CHANGE_NEAR_ZERO
            smooth = np.all(np.abs(tables[:, SQUARED]) < most, axis=1)
            sign = _step_sign(values, place)
            skews = np.where(np.abs(skews) < limits.MOST_SKEW_CHANGE, skews, 0)
            tables = np.where(smooth[:, None, None], tables, 0)
            changes.append((sign * skews, sign * tables))
        self._solved, self._latest = (values.copy(), chain, changes), {}

    def fields(self, values: Floats, grid: Grid) -> Expansion:
        """Return Ez, Hφ and Hρ."""
        key = values[_OF_THE_FIELDS].tobytes(), grid
        if key not in self._latest:
            self._latest = dict(list(self._latest.items())[-1:]) | {key: self._fields_at(values, grid)}
        return self._latest[key]

    def _fields_at(self, values: Floats, grid: Grid) -> Expansion:
        assert self._solved is not None
        solved_at, chain, changes = self._solved
        for place, change in zip(self.shaping, changes, strict=True):
            chain = _changed(chain, change, (values - solved_at)[place] / _STEPS[place])
        hz, height_km = grid.frequencies_hz, float(values[at.HEIGHT])
        left_km = float(values[at.DISTANCE]) - self.begins_km

        def waves_of(own: Chain, rise_km: float = 0.0, rougher_km2: float = 0.0) -> Waves:
            scale, variance = (height_km + rise_km) / solved_at[at.HEIGHT], values[at.ROUGHNESS] + rougher_km2
            return waves_at(own, hz, grid.damping_per_s, scale, variance / height_km**2)

        waves, slopes = waves_of(chain), {}
        stepped = {
            place: waves_of(_changed(chain, change, 1))
            for place, change in zip(self.shaping, changes, strict=True)
        }
        stepped[at.HEIGHT] = waves_of(chain, rise_km=_STEPS[at.HEIGHT])
        if not (self.route.is_uniform or self.is_coarse):
            stepped[at.ROUGHNESS] = waves_of(chain, rougher_km2=_STEPS[at.ROUGHNESS])
        if not self.route.is_uniform:
            leans, shares = [at.LEAN_ALONG, at.LEAN_ACROSS], lean_shares(waves, chain, hz)
            for place, own in zip(leans, shares, strict=True):
                slopes[place] = field_spectra(scaled(waves, own), left_km)
            factors = float(values[at.LEAN_ALONG]) * shares[0] + float(values[at.LEAN_ACROSS]) * shares[1]
            factors[:, 0] += 1
            waves = scaled(waves, factors)
            stepped = {place: scaled(own, factors) for place, own in stepped.items()}
        fields = field_spectra(waves, left_km)
        for place, other in stepped.items():
            slopes[place] = (field_spectra(other, left_km) - fields) * np.float32(1 / _STEPS[place])
        slopes[at.DISTANCE] = field_spectra(by_distance(waves), left_km)
        first_order = field_spectra(Waves(*(each[:_FIRST_MODES] for each in waves)), left_km)
        coupled = np.zeros_like(fields)
        coupled[2] = fields[1]
        return Expansion(list(slopes), np.array([*slopes.values(), coupled, first_order, fields]))


class FlatGuide(Guide):
    """The paper's guide. In place of β it has a little loss at the upper wall, so that its tail ends."""

    def __init__(self) -> None:
        super().__init__(Route(None, field_nt=(0.0, 0.0, 5e4), is_uniform=True), np.inf)
        self.shaping = [at.LOG_BETA]

    def chain(self, values: Floats, top_hz: float) -> Chain:
        loss = float(0.02 * np.exp(-4 * values[at.LOG_BETA]))
        return chain_of([flat_modes(float(values[at.HEIGHT]), loss, top_hz)])


def _step_sign(values: Floats, place: int) -> int:
    """Return the way in which a step stays inside the table."""
    return -1 if values[place] + _STEPS[place] > at.HIGHEST[place] else 1


def _changed(chain: Chain, change: tuple[Complexes, Complexes], steps: float) -> Chain:
    return chain._replace(skews=chain.skews + steps * change[0], tables=chain.tables + steps * change[1])
