"""A metered site's connection to the utility. Its keys are among the station's and the prices."""

from __future__ import annotations

from collections.abc import Iterator
from math import inf, nan
from typing import ClassVar

import numpy as np

from ..base.builder import Affine
from ..base.errors import counted
from ..base.fields import Rule
from ..base.words import plain
from ..case.case import Case
from ..case.tables import HOURS_A_DAY
from .asset import Built, Charge, capital_recovery
from .supply import Day, Labels, Series, SiteAsset, power_text


class Connection(SiteAsset):
    section, sizes, feeds = "connection", ("connection_kw",), ("connection_kw",)
    node_columns: ClassVar = {"max_kw": Rule("number", default=nan, least=0, unlimited=True)}
    limit_names: ClassVar = {"connection_kw": "max_kw"}
    parts: ClassVar = {"grid_upgrade": "Grid connections", "demand": "Demand charge"}
    labels = Labels("Connection", "Connections", "power offered")
    series: ClassVar = {
        "bought_kw": Series("bought", "#6ea3d8", 1),
        "sold_kw": Series("sold", "#c9ced4", -1),
    }

    def __init__(self, case: Case) -> None:
        super().__init__(case)
        self.most = {"connection_kw": self.limit("max_kw", case.stations.max_kw)}
        # What stands need not all be used: a smaller connection has a smaller demand charge.
        self.least = {"connection_kw": np.zeros(len(case.sites))}
        if share := case.stations.min_grid_share:
            self.least_shares = [("connection_kw", share, "min_grid_share")]

    @classmethod
    def is_in(cls, case: Case) -> bool:
        return case.has_meters

    def set_prices(self, surcharge: float) -> None:
        case, sites, keys = self.case, self.case.sites, self.case.stations
        yearly = capital_recovery(case.prices.discount_rate, keys.life_years) + surcharge
        earlier = case.existing.stations if case.existing else ()
        stated = [sites.index[each.node] for each in earlier if hasattr(each, "connection_kw")]
        paid_for = sites.standing_spots @ [charger.at_once_kw for charger in case.classes]
        paid_for[stated] = self.standing["connection_kw"][stated]
        line = yearly * keys.line_cost_per_kva_km * sites.line_km
        substation = yearly * keys.substation_cost_per_kva
        self.charges = [
            Charge("grid_upgrade", "connection_kw", line, paid_for, yearly),
            Charge("grid_upgrade", "connection_kw", substation, paid_for + sites.spare_kva, yearly),
            Charge("demand", "connection_kw", case.prices.demand_per_kw, 0.0, inf),
        ]

    def add_to_day(self, day: Day) -> tuple[Affine, dict[str, Affine]]:
        bought = day.builder.variables(HOURS_A_DAY, cost=day.buy)
        sold = day.builder.variables(HOURS_A_DAY, cost=-day.sell)
        for power in (bought, sold):
            day.builder.at_least(power, 0.0)
            day.builder.at_most(power, day.size["connection_kw"])
        return bought - sold, {"bought_kw": bought, "sold_kw": sold}

    def most_supplied(self, built: Built, site: int) -> float:
        return float(built["connection_kw"][site])

    def headline(self, built: Built) -> tuple[str, str]:
        kw = built["connection_kw"]
        count = counted(np.count_nonzero(kw), "connection")
        return (count, power_text(kw.sum())) if kw.any() else ("no metered connection", "")

    def facts(self) -> Iterator[str]:
        total = f", {self.room.sum() / 1000:,.1f} MW in all" if np.isfinite(self.room).all() else ""
        yield f"the utility offers a site {self.room_text}{total}"

    def assumptions(self) -> Iterator[tuple[str, str]]:
        yield "Connections", f"The utility offers a site on its own meter {self.room_text}."
        if demand := self.case.prices.demand_per_kw:
            yield "Connections", f"It charges {plain(demand)} $ a year for each kW."
        if share := self.case.stations.min_grid_share:
            least = f"at least {100 * share:g}% of what its spots can draw at once"
            yield "Connections", f"A site's connection feeds {least}."
