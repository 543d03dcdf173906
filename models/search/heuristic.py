"""The search as the tree's heuristic: what to try, and when.

The first plans are made at once. Later searches of the road run on a thread of their own, beside
the tree. Each is collected after a fixed amount of the tree's work, never by the clock, so that a
run can be repeated.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import partial
from typing import NamedTuple

import numpy as np

import gbd

from ..arrays import Floats
from ..bounding.guide import Memo, RoadGuide, T
from ..formulation import Formulation
from ..nearby_cuts import with_every_group
from ..stations import busy_allowed
from .plants import PlantSearch
from .road import Network, RoadSearch

_FIRST_PASSES = 40
_MOST_PASSES = 1500
_REPAIRS = 12


class Errand(NamedTuple):
    """A search under way, the PV that it assumes, and the tree's work at which it is due."""

    search: Callable[[], RoadSearch | None]
    future: Future[RoadSearch | None] | None
    rating: Floats
    due: float


class PlanSearch:
    def __init__(
        self, model: Formulation, guide: RoadGuide | None, seed: int, threads: int | None
    ) -> None:
        self._model, self._guide, self._seed = model, guide, seed
        self._network = Network(model)
        self._thread = None if threads == 1 else ThreadPoolExecutor(1, "plan-search")
        self._errand: Errand | None = None
        self._calls = self._searches = self._plant_searches = 0
        self._root_due, self._root_bound, self._root_cuts = 2, -np.inf, 0

    def close(self) -> None:
        self._network.cancelled[0] = True
        if self._thread is not None:
            self._thread.shutdown()

    def __call__(self, node: gbd.Node) -> Iterator[Floats]:
        model = self._model
        self._calls += 1
        stop = node.x[model.stop.index]
        if stop.any() and np.all(np.abs(stop - np.rint(stop)) < 0.2):
            is_open = node.x[model.open.index] > 0.5
            yield model.point(is_open, stop > 0.5, model.exact_ratings(node.x))
        if node.best_x is None or node.depth == 0:
            if self._is_due_now(node):
                rating = self._plants_near(node)
                yield from self._refine(node, self._fresh_search(node, rating)(), rating)
        elif self._errand is None:
            self._send_errand(node)
        elif self._work() >= self._errand.due:
            errand, self._errand = self._errand, None
            if errand.future is None or wait([errand.future], min(node.seconds_left(), 1e6)).done:
                found = errand.search() if errand.future is None else errand.future.result()
                self._send_errand(node)
                yield from self._refine(node, found, errand.rating)
                yield from self._better_plants(node)

    def _work(self) -> float:
        """The tree's work so far, in the time of one pass of the search over all flows."""
        steps = self._guide.steps if self._guide else 0
        return T("BAL", 0.25) * steps + 2 * self._calls

    def _is_due_now(self, node: gbd.Node) -> bool:
        """At the root: once the bound has slowed, then ever more rarely, and at the end."""
        has_slowed = node.bound - self._root_bound < 0.004 * abs(node.bound)
        cuts = with_every_group(node.cut_model())
        news = cuts.value(node.x) - cuts.take(
            np.arange(min(self._root_cuts, len(cuts.group)))
        ).value(node.x)
        has_slowed &= news < 0.003 * abs(node.bound)
        self._root_bound, self._root_cuts = node.bound, len(cuts.group)
        is_last_chance = node.best_x is None and not node.seconds_left()
        is_due = self._calls >= self._root_due and (has_slowed or node.settled or self._calls > 30)
        if is_due or is_last_chance or (node.settled and self._searches < 2):
            self._root_due = self._calls + max(3, self._calls // 2)
            return True
        return False

    def _send_errand(self, node: gbd.Node) -> None:
        assert node.best_x is not None
        rating, passes = node.best_x[self._model.rating.index], self._passes()
        if self._searches % 3:
            search = self._fresh_search(node, rating)
        else:
            search = self._further_search(node, node.best_x)
        future = self._thread.submit(search) if self._thread else None
        self._errand = Errand(search, future, rating, self._work() + passes + 200)

    def _passes(self) -> int:
        return min(
            int(_FIRST_PASSES * 1.5 ** min(self._searches, 30)), int(T("MOST", _MOST_PASSES))
        )

    def _new_search(self, node: gbd.Node, x: Floats, rating: Floats) -> RoadSearch:
        self._searches += 1
        search = RoadSearch(self._network, (self._seed, self._searches))
        feeds = self._model.energy
        flat = node.memo.prices.slope[: feeds.size] if isinstance(node.memo, Memo) else None
        search.look_at(with_every_group(node.cut_model()), x[feeds.index], rating, flat)
        return search

    def _fresh_search(self, node: gbd.Node, rating: Floats) -> Callable[[], RoadSearch | None]:
        """From the node's relaxation."""
        model, passes, number = self._model, self._passes(), self._searches
        search = self._new_search(node, node.x, rating)
        openness = node.x[model.open.index]
        busy = busy_allowed(node.x[model.spots.index], model.z)

        def run() -> RoadSearch | None:
            if not search.start(openness, busy[:, None], noise=0.8 if number else 0.0):
                return None
            search.settle(15)
            search.resite(min(number, 3))
            search.trim(passes)
            return search

        return run

    def _further_search(self, node: gbd.Node, x: Floats) -> Callable[[], RoadSearch | None]:
        """From a plan."""
        model, passes, shakes = self._model, self._passes(), self._searches % 2
        search = self._new_search(node, x, x[model.rating.index])
        search.is_open, search.stop = x[model.open.index] > 0.5, x[model.stop.index] > 0.5

        def run() -> RoadSearch:
            if shakes:
                search.resite(1, temperature=0.5)
                search.resite(2)
            search.trim(passes, start=0.0 if shakes else 0.3)
            return search

        return run

    def _refine(
        self, node: gbd.Node, search: RoadSearch | None, rating: Floats
    ) -> Iterator[Floats]:
        """Propose a plan; and for as long as its sweep proves the cuts wrong, mend it."""
        if search is None:
            return
        model = self._model
        for repair in range(_REPAIRS):
            search.close_unused()
            x = model.point(search.is_open, search.stop, rating)
            believed = self._value(node, x)
            yield x
            error = self._value(node, x) - believed
            if T("V", 0):
                print(
                    f"      plan believed {believed:.0f} error {error:.0f} bound {node.bound:.0f} st {search.is_open.sum()} pv {rating[rating > 0].round(1)}"
                )
            if not error > 0.2 * (believed - node.bound) or not node.seconds_left():
                return
            cuts, energy = with_every_group(node.cut_model()), x[model.energy.index]
            if len(rating):
                plants = PlantSearch(model, cuts, energy, rating, pull=T("PULL", 10) * 3.0**repair)
                rating = plants.improve(rating > 0, np.ones(len(rating), bool))
            search.look_at(cuts, energy, rating, None)
            search.trim(_FIRST_PASSES, start=0.4, by_cuts=True)

    def _plants_near(self, node: gbd.Node) -> Floats:
        """Plants that come near to the node's relaxation."""
        model, known = self._model, node.x[self._model.rating.index]
        if not len(known):
            return known
        cuts, energy = with_every_group(node.cut_model()), node.x[model.energy.index]
        return PlantSearch(model, cuts, energy, known, pull=1.0).choose(
            node.upper[model.built.index] > 0
        )

    def _better_plants(self, node: gbd.Node) -> Iterator[Floats]:
        """Other plants for the best plan's road: near its own, or near the node's."""
        model, best = self._model, node.best_x
        if best is None or not model.rating.size:
            return
        energy, rating = best[model.energy.index], best[model.rating.index]
        point = partial(model.point, best[model.open.index] > 0.5, best[model.stop.index] > 0.5)
        self._plant_searches += 1
        if self._plant_searches % 2 == 0:
            rating = self._plants_near(node)
            yield point(rating)
        for pull in (0.3, 0.1, 0.03):
            if node.seconds_left():
                plants = PlantSearch(
                    model, with_every_group(node.cut_model()), energy, rating, pull
                )
                trial = plants.improve(rating > 0, np.ones(len(rating), bool))
                yield point(trial)
                if self._value(node, point(trial)) < self._value(node, point(rating)):
                    rating = trial

    def _value(self, node: gbd.Node, x: Floats) -> float:
        first = self._model.problem.first
        return float(first.c @ x) + first.offset + with_every_group(node.cut_model()).value(x)
