"""The tables, the workbook and the pages for meters, lost trips, routes and earlier plans."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest

import models
from models.case.plans import Charging, Lost
from models.report.comparison import Entry
from models.report.drawing.positions import road_strokes, site_positions
from models.report.outcome import outcome_of
from models.report.pages.comparison import write_comparison
from tests.models_tests.browsing import opened
from tests.models_tests.corridor import (
    BATTERY,
    BYPASS,
    SITE_PV,
    corridor,
    metered,
    priced,
    reviewed,
    supplied,
)
from tests.models_tests.report.test_report import LABELS, SCRIPT
from tests.models_tests.report.test_tables import rows, total

PLACES = {"lon": [7, 7.3, 7.6, 7.9, 8.2, 8.5], "lat": [50, 50.1, 50.3, 50.3, 50.1, 50]}


@pytest.fixture(scope="module")
def extended(tmp_path_factory):
    """A second stage with all there is: one group goes round, and a short trip is left out."""
    earlier = tmp_path_factory.mktemp("earlier") / "plan.json"
    keys = {"traffic.lost_per_trip": 3, "traffic.max_group_per_day": 10, "stations.max_kw": 500}
    prices = {"prices.demand_per_kw": 2, "battery.cost_per_kwh": 300}
    first = metered(SITE_PV | BATTERY | BYPASS | keys | prices, nodes=PLACES)
    priced(first, {"2": {"spots": 4, "connection_kw": 400, "pv_kw": 50}}).save(earlier)
    sizes = {"connection_kw": 500, "battery_kw": 700, "battery_kwh": 800, "pv_kw": 80}
    small = {"spots": 7, "connection_kw": 450, "battery_kw": 250, "battery_kwh": 250}
    direct = Charging("1", "6", "short", ("2", "6"))
    review = reviewed(
        first.vary({"existing": earlier}),
        stations={"2": {"spots": 12} | sizes, "5": small, "6": small},
        charging=[direct, replace(direct, stops=("2", "5")).on(2, tuple("1256"))],
        lost=(Lost("1", "2", "short", 1),),
    )
    assert review.ok
    return review


def test_the_tables_add_up_to_the_plan(extended, tmp_path):
    models.write_tables(extended, tmp_path, hourly=True)
    stations, cost = rows(tmp_path / "stations.csv"), extended.cost
    for part in ("grid_upgrade", "demand", "pv", "battery", "energy"):
        assert total(stations, f"{part}_cost") == pytest.approx(getattr(cost, part), abs=0.02)
    assert total(stations, "investment") == pytest.approx(extended.investment)
    first = stations[0]
    assert (first["existing_spots"], first["existing_pv_kw"], first["pv_kw"]) == (
        "4",
        "50.0",
        "80.0",
    )
    assert [row["is_new"] for row in stations] == ["false", "true", "true"]
    assert [row["limits_met"] for row in stations] == ["max_kw", "", ""]
    assert [row["group"] for row in rows(tmp_path / "charging.csv")] == list("1122")
    assert total(rows(tmp_path / "lost.csv"), "cost") == cost.lost_trips == 365 * 2 * 3
    (route,) = rows(tmp_path / "routes.csv")
    assert (route["route"], route["km"], float(route["cost"])) == ("1 > 2 > 5 > 6", "135.0", 16425)
    hours = rows(tmp_path / "hourly_sites.csv")
    assert len(hours) == 72 and total(hours, "drained_kw") > 100
    for hour in hours:
        given = sum(float(hour[f"{n}_kw"]) for n in ("bought", "pv", "drained", "unserved"))
        taken = sum(float(hour[f"{n}_kw"]) for n in ("charging", "filled", "sold"))
        assert given == pytest.approx(taken, abs=0.02)
    *points, lost = json.loads((tmp_path / "plan.geojson").read_text())["features"]
    assert [point["properties"]["battery_kwh"] for point in points] == [800, 250, 250]
    assert lost["properties"] == {"kind": "lost", "from": "1", "to": "2", "vehicles_a_day": 2}
    assert lost["geometry"] == {"type": "LineString", "coordinates": [[7, 50], [7.3, 50.1]]}


def test_a_trip_table_called_routes_is_not_overwritten(extended, tmp_path):
    (tmp_path / "routes.csv").write_text("origin,destination,per_day\n")
    assert not models.write_tables(extended, tmp_path)[tmp_path / "routes.csv"]


def test_the_cost_of_a_kwh_leaves_out_the_trips_that_are_not_made(extended):
    outcome, cost = outcome_of(extended), extended.cost
    assert outcome.served_share == pytest.approx(0.9) and outcome.added_cost == cost.total
    assert outcome.charged_mwh == pytest.approx(365 * 3.6 - cost.unserved / 10_000)
    assert outcome.cost_per_kwh * 1000 * outcome.charged_mwh == pytest.approx(cost.total - 2190)


def test_the_report_tells_what_stands_what_binds_and_what_is_lost(browser, extended, tmp_path):
    models.write_report(extended, tmp_path / "report.html")
    page = opened(browser, tmp_path / "report.html")
    assert "2 new stations" in page.locator(".card").first.inner_text()
    assert "1 → 2" in page.locator("#trips").inner_text()
    assert "2 vehicles a day left out" in page.locator("#trips svg").text_content()
    supply = page.locator("#supply")
    assert f"{round(extended.connection_worth['2']):,}" in supply.locator("td").all_inner_texts()
    assert {"Station 2, day", "from battery"} <= set(supply.locator("text").all_text_contents())
    cells = page.locator("#tables table").last.locator("tbody tr").first.locator("td")
    assert cells.all_inner_texts()[:5] == ["2", "500 (400)", "80 (50)", "700", "800"]
    assert "power offered" in cells.last.inner_text()
    with pytest.raises(ValueError, match="choose one of road, supply, lost, costs, site"):
        models.draw(extended, "voltage")


def mixed():
    case = corridor(BATTERY, nodes={"metered": [False, True, False, False, False, False]})
    return reviewed(case, stations=supplied() | {"6": 12})


def all_lost():
    lost = (Lost("1", "2", "short", 1), Lost("1", "6", "short", 1))
    return reviewed(metered({"traffic.lost_per_km": 1}), stations={}, charging=(), lost=lost)


def idle():
    return reviewed(metered({"traffic.daily_trips": 0}), stations=supplied(), charging=())


def country():
    """150 stations on their own meters."""
    random, nodes = np.random.default_rng(0), [str(100_000 + k) for k in range(200)]
    x, y = np.cumsum(random.normal(size=(2, 200)), axis=1)
    tables = {
        "road.nodes": {"node": nodes, "x": x, "y": y, "max_kw": [500, 900] * 100},
        "road.links": {"from": nodes[:-1], "to": nodes[1:], "km": [1] * 199},
        "traffic.trips": {"origin": nodes[:1], "destination": nodes[1:2], "per_day": [1]},
    }
    stations = {n: {"spots": 2 + k % 4, "connection_kw": 500} for k, n in enumerate(nodes[:150])}
    flows = [Charging(*nodes[:2], "short", (nodes[0],))]
    return reviewed(metered(tables), stations=stations, charging=flows)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("make", [mixed, all_lost, idle, country])
def test_unusual_plans_make_tidy_reports(browser, tmp_path, make):
    review = make()
    assert review.ok
    models.write_tables(review, tmp_path, hourly=True)
    models.write_report(review, tmp_path / "report.html")
    text = opened(browser, tmp_path / "report.html").locator("main").text_content()
    assert not re.search(r"\b(nan|inf|None)\b", text)


def test_cases_of_different_kinds_are_compared(browser, extended, tmp_path):
    entries = [Entry("meters", "a", "time_limit", extended), Entry("mixed", "b", "", mixed())]
    write_comparison(entries, tmp_path / "compare.html")
    page = opened(browser, tmp_path / "compare.html")
    assert {"90.0%", "100%"} <= set(page.locator("#results td").all_text_contents())
    counts = [page.locator(f"#{name} svg").count() for name in ("supply", "lost", "grid")]
    assert counts == [2, 1, 1]


def test_the_workbook_holds_every_table_and_text_stays_text(tmp_path, monkeypatch):
    openpyxl = pytest.importorskip("openpyxl")
    case = metered({"vehicles.short.name": "=1+1", "name": "#N/A"})
    flows = [Charging("1", "6", "=1+1", ("2", "6")), Charging("1", "2", "=1+1", ("2",))]
    review = reviewed(case, stations=supplied(), charging=flows)
    monkeypatch.setattr("models.report.workbook._MOST_ROWS", 40)
    models.write_workbook(review, tmp_path / "results.xlsx", hourly=True)
    book = openpyxl.load_workbook(tmp_path / "results.xlsx")
    assert book.sheetnames[:5] == ["summary", "costs", "stations", "pv", "charging"]
    assert [book[name].max_row for name in book.sheetnames[5:]] == [41, 9]
    assert {cell.data_type for sheet in book for row in sheet for cell in row} == {"s", "n"}
    assert [cell.value for cell in book["charging"][2]] == [
        "1",
        "6",
        "=1+1",
        "2",
        25,
        18,
        "fast",
        100,
        60,
    ]
    summary = dict(book["summary"].values)
    assert (summary["case"], summary["investment"]) == ("#N/A", pytest.approx(12_000))
    assert list(book["costs"].values)[-1][-1] == pytest.approx(review.cost.total)


def test_excel_without_openpyxl_is_refused_before_planning(command, tmp_path, monkeypatch):
    monkeypatch.setattr("models.cli.report.can_write_workbooks", lambda: False)
    status, printed = command("plan", "paper-1", "--excel", "--out", tmp_path / "out")
    assert status == 2 and "extra 'excel'" in printed and not (tmp_path / "out").exists()


def test_the_page_of_a_case_shows_every_note_and_keeps_text_as_text(browser, tmp_path):
    changes = {
        "name": SCRIPT,
        "road.nodes": {"node": LABELS, SCRIPT: [1] * 6},
        "road.links": {"from": LABELS[:-1], "to": LABELS[1:], "km": [25] * 5},
        "traffic.trips": {"origin": LABELS[:1], "destination": LABELS[-1:], "per_day": [36]},
        "stations.max_kw": 4,
    }
    case = metered(changes)
    models.write_description(case, tmp_path / "case.html")
    page = opened(browser, tmp_path / "case.html")
    text = page.locator("main").text_content()
    assert case.notes and all(note in text for note in case.notes)
    assert "Is it in MW?" in text and "This case cannot be planned" in text
    assert f"{LABELS[0]} → {LABELS[-1]}" in page.locator("td").all_text_contents()
    assert page.locator("figure svg").count() == 3


def test_describe_knows_meters_and_coverage_and_writes_the_page(command, small_cases, tmp_path):
    status, printed = command("describe", small_cases / "coverage-7", "--out", tmp_path)
    assert status == 0 and "<svg" in (tmp_path / "case.html").read_text(encoding="utf-8")
    for fact in ("the utility offers a site 500 to 1,500 kW", "may be left out", "several routes"):
        assert fact in printed


def test_the_map_follows_a_roads_own_shape(tmp_path):
    course = [[7.0, 50.0], [7.0, 50.5], [7.9, 50.5], [7.9, 50.0]]
    line = {"type": "LineString", "coordinates": course}
    link = {"type": "Feature", "geometry": line, "properties": {"from": "1", "to": "6"}}
    (tmp_path / "road.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "features": [link]})
    )
    trips = {"origin": ["1"], "destination": ["6"], "per_day": [5]}
    case = metered(
        {"road.nodes": None, "road.links": tmp_path / "road.geojson", "traffic.trips": trips}
    )
    at, laid_out = site_positions(case)
    strokes, segment = road_strokes(case, at, laid_out)
    assert np.abs(np.diff(strokes)).sum() == pytest.approx(case.road.links.km[0], rel=0.01)
    assert set(segment) == set(range(len(case.sites.segments)))
    assert np.abs(at[:, None] - strokes.ravel()).min(axis=1).max() < 1e-6
