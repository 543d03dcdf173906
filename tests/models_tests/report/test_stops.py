"""Classes, waits, parking and the energy balance reach every output, in true words."""

import csv
import json
import math
import re

import pytest
from scipy.stats import poisson

import models
from models.cli.plan import summary
from models.report import description
from models.report.assumptions import assumptions
from models.report.comparison import Entry, write_table
from models.report.summary import results_tables
from models.report.tables import result_tables
from models.review.wording import energy_lines
from tests.models_tests.browsing import opened
from tests.models_tests.corridor import (
    HOURS,
    NIGHT,
    corridor,
    day_and_night,
    metered,
    profiles,
    reviewed,
    supplied,
    with_nights,
)

BALANCE = "The trips need 840 MWh of charging a year, and the stations deliver 840 MWh."
ON_FEEDER = {"2": 11, "6": {"spots": 2, "chargers": {"night": 18}}}


@pytest.fixture(scope="module")
def nights():
    return reviewed(with_nights(metered()), stations=day_and_night(), baseline=0.0)


def rows_of(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


def erlang_c(spots, busy):
    queued = busy**spots / math.factorial(spots) * spots / (spots - busy)
    return queued / (sum(busy**k / math.factorial(k) for k in range(spots)) + queued)


def texts_of(figure):
    return {text.get_text() for axes in figure.axes for text in axes.texts}


def test_each_stop_has_its_class_energy_and_length(nights):
    stops = result_tables(nights)["charging"]
    assert list(stops)[:6] == ["origin", "destination", "vehicle", "node", "km", "vehicles_a_day"]
    assert stops["charger"] == ["fast", "night", "fast"]
    assert stops["kwh"] == [75, 50, 25] and stops["minutes"] == [51, 480, 30]


def test_each_class_has_its_spots_wait_and_use(nights):
    of = result_tables(nights)["stations"]
    assert of["spots"] == [11, 2] and of["spots_night"] == [0, 18] and of["kw"] == [1100, 560]
    assert of["stops_a_day"] == [20, 0] and of["stops_a_day_night"] == [0, 18]
    mean, square = (0.9 * 51**power + 0.1 * 30**power for power in (1, 2))
    wait = erlang_c(11, 8.15) * mean / (11 - 8.15) * square / mean**2 / 2
    assert of["mean_wait_minutes"] == pytest.approx([wait, 0], abs=1e-3)
    assert of["use"] == pytest.approx([2 * 8.15 / 24 / 11, 0], abs=1e-6)
    beyond = sum((count - 18) * poisson.pmf(count, 18) for count in range(18, 99))
    assert of["mean_wait_minutes_night"] == pytest.approx([0, 480 * beyond / 18], abs=1e-3)
    assert of["use_night"] == [None, pytest.approx(1 / 3, abs=1e-6)]


def test_a_case_of_fixed_stops_says_what_they_assume():
    review = reviewed(metered(), stations=supplied(), baseline=0.0)
    of = result_tables(review)
    assert of["charging"]["kwh"] == [100] * 3 and of["charging"]["minutes"] == [60] * 3
    assert list(of["stations"])[-2:] == ["mean_wait_minutes", "use"]
    balance, note = energy_lines(review.case, review.energy)
    assert "need 840 MWh" in balance and "deliver 1,387 MWh: 1.65 times as much" in balance
    assert "however far the vehicle drove: 100 kWh for 'short', 150 kWh for 'long'" in note
    assert note in summary(review) and note in description.summary(review.case)["Charging"]


def test_the_summary_lists_each_class_and_the_balance(nights):
    text = " ".join(summary(nights).split())
    assert "2 stations with 13 fast spots and 18 night spots" in text and BALANCE in text
    assert "node 6 2 fast spots 18 night spots connection_kw 560" in text


def test_the_summary_knows_what_a_feeder_leaves_unserved():
    case = with_nights(corridor(lines={"max_mva": [1.5, 9]}))
    review = reviewed(case, stations=ON_FEEDER, pv={}, baseline=0.0)
    lines = energy_lines(case, review.energy)
    assert review.energy.delivered_mwh < 0.8 * review.energy.needed_mwh
    assert "unserved" in lines[1] and all(line in summary(review) for line in lines)


def test_profiles_that_lose_vehicles_overnight_are_named():
    days = profiles() | {"evening": 0.9 * (HOURS == 20)}
    case = with_nights(metered(), {"scenarios.profiles": days})
    review = reviewed(case, stations=day_and_night())
    assert review.energy.delivered_mwh == pytest.approx(0.365 * (2300 - 90))
    cause = energy_lines(case, review.energy)[-1]
    assert "'evening', which sums to 0.9" in cause and cause in description.warnings(case)


def test_the_assumptions_follow_each_class_and_vehicle():
    wait = {"service_level": None, "max_wait_minutes": 5, "session_minutes": 40, "session_cv": 0.25}
    keys = {f"stations.{key}": value for key, value in wait.items()}
    stated = assumptions(with_nights(metered(), keys | {"vehicles.long.entry_used_km": 10}))
    fast, night = stated["Service"].split(". ")
    assert "fast spots" in fast and "at most 5 minutes, if stops last 40 ± 10 minutes" in fast
    assert "night spots" in night and "no vehicle waits is 50%" in night
    assert "1 kWh a km" in stated["Vehicles"] and "fast and night spots" in stated["Vehicles"]
    assert "of the type 'long' sets out with 10 km" in stated["Vehicles"]
    assert "10 $ for a night spot of 20 kW" in stated["Stations"]
    assert "parks for 8 hours" in stated["Stops"] and "feeder" not in stated["Stops"]
    assert "150 kWh for 'long'" in stated["Stops"] and "'short'" not in stated["Stops"]


def test_describe_counts_stops_by_the_km_and_doubts_their_units():
    case = with_nights(metered(), {"vehicles.short.charge_minutes": 0})
    traffic = " ".join(description.summary(case)["Traffic"])
    assert "about 10.2 fast spots busy in the peak hour: 0.925 MW" in traffic
    assert "need 840 MWh" in traffic and description.warnings(case) == []
    odd = case.vary({"vehicles.long.kwh_per_km": 120})
    assert description.warnings(odd) == [
        "vehicles.long.kwh_per_km is 120. Is that in kWh for one km?"
    ]


def test_parking_shows_in_the_days(nights):
    assert "charging while parked" in texts_of(models.draw(nights, "site"))
    assert sum(result_tables(nights, True)["hourly_sites"]["parked_kw"]) == pytest.approx(900)
    fed = reviewed(with_nights(corridor()), stations=ON_FEEDER)
    assert "parked" in texts_of(models.draw(fed, "day"))
    assert sum(result_tables(fed, True)["hourly_buses"]["parked_mw"]) == pytest.approx(0.9)
    assert "parked" not in texts_of(models.draw(reviewed(corridor()), "day"))


def test_a_comparison_has_each_class_and_the_balance(nights, tmp_path):
    plain = reviewed(metered(), stations=supplied())
    entries = [Entry("a", "", "", plain), Entry("b", "", "", nights), Entry("c", "", "no_plan")]
    write_table(entries, tmp_path / "compare.csv")
    rows = rows_of(tmp_path / "compare.csv")
    assert [row["spots_night"] for row in rows] == ["0", "18", ""]
    assert [float(row["delivered_mwh"]) for row in rows[:2]] == pytest.approx([1387, 839.5])
    assert results_tables(entries)[0][0][2:4] == ["Spots|fast", "Spots|night"]


def test_tables_with_classes_replace_those_without(nights, tmp_path):
    models.write_tables(reviewed(metered(), stations=supplied()), tmp_path)
    assert all(models.write_tables(nights, tmp_path).values())


def test_an_endless_wait_leaves_the_map_valid(tmp_path):
    places = {"node": list("123456"), "lon": [4, 4.3, 4.6, 4.9, 5.2, 5.5], "lat": [50] * 6}
    case = with_nights(metered(), {"road.nodes": places})
    models.write_tables(reviewed(case, stations=day_and_night(fast=8)), tmp_path)
    collection = json.loads((tmp_path / "plan.geojson").read_text(), parse_constant=pytest.fail)
    first, second = (feature["properties"] for feature in collection["features"])
    assert first["mean_wait_minutes"] is None and second["spots_night"] == 18


def test_a_class_s_name_stays_text(browser, tmp_path):
    name = "=<img src=x>|$a$"
    keys = {"chargers": [NIGHT | {"name": name, "max_spots": 18}]}
    case = with_nights(metered(), keys | {"vehicles.short.chargers": ["fast", name]})
    stations = day_and_night()
    stations["6"]["chargers"] = {name: 18}
    review = reviewed(case, stations=stations)
    models.write_tables(review, tmp_path)
    assert rows_of(tmp_path / "charging.csv")[1]["charger"] == "'" + name
    models.write_report(review, tmp_path / "report.html")
    text = opened(browser, tmp_path / "report.html").inner_text("main")
    assert f"18 {name} spots" in text and f"room for {name} spots" in text and BALANCE in text


def test_the_pages_of_three_classes_are_tidy(browser, small_cases, tmp_path):
    folder = small_cases / "stops-2"
    case, plan = models.load_case(folder), models.load_plan(folder / "optimum.json")
    models.write_report(models.check(case, plan), tmp_path / "report.html")
    text = opened(browser, tmp_path / "report.html").inner_text("main")
    assert all(f"Service of the {each.name} spots" in text for each in case.classes)
    assert "Without kwh_per_km" not in text
    models.write_description(case, tmp_path / "case.html")
    text = opened(browser, tmp_path / "case.html").inner_text("main")
    assert "Vehicles that arrive to park: evening" in text


def test_the_bundled_trucks_get_the_energy_that_they_need(command, tmp_path):
    assert command("describe", "trucks")[0] == 0
    status, printed = command("plan", "trucks", "--gap=0.02", "--no-report", "--out", tmp_path)
    assert status == 0 and "night spots" in printed
    needed, delivered = re.search(r"need (\S+) MWh .* deliver (\S+) MWh", printed).groups()
    assert needed == delivered
    assert {row["charger"] for row in rows_of(tmp_path / "charging.csv")} == {"fast", "night"}
    waits = [float(row["mean_wait_minutes"]) for row in rows_of(tmp_path / "stations.csv")]
    assert 0 < max(waits) <= 5
    assert command("check", "trucks", tmp_path)[0] == 0


def test_a_curve_has_each_class_and_resumes(command, small_cases, tmp_path):
    arguments = "curve", small_cases / "stops-4", "--by=stations", "--at=9", "--gap=0.05"
    status, printed = command(*arguments, "--no-report", "--out", tmp_path)
    (row,) = rows_of(tmp_path / "curve.csv")
    plan = models.load_plan(tmp_path / row["folder"])
    assert status == 0 and "night" in printed
    assert int(row["spots_night"]) == sum(each.chargers["night"] for each in plan.stations) > 0
    assert command(*arguments, "--no-report", "--resume", "--out", tmp_path)[0] == 0
    assert models.load_plan(tmp_path / row["folder"]) == plan
