"""A plan laid on its case: labels become indices, and every flow is driven along its route."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..assets.asset import Asset, Built
from ..assets.catalogue import LISTINGS, assets_of, sizes_in
from ..assets.upgrade import line_limits
from ..base.arrays import Flags, Floats, Indices
from ..case.case import Case
from ..case.flows import lag_hours
from ..case.plans import Plan
from ..case.streams import busy_spots
from ..case.tables import HOURS_A_DAY
from .driving import Driving, drive
from .findings import Finding
from .pricing import charging_demand


@dataclass(frozen=True, eq=False)
class LaidPlan:
    """What could not be laid on the case is left out, and named in `broken`."""

    case: Case
    built: Built
    driving: Driving
    broken: tuple[Finding, ...]

    @cached_property
    def assets(self) -> list[Asset]:
        return assets_of(self.case)

    @property
    def is_open(self) -> Flags:
        return self.built["open"] > 0

    @property
    def spots(self) -> Floats:
        return self.built["spots"]

    @property
    def plant_mva(self) -> Floats:
        return self.built["mva"]

    @cached_property
    def limit_mva(self) -> Floats:
        """[lines]: with the plan's upgrades."""
        return line_limits(self.case, self.built)

    @property
    def is_raised(self) -> Flags:
        """[lines]: whether the plan raises the limit."""
        return self.limit_mva > self.case.feeder.max_mva

    @property
    def site(self) -> Indices:
        """[stops]"""
        return self.driving.site

    @cached_property
    def per_day(self) -> Floats:
        """[stops]: vehicles a day."""
        return self.driving.served.per_day[self.driving.journey]

    @cached_property
    def work(self) -> Floats:
        """[stops]: spot-hours a day."""
        minutes = np.array([vehicle.charge_minutes for vehicle in self.case.vehicles])
        return self.per_day * minutes[self.driving.served.vehicle[self.driving.journey]] / 60

    @cached_property
    def lag(self) -> Indices:
        return lag_hours(self.driving.km, self.case.road.speed_kmh)

    @cached_property
    def stations(self) -> Indices:
        return np.flatnonzero(self.is_open)

    @cached_property
    def busy(self) -> Floats:
        """[hours, stations]: the mean number of busy spots."""
        served = self.is_open[self.site]
        station = np.searchsorted(self.stations, self.site[served])
        lag, work = self.lag[served], self.work[served]
        return busy_spots(self.case, station, lag, work, len(self.stations))

    @cached_property
    def work_by_lag(self) -> Floats:
        """[sites, 24]: the spot-hours a day that arrive so many hours after setting out."""
        cells = len(self.case.sites) * HOURS_A_DAY
        work = np.bincount(self.site * HOURS_A_DAY + self.lag, self.work, cells)
        return work.reshape(-1, HOURS_A_DAY).astype(float)

    @cached_property
    def demand_mw(self) -> Floats:
        """[hours, buses]"""
        return charging_demand(self.case, self.site, self.lag, self.work)


def lay_out(case: Case, plan: Plan) -> LaidPlan:
    broken: list[Finding] = []
    built: Built = {}
    for listing in LISTINGS:
        sizes, faults = listing.placed(case, plan, sizes_in(listing))
        built |= sizes
        broken += [Finding(listing.key, fault) for fault in faults]
    driving = drive(case, plan, built["open"] > 0)
    return LaidPlan(case, built, driving, (*broken, *driving.broken))
