"""A sweep: solve every scenario at one X, and sum their cuts by group.

With z in the dual cone and Bᵀz = cost, weak duality gives Q(X) ≥ −zᵀ(A X + e) for every X. A
solver leaves a residual r = cost − Bᵀz, which adds rᵀY to that inequality, so the cut is exact
for costs that are off by r. For safety it is lowered by |r|ᵀ|Y|, with a wide margin on |Y|.
With Bᵀz = 0 instead, 0 ≥ −zᵀ(A X + e) wherever the scenario is feasible.

With `anchor` 0 in place of 1, e is left out and X stands for a direction. The cuts hold all the
same, since e has no part in what makes z feasible.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np
from scipy import sparse

import conic
from gbd.problem.standard_form import Scenarios, shared_row
from gbd.subproblems.elastic import Elastic
from gbd.subproblems.request import Care, Request

_CHUNK_ENTRIES = 1_000_000  # keeps the memory for solutions the same for any number of scenarios
_MARGIN_ON_Y = 10.0  # how much larger Y may be at another X
_USABLE_RESIDUAL = 1e-6  # a hundred times conic's tolerance: beyond it the solve went wrong
_BROKEN, _FEASIBLE = 5e-9, 1e-6  # a slack between these may give a cut, or count as none
_SEEN_BY_MASTER = 5e-7  # the pool overlooks a cut that is broken by less
_DEEPEST_CUTS = 24  # the feasibility cuts of further scenarios mostly repeat these
_PENALTIES = (1e2, 1e4, 1e6)  # times the dearest cost; the lowest that works gives the tamest duals
_DEAR = 1e6  # times the cheapest cost
_ROUNDING = 1e-15  # of a cut's terms, which are huge at the edge of a scenario's feasible set
_ITERATIONS = 50  # a scenario that takes more has no interior, and needs the elastic problem


@dataclass
class Sweep:
    """What a request gave. An affine function is a row: its constant, then its slope in linked X.

    With several points, the groups of one point follow those of the one before.
    """

    value: np.ndarray
    """For each group its weighted cost: ±inf if infeasible or unbounded, NaN if one failed."""
    cuts: np.ndarray
    """For each group an affine function below its cost; NaN if a scenario gave none."""
    feasibility_cuts: np.ndarray
    """Affine functions that are at most 0 at every feasible X."""
    failed: tuple[int, ...] = ()

    def __add__(self, other: Sweep) -> Sweep:
        return Sweep(
            _sum_of_costs(self.value, other.value),
            self.cuts + other.cuts,
            np.vstack([self.feasibility_cuts, other.feasibility_cuts]),
            self.failed + other.failed,
        )

    def distinct_feasibility_cuts(self) -> np.ndarray:
        """Scaled to a steepest slope of 1, and without repeats."""
        cuts = self.feasibility_cuts
        length = np.abs(cuts[:, 1:]).max(axis=1, initial=0)
        cuts = cuts / np.maximum(length, 1e-6 * np.abs(cuts[:, 0]))[:, None]
        return cuts[np.sort(np.unique(np.round(cuts, 7), axis=0, return_index=True)[1])]


def _sum_of_costs(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """An infeasible part makes the whole infeasible, whatever the other is."""
    is_infeasible = (first == np.inf) | (second == np.inf)
    return np.add(first, second, out=np.full(len(first), np.inf), where=~is_infeasible)


class Batch:
    """Scenarios of one pattern, whose A has a column for each linked variable only."""

    def __init__(self, family: Scenarios, numbers: np.ndarray, group_count: int) -> None:
        self.family, self.numbers, self.group_count = family, numbers, group_count

    def __reduce__(self) -> tuple[Any, ...]:
        # Pickle would write out a shared cost or e once for each scenario.
        family = self.family
        fields = vars(family) | {"cost": shared_row(family.cost), "e": shared_row(family.e)}
        return _unpickled, (fields, self.numbers, self.group_count)

    def split(self, parts: int) -> list[Batch]:
        """Parts of equal size, each with as few groups as can be."""
        assert self.family.group is not None
        pieces = np.array_split(np.argsort(self.family.group, kind="stable"), parts)
        return [
            Batch(self.family.take(k), self.numbers[k], self.group_count) for k in pieces if len(k)
        ]

    def sweep(self, request: Request) -> Sweep:
        family = self.family
        step = max(64, _CHUNK_ENTRIES // max(1, sum(family.B.shape)))
        every = np.arange(len(request.x) * len(family))
        parts = (
            self._sweep_chunk(*np.divmod(every[first : first + step], len(family)), request)
            for first in range(0, len(every), step)
        )
        return reduce(Sweep.__add__, parts)

    def _sweep_chunk(self, point: np.ndarray, which: np.ndarray, request: Request) -> Sweep:
        """Solve each of these scenarios at its point, and again where that is not accurate."""
        family = self.family
        value, cuts, refuting = self._solve(point, which, request)
        weight = family.weight[which]
        for care in (Care.FINE,) if family.cones.soc else (Care.FINE, Care.SIMPLEX):
            error = errors(value, cuts, request.x[point], request.anchor)
            again = np.flatnonzero(np.isnan(error) | (error * weight > request.accuracy))
            if len(again):
                better, own, more = self._solve(
                    point[again], which[again], request._replace(care=care)
                )
                new_error = errors(better, own, request.x[point[again]], request.anchor)
                gains = (new_error < error[again]) | (np.isnan(error[again]) & ~np.isnan(better))
                value[again[gains]], cuts[again[gains]] = better[gains], own[gains]
                refuting = np.vstack([refuting, more])
        failed = tuple(self.numbers[which[np.isnan(value)]].tolist())
        assert family.group is not None
        group = family.group[which] + self.group_count * point
        shape = (self.group_count * len(request.x), len(which))
        sums = sparse.csc_array((weight, group, np.arange(len(which) + 1)), shape)
        totals = sums @ value
        totals[group[value == np.inf]] = np.inf
        return Sweep(totals, sums @ cuts, refuting, failed)

    def _solve(
        self, point: np.ndarray, which: np.ndarray, request: Request
    ) -> tuple[np.ndarray, ...]:
        """Each scenario's value and cut, and the feasibility cuts."""
        family = self.family
        cost = shared_row(family.cost)
        cost = cost if cost.ndim == 1 else cost[which]
        b = self._right_sides(which, request.x, point, request.anchor)
        solved = request.solve(
            self._solver,
            b=b,
            c=None if cost.ndim == 1 else cost,
            A_values=None if family.B_values is None else -family.B_values[which],
        )
        optimal = solved.status == conic.Status.OPTIMAL
        cuts = self._cuts(which, solved.z, solved.x, cost, request.care)
        value = np.where(optimal, solved.objective, np.nan)
        cuts[~optimal] = np.nan
        unbounded = solved.status == conic.Status.UNBOUNDED
        value[unbounded] = -np.inf
        refuting = np.zeros((0, cuts.shape[1]))
        doubtful = np.flatnonzero((~optimal & ~unbounded) | (optimal & np.isnan(cuts[:, 0])))
        if len(doubtful):
            rays = self._cuts(which[doubtful], solved.z[doubtful], 0 * solved.x[doubtful], None)
            has_ray = (solved.status == conic.Status.INFEASIBLE)[doubtful]
            # An interior-point method's ray makes a shallow cut, and the master's optimum often
            # lies on such a cut, where there is no interior. The elastic problem cures both.
            order = doubtful[np.argsort(-_depth(rays, has_ray), kind="stable")]
            refuting, refuted = self._feasibility_cuts(
                point[order], which[order], b[order], request
            )
            # One cut refutes a point: its other scenarios need no second look.
            value[order[refuted]], rest = np.inf, order[~refuted]
            value[rest], cuts[rest] = self._priced(which[rest], b[rest], request)
        cuts[:, 0] -= _ROUNDING * np.einsum(
            "ij,ij->i", np.abs(cuts[:, 1:]), np.abs(request.x)[point]
        )
        # At a right-hand side of 0 the cost is 0 exactly, if it is finite.
        value[np.isfinite(value) & ~b.any(axis=1)] = 0
        # Without costs the exact cut is known, and the solver's would be rounding noise.
        cuts[np.broadcast_to(~cost.any(axis=-1), len(which))] = 0
        return value, cuts, refuting

    def _feasibility_cuts(
        self, point: np.ndarray, which: np.ndarray, b: np.ndarray, request: Request
    ) -> tuple[np.ndarray, np.ndarray]:
        """Cuts that the points break, from the first few scenarios if they give any.

        Also, for each scenario, whether its point was refuted.
        """
        cuts, refuted = [], np.zeros(len(which), bool)
        for part in np.split(np.arange(len(which)), [_DEEPEST_CUTS]):
            if len(part := part[~refuted[part]]):
                least = self._elastic.solve(which[part], b[part], None, request)
                found = self._cuts(which[part], least.z, least.y, None)
                slope, x = found[:, 1:], request.x[point[part]]
                height = request.anchor * found[:, 0] + (slope * x).sum(axis=1)
                outside = (height > _SEEN_BY_MASTER * _most(slope)) & (least.slack > _BROKEN)
                outside |= (height > 0) & (least.slack > _FEASIBLE)
                refuted |= np.isin(point, point[part[outside]])
                cuts.append(found[outside])
        return np.vstack(cuts), refuted

    def _priced(
        self, which: np.ndarray, b: np.ndarray, request: Request
    ) -> tuple[np.ndarray, np.ndarray]:
        """Values and cuts of scenarios that failed, or are infeasible by no more than rounding."""
        value, cuts = (
            np.full(len(which), np.nan),
            np.full((len(which), 1 + request.x.shape[1]), np.nan),
        )
        cost = self.family.cost[which]
        dearest = np.abs(cost).max(axis=1, initial=0)
        cheapest = np.where(cost != 0, np.abs(cost), np.inf).min(axis=1, initial=np.inf)
        # A cost far above the others is seldom in use, and a price above it would make wild cuts.
        tame = np.where(dearest > _DEAR * cheapest, cheapest, np.nan)
        for price in (penalty * size for size in (tame, dearest) for penalty in _PENALTIES):
            left = np.flatnonzero(np.isnan(value) & ~np.isnan(price))
            if len(left):
                price = np.where(dearest[left], price[left], 1.0)
                near = self._elastic.solve(which[left], b[left], price, request)
                made = self._cuts(which[left], near.z, near.y, cost[left], request.care)
                cuts[left] = np.where(np.isnan(made), cuts[left], made)
                priced = np.where(dearest[left], near.value, 0.0)
                value[left] = np.where(near.slack <= _FEASIBLE, priced, np.nan)
        return value, cuts

    def _right_sides(
        self, which: np.ndarray, x: np.ndarray, point: np.ndarray, anchor: float
    ) -> np.ndarray:
        family = self.family
        b = family.e[which] if anchor else np.zeros((len(which), family.A.shape[0]))
        x, point = x[point[0] : point[-1] + 1], point - point[0]
        if family.A_values is None:
            return b + (family.A @ x.T).T[point if len(x) > 1 else 0]
        rows, to_rows, columns, _ = self._linking
        b[:, rows] += (family.A_values[which] * x[:, columns][point]) @ to_rows
        return b

    def _cuts(
        self,
        which: np.ndarray,
        z: np.ndarray,
        y: np.ndarray,
        cost: np.ndarray | None,
        care: Care = Care.USUAL,
    ) -> np.ndarray:
        """Each scenario's affine function from its dual; NaN where that is too far off."""
        family = self.family
        cuts = np.empty((len(which), 1 + family.A.shape[1]))
        if family.A_values is None:
            cuts[:, 1:] = -(z @ family.A)
        else:
            cuts[:, 1:] = -(family.A_values[which] * z[:, family.A.indices]) @ self._linking[3]
        if family.B_values is None:
            paid = z @ family.B
        else:
            paid = (family.B_values[which] * z[:, family.B.indices]) @ _to_columns(family.B)
        residual = np.abs(paid if cost is None else paid - cost)
        if care is not Care.USUAL:
            # The dual of a row Y ≥ 0 can take up a residual at no cost, as that of a dear Y must.
            residual[residual < z @ self._sign_rows] = 0
        error = _MARGIN_ON_Y * np.einsum("ij,ij->i", residual, np.abs(y) + 1 / _MARGIN_ON_Y)
        cuts[:, 0] = -np.einsum("ij,ij->i", z, family.e[which]) - error
        size = np.abs(z).max(axis=1, initial=1.0) + (0 if cost is None else _most(cost))
        cuts[~(residual.max(axis=1, initial=0) <= _USABLE_RESIDUAL * size)] = np.nan
        return cuts

    @cached_property
    def _linking(self) -> tuple[np.ndarray, sparse.csr_array, np.ndarray, sparse.csr_array]:
        """The rows that X enters and the sum of A's entries into them; the same for columns."""
        A = self.family.A
        rows, target = np.unique(A.indices, return_inverse=True)
        to_rows = sparse.csr_array(
            (np.ones(A.nnz), target, np.arange(A.nnz + 1)), shape=(A.nnz, len(rows))
        )
        to_columns = _to_columns(A)
        return rows, to_rows, to_columns.indices, to_columns

    @cached_property
    def _sign_rows(self) -> sparse.csr_array:
        """The sizes of B's entries in the inequalities that hold one Y and nothing else."""
        family = self.family
        B, is_plain = abs(sparse.csr_array(family.B)), np.zeros(family.cones.size, bool)
        B.eliminate_zeros()
        is_plain[family.cones.nonneg_rows] = True
        is_plain &= (np.diff(B.indptr) == 1) & ~np.atleast_2d(shared_row(family.e)).any(axis=0)
        is_plain[family.A.indices] = False
        if family.B_values is not None:
            is_plain[family.B.indices[(family.B_values != family.B.data).any(axis=0)]] = False
        return sparse.csr_array(B.multiply(is_plain[:, None]))

    @cached_property
    def _solver(self) -> conic.Solver:
        family = self.family
        problem = conic.Problem(family.cost[0], -family.blocks(0)[1], family.e[0], family.cones)
        return conic.Solver(problem, conic.Settings(max_iterations=_ITERATIONS))

    @cached_property
    def _elastic(self) -> Elastic:
        return Elastic(self.family)


