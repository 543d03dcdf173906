"""The planning problem in the standard form.

The first stage chooses the assets and the stops. Each kind of subproblem depends on it only through
a `Link`: the feeder's hours on the MWh a day at each feed and the sizes of the assets on the grid,
and a metered site's days on the load that reaches it and its own sizes.
"""

from __future__ import annotations

from copy import copy
from typing import cast

import numpy as np

import conic
import gbd

from ..assets.asset import Asset, Built, GridAsset
from ..assets.catalogue import assets_of
from ..assets.plant import Plants
from ..assets.station import Stations
from ..assets.supply import SiteAsset, settled, sizing_rules, weighted
from ..base.arrays import Flags, Floats
from ..base.builder import Affine, Builder, Term, matrix_of
from ..case.case import Case
from ..case.tables import DAYS_A_YEAR, HOURS_A_DAY
from .day import DayModel, by_profiles
from .hour import Connections, HourModel, power_base, typical_price
from .link import Link
from .loads import Loads
from .similar_hours import similar_hours
from .stops import Stops, Summary

_FLOOR_PER_UNIT = 1e-4
"""Cuts are made with at least this much PV and charging: at 0 an hour has no interior."""
_STOPS_A_FLOW = 1.3
"""A guess, from which the hours take only their units and their groups."""


def standard_form(case: Case) -> gbd.TwoStageProblem:
    """The case as a two-stage problem.

    It has a scenario for each hour of the feeder's typical days, and a cost that metered sites
    share, with a scenario for each day.
    """
    return Formulation(case).problem


