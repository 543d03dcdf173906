"""The keys of vehicles and of classes of charger: what they mean, and what a slip is told."""

from pathlib import Path

import pytest

import models
from models.assets.catalogue import assets_of, entries_of
from models.case.service import ServiceLevel, WaitLimit
from models.cli.case_file import files_of
from models.report.description import warnings
from models.solve.digests import digest
from tests.models_tests.corridor import (
    HOURS,
    NIGHT,
    corridor,
    day_and_night,
    metered,
    priced,
    profiles,
    with_nights,
)
from tests.models_tests.helpers import FEEDER, fingerprint, nodes

WAIT = {
    "stations.service_level": None,
    "stations.max_wait_minutes": 5,
    "stations.session_minutes": 30,
}


@pytest.fixture(scope="module")
def case():
    return with_nights(metered())


def trips(*vehicles):
    count = len(vehicles)
    ends = {"origin": ["1"] * count, "destination": ["6"] * count}
    return {"traffic.trips": ends | {"per_day": [10] * count, "vehicle": list(vehicles)}}


def test_a_further_class_takes_what_it_does_not_give(case):
    keys = {"chargers": [NIGHT, {"name": "cars", "spot_kw": 50}], "stations.simultaneity": 0.5}
    fast, night, cars = case.vary(WAIT | keys).classes
    assert (cars.spot_cost, cars.max_spots, cars.min_spots, cars.at_once_kw) == (100, 40, 0, 25)
    assert cars.service == fast.service == WaitLimit(5, 30, 1)
    assert night.service == ServiceLevel(0.5)


def test_each_class_has_its_own_columns(case):
    sites = case.vary(nodes(existing_spots_night={3: 4}, max_spots_night={2: 0})).sites
    assert sites.standing_spots[2].tolist() == [0, 4] and sites.stands[2]
    assert sites.allowed_spots[1].tolist() == [40, 0]


def test_a_row_of_one_type_adds_to_its_share_and_is_scaled_with_the_rest(case):
    flows = case.vary(trips("short", "") | {"traffic.daily_trips": 40}).flows
    assert flows.per_day.tolist() == [20 + 10]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {"vehicles.short.chargers": ["fast", "nigth"]},
            "vehicles[1].chargers: there is no class 'nigth'; the case has fast, night. Did you",
        ),
        (
            {"vehicles.long.traffic_profile": "x"},
            "vehicles[2].traffic_profile: 'x' is not a profile",
        ),
        ({"chargers.night.arrival_profile": "hour"}, "arrival_profile: 'hour' is not a profile"),
        ({"chargers.night.arrival_profile": None}, "chargers[1].arrival_profile: this key is miss"),
        ({"chargers.night.stay_hours": None}, "A class with arrival_profile needs it"),
        ({"chargers.night.stay_hours": 8.5}, "8.5 is not allowed: it must be a whole number"),
        (
            {"chargers.night.stay_hours": 4},
            "4 is too short: the vehicle 'short' needs 5 hours to fill its 100 kWh at 20 kW",
        ),
        ({"vehicles.short.max_kw": 10}, "at 10 kW. Raise it, or vehicles[1].max_kw"),
        ({"stations.max_wait_minutes": 5}, "stations.max_wait_minutes: a class has one rule"),
        ({"chargers.night.max_wait_minutes": 5}, "chargers[1].max_wait_minutes: a class has one"),
        ({"stations.service_level": None}, "Or give max_wait_minutes and session_minutes"),
        (WAIT | {"stations.session_minutes": None}, "max_wait_minutes needs it"),
        (WAIT | {"stations.whole_spots": False}, "a wait needs whole spots"),
        ({"vehicles.short.kwh_per_km": None}, "Stops at several classes need it"),
        ({"vehicles.long.chargers": ["night"]}, "Stops at a class with stay_hours need it"),
        ({"vehicles.long.charge_minutes": None}, "Or give kwh_per_km"),
        ({"vehicles.long.charge_minutes": 0}, "without kwh_per_km it must be above 0"),
        ({"chargers": [NIGHT, NIGHT | {"name": "Night"}]}, "chargers[1] is already called 'night'"),
        ({"chargers": NIGHT}, "its own [[chargers]] section"),
        ({"chargers": [NIGHT | {"fixed_cost": 1}]}, "Did you mean 'stations.fixed_cost'"),
        ({"chargers.day.spot_kw": 3}, "the chargers are called night"),
        ({"chargers.night.min_spots": 50}, "50 is above stations.max_spots, 40"),
        (trips("shrot"), "row 1, column vehicle: 'shrot' is not in [[vehicles]] (short, long)"),
        (nodes(existing_spots_night={1: -1}), "row 1, column existing_spots_night: -1 is not"),
        ({"scenarios.profiles": profiles() | {"evening": HOURS - 1}}, "row 1, column evening: -1"),
    ],
)
def test_a_fault_names_its_place_and_cause(case, changes, words):
    with pytest.raises(models.BadInput) as raised:
        case.vary(changes)
    assert words in str(raised.value)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"vehicles.short.chargers": ["fast"]}, "No vehicle lists the class 'night'"),
        ({"stations.session_cv": 1}, "no effect: stations.session_cv"),
        ({"vehicles.long.plug_minutes": 3}, "no effect: vehicles[2].plug_minutes"),
        ({"vehicles.short.chargers": ["night"]}, "only parks, so these have no effect"),
        (WAIT | {"chargers.night.service_level": None}, "as if its stops were that short"),
        (trips("short"), "No trip has the vehicle 'long'"),
        (nodes(max_spots_nigth={1: 3}), 'max_spots_night = "max_spots_nigth"'),
    ],
)
def test_what_has_no_effect_is_named(case, changes, words):
    assert not any(words in note for note in case.notes)
    assert any(words in note for note in case.vary(changes).notes)


