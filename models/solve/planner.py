"""From a case to a plan."""

from __future__ import annotations

import math
import os
from collections.abc import Callable
from copy import copy
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

import conic
import gbd

from ..assets.catalogue import assets_of, entries_of
from ..assets.supply import SiteAsset
from ..base.arrays import Flags, Floats, Indices
from ..base.errors import BadInput, NoPlan, NoPlanFound, listed
from ..case.case import Case
from ..case.plans import Charging, Lost, Plan, Step
from ..case.tables import HOURS_A_DAY
from ..formulation.formulation import Formulation
from ..review.pricing import baseline
from ..review.verification import UNPRICED, verified
from .diagnosis import check_plannable, explain_no_plan
from .options import Options
from .plugins import Experience, plugins_for
from .search.heuristic import Earlier

STALLED_NOTE = "The search stopped early: it could not close the gap any further."
NARROW_NOTE = (
    "This checkpoint's bound holds only for plans with no stop beyond those that range asks for. "
    "Here such a stop might pay, by lowering a voltage. Plan without resuming to allow for them."
)
_FINEST_GAP = 1e-6
"""The hours are priced no more exactly than this."""
_MOST_STOPS_IN_LP = 8000
"""With more the LP never comes to lead, so their rows are not built."""
_MONEY_MARGIN = 1e-3
"""Of `gap_money`, kept back since the plan is priced once more, part by part."""


def plan(
    case: Case,
    *,
    gap: float = 0.005,
    gap_money: float | None = None,
    time_limit: float | None = None,
    method: str = "branch-and-cut",
    seed: int = 0,
    threads: int | None = None,
    progress: Callable[[gbd.Progress], bool | None] | None = None,
    client: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    resume: bool = False,
) -> Plan:
    """The cheapest plan, to within `gap`, or the best found by `time_limit` seconds or Ctrl-C.

    `gap_money` also ends the search once no plan can be cheaper by more than so many $ a year.
    `seed` varies the search for plans. The other options are those of `gbd.solve`. Raises `NoPlan`
    if the case has none, and `NoPlanFound` if the search ended before it found one. Every plan is
    checked and priced from the case alone; `UnverifiedPlan` is raised if it or its bound fails.
    """
    options = Options(
        gap=gap,
        gap_money=gap_money,
        time_limit=time_limit,
        method=method,
        seed=seed,
        threads=threads,
        progress=progress,
        client=client,
        checkpoint=checkpoint,
        resume=resume,
    )
    return plan_from(Experience(), case, options)


def plan_from(experience: Experience, case: Case, options: Options) -> Plan:
    """As `plan`, starting from the experience of another run, and leaving its own there."""
    if not isinstance(case, Case):
        raise TypeError(f"case must come from models.load_case, but is a {type(case).__name__}")
    conic.compile_ahead(Path(__file__).with_name("kernels.jsonl"))
    method, threads = options.method, options.threads or conic.usable_cores()
    clock = gbd.Clock(options.time_limit)
    with clock.running():
        check_plannable(case)
        resumed = _resumed_version(options)
        model = Formulation(case, _needs_every_stop(case, method, resumed))
        time_limit = clock.left()
    shortcut = options.client is None and method == "branch-and-cut"
    gap = max(options.gap, _FINEST_GAP)
    try:
        with plugins_for(model, options.seed, threads, shortcut, gap, experience) as plugins:
            result = gbd.solve(
                model.problem,
                # A hair less, since the plan is priced once more, part by part.
                gap=gap - _FINEST_GAP / 2,
                absolute_gap=options.gap_money and options.gap_money * (1 - _MONEY_MARGIN),
                time_limit=time_limit,
                method=method,
                plugins=plugins,
                progress=options.progress,
                threads=threads,
                client=options.client,
                checkpoint=options.checkpoint,
                resume=options.resume,
                keep_tree=not (resumed == 2 and has_unlimited_size(case)),
            )
    except gbd.CheckpointError as error:
        if options.resume and case.load_may_earn_on_grid:
            return _resumed_without_extra_stops(experience, case, options)
        raise BadInput(str(error)) from None
    if result.status is gbd.Status.INFEASIBLE:
        raise NoPlan(explain_no_plan(case, experience.crowded))
    notes = _notes(case, result)
    if result.x is None:
        ending = "time ran out" if result.status is gbd.Status.TIME_LIMIT else "the search ended"
        raise NoPlanFound(" ".join([f"No plan was found before {ending}.", *notes]))
    stop, is_open = (
        model.stops.stops_in(result.x, result.details),
        result.x[model.stations.open.index] > 0.5,
    )
    experience.plan = Earlier(is_open, stop, result.x[model.grid_size])
    return _read_plan(model, result, result.x, method, notes, threads)