class Formulation:
    """The standard form, and the parts that know where their variables lie in X.

    Without `every_stop`, X holds only a `Summary` of the stops.
    """

    def __init__(self, case: Case, every_stop: bool = True) -> None:
        self.case, self.loads = case, Loads(case)
        self._sort(assets_of(case))
        self.stations.limit_to(self.loads.busy(self.loads.passing))
        self.metered = np.flatnonzero(case.sites.metered)
        # The metered sites that share each cost function, in the order of `problem.shared`.
        self.alike = by_profiles(case, self.metered)

        first, self.stops = self._first_stage(self.assets, Stops if every_stop else Summary)
        self.size = first.width
        self.link = Link(self.stops.energy, {asset.sizes[0]: asset.size for asset in self.on_grid})
        # The sizes of the assets on the grid, in the link's order, and whether each is built.
        self.grid_size = self.link.index[self.link.sizes]
        self.grid_built = np.array(
            [k for asset in self.on_grid for k in asset.built.index], np.int64
        )
        self.investment, self._invested_offset = np.zeros(self.size), 0.0
        if case.budget.max_investment < np.inf:
            self._add_budget(first)
        self.base_mva = 1.0
        self.problem = self._assemble(first, [self._hours()] if case.has_grid else [])

        # $ a year for a MWh each day where nothing is congested, and for a typical spot: the
        # scales of the bound's steps and of the search's temperatures.
        self.daily_mwh_cost = DAYS_A_YEAR * 1000 * typical_price(case)
        self.spot_cost = self._typical_spot_cost()

    def _sort(self, assets: list[Asset]) -> None:
        self.assets, self.stations = assets, cast(Stations, assets[0])
        self.at_sites = [asset for asset in assets if isinstance(asset, SiteAsset)]
        self.on_grid = [asset for asset in assets if isinstance(asset, GridAsset)]

    @property
    def plants(self) -> Plants:
        (plants,) = (asset for asset in self.on_grid if isinstance(asset, Plants))
        return plants

    def with_surcharge(self, surcharge: float) -> Formulation:
        """The same, with assets that cost so much more a year for each $ invested."""
        dearer = copy(self)
        dearer._sort([asset.with_surcharge(surcharge) for asset in self.assets])
        return dearer

    def _first_stage(self, assets: list[Asset], road: type[Summary]) -> tuple[Builder, Summary]:
        first, stations = Builder(), cast(Stations, assets[0])
        stations.add_variables(first)
        supply = [asset for asset in assets if isinstance(asset, SiteAsset)]
        for each in supply:
            each.add_variables(first)
            each.tie_to(stations.open, first)
        if supply:
            sizes = {name: size for each in supply for name, size in each.variables.items()}
            needed = self.case.stations.at_once_kw * stations.need_at(self.metered)
            for weights, share in (rule for rule in sizing_rules(supply) if rule.share):
                first.at_least(weighted(weights, sizes), share * needed, lazy=True)
        stops = road(first, stations, self.loads)
        for asset in assets:
            if isinstance(asset, GridAsset):
                asset.add_variables(first)
        return first, stops

    def _add_budget(self, first: Builder) -> None:
        """What is invested is what a surcharge of 1 adds to the cost."""
        dearer = [asset.with_surcharge(1.0) for asset in self.assets]
        other = self._first_stage(dearer, type(self.stops))[0]
        self.investment = other.costs() - first.costs()
        self._invested_offset = other.offset - first.offset
        paid = np.flatnonzero(self.investment)
        total = Affine(1, (Term(0 * paid, paid, self.investment[paid]),), np.zeros(1))
        first.at_most(total + self._invested_offset, self.case.budget.max_investment)

    def invested(self, x: Floats) -> float:
        """What X invests, if the case has a budget."""
        return float(self.investment @ x) + self._invested_offset

    def _hours(self) -> gbd.Scenarios:
        case, loads, flows = self.case, self.loads, self.case.flows
        buses, target = np.unique(loads.feed_bus, return_inverse=True)
        shares = loads.feed_shares()
        demand = (shares * self.stops.energy).sum_into(target, len(buses))
        choices = np.bincount(flows.flow, minlength=len(flows))[flows.flow]
        charging_mw = shares @ loads.energy_of(_STOPS_A_FLOW / choices)
        self.base_mva = power_base(case, charging_mw.mean())
        sizes = [(asset, asset.candidates, asset.size) for asset in self.on_grid]
        model = HourModel(case, Connections(self.size, buses, demand, sizes), self.base_mva)
        return model.scenarios(similar_hours(case, charging_mw))

    def _days(self) -> list[gbd.SharedCost]:
        streams = self.loads.streams
        sizes = [size.index for asset in self.at_sites for size in asset.variables.values()]
        arguments = np.pad(
            self.stops.load_index[:, : streams.metered_width], ((0, 0), (0, len(sizes)))
        )
        arguments[self.metered, streams.metered_width :] = np.transpose(sizes)
        return [
            gbd.SharedCost(
                DayModel(self.case, self.assets, streams, profiles).scenarios(), arguments[sites]
            )
            for profiles, sites in self.alike.items()
        ]

    def _assemble(self, first: Builder, hours: list[gbd.Scenarios]) -> gbd.TwoStageProblem:
        floor, least = np.full(self.size, -np.inf), _FLOOR_PER_UNIT * self.base_mva
        floor[self.link.index] = self.link.vector(least * HOURS_A_DAY / 4, least)
        rows, cones, lazy = first.stack()
        stage = conic.Problem(
            first.costs(),
            -matrix_of(rows.terms, rows.size, range(self.size)),
            rows.constant,
            conic.Cones(**cones),
            integer=np.concatenate(first.integer),
            offset=first.offset,
        )
        lower, upper = np.concatenate(first.lower), np.concatenate(first.upper)
        days = self._days() if len(self.metered) else []
        return gbd.TwoStageProblem(
            stage, hours, lower=lower, upper=upper, lazy=lazy, floor=floor, shared=days
        )

    def _typical_spot_cost(self) -> float:
        """Where spots are free, what one can save in lost trips stands in."""
        stations, flows = self.stations, self.case.flows
        if cost := float(np.median(stations.spot_prices[:, 0]) + stations.substation_price):
            return cost
        lost = flows.lost_cost[np.isfinite(flows.lost_cost)]
        return (float(lost.mean()) if len(lost) else 0.0) or 1.0

    def spots_for(self, load: Floats) -> Floats:
        """[sites, pools]: the fewest spots with which each site, if open, serves this load."""
        return self.stations.fewest_spots(self.loads.busy(load))

    def stations_for(self, is_open: np.ndarray, stop: Flags) -> Built:
        """These stations, with no more spots than these stops need."""
        return self.stations.with_spots(is_open, self.spots_for(self.loads.of(stop)))

    def built_in(self, x: Floats, stop: Flags) -> Built:
        """What X builds, with no more spots than its stops need."""
        built = {name: size for asset in self.assets for name, size in asset.built_in(x).items()}
        return settled(self.at_sites, built | self.stations_for(built["open"], stop))

    def grid_sizes_in(self, x: Floats) -> Floats:
        """The sizes on the grid, moved within their limits from wherever rounding left them."""
        sizes = (asset.built_in(x)[asset.sizes[0]][asset.candidates] for asset in self.on_grid)
        return np.concatenate([np.zeros(0), *sizes])

    def point(
        self, is_open: np.ndarray, stop: np.ndarray, sizes: Floats, supply: Built | None = None
    ) -> Floats:
        """X for these stations, stops, and sizes on the grid and at meters, with fewest spots."""
        x = np.zeros(self.size)
        built = self.stations_for(is_open, stop) | (supply or {})
        for asset in (self.stations, *self.at_sites):
            asset.place(built, x)
        self.stops.place(stop, x)
        return self.with_grid_sizes(x, sizes)

    def with_grid_sizes(self, x: Floats, sizes: Floats) -> Floats:
        """X with other sizes on the grid."""
        moved = x.copy()
        for each in self.on_grid:
            own = self.link.vector(0.0, sizes)[self.link.blocks[each.sizes[0]]]
            each.place(each.rated(own), moved)
        return moved
