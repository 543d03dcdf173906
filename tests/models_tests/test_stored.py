"""Files that a release wrote still open."""

import shutil
from dataclasses import replace
from pathlib import Path

import pytest

import gbd
import models
from models import cli
from models.solve import digests

STORED = Path(__file__).parents[1] / "stored"


@pytest.mark.parametrize("name", ["small-a", "meters-4"])
def test_a_plan_of_format_1_opens_whole(small_cases, name):
    path = STORED / f"{name}.plan-1.json"
    plan = models.load_plan(path)
    assert plan.to_json() == path.read_text()
    assert models.check(models.load_case(small_cases / name), plan).ok


def test_a_checkpoint_of_version_1_resumes(small_cases, tmp_path):
    stored = models.load_plan(STORED / "small-a.plan-1.json")
    checkpoint = shutil.copy(STORED / "small-a.checkpoint-1.npz", tmp_path)
    case = models.load_case(small_cases / "small-a")
    plan = models.plan(case, checkpoint=checkpoint, resume=True, time_limit=0)
    assert plan.cost.total == pytest.approx(stored.cost.total, rel=1e-7)
    assert plan.lower_bound >= stored.lower_bound * (1 - 1e-9)


# The road of paper-3 is large enough for its stops to be hidden from the LP.
@pytest.mark.parametrize(
    ("name", "bound", "cost", "gap"),
    [
        ("meters-4", 1_231_838.12, 1_235_575.51, 1e-3),
        ("paper-3", 36_783_311.55, 36_918_581.77, 3e-3),
    ],
)
def test_a_checkpoint_of_version_2_resumes_and_finishes(
    small_cases, tmp_path, name, bound, cost, gap
):
    case = models.load_case(small_cases / name if (small_cases / name).exists() else name)
    checkpoint = shutil.copy(STORED / f"{name}.checkpoint-2.npz", tmp_path)
    assert gbd.checkpoint_version(checkpoint) == 2
    steps = []
    plan = models.plan(case, gap=gap, checkpoint=checkpoint, resume=True, progress=steps.append)
    assert steps[0].objective == pytest.approx(cost, rel=1e-6)
    assert steps[0].bound == pytest.approx(bound, rel=2e-6)
    assert steps[0].gap > gap >= plan.gap
    assert plan.status == "gap_reached" and models.check(case, plan).ok


def test_a_curve_resumes_without_planning_its_finished_limits(small_cases, tmp_path):
    folder = shutil.copytree(STORED / "meters-1.curve", tmp_path / "curve")
    finished = {path: path.read_bytes() for path in (folder / "stations-2").iterdir()}
    assert models.load_plan(folder / "stations-3").status == "interrupted"
    options = ["--at", "1,2,3", "--gap", "0.001", "--out", str(folder), "--resume", "--no-report"]
    assert cli.main(["curve", str(small_cases / "meters-1"), *options]) == 0
    assert {path: path.read_bytes() for path in finished} == finished
    plan = models.load_plan(folder / "stations-3")
    assert plan.status == "gap_reached" and plan.cost.total == pytest.approx(875_744, rel=2e-3)


def test_the_digests_of_a_case_outlast_new_keys_and_fields(small_cases, monkeypatch):
    case = models.load_case(small_cases / "meters-1").vary({"stations.max_stations": 2})
    first = (STORED / "meters-1.curve" / "stations-2" / "case.sha256").read_text()
    rules = digests.rules_of(digests.Vehicle)
    rules = rules | {"colour": replace(rules["name"], default="red")}
    monkeypatch.setattr(digests, "rules_of", lambda _: rules)
    case._settings["vehicles"][0]["colour"], case._settings["depots"] = "red", None
    vars(case._settings["road"]["links"])["encoding"] = "utf-8"
    # Folders hold this, so it must never change.
    second = "5bd98ef688ecf78855dd5092484c00e1d7ce25b2610459f5732857423e59105a"
    assert (digests.first_digest(case), digests.digest(case)) == (first, second)
    case._settings["vehicles"][0]["colour"] = "blue"
    assert {digests.first_digest(case), digests.digest(case)}.isdisjoint({first, second})


@pytest.mark.parametrize("in_curve", [False, True])
def test_a_bound_that_rested_on_a_hidden_cap_is_not_taken_up(tmp_path, monkeypatch, in_curve):
    home = shutil.copytree(STORED / "unlimited-battery", tmp_path / "case")
    case, folder, steps = models.load_case(home), home / "curve" / "stations-5", []
    stored, limited = models.load_plan(folder), case.vary({"stations.max_stations": 5})
    solve, calls = gbd.solve, []
    monkeypatch.setattr(gbd, "solve", lambda *a, **k: calls.append(k) or solve(*a, **k))
    options = {"resume": True, "progress": lambda step: steps.append(step) or True}
    if in_curve:
        models.curve(case, at=[5], folder=folder.parent, **options)
    else:
        models.plan(limited, checkpoint=folder / "checkpoint.npz", **options)
    assert steps[0].objective == pytest.approx(stored.cost.total, rel=1e-5)
    assert [call["keep_tree"] for call in calls] == [False]
    assert gbd.checkpoint_version(folder / "checkpoint.npz") == 3
    plan = models.plan(limited, checkpoint=folder / "checkpoint.npz", resume=True)
    assert plan.lower_bound <= -3_487_719
