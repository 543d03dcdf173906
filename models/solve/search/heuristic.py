"""The search as the tree's heuristic: what to try, and when.

The first plans are made at once. Later searches of the road run on a thread of their own, beside
the tree. Each is collected after a fixed amount of the tree's work, never by the clock, so that a
run can be repeated.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from enum import Enum
from typing import NamedTuple

import numpy as np

import gbd

from ...base.arrays import Flags, Floats
from ...formulation.formulation import Formulation
from ..bound.guide import RoadGuide
from ..grid.nearby_cuts import cuts_of
from . import tuning
from .road import RoadSearch
from .rounding import Candidate, Rounding


class Strategy(Enum):
    """How a search that runs beside the tree begins."""

    ROUND_ALL = "round the node's relaxation, and choose plants for it"
    SHAKE = "move the best plan's stations at some heat, and then its flows"
    ROUND_ROAD = "round the node's relaxation, with the best plan's plants"
    TRIM = "move only the best plan's flows"


IN_TURN = tuple(Strategy)


class PendingSearch(NamedTuple):
    """A search under way, the sizes that it assumes, and the tree's work at which it is due."""

    search: Callable[[], RoadSearch | None]
    future: Future[RoadSearch | None] | None
    sizes: Floats
    due: float


class Earlier(NamedTuple):
    """A plan for the same case under another limit."""

    is_open: Flags
    stop: Flags
    sizes: Floats


