"""A part of the search space."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gbd.master import Basis


class Branch(NamedTuple):
    """One side of a split: the variable, which had `value`, goes up or down to a whole number."""

    variable: int
    value: float
    up: bool

    @property
    def distance(self) -> float:
        return float(np.ceil(self.value) - self.value if self.up else self.value % 1)

    def apply(self, lower: np.ndarray, upper: np.ndarray) -> None:
        if self.up:
            lower[self.variable] = max(lower[self.variable], np.ceil(self.value))
        else:
            upper[self.variable] = min(upper[self.variable], np.floor(self.value))


@dataclass(slots=True, eq=False)
class Subtree:
    """A node, held as its difference from its parent so that deep trees stay small."""

    bound: float
    parent: Subtree | None = None
    branch: Branch | None = None
    depth: int = 0
    guided: bool = True
    memo: Any = None
    basis: Basis | None = None
    tightened: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None
    """The variables whose bounds changed in this node, with their lower and upper bounds."""

    def child(self, branch: Branch, bound: float) -> Subtree:
        return Subtree(max(bound, self.bound), self, branch, self.depth + 1, self.guided, self.memo)

    def lineage(self) -> Iterator[Subtree]:
        """This node, its parent, and so on to the root."""
        node: Subtree | None = self
        while node is not None:
            yield node
            node = node.parent

    def bounds(self, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """This node's bounds, given the problem's."""
        lower, upper = lower.copy(), upper.copy()
        for node in reversed(list(self.lineage())):
            if node.tightened is not None:
                variables, low, high = node.tightened
                lower[variables], upper[variables] = low, high
            elif node.branch is not None:
                node.branch.apply(lower, upper)
        return lower, upper


class Frontier(NamedTuple):
    """What is left to search: each open node's bound and branches, and the bound on all else."""

    nodes: list[tuple[float, list[Branch]]]
    closed_bound: float
