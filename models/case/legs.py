"""The legs of flows whose stops take the energy that was driven.

Such a stop depends on the one before it, so a flow is a path: from its start, through stops, to
one from which the end is in range. A *tail* is where a leg can begin: the start, or a choice after
which another stop is due. The legs themselves are never stored, since each choice can follow a run
of tails.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..base.arrays import Flags, Floats, Indices, spread, starts
from .routes import TIE_KM


class Places(NamedTuple):
    """The sites at which each way may stop, in the order of its route."""

    way: Indices
    # The km of charge that a vehicle has been given in all, once it has stopped here.
    given_km: Floats
    # The last place within range of here; −1 where the end is.
    limit: Indices
    # [ways]: the last place within range of the start; and the length of the cycle of classes, or
    # 0 where every stop is alike.
    first_limit: Indices
    turns: Indices


@dataclass(frozen=True, eq=False)
class Legs:
    """A site is a choice once for each turn in the cycle of classes at which it can be reached.

    Choice j may follow the tails from tail_first[j] up to tail_end[j]: none if it is not by the km.
    """

    turn: np.ndarray
    given_km: Floats
    tail_first: np.ndarray
    tail_end: np.ndarray
    # The tail that a choice is, or −1.
    own_tail: np.ndarray
    # The places of a way's tails cut its charge into *segments*. So many lie before each choice.
    segments_before: np.ndarray

    # [tails]: the choice is −1 at a start.
    tail_way: Indices
    tail_choice: Indices
    # [ways]
    turns: Indices
    segments: Indices

    @property
    def tail_km(self) -> Floats:
        return np.where(self.tail_choice < 0, 0.0, self.given_km[self.tail_choice])

    @property
    def longest_km(self) -> Floats:
        """[choices]: the most that a stop can take."""
        earliest = np.append(self.tail_km, 0)[self.tail_first]
        return np.where(self.tail_end > self.tail_first, self.given_km - earliest, 0.0)

    @property
    def shortest_km(self) -> Floats:
        latest = np.append(self.tail_km, 0)[self.tail_end - 1]
        return np.where(self.tail_end > self.tail_first, self.given_km - latest, 0.0)

    def reached(self, usable: Flags, way: Indices) -> Flags:
        """The choices to which a flow can get by stops at usable ones. `way` is each choice's."""
        reached, is_plain = np.ones(len(usable), bool), self.turns[way] == 0
        while True:
            alive = starts(np.append(usable & reached, True)[self.tail_choice].astype(np.int64))
            before, reached = reached, is_plain | (alive[self.tail_end] > alive[self.tail_first])
            if np.array_equal(before, reached):
                return reached

    def every(self) -> tuple[Indices, Indices]:
        """The tail and the choice of each leg."""
        choice, place = spread(self.tail_end.astype(np.int64) - self.tail_first)
        return self.tail_first[choice] + place, choice

    def driven(self, stop: Flags, way: Indices) -> Flags:
        """Which of `every` leg lie between these stops. `way` is each choice's."""
        made, before = np.flatnonzero(stop), np.full(len(stop), -2)
        before[made] = np.where(np.diff(way[made], prepend=-1) == 0, np.roll(made, 1), -1)
        tail, choice = self.every()
        return before[choice] == self.tail_choice[tail]


def build_legs(places: Places) -> tuple[Legs, Indices]:
    """The legs, and the place of each choice."""
    way, turns, count = places.way, places.turns, len(places.way)
    first_place = starts(np.bincount(way, minlength=len(turns)))
    goes_on = (places.limit >= 0) & (turns[way] > 0)
    passed = starts(goes_on.astype(np.int64))
    before = passed[:-1] - passed[first_place[way]] + 1
    is_first = np.arange(count) <= places.first_limit[way]
    reach = np.where(places.limit >= 0, places.limit, first_place[way + 1] - 1)
    earliest = np.searchsorted(reach, np.arange(count))
    fewest = _fewest_before(earliest, is_first | (turns[way] < 2))

    place, further = spread(np.clip(before - fewest, 1, np.maximum(turns[way], 1)))
    own_way, cycle = way[place], np.maximum(turns, 1)
    turn = (fewest[place] + further) % cycle[own_way]

    def key(way: Indices, turn: Indices | int, place: Indices) -> Indices:
        """Tails are in order of their way, the turn that follows, and their place."""
        return (way * cycle.max() + turn) * (count + 1) + place + 1

    starting, onward = np.flatnonzero(turns), np.flatnonzero(goes_on[place])
    following = (turn[onward] + 1) % cycle[own_way[onward]]
    keys = (
        key(starting, 0, first_place[starting] - 1),
        key(own_way[onward], following, place[onward]),
    )
    order = np.argsort(np.concatenate(keys), kind="stable")
    sorted_keys = np.concatenate(keys)[order]
    tail_choice = np.append(np.full(len(starting), -1), onward)[order]
    own_tail = np.full(len(place), -1, np.int32)
    own_tail[tail_choice[tail_choice >= 0]] = np.flatnonzero(tail_choice >= 0)

    lowest = np.where(is_first, first_place[way] - 1, earliest)
    beyond = np.where(places.given_km > TIE_KM, _first_alike(places), lowest)
    first, end = (
        np.searchsorted(sorted_keys, key(own_way, turn, p[place])) for p in (lowest, beyond)
    )
    legs = Legs(
        turn=turn.astype(np.int16),
        given_km=places.given_km[place],
        tail_first=first.astype(np.int32),
        tail_end=np.maximum(end, first).astype(np.int32),
        own_tail=own_tail,
        segments_before=before[place].astype(np.int32),
        tail_way=np.append(starting, own_way[onward])[order],
        tail_choice=tail_choice,
        turns=turns,
        segments=(np.diff(passed[first_place]) + 1) * (turns > 0),
    )
    return legs, place


def _fewest_before(earliest: Indices, is_first: Flags) -> Indices:
    """The fewest stops with which each place can be reached."""
    fewest, place = np.zeros(len(earliest), np.int64), np.flatnonzero(~is_first)
    at = place
    while len(place):
        fewest[place] += 1
        goes_back = ~is_first[earliest[at]]
        place, at = place[goes_back], earliest[at[goes_back]]
    return fewest


def _first_alike(places: Places) -> Indices:
    """The first place after which a stop at each would take nothing."""
    is_alike = (np.diff(places.way, prepend=-1) == 0) & (
        np.diff(places.given_km, prepend=0) <= TIE_KM
    )
    return np.maximum.accumulate(np.where(is_alike, 0, np.arange(len(is_alike))))
