"""The best ratings for a set of PV plants, by an LP over the cuts.

The cuts are too hopeful far from where they were made: they see little harm in one huge plant. So
ratings are also drawn towards known good ones, by the losses that the difference would cause on
each line. That is the curvature which the cuts lack.
"""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np

import gbd

from ...base.arrays import Flags, Floats
from ...base.builder import Affine, Builder, Variables, matrix_of
from ...formulation.formulation import Formulation
from .spread import loss_curvature

_FEASIBILITY_MARGIN = 2e-5
"""Per unit. Ratings on a feasibility cut are just outside the curved set that it touches."""
_KNOTS = np.array([0, 0.01, 0.03, 0.1, 0.3, 1, 3])
"""Where a parabola is broken into lines."""
_BREACH_PRICE = 1e4
"""Times the price of an MVA, for breaking a feasibility cut: so every set of plants has a cost."""
_OUTLET_MARGIN, _CURTAILED = 1.2, 0.3
"""A rating so many times what a line can take away begins to lose this share of its price."""
_MOST_GROWTH = 0.3
"""Of the charging at a bus: the road's prices say little about a larger shift."""
_NO_RATING, _ROUNDING = 1e-7, 1e-6
"""Per unit: what the LP leaves of no plant, and by how much it may miss a row."""


class Sizing(NamedTuple):
    cost: float
    rating: Floats
    energy: Floats
    # By how much one more MVA at each bus would lower the cost.
    appeal: Floats


