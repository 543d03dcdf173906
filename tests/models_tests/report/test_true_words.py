"""What the outputs say of gaps, of what stands, and of batteries that cannot fill."""

import json
from dataclasses import replace

import pytest

import models
from models.case.plans import Station
from models.report.assumptions import assumptions
from models.report.outcome import built_lines
from models.review.wording import coverage_lines
from tests.models_tests.corridor import profiles

LONGEST = "The longest gap without a station on a trip's shortest route is 165 km, from A to D."
ALLOWED = (
    "every run of sites that is 60 km or longer holds a station. That alone lets stations lie up "
    "to 165 km apart."
)
NO_REFILL = "could not refill a battery in a day"


@pytest.fixture(scope="module")
def gap_case(small_cases):
    return models.load_case(small_cases / "station-gap")


@pytest.fixture(scope="module")
def gap_plan(gap_case):
    return models.plan(gap_case)


def test_every_output_words_the_gap_truly(command, small_cases, tmp_path):
    folder = small_cases / "station-gap"
    described = command("describe", folder)[1]
    planned = command("plan", folder, "--out", tmp_path)[1]
    checked = command("check", folder, tmp_path)[1]
    report = (tmp_path / "report.html").read_text(encoding="utf-8").replace("&#x27;", "'")
    assert ALLOWED in described and ALLOWED in report
    assert LONGEST in planned and LONGEST in checked and LONGEST in report
    assert "at least every" not in described + planned + checked + report


@pytest.mark.parametrize(
    ("nodes", "gap"), [("", "165 km, from A to D"), ("C", "110 km, from A to C")]
)
def test_a_route_s_ends_close_a_gap(gap_case, gap_plan, nodes, gap):
    plan = replace(gap_plan, stations=tuple(Station(node, 4) for node in nodes))
    assert gap in coverage_lines(models.check(gap_case, plan))[-1]


def test_spots_that_stand_keep_their_power(gap_case, gap_plan, tmp_path):
    gap_plan.save(tmp_path / "plan.json")
    assert models.load_plan(tmp_path).built_with["stations.spot_kw"] == 150
    assert gap_case.vary({"existing": tmp_path}).notes == ()
    with pytest.raises(models.BadInput, match=r"have 150 kW, but stations\.spot_kw is 1000"):
        gap_case.vary({"existing": tmp_path, "stations.spot_kw": 1000})


def test_another_change_to_what_stands_is_named(gap_case, gap_plan):
    case = gap_case.vary({"existing": gap_plan, "stations.simultaneity": 0.5})
    (note,) = case.notes
    assert "built with stations.simultaneity = 1, but counts here as if with 0.5" in note
    assert note in assumptions(case)["Limits"]


def test_a_plan_that_records_no_power_gets_a_note(gap_case, gap_plan, tmp_path):
    keys = json.loads(gap_plan.to_json())
    del keys["built_with"]
    (tmp_path / "plan.json").write_text(json.dumps(keys))
    (note,) = gap_case.vary({"existing": tmp_path, "stations.spot_kw": 1000}).notes
    assert "does not record" in note and "stations.spot_kw = 1,000" in note


def test_a_station_that_grows_says_how_much_stands(small_cases):
    case = models.load_case(small_cases / "partly-standing")
    lines = built_lines(models.check(case, models.plan(case)).layout)
    assert "8 spots (8 stand) " in lines[1]
    assert "4 spots (1 stands, 3 are new) " in lines[2]


@pytest.mark.parametrize("flags", [[], ["--no-report"]])
def test_a_battery_that_nothing_fills_is_warned_of(command, small_cases, tmp_path, flags):
    folder = small_cases / "no-connection"
    status, planned = command("plan", folder, "--out", tmp_path, *flags)
    assert status == 0 and planned.count(NO_REFILL) == 1
    assert NO_REFILL in command("check", folder, tmp_path)[1]
    assert flags or NO_REFILL in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("connection_kw", "pv_kw", "round_trip", "is_warned"),
    [(25, 0, 1, False), (24, 0, 1, True), (25, 0, 0.8, True), (0, 50, 1, False), (0, 49, 1, True)],
)
def test_the_connection_and_the_sun_refill_together(
    small_cases, gap_plan, connection_kw, pv_kw, round_trip, is_warned
):
    days = profiles()
    keys = {"site_pv.cost_per_kw": 1, "site_pv.life_years": 9, "battery.round_trip": round_trip}
    keys["scenarios.profiles"] = days | {"pv": [0.5] * len(days["hour"])}
    sizes = {"connection_kw": connection_kw, "pv_kw": pv_kw, "battery_kw": 600, "battery_kwh": 600}
    plan = replace(gap_plan, stations=(Station.of(node="A", spots=4, **sizes),))
    review = models.check(models.load_case(small_cases / "no-connection", keys), plan)
    assert ("refill" in [warning.rule for warning in review.warnings]) == is_warned


def test_a_battery_without_losses_does_not_fill_and_drain_at_once(small_cases):
    case = models.load_case(small_cases / "no-connection")
    series = models.check(case, models.plan(case)).meters.series
    assert not (series["filled_kw"] * series["drained_kw"]).any()
