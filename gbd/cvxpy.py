"""Integer variables through CVXPY: `problem.solve(solver=GBD())`. Needs the `cvxpy` extra."""

import inspect
from dataclasses import replace
from typing import Any, ClassVar, TypeVar

try:
    from cvxpy import Maximize, Problem
    from cvxpy import settings as keys
    from cvxpy.constraints import SOC
    from cvxpy.reductions.solution import Solution, failure_solution
    from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        "gbd.cvxpy needs CVXPY: pip install 'chargeplan[cvxpy]'", name=error.name
    ) from error

import numpy as np

import conic
from gbd.problem.standard_form import TwoStageProblem
from gbd.solver import solve
from gbd.state.result import Progress, Result, Status

__all__ = ["GBD"]

_STATUSES = {
    Status.GAP_REACHED: keys.OPTIMAL,
    Status.INFEASIBLE: keys.INFEASIBLE,
    Status.UNBOUNDED: keys.UNBOUNDED,
    Status.STALLED: keys.OPTIMAL_INACCURATE,
    Status.TIME_LIMIT: keys.USER_LIMIT,
    Status.INTERRUPTED: keys.USER_LIMIT,
}
_OPTIONS = ("gap", "absolute_gap", "time_limit", "progress", "checkpoint", "resume")
_Step = TypeVar("_Step", bound=Progress)


class GBD(ConicSolver):
    """Keywords of `problem.solve` that CVXPY does not take itself go to `gbd.solve`."""

    MIP_CAPABLE = True
    SUPPORTED_CONSTRAINTS: ClassVar[list[Any]] = [*ConicSolver.SUPPORTED_CONSTRAINTS, SOC]
    MI_SUPPORTED_CONSTRAINTS = SUPPORTED_CONSTRAINTS

    def name(self) -> str:
        return "GBD"

    def supports_quad_obj(self) -> bool:
        return True

    def import_solver(self) -> None:
        """Nothing to import: this module is part of the solver."""

    def cite(self, data: Any) -> str:
        return "@misc{chargeplan, title = {chargeplan: the gbd solver}}"

    def apply(self, problem: Any) -> tuple[Any, Any]:
        data, inverse_data = super().apply(problem)
        data[keys.BOOL_IDX] = [int(index[0]) for index in problem.x.boolean_idx]
        data[keys.INT_IDX] = [int(index[0]) for index in problem.x.integer_idx]
        # The gap is relative to the whole objective, with its constant.
        data[keys.OFFSET] = inverse_data[keys.OFFSET]
        return data, inverse_data

    def solve_via_data(
        self, data: Any, warm_start: bool, verbose: bool, solver_opts: Any, solver_cache: Any = None
    ) -> Result:
        options = {key: value for key, value in solver_opts.items() if key != "use_quad_obj"}
        if unknown := sorted(set(options) - set(_OPTIONS)):
            raise TypeError(f"GBD has no option {unknown[0]!r}; it has {', '.join(_OPTIONS)}")
        dims, binary = data[self.DIMS], np.isin(np.arange(len(data[keys.C])), data[keys.BOOL_IDX])
        first = conic.Problem(
            data[keys.C],
            data[keys.A],
            data[keys.B],
            conic.Cones(zero=dims.zero, nonneg=dims.nonneg, soc=dims.soc),
            integer=sorted({*data[keys.BOOL_IDX], *data[keys.INT_IDX]}),
            offset=float(data[keys.OFFSET]),
            P=data.get(keys.P),
        )
        lower, upper = np.where(binary, 0, -np.inf), np.where(binary, 1, np.inf)
        sign = -1.0 if _is_maximising() else 1.0
        if (progress := options.get("progress")) is not None:
            options["progress"] = lambda step: progress(_signed(step, sign))
        least = solve(TwoStageProblem(first, lower=lower, upper=upper), **options)
        for step in least.history if verbose else ():
            print(_line(_signed(step, sign)))
        return _Negated(**vars(least)) if sign < 0 else least

    def invert(self, result: Result, inverse_data: Any) -> Any:
        status = _STATUSES[result.status]
        attributes = {
            keys.SOLVE_TIME: result.seconds,
            keys.NUM_ITERS: result.nodes,
            keys.EXTRA_STATS: result.as_stated() if isinstance(result, _Negated) else result,
        }
        if status not in keys.SOLUTION_PRESENT:
            return failure_solution(status, attributes)
        if result.x is None:
            return failure_solution(keys.SOLVER_ERROR, attributes)
        primal = {inverse_data[self.VAR_ID]: result.x}
        return Solution(status, result.objective, primal, None, attributes)


class _Negated(Result):
    """The result for a maximisation as CVXPY handed it over, and wants it back."""

    def as_stated(self) -> Result:
        history = tuple(_signed(step, -1.0) for step in self.history)
        return _signed(replace(Result(**vars(self)), history=history), -1.0)


def _is_maximising() -> bool:
    """CVXPY negates such a model and does not tell the solver, but the call to us names it."""
    frame = inspect.currentframe()
    while frame is not None:
        is_chain = frame.f_globals.get("__name__", "").startswith("cvxpy.")
        if is_chain and isinstance(model := frame.f_locals.get("problem"), Problem):
            return isinstance(model.objective, Maximize)
        frame = frame.f_back
    return False


def _signed(step: _Step, sign: float) -> _Step:
    return replace(step, objective=sign * step.objective, bound=sign * step.bound)


def _line(step: Progress) -> str:
    return f"{step.seconds:8.2f} s  bound {step.bound:<16.9g} best {step.objective:.9g}"