def _unpickled(fields: dict[str, Any], numbers: np.ndarray, group_count: int) -> Batch:
    return Batch(Scenarios(**fields), numbers, group_count)


def sweep_batches(batches: Sequence[Batch], threads: int | None, request: Request) -> Sweep:
    """One sweep of several batches, in this process."""
    request = request._replace(threads=threads)
    return reduce(Sweep.__add__, (batch.sweep(request) for batch in batches))


def errors(value: np.ndarray, cuts: np.ndarray, x: np.ndarray, anchor: float = 1.0) -> np.ndarray:
    """How far apart each value and its cut lie at their point; 0 where the value is infinite."""
    height = anchor * cuts[:, 0] + np.einsum("ij,ij->i", cuts[:, 1:], x)
    return np.where(np.isinf(value), 0.0, np.abs(np.where(np.isinf(value), 0.0, value) - height))


def _most(values: np.ndarray) -> np.ndarray:
    return np.abs(values).max(axis=-1, initial=0)


def _depth(rays: np.ndarray, has_ray: np.ndarray) -> np.ndarray:
    """How far X lies beyond each ray's cut, given that the ray's value there is 1."""
    length = np.nan_to_num(np.linalg.norm(rays[:, 1:], axis=1), nan=np.inf)
    return np.where(has_ray, 1 / np.maximum(length, 1e-300), -np.inf)


def _to_columns(matrix: sparse.csc_array) -> sparse.csr_array:
    """The matrix that sums a row of stored entries by column."""
    count, width = matrix.nnz, matrix.shape[1]
    return sparse.csc_array(
        (np.ones(count), np.arange(count), matrix.indptr), (count, width)
    ).tocsr()
