"""What the flows' stops bring to each site and to each bus."""

from __future__ import annotations

import numpy as np

from ..base.arrays import Flags, Floats, Indices, distinct, starts
from ..case.case import Case
from ..case.chargers import cycle_of
from ..case.streams import streams_of, undominated


class Loads:
    """A site's load has the columns of `streams`. A *feed* is one stream's energy at one bus."""

    def __init__(self, case: Case) -> None:
        self._flows, self._sites = case.flows, len(case.sites)
        flows = case.flows
        self.streams, self.choice_stream = streams_of(
            case, flows.vehicle[flows.flow], flows.charger, flows.lag
        )
        streams, count = self.streams, len(self.streams)
        # [peak hours, streams]: the hours that can be a pool's busiest. Those of pool k begin at
        # peak_start[k].
        shares = streams.shares()
        pools = [undominated(shares * (streams.charger == k)) for k in range(len(case.classes))]
        self.peaks, self.peak_start = np.vstack(pools), starts(np.array([*map(len, pools)]))

        # The entries of the sites' loads that any stop brings something to.
        is_reached = np.zeros((self._sites, streams.width), bool)
        is_reached[flows.site, self.choice_stream] = True
        is_reached[:, streams.work_column] = is_reached[:, :count].copy()
        self.site, self.column = np.nonzero(is_reached)

        # [sites, streams]: −1 at a metered site.
        self.feed = np.full((self._sites, count), -1)
        site, stream = np.nonzero(is_reached[:, :count] & ~case.sites.metered[:, None])
        feeds, self.feed[site, stream] = distinct(case.sites.bus[site] * count + stream)
        self.feed_bus, self.feed_stream = np.divmod(feeds, count or 1)
        # [streams]: the draw of a unit of work at full power.
        self.power = np.array([c.spot_kw / case.stations.spot_kw for c in case.classes])[
            streams.charger
        ]
        # [width]
        self.column_pool = np.zeros(streams.width, np.int64)
        self.column_pool[:count] = self.column_pool[streams.work_column] = streams.charger
        self.mwh_per_draw = case.stations.spot_kw / 1000

        first = [cycle_of(vehicle, case.classes)[0] for vehicle in case.vehicles]
        stops = (
            np.arange(len(first)),
            np.array(first),
            np.array([v.range_km for v in case.vehicles]),
        )
        self._full_draw = flows.rates.kwh(*stops) / flows.spot_kw

        # [sites, width]: no plan brings more.
        self.passing = streams.load(
            flows.site, self._sites, self.choice_stream, flows.work, flows.draw
        )

    def flow_sizes(self) -> Floats:
        """[flows]: the draw of a stop that fills the flow's batteries."""
        return self._flows.per_day * self._full_draw[self._flows.vehicle]

    def of(self, stop: Flags) -> Floats:
        """[sites, width]: what a plan's stops bring."""
        made = np.flatnonzero(stop)
        site, stream = self._flows.site[made], self.choice_stream[made]
        return self.streams.load(site, self._sites, stream, *self._flows.brought(made))

    def work(self, load: np.ndarray) -> np.ndarray:
        """[sites, streams]"""
        return load[:, self.streams.work_column]

    def draw(self, load: np.ndarray) -> np.ndarray:
        """[sites, streams]"""
        return load[:, : len(self.streams)]

    def by_pool(self, amount: Floats) -> Floats:
        """[sites, pools]: the sum of an amount over each pool's streams."""
        return amount @ (self.streams.charger[:, None] == np.arange(len(self.peak_start) - 1))

    def by_hour(self, load: Floats) -> Floats:
        """[sites, peak hours]: the mean number of busy spots."""
        return self.work(load) @ self.peaks.T

    def busy(self, load: Floats) -> Floats:
        """[sites, pools]: the same in each pool's busiest hour."""
        return np.maximum.reduceat(self.by_hour(load), self.peak_start[:-1], axis=1)

    def busiest_shares(self, load: Floats) -> Floats:
        """[sites, streams]: the share of each stream's work that falls in that hour."""
        pools = np.split(self.by_hour(load), self.peak_start[1:-1], axis=1)
        hours = np.column_stack([own.argmax(axis=1) for own in pools]) + self.peak_start[:-1]
        return self.peaks[hours].sum(axis=1)

    def energy(self, load: Floats) -> Floats:
        """[feeds]: MWh a day."""
        return self._by_feed(self.feed.ravel(), self.draw(load).ravel())

    def feed_shares(self) -> Floats:
        """[hours, feeds]: of a day's energy."""
        return np.ascontiguousarray(self.streams.shares()[:, self.feed_stream])

    def energy_of(self, share: Floats) -> Floats:
        """The same, for such a share of the most that each choice can draw."""
        flows = self._flows
        return self._by_feed(self.feed[flows.site, self.choice_stream], flows.draw * share)

    def _by_feed(self, feed: Indices, draw: Floats) -> Floats:
        return (
            np.bincount(feed + 1, draw, len(self.feed_bus) + 1)[1:].astype(float)
            * self.mwh_per_draw
        )
