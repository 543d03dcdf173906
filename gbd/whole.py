"""Small linear problems as one LP, where decomposing them would cost more than it saves.

The answer counts only if it checks as any other does. Otherwise the usual method takes over.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from gbd.lp.proof import NONE, proven_bound
from gbd.lp.solvers import HighsLp, Outcome
from gbd.master.first_stage import holds_rows
from gbd.problem.extensive import extensive_entries
from gbd.problem.rows import EXACT, Rows, tightened_bounds
from gbd.problem.standard_form import Scenarios, TwoStageProblem
from gbd.state.clock import Clock
from gbd.state.options import Options
from gbd.state.result import Progress, Result, Status

# The simplex method's time grows about as the square of the nonzeros, and a sweep's linearly.
_MOST_FOR_ONE_LP, _MOST_ITERATIONS = 2**17, 30_000  # a second or two; then decomposing is safer
_MOST_FOR_A_TREE = 2**14  # each of its nodes solves that LP again
_PRESOLVE_FROM = 500  # entries: HiGHS's presolve takes longer than a smaller LP
_FLOOR = 1e-5  # the size that a variable at 0 counts as: rows are not scaled here, so it is low


def needs_no_decomposition(problem: TwoStageProblem, options: Options) -> bool:
    """Whether the tree should work on the extensive form, where `solve_whole` gave no result."""
    return bool(problem.first.integer.any()) and _suits(problem, options, _MOST_FOR_A_TREE)


def _suits(problem: TwoStageProblem, options: Options, most_entries: int) -> bool:
    """Whether the problem is small and linear, and no option asks for decomposition."""
    plugins = options.plugins
    asked = (
        plugins.separator,
        plugins.heuristic,
        plugins.guide,
        plugins.shortcut,
        options.client,
        options.checkpoint,
    )
    if (
        options.method != "branch-and-cut"
        or options.cut_groups
        or any(a is not None for a in asked)
    ):
        return False
    is_linear = not problem.first.cones.soc and not any(f.cones.soc for f in problem.scenarios)
    is_plain = problem.scenarios and not problem.shared and not problem.lazy.any()
    return bool(is_plain and is_linear and extensive_entries(problem) <= most_entries)


def solve_whole(problem: TwoStageProblem, options: Options, clock: Clock) -> Result | None:
    """The result, if the extensive form's LP has an optimum that is whole and checks."""
    try:
        return (
            _solve(problem, options, clock) if _suits(problem, options, _MOST_FOR_ONE_LP) else None
        )
    except KeyboardInterrupt:
        worst = -np.inf if problem.first.maximize else np.inf
        return _ended(Progress(clock.seconds(), worst, -worst, 0, 0), Status.INTERRUPTED, None)


def _solve(problem: TwoStageProblem, options: Options, clock: Clock) -> Result | None:
    first, sign = problem.first, -1.0 if problem.first.maximize else 1.0
    costs = [(family.weight[:, None] * family.cost).ravel() for family in problem.scenarios]
    cost, size, rows = sign * np.concatenate([first.c, *costs]), len(first.c), _rows(problem)
    lower, upper = np.full(len(cost), -np.inf), np.full(len(cost), np.inf)
    is_integer = np.zeros(len(cost), bool)
    lower[:size], upper[:size], is_integer[:size] = problem.lower, problem.upper, first.integer
    is_single = rows.start[1:] - rows.start[:-1] == 1
    box = tightened_bounds(lower, upper, rows.take(is_single.nonzero()[0]), is_integer)
    rows = rows.take((~is_single).nonzero()[0])
    if not (len(cost) and clock.left()) or (box[0] > box[1]).any():
        return None
    lp = HighsLp(presolve=len(rows.value) > _PRESOLVE_FROM)
    lp.add_columns(cost, *box)
    lp.add_rows(rows)
    if (found := lp.solve(clock.left(), _MOST_ITERATIONS)).outcome is not Outcome.OPTIMAL:
        return None
    x = np.where(is_integer, np.rint(found.x), found.x).clip(*box) + 0.0
    noise = EXACT * np.abs(cost[cost != 0]).min(initial=1.0)
    bound, *_ = proven_bound(cost, rows, np.arange(rows.height), found.dual, box, x, noise, NONE)
    objective, bound = float(cost @ x) + sign * first.offset, bound + sign * first.offset
    allowed = max(max(options.gap, EXACT) * abs(objective), options.absolute_gap or 0.0)
    if not (abs(objective - bound) <= allowed and holds_rows(rows, x, ~is_integer, _FLOOR, False)):
        return None
    end = Progress(clock.seconds(), sign * objective, sign * min(bound, objective), 1, 0)
    if options.progress is not None:
        options.progress(end)
    return _ended(end, Status.GAP_REACHED, x[:size])


def _ended(end: Progress, status: Status, x: np.ndarray | None) -> Result:
    return Result(**vars(end), status=status, x=x, history=(end,), failed_scenarios=())


def _rows(problem: TwoStageProblem) -> Rows:
    """The extensive form's rows. `extensive_form` takes longer than a small LP does."""
    first = problem.first
    A, width, height = first.A, len(first.c), len(first.b)
    parts: list[tuple[np.ndarray, ...]] = [
        (A.indices, _columns(A), -A.data, -first.b, np.arange(height) < first.cones.zero)
    ]
    for family in problem.scenarios:
        parts.append(_entries(family, height, width))
        height += len(family) * family.B.shape[0]
        width += len(family) * family.B.shape[1]
    row, column, value, lower, is_equality = map(np.concatenate, zip(*parts, strict=True))
    kept = value.nonzero()[0]
    kept = kept[row[kept].argsort(kind="stable")]
    start = row[kept].searchsorted(np.arange(height + 1))
    upper = np.where(is_equality, lower, np.inf)
    return Rows(start, column[kept].astype(np.int32), value[kept], lower, upper)


def _entries(family: Scenarios, top: int, left: int) -> tuple[np.ndarray, ...]:
    """A family's rows, columns and values, its rows' lower sides, and which are equalities."""
    A, B, number = family.A, family.B, np.arange(len(family))[:, None]
    row = top + np.append(A.indices, B.indices) + number * B.shape[0]
    column, value = np.empty(row.shape, np.int64), np.empty(row.shape)
    column[:, : A.nnz], column[:, A.nnz :] = _columns(A), left + _columns(B) + number * B.shape[1]
    value[:, : A.nnz] = A.data if family.A_values is None else family.A_values
    value[:, A.nnz :] = B.data if family.B_values is None else family.B_values
    is_equality = np.arange(family.e.size) % max(B.shape[0], 1) < family.cones.zero
    return row.ravel(), column.ravel(), value.ravel(), -family.e.ravel(), is_equality


def _columns(matrix: sparse.csc_array) -> np.ndarray:
    return np.arange(matrix.shape[1]).repeat(matrix.indptr[1:] - matrix.indptr[:-1])
