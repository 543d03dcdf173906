"""The true yearly cost of what a plan builds."""

from __future__ import annotations

from dataclasses import fields

import numpy as np

from ..assets.asset import Built
from ..assets.catalogue import assets_of, yearly_costs
from ..base.arrays import Floats, Indices
from ..case.case import Case
from ..case.plans import Cost
from ..case.streams import busy_spots
from ..case.tables import HOURS_A_DAY
from .hour_costs import HourCosts, hour_costs
from .meters import SiteOperation, operate_sites
from .operation import Operation

_NOTHING = 0.005
"""$ a year: a plan whose parts come to less costs nothing. A gap must not be measured by noise."""


def charging_demand(case: Case, site: Indices, lag: Indices, work: Floats) -> Floats:
    """[hours, buses]: the MW that these stops ask of the feeder."""
    fed = ~case.sites.metered[site]
    busy = busy_spots(case, case.sites.bus[site[fed]], lag[fed], work[fed], len(case.feeder.labels))
    return busy * case.stations.spot_kw / 1000


def operate_meters(
    case: Case, site: Indices, lag: Indices, work: Floats, built: Built, threads: int | None
) -> SiteOperation:
    """The days of every open metered site, from each stop's site, lag and work."""
    by_lag = np.bincount(site * HOURS_A_DAY + lag, work, len(case.sites) * HOURS_A_DAY)
    at = np.flatnonzero(case.sites.metered * built["open"])
    return operate_sites(
        case, at, by_lag.reshape(-1, HOURS_A_DAY)[at].astype(float), built, threads
    )


def yearly_cost(
    case: Case,
    built: Built,
    feeder: Operation | HourCosts | None,
    meters: SiteOperation | None = None,
    lost_trips: float = 0.0,
    detours: float = 0.0,
) -> Cost:
    """Every part of the cost that the case has. It is NaN if an hour is unsolved."""
    hours = case.scenarios.hours_a_year
    parts = {field.name: 0.0 for field in fields(Cost)} | yearly_costs(assets_of(case), built)
    for operation in (each for each in (feeder, meters) if each is not None):
        parts["energy"] += float(np.sum(hours @ operation.energy_cost))
        parts["unserved"] += float(np.sum(hours @ operation.unserved_cost))
    if feeder is not None:
        parts["voltage"] = float(hours @ feeder.voltage_cost)
    if case.traffic.may_lose:
        parts["lost_trips"] = lost_trips
    if case.road.max_routes > 1 or detours:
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
