"""The metered sites' supply: what it costs at least, and the sizes that a plan should have."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

import gbd

from ...assets.asset import Built
from ...assets.supply import settled, sizing_rules
from ...base.arrays import Floats, Indices
from ...base.errors import NoPlanFound
from ...formulation.formulation import Formulation
from .cells import Cells, Typical, no_cells, tabulate
from .model import site_model
from .simplex import Pieces, SharedCuts, size_sites

_FIRST_REACH, _FURTHER = 1e3, 4
"""Times the largest station's power: how far a size without a limit is followed at first; and by
what that grows whenever the best size lies beyond it."""
_REACHING_ROUNDS, _RIGHT = 60, 1e-3
"""Of sweeping out there. Cuts that err by less than this share of a cost were right."""
_TRACE = 1e-9
"""Of all that passes a site: gives a pool that wants no load a mix of streams."""
_SITES_A_SWEEP = 48
"""Sites are alike enough that the cuts of so many, drawn anew each time, mend all."""
_SIZING_ROUNDS = 30
"""Of sweeping and sizing anew. A country needs two, and a tiny case at a tight gap twenty."""


class MeterSizer:
    """It keeps its own copy of the shared cuts, so that they outlive one run of `gbd`."""

    def __init__(self, model: Formulation, gap: float, earlier: MeterSizer | None = None) -> None:
        self.gap, self._random = gap, np.random.default_rng(0)
        self._kw, self._money = model.case.stations.spot_kw, model.spot_cost
        self._names = [name for asset in model.at_sites for name in asset.sizes]
        self._function = np.full(len(model.case.sites), -1)
        for which, sites in enumerate(model.alike.values()):
            self._function[sites] = which
        self._columns = model.loads.streams.metered_width
        width = 1 + self._columns + len(self._names)
        self._earlier: list[Floats] = (
            earlier._known if earlier else [np.zeros((0, width)) for _ in model.alike]
        )
        self._known: list[Floats] = list(self._earlier)
        self._reach: float = earlier._reach if earlier else _FIRST_REACH
        # A load and sizes at which a day has an answer: parked vehicles draw half of what they can.
        draw = np.where(model.loads.streams.stay_hours > 0, model.loads.power / 2, 1)
        self._any_point = np.append(draw, np.ones(width - 1 - len(draw)))
        # In spots' worth, for a unit of need.
        self._power = model.case.stations.simultaneity

    def cells(self, model: Formulation, node: gbd.Node, share: Floats, load: Floats) -> Cells:
        """Each site's cuts near this load. `share` turns each stream's work into busy spots.

        None rests on how far a size without a limit was followed: where one would, the days are
        swept out there, and the size is followed further if it does earn.
        """
        typical, pools = self._typical(model, share, load), len(model.case.classes)
        for _ in range(_REACHING_ROUNDS):
            cells = no_cells(len(load), pools, self._columns)
            capped = np.zeros((len(load), 1 + self._columns + len(self._names)))
            pieces, costs = self._pieces(model), site_model(model.stations)
            for which, sites in self._by_function(np.flatnonzero(model.stations.may_open)):
                cuts = self._shared(node, which)
                tabulate(pieces, cuts, costs, sites, typical, self._power, cells, capped)
            if not capped[:, 0].any():
                for table in (cells.alpha, cells.beta, cells.price):
                    np.multiply(table, self._money, out=table, where=table > -1e300)
                return cells
            self._reach_out(node, capped)
        raise NoPlanFound(
            "The best sizes at a metered site could not be found. Set a limit on them."
        )

    def _typical(self, model: Formulation, share: Floats, load: Floats) -> Typical:
        loads = model.loads
        load = load + _TRACE * loads.passing
        busy = loads.by_pool(share * loads.work(load))
        is_own = loads.column_pool == np.arange(busy.shape[1])[:, None]
        each = load[:, None] * is_own / np.where(busy > 0, busy, 1)[..., None]
        return Typical(busy, np.ascontiguousarray(each[..., : self._columns]))

    def _reach_out(self, node: gbd.Node, capped: Floats) -> None:
        sites = self._random.permutation(np.flatnonzero(capped[:, 0]))[:_SITES_A_SWEEP]
        load, sizes = np.split(capped[:, 1:], [self._columns], axis=1)
        points, believed = np.hstack([load, sizes * self._kw])[sites], np.zeros(len(sites))
        for which, _ in self._by_function(sites):
            rows = self._function[sites] == which
            believed[rows] = self._heights(node, which, points[rows])
        true = self._swept(node, sites, load, points[:, self._columns :])
        if not np.any(true - believed > _RIGHT * (np.abs(true) + self._money)):
            self._reach *= _FURTHER

    def learn(self, model: Formulation, node: gbd.Node, sites: Indices, load: Floats) -> float:
        """Sweep some of these sites at their best sizes. Returns by what share the cuts erred."""
        some = self._random.permutation(sites[self._function[sites] >= 0])[:_SITES_A_SWEEP]
        spots = np.minimum(model.spots_for(load), model.stations.most)
        sizes, (cost, days) = self._best(model, node, some, load, spots)
        error = np.nansum(self._swept(node, some, load, sizes) - days)
        return float(error / (np.abs(cost).sum() + self._money))

    def sizes(self, model: Formulation, node: gbd.Node, load: Floats, built: Built) -> Built:
        """The best sizes for these stations, as the cuts have it."""
        sites = np.flatnonzero(built["open"] * (self._function >= 0))
        sizes, _ = self._best(model, node, sites, load, model.stations.spots_in(built))
        return self._built(model, sites, sizes, built)

    def proven_sizes(self, model: Formulation, node: gbd.Node, load: Floats, built: Built) -> Built:
        """The same, swept and chosen anew until the cuts' error is a small part of the gap."""
        sites = np.flatnonzero(built["open"] * (self._function >= 0))
        kept, least = np.zeros((len(sites), len(self._names))), np.full(len(sites), np.inf)
        spots = model.stations.spots_in(built)
        for done in range(_SIZING_ROUNDS):
            sizes, (cost, days) = self._best(model, node, sites, load, spots)
            allowed = self.gap / 20 * (np.abs(cost).sum() + self._money)
            error = least - cost
            if done and (error.sum() <= allowed or not node.seconds_left()):
                break
            unsure = np.flatnonzero(error > allowed / len(sites) / 2 if len(sites) else error)
            exact = self._built(model, sites, sizes, built)
            sizes = np.column_stack([exact[name][sites] for name in self._names])
            true = (cost - days)[unsure] + self._swept(node, sites[unsure], load, sizes[unsure])
            is_better = (true < least[unsure]) | (done == 0)
            kept[unsure[is_better]] = sizes[unsure[is_better]]
            least[unsure[is_better]] = np.nan_to_num(true[is_better], nan=np.inf)
        return self._built(model, sites, kept, built)

    def days_cost(self, model: Formulation, node: gbd.Node, x: Floats) -> float:
        """Of all the sites' days at X, as the cuts have it."""
        total = 0.0
        for which, shared in enumerate(model.problem.shared):
            points = np.where(shared.arguments < 0, 0.0, x[shared.arguments])
            total += self._heights(node, which, points[points.any(axis=1)]).sum()
        return float(total)

    def _heights(self, node: gbd.Node, which: int, points: Floats) -> Floats:
        cuts = self._cuts(node, which)
        return (points @ cuts[:, 1:].T + cuts[:, 0]).max(axis=1)

    def _best(
        self, model: Formulation, node: gbd.Node, sites: Indices, load: Floats, spots: Floats
    ) -> tuple[Floats, Floats]:
        """[sites, sizes]; and each site's cost in $ a year, with its days' part of that."""
        sizes, costs = np.zeros((len(sites), len(self._names))), np.zeros((2, len(sites)))
        pieces, stations = self._pieces(model), model.stations
        need = self._power * np.minimum(spots @ stations.need_per_spot, stations.most_need)
        for which, own in self._by_function(sites):
            rows, found = self._function[sites] == which, np.zeros((len(own), len(self._names)))
            cuts, seen = self._shared(node, which), np.ascontiguousarray(load[own, : self._columns])
            costs[:, rows] = size_sites(pieces, cuts, own, seen, need[own], found)
            sizes[rows] = found
        return sizes * self._kw, costs * self._money

    def _swept(self, node: gbd.Node, sites: Indices, load: Floats, sizes: Floats) -> Floats:
        """The true cost of these sites' days."""
        values = np.zeros(len(sites))
        for which, own in self._by_function(sites):
            rows = self._function[sites] == which
            points = np.hstack([load[own, : self._columns], sizes[rows]])
            values[rows] = node.sweep_shared(which, points)
        return values

    def _built(self, model: Formulation, sites: Indices, sizes: Floats, built: Built) -> Built:
        everywhere = np.zeros((len(self._names), len(self._function)))
        everywhere[:, sites] = sizes.T
        return settled(model.at_sites, built | dict(zip(self._names, everywhere, strict=True)))

    def _by_function(self, sites: Indices) -> Iterator[tuple[int, Indices]]:
        for which in range(len(self._known)):
            if len(own := sites[self._function[sites] == which]):
                yield which, own

    def _cuts(self, node: gbd.Node, which: int) -> Floats:
        constant, slope = node.shared_cuts(which)
        if len(self._known[which]) != len(self._earlier[which]) + len(constant):
            fresh = np.column_stack([constant, slope])
            self._known[which] = np.vstack([self._earlier[which], fresh])
        if not len(self._known[which]):
            node.sweep_shared(which, self._any_point[None])
            if len(node.shared_cuts(which)[0]):
                return self._cuts(node, which)
            raise NoPlanFound("The days of a metered site could not be solved.")
        return self._known[which]

    def _shared(self, node: gbd.Node, which: int) -> SharedCuts:
        cuts, sizes = self._cuts(node, which).T / self._money, len(self._names)
        parts = cuts[0], cuts[1:-sizes], cuts[-sizes:] * self._kw
        return SharedCuts(*map(np.ascontiguousarray, parts))

    def _pieces(self, model: Formulation) -> Pieces:
        """Each size, cut wherever one of its charges starts."""
        count, columns, size_of = len(self._function), [], []
        largest = (model.stations.most @ model.stations.need_per_spot).max()
        reach = self._reach * self._kw * max(largest, 1)
        for asset in model.at_sites:
            for name in asset.sizes:
                least, limit = asset.least[name], asset.affordable(name)
                charges = [charge for charge in asset.charges if charge.size == name]
                kinks = [np.minimum(charge.paid_for, limit) for charge in charges]
                most = np.where(np.isfinite(limit), limit, np.max([least, *kinks], axis=0) + reach)
                edges = np.sort([np.zeros(count), *kinks, most], axis=0)
                for start, end in pairwise(edges):
                    price = sum(c.price * (start >= c.paid_for) for c in charges) + 0 * start
                    low, is_endless = (
                        np.clip(least, start, end) - start,
                        (end == most) & (most < limit),
                    )
                    if np.any(end > start):
                        columns.append((price, low, end - start, is_endless))
                        size_of.append(self._names.index(name))
        cost, low, high, endless = np.reshape(columns, (-1, 4, count)).transpose(1, 2, 0).copy()
        rules = sizing_rules(model.at_sites)
        return Pieces(
            cost=cost * self._kw / self._money,
            low=low / self._kw,
            high=high / self._kw,
            is_endless=endless > 0,
            size=np.array(size_of, np.int64),
            rows=np.array(
                [[rule.weights.get(name, 0.0) for name in self._names] for rule in rules]
            ),
            share=np.array([rule.share for rule in rules]),
        )
