"""The master LP: which rows and columns are in it, and what its duals prove.

Its variables are X, then the lifted variables of the cones, then one θ for each cut group. A
variable enters the LP with the first row that holds it, so lazy parts of a model cost nothing.

No bound is taken on the LP solver's word. Any duals y give the bound
yᵀ(row sides) + min (cost − Aᵀy)ᵀx over the variables' bounds, and that is the one reported.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from conic.kernels.jit import kernel
from gbd.first_stage import FirstStage
from gbd.lp import LpSolution, Outcome, new_lp
from gbd.pool import Kind, Pool
from gbd.rows import Rows

_IDLE_SOLVES = 10
_DUAL_TOLERANCE = 1e-6
_SHARP = 1e-9
_NO_CUT_YET = -1e30


class Point(NamedTuple):
    """An LP's answer. `bound` and `reduced_cost` are in the problem's own money."""

    outcome: Outcome
    bound: float
    x: np.ndarray = np.zeros(0)
    reduced_cost: np.ndarray = np.zeros(0)


class Basis(NamedTuple):
    """A basis that outlives changes to the LP: any row added since is basic."""

    generation: int
    basic_columns: np.ndarray
    tight_rows: np.ndarray


class Master:
    def __init__(self, stage: FirstStage, groups: int) -> None:
        self._stage = stage
        lifted = stage.cones.lifted_count
        self.theta = stage.size + lifted + np.arange(groups)
        self.theta_unit = stage.unit / max(groups, 1)
        """The money in one θ: however many there are, their tolerances add up to the same."""
        # HiGHS takes no LP without a column, so there is a spare one if need be.
        spare = np.zeros(int(stage.size + lifted + groups == 0))
        costs = [stage.cost, np.zeros(lifted), np.full(groups, self.theta_unit), spare]
        self.cost = np.concatenate(costs) / stage.unit
        endless = np.full(lifted + groups, np.inf)
        self._root_lower = np.concatenate([stage.lower, np.zeros(lifted), -endless[lifted:], spare])
        self._root_upper = np.concatenate([stage.upper, endless, spare])
        self._lower, self._upper = self._root_lower.copy(), self._root_upper.copy()
        self._rest = np.zeros(len(self.cost))
        self._rest[self.theta] = _NO_CUT_YET
        self.pool = Pool(len(self.cost))
        self.iterations = 0
        self._lp = new_lp()
        self._position = np.full(len(self.cost), -1, np.int32)
        self._columns = self._rows = self._idle = np.zeros(0, np.int64)
        self._enter_columns(np.union1d(np.flatnonzero(stage.cost), [0]))
        self.pool.add_model(stage.rows.take(np.flatnonzero(stage.lazy)), Kind.LAZY)
        self.enter(self.pool.add_model(stage.rows.take(np.flatnonzero(~stage.lazy)), Kind.MODEL))

    def add(self, rows: Rows, kind: Kind, x: np.ndarray | None = None, anchor: float = 1.0) -> int:
        """Add cuts; given x, only those that it breaks enter the LP now. Returns how many did."""
        if not rows.height:
            return 0
        numbers = self.store(rows, kind)
        if kind in (Kind.LAZY, Kind.RECOURSE):
            numbers = np.unique(numbers[self.pool.waiting[numbers]])
        if x is not None:
            numbers = self.pool.broken(numbers, x, anchor)
        return self.enter(numbers)

    def store(self, rows: Rows, kind: Kind) -> np.ndarray:
        """Add cuts to the pool alone."""
        return self.pool.add(rows, kind, self._root_lower, self._root_upper)

    def enter(self, numbers: np.ndarray) -> int:
        """Put rows of the pool into the LP."""
        if len(numbers):
            rows = self.pool.rows(numbers)
            absent = rows.column[self._position[rows.column] < 0]
            if len(absent):
                self._enter_columns(np.unique(absent))
            self._lp.add_rows(rows._replace(column=self._position[rows.column]))
            self.pool.waiting[numbers] = False
            self._rows = np.concatenate([self._rows, numbers])
            self._idle = np.concatenate([self._idle, np.zeros(len(numbers), np.int64)])
        return len(numbers)

    def sharpen(self) -> bool:
        """Hold rows to a finer tolerance from now on, which steep cuts need. False if it was so."""
        was_blunt = self.pool.tolerance > 3 * _SHARP
        self.pool.tolerance = 3 * _SHARP
        self._lp.set_tolerance(_SHARP)
        return was_blunt

    def retire_idle(self) -> None:
        """Take out the rows that have not mattered for a while, once they are many."""
        idle = (self._idle > _IDLE_SOLVES) & (self.pool.kind[self._rows] != Kind.MODEL)
        if np.count_nonzero(idle) > 10 + 0.1 * len(idle):
            basis = self._lp.basis()
            self._remove(idle if basis is None else idle & basis[1])
        if self.pool.is_full():
            self._rows = self.pool.compact(self._rows)

    def drop_local(self) -> None:
        """Take out the rows that held only in the last node."""
        self._remove(self.pool.kind[self._rows] == Kind.LOCAL)

    def drop_cuts(self) -> None:
        """Take out all but the model's rows: the last resort when the LP solver fails."""
        self._remove(self.pool.kind[self._rows] != Kind.MODEL)

    def bring_back(self, x: np.ndarray, lazy: bool, anchor: float = 1.0) -> int:
        """Put in the waiting rows that x breaks; of the second stage's cuts, only the worst."""
        numbers = self.pool.violated(x, lazy, anchor)
        room = 50 + 3 * len(self.theta)
        if len(numbers) > room and x[self.theta].min(initial=0) > _NO_CUT_YET:
            is_cut = self.pool.kind[numbers] == Kind.RECOURSE
            cuts = numbers[is_cut]
            worst = cuts[np.argsort(-self.pool.violation(cuts, x, anchor), kind="stable")[:room]]
            numbers = np.concatenate([numbers[~is_cut], worst])
        return self.enter(numbers)

    def set_bounds(self, lower: np.ndarray, upper: np.ndarray) -> None:
        size = self._stage.size
        changed = np.flatnonzero((lower != self._lower[:size]) | (upper != self._upper[:size]))
        self._lower[:size], self._upper[:size] = lower, upper
        changed = changed[self._position[changed] >= 0]
        if len(changed):
            self._lp.set_bounds(self._position[changed], lower[changed], upper[changed])

    def solve(self, seconds: float, iterations: int | None = None) -> Point:
        """Solve from the last basis, and from scratch if that answer proves nothing."""
        solution = self._lp.solve(seconds, iterations)
        if solution.outcome is Outcome.INFEASIBLE and self._proves_empty(solution.dual):
            return Point(Outcome.INFEASIBLE, np.inf)
        point = self._read(solution)
        unproven = point.bound == -np.inf and np.all(self._position[self.theta] >= 0)
        if solution.outcome is Outcome.LIMIT or (
            solution.outcome is Outcome.OPTIMAL and not unproven
        ):
            return point
        again = self._lp.solve_afresh(seconds)
        if again.outcome is not Outcome.INFEASIBLE:
            return self._read(again)
        if solution.outcome is Outcome.INFEASIBLE or self._proves_empty(again.dual):
            return Point(Outcome.INFEASIBLE, np.inf)
        return Point(Outcome.FAILED, -np.inf)

    def descent_direction(self, seconds: float) -> np.ndarray | None:
        """A direction in which an unbounded LP falls without end."""
        columns, rows = self._columns, self.pool.rows(self._rows)
        lp = new_lp()
        lower, upper = -1.0 * np.isinf(self._lower[columns]), 1.0 * np.isinf(self._upper[columns])
        lp.add_columns(self.cost[columns], lower, upper)
        sides = (np.where(np.isinf(side), side, 0) for side in (rows.lower, rows.upper))
        lp.add_rows(Rows(rows.start, self._position[rows.column], rows.value, *sides))
        solution = lp.solve(seconds)
        if solution.outcome is not Outcome.OPTIMAL or self.cost[columns] @ solution.x > -1e-9:
            return None
        direction = self._rest.copy()
        direction[columns] = solution.x
        return direction

    def basis(self) -> Basis | None:
        basis = self._lp.basis()
        if basis is None:
            return None
        tight = self._rows[~basis[1]].astype(np.int32)
        return Basis(self.pool.generation, np.flatnonzero(basis[0]).astype(np.int32), tight)

    def restart(self, basis: Basis | None) -> None:
        """Go back to a saved basis, with the rows that it needs."""
        if basis is None or basis.generation != self.pool.generation:
            return
        absent = basis.tight_rows[~np.isin(basis.tight_rows, self._rows)].astype(np.int64)
        if np.any(self.pool.kind[absent] == Kind.LOCAL):
            return
        self.enter(absent)
        basic_columns = np.zeros(len(self._columns), bool)
        basic_columns[basis.basic_columns] = True
        self._lp.restart(basic_columns, ~np.isin(self._rows, basis.tight_rows))

    def _enter_columns(self, columns: np.ndarray) -> None:
        self._position[columns] = len(self._columns) + np.arange(len(columns))
        self._columns = np.concatenate([self._columns, columns])
        self._lp.add_columns(self.cost[columns], self._lower[columns], self._upper[columns])

    def _remove(self, leaving: np.ndarray) -> None:
        if leaving.any():
            numbers = self._rows[leaving]
            kind = self.pool.kind[numbers]
            self.pool.waiting[numbers] = (kind == Kind.LAZY) | (kind == Kind.RECOURSE)
            self._lp.delete_rows(np.flatnonzero(leaving))
            self._rows, self._idle = self._rows[~leaving], self._idle[~leaving]

    def _read(self, solution: LpSolution) -> Point:
        self.iterations += solution.iterations
        if not len(solution.x):
            outcome = Outcome.FAILED if solution.outcome is Outcome.INFEASIBLE else solution.outcome
            return Point(outcome, -np.inf)
        x = self._rest.copy()
        x[self._columns] = solution.x
        np.minimum(np.maximum(x, self._lower, out=x), self._upper, out=x)
        combined, level = self.pool.combine(self._rows, solution.dual)
        reduced = self.cost - combined
        level += _least(reduced, self._lower, self._upper, x, _DUAL_TOLERANCE)
        if solution.outcome is Outcome.OPTIMAL:
            self._idle = (self._idle + 1) * (solution.dual == 0)
        unit = self._stage.unit
        return Point(solution.outcome, level * unit + self._stage.offset, x, reduced * unit)

    def _proves_empty(self, ray: np.ndarray) -> bool:
        """Whether the rows, summed with these weights, cannot hold within the bounds."""
        if not ray.any():
            return False
        combined, level = self.pool.combine(self._rows, ray / np.abs(ray).max())
        return level + _least(-combined, self._lower, self._upper, 0 * combined, 1e-10) > 1e-9


@kernel
def _least(
    slope: np.ndarray, lower: np.ndarray, upper: np.ndarray, x: np.ndarray, tolerance: float
) -> float:
    """The least slopeᵀx within the bounds.

    Towards a missing bound, a slope within the tolerance is rounding: it is charged at x.
    """
    total = 0.0
    for j in range(len(slope)):
        if slope[j] != 0:
            end = lower[j] if slope[j] > 0 else upper[j]
            if abs(end) < np.inf or abs(slope[j]) > tolerance:
                total += slope[j] * end
            else:
                total += slope[j] * x[j] - abs(slope[j] * x[j])
    return total
