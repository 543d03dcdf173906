"""The Lagrangian of one formulation's road, under the limits of any node."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ...base.arrays import Flags, Floats
from ...case.service import SPOT_TOLERANCE
from ...formulation.formulation import Formulation
from ..grid.prices import GridCuts
from ..limits import Limits
from ..site.cells import no_cells
from ..site.model import UNLIMITED, SiteModel, site_model
from .budget import held
from .customers import BARRED, add_up, most_customers
from .items import items_of, rows_of
from .lagrangian import ask_all, collect
from .metered import Meters, count_options
from .prices import Answer, Multipliers, Rules, SharedNeed
from .station import Workspace, new_desk, new_workspace
from .tuning import FORCING_ENERGY, FORCING_SPOTS, VISITS_A_THREAD
from .volume import Iterate, StepRule, ascend
from .ways import Ways


class RoadRelaxation:
    """A large road's sites are shared among threads, which changes no answer."""

    def __init__(self, model: Formulation, threads: int = 1) -> None:
        self._model, self.rows, width = model, rows_of(model), model.loads.streams.width
        self.items, self._branchable = items_of(model, self.rows)
        self.workspace = new_workspace(self.items, len(self.rows.way), count_options(model), width)
        self._no_meters = Meters(no_cells(len(model.case.sites), 1, 0), self.workspace.if_open)
        # Of all that the run may use, so many are at other work.
        self._threads, self.busy_threads = threads, 0
        effort = most_customers(self.items)
        count = int(np.clip(effort.sum() // VISITS_A_THREAD, 1, threads))
        by_effort = np.argsort(-effort, kind="stable")
        self._sites = [np.sort(by_effort[k::count]) for k in range(count)]
        self._desks = [new_desk(self.items, width) for _ in range(count)]

    def ascend(
        self, rules: Rules, meters: Meters | None, grid: GridCuts, rule: StepRule, at: Iterate
    ) -> None:
        meters = meters or self._no_meters
        work = self.workspace._replace(if_open=meters.if_open)
        own = work, self._desks[0], self._sites[0]
        add_up(self.items.legs, at.trial.path, rules.dead, work.paid)
        self._ask(rules, at.trial, False, work)
        while ascend(self.items, rules, meters, grid, rule, at, *own):
            self._ask(rules, at.trial, False, work)

    def _ask(self, rules: Rules, prices: Multipliers, thorough: bool, work: Workspace) -> None:
        def ask_shares(first: int) -> None:
            for sites in self._sites[first::threads]:
                ask_all(self.items, rules, prices, sites, thorough, work, self._desks[first])

        threads = min(max(self._threads - self.busy_threads, 1), len(self._desks))
        with ThreadPoolExecutor(threads, "bound") as pool:
            others = [pool.submit(ask_shares, k) for k in range(1, threads)]
            ask_shares(0)
            for other in others:
                other.result()

    def rules(self, model: Formulation, limits: Limits, dearest: float) -> Rules | None:
        """The limits as they bear on the stations; None if they leave a flow no choice.

        `model` may have a surcharge, and no unit of work or draw costs more than `dearest`.
        """
        flows, branchable = model.case.flows, model.stops.branchable
        sites = site_model(model.stations)._replace(least=limits.least, most=limits.most)
        must_open, site = limits.open.must.copy(), flows.site[branchable]
        must_open[site[limits.stop.must]] = True
        most_added, most = len(must_open), model.case.stations.max_stations
        if most is not None:
            most_added = most - int(np.count_nonzero(must_open & ~model.case.sites.stands))
        may_open = limits.open.may & (must_open | (most_added > 0))
        usable = may_open[flows.site]
        usable[branchable[~limits.stop.may]] = False
        if flows.legs is not None and not usable.all():
            usable &= flows.legs.reached(usable, flows.way)
        ways = self._ways(usable, limits)
        if ways is None or most_added < 0 or np.any(must_open & ~may_open):
            return None
        work = flows.work[branchable]
        reward = FORCING_ENERGY * max(dearest, 0.0) * np.maximum(work, flows.draw[branchable])
        reward += FORCING_SPOTS * model.spot_cost * (1 + work * self.items.peaks.max())
        ruled = np.flatnonzero(~limits.stop.is_free)
        ruled = ruled[np.argsort(self._branchable[ruled])]
        tails = np.zeros(0, np.int64) if flows.legs is None else flows.legs.tail_choice
        return Rules(
            sites=sites,
            need=_shared_need(sites),
            may_open=may_open,
            must_open=must_open,
            most_added=int(most_added),
            ways=ways,
            rationing=held(*limits.least.shape),
            ruled_start=np.searchsorted(site[ruled], np.arange(len(may_open) + 1)),
            ruled=self._branchable[ruled],
            bonus=np.where(limits.stop.may, reward, BARRED)[ruled],
            dead=np.flatnonzero((tails >= 0) & ~usable[tails]),
        )

    def _ways(self, usable: Flags, limits: Limits) -> Ways | None:
        """A way is ruled out by a sub-path without a stop, or by a forced stop on another way."""
        flows, stops = self._model.case.flows, self._model.stops
        before = np.concatenate([[0], np.cumsum(usable, dtype=np.int32)])
        is_empty = before[flows.subpath_last + 1] == before[flows.subpath_first]
        detour_cost, lost_cost = flows.detour_cost.copy(), flows.lost_cost.copy()
        detour_cost[flows.way[flows.subpath_first[is_empty]]] = np.inf
        for way in np.unique(flows.way[stops.branchable[limits.stop.must]]):
            flow = flows.way_flow[way]
            detour_cost[flows.way_start[flow] : way] = lost_cost[flow] = np.inf
            detour_cost[way + 1 : flows.way_start[flow + 1]] = np.inf
        lost_cost[stops.losable[~limits.lose.may]] = np.inf
        is_lost = np.zeros(len(flows), bool)
        is_lost[stops.losable[limits.lose.must]] = True
        detour_cost[is_lost[flows.way_flow]] = np.inf
        has_way = np.bincount(flows.way_flow, detour_cost < np.inf, len(flows)) > 0
        if np.any(~has_way & (lost_cost == np.inf)):
            return None
        # A flow's one way may be a detour, if it cannot drive the shortest.
        chooses = ~flows.is_tied
        chooses[flows.way_flow[flows.detour_cost > 0]] = True
        return Ways(
            np.flatnonzero(chooses),
            flows.way_start,
            self.rows.start,
            self.rows.is_free,
            detour_cost,
            lost_cost,
        )

    def answer(
        self, rules: Rules, prices: Multipliers, thorough: bool = True
    ) -> tuple[Answer, float, Floats]:
        """The stations' answer, the flows' part of the bound, and each station's value."""
        answer = Answer(
            shortfall=np.zeros(len(prices.path)),
            energy=np.zeros(self._model.stops.energy.size),
            open=np.zeros(len(prices.mix)),
            use=np.zeros(prices.mix.shape),
            spots_squared=np.zeros(prices.split.shape),
            stop=np.zeros(len(self._branchable)),
        )
        add_up(self.items.legs, prices.path, rules.dead, self.workspace.paid)
        self._ask(rules, prices, thorough, self.workspace)
        level = collect(self.items, rules, prices, answer, self.workspace, self._desks[0])[0]
        return answer, level, np.where(rules.may_open, self.workspace.value, 0.0)


def _shared_need(sites: SiteModel) -> SharedNeed:
    """Beyond the threshold a site on the feeder pays for a substation, and a meter feeds no more.

    A single pool keeps that kink in its own cost, and the limit in its own.
    """
    is_limit = sites.most_need < sites.free
    threshold = np.where(is_limit, sites.most_need + SPOT_TOLERANCE, sites.free)
    can_pass = (sites.most @ sites.need > threshold) & (len(sites.need) > 1)
    most = np.where(is_limit, UNLIMITED, sites.beyond) * can_pass
    return SharedNeed(threshold, most * (~is_limit & (sites.least @ sites.need >= threshold)), most)
