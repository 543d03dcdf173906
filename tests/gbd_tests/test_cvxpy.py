"""Integer variables and quadratic costs, through CVXPY and directly."""

import itertools

import numpy as np
import pytest

import conic
import gbd

cp = pytest.importorskip("cvxpy")
GBD = pytest.importorskip("gbd.cvxpy").GBD


@pytest.mark.parametrize("cost", [cp.sum_squares, cp.norm, cp.norm1])
def test_a_fit_in_whole_numbers_agrees_with_enumeration(cost):
    rng = np.random.default_rng(0)
    A, b = rng.normal(size=(6, 4)), 3 * rng.normal(size=6)
    n, on = cp.Variable(2, integer=True), cp.Variable(2, boolean=True)
    fit = cost(A @ cp.hstack([n, on]) - b) + 7
    problem = cp.Problem(cp.Minimize(fit), [cp.abs(n) <= 3])
    points = itertools.product(range(-3, 4), range(-3, 4), (0, 1), (0, 1))
    truth, best = min((cost(A @ point - b).value + 7, point) for point in points)
    assert problem.solve(solver=GBD()) == pytest.approx(truth)
    assert problem.status == "optimal" and (*n.value, *on.value) == best
    assert problem.solver_stats.extra_stats.bound == pytest.approx(truth, rel=2e-6)


def test_squares_that_cancel():
    x = cp.Variable(integer=True)
    problem = cp.Problem(cp.Minimize(cp.square(x - 1e6 - 0.4)))
    assert problem.solve(solver=GBD()) == pytest.approx(0.16) and x.value == 1e6
    assert cp.Problem(cp.Maximize(2e6 * x - x**2)).solve(solver=GBD()) == pytest.approx(1e12)


@pytest.mark.parametrize(("goal", "sign"), [(cp.Minimize, -1), (cp.Maximize, 1)])
def test_progress_and_the_result_have_the_models_own_sign(goal, sign, capsys):
    x, steps = cp.Variable(2, integer=True), []
    problem = cp.Problem(goal(sign * (cp.sum(x) + 10)), [cp.norm(x) <= 3.5])
    assert problem.solve(solver=GBD(), progress=steps.append, verbose=True) == sign * 14
    result = problem.solver_stats.extra_stats
    assert problem.solution.opt_val == result.objective == result.history[-1].objective == sign * 14
    assert all(sign * step.objective <= 14 <= sign * step.bound + 1e-6 for step in steps)
    assert steps and f"best {sign * 14}" in capsys.readouterr().out


def test_endings_and_options():
    x = cp.Variable(integer=True)
    assert cp.Problem(cp.Minimize(x), [x >= 0.2, x <= 0.8]).solve(solver=GBD()) == np.inf
    assert cp.Problem(cp.Minimize(x)).solve(solver=GBD(), gap=0.1, time_limit=9) == -np.inf
    with pytest.raises(TypeError, match="no option 'mip_gap'"):
        cp.Problem(cp.Minimize(x)).solve(solver=GBD(), mip_gap=0.1)
    with pytest.raises(cp.SolverError):
        cp.Problem(cp.Minimize(x), [x >= 0.5]).solve(solver=GBD(), time_limit=0)


@pytest.mark.parametrize("method", gbd.METHODS)
def test_a_quadratic_first_stage_with_scenarios(method):
    # x² now, and 6 for each unit short of 2 or of 5: at x = 2 that is 4 + 9.
    rows = {"A": [[1], [0]], "B": [[1], [1]], "e": [[-2, 0], [-5, 0]]}
    short = gbd.Scenarios([6], **rows, cones=conic.Cones(nonneg=2), weight=[0.5, 0.5])
    first = conic.Problem([0], np.zeros((0, 1)), [], conic.Cones(), integer=[0], P=[[2]])
    problem = gbd.TwoStageProblem(first, short)
    result = gbd.solve(problem, method=method, plugins=gbd.Plugins(priorities=[1]))
    assert (result.x.tolist(), result.objective) == ([2], pytest.approx(13))
    assert conic.solve(gbd.extensive_form(problem)).objective == pytest.approx(13, rel=1e-4)
    with pytest.raises(ValueError, match="only priorities"):
        gbd.solve(problem, plugins=gbd.Plugins(heuristic=lambda node: []))
