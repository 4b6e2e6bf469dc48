"""How the numerical kernels are compiled, and the array types that they share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Integers = NDArray[np.integer[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Every fast-math licence but the ones that assume away NaN and infinity, which mark failures here.
_FAST_MATH = {"nsz", "arcp", "contract", "afn", "reassoc"}


def is_on_disk(function: Any) -> bool:
    """Return whether an earlier run has kept machine code where this kernel's goes."""
    folder = function.stats.cache_path
    return folder is not None and any(Path(folder).glob("*.nbi"))


def kernel(function: _Function) -> _Function:
    """Compile a function at its first call, and keep the machine code on disk for later runs."""
    options: dict[str, Any] = {"fastmath": _FAST_MATH, "error_model": "numpy", "nogil": True}
    try:
        return cast(_Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # Nowhere to write a cache: compile in every run.
        return cast(_Function, numba.njit(**options)(function))
