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
from ..case.service import arrival_shares
from ..case.tables import DAYS_A_YEAR, HOURS_A_DAY
from .hour import typical_price
from .link import Link
from .scenarios import scenarios_of

_DEAREST_UNIT = 1e4
"""Unserved charging is counted in money, up to this price: else its residual shows in the cost."""

Profiles = tuple[tuple[str, str], ...]
"""For each of the `profiles` of a site's assets, the one that the site has."""


class DayModel:
    """It sees X through `link`: the spot-hours a day that arrive with each lag, then the sizes."""

    def __init__(
        self, case: Case, assets: Sequence[Asset], lags: Indices, profiles: Profiles
    ) -> None:
        own = at_sites(assets)
        names = [name for asset in own for name in asset.sizes]
        work = Variables.numbered(np.arange(len(lags)))
        sizes = {
            name: Variables.numbered(np.array([len(lags) + k])) for k, name in enumerate(names)
        }
        self._case, self.link = case, Link(work, sizes)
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
        load = self._load(lags)
        unit = min(max(dearest / price, 1.0), _DEAREST_UNIT)
        unserved = lp.variables(HOURS_A_DAY, cost=dearest / price / unit) * (1 / unit)
        lp.at_least(unserved * unit, 0.0)
        lp.at_most(unserved, load)
        # In units of one spot, or of one spot for an hour.
        self.series: dict[str, Affine] = {"unserved_kw": unserved}
        supply = unserved
        for asset in own:
            power, series = asset.add_to_day(day)
            supply, self.series = supply + power, self.series | series
        self.balance = lp.equal(supply, load)

    def _load(self, lags: Indices) -> Affine:
        """The mean number of busy spots in each hour."""
        hour, lag = np.divmod(np.arange(HOURS_A_DAY * len(lags)), len(lags) or 1)
        shares = arrival_shares(self._case, lags).reshape(len(self._case.scenarios.names), -1)
        return Affine(HOURS_A_DAY, (Term(hour, lag, shares),), np.zeros(HOURS_A_DAY))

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
