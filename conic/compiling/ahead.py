"""Compile the kernels that a program is known to need, on all cores.

Numba compiles one function at a time, and learns its types only when it is called. So the types
come from a list that an earlier run wrote, and other processes share the work and leave their
results in the cache. An entry that is out of date costs time and nothing else.
"""

import contextlib
import functools
import gc
import importlib
import json
import os
import re
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import types

from .._cores import usable_cores
from . import cache
from .pipeline import Kernel

_MOST_PROCESSES = 4  # With more, the largest kernel sets the time; and each takes 300 MB.
_GREETING, _SECONDS_TO_GREET = "ready to compile", 2.0  # Python starts in a fraction of that.
_HELPER = (
    f"print({_GREETING!r}, flush=True); "
    f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
)


def compile_ahead(listing: str | os.PathLike[str]) -> None:
    """When a kernel next has to be compiled, first compile all those of `listing` together."""
    task = _task(Path(listing))
    cache.on_miss[:] = [*(each for each in cache.on_miss if each is not task), task]


@functools.cache
def _task(listing: Path) -> Callable[[], None]:
    return lambda: _compile_all(listing)


def list_kernels() -> str:
    """A listing of the kernels that this process has called: a line for each, with its types."""
    lines = set()
    for module in list(sys.modules.values()):
        for kernel in list(getattr(module, "__dict__", {}).values()):
            if type(kernel) is Kernel:
                lines |= {
                    json.dumps([_name(kernel), *map(_plain, each)]) for each in kernel.signatures
                }
    return "".join(f"{line}\n" for line in sorted(lines))


def _name(thing: Any) -> str:
    return f"{thing.__module__}:{thing.__qualname__}"


def _named(name: str) -> Any:
    module, _, attribute = name.partition(":")
    return getattr(importlib.import_module(module), attribute)


def _plain(kind: Any) -> Any:
    if isinstance(kind, types.Array):
        return f"{kind.dtype} {kind.ndim} {kind.layout}" + ("" if kind.mutable else " readonly")
    if isinstance(kind, types.BaseTuple):
        name = _name(kind.instance_class) if hasattr(kind, "fields") else ""
        return [name, *map(_plain, kind)]
    return str(kind)


def _typed(plain: Any) -> Any:
    if isinstance(plain, list):
        named = _named(plain[0]) if plain[0] else None
        if named and len(named._fields) != len(plain) - 1:
            raise TypeError(f"{plain[0]} has changed")
        return types.BaseTuple.from_types([*map(_typed, plain[1:])], named)
    name, *shape = plain.split()
    number = types.boolean if name == "bool" else getattr(types, name)
    return types.Array(number, int(shape[0]), shape[1], len(shape) > 2) if shape else number


def _entry(line: str) -> tuple[Any, tuple[Any, ...]]:
    name, *arguments = json.loads(line)
    return _named(name), tuple(map(_typed, arguments))


def _compile(line: str) -> None:
    with contextlib.suppress(Exception):  # If it matters, the kernel's first call will raise it.
        kernel, signature = _entry(line)
        kernel.compile(signature)


def serve() -> None:
    """In a helper process: ask for a line, compile it, and so on."""
    gc.disable()  # Nearly all that compiling makes is kept, and the process is short.
    while line := input("\n"):
        _compile(line)


class _Queue:
    """Kernels of one folder share code, so a process keeps to its folder while it can."""

    def __init__(self, lines: list[str]) -> None:
        self._lock = threading.Lock()
        self._folders: dict[str, list[str]] = {}
        self._holders: dict[object, str] = {}
        for line in lines:
            self._folders.setdefault(json.loads(line)[0].rpartition(".")[0], []).append(line)

    def take(self, taker: object, barred: list[str]) -> str:
        """The next line, or an empty one at the end."""
        with self._lock:
            open_lines = {
                folder: free
                for folder, lines in self._folders.items()
                if (free := [line for line in lines if line not in barred])
            }
            if not open_lines:
                return ""
            if self._holders.get(taker) not in open_lines:
                held = set(self._holders.values())
                # From both ends, since the listing's largest kernels are its first and last.
                folders = list(open_lines)[:: -1 if taker else 1]
                self._holders[taker] = min(folders, key=lambda folder: folder in held)
            line = open_lines[self._holders[taker]][0]
            self._folders[self._holders[taker]].remove(line)
            return line


def _compile_all(listing: Path) -> None:
    if usable_cores() < 2 or not cache.folder() or not _can_start_python():
        return
    missing, in_hand = [], []
    for line in listing.read_text(encoding="utf-8").splitlines():
        with contextlib.suppress(Exception):
            kernel, signature = _entry(line)
            if not any(kernel._cache.stored(signature, kernel.targetctx)):
                missing.append(line)
                in_hand += [line] if kernel.is_compiling else []
    queue, helpers = _Queue(missing), []
    try:
        for _ in range(min(usable_cores(), _MOST_PROCESSES, len(missing)) - 1):
            with contextlib.suppress(OSError):
                helpers.append(_Helper(queue))
        while line := queue.take(None, in_hand):
            _compile(line)
        for helper in helpers:
            helper.finish()
    finally:
        for helper in helpers:
            helper.stop()


def _can_start_python() -> bool:
    """Where Python is embedded, as in QGIS, `sys.executable` would open that program again."""
    name = Path(sys.executable or "").name
    is_python = re.fullmatch(r"(?i)(platform-)?python[\d.]*[a-z]?(\.exe)?", name)
    return bool(is_python) and not getattr(sys, "frozen", False)


class _Helper:
    """A process that takes lines from the queue. It is waited for only once it has greeted."""

    def __init__(self, queue: _Queue) -> None:
        self._process: Any = _start_helper()
        self._greeted, self._greets_by = threading.Event(), time.monotonic() + _SECONDS_TO_GREET
        self._feeder = threading.Thread(target=self._feed, args=(queue,), daemon=True)
        self._feeder.start()

    def _feed(self, queue: _Queue) -> None:
        with contextlib.suppress(OSError, ValueError), self._process as process:
            if any(line.strip() == _GREETING for line in process.stdout):
                self._greeted.set()
                while process.stdout.readline() and (line := queue.take(self, [])):
                    print(line, file=process.stdin, flush=True)
            process.kill()

    def finish(self) -> None:
        if self._greeted.wait(max(self._greets_by - time.monotonic(), 0)):
            self._feeder.join()

    def stop(self) -> None:
        self._process.kill()
        if self._greeted.is_set():
            self._feeder.join()


def _start_helper() -> subprocess.Popen[str]:
    variables = os.environ | {
        "NUMBA_CACHE_DIR": numba.config.CACHE_DIR,
        "OPENBLAS_NUM_THREADS": "1",
    }
    return subprocess.Popen(
        [sys.executable, "-c", _HELPER, *map(str, sys.path)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=variables,
        text=True,
    )
