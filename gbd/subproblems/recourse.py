"""The second stage as the master sees it: sweeps go out, cuts come back."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing, suppress
from functools import cached_property, partial

import numpy as np

from gbd.problem.rows import ROUNDING
from gbd.problem.standard_form import TwoStageProblem
from gbd.subproblems.batching import Batching
from gbd.subproblems.cut_model import CutModel, CutStore
from gbd.subproblems.remote import RemoteSweeper
from gbd.subproblems.request import OutOfTime, Request
from gbd.subproblems.shared import SharedCuts
from gbd.subproblems.shortcut import Shortcut, ShortcutSweeper
from gbd.subproblems.sweep import Batch, Sweep, errors, sweep_batches
from gbd.subproblems.workers import Workers

_LEAST_REMOTE = 200  # solves of a shared cost: fewer take less time than a round trip
_SWEEPS_KEPT = 16  # a point is asked for again only within a node or two

Sweeper = Callable[[Request], Sweep]
"""From a request to the sum of all batches' sweeps."""


class Recourse:
    """Runs sweeps, and keeps every cut that told something new."""

    def __init__(
        self,
        problem: TwoStageProblem,
        cut_groups: int | None,
        threads: int | None = None,
        workers: Workers | None = None,
        seconds_left: Callable[[], float] = lambda: np.inf,
        as_given: TwoStageProblem | None = None,
    ) -> None:
        self._batching = batching = Batching(problem, cut_groups, as_given)
        self.linked, self.groups = batching.linked, batching.groups
        self.group_count, self.sweeps = batching.group_count, 0
        self.failed: set[int] = set()
        self._threads, self._seconds_left = threads, seconds_left
        self._workers, self._remotes = workers, ExitStack()
        if workers is not None:
            self._remotes.callback(workers.close)
        self._sweeper = self._sweeper_for(batching.batches)
        self.cuts = CutStore(self.linked, self.group_count)
        self._recent: dict[bytes, Sweep] = {}
        self.shared = [
            SharedCuts(
                cost.arguments, partial(self._counted, self._sweeper_for([batch], _LEAST_REMOTE))
            )
            for cost, batch in zip(problem.shared, batching.shared_batches(), strict=True)
        ]
        self._accuracy, self._terms = np.inf, sum(len(f) * times for f, times in problem.families)
        self.exists = bool(self.group_count or self.shared)

    def close(self) -> None:
        self._remotes.close()

    def take_shortcut(self, shortcut: Shortcut, size: int) -> None:
        """From now on the shortcut comes first. It has no need of cluster means."""
        batches, self.coarse = self._batching.batches, []
        self._sweeper = ShortcutSweeper(shortcut, batches, self.linked, size, self._threads)

    def _sweeper_for(self, batches: list[Batch], least: int = 0) -> Sweeper:
        if self._workers is None:
            return partial(sweep_batches, batches, self._threads)
        return self._remotes.enter_context(
            closing(RemoteSweeper(self._workers, batches, self._threads, least))
        )

    def model_value(self, x: np.ndarray) -> float:
        """The second stage's cost at X as the cuts have it."""
        own = self.cuts.model.value(x) if self.group_count else 0.0
        return total([own, *(cost.value(x) for cost in self.shared)])

    def value(self, x: np.ndarray) -> tuple[float, float]:
        """The true cost at X, without its cuts; and the most by which it may be off."""
        values, error = [np.zeros(0)], 0.0
        if self.group_count:
            sweep = self.sweep(x)
            values.append(sweep.value)
            # A shortcut's values are trusted, and its cuts need not touch.
            if not isinstance(self._sweeper, ShortcutSweeper):
                error += np.nansum(errors(sweep.value, sweep.cuts, x[None, self.linked]))
        for cost in self.shared:
            values.append(cost.sweep(cost.points(x), learn=False))
            error += cost.error(cost.points(x))
        return total(np.concatenate(values)), error

    def demand(self, accuracy: float) -> bool:
        """From now on, let a sweep err by no more than this if it can. False if that is not new."""
        if not self.exists or not (accuracy := accuracy / self._terms) < self._accuracy / 2:
            return False
        self._accuracy = accuracy
        self._recent.clear()
        for cost in self.shared:
            cost.forget_values()
        return True

    def sweep(self, x: np.ndarray, anchor: float = 1.0, level: int | None = None) -> Sweep:
        """Sweep the ordinary scenarios, or one `level` of `coarse`."""
        if level is not None:
            return self._in_time(self.coarse[level], x[None, self.linked], anchor)
        key = self._key(x, anchor)
        if key not in self._recent:
            if len(self._recent) >= _SWEEPS_KEPT:
                del self._recent[next(iter(self._recent))]
            self._recent[key] = self._counted(self._sweeper, x[None, self.linked], anchor)
        return self._recent[key]

    @cached_property
    def coarse(self) -> list[Sweeper]:
        """Sweepers over cluster means, the coarsest first. Their cuts hold for all."""
        levels = self._batching.coarse_levels()
        return [partial(sweep_batches, batches, self._threads) for batches in levels]

    def shared_cuts(self, which: int) -> tuple[np.ndarray, np.ndarray]:
        cuts = self.shared[which].optimality.model
        return cuts.constant, cuts.slope

    def sweep_shared(self, which: int, points: np.ndarray) -> np.ndarray:
        points, width = np.asarray(points, dtype=float), self.shared[which].arguments.shape[1]
        if points.ndim != 2 or points.shape[1] != width or not np.isfinite(points).all():
            raise ValueError(f"points must be finite rows of {width} arguments, not {points.shape}")
        return self.shared[which].sweep(points)

    def _key(self, x: np.ndarray, anchor: float) -> bytes:
        return (np.append(x[self.linked], anchor) + 0.0).tobytes()

    def _counted(self, sweeper: Sweeper, points: np.ndarray, anchor: float) -> Sweep:
        sweep = self._in_time(sweeper, points, anchor)
        self.sweeps += 1
        self.failed.update(sweep.failed if anchor else ())
        return sweep

    def _in_time(self, sweeper: Sweeper, points: np.ndarray, anchor: float) -> Sweep:
        # A sweep whose time went on compiling, which the run's clock leaves out, is run again.
        while seconds := self._seconds_left():
            with suppress(OutOfTime):
                return sweeper(Request(points, anchor, time.monotonic() + seconds, self._accuracy))
        raise OutOfTime

    def learn(self, sweep: Sweep, x: np.ndarray | None) -> CutModel:
        """Keep and return the sweep's cuts: given X, only those that raise the model there."""
        refuting = sweep.distinct_feasibility_cuts()
        functions = np.vstack([sweep.cuts, refuting])
        group = np.append(np.arange(self.group_count), np.full(len(refuting), -1))
        useful = np.isfinite(functions).all(axis=1)
        if x is not None:
            height = functions[:, 0] + functions[:, 1:] @ x[self.linked]
            useful &= (group < 0) | CutModel.raises(
                height, self.cuts.model.levels(x, ROUNDING)[group]
            )
        return self.cuts.extend(functions[useful], group[useful])


def total(costs: Sequence[float] | np.ndarray) -> float:
    """Their sum, in which an infeasible part (+inf) outweighs an unbounded or a failed one."""
    return np.inf if np.inf in costs else float(np.sum(costs))
