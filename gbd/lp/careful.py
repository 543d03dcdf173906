"""An LP solved with every precaution, for when the quick answer does not check.

Fixed variables leave the LP and rows of one entry become bounds, so a big M that is switched off
does no harm. The rest is scaled and solved in several ways, until an answer checks on the LP as it
was given. A point that breaks a row is refined: the LP is moved to it, magnified and solved again
(Gleixner, Steffy and Wolter, 2016).
"""

from __future__ import annotations

import time

import numpy as np
from scipy import sparse

from gbd.lp.proof import NONE, proven_bound, proves_empty
from gbd.lp.solvers import HighsLp, LpSolution, Outcome
from gbd.problem.rows import EXACT, Rows, rows_of

_TOLERANCE = 1e-10  # the finest that HiGHS takes
_AGREEMENT = 1e-10  # of their terms, between a cost and its bound, or a row and its side
_REFINEMENTS = 2  # each gains up to `_MAGNIFY`
_MAGNIFY = 1e7  # more would push the loose sides past what HiGHS takes as finite
_WIDEST = 1e12  # a row's entries further below its largest may be noise, and set no scale
_VANISHED = 1e-60  # an interior point's duals get this small, and dividing by them would overflow
_DEAREST = 1e6  # under a larger cost, HiGHS's absolute tolerance is lost in rounding


def solve_carefully(
    cost: np.ndarray, rows: Rows, lower: np.ndarray, upper: np.ndarray, seconds: float
) -> LpSolution:
    """The best answer found. `Outcome.INFEASIBLE` comes only with a ray that checks."""
    lp = _Stripped(rows, lower, upper, time.monotonic() + seconds)
    sizes = np.abs(cost[(cost != 0) & (lower < upper)])
    cheapest, dearest = (sizes.min(), sizes.max()) if len(sizes) else (1.0, 1.0)
    units = dict.fromkeys([max(cheapest, dearest / _DEAREST**2), max(cheapest, dearest / _DEAREST)])
    best, merit, has_sought_ray = LpSolution(Outcome.FAILED), (False, -np.inf), False
    for unit, presolve in ((unit, presolve) for presolve in (False, True) for unit in units):
        found = lp.solve(cost / unit, presolve)
        if found.outcome is Outcome.LIMIT:
            return found
        is_feasible = found.outcome is Outcome.OPTIMAL and not lp.excess(found.x).any()
        if not is_feasible and found.outcome is not Outcome.UNBOUNDED and not has_sought_ray:
            has_sought_ray = True
            if (ray := lp.ray()) is not None:
                return LpSolution(Outcome.INFEASIBLE, dual=ray)
        if found.outcome is Outcome.OPTIMAL:
            found = found._replace(dual=found.dual * unit)
            parts = np.arange(rows.height), found.dual, (lower, upper), found.x, EXACT * cheapest
            bound, *_ = proven_bound(cost, rows, *parts, NONE)
            if is_feasible and cost @ found.x - bound <= _AGREEMENT * np.abs(cost * found.x).sum():
                return found
            if (is_feasible, bound) >= merit:
                best, merit = found, (is_feasible, bound)
        elif found.outcome is Outcome.UNBOUNDED and merit[1] == -np.inf:
            best = found
    return best


