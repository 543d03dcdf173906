"""The master LP: which rows and columns are in it, and what its duals prove.

Its variables are X, then the lifted variables of the cones, then one θ for each cut group; for
shared costs, one more θ for their total and then one for each copy. A
variable enters the LP with the first row that holds it, so lazy parts of a model cost nothing.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from conic import kernel
from gbd.cuts.pool import Kind, Pool
from gbd.cuts.rounding import rounding_cuts
from gbd.lp.careful import solve_carefully
from gbd.lp.proof import proven_bound, proves_empty
from gbd.lp.solvers import HighsLp, LpSolution, Outcome
from gbd.master.copies import Copies
from gbd.master.first_stage import FirstStage
from gbd.problem.rows import EXACT, TOLERANCE, Rows, dense_rows, rows_of
from gbd.subproblems.cut_model import CutModel
from gbd.subproblems.shared import SharedCuts

_IDLE_SOLVES = 10  # a row without a dual for longer seldom returns
_IDLE_ROWS, _IDLE_SHARE = 10, 0.1  # deleting rows costs a factorisation, so they go in batches
_CUTS_A_ROUND, _CUTS_A_GROUP = 50, 3  # more broken cuts than these only swell the LP
_BLUNT, _SHARP = 1e-7, 1e-9  # HiGHS's own tolerance, and nearly the finest that it takes
_NOISE = 1e-7  # of the cheapest cost: the error that a dual may have
# Iterations, and more for each row and column. Past these HiGHS is cycling, and would not stop.
_CYCLING, _CYCLING_EACH = 5000, 20
_NO_CUT_YET = -1e30  # a θ outside the LP breaks every cut
_MODEL, _LOCAL = int(Kind.MODEL), int(Kind.LOCAL)  # numpy compares with an enum slowly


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
    def __init__(self, stage: FirstStage, groups: int, shared: Sequence[SharedCuts] = ()) -> None:
        self._stage, self._groups, self._shared = stage, groups + bool(shared), shared
        self.iterations, self.pool, self._least = 0, Pool(0), -np.inf
        self._is_sharp = bool(self._groups and not len(stage.integer))
        self.is_careful = False
        """Whether, until the bounds next change, each LP is solved with every precaution."""
        self.rebuild(stage.unit)

    def rebuild(self, unit: float) -> None:
        """Start again without cuts, counting money in `unit`s: the LP's tolerances are absolute."""
        stage, groups, shared, self.unit = self._stage, self._groups, self._shared, unit
        lifted = stage.cones.lifted_count if stage.cone_count else 0
        self.theta = stage.size + lifted + np.arange(groups)
        self.theta_unit = unit / max(groups, 1)
        """The money in one θ: however many there are, their tolerances add up to the same."""
        width = stage.size + lifted + groups
        self._copies = Copies(shared, width - 1, self.theta_unit)
        self._has_total_row = False
        # HiGHS takes no LP without a column, so there is a spare one if need be.
        self.cost = np.zeros(max(width + self._copies.count, 1))
        self._root_lower, self._root_upper, self._rest = np.zeros((3, len(self.cost)))
        self.cost[: stage.size] = stage.cost / unit
        self.cost[self.theta] = self.theta_unit / unit
        self._root_lower[: stage.size], self._root_upper[: stage.size] = stage.lower, stage.upper
        second = slice(stage.size + lifted, width + self._copies.count)
        self._root_upper[stage.size : second.stop] = np.inf
        self._root_lower[second], self._rest[second] = -np.inf, _NO_CUT_YET
        self._lower, self._upper = self._root_lower.copy(), self._root_upper.copy()
        self.pool = Pool(len(self.cost), self.pool.generation + 1)
        self._is_integer = np.zeros(len(self.cost), bool)
        self._is_integer[stage.integer] = True
        self._has_local = False
        self._lp = HighsLp()
        self._position = np.full(len(self.cost), -1, np.int32)
        self._columns = self._rows = self._idle = np.zeros(0, np.int64)
        self._enter_columns(np.union1d(np.flatnonzero(stage.cost), [0]))
        parts = [(stage.rows, stage.lazy)]
        if stage.cone_count:
            cone_rows, is_needed = stage.cones.linear_rows(stage.lower, stage.upper)
            parts.append((cone_rows, ~is_needed | stage.has_lazy_cones))
        for rows, lazy in parts:
            self.pool.add_model(rows.take(np.flatnonzero(lazy)), Kind.LAZY)
            self.enter(self.pool.add_model(rows.take(np.flatnonzero(~lazy)), Kind.MODEL))
        self._set_tolerances()
        self.hold_above(self._least)

    def hold_above(self, objective: float) -> None:
        """Add a known bound on the objective as a row."""
        self._least = objective
        if objective > -np.inf:
            self.add(rows_of([self.cost], (objective - self._stage.offset) / self.unit), Kind.MODEL)

    def add(self, rows: Rows, kind: Kind, x: np.ndarray | None = None, anchor: float = 1.0) -> int:
        """Add cuts; given x, only those that it breaks enter the LP now. Returns how many did."""
        if not rows.height:
            return 0
        self._has_local |= kind is Kind.LOCAL
        numbers = self.store(rows, kind)
        if kind in (Kind.LAZY, Kind.RECOURSE):
            numbers = np.unique(numbers[self.pool.waiting[numbers]])
        if x is not None:
            numbers = self.pool.broken(numbers, x, anchor)
        return self.enter(numbers)

    def store(self, rows: Rows, kind: Kind) -> np.ndarray:
        """Add cuts to the pool alone."""
        return self.pool.add(rows, kind, self._root_lower, self._root_upper)

    def store_recourse(self, cuts: CutModel) -> None:
        """Put cuts of the second stage in the pool, where `bring_back` finds the broken ones."""
        count, is_optimality = len(cuts.group), cuts.group >= 0
        scale = np.where(is_optimality, 1 / self.theta_unit, 1.0)
        if not count:
            return
        columns = np.column_stack([np.tile(cuts.linked, (count, 1)), self.theta[cuts.group]])
        values = np.column_stack([-cuts.slope * scale[:, None], is_optimality])
        self.store(dense_rows(columns, values, cuts.constant * scale), Kind.RECOURSE)

    def add_tangents(self, x: np.ndarray, anchor: float = 1.0) -> int:
        """Cut x off from the cones, with rows scaled up if the LP would not notice them."""
        rows = self._stage.cones.separate(x, self.cone_tolerance if anchor else EXACT, anchor)
        magnified = rows._replace(value=rows.value / TOLERANCE, lower=rows.lower / TOLERANCE)
        return self.add(rows, Kind.TANGENT, x, anchor) or self.add(
            magnified, Kind.TANGENT, x, anchor
        )

    def enter(self, numbers: np.ndarray) -> int:
        """Put rows of the pool into the LP."""
        if len(numbers):
            rows = self.pool.rows(numbers)
            places = self._position[rows.column]
            if places.min(initial=0) < 0:
                self._enter_columns(np.unique(rows.column[places < 0]))
                places = self._position[rows.column]
            self._lp.add_rows(rows._replace(column=places))
            self.pool.waiting[numbers] = False
            self._rows = np.concatenate([self._rows, numbers])
            self._idle = np.concatenate([self._idle, np.zeros(len(numbers), np.int64)])
        return len(numbers)

    @property
    def cone_tolerance(self) -> float:
        return EXACT if self.is_careful else self._stage.cone_tolerance

    def sharpen(self) -> bool:
        """Hold rows and costs to a finer tolerance from now on. False if it was so."""
        was_sharp, self._is_sharp = self._is_sharp, True
        self._set_tolerances()
        return not was_sharp

    def take_care(self) -> bool:
        """Set `is_careful`. False if it was so."""
        was_careful, self.is_careful = self.is_careful, True
        self._set_tolerances()
        return not was_careful

    def _set_tolerances(self) -> None:
        tolerance = _SHARP if self._is_sharp else _BLUNT
        self._lp.set_tolerance(tolerance)
        self.pool.tolerance = 0.0 if self.is_careful else 3 * tolerance

    def retire_idle(self) -> None:
        """Take out the rows that have not mattered for a while, once they are many."""
        idle = (self._idle > _IDLE_SOLVES) & (self.pool.kind[self._rows] != _MODEL)
        if not self.is_careful and np.count_nonzero(idle) > _IDLE_ROWS + _IDLE_SHARE * len(idle):
            basis = self._lp.basis()
            self._remove(idle if basis is None else idle & basis[1])
        if self.pool.is_full():
            self._rows = self.pool.compact(self._rows)

    def drop_local(self) -> None:
        """Take out the rows that held only in the last node."""
        if self._has_local:
            self._remove(self.pool.kind[self._rows] == Kind.LOCAL)
            self._has_local = False

    def drop_cuts(self) -> None:
        """Take out all but the model's rows: the last resort when the LP solver fails."""
        self._remove(self.pool.kind[self._rows] != Kind.MODEL)

    def bring_back(
        self, x: np.ndarray, lazy: bool, anchor: float = 1.0, copies: bool = True
    ) -> int:
        """Put in the waiting rows that x breaks; of the second stage's cuts, only the worst.

        Without `copies`, as while a guide leads, the cuts of shared costs stay out.
        """
        numbers = self.pool.violated(x, lazy, anchor)
        room = _CUTS_A_ROUND + _CUTS_A_GROUP * len(self.theta)
        if len(numbers) > room and x[self.theta].min(initial=0) > _NO_CUT_YET:
            is_cut = self.pool.kind[numbers] == Kind.RECOURSE
            cuts = numbers[is_cut]
            worst = cuts[np.argsort(-self.pool.violation(cuts, x, anchor), kind="stable")[:room]]
            numbers = np.concatenate([numbers[~is_cut], worst])
        return self.enter(numbers) + (self._cut_copies(x, anchor) if copies else 0)

    def _cut_copies(self, x: np.ndarray, anchor: float = 1.0) -> int:
        """Put in the deepest cut that each copy of a shared cost breaks."""
        if not self._copies.count:
            return 0
        if not self._has_total_row and self._copies.have_cuts:
            self._has_total_row = True
            self.enter(self.pool.add_model(self._copies.total_row(), Kind.MODEL))
        return self.add(self._copies.deepest_cuts(x, anchor), Kind.TANGENT, x, anchor)

    def is_cut_off(self, x: np.ndarray) -> bool:
        """Whether x breaks a cut of the second stage that is not in the LP."""
        if len(self.pool.violated(x, lazy=False)):
            return True
        if not self._copies.count:
            return False
        numbers = self.store(self._copies.deepest_cuts(x, 1.0), Kind.TANGENT)
        return bool(len(self.pool.broken(numbers, x)))

    def round_tight_rows(self, x: np.ndarray) -> int:
        """Add the mixed-integer roundings that x breaks, of the rows that hold it."""
        numbers = self._rows[self.pool.violation(self._rows, x) > -TOLERANCE]
        numbers = numbers[self.pool.kind[numbers] != _LOCAL]
        bounds = self._root_lower, self._root_upper
        cuts = rounding_cuts(self.pool.rows(numbers), x, *bounds, self._is_integer)
        return self.add(cuts, Kind.TANGENT, x)

    def set_bounds(self, lower: np.ndarray, upper: np.ndarray) -> None:
        if self.is_careful:
            self.is_careful = False
            self._set_tolerances()
        changes = _move_bounds(self._lower, self._upper, lower, upper, self._position)
        if len(changes[0]):
            self._lp.set_bounds(*changes)

    def solve(self, seconds: float, iterations: int | None = None, cutoff: float = np.inf) -> Point:
        """Solve from the last basis, and from scratch if that answer proves nothing.

        It may stop early, at `Outcome.CUTOFF`, once the bound has reached `cutoff`.
        """
        if self.is_careful:
            return self._solve_carefully(seconds)
        enough = max((cutoff - self._stage.offset) / self.unit, _NO_CUT_YET)
        most = iterations or _CYCLING + _CYCLING_EACH * (len(self._rows) + len(self._columns))
        solution = self._lp.solve(seconds, most, enough + _BLUNT * (1 + abs(enough)))
        if solution.outcome is Outcome.CUTOFF:
            if (point := self._read(solution)).bound >= cutoff:
                return point
            solution = self._lp.solve(seconds, most)
        if not iterations and solution.outcome is Outcome.LIMIT and solution.iterations >= most:
            solution = self._lp.solve_afresh(seconds)
        point = self._read(solution)
        if self._is_settled(point) or iterations:
            return point
        if point.outcome is Outcome.OPTIMAL and self.sharpen():
            return self.solve(seconds, iterations, cutoff)
        point = self._read(self._lp.solve_afresh(seconds))
        return point if self._is_settled(point) else self._solve_carefully(seconds)

    def _is_settled(self, point: Point) -> bool:
        if point.outcome is Outcome.OPTIMAL:
            # There can be no bound while a θ has no cut.
            return point.bound > -np.inf or bool(np.any(self._position[self.theta] < 0))
        return point.outcome is not Outcome.FAILED

    def _solve_carefully(self, seconds: float) -> Point:
        columns, rows = self._columns, self._rows_in_lp()
        box = self._lower[columns], self._upper[columns]
        point = self._read(solve_carefully(self.cost[columns], rows, *box, seconds))
        # An LP that falls too gently for the solver to notice is still unbounded.
        if (
            point.outcome is Outcome.OPTIMAL
            and not self._is_settled(point)
            and self.descent_direction(seconds) is not None
        ):
            return Point(Outcome.UNBOUNDED, -np.inf)
        return point

    def _rows_in_lp(self) -> Rows:
        rows = self.pool.rows(self._rows)
        return rows._replace(column=self._position[rows.column])

    def descent_direction(self, seconds: float) -> np.ndarray | None:
        """A direction in which an unbounded LP falls without end."""
        columns, rows, cost = self._columns, self._rows_in_lp(), self.cost[self._columns]
        box = -1.0 * np.isinf(self._lower[columns]), 1.0 * np.isinf(self._upper[columns])
        low, high = (np.where(np.isinf(side), side, 0) for side in (rows.lower, rows.upper))
        found = solve_carefully(cost, rows._replace(lower=low, upper=high), *box, seconds)
        if not len(found.x) or cost @ found.x >= -EXACT * np.abs(cost * found.x).sum():
            return None
        direction = self._rest.copy()
        direction[columns] = found.x / np.abs(found.x).max()
        return direction

    def keeps_rows(self, direction: np.ndarray) -> bool:
        """Whether no row of the LP would ever stop the direction."""
        rows = self.pool.rows(self._rows)
        terms = abs(rows.matrix(len(direction))) @ np.abs(direction)
        return bool(np.all(self.pool.violation(self._rows, direction, 0.0) <= _SHARP * terms))

    def basis(self) -> Basis | None:
        basis = self._lp.basis()
        if basis is None:
            return None
        tight = self._rows[~basis[1]].astype(np.int32)
        return Basis(self.pool.generation, basis[0].nonzero()[0].astype(np.int32), tight)

    def restart(self, basis: Basis | None) -> None:
        """Go back to a saved basis, with the rows that it needs."""
        if basis is None or basis.generation != self.pool.generation:
            return
        is_basic, absent = _find_rows(self._rows, basis.tight_rows)
        if len(absent) and self.pool.kind[absent].max() == Kind.LOCAL:
            return
        self.enter(absent)
        basic_columns = np.zeros(len(self._columns), bool)
        basic_columns[basis.basic_columns] = True
        self._lp.restart(basic_columns, is_basic)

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
        rows, box = self.pool.all_rows, (self._lower, self._upper)
        if solution.outcome is Outcome.INFEASIBLE:
            if proves_empty(rows, self._rows, solution.dual, box):
                return Point(Outcome.INFEASIBLE, np.inf)
            return Point(Outcome.FAILED, -np.inf)
        if not len(solution.x):
            return Point(solution.outcome, -np.inf)
        x = _spread(self._rest, self._columns, solution.x, *box)
        noise = _NOISE * min(self._stage.cheapest, self.theta_unit) / self.unit
        level, _, reduced = proven_bound(
            self.cost, rows, self._rows, solution.dual, box, x, noise, self._stage.linked
        )
        if solution.outcome is Outcome.OPTIMAL:
            self._idle = (self._idle + 1) * (solution.dual == 0)
        return Point(
            solution.outcome, level * self.unit + self._stage.offset, x, reduced * self.unit
        )


