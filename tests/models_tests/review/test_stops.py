"""Stops by the km, classes of charger, parking and waits: by hand, and against the whole model."""

import json
import math

import numpy as np
import pytest

import models
from models.case.plans import Charging
from tests.models_tests.corridor import (
    BATTERY,
    HOURS,
    corridor,
    day_and_night,
    metered,
    profiles,
    reviewed,
    with_nights,
)
from tests.models_tests.review.test_rules import faults, only_fault
from tests.models_tests.whole.model import WholeModel, price
from tests.models_tests.whole.stops_cases import random_stops_settings

OPTIMA = (3_578_387.4, 2_948_261.9, 2_876_636.9, 4_890_524.1, 4_076_868.3, 2_568_627.2)
ON_METERS, ON_A_FEEDER = (0, 1, 2, 4, 8, 9, 13, 14, 15, 19), (100, 102, 104, 106, 109, 111, 114)
WAIT = {
    "stations.service_level": None,
    "stations.max_wait_minutes": 5,
    "stations.session_minutes": 30,
    "stations.session_cv": 5 / 30,
}


@pytest.mark.parametrize(("number", "optimum"), list(enumerate(OPTIMA, start=1)))
def test_the_whole_model_s_optima_pass_at_their_cost(small_cases, number, optimum):
    folder = small_cases / f"stops-{number}"
    review = models.check(models.load_case(folder), models.load_plan(folder / "optimum.json"))
    assert review.broken == ()
    assert review.cost.total == pytest.approx(optimum, rel=1e-6)


def _checked(settings, plan, folder):
    (folder / "plan.json").write_text(json.dumps(plan))
    return models.check(models.make_case(settings), models.load_plan(folder))


def _altered(plan):
    """The plan with one spot fewer of some class, or without one stop."""
    for key, change in (("stations", _smaller), ("charging", _shorter)):
        for k, row in enumerate(plan[key]):
            for other in change(row):
                yield plan | {key: [*plan[key][:k], other, *plan[key][k + 1 :]]}


def _smaller(station):
    if station["spots"] >= 1:
        yield station | {"spots": station["spots"] - 1}
    for name, spots in station.get("chargers", {}).items():
        if spots >= 1:
            yield station | {"chargers": station["chargers"] | {name: spots - 1}}


def _shorter(flow):
    return [flow | {"stops": flow["stops"][1:]}]


@pytest.mark.parametrize("seed", [*ON_METERS, *ON_A_FEEDER])
def test_check_and_the_whole_model_agree_on_a_plan_and_its_neighbours(seed, tmp_path):
    settings = random_stops_settings(seed, feeder=seed in ON_A_FEEDER)
    best = WholeModel(settings).best_plan()
    review = _checked(settings, best, tmp_path)
    assert review.broken == ()
    assert review.cost.total == pytest.approx(best["cost"]["total"], rel=1e-5)
    for plan in _altered(best):
        review = _checked(settings, plan, tmp_path)
        keeps_rules = {finding.rule for finding in review.broken} <= {"cost"}
        found = review.cost.total if keeps_rules else math.inf
        assert found == pytest.approx(price(settings, plan), rel=1e-5)


def test_a_stop_fills_up_or_takes_what_finishes_the_trip():
    review = reviewed(with_nights(metered()), stations=day_and_night())
    assert review.ok
    assert review.layout.kwh.tolist() == [75, 50, 25]
    assert review.layout.minutes.tolist() == [6 + 45, 8 * 60, 30]
    yearly_mwh = 365 * (18 * 125 + 2 * 25) / 1000
    assert review.energy.needed_mwh == pytest.approx(yearly_mwh)
    assert review.energy.delivered_mwh == pytest.approx(yearly_mwh)
    fast, night = review.services
    assert fast.busy == pytest.approx([9 * 51 / 60 + 0.5, 0])
    assert night.busy.tolist() == [0, 18] and night.use[1] == pytest.approx(8 / 24)


def test_a_meter_shifts_the_night_s_charging_into_the_cheap_hour():
    case = with_nights(metered(), {"prices.buy_profile": "buy"})
    review = reviewed(case, stations=day_and_night())
    parked = review.meters.parked_kw[:, 1]
    assert parked[2] == pytest.approx(18 * 20) and parked.sum() == pytest.approx(18 * 50)
    assert parked[4:20] == pytest.approx(0, abs=1e-4)
    assert review.cost.energy == pytest.approx(365 * (0.1 * 2300 - 0.04 * 360))


