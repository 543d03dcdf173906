"""On a real cluster of worker processes, on loopback."""

import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import warnings
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest

import gbd
from gbd.subproblems import recourse, remote, workers
from gbd.subproblems.batching import Batching
from gbd.subproblems.request import Request

from ..problems import Recipe, check, facility_location, optimum, random_problem, shops

distributed = pytest.importorskip("distributed")


def local_cluster(workers):
    return distributed.LocalCluster(
        n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )


@pytest.fixture(scope="module")
def client():
    # Compiled here first, so that the workers find the kernels in the cache.
    gbd.solve(facility_location(2, 2, 2))
    with local_cluster(2) as cluster, cluster.get_client() as made:
        yield made


def count_calls(monkeypatch, client, name):
    calls, method = [], getattr(client, name)
    monkeypatch.setattr(client, name, lambda *a, **k: calls.append(a) or method(*a, **k))
    return calls


def test_data_goes_once_and_then_only_x(client, monkeypatch):
    problem = facility_location(4, 5, 30)
    sent, tasks = (count_calls(monkeypatch, client, name) for name in ("scatter", "run"))
    result = gbd.solve(problem, client=client)
    assert result.objective == pytest.approx(gbd.solve(problem).objective, rel=2e-6)
    assert (len(sent), len(tasks)) == (2, 1 + result.sweeps)
    assert max(len(pickle.dumps(task[1:])) for task in tasks) < 700


def test_feasibility_cuts_and_several_patterns(client):
    problem = random_problem(Recipe(5, patterns=2, complete=False, second_cones=True, varying=True))
    check(problem, gbd.solve(problem, client=client), optimum(problem))


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs kill -9")
@pytest.mark.parametrize("moment", ["between sweeps", "in a sweep"])
def test_a_worker_killed_mid_run(client, monkeypatch, moment):
    client.wait_for_workers(2, timeout=120)
    problem, victims = facility_location(4, 5, 30), [next(iter(client.run(os.getpid).values()))]
    sent, submit = count_calls(monkeypatch, client, "scatter"), client.submit

    def progress(step):
        if step.sweeps >= 3 and victims:
            victim = victims.pop()
            if moment == "between sweeps":
                os.kill(victim, signal.SIGKILL)
            else:
                # Frozen, it takes its next task and never answers.
                os.kill(victim, signal.SIGSTOP)
                threading.Timer(0.5, os.kill, (victim, signal.SIGKILL)).start()

    result = gbd.solve(problem, client=client, progress=progress, time_limit=300)
    assert result.status == "gap_reached" and len(sent) > 2
    assert result.objective == pytest.approx(gbd.solve(problem).objective, rel=2e-6)
    assert submit(abs, -1).result() == 1


@pytest.mark.filterwarnings("ignore:the Dask cluster has no worker")
def test_a_cluster_without_workers_meets_the_time_limit():
    with local_cluster(0) as cluster, cluster.get_client() as empty:
        assert gbd.solve(facility_location(), client=empty, time_limit=0).status == "time_limit"


def small_cluster(count):
    """Its workers are threads of this process, which start at once."""
    options = {"threads_per_worker": 1, "processes": False, "dashboard_address": "127.0.0.1:0"}
    return distributed.LocalCluster(n_workers=count, **options)


def solved_on(cluster, monkeypatch, changes):
    """Scale it after so many sweeps. Returns the number of shards that each remote sweep had."""
    problem = facility_location(4, 5, 30)
    with distributed.Client(cluster, set_as_default=False) as client:
        calls = count_calls(monkeypatch, client, "run")

        def progress(step):
            if changes and step.sweeps >= min(changes):
                cluster.scale(count := changes.pop(min(changes)))
                while len(client.nthreads()) != count:
                    time.sleep(0.05)

        result = gbd.solve(problem, client=client, progress=progress)
    assert result.objective == pytest.approx(gbd.solve(problem).objective, rel=2e-6)
    return [len(call[1]) for call in calls if call[0] is remote._sweep_shards]


def test_without_its_last_worker_a_run_goes_on_until_another_joins(monkeypatch):
    with small_cluster(1) as cluster, pytest.warns(RuntimeWarning, match="has no worker") as said:
        shards = solved_on(cluster, monkeypatch, {1: 0, 4: 2})
    assert shards[0] == 1 and shards[-1] == 2
    assert sum("no worker" in str(each.message) for each in said) == 1


