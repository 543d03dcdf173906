"""Random problems of known status, and checks of an answer that trust nothing in the solver."""

import numpy as np
import scipy.sparse as sp
from hypothesis import strategies as st

import conic

seeds = st.integers(0, 2**32 - 1)
cone_lists = st.builds(
    conic.Cones,
    zero=st.integers(0, 6),
    nonneg=st.integers(1, 12),
    soc=st.lists(st.sampled_from([1, 2, 3, 3, 4, 6, 15, 40]), max_size=5),
)


def cone_point(rng, cones, dual=False):
    """A point inside the cones, or inside their duals, which are free on equalities."""
    point = rng.standard_normal(cones.size)
    point[: cones.zero] *= dual
    point[cones.nonneg_rows] = np.abs(point[cones.nonneg_rows]) + 0.05
    for k in range(len(cones.soc)):
        part = point[cones.soc_rows(k)]
        part[0] = np.linalg.norm(part[1:]) + 0.05 + rng.random()
    return point


def random_matrix(rng, m, n, density=0.3):
    return rng.standard_normal((m, n)) * (rng.random((m, n)) < density)


def feasible_problem(seed, cones, n, density=0.3):
    rng = np.random.default_rng(seed)
    A = random_matrix(rng, cones.size, n, density)
    b = A @ rng.standard_normal(n) + cone_point(rng, cones)
    return conic.Problem(-A.T @ cone_point(rng, cones, dual=True), sp.csc_array(A), b, cones)


def infeasible_problem(seed, cones, n):
    rng = np.random.default_rng(seed)
    A, b = random_matrix(rng, cones.size, n), rng.standard_normal(cones.size)
    z = cone_point(rng, cones, dual=True)
    k = np.argmax(np.abs(z))
    A[k] -= z @ A / z[k]
    b[k] -= (z @ b + 1) / z[k]
    return conic.Problem(rng.standard_normal(n), A * (np.abs(A) > 1e-14), b, cones)


def unbounded_problem(seed, cones, n):
    rng = np.random.default_rng(seed)
    A, c, ray = random_matrix(rng, cones.size, n), rng.standard_normal(n), rng.standard_normal(n)
    ray[0] = 1.0
    A[:, 0] -= A @ ray + cone_point(rng, cones)
    c[0] -= c @ ray + 1
    return conic.Problem(c, A, A @ rng.standard_normal(n) + cone_point(rng, cones), cones)


def norm(values):
    return np.max(np.abs(values), initial=0.0)


def assert_in_cones(cones, point, dual=False):
    assert dual or not point[: cones.zero].any()
    assert (point[cones.nonneg_rows] >= 0).all()
    for k in range(len(cones.soc)):
        part = point[cones.soc_rows(k)]
        assert np.linalg.norm(part[1:]) <= part[0] * (1 + 1e-14)


def assert_optimal(problem, result, tolerance=1e-7):
    assert result.status == "optimal"
    rows = np.isfinite(problem.b)
    A, b, s, z, x = (
        problem.A.tocsr()[rows],
        problem.b[rows],
        result.s[rows],
        result.z[rows],
        result.x,
    )
    sense = -1 if problem.maximize else 1
    assert_in_cones(problem.cones, result.s)
    assert_in_cones(problem.cones, result.z, dual=True)
    assert not result.z[~rows].any()
    assert norm(A @ x + s - b) <= tolerance * max(1, norm(b), norm(x), norm(s))
    assert norm(A.T @ z + sense * problem.c) <= tolerance * max(1, norm(problem.c), norm(z))
    value = problem.c @ x
    size = max(1, abs(value))
    assert abs(sense * value + b @ z) <= tolerance * size
    assert s @ z <= 100 * tolerance * size
    assert abs(result.objective - value - problem.offset) <= tolerance * size
    assert abs(result.dual_objective + sense * (b @ z) - problem.offset) <= tolerance * size


def assert_infeasible(problem, result):
    assert result.status == "infeasible"
    rows = np.isfinite(problem.b)
    assert_in_cones(problem.cones, result.z, dual=True)
    assert abs(problem.b[rows] @ result.z[rows] + 1) < 1e-7
    assert norm(problem.A.T @ result.z) < 1e-6
    assert result.objective == (-np.inf if problem.maximize else np.inf)


def assert_unbounded(problem, result):
    assert result.status == "unbounded"
    sense = -1 if problem.maximize else 1
    assert_in_cones(problem.cones, result.s)
    assert abs(sense * problem.c @ result.x + 1) < 1e-7
    assert norm((problem.A @ result.x + result.s)[np.isfinite(problem.b)]) < 1e-6
    assert result.objective == -sense * np.inf


def assert_certified(problem, result):
    checks = {
        "optimal": assert_optimal,
        "infeasible": assert_infeasible,
        "unbounded": assert_unbounded,
    }
    checks[result.status](problem, result)
