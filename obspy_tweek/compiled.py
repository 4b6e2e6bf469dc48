"""How the numerical kernels are compiled."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])


def is_on_disk(function: Any) -> bool:
    """Return whether an earlier run has kept machine code of this kernel's module as it is now."""
    if (folder := function.stats.cache_path) is None:
        return False
    source = Path(function.py_func.__code__.co_filename)
    # A new install leaves the old one's code behind, which numba will not use.
    indexes = Path(folder).glob(f"{source.stem}.*.nbi")
    return any(index.stat().st_mtime >= source.stat().st_mtime for index in indexes)


def _compile(function: _Function, **options: Any) -> _Function:
    options |= {"error_model": "numpy", "nogil": True}
    try:
        return cast(_Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # Nowhere to write a cache: compile in every run.
        return cast(_Function, numba.njit(**options)(function))


def kernel(function: _Function) -> _Function:
    """Compile a function at its first call, and keep the machine code on disk for later runs."""
    return _compile(function, fastmath=False)


def summing_kernel(function: _Function) -> _Function:
    """Compile a function whose sums may be reordered, so that they vectorise. Only Python may call it.

    A kernel that called it would carry a copy, optimised anew, that sums in another order. Which copy runs
    depends on what a process loaded first, so catalogues would differ from run to run in their last digits.
    """
    return _compile(function, fastmath={"reassoc", "contract", "nsz"})


def inlined(function: _Function) -> _Function:
    """Mark a part of a `summing_kernel`, which is compiled as if it were written out there."""
    return cast(_Function, numba.njit(inline="always")(function))
