"""The front door."""

from __future__ import annotations

import os
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

import conic
from gbd import methods, whole
from gbd.problem import arrays
from gbd.problem.extensive import extensive_form
from gbd.problem.quadratic import with_cones_for_squares
from gbd.problem.standard_form import TwoStageProblem, minimising
from gbd.state.clock import Clock
from gbd.state.options import Options
from gbd.state.plugins import Plugins
from gbd.state.result import ProgressCallback, Result, Status, Stop
from gbd.state.run import Run
from gbd.subproblems.request import OutOfTime


def solve(
    problem: TwoStageProblem | conic.Problem,
    *,
    gap: float = 1e-6,
    absolute_gap: float | None = None,
    time_limit: float | None = None,
    method: str = "branch-and-cut",
    cut_groups: int | None = None,
    plugins: Plugins | None = None,
    progress: ProgressCallback | None = None,
    threads: int | None = None,
    client: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    resume: bool = False,
    keep_tree: bool = True,
) -> Result:
    """Find the best X, and prove how near to the optimum it is.

    gap: stop once |objective − bound| ≤ gap · |objective|.
    absolute_gap: or once it is at most this, which an optimum near 0 needs. By default an
        objective and a bound that are both 0 but for rounding have met.
    time_limit: in seconds, not counting the first compilation of the kernels.
    method: one of `METHODS`.
    cut_groups: how many optimality cuts a sweep gives, from 1 to one for each scenario. By default
        1 for `paper` and `plain`, and otherwise the problem's own groups, or up to 128.
        Giving it also keeps a small linear problem from being solved whole.
    progress: called often with a `Progress`. It stops the run by returning True.
    threads: for sweeps; by default one for each core.
    client: a `dask.distributed.Client`, to run the sweeps on its workers.
    checkpoint: a file in which the run is saved every few seconds and at its end.
    resume: go on from that file.
    keep_tree: False takes only the point and the cuts from it, and proves the bound anew.

    Ctrl-C ends the run with the status `interrupted` and the best X so far.
    """
    problem = problem if isinstance(problem, TwoStageProblem) else TwoStageProblem(problem)
    size, plugins = len(problem.first.c), plugins or Plugins()
    if plugins.priorities is not None:
        if (shape := np.shape(plugins.priorities)) != (size,):
            raise ValueError(f"priorities has shape {shape}, but X has {size} entries")
        plugins = replace(plugins, priorities=arrays.numbers("priorities", plugins.priorities))
    if cut_groups is None and method in ("paper", "plain"):
        cut_groups = 1
    options = Options(
        gap,
        absolute_gap,
        time_limit,
        method,
        cut_groups,
        plugins,
        progress,
        threads,
        client,
        checkpoint,
        resume,
        keep_tree,
    )
    clock = Clock(time_limit)
    with clock.running():
        if problem.first.P is not None:
            if plugins.separator or plugins.heuristic or plugins.guide or plugins.shortcut:
                raise ValueError(
                    "of the plug-ins, a quadratic cost takes only priorities: state it as a cone"
                )
            problem = with_cones_for_squares(problem, clock.left())
        if result := whole.solve_whole(problem, options, clock):
            return result
        if (method == "extensive" and problem.families) or whole.needs_no_decomposition(
            problem, options
        ):
            problem, plugins = _undecomposed(problem, plugins)
        if plugins.priorities is not None:
            added = len(problem.first.c) - size
            plugins = replace(plugins, priorities=np.pad(plugins.priorities, (0, added)))
        result = _run(Run(problem, replace(options, plugins=plugins), clock), options)
    return result if result.x is None else replace(result, x=result.x[:size])


def _run(run: Run, options: Options) -> Result:
    with closing(run.recourse):
        if options.resume:
            run.restore(options.keep_tree)
        status = _search(run, options.method)
        if status is Status.UNBOUNDED:
            status = _settle_unbounded(run, options)
        else:
            run.save()
    return run.result(status)


def _search(run: Run, method: str) -> Status:
    try:
        run.sweep(np.clip(0, run.stage.lower, run.stage.upper))
        {"paper": methods.paper, "plain": methods.plain}.get(method, methods.branch_and_cut)(run)
        status = Status.STALLED
    except Stop as stop:
        status = stop.status
    except OutOfTime:
        status = Status.TIME_LIMIT
    except KeyboardInterrupt:
        status = Status.INTERRUPTED
    if status is Status.UNBOUNDED or not run.best.is_proven_by(run.bound):
        return status
    return Status.INFEASIBLE if run.best.x is None else Status.GAP_REACHED


def _settle_unbounded(run: Run, options: Options) -> Status:
    """A direction of endless descent makes a problem unbounded only if some point is feasible."""
    if run.plugins.hidden is not None:
        # What is hidden may block the direction.
        return Status.STALLED
    run.bound = -np.inf
    if run.best.x is None:
        where = {"threads": options.threads, "client": options.client}
        found = solve(minimising(run.problem, 0.0), time_limit=run.clock.left(), **where)
        if found.x is None:
            run.bound = np.inf if found.status is Status.INFEASIBLE else -np.inf
            return found.status
        run.best.x = found.x
    run.best.objective = -np.inf
    return Status.UNBOUNDED


def _undecomposed(problem: TwoStageProblem, plugins: Plugins) -> tuple[TwoStageProblem, Plugins]:
    """The extensive form. Of the plug-ins, which know nothing of Y, only priorities carry over."""
    if plugins.hidden is not None:
        raise ValueError("a problem with a hidden first stage has no extensive form")
    return TwoStageProblem(extensive_form(problem)), Plugins(priorities=plugins.priorities)
