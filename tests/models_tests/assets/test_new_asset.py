"""An asset that one file adds reaches every input and output."""

import csv
import json
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[3]
CASE = """
[road]
nodes = "nodes.csv"
links = "links.csv"
max_spacing_km = 100
speed_kmh = 80
[traffic]
trips = "trips.csv"
entry_used_km = 0
exit_reserve_km = 0
[[vehicles]]
name = "truck"
range_km = 100
charge_minutes = 60
share = 1
[stations]
spot_kw = 100
service_level = 0.8
min_spots = 1
max_spots = 9
fixed_cost = 1000
spot_cost = 1000
line_cost_per_kva_km = 0
substation_cost_per_kva = 10
life_years = 10
[prices]
buy_per_kwh = 0.2
sell_per_kwh = 0
unserved_per_kwh = 2
discount_rate = 0
[scenarios]
profiles = "profiles.csv"
[site_pv]
cost_per_kw = 9000
max_kw = 100
life_years = 10
[wind]
cost_per_kw = 1000
max_kw = 1000
life_years = 10
"""


def chargeplan(folder, *commands):
    """The commands in one process, whose catalogue has the turbine."""
    lines = (
        "\t".join(word.replace("{}", str(folder)) for word in line.split()) for line in commands
    )
    arguments = [sys.executable, "-m", "tests.models_tests.assets.wind", *lines]
    done = subprocess.run(arguments, cwd=ROOT, capture_output=True, encoding="utf-8")
    return done.returncode, done.stdout + done.stderr


def rows_of(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


@pytest.fixture(scope="module")
def windy(tmp_path_factory):
    """B, C and D each draw 200 kW all day. C has the weaker wind, and D little room."""
    folder = tmp_path_factory.mktemp("windy")
    hours = "".join(f"day,1,{hour},{1 / 24},0.1,0.5,0.25\n" for hour in range(24))
    files = {
        "case.toml": CASE,
        "nodes.csv": "node,wind_profile,max_wind_kw\nA,,\nB,,\nC,inland,\nD,,100\nE,,\n",
        "links.csv": "from,to,km\nA,B,90\nB,C,90\nC,D,90\nD,E,90\n",
        "trips.csv": "origin,destination,per_day\nA,E,48\n",
        "profiles.csv": "scenario,probability,hour,traffic,pv,wind,inland\n" + hours,
    }
    for name, text in files.items():
        (folder / name).write_text(text)
    status, printed = chargeplan(
        folder,
        "describe {} --out {}/out",
        "plan {} --out {}/out --gap 0.0001 --hourly",
        "check {} {}/out",
    )
    assert status == 0, printed
    return folder, printed


def test_each_site_sizes_its_turbine_by_its_own_wind(windy):
    plan = json.loads((windy[0] / "out" / "plan.json").read_text())
    sizes = {station["node"]: station["wind_kw"] for station in plan["stations"]}
    assert sizes == pytest.approx({"B": 400, "C": 800, "D": 100}, rel=1e-3)
    assert plan["cost"]["wind"] == pytest.approx(130_000, rel=1e-3)


def test_the_commands_name_it(windy):
    assert "room for a turbine: 100 to 1,000 kW, capacity factor 25.0% to 50.0%" in windy[1]
    assert "3 turbines with 1.3 MW" in windy[1]
    assert "The plan keeps every rule, and its cost is right." in windy[1]


def test_the_tables_hold_it(windy):
    stations = {row["node"]: row for row in rows_of(windy[0] / "out" / "stations.csv")}
    assert float(stations["D"]["wind_cost"]) == pytest.approx(10_000, rel=1e-3)
    assert stations["D"]["limits_met"] == "max_wind_kw"
    hours = rows_of(windy[0] / "out" / "hourly_sites.csv")
    made = {row["node"]: float(row["wind_kw"]) for row in hours}
    assert made == pytest.approx({"B": 200, "C": 200, "D": 50}, rel=1e-3)


def test_the_pages_show_it(windy):
    report = (windy[0] / "out" / "report.html").read_text(encoding="utf-8")
    for words in (
        "Wind turbines",
        "Turbine<small>kW",
        "the room for a turbine at 1",
        "A turbine costs",
    ):
        assert words in report
    assert ">from the wind</text>" in report
    assert "#8a6fc4" in report
    assert "Wind output" in (windy[0] / "out" / "case.html").read_text(encoding="utf-8")


def test_its_limits_and_profiles_are_checked(windy):
    folder = windy[0]
    (folder / "calm.csv").write_text((folder / "nodes.csv").read_text().replace("inland", "calm"))
    status, printed = chargeplan(
        folder, "check {} {}/out --set wind.max_kw=500", "describe {} --set road.nodes=calm.csv"
    )
    assert status == 2
    assert "more than max_wind_kw, 500" in printed
    assert "calm.csv, row 4, column wind_profile: 'calm' is not a profile" in printed
