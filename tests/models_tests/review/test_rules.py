from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import models
from models.case.plans import Charging, Plant, Station
from models.review.layout import lay_out
from models.review.rules import broken_rules
from tests.models_tests.corridor import NODES, SUN, corridor, priced, profiles, reviewed

SUBPATHS = [{"1", "2", "3"}, {"2", "3", "4", "5"}, {"3", "4", "5", "6"}, {"4", "5", "6"}]


def faults(review):
    return [str(finding) for finding in review.broken]


def only_fault(review):
    (fault,) = faults(review)
    assert not review.ok
    return fault


def test_a_sound_plan_passes_without_warnings():
    review = reviewed(corridor())
    assert review.ok and not review.warnings


def test_driving_agrees_with_the_papers_subpaths_for_every_set_of_stops():
    case = corridor()
    plan = priced(case, stations=dict.fromkeys(NODES, 20))
    for stops in (stops for size in range(7) for stops in combinations(NODES, size)):
        flows = (Charging("1", "6", "short", stops), plan.charging[1])
        gets_through = not lay_out(case, replace(plan, charging=flows)).broken
        assert gets_through == all(subpath & set(stops) for subpath in SUBPATHS), stops


def test_a_stretch_beyond_range_is_named_with_its_excess():
    fault = only_fault(reviewed(corridor(), stations={"1": 12, "2": 3, "6": 12}, stops=("1", "6")))
    assert fault.startswith("range: the short vehicle on 1 -> 6 drives 125 km from 1 to 6, 25 km")


@pytest.mark.parametrize(
    ("keys", "changed", "rules"),
    [
        ({}, {}, set()),
        ({}, {"charging": ()}, {"range"}),
        ({}, {"stations": (Station("2", 20),)}, {"stops"}),
        ({}, {"stations": (Station("2", 1), Station("6", 20))}, {"service", "stations"}),
        ({}, {"pv": (Plant("sub", 1),)}, {"pv"}),
        ({"stations.max_stations": 1}, {}, {"stations"}),
        ({"budget.max_investment": 1}, {}, {"budget"}),
        ({"road.max_station_gap_km": 40}, {}, {"spacing"}),
    ],
)
def test_the_rules_are_checked_without_hours_or_subpaths(keys, changed, rules, monkeypatch):
    plan, case = replace(priced(corridor()), **changed), corridor(keys)
    with monkeypatch.context() as patch:
        patch.delattr("conic.Solver")
        found = broken_rules(case, plan)
    assert "flows" not in vars(case)
    assert {fault.partition(":")[0] for fault in found} == rules
    assert found == [str(each) for each in models.check(case, plan).broken if each.rule != "cost"]


def test_stops_may_come_in_any_order():
    assert reviewed(corridor(), stops=("6", "2")).ok


@pytest.mark.parametrize(
    ("extra", "words"),
    [
        (Charging("1", "6", "short", ("2", "6")), "is listed twice"),
        (Charging("1", "9", "short", ()), "no node '9'"),
        (Charging("1", "6", "bus", ()), "no vehicle 'bus'"),
        (Charging("1", "2", "long", ("2",)), "needs no charge"),
    ],
)
def test_flows_that_should_not_be_there(extra, words):
    case = corridor()
    review = reviewed(case, stations={"2": 20, "6": 20}, charging=(*priced(case).charging, extra))
    assert words in only_fault(review)


def test_flows_that_carry_no_charging_may_be_listed():
    case = corridor()
    idle = (Charging("1", "6", "long", ()), Charging("6", "1", "short", ("2",)))
    review = reviewed(case, charging=(*priced(case).charging, *idle))
    assert review.ok and "nobody makes that trip" in review.warnings[0].message


def test_a_vehicle_of_no_share_need_not_be_listed():
    shares = {"vehicles.short.share": 0, "vehicles.long.share": 1}
    assert reviewed(corridor(shares), charging=()).ok


def test_a_flow_left_out_is_missed():
    case = corridor()
    assert "1 -> 2 must charge" in only_fault(reviewed(case, charging=priced(case).charging[:1]))


def test_a_stop_must_be_on_the_route_at_a_station_and_made_once():
    case = corridor()
    astray = (priced(case).charging[0], Charging("1", "2", "short", ("2", "6")))
    assert "'6', which is not on its route" in only_fault(reviewed(case, charging=astray))
    assert "4, which has no station" in only_fault(reviewed(case, stops=("2", "4", "6")))
    assert "stops twice at 6" in only_fault(reviewed(case, stops=("2", "6", "6")))


