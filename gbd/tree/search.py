"""Branch and bound: best bound first, with plunging.

The bound of the whole is the least over the open nodes and over all that was closed. A node is
closed once it is within the gap of the best point, not only above it, so closed nodes count too.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gbd.state.nodes import Subtree, bound_changes
from gbd.tree.branching import Brancher
from gbd.tree.cutting import Cutter, Visit
from gbd.tree.diving import Diver
from gbd.tree.guiding import GuidedBrancher, Guiding
from gbd.tree.propagation import Propagator, limit_by_slopes

_PLUNGE_SHARE = 0.4  # of the gap: a child this near the lowest bound saves a restart of the LP
_IDLE_TURNS = 40  # in a node that cannot be split: a heuristic may act only every so many turns
_LEAST_GAIN = 0.01  # of the rise that matters, for a turn not to count as idle


class _Before(NamedTuple):
    """A node's bound and the best objective, as a visit found them."""

    bound: float
    objective: float


class Tree:
    def __init__(self, cutter: Cutter) -> None:
        self._cutter, self._run, self._incumbent = cutter, cutter.run, cutter.incumbent
        self._propagator = Propagator(self._run.stage)
        self._guiding = Guiding(cutter)
        self._by_lp = Brancher(cutter, self._propagator)
        self._by_guide = GuidedBrancher(self._guiding, self._propagator)
        self._diver = Diver(cutter, self._propagator, self._by_lp)

    def search(self) -> None:
        """Search until no node is open, or the run is stopped."""
        nodes, previous = self._cutter.nodes, None
        while (node := nodes.current) is not None:
            is_open = node.bound < self._incumbent.cutoff
            children = self._visit(node, node.parent is not previous) if is_open else []
            if not children:
                nodes.close(node.bound)
            nodes.advance(children, self._plunge(children))
            previous = node
        self._cutter.report()

    def _plunge(self, children: list[Subtree]) -> Subtree | None:
        lowest, cutoff = self._cutter.nodes.lowest_waiting, self._incumbent.cutoff
        chosen = next((child for child in children if child.bound < cutoff), None)
        if chosen is None or chosen.bound <= lowest:
            return chosen
        # A guide starts from its memo, so staying near saves nothing once there is a point.
        share = 1e-9 if chosen.guided else _PLUNGE_SHARE
        return chosen if chosen.bound - lowest <= share * (cutoff - lowest) else None

    def _visit(self, node: Subtree, has_jumped: bool) -> list[Subtree]:
        """Bound a node, look for points near it, and return its children if it stays open."""
        stage = self._run.stage
        self._run.nodes += 1
        before = _Before(node.bound, self._incumbent.objective)
        inherited = (node.parent or node).bounds(stage.lower, stage.upper)
        visit = Visit(node, inherited[0].copy(), inherited[1].copy())
        if not self._narrow(visit):
            node.bound = np.inf
            return []
        self._prepare_lp(visit, has_jumped)
        is_open = self._bound(visit) and self._cutter.propose(visit, settled=True)
        self._learn_from_branch(node)
        if not is_open:
            return []
        node.basis = self._run.master.basis()
        self._dive_if_needed(visit)
        if node.bound >= self._incumbent.cutoff:
            return []
        candidates = self._brancher(node).candidates(visit)
        if len(candidates) and not node.guided and not self._fix_by_reduced_cost(visit):
            node.bound = self._incumbent.cutoff
            return []
        node.tightened = bound_changes(*inherited, visit.lower, visit.upper)
        return self._children(visit, candidates, before)

    def _narrow(self, visit: Visit) -> bool:
        """Apply the node's branch, and what the rows make of it. False if no point is left."""
        node, changed = visit.node, np.arange(self._run.stage.size)
        if node.parent is not None and node.branch is not None:
            node.branch.apply(visit.lower, visit.upper)
            # A parent that was visited has followed up all the rest; one from a checkpoint has not.
            if node.parent.tightened is not None:
                changed = np.array([node.branch.variable])
        return self._propagator.tighten(visit.lower, visit.upper, changed)

    def _learn_from_branch(self, node: Subtree) -> None:
        if node.parent is not None and node.branch is not None:
            brancher = self._brancher(node.parent)
            brancher.learn(node.branch, brancher.gain(node.parent.bound, node.bound))

    def _dive_if_needed(self, visit: Visit) -> None:
        """Dives follow the LP, and give way to the caller's heuristic once there is a point."""
        plugins = self._run.plugins
        is_needed = plugins.heuristic is None or self._incumbent.x is None
        follows_lp = plugins.hidden is None and not visit.node.guided
        if is_needed and follows_lp and self._diver.try_near(visit):
            self._run.master.restart(visit.node.basis)

    def _children(self, visit: Visit, candidates: np.ndarray, before: _Before) -> list[Subtree]:
        """A checkpoint's open nodes; or the two sides of a split; or the same node once more."""
        if saved := self._cutter.nodes.graft(self._incumbent.cutoff):
            return saved
        if len(candidates):
            return self._brancher(visit.node).split(visit, candidates)
        return [] if self._run.plugins.hidden is None else self._another_turn(visit.node, before)

    def _another_turn(self, node: Subtree, before: _Before) -> list[Subtree]:
        """Hidden variables cannot be split on, so the plug-ins get turns while they gain."""
        has_risen = node.bound > before.bound + _LEAST_GAIN * self._cutter.relevant_rise(node)
        has_gained = has_risen or self._incumbent.objective < before.objective
        idle_turns = 0 if has_gained else node.idle_turns + 1
        return [node.again(idle_turns)] if idle_turns < _IDLE_TURNS else []

    def _brancher(self, node: Subtree) -> Brancher:
        return self._by_guide if node.guided else self._by_lp

    def _prepare_lp(self, visit: Visit, has_jumped: bool) -> None:
        master, parent = self._run.master, visit.node.parent
        master.drop_local()
        master.retire_idle()
        master.set_bounds(visit.lower, visit.upper)
        if has_jumped and parent is not None:
            master.restart(parent.basis)

    def _bound(self, visit: Visit) -> bool:
        """By the guide, while its estimate can be split; by the LP from then on. True if open."""
        node, cutter = visit.node, self._cutter
        if node.guided:
            if not self._guiding.follow(visit):
                return False
            is_hidden = self._run.plugins.hidden is not None
            if node.guided and (is_hidden or len(self._by_guide.candidates(visit))):
                return True
            if node.guided and not cutter.propose(visit, settled=True):
                return False
            node.guided = False
        return cutter.cut(visit)

    def _fix_by_reduced_cost(self, visit: Visit) -> bool:
        """Drop the values of integer variables that would lift the bound past the cutoff."""
        cutoff, point = self._incumbent.cutoff, visit.point
        if not 0 < (room := cutoff - point.bound) < np.inf:
            return True
        integer = self._run.stage.integer
        changed = limit_by_slopes(visit.lower, visit.upper, integer, point.reduced_cost, room)
        if not len(changed):
            return True
        self._cutter.nodes.close(cutoff)
        return self._propagator.tighten(visit.lower, visit.upper, changed)