def test_a_feeder_spreads_it_over_the_stay():
    stations = {"2": 11, "6": {"spots": 2, "chargers": {"night": 18}}}
    review = reviewed(with_nights(corridor()), stations=stations)
    east = review.case.feeder.labels.index("east")
    assert review.ok
    assert review.layout.demand_mw[:, east] == pytest.approx(0.9 / 8 * ((HOURS - 20) % 24 < 8))


@pytest.mark.parametrize(
    ("changes", "stations", "words"),
    [
        ({}, day_and_night(fast=10), "service: 2 has 10 fast spots but needs 10.55"),
        ({}, day_and_night(night=17), "service: 6 has 17 night spots but needs 18 in"),
        (WAIT, day_and_night(fast=9), "service: 2 has 9 fast spots but needs 10 in"),
        ({"chargers.night.max_spots": 17}, day_and_night(), "stations: 6 has 18 night spots, more"),
        ({"chargers.night.min_spots": 1}, day_and_night(), "stations: 2 has 0 night spots, fewer"),
        ({}, day_and_night(night=18.5), "stations: 6 has 18.5 night spots, not a whole number"),
        (
            {},
            day_and_night() | {"6": {"spots": 2, "chargers": {"night": 18}, "connection_kw": 559}},
            "supply: 6 has connection_kw = 559, but its 20 spots need 560 kW at once",
        ),
        (
            BATTERY | {"stations.min_grid_share": 0.5},
            day_and_night(connection_kw=549, battery_kw=600, battery_kwh=600),
            "connection: 2 has connection_kw = 549, less than min_grid_share, 0.5, of the 1100 kW",
        ),
    ],
)
def test_each_class_keeps_its_own_rules(changes, stations, words):
    assert words in only_fault(reviewed(with_nights(metered(), changes), stations=stations))


def test_spots_of_a_class_that_the_case_lacks_are_named():
    stations = day_and_night()
    stations["6"]["chargers"]["slow"] = 3
    review = reviewed(with_nights(metered()), stations=stations)
    assert "6 has spots of the class 'slow', which is not among" in only_fault(review)


def test_a_vehicle_s_own_margin_sets_its_range():
    case = with_nights(metered(), {"vehicles.short.entry_used_km": 80})
    found = faults(reviewed(case, stations=day_and_night(fast=20)))
    assert len(found) == 2
    assert all("drives 105 km from its last charge before the origin to 2" in f for f in found)


def test_a_stop_that_would_take_nothing_is_refused():
    flows = [Charging("1", "6", "short", ("2", "6")), Charging("1", "2", "short", ("1", "2"))]
    stations = day_and_night() | {"1": {"spots": 3, "connection_kw": 300}}
    stations["2"] |= {"chargers": {"night": 2}, "connection_kw": 1140}
    review = reviewed(with_nights(metered()), stations=stations, charging=flows)
    assert "would take nothing at 2: it has enough to finish its trip" in only_fault(review)


@pytest.mark.parametrize(("arrivals", "spots"), [(53.54, 29), (37.80, 21), (28.10, 16)])
def test_one_station_needs_the_spots_published_with_thor(arrivals, spots):
    trips = {"origin": ["1"], "destination": ["2"], "per_day": [24 * arrivals]}
    car = {"name": "short", "range_km": 100, "charge_minutes": 30, "share": 1}
    keys = {"traffic.trips": trips, "vehicles": [car]}
    case = metered(WAIT | keys | {"scenarios.profiles": profiles(np.full(24, 1 / 24))})

    def with_spots(count):
        stations = {"2": {"spots": count, "connection_kw": 100 * count}}
        return reviewed(case, stations=stations, charging=[Charging("1", "2", "short", ("2",))])

    enough, too_few = with_spots(spots), with_spots(spots - 1)
    assert enough.ok and enough.service.wait_minutes[0] <= 5 < too_few.service.wait_minutes[0]
    assert f"but needs {spots} in" in only_fault(too_few)


def test_a_plan_with_classes_is_the_same_once_read_back(small_cases, tmp_path):
    plan = models.load_plan(small_cases / "stops-4" / "optimum.json")
    plan.save(tmp_path / "plan.json")
    assert models.load_plan(tmp_path) == plan
    assert any(station.chargers["night"] for station in plan.stations)
