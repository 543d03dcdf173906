"""The search's moves against enumeration, and its running sums against sums made afresh."""

import copy

import numpy as np
import pytest

import models
from models.formulation.formulation import Formulation
from models.solve.bound.guide import RoadGuide
from models.solve.bound.state import state_in
from models.solve.limits import limits_of
from models.solve.search.budget import PriceSearch, within_budget
from models.solve.search.costs import Heat, Routing, grid_cost, road_cost
from models.solve.search.diving import dived
from models.solve.search.road import RoadSearch
from models.solve.search.rounding import Rounding
from models.solve.search.routing import reroute
from models.solve.search.siting import try_moves
from models.solve.site.sizer import MeterSizer
from tests.models_tests.helpers import line_case, nodes
from tests.models_tests.solve.nodes import at_root, guided
from tests.models_tests.solve.stops import choices_of, random_stops
from tests.models_tests.tiny import tiny_case
from tests.models_tests.whole.cases import random_settings
from tests.models_tests.whole.stops_cases import random_stops_settings


def routing_of(search, is_open, stop):
    other = copy.copy(search)
    other.is_open, other.stop = is_open, stop
    return other._routing()


def run_with(monkeypatch, settings, look):
    """Plan, and `look` at each routing that a search has moved."""
    cost = RoadSearch._cost

    def looking(search, routing, heat):
        look(search, routing)
        return cost(search, routing, heat)

    monkeypatch.setattr(RoadSearch, "_cost", looking)
    models.plan(models.make_case(settings), gap=1e-4, threads=1, progress=lambda now: now.nodes > 2)


@pytest.mark.parametrize(
    ("settings", "seed", "feeder"),
    [(random_settings, seed, seed < 400) for seed in (421, 216, 218)]
    + [(random_stops_settings, seed, seed == 78) for seed in (23, 52, 78)],
)
def test_a_routings_running_sums_stay_true(settings, seed, feeder, monkeypatch):
    seen = set()

    def look(search, routing):
        seen.add(routing.stop.tobytes())
        assert routing.is_open[search.costs.model.case.flows.site[routing.stop]].all()
        for kept, fresh in zip(
            routing, routing_of(search, routing.is_open, routing.stop), strict=True
        ):
            np.testing.assert_allclose(kept, fresh, rtol=1e-7, atol=1e-5)

    run_with(monkeypatch, settings(seed, feeder), look)
    assert len(seen) > 1


@pytest.mark.parametrize(
    ("settings", "seed"),
    [(random_settings, seed) for seed in (59, 409, 421)]
    + [(random_stops_settings, seed) for seed in (2, 23, 52, 68, 91)],
)
def test_a_flow_is_rerouted_as_cheaply_as_by_enumeration(settings, seed):
    settings, random = settings(seed), np.random.default_rng(seed)
    settings["prices"] |= {"buy_profile": "homes", "sell_profile": "homes"}
    settings["stations"]["max_kw"] = 1500
    model = Formulation(models.make_case(settings))
    guide = RoadGuide(model, MeterSizer(model, 0.01))
    rounding = Rounding(model, guide, seed)
    search = at_root(model, lambda node: guide(node) and rounding.fresh_search(node, 10)())
    setting, stop = search._setting(), search.stop.copy()
    flows, heat, compared = model.case.flows, Heat(0.0, 3.0, 1.0, 10 * model.spot_cost), 0
    for flow in list(range(len(flows)))[:6] * 2:
        usable = model.stations.may_open & (random.random(len(search.is_open)) < 0.8)
        is_open = search.is_open | (np.bincount(flows.site[stop], minlength=len(usable)) > 0)
        costs = []
        for stops in choices_of(flows, flow, usable):
            trial, opened = stop & (flows.flow != flow), is_open.copy()
            trial[stops] = opened[flows.site[stops]] = True
            costs.append(road_cost(setting, heat, routing_of(search, opened, trial)))
        routing = routing_of(search, is_open, stop)
        assert reroute(setting, heat, routing, search._scratch, usable, flow) == bool(costs)
        if costs:
            assert road_cost(setting, heat, routing) == pytest.approx(min(costs), rel=1e-9)
            stop, compared = routing.stop, compared + (len(costs) > 1)
    assert compared


TRUCKS = {
    "traffic.trips": {"origin": [1, 6, 2], "destination": [6, 1, 5], "per_day": [40, 25, 12]},
    "vehicles": [
        {"name": "a", "range_km": 100, "kwh_per_km": 0.4, "chargers": ["fast", "slow"], "share": 1}
    ],
    "chargers": [{"name": "slow", "spot_kw": 22, "max_wait_minutes": 5, "session_minutes": 60}],
}


def all_open(changes):
    """A search with a station at every site that may have one."""
    model = Formulation(line_case(TRUCKS | changes))
    guide = RoadGuide(model, MeterSizer(model, 0.01))
    rounding = Rounding(model, guide, 0)
    search = at_root(model, lambda node: rounding.fresh_search(guided(guide, node), 10)())
    search.is_open = model.stations.may_open.copy()
    return model, search


