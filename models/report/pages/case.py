"""`case.html`: what was understood of a case, to be seen before it is planned."""

from __future__ import annotations

import os
from collections.abc import Iterator

import numpy as np

from ...assets.catalogue import kinds_in
from ...base.arrays import Floats
from ...base.errors import NoPlan, counted
from ...base.files import write_text
from ...case.case import Case
from ...case.tables import HOURS_A_DAY
from ...review.wording import significant
from ...solve.diagnosis import check_plannable
from ..description import grid_warnings, summary, warnings
from ..drawing import day_charts, maps
from ..drawing.figures import in_house_style
from ..html import Html, aside, bullets, document, joined, section, table, tag
from .parts import LONGEST_NOTE, assumption_list, captioned, contents, kicker, pair

_MOST_TRIPS, _MOST_PROFILES = 15, 12


def write_description(case: Case, path: str | os.PathLike[str]) -> None:
    """Write a case's map, trips, daily curves and notes as one HTML file that needs no network."""
    caption = "The wider a road, the more trips take it, both ways together."
    road = captioned(in_house_style(maps.case_map, case), "map", "Road, sites and traffic", caption)
    facts = [
        joined([tag("h3", heading), bullets(line.strip() for line in lines)])
        for heading, lines in summary(case).items()
        # The assumptions below say the same.
        if heading != "Charging"
    ]
    parts = {
        "road": ("What the case holds", pair(road, joined(facts))),
        "trips": ("Trips", _trips(case)),
        "days": ("The typical days", _days(case)),
        "assumptions": ("Assumptions", assumption_list(case)),
    }
    header = tag("header", kicker("A case as it was understood"), tag("h1", case.name))
    sections = [section(key, title, body) for key, (title, body) in parts.items()]
    page = document(f"{case.name}: the case", header, _notes(case), contents(parts), *sections)
    write_text(path, page)


def _notes(case: Case) -> Html:
    doubts, causes = warnings(case), []
    try:
        check_plannable(case)
        doubts += grid_warnings(case)
    except NoPlan as error:
        causes = [line.removeprefix("- ") for line in str(error).splitlines()]
    boxes = [
        tag("div", tag("p", tag("b", title)), bullets(n[:LONGEST_NOTE] for n in lines), css=css)
        for title, lines, css in (
            ("This case cannot be planned", causes, "verdict broken"),
            ("These values look like slips", doubts, "verdict warn"),
            ("Notes from reading the files", case.notes, "verdict warn"),
        )
        if lines
    ]
    words = "The files were read without a note, and no value looks like a slip."
    return joined(boxes or [tag("div", tag("p", words), css="verdict")])


def _trips(case: Case) -> Html:
    routes, label = case.routes, case.sites.label
    if not routes.per_day.any():
        return tag("p", "Nobody makes a trip.")
    rows = [
        (
            f"{label[routes.origin[trip]]} → {label[routes.destination[trip]]}",
            f"{routes.length_km[trip]:,.0f}",
            significant(routes.per_day[trip]),
        )
        for trip in np.argsort(-routes.per_day, kind="stable")[:_MOST_TRIPS]
    ]
    busiest = [
        tag("h3", f"The busiest of {counted(len(routes), 'trip')}"),
        table(["Trip", "Length|km", "Vehicles|a day"], rows),
    ]
    chart = in_house_style(day_charts.trip_lengths, case)
    return pair(captioned(chart, "lengths", "Trips by their length"), joined(busiest))


def _days(case: Case) -> Html:
    curves = list(_curves(case))
    figures = [
        captioned(in_house_style(day_charts.profile_chart, case, days, unit), f"day{k}", title)
        for k, (title, unit, days) in enumerate(curves[:_MOST_PROFILES])
    ]
    left_out = len(curves) - len(figures)
    more = aside(f"Not drawn: {counted(left_out, 'further profile')}.") if left_out else ""
    return joined([tag("div", *figures, css="gallery"), more])


def _curves(case: Case) -> Iterator[tuple[str, str, Floats]]:
    """A title, a unit and [days, 24] for each profile that the case uses."""
    profiles, prices = case.scenarios.profiles, case.prices
    for name, noun in (timing := case.timing_profiles).items():
        title = "Trips that set out" if noun == "trips" else "Vehicles that arrive to park"
        yield (
            title + f": {name}" * (name != "traffic"),
            f"% of a day's {noun}",
            100 * profiles[name],
        )
    for verb, price in (("bought", prices.buy_profile), ("sold", prices.sell_profile)):
        if price is not None:
            yield f"Price of energy {verb}", "$ a kWh", profiles[price]
    if case.has_grid:
        yield "Base load", "MW", case.feeder.load_mw.sum(axis=1).reshape(-1, HOURS_A_DAY)
    outputs = dict(own for kind in kinds_in(case) for own in kind.profiles.values())
    for name, title in outputs.items():
        yield title, "Share of rating", profiles[name]
    drawn = ("traffic", "pv", *timing, *outputs, prices.buy_profile, prices.sell_profile)
    for name in (name for name in profiles if name not in drawn):
        yield f"Profile {name}", "As given", profiles[name]
