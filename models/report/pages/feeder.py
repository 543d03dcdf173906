"""The report's sections on a feeder."""

from __future__ import annotations

from ...assets.asset import GridAsset
from ...base.errors import listed
from ...review import wording
from ...review.review import Review
from ...review.wording import dollars, significant
from ..html import Html, aside, joined, table, tag
from ..tables import asset_tables
from .parts import figure_of, pair


def feeder_section(review: Review) -> Html:
    return joined(
        [
            pair(figure_of(review, "loading"), figure_of(review, "voltage")),
            pair(figure_of(review, "day"), _built(review)),
        ]
    )


def reinforcement_section(review: Review) -> Html:
    return joined([_limits(review), _shortages(review)])


def _built(review: Review) -> Html:
    tables, assets = asset_tables(review), review.layout.assets
    shown = (each.shown(tables[each.listing.key]) for each in assets if isinstance(each, GridAsset))
    return joined(
        joined([tag("h3", own.title), table(own.columns, own.rows, own.total)])
        for own in shown
        if own.rows
    )


def _limits(review: Review) -> Html:
    caution = (
        "A limit that is nearly reached may still have pushed stations or plants elsewhere: to "
        "value that too, compare plans made with and without the upgrade."
    )
    headroom = [tag("p", line) for line in wording.headroom(review)]
    if not review.bottlenecks:
        return joined([*headroom, aside(caution)])
    rows = [
        (
            wording.limit_name(limit).replace(" MVA", "\u00a0MVA"),
            significant(limit.hours_a_year),
            dollars(limit.marginal_saving),
            "" if limit.step_saving is None else dollars(limit.step_saving),
            limit.worst_hour,
        )
        for limit in review.bottlenecks
    ]
    columns = ["Limit", "Binds|h a year", "Rate|$ a year", "Saving|$ a year", "Dearest hour"]
    meaning = (
        "The saving is that of one step: 1 MVA more on a line, or 0.01 p.u. more room at a bus, "
        "with this plan's stations, stops and plants. The rate is the worth of such a step at "
        "the margin."
    )
    lines = [limit for limit in review.bottlenecks if limit.kind == "line"]
    advice = [f"Line {limit.place}:{wording.upgrade_advice(limit)}" for limit in lines[:3]]
    headroom = [*(tag("p", line) for line in advice), *headroom]
    return joined([table(columns, rows), aside(meaning), *headroom, aside(caution)])


def _shortages(review: Review) -> Html:
    if not review.shortages:
        return (
            tag("p", "The feeder serves all its charging.")
            if review.operation.solved.all()
            else Html()
        )
    rows = [
        (
            f"{short.bus}, for {listed(short.stations)}",
            significant(short.mwh_a_year),
            significant(short.hours_a_year),
            significant(short.peak_mw),
            short.worst_hour,
        )
        for short in review.shortages
    ]
    columns = ["Bus and stations", "Unserved|MWh a year", "During|h a year", "Peak|MW", "Most in"]
    return joined([tag("h3", "Unserved charging"), table(columns, rows)])
