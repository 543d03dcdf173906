"""What a sweep costs on a Dask cluster, and how many workers would still pay.

A cluster on one machine cannot beat that machine's own threads, but it does show the overhead.
With W workers a sweep is taken to last

    (its time on one core) / W + W · (the overhead for each worker) + (its bytes) / (1 Gbit/s),

which is pessimistic, since it lets the scheduler serve only one worker at a time.
"""

import argparse
import os
import pickle
import statistics
import time
from collections.abc import Iterator
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from scipy import sparse

import conic
import gbd
import models
from bench.tables import print_header, print_row
from gbd.subproblems.batching import Batching
from gbd.subproblems.recourse import Sweeper
from gbd.subproblems.remote import RemoteSweeper
from gbd.subproblems.request import Request
from gbd.subproblems.sweep import Batch, sweep_batches

SITES, CUSTOMERS, WORKERS = 8, 12, 2
BYTES_A_SECOND = 125e6
OPEN_SITES = 150  # of a national plan
WORTHWHILE = 0.75  # twice the workers must cut the time to this share


def shipping(scenarios: int) -> tuple[list[Batch], np.ndarray]:
    """Ship from the sites' capacities X to random demands: 108 variables in each scenario."""
    rng = np.random.default_rng(0)
    cost = np.append(rng.uniform(1, 10, SITES * CUSTOMERS), np.full(CUSTOMERS, 25))
    received = np.tile(np.eye(CUSTOMERS), SITES + 1)
    shipped = np.kron(np.eye(SITES, SITES + 1), np.ones(CUSTOMERS))
    B = np.vstack([received, -shipped, np.eye(len(cost))])
    e = np.zeros((scenarios, len(B)))
    e[:, :CUSTOMERS] = -rng.uniform(0.2, 2, (scenarios, CUSTOMERS))
    A = sparse.eye_array(len(B), SITES, k=-CUSTOMERS)
    cones = conic.Cones(zero=CUSTOMERS, nonneg=len(B) - CUSTOMERS)
    second = gbd.Scenarios(cost, A, B, e, cones, np.full(scenarios, 1 / scenarios))
    problem = gbd.TwoStageProblem(gbd.from_cones(np.ones(SITES)).first, second, lower=0)
    return Batching(problem, None).batches, np.full((1, SITES), 1.5)


def sweeps(names: list[str], data: Path | None) -> Iterator[tuple[str, list[Batch], np.ndarray]]:
    for name in names:
        if name.isdigit():
            yield f"{int(name):,} small LPs", *shipping(int(name))
        elif data is not None:
            problem = models.standard_form(models.load_case(data / "cases" / name / "case.toml"))
            batching = Batching(problem, None)
            if problem.scenarios:
                x = np.maximum(np.clip(0, problem.lower, problem.upper), problem.floor)
                yield f"{name}, hours", batching.batches, x[None, batching.linked]
            for batch in batching.shared_batches()[:1]:
                shape = OPEN_SITES, batch.family.A.shape[1]
                yield f"{name}, sites", [batch], np.random.default_rng(0).uniform(0.5, 1, shape)


def sample(batch: Batch) -> Batch:
    """Two scenarios of each group: as many bytes as all of them give, in far less time."""
    group = np.asarray(batch.family.group)
    chosen = np.concatenate([np.flatnonzero(group == g)[:2] for g in np.unique(group)])
    return Batch(batch.family.take(chosen), batch.numbers[chosen], batch.group_count)


def seconds(sweeper: Sweeper, x: np.ndarray) -> float:
    """The median time of a sweep. Short ones are repeated."""
    times: list[float] = []
    while len(times) < 9 and sum(times) < 2:
        start = time.perf_counter()
        sweeper(Request(x))
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def traffic(client: Any, remote: Sweeper, x: np.ndarray) -> tuple[int, int, int]:
    """One sweep's round trips, and its pickled bytes out and back."""
    sizes, run = [], client.run

    def counted(*arguments: Any, **keywords: Any) -> Any:
        reply = run(*arguments, **keywords)
        sizes.append([len(pickle.dumps(part)) for part in (arguments, reply)])
        return reply

    with mock.patch.object(client, "run", counted):
        remote(Request(x))
    return len(sizes), *np.sum(sizes, axis=0)


def bytes_for(workers: int, batches: list[Batch], x: np.ndarray) -> int:
    """X to each worker, and from each a row for each point and each of its groups."""
    groups = sum(len(set(part.family.group)) for batch in batches for part in batch.split(workers))
    return workers * x.nbytes + 8 * groups * len(x) * (x.shape[1] + 3)


def workers_that_pay(
    one_core: float, each: float, batches: list[Batch], x: np.ndarray
) -> tuple[int, float]:
    """The most for which doubling was still worthwhile, and the speed-up over one core."""
    count, best = 1, one_core
    while (more := 2 * count) <= max(len(batch.family) for batch in batches):
        longer = one_core / more + more * each + bytes_for(more, batches, x) / BYTES_A_SECOND
        if longer > WORTHWHILE * best:
            break
        count, best = more, longer
    return count, one_core / best


def main() -> None:
    from distributed import LocalCluster

    parser = argparse.ArgumentParser(description=__doc__)
    default = ["128", "2048", "32768", "feeder-533", "germany"]
    parser.add_argument("names", nargs="*", default=default, help="cases, or numbers of small LPs")
    parser.add_argument("--data", type=Path, default=os.environ.get("CHARGEPLAN_DATA"))
    chosen, loopback = (
        parser.parse_args(),
        {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"},
    )
    with (
        LocalCluster(n_workers=WORKERS, threads_per_worker=1, **loopback) as cluster,
        cluster.get_client() as client,
    ):
        batches, x = shipping(WORKERS)
        with closing(RemoteSweeper(gbd.Workers(client), batches)) as remote:
            remote(Request(x))
            overhead = seconds(remote, x)
        print(f"A sweep with next to no work takes {1e3 * overhead:.1f} ms on {WORKERS} workers.\n")
        titles = ["round trips", "kB out", "kB back", "1 thread ms", "2 threads ms", "2 workers ms"]
        print_header("sweep", *titles, "workers that pay", "their speed-up")
        for name, batches, x in sweeps(chosen.names, chosen.data):
            few = [sample(batch) for batch in batches] if "hours" in name else batches
            share = sum(len(b.family) for b in few) / sum(len(b.family) for b in batches)
            with closing(RemoteSweeper(gbd.Workers(client), few)) as remote:
                remote(Request(x))
                trips, *sizes = traffic(client, remote, x)
                local = [partial(sweep_batches, few, threads) for threads in (1, WORKERS)]
                times = [seconds(sweeper, x) for sweeper in (*local, remote)]
            count, gain = workers_that_pay(times[0] / share, overhead / WORKERS, batches, x)
            cells = [*(f"{size / 1e3:,.1f}" for size in sizes), *(f"{1e3 * t:,.0f}" for t in times)]
            label = name if share == 1 else f"{name} (times for {share:.0%} of them)"
            print_row([label, trips, *cells, count, f"{gain:.1f}"])


if __name__ == "__main__":
    main()
