"""Inputs that break other solvers."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings

import conic
from conic import Cones, Problem

from .certificates import assert_certified, assert_optimal, feasible_problem, seeds

inf, nan = np.inf, np.nan


@pytest.fixture(params=["alone", "in a lane"])
def solve(request):
    """Solve, and check the certificate."""

    def run(problem):
        solver = conic.Solver(problem)
        alone = request.param == "alone"
        result = solver.solve() if alone else solver.solve_batch(b=problem.b[None])[0]
        assert_certified(problem, result)
        return result

    return run


def test_an_infinite_b_removes_the_row(solve):
    result = solve(Problem([-1], [[1], [1]], [inf, 2], Cones(nonneg=2)))
    assert result.x == pytest.approx([2])
    assert (result.z[0], result.s[0]) == (0, inf)
    assert solve(Problem([-1], [[1]], [inf], Cones(nonneg=1))).status == "unbounded"
    assert solve(Problem([1], [[1], [1], [-1]], [inf, 0, -1], Cones(0, 3))).status == "infeasible"


def test_an_infinite_b_in_one_row_of_a_batch():
    solver = conic.Solver(Problem([-1], [[1], [1]], [inf, 2], Cones(nonneg=2)))
    batch = solver.solve_batch(b=[[1, 2], [inf, 2], [inf, inf], [1, inf]])
    assert batch.objective == pytest.approx([-1, -2, -inf, -1])
    assert batch.z[1, 0] == batch.z[3, 1] == 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"c": [1, nan]}, r"c\[1\] is nan"),
        ({"c": [inf, 1]}, r"c\[0\] is inf"),
        ({"b": [0, nan, 0]}, r"b\[1\] is nan"),
        ({"b": [inf, 0, 0]}, r"b\[0\] is inf"),
        ({"b": [0, -inf, 0]}, r"b\[1\] is -inf"),
        ({"b": [0, 0, inf]}, r"b\[2\] is inf"),
        ({"A": [[1, 0], [0, 1], [0, nan]]}, r"A\[2, 1\] is nan"),
        ({"A": [[1, 0], [inf, 1], [0, 0]]}, r"A\[1, 0\] is inf"),
        ({"offset": nan}, "offset is nan"),
        ({"c": [1, 2, 3]}, "c has 3 entries, but A has 2 columns"),
        ({"b": [1]}, "b has 1 entries, but A has 3 rows"),
        ({"cones": Cones(nonneg=5)}, "cones cover 5 rows, but A has 3 rows"),
        ({"A": [1, 2, 3]}, r"A must be a matrix, but has shape \(3,\)"),
        ({"A": [[1, 2], [3]]}, "A must be an array of real numbers"),
        ({"c": [1j, 0]}, "c must be an array of real numbers"),
        ({"A": sp.csc_array(np.ones((3, 2)) * 1j)}, "A must be an array of real numbers"),
        ({"A": sp.csc_array(([1.0], [7], [0, 1, 1]), shape=(3, 2))}, "not a valid sparse"),
        ({"integer": [2]}, "names variable 2, but A has 2 columns"),
        ({"integer": [True]}, "integer has 1 entries, but A has 2 columns"),
    ],
)
def test_bad_data_is_named(change, message):
    data = {"c": [1, 1], "A": np.ones((3, 2)), "b": [0, 0, 0], "cones": Cones(1, 1, [1])}
    with pytest.raises(ValueError, match=message):
        Problem(**data | change)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ({"b": [[0, 0], [0, nan]]}, r"b\[1, 1\] is nan"),
        ({"b": [[inf, 0]]}, r"b\[0, 0\] is inf"),
        ({"c": [[inf]]}, r"c\[0, 0\] is inf"),
        ({"A_values": [[1, nan]]}, r"A_values\[0, 1\] is nan"),
        ({"b": [[0, 0, 0]]}, "each row of b has 3 entries, but A has 2 rows"),
        ({"A_values": [[1]]}, "A_values has 1 entries, but A has 2 stored entries"),
        ({"b": np.zeros((3, 2)), "c": np.ones((4, 1))}, "b has 3 rows, c has 4 rows"),
        ({"b": np.zeros((1, 1, 2))}, r"shape \(1, 1, 2\)"),
        ({"b": [0, 0]}, "one row for each problem"),
        ({"b": [[0, 0]], "threads": 0}, "threads must be at least 1"),
    ],
)
def test_bad_batches_are_named(rows, message):
    with pytest.raises(ValueError, match=message):
        conic.Solver(Problem([1], [[1], [1]], [0, 0], Cones(1, 1))).solve_batch(**rows)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Cones(zero=-1), "zero must be at least 0"),
        (lambda: Cones(nonneg=1.5), "nonneg must be a whole number"),
        (lambda: Cones(soc=[3, 0]), "size in soc must be at least 1"),
        (lambda: Cones(soc=3), "soc must list"),
        (lambda: conic.Settings(tolerance=0), "tolerance must lie between"),
        (lambda: conic.Settings(time_limit=nan), "time_limit must be"),
        (lambda: conic.Settings(max_iterations=-1), "max_iterations must be at least 0"),
    ],
)
def test_bad_cones_and_settings_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize(
    ("zero", "limit", "status"),
    [(0, -1, "infeasible"), (0, 0, "optimal"), (1, 0, "optimal"), (1, 1, "infeasible")],
)
def test_a_row_of_zeros(solve, zero, limit, status):
    result = solve(Problem([1], [[0], [-1]], [limit, -3], Cones(zero, 2 - zero)))
    assert result.status == status
    if status == "optimal":
        assert [*result.x, result.z[0]] == pytest.approx([3, 0])


NO_ROWS = np.zeros((0, 2))
SHAPES = {
    "no equalities": (Problem([1, 1], -np.eye(2), [-1, -2], Cones(nonneg=2)), 3),
    "only equalities": (Problem([1, 1], [[1, 1], [1, -1]], [3, 1], Cones(zero=2)), 3),
    "too few equalities, level cost": (Problem([1, 1], [[1, 1]], [3], Cones(zero=1)), 3),
    "too few equalities": (Problem([1, 2], [[1, 1]], [3], Cones(zero=1)), -inf),
    "no constraints": (Problem([1, 0], NO_ROWS, [], Cones()), -inf),
    "no constraints, no cost": (Problem([0, 0], NO_ROWS, [], Cones()), 0),
    "no variables": (Problem([], np.zeros((2, 0)), [2, 1], Cones(soc=[2]), offset=5), 5),
    "no variables, outside": (Problem([], np.zeros((2, 0)), [1, 2], Cones(soc=[2])), inf),
    "nothing": (Problem([], [], [], Cones()), 0),
    "a cone of size 1": (Problem([1], [[0], [-1], [-1]], [9, 0, -2], Cones(soc=[2, 1])), 2),
    "a repeated equality": (Problem([1, 0], [[1, 1], [1, 1], [0, 1]], [3, 3, 1], Cones(2, 1)), 2),
    "equalities at odds": (Problem([1, 0], [[1, 1], [1, 1], [0, 1]], [3, 4, 1], Cones(2, 1)), inf),
    "a variable in no row": (Problem([1, 0], [[-1, 0]], [-2], Cones(nonneg=1)), 2),
    "a priced variable in no row": (Problem([1, 1], [[-1, 0]], [-2], Cones(nonneg=1)), -inf),
    "a ray but no point": (Problem([0, 1], [[1, 0], [-1, 0]], [0, -1], Cones(nonneg=2)), inf),
    "zero cost in a cone of size 2": (Problem([0], [[0], [-1]], [0.1, -0.7], Cones(soc=[2])), 0),
    "lower bound at the upper": (Problem([2], [[1], [-1]], [3, -3], Cones(nonneg=2)), 6),
    "radius 0": (Problem([1, 2], [[0, 0], [-1, 0], [0, -1]], [0, -1, -2], Cones(soc=[3])), 5),
    "a far bound that binds": (Problem([-1, 1], [[1, 0], [0, -1]], [1e12, -1], Cones(0, 2)), -1e12),
    "far bound, large cost": (Problem([-1e9, 1], [[1, 0], [0, -1]], [1e9, -1], Cones(0, 2)), -1e18),
    "a far bound that is slack": (Problem([1], [[1], [-1]], [1e30, -1], Cones(nonneg=2)), 1),
    "a far lower bound": (Problem([1], [[-1]], [-1e12], Cones(nonneg=1)), 1e12),
    "maximise": (Problem([2], [[1]], [3], Cones(nonneg=1), maximize=True, offset=1), 7),
    "maximise without limit": (Problem([2], [[-1]], [3], Cones(nonneg=1), maximize=True), inf),
}


@pytest.mark.parametrize(("problem", "optimum"), SHAPES.values(), ids=SHAPES)
def test_odd_shapes(solve, problem, optimum):
    result = solve(problem)
    assert result.objective == pytest.approx(optimum, rel=1e-7, abs=1e-7)
    assert np.isfinite(result.z).all()


@pytest.mark.parametrize(("most", "status"), [(0.19999, "infeasible"), (0.20001, "optimal")])
def test_a_hyperbola_that_barely_misses_a_box(solve, most, status):
    A = [[0, -1], [0, 1], [-1, 0], [1, 0], [-1, -1], [-1, 1], [0, 0]]
    assert solve(Problem([0, 0], A, [0, 5, 0, most, 0, 0, 2], Cones(0, 4, [3]))).status == status


@settings(max_examples=25)
@given(seeds)
def test_the_scale_of_the_cost_changes_nothing(seed):
    problem = feasible_problem(seed, Cones(2, 10, [3, 5]), 8, density=0.8)
    x = conic.solve(problem).x
    for factor in (1e-6, 1e6):
        scaled = replace(problem, c=problem.c * factor)
        result = conic.solve(scaled)
        assert_optimal(scaled, result)
        assert result.x == pytest.approx(x, abs=2e-4)


@settings(max_examples=25)
@given(seeds)
def test_tiny_entries_among_ordinary_ones_change_nothing(seed):
    problem = feasible_problem(seed, Cones(2, 14, [3, 5]), 8, density=0.6)
    A = problem.A.toarray()
    dusty = replace(problem, A=np.where((A == 0) & A.any(axis=1, keepdims=True), 1e-8, A))
    result = conic.solve(dusty)
    assert_optimal(dusty, result)
    assert result.x == pytest.approx(conic.solve(problem).x, abs=2e-4)


def test_a_row_or_a_column_of_tiny_entries_still_counts(solve):
    row = Problem([-1, 1], [[1e-8, 0], [0, -1]], [2e-8, -1], Cones(nonneg=2))
    assert solve(row).x == pytest.approx([2, 1], rel=1e-6)
    column = Problem([-1e-8, 1], [[1e-8, 1], [0, -1]], [3, -1], Cones(nonneg=2))
    assert solve(column).x == pytest.approx([2e8, 1], rel=1e-6)


@pytest.mark.parametrize("noise", [1e-5, 1e-9, 1e-16])
def test_noise_in_place_of_zeros_does_not_set_the_scale(solve, noise):
    rng = np.random.default_rng(0)
    A, limits = np.vstack([rng.random((15, 20)), -np.eye(20)]), rng.uniform(10, 100, 15)
    c = np.where(np.arange(20) < 3, -1.0, 0.0)
    clean, noisy = (
        solve(Problem(c + size, A, np.append(limits, np.full(20, -size)), Cones(nonneg=35)))
        for size in (0, noise)
    )
    assert noisy.objective == pytest.approx(clean.objective, rel=1e-4)
    assert noisy.iterations <= 2 * clean.iterations


def test_an_optimum_of_zero_among_huge_terms():
    problem = feasible_problem(0, Cones(2, 10, [3, 5]), 8, density=0.8)
    optimum = conic.solve(problem, conic.Settings(tolerance=1e-12)).objective
    A, b = sp.block_diag([[[1]], problem.A]), np.append(1, problem.b)
    result = conic.solve(Problem(1e9 * np.append(-optimum, problem.c), A, b, Cones(3, 10, [3, 5])))
    assert result.status == "optimal"
    assert result.objective / 1e9 == pytest.approx(0, abs=1e-9)


def test_a_solution_far_larger_than_the_data_is_not_taken_for_none(solve):
    # x₀ ≥ 1, and each of ten more is at least ten times the last
    A = 10 * np.eye(11, k=-1) - np.eye(11)
    result = solve(Problem(np.eye(11)[-1], A, -np.eye(11)[0], Cones(nonneg=11)))
    assert result.objective == pytest.approx(1e10)


@pytest.mark.parametrize("factor", [1e-6, 1, 1e6])
def test_an_objective_that_grows_without_a_ray_is_not_optimal(factor):
    # max t with t² ≤ x and x ≥ 1
    A = [[-1, 0], [-1, 0], [-1, 0], [0, -2]]
    problem = Problem([0, factor], A, [-1, 1, -1, 0], Cones(0, 1, [3]), maximize=True)
    solver = conic.Solver(problem)
    for result in (solver.solve(), solver.solve_batch(b=problem.b[None])[0]):
        assert result.status not in ("optimal", "infeasible", "reduced_accuracy")


@pytest.mark.parametrize("kind", [sp.csc_matrix, sp.csc_array])
def test_untidy_arrays_are_summed_and_left_untouched(solve, kind):
    arrays = (
        np.array([-1, -100, -100, -1, 0], np.int8),
        np.array([1, 0, 0, 1, 0]),
        np.array([0, 3, 5]),
    )
    A, b = kind(arrays, shape=(2, 2)), np.array([-400, -5])
    owned = A.data, A.indices, A.indptr, b
    before = [array.copy() for array in owned]
    for array in owned:
        array.flags.writeable = False
    problem = Problem([2, 1], A, b, Cones(nonneg=2))
    assert solve(problem).x == pytest.approx([2, 3])
    assert problem.A.data.tolist() == [-200, -1, 0, -1]
    assert all(map(np.array_equal, owned, before))


@pytest.mark.parametrize(
    "kind", [sp.csc_array, sp.csr_matrix, sp.coo_array, sp.lil_array, np.array]
)
def test_a_problem_owns_its_data(kind):
    c, A, b = np.array([1.0]), kind(np.array([[-1.0]])), np.array([-2.0])
    problem = Problem(c, A, b, Cones(nonneg=1))
    c[0], b[0] = -1, 7
    A *= 3
    assert conic.solve(problem).objective == pytest.approx(2)


def test_integers_are_relaxed():
    problem = Problem([-1, 0], [[2, 0]], [3], Cones(nonneg=1), integer=[0])
    assert problem.integer.tolist() == [True, False]
    assert conic.solve(problem).x[0] == pytest.approx(1.5)


def test_a_matrix_changed_after_its_problem_was_made_is_checked_again():
    problem = conic.Problem([1, 1], -np.eye(2), [-1, -1], conic.Cones(nonneg=2))
    solver = conic.Solver(problem)
    problem.A.data = np.array([-2, 0, -4], np.float32)[::2]
    assert solver.solve().x == pytest.approx([0.5, 0.25])
    problem.A.data[0] = np.nan
    with pytest.raises(ValueError, match=r"A_values\[0\] is nan"):
        solver.solve()
    problem.A.indices[1] = 10**6
    with pytest.raises(ValueError, match=r"problem\.A is not a valid"):
        conic.Solver(problem)
