"""A Dask cluster as something that may grow, shrink or vanish at any moment."""

from __future__ import annotations

import asyncio
import math
import threading
import time
import warnings
from collections.abc import Callable
from concurrent.futures import CancelledError, Future, wait
from contextlib import suppress
from typing import Any

from gbd.subproblems.request import OutOfTime

POLL_SECONDS = 0.25  # how soon a lost scheduler or the time limit is noticed
_PATIENCE = 10.0  # seconds: enough for workers that are starting. One in a queue joins later


class Workers:
    """The workers of a Dask client. Whenever there are none, the caller does the work itself."""

    def __init__(self, client: Any, time_limit: float | None = None) -> None:
        if not all(hasattr(client, name) for name in ("scatter", "run", "nthreads")):
            raise TypeError(
                f"client must be a dask.distributed.Client, not {type(client).__name__}"
            )
        self.client, self._is_lost = client, False
        self._patience = _PATIENCE if time_limit is None else min(_PATIENCE, time_limit / 2)
        self._request_for_one: Any = None
        self._warned: set[str] = set()

    def slots(self, deadline: float = math.inf) -> list[str]:
        """A worker's address for each of its threads. Only the first call waits for one."""
        patient_until, self._patience = time.monotonic() + self._patience, 0.0
        while not self._is_lost:
            try:
                threads = self.ask(self.client.nthreads, deadline)
                if not threads and self._request_for_one is None:
                    # A cluster that adapts starts a worker only for a task.
                    self._request_for_one = self.ask(lambda: self.client.submit(int, pure=False))
            except ConnectionError as error:
                self.give_up(str(error))
                break
            if threads:
                slots = [(k, address) for address, count in threads.items() for k in range(count)]
                return [address for _, address in sorted(slots)]
            if time.monotonic() >= patient_until:
                self._warn("the Dask cluster has no worker", " until one joins")
                break
            time.sleep(POLL_SECONDS)
        return []

    def ask(self, call: Callable[[], Any], deadline: float = math.inf) -> Any:
        """Use the client in a thread of its own, since it may wait for ever.

        Raises `ConnectionError` if the cluster does not answer, or has dropped what is asked for.
        """
        answer: Future[Any] = Future()

        def work() -> None:
            try:
                answer.set_result(call())
            except BaseException as error:
                answer.set_exception(error)

        threading.Thread(target=work, daemon=True).start()
        while self.client.status == "running" and not wait([answer], POLL_SECONDS).done:
            if time.monotonic() >= deadline:
                raise OutOfTime
        lost = (OSError, CancelledError, asyncio.CancelledError)
        if self.client.status != "running" or isinstance(answer.exception(0), lost):
            raise ConnectionError("the Dask scheduler no longer answers")
        return answer.result()

    def give_up(self, cause: str) -> None:
        """From now on there are no slots."""
        self._is_lost = True
        self._warn(cause)

    def close(self) -> None:
        """Let a cluster that adapts shrink again."""
        if self._request_for_one is not None:
            release(self._request_for_one)
        self._request_for_one = None

    def _warn(self, cause: str, until: str = "") -> None:
        if cause not in self._warned:
            self._warned.add(cause)
            message = f"{cause}: the run goes on in this process{until}"
            warnings.warn(message, RuntimeWarning, stacklevel=1)


def release(future: Any) -> None:
    with suppress(RuntimeError):  # The client's loop may have ended.
        future.release()
