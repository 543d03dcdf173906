"""From a problem's scenarios to cut groups, and to the batches that sweeps run on."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from gbd.problem.standard_form import Scenarios, TwoStageProblem, narrowed, shared_row
from gbd.subproblems import clusters
from gbd.subproblems.sweep import Batch

_DEFAULT_GROUPS = 128  # more cuts from a sweep slow the LP by more than they save in sweeps
_COARSE_DEPTHS = (0, 11)  # one mean for each group, then up to 2,048 cells
_LEAST_SAVING = 6  # a level needs about as many sweeps as this to pay for itself


class Batching:
    """`linked` are the variables of X that some scenario depends on; `groups` count from 0."""

    def __init__(
        self,
        problem: TwoStageProblem,
        cut_groups: int | None,
        as_given: TwoStageProblem | None = None,
    ) -> None:
        """Scenarios are compared in the units of `as_given`, so that scaling changes no group."""
        self._problem, self._as_given = problem, as_given or problem
        used = [np.flatnonzero(np.diff(family.A.indptr)) for family in problem.scenarios]
        self.linked = np.unique(np.concatenate([np.zeros(0, np.int64), *used]))
        self.groups = self._group(cut_groups)
        self.group_count = int(self.groups.max(initial=-1)) + 1

    @cached_property
    def batches(self) -> list[Batch]:
        batches, first = [], 0
        for family in self._problem.scenarios:
            numbers = first + np.arange(len(family))
            narrow = _prepared(narrowed(family, self.linked), self.groups[numbers])
            batches.append(Batch(narrow, numbers, self.group_count))
            first += len(family)
        return batches

    def shared_batches(self) -> list[Batch]:
        """One for each shared cost, whose scenarios are numbered on from the ordinary ones."""
        batches, first = [], self._problem.scenario_count
        for family in (cost.scenarios for cost in self._problem.shared):
            one_group = np.zeros(len(family), np.int64)
            batches.append(Batch(_prepared(family, one_group), first + np.arange(len(family)), 1))
            first += len(family)
        return batches

    def coarse_levels(self) -> list[list[Batch]]:
        """Batches of cluster means, ever finer, each far smaller than the next."""
        levels: list[list[Batch]] = []
        finer = self._problem.scenario_count
        for depth in reversed(
            _COARSE_DEPTHS if finer >= _LEAST_SAVING * self.group_count > 0 else ()
        ):
            families = [
                clusters.merged(batch.family, cell >> (clusters.DEPTH - depth))
                for batch, cell in zip(self.batches, self._cells, strict=True)
            ]
            if _LEAST_SAVING * (count := sum(map(len, families))) <= finer:
                levels.insert(0, [Batch(f, np.arange(len(f)), self.group_count) for f in families])
                finer = count
        return levels

    @cached_property
    def _cells(self) -> list[np.ndarray]:
        return [clusters.cells(family) for family in self._as_given.scenarios]

    def _group(self, cut_groups: int | None) -> np.ndarray:
        """The problem's own groups, or equal shares of scenarios that are alike."""
        families, count = self._problem.scenarios, self._problem.scenario_count
        wanted = min(count, cut_groups or _DEFAULT_GROUPS)
        given = [family.group for family in families if family.group is not None]
        if given and len(given) == len(families):
            labels = np.unique(np.concatenate(given), return_inverse=True)[1]
            if cut_groups is None:
                return labels
        elif 1 < wanted < count:
            labels = np.concatenate([(k << clusters.DEPTH) + c for k, c in enumerate(self._cells)])
        else:
            labels = np.arange(count)
        return np.argsort(np.argsort(labels, kind="stable")) * wanted // max(count, 1)


def _prepared(family: Scenarios, group: np.ndarray) -> Scenarios:
    cost = shared_row(family.cost)
    if not family.weight.all():
        # Such a scenario has to be feasible and no more: it cannot make the problem unbounded.
        cost = family.cost * (family.weight > 0)[:, None]
    return replace(family, cost=cost, e=shared_row(family.e), group=group)
