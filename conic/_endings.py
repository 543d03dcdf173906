"""What happens after the first attempt: retries, and the certificates' final form."""

from dataclasses import replace

import numpy as np

from ._engine import Engine, Job, Outcome, Tactics
from .kernels import workspace as codes

RETRIES = [
    Tactics(
        equality_regularization=1e-12,
        cone_regularization=1e-13,
        primal_regularization=1e-7,
        wary=True,
        refinements=12,
        forcing=1e-3,
        step_fraction=0.95,
    ),
    Tactics(
        equality_regularization=1e-8,
        cone_regularization=1e-8,
        primal_regularization=1e-9,
        wary=True,
        refinements=12,
        forcing=1e-3,
        step_fraction=0.9,
        scaling_passes=1,
    ),
]


def conclude(engine: Engine, job: Job, outcome: Outcome) -> None:
    """Bring the outcome of a first attempt to its final statuses, in place."""
    status = outcome.report[:, codes.STATUS]
    if (status == codes.OPTIMAL).all():
        return
    _retry(engine, job, outcome)
    _confirm_unbounded(engine, job, outcome)
    near = outcome.report[:, codes.ERROR] <= job.settings.reduced_tolerance
    status[near & (status == codes.NUMERICAL_FAILURE)] = codes.REDUCED_ACCURACY


def _part(job: Job, problems: np.ndarray) -> Job:
    return replace(job, data=job.data.take(problems), count=len(problems))


def _retry(engine: Engine, job: Job, outcome: Outcome) -> None:
    """Solve each stalled problem again alone, with other tactics, and keep its best point."""
    report = outcome.report
    for tactics in (*RETRIES, None):
        stalled = report[:, codes.STATUS] == codes.NUMERICAL_FAILURE
        good = stalled & (report[:, codes.ERROR] <= job.settings.tolerance)
        report[good, codes.STATUS] = codes.OPTIMAL
        failed = np.flatnonzero(stalled & ~good)
        if tactics is None or not len(failed):
            return
        again = engine.run(_part(job, failed), 1, tactics)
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
    search = engine.run(part, 1, Tactics())
    _retry(engine, part, search)
    refuted = search.report[:, codes.STATUS] != codes.OPTIMAL
    search.report[:, codes.ITERATIONS] += outcome.report[rays, codes.ITERATIONS]
    outcome.report[rays, codes.ITERATIONS] = search.report[:, codes.ITERATIONS]
    # The search's measures are for a cost of 0, and say nothing of this problem's optimum.
    search.report[:, codes.ERROR] = np.inf
    search.report[:, [codes.OBJECTIVE, codes.GAP]] = np.nan
    for kept, new in zip(outcome, search, strict=True):
        kept[rays[refuted]] = new[refuted]
