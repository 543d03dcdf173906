"""The search's moves against enumeration, and its running sums against sums made afresh."""

import copy
import itertools

import numpy as np
import pytest

import models
from models.formulation.formulation import Formulation
from models.solve.bound.guide import RoadGuide
from models.solve.search.costs import Heat, road_cost
from models.solve.search.road import RoadSearch
from models.solve.search.rounding import Rounding
from models.solve.search.routing import reroute
from models.solve.site.sizer import MeterSizer
from tests.models_tests.solve.nodes import at_root
from tests.models_tests.whole.cases import random_settings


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


@pytest.mark.parametrize(("seed", "feeder"), [(421, False), (216, True), (218, True)])
def test_a_routings_running_sums_stay_true(seed, feeder, monkeypatch):
    seen = set()

    def look(search, routing):
        seen.add(routing.stop.tobytes())
        assert routing.is_open[search.costs.model.case.flows.site[routing.stop]].all()
        for kept, fresh in zip(
            routing, routing_of(search, routing.is_open, routing.stop), strict=True
        ):
            np.testing.assert_allclose(kept, fresh, rtol=1e-7, atol=1e-5)

    run_with(monkeypatch, random_settings(seed, feeder), look)
    assert len(seen) > 1


def choices_of(flows, flow, usable):
    """Every set of stops with which a flow gets through, and none if it may be left out."""
    yield from [[]] * bool(np.isfinite(flows.lost_cost[flow]))
    for way in range(*flows.way_start[flow : flow + 2]):
        own = slice(*flows.subpath_start[way : way + 2])
        spans = list(zip(flows.subpath_first[own], flows.subpath_last[own], strict=True))
        choices = np.flatnonzero((flows.way == way) & usable[flows.site])
        for made in itertools.product([False, True], repeat=len(choices)):
            stops = choices[np.array(made, bool)]
            if all(np.any((first <= stops) & (stops <= last)) for first, last in spans):
                yield stops


@pytest.mark.parametrize("seed", [59, 409, 421])
def test_a_flow_is_rerouted_as_cheaply_as_by_enumeration(seed):
    settings, random = random_settings(seed), np.random.default_rng(seed)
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
