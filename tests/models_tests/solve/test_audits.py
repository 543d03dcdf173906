"""Every cut and bound of a run holds for the best plan known, and the run ends near that plan."""

import json
import math
from contextlib import suppress
from dataclasses import replace

import pytest

import gbd
import models
from gbd.subproblems.cut_model import CutStore
from gbd.tree.cutting import Cutter
from models.solve.bound.guide import RoadGuide
from tests.models_tests.whole.cases import random_settings
from tests.models_tests.whole.model import WholeModel, optimum, price
from tests.models_tests.whole.stops_cases import on_an_earlier_plan, random_stops_settings

from .audit import FalseClaimError, audited
from .large import AS_IF_LARGE, force

GAP = 1e-4


def after(nodes):
    return lambda now: now.nodes > nodes and math.isfinite(now.objective)


def best_plan(settings, folder):
    (folder / "best.json").write_text(json.dumps(WholeModel(settings).best_plan()))
    return models.load_plan(folder / "best.json")


def assert_holds(case, best, **options):
    """The run's plan, once all that the run claimed has been held against both plans."""
    with audited() as audit:
        plan = models.plan(case, threads=1, **{"gap": GAP} | options)
    noise = 2e-6 * abs(best.cost.total) + 0.1
    assert plan.lower_bound <= best.cost.total + noise
    assert plan.cost.total >= best.lower_bound - noise
    assert plan.status == "gap_reached" or "progress" in options
    for each in (best, plan):
        held = audit.hold_against(each)
        assert held["guide's cut"] and held["node's bound"]
    return plan


def assert_agrees(settings, folder, **options):
    plan = assert_holds(models.make_case(settings), best_plan(settings, folder), **options)
    # The oracle may move a plant by 1e-5 MVA, which is worth a few $.
    noise = 5 if plan.pv else 0.1
    assert price(settings, plan) == pytest.approx(plan.cost.total, rel=2e-6, abs=noise)
    return plan


@pytest.mark.parametrize("seed", [2, 4, 7, 22, 26, 28, 34, 44, 52, 62, 68, 74, 91])
def test_stops_and_classes_at_meters(seed, tmp_path):
    assert_agrees(random_stops_settings(seed), tmp_path)


@pytest.mark.parametrize("seed", [3, 6, 24, 36, 54, 63, 72, 78])
def test_stops_and_classes_on_a_feeder_and_beside_it(seed, tmp_path):
    assert_agrees(random_stops_settings(seed, feeder=True), tmp_path)


@pytest.mark.parametrize(("seed", "feeder"), [(11, False), (38, False), (92, False), (42, True)])
def test_a_choice_that_no_leg_reaches(seed, feeder, tmp_path):
    settings = random_stops_settings(seed, feeder)
    legs = models.make_case(settings).flows.legs
    assert (legs.tail_end == legs.tail_first).any()
    assert_agrees(settings, tmp_path)


@pytest.mark.parametrize(("seed", "feeder"), [(35, False), (70, False), (30, True), (90, True)])
def test_stops_and_classes_on_an_earlier_plan(seed, feeder, tmp_path):
    assert_agrees(on_an_earlier_plan(random_stops_settings(seed, feeder), tmp_path), tmp_path)


@pytest.mark.parametrize(
    ("seed", "feeder"), [(17, False), (29, False), (32, False), (50, False), (12, True), (99, True)]
)
def test_stops_and_classes_without_a_plan(seed, feeder):
    settings = random_stops_settings(seed, feeder)
    assert optimum(settings) == math.inf
    with pytest.raises(models.NoPlan, match=r"max_(spots|kw|stations)"):
        models.plan(models.make_case(settings))


@pytest.mark.parametrize(("seed", "feeder"), [(4, False), (38, False), (92, False), (42, True)])
def test_the_standard_form_alone_has_the_oracles_optimum(seed, feeder):
    settings = random_stops_settings(seed, feeder)
    result = gbd.solve(models.standard_form(models.make_case(settings)), gap=1e-6, threads=1)
    assert result.status == "gap_reached"
    assert result.objective == pytest.approx(optimum(settings), rel=1e-5)


