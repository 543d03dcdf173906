import json

import pytest

import models


@pytest.fixture
def contents(planned):
    return json.loads((planned / "plan.json").read_text())


def saved(tmp_path, contents, encoding="utf-8"):
    path = tmp_path / "plan.json"
    path.write_text(contents if isinstance(contents, str) else json.dumps(contents), encoding)
    return path


def test_a_plan_reads_back_as_it_was_written(planned):
    assert models.load_plan(planned).to_json() == (planned / "plan.json").read_text()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_another_programs_plan(tmp_path, encoding):
    cost = dict.fromkeys(["total", "stations", "grid_upgrade", "pv", "energy", "unserved"], 1)
    contents = {
        **{"format": 1, "case": 3, "status": "time_limit", "lower_bound": None, "gap": None},
        "cost": cost | {"voltage": 0.5, "tax": "none"},
        "stations": [{"node": 14, "spots": 52.0, "colour": "red"}],
        "pv": [{"bus": 2.0, "mva": 3}],
        "charging": [{"origin": 1, "destination": " 24", "vehicle": 200, "stops": [8, "1-2.1"]}],
        **{"history": {"of": "its own"}, "notes": 7, "method": None, "author": "someone"},
    }
    plan = models.load_plan(saved(tmp_path, contents, encoding))
    assert (plan.case, plan.stations[0].node, plan.pv[0].bus) == ("3", "14", "2")
    assert tuple(vars(plan.charging[0]).values()) == ("1", "24", "200", ("8", "1-2.1"))
    assert (plan.history, plan.notes, plan.method) == ((), (), "")


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda p: p.update(format=2, stations="moved"), "format: this release reads format 1"),
        (lambda p: p.update(format=0), "not a format"),
        (lambda p: p.pop("charging"), "the key 'charging' is missing"),
        (lambda p: p["cost"].update(Energy=p["cost"].pop("energy")), "(there is 'Energy')"),
        (lambda p: p["stations"][1].update(spots="7"), "stations[1].spots: '7' should be a number"),
        (lambda p: p["stations"][0].update(spots=True), "stations[0].spots: True should be"),
        (lambda p: p["stations"][0].update(spots=10**400), "should be a finite number"),
        (lambda p: p["cost"].update(total=float("nan")), "cost.total: nan should be a finite"),
        (lambda p: p["charging"][2].update(stops="A"), "charging[2].stops: 'A' should be a list"),
        (lambda p: p["charging"][0].update(stops=[None]), "stops[0]: null should be a label"),
        (lambda p: p.update(pv=[3]), "pv[0]: 3 should be an object"),
    ],
)
def test_a_malformed_plan_is_refused_by_place(tmp_path, command, small_b, contents, spoil, words):
    spoil(contents)
    status, printed = command("check", small_b, saved(tmp_path, contents))
    assert status == 2 and "plan.json" in printed and words in printed


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "line 1, column 1"),
        ('{"format": 1,\n "case": }', "line 2, column 10"),
        ("[1]", "should be an object"),
        ('{"format": 1, "format": 1}', "'format' comes twice"),
        ("[" * 100_000, "nested more than 64 deep"),
    ],
    ids=["empty", "cut", "list", "repeat", "deep"],
)
def test_text_that_is_no_plan(tmp_path, text, words):
    with pytest.raises(models.BadInput, match=words):
        models.load_plan(saved(tmp_path, text))


def test_check_accepts_the_planners_plan(command, small_b, planned):
    status, printed = command("check", small_b, planned / "plan.json")
    assert status == 0 and printed.strip().endswith("keeps every rule, and its cost is right.")
    assert "Poisson" in printed and "The cone relaxation is tight in" in printed


@pytest.mark.parametrize(
    ("spoil", "rule"),
    [
        (lambda p: p["charging"][0].update(stops=[]), "range"),
        (lambda p: p["stations"][0].update(spots=p["stations"][0]["spots"] - 1), "service"),
        (lambda p: p["cost"].update(total=p["cost"]["total"] * 0.999), "cost"),
    ],
)
@pytest.mark.parametrize("name", ["check", "report"])
def test_a_spoilt_plan_exits_1(tmp_path, command, small_b, contents, spoil, rule, name):
    spoil(contents)
    status, printed = command(name, small_b, saved(tmp_path, contents))
    assert status == 1 and f"BROKEN {rule}:" in printed
    if name == "report":
        page = (tmp_path / "report.html").read_text()
        assert "The plan breaks" in page and "No plan can be" not in page


def test_recorded_overrides_relax_nothing_unless_asked(tmp_path, command, small_b):
    changes = ["--set", "stations.service_level=0.5", "--set", "pv.max_plant_mva=inf"]
    assert (
        command("plan", small_b, "--out", tmp_path, "--gap", 0.1, "--no-report", *changes)[0] == 0
    )
    status, printed = command("check", small_b, tmp_path)
    assert status == 1 and "BROKEN service" in printed
    assert " ".join(changes) in printed and "--as-planned" in printed
    status, printed = command("check", small_b, tmp_path, *changes)
    assert status == 0 and "Note" not in printed
    status, printed = command("check", small_b, tmp_path, "--as-planned")
    assert status == 0 and f"changed by {' '.join(changes)}" in printed


@pytest.mark.parametrize("change", ["pv.max_plants=3", "name=another"])
def test_a_report_claims_no_proof_for_another_case(tmp_path, command, small_b, planned, change):
    status, printed = command("report", small_b, planned, "--set", change, "--out", tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert status == 0 and "need not hold here" in printed
    assert "need not hold here" in page and "No plan can be" not in page


def test_the_name_of_another_case_stands_beside_the_verdict(command, small_b, planned):
    status, printed = command("check", small_b.with_name("small-a"), planned)
    assert status == 1
    assert "'small-a': its lower bound need not hold here.\nThe plan breaks" in printed


def test_the_plan_given_before_the_case(command, small_b):
    status, printed = command("check", "plan.json", small_b)
    assert status == 2 and "Give the case first" in printed


@pytest.mark.parametrize("out", ["taken", "taken/below"])
def test_a_file_in_place_of_the_folder(tmp_path, command, small_b, planned, out):
    (tmp_path / "taken").write_text("mine")
    for arguments in (
        ["plan", small_b, "--out"],
        ["report", small_b, planned, "--out"],
        ["compare", small_b, small_b, "--out"],
        ["init"],
    ):
        status, printed = command(*arguments, tmp_path / out)
        assert status == 2 and "taken: this is a file, but a folder is needed" in printed
    assert (tmp_path / "taken").read_text() == "mine"
