"""The last step of planning: the search's plan is checked and priced from the case alone."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import fields, replace
from math import nan

from ..base.errors import UnverifiedPlan, bulleted
from ..case.case import Case
from ..case.plans import Cost, Plan
from . import rules
from .findings import Finding
from .hour_costs import hour_costs
from .layout import lay_out
from .meters import operate_sites
from .pricing import yearly_cost
from .service import services_of
from .wording import abridged

UNPRICED = Cost(*(nan for _ in fields(Cost)))


def verified(case: Case, plan: Plan, threads: int | None = None) -> Plan:
    """The plan with its true cost and gap. Raises `UnverifiedPlan` if it breaks any rule."""
    layout = lay_out(case, plan)
    _refuse(rules.plan_rules(plan, layout, services_of(layout)))
    feeder = hour_costs(case, layout.demand_mw, layout.built, threads) if case.has_grid else None
    meters = operate_sites(layout, threads) if case.has_meters else None
    _refuse(rules.hour_rules(case, feeder, meters))
    cost, bound = yearly_cost(layout, feeder, meters), plan.lower_bound
    if bound is not None and bound <= cost.total + rules.rounding_of(cost):
        bound = min(bound, cost.total)
    gap = None if bound is None else rules.gap_of(cost.total, bound)
    plan = replace(plan, cost=cost, lower_bound=bound, gap=gap)
    _refuse(rules.proof_rules(plan))
    return plan


def _refuse(findings: Iterable[Finding]) -> None:
    if lines := abridged(findings):
        raise UnverifiedPlan(
            f"The search's result failed the final check, so no plan is given:\n{bulleted(lines)}\n"
            "This is a fault of chargeplan, not of the case. Please report it, with the case."
        )
