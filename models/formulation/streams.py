"""The flows' choices, gathered by where and when they arrive."""

from __future__ import annotations

import numpy as np

from ..base.arrays import Floats, Indices
from ..case.case import Case
from ..case.streams import arrival_shares, undominated
from ..case.tables import HOURS_A_DAY


class Streams:
    """A *stream* is the work that reaches a site with one lag, and a *feed* that at a bus.

    `lags` lists the lags that occur; every other lag here is an index into it.
    """

    def __init__(self, case: Case) -> None:
        self._flows, self._sites = case.flows, len(case.sites)
        self.lags, self.choice_lag = _distinct(case.flows.lag)
        # [peak hours, lags]: the hours that can be a site's busiest.
        self.peaks = undominated(arrival_shares(case, self.lags))
        self.site, self.lag, self.choice_stream = _pairs(case.flows.site, self.choice_lag)
        self.is_fed = fed = ~case.sites.metered[self.site]
        # −1 at a metered site.
        self.feed = np.full(len(self.site), -1)
        self.feed_bus, self.feed_lag, self.feed[fed] = _pairs(
            case.sites.bus[self.site[fed]], self.lag[fed]
        )
        self.choice_feed = self.feed[self.choice_stream]
        self.mwh_per_work = case.stations.spot_kw / 1000

    def work_of(self, stop: np.ndarray) -> np.ndarray:
        """[streams]: spot-hours a day, for these stops."""
        made = np.flatnonzero(stop)
        work = self._flows.work[made] * stop[made]
        return np.bincount(self.choice_stream[made], work, len(self.site))

    def by_lag(self, stop: np.ndarray) -> Floats:
        """[sites, lags]: the same as a table."""
        work = np.zeros((self._sites, len(self.lags)))
        work[self.site, self.lag] = self.work_of(stop)
        return work

    def busy(self, stop: np.ndarray) -> Floats:
        """[sites, peak hours]: the mean number of busy spots."""
        return self.by_lag(stop) @ self.peaks.T

    def energy_of(self, stop: np.ndarray) -> np.ndarray:
        """[feeds]: MWh a day."""
        made = np.flatnonzero(stop)
        work = self._flows.work[made] * stop[made]
        return (
            self.mwh_per_work
            * np.bincount(self.choice_feed[made] + 1, work, len(self.feed_bus) + 1)[1:]
        )


def _distinct(values: Indices) -> tuple[Indices, Indices]:
    """As `np.unique` with its inverse, but with no sorting: the values are small and many."""
    occurs = np.bincount(values) > 0
    return np.flatnonzero(occurs), (np.cumsum(occurs) - 1)[values]


def _pairs(first: Indices, second: Indices) -> tuple[Indices, Indices, Indices]:
    """The distinct pairs, in order, and the pair of each entry."""
    keys, pair = _distinct(first * HOURS_A_DAY + second)
    return keys // HOURS_A_DAY, keys % HOURS_A_DAY, pair
