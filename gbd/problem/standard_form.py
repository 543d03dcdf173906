"""The standard form, stacked.

    minimise   cᵀX + Σ_k weight_k · cost_kᵀ Y_k
    such that  X satisfies the first stage,   A_k X + B_k Y_k + e_k lies in the cones

A second-order cone's first row is the paper's (c, d, f), and its other rows are (A, B, e).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

import conic
from gbd.problem import arrays
from gbd.problem.constraints import Cone


@dataclass(frozen=True, eq=False, init=False)
class Scenarios:
    """Second stages of one pattern: minimise costᵀY with A X + B Y + e in `cones`.

    `cost` and `e` are one vector for all, or one row for each scenario. Where a matrix differs
    between scenarios, `A_values` or `B_values` has a row for each, in the order of the matrix's
    `tocoo().data`. Scenarios with the same number in `group` share their optimality cuts.
    """

    cost: np.ndarray
    A: sparse.csc_array
    B: sparse.csc_array
    e: np.ndarray
    cones: conic.Cones
    weight: np.ndarray
    A_values: np.ndarray | None
    B_values: np.ndarray | None
    group: np.ndarray | None

    def __init__(
        self,
        cost: ArrayLike,
        A: Any,
        B: Any,
        e: ArrayLike,
        cones: conic.Cones,
        weight: ArrayLike,
        *,
        A_values: ArrayLike | None = None,
        B_values: ArrayLike | None = None,
        group: ArrayLike | None = None,
    ) -> None:
        weights = np.array(weight, dtype=float, ndmin=1)
        if weights.ndim != 1 or not len(weights) or not np.all((weights >= 0) & (weights < np.inf)):
            raise ValueError("weight must list one finite number of 0 or more for each scenario")
        count, height = len(weights), cones.size
        A, A_values = _canonical("A", A, A_values, count, height)
        B, B_values = _canonical("B", B, B_values, count, height)
        if group is not None and np.shape(group) != (count,):
            raise ValueError(f"group has shape {np.shape(group)}, but there are {count} weights")
        vars(self).update(
            cost=_one_row_each("cost", cost, count, B.shape[1]),
            A=A,
            B=B,
            e=_one_row_each("e", e, count, height),
            cones=cones,
            weight=weights,
            A_values=A_values,
            B_values=B_values,
            group=None if group is None else np.array(group, dtype=np.int64),
        )

    def __len__(self) -> int:
        return len(self.weight)

    def blocks(self, scenario: int) -> tuple[sparse.csc_array, sparse.csc_array, np.ndarray]:
        """One scenario's stacked A, B and e: equalities, then inequalities, then the cones."""
        return (
            _with_values(self.A, self.A_values, scenario),
            _with_values(self.B, self.B_values, scenario),
            np.array(self.e[scenario]),
        )

    def cone(self, scenario: int, index: int) -> Cone:
        """One second-order cone of one scenario, as the paper's A, B, c, d, e, f."""
        sizes = list(self.cones.soc)
        if not 0 <= index < len(sizes):
            raise IndexError(f"there is no cone {index}: a scenario has {len(sizes)}")
        A, B, e = self.blocks(scenario)
        A, B = A.tocsr(), B.tocsr()
        top = self.cones.soc_rows(index).start
        head, rest = slice(top, top + 1), slice(top + 1, top + sizes[index])
        return Cone(A=A[rest], B=B[rest], c=A[head], d=B[head], e=e[rest], f=float(e[top]))

    def take(self, which: slice | np.ndarray) -> Scenarios:
        """The chosen scenarios alone."""
        chosen: dict[str, Any] = {
            name: None if (rows := getattr(self, name)) is None else rows[which]
            for name in ("weight", "A_values", "B_values", "group")
        }
        cost, e = (rows[0] if rows.strides[0] == 0 else rows[which] for rows in (self.cost, self.e))
        return replace(self, cost=cost, e=e, **chosen)


