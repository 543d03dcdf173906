"""The few figures by which a plan is judged, for the terminal, the pages and the workbook."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ..assets.catalogue import RUNNING_PARTS, cost_parts, kinds_in
from ..case.case import Case
from ..review.layout import LaidPlan
from ..review.review import Review

_MOST_LISTED = 60


@dataclass(frozen=True)
class Outcome:
    """Money is $ a year, but for the investment. None where a figure is unknown or unproven."""

    investment: float
    baseline: float | None
    added_cost: float | None
    charged_mwh: float
    # The added cost, without the price put on trips left out, over the energy charged.
    cost_per_kwh: float | None
    served_share: float
    gap: float | None
    gap_money: float | None
    needed_mwh: float


def outcome_of(review: Review) -> Outcome:
    plan, cost, baseline = review.plan, review.cost, review.baseline
    added = cost.total - baseline if baseline is not None and math.isfinite(cost.total) else None
    mwh, per_kwh = review.energy.delivered_mwh, None
    if added is not None and mwh > 0:
        per_kwh = (added - getattr(cost, "lost_trips", 0.0)) / (1000 * mwh)
    # Whatever a plan claims, its proof is void if it breaks a rule or is of another case.
    bound = plan.lower_bound if review.ok and not review.notes else None
    return Outcome(
        investment=review.investment,
        baseline=baseline,
        added_cost=added,
        charged_mwh=mwh,
        cost_per_kwh=per_kwh,
        served_share=review.served_share,
        gap=None if bound is None else plan.gap,
        gap_money=None if bound is None else max(plan.cost.total - bound, 0.0),
        needed_mwh=review.energy.needed_mwh,
    )


def part_names(case: Case) -> dict[str, str]:
    """What a reader calls each part of the cost that can arise in this case."""
    names = {part: name for kind in kinds_in(case) for part, name in kind.parts.items()}
    names |= RUNNING_PARTS
    if not case.has_grid:
        del names["voltage"]
    return {part: names[part] for part in cost_parts() if part in names}


def built_in_words(layout: LaidPlan) -> list[str]:
    """A phrase for each asset, such as "5 PV plants with 67.0 MVA"."""
    headlines = (asset.headline(layout.built) for asset in layout.assets)
    return [f"{count} with {size}" if size else count for count, size in headlines]


def built_lines(layout: LaidPlan) -> list[str]:
    """For the terminal: each asset's phrase, and below the first of a listing, its places."""
    lines, built = [], layout.built
    for asset, words in zip(layout.assets, built_in_words(layout), strict=True):
        lines.append(words.replace("\u00a0", " "))
        alike = [other for other in layout.assets if other.listing is asset.listing]
        places = asset.listed(built).tolist() if asset is alike[0] else []
        for place in places[:_MOST_LISTED]:
            lines.append("  " + "".join(each.entry(built, place) for each in alike).rstrip())
        if len(places) > _MOST_LISTED:
            lines.append(
                f"  ... and {len(places) - _MOST_LISTED:,} more in {asset.listing.key}.csv"
            )
    return lines
