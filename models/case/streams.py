"""Stops, gathered by when they load a site.

A stop brings *work* to a class of charger, in spot-hours a day, and a *draw* to the site: its kWh a
day over the first class's `spot_kw`. A *stream* is the stops of one class that follow one profile
with one lag. A site's *load* is a short vector: the draw of each stream, and then the work of those
for which that is another number.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..base.arrays import Floats, Indices, distinct
from .case import Case
from .tables import HOURS_A_DAY


class Stream(NamedTuple):
    charger: int
    # Whether its stops take the energy that was driven.
    by_km: bool
    profile: str
    lag: int


class Streams:
    """In order of class; and within a class, those by the km last."""

    def __init__(self, case: Case, streams: Sequence[Stream]) -> None:
        self._case, self.each = case, tuple(streams)
        self.charger = np.array([stream.charger for stream in streams], np.int64)
        self.by_km = np.array([stream.by_km for stream in streams], bool)
        self.class_start = np.searchsorted(self.charger, np.arange(len(case.classes) + 1))
        self.stay_hours = np.array([each.stay_hours for each in case.classes])[self.charger]
        # The work of parking comes first, since a meter's day depends on it too.
        apart = np.flatnonzero(self.by_km | (self.charger > 0))
        apart = apart[np.argsort(self.stay_hours[apart] == 0, kind="stable")]
        self.work_column = np.arange(len(self))
        self.work_column[apart] = len(self) + np.arange(len(apart))
        self.width = len(self) + len(apart)
        self.metered_width = len(self) + int(np.count_nonzero(self.stay_hours))

    def __len__(self) -> int:
        return len(self.each)

    def of_class(self, charger: int) -> slice:
        return slice(self.class_start[charger], self.class_start[charger + 1])

    def arrivals(self, stream: int, hours: int = 1) -> Floats:
        """[days, 24]: the share of a day's stops that arrive in each hour and those just before."""
        _, _, profile, lag = self.each[stream]
        shares = self._case.scenarios.profiles[profile]
        return sum((np.roll(shares, lag + k, axis=1) for k in range(hours)), 0 * shares)

    def shares(self) -> Floats:
        """[hours, streams]: of a day's work, and of its draw unless a meter shifts that."""
        shares = np.zeros((self._case.scenarios.traffic.size, len(self)))
        for stream, hours in enumerate(np.maximum(self.stay_hours, 1).tolist()):
            shares[:, stream] = self.arrivals(stream, hours).ravel() / hours
        return shares

    def load(
        self, place: Indices, places: int, stream: Indices, work: Floats, draw: Floats
    ) -> Floats:
        """[places, width]: what these stops bring to each place."""
        cell, cells = place * self.width, places * self.width
        load = np.bincount(cell + stream, draw, cells).astype(float)
        if self.width > len(self):
            column = self.work_column[stream]
            load += np.bincount(cell + column, work * (column >= len(self)), cells)
        return load.reshape(places, self.width)

    def busy(self, load: Floats, charger: int) -> Floats:
        """[hours, places]: the mean number of this class's spots that are busy."""
        own = self.of_class(charger)
        return self.shares()[:, own] @ load[:, self.work_column[own]].T

    def drawn_kw(self, load: Floats) -> Floats:
        """[hours, places]: with each parked vehicle charged evenly over its stay."""
        return self._case.stations.spot_kw * self.shares() @ load[:, : len(self)].T


def streams_of(
    case: Case, vehicle: Indices, charger: Indices, lag: Indices
) -> tuple[Streams, Indices]:
    """The streams that these stops make, and the stream of each."""
    classes = len(case.classes)
    keys, key_of = distinct((vehicle * classes + charger) * HOURS_A_DAY + lag)
    parts = np.unravel_index(keys, (len(case.vehicles), classes, HOURS_A_DAY))
    found = [_stream(case, *each) for each in np.transpose(parts).tolist()]
    number = {stream: k for k, stream in enumerate(sorted(set(found)))}
    return Streams(case, list(number)), np.array([*map(number.get, found)], np.int64)[key_of]


def _stream(case: Case, vehicle: int, charger: int, lag: int) -> Stream:
    car, parking = case.vehicles[vehicle], case.classes[charger].arrival_profile
    timing = (car.traffic_profile, lag) if parking is None else (parking, 0)
    return Stream(charger, car.kwh_per_km is not None, *timing)


def undominated(rows: Floats) -> Floats:
    """The rows that no other equals or exceeds everywhere: the hours that can be the busiest."""
    rows, kept = rows[np.argsort(-rows.sum(axis=1), kind="stable")], []
    while len(rows):
        kept.append(rows[0])
        rows = rows[(rows > rows[0]).any(axis=1)]
    return np.array(kept).reshape(len(kept), rows.shape[1])
