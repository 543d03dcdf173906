"""The solver behind CVXPY: `problem.solve(solver=CONIC())`. Needs the `cvxpy` extra."""

import dataclasses
import time
from typing import Any, ClassVar

try:
    from cvxpy import settings as keys
    from cvxpy.constraints import SOC
    from cvxpy.reductions.solution import Solution as CvxpySolution
    from cvxpy.reductions.solution import failure_solution
    from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver
    from cvxpy.reductions.solvers.utilities import extract_dual_value, get_dual_values
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        "conic.cvxpy needs CVXPY: pip install 'chargeplan[cvxpy]'", name=error.name
    ) from error

from ._problem import Cones, Problem
from ._settings import Settings
from ._solution import Solution, Status
from ._solver import solve

__all__ = ["CONIC"]

_STATUSES = {
    Status.OPTIMAL: keys.OPTIMAL,
    Status.INFEASIBLE: keys.INFEASIBLE,
    Status.UNBOUNDED: keys.UNBOUNDED,
    Status.REDUCED_ACCURACY: keys.OPTIMAL_INACCURATE,
    Status.ITERATION_LIMIT: keys.USER_LIMIT,
    Status.TIME_LIMIT: keys.USER_LIMIT,
    Status.NUMERICAL_FAILURE: keys.SOLVER_ERROR,
}


class CONIC(ConicSolver):
    """Keywords of `problem.solve` that CVXPY does not take itself are fields of `Settings`."""

    MIP_CAPABLE = False
    SUPPORTED_CONSTRAINTS: ClassVar[list[Any]] = [*ConicSolver.SUPPORTED_CONSTRAINTS, SOC]

    def name(self) -> str:
        return "CONIC"

    def supports_quad_obj(self) -> bool:
        return True

    def import_solver(self) -> None:
        """Nothing to import: this module is part of the solver."""

    def cite(self, data: Any) -> str:
        return "@misc{chargeplan, title = {chargeplan: the conic solver}}"

    def solve_via_data(
        self, data: Any, warm_start: bool, verbose: bool, solver_opts: Any, solver_cache: Any = None
    ) -> tuple[Solution, float]:
        options = {key: value for key, value in solver_opts.items() if key != "use_quad_obj"}
        known = [field.name for field in dataclasses.fields(Settings)]
        if unknown := sorted(set(options) - set(known)):
            raise TypeError(f"CONIC has no option {unknown[0]!r}; it has {', '.join(known)}")
        dims = data[self.DIMS]
        cones = Cones(zero=dims.zero, nonneg=dims.nonneg, soc=dims.soc)
        start = time.perf_counter()
        problem = Problem(data[keys.C], data[keys.A], data[keys.B], cones, P=data.get(keys.P))
        result = solve(problem, Settings(**{"verbose": verbose} | options))
        return result, time.perf_counter() - start

    def invert(self, solution: tuple[Solution, float], inverse_data: Any) -> Any:
        result, seconds = solution
        status, zero = _STATUSES[result.status], result.cones.zero
        if status == keys.USER_LIMIT and not result.iterations:
            status = keys.SOLVER_ERROR  # There is no iterate, and CVXPY has no better word for it.
        attributes = {
            keys.SOLVE_TIME: seconds,
            keys.NUM_ITERS: result.iterations,
            keys.EXTRA_STATS: result,
        }
        duals = get_dual_values(result.z[:zero], extract_dual_value, inverse_data[self.EQ_CONSTR])
        duals |= get_dual_values(result.z[zero:], extract_dual_value, inverse_data[self.NEQ_CONSTR])
        if status in keys.SOLUTION_PRESENT:
            value = result.objective + inverse_data[keys.OFFSET]
            primal = {inverse_data[self.VAR_ID]: result.x}
            return CvxpySolution(status, value, primal, duals, attributes)
        failure = failure_solution(status, attributes)
        if result.status == Status.INFEASIBLE:
            failure.dual_vars = duals
        return failure
