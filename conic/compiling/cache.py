"""Machine code on disk: one file for each kernel and signature, named by all that shaped it.

So installs and checkouts share one folder, and a file never has to be changed or invalidated.
"""

import contextlib
import functools
import hashlib
import inspect
import os
import pickle
import stat
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
import numpy as np
from llvmlite import binding as llvm
from numba.core import codegen, compiler, serialize

_MOST_BYTES = 300_000_000  # Room for every kernel of dozens of versions.
_SUFFIX = ".kernel"

on_miss: list[Callable[[], object]] = []  # Each is called once.


def _user() -> int:
    return os.getuid() if hasattr(os, "getuid") else 0


def _parents() -> Iterator[Path]:
    """Never inside the package: pip would leave it there, to be imported in the package's place."""
    system = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    for parent in filter(None, (numba.config.CACHE_DIR, system or "~/.cache", tempfile.gettempdir)):
        with contextlib.suppress(OSError, RuntimeError):  # There may be no home.
            yield Path(parent() if callable(parent) else parent).expanduser().absolute()


@functools.cache
def folder() -> Path | None:
    """Where new kernels are written."""
    for path in (parent / f"chargeplan-{_user()}" for parent in _parents()):
        with contextlib.suppress(OSError):
            # Others may read it, as the user of a container must whose image root has built.
            path.mkdir(0o755, parents=True, exist_ok=True)
            if _is_safe(path, _user()) and os.access(path, os.W_OK):
                return path
    return None


@functools.cache
def _readable() -> list[Path]:
    """Where kernels are looked for: also in read-only folders, up to the one that is written.

    What is loaded is run, so of other users only those count who could change our code anyway.
    """
    written, found = folder(), []
    for parent in _parents():
        for owner in dict.fromkeys([_user(), 0, os.stat(__file__).st_uid]):
            with contextlib.suppress(OSError):
                if _is_safe(path := parent / f"chargeplan-{owner}", owner):
                    found.append(path)
        if written and written.parent == parent:
            break
    return found


def _is_safe(path: Path, owner: int) -> bool:
    """Whether it is the owner's and, unless that is this user, closed to the writing of others."""
    status = path.lstat()
    is_open = status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    return status.st_uid == owner and (owner == _user() or not is_open)


class Cache:
    """Stands in for a dispatcher's cache. It is never a cause of failure."""

    cache_path = property(lambda _: folder())  # for the dispatcher's `stats`

    def __init__(self, function: Any, options: dict[str, Any], sources: str) -> None:
        self._function, self._options, self._sources = function, options, sources

    @staticmethod
    def fits(dispatcher: Any) -> bool:
        """Whether numba's internals are those that this class and `Kernel` lean on."""
        theirs = getattr(dispatcher, "_cache", None)
        calls = [getattr(theirs, name, None) for name in ("load_overload", "save_overload")]
        calls += [getattr(compiler.CompileResult, name, None) for name in ("_reduce", "_rebuild")]
        counts = [len(inspect.signature(call).parameters) for call in calls if call]
        folds = hasattr(getattr(dispatcher, "_compiler", None), "fold_argument_types")
        return folds and len(counts) == 4 and counts[:3] == [2, 2, 1]

    def stored(self, sig: Any, context: Any) -> Iterator[Path]:
        """The files that hold this kernel, and may be trusted."""
        name = self._name(sig, context)
        for path in (each / name for each in _readable()):
            with contextlib.suppress(OSError):
                if _is_safe(path, path.parent.lstat().st_uid):
                    yield path

    def _name(self, sig: Any, context: Any) -> str:
        function, config = self._function, numba.config
        cells = serialize.dumps([cell.cell_contents for cell in function.__closure__ or ()])
        tuples = [(each.instance_class, each.fields) for each in sig if hasattr(each, "fields")]
        key = [self._sources, function.__code__.co_firstlineno, cells, self._options, sig, tuples]
        key += [sys.version_info[:2], numba.__version__, np.__version__, int(config.OPT)]
        key += [config.BOUNDSCHECK, context.codegen().magic_tuple()]
        digest = hashlib.sha256(repr(key).encode()).hexdigest()[:32]
        return f"{function.__name__}-{digest}{_SUFFIX}"

    def load_overload(self, sig: Any, context: Any) -> Any:
        compiled = self._load(sig, context)
        if compiled is None and on_miss:
            callbacks, on_miss[:] = on_miss[:], []
            for callback in callbacks:
                callback()
            compiled = self._load(sig, context)  # A callback may have had it compiled.
        return compiled

    def _load(self, sig: Any, context: Any) -> Any:
        with contextlib.suppress(Exception):  # Unpickling can raise anything.
            for path in self.stored(sig, context):
                if (code := _intact(path)) is not None:
                    if self._options.get("_nrt", True):  # Else numba's slow setting up can wait.
                        context.refresh()
                    return _rebuilt(context, *pickle.loads(code))
        return None

    def save_overload(self, sig: Any, compiled: Any) -> None:
        with contextlib.suppress(Exception):
            code = serialize.dumps(compiled._replace(type_annotation="")._reduce())
            # Addresses of arrays, and those of recursive calls, hold only in this process.
            is_portable = not compiled.library.has_dynamic_globals
            if is_portable and b"numba.unresolved" not in code and (home := folder()):
                path = home / self._name(sig, compiled.target_context)
                draft = path.with_suffix(f".{os.urandom(8).hex()}{_SUFFIX}")
                draft.write_bytes(hashlib.sha256(code).digest() + code)
                with contextlib.suppress(OSError):  # Some file systems have no modes.
                    draft.chmod(0o644)
                draft.replace(path)
                _trim(path.parent)


