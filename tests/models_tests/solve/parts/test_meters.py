"""A site's simplex against HiGHS, and the bound's cuts against plans with meters and ways."""

from dataclasses import replace
from itertools import islice

import hypothesis
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

import gbd
import models
from models.assets.catalogue import yearly_costs
from models.formulation.formulation import Formulation
from models.solve.plugins import plugins_for
from models.solve.site.simplex import Pieces, SharedCuts, size_sites
from models.solve.site.sizer import MeterSizer
from tests.models_tests.solve.nodes import at_root, days_cost
from tests.models_tests.solve.stops import random_stops
from tests.models_tests.whole.cases import random_settings
from tests.models_tests.whole.stops_cases import random_stops_settings


@hypothesis.settings(max_examples=40)
@given(st.integers(0, 10**6), st.sampled_from([1, 5, 200]))
def test_the_sites_simplex_agrees_with_highs(seed, cuts):
    random, size = np.random.default_rng(seed), np.array([0, 0, 1, 2, 3])
    rows = np.array([[1.0, 0, 1, 0], [0, 0, -2, 1]])
    cost = random.uniform(0, 2, (1, 5)) * (random.random(5) < 0.8)
    low = random.uniform(0, 0.5, (1, 5)) * (random.random(5) < 0.3)
    pieces = Pieces(
        cost, low, low + random.uniform(2, 9, 5), low < 0, size, rows, np.array([1.0, 0])
    )
    shared = SharedCuts(
        random.normal(size=cuts), random.normal(size=(2, cuts)), -random.random((4, cuts)) * 3
    )
    work, need, sizes = random.uniform(0, 4, (1, 2)), random.uniform(0, 4, 1), np.zeros((1, 4))
    (total,), (days,) = size_sites(pieces, shared, np.array([0]), work, need, sizes)

    level = shared.constant + work[0] @ shared.on_load
    matrix = np.block(
        [[-rows[:, size], np.zeros((2, 1))], [shared.on_sizes[size].T, -np.ones((cuts, 1))]]
    )
    limits = [*zip(pieces.low[0], pieces.high[0], strict=True), (None, None)]
    best = linprog([*cost[0], 1], matrix, [-need[0], 0, *-level], bounds=limits)
    assert total == pytest.approx(best.fun, abs=1e-6)
    assert days == pytest.approx((level + sizes[0] @ shared.on_sizes).max(), abs=1e-6)
    assert np.all(rows @ sizes[0] >= np.array([need[0], 0]) - 1e-7)


def random_plans(model, node, count=30):
    """X for plans that keep all rules but the budget, with the best sizes at their meters."""
    case, stations, random, points = model.case, model.stations, np.random.default_rng(0), []
    sizer, limit = MeterSizer(model, 1e-3), case.stations.max_stations
    for stop in islice(random_stops(model, random), 10 * count):
        is_open = np.bincount(case.flows.site[stop], minlength=len(case.sites)) > 0
        is_open |= case.sites.required | (random.random(len(is_open)) < 0.15)
        built = model.stations_for(is_open, stop)
        if (
            np.all((stations.fits(stations.spots_in(built)) & stations.may_open)[is_open])
            and all(is_open[window].any() for window in case.station_windows)
            and (limit is None or np.sum(is_open & ~case.sites.stands) <= limit)
            and len(points) < count
        ):
            built = sizer.sizes(model, node, model.loads.of(stop), built)
            points.append(model.point(is_open, stop, np.zeros(len(model.grid_size)), built))
    return np.array(points)


@pytest.mark.parametrize(
    ("settings", "seed"),
    [(random_settings, seed) for seed in (74, 421)]
    + [(random_stops_settings, seed) for seed in (2, 52, 62)],
)
def test_a_sites_cuts_lie_below_its_cost_at_any_load(settings, seed):
    model = Formulation(models.make_case(settings(seed)))
    passing = model.loads.passing
    share = model.loads.busiest_shares(passing)

    def margins(node):
        sizer, found = MeterSizer(model, 1e-3), []
        for _ in range(4):
            days_cost(model, node, points := random_plans(model, node, 12))
        cells = sizer.cells(model, node, share, passing / 3)
        for x in points:
            is_open, spots = x[model.stations.open.index] > 0, x[model.stations.spot_index]
            work = model.loads.of(model.stops.stops_in(x, None))
            cuts = cells.alpha + cells.beta * (spots @ model.stations.need_per_spot)[:, None]
            cuts += np.einsum("ij,ijk->ik", work[:, : cells.price.shape[1]], cells.price)
            built = {k: size for asset in model.at_sites for k, size in asset.built_in(x).items()}
            cost = sum(yearly_costs(model.at_sites, built).values())
            cost += days_cost(model, node, x[None])[0]
            found.append(cost - cuts[is_open].max(axis=1).sum())
        return np.array(found) / model.spot_cost

    found = at_root(model, margins)
    assert -1e-5 <= found.min() < 0.5


@pytest.mark.parametrize(
    ("settings", "seed", "feeder"),
    [(random_settings, seed, seed == 216) for seed in (59, 405, 421, 216)]
    + [(random_stops_settings, seed, seed == 78) for seed in (2, 52, 78)],
)
def test_the_guides_cuts_hold_for_random_plans_and_the_best(settings, seed, feeder):
    model = Formulation(models.make_case(settings(seed, feeder)))
    best, margins = gbd.solve(model.problem, gap=1e-3).x, []

    def priced_plans(node):
        points = np.vstack([best, *random_plans(model, node)])
        return points, days_cost(model, node, points)

    points, days = at_root(model, priced_plans)
    with plugins_for(model, threads=1, gap=1e-5) as plugins:

        def checked_guide(node):
            guidance = plugins.guide(node)
            cuts = guidance.cuts
            shared = np.zeros(cuts.matrix.shape[0]) if cuts.shared is None else cuts.shared
            held = (cuts.matrix @ points.T).T + np.outer(days, shared) - cuts.lower
            is_inside = (points >= node.lower - 1e-6) & (points <= node.upper + 1e-6)
            margins.extend(held[is_inside.all(axis=1)].ravel())
            return guidance

        checking = replace(plugins, guide=checked_guide, heuristic=None)
        gbd.solve(model.problem, gap=1e-5, plugins=checking, progress=lambda now: now.nodes > 4)
    assert len(margins) > 10
    assert min(margins) >= -1e-4
    # Cuts that say nothing would hold too.
    assert min(margins) < 0.5 * np.median(margins)
