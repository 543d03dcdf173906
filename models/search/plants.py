"""Choosing and sizing PV plants against the cuts, for a given charging load.

The cuts are too hopeful far from where they were made: they see little harm in one huge plant. So
ratings are also drawn towards known good ones, by the losses that the difference would cause on
each line. That is the curvature which the cuts lack.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

import gbd
from gbd.lp import Outcome, new_lp
from gbd.rows import rows_of

from ..arrays import Flags, Floats
from ..builder import Affine, Builder, matrix_of
from ..formulation import Formulation
from ..nearby_cuts import nearby_cuts

_CUTS_IN_VIEW = 480
_TRIES = 3
_WALL_MARGIN = 2e-5
"""Per unit. Ratings on a feasibility cut are just outside the curved set that it touches."""
_KNOTS = np.array([0, 0.01, 0.03, 0.1, 0.3, 1, 3])
"""Per unit: where the losses' parabola is broken into lines."""


class PlantSearch:
    """An LP in the ratings, solved for one set of plants after another."""

    def __init__(
        self, model: Formulation, cuts: gbd.CutModel, energy: Floats, known: Floats, pull: float
    ) -> None:
        self._model, self._pv = model, model.case.pv
        self._unit = max(model.mva_cost, np.median(np.abs(cuts.slope[:, len(energy) :])), 1e-9)
        self._builder = lp = Builder()
        self._rating = lp.variables(len(known), cost=model.mva_cost / self._unit, lower=0, upper=0)
        lp.at_most(self._rating.total(), self._pv.max_total_mva)
        self._add_cuts(cuts, energy, known)
        self._add_losses(known, pull)
        rows, cones, _ = lp.stack()
        self._cost = np.concatenate(lp.cost)
        self._matrix = matrix_of(rows.terms, rows.size, range(lp.width))
        self._rating_columns = self._matrix[:, : len(known)].toarray()
        self._lp = new_lp()
        self._lp.add_columns(self._cost, np.concatenate(lp.lower), np.concatenate(lp.upper))
        upper = np.where(np.arange(rows.size) < cones.zero, -rows.constant, np.inf)
        self._lp.add_rows(rows_of(self._matrix, -rows.constant, upper))

    def _add_cuts(self, cuts: gbd.CutModel, energy: Floats, known: Floats) -> None:
        lp, model, feeds, groups = self._builder, self._model, len(energy), cuts.group_count
        reach = model.reach * (np.arange(len(model.reach)) >= feeds)
        count = max(_CUTS_IN_VIEW // groups, 2)
        near = cuts.take(nearby_cuts(cuts, np.concatenate([energy, known]), reach, count))
        is_wall = near.group < 0
        scale = np.where(is_wall, 1.0, 1 / self._unit)
        level = (near.constant + near.slope[:, :feeds] @ energy) * scale
        level += is_wall * _WALL_MARGIN * model.base_mva
        # The last lets feasibility cuts be broken at a high price, so that every set has a cost.
        top = lp.variables(
            groups + 1,
            cost=np.append(np.ones(groups), 1e4),
            lower=np.repeat([-np.inf, 0], [groups, 1]),
        )
        lp.at_least(
            top[near.group], self._times_rating(near.slope[:, feeds:] * scale[:, None]) + level
        )

    def _add_losses(self, known: Floats, pull: float) -> None:
        lp, model, case = self._builder, self._model, self._model.case
        feeder = case.feeder
        at_bus = np.eye(len(feeder.labels))[:, model.plant_bus]
        carried = feeder.beyond(at_bus)[feeder.far_end]
        sunny_hours = case.scenarios.hours_a_year @ feeder.pv_output.mean(axis=1) ** 2
        curvature = 1000 * case.prices.buy_per_kwh * sunny_hours * feeder.r_ohm / feeder.kv**2
        curvature += 0.003 * model.mva_cost / np.maximum(feeder.max_mva, 0.01 * model.base_mva)
        change = self._times_rating(carried) - carried @ known
        knots = _KNOTS * model.base_mva
        for near, far in zip(knots[:-1], knots[1:], strict=True):
            cost = pull * curvature * (near + far) / self._unit
            length = far - near if far < knots[-1] else np.inf
            more, less = (lp.variables(len(cost), cost=cost, lower=0, upper=length) for _ in "+-")
            change += less - more
        lp.equal(change, 0.0)

    def _times_rating(self, matrix: Floats) -> Affine:
        row, column = np.nonzero(matrix)
        return (matrix[row, column] * self._rating[column]).sum_into(row, len(matrix))

    def choose(self, allowed: Flags) -> Floats:
        """Start with a plant at every allowed bus, and drop the least missed until few enough."""
        built = allowed.copy()
        while True:
            rating = self._size(built, at_least=0.0)[1]
            built &= rating > 0
            smallest = np.flatnonzero(built)[np.argsort(rating[built], kind="stable")]
            excess = len(smallest) - self._pv.max_plants
            if excess <= 0:
                return self.improve(built, allowed)
            if excess > 12:
                built[smallest[: excess // 4]] = False
            else:
                options = [_switched(built, bus) for bus in smallest[:_TRIES]]
                built = min(options, key=lambda option: self._size(option, at_least=0.0)[0])

    def improve(self, built: Flags, allowed: Flags) -> Floats:
        """Drop, add and move single plants for as long as that pays. Returns the ratings."""
        cost, rating, _ = self._size(built)
        for _ in range(2 * int(built.sum()) + 3):
            for option in self._neighbours(built, allowed, rating):
                trial_cost, trial, _ = self._size(option)
                if trial_cost < cost - 1e-7 * abs(cost) or cost == np.inf:
                    cost, rating, built = trial_cost, trial, option
                    break
            else:
                break
        return rating

    def _neighbours(self, built: Flags, allowed: Flags, rating: Floats) -> Iterator[Flags]:
        """Sets with a plant more, a plant less, or a plant moved to where it is wanted most."""
        fewer = [_switched(built, bus) for bus in np.flatnonzero(built)[np.argsort(rating[built])]]
        if self._model.plant_cost > 0 or self._pv.min_plant_mva > 0:
            yield from fewer
        for base in [built] * int(built.sum() < self._pv.max_plants) + fewer:
            appeal, wanted = self._size(base)[2], np.flatnonzero(allowed & ~built)
            for bus in wanted[np.argsort(-appeal[wanted], kind="stable")[:_TRIES]]:
                yield _switched(base, bus)

    def _size(self, built: Flags, at_least: float | None = None) -> tuple[float, Floats, Floats]:
        """The cost of this set of plants, their ratings, and what an MVA would earn at each bus."""
        model, count = self._model, len(built)
        least = built * (self._pv.min_plant_mva if at_least is None else at_least)
        self._lp.set_bounds(np.arange(count), least, built * model.largest_mva)
        solution = self._lp.solve(np.inf)
        if solution.outcome is not Outcome.OPTIMAL:
            return np.inf, np.zeros(count), np.zeros(count)
        rating = np.clip(solution.x[:count], least, built * model.largest_mva)
        rating[rating < 1e-7 * model.base_mva] = 0
        cost = self._unit * self._cost @ solution.x + model.plant_cost * np.count_nonzero(rating)
        return float(cost), rating, solution.dual @ self._rating_columns


def _switched(built: Flags, bus: int) -> Flags:
    return built ^ (np.arange(len(built)) == bus)
