"""Several plans in one table, and which of the differences between them are proven."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, fields
from typing import Any

from ..assets.catalogue import KINDS, cost_parts
from ..base.files import write_csv
from ..case.case import Case
from ..case.plans import Cost, Plan
from ..review.review import Review

_TOTAL, *_USUAL_PARTS = (field.name for field in fields(Cost))
_TOTALS = {name: total for kind in KINDS for name, total in kind.totals.items()}
# Scripts may count the columns: new ones come after those that have their place here.
_PLACED = (
    *("case", "folder", "status", "stations", "spots", "pv_plants", "pv_mva"),
    *(f"{part}_cost" for part in (*_USUAL_PARTS, _TOTAL)),
    *("lower_bound", "gap", "unserved_share", "seconds", "difference", "difference_proven"),
    *("investment", "baseline", "served_share", "new_stations", "line_upgrades"),
)
ENERGY_COLUMNS = ("needed_mwh", "delivered_mwh")
COLUMNS = (
    *dict.fromkeys([*_PLACED, *_TOTALS, *(f"{part}_cost" for part in cost_parts())]),
    *ENERGY_COLUMNS,
)


@dataclass(frozen=True)
class Entry:
    """A case with its checked plan, or with a status and the reason why it has none."""

    name: str
    folder: str
    status: str
    review: Review | None = None
    reason: str = ""


@dataclass(frozen=True)
class Difference:
    """One plan's cost less another's. That of the cheapest plans lies from `least` to `most`."""

    amount: float
    share: float
    least: float
    most: float

    @property
    def is_proven(self) -> bool:
        """Whether better plans could not turn its sign."""
        return self.least > 0 or self.most < 0


def difference(plan: Plan, base: Plan) -> Difference:
    own, other = (-math.inf if p.lower_bound is None else p.lower_bound for p in (plan, base))
    amount = plan.cost.total - base.cost.total
    share = amount / (abs(base.cost.total) or 1.0)
    return Difference(amount, share, own - base.cost.total, plan.cost.total - other)


def planned(entries: Sequence[Entry]) -> dict[str, Review]:
    return {entry.name: entry.review for entry in entries if entry.review}


def results(entries: Sequence[Entry]) -> list[dict[str, Any]]:
    """The rows of `compare.csv`. Differences are from the first case that has a plan."""
    base = next(iter(planned(entries).values()), None)
    pools, rows = pool_headings(review.case for review in planned(entries).values()), []
    for entry in entries:
        row: dict[str, Any] = dict.fromkeys(COLUMNS) | dict.fromkeys(pools, entry.review and 0)
        row |= {"case": entry.name, "folder": entry.folder, "status": entry.status}
        if review := entry.review:
            row |= figures_of(review)
        if review and base and review is not base:
            change = difference(review.plan, base.plan)
            row |= {"difference": change.amount, "difference_proven": str(change.is_proven).lower()}
        rows.append(row)
    return rows


def pool_headings(cases: Iterable[Case]) -> dict[str, str]:
    """For the column of each class's spots, its heading as "Name|unit"."""
    classes = [charger for case in cases for charger in case.classes]
    pools = {"spots": "Spots|"} | {each.size: f"Spots|{each.name}" for each in classes}
    first_names = {each.name for each in classes if each.size == "spots"}
    return pools | ({"spots": "Spots|"} if len(pools) == 1 or len(first_names) > 1 else {})


def figures_of(review: Review) -> dict[str, Any]:
    """A part of the cost that the case does not have is 0."""
    plan, layout = review.plan, review.layout
    return {
        "stations": len(plan.stations),
        "spots": sum(station.spots for station in plan.stations),
        **{
            each.size: sum(station.chargers.get(each.name, 0) for station in plan.stations)
            for each in review.case.classes[1:]
        },
        **{name: getattr(review.energy, name) for name in ENERGY_COLUMNS},
        **{f"{part}_cost": 0.0 for part in cost_parts()},
        **{f"{part}_cost": amount for part, amount in asdict(plan.cost).items()},
        "lower_bound": plan.lower_bound,
        "gap": plan.gap,
        "unserved_share": review.unserved_share,
        "seconds": plan.seconds,
        "investment": review.investment,
        "baseline": getattr(plan, "baseline", None),
        "served_share": review.served_share,
        "new_stations": int((layout.is_open & ~review.case.sites.stands).sum()),
        **{
            name: (float if total.decimals else int)(layout.built[total.size].sum())
            for name, total in _TOTALS.items()
        },
    }


def write_table(entries: Sequence[Entry], path: str | os.PathLike[str]) -> None:
    pools = pool_headings(review.case for review in planned(entries).values())
    columns = list(dict.fromkeys([*COLUMNS, *pools]))
    write_csv(path, columns, ([row[name] for name in columns] for row in results(entries)))
