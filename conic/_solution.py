"""What a solve returns."""

import enum
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from ._problem import Cones


class Status(enum.StrEnum):
    """How a solve ended. Only the first three are claims about the problem."""

    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    REDUCED_ACCURACY = "reduced_accuracy"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    NUMERICAL_FAILURE = "numerical_failure"


Number = TypeVar("Number", float, np.ndarray)


class Residuals(NamedTuple, Generic[Number]):
    """Relative errors on the user's data, in the maximum norm."""

    primal: Number
    dual: Number
    gap: Number


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution:
    """An optimum, a certificate, or the best point found.

    `z` lies in the dual cone whatever the status. If infeasible, Aᵀz = 0 and bᵀz = −1. If
    unbounded, A x + s = 0 and a unit step along x improves the objective by 1.
    """

    status: Status
    objective: float
    dual_objective: float
    iterations: int
    residuals: Residuals[float]
    x: np.ndarray
    s: np.ndarray
    z: np.ndarray
    cones: Cones = field(repr=False)

    def cone_dual(self, index: int) -> tuple[float, np.ndarray]:
        """The dual (μ, u) of one second-order cone, with ‖u‖ ≤ μ."""
        dual = self.z[self.cones.soc_rows(index)]
        return float(dual[0]), dual[1:]


@dataclass(frozen=True, eq=False, kw_only=True)
class BatchSolution:
    """The fields of `Solution`, each with a leading batch axis. `batch[k]` is one `Solution`."""

    status: np.ndarray
    objective: np.ndarray
    dual_objective: np.ndarray
    iterations: np.ndarray
    residuals: Residuals[np.ndarray]
    x: np.ndarray
    s: np.ndarray
    z: np.ndarray
    cones: Cones = field(repr=False)

    def cone_dual(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        """The duals (μ, u) of one second-order cone in every problem."""
        dual = self.z[:, self.cones.soc_rows(index)]
        return dual[:, 0], dual[:, 1:]

    def __len__(self) -> int:
        return len(self.status)

    def __getitem__(self, k: int) -> Solution:
        primal, dual, gap = self.residuals
        return Solution(
            status=Status(self.status[k]),
            objective=float(self.objective[k]),
            dual_objective=float(self.dual_objective[k]),
            iterations=int(self.iterations[k]),
            residuals=Residuals(float(primal[k]), float(dual[k]), float(gap[k])),
            x=self.x[k],
            s=self.s[k],
            z=self.z[k],
            cones=self.cones,
        )
