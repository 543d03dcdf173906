"""One search over stations and stops, for fixed PV plants and fixed cuts."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

import gbd

from ..arrays import Flags, Floats, Indices, starts
from ..bounding.guide import T
from ..bounding.road import tariff_of
from ..formulation import Formulation
from ..nearby_cuts import nearby_cuts
from .routing import Heat, Layout, Prices, Routes, Scratch, anneal
from .siting import Sites, route_all, try_moves

_CUTS_IN_VIEW = 192
_PARTNERS = 6


class Network:
    """What no search changes."""

    def __init__(self, model: Formulation) -> None:
        self.model, self.tariff = model, tariff_of(model)
        flows, windows = model.case.flows, model.case.station_windows
        choices = np.arange(len(flows.site))
        following = np.searchsorted(flows.subpath_first, choices, side="right")
        has_more = following < flows.subpath_start[flows.flow + 1]
        self.routes = Routes(
            start=flows.start,
            first_limit=flows.subpath_last[flows.subpath_start[:-1]],
            work=flows.work[flows.start[:-1]],
            site=flows.site,
            lag=model.choice_lag,
            feed=model.choice_feed,
            limit=np.where(has_more, np.append(flows.subpath_last, 0)[following], -1),
            shares=np.ascontiguousarray(model.peaks.T),
        )
        self.largest_first = np.argsort(-self.routes.work, kind="stable")
        self.sites = Sites(
            start=starts(np.bincount(flows.site, minlength=model.open.size)),
            flow=flows.flow[np.lexsort((-flows.work, flows.site))],
            allowed=model.problem.upper[model.open.index] > 0,
            required=model.problem.lower[model.open.index] > 0,
            window_start=starts(np.array([len(window) for window in windows], np.int64)),
            window_site=np.concatenate([np.zeros(0, np.int64), *windows]),
        )
        self.spot_cost = model.spot_cost
        self.cancelled = np.zeros(1, bool)

    @cached_property
    def moves(self) -> Indices:
        """Each site's closing, its opening, and its move to the sites that are most like it."""
        flows, count = self.model.case.flows, self.model.open.size
        passes = sparse.csr_array(
            (np.sqrt(flows.work), (flows.site, flows.flow)), (count, len(flows))
        )
        shared = sparse.coo_array(passes @ passes.T)
        own = shared.diagonal()
        likeness = shared.data / (own[shared.row] + own[shared.col] - shared.data)
        order = np.lexsort((-likeness, shared.row))
        pairs = np.column_stack([shared.row[order], shared.col[order]]).astype(np.int64)
        rank = np.arange(len(pairs)) - np.searchsorted(pairs[:, 0], pairs[:, 0])
        swaps = pairs[(rank <= _PARTNERS) & (pairs[:, 0] != pairs[:, 1])]
        alone = np.column_stack([np.arange(count), np.full(count, -1)])
        return np.vstack([alone, alone[:, ::-1], swaps])


