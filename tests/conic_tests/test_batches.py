import pickle
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

import conic
from bench.conic_patterns import FEEDER_33, grid_hours, portfolios
from conic import _engine, _solver

from .certificates import assert_certified, assert_in_cones, assert_optimal, feasible_problem


@pytest.fixture(scope="module")
def mixed():
    """A solver, and data that make some problems infeasible and some unbounded."""
    problem = feasible_problem(5, conic.Cones(2, 6, [3, 18]), 16, density=0.15)
    rng = np.random.default_rng(0)
    rows = {
        name: data + spread * rng.standard_normal((45, len(data)))
        for name, data, spread in [
            ("b", problem.b, 0.9),
            ("c", problem.c, 0.6),
            ("A_values", problem.A.data, 0.05),
        ]
    }
    rows["A_values"][::5, : problem.A.indptr[1]] = 0.0
    return conic.Solver(problem), rows


def member(problem, rows, k):
    A = problem.A.copy()
    A.data = rows["A_values"][k]
    return replace(problem, A=A, b=rows["b"][k], c=rows["c"][k])


def assert_identical(one, other, order=slice(None)):
    for name in ("status", "x", "s", "z", "objective", "iterations"):
        np.testing.assert_array_equal(getattr(one, name)[order], getattr(other, name))


def test_each_problem_has_its_own_status_as_if_solved_alone(mixed):
    solver, rows = mixed
    batch = solver.solve_batch(**rows)
    assert set(batch.status) == {"optimal", "infeasible", "unbounded"}
    assert ((batch.status == conic.Status.OPTIMAL) == (batch.status == "optimal")).all()
    for k, result in enumerate(batch):
        assert_certified(member(solver.problem, rows, k), result)
        alone = solver.solve(**{name: data[k] for name, data in rows.items()})
        assert alone.status == result.status
        assert alone.objective == pytest.approx(result.objective, rel=1e-7)


def test_results_do_not_depend_on_order_threads_or_company(mixed):
    solver, rows = mixed
    batch = solver.solve_batch(**rows, threads=1)
    assert_identical(batch, solver.solve_batch(**rows, threads=3))
    for order in (np.random.default_rng(1).permutation(45), [7], [3, 3, 40]):
        assert_identical(batch, solver.solve_batch(**{k: v[order] for k, v in rows.items()}), order)


def test_hard_hours_do_not_depend_on_their_neighbours():
    problem, rows = grid_hours(FEEDER_33, 40)
    solver = conic.Solver(problem, conic.Settings(tolerance=1e-11))
    order = np.random.default_rng(1).permutation(40)
    assert_identical(solver.solve_batch(**rows), solver.solve_batch(b=rows["b"][order]), order)


def test_a_solver_can_be_pickled_and_shared_between_threads(mixed):
    solver, rows = mixed
    batch = solver.solve_batch(**rows)
    assert_identical(batch, pickle.loads(pickle.dumps(solver)).solve_batch(**rows))
    with ThreadPoolExecutor(3) as pool:
        for again in pool.map(lambda _: solver.solve_batch(**rows, threads=1), range(6)):
            assert_identical(batch, again)


def test_scaling_follows_the_new_data():
    problem = feasible_problem(2, conic.Cones(2, 9, [4]), 6, density=0.8)
    optimum = conic.solve(problem).objective
    a, b, c = 10.0 ** np.random.default_rng(0).uniform(-5, 5, (3, 24, 1))
    batch = conic.Solver(problem).solve_batch(
        A_values=a * problem.A.data, b=b * problem.b, c=c * problem.c
    )
    assert (batch.status == "optimal").all()
    assert batch.objective == pytest.approx(np.ravel(optimum * b * c / a), rel=1e-6)


def test_a_stored_zero_can_take_a_value_and_a_vector_serves_all():
    A = sp.csc_array(([1.0, 0.0], ([0, 1], [0, 0])), shape=(2, 1))
    solver = conic.Solver(conic.Problem([-1], A, [4, 1], conic.Cones(nonneg=2)))
    batch = solver.solve_batch(A_values=np.asfortranarray([[1, 0], [1, 2]]), b=[8, 1])
    assert batch.x.ravel() == pytest.approx([8, 0.5])
    assert solver.solve().x == pytest.approx([4])


