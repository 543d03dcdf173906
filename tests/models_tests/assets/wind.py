"""A wind turbine behind a site's meter: all that a new asset takes. It runs as `chargeplan`."""

import sys
from dataclasses import dataclass
from math import inf, nan
from typing import ClassVar

import numpy as np

from models.assets.asset import Charge, Profile, capital_recovery
from models.assets.catalogue import KINDS
from models.assets.supply import Labels, Series, SiteAsset, power_text
from models.base.errors import counted
from models.base.fields import Rule, rule
from models.cli import main


@dataclass(frozen=True)
class WindKeys:
    cost_per_kw: float = rule("number", "$ for a turbine", least=0)
    max_kw: float = rule("number", "at each site", default=inf, least=0, unlimited=True)
    life_years: float = rule("number", "of a turbine", above=0)


class Wind(SiteAsset):
    section, Keys, sizes = "wind", WindKeys, ("wind_kw",)
    node_columns: ClassVar = {"max_wind_kw": Rule("number", default=nan, least=0, unlimited=True)}
    profiles: ClassVar = {"wind_profile": Profile("wind", "Wind output")}
    limit_names: ClassVar = {"wind_kw": "max_wind_kw"}
    parts: ClassVar = {"wind": "Wind turbines"}
    labels = Labels("Turbine", "Turbines", "room for a turbine")
    series: ClassVar = {"wind_kw": Series("from the wind", "#8a6fc4", 1)}

    def __init__(self, case):
        super().__init__(case)
        self.least = {"wind_kw": self.standing["wind_kw"]}
        self.most = {"wind_kw": self.limit("max_wind_kw", self.keys.max_kw)}

    def set_prices(self, surcharge):
        yearly = capital_recovery(self.case.prices.discount_rate, self.keys.life_years) + surcharge
        price = yearly * self.keys.cost_per_kw
        self.charges = [Charge("wind", "wind_kw", price, self.standing["wind_kw"], yearly)]

    def add_to_day(self, day):
        made = day.builder.variables(24)
        day.builder.at_least(made, 0.0)
        day.builder.at_most(made, day.profile["wind_profile"] * day.size["wind_kw"])
        return made, {"wind_kw": made}

    def headline(self, built):
        kw = built["wind_kw"]
        return counted(np.count_nonzero(kw), "turbine"), power_text(kw.sum())

    def assumptions(self):
        yield "Wind", f"A turbine costs {self.keys.cost_per_kw:g} $ a kW."


if __name__ == "__main__":
    KINDS.append(Wind)
    sys.exit(max(main(line.split("\t")) for line in sys.argv[1:]))