class PlanSearch:
    def __init__(
        self,
        model: Formulation,
        guide: RoadGuide,
        seed: int,
        threads: int | None,
        earlier: Earlier | None = None,
    ) -> None:
        self._model, self._guide, self._earlier = model, guide, earlier
        self._rounding = Rounding(model, guide, seed)
        self._thread = None if threads == 1 else ThreadPoolExecutor(1, "plan-search")
        self._pending: PendingSearch | None = None
        self._calls, self._next_call = 0, 2
        self._last_bound, self._last_cuts, self._cuts_searched = -np.inf, 0, -1
        self._last_rounded = b""

    def close(self) -> None:
        self._rounding.network.cancelled[0] = True
        if self._thread is not None:
            self._thread.shutdown()

    def __call__(self, node: gbd.Node) -> Iterator[Floats | gbd.Proposal]:
        for x, stop in self._plans(node):
            details = self._model.stops.details(stop)
            yield x if details is None else gbd.Proposal(x, details)

    def _plans(self, node: gbd.Node) -> Iterator[Candidate]:
        best = self._best(node)
        self._calls += 1
        if self._earlier is not None:
            earlier, self._earlier = self._earlier, None
            yield self._rounding.plan(node, *earlier)
        yield from self._rounded(node)
        if not len(self._model.case.flows.site):
            return
        if best is None:
            yield from self._plain_plan(node)
        elif self._has_whole_plants(node):
            yield best._replace(
                x=self._model.with_grid_sizes(best.x, self._model.grid_sizes_in(node.x))
            )
        if best is None or (node.depth == 0 and not self._pending and not self._is_idle(node)):
            yield from self._searched_now(node)
        elif self._pending is None:
            self._start_search(node, best)
        elif self._work() >= self._pending.due:
            yield from self._collected(node, self._pending)

    def _has_whole_plants(self, node: gbd.Node) -> bool:
        built = node.x[self._model.grid_built]
        return len(built) > 0 and np.array_equal(built, np.rint(built))

    def _plain_plan(self, node: gbd.Node) -> Iterator[Candidate]:
        """A large road takes long to settle, and a planner who stops it should have a plan."""
        is_large = len(self._model.case.flows.site) > tuning.MANY_CHOICES
        if is_large and self._calls == 1 and node.seconds_left():
            yield from self._rounding.plain_plan(node)

    def _searched_now(self, node: gbd.Node) -> Iterator[Candidate]:
        if self._is_due_now(node):
            start = self._rounding.start(node)
            found = self._rounding.fresh_search(start, self._passes(2 * tuning.FIRST_PASSES))()
            yield from self._proposals(node, found, start.x[self._model.grid_size])

    def _collected(self, node: gbd.Node, pending: PendingSearch) -> Iterator[Candidate]:
        self._pending = None
        if pending.future is None or wait([pending.future], min(node.seconds_left(), 1e6)).done:
            found = pending.search() if pending.future is None else pending.future.result()
            yield from self._proposals(node, found, pending.sizes)

    def _is_idle(self, node: gbd.Node) -> bool:
        """Whether a large road has had its first search: further ones run beside the bound."""
        return self._rounding.network.is_large and self._rounding.searches > 0 and not node.settled

    def _best(self, node: gbd.Node) -> Candidate | None:
        if node.best_x is None:
            return None
        return Candidate(node.best_x, self._model.stops.stops_in(node.best_x, node.best_details))

    def _rounded(self, node: gbd.Node) -> Iterator[Candidate]:
        """The relaxation's own stops, if it knows them all and they are nearly whole."""
        model, flows = self._model, self._model.case.flows
        if (parts := model.stops.parts_in(node.x)) is None:
            return
        stop, is_open = parts > 0.5, node.x[model.stations.open.index] > 0.5
        made = np.concatenate([[0], np.cumsum(stop)])
        is_taken, is_lost = flows.taken(stop)
        misses = made[flows.subpath_last + 1] == made[flows.subpath_first]
        if (
            np.all(np.abs(parts - stop) < tuning.NEARLY_WHOLE)
            and not np.any(misses & is_taken[flows.way[flows.subpath_first]])
            and np.isfinite(flows.lost_cost[is_lost]).all()
            and is_open[flows.site[stop]].all()
        ):
            sizes = model.grid_sizes_in(node.x)
            if (key := b"".join(a.tobytes() for a in (stop, is_open, sizes))) != self._last_rounded:
                self._last_rounded = key
                yield self._rounding.plan(node, is_open, stop, sizes)

    def _proposals(
        self, node: gbd.Node, found: RoadSearch | None, sizes: Floats
    ) -> Iterator[Candidate]:
        model, rounding, best = self._model, self._rounding, self._best(node)
        plans = [] if best is None else [best]
        if found is not None:
            if best is not None and len(sizes):
                found.close_unused()
                plans.append(
                    rounding.plan(node, found.is_open, found.stop, best.x[model.grid_size])
                )
                yield plans[-1]
            for plan in rounding.mended(node, found, sizes):
                plans.append(plan)
                yield plan
        if plans and len(sizes):
            plan = min(plans, key=lambda each: rounding.believed_cost(node, each.x))
            for x in rounding.plants(node).other_plants(node, plan.x):
                yield plan._replace(x=x)

    def _is_due_now(self, node: gbd.Node) -> bool:
        """Once the relaxation has settled, then ever more rarely; and before time runs out."""
        cuts = cuts_of(node)
        older = cuts.take(np.arange(min(self._last_cuts, len(cuts.group))))
        moves = (node.bound - self._last_bound, cuts.value(node.x) - older.value(node.x))
        self._last_bound, self._last_cuts = node.bound, len(cuts.group)
        is_calm = all(move < tuning.SETTLED * abs(node.bound) for move in moves)
        is_ready = is_calm or node.settled or self._calls > tuning.LATEST_CALL
        # Methods that solve the master anew for each cut come back to the root with new cuts.
        is_first_chance = node.settled and not node.depth and len(cuts.group) > self._cuts_searched
        is_last_chance = node.best_x is None and not node.seconds_left()
        if (self._calls >= self._next_call and is_ready) or is_first_chance or is_last_chance:
            self._next_call = self._calls + max(tuning.CALLS_APART, self._calls // 2)
            self._cuts_searched = len(cuts.group)
            return True
        return False

    def _start_search(self, node: gbd.Node, best: Candidate) -> None:
        rounding, passes = self._rounding, self._passes(tuning.MOST_PASSES)
        strategy = IN_TURN[rounding.searches % len(IN_TURN)]
        sizes = best.x[self._model.grid_size]
        search: Callable[[], RoadSearch | None]
        if strategy in (Strategy.SHAKE, Strategy.TRIM):
            search = rounding.further_search(node, best, passes, strategy is Strategy.SHAKE)
        else:
            keeps = strategy is Strategy.ROUND_ROAD and not self._has_whole_plants(node)
            start = rounding.start(node, sizes > 0 if keeps else None)
            search, sizes = rounding.fresh_search(start, passes), start.x[self._model.grid_size]
        future, relaxation = None, self._guide.ascent.relaxation
        if self._thread is not None:
            future, relaxation.busy_threads = self._thread.submit(search), 1
            future.add_done_callback(lambda _: setattr(relaxation, "busy_threads", 0))
        due = self._work() + passes + tuning.MOVES_IN_PASSES
        self._pending = PendingSearch(search, future, sizes, due)

    def _passes(self, most: int) -> int:
        longer = tuning.MORE_PASSES ** min(self._rounding.searches, 30)
        return min(int(tuning.FIRST_PASSES * longer), most)

    def _work(self) -> float:
        """The tree's work so far, in the time of one pass of the search over all flows."""
        return (
            tuning.STEP_IN_PASSES * self._guide.ascent.steps + tuning.CALL_IN_PASSES * self._calls
        )