@dataclass(frozen=True, eq=False, init=False)
class SharedCost:
    """One cost function Q that is paid several times: the sum of Q(X[row]) over `arguments`.

    Q(u) is the weighted cost of `scenarios`, whose A has a column for each entry of u. An argument
    of −1 stands for the constant 0.
    """

    scenarios: Scenarios
    arguments: np.ndarray

    def __init__(self, scenarios: Scenarios, arguments: ArrayLike) -> None:
        indices, width = np.array(arguments), scenarios.A.shape[1]
        if indices.ndim != 2 or indices.shape[1] != width or not len(indices):
            raise ValueError(
                f"arguments has shape {indices.shape}, but (copies, {width}) is needed"
            )
        if indices.size and (indices.dtype.kind not in "iu" or indices.min() < -1):
            raise ValueError("arguments must hold indices into X, or -1")
        vars(self).update(scenarios=scenarios, arguments=indices.astype(np.int64))

    def copies(self, size: int) -> list[Scenarios]:
        """Each copy as scenarios of its own, over an X of this size."""
        family, entries, copies = self.scenarios, self.scenarios.A.tocoo(), []
        for columns in self.arguments[:, entries.col]:
            kept = columns >= 0
            parts = entries.data[kept], (entries.row[kept], columns[kept])
            A = sparse.coo_array(parts, shape=(entries.shape[0], size))
            values = None if family.A_values is None else family.A_values[:, kept]
            copies.append(replace(family, A=A, A_values=values, group=None))
        return copies


@dataclass(frozen=True, eq=False, init=False)
class TwoStageProblem:
    """A first stage, whose variables may be integer, and continuous second stages.

    `lower` and `upper` bound X. `lazy` and `floor` change the speed, never the answer. Rows
    of `first` marked in `lazy` stay out of the master until they are violated. Cuts are made at
    max(X, `floor`), for second stages that have no interior, and so wild duals, where X is 0.
    """

    first: conic.Problem
    scenarios: tuple[Scenarios, ...]
    lower: np.ndarray
    upper: np.ndarray
    lazy: np.ndarray
    floor: np.ndarray
    shared: tuple[SharedCost, ...]

    def __init__(
        self,
        first: conic.Problem,
        scenarios: Scenarios | Sequence[Scenarios] = (),
        *,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        lazy: ArrayLike = False,
        floor: ArrayLike = -np.inf,
        shared: SharedCost | Sequence[SharedCost] = (),
    ) -> None:
        if not isinstance(first, conic.Problem):
            raise TypeError(f"expected a conic.Problem, not {type(first).__name__}")
        families = (scenarios,) if isinstance(scenarios, Scenarios) else tuple(scenarios)
        height, width = first.A.shape
        for family in families:
            if family.A.shape[1] != width:
                raise ValueError(f"A has {family.A.shape[1]} columns, but X has {width} entries")
        costs = (shared,) if isinstance(shared, SharedCost) else tuple(shared)
        for cost in costs:
            if (last := cost.arguments.max(initial=-1)) >= width:
                raise ValueError(f"arguments names variable {last}, but X has {width} entries")
        lower, upper = arrays.vector("lower", lower, width), arrays.vector("upper", upper, width)
        if np.any(lower == np.inf) or np.any(upper == -np.inf):
            raise ValueError("lower holds +inf, or upper holds -inf")
        if np.any((floor := arrays.vector("floor", floor, width)) == np.inf):
            raise ValueError("floor holds +inf")
        for array in (lower, upper, floor):
            array.flags.writeable = False
        vars(self).update(
            first=first,
            scenarios=families,
            lower=lower,
            upper=upper,
            lazy=arrays.vector("lazy", lazy, height).astype(bool),
            floor=floor,
            shared=costs,
        )

    @property
    def scenario_count(self) -> int:
        return sum(len(family) for family in self.scenarios)

    @property
    def is_linked(self) -> np.ndarray:
        """For each variable of X, whether a scenario or a shared cost depends on it."""
        is_linked = np.zeros(len(self.first.c), bool)
        for family in self.scenarios:
            is_linked |= np.diff(family.A.indptr) > 0
        for cost in self.shared:
            is_linked[cost.arguments[cost.arguments >= 0]] = True
        return is_linked

    @property
    def families(self) -> list[tuple[Scenarios, int]]:
        """All scenarios, the shared ones too, and how many times each family is paid."""
        shared = [(cost.scenarios, len(cost.arguments)) for cost in self.shared]
        return [(family, 1) for family in self.scenarios] + shared

    def cone(self, scenario: int, index: int) -> Cone:
        """One second-order cone of one scenario, counting scenarios through all patterns."""
        position = scenario
        for family in self.scenarios:
            if 0 <= position < len(family):
                return family.cone(position, index)
            position -= len(family)
        raise IndexError(f"there is no scenario {scenario}: the problem has {self.scenario_count}")


