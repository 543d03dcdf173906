"""The second stage as the master sees it: sweeps go out, cuts come back."""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import sparse

from gbd.cut_model import CutModel
from gbd.problem import TwoStageProblem, shared_row
from gbd.request import OutOfTime, Request
from gbd.result import Status, Stop
from gbd.sweep import Batch, Sweep

Sweeper = Callable[[Request], Sweep]
"""From a request to the sum of all batches' sweeps."""

_DEFAULT_GROUPS = 100


def linked_variables(problem: TwoStageProblem) -> np.ndarray:
    """The variables of X that some scenario depends on."""
    used = [np.flatnonzero(np.diff(family.A.indptr)) for family in problem.scenarios]
    return np.unique(np.concatenate([np.zeros(0, np.int64), *used]))


def group_labels(problem: TwoStageProblem, cut_groups: int | None) -> np.ndarray:
    """Each scenario's group, numbered from 0: the problem's own, or runs of neighbours."""
    count = problem.scenario_count
    given = [family.group for family in problem.scenarios if family.group is not None]
    if given and len(given) == len(problem.scenarios):
        labels = np.unique(np.concatenate(given), return_inverse=True)[1]
        if cut_groups is None:
            return labels
        rank = np.argsort(np.argsort(labels, kind="stable"))
    else:
        rank = np.arange(count)
    return rank * min(count, cut_groups or _DEFAULT_GROUPS) // max(count, 1)


def make_batches(problem: TwoStageProblem, labels: np.ndarray) -> list[Batch]:
    linked, batches, first = linked_variables(problem), [], 0
    for family in problem.scenarios:
        numbers = first + np.arange(len(family))
        A = family.A
        narrow = sparse.csc_array(
            (A.data, A.indices, np.append(A.indptr[linked], A.nnz)), (A.shape[0], len(linked))
        )
        cost, e = shared_row(family.cost), shared_row(family.e)
        if not family.weight.all():
            # Such a scenario has to be feasible and no more: it cannot make the problem unbounded.
            cost = family.cost * (family.weight > 0)[:, None]
        family = replace(family, cost=cost, A=narrow, e=e, group=labels[numbers])
        batches.append(Batch(family, numbers, int(labels.max()) + 1))
        first += len(family)
    return batches


class Recourse:
    """Runs sweeps, and keeps every cut that told something new."""

    def __init__(self, linked: np.ndarray, group_count: int, sweeper: Sweeper) -> None:
        self.linked, self.group_count = linked, group_count
        self.sweeps = 0
        self.failed: set[int] = set()
        self.seconds_left: Callable[[], float] = lambda: np.inf
        self._sweeper = sweeper
        self._functions, self._group = np.zeros((0, 1 + len(linked))), np.zeros(0, np.int64)
        self._count = 0
        self._recent: dict[bytes, Sweep] = {}

    @property
    def model(self) -> CutModel:
        functions, group = self._functions[: self._count], self._group[: self._count]
        return CutModel(self.linked, self.group_count, functions[:, 0], functions[:, 1:], group)

    def sweep(self, x: np.ndarray, anchor: float = 1.0) -> Sweep:
        key = self._key(x, anchor)
        if key not in self._recent:
            if len(self._recent) >= 16:
                del self._recent[next(iter(self._recent))]
            self._recent[key] = self._sweep_in_time(x[self.linked], anchor)
            self.sweeps += 1
            self.failed.update(self._recent[key].failed if anchor else ())
        return self._recent[key]

    def has_failed_at(self, x: np.ndarray) -> bool:
        sweep = self._recent.get(self._key(x, 1.0))
        return sweep is not None and bool(sweep.failed)

    def _key(self, x: np.ndarray, anchor: float) -> bytes:
        return (np.append(x[self.linked], anchor) + 0.0).tobytes()

    def _sweep_in_time(self, x: np.ndarray, anchor: float) -> Sweep:
        # A sweep whose time went on compiling, which the run's clock leaves out, is run again.
        while seconds := self.seconds_left():
            with suppress(OutOfTime):
                return self._sweeper(Request(x, anchor, time.monotonic() + seconds))
        raise Stop(Status.TIME_LIMIT)

    def learn(self, sweep: Sweep, x: np.ndarray | None) -> CutModel:
        """Keep and return the sweep's cuts: given X, only those that raise the model there."""
        length = np.abs(sweep.walls[:, 1:]).max(axis=1, initial=0)
        walls = sweep.walls / np.maximum(length, 1e-6 * np.abs(sweep.walls[:, 0]))[:, None]
        walls = walls[np.sort(np.unique(np.round(walls, 7), axis=0, return_index=True)[1])]
        functions = np.vstack([sweep.cuts, walls])
        group = np.append(np.arange(self.group_count), np.full(len(walls), -1))
        useful = np.isfinite(functions).all(axis=1)
        if x is not None:
            height = functions[:, 0] + functions[:, 1:] @ x[self.linked]
            useful &= (group < 0) | (height - 1e-10 * abs(height) > self.model.levels(x)[group])
        return self.extend(functions[useful], group[useful])

    def extend(self, functions: np.ndarray, group: np.ndarray) -> CutModel:
        first, last = self._count, self._count + len(group)
        if last > len(self._group):
            self._functions = np.pad(self._functions, ((0, last + 64), (0, 0)))
            self._group = np.pad(self._group, (0, last + 64))
        self._functions[first:last], self._group[first:last] = functions, group
        self._count = last
        return self.model.take(np.arange(first, last))
