"""How the numerical kernels are compiled, and how their machine code is kept for later runs."""

import hashlib
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite.binding as llvm
import numba
from numba.core.caching import FunctionCache
from numba.core.codegen import CPUCodeLibrary
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from obspy_tweek.version import source_digest

_Function = TypeVar("_Function", bound=Callable[..., Any])


class _MachineCode(FunctionCache):
    """A kernel's cache, with one file for each set of argument types. Whatever fails, the kernel is compiled.

    Numba's own files outlive a change in what the kernel imports, and are trusted even if they are damaged.
    Ours begin with a checksum that covers both their content and the source that it was compiled from.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._module, self._kernel = Path(function.__code__.co_filename).stem, function.__name__
        self._origin = f"{source_digest()} {self._impl.locator.get_source_stamp()} {numba.__version__}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Numba would load all that it needs to compile, in half a second. Machine code needs only this.
        rtsys.initialize(context)
        with suppress(Exception):
            if content := self._read(self._path(signature, context.codegen())):
                return self._rebuilt(context, pickle.loads(content))
        return None

    def _rebuilt(self, context: Any, parts: tuple[Any, ...]) -> Any:
        """Load a kernel's machine code. Its bitcode takes twice as long, so that waits until it is needed.

        Only a kernel that calls this one needs it, while it is compiled.
        """
        if not hasattr(CPUCodeLibrary, "_get_module_for_linking"):
            return self._impl.rebuild(context, parts)
        (name, kind, (machine_code, bitcode)), function, *rest = parts
        entry = llvm.parse_assembly(f'define void @"{function.llvm_cpython_wrapper_name}"() {{ ret void }}')
        loaded = self._impl.rebuild(
            context, ((name, kind, (machine_code, entry.as_bitcode())), function, *rest)
        )
        loaded.library._get_module_for_linking = partial(llvm.parse_bitcode, bitcode)
        return loaded

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            if self._impl.check_cachable(compiled):
                path, content = self._path(signature, compiled.codegen), dumps(self._impl.reduce(compiled))
                path.parent.mkdir(parents=True, exist_ok=True)
                path.unlink(missing_ok=True)  # It may be another user's.
                path.write_bytes(self._checksum(content) + content)

    def has_module(self) -> bool:
        """Return whether any kernel of the same module can be loaded."""
        paths = Path(self.cache_path).glob(f"{self._module}.*.{sys.implementation.cache_tag}.nbc")
        return any(map(self._read, paths))

    def _path(self, signature: Any, codegen: Any) -> Path:
        # A cluster's machines may share the folder, though their processors differ.
        variant = hashlib.sha256(f"{signature} {codegen.magic_tuple()}".encode()).hexdigest()[:16]
        name = f"{self._module}.{self._kernel}.{variant}.{sys.implementation.cache_tag}.nbc"
        return Path(self.cache_path, name)

    def _checksum(self, content: bytes) -> bytes:
        return hashlib.sha256(self._origin.encode() + content).digest()

    def _read(self, path: Path) -> bytes | None:
        try:
            with path.open("rb") as file:
                checksum, content = file.read(hashlib.sha256().digest_size), file.read()
        except OSError:
            return None
        return content if checksum == self._checksum(content) else None


def is_on_disk(function: Any) -> bool:
    """Return whether an earlier run has kept machine code of this kernel's module, from today's source."""
    kept = getattr(function, "_cache", None)
    return isinstance(kept, _MachineCode) and kept.has_module()


def _compile(function: _Function, **options: Any) -> _Function:
    compiled = numba.njit(error_model="numpy", nogil=True, **options)(function)
    with suppress(Exception):  # With nowhere to write, every run compiles.
        compiled._cache = _MachineCode(function)
    return cast(_Function, compiled)


def kernel(function: _Function) -> _Function:
    """Compile a function at its first call, and keep the machine code on disk for later runs."""
    return _compile(function, fastmath=False)


def summing_kernel(function: _Function) -> _Function:
    """Compile a function whose sums may be reordered, so that they vectorise. No plain kernel may call it.

    One that calls another takes in its code. A shared copy would be optimised anew for each caller, and sum
    in another order. Which copy ran, and so the last digits, would depend on what a process loaded first.
    """
    return _compile(function, fastmath={"reassoc", "contract", "nsz"}, forceinline=True)


def inlined(function: _Function) -> _Function:
    """Mark a part of a `summing_kernel`, which is compiled as if it were written out there."""
    return cast(_Function, numba.njit(inline="always")(function))
