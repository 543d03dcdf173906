"""PV behind a site's own meter."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from math import inf, nan
from typing import ClassVar

import numpy as np

from ..base.builder import Affine
from ..base.errors import counted
from ..base.fields import Rule, rule
from ..base.words import plain
from ..case.case import Case
from ..case.tables import HOURS_A_DAY
from .asset import Built, Charge, Profile, UsualCost, capital_recovery
from .supply import Day, Labels, Series, SiteAsset, power_text


@dataclass(frozen=True)
class SitePvKeys:
    cost_per_kw: float = rule("number", "$ for PV at a metered site", least=0)
    max_kw: float = rule("number", "at each site", default=inf, least=0, unlimited=True)
    life_years: float = rule("number", "of that PV", above=0)


class SitePv(SiteAsset):
    section, Keys, sizes = "site_pv", SitePvKeys, ("pv_kw",)
    node_columns: ClassVar = {"max_pv_kw": Rule("number", default=nan, least=0, unlimited=True)}
    profiles: ClassVar = {"pv_profile": Profile("pv", "PV output")}
    limit_names: ClassVar = {"pv_kw": "max_pv_kw"}
    parts: ClassVar = {"pv": "PV"}
    labels = Labels("PV", "Site PV", "room for PV")
    series: ClassVar = {"pv_kw": Series("PV", "#f2b134", 1)}
    usual_cost = UsualCost("cost_per_kw", "kW", "PV", 300)
    examples: ClassVar = {"max_kw": 1000}
    keys: SitePvKeys

    def __init__(self, case: Case) -> None:
        super().__init__(case)
        self.least = {"pv_kw": self.standing["pv_kw"]}
        self.most = {"pv_kw": self.limit("max_pv_kw", self.keys.max_kw)}

    def set_prices(self, surcharge: float) -> None:
        keys = self.keys
        yearly = capital_recovery(self.case.prices.discount_rate, keys.life_years) + surcharge
        price = yearly * keys.cost_per_kw
        self.charges = [Charge("pv", "pv_kw", price, self.standing["pv_kw"], yearly)]

    def add_to_day(self, day: Day) -> tuple[Affine, dict[str, Affine]]:
        made = day.builder.variables(HOURS_A_DAY)
        day.builder.at_least(made, 0.0)
        day.builder.at_most(made, day.profile["pv_profile"] * day.size["pv_kw"])
        return made, {"pv_kw": made}

    def headline(self, built: Built) -> tuple[str, str]:
        kw = built["pv_kw"]
        count = f"PV at {counted(np.count_nonzero(kw), 'site')}"
        return (count, power_text(kw.sum())) if kw.any() else ("no PV at a site", "")

    def assumptions(self) -> Iterator[tuple[str, str]]:
        price = f"{plain(self.keys.cost_per_kw)} $ a kW over {self.keys.life_years:g} years"
        yield "PV", f"At a site, {price}, with room for {self.room_text}."
