"""The Lagrangian as the tree's guide: one cut for the whole road, and an estimate to branch on."""

from __future__ import annotations

import os
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import sparse

import gbd

from ..arrays import Floats, Indices, starts
from ..formulation import Formulation
from ..nearby_cuts import nearby_cuts, with_every_group
from .estimate import estimate
from .grid_prices import Grid
from .lagrangian import Answer, Prices, Rules
from .road import RoadRelaxation
from .volume import Stride, climb

Arrays = TypeVar("Arrays", Prices, Answer)

_CUTS_IN_VIEW = 320
_ROWS_KEPT = 4
_WALL_MARGIN = 1e-4
"""Per unit. Ratings on a feasibility cut are just outside the curved set that it touches."""


def T(name, default):
    return float(os.environ.get(name, default))


class Memo(NamedTuple):
    """Where the climb stands. `cuts` numbers those that `prices.weight` is on."""

    prices: Prices
    cuts: Indices
    # On the limits to the total rating and to the number of plants.
    limit_weight: Floats
    mean: Answer
    rating: Floats
    pace: float
    depth: int
    # The climbs made so far at this depth.
    climbs: int
    # The last few cuts, which still hold below: with several the LP can mix their prices.
    rows: tuple[Floats, ...]


class RoadGuide:
    def __init__(self, model: Formulation) -> None:
        self._model, self.relaxation = model, RoadRelaxation(model)
        flows = model.case.flows
        work = flows.work[flows.subpath_first]
        windows = np.full(len(model.case.station_windows), work.mean() if len(work) else 1.0)
        self._path_scale = np.concatenate([work, windows])
        passing = np.bincount(model.choice_feed, flows.work, model.energy.size)
        passing += passing.sum() / max(len(passing), 1)
        self._feed_scale = T("FEED", 50) / (model.mwh_per_work**2 * passing)
        self.steps = 0

    def __call__(self, node: gbd.Node) -> gbd.Guidance | None:
        model, relaxation, known = self._model, self.relaxation, node.cut_model()
        if not model.stop.size:
            return None
        cuts = with_every_group(known)
        memo = node.memo or self._start(node, cuts)
        rules = relaxation.rules(node.lower, node.upper, memo.prices)
        chosen, grid, best = self._grid(node, cuts, memo)
        mean, rating = _copied(memo.mean), np.clip(memo.rating, grid.least_mva, grid.most_mva)
        climbs = memo.climbs if node.depth == memo.depth else 0
        by_path, by_feed = self._dearness(best)
        stride = Stride(
            steps=int(T("STEPS", 100)),
            memory=max((T("NODEA", 0.1) if node.depth else 0.16) * 0.8**climbs, 0.02),
            recentre=4 if node.depth or climbs > 2 else 20,
            path_scale=self._path_scale * by_path,
            feed_scale=self._feed_scale * by_feed,
            share_scale=1 / model.spot_cost,
        )
        room = (
            min(node.best_objective - node.bound, 0.01 * abs(node.bound))
            if node.bound > -np.inf
            else 0
        )
        pace = max(memo.pace, room * (T("FLOOR", 1e-5) if climbs else T("KICK", 0.002)))
        # New cuts that stand far above the weighted ones call for long steps again.
        height = grid.constant + grid.slope @ np.concatenate([mean.energy, rating])
        costs = slice(grid.start[-2])
        news = (
            np.maximum.reduceat(height[costs], grid.start[:-2]).sum()
            - best.weight[costs] @ height[costs]
        )
        pace = max(pace, T("NEWS", 0.002) * min(news, 10 * room))
        pace, level = climb(
            relaxation.road,
            rules,
            grid,
            stride,
            best,
            _copied(best),
            mean,
            _copied(mean),
            rating,
            pace,
        )
        self.steps += stride.steps
        if os.environ.get("V"):
            print(
                f"   d{node.depth} lp {node.bound:.0f} news {news:.0f} level {level + model.problem.first.offset:.0f} pace {pace:.3g} open {mean.open.sum():.1f} spots {mean.spots.sum():.1f} pv {rating[rating > 0].round(1)} cuts {len(cuts.group)} maxprice {best.slope.max():.0f}"
            )
        weight = best.weight[: len(chosen)]
        prices = best._replace(weight=weight[weight > 0])
        rows = (self._row(rules, best), *memo.rows)[:_ROWS_KEPT]
        memo = Memo(
            prices,
            chosen[weight > 0],
            best.weight[-2:],
            mean,
            rating,
            pace,
            node.depth,
            climbs + 1,
            rows,
        )
        x = estimate(model, rules.tariff, node, mean, rating)
        # Weights on a guessed cut would be on another cut the next time.
        return gbd.Guidance(
            self._cuts(rows[:1] if climbs else rows), x, memo if cuts is known else None
        )

    def _dearness(self, prices: Prices) -> tuple[Floats, Floats]:
        """How many times the usual each price is: congestion raises some a hundredfold."""
        model, flows = self._model, self._model.case.flows
        paths, daily_mwh = len(flows.subpath_first), 365 * 1000 * model.case.prices.buy_per_kwh
        usual = 2 * (daily_mwh * model.mwh_per_work + model.peaks.max() * model.spot_cost) or 1.0
        flow = flows.flow[flows.subpath_first]
        rate = np.maximum.reduceat(
            prices.path[:paths] / self._path_scale[:paths], flows.subpath_start[:-1]
        )
        by_path = np.pad(rate[flow], (0, len(prices.path) - paths)) / usual
        by_feed = prices.slope[: model.energy.size] * model.mwh_per_work / usual
        return np.sqrt(np.maximum(by_path, 1)), np.sqrt(np.maximum(by_feed, 1))

    def _start(self, node: gbd.Node, cuts: gbd.CutModel) -> Memo:
        """Prices at which each stop that a flow cannot avoid just pays for its spots and energy."""
        model, relaxation, flows = self._model, self.relaxation, self._model.case.flows
        newest = np.array([np.flatnonzero(cuts.group == g)[-1] for g in range(cuts.group_count)])
        slope = cuts.slope[newest].sum(axis=0)
        busiest = model.peaks[np.argmax(model.peaks.sum(axis=1))]
        rate = model.mwh_per_work * max(np.median(slope[: model.energy.size]), 0.0)
        rate += busiest.max() * model.spot_cost
        path, reached = np.zeros(len(self._path_scale)), -1
        for k, (first, last) in enumerate(
            zip(flows.subpath_first, flows.subpath_last, strict=True)
        ):
            if first > reached:
                path[k], reached = rate * flows.work[first], last
        prices = Prices(path, np.tile(busiest, (model.open.size, 1)), np.ones(len(newest)), slope)
        mean = relaxation.answer(relaxation.rules(node.lower, node.upper), prices)[0]
        pace = 0.01 * (path.sum() + model.costs.opening.max() + model.spot_cost)
        return Memo(
            prices, newest, np.zeros(2), mean, np.zeros(model.rating.size), float(pace), 0, 0, ()
        )

    def _grid(self, node: gbd.Node, cuts: gbd.CutModel, memo: Memo) -> tuple[Indices, Grid, Prices]:
        """The cuts near the memo's point, the limits on PV, and the memo's prices on them."""
        model, pv, groups = self._model, self._model.case.pv, cuts.group_count
        forced, allowed = node.lower[model.built.index], node.upper[model.built.index]
        most = model.largest_mva * allowed
        point = np.concatenate([memo.mean.energy, np.minimum(memo.rating, most)])
        near = nearby_cuts(cuts, point, model.reach, max(_CUTS_IN_VIEW // groups, 2))
        chosen = np.union1d(near, memo.cuts)
        weight = np.zeros(len(chosen))
        weight[np.searchsorted(chosen, memo.cuts)] = memo.prices.weight
        group = cuts.group[chosen] % (groups + 1)
        order = np.argsort(group, kind="stable")
        chosen, weight = chosen[order], np.append(weight[order], memo.limit_weight)
        margin = (cuts.group[chosen] < 0) * _WALL_MARGIN * model.base_mva
        undecided = (allowed - forced) / model.largest_mva
        limits = np.zeros((2, len(point)))
        limits[:, model.energy.size :] = np.ones(len(most)), undecided
        worth = np.abs(weight[:-2] @ cuts.slope[chosen, model.energy.size :]).max(initial=0)
        grid = Grid(
            constant=np.append(
                cuts.constant[chosen] + margin, [-pv.max_total_mva, forced.sum() - pv.max_plants]
            ),
            slope=np.vstack([cuts.slope[chosen], limits]),
            start=starts(np.bincount(np.append(group, [groups, groups]))),
            mva_cost=model.mva_cost + model.plant_cost * undecided,
            least_mva=pv.min_plant_mva * forced,
            most_mva=most,
            give=allowed * T("GIVE", 1) * model.base_mva / max(model.mva_cost, worth, 1e4),
        )
        return chosen, grid, _copied(memo.prices)._replace(weight=weight, slope=weight @ grid.slope)

    def _row(self, rules: Rules, prices: Prices) -> Floats:
        """The road's cut: its entries in the order of `_cuts`, and last its right side."""
        model, tariff = self._model, rules.tariff
        value = self.relaxation.answer(rules, prices)[1]
        beyond, energy = np.full(len(value), tariff.beyond), prices.slope[: model.energy.size]
        entries = np.concatenate([tariff.opening - value, tariff.per_spot, beyond, energy])
        # Less a margin for the rounding in the running sums of the prices.
        level = prices.path.sum() * (1 - 1e-10)
        return np.append(entries, level) / max(model.spot_cost, 1e-4 * np.abs(entries).max())

    def _cuts(self, rows: tuple[Floats, ...]) -> gbd.Cuts:
        model, table = self._model, np.array(rows)
        variables = (model.open, model.spots, model.beyond_spare, model.energy)
        columns = np.concatenate([each.index for each in variables])
        entries = (
            table[:, :-1].ravel(),
            np.tile(columns, len(rows)),
            len(columns) * np.arange(len(rows) + 1),
        )
        return gbd.Cuts(sparse.csr_array(entries, shape=(len(rows), model.size)), table[:, -1])


def _copied(arrays: Arrays) -> Arrays:
    return type(arrays)(*(array.copy() for array in arrays))
