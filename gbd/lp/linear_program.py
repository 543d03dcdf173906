"""The master's LP solver, offered to plug-ins that solve small LPs of their own."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gbd.lp.solvers import HighsLp, Outcome
from gbd.problem import arrays
from gbd.problem.rows import rows_of


class LinearProgram:
    """Minimise costᵀx within bounds and rows. Each solve starts from the last one's basis.

    Each `lower` and `upper` may be one number for all.
    """

    def __init__(self, cost: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> None:
        costs = arrays.numbers("cost", cost)
        if costs.ndim != 1:
            raise ValueError(f"cost must be a vector, but has shape {costs.shape}")
        self._lp, self._size = HighsLp(), len(costs)
        self._lp.add_columns(costs, *_ends(lower, upper, self._size))

    def add_rows(self, matrix: Any, lower: Any, upper: Any = np.inf) -> None:
        """Require lower ≤ matrix @ x ≤ upper."""
        entries = arrays.entries("matrix", matrix)
        if entries.shape[1] != self._size:
            raise ValueError(f"matrix has shape {entries.shape}, but x has {self._size} entries")
        ends = _ends(np.squeeze(lower), np.squeeze(upper), entries.shape[0])
        self._lp.add_rows(rows_of(entries, *ends))

    def set_bounds(self, columns: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> None:
        chosen = arrays.indices("columns", columns, self._size)
        self._lp.set_bounds(chosen, *_ends(lower, upper, len(chosen)))

    def solve(self) -> tuple[np.ndarray, np.ndarray] | None:
        """An optimal x and the rows' duals, positive at a lower bound. None if there is none."""
        solution = self._lp.solve(np.inf)
        return (solution.x, solution.dual) if solution.outcome is Outcome.OPTIMAL else None


def _ends(lower: ArrayLike, upper: ArrayLike, size: int) -> tuple[np.ndarray, np.ndarray]:
    return arrays.vector("lower", lower, size), arrays.vector("upper", upper, size)
