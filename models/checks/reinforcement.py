"""What holds the grid back at this plan, read from the duals of its hours."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..case import Case
from ..operation import Operation
from .layout import Layout

# A limit binds when it is this near: per unit of voltage, or as a share of a line's limit.
_NEAR = 1e-5
_VOLTAGE_STEP = 0.01
# Unserved charging below this share of the busiest hour's is the solver's noise.
_NOISE = 1e-6


@dataclass(frozen=True)
class Bottleneck:
    """A limit that binds. `kind` is "line", "min_voltage" or "max_voltage".

    `saving` is $ a year for each MVA more, or each 0.01 p.u. more room, at the margin: it lasts
    only until the limit stops binding. `worst_hour` is the hour of the highest price.
    """

    kind: str
    place: str
    limit: float
    hours_a_year: float
    saving: float
    worst_hour: str


@dataclass(frozen=True)
class Shortage:
    """Charging that goes unserved at a bus, and the stations that draw from it."""

    bus: str
    stations: tuple[str, ...]
    mwh_a_year: float
    hours_a_year: float
    peak_mw: float
    worst_hour: str


def bottlenecks(case: Case, operation: Operation) -> tuple[Bottleneck, ...]:
    """The limits that bind, the most valuable first."""
    feeder, voltage = case.feeder, operation.voltage
    lines = [feeder.line_name(line) for line in range(len(feeder.max_mva))]
    low, high = feeder.min_voltage, feeder.max_voltage
    low_price = _VOLTAGE_STEP * operation.min_voltage_price
    high_price = _VOLTAGE_STEP * operation.max_voltage_price
    line_room = 1 - operation.line_mva / feeder.max_mva
    found = []
    for kind, names, limit, room, price in (
        ("line", lines, feeder.max_mva, line_room, operation.line_price),
        ("min_voltage", feeder.labels, low, voltage - low, low_price),
        ("max_voltage", feeder.labels, high, high - voltage, high_price),
    ):
        # The root has no limit of its own, and so no price.
        binds = (room < _NEAR) & (price > 0)
        paid = np.where(binds, price, 0.0)
        hours, saving = case.scenarios.hours_a_year @ binds, case.scenarios.hours_a_year @ paid
        for k in np.flatnonzero(binds.any(axis=0)):
            worst = case.scenarios.hour_name(int(paid[:, k].argmax()))
            numbers = float(limit[k]), float(hours[k]), float(saving[k])
            found.append(Bottleneck(kind, names[k], *numbers, worst))
    return tuple(sorted(found, key=lambda bottleneck: -bottleneck.saving))


def unserved_mw(layout: Layout, operation: Operation) -> Floats:
    """[hours, buses], without the solver's noise."""
    is_real = operation.unserved_mw > _NOISE * layout.demand_mw.sum(axis=1).max()
    return np.where(is_real, operation.unserved_mw, 0.0)


def shortages(layout: Layout, operation: Operation) -> tuple[Shortage, ...]:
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
