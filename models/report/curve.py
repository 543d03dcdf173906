"""A curve of plans as tables: what each limit buys, and which sites are chosen at which."""

from __future__ import annotations

import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..assets.station import spots_text
from ..base.arrays import Floats, Indices
from ..base.files import write_csv
from ..base.words import plain
from ..case.case import Case
from ..review.review import Review, check
from ..review.wording import share_text
from ..solve.curve import Curve, CurvePoint
from .comparison import ENERGY_COLUMNS, figures_of, pool_headings
from .numbers import gap_text, money_unit

COLUMNS = (
    *("limit", "served_share", "total_cost", "lower_bound", "gap", "status", "folder"),
    *("stations", "new_stations", "spots", "investment", "lost_trips_cost"),
    *("value_share", "value_share_bound", "seconds", "reason"),
    *ENERGY_COLUMNS,
)


@dataclass(frozen=True, eq=False)
class CurveResults:
    """`curve` has at least one point, and the folders of its points lie within `home`."""

    curve: Curve
    home: Path

    @property
    def case(self) -> Case:
        return self.curve.points[0].case

    @cached_property
    def reviews(self) -> list[Review | None]:
        return [check(each.case, each.plan) if each.plan else None for each in self.curve.points]

    @cached_property
    def rows(self) -> list[dict[str, Any]]:
        return [self._row(*each) for each in zip(self.curve.points, self.reviews, strict=True)]

    @property
    def planned(self) -> list[dict[str, Any]]:
        return [row for row in self.rows if row["total_cost"] is not None]

    @cached_property
    def spots(self) -> Floats:
        """[limits, sites]: NaN where there is no station."""
        spots = np.full((len(self.reviews), len(self.case.sites)), np.nan)
        for row, review in zip(spots, self.reviews, strict=True):
            if review is not None:
                row[review.layout.stations] = review.layout.spots[review.layout.stations]
        return spots

    @cached_property
    def chosen_share(self) -> Floats:
        """[sites]: among the plans that open any new station, the share that open one there."""
        is_new = np.isfinite(self.spots) & ~self.case.sites.stands
        return is_new.sum(axis=0) / max(is_new.any(axis=1).sum(), 1)

    @cached_property
    def chosen(self) -> Indices:
        """The new sites of any plan: the most often chosen first, and then the earliest."""
        order = np.lexsort((np.isfinite(self.spots).argmax(axis=0), -self.chosen_share))
        return order[: np.count_nonzero(self.chosen_share)]

    @property
    def always(self) -> list[str]:
        return [self.case.sites.label[k] for k in self.chosen if self.chosen_share[k] == 1]

    def _row(self, point: CurvePoint, review: Review | None) -> dict[str, Any]:
        row: dict[str, Any] = dict.fromkeys(COLUMNS) | {"limit": _whole(point.limit)}
        if review is None:
            status = "no_plan" if point.reason.startswith("No plan exists") else "none_found"
            return row | {"status": status, "reason": point.reason}
        folder = point.folder and Path(os.path.relpath(point.folder, self.home)).as_posix()
        own = {"status": review.plan.status, "folder": folder}
        return row | figures_of(review) | own | _value_shares(review)

    def write(self) -> list[Path]:
        """`curve.csv` and `curve_sites.csv`."""
        paths = [self.home / "curve.csv", self.home / "curve_sites.csv"]
        columns = list(dict.fromkeys([*COLUMNS, *pool_headings([self.case])]))
        write_csv(paths[0], columns, ([row.get(name) for name in columns] for row in self.rows))
        limits = [f"spots_at_{row['limit']}" for row in self.rows]
        sites = (
            [
                self.case.sites.label[site],
                str(self.chosen_share[site] == 1).lower(),
                *(None if spots != spots else _whole(spots) for spots in self.spots[:, site]),
            ]
            for site in self.chosen
        )
        write_csv(paths[1], ["node", "always_chosen", *limits], sites)
        return paths

    def table(self) -> tuple[list[str], list[list[str]]]:
        """In rounded numbers, with columns as "Name|unit"."""
        unit, name = money_unit(max((abs(row["total_cost"]) for row in self.planned), default=0))
        sum_unit, sum_name = money_unit(max((row["investment"] for row in self.planned), default=0))
        columns = ["Limit|stations" if self.curve.by == "stations" else "Limit|$", "Served|"]
        pools = pool_headings([self.case])
        columns += ["Stations|", *pools.values(), f"Invest|{sum_name}"]
        columns += [f"Total|{name}/yr", f"Bound|{name}/yr", "Gap|", "Search"]

        def cells(row: dict[str, Any]) -> list[str]:
            if row["total_cost"] is None:
                return ["-"] * (len(columns) - 2)
            is_proven = row["lower_bound"] is not None
            return [
                share_text(row["served_share"]),
                f"{row['stations']:,}",
                *(spots_text(row[pool]) for pool in pools),
                f"{row['investment'] / sum_unit:,.2f}",
                f"{row['total_cost'] / unit:,.2f}",
                f"{row['lower_bound'] / unit:,.2f}" if is_proven else "-",
                gap_text(row["gap"]) if is_proven else "-",
            ]

        return columns, [
            [plain(row["limit"]), *cells(row), row["status"].replace("_", " ")] for row in self.rows
        ]


def _whole(number: float) -> float:
    return int(number) if number % 1 == 0 else float(number)


def _value_shares(review: Review) -> dict[str, float | None]:
    """The share served when each trip counts at its price, and what the bound proves of it.

    A plan that spent no more on all else, and lost less by more than the gap, would cost less
    than the lower bound.
    """
    plan, whole = review.plan, float(review.case.flows.lost_cost.sum())
    if not 0 < whole < np.inf:
        return {}
    share = max(1 - plan.cost.lost_trips / whole, 0.0)
    if plan.lower_bound is None:
        return {"value_share": share}
    room = (plan.cost.total - plan.lower_bound) / whole
    return {"value_share": share, "value_share_bound": min(share + room, 1.0)}