def minimising(problem: TwoStageProblem, factor: float) -> TwoStageProblem:
    """The problem that minimises `factor` times this one's objective."""
    first = problem.first
    first = replace(first, c=factor * first.c, offset=factor * first.offset, maximize=False)

    def scaled(family: Scenarios) -> Scenarios:
        return replace(family, cost=factor * shared_row(family.cost))

    shared = tuple(replace(cost, scenarios=scaled(cost.scenarios)) for cost in problem.shared)
    scenarios = tuple(map(scaled, problem.scenarios))
    return replace(problem, first=first, scenarios=scenarios, shared=shared)


def narrowed(family: Scenarios, columns: np.ndarray) -> Scenarios:
    """The same scenarios over these variables of X, which must include all that they depend on."""
    A = family.A
    start, shape = np.append(A.indptr[columns], A.nnz), (A.shape[0], len(columns))
    narrow = sparse.csc_array((A.data, A.indices, start), shape)
    return replace(family, cost=shared_row(family.cost), A=narrow, e=shared_row(family.e))


def shared_row(rows: np.ndarray) -> np.ndarray:
    """The one vector behind rows that are a broadcast of it; other rows as they are."""
    return rows[0] if rows.strides[0] == 0 and len(rows) else rows


def _one_row_each(name: str, values: ArrayLike, count: int, size: int) -> np.ndarray:
    array = np.asarray(values, dtype=float)
    if array.shape not in ((size,), (count, size)):
        raise ValueError(
            f"{name} has shape {array.shape}, but ({size},) or ({count}, {size}) is needed"
        )
    if not np.isfinite(shared_row(array) if array.ndim == 2 else array).all():
        raise ValueError(f"{name} holds NaN or infinity")
    return np.broadcast_to(array, (count, size))


def _canonical(
    name: str, matrix: Any, values: ArrayLike | None, count: int, height: int
) -> tuple[sparse.csc_array, np.ndarray | None]:
    """The matrix in sorted columns with repeats summed, and its values in that same order."""
    entries = arrays.entries(name, matrix)
    if entries.shape[0] != height:
        raise ValueError(f"{name} has shape {entries.shape}, but the cones have {height} rows")
    canonical = entries.tocsc()
    canonical.sum_duplicates()
    if values is None:
        return canonical, None
    rows = _one_row_each(f"{name}_values", values, count, entries.nnz)
    places = entries.col.astype(np.int64) * height + entries.row
    if np.all(np.diff(places) > 0):
        return canonical, rows
    target = np.unique(places, return_inverse=True)[1]
    merge = sparse.csr_array((np.ones(entries.nnz), (np.arange(entries.nnz), target)))
    return canonical, np.ascontiguousarray(rows @ merge)


def _with_values(matrix: sparse.csc_array, values: np.ndarray | None, row: int) -> sparse.csc_array:
    data = matrix.data if values is None else values[row]
    return sparse.csc_array((data, matrix.indices, matrix.indptr), shape=matrix.shape, copy=True)
