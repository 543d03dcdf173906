from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import conic
from bench.conic_patterns import grid_hours

from .certificates import (
    assert_certified,
    assert_infeasible,
    assert_optimal,
    assert_unbounded,
    cone_lists,
    feasible_problem,
    infeasible_problem,
    norm,
    seeds,
    unbounded_problem,
)

sizes = st.integers(1, 25)


def both_ways(problem):
    """The answer alone, and in a lane."""
    solver = conic.Solver(problem)
    return solver.solve(), solver.solve_batch(b=problem.b[None])[0]


@given(seeds, cone_lists, sizes)
def test_strong_duality(seed, cones, n):
    problem = feasible_problem(seed, cones, n)
    for result in both_ways(problem):
        assert_optimal(problem, result)


@given(seeds, cone_lists, sizes)
def test_infeasible_problems_give_a_farkas_ray(seed, cones, n):
    problem = infeasible_problem(seed, cones, n)
    for result in both_ways(problem):
        assert_infeasible(problem, result)


@given(seeds, cone_lists, sizes)
def test_unbounded_problems_give_an_improving_ray(seed, cones, n):
    problem = unbounded_problem(seed, cones, n)
    for result in both_ways(problem):
        assert_unbounded(problem, result)


@settings(max_examples=30)
@given(seeds, st.integers(1, 20))
def test_strong_duality_in_hours_of_random_radial_grids(seed, lines):
    parents = np.random.default_rng(seed).integers(0, np.arange(1, lines + 1)).tolist()
    problem, rows = grid_hours(parents, 6, seed)
    for b, result in zip(rows["b"], conic.Solver(problem).solve_batch(**rows), strict=True):
        assert_optimal(replace(problem, b=b), result)


def test_clarabel_agrees_on_hours():
    pytest.importorskip("clarabel")
    from bench.conic_rivals import clarabel_batch
    from bench.hours import paper_hours

    problem, b = paper_hours()
    ours = conic.Solver(problem).solve_batch(b=b)
    assert (ours.status == "optimal").all()
    assert ours.objective[::12] == pytest.approx(clarabel_batch(problem, b[::12]), abs=1e-6)


@settings(max_examples=200)
@given(seeds)
def test_degenerate_linear_programs_end_as_in_highs(seed):
    rng = np.random.default_rng(seed)
    n, zero, nonneg = rng.integers(1, 7), rng.integers(0, 4), rng.integers(0, 8)
    data = rng.integers(-2, 3, (zero + nonneg + 1, n + 1)) * (rng.random(n + 1) < 0.8)
    c, A, b = data[0, 1:], data[1:, 1:], data[1:, 0]
    problem = conic.Problem(c, A, b, conic.Cones(zero, nonneg))
    result = conic.solve(problem)
    assert_certified(problem, result)
    rows = A[zero:], b[zero:], A[:zero], b[:zero]
    feasible = linprog(0 * c, *rows, bounds=(None, None)).success
    assert (result.status != "infeasible") == feasible
    if result.status == "optimal":
        optimum = linprog(c, *rows, bounds=(None, None)).fun
        assert result.objective == pytest.approx(optimum, abs=1e-6)


@pytest.mark.parametrize("maximize", [False, True])
def test_the_dual_is_the_derivative_of_the_optimum_in_b(maximize):
    problem = feasible_problem(3, conic.Cones(2, 5, [3, 4]), 7, density=0.7)
    if maximize:
        problem = replace(problem, c=-problem.c, maximize=True, offset=4.0)
    solver = conic.Solver(problem, conic.Settings(tolerance=1e-11))
    result, nudges = solver.solve(), 1e-5 * np.eye(len(problem.b))
    up, down = (solver.solve_batch(b=problem.b + side * nudges).objective for side in (1, -1))
    assert norm(result.z) > 0.1
    assert (up - down) / 2e-5 == pytest.approx(result.z if maximize else -result.z, abs=1e-4)


def test_each_cones_dual_by_index():
    # min 3x + 4y within the unit disc, with a far cone before it
    A = -np.array([[0, 0], [1, 0], [0, 0], [1, 0], [0, 1]])
    problem = conic.Problem([3, 4], A, [9, 0, 1, 0, 0], conic.Cones(soc=[2, 3]))
    result = conic.solve(problem)
    assert result.cone_dual(0)[0] == pytest.approx(0, abs=1e-7)
    mu, u = result.cone_dual(1)
    assert [mu, *u] == pytest.approx([5, 3, 4], abs=1e-6)
    mu, u = conic.Solver(problem).solve_batch(c=[[3, 4], [6, 8]]).cone_dual(-1)
    assert np.column_stack([mu, u]) == pytest.approx(np.array([[5, 3, 4], [10, 6, 8]]), abs=1e-6)
    with pytest.raises(IndexError, match="no second-order cone 2"):
        result.cone_dual(2)


@pytest.mark.parametrize("iterations", [0, 2, 5, 200])
def test_residuals_are_those_of_the_users_data(iterations):
    base = feasible_problem(1, conic.Cones(3, 8, [3, 20]), 12)
    b = 50 * base.b
    b[4] = 1e5
    problem = replace(base, A=base.A * 30, b=b, c=base.c * 1e3)
    r = conic.solve(problem, conic.Settings(max_iterations=iterations))
    primal = norm(problem.A @ r.x + r.s - b) / max(1, norm(b), norm(r.x), norm(r.s))
    dual = norm(problem.A.T @ r.z + problem.c) / max(1, norm(problem.c), norm(r.z))
    gap = abs(r.objective - r.dual_objective) / max(1, min(abs(r.objective), abs(r.dual_objective)))
    assert r.residuals == pytest.approx((primal, dual, gap), rel=1e-4, abs=1e-14)
