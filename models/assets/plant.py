"""A PV plant at a bus of the feeder."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import ClassVar

import numpy as np

from ..base.arrays import Floats, Indices, rounded
from ..base.builder import Affine, Builder
from ..base.errors import counted
from ..base.words import dollars, plain
from ..case.case import Case
from ..case.keys import PlantKeys
from ..case.plans import Plant
from .asset import (
    Built,
    Charge,
    Columns,
    GridAsset,
    Injection,
    Listing,
    Profile,
    Shown,
    Total,
    UsualCost,
    capital_recovery,
    what_stands,
)

_CHECK_TOLERANCE = 1e-6
_NO_PLANT = 1e-9
"""Of the largest plant: a rating below this is the solver's noise."""


def _buses(case: Case) -> list[tuple[str, ...]]:
    return list(zip(case.feeder.labels)) if case.has_grid else []


class Plants(GridAsset):
    section, Keys, sizes = "pv", PlantKeys, ("mva",)
    listing = Listing("pv", Plant, ("bus",), "bus", _buses, "plant", False)
    parts: ClassVar = {"pv": "PV"}
    profiles: ClassVar = {"pv_profile": Profile("pv", "PV output")}
    totals: ClassVar = {
        "pv_plants": Total("plant", "Plants|"),
        "pv_mva": Total("mva", "PV|MVA", 1, 1),
    }
    heading = "PV"

    def __init__(self, case: Case) -> None:
        super().__init__(case)
        pv = case.pv
        largest = np.minimum(case.feeder.max_plant_mva, pv.max_total_mva) * (pv.max_plants > 0)
        self.candidates = np.flatnonzero((largest > 0) & (largest >= pv.min_plant_mva))
        self.largest_mva = largest[self.candidates]
        self.standing_mva = self.standing["mva"][self.candidates]
        self.usual_cost = UsualCost("cost_per_kva", "kVA", "PV", 300) if pv.max_plants else None

    @classmethod
    def profile_names(cls, case: Case, column: str) -> Sequence[str]:
        return case.grid.buses.pv_profile

    def set_prices(self, surcharge: float) -> None:
        pv = self.case.pv
        yearly = capital_recovery(self.case.prices.discount_rate, pv.life_years) + surcharge
        self.plant_cost, self.mva_cost = yearly * pv.fixed_cost, yearly * pv.cost_per_kva * 1000
        self.charges = [
            Charge("pv", "plant", self.plant_cost, self.standing["plant"], yearly),
            Charge("pv", "mva", self.mva_cost, self.standing["mva"], yearly),
        ]

    def add_variables(self, first: Builder) -> None:
        pv, count = self.case.pv, len(self.candidates)
        least, most, stands = self.standing_mva, self.largest_mva, self.standing_mva > 0
        self.built = first.variables(
            count, cost=self.plant_cost, lower=stands, upper=1, integer=True
        )
        self.size = first.variables(count, cost=self.mva_cost, lower=least, upper=most)
        first.offset -= self.plant_cost * stands.sum() + self.mva_cost * least.sum()
        first.at_most(self.size, self.largest_mva * self.built)
        first.at_least(self.size, pv.min_plant_mva * self.built)
        first.at_most(self.built.total(), pv.max_plants)
        first.at_most(self.size.total(), pv.max_total_mva)

    def add_to_hour(
        self, hour: Builder, hours: Indices, base_mva: float, places: Indices, size: Affine
    ) -> Injection:
        feeder, rating = self.case.feeder, size * (1 / base_mva)
        reactive = places if self.case.pv.reactive_control else places[:0]
        p, q = hour.variables(len(places)), hour.variables(len(reactive))
        hour.at_least(p, 0.0)
        hour.at_most(p, np.minimum(feeder.pv_output[np.ix_(hours, places)], 1) * rating)
        if len(reactive):
            hour.cone(rating, [p, q])
        buses = len(feeder.labels)
        return Injection(p.sum_into(places, buses), q.sum_into(reactive, buses))

    def worth(self, price_mw: Floats, price_mvar: Floats, price_limit: Floats) -> Floats:
        per_bus = self.case.feeder.pv_output, price_mw, price_mvar
        return plant_worth(self.case, *(each.take(self.candidates, axis=1) for each in per_bus))

    def rated(self, size: Floats) -> Built:
        mva = np.bincount(self.candidates, size, len(self.case.feeder.labels)).astype(float)
        return {"plant": np.sign(mva), "mva": mva}

    def place(self, built: Built, x: Floats) -> None:
        x[self.built.index] = built["plant"][self.candidates]
        x[self.size.index] = built["mva"][self.candidates]

    def built_in(self, x: Floats) -> Built:
        pv, rating = self.case.pv, x[self.size.index]
        is_built = (x[self.built.index] > 0.5) & (rating > _NO_PLANT * rating.max(initial=1))
        least = np.maximum(pv.min_plant_mva * is_built, self.standing_mva)
        above = np.clip(rating, least, self.largest_mva * is_built) - least
        room = max(pv.max_total_mva * (1 - 1e-14) - least.sum(), 0.0)
        return self.rated(least + above * (room / above.sum() if above.sum() > room else 1.0))

    def broken_rules(self, built: Built) -> Iterator[str]:
        pv, feeder, mva, at = self.case.pv, self.case.feeder, built["mva"], self.listed(built)
        if len(at) > pv.max_plants:
            count = counted(len(at), "plant")
            yield f"the plan has {count}, more than max_plants, {pv.max_plants}."
        if _exceeds(mva.sum(), pv.max_total_mva):
            limit = f"max_total_mva, {pv.max_total_mva:g}"
            yield f"the plants have {mva.sum():.8g} MVA in all, more than {limit}."
        for bus in np.flatnonzero(self.standing["mva"] > mva * (1 + _CHECK_TOLERANCE)):
            stands = f"{self.standing['mva'][bus]:.8g} MVA stand at bus {feeder.labels[bus]}"
            yield f"{stands}, but the plan has {mva[bus]:.8g}."
        for bus in at:
            plant = f"the plant at bus {feeder.labels[bus]} has {mva[bus]:.8g} MVA"
            if bus in feeder.roots:
                yield f"{plant}, but none may stand at the root."
            elif _exceeds(mva[bus], most := feeder.max_plant_mva[bus]) or most == 0:
                yield f"{plant}, more than max_plant_mva, {most:g}."
            if _exceeds(pv.min_plant_mva, mva[bus]):
                yield f"{plant}, less than min_plant_mva, {pv.min_plant_mva:g}."

    def columns(self, built: Built) -> Columns:
        case, at = self.case, self.listed(built)
        nodes = case.grid.buses.road_node[at]
        return {
            "mva": built["mva"][at].tolist(),
            "road_node": [case.sites.label[node] if node >= 0 else None for node in nodes],
            "cost": rounded(
                np.sum([charge.yearly(built)[at] for charge in self.charges], axis=0), 2
            ),
        }

    def headline(self, built: Built) -> tuple[str, str]:
        count = built["plant"].sum()
        return (
            (counted(count, "PV plant"), f"{built['mva'].sum():,.1f}\u00a0MVA")
            if count
            else ("no PV", "")
        )

    def entry(self, built: Built, place: int) -> str:
        mva = built["mva"][place]
        stands = what_stands(mva, self.standing["mva"][place], "{:.2f}".format)
        return f"bus {self.case.feeder.labels[place]:<19} {mva:8.2f} MVA{stands}"

    def facts(self) -> Iterator[str]:
        pv, buses = self.case.pv, np.count_nonzero(self.case.feeder.max_plant_mva)
        if not (pv.max_plants and pv.max_total_mva and buses):
            yield "none allowed"
            return
        yield (
            f"up to {counted(pv.max_plants, 'plant')} and {pv.max_total_mva:g} MVA, among "
            f"{counted(buses, 'bus', 'buses')}, {'with' if pv.reactive_control else 'without'} "
            "reactive control"
        )
        yield f"capacity factor {self.case.scenarios.yearly_mean('pv'):.1%}"

    def assumptions(self) -> Iterator[tuple[str, str]]:
        if (pv := self.case.pv).max_plants:
            yield (
                "PV",
                f"On the feeder, {plain(pv.fixed_cost)} $ a plant and {plain(pv.cost_per_kva)} $ a "
                f"kVA over {pv.life_years:g} years, up to {counted(pv.max_plants, 'plant')} and "
                f"{plain(pv.max_total_mva)} MVA.",
            )

    def shown(self, table: Columns) -> Shown:
        sizes = {"mva": "Rating|MVA", "existing_mva": "Stands|MVA"}
        sizes = {name: column for name, column in sizes.items() if name in table}

        def numbers(rows: list[int]) -> list[str]:
            *mva, cost = (sum(table[name][k] for k in rows) for name in (*sizes, "cost"))
            return [*(f"{each:,.2f}" for each in mva), dollars(cost)]

        order = sorted(range(len(table["bus"])), key=lambda k: -table["mva"][k])
        rows = [(table["bus"][k], table["road_node"][k] or "", *numbers([k])) for k in order]
        columns = ["Bus", "At road node", *sizes.values(), "Cost|$ a year"]
        return Shown("PV plants", columns, rows, ("Total", "", *numbers(order)))


def plant_worth(case: Case, output: Floats, price_mw: Floats, price_mvar: Floats) -> Floats:
    """What an MVA earns: the largest λp + μq over 0 ≤ p ≤ sun and p² + q² ≤ 1."""
    sun, active = np.minimum(output, 1), np.maximum(price_mw, 0)
    if not case.pv.reactive_control:
        return active * sun
    reactive = np.abs(price_mvar)
    both = np.sqrt(active**2 + reactive**2)
    return np.where(active <= sun * both, both, active * sun + reactive * np.sqrt(1 - sun**2))


def _exceeds(mva: float, limit: float) -> bool:
    return mva > limit + _CHECK_TOLERANCE * max(limit, 1.0)
