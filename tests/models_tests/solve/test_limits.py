"""What a planner is told when limits leave no plan, or missing ones no cheapest."""

from pathlib import Path

import pytest

import models
from tests.models_tests.helpers import line_case, nodes, one_day
from tests.models_tests.tiny import changed, tiny_settings
from tests.models_tests.whole.model import optimum

BATTERY = {"cost_per_kwh": 300, "cost_per_kw": 200, "life_years": 12}
CHEAP_PV = {"cost_per_kw": 100, "life_years": 25}
LOSING = {"traffic__lost_per_trip": 5}


def metered(**changes):
    settings = tiny_settings(2)
    del settings["grid"], settings["pv"]
    return changed(settings, changes)


CAUSES = {
    "stations": ({"stations__max_stations": 1}, "max_stations = 1 is too little.*lost_per_trip"),
    "budget": ({"budget": {"max_investment": 4e5}}, "400,000 is too little.*lost_per_trip"),
    "required sites": (
        LOSING
        | {"stations__max_stations": 1, "budget": {"max_investment": 1e9}}
        | {"road__nodes__status": ["required"] * 2 + [""] * 4},
        "max_stations = 1 is too little for 2 required sites",
    ),
    "gaps": (
        LOSING | {"stations__max_stations": 1, "road__max_station_gap_km": 35},
        "max_stations = 1 is too little for road.max_station_gap_km,",
    ),
    "a station that must grow": (
        LOSING
        | {"budget": {"max_investment": 0}, "stations__min_spots": 3}
        | {"road__nodes__existing_spots": [1] + [""] * 5},
        "max_investment = 0 is too little for stations.min_spots",
    ),
    "one large flow": ({"stations__max_kw": 100}, "100 kW feeds 2 spots.*max_group_per_day"),
    "min_spots": (
        {"stations__max_kw": 100, "stations__min_spots": 3},
        "fewer than stations.min_spots.*Raise max_kw",
    ),
    "a stretch": (
        {"stations__max_kw": 100, "traffic__max_group_per_day": 3, "stations__service_level": 0.95},
        "sites .* cannot carry the traffic.*they lack about .*W",
    ),
}


@pytest.mark.parametrize("name", CAUSES)
def test_the_cause_is_named(name):
    changes, message = CAUSES[name]
    assert optimum(metered(**changes)) == float("inf")
    with pytest.raises(models.NoPlan, match=message):
        models.plan(models.make_case(metered(**changes)))


def test_the_command_exits_with_3(command, small_cases, tmp_path):
    status, printed = command("plan", small_cases / "coverage-11", "--out", tmp_path)
    assert status == 3
    assert "No plan exists" in printed
    assert not (tmp_path / "plan.json").exists()


def test_pv_that_earns_without_limit_is_bad_input():
    with pytest.raises(models.BadInput, match=r"earn without limit.*max_kw"):
        models.plan(
            models.make_case(metered(site_pv=CHEAP_PV, stations__substation_cost_per_kva=0))
        )


def test_a_battery_that_earns_without_limit_is_bad_input():
    price = {"scenarios__profiles__price": [-1] * 12 + [2] * 12, "battery": BATTERY}
    price |= {"prices__buy_profile": "price", "prices__sell_profile": "price"}
    with pytest.raises(models.BadInput, match=r"earn without limit.*max_battery_kwh"):
        models.plan(models.make_case(metered(**price)))


@pytest.mark.parametrize(
    "limit",
    [
        {"stations__max_kw": 2000},
        {"site_pv": CHEAP_PV | {"max_kw": 500}},
        {"site_pv": CHEAP_PV | {"cost_per_kw": 3000}, "battery": BATTERY},
    ],
)
def test_one_limit_or_a_dearer_price_ends_the_earnings(limit):
    settings = metered(**{"site_pv": CHEAP_PV, "stations__substation_cost_per_kva": 0} | limit)
    plan = models.plan(models.make_case(settings), gap=1e-3)
    assert plan.cost.total == pytest.approx(optimum(settings), rel=1e-3)