class RoadSearch:
    """A layout under improvement. The kernels release the GIL, so searches can run side by side."""

    def __init__(self, network: Network, seed: tuple[int, ...]) -> None:
        self._network, self._model = network, network.model
        self._random = np.random.default_rng(seed)
        self.is_open = np.zeros(self._model.open.size, bool)
        self.stop = np.zeros(self._model.stop.size, bool)
        self.cost = np.inf

    def look_at(
        self, cuts: gbd.CutModel, energy: Floats, rating: Floats, flat: Floats | None
    ) -> None:
        """Price the grid by the cuts near this point, and at first by `flat` $ per MWh a day."""
        model, feeds, groups = self._model, len(energy), cuts.group_count
        point = np.concatenate([energy, rating])
        near = cuts.take(nearby_cuts(cuts, point, model.reach, max(_CUTS_IN_VIEW // groups, 2)))
        first = np.searchsorted(near.group, np.arange(groups + 1))
        # Groups with fewer cuts repeat their last.
        rounds = np.arange(np.diff(first).max())[:, None]
        near = near.take(np.minimum(first[:-1] + rounds, first[1:] - 1).ravel())
        self._constant = near.constant + near.slope[:, feeds:] @ rating
        if flat is None:
            flat = near.slope[:groups, :feeds].sum(axis=0)
        self._prices = Prices(
            flat * model.mwh_per_work,
            np.ascontiguousarray(near.slope[:, :feeds].T) * model.mwh_per_work,
        )
        longest = int(np.diff(self._network.routes.start).max(initial=0))
        self._scratch = Scratch(
            np.zeros(longest, np.int64),
            np.zeros(longest),
            np.zeros(longest, np.int64),
            np.zeros(groups),
            self._random.integers(2**63, size=1, dtype=np.uint64),
            self._network.cancelled,
        )

    def start(self, openness: Floats, busy: Floats, noise: float) -> bool:
        """Round a relaxation's stations, and route the flows as if those had these loads."""
        network, sites = self._network, self._network.sites
        score = (openness + noise * self._random.uniform(-0.5, 0.5, len(openness))) * sites.allowed
        self.is_open = (score > 0.5) | sites.required
        for window in self._model.case.station_windows:
            if not self.is_open[window].any():
                self.is_open[window[np.argmax(np.where(sites.allowed, score, -np.inf)[window])]] = (
                    True
                )
        self.stop[:] = False
        layout = self._layout()
        layout.busy[:] = busy * layout.is_open[:, None] / 2
        heat = Heat(0.0, 0.0, 0.0, network.spot_cost)
        arguments = (network.tariff, self._prices, heat, layout, self._scratch)
        is_through = route_all(network.routes, sites, *arguments, network.largest_first)
        self.is_open, self.stop = layout.is_open, layout.stop
        return is_through

    def settle(self, passes: int) -> None:
        """Reroute with spots costing in proportion, while the cuts take over from flat prices."""
        spot = self._network.spot_cost
        rise = np.geomspace(1e-3, 1, passes)
        heats = [np.geomspace(0.02, 0.0005, passes) * spot, 0 * rise, rise, spot * (1 + 30 * rise)]
        self._anneal(np.column_stack(heats), 0.0)

    def resite(self, rounds: int, temperature: float = 0.0) -> None:
        """Open, close and move stations for as long as that pays."""
        network = self._network
        sites = network.sites._replace(allowed=network.sites.allowed.copy())
        heat = Heat(0.0, 0.0, T("RC", 1.0), 30 * network.spot_cost)
        for _ in range(rounds):
            layout, moves = self._layout(), self._random.permutation(network.moves)
            slack = network.spot_cost * (
                temperature * self._random.exponential(size=len(moves)) - 1e-3
            )
            kept = try_moves(
                network.routes,
                sites,
                network.tariff,
                self._prices,
                heat,
                layout,
                self._layout(),
                self._scratch,
                moves,
                slack,
            )
            self.is_open, self.stop = layout.is_open, layout.stop
            if not kept:
                break

    def trim(self, passes: int, start: float = 0.0, by_cuts: bool = False) -> None:
        """Reroute while a part of a spot comes to cost as much as a whole one.

        `start`, from 0 to 1, skips the hot beginning, which would undo what is already good.
        """
        spot, time = self._network.spot_cost, np.linspace(start, 1, passes)

        lump = (
            np.median(self._network.routes.work) * self._model.peaks.max()
            if self.stop.size
            else 0.0
        )
        hot = T("T0", 0.02) + T("TL", 0.5) * min(lump, 1) * self._random.random() * (not by_cuts)

        def going(first: float, last: float) -> Floats:
            return first * (last / first) ** time

        heats = [
            spot * hot * going(1, T("T1", 0.025)),
            going(T("S0", 0.1), T("S1", 30)),
            going(1 if by_cuts else T("C0", 0.1), 1),
            spot * going(10, 1e4),
        ]
        self._anneal(np.column_stack(heats), 1e12)

    def close_unused(self) -> None:
        """Close the stations at which no flow stops, where the rules allow."""
        used = np.bincount(self._network.routes.site[self.stop], minlength=len(self.is_open)) > 0
        for site in np.flatnonzero(self.is_open & ~used & ~self._network.sites.required):
            self.is_open[site] = False
            self.is_open[site] = not all(
                self.is_open[w].any() for w in self._model.case.station_windows
            )

    def _anneal(self, schedule: Floats, sharpness: float) -> None:
        network, best = self._network, self._layout()
        true = [[0.0, sharpness, 1.0, (1e9 if sharpness else 30) * network.spot_cost]] * 2
        self.cost = anneal(
            network.routes,
            network.tariff,
            self._prices,
            np.vstack([schedule, true]),
            self._layout(),
            best,
            self._scratch,
            self._random.permutation(len(network.routes.work)),
        )
        self.is_open, self.stop = best.is_open, best.stop

    def _layout(self) -> Layout:
        """A copy of the layout with its sums made afresh, free of piled-up rounding errors."""
        model = self._model
        work = model.energy_of(self.stop) / model.mwh_per_work
        height = self._constant + work @ self._prices.slope
        return Layout(self.is_open.copy(), self.stop.copy(), model.busy(self.stop), height)
