"""A run's time, which leaves out the compiling and loading of kernels."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

from numba.core import event


class Clock(event.Listener):
    """Counts from its making, and stands still for compiling while it is `running()`.

    Were compiling counted, a first run could spend its whole time limit on it.
    """

    def __init__(self, limit: float | None) -> None:
        self._limit = math.inf if limit is None else limit
        self._start = time.monotonic()
        self._depth, self._paused_at = 0, 0.0

    @contextmanager
    def running(self) -> Iterator[None]:
        with event.install_listener("numba:compiler_lock", self):
            yield

    def seconds(self) -> float:
        return (self._paused_at if self._depth else time.monotonic()) - self._start

    def left(self, grace: float = 0.0) -> float:
        return max(self._limit + grace - self.seconds(), 0.0)

    def on_start(self, _: object) -> None:
        if not self._depth:
            self._paused_at = time.monotonic()
        self._depth += 1

    def on_end(self, _: object) -> None:
        if self._depth == 1:
            self._start += time.monotonic() - self._paused_at
        self._depth = max(self._depth - 1, 0)
