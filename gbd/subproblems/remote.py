"""Sweeps on the workers of a Dask cluster.

The scenarios are cut into shards of few groups each, and each is sent once. A sweep is then one
broadcast: X goes out, and each shard's cuts for its own groups come back. No task is scheduled, so
the scheduler needs no chargeplan. A shard that is lost with its worker is sent again, and the
scenarios are cut anew when a worker joins.
"""

from __future__ import annotations

import asyncio
import time
import uuid
from collections.abc import Sequence
from contextlib import suppress
from functools import partial, reduce
from typing import Any

import numpy as np

from gbd.subproblems.request import OutOfTime, Request
from gbd.subproblems.sweep import Batch, Sweep, sweep_batches
from gbd.subproblems.workers import POLL_SECONDS, Workers, release

_MOST_LOSSES = 5  # in one sweep: then it may be the sweep that kills the workers

_Reply = tuple[np.ndarray, Sweep]
"""A shard's sweep with only the rows that say something, and the numbers of those rows."""


class RemoteSweeper:
    """While there is no worker, and for fewer than `least` solves, it sweeps in this process."""

    def __init__(
        self, workers: Workers, batches: Sequence[Batch], threads: int | None = None, least: int = 0
    ) -> None:
        self._workers, self._batches, self._threads, self._least = workers, batches, threads, least
        self._shards: list[_Shard] = []
        self._held: dict[int, Any] = {}
        self._cut_for: set[str] = set()

    def __call__(self, request: Request) -> Sweep:
        solves = len(request.x) * sum(len(batch.family) for batch in self._batches)
        try:
            if solves >= self._least and (sweep := self._sweep(request)) is not None:
                return sweep
        except ConnectionError as error:
            self._workers.give_up(str(error))
            self.close()
        return sweep_batches(self._batches, self._threads, request)

    def close(self) -> None:
        """Let the workers forget the scenarios."""
        for future in self._held.values():
            release(future)
        self._shards, self._held = [], {}

    def _sweep(self, request: Request) -> Sweep | None:
        done: dict[int, _Reply] = {}
        for _ in range(_MOST_LOSSES + 1):
            if not self._send(done, request):
                self.close()
                return None
            present = self._gather(done, request)
            if len(done) == len(self._shards):
                if not present <= self._cut_for:
                    self.close()
                # Summed in a fixed order, whichever worker came first.
                height = len(request.x) * self._batches[0].group_count
                return reduce(Sweep.__add__, (_spread(*done[k], height) for k in sorted(done)))
            self._held = {k: held for k, held in self._held.items() if k in done}
            # The scheduler needs a moment to notice that a worker has gone.
            time.sleep(POLL_SECONDS)
        raise ConnectionError(
            f"the Dask cluster lost workers {_MOST_LOSSES + 1} times in one sweep"
        )

    def _send(self, done: dict[int, _Reply], request: Request) -> bool:
        """Send the shards that are due and that no worker holds. False if there is no worker."""
        if self._shards and len(self._held.keys() | done) == len(self._shards):
            return True
        if not (slots := self._workers.slots(request.deadline)):
            return False
        self._shards = self._shards or self._split(slots, request)
        for number in sorted(set(range(len(self._shards))) - self._held.keys() - done.keys()):
            key, target = f"gbd-scenarios-{uuid.uuid4().hex}", [slots[number % len(slots)]]
            data = {key: self._shards[number]}
            scatter = partial(self._workers.client.scatter, data, workers=target)
            # The worker may have just left, which Dask tells in many ways. The shard is sent again.
            with suppress(ConnectionError, LookupError, AssertionError):
                self._held[number] = self._workers.ask(scatter, request.deadline)[key]
        return True

    def _gather(self, done: dict[int, _Reply], request: Request) -> set[str]:
        """Add the sweeps of the shards that are due to `done`. Returns the workers that replied."""
        keys = {number: held.key for number, held in self._held.items() if number not in done}
        order = request._replace(deadline=request.seconds_left())
        replies = self._on_each(request, _sweep_shards, keys, order)
        for address, reply in replies.items():
            if isinstance(reply, dict):
                done |= reply
            elif isinstance(reply, OutOfTime) or self._is_fault(address, reply, request):
                raise reply
        return set(replies)

    def _is_fault(self, address: str, error: BaseException, request: Request) -> bool:
        """Whether the sweep is to blame, and not a worker that is leaving or has only just come."""
        if isinstance(error, OSError) or address not in self._cut_for:
            return False
        time.sleep(POLL_SECONDS)
        return address in self._workers.slots(request.deadline)

    def _on_each(self, request: Request, *call: Any) -> dict[str, Any]:
        run = partial(self._workers.client.run, *call, on_error="return")
        return self._workers.ask(run, request.deadline)

    def _split(self, slots: list[str], request: Request) -> list[_Shard]:
        for address, error in self._on_each(request, exec, "import gbd", {}).items():
            if isinstance(error, ImportError):
                raise ImportError(f"the Dask worker {address} needs chargeplan installed: {error}")
        self._cut_for, shards = set(slots), [_Shard() for _ in slots]
        parts = (part for batch in self._batches for part in batch.split(len(slots)))
        for number, part in enumerate(parts):
            shards[number % len(slots)].batches.append(part)
        return [shard for shard in shards if shard.batches]


class _Shard:
    """One object, since Dask would take a list apart."""

    def __init__(self) -> None:
        self.batches: list[Batch] = []

    def __sizeof__(self) -> int:
        return sum(8 * len(batch.family) * sum(batch.family.B.shape) for batch in self.batches)

    def sweep(self, request: Request) -> _Reply:
        whole = sweep_batches(self.batches, 1, request)
        rows = np.flatnonzero((whole.value != 0) | whole.cuts.any(axis=1))
        return rows, Sweep(
            whole.value[rows], whole.cuts[rows], whole.feasibility_cuts, whole.failed
        )


def _spread(rows: np.ndarray, part: Sweep, height: int) -> Sweep:
    value, cuts = np.zeros(height), np.zeros((height, part.cuts.shape[1]))
    value[rows], cuts[rows] = part.value, part.cuts
    return Sweep(value, cuts, part.feasibility_cuts, part.failed)


async def _sweep_shards(
    keys: dict[int, str], order: Request, dask_worker: Any
) -> dict[int, _Reply]:
    """On a worker: sweep those shards that it holds. The order's deadline counts from now."""
    request = order._replace(deadline=time.monotonic() + order.deadline)
    own = {number: dask_worker.data[key] for number, key in keys.items() if key in dask_worker.data}
    loop, threads = asyncio.get_running_loop(), dask_worker.executor
    jobs = [loop.run_in_executor(threads, shard.sweep, request) for shard in own.values()]
    return dict(zip(own, await asyncio.gather(*jobs), strict=True))
