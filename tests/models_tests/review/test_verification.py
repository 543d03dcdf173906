"""No plan leaves the planner unless it keeps every rule, and its bound lies below its cost."""

from dataclasses import replace

import pytest

import models
from models.review.verification import UNPRICED, verified
from models.solve import planner


def without_a_stop(plan):
    first, *others = plan.charging
    return replace(plan, charging=(replace(first, stops=()), *others))


def with_one_spot_each(plan):
    return replace(plan, stations=tuple(replace(each, spots=1) for each in plan.stations))


def with_a_false_bound(plan):
    return replace(plan, lower_bound=plan.lower_bound + abs(plan.lower_bound))


@pytest.fixture(
    params=[
        (without_a_stop, "range: "),
        (with_one_spot_each, "service: "),
        (with_a_false_bound, "is above cost.total"),
    ]
)
def fault(request, monkeypatch):
    """Spoils what the search hands over. Returns the words that must name the fault."""
    spoil, words = request.param
    monkeypatch.setattr(planner, "verified", lambda c, plan, n: verified(c, spoil(plan), n))
    return words


def test_a_spoilt_plan_raises(fault, small_cases):
    with pytest.raises(models.UnverifiedPlan, match=fault):
        models.plan(models.load_case(small_cases / "meters-1"), gap=0.1)


@pytest.mark.parametrize(
    "name", ["plan", "compare --vary=road.speed_kmh=70,80", "curve --by=stations --at=9"]
)
def test_no_command_keeps_it(fault, name, command, small_cases, tmp_path):
    status, printed = command(
        *name.split(), small_cases / "meters-1", "--gap=0.1", "--out", tmp_path
    )
    assert status == 5 and fault in printed and "No plan costs less" not in printed
    assert not list(tmp_path.rglob("plan.json"))


def test_a_sound_plan_gets_its_true_cost_and_gap(small_cases):
    folder = small_cases / "stops-5"
    best = models.load_plan(folder / "optimum.json")
    unpriced = replace(best, cost=UNPRICED, lower_bound=0.9 * best.cost.total, gap=None)
    plan = verified(models.load_case(folder), unpriced)
    assert plan.cost.total == pytest.approx(best.cost.total, rel=1e-6)
    assert plan.gap == pytest.approx(0.1, abs=1e-6)
