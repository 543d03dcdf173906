"""The report's sections on stations with a meter of their own, and on trips left out."""

from __future__ import annotations

from collections import Counter

import numpy as np

from ...assets.catalogue import site_kinds
from ...assets.station import spots_noun
from ...assets.supply import at_sites, unit_of
from ...base.errors import counted
from ...case.case import Case
from ...review.review import Review
from ...review.supply import MeteredStation
from ...review.wording import coverage_lines, dollars, significant
from ..html import Html, aside, bullets, joined, table, tag
from ..road_traffic import lost_by_trip
from .parts import figure_of, pair

_LIMITS = {kind.limit_names[kind.sizes[-1]]: kind.labels.limit for kind in site_kinds()}
_MOST_SHOWN = 10


def _limit_words(case: Case) -> dict[str, str]:
    return _LIMITS | {f"max_{c.size}": f"room for {spots_noun(case, c)}" for c in case.classes}


def supply_section(review: Review) -> Html:
    met = Counter(limit for supply in review.supplies for limit in supply.limits)
    words = _limit_words(review.case)
    lines = [f"the {words[limit]} at {count:,}" for limit, count in met.most_common()]
    stations = counted(len(review.supplies), "metered station")
    limits = f"Among {stations}, these limits bind: {', '.join(lines)}."
    summary = tag("p", limits if met else f"No limit binds at the {stations}.")
    return joined([summary, pair(figure_of(review, "site"), _worth(review))])


def _worth(review: Review) -> Html:
    heading = tag("h3", "What 1 MW more of connection is worth")
    worth = {node: saved for node, saved in review.connection_worth.items() if saved >= 1}
    if not worth:
        words = "Nothing, with the traffic that each station has in this plan."
        return joined([heading, tag("p", words)])
    sizes = {supply.node: supply.sizes for supply in review.supplies}
    rows = [
        (node, f"{sizes[node]['connection_kw']:,.0f}", dollars(saved))
        for node, saved in list(worth.items())[:_MOST_SHOWN]
    ]
    note = (
        f"It is worth something at {counted(len(worth), 'station')}. The saving is net of what "
        "the larger connection costs, with the station's whole supply sized anew for the same "
        "traffic. More power may also let it grow and save another station: to value "
        "that too, plan again with a higher max_kw."
    )
    columns = ["Station", "Offered now|kW", "1 MW more saves|$ a year"]
    return joined([heading, table(columns, rows), aside(note)])


def supply_table(review: Review) -> Html:
    """Each metered station's sizes. One that stands in part shows that part in brackets."""
    index, supplies = review.case.sites.index, review.supplies
    assets, words = at_sites(review.layout.assets), _limit_words(review.case)
    standing = {name: asset.standing[name] for asset in assets for name in asset.sizes}

    def sizes(some: list[MeteredStation]) -> list[str]:
        at, cells = [index[supply.node] for supply in some], []
        for name, stands in standing.items():
            before = f" ({stands[at].sum():,.0f})" if stands[at].any() else ""
            cells.append(f"{sum(supply.sizes[name] for supply in some):,.0f}{before}")
        return cells

    def limits(supply: MeteredStation) -> str:
        short = [f"{significant(supply.unserved_mwh)} MWh unserved"] * bool(supply.unserved_mwh)
        return ", ".join([*(words[limit] for limit in supply.limits), *short])

    order = sorted(supplies, key=lambda supply: -review.layout.spots[index[supply.node]])
    rows = [(supply.node, *sizes([supply]), limits(supply)) for supply in order]
    headings = (f"{asset.labels.one}|{unit_of(name)}" for asset in assets for name in asset.sizes)
    columns = ["Node", *headings, "Limits that bind"]
    note = aside("In brackets is what stands already.") if review.case.existing else ""
    total = ("Total", *sizes(order), "")
    return joined([tag("h3", "Each station's supply"), note, table(columns, rows, total)])


def coverage_section(review: Review) -> Html:
    words, lost = bullets(coverage_lines(review)), lost_by_trip(review)
    if not lost.any():
        return words
    routes, label = review.case.routes, review.case.sites.label
    rows = [
        (
            f"{label[routes.origin[trip]]} → {label[routes.destination[trip]]}",
            f"{routes.length_km[trip]:,.0f}",
            significant(lost[trip]),
        )
        for trip in np.argsort(-lost, kind="stable")[: min(np.count_nonzero(lost), _MOST_SHOWN)]
    ]
    busiest = [
        tag("h3", "The busiest trips left out"),
        table(["Trip", "Length|km", "Left out|vehicles a day"], rows),
        aside("All of them are in lost.csv."),
    ]
    return joined([words, pair(figure_of(review, "lost"), joined(busiest))])
