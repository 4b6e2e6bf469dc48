"""Electron density at dusk and at midnight, beside the models (the paper's figure 6)."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from obspy_tweek.arrays import Floats
from obspy_tweek.geo.magnetic import field_nt
from obspy_tweek.ionosphere.means import SIGMAS, mean_of_paths
from obspy_tweek.ionosphere.models import HEIGHTS_KM, MODELS, Conditions, ModelUnavailable
from obspy_tweek.waveguide.plasma import GYRO_HZ_PER_NT, reflecting_density_m3, wait_density_m3

CONVENTION, FITTED = "Paper's convention", "Fitted h′ and β"  # As the tables have always named them.
TITLES = {CONVENTION: "Cutoff's density at the reflection height", FITTED: "Wait's profile, fitted"}
PAPER_DENSITY_M3 = 3e7  # The paper's round figure, for tweeks whose geomagnetic field is unknown.
TENFOLD_KM = 2.0  # The steepness that the paper assumes.
# Both profiles speak only of the layer that reflects, so they are given over this range around it.
REFLECTING_RANGE = (1 / 30, 30.0)
MIDNIGHT_H = 1.5  # On either side of solar midnight.
DUSK_ZENITH_DEG = (90.0, 125.0)  # Tweeks begin near 105°, and this takes in the first hour or two of them.
MODEL_SAMPLES = 9  # A model's profile is its median at this many tweeks, spread evenly through them.


@dataclass(frozen=True)
class Density:
    """What the tweeks and the models say, in each period of the night."""

    profiles: pd.DataFrame
    """`period`, `profile`, `height_km`, `density_m3` and `height_sigma_km`."""
    levels: pd.DataFrame
    """The height at which each profile reaches the reflecting density, and the differences."""
    notes: list[str]


def density_of(tweeks: pd.DataFrame, zenith: str, others: Mapping[str, Floats], f107_sfu: float) -> Density:
    """Return the profiles for a study's `soundings`. `others` are more models, at `HEIGHTS_KM`."""
    notes: list[str] = []
    profiles, levels = [], []
    for period, some in _periods(tweeks, zenith, notes).items():
        placed = some.dropna(subset=["time", "latitude", "longitude"]).sort_values("time")
        level_m3 = _mean_level_m3(placed) if len(placed) else PAPER_DENSITY_M3
        curves, sigmas_km = _measured(some, level_m3)
        if FITTED not in curves:
            notes.append(_why_not_fitted(some, period))
        if len(placed):
            curves |= _modelled(placed, f107_sfu, notes)
        else:
            notes.append(
                "Without a time and a position there is no gyrofrequency, FIRI or IRI. "
                "The reflecting density is taken as the paper's 3×10⁷ m⁻³."
            )
        curves |= others
        heights_km = {name: _height_of(level_m3, curve) for name, curve in curves.items()}
        for name, curve in curves.items():
            if np.isnan(heights_km[name]):
                notes.append(f"{name} ({period}) {_why_no_height(level_m3, curve)}.")
            if name in (CONVENTION, FITTED):
                low, high = np.multiply(REFLECTING_RANGE, level_m3)
                curve = np.where((low <= curve) & (curve <= high), curve, np.nan)
            own_km = sigmas_km.get(name, np.nan * HEIGHTS_KM)
            points = zip(HEIGHTS_KM, curve, own_km, strict=True)
            profiles += [(period, name, *point) for point in points if point[1] > 0]
            counts = {CONVENTION: some["tweeks"].sum(), FITTED: _fitted(some)["tweeks"].sum()}
            above_km = [heights_km.get(ours, np.nan) - heights_km[name] for ours in (CONVENTION, FITTED)]
            figures = level_m3, heights_km[name], *above_km, np.interp(heights_km[name], HEIGHTS_KM, own_km)
            levels.append((period, name, counts.get(name, np.nan), some[zenith].mean(), *figures))
    columns = ["period", "profile", "count", "mean_zenith_deg", "density_m3", "height_km"]
    return Density(
        pd.DataFrame(profiles, columns=["period", "profile", "height_km", "density_m3", "height_sigma_km"]),
        pd.DataFrame(levels, columns=[*columns, "convention_above_km", "fitted_above_km", "height_sigma_km"]),
        list(dict.fromkeys(notes)),
    )


