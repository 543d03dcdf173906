"""Sweeps in which a caller, who knows the scenarios' structure, solves most of them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import sparse

from gbd.problem import arrays
from gbd.subproblems.request import Request
from gbd.subproblems.sweep import Batch, Sweep, sweep_batches

_FIRST_SUSPECTS = 8  # one infeasible scenario refutes a point, and a few give the cuts that matter


@dataclass(frozen=True, eq=False)
class Solutions:
    """A row for each scenario, in weighted money. All of it is trusted.

    A scenario costs `value` at X, and at least `constant + slope @ X[variables]` everywhere. Where
    the value is NaN the solver sweeps it, and first those marked +inf, for infeasible.
    """

    value: np.ndarray
    constant: np.ndarray
    slope: np.ndarray
    variables: np.ndarray


class Shortcut(Protocol):
    def __call__(self, x: np.ndarray, seconds_left: Callable[[], float], /) -> Solutions:
        """Solve the ordinary scenarios at X, whose entries that none depends on are 0."""


class ShortcutSweeper:
    def __init__(
        self,
        shortcut: Shortcut,
        batches: Sequence[Batch],
        linked: np.ndarray,
        size: int,
        threads: int | None,
    ) -> None:
        self._shortcut, self._batches, self._threads = shortcut, batches, threads
        self._linked, self._size = linked, size
        self._group = np.concatenate([np.asarray(batch.family.group) for batch in batches])

    def __call__(self, request: Request) -> Sweep:
        if not request.anchor:
            return sweep_batches(self._batches, self._threads, request)
        x = np.zeros(self._size)
        x[self._linked] = request.x[0]
        found = self._shortcut(x, request.seconds_left)
        count = len(self._group)
        parts = found.value, found.constant, found.slope
        shapes = [np.shape(part) for part in parts]
        if shapes != [(count,), (count,), (count, len(found.variables))]:
            raise ValueError(f"the shortcut gave the shapes {shapes} for {count} scenarios")
        value, constant, slope = (np.asarray(part, float) for part in parts)
        variables = arrays.indices("the shortcut's variables", found.variables, self._size)
        found = Solutions(value, constant, slope, variables)
        is_known = np.isfinite(found.value) & np.isfinite(found.constant)
        suspects = np.flatnonzero(found.value == np.inf)[:_FIRST_SUSPECTS]
        if len(suspects) and (refuting := self._sweep(suspects, request)).feasibility_cuts.size:
            # The point is refuted. Whatever cuts the shortcut has for the others will do.
            sweep = self._summed(found, np.ones(count, bool))
            sweep.value[self._group[~is_known]] = np.inf
            return Sweep(sweep.value, sweep.cuts, refuting.feasibility_cuts)
        sweep = self._summed(found, is_known)
        return sweep if is_known.all() else sweep + self._sweep(np.flatnonzero(~is_known), request)

    def _summed(self, found: Solutions, chosen: np.ndarray) -> Sweep:
        which, groups = np.flatnonzero(chosen), self._batches[0].group_count
        sums = sparse.csr_array(
            (np.ones(len(which)), (self._group[which], which)), (groups, len(chosen))
        )
        _, ours, theirs = np.intersect1d(self._linked, found.variables, return_indices=True)
        cuts = np.zeros((groups, 1 + len(self._linked)))
        cuts[:, 0], cuts[:, 1 + ours] = sums @ found.constant, (sums @ found.slope)[:, theirs]
        return Sweep(sums @ found.value, cuts, cuts[:0])

    def _sweep(self, numbers: np.ndarray, request: Request) -> Sweep:
        parts = [
            Batch(batch.family.take(own), batch.numbers[own], batch.group_count)
            for batch in self._batches
            if len(own := np.flatnonzero(np.isin(batch.numbers, numbers)))
        ]
        return sweep_batches(parts, self._threads, request)
