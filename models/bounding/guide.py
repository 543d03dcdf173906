"""The Lagrangian as the tree's guide: one cut for the whole road, and an estimate to branch on."""

from __future__ import annotations

import os
from typing import NamedTuple

import numpy as np
from scipy import sparse

import gbd

from ..arrays import Floats, Indices, spread, starts
from ..formulation import Formulation
from ..nearby_cuts import nearby_cuts, with_every_group
from .grid_prices import Grid
from .knapsack import Tariff
from .volume import Answer, Prices, Road, climb, respond


def T(name, default):
    return float(os.environ.get(name, default))


class Memo(NamedTuple):
    """Where the climb stands in a node. `cuts` numbers those that `prices.weight` is on."""

    prices: Prices
    cuts: Indices
    mean: Answer
    rating: Floats
    pace: Floats
    depth: int


def tariff_of(model: Formulation) -> Tariff:
    costs = model.costs
    return Tariff(
        opening=costs.opening,
        per_spot=costs.per_spot,
        free=costs.free_spots,
        beyond=float(costs.substation_per_spot),
        z=model.z,
        whole=model.case.stations.whole_spots,
        least=model.least_spots,
        most=model.most_spots,
    )


def road_of(model: Formulation) -> Road:
    flows, windows = model.case.flows, model.case.station_windows
    lengths = np.array([len(window) for window in windows], np.int64)
    window_start = len(flows.site) + starts(lengths)
    site = np.concatenate([flows.site, *windows])
    choice = np.argsort(site, kind="stable")

    def by_site(values: np.ndarray) -> np.ndarray:
        return np.pad(values, (0, lengths.sum()))[choice]

    feed = model.stream_feed[model.choice_stream]
    work = flows.work[flows.subpath_first]
    typical = work.mean() if len(work) else 1.0
    passing = np.bincount(feed, flows.work, len(model.feed_bus))
    return Road(
        start=starts(np.bincount(site, minlength=len(model.case.sites))),
        choice=choice,
        work=by_site(flows.work),
        lag=by_site(model.choice_lag),
        feed=by_site(feed),
        mwh_per_work=model.mwh_per_work,
        peaks=np.ascontiguousarray(model.peaks),
        first=np.concatenate([flows.subpath_first, window_start[:-1]]),
        last=np.concatenate([flows.subpath_last, window_start[1:] - 1]),
        path_scale=np.concatenate(
            [typical * (work / typical) ** T("POW", 1), np.full(len(windows), typical)]
        ),
        feed_scale=T("FEED", 5)
        / (model.mwh_per_work**2 * (passing + passing.sum() / max(len(passing), 1))),
    )