@pytest.mark.parametrize(
    ("settings", "seed", "feeder"),
    [
        (random_settings, 74, False),
        (random_settings, 216, True),
        (random_stops_settings, 23, False),
        (random_stops_settings, 47, False),
        (random_stops_settings, 52, False),
        (random_stops_settings, 68, False),
        (random_stops_settings, 57, True),
    ],
)
def test_the_branches_for_large_roads(settings, seed, feeder, monkeypatch, tmp_path):
    force(monkeypatch, **AS_IF_LARGE)
    assert_agrees(settings(seed, feeder), tmp_path, progress=after(6))


@pytest.mark.parametrize("number", range(1, 7))
def test_the_first_nodes_of_the_cases_with_known_stops(number, small_cases):
    folder = small_cases / f"stops-{number}"
    best = models.load_plan(folder / "optimum.json")
    assert_holds(models.load_case(folder), best, progress=after(2))


@pytest.mark.parametrize("name", ["corridor", "trucks", "paper-1"])
def test_cases_of_middle_size_against_their_own_best_plans(name):
    with audited() as audit:
        plan = models.plan(models.load_case(name), gap=1e-3, progress=after(3))
    held = audit.hold_against(plan)
    assert held["guide's cut"] and held["node's bound"]
    assert held["feeder's cuts" if name == "paper-1" else "meter's cut"]


def test_trucks_on_many_sites_planned_as_a_country_would_be(monkeypatch):
    force(monkeypatch, **AS_IF_LARGE | {"_BRANCHABLE_FLOWS": 50, "MANY_FLOWS": 20})
    case = models.load_case("trucks", {"road.max_spacing_km": 25})
    with audited() as audit:
        plan = models.plan(case, gap=1e-3, progress=after(2))
    held = audit.hold_against(plan)
    assert held["guide's cut"] and held["node's bound"] and held["meter's cut"]


def raise_guides_cuts(patch):
    cuts = RoadGuide._cuts

    def raised(guide, rows):
        found = cuts(guide, rows)
        return replace(found, lower=found.lower + 0.02 * abs(found.lower))

    patch.setattr(RoadGuide, "_cuts", raised)


def raise_second_stage(patch):
    extend = CutStore.extend

    def raised(store, functions, group):
        functions = functions.copy()
        functions[:, 0] += 1000
        return extend(store, functions, group)

    patch.setattr(CutStore, "extend", raised)


def raise_bounds(patch):
    report = Cutter.report

    def raised(cutter):
        if node := cutter.nodes.current:
            node.bound += 0.01 * abs(node.bound) if math.isfinite(node.bound) else 0
        report(cutter)

    patch.setattr(Cutter, "report", raised)


@pytest.mark.parametrize(
    ("spoil", "seed", "feeder", "kind"),
    [
        (raise_guides_cuts, 4, False, "guide's cut"),
        (raise_second_stage, 4, False, "guide's cut|meter's cut"),
        (raise_second_stage, 63, True, "feeder's cuts"),
        (raise_bounds, 4, False, "node's bound"),
    ],
)
def test_the_audit_finds_a_false_claim(spoil, seed, feeder, kind, tmp_path):
    settings = random_stops_settings(seed, feeder)
    with pytest.MonkeyPatch.context() as patch:
        spoil(patch)
        with audited() as audit, suppress(models.UnverifiedPlan, models.NoPlanFound):
            models.plan(models.make_case(settings), gap=GAP, threads=1, progress=after(1))
    with pytest.raises(FalseClaimError, match=kind):
        audit.hold_against(best_plan(settings, tmp_path))


def test_a_flow_whose_energy_earns_is_paid_for_its_stops():
    """Its prices fall below 0. Held at 0, they left this bound 70% short at the root."""
    case = models.make_case(random_stops_settings(46))
    plan = models.plan(case, gap=1e-3, threads=1, progress=lambda now: now.nodes > 300)
    assert plan.status == "gap_reached"
