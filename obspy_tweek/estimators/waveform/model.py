"""The model: the three fields that an impulse of current brings to the station, and their derivatives.

    F(f) = Σ over modes m of  Bₘ(f) · exp(−ik(Sₘ − 1)·(r − r₀)),

where Sₘ is the mode's sine in the stretch that holds the stroke, r₀ is where that stretch begins, and Bₘ is
what the rest of the path makes of the mode (waveguide/path.py). So one `Template` serves a whole storm.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from obspy_tweek.arrays import Complexes, Floats
from obspy_tweek.estimators.waveform.parameters import (
    ANGLE,
    BEARING,
    DIP,
    DISTANCE,
    HEIGHT,
    LEAN_ACROSS,
    LEAN_ALONG,
    LOG_BETA,
    OWN_SPREADS,
    ROUGHNESS,
    SPREADS,
    USUAL,
)
from obspy_tweek.estimators.waveform.routes import Route, Stretches
from obspy_tweek.estimators.waveform.target import Grid
from obspy_tweek.waveguide.modes import find_modes, flat_modes, h_prime_for_km
from obspy_tweek.waveguide.path import SQUARED, Chain, chain_of
from obspy_tweek.waveguide.reflection import reflection_series
from obspy_tweek.waveguide.synthesis import Waves, field_parts, leaning, waves_at

# Steps for the derivatives: small against a radian of phase, large against float32's rounding.
_STEPS = {
    ANGLE: 0.001,
    DISTANCE: 0.3,
    HEIGHT: 0.005,
    LOG_BETA: 0.002,
    ROUGHNESS: 0.01,
    DIP: 0.002,
    BEARING: 0.002,
}
# Finding modes is the dearest part of a step. Their derivatives are kept over these changes, and they
# themselves over a share of that, which the fields' own derivatives then bridge.
_CHANGES_HOLD = {ANGLE: 0.1, HEIGHT: 1.5, LOG_BETA: 0.12, DIP: 0.04, BEARING: 0.15}
_MODES_HOLD_SHARE = 0.1
_ROUGH_HOLD = 4.0
_CUT_HOLDS, _AIM_HOLDS_DEG = 0.04, 3.0  # A path is cut anew when the stroke has moved by this share or angle.


@dataclass(frozen=True)
class Template:
    """A path's waves on one grid, at given parameters and after a small step in each."""

    parameters: Floats
    begins_km: float
    waves: Waves
    stepped: dict[int, Waves]
    added: dict[int, Waves]
    """What each unit of a parameter adds, for those that act in proportion."""

    @property
    def nearest_km(self) -> float:
        """Return how near a stroke may lie, and still be well inside the path's last stretch."""
        return self.begins_km + 50

    @cached_property
    def free(self) -> list[int]:
        """Return the parameters that `fields` has derivatives for, in its order."""
        return list(dict.fromkeys([ANGLE, DISTANCE, *self.stepped, *self.added]))

    @cached_property
    def light(self) -> "Template":
        """Return the template without the path's derivatives, which is all that placing a stroke needs."""
        parts = self.waves.parts.copy()
        for place, waves in self.added.items():
            parts[:, 2:] += np.float32(self.parameters[place]) * waves.parts[:, 2:]
        stepped = {}
        if ANGLE in self.stepped:
            stepped[ANGLE] = Waves(
                self.waves.first_bin, self.stepped[ANGLE].parts + (parts - self.waves.parts)
            )
        return Template(self.parameters, self.begins_km, Waves(self.waves.first_bin, parts), stepped, {})

    def fields(self, parameters: Floats) -> Floats:
        """Return the spectra's parts, then their derivatives. The angle's is the path's own part of it.

        Distance is exact. The other parameters must lie near the template's, and are taken to first order.
        """
        left_km, step_km = float(parameters[DISTANCE]) - self.begins_km, _STEPS[DISTANCE]
        changes = [*self.stepped.items(), *self.added.items()]
        out = np.zeros((len(self.free) + 1, 6, self.waves.parts.shape[2]), np.float32)
        out[0] = field_parts(self.waves, left_km)
        out[2] = (field_parts(self.waves, left_km + step_km) - field_parts(self.waves, left_km - step_km)) * (
            0.5 / step_km
        )
        away = np.zeros(len(out), np.float32)
        for place, waves in changes:
            row = self.free.index(place) + 1
            out[row], away[row] = field_parts(waves, left_km), parameters[place]
            if place in self.stepped:
                out[row] -= out[0]
                out[row] *= 1 / _STEPS[place]
                away[row] = _apart(parameters, self.parameters)[place]
        out[0] += (away @ out.reshape(len(out), -1)).reshape(6, -1)
        return out


