"""Nodes that a caller's guide bounds: the LP holds only its cuts and the second stage's."""

from __future__ import annotations

from itertools import count

import numpy as np

from gbd.cuts.pool import Kind
from gbd.tree.branching import Brancher
from gbd.tree.cutting import Cutter, Scope, Visit
from gbd.tree.propagation import Propagator
from gbd.tree.stabilisation import SweepSchedule

_ROOT_ERROR, _NODE_ERROR = 0.03, 0.1  # of the rise that matters: cuts that err more are swept anew
_NODE_ROUNDS = 8  # after these, branching gains more than the guide
_WINDOW, _WINDOW_WHILE_WRONG = 3, 15  # root rounds: new cuts first lower the guide's estimate
_SWEEPS_KEPT = 500  # to measure distances from
_TRUST_GROWTH = 1.1  # slow, since one wrong guess halves it
_ONE_SIDED = 0.03  # under a limit on a count, one side of a branch gains nothing until it is met


class Guiding:
    def __init__(self, cutter: Cutter) -> None:
        self.cutter = cutter
        self._guide = None if cutter.scope is Scope.LINEAR_MASTER else cutter.run.plugins.guide
        self._schedule = SweepSchedule(cutter.run, shared=False)
        self._swept = np.zeros((0, len(cutter.run.recourse.linked)))
        self._trusted_distance = 0.0

    def follow(self, visit: Visit, rounds: int | None = None) -> bool:
        """Bound the node, and say if it stays open. `guided` is cleared if the guide declines."""
        cutter, node, history = self.cutter, visit.node, []
        for done in count(1):
            guidance = self._guide(cutter.view(visit, False)) if self._guide else None
            if guidance is None:
                node.guided = False
                return True
            node.memo = guidance.memo
            cutter.run.master.add(cutter.rows(guidance.cuts), Kind.LOCAL)
            if not cutter.solve_lp(visit, lazy=False):
                return False
            visit.x = cutter.as_x("the guide's estimate", guidance.estimate)
            if done == rounds:
                break
            history.append(node.bound)
            allowed = (_NODE_ERROR if node.depth else _ROOT_ERROR) * cutter.relevant_rise(node)
            was_wrong = cutter.sweeps and self._sweep_if_due(visit.x, allowed)
            if node.depth > 0 and (not was_wrong or done >= _NODE_ROUNDS):
                break
            window = _WINDOW_WHILE_WRONG if was_wrong else _WINDOW
            if node.depth == 0 and cutter.tails_off(node, history, window):
                break
            if not cutter.propose(visit, settled=False):
                return False
        return True

    def _sweep_if_due(self, x: np.ndarray, allowed_error: float) -> bool:
        """Sweep now and then, and wherever X is further from all sweeps than has proved safe."""
        recourse = self.cutter.run.recourse
        point, before = x[recourse.linked], recourse.sweeps
        distance = np.linalg.norm(self._swept - point, axis=1).min(initial=np.inf)
        was_wrong = self._schedule.sweep(x, allowed_error, now=distance > self._trusted_distance)
        if recourse.sweeps > before:
            self._swept = np.vstack([self._swept[-_SWEEPS_KEPT:], point])
            if was_wrong:
                self._trusted_distance = min(self._trusted_distance, distance / 2)
            elif distance < np.inf:
                self._trusted_distance = max(_TRUST_GROWTH * self._trusted_distance, distance / 2)
        return was_wrong


class GuidedBrancher(Brancher):
    """Branches on the guide's estimate, and asks the guide about the children."""

    reliable, free_probes = 1, 10  # a guide's probe costs as much as a node

    def __init__(self, guiding: Guiding, propagator: Propagator) -> None:
        super().__init__(guiding.cutter, propagator)
        self._guiding = guiding

    def candidates(self, visit: Visit) -> np.ndarray:
        return visit.between_bounds(self._run.stage.fractional(visit.x))

    def _scores(self, gains: np.ndarray) -> np.ndarray:
        return super()._scores(gains) + _ONE_SIDED * gains.max(axis=0) ** 2

    def _child_bound(self, visit: Visit, child: Visit) -> float:
        self._guiding.follow(child, rounds=1)
        self._run.master.drop_local()
        return child.node.bound
