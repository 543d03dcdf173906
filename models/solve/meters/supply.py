"""The metered sites' supply: what it costs at least, and the sizes that a plan should have."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

import gbd

from ...assets.asset import Built
from ...assets.supply import feeding, settled
from ...base.arrays import Floats, Indices
from ...base.errors import NoPlanFound
from ...formulation.formulation import Formulation
from ..stations import spot_costs_of
from .cells import Cells, no_cells, tabulate
from .simplex import Pieces, Pool, size_sites

_NO_LIMIT = 1e3
"""Times the largest station's power: stands in for a size's missing limit."""
_SITES_A_SWEEP = 48
"""Sites are alike enough that the cuts of so many, drawn anew each time, mend all."""
_SIZING_ROUNDS = 30
"""Of sweeping and sizing anew. A country needs two, and a tiny case at a tight gap twenty."""


class Supply:
    """It keeps its own copy of the shared cuts, so that they outlive one run of `gbd`."""

    def __init__(self, model: Formulation, gap: float, earlier: Supply | None = None) -> None:
        self.gap, self._random = gap, np.random.default_rng(0)
        self._kw, self._money = model.case.stations.spot_kw, model.spot_cost
        self._names = [name for asset in model.at_sites for name in asset.sizes]
        self._function = np.full(len(model.case.sites), -1)
        for which, sites in enumerate(model.alike.values()):
            self._function[sites] = which
        width = 1 + len(model.streams.lags) + len(self._names)
        self._earlier: list[Floats] = (
            earlier._known if earlier else [np.zeros((0, width)) for _ in model.alike]
        )
        self._known: list[Floats] = list(self._earlier)
        self._need_a_spot = model.case.stations.simultaneity

    def cells(self, model: Formulation, node: gbd.Node, share: Floats, wanted: Floats) -> Cells:
        """Each site's cuts, near the work by lag that it wants. `share` turns work into load."""
        cells, load = no_cells(*share.shape), np.einsum("ij,ij->i", share, wanted)
        mix = wanted / np.where(load > 0, load, 1)[:, None]
        pieces, costs = self._pieces(model), spot_costs_of(model.stations)
        for which, sites in self._by_function(np.flatnonzero(model.stations.may_open)):
            pool = self._pool(node, which)
            tabulate(pieces, pool, costs, sites, mix, load, self._need_a_spot, cells)
        for table in (cells.alpha, cells.beta, cells.price):
            np.multiply(table, self._money, out=table, where=table > -1e300)
        return cells

    def learn(self, model: Formulation, node: gbd.Node, sites: Indices, work: Floats) -> float:
        """Sweep some of these sites at their best sizes. Returns by what share the cuts erred."""
        some = self._random.permutation(sites[self._function[sites] >= 0])[:_SITES_A_SWEEP]
        spots = model.stations.spots_for((work @ model.streams.peaks.T).max(axis=1))
        spots = np.minimum(spots, model.stations.most_spots)
        sizes, (cost, days) = self._best(model, node, some, work, spots)
        error = np.nansum(self._swept(node, some, work, sizes) - days)
        return float(error / (np.abs(cost).sum() + self._money))

    def sizes(self, model: Formulation, node: gbd.Node, work: Floats, built: Built) -> Built:
        """The best sizes for these stations, as the cuts have it."""
        sites = np.flatnonzero(built["open"] * (self._function >= 0))
        return self._built(
            model, sites, self._best(model, node, sites, work, built["spots"])[0], built
        )

    def proven_sizes(self, model: Formulation, node: gbd.Node, work: Floats, built: Built) -> Built:
        """The same, swept and chosen anew until the cuts' error is a small part of the gap."""
        sites = np.flatnonzero(built["open"] * (self._function >= 0))
        kept, least = np.zeros((len(sites), len(self._names))), np.full(len(sites), np.inf)
        for done in range(_SIZING_ROUNDS):
            sizes, (cost, days) = self._best(model, node, sites, work, built["spots"])
            allowed = self.gap / 20 * (np.abs(cost).sum() + self._money)
            error = least - cost
            if done and (error.sum() <= allowed or not node.seconds_left()):
                break
            unsure = np.flatnonzero(error > allowed / len(sites) / 2 if len(sites) else error)
            exact = self._built(model, sites, sizes, built)
            sizes = np.column_stack([exact[name][sites] for name in self._names])
            true = (cost - days)[unsure] + self._swept(node, sites[unsure], work, sizes[unsure])
            is_better = (true < least[unsure]) | (done == 0)
            kept[unsure[is_better]] = sizes[unsure[is_better]]
            least[unsure[is_better]] = np.nan_to_num(true[is_better], nan=np.inf)
        return self._built(model, sites, kept, built)

    def days_cost(self, model: Formulation, node: gbd.Node, x: Floats) -> float:
        """Of all the sites' days at X, as the cuts have it."""
        total = 0.0
        for which, shared in enumerate(model.problem.shared):
            points = np.where(shared.arguments < 0, 0.0, x[shared.arguments])
            cuts = self._cuts(node, which)
            height = points[points.any(axis=1)] @ cuts[:, 1:].T + cuts[:, 0]
            total += height.max(axis=1).sum()
        return float(total)

    def _best(
        self, model: Formulation, node: gbd.Node, sites: Indices, work: Floats, spots: Floats
    ) -> tuple[Floats, Floats]:
        """[sites, sizes]; and each site's cost in $ a year, with its days' part of that."""
        sizes, costs = np.zeros((len(sites), len(self._names))), np.zeros((2, len(sites)))
        pieces = self._pieces(model)
        for which, own in self._by_function(sites):
            rows, found = self._function[sites] == which, np.zeros((len(own), len(self._names)))
            need = self._need_a_spot * spots[own]
            costs[:, rows] = size_sites(
                pieces, self._pool(node, which), own, work[own], need, found
            )
            sizes[rows] = found
        return sizes * self._kw, costs * self._money

    def _swept(self, node: gbd.Node, sites: Indices, work: Floats, sizes: Floats) -> Floats:
        """The true cost of these sites' days."""
        values = np.zeros(len(sites))
        for which, own in self._by_function(sites):
            rows = self._function[sites] == which
            values[rows] = node.sweep_shared(which, np.hstack([work[own], sizes[rows]]))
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
            node.sweep_shared(which, np.ones((1, slope.shape[1])))
            if len(node.shared_cuts(which)[0]):
                return self._cuts(node, which)
            raise NoPlanFound("The days of a metered site could not be solved.")
        return self._known[which]

    def _pool(self, node: gbd.Node, which: int) -> Pool:
        cuts, sizes = self._cuts(node, which).T / self._money, len(self._names)
        parts = cuts[0], cuts[1:-sizes], cuts[-sizes:] * self._kw
        return Pool(*map(np.ascontiguousarray, parts))

    def _pieces(self, model: Formulation) -> Pieces:
        """Each size, cut wherever one of its charges starts."""
        count, columns, size_of = len(self._function), [], []
        endless = _NO_LIMIT * self._kw * max(model.stations.most_spots.max(), 1)
        for asset in model.at_sites:
            for name in asset.sizes:
                least, most = asset.least[name], asset.affordable(name)
                most = np.where(np.isfinite(most), most, least + endless)
                charges = [charge for charge in asset.charges if charge.size == name]
                kinks = [np.minimum(charge.paid_for, most) for charge in charges]
                edges = np.sort([np.zeros(count), *kinks, most], axis=0)
                for start, end in pairwise(edges):
                    price = sum(c.price * (start >= c.paid_for) for c in charges) + 0 * start
                    if np.any(end > start):
                        columns.append((price, np.clip(least, start, end) - start, end - start))
                        size_of.append(self._names.index(name))
        cost, low, high = np.reshape(columns, (-1, 3, count)).transpose(1, 2, 0)
        weights = [feeding(model.at_sites), *(w for a in model.at_sites for w, _ in a.couplings)]
        rows = np.array([[row.get(name, 0.0) for name in self._names] for row in weights])
        scaled = cost * self._kw / self._money, low / self._kw, high / self._kw
        return Pieces(*map(np.ascontiguousarray, scaled), np.array(size_of, np.int64), rows)  # type: ignore[call-arg]
