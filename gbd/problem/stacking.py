"""From constraints written one at a time to the stacked standard form."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

import conic
from gbd.problem import arrays
from gbd.problem.constraints import Cone, Equal, Scenario
from gbd.problem.standard_form import Scenarios, TwoStageProblem


class _Stack(NamedTuple):
    """Rows A X + B Y + e."""

    A: sparse.coo_array
    B: sparse.coo_array
    e: np.ndarray


def from_cones(
    cost: ArrayLike,
    constraints: Sequence[Cone | Equal] = (),
    scenarios: Sequence[Scenario] = (),
    *,
    integer: ArrayLike | None = None,
    lower: ArrayLike = -np.inf,
    upper: ArrayLike = np.inf,
) -> TwoStageProblem:
    """The problem: minimise costᵀX plus the scenarios' weighted costs.

    `constraints` bind X alone. Scenarios whose cones have the same sizes are solved as one batch.
    """
    c = np.array(cost, dtype=float, ndmin=1)
    rows, cones = _stack(constraints, len(c), 0, "the first stage")
    by_shape = defaultdict(list)
    for number, scenario in enumerate(scenarios):
        width = np.size(scenario.cost)
        stack, own = _stack(scenario.constraints, len(c), width, f"scenario {number}")
        by_shape[width, own.zero, own.nonneg, tuple(own.soc)].append((scenario, stack, own))
    return TwoStageProblem(
        conic.Problem(c, -rows.A, rows.e, cones, integer=integer),
        [_family(members) for members in by_shape.values()],
        lower=lower,
        upper=upper,
    )


def _family(members: list[tuple[Scenario, _Stack, conic.Cones]]) -> Scenarios:
    A, A_values = _common_pattern([stack.A for _, stack, _ in members])
    B, B_values = _common_pattern([stack.B for _, stack, _ in members])
    return Scenarios(
        [np.ravel(scenario.cost) for scenario, _, _ in members],
        A,
        B,
        [stack.e for _, stack, _ in members],
        members[0][2],
        [scenario.weight for scenario, _, _ in members],
        A_values=A_values,
        B_values=B_values,
    )


def _common_pattern(matrices: list[sparse.coo_array]) -> tuple[sparse.coo_array, np.ndarray | None]:
    """The first matrix on the union of all patterns, and everyone's values if they differ."""
    shape = matrices[0].shape
    places = [matrix.col.astype(np.int64) * shape[0] + matrix.row for matrix in matrices]
    union = np.unique(np.concatenate(places))
    values = np.zeros((len(matrices), len(union)))
    for row, matrix, place in zip(values, matrices, places, strict=True):
        np.add.at(row, np.searchsorted(union, place), matrix.data)
    column, line = np.divmod(union, max(shape[0], 1))
    pattern = sparse.coo_array((values[0], (line, column)), shape=shape)
    return pattern, None if np.all(values == values[0]) else values


def _stack(
    constraints: Sequence[Cone | Equal], x_size: int, y_size: int, owner: str
) -> tuple[_Stack, conic.Cones]:
    equal: list[_Stack] = []
    linear: list[_Stack] = []
    curved: list[_Stack] = []
    for number, item in enumerate(constraints):
        place = f"{owner}, constraint {number}"
        if not isinstance(item, Cone | Equal):
            raise TypeError(f"{place}: expected a Cone or an Equal, not {type(item).__name__}")
        body = _rows(item.A, item.B, item.e, x_size, y_size, place, "ABe")
        if isinstance(item, Equal):
            equal.append(body)
            continue
        head = _rows(item.c, item.d, [item.f], x_size, y_size, place, "cdf")
        (curved if len(body.e) else linear).append(_join([head, body]))
    cones = conic.Cones(
        zero=sum(len(rows.e) for rows in equal),
        nonneg=len(linear),
        soc=tuple(len(rows.e) for rows in curved),
    )
    nothing = _rows(None, None, None, x_size, y_size, owner, "ABe")
    return _join([nothing, *equal, *linear, *curved]), cones


def _rows(A: Any, B: Any, e: Any, x_size: int, y_size: int, place: str, names: str) -> _Stack:
    matrices = [_matrix(f"{place}: {names[0]}", A), _matrix(f"{place}: {names[1]}", B)]
    constant = None if e is None else np.ravel(np.asarray(e, dtype=float))
    given = [part for part in (constant, *matrices) if part is not None]
    height = given[0].shape[0] if given else 0
    parts = []
    for name, matrix, width in zip(names, matrices, (x_size, y_size), strict=False):
        if matrix is not None and matrix.shape != (height, width):
            raise ValueError(
                f"{place}: {name} has shape {matrix.shape}, but {(height, width)} is needed"
            )
        parts.append(sparse.coo_array((height, width)) if matrix is None else matrix)
    return _Stack(parts[0], parts[1], np.zeros(height) if constant is None else constant)


def _matrix(name: str, given: Any) -> sparse.coo_array | None:
    if given is None:
        return None
    if sparse.issparse(given):
        return arrays.entries(name, given.reshape(1, -1) if given.ndim == 1 else given)
    return arrays.entries(name, np.atleast_2d(arrays.numbers(name, given)))


def _join(stacks: list[_Stack]) -> _Stack:
    return _Stack(
        sparse.vstack([stack.A for stack in stacks], format="coo"),
        sparse.vstack([stack.B for stack in stacks], format="coo"),
        np.concatenate([stack.e for stack in stacks]),
    )
