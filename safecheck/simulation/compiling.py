"""Compiles the kernels with Numba, and keeps them on disk. A cache that is damaged or unwritable only costs time."""

import contextlib
import pickle
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, serialize

from safecheck.model.algebra.functions import FUNCTIONS

# Compiled code allocates nothing, so it can do without reference counts (`_nrt`), which would cost more than the work.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
_SOURCES = ("compiling.py", "machine.py", "scheme.py", "crossing.py", "jumping.py", "kernel.py", "sweeping.py")


def compiled(function: Callable[..., Any]) -> Any:
    """For functions that only compiled code calls."""
    options: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True, "fastmath": {"contract"}}
    return numba.njit(**options)(function)


def compiled_sum(function: Callable[..., Any]) -> Any:
    """The same for a sum whose terms may be added in any order, which lets it be vectorised."""
    options: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True, "fastmath": {"contract", "reassoc"}}
    return numba.njit(**options)(function)


def entry_point(function: Callable[..., Any]) -> Any:
    """For functions that Python calls. They are cached on disk with all that they call."""
    sources = b"".join(Path(__file__).with_name(name).read_bytes() for name in _SOURCES)
    version = zlib.crc32(sources + " ".join(FUNCTIONS).encode())
    function.__qualname__ += f"_{version:x}"  # By itself the cache notices a change only in the function's own file.
    kernel = numba.njit(**_OPTIONS)(function)
    with contextlib.suppress(RuntimeError, OSError):  # There is no folder to write the cache in.
        kernel._cache = _Cache(function)
    return kernel


class _Checksummed(caching.CompileResultCacheImpl):
    """Stores machine code with a checksum, since damaged code would crash the process or compute nonsense."""

    def reduce(self, result: Any) -> tuple[int, bytes]:
        data = serialize.dumps(super().reduce(result))
        return zlib.crc32(data), data

    def rebuild(self, context: Any, payload: tuple[int, bytes]) -> Any:
        checksum, data = payload
        return super().rebuild(context, pickle.loads(data)) if zlib.crc32(data) == checksum else None


class _Cache(caching.FunctionCache):
    """Numba's cache, for which an entry that cannot be read is missing, and one that cannot be written is dropped."""

    _impl_class = _Checksummed

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # Unpickling damaged bytes can raise anything.
            with contextlib.suppress(OSError):
                self.flush()  # An empty index lets the next save repair the cache.
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with contextlib.suppress(Exception):  # Saving reads the index too.
            super().save_overload(signature, result)
