"""What a limit buys: a proven plan for each number of stations, or each budget."""

from __future__ import annotations

import math
import os
import pickle
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import gbd

from ..assets.catalogue import LISTINGS, assets_of, investments, sizes_in
from ..base.errors import BadInput, NoPlan, NoPlanFound, listed, quoted
from ..base.files import make_folder, write_text
from ..case.case import Case
from ..case.plans import Plan
from ..readers.plan import load_plan
from ..review.review import check
from .digests import digest, first_digest
from .options import Options
from .planner import STALLED_NOTE, has_unlimited_size, plan_from
from .plugins import Experience
from .spreading import spread

KEYS = {"stations": "stations.max_stations", "investment": "budget.max_investment"}
_DIGEST = "case.sha256"
_POINTS = 10
"""Enough to see the curve bend."""
_FEW_CHOICES = 8000
"""So small a road finds its prices at once, and from another limit's they may only creep."""


@dataclass(frozen=True, eq=False)
class CurvePoint:
    """The case under one limit, with its plan, or with the reason why it has none."""

    limit: float
    case: Case
    plan: Plan | None
    reason: str = ""
    folder: Path | None = None


@dataclass(frozen=True, eq=False)
class Curve:
    """`points` are in rising order of their limit. After Ctrl-C, some may be missing."""

    by: str
    points: tuple[CurvePoint, ...]


