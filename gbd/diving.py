"""Heuristics that need no knowledge of the problem: rounding and diving."""

from __future__ import annotations

import numpy as np

from gbd.cutting import Cutter, Visit
from gbd.node import Branch, Subtree
from gbd.propagation import Propagator

_SHARE_OF_WORK = 0.1


class Diver:
    def __init__(self, cutter: Cutter, propagator: Propagator) -> None:
        self._cutter, self._propagator, self._run = cutter, propagator, cutter.run
        self._iterations = self._dives = 0
        self._next_node = 0

    def try_near(self, visit: Visit) -> bool:
        """Round, then dive, if it is time to. Returns whether the LP was changed."""
        run = self._run
        if run.nodes < self._next_node or self._iterations > _SHARE_OF_WORK * run.master.iterations:
            return False
        self._dives += 1
        self._next_node = run.nodes + 10 * self._dives
        before = run.master.iterations
        self._round(visit)
        self._dive(visit)
        self._iterations += run.master.iterations - before
        return True

    def _round(self, visit: Visit) -> None:
        """Fix the integers one by one, the surest first, following up what each implies."""
        stage, lower, upper = self._run.stage, visit.lower.copy(), visit.upper.copy()
        x = visit.x
        for j in stage.integer[np.argsort(-x[stage.integer], kind="stable")]:
            if lower[j] < upper[j]:
                lower[j] = upper[j] = np.clip(np.rint(x[j] + 0.2), lower[j], upper[j])
                if not self._propagator.tighten(lower, upper, np.array([j])):
                    return
        self._solve(Visit(self._aside(visit), lower, upper))

    def _dive(self, visit: Visit) -> None:
        """Push one variable after another to a whole number, turning back once where that fails."""
        stage = self._run.stage
        while len(fractional := stage.fractional(visit.x)):
            values, best = visit.x[fractional], self._cutter.goal.x
            if best is not None and self._dives % 2:
                target = np.where(best[fractional] > values, np.ceil(values), np.floor(values))
            else:
                target = np.ceil(values) if self._dives % 4 < 2 else np.rint(values)
            k = int(np.argmin(np.abs(target - values)))
            for up in (target[k] > values[k], target[k] < values[k]):
                step = Visit(self._aside(visit), visit.lower.copy(), visit.upper.copy())
                Branch(int(fractional[k]), values[k], up).apply(step.lower, step.upper)
                changed = fractional[k : k + 1]
                if self._propagator.tighten(step.lower, step.upper, changed) and self._solve(step):
                    break
            else:
                return
            visit = step

    def _solve(self, visit: Visit) -> bool:
        self._run.master.set_bounds(visit.lower, visit.upper)
        return self._cutter.cut(visit, rounds=1)

    @staticmethod
    def _aside(visit: Visit) -> Subtree:
        """A node outside the tree: its bound holds only for the dive."""
        return Subtree(visit.node.bound, depth=visit.node.depth + 1, guided=False)