def _resumed_without_extra_stops(experience: Experience, case: Case, options: Options) -> Plan:
    """The releases that wrote checkpoints of versions 1 and 2 knew no such stops on a feeder."""
    narrower = copy(case)
    for name in ("flows", "stops_may_pay"):
        vars(narrower).pop(name, None)
    vars(narrower)["load_may_earn_on_grid"] = False
    found = plan_from(experience, narrower, options)
    return replace(found, notes=(*found.notes, NARROW_NOTE))


def has_unlimited_size(case: Case) -> bool:
    """Whether a metered site has one. The release that wrote checkpoints of version 2 capped such
    sizes unasked, so the bounds that it saved may be false."""
    supplies = (asset for asset in assets_of(case) if isinstance(asset, SiteAsset))
    return any(np.isinf(most).any() for asset in supplies for most in asset.most.values())


def _needs_every_stop(case: Case, method: str, resumed: int | None) -> bool:
    """Whether the LP may come to hold the stops. Checkpoints of version 1 always have them."""
    return (
        method != "branch-and-cut" or case.flows.count_visits() <= _MOST_STOPS_IN_LP or resumed == 1
    )


def _resumed_version(options: Options) -> int | None:
    if not options.resume or options.checkpoint is None:
        return None
    try:
        return gbd.checkpoint_version(options.checkpoint)
    except gbd.CheckpointError as error:
        raise BadInput(str(error)) from None


def _read_plan(
    model: Formulation,
    result: gbd.Result,
    x: Floats,
    method: str,
    notes: tuple[str, ...],
    threads: int | None,
) -> Plan:
    case, flows = model.case, model.case.flows
    stop = model.stops.stops_in(x, result.details)
    built = model.built_in(x, stop)
    is_lost = flows.taken(stop)[1]
    found = Plan.of(
        case=case.name,
        status="interrupted" if result.status is gbd.Status.STALLED else result.status.value,
        lower_bound=_finite(result.bound),
        gap=None,
        cost=UNPRICED,
        **entries_of(model.assets, built),
        charging=_charging(case, stop),
        method=method,
        seconds=round(result.seconds, 3),
        notes=notes,
        history=_history(result),
        lost=tuple(Lost(*name) for name in _names(case, np.flatnonzero(is_lost))),
        served_share=float(1 - flows.per_day[is_lost].sum() / (flows.per_day.sum() or 1)),
        baseline=baseline(case, threads),
    )
    return verified(case, found, threads)


def _charging(case: Case, stop: Flags) -> tuple[Charging, ...]:
    flows, labels, nodes = case.flows, case.sites.label, len(case.road.nodes.node)
    ways = np.flatnonzero(flows.taken(stop)[0])
    made = iter([labels[site] for site in flows.site[stop].tolist()])
    counts = np.bincount(flows.way[stop], minlength=len(flows.way_flow))[ways].tolist()

    def nodes_of(route: int) -> tuple[str, ...] | None:
        if route < len(case.routes):
            return None
        sites = flows.routes.route(route)[0]
        return case.road.labels_along(sites[sites < nodes].tolist())

    names, routes = _names(case, flows.way_flow[ways]), flows.way_route[ways].tolist()
    return tuple(
        Charging(origin, destination, vehicle, tuple(islice(made, count))).on(
            group, nodes_of(route)
        )
        for (origin, destination, vehicle, group), count, route in zip(
            names, counts, routes, strict=True
        )
    )


def _names(case: Case, which: Indices) -> list[tuple[str, str, str, int]]:
    """The origin, destination, vehicle and group of these flows."""
    flows, labels = case.flows, case.sites.label
    columns = (flows.origin, flows.destination, flows.vehicle, flows.group)
    rows = zip(*(column[which].tolist() for column in columns), strict=True)
    return [(labels[a], labels[b], case.vehicles[car].name, group) for a, b, car, group in rows]


def _history(result: gbd.Result) -> tuple[Step, ...]:
    """About a hundred moments: enough to draw."""
    every = 1 + len(result.history) // 100
    moments = result.history[::-1][::every][::-1]
    return tuple(Step(round(m.seconds, 3), _finite(m.bound), _finite(m.objective)) for m in moments)


def _notes(case: Case, result: gbd.Result) -> tuple[str, ...]:
    notes = []
    if result.failed_scenarios:
        hours = _hour_names(case, np.array(result.failed_scenarios))
        notes.append(f"For some trial plans, the solver failed in {hours}; these gave no cut.")
    if result.status is gbd.Status.STALLED:
        notes.append(STALLED_NOTE)
    return tuple(notes)


def _hour_names(case: Case, hours: np.ndarray) -> str:
    names = case.scenarios.names
    return listed(f"{names[hour // HOURS_A_DAY]} at {hour % HOURS_A_DAY}:00" for hour in hours)


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