def curve(
    case: Case,
    by: str = "stations",
    at: Iterable[float] | None = None,
    *,
    gap: float = 0.005,
    gap_money: float | None = None,
    time_limit: float | None = None,
    method: str = "branch-and-cut",
    seed: int = 0,
    threads: int | None = None,
    progress: Callable[[gbd.Progress], bool | None] | None = None,
    client: Any = None,
    folder: str | os.PathLike[str] | None = None,
    resume: bool = False,
    on_point: Callable[[CurvePoint], object] | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> Curve:
    """A plan for each limit `at` on the "stations" or the "investment".

    Without `at`, the case is planned with no such limit, and then at about ten up to what that
    plan builds. Each plan starts from what the last has learnt. A Dask `client` gets a
    run of limits for each worker thread. With a `folder`, each plan is saved in a folder within it,
    with `overrides` recorded, and `resume` takes up what is there. The other options are those of
    `plan`, for each plan.
    """
    if by not in KEYS:
        raise BadInput(f"by is {quoted(by)}, but must be one of {listed(KEYS)}.")
    if resume and folder is None:
        raise ValueError("resume needs the folder to resume from")
    home = None if folder is None else Path(folder)
    options = Options(
        gap=gap,
        gap_money=gap_money,
        time_limit=time_limit,
        method=method,
        seed=seed,
        threads=threads,
        progress=progress,
        client=None,
        checkpoint=None,
        resume=False,
    )
    workers = None if client is None else gbd.Workers(client, time_limit)
    run = _Run(by, options, home, resume, overrides or {})
    limits = [] if at is None else _checked(at, by)
    experience, points = Experience(), []
    if at is None:
        free = run.point(case, math.inf, experience)
        if free.plan is None:
            raise (NoPlan if free.reason.startswith("No plan exists") else NoPlanFound)(free.reason)
        if not _was_interrupted(free):
            limits = _checked(_sensible_limits(free.case, free.plan, by), by)
        experience = replace(experience, plan=None, prices=None)
    if workers is None:
        found: Iterable[CurvePoint] = (run.point(case, each, experience) for each in limits)
    else:
        found = _on_cluster(run, case, limits, workers)
    for point in found:
        points.append(point)
        if on_point is not None:
            on_point(point)
        if _was_interrupted(point):
            break
    return Curve(by, tuple(sorted(points, key=lambda point: point.limit)))


@dataclass(frozen=True)
class _Run:
    by: str
    options: Options
    home: Path | None
    resume: bool
    overrides: Mapping[str, Any]

    def point(self, case: Case, limit: float, experience: Experience) -> CurvePoint:
        if (point := self.saved(case, limit)).plan is not None:
            return point
        checkpoint = None
        if point.folder is not None:
            make_folder(point.folder)
            checkpoint = point.folder / "checkpoint.npz"
        resume = self.resume and checkpoint is not None and _can_be_resumed(checkpoint)
        try:
            if len(point.case.flows.site) <= _FEW_CHOICES:
                experience.prices = None
            options = replace(self.options, checkpoint=checkpoint, resume=resume)
            plan = plan_from(experience, point.case, options)
        except (NoPlan, NoPlanFound) as error:
            # Prices that proved there is no plan are a poor start for the next.
            experience.prices = None
            return replace(point, reason=str(error))
        return self.save(point, plan)

    def saved(self, case: Case, limit: float) -> CurvePoint:
        """The case under a limit; with its plan, if one that is good enough is there to resume."""
        limited = _limited(case, KEYS[self.by], limit)
        name = "no-limit" if limit == math.inf else f"{self.by}-{limit:.15g}"
        point = CurvePoint(limit, limited, None, "", self.home and self.home / name)
        if not self.resume or point.folder is None or not (plan := _plan_in(point.folder, limited)):
            return point
        left = math.inf if plan.lower_bound is None else plan.cost.total - plan.lower_bound
        if left > max(self.options.gap * abs(plan.cost.total), self.options.gap_money or 0):
            return point
        # The file may be damaged and still open, or a release may read the same case otherwise.
        if broken := check(limited, plan, threads=self.options.threads).broken:
            _warn_of_planning_again(f"{point.folder / 'plan.json'}: {broken[0]}")
            return point
        return replace(point, plan=plan)

    def save(self, point: CurvePoint, plan: Plan) -> CurvePoint:
        limit = None if point.limit == math.inf else point.limit
        plan = replace(plan, overrides={**self.overrides, KEYS[self.by]: limit})
        if point.folder is not None:
            # First, so that a crash cannot leave this plan beside another case's digest.
            (point.folder / _DIGEST).unlink(missing_ok=True)
            plan.save(point.folder / "plan.json")
            write_text(point.folder / _DIGEST, digest(point.case))
        return replace(point, plan=plan)


def _plan_in(folder: Path, case: Case) -> Plan | None:
    """The folder's plan, if it opens, was made for this case, and has a bound to be trusted."""
    try:
        made_for = (folder / _DIGEST).read_text(encoding="ascii", errors="replace")
    except OSError:
        return None
    if made_for != digest(case) and (made_for != first_digest(case) or has_unlimited_size(case)):
        return None
    try:
        return load_plan(folder)
    except BadInput as error:
        _warn_of_planning_again(str(error))
        return None


def _can_be_resumed(checkpoint: Path) -> bool:
    try:
        return checkpoint.exists() and gbd.checkpoint_version(checkpoint) > 0
    except gbd.CheckpointError as error:
        _warn_of_planning_again(str(error))
        return False


def _warn_of_planning_again(cause: str) -> None:
    warnings.warn(
        f"{cause.rstrip('.')}. This limit is planned again.", RuntimeWarning, stacklevel=1
    )


def _limited(case: Case, key: str, limit: float) -> Case:
    """A limit changes none of the arrays that the case has built, so they are shared."""
    limited = case.vary({key: None if limit == math.inf else limit})
    with suppress(NoPlan):
        vars(limited)["flows"] = case.flows
    return limited


def _on_cluster(
    run: _Run, case: Case, limits: list[float], workers: gbd.Workers
) -> Iterator[CurvePoint]:
    """Workers need not see this machine's files, so the plans are saved here as they come."""
    points = [run.saved(case, limit) for limit in limits]
    yield from (point for point in points if point.plan is not None)
    waiting, experience = [point for point in points if point.plan is None], Experience()
    options = replace(run.options, threads=1, progress=None)
    remote = replace(run, options=options, home=None, resume=False)

    @cache
    def sent() -> Any:
        # As a task it outlives its worker, which scattered data does not. `replace` drops the
        # arrays that a worker can build for itself.
        return workers.client.submit(pickle.loads, pickle.dumps(replace(case)), pure=False)

    def submit(job: int, last: Any) -> Any:
        limit = waiting[job].limit
        return workers.client.submit(_remote_point, remote, sent(), limit, last, pure=False)

    for job, outcome in spread(workers, len(waiting), submit):
        if outcome is None:
            yield run.point(case, waiting[job].limit, experience)
        else:
            point = replace(waiting[job], reason=outcome.reason)
            yield point if outcome.plan is None else run.save(point, outcome.plan)


class _Outcome(NamedTuple):
    plan: Plan | None
    reason: str


def _remote_point(run: _Run, case: Case, limit: float, last: Any) -> tuple[_Outcome, Experience]:
    experience = Experience() if last is None else replace(last[1])
    point = run.point(case, limit, experience)
    return _Outcome(point.plan, point.reason), experience


def _sensible_limits(case: Case, plan: Plan, by: str) -> list[float]:
    """Round steps up to what the plan with no limit builds."""
    if by == "stations":
        most = len(plan.stations) - int(case.sites.stands.sum())
        return np.unique(np.ceil(np.linspace(0, most, _POINTS + 1)[1:])).tolist()
    built: dict[str, Any] = {}
    for listing in LISTINGS:
        built |= listing.placed(case, plan, sizes_in(listing))[0]
    if not (invested := sum(investments(assets_of(case), built).values())):
        return [0.0]
    unit = 10.0 ** math.floor(math.log10(invested / _POINTS))
    step = next(
        unit * k for k in (1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10) if unit * k * _POINTS >= invested
    )
    return (step * np.arange(1, math.ceil(invested / step) + 1)).tolist()


def _checked(at: Iterable[float], by: str) -> list[float]:
    limits = sorted({float(limit) for limit in at})
    for limit in limits:
        if not 0 <= limit < math.inf or (by == "stations" and limit % 1):
            wanted = "a whole number" if by == "stations" else "an amount"
            raise BadInput(f"at: {limit:g} is no limit on the {by}. Give {wanted} of 0 or more.")
    return [int(limit) for limit in limits] if by == "stations" else limits


def _was_interrupted(point: CurvePoint) -> bool:
    if point.plan is None:
        return (
            point.reason.startswith("No plan was found before the search")
            and STALLED_NOTE not in point.reason
        )
    return point.plan.status == "interrupted" and STALLED_NOTE not in point.plan.notes
