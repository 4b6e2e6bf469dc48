"""Any other model's electron density, from a table."""

import re
from pathlib import Path

import numpy as np

from obspy_tweek.arrays import Floats
from obspy_tweek.errors import InputError
from obspy_tweek.ionosphere.models import on_common_heights
from obspy_tweek.parsing.cells import plain, quoted
from obspy_tweek.parsing.table import read_table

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