def _periods(tweeks: pd.DataFrame, zenith: str, notes: list[str]) -> dict[str, pd.DataFrame]:
    hours = tweeks["hours_from_midnight"]
    periods = {
        "dusk": tweeks[(hours < -MIDNIGHT_H) & tweeks[zenith].between(*DUSK_ZENITH_DEG)],
        "midnight": tweeks[hours.abs() <= MIDNIGHT_H],
    }
    missing = [name for name, some in periods.items() if some.empty]
    if len(missing) == len(periods):
        notes.append("No tweek is known to be from dusk or from midnight, so all are taken together.")
        return {"all": tweeks} if len(tweeks) else {}
    notes.extend(f"No tweek is from {name}." for name in missing)
    return {name: some for name, some in periods.items() if name not in missing}


def _mean_level_m3(placed: pd.DataFrame) -> float:
    levels = []
    for _, some in placed.groupby(placed["time"].dt.year):
        field = field_nt(
            some["latitude"].to_numpy(), some["longitude"].to_numpy(), some["time"].mean().timestamp()
        )
        levels.append(
            reflecting_density_m3(
                some["cutoff_hz"].to_numpy(), GYRO_HZ_PER_NT * np.linalg.norm(field, axis=0)
            )
        )
    return float(np.concatenate(levels).mean())


def _fitted(tweeks: pd.DataFrame) -> pd.DataFrame:
    # At a β of 0.15 the density does not rise at all.
    return tweeks[tweeks["h_prime_km"].notna() & (tweeks["beta_per_km"] > 0.15)]


def _measured(soundings: pd.DataFrame, level_m3: float) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """Return the two profiles, and by how much each may lie higher or lower."""
    height = mean_of_paths(soundings, "height_km")
    curves: dict[str, Floats] = {CONVENTION: level_m3 * 10 ** ((HEIGHTS_KM - height.value) / TENFOLD_KM)}
    sigmas_km: dict[str, Floats] = {CONVENTION: np.full(len(HEIGHTS_KM), height.sigma)}
    if len(fitted := _fitted(soundings)):
        height, h_prime, beta = (mean_of_paths(fitted, name) for name in SIGMAS)
        curves[FITTED] = wait_density_m3(HEIGHTS_KM, h_prime.value, beta.value)
        # A tweek pins the reflection height. An error of β turns the profile about a level near that, which
        # is what h′ has more in its sigma.
        from_beta_km = np.sqrt(np.maximum(h_prime.sigma**2 - height.sigma**2, 0))
        turned_km = (HEIGHTS_KM - h_prime.value) * beta.sigma / (beta.value - 0.15)
        sigmas_km[FITTED] = np.hypot(height.sigma, from_beta_km - turned_km)
    return curves, sigmas_km


def _why_not_fitted(tweeks: pd.DataFrame, period: str) -> str:
    if tweeks["h_prime_km"].notna().any():
        cause = "no tweek has a β over 0.15 per km, below which the density does not rise"
    elif (tweeks["method"] == "waveform").any():
        cause = "no tweek has h′ and β. The waveform method gives none where it fits only a tweek's tail"
    else:
        cause = "it needs h′ and β, which only the waveform method gives"
    return f"There is no fitted profile{'' if period == 'all' else f' for {period}'}: {cause}."


def _modelled(placed: pd.DataFrame, f107_sfu: float, notes: list[str]) -> dict[str, Floats]:
    picks = np.unique(((np.arange(MODEL_SAMPLES) + 0.5) * len(placed) / MODEL_SAMPLES).astype(int))
    samples = [
        Conditions(row.time.to_pydatetime(), float(row.latitude), float(row.longitude), f107_sfu)
        for row in placed.iloc[picks].itertuples()
    ]
    curves = {}
    for name, model in MODELS.items():
        try:
            # Below its lower edge a model has no electrons.
            curves[name] = np.median(np.nan_to_num([model(conditions) for conditions in samples]), axis=0)
        except ModelUnavailable as error:
            notes.append(str(error))
    return curves


def _height_of(level_m3: float, density_m3: Floats) -> float:
    """Return where a profile first rises through a density, or NaN if it never does."""
    lower, upper = density_m3[:-1], density_m3[1:]
    crossings = np.flatnonzero((lower > 0) & (lower < level_m3) & (upper >= level_m3))
    if not len(crossings):
        return np.nan
    pair = slice(crossings[0], crossings[0] + 2)
    return float(np.interp(np.log(level_m3), np.log(density_m3[pair]), HEIGHTS_KM[pair]))


def _why_no_height(level_m3: float, density_m3: Floats) -> str:
    if not (density_m3 >= level_m3).any():
        return f"does not reach the reflecting density below {HEIGHTS_KM[-1]:g} km"
    return f"is already over the reflecting density where it begins, at {HEIGHTS_KM[density_m3 > 0][0]:g} km"
