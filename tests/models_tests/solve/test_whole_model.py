"""Plans with meters, routes and limits against the undecomposed model, solved by HiGHS."""

import math

import pytest

import gbd
import models
from models.solve import planner
from tests.models_tests.whole.cases import random_settings
from tests.models_tests.whole.model import optimum, price
from tests.models_tests.whole.road import read_settings

GAP = 1e-4
OPTIMA = {
    "meters-1": 859_214.3,
    "meters-4": 1_235_330.9,
    "meters-9": 146_102.7,
    "meters-10": -68_183.5,
    "coverage-1": 345_123.8,
    "coverage-3": 535_373.8,
    "coverage-7": 412_201.4,
    "coverage-10": 4_067_610.4,
    "coverage-12": 2_438_273.5,
}


def assert_brackets(case, plan, least):
    noise = 2e-6 * abs(least) + 0.1
    assert plan.lower_bound <= least + noise
    assert plan.cost.total >= least - noise
    assert not models.check(case, plan).broken


def assert_agrees(settings, **options):
    """The plan, once its bound, cost and gap have been held against the whole model."""
    case = models.make_case(settings)
    plan = models.plan(case, gap=GAP, threads=1, **options)
    assert_brackets(case, plan, optimum(settings))
    assert price(settings, plan) == pytest.approx(plan.cost.total, rel=2e-6, abs=0.1)
    if not {"time_limit", "progress"} & set(options):
        assert plan.status == "gap_reached"
        assert plan.gap <= GAP
    return plan


@pytest.mark.parametrize("name", ["meters-9", "meters-10", "coverage-1", "coverage-3"])
def test_the_whole_model_has_the_known_optima(small_cases, name):
    assert optimum(read_settings(small_cases / name)) == pytest.approx(OPTIMA[name], abs=0.1)


@pytest.mark.parametrize("name", OPTIMA)
def test_the_tiny_cases_reach_their_known_optima(small_cases, name):
    case = models.load_case(small_cases / name)
    gap = 0.01 if name == "coverage-10" else GAP
    plan = models.plan(case, gap=gap)
    assert plan.gap <= gap
    assert_brackets(case, plan, OPTIMA[name])


@pytest.mark.parametrize("seed", [36, 42, 45, 47, 51, 52, 62, 64, 66, 71, 74, 76, 80, 85])
def test_random_metered_cases(seed):
    assert_agrees(random_settings(seed))


@pytest.mark.parametrize("seed", [203, 204, 210, 212, 216, 221])
def test_random_cases_with_meters_beside_a_feeder(seed):
    assert_agrees(random_settings(seed, feeder=True))


@pytest.mark.parametrize("seed", [23, 49, 63, 70, 73, 86])
def test_random_cases_without_a_plan(seed):
    settings = random_settings(seed)
    assert optimum(settings) == math.inf
    with pytest.raises(models.NoPlan, match=r"max_(spots|kw|stations|investment)"):
        models.plan(models.make_case(settings))


def next_stage(settings, folder, growth):
    models.plan(models.make_case(settings), gap=0.02, threads=1).save(folder / "plan.json")
    trips = settings["traffic"]["trips"]
    trips["per_day"] = [growth * count for count in trips["per_day"]]
    return settings | {"existing": str(folder / "plan.json")}


@pytest.mark.parametrize(("seed", "feeder"), [(309, False), (330, False), (351, True), (342, True)])
def test_building_on_an_earlier_plan(seed, feeder, tmp_path):
    plan = assert_agrees(next_stage(random_settings(seed, feeder), tmp_path, 1.6))
    spots = {station.node: station.spots for station in plan.stations}
    earlier = models.load_plan(tmp_path / "plan.json").stations
    assert earlier
    assert all(spots[station.node] >= station.spots for station in earlier)


def test_a_plan_that_costs_nothing_has_a_gap_of_nothing(tmp_path):
    assert assert_agrees(next_stage(random_settings(325), tmp_path, 0.5)).cost.total == 0


@pytest.mark.parametrize("method", gbd.METHODS)
@pytest.mark.parametrize(("seed", "feeder"), [(76, False), (212, True)])
def test_every_method(seed, feeder, method):
    assert_agrees(random_settings(seed, feeder), method=method)


@pytest.mark.parametrize("seed", [51, 62, 74])
def test_with_no_time_the_plan_still_keeps_the_rules(seed):
    assert_agrees(random_settings(seed), time_limit=0)


@pytest.mark.parametrize("seed", [405, 412, 417, 431])
def test_the_bound_holds_in_the_form_of_large_roads(seed, monkeypatch):
    monkeypatch.setattr(planner, "_MOST_STOPS_IN_LP", 0)
    assert_agrees(random_settings(seed), progress=lambda now: now.nodes > 6)


@pytest.mark.parametrize("most_stops", [0, 10**6])
def test_a_run_resumes_with_its_plan_and_bound(most_stops, monkeypatch, tmp_path):
    monkeypatch.setattr(planner, "_MOST_STOPS_IN_LP", most_stops)
    settings, saved = random_settings(74), {"checkpoint": tmp_path / "checkpoint.npz"}
    first = assert_agrees(settings, progress=lambda now: math.isfinite(now.gap), **saved)
    again = assert_agrees(settings, resume=True, time_limit=0, **saved)
    assert again.cost.total <= first.cost.total + 0.1
    assert again.lower_bound >= first.lower_bound - 0.1
    assert_agrees(settings, resume=True, progress=lambda now: now.nodes > 4, **saved)


def test_meters_beside_a_feeder_on_a_cluster(client):
    assert_agrees(random_settings(212, feeder=True), client=client)
