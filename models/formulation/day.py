"""The second stage at a site on its own meter: one day, given its load and its sizes.

Every site with the same profiles has this same LP, so one cut serves them all. Twice the load with
twice the sizes costs twice as much. Power is in units of one spot, and cost in units of `money`.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

import gbd

from ..assets.asset import Asset
from ..assets.catalogue import site_kinds
from ..assets.supply import Day, at_sites
from ..base.arrays import Indices
from ..base.builder import Affine, Builder, Term, Variables
from ..case.case import Case
from ..case.streams import Streams
from ..case.tables import DAYS_A_YEAR, HOURS_A_DAY
from .hour import typical_price
from .link import Link
from .scenarios import scenarios_of

_DEAREST_UNIT = 1e4
"""Unserved charging is counted in money, up to this price: else its residual shows in the cost."""

Profiles = tuple[tuple[str, str], ...]
"""For each of the `profiles` of a site's assets, the one that the site has."""


class DayModel:
    """It sees X through `link`: a site's load, as far as `metered_width`, and then its sizes."""

    def __init__(
        self, case: Case, assets: Sequence[Asset], streams: Streams, profiles: Profiles
    ) -> None:
        own = at_sites(assets)
        names = [name for asset in own for name in asset.sizes]
        width = streams.metered_width
        load = Variables.numbered(np.arange(width))
        sizes = {name: Variables.numbered(np.array([width + k])) for k, name in enumerate(names)}
        self._case, self.link = case, Link(load, sizes)
        self._builder = lp = Builder(len(self.link.index))
        kw, dearest = case.stations.spot_kw, case.prices.unserved_per_kwh
        price = typical_price(case) or dearest or 1.0
        self.money = price * kw

        every_hour = np.zeros(HOURS_A_DAY, np.int64)
        day = Day(
            lp,
            {name: size[every_hour] * (1 / kw) for name, size in sizes.items()},
            {column: case.scenarios.profiles[name] for column, name in profiles},
            *(p.reshape(-1, HOURS_A_DAY) / price for p in (case.buy_per_kwh, case.sell_per_kwh)),
        )
        # What each parking stream draws, in units of one spot.
        self.parked: list[Affine] = []
        drawn = self._drawn_on_arrival(streams)
        for stream in np.flatnonzero(streams.stay_hours).tolist():
            drawn += self._add_parking(streams, stream)
        unit = min(max(dearest / price, 1.0), _DEAREST_UNIT)
        unserved = lp.variables(HOURS_A_DAY, cost=dearest / price / unit) * (1 / unit)
        lp.at_least(unserved * unit, 0.0)
        lp.at_most(unserved, drawn)
        # In units of one spot, or of one spot for an hour.
        self.series: dict[str, Affine] = {"unserved_kw": unserved}
        supply = unserved
        for asset in own:
            power, series = asset.add_to_day(day)
            supply, self.series = supply + power, self.series | series
        self.balance = lp.equal(supply, drawn)

    def _drawn_on_arrival(self, streams: Streams) -> Affine:
        own = np.flatnonzero(streams.stay_hours == 0)
        hour, place = np.divmod(np.arange(HOURS_A_DAY * len(own)), len(own) or 1)
        shares = streams.shares()[:, own].reshape(len(self._case.scenarios.names), -1)
        return Affine(HOURS_A_DAY, (Term(hour, own[place], shares),), np.zeros(HOURS_A_DAY))

    def _add_parking(self, streams: Streams, stream: int) -> Affine:
        """What parked vehicles draw. Each may be charged at any time before it leaves."""
        lp, case, stay = self._builder, self._case, int(streams.stay_hours[stream])
        power = case.classes[streams.charger[stream]].spot_kw / case.stations.spot_kw
        columns = stream, streams.work_column[stream]
        draw, work = (Variables.numbered(np.full(HOURS_A_DAY, column)) for column in columns)
        drawn, owed = lp.variables(HOURS_A_DAY), lp.variables(HOURS_A_DAY)
        lp.at_least(drawn, 0.0)
        lp.at_most(drawn, power * streams.arrivals(stream, stay) / stay * work)
        an_hour_on = owed[np.roll(np.arange(HOURS_A_DAY), -1)]
        lp.equal(an_hour_on, owed + streams.arrivals(stream) * draw - drawn)
        lp.at_least(owed, 0.0)
        lp.at_most(an_hour_on, streams.arrivals(stream, stay - 1) * draw)
        self.parked.append(drawn)
        return drawn

    def scenarios(self) -> gbd.Scenarios:
        """Every day, weighted so that their sum is the yearly cost in $."""
        weight = DAYS_A_YEAR * self._case.scenarios.probability * self.money
        return scenarios_of(self._builder, weight)


def by_profiles(case: Case, sites: Indices) -> dict[Profiles, Indices]:
    """These metered sites, by the profiles that their assets have there."""
    kinds = [kind for kind in site_kinds() if kind.is_in(case)]
    named = {column: kind.profile_names(case, column) for kind in kinds for column in kind.profiles}
    alike: dict[Profiles, list[int]] = {}
    for site in sites.tolist():
        own = tuple((column, names[site]) for column, names in named.items())
        alike.setdefault(own, []).append(site)
    return {profiles: np.array(members, np.int64) for profiles, members in alike.items()}
