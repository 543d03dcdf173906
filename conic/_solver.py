"""The front door: check the data, run the engine, and dress the result."""

import dataclasses
import math
import time
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._checks import real_array, require_finite, require_valid, vector, whole_number
from ._cores import usable_cores
from ._endings import conclude, review
from ._engine import Data, Engine, Job, Tactics
from ._problem import Problem
from ._settings import Settings
from ._solution import BatchSolution, Residuals, Solution, Status
from ._structure import analyse
from .compiling.lanes import WIDTH
from .kernels import workspace as codes

_STATUS_NAMES = np.array(
    [status.value for status in sorted(Status, key=lambda status: getattr(codes, status.name))]
)


def solve(problem: Problem, settings: Settings | None = None) -> Solution:
    """Solve one problem. Integer variables are treated as continuous."""
    start = time.monotonic()
    solver = Solver(problem, settings)
    if settings is not None and settings.time_limit is not None:
        left = max(0.0, settings.time_limit - (time.monotonic() - start))
        settings = dataclasses.replace(settings, time_limit=left)
    return solver.solve(settings=settings)


class Solver:
    """Solves problems that share the cones and the sparsity pattern of `problem`.

    The pattern is analysed once. A solver can be reused, shared between threads and pickled.
    """

    def __init__(self, problem: Problem, settings: Settings | None = None) -> None:
        if not isinstance(problem, Problem):
            raise TypeError(f"problem must be a conic.Problem, not {type(problem).__name__}")
        require_valid("problem.A", problem.A)
        if problem.P is not None:
            require_valid("problem.P", problem.P)
        self._problem = problem
        self._settings = _checked(settings) or Settings()
        self._engine = Engine(analyse(problem))

    @property
    def problem(self) -> Problem:
        return self._problem

    @property
    def settings(self) -> Settings:
        return self._settings

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._problem, self._settings)

    def solve(
        self,
        *,
        b: ArrayLike | None = None,
        c: ArrayLike | None = None,
        A_values: ArrayLike | None = None,
        settings: Settings | None = None,
    ) -> Solution:
        """Solve the problem, with any of its data or the settings replaced for this call.

        `A_values` are in the order of `problem.A.data`.
        """
        settings = _checked(settings) or self._settings
        data = self._data(b, c, A_values, batch=False)
        solution = self._run(data, 1, settings, width=1, threads=1, log=settings.verbose)[0]
        if settings.verbose:
            print(f"{solution.status} after {solution.iterations} iterations")
        return solution

    def solve_batch(
        self,
        *,
        b: ArrayLike | None = None,
        c: ArrayLike | None = None,
        A_values: ArrayLike | None = None,
        threads: int | None = None,
        settings: Settings | None = None,
    ) -> BatchSolution:
        """Solve one problem for each row of `b`, `c` and `A_values`.

        Any of them may instead be one vector for all, or be left as in the problem. `threads`
        defaults to the cores this process may use; the results do not depend on it.
        """
        settings = _checked(settings) or self._settings
        threads = usable_cores() if threads is None else whole_number("threads", threads, 1)
        data = self._data(b, c, A_values, batch=True)
        width = WIDTH if self._engine.structure.suits_lanes else 1
        batch = self._run(data, _batch_size(data), settings, width, threads, log=False)
        if settings.verbose:
            for status, count in zip(*np.unique(batch.status, return_counts=True), strict=True):
                print(f"{status}: {count} of {len(batch)} problems")
        return batch

    def _data(self, b: Any, c: Any, a: Any, batch: bool) -> Data:
        problem = self._problem
        (m, n), entries = problem.A.shape, len(self._engine.structure.pattern["user_entry"])
        if a is None and np.shape(a := problem.A.data) != (entries,):
            raise ValueError("problem.A has changed its pattern: make a new Solver")
        if b is not None:
            b = _rows("b", b, m, f"A has {m} rows", batch)
            require_finite("b", b, problem.cones.nonneg_rows)
        if c is not None:
            c = _rows("c", c, n, f"A has {n} columns", batch)
            require_finite("c", c)
        # Also the problem's own, which its user can change.
        a = _rows("A_values", a, entries, f"A has {entries} stored entries", batch)
        require_finite("A_values", a)
        return Data(
            problem.b if b is None else b,
            problem.c if c is None else c,
            a,
        )

    def _run(
        self, data: Data, count: int, settings: Settings, width: int, threads: int, log: bool
    ) -> BatchSolution:
        problem = self._problem
        limit = math.inf if settings.time_limit is None else settings.time_limit
        sense = -1.0 if problem.maximize else 1.0
        deadline = time.monotonic() + limit
        job = Job(data, count, sense, problem.offset, settings, deadline, threads, log)
        outcome = self._engine.run(job, width, Tactics(wary=width == 1))
        conclude(self._engine, problem, job, outcome)
        if all(each.ndim == 1 for each in data):
            review(self._engine, problem, job, outcome)
        report = outcome.report.T.copy()
        return BatchSolution(
            status=_STATUS_NAMES[report[codes.STATUS].astype(np.intp)],
            objective=report[codes.OBJECTIVE] + problem.offset,
            dual_objective=report[codes.DUAL_OBJECTIVE] + problem.offset,
            iterations=report[codes.ITERATIONS].astype(np.int64),
            residuals=Residuals(report[codes.PRIMAL], report[codes.DUAL], report[codes.GAP]),
            x=outcome.x,
            s=outcome.s,
            z=outcome.z,
            cones=problem.cones,
        )


def _checked(settings: Settings | None) -> Settings | None:
    if settings is not None and not isinstance(settings, Settings):
        raise TypeError(f"settings must be a conic.Settings, not {type(settings).__name__}")
    return settings


def _rows(name: str, values: Any, length: int, reason: str, batch: bool) -> np.ndarray:
    array = real_array(name, values)
    if not batch or array.ndim == 1:
        return vector(name, array, length, reason)
    if array.ndim != 2:
        raise ValueError(f"{name} must have one row for each problem, but has shape {array.shape}")
    if array.shape[1] != length:
        raise ValueError(f"each row of {name} has {array.shape[1]} entries, but {reason}")
    return array


def _batch_size(data: Data) -> int:
    named = zip(("b", "c", "A_values"), data, strict=True)
    counts = {name: len(array) for name, array in named if array.ndim == 2}
    if not counts:
        raise ValueError("a batch needs b, c or A_values with one row for each problem")
    if len(set(counts.values())) > 1:
        sizes = ", ".join(f"{name} has {count} rows" for name, count in counts.items())
        raise ValueError(f"the batch's arrays disagree: {sizes}")
    return next(iter(counts.values()))