@pytest.mark.parametrize("max_kw", [2_000, 2_000_000])
def test_no_bound_rests_on_a_cap_on_a_battery_without_a_limit(max_kw):
    """The best battery fills from the whole connection all night, however small the station."""
    buy = [0.05] * 12 + [0.2] * 12
    settings = metered(
        stations__max_kw=max_kw,
        stations__max_stations=2,
        stations__substation_cost_per_kva=100,
        battery=BATTERY | {"cost_per_kwh": 150},
        scenarios__profiles__price=buy,
        prices__buy_profile="price",
        prices__sell_profile="price",
    )
    plan, least = models.plan(models.make_case(settings), gap=1e-3), optimum(settings)
    assert plan.lower_bound <= least + 1e-6 * abs(least)
    assert plan.cost.total == pytest.approx(least, rel=1e-3)
    assert max(station.battery_kwh for station in plan.stations) > 10 * max_kw


def test_the_stored_case_with_an_unlimited_battery_reaches_its_better_plan():
    plan = models.plan(models.load_case(Path(__file__).parents[2] / "stored/unlimited-battery"))
    assert plan.lower_bound <= -3_487_719
    assert plan.cost.total == pytest.approx(-3_487_719, rel=0.005)


def test_a_feeder_with_pv_and_every_site_on_a_meter():
    """Nothing charges on the feeder, so its cost and that of the road add up."""
    sunny = {"scenarios.profiles": one_day(pv=0.5), "pv.max_plants": 1}
    meters = nodes(metered=dict.fromkeys(range(1, 7), True))
    both = models.plan(line_case(sunny | meters), gap=1e-5)
    feeder = models.plan(line_case(sunny | {"traffic.daily_trips": 0}), gap=1e-5)
    road = models.plan(line_case({"grid": None, "pv": None}), gap=1e-5)
    assert both.pv and both.stations
    assert both.cost.total == pytest.approx(feeder.cost.total + road.cost.total, rel=1e-4)


def test_without_traffic_nothing_is_built():
    plan = models.plan(
        models.make_case(
            metered(
                traffic__entry_used_km=0,
                vehicles=[{"name": "car", "range_km": 900, "charge_minutes": 30, "share": 1}],
                battery=BATTERY,
            )
        )
    )
    assert (plan.cost.total, plan.stations, plan.served_share) == (0, (), 1)
    assert plan.status == "gap_reached"


def high_voltage_case():
    """Generators lift the voltages, which cost far more than energy. One stop would do."""
    settings = tiny_settings(3)
    settings["traffic"]["trips"] = {"origin": ["A"], "destination": ["C"], "per_day": [40]}
    settings["traffic"] |= {"entry_used_km": 160, "exit_reserve_km": 0}
    settings["grid"]["loads"]["p_mw"] = [-1.0, -0.7]
    settings["prices"]["voltage_deviation"] = 1e5
    return models.make_case(settings)


def test_a_stop_that_no_range_asks_for_is_made_where_it_lowers_a_dear_voltage():
    plan = models.plan(high_voltage_case(), gap=1e-3)
    assert plan.charging[0].stops == ("A", "B", "C")
    assert not models.make_case(tiny_settings(3)).stops_may_pay
    assert plan.cost.total < plan_without_extra_stops().lower_bound


def plan_without_extra_stops(**options):
    narrow = high_voltage_case()
    vars(narrow)["load_may_earn_on_grid"] = False
    return models.plan(narrow, gap=1e-3, **options)


def test_a_checkpoint_that_knew_no_such_stops_resumes_and_says_so(tmp_path):
    first = plan_without_extra_stops(checkpoint=tmp_path / "run")
    resumed = models.plan(high_voltage_case(), gap=1e-3, checkpoint=tmp_path / "run", resume=True)
    assert resumed.cost.total == pytest.approx(first.cost.total, rel=1e-3)
    assert "holds only for plans with no stop beyond" in resumed.notes[-1]
