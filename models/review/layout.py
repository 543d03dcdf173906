"""A plan laid on its case: labels become indices, and every flow is driven along its route."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..assets.asset import Asset, Built
from ..assets.catalogue import LISTINGS, assets_of, sizes_in
from ..assets.station import spots_by_class
from ..assets.upgrade import line_limits
from ..base.arrays import Flags, Floats, Indices
from ..case.case import Case
from ..case.flows import lag_hours
from ..case.plans import Plan
from ..case.streams import Streams, streams_of
from .driving import Driving, drive
from .findings import Finding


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

    @cached_property
    def pools(self) -> Floats:
        """[sites, classes]: the spots of each."""
        return spots_by_class(self.case, self.built)

    @cached_property
    def spots(self) -> Floats:
        """[sites]: of all classes together."""
        return self.pools.sum(axis=1)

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
    def vehicle(self) -> Indices:
        """[stops]"""
        return self.driving.served.vehicle[self.driving.journey]

    @cached_property
    def minutes(self) -> Floats:
        """[stops]: how long each holds a spot."""
        driving = self.driving
        return self.case.stop_rates.minutes(self.vehicle, driving.charger, driving.given_km)

    @cached_property
    def kwh(self) -> Floats:
        """[stops]: what each vehicle takes."""
        return self.case.stop_rates.kwh(self.vehicle, self.driving.charger, self.driving.given_km)

    @cached_property
    def stations(self) -> Indices:
        return np.flatnonzero(self.is_open)

    @cached_property
    def _streams(self) -> tuple[Streams, Indices]:
        lag = lag_hours(self.driving.km, self.case.road.speed_kmh)
        return streams_of(self.case, self.vehicle, self.driving.charger, lag)

    @property
    def streams(self) -> Streams:
        return self._streams[0]

    @cached_property
    def load(self) -> Floats:
        """[sites, the streams' width]"""
        (streams, stream), case = self._streams, self.case
        work, draw = self.minutes / 60, self.kwh / case.stations.spot_kw
        return streams.load(
            self.site, len(case.sites), stream, self.per_day * work, self.per_day * draw
        )

    @cached_property
    def demand_mw(self) -> Floats:
        """[hours, buses]: what the stops ask of the feeder."""
        return self.streams.drawn_kw(self._bus_load) / 1000

    @cached_property
    def parked_mw(self) -> Floats:
        """[hours, buses]: the part of that which parked vehicles take."""
        streams = self.streams
        return streams.drawn_kw(self._bus_load[:, : len(streams)] * (streams.stay_hours > 0)) / 1000

    @property
    def _bus_load(self) -> Floats:
        sites = self.case.sites
        load = np.zeros((len(self.case.feeder.labels), self.streams.width))
        np.add.at(load, sites.bus[~sites.metered], self.load[~sites.metered])
        return load


def lay_out(case: Case, plan: Plan) -> LaidPlan:
    broken: list[Finding] = []
    built: Built = {}
    for listing in LISTINGS:
        sizes, faults = listing.placed(case, plan, sizes_in(listing))
        built |= sizes
        broken += [Finding(listing.key, fault) for fault in faults]
    driving = drive(case, plan, built["open"] > 0)
    return LaidPlan(case, built, driving, (*broken, *driving.broken))
