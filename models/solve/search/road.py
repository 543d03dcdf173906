"""One search over stations and stops, for fixed sizes on the grid and fixed cuts."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...base.arrays import Flags, Floats
from ...formulation.formulation import Formulation
from ..grid.view import GridSlopes, GridView
from ..site.cells import Cells
from ..site.model import site_model
from . import tuning
from .costs import Heat, Routing, Setting
from .network import Network
from .opening import covering, pooled
from .routing import Scratch, anneal
from .siting import route_all, try_moves, whole_road_cost

_NOISE_DRAWS = 2048


class SearchCosts(NamedTuple):
    """How a search sees the costs. The model may have a surcharge, and there may be no feeder."""

    model: Formulation
    view: GridView | None
    cells: Cells
    # What a spot is worth beyond its cost, at a station that cannot grow.
    rent: float
    tolls: Floats


class RoadSearch:
    """A routing under improvement. The kernels release the GIL, so the tree can work meanwhile."""

    def __init__(
        self,
        network: Network,
        costs: SearchCosts,
        seed: tuple[int, ...],
        is_late: Callable[[], bool] = lambda: False,
    ) -> None:
        """Once it `is_late`, the search only makes its plan keep the rules."""
        self._is_late = is_late
        self._network, self.costs, self._case = network, costs, costs.model.case
        self._spot, self._random = costs.model.spot_cost, np.random.default_rng(seed)
        self.is_open: Flags = np.zeros(len(self._case.sites), bool)
        self.stop: Flags = np.zeros(len(self._case.flows.site), bool)
        ways = network.paths.way_start
        longest = int(np.diff(network.paths.start[ways] + ways).max(initial=0)) + 1
        self._scratch = Scratch(
            np.zeros(longest, np.int64),
            np.zeros(longest),
            np.zeros(longest, np.int64),
            self._random.integers(2**63, size=1, dtype=np.uint64),
            np.log(-np.log((np.arange(_NOISE_DRAWS) + 0.5) / _NOISE_DRAWS)),
            costs.model.loads.peaks.max(initial=1e-9) / tuning.LIGHT,
            network.cancelled,
        )

    def start(self, openness: Floats, loss: Floats, busy: Floats, noise: float) -> bool:
        """Round a relaxation's stations, and route the flows as if those had these loads.

        `loss` is what each station would lose there if it were open, in fixed costs.
        """
        network, sites = self._network, self._network.sites
        score = openness + noise * self._random.uniform(-0.5, 0.5, len(busy))
        share = np.where(sites.allowed & (openness > tuning.LEAST_OPEN), np.minimum(openness, 1), 0)
        share = pooled(np.maximum(share, sites.required), score, network.alike)
        count = min(max(int(np.ceil(openness.sum() - tuning.ROUND_UP_FROM)), 1), sites.most_open)
        chosen = np.lexsort((-score, -share, ~sites.required))[:count]
        self.is_open = sites.required.copy()
        self.is_open[chosen[share[chosen] > 0]] = True
        cost = np.maximum(loss, 0) + tuning.UNLIKELY * (1.05 - np.clip(score, 0, 1))
        self.is_open = covering(
            network.windows, self.is_open, np.where(sites.allowed, cost, np.inf)
        )
        routing = self._routing()
        hours = np.diff(self.costs.model.loads.peak_start)
        routing.busy[:] = np.repeat(busy, hours, axis=1) * routing.is_open[:, None] / 2
        state = (Heat(0.0, 0.0, 0.0, self._spot), routing, self._scratch)
        is_through = route_all(self._setting(), sites, *state, network.largest_first)
        self.is_open, self.stop = routing.is_open, routing.stop
        return is_through

    def settle(self, passes: int) -> None:
        """Reroute with spots costing in proportion, while the cuts take over from flat prices."""
        spot, rise = self._spot, np.geomspace(1e-3, 1, passes)
        # Under congestion, what a spot's load can save dwarfs the spot's own cost.
        congested = tuning.CONGESTED_HEAT * self._random.random() ** 2 * self._congestion_per_spot()
        cooling = np.geomspace(tuning.HOT * spot + congested, tuning.COLD * spot, passes)
        lenient = tuning.STRICTNESS[0]
        heats = [cooling, 0 * rise, rise, self._overflow(rise * lenient)]
        self._anneal(np.column_stack(heats), self._smooth_heat(lenient))

    def resite(
        self,
        rounds: int,
        temperature: float = 0.0,
        strictness: float = tuning.STRICTNESS[0],
        doubtful: Flags | None = None,
        swaps_only: bool = False,
        worth: float = 0.0,
    ) -> None:
        """Open, close and move stations, for as long as a round gains more than it is `worth`.

        At a `temperature`, in spots, moves that cost about so much more are kept too. With
        `doubtful`, only those sites open or close. At the budget's price every station just breaks
        even, so then `swaps_only` keeps their number.
        """
        network, heat = self._network, self._smooth_heat(strictness)
        sites = network.sites._replace(allowed=network.sites.allowed.copy())
        for _ in range(rounds):
            moves, kept, gain = self._possible_moves(), 0, 0.0
            if swaps_only:
                moves = moves[(moves >= 0).all(axis=1)]
            if doubtful is not None:
                moves = moves[np.append(doubtful, True)[moves].all(axis=1)]
            looks = 1 + len(moves) // tuning.MOVES_BETWEEN_LOOKS if self.costs.view else 1
            for part in np.array_split(
                moves, max(looks, network.is_large * tuning.LOOKS_WITHOUT_GRID)
            ):
                if self._is_late() and strictness == tuning.STRICTNESS[0]:
                    return
                slack = temperature * self._random.exponential(size=len(part)) - tuning.LEAST_GAIN
                before = self._cost(self._routing(), heat)[0]
                routing = self._routing()
                state = (
                    heat,
                    routing,
                    Routing._make(array.copy() for array in routing),
                    self._scratch,
                )
                taken = try_moves(self._setting(), sites, *state, part, slack * self._spot)
                after, was_misled = self._cost(routing, heat)
                if after < before or not was_misled:
                    self.is_open, self.stop, kept = routing.is_open, routing.stop, kept + taken
                    gain += before - after
            if not kept or (worth and gain < worth):
                break

    def _possible_moves(self) -> np.ndarray:
        moves, sites, random = self._network.moves, self._network.sites, self._random
        closed = np.flatnonzero(sites.allowed & ~self.is_open)
        if self.is_open.sum() >= sites.most_open and len(closed):
            closing = np.repeat(np.flatnonzero(self.is_open), tuning.WILD_SWAPS)
            wild = np.column_stack([closing, random.choice(closed, len(closing))])
            moves = np.vstack([moves[moves[:, 0] >= 0], wild])
        moves = random.permutation(moves)
        is_possible = np.append(self.is_open, True)[moves[:, 0]]
        return moves[is_possible & ~np.append(self.is_open, False)[moves[:, 1]]]

    def trim(self, passes: int, start: float = 0.0, by_cuts: bool = False) -> None:
        """Reroute while a part of a spot comes to cost as much as a whole one.

        `start`, from 0 to 1, skips the hot beginning, which would undo what is already good.
        `by_cuts` keeps the flat prices out of it.
        """
        time, lumpy = np.linspace(start, 1, passes), tuning.LUMPY_HEAT * self._network.lump
        hot = tuning.HOT + (0 if by_cuts else lumpy * self._random.random())

        def going(first: float, last: float) -> Floats:
            return first * (last / first) ** time

        heats = [
            self._spot * hot * going(1, tuning.COLD / tuning.HOT),
            going(*tuning.SHARPNESS),
            going(1 if by_cuts else 0.1, 1),
            self._overflow(going(*tuning.STRICTNESS)),
        ]
        self._anneal(np.column_stack(heats), Heat(0.0, 1e12, 1.0, 1e9 * self._spot))

    def fits(self) -> bool:
        """Whether every station is within its limit, and their number within its own."""
        model = self.costs.model
        is_within = model.stations.fits(self._spots())[self.is_open].all()
        return bool(is_within and self.is_open.sum() <= self._network.sites.most_open)

    def _spots(self) -> Floats:
        return self.costs.model.spots_for(self.costs.model.loads.of(self.stop))

    def meters_cost(self) -> float:
        """Of the open metered sites' supply, as the cells have it."""
        (model, _, cells, *_), metered = self.costs, self.is_open & self._case.sites.metered
        if not metered.any():
            return 0.0
        need = self._spots() @ model.stations.need_per_spot
        cuts = self._routing().level + cells.beta * need[:, None]
        return float(cuts[metered].max(axis=1).sum())

    def make_room(self, passes: int) -> None:
        """If trimming left a limit passed, open, close or move stations until none is."""
        for strictness in tuning.ROOM_STRICTNESS:
            if self.fits():
                return
            self.resite(1, strictness=strictness)
            self.trim(passes, start=tuning.WARMEST)

    def close_unused(self) -> None:
        """Close the stations at which no flow stops, where the rules allow and none earns."""
        windows, (model, _, cells, *_) = self._case.station_windows, self.costs
        stations, need = model.stations, model.stations.least @ model.stations.need_per_spot
        is_used = np.bincount(self._case.flows.site[self.stop], minlength=len(self.is_open)) > 0
        idle = (cells.alpha + cells.beta * need[:, None]).max(axis=1) * (cells.used > 0)
        idle += stations.opening + (stations.spot_prices * stations.least).sum(axis=1)
        is_used |= idle < -tuning.LEAST_GAIN * self._spot
        for site in np.flatnonzero(self.is_open & ~is_used & ~self._network.sites.required):
            self.is_open[site] = False
            self.is_open[site] = not all(self.is_open[window].any() for window in windows)

    def _anneal(self, schedule: Floats, true: Heat) -> None:
        """Reroute every flow under each heat in turn, then by the true cost; keep the cheapest."""
        network, best = self._network, self._routing()
        least = self._cost(best, true)[0]
        by_size = np.split(network.largest_first, [network.major])
        flows = np.concatenate([self._random.permutation(part) for part in by_size])
        moves_all = np.arange(len(schedule))[::-1] % tuning.MINOR_EVERY == 0
        schedule, ending = np.column_stack([schedule, moves_all]), np.array([[*true, 1.0]] * 2)
        looks = tuning.LOOKS if self.costs.view else tuning.LOOKS_WITHOUT_GRID
        parts = np.array_split(schedule, min(looks, 1 + len(schedule) // 2))
        for number, part in enumerate([*parts, *[ending] * looks]):
            if number < len(parts) - 1 and self._is_late():
                continue
            routing = self._routing()
            anneal(self._setting(), part, routing, self._scratch, flows, network.major)
            self.stop = routing.stop
            cost, was_misled = self._cost(routing, true)
            if cost < least:
                least, best = cost, routing
            if network.cancelled[0] or (number >= len(parts) and not was_misled):
                break
        self.stop = best.stop

    def _overflow(self, weight: Floats) -> Floats:
        """The charge for a spot beyond a site's limit, which has to outweigh energy prices too."""
        return (self._spot + self._congestion_per_spot()) * (1 + tuning.OVERFLOW_RATE * weight)

    def _congestion_per_spot(self) -> float:
        """The most that moving one spot's load could save, in energy and in rent."""
        model, view, _, rent, _ = self.costs
        if view is None or not len(view.prices.flat):
            return rent
        return rent + np.ptp(view.prices.flat) / (model.loads.peaks.max() or 1)

    def _smooth_heat(self, strictness: float) -> Heat:
        return Heat(0.0, 0.0, 1.0, float(self._overflow(np.array([strictness]))[0]))

    def _setting(self) -> Setting:
        model, view, cells, *_ = self.costs
        grid = view.prices if view else GridSlopes(np.zeros(0), np.zeros((0, 0)), np.zeros(0))
        sites = site_model(model.stations)
        return Setting(self._network.paths, sites, grid, cells, self.costs.tolls)

    def _cost(self, routing: Routing, heat: Heat) -> tuple[float, bool]:
        """The routing's cost by all the cuts, and whether the view of them was too narrow."""
        model, view, *_ = self.costs
        cost = whole_road_cost(self._setting(), self._network.sites, heat, routing)
        if view is None:
            return cost, False
        grid, was_misled = view.look(model.loads.energy(model.loads.of(routing.stop)))
        return cost + grid, was_misled

    def _routing(self) -> Routing:
        """A copy of the routing with its sums made afresh, free of piled-up rounding errors."""
        (model, view, cells, *_), flows = self.costs, self._case.flows
        load = model.loads.of(self.stop)
        height = view.height(model.loads.energy(load)) if view else np.zeros(0)
        level, owed = np.zeros((len(load), 0)), np.zeros(len(flows))
        if self._case.has_meters:
            level = cells.alpha + np.einsum(
                "ij,ijk->ik", load[:, : cells.price.shape[1]], cells.price
            )
        if not flows.is_tied.all() or flows.detour_cost.any():
            is_taken, is_lost = flows.taken(self.stop)
            owed[flows.way_flow[is_taken]] = flows.detour_cost[is_taken]
            owed[is_lost] = self._network.paths.lost_cost[is_lost]
        busy = model.loads.by_hour(load)
        return Routing(self.is_open.copy(), self.stop.copy(), busy, height, level, owed)
