"""Electron density from the models FIRI and IRI, and any other model's from a table."""

import re
import subprocess
import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from obspy_tweek.arrays import Floats
from obspy_tweek.errors import InputError
from obspy_tweek.geo.sun import solar_zenith_deg
from obspy_tweek.parsing.cells import plain, quoted
from obspy_tweek.parsing.table import read_table

HEIGHTS_KM = np.arange(60, 110.1, 0.25)
DEFAULT_F107_SFU = 130.0  # The middle one of the three solar fluxes that FIRI tabulates.
FIRI_F107_SFU = (75.0, 200.0)
FIRI_MOST_ZENITH_DEG, FIRI_MOST_LATITUDE = 130.0, 60.0
IRI_YEARS = (1959, 2019)  # What the solar indices inside the iri2016 package cover.
SOLAR_CYCLE_YEARS = 11
IRI_BUILD_LIMIT_S = 600
# Any ionosphere has more electrons a cubic metre below 110 km, and none has as many a cubic centimetre.
LEAST_PEAK_M3 = 1e6
LIMIT_BYTES = 10_000_000

_HEIGHT_NAMES = [
    f"{name}{unit}" for unit in ("", "km", "m") for name in ("height", "altitude", "alt", "z", "h")
]
_DENSITY_NAMES = [
    f"{name}{unit}"
    for unit in ("m3", "perm3", "cm3", "percm3", "cc", "")
    for name in ("electron_density", "electron_number_density", "density", "ne", "n")
]


class ModelUnavailable(Exception):
    """A model cannot run here. The message says how to get it."""


@dataclass(frozen=True)
class Conditions:
    """Where and when a model is asked."""

    time: datetime
    latitude: float
    longitude: float
    f107_sfu: float


def on_common_heights(height_km: Floats, density_m3: Floats) -> Floats:
    """Return a profile at `HEIGHTS_KM`, interpolated in its logarithm, and NaN where it has no values."""
    known = density_m3 > 0
    if not known.any():
        return np.full(len(HEIGHTS_KM), np.nan)
    return 10 ** np.interp(HEIGHTS_KM, height_km[known], np.log10(density_m3[known]), np.nan, np.nan)


def firi(at: Conditions) -> Floats:
    """Return FIRI-2018. It covers only the north, so the south takes the north's in the same season."""
    day = at.time.timetuple().tm_yday - 1 + (182.5 if at.latitude < 0 else 0)
    zenith_deg = float(solar_zenith_deg(at.latitude, at.longitude, at.time.timestamp()))
    profile = _firi_model().get_profile(
        doy=min(day % 365 + 1, 365),
        chi=min(zenith_deg, FIRI_MOST_ZENITH_DEG),
        lat=min(abs(at.latitude), FIRI_MOST_LATITUDE),
        f10_7=float(np.clip(at.f107_sfu, *FIRI_F107_SFU)),
    )
    return on_common_heights(profile["alt"].to_numpy(), profile.to_numpy().ravel())


@cache
def _firi_model() -> Any:
    try:
        from pyfiri.firi import firi2018
    except ImportError:
        raise ModelUnavailable(
            "FIRI is missing from this install. To add it, run pip install pyfiri."
        ) from None
    return firi2018()


def iri(at: Conditions) -> Floats:
    """Return IRI-2016. A year outside its solar indices is moved into them by whole solar cycles."""
    _build_iri()
    import iri2016

    year = at.time.year
    while not IRI_YEARS[0] <= year <= IRI_YEARS[1]:
        year += SOLAR_CYCLE_YEARS if year < IRI_YEARS[0] else -SOLAR_CYCLE_YEARS
    time = datetime(year, 1, 1) + (at.time.replace(tzinfo=None) - datetime(at.time.year, 1, 1))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)
            result = iri2016.IRI(time, (HEIGHTS_KM[0], HEIGHTS_KM[-1], 0.5), at.latitude, at.longitude)
    except (subprocess.SubprocessError, OSError, AssertionError, ValueError) as error:
        raise ModelUnavailable(
            f"IRI failed for {time:%Y-%m-%d}, so it is left out. Reinstall iri2016."
        ) from error
    return on_common_heights(result["alt_km"].to_numpy(), result["ne"].to_numpy())


@cache
def _build_iri() -> None:
    package = find_spec("iri2016")
    if package is None or package.origin is None:
        raise ModelUnavailable(
            'IRI is optional, and is not installed. To add it, run pip install ".[iri]" in '
            "obspy-tweek's folder."
        )
    if any(Path(package.origin).parent.glob("iri2016_driver*")):
        return
    # Its first call compiles it. That is done in a process of its own, to keep the compiler off our output.
    first_call = "import iri2016; iri2016.IRI('2000-01-01', (90, 91, 1), 0, 0)"
    try:
        subprocess.run(
            [sys.executable, "-P", "-c", first_call],
            capture_output=True,
            check=True,
            timeout=IRI_BUILD_LIMIT_S,
        )
    except (subprocess.SubprocessError, OSError) as error:
        raise ModelUnavailable("IRI could not be compiled. Install gfortran, CMake and make.") from error


MODELS: dict[str, Callable[[Conditions], Floats]] = {"FIRI-2018": firi, "IRI-2016": iri}


def read_profile(path: Path) -> Floats:
    """Read a table of height and electron density, and return it at `HEIGHTS_KM`.

    The units are km and m⁻³, unless the header says m or cm⁻³.
    """
    columns = {"height_km": _HEIGHT_NAMES, "density_m3": _DENSITY_NAMES}
    table = read_table(path, columns, required=list(columns), unnamed=list(columns), limit_bytes=LIMIT_BYTES)
    height_header, density_header = (plain(table.headers[key]).lower() for key in columns)
    if re.search(r"log|10\s*\^|\de\d", density_header):
        raise InputError(f"{path} gives {quoted(density_header)}. Give the density itself, in m-3 or cm-3.")
    height_km = table.numbers("height_km") / (1000 if re.search(r"[^a-z]m\W*$", height_header) else 1)
    density_m3 = table.numbers("density_m3") * (1e6 if re.search("cm|cc", density_header) else 1)
    known = np.isfinite(height_km) & (density_m3 > 0)
    height_km, density_m3 = height_km[known], density_m3[known]
    if len(np.unique(height_km)) < len(height_km):
        raise InputError(f"{path} gives a height twice. Keep one profile in each file.")
    order = np.argsort(height_km)
    profile = on_common_heights(height_km[order], density_m3[order])
    if np.isfinite(profile).sum() < 2:
        raise InputError(f"{path} has no profile between 60 and 110 km. Give height_km, then density_m3.")
    if np.nanmax(profile) < LEAST_PEAK_M3:
        raise InputError(
            f"{path} has too few electrons for m-3. If they are in cm-3, name the column density_cm3."
        )
    return profile
