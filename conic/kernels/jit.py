"""The decorator that compiles kernels, and their cache on disk."""

import contextlib
import functools
import hashlib
import inspect
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, overload

import numba
from numba.core import caching

Function = TypeVar("Function", bound=Callable[..., Any])

_waiting: list[Callable[[], object]] = []


def on_first_compile(callback: Callable[[], object]) -> None:
    """Call `callback` once, when a kernel next has to be compiled rather than loaded."""
    _waiting.append(callback)


@overload
def kernel(function: Function, /) -> Function: ...
@overload
def kernel(**options: Any) -> Callable[[Function], Function]: ...
def kernel(function: Any = None, /, **options: Any) -> Any:
    """Compile a function on first use. It releases the GIL and divides by zero as numpy does.

    The machine code is kept beside the source, else in the user's cache folder, else not at
    all. Keywords go to `numba.njit`.
    """
    if function is None:
        return functools.partial(kernel, **options)
    defaults = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    dispatcher = numba.njit(**defaults | options)(function)
    dispatcher._cache = _Cache(function, allocates=options.get("_nrt", True))
    return dispatcher


class _Cache(caching.NullCache):
    """Numba's cache, but stamped with the imported sources too, and never a cause of failure."""

    def __init__(self, function: Callable[..., Any], allocates: bool) -> None:
        self._function, self._allocates = function, allocates
        # Taken on import: by the first call the files may hold newer code than is running.
        self._stamp = None
        with contextlib.suppress(OSError, KeyError):  # There may be no source file.
            self._stamp = _fingerprint(function.__module__)

    @functools.cached_property
    def _disk(self) -> Any:
        if self._stamp is None:
            return caching.NullCache()
        try:
            cache = caching.FunctionCache(self._function)
        except (RuntimeError, OSError):  # No folder is writable.
            return caching.NullCache()
        cache._cache_file = caching.IndexDataCacheFile(
            cache.cache_path, cache._impl.filename_base, self._stamp
        )
        return cache

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            load = self._disk.load_overload
            if not self._allocates:  # Then numba's compiler, half a second to set up, can wait.
                load = getattr(self._disk, "_load_overload", load)
            compiled = load(sig, target_context)
        except Exception:  # Unpickling a damaged file can raise anything.
            compiled = None
            with contextlib.suppress(OSError):
                self._disk.flush()
        while compiled is None and _waiting:
            _waiting.pop(0)()
        return compiled

    def save_overload(self, sig: Any, cres: Any) -> None:
        with contextlib.suppress(OSError):
            self._disk.save_overload(sig, cres)


@functools.cache
def _fingerprint(name: str) -> str:
    """A hash of a module, of the kernel files it draws on, and of the constants they import."""
    found = {name}
    pending = [name]
    while pending:
        fresh = _kernel_imports(sys.modules[pending.pop()]) - found
        found |= fresh
        pending += fresh
    digest = hashlib.sha256()
    for module in (sys.modules[each] for each in sorted(found)):
        digest.update(Path(getattr(module, "__file__", None) or "").read_bytes())
        for key, value in sorted(vars(module).items()):
            if key.isupper() and isinstance(value, int | float):
                digest.update(f"{key}={value!r}".encode())
    return digest.hexdigest()


def _kernel_imports(module: ModuleType) -> set[str]:
    """The modules whose code can end up inside the kernels of `module`."""
    own_package = module.__name__.partition(".")[0]
    names = set()
    for value in list(vars(module).values()):
        if inspect.ismodule(value):
            if value.__name__.partition(".")[0] == own_package:
                names.add(value.__name__)
        elif isinstance(value, numba.core.dispatcher.Dispatcher):
            names.add(value.py_func.__module__)
        elif str(getattr(value, "__module__", "")).startswith(f"{__package__}."):
            names.add(value.__module__)
    return names
