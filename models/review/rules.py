"""The model's rules, other than those of the road: assets, service, supply, cost and proof."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from math import ceil

import numpy as np

from ..assets.catalogue import KINDS, investments, site_kinds
from ..assets.station import at_once_kw, spots_noun
from ..assets.supply import exceeds, feeding, weighted
from ..base.errors import counted, listed, quoted
from ..case.case import Case
from ..case.plans import Cost, Plan
from ..case.service import WaitLimit
from ..case.tables import HOURS_A_DAY
from .findings import Finding
from .hour_costs import HourCosts
from .layout import LaidPlan, lay_out
from .meters import SiteOperation
from .operation import Operation
from .service import Service, services_of

# Shares of the whole cost. The hours come from a solver; investments are plain sums.
_OPERATION_TOLERANCE = 1e-5
_INVESTMENT_TOLERANCE = 1e-6
_CENT = 0.01
_PLAIN_SUMS = {part for kind in KINDS for part in kind.parts} | {"lost_trips", "detours"}
# A gap or a share may be rounded to four decimals.
_GAP_TOLERANCE = 5.1e-5
_STATUSES = ("gap_reached", "time_limit", "interrupted")


def broken_rules(case: Case, plan: Plan) -> list[str]:
    """Every rule that a plan breaks, but for those that take solving its hours."""
    layout = lay_out(case, plan)
    found = *plan_rules(plan, layout, services_of(layout)), *proof_rules(plan)
    return [str(finding) for finding in found]


def plan_rules(plan: Plan, layout: LaidPlan, services: Sequence[Service]) -> Iterator[Finding]:
    yield from layout.broken
    for rule in (asset_rules, supply_rules, budget_rule, spacing_rule):
        yield from rule(layout)
    for service in services:
        yield from service_rule(layout.case, service)
    yield from share_rule(plan.served_share, layout.driving.served_share)


def asset_rules(layout: LaidPlan) -> Iterator[Finding]:
    for asset in layout.assets:
        yield from (Finding(asset.section, fault) for fault in asset.broken_rules(layout.built))


def supply_rules(layout: LaidPlan) -> Iterator[Finding]:
    """Only a metered site has sizes of its own, and they must be able to feed its spots."""
    case, built, label = layout.case, layout.built, layout.case.sites.label
    for kind in site_kinds():
        for name in kind.sizes:
            for site in np.flatnonzero(exceeds(built[name], 0 * built[name])):
                has = f"{label[site]} has {name} = {built[name][site]:.8g}"
                if not case.sites.metered[site]:
                    yield Finding(kind.section, f"{has}, but is on the feeder, not on a meter.")
                elif not kind.is_in(case):
                    yield Finding(kind.section, f"{has}, but the case has no [{kind.section}].")
    if feeds := feeding(layout.assets):
        fed, needed = weighted(feeds, built), at_once_kw(case, built)
        for site in np.flatnonzero(case.sites.metered & exceeds(needed, fed)):
            yield Finding(
                "supply",
                f"{label[site]} has {' + '.join(feeds)} = {fed[site]:.8g}, but its "
                f"{layout.spots[site]:.10g} spots need {needed[site]:.8g} kW at once.",
            )


def budget_rule(layout: LaidPlan) -> Iterator[Finding]:
    invested = sum(investments(layout.assets, layout.built).values())
    if invested > (most := layout.case.budget.max_investment) * (1 + _INVESTMENT_TOLERANCE) + _CENT:
        limit = f"max_investment, {most:,.2f}"
        yield Finding("budget", f"the plan invests {invested:,.2f}, more than {limit}.")


def spacing_rule(layout: LaidPlan) -> Iterator[Finding]:
    case = layout.case
    for window in case.station_windows:
        if not layout.is_open[window].any():
            yield Finding(
                "spacing",
                f"there is no station at {listed(case.sites.label[site] for site in window)}, a "
                f"run of sites of max_station_gap_km, {case.road.max_station_gap_km:g}, or more.",
            )


def service_rule(case: Case, service: Service) -> Iterator[Finding]:
    for k in np.flatnonzero(service.is_short):
        spots = f"{service.spots[k]:.10g} {spots_noun(case, service.charger)}"
        needed, why = f"{service.needed[k]:.8g}", ""
        if isinstance(rule := service.charger.service, WaitLimit):
            needed, why = str(ceil(service.needed[k])), f", for max_wait_minutes, {rule.minutes:g}"
        yield Finding(
            "service",
            f"{case.sites.label[service.site[k]]} has {spots} but needs {needed} in "
            f"{case.scenarios.hour_name(service.worst_hour[k])}, when {service.busy[k]:.4g} are "
            f"busy on average{why}.",
        )


def hour_rules(
    case: Case, feeder: Operation | HourCosts | None, meters: SiteOperation | None
) -> Iterator[Finding]:
    if feeder is not None:
        yield from _grid_rule(case, feeder)
    if meters is not None:
        yield from _meter_rule(case, meters)


def _grid_rule(case: Case, operation: Operation | HourCosts) -> Iterator[Finding]:
    # Once one hour is infeasible, the others may not have been tried.
    failed = ~operation.solved & ~operation.infeasible.any()
    for hours, cause in (
        (operation.infeasible, "the base load cannot be met within the line and voltage limits"),
        (failed, "the plan cannot be priced, because the solver failed"),
    ):
        if hours.any():
            names = "; ".join(case.scenarios.hour_name(h) for h in np.flatnonzero(hours)[:3])
            more = "; ..." if hours.sum() > 3 else ""
            yield Finding("grid", f"{cause} in {counted(hours.sum(), 'hour')} ({names}{more}).")


def _meter_rule(case: Case, meters: SiteOperation) -> Iterator[Finding]:
    for k in np.flatnonzero(~meters.solved.all(axis=0)):
        day = case.scenarios.names[int(meters.solved[:, k].argmin()) // HOURS_A_DAY]
        where = f"{case.sites.label[meters.site[k]]} on {day}"
        yield Finding("supply", f"the plan cannot be priced, because the solver failed at {where}.")


def cost_rules(stated: Cost, true: Cost) -> Iterator[Finding]:
    """A part left out is 0. A true part is NaN where an hour has no solution, as a rule says."""
    size, true_parts, stated_parts = _size(true), asdict(true), asdict(stated)
    total, *parts = stated_parts.values()
    for part in stated_parts | true_parts:
        tolerance = _INVESTMENT_TOLERANCE if part in _PLAIN_SUMS else _OPERATION_TOLERANCE
        amount, right = stated_parts.get(part, 0.0), true_parts.get(part, 0.0)
        if abs(amount - right) > tolerance * size or not np.isfinite(amount):
            given = f"given as {amount:,.2f}" if part in stated_parts else "missing"
            comes_to = f"comes to {right:,.2f} ({amount - right:+,.2f})"
            yield Finding("cost", f"cost.{part} is {given} but {comes_to}.")
    if abs(total - sum(parts)) > _INVESTMENT_TOLERANCE * _size(stated):
        yield Finding(
            "cost", f"cost.total is {total:,.2f}, but its parts sum to {sum(parts):,.2f}."
        )


def share_rule(stated: float | None, true: float) -> Iterator[Finding]:
    if stated is not None and not abs(stated - true) <= _GAP_TOLERANCE:
        yield Finding("lost", f"served_share is given as {stated:.6g} but comes to {true:.6g}.")


def baseline_rule(stated: float | None, true: float | None, cost: Cost) -> Iterator[Finding]:
    if stated is None or true is None:
        is_right = stated is true
    else:
        is_right = abs(stated - true) <= _OPERATION_TOLERANCE * max(_size(cost), abs(true))
    if not is_right:
        given, right = ("null" if each is None else f"{each:,.2f}" for each in (stated, true))
        yield Finding("cost", f"baseline is given as {given} but comes to {right}.")


def _size(cost: Cost) -> float:
    """What errors are measured against: the total, unless sales cancel part of it."""
    _, *parts = asdict(cost).values()
    return float(np.nansum(np.abs(parts))) + 1.0


def rounding_of(cost: Cost) -> float:
    """$ a year by which a true bound may lie above this cost."""
    return _INVESTMENT_TOLERANCE * _size(cost) + _CENT


def gap_of(total: float, bound: float) -> float:
    return (total - bound) / (abs(total) or 1.0)


def proof_rules(plan: Plan) -> Iterator[Finding]:
    """That the bound, gap and status agree. Only a new search could prove the bound again."""
    bound, total = plan.lower_bound, plan.cost.total
    if plan.status not in _STATUSES:
        yield Finding("proof", f"status is {quoted(plan.status)}, not one of {listed(_STATUSES)}.")
    if bound is None:
        if plan.gap is not None or plan.status == "gap_reached":
            yield Finding("proof", "the plan claims a gap, but has no lower_bound.")
        return
    if not bound <= total + rounding_of(plan.cost):
        yield Finding("proof", f"lower_bound, {bound:,.2f}, is above cost.total, {total:,.2f}.")
    gap = gap_of(total, bound)
    if plan.gap is None or not abs(plan.gap - gap) <= _GAP_TOLERANCE * max(1.0, gap):
        given = "null" if plan.gap is None else f"{plan.gap:.6g}"
        yield Finding("proof", f"gap is given as {given}, but the total and bound make {gap:.6g}.")
