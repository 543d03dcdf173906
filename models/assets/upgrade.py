"""The upgrade of a line, which raises its limit and leaves its impedance."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import ClassVar

import numpy as np

from ..base.arrays import Floats, Indices, rounded
from ..base.builder import Affine, Builder
from ..base.errors import counted
from ..base.words import dollars
from ..case.best_case import best_case
from ..case.case import Case
from ..case.plans import Upgrade
from .asset import Built, Charge, Columns, GridAsset, Listing, Shown, Total, capital_recovery

_NO_UPGRADE = 1e-7
"""A share of an upgrade below this is the solver's noise. Any more takes the whole upgrade."""
_CLEARLY = 1e-6
"""Of a limit: an hour that passes it by less may count as solved."""


def _ends(case: Case) -> list[tuple[str, ...]]:
    """The buses of each line that may be upgraded, as its table gives them."""
    if not case.has_grid:
        return []
    feeder, lines = case.feeder, case.grid.lines
    ends = zip(lines.from_, lines.to, feeder.upgrade_mva > feeder.max_mva, strict=True)
    return [(feeder.labels[a], feeder.labels[b]) if may else () for a, b, may in ends]


class Upgrades(GridAsset):
    section, sizes = "upgrades", ("upgraded",)
    listing = Listing(
        "upgrades", Upgrade, ("from", "to"), "upgradable line", _ends, "upgraded", True
    )
    parts: ClassVar = {"grid_upgrade": "Connections, line upgrades"}
    totals: ClassVar = {"line_upgrades": Total("upgraded", "Upgrades|lines")}
    heading = "Grid"

    def __init__(self, case: Case) -> None:
        self.candidates = np.flatnonzero(case.feeder.upgrade_mva > case.feeder.max_mva)
        super().__init__(case)
        self.stands = self.standing["upgraded"][self.candidates]

    @classmethod
    def is_in(cls, case: Case) -> bool:
        return case.has_grid and bool(np.any(case.feeder.upgrade_mva > case.feeder.max_mva))

    def set_prices(self, surcharge: float) -> None:
        grid = self.case.grid
        yearly = capital_recovery(self.case.prices.discount_rate, grid.upgrade_life_years)
        yearly += surcharge
        price = yearly * np.nan_to_num(grid.lines.upgrade_cost)
        self.yearly_cost = price[self.candidates]
        self.charges = [
            Charge("grid_upgrade", "upgraded", price, self.standing["upgraded"], yearly)
        ]

    @cached_property
    def certain(self) -> Floats:
        """1 for the upgrades that stand, and for those without which base load cannot be met."""
        limit = self.case.feeder.max_mva
        if (best := best_case(self.case, limit)) is None:
            return self.stands
        is_needed = best.least_mva.max(axis=0) > limit * (1 + _CLEARLY)
        return np.maximum(self.stands, is_needed[self.candidates])

    def add_variables(self, first: Builder) -> None:
        """`size` equals `built`, but a guide's estimate can round the one and keep the other."""
        count, cost = len(self.candidates), self.yearly_cost
        self.built = first.variables(count, cost=cost, lower=self.certain, upper=1, integer=True)
        self.size = first.variables(count, lower=self.certain, upper=1)
        first.offset -= float(cost @ self.stands)
        first.equal(self.size, self.built)

    def raised_limits(self, places: Indices, size: Affine) -> Affine:
        """l ≤ max_mva² + (upgrade_mva² − max_mva²) · size"""
        return (size * self._gain(places)).sum_into(places, len(self.case.feeder.max_mva))

    def worth(self, price_mw: Floats, price_mvar: Floats, price_limit: Floats) -> Floats:
        return price_limit[:, self.candidates] * self._gain(self.candidates)

    def _gain(self, lines: Indices) -> Floats:
        return self.case.feeder.upgrade_mva[lines] ** 2 - self.case.feeder.max_mva[lines] ** 2

    def rated(self, size: Floats) -> Built:
        upgraded = np.zeros(len(self.case.feeder.max_mva))
        upgraded[self.candidates] = np.maximum(size > _NO_UPGRADE, self.certain)
        return {"upgraded": upgraded}

    def place(self, built: Built, x: Floats) -> None:
        x[self.built.index] = x[self.size.index] = built["upgraded"][self.candidates]

    def built_in(self, x: Floats) -> Built:
        return self.rated(x[self.built.index])

    def broken_rules(self, built: Built) -> Iterator[str]:
        for line in np.flatnonzero(self.standing["upgraded"] > built["upgraded"]).tolist():
            name = self.case.feeder.line_name(line)
            yield f"line {name} is upgraded already, but the plan does not list it."

    def columns(self, built: Built) -> Columns:
        feeder, at = self.case.feeder, self.listed(built)
        return {
            "max_mva": rounded(feeder.max_mva[at]),
            "upgrade_mva": rounded(feeder.upgrade_mva[at]),
            "cost": rounded(self.charges[0].yearly(built)[at], 2),
        }

    def headline(self, built: Built) -> tuple[str, str]:
        count = built["upgraded"].sum()
        return counted(count, "line upgrade") if count else "no line upgrade", ""

    def entry(self, built: Built, place: int) -> str:
        ends = " - ".join(_ends(self.case)[place])
        return f"line {ends}" + " (done already)" * bool(self.standing["upgraded"][place])

    def ratings(self, built: Built) -> dict[str, float]:
        feeder = self.case.feeder
        return {
            f"upgrade_mva of line {feeder.line_name(line)}": float(feeder.upgrade_mva[line])
            for line in self.listed(built).tolist()
        }

    def facts(self) -> Iterator[str]:
        yield f"{counted(len(self.candidates), 'line')} that may be upgraded"

    def shown(self, table: Columns) -> Shown:
        stands = table.get("existing_upgraded", [0] * len(table["from"]))
        rows = [
            (
                f"{table['from'][k]} - {table['to'][k]}" + ", done already" * bool(stands[k]),
                *(f"{table[name][k]:,.4g}" for name in ("max_mva", "upgrade_mva")),
                dollars(table["investment"][k]),
            )
            for k in range(len(stands))
        ]
        columns = ["Line", "Limit before|MVA", "After|MVA", "Investment|$"]
        return Shown("Lines to upgrade", columns, rows)


def line_limits(case: Case, built: Built) -> Floats:
    """[lines]: MVA, with what a plan upgrades. A share counts as in the model of an hour."""
    feeder, limit = case.feeder, case.feeder.max_mva.copy()
    share = built.get("upgraded", np.zeros(len(limit)))
    at = np.flatnonzero(share)
    limit[at] = np.sqrt((1 - share[at]) * limit[at] ** 2 + share[at] * feeder.upgrade_mva[at] ** 2)
    return limit
