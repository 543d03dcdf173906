"""A review in sentences, for the terminal and the report alike."""

from __future__ import annotations

import math
import shlex
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..base.errors import counted, listed
from ..base.words import dollars
from ..case.case import Case
from .energy import NOTICEABLE, EnergyBalance, fixed_stop_notes, parking_notes
from .findings import Finding
from .gaps import longest_gap
from .reinforcement import Bottleneck, Shortage
from .review import Review
from .supply import MeteredStation

_SHOWN_OF_EACH_RULE = 8
_NEARLY_FULL = 0.95
_NOISE = 1e-7
"""Of the energy asked for: no more than a solver leaves over."""


def abridged(findings: Iterable[Finding]) -> list[str]:
    """A few findings of every rule, so that many of one cannot hide another."""
    by_rule = defaultdict(list)
    for finding in findings:
        by_rule[finding.rule].append(str(finding))
    lines = []
    for rule, found in by_rule.items():
        lines += found[:_SHOWN_OF_EACH_RULE]
        if len(found) > _SHOWN_OF_EACH_RULE:
            lines.append(f"{rule}: ... and {len(found) - _SHOWN_OF_EACH_RULE:,} more.")
    return lines


def verdict(review: Review) -> str:
    if review.ok:
        return "The plan keeps every rule, and its cost is right."
    rules = dict.fromkeys(finding.rule for finding in review.broken)
    return f"The plan breaks {counted(len(rules), 'rule')}: {listed(rules, len(rules))}."


def as_typed(value: Any) -> str:
    """A key's value as `--set` takes it."""
    return str(value).lower() if isinstance(value, bool) else "" if value is None else str(value)


def as_flags(overrides: Mapping[str, Any]) -> str:
    return " ".join(f"--set {shlex.quote(f'{k}={as_typed(v)}')}" for k, v in overrides.items())


def significant(amount: float) -> str:
    return f"{amount:,.0f}" if amount >= 100 else f"{amount:.3g}"


def limit_name(bottleneck: Bottleneck) -> str:
    if bottleneck.kind == "line":
        return f"Line {bottleneck.place} ({bottleneck.limit:g} MVA)"
    side = "Lower" if bottleneck.kind == "min_voltage" else "Upper"
    return f"{side} voltage limit at bus {bottleneck.place} ({bottleneck.limit:g} p.u.)"


def headroom(review: Review) -> list[str]:
    """That no limit binds, if so; and the lines that a plan has all but filled."""
    if not review.case.has_grid:
        return []
    hours = (
        "any hour of the typical days"
        if review.operation.solved.all()
        else "the hours that have a solution"
    )
    lines = [] if review.bottlenecks else [f"No line or voltage limit binds in {hours}."]
    peak, name = np.fmax.reduce(review.ac.flow.loading), review.case.feeder.line_name
    binding = {one.place for one in review.bottlenecks if one.kind == "line"}
    near = [k for k in np.argsort(-peak) if peak[k] >= _NEARLY_FULL and name(k) not in binding]
    if near:
        lines.append(f"Nearly full: {listed(f'line {name(k)} ({peak[k]:.1%})' for k in near)}.")
    return lines


def bottleneck_line(bottleneck: Bottleneck) -> str:
    step, whole = "1 MVA" if bottleneck.kind == "line" else "0.01 p.u.", bottleneck.step_saving
    return (
        f"{limit_name(bottleneck)} binds for {significant(bottleneck.hours_a_year)} h a year. "
        f"{step} more is worth {dollars(bottleneck.marginal_saving)} $ a year at the margin"
        + ("." if whole is None else f", and {dollars(whole)} $ as a whole step.")
        + upgrade_advice(bottleneck)
    )


def upgrade_advice(bottleneck: Bottleneck) -> str:
    """A further sentence for a line."""
    if bottleneck.kind != "line":
        return ""
    if bottleneck.is_upgraded:
        return " It is upgraded already: try a higher upgrade_mva."
    if bottleneck.upgrade_mva is None:
        return " Give it an upgrade_mva and an upgrade_cost, and the plan will weigh them."
    return f" The plan does without its upgrade_mva of {bottleneck.upgrade_mva:g}."


