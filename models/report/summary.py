"""The results table of a comparison in words and rounded numbers, for the terminal and the page."""

from __future__ import annotations

import unicodedata
from collections.abc import Callable, Sequence
from itertools import combinations
from typing import Any

from ..assets.asset import Total
from ..assets.catalogue import KINDS, cost_parts
from ..assets.station import spots_text
from ..review.review import Review
from ..review.wording import share_text
from .comparison import Entry, difference, planned, pool_headings, results
from .numbers import gap_text, money, money_unit

NOT_PROVEN = "not proven"
_PENALTIES = ("unserved", "voltage")
_SHORT = {"grid_upgrade": "Grid", "pv": "PV", "lost_trips": "Lost"}
_PARTS: dict[str, tuple[str, ...]] = {
    **{_SHORT.get(p, p.capitalize()): (p,) for p in cost_parts() if p not in _PENALTIES},
    "Penalty": _PENALTIES,
    "Total": ("total",),
}
_MOST_COLUMNS = 15
"""More than these make two tables: what is built, and what it costs."""

Row = dict[str, Any]
Cells = dict[str, Callable[[Row], str]]
Table = tuple[list[str], list[list[str]]]


def results_tables(entries: Sequence[Entry]) -> list[Table]:
    """Columns as "Name|unit", and a row for each case."""
    reviews, rows = list(planned(entries).values()), results(entries)
    for entry, row in zip(entries, rows, strict=True):
        row["against"] = "" if entry.review else entry.status.replace("_", " ")
        if entry.review and entry.review is not reviews[0]:
            change = difference(entry.review.plan, reviews[0].plan)
            row["against"] = f"{change.share:+.2%}" + f", {NOT_PROVEN}" * (not change.is_proven)
    built, costs = _built_cells(reviews), _cost_cells(reviews)

    def table(cells: Cells) -> Table:
        def shown(row: Row) -> list[str]:
            has_plan = row["total_cost"] is not None
            return [cell(row) if has_plan or "|" not in n else "-" for n, cell in cells.items()]

        return ["Case", *cells], [[row["case"], *shown(row)] for row in rows]

    if 1 + len(built | costs) <= _MOST_COLUMNS:
        return [table(built | costs)]
    return [table(built), table(costs)]


def _built_cells(reviews: Sequence[Review]) -> Cells:
    cases = [review.case for review in reviews]
    unit, name = money_unit(max((review.investment for review in reviews), default=0))

    def spots(column: str) -> Callable[[Row], str]:
        return lambda row: spots_text(row[column])

    cells: Cells = {"Stations|": lambda row: f"{row['stations']:,}"}
    cells |= {heading: spots(column) for column, heading in pool_headings(cases).items()}
    if any(case.sites.stands.any() for case in cases):
        cells["New|stations"] = lambda row: f"{row['new_stations']:,}"

    def amount(column: str, total: Total) -> Callable[[Row], str]:
        return lambda row: f"{row[column] / total.unit:,.{total.decimals}f}"

    for kind in (kind for kind in KINDS if any(map(kind.is_in, cases))):
        cells |= {own.heading: amount(n, own) for n, own in kind.totals.items() if own.heading}
    if any(case.traffic.may_lose for case in cases):
        cells["Served|"] = lambda row: share_text(row["served_share"])
    return cells | {f"Invest|{name}": lambda row: f"{row['investment'] / unit:,.2f}"}


def _cost_cells(reviews: Sequence[Review]) -> Cells:
    unit, name = money_unit(max((abs(one.plan.cost.total) for one in reviews), default=0))

    def amount(parts: tuple[str, ...]) -> Callable[[Row], str]:
        return lambda row: f"{sum(row[f'{part}_cost'] for part in parts) / unit:,.2f}"

    return {
        **{
            f"{title}|{name}/yr": amount(parts)
            for title, parts in _PARTS.items()
            if any(hasattr(review.plan.cost, parts[0]) for review in reviews)
        },
        "Gap|": lambda row: "-" if row["gap"] is None else gap_text(row["gap"]),
        "Unserved|": lambda row: f"{row['unserved_share']:.2%}",
        "Time|s": lambda row: f"{row['seconds']:,.1f}",
        "Against the first": lambda row: row["against"],
    }


def unproven_pairs(entries: Sequence[Entry]) -> list[str]:
    sentences = []
    for (first, one), (second, other) in combinations(planned(entries).items(), 2):
        change = difference(other.plan, one.plan)
        if not change.is_proven:
            sentences.append(
                f"{first} and {second} differ by {money(abs(change.amount))} a year, which is "
                f"within the gap: {NOT_PROVEN}."
            )
    return sentences


def as_text(columns: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    names, _, units = zip(*(column.partition("|") for column in columns), strict=True)
    lines = [names, units, *rows]
    widths = [max(map(_width, cells)) for cells in zip(*lines, strict=True)]

    def padded(cell: str, k: int) -> str:
        room = " " * (widths[k] - _width(cell))
        return room + cell if "|" in columns[k] else cell + room

    return "\n".join("  ".join(map(padded, line, range(len(line)))).rstrip() for line in lines)


def _width(text: str) -> int:
    return sum(1 + (unicodedata.east_asian_width(character) in "WF") for character in text)
