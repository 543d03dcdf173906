"""The ordering, the panel factorisation, and the public problems."""

import csv

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.linalg import splu

import conic
from conic import _factor
from conic._structure import analyse

from .certificates import assert_infeasible, assert_optimal, feasible_problem, seeds


def plan_for(graph):
    edges = sp.triu(graph, 1).tocoo()
    size = graph.shape[0]
    ends = edges.row.astype(np.int32), edges.col.astype(np.int32)
    return _factor.FactorPlan(*ends, np.ones(size), np.ones(size, np.int32))


@given(seeds, st.integers(1, 120), st.sampled_from([0.01, 0.05, 0.2, 0.9]))
def test_the_planned_factor_has_the_pattern_of_elimination(seed, size, density):
    graph = np.triu(np.random.default_rng(seed).random((size, size)) < density, 1)
    plan = plan_for(sp.csr_array(graph)).fields
    order = plan["pivot_row"]
    assert sorted(order) == list(range(size))
    filled = (graph | graph.T)[np.ix_(order, order)]
    for j in range(size):
        below = j + 1 + np.flatnonzero(filled[j + 1 :, j])
        filled[np.ix_(below, below)] = True
        rows = plan["below_row"][plan["below_start"][j] :][: plan["below_count"][j]]
        assert rows.tolist() == order[below].tolist()


def test_the_ordering_fills_a_mesh_no_more_than_superlus():
    path = sp.diags([-1.0, 3.0, -1.0], [-1, 0, 1], shape=(60, 60))
    mesh = sp.csc_matrix(sp.kronsum(path, path))
    rival = splu(mesh, "MMD_AT_PLUS_A", diag_pivot_thresh=0).L.nnz
    assert plan_for(mesh).fields["below_count"].sum() + 3600 <= 1.1 * rival


def test_a_large_cone_a_dense_row_and_a_dense_column_add_little_fill():
    # min ‖x − y·1 − target‖ + y with Σx = 0 and x ≥ −1
    n = 5000
    target = np.random.default_rng(0).standard_normal(n)
    ones, eye = np.ones((n, 1)), sp.identity(n)
    blocks = [[ones.T, None, None], [-eye, None, None], [None, None, [[-1]]], [-eye, ones, None]]
    b = np.concatenate([[0], np.ones(n), [0], -target])
    c = np.concatenate([np.zeros(n), [1, 1]])
    problem = conic.Problem(c, sp.bmat(blocks), b, conic.Cones(1, n, [n + 1]))
    assert analyse(problem).factor.length < 20 * n
    assert_optimal(problem, conic.solve(problem))


@settings(max_examples=12)
@given(seeds, st.sampled_from([0.03, 0.1, 1.0]))
def test_panels_solve_problems_with_dense_factors(seed, density):
    problem = feasible_problem(seed, conic.Cones(40, 150, [3] * 10 + [60]), 170, density)
    assert analyse(problem).factor.by_panels
    solver = conic.Solver(problem)
    alone = solver.solve()
    assert_optimal(problem, alone)
    # Without refinement to mend it, a wrong factor shows in the very first iterate.
    start = conic.Settings(max_iterations=0)
    replayed = solver.solve_batch(b=[problem.b], settings=start).x[0]
    assert solver.solve(settings=start).x == pytest.approx(replayed, abs=1e-3)
    for result in solver.solve_batch(b=[problem.b] * 3, threads=2):
        assert_optimal(problem, result)


def test_a_factorisation_in_stretches_gives_the_same_result(monkeypatch):
    problem = feasible_problem(0, conic.Cones(40, 150, [60]), 170, 0.1)
    whole = conic.solve(problem)
    monkeypatch.setattr(_factor, "_UPDATES_PER_STRETCH", 20_000)
    np.testing.assert_array_equal(conic.solve(problem).x, whole.x)


def public(folder, name):
    with (folder / "problems" / "optima.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["set"] == name]
    assert rows
    return [(folder / "problems" / name / row["file"], row["objective"]) for row in rows]


@pytest.mark.parametrize("name", ["netlib", "cblib"])
def test_public_optima(public_data, name):
    for path, optimum in public(public_data, name):
        if path.stat().st_size < 300_000:
            problem = conic.read(path)
            result = conic.solve(problem)
            assert_optimal(problem, result)
            assert result.objective == pytest.approx(float(optimum), rel=1e-4), path.name


def test_public_infeasible_problems(public_data):
    for path, _ in public(public_data, "netlib_infeas"):
        problem = conic.read(path)
        result = conic.solve(problem)
        if path.stem == "cplex2":  # A point meets all its rows to 1e-10.
            assert result.status not in ("optimal", "unbounded")
        else:
            assert_infeasible(problem, result)


def test_public_relaxations_bound_the_integer_optima(public_data):
    for path, optimum in public(public_data, "cblib_mi"):
        problem = conic.read(path)
        result = conic.solve(problem)
        assert problem.integer.any()
        assert_optimal(problem, result)
        excess = (result.objective - float(optimum)) * (-1 if problem.maximize else 1)
        assert excess <= 1e-5 * abs(float(optimum)), path.name
