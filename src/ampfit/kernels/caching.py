"""Compile a kernel once, and keep it on disk until any kernel's source changes."""

import hashlib
import logging
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit
from numba.core.caching import FunctionCache, IndexDataCacheFile, NullCache

Function = TypeVar("Function", bound=Callable[..., Any])

NOTICE = "Compiling CPU kernels for this machine. Each takes a few seconds, the first time that it is needed."
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]


# Numba only watches a function's own file, but kernels inline code from their neighbours.
_SOURCES = _digest(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py"))))


@cache
def _announce() -> None:
    logging.getLogger(__name__).info(NOTICE)


class _Files:
    """One file for each signature and processor, so that parallel jobs never share an index."""

    def __init__(self, folder: str, name: str, stamp: object) -> None:
        self._folder, self._name, self._stamp = Path(folder), name, stamp

    def _file(self, key: object) -> Any:
        name = f"{self._name}.{_SOURCES}.{_digest(repr(key).encode())}"
        return IndexDataCacheFile(str(self._folder), name, self._stamp)

    def load(self, key: object) -> object:
        return self._file(key).load(key)

    def save(self, key: object, compiled: object) -> None:
        self._file(key).save(key, compiled)
        for path in self._folder.glob(f"{self._name}.*.nb[ic]"):
            if _SOURCES not in path.name:
                path.unlink(missing_ok=True)


class _DiskCache(FunctionCache):  # type: ignore[misc]
    """Lives beside the source or, if that is read-only, in the user's cache folder."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"
        self._cache_file = _Files(self.cache_path, name, self._impl.locator.get_source_stamp())

    def load_overload(self, signature: object, context: object) -> object:
        with suppress(Exception):  # a damaged file can raise anything, and compiling again mends it
            if (compiled := super().load_overload(signature, context)) is not None:
                return compiled
        _announce()
        return None

    def save_overload(self, signature: object, compiled: object) -> None:
        with suppress(OSError):  # a full disk only costs the next run a compile
            super().save_overload(signature, compiled)


class _NoCache(NullCache):  # type: ignore[misc]
    def load_overload(self, signature: object, context: object) -> None:
        _announce()


def jit(function: Function) -> Function:
    """A kernel that Python calls: cached, and run without the GIL."""
    return _cached(function)


def block_jit(function: Function) -> Function:
    """A kernel that is called for each short block. It cannot allocate, which makes a call cheaper."""
    return _cached(function, _nrt=False)


def _cached(function: Function, **options: bool) -> Function:
    kernel = njit(**_OPTIONS, **options)(function)
    try:
        kernel._cache = _DiskCache(function)
    except RuntimeError:  # no folder is writable
        kernel._cache = _NoCache()
    return cast(Function, kernel)


def inline(function: Function) -> Function:
    """A helper that only kernels call. It is cached as part of them, and cannot allocate."""
    helper = njit(forceinline=True, no_cpython_wrapper=True, _nrt=False, **_OPTIONS)
    return cast(Function, helper(function))
