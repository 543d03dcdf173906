"""The exact AC power flow at the planned injections, beside the cone relaxation's."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..base.arrays import Flags, Floats
from ..base.errors import counted
from ..case.case import Case
from ..case.powerflow import PowerFlow, solve_power_flow
from ..formulation.hour import power_base
from .findings import Finding
from .layout import LaidPlan
from .operation import Operation

# Per unit of voltage and of the grid's typical load: a hundred times the solver's tolerance.
_TIGHT = 1e-6
# Per unit of voltage and of a line's limit: less than a meter would show.
_TOLERANCE = 1e-4


@dataclass(frozen=True, eq=False)
class AcCheck:
    """Hours in which the plan's operation or the power flow has no solution are NaN."""

    flow: PowerFlow
    # [hours]: the model's largest error in a voltage, per unit, and the power that it loses in
    # the lines beyond what physics does.
    voltage_error: Floats
    excess_loss_mw: Floats
    not_tight: Flags
    diverged: Flags


def check_ac(layout: LaidPlan, operation: Operation) -> AcCheck:
    feeder = replace(layout.case.feeder, max_mva=layout.limit_mva)
    served_mw = layout.demand_mw - operation.unserved_mw
    flow = solve_power_flow(
        feeder, operation.pv_mw - feeder.load_mw - served_mw, operation.pv_mvar - feeder.load_mvar
    )
    voltage_error = np.abs(flow.voltage - operation.voltage).max(axis=1)
    excess_loss_mw = operation.bought_mw - flow.root_mw
    typical_mw = power_base(layout.case, layout.demand_mw.sum(axis=1).mean())
    return AcCheck(
        flow=flow,
        voltage_error=voltage_error,
        excess_loss_mw=excess_loss_mw,
        not_tight=np.maximum(voltage_error, np.abs(excess_loss_mw) / typical_mw) > _TIGHT,
        diverged=operation.solved & ~flow.converged,
    )


def largest(values: Floats) -> tuple[float, int, int] | None:
    """The largest of [hours, places], with its hour and place; None if there is no number."""
    if np.isnan(values).all():
        return None
    hour, place = np.unravel_index(np.nanargmax(values), values.shape)
    return float(values[hour, place]), int(hour), int(place)


def ac_summary(case: Case, ac: AcCheck) -> list[str]:
    feeder, when, lines = case.feeder, case.scenarios.hour_name, []
    for word, sign in (("Lowest", -1), ("Highest", 1)):
        if found := largest(sign * ac.flow.voltage):
            value, hour, bus = found
            where = f"bus {feeder.labels[bus]} ({when(hour)})"
            if bus in feeder.roots:
                where = "the root" + f" {feeder.labels[bus]}" * (len(feeder.roots) > 1)
            lines.append(f"{word} voltage: {abs(value):.4f} p.u. at {where}.")
    if found := largest(np.where(np.isfinite(feeder.max_mva), ac.flow.loading, np.nan)):
        value, hour, line = found
        lines.append(
            f"Highest loading: {value:.1%} on line {feeder.line_name(line)} ({when(hour)})."
        )
    tight = (ac.flow.converged & ~ac.not_tight).sum()
    return [*lines, f"The cone relaxation is tight in {tight:,} of {len(ac.not_tight):,} hours."]


def ac_warnings(case: Case, ac: AcCheck) -> Iterator[Finding]:
    feeder, flow, when = case.feeder, ac.flow, case.scenarios.hour_name
    if ac.diverged.any():
        hours = f"{counted(ac.diverged.sum(), 'hour')}, first in {when(int(ac.diverged.argmax()))}"
        yield Finding("ac", f"the AC power flow does not converge in {hours}.")
    if ac.not_tight.any():
        worst = int(np.where(ac.not_tight, ac.excess_loss_mw, -np.inf).argmax())
        mwh = case.scenarios.hours_a_year[ac.not_tight] @ ac.excess_loss_mw[ac.not_tight]
        yield Finding(
            "ac",
            f"the cone relaxation is not tight in {counted(ac.not_tight.sum(), 'hour')}. The model "
            f"overstates losses by {mwh:,.2f} MWh a year, most in {when(worst)} "
            f"({ac.excess_loss_mw[worst]:.3g} MW), and misses voltages by up to "
            f"{np.nanmax(ac.voltage_error):.2g} p.u.",
        )
    lines = [feeder.line_name(line) for line in range(len(feeder.max_mva))]
    for excess, names, what in (
        (feeder.min_voltage - flow.voltage, feeder.labels, "bus {} is {:.2g} p.u. below its limit"),
        (flow.voltage - feeder.max_voltage, feeder.labels, "bus {} is {:.2g} p.u. above its limit"),
        (flow.loading - 1, lines, "line {} is {:.2%} above its limit"),
    ):
        if (found := largest(excess)) and found[0] > _TOLERANCE:
            size, hour, place = found
            hours = counted((excess > _TOLERANCE).any(axis=1).sum(), "hour")
            yield Finding(
                "ac",
                f"in the AC power flow, {what.format(names[place], size)} in {when(hour)}. "
                f"Such limits are passed in {hours}.",
            )