def _rebuilt(context: Any, library: Any, function: Any, *rest: Any) -> Any:
    """Its bitcode is slow to parse and large, and only a caller yet to be compiled needs it."""
    name, kind, data = library
    if kind != "object" or not hasattr(codegen.CPUCodeLibrary, "_get_module_for_linking"):
        return compiler.CompileResult._rebuild(context, library, function, *rest)
    machine_code, bitcode = data
    # Numba looks up only the entries that the bitcode defines.
    entries = function.llvm_func_name, function.llvm_cpython_wrapper_name
    stubs = "".join(f'define void @"{entry}"() {{ ret void }}\n' for entry in entries)
    lean = name, kind, (machine_code, llvm.parse_assembly(stubs).as_bitcode())
    compiled = compiler.CompileResult._rebuild(context, lean, function, *rest)
    compiled.library._get_module_for_linking = functools.cache(lambda: llvm.parse_bitcode(bitcode))
    return compiled


def _intact(path: Path) -> bytes | None:
    """A file's code, if it fits its hash. The file is marked as used, where it can be."""
    code = None
    with contextlib.suppress(OSError):
        stored = path.read_bytes()
        if stored[:32] == hashlib.sha256(stored[32:]).digest():
            code = stored[32:]
            os.utime(path)
    return code


@functools.cache
def _trim(path: Path) -> None:
    """Once in a process, delete the files that have gone unused the longest."""
    files, kept = {file: file.stat() for file in path.glob(f"*{_SUFFIX}")}, 0
    for file in sorted(files, key=lambda file: -files[file].st_mtime):
        kept += files[file].st_size
        if kept > _MOST_BYTES:
            file.unlink(missing_ok=True)


@functools.cache
def fingerprint(name: str) -> str:
    """A hash of a module, of the kernel files it draws on, and of the constants they import."""
    found = [name]
    for each in found:
        found += sorted(set(_kernel_imports(each)) - set(found))
    digest = hashlib.sha256(repr(found).encode())
    for module in (sys.modules[each] for each in found):
        digest.update(Path(getattr(module, "__file__", None) or "").read_bytes())
        for key, value in sorted(vars(module).items()):
            if key.isupper() and isinstance(value, int | float):
                digest.update(f"{key}={value!r}".encode())
            elif isinstance(value, type) and issubclass(value, tuple):
                digest.update(f"{key}={getattr(value, '_fields', ())}".encode())
    return digest.hexdigest()


def _kernel_imports(name: str) -> Iterator[str]:
    """The modules whose code can end up inside the kernels of this one."""
    for value in list(vars(sys.modules[name]).values()):
        if inspect.ismodule(value):
            if value.__name__.partition(".")[0] == name.partition(".")[0]:
                yield value.__name__
        elif numba.extending.is_jitted(value):
            yield value.py_func.__module__
        elif str(getattr(value, "__module__", "")).startswith(
            ("conic.compiling.", "conic.kernels.")
        ):
            yield value.__module__
