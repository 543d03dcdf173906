"""The true yearly cost of what a plan builds."""

from __future__ import annotations

from dataclasses import fields

import numpy as np

from ..assets.catalogue import assets_of, yearly_costs
from ..case.case import Case
from ..case.plans import Cost
from .hour_costs import HourCosts, hour_costs
from .layout import LaidPlan
from .meters import SiteOperation
from .operation import Operation

_NOTHING = 0.005
"""$ a year: a plan whose parts come to less costs nothing. A gap must not be measured by noise."""


def yearly_cost(
    layout: LaidPlan, feeder: Operation | HourCosts | None, meters: SiteOperation | None
) -> Cost:
    """Every part of the cost that the case has. It is NaN if an hour is unsolved."""
    case, hours = layout.case, layout.case.scenarios.hours_a_year
    parts = {field.name: 0.0 for field in fields(Cost)} | yearly_costs(layout.assets, layout.built)
    for operation in (each for each in (feeder, meters) if each is not None):
        parts["energy"] += float(np.sum(hours @ operation.energy_cost))
        parts["unserved"] += float(np.sum(hours @ operation.unserved_cost))
    if feeder is not None:
        parts["voltage"] = float(hours @ feeder.voltage_cost)
    if case.traffic.may_lose:
        parts["lost_trips"] = float(layout.driving.lost_costs(case).sum())
    if (detours := float(layout.driving.detour_costs(case).sum())) or case.road.max_routes > 1:
        parts["detours"] = detours
    if sum(map(abs, parts.values())) < _NOTHING:
        parts = dict.fromkeys(parts, 0.0)
    return Cost.of(**parts | {"total": sum(parts.values())})


def baseline(case: Case, threads: int | None = None) -> float | None:
    """The yearly cost with no charging and nothing new built; None if the feeder cannot run so."""
    if not case.has_grid:
        return 0.0
    standing = {name: size for asset in assets_of(case) for name, size in asset.standing.items()}
    hours = hour_costs(case, np.zeros_like(case.feeder.load_mw), standing, threads)
    cost = case.scenarios.hours_a_year @ hours.cost
    return float(cost) if np.isfinite(cost) else None
