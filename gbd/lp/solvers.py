"""scipy's LP solver behind one small interface.

scipy ships HiGHS's own class, which restarts from a basis and gives dual rays. `linprog` does
neither.
"""

from __future__ import annotations

from contextlib import suppress
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np
import scipy

from gbd.problem.rows import Rows

_NO_LIMIT = 2**31 - 1
_HUGE = 1e19  # HiGHS takes more as infinite, and refuses it on the wrong side
_TOLERANCES = ("primal_feasibility_tolerance", "dual_feasibility_tolerance")
_NOTHING = np.zeros(0)


class Outcome(Enum):
    OPTIMAL = auto()
    INFEASIBLE = auto()
    UNBOUNDED = auto()
    LIMIT = auto()
    CUTOFF = auto()
    FAILED = auto()


class LpSolution(NamedTuple):
    """`dual` is positive on a row at its lower bound. For an infeasible LP it is a ray, if any."""

    outcome: Outcome
    x: np.ndarray = _NOTHING
    dual: np.ndarray = _NOTHING
    iterations: int = 0


def _highs_module() -> Any:
    """It is private, and takes long to import."""
    with suppress(ImportError, AttributeError):
        from scipy.optimize._highspy import _core

        if hasattr(_core._Highs, "getDualRay"):
            return _core
    raise ImportError(
        f"gbd needs the class of HiGHS that scipy 1.17.1 ships, and scipy {scipy.__version__} "
        "lacks it. Install a scipy that has it: pip install 'scipy~=1.17.1'"
    )


def _within_reach(lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.minimum(lower, _HUGE), np.maximum(upper, -_HUGE)


class HighsLp:
    """HiGHS's dual simplex, which keeps its basis and factorisation between solves."""

    def __init__(self, presolve: bool = False, scale: bool = True) -> None:
        self._core = _core = _highs_module()
        self._highs = _core._Highs()
        for name, value in (
            ("output_flag", False),
            ("presolve", "on" if presolve else "off"),
            ("solver", "simplex"),
            # Devex: steepest-edge weights would be rebuilt after each change of rows.
            ("simplex_dual_edge_weight_strategy", 1),
            ("small_matrix_value", 1e-12),
            ("large_matrix_value", np.inf),
        ):
            self._highs.setOptionValue(name, value)
        if not scale:
            self._highs.setOptionValue("simplex_scale_strategy", 0)
        self._has_factors = False
        self._limits: tuple[int | None, float] = None, np.inf
        status, basis = _core.HighsModelStatus, _core.HighsBasisStatus
        self._outcomes = {
            status.kOptimal: Outcome.OPTIMAL,
            status.kInfeasible: Outcome.INFEASIBLE,
            status.kUnbounded: Outcome.UNBOUNDED,
            status.kIterationLimit: Outcome.LIMIT,
            status.kObjectiveBound: Outcome.CUTOFF,
            status.kTimeLimit: Outcome.LIMIT,
        }
        self._basis_status = np.array([basis.kNonbasic, basis.kBasic], dtype=object)

    def add_columns(self, cost: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
        start, none = np.zeros(len(cost), np.int32), np.zeros(0, np.int32)
        cost, ends = cost.clip(-_HUGE, _HUGE), _within_reach(lower, upper)
        self._check(self._highs.addCols(len(cost), cost, *ends, 0, start, none, _NOTHING))

    def add_rows(self, rows: Rows) -> None:
        start, size = rows.start[:-1].astype(np.int32), len(rows.value)
        self._check(
            self._highs.addRows(
                rows.height,
                *_within_reach(rows.lower, rows.upper),
                size,
                start,
                rows.column,
                rows.value,
            )
        )

    def delete_rows(self, positions: np.ndarray) -> None:
        self._check(self._highs.deleteRows(len(positions), positions.astype(np.int32)))

    def set_bounds(self, columns: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
        indices = columns.astype(np.int32)
        self._check(
            self._highs.changeColsBounds(len(columns), indices, *_within_reach(lower, upper))
        )

    def solve(
        self, seconds: float, iterations: int | None = None, cutoff: float = np.inf
    ) -> LpSolution:
        highs = self._highs
        # HiGHS's clock runs on from one solve to the next.
        highs.setOptionValue("time_limit", highs.getRunTime() + seconds)
        if (iterations, cutoff) != self._limits:
            self._limits = iterations, cutoff
            highs.setOptionValue("simplex_iteration_limit", iterations or _NO_LIMIT)
            highs.setOptionValue("objective_bound", float(cutoff))
        highs.run()
        outcome = self._outcomes.get(highs.getModelStatus(), Outcome.FAILED)
        self._has_factors = outcome is not Outcome.FAILED and highs.getNumNz() > 0
        spent = highs.getInfoValue("simplex_iteration_count")[1]
        if outcome is Outcome.INFEASIBLE:
            _, found, ray = highs.getDualRay()
            return LpSolution(outcome, _NOTHING, np.array(ray) if found else _NOTHING, spent)
        solution = highs.getSolution()
        is_early = outcome is Outcome.LIMIT or outcome is Outcome.CUTOFF
        if outcome is Outcome.OPTIMAL or (is_early and solution.dual_valid):
            x, dual = np.array(solution.col_value, float), np.array(solution.row_dual, float)
            return LpSolution(outcome, x, dual, spent)
        return LpSolution(outcome, iterations=spent)

    def solve_afresh(self, seconds: float) -> LpSolution:
        """Solve with a new scaling and no basis."""
        self._highs.passModel(self._highs.getLp())
        return self.solve(seconds)

    def set_tolerance(self, infeasibility: float) -> None:
        for name in _TOLERANCES:
            self._highs.setOptionValue(name, infeasibility)

    def basis(self) -> tuple[np.ndarray, np.ndarray] | None:
        """Which columns and which rows are basic."""
        highs = self._highs
        # Asked for the basis of an LP that it has never factorised, HiGHS crashes.
        if not (self._has_factors and highs.getNumNz()) or not highs.getBasis().valid:
            return None
        status, basic = highs.getBasicVariables()
        if status != self._core.HighsStatus.kOk:
            return None
        width = highs.getNumCol()
        # Row k is listed as −1 − k, which counts from the end.
        is_basic = np.zeros(width + len(basic), bool)
        is_basic[basic] = True
        return is_basic[:width], is_basic[: width - 1 : -1]

    def restart(self, basic_columns: np.ndarray, basic_rows: np.ndarray) -> None:
        basis = self._core.HighsBasis()
        basis.col_status = self._basis_status[basic_columns.view(np.int8)].tolist()
        basis.row_status = self._basis_status[basic_rows.view(np.int8)].tolist()
        basis.alien = False
        self._check(self._highs.setBasis(basis))

    def _check(self, status: Any) -> None:
        # HiGHS returns its errors, and an LP that silently lacks a change proves nothing.
        if status == self._core.HighsStatus.kError:
            raise RuntimeError("HiGHS refused a change to the master LP")
