"""One way to compile kernels: cached on disk, and announced when compilation is slow."""

import logging
import pickle
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, event

_F = TypeVar("_F", bound=Callable[..., Any])
log = logging.getLogger(__name__)

# Everything in fast-math except "no NaN" and "no infinity": NaN marks a missing value. Test for it
# with a comparison, because `np.isfinite` is rearranged away.
_FAST_MATH = {"contract", "reassoc", "arcp", "nsz", "afn"}
# Kernels keep the interpreter's lock. Most take microseconds, and handing it to and fro would take longer.
_OPTIONS = {"fastmath": _FAST_MATH, "error_model": "numpy"}


class _CompileListener(event.Listener):  # type: ignore[misc]
    announced = False

    def on_start(self, _event: object) -> None:
        if not self.announced:
            self.announced = True
            log.warning("compiling kernels; this happens once, and later runs start quickly")

    def on_end(self, _event: object) -> None:
        """Nothing to say once a kernel is ready."""


event.register("numba:compile", _CompileListener())


class _CacheFile(caching.IndexDataCacheFile):  # type: ignore[misc]
    """A kernel's files in the cache. Whatever cannot be read or written costs only a compilation.

    Each entry has a checksum, since damaged machine code would crash or miscalculate. It also names its
    source and signature, since a disk that fills can leave a new index pointing at an old entry.
    """

    def save(self, key: object, data: object) -> None:
        payload = self._dump((self._source_stamp, key, data))
        super().save(key, (zlib.crc32(payload), payload))

    def load(self, key: object) -> Any:
        try:
            entry = super().load(key)
            if entry is None:
                return None
            checksum, payload = entry
            if zlib.crc32(payload) == checksum:
                stamp, own_key, data = pickle.loads(payload)
                return data if (stamp, own_key) == (self._source_stamp, key) else None
        except Exception:  # unpickling damaged bytes can raise anything
            pass
        self._note_damage()
        return None

    def _load_index(self) -> dict[object, str]:
        try:
            return dict(super()._load_index())
        except Exception:
            self._note_damage()
            return {}

    def _note_damage(self) -> None:
        _warn_once(f"the kernel cache in {self._cache_path} has unusable files; they are being replaced")


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CacheFile(self.cache_path, f"{self._impl.filename_base}.checked", stamp)

    def save_overload(self, signature: object, compiled: object) -> None:
        try:
            super().save_overload(signature, compiled)
        except OSError as problem:
            cause = f"{self.cache_path}: {problem.strerror}"
            _warn_once(f"cannot write the kernel cache in {cause}. The next start will compile again")


@cache
def _warn_once(message: str) -> None:
    log.warning("%s", message)


def kernel(function: _F) -> _F:
    """Compile `function` on first use. It keeps its signature for the type checker.

    The disk cache notices edits to a kernel's own file only, so a kernel calls only kernels of that file.
    """
    return _compiled(function)


def lean_kernel(function: _F) -> _F:
    """A kernel that makes no arrays, and so need not count references, which is slow in an inner loop."""
    return _compiled(function, _nrt=False, forceinline=True)


def _compiled(function: _F, **options: bool) -> _F:
    dispatcher = numba.njit(**_OPTIONS, **options)(function)
    with suppress(RuntimeError):  # no writable cache folder: compile in every process instead
        dispatcher._cache = _Cache(function)
    return cast(_F, dispatcher)