def _apart(parameters: Floats, others: Floats) -> Floats:
    """Return the difference of the path's parameters. The angle counts as an axis."""
    away = parameters[: len(SPREADS)] - others[: len(SPREADS)]
    away[ANGLE] = (away[ANGLE] + np.pi / 2) % np.pi - np.pi / 2
    return away


class Guide:
    """Wait's profile over one route, out to about one distance.

    A guide that is given its stretches is a rough one, which serves for all the distances of a search.
    """

    def __init__(self, route: Route, distance_km: float, stretches: Stretches | None = None) -> None:
        self.route, self.distance_km, self.is_rough = route, distance_km, stretches is not None
        self.stretches = stretches or route.stretches(distance_km)
        self.begins_km = float(self.stretches.lengths_km.sum())
        self.turns = [DIP, BEARING][: len(route.free_turns_deg)]
        self.usual, self.spreads = USUAL.copy(), SPREADS.copy()
        self.usual[ROUGHNESS] *= not route.even
        self.spreads[self.turns] = np.radians(route.free_turns_deg)
        self._moving = [LOG_BETA, *self.turns, *[ANGLE] * (self.stretches.is_touchy and not self.is_rough)]
        self._series_for = lru_cache(maxsize=3)(self._series_of)
        self._found: tuple[Floats, float, Chain] | None = None
        self._changes: tuple[Floats, Chain, dict[int, list[Complexes]]] | None = None

    def reaching(self, parameters: Floats) -> "Guide":
        """Return this guide, or a new one if the stroke has moved far from its end."""
        route, distance_km = self.route.aimed(float(parameters[ANGLE])), float(parameters[DISTANCE])
        moved = (
            abs(distance_km / self.distance_km - 1) > _CUT_HOLDS
            or abs(route.azimuth_deg - self.route.azimuth_deg) > _AIM_HOLDS_DEG
        )
        return Guide(route, distance_km) if moved and route.site and not self.is_rough else self

    def _series_of(self, angle_rad: float | None, *turns_rad: float) -> list[Complexes]:
        route = self.route if angle_rad is None else self.route.aimed(angle_rad)
        return [reflection_series(field, *turns_rad) for field in route.fields_nt(self.stretches.middles_km)]

    def _pieces(self, parameters: Floats) -> list[tuple[Complexes, float, float, float]]:
        """Return each stretch's reflection series, height, β and share of land."""
        series = self._series_for(
            parameters[ANGLE] if ANGLE in self._moving else None, *parameters[self.turns]
        )
        profile = float(parameters[HEIGHT]), float(np.exp(parameters[LOG_BETA]))
        return [(each, *profile, land) for each, land in zip(series, self.stretches.land_shares, strict=True)]

    def chain(self, parameters: Floats, top_hz: float) -> Chain:
        """Return the stretches' modes."""
        return chain_of(
            [find_modes(*piece, top_hz) for piece in self._pieces(parameters)], self.stretches.lengths_km
        )

    def h_prime_km(self, parameters: Floats) -> float:
        """Return the mean h′ of the profile that has the parameters' height and β."""
        return float(np.mean([h_prime_for_km(*piece) for piece in self._pieces(parameters)]))

    def _has_moved(self, parameters: Floats, others: Floats, share: float) -> bool:
        away = np.abs(_apart(parameters, others))
        return any(away[place] > share * _CHANGES_HOLD[place] for place in (HEIGHT, *self._moving))

    def _chain_near(
        self, parameters: Floats, top_hz: float
    ) -> tuple[Floats, Chain, dict[int, list[Complexes]]]:
        """Return parameters near those given, their modes, and what a step in each parameter changes."""
        if (
            self._found is None
            or self._found[1] != top_hz
            or self._has_moved(parameters, self._found[0], _MODES_HOLD_SHARE)
        ):
            self._found = parameters.copy(), top_hz, self.chain(parameters, top_hz)
        found_at, _, chain = self._found
        alike = self._changes is not None and self._changes[1].tables.shape == chain.tables.shape
        if (
            self._changes is None
            or not alike
            or self._has_moved(found_at, self._changes[0], _ROUGH_HOLD if self.is_rough else 1)
        ):
            steps = {place: _STEPS[place] * (np.arange(len(found_at)) == place) for place in self._moving}
            changes = {
                place: _change(chain, self.chain(found_at + step, top_hz)) for place, step in steps.items()
            }
            self._changes = found_at, chain, changes
        return found_at, chain, self._changes[2]

    def template(self, parameters: Floats, grid: Grid) -> Template:
        """Return the waves for a fit's parameters."""
        at_hz, height_km = grid.frequencies_hz, float(parameters[HEIGHT])
        found_at, chain, changes = self._chain_near(parameters, float(at_hz[-1]))
        made_at = parameters.copy()
        made_at[self._moving] = found_at[self._moving]

        def waves_of(own: Chain, rise_km: float = 0.0, rougher_km2: float = 0.0) -> Waves:
            scale = (height_km + rise_km) / found_at[HEIGHT]
            return waves_at(
                own, at_hz, grid.damping_per_s, scale, (parameters[ROUGHNESS] + rougher_km2) / height_km**2
            )

        waves, added = waves_of(chain), {}
        stepped = {place: waves_of(_changed(chain, change)) for place, change in changes.items()}
        stepped[HEIGHT] = waves_of(chain, rise_km=_STEPS[HEIGHT])
        if not self.route.even:
            stepped[ROUGHNESS] = waves_of(chain, rougher_km2=_STEPS[ROUGHNESS])
            added = dict(zip((LEAN_ALONG, LEAN_ACROSS), leaning(waves, chain, at_hz), strict=True))
        return Template(made_at, self.begins_km, waves, stepped, added)


