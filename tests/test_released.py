"""A program written against any release keeps working."""

import dataclasses
import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import models
from tests import interface

STORED = Path(__file__).parent / "stored"


@pytest.fixture(params=["5b064b5", "302bde5"])
def released(request):
    return json.loads((STORED / f"interface-{request.param}.json").read_text(encoding="utf-8"))


def broken_calls(old, new):
    """The parameters that have gone, moved, changed their default, or become necessary."""
    placed = [name for name in old if not name.startswith("*")]
    now = {name.lstrip("*").partition("=")[0]: name.lstrip("*") for name in new}
    before = {name.lstrip("*").partition("=")[0]: name.lstrip("*") for name in old}
    order = [name.partition("=")[0] for name in new]
    return [
        *(text for name, text in before.items() if name not in now or ("=" in text != now[name])),
        *(text for k, text in enumerate(placed) if order[k : k + 1] != [text.partition("=")[0]]),
        *(text for name, text in now.items() if name not in before and "=" not in text),
    ]


@pytest.mark.parametrize(
    ("new", "is_broken"),
    [
        (["a", "b=1", "d=2", "*c=None"], False),
        (["a=0", "b=1", "c=None"], False),
        (["a", "d=2", "b=1", "*c=None"], True),
        (["a", "*b=1", "*c=None"], True),
        (["a", "b=2", "*c=None"], True),
        (["a", "b=1"], True),
        (["a", "b=1", "*c=None", "*d"], True),
    ],
)
def test_the_comparison_of_signatures(new, is_broken):
    assert bool(broken_calls(["a", "b=1", "*c=None"], new)) == is_broken


def test_every_name_is_there_and_takes_the_same_arguments(released):
    names = interface.names()
    assert [name for name in released["names"] if name not in names] == []
    faults = {name: broken_calls(old, names[name]) for name, old in released["names"].items()}
    assert {name: fault for name, fault in faults.items() if fault} == {}


def test_every_command_takes_the_same_flags(released):
    commands = interface.commands()
    for name, flags in released["commands"].items():
        assert set(flags) <= set(commands[name])


def test_cases_and_plans_can_be_pickled_and_replaced(small_cases):
    case = models.load_case(small_cases / "small-a")
    plan = models.load_plan(STORED / "small-a.plan-1.json")
    same_case, same_plan = pickle.loads(pickle.dumps((case, plan)))
    assert same_plan == plan
    assert np.array_equal(same_case.routes.per_day, case.routes.per_day)
    assert models.check(same_case, same_plan).ok

    stations = dataclasses.replace(case.stations, fixed_cost=2 * case.stations.fixed_cost)
    dearer = models.check(dataclasses.replace(case, stations=stations), plan).cost
    assert dearer.stations > plan.cost.stations
    assert dearer.energy == pytest.approx(plan.cost.energy)
    first = dataclasses.replace(plan.stations[0], spots=0)
    assert not models.check(
        case, dataclasses.replace(plan, stations=(first, *plan.stations[1:]))
    ).ok
