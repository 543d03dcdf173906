"""`chargeplan init`, `describe`, and what all commands share."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from models import load_case
from models.cli import describe, main
from models.report.description import warnings
from tests.models_tests.helpers import (
    FEEDER,
    NETWORK,
    TRIPS,
    fingerprint,
    line_case,
    lines,
    nodes,
    one_day,
)


def test_help_loads_no_numerical_package():
    script = "import sys, models.cli as c; c.main(['--help']); assert 'numpy' not in sys.modules"
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=Path(__file__).parents[3], capture_output=True
    )
    assert done.returncode == 0, done.stderr
    assert b"describe" in done.stdout


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["--version"], 0, "chargeplan"),
        ([], 2, "COMMAND"),
        (["describe", "nowhere"], 2, "no such case"),
        (["describe", "paper-1", "--set", "pv.max_plants"], 2, "write KEY=VALUE"),
        (["describe", "paper-1", "--set", "pv.max_plants=few"], 2, "'few' must be a number"),
        (["describe", "paper-1", "--set", "vehicles.range_km=90"], 3, "No plan exists"),
        (["describe", "paper-3", "--set", "pv.reactive_control=False"], 0, "without reactive"),
        (["describe", "paper-3", "--set", "traffic.daily_trips=0"], 0, "No flow needs to charge"),
        (["describe", "paper-3", "--set", "grid.root_voltage=1.06"], 0, "above its max_voltage"),
    ],
)
def test_exit_statuses(arguments, status, message, capsys):
    assert main(arguments) == status
    assert message in "".join(capsys.readouterr())


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (KeyboardInterrupt(), 130, "Interrupted.\n"),
        (PermissionError(13, "Permission denied", "out"), 2, "out: Permission denied.\n"),
    ],
)
def test_no_traceback(error, status, message, monkeypatch, capsys):
    def run(_):
        raise error

    monkeypatch.setattr(describe, "run", run)
    assert main(["describe", "paper-1"]) == status
    assert capsys.readouterr().err == message


def test_describe_says_what_a_case_holds(capsys):
    assert main(["describe", "paper-3"]) == 0
    out = capsys.readouterr().out
    for fact in ("93 candidate sites", "600 trips", "1,122 flows", "peak base load 55.58 MW"):
        assert fact in out
    assert "Warning" not in out


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"stations.spot_kw": 0.05}, "in kW"),
        ({"vehicles.charge_minutes": 0.5}, "in minutes"),
        ({"grid.kv": 20000}, "in kV"),
        ({"prices.buy_per_kwh": 100, "pv.max_plants": 1}, "for one kWh"),
        ({"road.links": {"from": range(1, 6), "to": range(2, 7), "km": [25000] * 5}}, "metres"),
        (nodes(spare_kva={1: 1.5}), "in MVA"),
        ({"scenarios.profiles": one_day(traffic=100 / 24)}, "sums to 100"),
        ({"scenarios.profiles": one_day(pv=80)}, "per unit of rating"),
        (
            {"grid.loads": {"bus": ["b"], "profile": ["load"], "p_mw": [2000], "q_mvar": [0]}},
            "in kW",
        ),
        ({"grid.lines": lines(max_mva=[400, 300])}, "amperes"),
        ({"grid.lines": lines(r_ohm=[0.02] * 2, x_ohm=[0.04] * 2)}, "not per unit"),
        ({"traffic.daily_trips": 60000}, "electric vehicles alone"),
    ],
)
def test_wrong_units_are_pointed_out(changes, message):
    assert warnings(line_case()) == []
    assert any(message in warning for warning in warnings(line_case(changes)))


@pytest.mark.parametrize("template", ["paper-3", "paper-4", "trucks"])
def test_init_writes_the_same_case_with_comments(template, tmp_path):
    assert main(["init", str(tmp_path / "new study"), "--from", template]) == 0
    case = load_case(tmp_path / "new study")
    assert case.name == "new study"
    assert fingerprint(case) == fingerprint(load_case(template))
    keys = re.findall(r"(?m)^\w+ = .*", (tmp_path / "new study" / "case.toml").read_text())
    assert all(" # " in line for line in keys[1:])


def test_the_options_that_init_shows_are_valid(tmp_path):
    main(["init", str(tmp_path)])
    text = re.sub(r"(?m)^# (\w+ = )", r"\1", (tmp_path / "case.toml").read_text())
    (tmp_path / "case.toml").write_text(text)
    (tmp_path / "trips.csv").write_text("origin,destination,per_day\n1,24,10\n")
    case = load_case(tmp_path)
    assert (case.road.max_station_gap_km, case.pv.max_plant_mva, len(case.routes)) == (60, 30, 1)


def test_init_offers_no_fractions_of_a_spot_beside_a_wait(tmp_path):
    assert main(["init", str(tmp_path), "--from", "trucks"]) == 0
    assert "whole_spots" not in (tmp_path / "case.toml").read_text()


def test_init_overwrites_nothing(tmp_path, capsys):
    (tmp_path / "loads.csv").write_text("mine")
    assert main(["init", str(tmp_path)]) == 2
    assert "already holds loads.csv" in capsys.readouterr().err
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]


def test_init_from_a_planners_files(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    files = {"network": NETWORK, "trips": TRIPS, "matpower": FEEDER}
    files["coordinates"] = "Node X Y\n1 8.123 50.1\n"
    for name, text in files.items():
        Path(name).write_text(text)
    assert (
        main(["init", "study", "--length-unit", "mi", *(f"--{name}={name}" for name in files)]) == 0
    )
    assert main(["describe", "study"]) == 2
    assert "Fill in road_node" in capsys.readouterr().err
    Path("study/buses.csv").write_text("bus,road_node\n3,2\n")
    case = load_case("study")
    assert (case.routes.per_day.sum(), case.feeder.kv) == (450.5, 20)
    assert case.sites.position[0].tolist() == [8.123, 50.1]
    assert main(["init", "copy", "--from", "study"]) == 0
    assert fingerprint(load_case("copy")) == fingerprint(case)
