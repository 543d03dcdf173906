"""The rules of service: how many spots a mean number of busy ones calls for, and the reverse."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache
from statistics import NormalDist
from typing import TypeVar

import numpy as np

from ..base.arrays import Floats

Amount = TypeVar("Amount", float, Floats)

SPOT_TOLERANCE = 1e-9
"""A need this far above a whole number of spots is a rounding error."""
_HALVINGS = 64


def spots_needed(busy: Amount, z: float) -> Amount:
    return busy + z * np.sqrt(busy)


def busy_allowed(spots: Amount, z: float) -> Amount:
    """The inverse of `spots_needed`."""
    return ((np.sqrt(z * z + 4 * spots) - z) / 2) ** 2


@dataclass(frozen=True)
class ServiceLevel:
    """spots ≥ m + z √m, where z is the normal quantile of the chance that no vehicle waits."""

    level: float

    @cached_property
    def z(self) -> float:
        return NormalDist().inv_cdf(self.level)

    def needed(self, busy: Floats) -> Floats:
        return spots_needed(busy, self.z)

    def capacity(self, spots: Floats) -> Floats:
        """The most spots that may be busy on average."""
        return busy_allowed(spots, self.z)


@dataclass(frozen=True)
class WaitLimit:
    """The mean wait is at most so many minutes. Between whole spots, capacity runs straight."""

    minutes: float
    session_minutes: float
    session_cv: float

    def needed(self, busy: Floats) -> Floats:
        most = float(np.max(busy, initial=0)) + 1
        while (table := self.table(most))[-1] < np.max(busy, initial=0):
            most *= 2
        return np.interp(busy, table, np.arange(len(table)))

    def capacity(self, spots: Floats) -> Floats:
        table = self.table(float(np.max(spots, initial=0)))
        return np.interp(spots, np.arange(len(table)), table)

    def table(self, most: float) -> Floats:
        """The capacity of 0, 1, 2, … spots, up to more than `most`."""
        return _capacities(self, 1 << (int(most) + 1).bit_length())


ServiceRule = ServiceLevel | WaitLimit


def mean_wait_minutes(spots: Floats, busy: Floats, session_minutes: Amount, cv: Amount) -> Floats:
    """ErlangC(n, m) · session / (n − m) · (1 + cv²) / 2. Infinite if the queue grows for ever."""
    from scipy.special import gammaincc, gammaln, xlogy

    with np.errstate(all="ignore"):
        blocked = np.exp(xlogy(spots, busy) - busy - gammaln(spots + 1))
        blocked /= gammaincc(spots + 1, busy)
        queued = spots * blocked / (spots - busy * (1 - blocked))
        wait = queued * session_minutes / (spots - busy) * (1 + cv**2) / 2
    return np.where(busy <= 0, 0.0, np.where(busy < spots, wait, np.inf))


@lru_cache(maxsize=32)
def _capacities(rule: WaitLimit, count: int) -> Floats:
    spots = np.arange(count, dtype=float)
    low, high = np.zeros(count), spots
    for _ in range(_HALVINGS):
        busy = (low + high) / 2
        holds = (
            mean_wait_minutes(spots, busy, rule.session_minutes, rule.session_cv) <= rule.minutes
        )
        low, high = np.where(holds, busy, low), np.where(holds, high, busy)
    return low
