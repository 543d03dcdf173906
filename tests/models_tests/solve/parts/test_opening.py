"""From shares of stations to whole ones; and a bound that is the same on any number of threads."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import models
from models.solve.search.opening import covering, implied_windows, pooled
from tests.models_tests.solve.large import force
from tests.models_tests.solve.stops import choices_of
from tests.models_tests.whole.stops_cases import random_stops_settings


@given(st.integers(0, 10**6))
def test_pooling_keeps_the_sum_and_leaves_one_part_in_each_region(seed):
    random = np.random.default_rng(seed)
    share, region = np.clip(random.uniform(-0.2, 1.2, 12), 0, 1), np.arange(12) % 3
    pairs = np.array([(a, b) for a, b in itertools.combinations(range(12), 2) if (a - b) % 3 == 0])
    held = pooled(share, random.random(12), random.permutation(pairs))
    np.testing.assert_allclose(np.bincount(region, held), np.bincount(region, share))
    assert np.bincount(region, (held > 0) & (held < 1)).max() <= 1
    assert np.array_equal(held[share % 1 == 0], share[share % 1 == 0])


def test_one_site_is_opened_for_two_windows_unless_it_is_dear_or_barred():
    windows, none = sparse.csr_array([[1.0, 1, 0], [0, 1, 1]]), np.zeros(3, bool)
    assert covering(windows, none, np.array([1, 1.5, 1])).tolist() == [False, True, False]
    assert covering(windows, none, np.array([1, 3, 1])).tolist() == [True, False, True]
    assert covering(windows, none, np.array([1, np.inf, np.inf])).tolist() == [True, False, False]


@pytest.mark.parametrize("seed", [2, 23, 52])
def test_stations_get_every_flow_through_just_if_each_window_has_one(seed):
    settings = random_stops_settings(seed)
    for key in ("lost_per_trip", "lost_per_km", "detour_per_km"):
        settings["traffic"].pop(key, None)
    case = models.make_case(settings)
    flows, count = case.flows, len(case.sites)
    windows, tied, seen = implied_windows(flows, count), np.flatnonzero(flows.is_tied), set()
    for is_open in np.random.default_rng(seed).random((60, count)) < 0.5:
        gets_through = all(any(map(len, choices_of(flows, flow, is_open))) for flow in tied)
        assert all(is_open[window].any() for window in windows) == gets_through
        seen.add(gets_through)
    assert seen == {False, True}


def test_threads_change_no_bound_and_no_plan(monkeypatch):
    force(monkeypatch, VISITS_A_THREAD=5)
    case = models.load_case("trucks")
    one, three = (
        models.plan(case, gap=1e-4, threads=threads, progress=lambda now: now.nodes > 1)
        for threads in (1, 3)
    )
    assert (one.lower_bound, one.charging) == (three.lower_bound, three.charging)
