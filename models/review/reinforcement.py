"""What holds the grid back at this plan, read from the duals of its hours."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..base.arrays import Floats, Indices
from ..case.keys import Grid
from .layout import LaidPlan
from .operation import Operation, operate

# A limit binds when it is this near: per unit of voltage, or as a share of a line's limit.
_NEAR = 1e-5
_VOLTAGE_STEP = 0.01
# Each takes another solve of the hours in which it binds.
_MOST_STEPS_PRICED = 8
# Unserved charging below this share of the busiest hour's is the solver's noise.
_NOISE = 1e-6


@dataclass(frozen=True)
class Bottleneck:
    """A limit that binds. `kind` is "line", "min_voltage" or "max_voltage".

    A step is 1 MVA more, or 0.01 p.u. more room. `marginal_saving` is the duals' rate, in $ a year
    for a step; it lasts only until the limit stops binding. `step_saving` is what a whole step
    saves, or None where that was not worked out. `worst_hour` is the hour of the highest price.
    """

    kind: str
    place: str
    limit: float
    hours_a_year: float
    marginal_saving: float
    step_saving: float | None
    worst_hour: str
    # For a line: whether the plan upgrades it, and else the limit that an upgrade would give.
    is_upgraded: bool = False
    upgrade_mva: float | None = None


@dataclass(frozen=True)
class Shortage:
    """Charging that goes unserved at a bus, and the stations that draw from it."""

    bus: str
    stations: tuple[str, ...]
    mwh_a_year: float
    hours_a_year: float
    peak_mw: float
    worst_hour: str


def bottlenecks(layout: LaidPlan, operation: Operation) -> tuple[Bottleneck, ...]:
    """The limits that bind, the dearest at the margin first."""
    feeder, scenarios, voltage = layout.case.feeder, layout.case.scenarios, operation.voltage
    lines = [feeder.line_name(line) for line in range(len(feeder.max_mva))]
    low, high = feeder.min_voltage, feeder.max_voltage
    low_price = _VOLTAGE_STEP * operation.min_voltage_price
    high_price = _VOLTAGE_STEP * operation.max_voltage_price
    # A slack cone can fill a line with a current that no power flow accounts for.
    real_mva = np.hypot(operation.line_mw, operation.line_mvar) / voltage[:, feeder.far_end]
    real_mva *= feeder.far_ratio
    is_real = real_mva > 0.99 * operation.line_mva
    line_room = np.where(is_real, 1 - operation.line_mva / layout.limit_mva, np.inf)
    found = []
    for kind, names, limit, room, price in (
        ("line", lines, layout.limit_mva, line_room, operation.line_price),
        ("min_voltage", feeder.labels, low, voltage - low, low_price),
        ("max_voltage", feeder.labels, high, high - voltage, high_price),
    ):
        # The root has no limit of its own, and so no price.
        binds = (room < _NEAR) & (price > 0)
        for k in np.flatnonzero(binds.any(axis=0)).tolist():
            hours = np.flatnonzero(binds[:, k])
            weight, paid = scenarios.hours_a_year[hours], price[hours, k]
            numbers = float(limit[k]), float(weight.sum()), float(weight @ paid)
            worst = scenarios.hour_name(hours[paid.argmax()])
            one = Bottleneck(kind, names[k], *numbers, None, worst)
            found.append((_with_upgrade(layout, one, k) if kind == "line" else one, k, hours))
    found.sort(key=lambda item: -item[0].marginal_saving)
    priced = [
        replace(one, step_saving=_step_saving(layout, operation, one, k, hours))
        for one, k, hours in found[:_MOST_STEPS_PRICED]
    ]
    return (*priced, *(one for one, _, _ in found[_MOST_STEPS_PRICED:]))


def _with_upgrade(layout: LaidPlan, bottleneck: Bottleneck, line: int) -> Bottleneck:
    feeder = layout.case.feeder
    if layout.is_raised[line]:
        return replace(bottleneck, is_upgraded=True)
    offered = float(feeder.upgrade_mva[line])
    return replace(bottleneck, upgrade_mva=offered if offered > bottleneck.limit else None)


def _step_saving(
    layout: LaidPlan, before: Operation, bottleneck: Bottleneck, place: int, hours: Indices
) -> float | None:
    """The hours are convex, so those in which the limit does not bind gain nothing."""
    case = layout.case
    wider = replace(case, grid=_widened(case.grid, bottleneck, place))
    after = operate(wider, layout.demand_mw, layout.built, threads=1, hours=hours)
    saved = case.scenarios.hours_a_year[hours] @ (before.cost[hours] - after.cost)
    return max(float(saved), 0.0) if np.isfinite(saved) else None


def _widened(grid: Grid, bottleneck: Bottleneck, place: int) -> Grid:
    table, column, step = {
        "line": ("lines", "max_mva", 1.0),
        "min_voltage": ("buses", "min_voltage", -_VOLTAGE_STEP),
        "max_voltage": ("buses", "max_voltage", _VOLTAGE_STEP),
    }[bottleneck.kind]
    limits = getattr(getattr(grid, table), column).copy()
    limits[place] = max(bottleneck.limit + step, 0.0)
    return replace(grid, **{table: replace(getattr(grid, table), **{column: limits})})


def unserved_mw(layout: LaidPlan, operation: Operation) -> Floats:
    """[hours, buses], without the solver's noise."""
    is_real = operation.unserved_mw > _NOISE * layout.demand_mw.sum(axis=1).max()
    return np.where(is_real, operation.unserved_mw, 0.0)


def shortages(layout: LaidPlan, operation: Operation) -> tuple[Shortage, ...]:
    """The buses at which charging goes unserved, the worst first."""
    case, unserved = layout.case, unserved_mw(layout, operation)
    sites, weight = case.sites, case.scenarios.hours_a_year
    found = [
        Shortage(
            bus=case.feeder.labels[bus],
            stations=tuple(sites.label[site] for site in layout.stations if sites.bus[site] == bus),
            mwh_a_year=float(weight @ unserved[:, bus]),
            hours_a_year=float(weight @ (unserved[:, bus] > 0)),
            peak_mw=float(unserved[:, bus].max()),
            worst_hour=case.scenarios.hour_name(int(unserved[:, bus].argmax())),
        )
        for bus in np.flatnonzero(unserved.any(axis=0))
    ]
    return tuple(sorted(found, key=lambda shortage: -shortage.mwh_a_year))