def test_an_empty_batch(mixed):
    solver, rows = mixed
    batch = solver.solve_batch(b=rows["b"][:0])
    assert (len(batch), batch.x.shape, batch.objective.shape) == (0, (0, 16), (0,))


def test_a_problem_that_fails_in_its_lane_is_retried_alone(monkeypatch):
    problem, rows = portfolios(10)
    hopeless = _engine.Tactics(primal_regularization=1e6, dual_regularization=1e6, refinements=0)
    monkeypatch.setattr(_solver, "Tactics", lambda wary: hopeless)
    batch = conic.Solver(problem).solve_batch(**rows)
    for b, c, result in zip(rows["b"], rows["c"], batch, strict=True):
        assert_optimal(replace(problem, b=b, c=c), result)
    monkeypatch.setattr(_solver, "conclude", lambda *args: None)
    assert (conic.Solver(problem).solve_batch(**rows).status == "numerical_failure").all()


@pytest.mark.parametrize(
    ("settings", "status"),
    [
        (conic.Settings(max_iterations=3), "iteration_limit"),
        (conic.Settings(time_limit=0), "time_limit"),
        (conic.Settings(tolerance=1e-25), "reduced_accuracy"),
        (conic.Settings(tolerance=1e-25, reduced_tolerance=1e-25), "numerical_failure"),
    ],
)
def test_each_way_of_falling_short_has_a_status_and_a_dual_in_the_cone(settings, status):
    problem = feasible_problem(4, conic.Cones(2, 9, [4, 12]), 10)
    solver = conic.Solver(problem, settings)
    for result in (solver.solve(), *solver.solve_batch(b=[problem.b] * 2)):
        assert result.status == status
        assert np.isfinite(result.z).all()
        assert_in_cones(problem.cones, result.z, dual=True)
    assert solver.solve(settings=conic.Settings()).status == "optimal"


def test_a_time_limit_keeps_what_a_batch_has_finished(monkeypatch):
    problem, rows = portfolios(400)
    solver = conic.Solver(problem)
    whole = solver.solve_batch(**rows)
    ticks = iter(range(10**6))
    monkeypatch.setattr(_engine.time, "monotonic", lambda: next(ticks))
    monkeypatch.setattr(_engine, "_WORK_PER_CALL", 1)
    cut = solver.solve_batch(**rows, threads=1, settings=conic.Settings(time_limit=100))
    done = cut.status == "optimal"
    assert done[:8].all() and set(cut.status[~done]) == {"time_limit"}
    np.testing.assert_array_equal(cut.x[done], whole.x[done])
    assert np.isnan(cut.objective[-1]) and not cut.z[-1].any()


@pytest.mark.parametrize("threads", [1, 2])
def test_ctrl_c_stops_a_batch_and_leaves_the_solver_usable(monkeypatch, threads):
    problem, rows = portfolios(4000)
    solver, advance, calls = conic.Solver(problem), _engine.advance_block, []

    def interrupted(table, rounds):
        calls.append(rounds)
        if threading.current_thread() is threading.main_thread():
            signal.raise_signal(signal.SIGINT)
        return advance(table, rounds)

    monkeypatch.setattr(_engine, "_WORK_PER_CALL", 1)
    before = set(threading.enumerate())
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(_engine, "advance_block", interrupted)
        solver.solve_batch(**rows, threads=threads)
    assert set(threading.enumerate()) <= before
    assert sum(calls) < 4000 / 8 * 5
    assert (solver.solve_batch(b=rows["b"][:20]).status == "optimal").all()


def test_the_log_is_printed_only_on_request(capsys):
    problem = replace(feasible_problem(4, conic.Cones(2, 9, [4]), 6), offset=100.0)
    conic.solve(problem)
    assert capsys.readouterr().out == ""
    result = conic.solve(problem, conic.Settings(verbose=True))
    header, *lines, ending = capsys.readouterr().out.splitlines()
    assert [int(line.split()[0]) for line in lines] == list(range(result.iterations + 1))
    assert {len(line) for line in lines} == {len(header)}
    assert float(lines[-1].split()[1]) == pytest.approx(result.objective)
    assert ending == f"optimal after {result.iterations} iterations"
