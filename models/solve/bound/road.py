"""A formulation's road as the arrays that the Lagrangian's kernels take."""

from __future__ import annotations

import numpy as np

from ...base.arrays import Flags, Floats, order_of, spread, starts
from ...formulation.formulation import Formulation
from ..stations import spot_costs_of
from .budget import held
from .lagrangian import BARRED, Answer, Multipliers, Road, Rules, nothing_recalled, respond
from .tuning import FORCING_ENERGY, FORCING_SPOTS, KNAPSACK_TOLERANCE, MOST_CHOICES_SERVED_WHOLE
from .ways import Ways


class RoadRelaxation:
    def __init__(self, model: Formulation) -> None:
        self._model, streams, flows = model, model.streams, model.case.flows
        sites, lags, windows = len(model.case.sites), len(streams.lags), model.case.station_windows
        self.subpaths = len(flows.subpath_first) + len(windows)
        window = len(flows.subpath_first) + spread(np.array([*map(len, windows)], np.int64))[0]
        place = np.concatenate(
            [flows.site * lags + streams.choice_lag, *(w * lags for w in windows)]
        )
        order = order_of(place)
        edge, choices = starts(np.bincount(place, minlength=sites * lags)), len(flows.site)

        def by_item(values: np.ndarray, of_windows: np.ndarray, kind: type) -> np.ndarray:
            return np.concatenate([values, of_windows], dtype=kind, casting="unsafe")[order]

        def before(choice: np.ndarray) -> np.ndarray:
            """For each choice: how many of these are at it or before it."""
            return np.cumsum(np.bincount(choice, minlength=choices + 1)[:choices])

        place, flow = place[order], by_item(flows.flow, -1 - np.arange(len(window)), np.int32)
        twin = 1 + np.flatnonzero((np.diff(flow) == 0) & (np.diff(place) == 0))
        item_of = np.empty(len(order), np.int64)
        item_of[order] = np.arange(len(order))
        feed = np.full((sites, lags), -1)
        feed[streams.site, streams.lag] = streams.feed
        start = edge[lags * np.arange(sites)[:, None] + np.arange(lags + 1)]
        is_small = np.max(start[:, -1] - start[:, 0]) <= MOST_CHOICES_SERVED_WHOLE
        self.road = Road(
            start=start,
            work=by_item(flows.work, 0 * window, float),
            lag=by_item(streams.choice_lag, 0 * window, np.int8),
            first=by_item(before(flows.subpath_last + 1), window, np.uint32),
            end=by_item(before(flows.subpath_first), window + 1, np.uint32),
            twin_start=np.searchsorted(twin, np.append(start[:, 0], len(order))),
            twin=twin,
            feed=feed,
            metered=model.case.sites.metered,
            mwh_per_work=streams.mwh_per_work,
            peaks=np.ascontiguousarray(streams.peaks),
            serves_whole=model.case.stations.whole_spots and bool(is_small),
            tolerance=KNAPSACK_TOLERANCE * model.spot_cost,
            branchable=item_of[model.stops.branchable],
            branchable_site=flows.site[model.stops.branchable],
        )
        self.recall = nothing_recalled(self.road, self.subpaths)

    def rules(
        self, model: Formulation, lower: Floats, upper: Floats, dearest: float
    ) -> Rules | None:
        """The bounds on X as they bear on the stations; None if they leave a flow no choice.

        `model` may have a surcharge, and no unit of work costs more energy than `dearest`.
        """
        stations, flows, stops, road = model.stations, model.case.flows, model.stops, self.road
        costs = spot_costs_of(stations)
        costs = costs._replace(
            least=np.maximum(costs.least, lower[stations.spots.index]),
            most=np.minimum(costs.most, upper[stations.spots.index]),
        )
        is_barred = upper[stops.branchable_stop.index] == 0
        is_forced = lower[stops.branchable_stop.index] > 0
        may_open = (upper[stations.open.index] > 0) & (costs.least <= costs.most)
        must_open = (lower[stations.open.index] > 0) | (lower[stations.spots.index] > 0)
        must_open[road.branchable_site[is_forced]] = True
        most_added, limit = len(may_open), model.case.stations.max_stations
        if limit is not None:
            most_added = limit - int(np.count_nonzero(must_open & ~model.case.sites.stands))
        may_open &= must_open | (most_added > 0)
        ways = self._ways(may_open, is_barred, is_forced, lower, upper)
        if ways is None or most_added < 0 or np.any(must_open & ~may_open):
            return None
        work = flows.work[stops.branchable]
        reward = FORCING_ENERGY * max(dearest, 0.0) * work
        reward += FORCING_SPOTS * model.spot_cost * (1 + work * road.peaks.max())
        ruled = np.flatnonzero(is_barred | is_forced)
        ruled = ruled[np.argsort(road.branchable[ruled])]
        start = np.searchsorted(road.branchable_site[ruled], np.arange(len(may_open) + 1))
        bonus = np.where(is_barred, BARRED, reward)[ruled]
        return Rules(
            costs,
            may_open,
            must_open,
            int(most_added),
            ways,
            held(len(may_open)),
            start,
            road.branchable[ruled],
            bonus,
        )

    def _ways(
        self, may_open: Flags, is_barred: Flags, is_forced: Flags, lower: Floats, upper: Floats
    ) -> Ways | None:
        """A way is ruled out by a sub-path without a stop, or by a forced stop on another way."""
        flows, stops = self._model.case.flows, self._model.stops
        usable = may_open[flows.site]
        usable[stops.branchable[is_barred]] = False
        before = np.concatenate([[0], np.cumsum(usable, dtype=np.int32)])
        is_empty = before[flows.subpath_last + 1] == before[flows.subpath_first]
        detour_cost, lost_cost = flows.detour_cost.copy(), flows.lost_cost.copy()
        detour_cost[flows.way[flows.subpath_first[is_empty]]] = np.inf
        for way in np.unique(flows.way[stops.branchable[is_forced]]):
            flow = flows.way_flow[way]
            detour_cost[flows.way_start[flow] : way] = lost_cost[flow] = np.inf
            detour_cost[way + 1 : flows.way_start[flow + 1]] = np.inf
        lost_cost[stops.losable[upper[stops.branchable_lost.index] == 0]] = np.inf
        is_lost = np.zeros(len(flows), bool)
        is_lost[stops.losable[lower[stops.branchable_lost.index] > 0]] = True
        detour_cost[is_lost[flows.way_flow]] = np.inf
        has_way = np.bincount(flows.way_flow, detour_cost < np.inf, len(flows)) > 0
        if np.any(~has_way & (lost_cost == np.inf)):
            return None
        # A flow's one way may be a detour, if it cannot drive the shortest.
        chooses = ~flows.is_tied
        chooses[flows.way_flow[flows.detour_cost > 0]] = True
        return Ways(
            np.flatnonzero(chooses), flows.way_start, flows.subpath_start, detour_cost, lost_cost
        )

    def answer(
        self, rules: Rules, prices: Multipliers, thorough: bool = True
    ) -> tuple[Answer, float, Floats]:
        """The stations' answer, the flows' part of the bound, and each station's value."""
        sites, lags = self.road.feed.shape
        answer = Answer(
            np.zeros(self.subpaths),
            np.zeros(self._model.stops.energy.size),
            np.zeros((sites, lags)),
            np.zeros(sites),
            np.zeros(sites),
            np.zeros(sites),
            np.zeros(len(self.road.branchable)),
            np.zeros(prices.mix.shape),
        )
        level = respond(self.road, rules, prices, answer, self.recall, thorough)[0]
        return answer, level, np.where(rules.may_open, self.recall.value, 0.0)
