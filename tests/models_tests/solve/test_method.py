"""The numbers of the worked example in docs/method.md are true."""

import itertools
import re
from pathlib import Path

import numpy as np
import pytest

import conic
import gbd
import models
from models.case.service import WaitLimit
from models.formulation.formulation import Formulation
from models.solve.bound.guide import RoadGuide
from models.solve.bound.state import state_in
from models.solve.limits import limits_of
from models.solve.site.sizer import MeterSizer
from tests.models_tests.whole.model import WholeModel, price

from .nodes import at_root, guided
from .stops import paths_on

PAGE = (Path(__file__).parents[3] / "docs" / "method.md").read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def settings():
    exec(re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1], names := {})
    return names["settings"]


@pytest.fixture(scope="module")
def model(settings):
    return Formulation(models.make_case(settings))


def table(header):
    """The cells of the rows below the header that begins so."""
    lines = PAGE[PAGE.index(f"| {header} |") :].split("\n\n")[0].splitlines()[2:]
    return [line.strip("| ").split(" | ") for line in lines]


def numbers(*texts):
    found = re.findall(r"−?\s?\d[\d,]*\.?\d*", " ".join(texts))
    return [float(re.sub(r"[, ]", "", each).replace("−", "-")) for each in found]


def names(model, choices):
    return [model.case.sites.label[site] for site in model.case.flows.site[choices]]


def trip_of(model, flow):
    flows, label = model.case.flows, model.case.sites.label
    return f"{label[flows.origin[flow]]} → {label[flows.destination[flow]]}"


def subpaths(model):
    flows = model.case.flows
    return [
        [trip_of(model, flows.flow[first]), " or ".join(names(model, slice(first, last + 1)))]
        for first, last in zip(flows.subpath_first, flows.subpath_last, strict=True)
    ]


def cost_with(settings, stops):
    """Of the plan with these stops for A → B, B → C and A → C."""
    trips = zip(("AB", "BC", "AC"), stops, strict=True)
    spots = {site: 2 * stops.count(site) for site in stops}
    plan = {
        "stations": [{"node": s, "spots": n, "connection_kw": 50 * n} for s, n in spots.items()],
        "charging": [
            {"origin": a, "destination": b, "vehicle": "car", "stops": [stop]}
            for (a, b), stop in trips
        ],
    }
    return round(price(settings, plan), -1)


def test_the_sub_paths(model):
    assert sorted(subpaths(model)) == sorted(row[1:] for row in table("sub-path"))


def test_the_costs_of_stations_and_plans(settings):
    (_, _, one, one_at_c), (_, _, two, two_at_c) = (numbers(*r) for r in table("flows served"))
    assert (one, two) == tuple(20_000 + 6_000 * n + 43_800 * n / 2 for n in (2, 4))
    assert (one_at_c, two_at_c) == (one + 15_000, two + 20_000)
    best, apart = cost_with(settings, "ABB"), cost_with(settings, "ACB")
    assert (best, apart) == (one + two, 2 * one + one_at_c)
    assert WholeModel(settings).least_cost() == pytest.approx(best)
    for words in (f"for {best:,.0f}.", f"costs {apart:,.0f}.", f"adds {two - one:,.0f} at B"):
        assert words in PAGE


def test_the_usual_bound(model):
    whole = gbd.extensive_form(model.problem)
    relaxed = conic.solve(conic.Problem(whole.c, whole.A, whole.b, whole.cones)).objective
    assert f"gives about {round(relaxed + whole.offset, -2):,.0f}." in PAGE


def test_the_cuts_of_a_meter(model):
    streams = len(model.loads.streams)

    def swept(node):
        for kw, connection_kw in (numbers(point) for point, _ in table("sweep at")):
            node.sweep_shared(0, np.array([[24 * kw / 50, *[0] * (streams - 1), connection_kw]]))
        return node.shared_cuts(0)

    constant, slope = at_root(model, swept)
    found = np.column_stack([constant, slope[:, 0] * 24 / 50, slope[:, -1]])
    for _, cut in table("sweep at"):
        stated = [0, *numbers(cut), 0][:3]
        assert np.abs(found - stated).max(axis=1).min() < 0.1


def test_the_values_of_the_sites_and_the_bound(model):
    guide = RoadGuide(model, MeterSizer(model, 1e-5))
    node, road = at_root(model, lambda node: guided(guide, node, 3)), guide.ascent.relaxation
    rules, prices = road.rules(model, limits_of(model, node), 0.0), state_in(node).prices
    is_long = np.array([trip == "A → C" for trip, _ in subpaths(model)])
    rows = table("y₁ = y₂")
    assert len(rows) == 3
    for short, long, *stated in itertools.starmap(numbers, rows):
        _, paid, value = road.answer(rules, prices._replace(path=np.where(is_long, long, short)))
        assert [*value, paid + np.minimum(value, 0).sum()] == pytest.approx(stated, abs=1)


def test_the_capacities(model):
    rules, spots = (model.case.classes[0].service, WaitLimit(5, 30, 1)), np.arange(1.0, 5)
    for rule, row in zip(rules, table("spots | 1"), strict=True):
        assert numbers(*row[1:]) == pytest.approx(rule.capacity(spots), abs=0.005)
    assert f"z = {rules[0].z:.3f}" in PAGE


def test_the_paths_by_the_km(settings):
    car = settings["vehicles"][0] | {"kwh_per_km": 0.5}
    model = Formulation(models.make_case(settings | {"vehicles": [car]}))
    flows, way = model.case.flows, [trip_of(model, flow) for flow in range(3)].index("A → C")
    found = {
        ", ".join(names(model, stops)): list(flows.brought(stops)[1] * 50 / 48)
        for stops in paths_on(flows, way)
    }
    assert found == {stops: pytest.approx(numbers(kwh)) for stops, kwh, _ in table("stops")}
