"""A battery behind a site's own meter."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from math import inf, nan, sqrt
from typing import ClassVar

import numpy as np

from ..base.arrays import Floats
from ..base.builder import Affine
from ..base.errors import counted
from ..base.fields import Rule, rule
from ..base.words import plain
from ..case.case import Case
from ..case.tables import HOURS_A_DAY
from .asset import Built, Charge, UsualCost, capital_recovery
from .supply import Day, Labels, Series, SiteAsset, Store, power_text


@dataclass(frozen=True)
class BatteryKeys:
    cost_per_kwh: float = rule("number", "$ for the energy that it holds", least=0)
    cost_per_kw: float = rule("number", "$ for its power", least=0)
    round_trip: float = rule(
        "number", "share of the energy put in that comes out", default=1.0, above=0, most=1
    )
    min_hours: float = rule("number", "its energy over its power, at least", default=1.0, above=0)
    max_kwh: float = rule("number", "at each site", default=inf, least=0, unlimited=True)
    life_years: float = rule("number", "of a battery", above=0)


class Battery(SiteAsset):
    section, Keys = "battery", BatteryKeys
    sizes, feeds = ("battery_kw", "battery_kwh"), ("battery_kw",)
    node_columns: ClassVar = {
        "max_battery_kwh": Rule("number", default=nan, least=0, unlimited=True)
    }
    limit_names: ClassVar = {
        "battery_kw": "max_battery_kwh / min_hours",
        "battery_kwh": "max_battery_kwh",
    }
    parts: ClassVar = {"battery": "Batteries"}
    labels = Labels("Battery", "Batteries", "room for a battery")
    series: ClassVar = {
        "drained_kw": Series("from battery", "#3fa391", 1),
        "filled_kw": Series("into battery", "#a9dbd0", -1),
    }
    store = Store("a battery", "stored_kwh", "battery_kwh", "drained_kw")
    usual_cost = UsualCost("cost_per_kwh", "kWh", "battery", 50)
    examples: ClassVar = {"round_trip": 0.9, "min_hours": 2, "max_kwh": 10000}
    keys: BatteryKeys

    def __init__(self, case: Case) -> None:
        super().__init__(case)
        hours, most_kwh = self.keys.min_hours, self.limit("max_battery_kwh", self.keys.max_kwh)
        self.efficiency = sqrt(self.keys.round_trip)
        self.least = {name: self.standing[name] for name in self.sizes}
        self.most = {"battery_kw": most_kwh / hours, "battery_kwh": most_kwh}
        breach = f"battery_kw is more than battery_kwh / min_hours, {hours:g}"
        self.couplings = [({"battery_kwh": 1.0, "battery_kw": -hours}, breach)]

    def set_prices(self, surcharge: float) -> None:
        keys = self.keys
        yearly = capital_recovery(self.case.prices.discount_rate, keys.life_years) + surcharge
        self.charges = [
            Charge("battery", size, yearly * cost, self.standing[size], yearly)
            for size, cost in (("battery_kw", keys.cost_per_kw), ("battery_kwh", keys.cost_per_kwh))
        ]

    def add_to_day(self, day: Day) -> tuple[Affine, dict[str, Affine]]:
        """Each day ends as it began, and half the loss falls on the way in."""
        lp, efficiency = day.builder, self.efficiency
        filled, drained, stored = (lp.variables(HOURS_A_DAY) for _ in range(3))
        for amount in (filled, drained, stored):
            lp.at_least(amount, 0.0)
        lp.at_most(filled + drained, day.size["battery_kw"])
        lp.at_most(stored, day.size["battery_kwh"])
        an_hour_on = stored[np.roll(np.arange(HOURS_A_DAY), -1)]
        lp.equal(an_hour_on, stored + efficiency * filled - drained * (1 / efficiency))
        return drained - filled, {"filled_kw": filled, "drained_kw": drained, "stored_kwh": stored}

    def tidy(self, series: dict[str, Floats]) -> None:
        """Without losses, filling and draining in the same hour costs nothing."""
        if self.efficiency == 1:
            both = np.minimum(series["filled_kw"], series["drained_kw"])
            series["filled_kw"] -= both
            series["drained_kw"] -= both

    def headline(self, built: Built) -> tuple[str, str]:
        kwh = built["battery_kwh"]
        count = counted(np.count_nonzero(kwh), "battery", "batteries")
        return (count, power_text(kwh.sum(), "Wh")) if kwh.any() else ("no battery", "")

    def ratings(self, built: Built) -> dict[str, float]:
        return {"battery.round_trip": self.keys.round_trip} if built["battery_kwh"].any() else {}

    def assumptions(self) -> Iterator[tuple[str, str]]:
        keys = self.keys
        yield (
            "Batteries",
            f"{plain(keys.cost_per_kwh)} $ a kWh and {plain(keys.cost_per_kw)} $ a kW over "
            f"{keys.life_years:g} years, with room for {self.room_text} at a site. "
            f"{100 * keys.round_trip:g}% of the energy comes back.",
        )
