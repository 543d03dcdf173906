import contextlib
import warnings

import numpy as np
import pytest

cp = pytest.importorskip("cvxpy")
pytest.importorskip("clarabel")

from conic.cvxpy import CONIC  # noqa: E402

rng = np.random.default_rng(0)
M, v = rng.standard_normal((8, 4)), rng.standard_normal(8)
MODELS = {
    "lp": lambda x: (cp.Minimize(v[:4] @ x + 3), [x >= -1, cp.sum(x) == 1, M @ x <= 4]),
    "least squares": lambda x: (cp.Minimize(cp.sum_squares(M @ x - v)), [x >= 0]),
    "quadratic": lambda x: (cp.Maximize(v[:4] @ x - cp.quad_form(x, M.T @ M)), [cp.norm(x) <= 0.1]),
    "unconstrained": lambda x: (cp.Minimize(cp.norm(M @ x - v) + cp.norm1(x) / 5), []),
    "maximise": lambda x: (cp.Maximize(v[:4] @ x - 2), [cp.SOC(2 + x[0] / 9, M @ x), x[1] == 0.1]),
    "geometric mean": lambda x: (cp.Maximize(cp.geo_mean(x)), [np.abs(v[:4]) @ x <= 1]),
    "several cones": lambda x: (
        cp.Minimize(v[:4] @ x),
        [cp.SOC(np.array([1.0, 2.0]), cp.reshape(x, (2, 2), order="F"), axis=0)],
    ),
}


def flat(value):
    return np.concatenate([np.ravel(part) for part in value]) if isinstance(value, list) else value


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_values_and_duals_agree_with_clarabel(model):
    answers = []
    for solver in (CONIC(), cp.CLARABEL):
        x = cp.Variable(4)
        problem = cp.Problem(*model(x))
        problem.solve(solver=solver)
        assert problem.status == cp.OPTIMAL
        assert problem.solver_stats.num_iters > 0
        duals = [flat(constraint.dual_value) for constraint in problem.constraints]
        answers.append(flat([problem.value, problem.solution.opt_val, x.value, *duals]))
    assert answers[0][:2] == pytest.approx(answers[1][:2], abs=1e-6)
    assert answers[0] == pytest.approx(answers[1], abs=1e-3)


def test_statuses_and_parameters():
    x, most, price = cp.Variable(), cp.Parameter(), cp.Parameter()
    problem = cp.Problem(cp.Minimize(price * x), [x >= 1, most * x <= 2])
    for most.value, price.value, status, value in [
        (1, -1, cp.OPTIMAL, -2),
        (4, 1, cp.INFEASIBLE, np.inf),
        (0, -1, cp.UNBOUNDED, -np.inf),
    ]:
        assert problem.solve(solver=CONIC()) == pytest.approx(value)
        assert problem.status == status


@pytest.mark.parametrize("size", [1e3, 1e6, 1e9])
def test_large_squares(size):
    x = cp.Variable()
    for goal, optimum in [
        (cp.Minimize((x - size) ** 2 + (x + size) ** 2), 2 * size**2),
        (cp.Maximize(2 * size * x - x**2), size**2),
    ]:
        assert cp.Problem(goal).solve(solver=CONIC()) == pytest.approx(optimum, rel=1e-8)
        # As a cone the square may be out of reach, but it is not called infeasible or unbounded.
        with contextlib.suppress(cp.SolverError), warnings.catch_warnings(action="ignore"):
            value = cp.Problem(goal).solve(solver=CONIC(), use_quad_obj=False)
            assert value == pytest.approx(optimum, rel=1e-4)


def test_options():
    problem = cp.Problem(*MODELS["lp"](cp.Variable(4)))
    with pytest.warns(UserWarning, match="inaccurate"):
        problem.solve(solver=CONIC(), max_iterations=1)
    assert problem.status == cp.USER_LIMIT
    with pytest.raises(TypeError, match="no option 'max_iter'"):
        problem.solve(solver=CONIC(), max_iter=1)


@pytest.mark.parametrize("limit", [{"time_limit": 0}, {"max_iterations": 0}])
def test_a_limit_before_any_iterate_gives_no_point(limit):
    x = cp.Variable()
    with pytest.raises(cp.SolverError):
        cp.Problem(cp.Minimize(x), [x >= 1]).solve(solver=CONIC(), **limit)
    assert x.value is None


def test_what_it_cannot_solve_is_refused():
    x, whole = cp.Variable(), cp.Variable(integer=True)
    for problem in (cp.Problem(cp.Minimize(cp.exp(x))), cp.Problem(cp.Minimize(cp.abs(whole)))):
        with pytest.raises(cp.SolverError):
            problem.solve(solver=CONIC())