class Sizer:
    def __init__(
        self,
        model: Formulation,
        cuts: gbd.CutModel,
        x: Floats,
        pull: float,
        prices: Floats | None = None,
    ) -> None:
        """Size plants near those of X, for its upgrades.

        Given the road's `prices` for energy, its load may shift.
        """
        self.model, self.solves = model, 0
        self._energy, known = x[model.stops.energy.index], x[model.plants.size.index]
        self._upgraded = x[model.grid_size][len(known) :]
        self._unit = max(model.plants.mva_cost, model.spot_cost)
        self._builder = lp = Builder()
        cost = model.plants.mva_cost / self._unit
        self._rating = lp.variables(len(known), cost=cost, lower=0, upper=0)
        lp.at_most(self._rating.total(), model.case.pv.max_total_mva)
        self._add_losses(known, pull)
        self._feed_bus = np.unique(model.loads.feed_bus, return_inverse=True)[1]
        self._growth = self._add_shifts(prices)
        is_feasibility = np.arange(cuts.group_count + 1) == cuts.group_count
        self._top = lp.variables(
            len(is_feasibility),
            cost=1 + _BREACH_PRICE * is_feasibility,
            lower=np.where(is_feasibility, 0, -np.inf),
        )
        self._start_lp()
        self._read_cuts(cuts)
        self._add_cuts(
            np.concatenate([known, np.zeros(self._growth.size)]),
            np.full(len(is_feasibility), -np.inf),
        )

    def size(self, built: Flags, at_least: float | None = None) -> Sizing:
        """The best ratings for these plants, each of at least the least size unless told."""
        model, standing, count = self.model, self.model.plants.standing_mva, len(built)
        least = built * (model.case.pv.min_plant_mva if at_least is None else at_least)
        least = np.maximum(least, standing)
        most = (built | (standing > 0)) * model.plants.largest_mva
        self._lp.set_bounds(self._rating.index, least, most)
        self.solves += 1
        while solution := self._lp.solve():
            x, dual = solution
            if self._add_cuts(x[self._linked], x[self._top.index]):
                continue
            rating = np.clip(x[self._rating.index], least, most)
            rating[(rating < _NO_RATING * model.base_mva) & (least == 0)] = 0
            plants = np.count_nonzero(rating)
            cost = self._unit * self._cost @ x + model.plants.plant_cost * plants
            energy = self._energy * (1 + x[self._growth.index][self._feed_bus])
            appeal = self._unit * (dual @ self._rating_columns - self._cost[self._rating.index])
            return Sizing(float(cost), rating, energy, appeal)
        return Sizing(np.inf, standing, self._energy, np.zeros(count))

    def savings(self, sizing: Sizing) -> Floats:
        """[plants]: roughly what a further plant would save at each bus, as the others give way.

        The bus that earns most for its first MVA is often at the end of a thin line, where the
        earnings fall off at once.
        """
        model, rating, appeal = self.model, sizing.rating, sizing.appeal
        root = np.sqrt(self._curvature)[:, None] * self._carried
        others = root[:, rating > 0]
        if others.size and rating.sum() > (1 - _ROUNDING) * model.case.pv.max_total_mva:
            root, others = root - others[:, :1], others[:, 1:] - others[:, :1]
        basis = np.linalg.qr(others)[0]
        bend = np.sum((root - basis @ (basis.T @ root)) ** 2, axis=0) + 1e-9
        mva = np.clip(appeal / (2 * bend), model.case.pv.min_plant_mva, model.plants.largest_mva)
        return appeal * mva - bend * mva**2 - model.plants.plant_cost

    def _add_losses(self, known: Floats, pull: float) -> None:
        model, case = self.model, self.model.case
        feeder = case.feeder
        carried = feeder.beyond(np.eye(len(feeder.labels))[:, model.plants.candidates])[
            feeder.far_end
        ]
        line, plant = np.nonzero(carried)
        self._carried, self._curvature = carried, pull * loss_curvature(model)
        beyond = self._rating[plant].sum_into(line, len(carried))
        self._charge_square(beyond - carried @ known, self._curvature, model.base_mva)
        # Output that can neither be used beyond a line nor leave by it would be curtailed.
        outlet = feeder.upgrade_mva + feeder.beyond(feeder.load_mw.max(axis=0))[feeder.far_end]
        outlet = np.maximum(
            np.minimum(_OUTLET_MARGIN * outlet, case.pv.max_total_mva), carried @ known
        )
        price = _CURTAILED * min(pull, 1) * model.plants.mva_cost / self._unit
        self._builder.at_most(
            beyond - self._builder.variables(len(outlet), cost=price, lower=0), outlet
        )

    def _add_shifts(self, prices: Floats | None) -> Variables:
        """By what share the charging at each bus grows. The road gains by it, but less and less."""
        lp, buses = self._builder, self._feed_bus.max(initial=-1) + 1
        if prices is None:
            return lp.variables(buses, lower=0, upper=0)
        worth = np.bincount(self._feed_bus, prices * self._energy, buses)
        growth = lp.variables(buses, cost=-worth / self._unit, lower=-1, upper=_MOST_GROWTH)
        self._charge_square(growth, np.abs(worth), 1.0)
        return growth

    def _charge_square(self, change: Affine, weight: Floats, scale: float) -> None:
        lp = self._builder
        for near, far in pairwise(_KNOTS):
            cost = weight * scale * (near + far) / self._unit
            length = scale * (far - near) if far < _KNOTS[-1] else np.inf
            more, less = (lp.variables(change.size, cost=cost, lower=0, upper=length) for _ in "+-")
            change += less - more
        lp.equal(change, 0.0)

    def _start_lp(self) -> None:
        builder = self._builder
        rows, cones, _ = builder.stack()
        matrix = matrix_of(rows.terms, rows.size, range(builder.width))
        self._cost = builder.costs()
        self._lp = gbd.LinearProgram(
            self._cost, np.concatenate(builder.lower), np.concatenate(builder.upper)
        )
        upper = np.where(np.arange(rows.size) < cones["zero"], -rows.constant, np.inf)
        self._lp.add_rows(matrix, -rows.constant, upper)
        self._rating_columns = matrix[:, self._rating.index].toarray()
        self._linked = np.concatenate([self._rating.index, self._growth.index])

    def _read_cuts(self, cuts: gbd.CutModel) -> None:
        """The cuts in the ratings and the shifts, in the LP's units."""
        link, is_feasibility = self.model.link, cuts.group < 0
        scale = np.where(is_feasibility, 1.0, 1 / self._unit)
        by_bus = np.eye(self._growth.size)[self._feed_bus] * self._energy[:, None]
        on_growth = cuts.slope[:, link.load] @ by_bus
        on_plants, on_upgrades = np.hsplit(cuts.slope[:, link.sizes], [self._rating.size])
        self._slope = np.hstack([on_plants, on_growth]) * scale[:, None]
        self._level = (cuts.constant + on_upgrades @ self._upgraded + on_growth.sum(axis=1)) * scale
        self._level += is_feasibility * _FEASIBILITY_MARGIN * self.model.base_mva
        self._group, self._is_out = cuts.group, np.ones(len(is_feasibility), bool)

    def _add_cuts(self, point: Floats, top: Floats) -> bool:
        """Put each group's highest cut into the LP, if it is out and above the LP's own level."""
        height = self._level + self._slope @ point
        broken = np.flatnonzero(self._is_out & (height > top[self._group] + _ROUNDING))
        broken = broken[np.argsort(-height[broken], kind="stable")]
        new = broken[np.unique(self._group[broken], return_index=True)[1]]
        if len(new):
            self._is_out[new] = False
            matrix = np.zeros((len(new), len(self._cost)))
            matrix[:, self._linked] = -self._slope[new]
            matrix[np.arange(len(new)), self._top.index[self._group[new]]] = 1
            self._lp.add_rows(matrix, self._level[new])
            self._rating_columns = np.vstack([self._rating_columns, matrix[:, self._rating.index]])
        return bool(len(new))