def after_moves(model, search, moves, slack):
    """How many were kept, and what they saved."""
    setting, heat, routing = search._setting(), Heat(0.0, 0.0, 1.0, 1e6), search._routing()

    def cost(routing):
        return road_cost(setting, heat, routing) + grid_cost(setting.grid, routing)

    before, state = cost(routing), (routing, Routing._make(map(np.copy, routing)), search._scratch)
    slack = np.full(len(moves), slack)
    kept = try_moves(setting, search._network.sites, heat, *state, np.array(moves), slack)
    search.is_open, search.stop, flows = routing.is_open, routing.stop, model.case.flows
    for own, fresh in zip(routing, search._routing(), strict=True):
        np.testing.assert_allclose(own, fresh, rtol=1e-7, atol=1e-5)
    for flow in range(len(flows)):
        stops = np.flatnonzero(routing.stop & (flows.flow == flow))
        assert any(np.array_equal(stops, p) for p in choices_of(flows, flow, routing.is_open))
    return kept, before - cost(routing)


def test_stations_close_while_that_pays_and_every_flow_still_gets_through():
    model, search = all_open({})
    kept, saved = after_moves(model, search, [(site, -1) for site in range(6)], -1.0)
    assert kept >= 6 - search.is_open.sum() >= 2
    assert saved >= model.stations.opening.min()
    closed = np.flatnonzero(~search.is_open)
    assert after_moves(model, search, [(-1, site) for site in closed], -1.0) == (0, 0)


@pytest.mark.parametrize(
    ("changes", "moves", "kept"),
    [
        ({}, [(0, -1), (1, 0)], 2),
        (nodes(status={1: "required"}), [(0, -1)], 0),
        (nodes(status={1: "forbidden"}), [(1, 0)], 0),
        # The trip from 1 has no other site within range.
        (nodes(status={1: "forbidden", 2: "forbidden"}), [(2, -1)], 0),
        ({"road.max_station_gap_km": 25}, [(0, -1), (1, -1)], 1),
    ],
)
def test_at_any_cost_a_move_is_kept_unless_it_breaks_a_rule(changes, moves, kept):
    assert after_moves(*all_open(changes), moves, 1e15)[0] == kept


@pytest.mark.parametrize("may_lose", [False, True])
def test_a_dive_decides_the_stations_that_the_relaxation_leaves_in_doubt(may_lose):
    """Each trip must stop at one of its two ends, which half a station in each town would do."""
    ring = {"from": [1, 2, 3, 4, 5], "to": [2, 3, 4, 5, 1]}
    case = line_case(
        {
            "road.nodes": {"node": ring["from"]},
            "road.links": ring | {"km": [25] * 5},
            "grid.buses": {"bus": ["sub", "a", "b"], "road_node": [None, 1, 3]},
            "traffic.trips": {
                "origin": ring["from"],
                "destination": ring["to"],
                "per_day": [9] * 5,
            },
            "traffic.lost_per_trip": 100 if may_lose else None,
        }
    )
    model = Formulation(case)
    guide = RoadGuide(model, MeterSizer(model, 0.01))

    def dive(node):
        return (top := guided(guide, node, 5)), dived(model, guide, top, np.zeros(5))

    top, bottom = at_root(model, dive)
    before, after = (state_in(node).mean.open for node in (top, bottom))
    assert before == pytest.approx(0.5, abs=0.2)
    assert after == pytest.approx(np.rint(after), abs=0.25)
    assert (np.rint(after) + np.roll(np.rint(after), 1)).min() >= 1
    assert np.all(bottom.lower >= top.lower) and np.all(bottom.upper <= top.upper)
    assert limits_of(model, bottom).open.must.any()


@pytest.mark.parametrize("price", [0.003, 0.7, 40])
def test_the_search_for_a_price_closes_in_on_it(price):
    search = PriceSearch(0.5, 0.05, growth=2)
    for _ in range(40):
        assert search.move(up=search.now < price)
    assert search.low < price <= search.high < search.low + 1e-4 * price


def test_a_price_of_nothing_cannot_fall():
    assert not PriceSearch(0.0, 0.05, growth=2).move(up=False)


@pytest.mark.parametrize("metered", [False, True])
@pytest.mark.parametrize("spare", [-1e4, 2e5])
def test_sizes_shrink_until_they_just_keep_the_budget(metered, spare):
    keys = {"road__nodes__metered": [metered] * 6}
    if metered:
        keys["site_pv"] = {"cost_per_kw": 400, "max_kw": 900, "life_years": 25}

    def plan_under(budget):
        model = Formulation(tiny_case(1, **keys, budget={"max_investment": budget}))
        sizer, stop = MeterSizer(model, 0.01), next(random_stops(model, np.random.default_rng(0)))

        def work(node):
            built, load = model.stations_for(np.ones(6), stop), model.loads.of(stop)
            least, best = (
                sizer.proven_sizes(each, node, load, built) if metered else built
                for each in (model.with_surcharge(1e3), model)
            )
            frugal = model.point(np.ones(6), stop, np.zeros(2), least)
            x = model.point(np.ones(6), stop, np.array([0 if metered else 2.0, 0]), best)
            return model, frugal, x, within_budget(model, sizer, node, x, stop)

        return at_root(model, work)

    model, frugal, _, _ = plan_under(1e9)
    least = model.invested(frugal)
    model, _, x, shrunk = plan_under(least + spare)
    assert model.invested(x) > least + 2 * abs(spare)
    assert model.invested(shrunk) == pytest.approx(least + max(spare, 0), rel=1e-3)
    assert spare < 0 or model.invested(shrunk) <= least + spare
    for kept in (model.stations.open, model.stations.spots, model.stops.stop):
        assert np.array_equal(shrunk[kept.index], x[kept.index])