class _Stripped:
    """The LP without its fixed variables, and with its rows of one entry as bounds."""

    def __init__(self, rows: Rows, lower: np.ndarray, upper: np.ndarray, deadline: float) -> None:
        self._rows, self._box, self._deadline = rows, (lower, upper), deadline
        self._matrix = matrix = rows.matrix(len(lower))
        is_fixed = lower == upper
        shift = matrix @ np.where(is_fixed, lower, 0)
        self._sides = np.array([rows.lower - shift, rows.upper - shift])
        self._free = free = sparse.csr_array(matrix.multiply(~is_fixed))
        free.data[np.abs(free.data) < _VANISHED] = 0
        free.eliminate_zeros()
        lengths = np.diff(free.indptr)
        self._long, self._used = np.flatnonzero(lengths > 1), np.flatnonzero(lengths)
        self._scale = np.ones(rows.height)
        if free.nnz:
            sizes, starts = np.abs(free.data), free.indptr[self._used]
            largest = np.maximum.reduceat(sizes, starts)
            least = np.maximum(np.minimum.reduceat(sizes, starts), largest / _WIDEST)
            self._scale[self._used] = 1 / np.sqrt(largest * least)
        self._single = single = np.flatnonzero(lengths == 1)
        self._column, self._entry = (
            part[free.indptr[single]] for part in (free.indices, free.data)
        )
        self._ends = np.sort(self._sides[:, single] / self._entry, axis=0)
        self._bounds = np.array([lower, upper])
        np.maximum.at(self._bounds[0], self._column, self._ends[0])
        np.minimum.at(self._bounds[1], self._column, self._ends[1])

    def excess(self, x: np.ndarray) -> np.ndarray:
        """By how much each row is broken: positive below its lower side, and 0 for rounding."""
        rows, activity = self._rows, self._matrix @ x
        excess = np.clip(activity, rows.lower, rows.upper) - activity
        allowed = _AGREEMENT * (abs(self._free) @ np.abs(x)) + EXACT * (abs(self._matrix) @ abs(x))
        return excess * (np.abs(excess) > allowed)

    def solve(self, cost: np.ndarray, presolve: bool) -> LpSolution:
        long, best = self._long, None
        # Bounds that cross are either rounding, or shown up by `excess`.
        bounds = np.clip([self._bounds.min(axis=0), self._bounds[1]], *self._box)
        matrix = sparse.csr_array(self._free[long].multiply(self._scale[long, None]))
        sides = self._sides[:, long] * self._scale[long]
        centre, zoom = np.zeros(len(cost)), 1.0
        for _ in range(1 + _REFINEMENTS):
            rows = rows_of(matrix, *(zoom * (sides - matrix @ centre)))
            found = self._run(cost, rows, zoom * (bounds - centre), presolve)
            if found.outcome is not Outcome.OPTIMAL:
                return best or found
            centre, dual = np.clip(centre + found.x / zoom, *bounds), np.zeros(self._rows.height)
            dual[long] = found.dual * self._scale[long]
            best = found._replace(x=centre, dual=self._with_single_rows(dual, cost))
            if not (worst := np.abs(self.excess(centre) * self._scale)[long].max(initial=0)):
                break
            zoom = min(1 / worst, zoom * _MAGNIFY)
        assert best is not None
        return best

    def _with_single_rows(self, dual: np.ndarray, cost: np.ndarray) -> np.ndarray:
        """Hand each reduced cost to the row that gave the variable its bound."""
        dual *= np.isfinite(np.where(dual > 0, *self._sides))
        reduced = (cost - dual @ self._matrix)[self._column]
        holds = np.where(reduced > 0, *(self._ends == self._bounds[:, self._column]))
        holds &= np.isfinite(np.where(reduced > 0, *self._ends))
        first = np.flatnonzero(holds)[np.unique(self._column[holds], return_index=True)[1]]
        dual[self._single[first]] = reduced[first] / self._entry[first]
        return dual

    def ray(self) -> np.ndarray | None:
        """Weights of the rows that prove them contradictory: the duals of breaking them least."""
        rows, (lower, upper), used = self._rows, self._box, self._used
        numbers, ray = np.arange(rows.height), self.excess(np.clip(0, lower, upper))
        ray[used] = 0
        if proves_empty(rows, numbers, ray, self._box):
            return ray
        matrix, unit = (
            self._free[used].multiply(self._scale[used, None]),
            sparse.eye_array(len(used)),
        )
        cost = np.repeat([0.0, 1.0], [len(lower), 2 * len(used)])
        bounds = np.hstack([self._box, np.repeat([[0], [np.inf]], 2 * len(used), axis=1)])
        for zoom in (1.0, _MAGNIFY):
            sides = zoom * self._sides[:, used] * self._scale[used]
            elastic = rows_of(sparse.hstack([matrix, unit, -unit]), *sides)
            if (found := self._run(cost, elastic, zoom * bounds, False)).outcome is Outcome.OPTIMAL:
                ray = np.zeros(rows.height)
                ray[used] = found.dual * self._scale[used]
                if proves_empty(rows, numbers, ray, self._box):
                    return ray
        return None

    def _run(self, cost: np.ndarray, rows: Rows, bounds: np.ndarray, presolve: bool) -> LpSolution:
        # HiGHS's own scaling is thrown by entries that are only noise, so it is the second try.
        lp = HighsLp(presolve, scale=presolve)
        lp.set_tolerance(_TOLERANCE)
        lp.add_columns(cost * (bounds[0] < bounds[1]), *bounds)
        lp.add_rows(rows)
        return lp.solve(max(self._deadline - time.monotonic(), 0.0))
