"""`chargeplan init` with no grid, and from maps."""

import re
from pathlib import Path

import pytest

from models import load_case
from tests.models_tests.helpers import fingerprint
from tests.models_tests.readers.maps import geojson, graphml, points
from tests.models_tests.readers.test_maps import LINES, OSM_EDGES, OSM_NODES, TOWNS


@pytest.fixture(autouse=True)
def among_the_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files = {"lines": geojson(LINES), "graph": graphml(OSM_NODES, OSM_EDGES), "towns": TOWNS}
    for name, file in (files | {"sites": points(S=(1, 0.5))}).items():
        Path(name).write_text(file.text)
    Path("trips").write_text("origin,destination,trucks\nA,B,10\n")


def test_no_grid_starts_from_the_trucks_and_shows_valid_options(command):
    assert command("init", "study", "--no-grid")[0] == 0
    case, toml = load_case("study"), Path("study/case.toml")
    assert (case.has_grid, case.notes) == (False, ())
    assert fingerprint(case) == fingerprint(load_case("trucks"))
    toml.write_text(re.sub(r"(?m)^# (\w+ = )", r"\1", toml.read_text()))
    Path("study/trips.csv").write_text("origin,destination,per_day\nPort,Marsh,10\n")
    case = load_case("study")
    assert (case.budget.max_investment, case.battery.min_hours) == (50e6, 2)


def test_a_folder_called_trucks_is_not_taken_for_the_bundled_case(command):
    assert command("init", "trucks", "--from", "corridor")[0] == 0
    assert command("init", "study", "--no-grid")[0] == 0
    assert load_case("study").has_parking


def test_no_grid_takes_the_feeder_from_another_case(command):
    assert command("init", "study", "--no-grid", "--from", "paper-3")[0] == 0
    assert load_case("study").sites.metered.all()


@pytest.mark.parametrize("road", [["lines", "--nodes", "towns"], ["graph"]])
def test_a_map_with_sites_and_a_copy_of_that_case(command, road):
    assert command("init", "study", "--sites", "sites", "--trips", "trips", "--road", *road)[0] == 0
    status, printed = command("describe", "study")
    assert status == 2
    with open("study/case.toml", "a") as file:
        file.write(printed[printed.index("[columns.trips]") :])
    case = load_case("study")
    assert (case.has_grid, case.road.sites, case.routes.per_day.sum()) == (False, ("S",), 10)
    assert command("init", "copy", "--from", "study")[0] == 0
    assert fingerprint(load_case("copy").routes) == fingerprint(case.routes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--road", "trips"], "not GeoJSON, GraphML or a TNTP network"),
        (["--road", "towns"], "holds no lines"),
        (["--road", "lines", "--coordinates", "towns"], "needs --network with a TNTP file"),
        (["--no-grid", "--matpower", "graph"], "contradict"),
        (["--from", "corridor", "--matpower", "graph"], "needs a case with a feeder"),
    ],
)
def test_faults(command, options, message):
    status, printed = command("init", "study", *options)
    assert (status, message in printed, Path("study").exists()) == (2, True, False)
