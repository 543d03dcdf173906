"""What happens after the first attempt: retries, and the certificates' final form."""

from dataclasses import replace

import numpy as np

from ._engine import Engine, Job, Outcome, Tactics
from .kernels import workspace as codes

_CAREFUL = Tactics(wary=True, refinements=12, forcing=1e-3, step_fraction=0.95)
_RETRIES = (
    _CAREFUL._replace(
        primal_regularization=1e-7, dual_regularization=1e-9, far_limit=1e3, unit_floor=1e-2
    ),
    # Far limits may bind and dear columns be used after all: leave the data nearly as given.
    _CAREFUL._replace(dual_regularization=1e-8, scaling_passes=1, far_limit=1e30, dear_limit=1e30),
)


def conclude(engine: Engine, job: Job, outcome: Outcome) -> None:
    """Bring the outcome of a first attempt to its final statuses, in place."""
    status = outcome.report[:, codes.STATUS]
    if (status == codes.OPTIMAL).all():
        return
    _retry(engine, job, outcome, gap_weight=1.0)
    _confirm_unbounded(engine, job, outcome)
    near = outcome.report[:, codes.ERROR] <= job.settings.reduced_tolerance
    status[near & (status == codes.NUMERICAL_FAILURE)] = codes.REDUCED_ACCURACY


def _part(job: Job, problems: np.ndarray) -> Job:
    return replace(job, data=job.data.take(problems), count=len(problems))


def _retry(engine: Engine, job: Job, outcome: Outcome, gap_weight: float) -> None:
    """Solve each stalled problem again alone, with other tactics, and keep its best point."""
    report = outcome.report
    for tactics in (*_RETRIES, None):
        stalled = report[:, codes.STATUS] == codes.NUMERICAL_FAILURE
        good = stalled & (report[:, codes.ERROR] <= job.settings.tolerance)
        report[good, codes.STATUS] = codes.OPTIMAL
        failed = np.flatnonzero(stalled & ~good)
        if tactics is None or not len(failed):
            return
        again = engine.run(_part(job, failed), 1, tactics._replace(gap_weight=gap_weight))
        status = again.report[:, codes.STATUS]
        iterations = report[failed, codes.ITERATIONS] + again.report[:, codes.ITERATIONS]
        answered = (status >= codes.OPTIMAL) & (status <= codes.UNBOUNDED)
        better = answered | (again.report[:, codes.ERROR] < report[failed, codes.ERROR])
        for kept, new in zip(outcome, again, strict=True):
            kept[failed[better]] = new[better]
        ended = answered | (status == codes.TIME_LIMIT)
        report[failed, codes.STATUS] = np.where(ended, status, codes.NUMERICAL_FAILURE)
        report[failed, codes.ITERATIONS] = iterations


def _confirm_unbounded(engine: Engine, job: Job, outcome: Outcome) -> None:
    """An improving ray proves unboundedness only if some point is feasible: look for one."""
    rays = np.flatnonzero(outcome.report[:, codes.STATUS] == codes.UNBOUNDED)
    if not len(rays):
        return
    part = _part(job, rays)
    part = replace(part, data=part.data._replace(c=np.zeros(outcome.x.shape[1])))
    search = engine.run(part, 1, Tactics(wary=True, gap_weight=0.0))
    _retry(engine, part, search, gap_weight=0.0)
    refuted = search.report[:, codes.STATUS] != codes.OPTIMAL
    search.report[:, codes.ITERATIONS] += outcome.report[rays, codes.ITERATIONS]
    outcome.report[rays, codes.ITERATIONS] = search.report[:, codes.ITERATIONS]
    # The search's measures are for a cost of 0, and say nothing of this problem's optimum.
    undecided = search.report[:, codes.STATUS] != codes.INFEASIBLE
    search.report[:, codes.ERROR] = np.inf
    for column in (codes.OBJECTIVE, codes.DUAL_OBJECTIVE, codes.DUAL, codes.GAP):
        search.report[undecided, column] = np.nan
    for kept, new in zip(outcome, search, strict=True):
        kept[rays[refuted]] = new[refuted]