def test_a_cluster_that_never_has_a_worker_is_not_waited_for(monkeypatch):
    monkeypatch.setattr(workers, "_PATIENCE", 0.1)
    with small_cluster(0) as cluster, pytest.warns(RuntimeWarning, match="has no worker"):
        assert solved_on(cluster, monkeypatch, {}) == []


def test_a_worker_that_joins_late_gets_a_shard(monkeypatch):
    with small_cluster(1) as cluster:
        shards = solved_on(cluster, monkeypatch, {2: 3})
    assert shards[0] == 1 and shards[-1] == 3


def test_a_cluster_that_adapts_from_none_is_used(monkeypatch):
    monkeypatch.setattr(workers, "_PATIENCE", 120)
    with small_cluster(0) as cluster:
        cluster.adapt(minimum=0, maximum=2, interval="50ms")
        assert len(solved_on(cluster, monkeypatch, {})) > 3


def test_a_shard_whose_worker_leaves_as_it_is_sent_goes_to_another(monkeypatch):
    problem = facility_location(4, 5, 30)
    with small_cluster(2) as cluster, distributed.Client(cluster, set_as_default=False) as client:
        scatter, left = client.scatter, []

        def too_late(data, workers):
            if not left:
                left.extend(client.retire_workers(workers))
            return scatter(data, workers=workers)

        monkeypatch.setattr(client, "scatter", too_late)
        with warnings.catch_warnings(action="error", category=RuntimeWarning):
            result = gbd.solve(problem, client=client)
    assert left and result.objective == pytest.approx(gbd.solve(problem).objective, rel=2e-6)


def test_what_scenarios_share_is_sent_as_one_row():
    batch = Batching(facility_location(8, 12, 500), None).batches[0]
    packed = pickle.dumps(batch)
    assert len(packed) < batch.family.e.nbytes + 0.2 * batch.family.cost.nbytes
    assert np.array_equal(pickle.loads(packed).family.cost, batch.family.cost)


def test_an_address_is_not_a_client():
    with pytest.raises(TypeError, match="Client, not str"):
        gbd.solve(facility_location(), client="scheduler")


def test_shared_costs(client, monkeypatch):
    monkeypatch.setattr(recourse, "_LEAST_REMOTE", 0)
    result = gbd.solve(shops(6), client=client)
    assert result.objective == pytest.approx(gbd.solve(shops(6)).objective, rel=2e-6)


def test_a_shard_returns_only_its_own_groups():
    problem, shard = facility_location(3, 3, 64), remote._Shard()
    shard.batches = Batching(problem, 16).batches[0].split(4)[:1]
    rows, part = shard.sweep(Request(np.ones((1, 3))))
    assert (rows.tolist(), part.cuts.shape) == ([0, 1, 2, 3], (4, 4))


# A scheduler on loopback, in a process that cannot import chargeplan.
SCHEDULER = """
import asyncio, sys
sys.modules.update(gbd=None, conic=None)
from distributed import Scheduler

async def serve():
    async with Scheduler(host="127.0.0.1", port=0, dashboard_address="127.0.0.1:0") as scheduler:
        print(scheduler.address, flush=True)
        await scheduler.finished()

asyncio.run(serve())
"""


def test_a_scheduler_that_lacks_chargeplan_and_then_dies(monkeypatch):
    quiet = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
    with ExitStack() as stack:

        def start(*arguments):
            process = stack.enter_context(subprocess.Popen([sys.executable, *arguments], **quiet))
            stack.callback(process.kill)
            return process

        scheduler = start("-c", SCHEDULER)
        address = scheduler.stdout.readline().strip()
        monkeypatch.setenv("PYTHONPATH", str(Path(gbd.__file__).parents[1]))
        options = ["--no-nanny", "--no-dashboard", "--nthreads", "2", "--host", "127.0.0.1"]
        start("-m", "distributed.cli.dask_worker", address, *options)
        client = stack.enter_context(distributed.Client(address, timeout=5, set_as_default=False))
        problem, calls = facility_location(4, 5, 30), count_calls(monkeypatch, client, "run")

        def progress(step):
            if step.sweeps >= 4:
                assert len(calls) >= 5
                scheduler.kill()

        with pytest.warns(RuntimeWarning, match="goes on in this process"):
            result = gbd.solve(problem, client=client, progress=progress, time_limit=120)
    assert result.status == "gap_reached" and result.sweeps > 4
    assert result.objective == pytest.approx(gbd.solve(problem).objective, rel=2e-6)
