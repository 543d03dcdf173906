"""A row of jobs on a Dask cluster, each of which starts from what its neighbour has learnt."""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from operator import getitem
from typing import Any

import gbd

_POLL_SECONDS = 0.05


@dataclass
class _Share:
    """Neighbouring jobs for one thread, and the futures of the latest that was sent."""

    jobs: list[int]
    sent: Any = None
    outcome: Any = None


def spread(
    workers: gbd.Workers, count: int, submit: Callable[[int, Any], Any]
) -> Iterator[tuple[int, Any]]:
    """Each job's number and outcome, as they come. None says: do this one in your own process.

    `submit(job, last)` returns a future of the outcome and of what was learnt, which stays on the
    cluster. `last` is that of the job before, or None. Dask repeats what a dead worker has lost.
    """
    shares = [_Share(list(range(count)))]
    with closing(workers):
        while shares := [share for share in shares if share.jobs]:
            if not (threads := len(workers.slots())):
                # Dropping the futures takes the job back.
                shares[0] = _Share(shares[0].jobs)
                yield shares[0].jobs.pop(0), None
                continue
            _divide(shares, threads)
            for share in shares:
                if share.outcome is None:
                    _send(workers, share, submit)
                elif share.outcome.done():
                    yield share.jobs.pop(0), _collect(workers, share)
            time.sleep(_POLL_SECONDS)


def _divide(shares: list[_Share], threads: int) -> None:
    """Give each idle thread the far half of the longest share."""
    while len(shares) < threads and len(jobs := max((s.jobs for s in shares), key=len)) > 1:
        half = (len(jobs) + 1) // 2
        shares.append(_Share(jobs[half:]))
        del jobs[half:]


def _send(workers: gbd.Workers, share: _Share, submit: Callable[[int, Any], Any]) -> None:
    try:
        share.sent = workers.ask(lambda: submit(share.jobs[0], share.sent))
        share.outcome = workers.ask(lambda: workers.client.submit(getitem, share.sent, 0))
    except ConnectionError as error:
        workers.give_up(str(error))


def _collect(workers: gbd.Workers, share: _Share) -> Any:
    from distributed import KilledWorker

    future, share.outcome = share.outcome, None
    try:
        return workers.ask(future.result)
    except (ConnectionError, KilledWorker):
        share.sent = None
        message = "the Dask cluster has lost a job: it goes on in this process"
        warnings.warn(message, RuntimeWarning, stacklevel=1)
        return None