class RoadGuide:
    def __init__(self, model: Formulation) -> None:
        self._model, self.road, self.tariff = model, road_of(model), tariff_of(model)
        self.spot_cost = float(np.median(self.tariff.per_spot) + self.tariff.beyond) or 1.0
        self.steps = 0

    def payments(self, prices: Prices) -> tuple[Floats, Floats]:
        """What each stop pays its station beyond the energy, and each open station's least loss."""
        model, road, flows = self._model, self.road, self._model.case.flows
        paths = len(flows.subpath_first)
        prices = prices._replace(path=prices.path * (np.arange(len(prices.path)) < paths))
        every, value = np.ones(model.open.size), np.zeros(model.open.size)
        respond(road, self.tariff, every, every, prices, self._blank_answer(), value)
        steps = np.bincount(flows.subpath_first, prices.path[:paths], model.stop.size + 1)
        steps -= np.bincount(flows.subpath_last + 1, prices.path[:paths], model.stop.size + 1)
        price = prices.slope[model.stream_feed[model.choice_stream]] * model.mwh_per_work
        return np.maximum(np.cumsum(steps)[:-1] - price * flows.work, 0), value

    def _blank_answer(self) -> Answer:
        sites, lags = self._model.open.size, len(self._model.lags)
        sums = np.zeros(len(self.road.first)), np.zeros(self._model.energy.size)
        return Answer(*sums, np.zeros((sites, lags)), *np.zeros((3, sites)))

    def __call__(self, node: gbd.Node) -> gbd.Guidance | None:
        model, known = self._model, node.cut_model()
        cuts = with_every_group(known)
        tariff = self.tariff._replace(
            least=np.maximum(self.tariff.least, node.lower[model.spots.index]),
            most=node.upper[model.spots.index],
        )
        may = node.upper[model.open.index] * (tariff.least <= tariff.most)
        must = node.lower[model.open.index]
        memo = node.memo or self._start(cuts, tariff, may, must)
        chosen, grid, best = self._grid(node, cuts, memo)
        mean, rating, pace = _copied(memo.mean), memo.rating.copy(), memo.pace.copy()
        rating = np.clip(rating, grid.least_mva, grid.most_mva)
        steps = int(T("STEPS", 100))
        if node.depth > memo.depth:
            pace[0] = max(
                pace[0],
                T("KICK", 0.05) * (min(node.best_objective - node.bound, 0.01 * abs(node.bound))),
            )
            pace[1] = T("NODEA", 0.1)
            steps = int(T("NSTEPS", 200))
        else:
            pace[1] = max(pace[1] * T("ADEC", 0.8), T("AMIN", 0.02))
        answer, value = _copied(mean), np.zeros(len(may))
        tune = np.array(
            [
                T("RECENTRE", 20),
                T("MIX", 1) / (np.median(tariff.per_spot) + tariff.beyond + 1e-9),
                T("PASS", 6),
                T("ALO", 0.1),
                T("GREEN", 1.2),
                T("YELLOW", 1.0),
                T("REDS", 10),
                T("RED", 0.66),
            ]
        )
        offset = model.problem.first.offset
        level = climb(
            self.road,
            tariff,
            may,
            must,
            grid,
            best,
            _copied(best),
            mean,
            answer,
            rating,
            pace,
            steps,
            node.best_objective - offset,
            tune,
        )
        self.steps += steps
        respond(self.road, tariff, may, must, best, answer, value)
        if os.environ.get("V"):
            print(
                f"   d{node.depth} lp {node.bound:.0f} level {level + offset:.0f} pace {pace} short {np.sqrt((self.road.path_scale * np.where(best.path > 0, mean.shortfall, np.maximum(mean.shortfall, 0)) ** 2).sum() / self.road.path_scale.sum()):.4f} open {mean.open.sum():.1f} spots {mean.spots.sum():.1f} pv {rating.sum():.1f} cuts {len(cuts.group)} maxprice {best.slope.max():.0f}"
            )
        weight = best.weight[: len(chosen)]
        kept = Memo(
            best._replace(weight=weight[weight > 0]),
            chosen[weight > 0],
            mean,
            rating,
            pace,
            node.depth,
        )
        return gbd.Guidance(
            self._cut(best, value), self._estimate(node, kept), kept if cuts is known else None
        )

    def _start(self, cuts: gbd.CutModel, tariff: Tariff, may: Floats, must: Floats) -> Memo:
        """Prices at which each stop that a flow cannot avoid just pays for its spots and energy."""
        model, road, flows = self._model, self.road, self._model.case.flows
        newest = np.array([np.flatnonzero(cuts.group == g)[-1] for g in range(cuts.group_count)])
        slope = cuts.slope[newest].sum(axis=0)
        feeds, sites = len(model.feed_bus), len(may)
        busiest = road.peaks[np.argmax(road.peaks.sum(axis=1))]
        rate = model.mwh_per_work * np.median(slope[:feeds]) if feeds else 0.0
        rate += busiest.max(initial=0) * (np.median(tariff.per_spot) + tariff.beyond)
        path, reached = np.zeros(len(road.first)), -1
        for k, (first, last) in enumerate(
            zip(flows.subpath_first, flows.subpath_last, strict=True)
        ):
            if first > reached:
                path[k], reached = max(rate, 0.0) * flows.work[first], last
        prices = Prices(path, np.tile(busiest, (sites, 1)), np.ones(len(newest)), slope)
        mean = self._blank_answer()
        respond(road, tariff, may, must, prices, mean, np.zeros(sites))
        pace = np.array([T("P0", 0.01) * (path.sum() + tariff.opening.max()) + 1e-9, T("A0", 0.2)])
        return Memo(prices, newest, mean, np.zeros(model.rating.size), pace, 0)

    def _grid(self, node: gbd.Node, cuts: gbd.CutModel, memo: Memo) -> tuple[Indices, Grid, Prices]:
        """The cuts near the memo's point, the limits on PV, and the memo's prices on them."""
        model, pv = self._model, self._model.case.pv
        feeds, plants = len(model.feed_bus), model.rating.size
        forced, allowed = node.lower[model.built.index], node.upper[model.built.index]
        most = model.largest_mva * allowed
        point = np.concatenate([memo.mean.energy, np.minimum(memo.rating, most)])
        chosen = np.union1d(nearby_cuts(cuts, point, model.reach, int(T("NEAR", 12))), memo.cuts)
        group = cuts.group[chosen] % (cuts.group_count + 1)
        chosen = chosen[np.argsort(group, kind="stable")]
        undecided = (allowed - forced) / model.largest_mva
        limits = np.pad([np.ones(plants), undecided], ((0, 0), (feeds, 0)))
        counts = np.bincount(group, minlength=cuts.group_count + 1)
        counts[-1] += 2
        grid = Grid(
            constant=np.append(
                cuts.constant[chosen] + (cuts.group[chosen] < 0) * 1e-4 * model.base_mva,
                [-pv.max_total_mva, forced.sum() - pv.max_plants],
            ),
            slope=np.vstack([cuts.slope[chosen], limits]),
            start=starts(counts),
            mva_cost=model.mva_cost + model.plant_cost * undecided,
            least_mva=pv.min_plant_mva * forced,
            most_mva=most,
            give=allowed * T("GIVE", 1) * model.base_mva / max(model.mva_cost, 1e4),
        )
        weight = np.zeros(len(grid.constant))
        order = np.argsort(chosen)
        weight[order[np.searchsorted(chosen[order], memo.cuts)]] = memo.prices.weight
        prices = _copied(memo.prices)._replace(weight=weight, slope=weight @ grid.slope)
        return chosen, grid, prices

    def _cut(self, prices: Prices, value: Floats) -> gbd.Cuts:
        model, tariff = self._model, self.tariff
        parts = (
            (model.open, tariff.opening - value),
            (model.spots, tariff.per_spot),
            (model.beyond_spare, np.full(len(value), tariff.beyond)),
            (model.energy, prices.slope[: model.energy.size]),
        )
        columns = np.concatenate([variables.index for variables, _ in parts])
        values = np.concatenate([values for _, values in parts])
        unit = 1 / max(
            np.median(tariff.per_spot) + tariff.beyond, 1e-4 * np.abs(values).max(), 1e-9
        )
        row = sparse.csr_array((unit * values, columns, [0, len(columns)]), shape=(1, model.size))
        # Less a margin for the rounding in the running sums of the prices.
        return gbd.Cuts(row, unit * prices.path.sum() * (1 - 1e-11))

    def _estimate(self, node: gbd.Node, memo: Memo) -> Floats:
        """The mean answer, made whole wherever a branch would gain little."""
        model, mean = self._model, memo.mean
        x = np.zeros(model.size)
        is_unsure = np.abs(mean.open - np.rint(mean.open)) > T("UNSURE", 0.05)
        x[model.open.index] = np.where(is_unsure, mean.open, np.rint(mean.open))
        spots = mean.spots / np.maximum(mean.open, 1e-9)
        variance = mean.spots_squared / np.maximum(mean.open, 1e-9) - spots**2
        is_split = (mean.open > 0.5) & (variance > 0.05)
        x[model.spots.index] = np.where(is_split, np.floor(spots) + 0.5, np.rint(mean.spots))
        x[model.beyond_spare.index] = np.maximum(x[model.spots.index] - self.tariff.free, 0)
        x[model.energy.index] = mean.energy
        x[model.rating.index] = memo.rating
        x[model.built.index] = self._built(node, memo.rating)
        return np.clip(x, node.lower, node.upper)

    def _built(self, node: gbd.Node, rating: Floats) -> Floats:
        model, pv = self._model, self._model.case.pv
        is_used = (rating > 1e-3 * model.base_mva) | (node.lower[model.built.index] > 0)
        is_whole = (rating >= pv.min_plant_mva) & (is_used.sum() <= pv.max_plants)
        is_whole &= (model.plant_cost == 0) | (rating > 0.99 * model.largest_mva)
        return np.where(
            is_whole | ~is_used, is_used, np.clip(rating / model.largest_mva, 0.02, 0.98)
        )


def _copied(arrays):
    return type(arrays)(*(array.copy() for array in arrays))
