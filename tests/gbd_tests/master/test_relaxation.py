"""The pool, the master LP and its solver."""

import numpy as np
import pytest

import gbd
from gbd.cuts import pool
from gbd.cuts.pool import Kind
from gbd.lp import solvers as lp
from gbd.master import relaxation as master
from gbd.master.first_stage import FirstStage
from gbd.master.relaxation import Master
from gbd.problem.rows import rows_of

from ..problems import facility_location

BOX = np.zeros(2), np.full(2, 10.0)


@pytest.fixture
def box():
    """The master of: minimise x + y in a box."""
    return Master(FirstStage(gbd.from_cones([1, 1], lower=0, upper=10)), 0)


def test_a_scipy_without_dual_rays_is_refused(monkeypatch):
    monkeypatch.setattr("scipy.optimize._highspy._core._Highs", object)
    with pytest.raises(ImportError, match=r"scipy 1\.17"):
        lp.HighsLp()


def test_a_solve_that_cycles_is_given_up_and_made_afresh(box, monkeypatch):
    sound, calls = lp.HighsLp.solve, []

    def cycling_once(solver, seconds, iterations=None, cutoff=np.inf):
        calls.append(iterations)
        if len(calls) > 1:
            return sound(solver, seconds, iterations, cutoff)
        assert iterations, "it would never end"
        return lp.LpSolution(lp.Outcome.LIMIT, iterations=iterations)

    box.add(rows_of([[1, 1]], [3]), Kind.LOCAL)
    monkeypatch.setattr(lp.HighsLp, "solve", cycling_once)
    assert box.solve(np.inf).bound == pytest.approx(3)


def test_idle_cuts_retire_and_return_when_broken(box):
    ceilings = np.linspace(5, 9, 30)
    box.add(rows_of([[-1, 0]] * 30, -ceilings), Kind.RECOURSE)
    for _ in range(12):
        box.solve(np.inf)
    box.retire_idle()
    assert box.pool.waiting[:30].all()
    box.set_bounds(np.array([5.2, 0]), BOX[1])
    assert box.bring_back(box.solve(np.inf).x, lazy=False) == np.sum(ceilings < 5.2)
    assert box.solve(np.inf).bound == np.inf


def test_compaction_forgets_only_what_cannot_return(box, monkeypatch):
    box.add(rows_of([[1, 0]], [1]), Kind.LOCAL)
    box.add(rows_of([[0, 1]], [2]), Kind.TANGENT)
    waiting = rows_of([[1, 1]], [3])
    box.store(waiting, Kind.RECOURSE)
    box.drop_local()
    monkeypatch.setattr(pool, "_FULL_ENTRIES", 0)
    box.retire_idle()
    assert (box.pool.count, box.store(waiting, Kind.RECOURSE).tolist()) == (2, [1])
    point = box.solve(np.inf)
    assert point.bound == pytest.approx(2)
    assert box.bring_back(point.x, lazy=False) == 1
    assert box.solve(np.inf).bound == pytest.approx(3)


def test_a_bound_rests_on_the_duals_and_not_on_the_solvers_word(box, monkeypatch):
    box.add(rows_of([[1, 1]], [3]), Kind.MODEL)
    wrong = lp.LpSolution(lp.Outcome.OPTIMAL, np.array([9.0, 9.0]), np.array([1.1]))
    monkeypatch.setattr(box._lp, "solve", lambda *_: wrong)
    assert box.solve(np.inf).bound == pytest.approx(3.3 - 0.1 * 20)


def test_a_saved_basis_survives_added_rows():
    rng = np.random.default_rng(0)
    lp_master = Master(FirstStage(gbd.from_cones(np.ones(20), lower=0, upper=10)), 0)
    lp_master.add(rows_of(rng.random((30, 20)), 5), Kind.LAZY)
    bound, basis = lp_master.solve(np.inf).bound, lp_master.basis()
    lp_master.set_bounds(np.zeros(20), np.repeat([0.0, 10.0], 10))
    lp_master.solve(np.inf)
    lp_master.add(rows_of(rng.random((5, 20)), 0.1), Kind.LAZY)
    lp_master.set_bounds(np.zeros(20), np.full(20, 10.0))
    lp_master.restart(basis)
    spent = lp_master.iterations
    assert lp_master.solve(np.inf).bound == pytest.approx(bound)
    assert lp_master.iterations == spent


def test_removing_cuts_all_the_time_changes_no_answer(monkeypatch):
    problem = facility_location(10, 8, 12)
    truth = gbd.solve(problem, method="extensive").objective
    monkeypatch.setattr(master, "_IDLE_SOLVES", 0)
    monkeypatch.setattr(pool, "_FULL_ENTRIES", 0)
    result = gbd.solve(problem)
    bounds = [step.bound for step in result.history]
    assert result.objective == pytest.approx(truth, rel=2e-6)
    assert bounds == sorted(bounds) and bounds[-1] <= truth * (1 + 1e-9)