@pytest.mark.parametrize(
    ("nodes", "stations", "words"),
    [
        ({}, {"2": 13, "6": 11}, "service: 6 has 11 spots but needs 11.52"),
        ({}, {"2": 13, "6": 12.5}, "not a whole number"),
        ({}, {"2": 13, "6": 41}, "more than max_spots, 40"),
        ({}, {"2": 13, "6": 12, "4": 1}, "fewer than min_spots, 2"),
        ({}, {"2": 13, "6": 12, "7": 3}, "no site '7'"),
        ({"max_spots": ["", 12, "", "", "", ""]}, None, "more than max_spots, 12"),
        ({"status": ["", "forbidden", "", "", "", ""]}, None, "forbidden"),
        ({"status": ["", "", "required", "", "", ""]}, None, "site 3 is required"),
        ({"existing_spots": [0, 0, 4, 0, 0, 0]}, None, "site 3 has existing spots"),
        ({"existing_spots": [0, 14, 0, 0, 0, 0]}, None, "fewer than its existing_spots, 14"),
    ],
)
def test_station_rules(nodes, stations, words):
    assert words in only_fault(reviewed(corridor(nodes=nodes), stations=stations))


def test_a_site_may_have_its_own_higher_limit_and_spots_may_be_fractions():
    case = corridor({"stations.whole_spots": False}, nodes={"max_spots": ["", 60, *[""] * 4]})
    assert reviewed(case, stations={"2": 55.5, "6": 11.53}).ok


def test_listed_twice_or_below_zero():
    case = corridor()
    plan = priced(case)
    twice = replace(plan, stations=(*plan.stations, Station("6", 12)))
    assert "site 6 is listed twice" in only_fault(models.check(case, twice))
    negative = replace(plan, pv=(*plan.pv, Plant("west", -1)))
    assert "the size at bus west is -1" in only_fault(models.check(case, negative))


def test_service_holds_in_the_hour_of_arrival_which_wraps_round_midnight():
    late = profiles(traffic=1.0 * (np.arange(24) == 23))
    review = reviewed(corridor({"scenarios.profiles": late}), stations={"2": 24, "6": 21})
    assert "6 has 21 spots but needs 21.57" in only_fault(review)
    assert "in day, 00:00" in only_fault(review)


def test_every_stretch_of_the_given_length_holds_a_station():
    assert reviewed(corridor({"road.max_station_gap_km": 51})).ok
    fault = only_fault(reviewed(corridor({"road.max_station_gap_km": 50})))
    assert fault.startswith("spacing: there is no station at 3, 4, 5")


@pytest.mark.parametrize(
    ("overrides", "buses", "pv", "words"),
    [
        ({}, {}, {"east": 1, "west": 1}, "2 plants, more than max_plants, 1"),
        ({}, {}, {"east": 6.001}, "more than max_total_mva, 6"),
        ({}, {}, {"root": 1}, "none may stand at the root"),
        ({}, {}, {"north": 1}, "no bus 'north'"),
        ({"pv.min_plant_mva": 3}, {}, None, "less than min_plant_mva, 3"),
        ({"pv.max_plant_mva": 1.5}, {}, None, "more than max_plant_mva, 1.5"),
        ({}, {"max_plant_mva": ["", "", 0]}, None, "more than max_plant_mva, 0"),
    ],
)
def test_pv_rules(overrides, buses, pv, words):
    assert words in only_fault(reviewed(corridor(overrides, buses=buses), pv=pv))


def test_a_plant_of_no_size_is_not_built():
    assert reviewed(corridor({"pv.min_plant_mva": 1}), pv={"east": 2, "west": 0}).ok


@pytest.mark.parametrize(
    "tables", [{"lines": {"max_mva": [9, 0.9]}}, {"buses": {"min_voltage": ["", "", 0.995]}}]
)
def test_a_base_load_that_cannot_be_met(tables):
    fault = only_fault(reviewed(corridor(**tables)))
    assert fault.startswith("grid: the base load cannot be met") and "in 18 hours" in fault


def test_investments_by_hand():
    nodes = {
        "cost_factor": [1, 2, 1, 1, 1, 1],
        "spare_kva": [0, 300, 0, 0, 0, 5000],
        "existing_spots": [0, 0, 0, 0, 0, 5],
        "line_km": [""] * 5 + [4],
    }
    cost = reviewed(corridor(nodes=nodes)).cost
    assert cost.stations == pytest.approx((2 * (1000 + 13 * 100) + 7 * 100) / 10)
    lines, substation = 2 * 100 * (2.5 * 13 + 4 * 7), 3 * (1300 - 300)
    assert cost.grid_upgrade == pytest.approx((lines + substation) / 10)
    assert cost.pv == pytest.approx((500 + 700 * 2000) / 20)


