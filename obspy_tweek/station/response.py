"""Short, stable filters that undo the responses in an inventory."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from obspy_tweek.parsing.units import parse_unit

# Resolves 50 Hz, which is fine enough for any receiver's high-pass filter.
FILTER_S = 0.02
# The correction fades in between these. Below lies mains hum, and no tweek.
FADE_IN_HZ = (200.0, 800.0)
# It fades out between these shares of the rate, where the anti-alias filter has left nothing.
FADE_OUT = (0.44, 0.49)
# Where every tweek has its tail. The corrected samples keep their size here.
REFERENCE_HZ = 2000.0
# Nothing is raised by more than this over the reference, since it would be only noise.
MAX_BOOST = 30.0
# A response that departs less from a constant is a plain gain, which keeps clipped tops flat.
FLAT_WITHIN = 0.005


@dataclass(frozen=True)
class Correction:
    """Dividing by `sensitivity` and filtering with the centred `taps`, if any, gives the field."""

    sensitivity: float
    taps: NDArray[np.float32] | None = None
    unit: str = ""


def correction_for(response: Any, rate_hz: float, removed: str = "") -> Correction | None:
    """Return the correction, or None if the response is empty. Raises `ValueError` if it is faulty.

    `removed` is what ObsPy has taken out already, as in `Channel`.
    """
    overall = getattr(response, "instrument_sensitivity", None)
    size = 2 * round(FILTER_S * rate_hz / 2)
    frequencies_hz = np.fft.rfftfreq(size, 1 / rate_hz)
    if response is not None and response.response_stages:
        values = _evaluated(response, frequencies_hz)
        units = response.response_stages[0].input_units
    elif overall is not None and overall.value:
        values = np.full(len(frequencies_hz), complex(overall.value))
        units = overall.input_units
    else:
        return None
    if removed == "response":
        values = np.ones_like(values)
    elif removed and overall is not None and overall.value:
        values = values / overall.value
    unit, in_unit = parse_unit(str(units)) or (str(units or ""), 1.0)
    values = values / in_unit
    if unit == "T/s":
        unit, values = "T", values * 2j * np.pi * frequencies_hz
    reference = values[np.searchsorted(frequencies_hz, REFERENCE_HZ)]
    if not np.isfinite(values[1:]).all() or reference == 0:
        raise ValueError("it is zero or not finite")
    sensitivity = float(np.copysign(abs(reference), reference.real))
    shape = np.nan_to_num(values / sensitivity)
    corners_hz = [*FADE_IN_HZ, *(share * rate_hz for share in FADE_OUT)]
    band = np.sin(np.pi / 2 * np.interp(frequencies_hz, corners_hz, [0, 1, 1, 0])) ** 2
    if np.abs(shape[band == 1] - 1).max() < FLAT_WITHIN:
        return Correction(sensitivity, None, unit)
    inverse = band * np.exp(-1j * np.angle(shape)) / np.maximum(np.abs(shape), 1 / MAX_BOOST)
    taps = np.fft.fftshift(np.fft.irfft(inverse, size))[1:]
    edge = np.minimum(1, 2 - 2 * np.abs(np.linspace(-1, 1, size - 1)))
    return Correction(sensitivity, (taps * np.sin(np.pi / 2 * edge) ** 2).astype(np.float32), unit)


def _evaluated(response: Any, frequencies_hz: NDArray[np.floating]) -> NDArray[np.complex128]:
    try:
        # ObsPy warns of every unit that is not seismic.
        with warnings.catch_warnings(action="ignore"):
            return response.get_evalresp_response_for_frequencies(
                frequencies_hz, output="DEF", hide_sensitivity_mismatch_warning=True
            )
    except Exception as error:  # evalresp's faults come as every kind.
        raise ValueError(" ".join(str(error).split())[:100]) from error