@kernel
def _spread(
    rest: np.ndarray, columns: np.ndarray, values: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> np.ndarray:
    """All variables, within their bounds, from the values of those that are in the LP."""
    x = rest.copy()
    for position, j in enumerate(columns):
        x[j] = values[position]
    for j in range(len(x)):
        x[j] = min(max(x[j], lower[j]), upper[j])
    return x


@kernel
def _move_bounds(
    lower: np.ndarray,
    upper: np.ndarray,
    new_lower: np.ndarray,
    new_upper: np.ndarray,
    position: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Take on new bounds. Returns the LP's columns that changed, and their bounds."""
    changed, count = np.empty(len(new_lower), np.int64), 0
    for j in range(len(new_lower)):
        if lower[j] != new_lower[j] or upper[j] != new_upper[j]:
            lower[j], upper[j] = new_lower[j], new_upper[j]
            if position[j] >= 0:
                changed[count] = j
                count += 1
    return position[changed[:count]], lower[changed[:count]], upper[changed[:count]]


@kernel
def _find_rows(present: np.ndarray, tight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which rows are basic once the absent ones of `tight` are appended; and those rows."""
    wanted = np.sort(tight).astype(np.int64)
    is_absent, is_basic = np.ones(len(wanted), np.bool_), np.ones(len(present), np.bool_)
    for position, k in enumerate(np.searchsorted(wanted, present)):
        if k < len(wanted) and wanted[k] == present[position]:
            is_absent[k] = is_basic[position] = False
    absent = wanted[is_absent]
    return np.concatenate((is_basic, np.zeros(len(absent), np.bool_))), absent