def test_energy_and_unserved_charging_by_hand_on_a_lossless_grid():
    lines = {"r_ohm": [0, 0], "x_ohm": [0, 0], "max_mva": [9, 1.3]}
    cost = reviewed(corridor(lines=lines)).cost
    west, east = np.zeros(24), np.zeros(24)
    west[[8, 23]], east[[9, 0]] = 1.0, 0.9
    # At midnight there is no sun, and the line to the east is full.
    unserved = 1.9 - np.sqrt(1.3**2 - 0.3**2)
    east[0] -= unserved
    net = 1 + west + east - 2 * SUN
    assert cost.energy == pytest.approx(365e3 * np.where(net > 0, 0.1 * net, 0.05 * net).sum())
    assert cost.unserved == pytest.approx(365e3 * 10 * unserved)


@pytest.mark.parametrize(
    "part", ["total", "stations", "grid_upgrade", "pv", "energy", "unserved", "voltage"]
)
def test_a_wrong_cost_is_named(part):
    case = corridor()
    plan = priced(case)
    wrong = getattr(plan.cost, part) + 5e-5 * plan.cost.total
    found = faults(models.check(case, replace(plan, cost=replace(plan.cost, **{part: wrong}))))
    assert found[0].startswith(f"cost: cost.{part} is given as") and "parts sum to" in found[1]


@pytest.mark.parametrize(
    ("share", "gap", "status", "words"),
    [
        (0.99, 0.01, "gap_reached", None),
        (0.99632, 0.0037, "interrupted", None),
        (0.99, 0.001, "gap_reached", "gap is given as 0.001"),
        (0.99, None, "time_limit", "gap is given as null"),
        (1.01, -0.01, "gap_reached", "is above cost.total"),
        (None, None, "gap_reached", "has no lower_bound"),
        (0.99, 0.01, "optimal", "status is 'optimal'"),
    ],
)
def test_the_bound_gap_and_status_must_agree(share, gap, status, words):
    case = corridor()
    plan = priced(case)
    bound = share and share * plan.cost.total
    review = models.check(case, replace(plan, lower_bound=bound, gap=gap, status=status))
    assert review.ok if words is None else words in only_fault(review)


@settings(max_examples=25)
@given(
    st.floats(0, 6),
    st.floats(0, 1),
    st.booleans(),
    st.sampled_from([1.1, 2.0, 9.0]),
    st.sampled_from([1, 1e3]),
)
def test_the_cost_is_that_of_the_exact_ac_flow_wherever_the_cone_is_tight(
    mva, sell_share, reactive_control, max_mva, unserved_per_kwh
):
    overrides = {
        "prices.sell_per_kwh": 0.1 * sell_share,
        "prices.unserved_per_kwh": unserved_per_kwh,
        "pv.reactive_control": reactive_control,
    }
    review = reviewed(corridor(overrides, lines={"max_mva": [9, max_mva]}), pv={"east": mva})
    assert review.ok
    flow, tight = review.ac.flow, ~review.ac.not_tight
    energy = 1000 * flow.root_mw * np.where(flow.root_mw > 0, 0.1, 0.1 * sell_share)
    voltage = np.abs(flow.voltage**2 - 1).sum(axis=1)
    assert tight[SUN == 0].all()
    assert review.operation.energy_cost[tight] == pytest.approx(energy[tight], abs=1e-3)
    assert review.operation.voltage_cost[tight] == pytest.approx(voltage[tight], abs=1e-4)


def test_check_says_what_it_needs():
    with pytest.raises(TypeError, match="load_plan"):
        models.check(corridor(), "plan.json")


@pytest.mark.parametrize("price", [1e3, 1e6, 1e9])
def test_much_unserved_charging_at_a_high_price_is_priced_and_never_infeasible(price):
    overrides = {"prices.unserved_per_kwh": price, "prices.buy_per_kwh": 0.001}
    overrides |= {"prices.sell_per_kwh": 0, "traffic.daily_trips": 4000}
    case = corridor(overrides, lines={"r_ohm": [0, 0], "x_ohm": [0, 0], "max_mva": [1.3, 9]})
    review = reviewed(case, pv={})
    unserved_mwh = 380 - 4 * (np.sqrt(1.3**2 - 0.3**2) - 1)
    assert review.cost.unserved == pytest.approx(365e3 * price * unserved_mwh, rel=1e-6)