def shortage_line(shortage: Shortage) -> str:
    return (
        f"Bus {shortage.bus} leaves {significant(shortage.mwh_a_year)} MWh of charging unserved in "
        f"{significant(shortage.hours_a_year)} h a year, most in {shortage.worst_hour} "
        f"({shortage.peak_mw:.3g} MW). It feeds {listed(shortage.stations)}."
    )


def worth_line(supply: MeteredStation, worth: float) -> str:
    return (
        f"{supply.node} takes all {supply.sizes['connection_kw']:,.0f} kW that it is offered. "
        f"1 MW more would save {dollars(worth)} $ a year."
    )


def unserved_line(supply: MeteredStation) -> str:
    mwh = significant(supply.unserved_mwh)
    return f"{supply.node} leaves {mwh} MWh of charging unserved a year."


def coverage_lines(review: Review) -> list[str]:
    """The vehicles served, left out and sent round, and the longest gap, where the case asks."""
    driving, lines = review.layout.driving, []
    if review.case.traffic.may_lose or len(driving.lost):
        lost = driving.lost.per_day.sum()
        lines.append(
            f"{share_text(review.served_share)} of the vehicles that must charge are served. "
            f"{significant(lost)} a day are left out, in {counted(len(driving.lost), 'flow')}."
        )
    is_named = np.array([route is not None for route in driving.served.route], bool)
    if review.case.road.max_routes > 1 or is_named.any():
        per_day = driving.served.per_day[is_named]
        mean_km = per_day @ driving.served.detour_km[is_named] / (per_day.sum() or 1)
        lines.append(
            f"{significant(per_day.sum())} vehicles a day take another route than the first, "
            f"on average {mean_km:,.1f} km longer."
            if per_day.any()
            else "Every vehicle that is served takes its first route."
        )
    return lines + longest_gap(review.layout)


def energy_lines(case: Case, energy: EnergyBalance) -> list[str]:
    """The balance, and whatever in the case keeps its two sides apart."""
    needed, delivered = energy.needed_mwh, energy.delivered_mwh
    trips = "The trips that are served" if energy.lost_mwh else "The trips"
    differs = needed > 0 and abs(delivered - needed) > NOTICEABLE * needed
    lines = [
        f"{trips} need {significant(needed)} MWh of charging a year, and the stations deliver "
        f"{significant(delivered)} MWh"
        + (f": {delivered / needed:,.2f} times as much." if differs else ".")
    ]
    if energy.unserved_mwh > _NOISE * energy.asked_mwh:
        lines.append(
            f"A further {significant(energy.unserved_mwh)} MWh is asked for, but unserved."
        )
    if energy.lost_mwh:
        lines.append(f"The trips left out would need {significant(energy.lost_mwh)} MWh.")
    return lines + fixed_stop_notes(case) + parking_notes(case)


def wait_text(minutes: float) -> str:
    return f"{minutes:,.1f}" if math.isfinite(minutes) else "endless"


def use_text(share: float) -> str:
    return f"{share:.0%}" if math.isfinite(share) else "-"


def share_text(share: float) -> str:
    """Nearly all must not read as all."""
    return "100%" if share >= 1 else f"{min(share, 0.999):.1%}"


def profile_line(name: str, other: Review, own: Review) -> str:
    days, total = counted(len(other.case.scenarios.names), "day"), other.cost.total
    if not math.isfinite(total):
        return f"{name} ({days}): no cost, since some hours have no solution."
    change = (total - own.cost.total) / (abs(own.cost.total) or 1.0)
    compared = f" ({change:+.2%})" if math.isfinite(change) else ""
    return (
        f"{name} ({days}): {dollars(total)} $ a year{compared}, of which "
        f"{dollars(other.cost.unserved)} $ for unserved charging."
    )
