"""One suite under all four methods."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import conic
import gbd
from gbd import Cone, Equal, Scenario

from .problems import Recipe, check, facility_location, optimum, random_problem

pytestmark = pytest.mark.parametrize("method", gbd.METHODS)


def recipes(**fixed):
    choices = {
        "seed": st.integers(0, 10**6),
        "integers": st.integers(0, 3),
        "continuous": st.integers(1, 2),
        "patterns": st.integers(1, 2),
        "scenarios": st.integers(1, 4),
        "money": st.sampled_from([1.0, 1e-4, 1e5]),
        **dict.fromkeys(
            ("complete", "first_cones", "second_cones", "varying", "maximize"), st.booleans()
        ),
    }
    return st.builds(Recipe, **choices | {name: st.just(value) for name, value in fixed.items()})


def agrees_with_enumeration(recipe, method, **options):
    problem = random_problem(recipe)
    truth = optimum(problem)
    assume(not np.isnan(truth))
    check(problem, gbd.solve(problem, method=method, gap=2e-6, **options), truth, recipe.money)


@settings(max_examples=15)
@given(recipes(complete=True))
def test_complete_recourse(method, recipe):
    agrees_with_enumeration(recipe, method)


@settings(max_examples=15)
@given(recipes(complete=False), st.sampled_from([None, 1, 2]))
def test_incomplete_recourse(method, recipe, groups):
    agrees_with_enumeration(recipe, method, cut_groups=groups)


@settings(max_examples=12)
@given(recipes(free=True, patterns=1))
def test_first_stage_without_bounds(method, recipe):
    agrees_with_enumeration(recipe, method)


@settings(max_examples=12)
@given(recipes(whole_numbers=True, first_cones=False, second_cones=False))
def test_ties_and_knife_edges(method, recipe):
    agrees_with_enumeration(recipe, method)


@settings(max_examples=12)
@given(recipes(patterns=0, first_cones=True, integers=3))
def test_no_scenarios(method, recipe):
    agrees_with_enumeration(recipe, method)


def at_least(f, c=None, d=None):
    return Cone(c=c, d=d, f=f)


NONNEGATIVE_Y = at_least(0, d=[1])
EDGES = {
    "no rows": (gbd.from_cones([1, -1], lower=-2, upper=3.5, integer=[1]), -5),
    "no variables": (gbd.from_cones([]), 0),
    "no first stage": (gbd.from_cones([], [], [Scenario([2], [at_least(-3, d=[1])])]), 6),
    "no linked variable": (
        gbd.from_cones([1], [], [Scenario([2], [at_least(-3, d=[1])])], lower=1),
        7,
    ),
    "no second-stage rows": (gbd.from_cones([1], [], [Scenario([0], [])], lower=1), 1),
    "no second-stage variables": (
        gbd.from_cones([1], [], [Scenario([], [at_least(-k, c=[1])]) for k in (2, 5)]),
        5,
    ),
    "no costs": (gbd.from_cones([0], [], [Scenario([0], [at_least(-3, [1], [-1])])]), 0),
    "an optimum of 0": (
        gbd.from_cones([1], [], [Scenario([2], [at_least(0, [1], [1]), NONNEGATIVE_Y])]),
        0,
    ),
    "a negative second-stage cost": (
        gbd.from_cones([1], [], [Scenario([-3], [at_least(1e3, [1], [-1])])], lower=0, upper=4),
        -3008,
    ),
    "a scenario of weight 0 must be feasible": (
        gbd.from_cones([1], [], [Scenario([1], [at_least(-4, [1], [-1]), NONNEGATIVE_Y], 0)]),
        4,
    ),
    "a scenario of weight 0 may be unbounded": (
        gbd.from_cones([1], [], [Scenario([-1], [NONNEGATIVE_Y], 0)], lower=2),
        2,
    ),
    "an optimum far along a parabola": (
        gbd.from_cones(
            [-1, 0.005], [], [Scenario([0], [Cone([[2, 0], [0, 1]], c=[0, 1], e=[0, -1], f=1)])]
        ),
        -50,
    ),
    "crossed bounds": (gbd.from_cones([1], lower=2, upper=1), np.inf),
    "an empty row that fails": (gbd.from_cones([1], [at_least(-1)], lower=0), np.inf),
    "no whole number fits": (
        gbd.from_cones([1, 1], [Equal([[2, 2]], e=[-3])], integer=[0, 1], lower=0),
        np.inf,
    ),
    "a scenario that no X mends": (
        gbd.from_cones([1], [], [Scenario([1], [at_least(-1, d=[-1]), NONNEGATIVE_Y])]),
        np.inf,
    ),
    "scenarios that exclude each other": (
        gbd.from_cones([-1], [], [Scenario([0], [Equal([[1]], e=[k])]) for k in (1, 2)]),
        np.inf,
    ),
    "an unbounded scenario beside an infeasible one": (
        gbd.from_cones(
            [1],
            [],
            [Scenario([-1], [NONNEGATIVE_Y]), Scenario([0], [at_least(-1, c=[-1])])],
            lower=0,
        ),
        np.inf,
    ),
    "an unbounded first stage": (gbd.from_cones([-1], lower=0, integer=[0]), -np.inf),
    "an unbounded scenario": (
        gbd.from_cones([1], [], [Scenario([-1], [NONNEGATIVE_Y])], lower=0, upper=1),
        -np.inf,
    ),
    "unbounded only together": (
        gbd.from_cones([1], [], [Scenario([-2], [at_least(0, [1], [-1])])], lower=0),
        -np.inf,
    ),
}


@pytest.mark.parametrize("name", EDGES)
def test_edges(method, name):
    problem, truth = EDGES[name]
    result = gbd.solve(problem, method=method, gap=1e-5, time_limit=20)
    endings = {np.inf: "infeasible", -np.inf: "unbounded"}
    assert result.status == endings.get(truth, "gap_reached")
    assert [result.objective, result.bound] == pytest.approx([truth] * 2, rel=3e-5, abs=2e-6)
    assert (result.x is None) == (truth == np.inf)


def test_a_conic_problem_keeps_its_sense_and_offset(method):
    # The most of x + y + 10 over whole points of a disc of radius 3.7.
    rows = [[0, 0], [-1, 0], [0, -1]]
    options = {"integer": [0, 1], "offset": 10, "maximize": True}
    problem = conic.Problem([1, 1], rows, [3.7, 0, 0], conic.Cones(soc=[3]), **options)
    result = gbd.solve(problem, method=method)
    assert (result.status, result.objective, sorted(result.x)) == ("gap_reached", 15, [2, 3])
    assert 15 <= result.bound <= 15.0001


def test_the_same_input_gives_the_same_run(method):
    problem = facility_location(5, 6, 20)
    first, second = (gbd.solve(problem, method=method, threads=threads) for threads in (1, 2))
    assert np.array_equal(first.x, second.x)
    steps = [
        [(s.objective, s.bound, s.nodes, s.sweeps) for s in r.history] for r in (first, second)
    ]
    assert steps[0] == steps[1]


@pytest.mark.parametrize("calls", [1, 4, 15])
def test_a_run_stopped_early_has_a_proven_bound(method, calls):
    problem, seen = facility_location(), []
    truth = gbd.solve(problem, method="extensive").objective

    def progress(step):
        seen.append(step.bound)
        return len(seen) >= calls

    result = gbd.solve(problem, method=method, progress=progress)
    assert (result.status, len(seen)) == ("interrupted", calls)
    assert [*seen, result.bound] == sorted([*seen, result.bound])
    assert result.bound <= truth <= result.objective * (1 + 1e-6)


def test_a_loose_gap_is_kept_to(method):
    problem = facility_location(5)
    result = gbd.solve(problem, method=method, gap=0.05)
    assert result.status == "gap_reached" and result.gap <= 0.05
    assert result.bound <= gbd.solve(problem, method="extensive").objective