def test_an_earlier_plan_s_classes_stand_and_keep_their_power(case):
    plan = priced(case, stations=day_and_night())
    built = models.check(case, plan).layout.built
    earlier = models.Plan.of(**vars(plan) | entries_of(assets_of(case), built))
    assert [station.chargers for station in earlier.stations] == [{"night": 0}, {"night": 18}]
    later = case.vary({"existing": earlier})
    assert later.sites.standing_spots[5].tolist() == [2, 18]
    assert models.check(later, earlier).investment == 0
    with pytest.raises(models.BadInput, match=r"have 20 kW, but chargers\.night\.spot_kw is 50"):
        later.vary({"chargers.night.spot_kw": 50})
    with pytest.raises(models.BadInput, match="has spots of the class 'night'"):
        metered({"existing": earlier})


@pytest.mark.parametrize(
    "changes",
    [{"chargers.night.stay_hours": 9}, {"vehicles.short.chargers": ["night", "fast"]}, trips("")],
)
def test_a_curve_s_folder_tells_the_new_keys_apart(case, changes):
    assert digest(case.vary({})) == digest(case) != digest(case.vary(changes))


def test_init_copies_classes_and_trips_of_one_type(command, small_cases, tmp_path):
    assert command("init", tmp_path, "--from", small_cases / "stops-2")[0] == 0
    copy, original = models.load_case(tmp_path), models.load_case(small_cases / "stops-2")
    assert fingerprint(copy) == fingerprint(original)
    assert copy.flows.per_day.tolist() == original.flows.per_day.tolist()


def test_another_feeder_keeps_the_profile_of_the_rests(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in files_of(with_nights(corridor())._settings, "nights").items():
        Path(name).write_text(text)
    Path("feeder.m").write_text(FEEDER)
    assert command("init", "study", "--from", ".", "--matpower", "feeder.m")[0] == 0
    Path("study/buses.csv").write_text("bus,road_node\n3,2\n")
    assert models.load_case("study").scenarios.profiles["evening"][0, 20] == 1


def test_the_bundled_trucks_charge_by_day_and_night():
    case = models.load_case("trucks")
    assert case.notes == () and warnings(case) == []
    assert set(case.flows.charger.tolist()) == {0, 1} and case.classes[1].stay_hours == 11
