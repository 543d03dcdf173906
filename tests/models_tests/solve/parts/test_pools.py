"""One pool's answer to prices, against enumeration, under a service level and a limit on waits."""

import itertools
from statistics import NormalDist

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from models.case.service import WaitLimit
from models.solve.site.knapsack import best_in_parts, new_points, serve
from models.solve.site.model import Pool, Service, capacity, spots_for
from models.solve.site.whole import best_whole, line_up, new_queue
from tests.models_tests.whole.chargers import Charger

seeds = st.integers(0, 10**6)
RULES = ["fractions", "level", "waits", "any table"]
NO_TABLE = np.zeros(0)


def random_pool(seed, rule):
    """A pool; its customers' profits and sizes; and their load in three hours."""
    random = np.random.default_rng(seed)
    count = int(random.integers(0, 8))
    load = random.uniform(0, 3, (count, 3))
    size, profit = load @ random.dirichlet(np.ones(3)), random.uniform(-1, 8, count)
    least = float(random.choice([0, 0, 3]))
    most = least + float(random.integers(0, 14))
    service = Service(NO_TABLE, float(random.choice([0, 0.84, 2])))
    if rule == "waits":
        service = Service(WaitLimit(float(random.choice([1, 5, 60])), 30.0, 1.0).table(most), 0.0)
    elif rule == "any table":
        service = Service(np.cumsum([0, *random.uniform(0.05, 1, int(most) + 2)]), 0.0)
    costs = random.uniform([0.2, 0, 0], [1.5, 8, 2])
    return Pool(*costs, least, most, rule != "fractions", service), profit, size, load


def room_of(pool, spots):
    table, z = pool.service
    return table[round(spots)] if len(table) else ((np.sqrt(z**2 + 4 * spots) - z) / 2) ** 2


def cost_of(pool, spots):
    return pool.price * spots + pool.beyond * max(spots - pool.free, 0)


def allowed_spots(pool):
    return np.arange(pool.least, pool.most + 1e-9, 1 if pool.whole else 1 / 16)


def least_loss(pool, profit, load):
    served = np.array([*itertools.product([0, 1], repeat=len(profit))])
    peak, earned = (served @ load).max(axis=1), served @ profit
    return min(
        cost_of(pool, spots) - earned[peak <= room_of(pool, spots)].max()
        for spots in allowed_spots(pool)
    )


def loss_in_parts(pool, profit, size, spots):
    order = [k for k in np.argsort(-profit / size) if profit[k] > 0]
    curve = np.cumsum([0, *size[order]]), np.cumsum([0, *profit[order]])
    return cost_of(pool, spots) - np.interp(room_of(pool, spots), *curve)


def served_whole(pool, profit, size, load, guess):
    """The least loss, its spots, and the part of each customer."""
    queue, part = new_queue(*load.shape), np.zeros(len(profit))
    count = line_up(profit, size, queue)
    queue.load[:count] = load[queue.customer[:count]]
    value, spots = best_whole(pool, queue, count, load.shape[1], guess)
    part[queue.customer[:count]] = queue.part[:count]
    return value, spots, part


@given(seeds, st.sampled_from(RULES), st.sampled_from([0.0, 0.3, 5.0]))
def test_serving_in_parts_is_exact_for_its_relaxation_and_below_every_choice(seed, rule, guess):
    pool, profit, size, load = random_pool(seed, rule)
    points, part = new_points(1)[0], np.zeros(len(profit))
    value, spots, stretch = best_in_parts(pool, profit, size, guess, np.inf, 1e-9, points)
    assert value <= least_loss(pool, profit, load) + 1e-7
    assert value <= min(loss_in_parts(pool, profit, size, n) for n in allowed_spots(pool)) + 1e-7
    assert pool.least <= spots <= pool.most

    serve(profit, size, room_of(pool, spots), points, stretch, part)
    assert part @ size <= room_of(pool, spots) + 1e-7
    assert value == pytest.approx(cost_of(pool, spots) - part @ profit, abs=1e-5)


@given(seeds, st.sampled_from(RULES), st.sampled_from([(-5.0, 0.0), (np.inf, 2.0)]))
def test_a_knapsack_that_stops_early_is_still_a_bound(seed, rule, early):
    pool, profit, size, _ = random_pool(seed, rule)
    value = best_in_parts(pool, profit, size, 0.0, *early, new_points(1)[0])[0]
    exact = best_in_parts(pool, profit, size, 0.0, np.inf, 1e-9, new_points(1)[0])[0]
    cutoff, tolerance = early
    assert min(cutoff, exact - tolerance) - 1e-7 <= value <= exact + 1e-7


@given(seeds, st.sampled_from(RULES[1:]), st.booleans())
def test_serving_whole_equals_enumeration(seed, rule, from_most):
    pool, profit, size, load = random_pool(seed, rule)
    guess = pool.most if from_most else pool.least
    value, spots, part = served_whole(pool, profit, size, load, guess)
    assert value == pytest.approx(least_loss(pool, profit, load), abs=1e-7)
    assert value == pytest.approx(cost_of(pool, spots) - part @ profit, abs=1e-7)
    assert (part @ load).max() <= room_of(pool, spots) + 1e-7


def test_customers_too_alike_to_search_still_give_a_bound():
    size = 1 + np.random.default_rng(0).uniform(0, 1e-3, 40)
    pool = Pool(0.5, 1.0, 0.0, 0.0, 20.0, True, Service(NO_TABLE, 0.0))
    value = served_whole(pool, size.copy(), size, size[:, None], 20.0)[0]
    nineteen_largest = np.sort(size)[-19:].sum()
    assert -10 - 1e-6 <= value <= 10 - nineteen_largest


@pytest.mark.parametrize(
    ("keys", "service"),
    [
        ({"service_level": 0.9}, Service(NO_TABLE, NormalDist().inv_cdf(0.9))),
        (
            {"max_wait_minutes": 5, "session_minutes": 30, "session_cv": 0.3},
            Service(WaitLimit(5, 30, 0.3).table(30), 0.0),
        ),
    ],
)
def test_the_kernels_capacity_is_the_oracles(keys, service):
    for spots in range(1, 31):
        busy = Charger("fast", keys, "").most_busy(spots)
        assert capacity(service, float(spots)) == pytest.approx(busy, abs=1e-6)
        assert spots_for(service, busy) == pytest.approx(spots, abs=1e-6)
