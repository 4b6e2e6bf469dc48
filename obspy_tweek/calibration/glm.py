"""The lightning mapper on the GOES satellites (GLM): its level 2 files, `OR_GLM-L2-LCFA_*.nc`.

A group is the light of one 2 ms frame. A stroke glows through several frames, and is timed by the brightest.
"""

import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from obspy_tweek.arrays import Mask
from obspy_tweek.errors import InputError, SettingsError, TweekWarning
from obspy_tweek.parsing.text import first_bytes
from obspy_tweek.parsing.times import NS_PER_S, parse_time

FRAME_S = 0.002
_HDF5 = b"\x89HDF\r\n\x1a\n"
_UNITS_NS = {"seconds": NS_PER_S, "milliseconds": 1_000_000, "microseconds": 1000}
# A glow goes on across one dark frame.
_SAME_GLOW_NS = 2.5 * FRAME_S * NS_PER_S
# A flash flickers dimly between its strokes, so often that any tweek would find a match by chance.
_LEAST_SHARE = 0.25
# A file of 20 s has some ten thousand.
_MAX_GROUPS = 20_000_000
# A flash that ends within a file may have begun this long before it.
_LEAD_NS = 5 * NS_PER_S
_FIRST_TIMED_AT_SOURCE_NS = parse_time("2018-10-15T00:00Z")


def is_glm(path: Path) -> bool:
    """Tell whether a file is meant as GLM's, by its name or its first bytes."""
    is_named = path.suffix.lower() == ".nc" and os.path.isfile(path)  # noqa: PTH113 - It never raises.
    return is_named or first_bytes(path, len(_HDF5)) == _HDF5


def read_glm(path: Path) -> tuple[NDArray[np.int64], NDArray[np.float64], NDArray[np.float64]]:
    """Return the strokes' Unix nanoseconds, latitudes and longitudes. There may be none."""
    try:
        import h5py
    except ImportError:
        raise SettingsError(
            f'{path} needs h5py to be read. Install it with: pip install "h5py>=3.11"'
        ) from None
    try:
        with h5py.File(path) as file:
            unit, _, epoch = _attribute(file["group_time_offset"], "units", "").partition(" since ")
            epoch_ns, unit_ns = parse_time(epoch), _UNITS_NS[unit]
            offsets = _time_offsets(file["group_time_offset"], unit_ns)
            latitude, longitude = _unpacked(file["group_lat"]), _unpacked(file["group_lon"])
            known = np.isfinite(offsets + longitude) & (np.abs(latitude) <= 90)
            after_ns = np.round(offsets * unit_ns, -3)
            if "group_parent_flash_id" in file and "group_energy" in file:
                known &= _brightest(
                    after_ns, *(_unpacked(file[f"group_{n}"]) for n in ("parent_flash_id", "energy"))
                )
    except (OSError, KeyError, ValueError, TypeError, IndexError, RuntimeError):
        raise InputError(
            f"{path} is empty or cut, or is not a GLM file of groups. Give whole OR_GLM-L2-LCFA files."
        ) from None
    if epoch_ns < _FIRST_TIMED_AT_SOURCE_NS:
        message = (
            "GLM's times from before October 2018 may include the light's way to the satellite, "
            "about 0.13 s. Trust the matches, but not the clock's offset."
        )
        warnings.warn(message, TweekWarning, stacklevel=2)
    return epoch_ns + after_ns[known].astype(np.int64), latitude[known], longitude[known]


def _attribute(variable: Any, name: str, default: Any) -> Any:
    value = np.ravel(variable.attrs.get(name, default))[0]
    return value.decode() if isinstance(value, bytes) else value


def _time_offsets(variable: Any, unit_ns: int) -> NDArray[np.float64]:
    """Return the groups' times. Files of 2018 mark signed ones as unsigned, and leave unsigned ones unmarked.

    A time that has a sign is never earlier than a file's lead, and one without, if given a sign, always is.
    """
    signed = _unpacked(variable, "i")
    return np.where(signed * unit_ns < -_LEAD_NS, _unpacked(variable, "u"), signed)


def _unpacked(variable: Any, kind: str = "") -> NDArray[np.float64]:
    """Undo netCDF's packing into small integers, whose kind is "i", "u" or as the file marks it."""
    if variable.ndim != 1 or len(variable) > _MAX_GROUPS:
        raise ValueError
    raw, offset = variable[:], float(_attribute(variable, "add_offset", 0))
    filled = raw == _attribute(variable, "_FillValue", np.nan)
    if not kind and str(_attribute(variable, "_Unsigned", "")).lower() == "true":
        kind = "u"
    if kind and raw.dtype.kind in "iu":
        raw = raw.view(f"{raw.dtype.str[0]}{kind}{raw.itemsize}")
    return np.where(
        filled, np.nan, raw.astype(float) * float(_attribute(variable, "scale_factor", 1)) + offset
    )


def _brightest(time_ns: NDArray[np.float64], flash: NDArray[np.float64], energy: NDArray[np.float64]) -> Mask:
    """Return which groups are the brightest of their glow, and not dim for their flash."""
    order = np.lexsort((time_ns, flash))
    begins = (np.diff(flash[order], prepend=np.nan) != 0) | (
        np.diff(time_ns[order], prepend=0) > _SAME_GLOW_NS
    )
    glow = np.cumsum(begins)
    chosen = np.zeros(len(order), bool)
    chosen[order[np.lexsort((-energy[order], glow))[begins]]] = True
    _, owner = np.unique(flash, return_inverse=True)
    np.fmax.at(peaks := np.zeros(len(flash)), owner, energy)
    return chosen & ~(energy < _LEAST_SHARE * peaks[owner])
