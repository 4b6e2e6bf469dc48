"""Solve some paths in the time domain, with no modes, for scripts/derive_sigmas.py.

    python scripts/solve_paths.py FOLDER [STROKES]

Each stroke has a random place, a line of stations, and a profile that the fit does not know: one of FIRI's,
or a foot under a ledge, or Wait's. Its height and its steepness have waves. A stroke takes some minutes, and
is kept as FOLDER/stroke-N.npz. The package gives only the field, the ground and a profile's true height.
"""

import json
import sys
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import time_domain
from scipy.optimize import brentq

from obspy_tweek.geo.geodesic import destination
from obspy_tweek.geo.path_field import along_path
from obspy_tweek.ionosphere import models
from obspy_tweek.simulation.night import midnight_site
from obspy_tweek.simulation.paths import Site
from obspy_tweek.simulation.sky import Sky
from obspy_tweek.waveguide import fullwave
from obspy_tweek.waveguide.flat import LIGHT_KM_S
from obspy_tweek.waveguide.modes import LAND_S_PER_M, SEA_S_PER_M, ground_impedance
from obspy_tweek.waveguide.plasma import night_density_m3

DISTANCES_KM = np.array([450.0, 850, 1300, 1900, 2700, 3800])
RATE_HZ, SIZE, LEAD_S, LASTING_S, DAMPING_PER_S = 32_000, 4096, 0.003, 0.059, 30.0
_PIVOT_M3 = 1e8  # The waves move the level of this density, and stretch the profile about it.

Profile = Callable[[np.ndarray], np.ndarray]  # From km above the pivot to the density.


def drawn_profile(number: int, site: Site, random: np.random.Generator) -> Profile:
    z_km = np.arange(20.0, 160, 0.1)
    if number % 3 == 0:
        firi_m3 = models.firi(models.Conditions(datetime.fromtimestamp(site[2], UTC), *site[:2], 130.0))
        known = np.isfinite(firi_m3)
        densities_m3 = np.exp(np.interp(z_km, models.HEIGHTS_KM[known], np.log(firi_m3[known]), left=0))
    elif number % 3 == 1:
        foot_m3 = np.exp(random.uniform(*np.log([1e6, 1e7])) + random.uniform(0.15, 0.35) * (z_km - 85))
        both_m3 = foot_m3 + 3e7 * np.exp(random.uniform(0.6, 1.2) * (z_km - 85))
        densities_m3 = both_m3 / (1 + both_m3 / np.exp(random.uniform(*np.log([1e9, 5e9]))))
    else:
        densities_m3 = night_density_m3(z_km, 85.0, random.uniform(0.6, 1.2))
    pivot_km = z_km[np.argmax(densities_m3 > _PIVOT_M3)]
    return lambda above_km: np.exp(np.interp(above_km + pivot_km, z_km, np.log(densities_m3)))


def true_height_km(densities_m3: np.ndarray, field_nt: np.ndarray, land: float, near_km: float) -> float:
    """Return c / 2f at the least damped vertical resonance."""

    def miss_rad(height_km: float) -> float:
        hz = LIGHT_KM_S / (2 * height_km)
        turns = -np.linalg.eigvals(fullwave.solve_reflection(hz, 0.0, densities_m3, field_nt, height_km))
        return float(np.angle(turns[np.abs(turns).argmax()]) - 2 * ground_impedance(hz, land).imag)

    return float(brentq(miss_rad, near_km - 8, near_km + 12))


def solved(site: Site, azimuth_deg: float, sky: Sky, profile: Profile) -> tuple[np.ndarray, list[dict]]:
    """Return Ez, Hφ and Hρ at each station for an impulse at a site, and the truth about its path."""

    def medium_at(x_km: np.ndarray) -> time_domain.Medium:
        fields_nt, land = along_path(*site[:2], azimuth_deg, np.maximum(x_km, 1), site[2])
        fields_nt[:, :2] *= -1  # These waves travel away from the site.
        pivots_km, steepness = sky.profile(*destination(*site[:2], azimuth_deg, x_km)[:2], site[2])
        ground = np.where(land > 0, LAND_S_PER_M, SEA_S_PER_M)
        return time_domain.Medium(lambda z_km: profile((z_km - pivots_km) * steepness), fields_nt.T, ground)

    hz = np.fft.rfftfreq(SIZE, 1 / RATE_HZ)
    rates_per_s, inside = 2j * np.pi * hz + DAMPING_PER_S, (hz > 0) & (hz < 13_000)
    spectra = np.zeros((len(DISTANCES_KM), 3, len(hz)), complex)
    spectra[..., inside] = time_domain.spectra(medium_at, DISTANCES_KM, rates_per_s[inside], LASTING_S)
    # A point launches −2·√(ikS) times what a line does, and the wave that comes τ late has S = r / (r + cτ).
    spectra *= -2 * np.sqrt(rates_per_s / LIGHT_KM_S) * np.exp(-rates_per_s * LEAD_S)
    spectra *= np.sin(np.pi / 2 * np.interp(hz, [0, 300, 9500, 13_000], [0, 1, 1, 0])) ** 2
    times_s = np.arange(round((LEAD_S + LASTING_S) * RATE_HZ)) / RATE_HZ
    sines = 1 / (1 + LIGHT_KM_S * np.maximum(times_s - LEAD_S, 0) / DISTANCES_KM[:, None, None])
    fields = np.fft.irfft(spectra)[..., : len(times_s)] * np.exp(DAMPING_PER_S * times_s) * np.sqrt(sines)

    x_km = np.arange(25, DISTANCES_KM[-1], 50)
    medium = medium_at(x_km)
    columns = zip(
        medium.density_m3(fullwave.HEIGHTS_KM[:, None]).T,
        medium.field_nt.T,
        medium.ground_s_per_m,
        strict=True,
    )
    heights_km = [
        true_height_km(
            m3.copy(), nt, float(ground == LAND_S_PER_M), fullwave.HEIGHTS_KM[np.argmax(m3 > _PIVOT_M3)]
        )
        for m3, nt, ground in columns
    ]
    paths = [
        {
            "site": (float(latitude), float(longitude), site[2]),
            "azimuth_deg": float(onward_deg + 180) % 360,
            "distance_km": distance_km,
            "height_km": float(np.mean(heights_km, where=x_km < distance_km)),
        }
        for distance_km, latitude, longitude, onward_deg in zip(
            DISTANCES_KM, *destination(*site[:2], azimuth_deg, DISTANCES_KM), strict=True
        )
    ]
    return fields, paths


def main() -> None:
    folder = Path(sys.argv[1])
    folder.mkdir(exist_ok=True)
    for number in range(int(sys.argv[2]) if sys.argv[2:] else 15):
        if not (path := folder / f"stroke-{number}.npz").exists():
            random = np.random.default_rng([71_000, number])
            site = midnight_site(random)
            sky, profile = Sky(random, random.uniform(83, 88), 1.0), drawn_profile(number, site, random)
            responses, paths = solved(site, random.uniform(0, 360), sky, profile)
            np.savez(path, paths=json.dumps(paths), responses=responses.astype("f4"))


if __name__ == "__main__":
    main()
