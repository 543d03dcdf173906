"""How busy each station's spots are, and how well they serve in their busiest hour."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..assets.station import CHECK_TOLERANCE
from ..base.arrays import Flags, Floats, Indices
from ..case.chargers import Charger
from ..case.service import WaitLimit, mean_wait_minutes
from ..case.tables import DAYS_A_YEAR, HOURS_A_DAY
from .layout import LaidPlan


@dataclass(frozen=True, eq=False)
class Service:
    """One class of charger, with an entry for each station.

    `busy`, `needed`, the wait and the levels are those of the busiest hour, which is the worst by
    each. A level is the chance that the spots suffice.
    """

    charger: Charger
    site: Indices
    spots: Floats
    worst_hour: Indices
    busy: Floats
    needed: Floats
    # The mean over the year.
    mean_busy: Floats
    stops_a_day: Floats
    # Of one stop, on average.
    stop_minutes: Floats
    # The class's own keys, if it is sized by its wait; else the mean and spread of its stops here.
    session_minutes: Floats
    session_cv: Floats

    @property
    def is_short(self) -> Flags:
        return self.spots < self.needed - CHECK_TOLERANCE

    @property
    def is_present(self) -> Flags:
        """Whether the station has such spots, or vehicles that want them."""
        return (self.spots > 0) | (self.busy > 0)

    @property
    def use(self) -> Floats:
        """The share of the year for which a spot is taken. NaN where there is none."""
        return self.mean_busy / np.where(self.spots > 0, self.spots, np.nan)

    @cached_property
    def wait_minutes(self) -> Floats:
        """The mean, by Erlang's formula. Infinite if the spots cannot keep up."""
        if self.charger.stay_hours and not isinstance(self.charger.service, WaitLimit):
            return _parking_wait_minutes(self.spots, self.busy, self.session_minutes)
        return mean_wait_minutes(self.spots, self.busy, self.session_minutes, self.session_cv)

    @cached_property
    def normal_level(self) -> Floats:
        # Imported late: the rule itself needs no level.
        from scipy.special import ndtr

        room, busy = self.spots - self.busy, self.busy
        return ndtr(np.divide(room, np.sqrt(busy), out=np.full(len(busy), np.inf), where=busy > 0))

    @cached_property
    def poisson_level(self) -> Floats:
        from scipy.special import pdtr

        return pdtr(np.floor(self.spots + CHECK_TOLERANCE), self.busy)


def _parking_wait_minutes(spots: Floats, busy: Floats, stay_minutes: Floats) -> Floats:
    """Little's law on the Poisson number of vehicles beyond the spots.

    Erlang's formula needs a peak that lasts for many stays, and an evening is shorter than one.
    """
    from scipy.special import gammainc

    with np.errstate(all="ignore"):
        beyond = busy * gammainc(spots, busy) - spots * gammainc(spots + 1, busy)
        return np.where(busy <= 0, 0.0, np.where(spots > 0, stay_minutes * beyond / busy, np.inf))


def services_of(layout: LaidPlan) -> tuple[Service, ...]:
    return tuple(_service(layout, k) for k in range(len(layout.case.classes)))


def _service(layout: LaidPlan, k: int) -> Service:
    case, at, charger = layout.case, layout.stations, layout.case.classes[k]
    hourly = layout.streams.busy(layout.load[at], k)
    visits = layout.per_day * (layout.driving.charger == k)
    stops, minutes, squares = (
        np.bincount(layout.site, visits * layout.minutes**power, len(case.sites))[at].astype(float)
        for power in range(3)
    )
    stop_minutes = minutes / np.where(stops > 0, stops, 1)
    if isinstance(rule := charger.service, WaitLimit):
        session, cv = np.full(len(at), rule.session_minutes), np.full(len(at), rule.session_cv)
    else:
        session = stop_minutes
        cv = np.sqrt(np.maximum(squares * stops / np.where(minutes > 0, minutes, 1) ** 2 - 1, 0))
    return Service(
        charger=charger,
        site=at,
        spots=layout.pools[at, k],
        worst_hour=hourly.argmax(axis=0),
        busy=(busy := hourly.max(axis=0)),
        needed=rule.needed(busy),
        mean_busy=case.scenarios.hours_a_year @ hourly / (DAYS_A_YEAR * HOURS_A_DAY),
        stops_a_day=stops,
        stop_minutes=stop_minutes,
        session_minutes=session,
        session_cv=cv,
    )