def _change(old: Chain, new: Chain) -> list[Complexes]:
    skews, tables = new.skews - old.skews, new.tables - old.tables
    # At a frequency where one solution loses a mode, or takes it for another, there is no derivative.
    smooth = np.all(np.abs(tables[:, SQUARED]) < 0.02 * np.abs(old.tables[:, SQUARED]) + 3e-6, axis=1)
    return [skews * (np.abs(skews) < 1e-3), tables * smooth[:, None, None]]


def _changed(chain: Chain, change: list[Complexes]) -> Chain:
    return Chain(*chain[:3], *(old + part for old, part in zip(chain[3:], change, strict=True)))


class SettledGuide:
    """A path that is solved already. Other strokes may differ from it by only a little."""

    def __init__(self, guide: Guide, parameters: Floats, is_light: bool = False) -> None:
        self._is_light = is_light
        self.guide, self.route, self.begins_km, self.parameters = (
            guide,
            guide.route,
            guide.begins_km,
            parameters,
        )
        self.usual, self.spreads = parameters[: len(SPREADS)], OWN_SPREADS
        self._templates: dict[Grid, Template] = {}

    def reaching(self, parameters: Floats) -> "SettledGuide":
        return self

    def h_prime_km(self, parameters: Floats) -> float:
        return self._h_prime_km + parameters[HEIGHT] - self.parameters[HEIGHT]

    @cached_property
    def _h_prime_km(self) -> float:
        return self.guide.h_prime_km(self.parameters)

    def template(self, parameters: Floats, grid: Grid) -> Template:
        if grid not in self._templates:
            self._templates[grid] = self.guide.template(self.parameters, grid)
        return self._templates[grid].light if self._is_light else self._templates[grid]

    @cached_property
    def light(self) -> "SettledGuide":
        """Return the guide in which a stroke has only its distance and its angle of its own."""
        light = SettledGuide(self.guide, self.parameters, is_light=True)
        light._templates = self._templates
        return light


class FlatGuide(Guide):
    """The paper's guide. In place of β it has a little loss at the upper wall, so that its tail ends."""

    def __init__(self) -> None:
        super().__init__(Route(None, field_nt=(0.0, 0.0, 5e4), even=True), np.inf)
        self.spreads[LOG_BETA], self._moving = 3.0, [LOG_BETA]

    def chain(self, parameters: Floats, top_hz: float) -> Chain:
        loss = float(0.02 * np.exp(-4 * parameters[LOG_BETA]))
        return chain_of([flat_modes(float(parameters[HEIGHT]), loss, top_hz)])
