"""`report.html`: the answer first, then the figures, the checks and the tables."""

from __future__ import annotations

import math
import os
from dataclasses import asdict

import numpy as np

from ...assets.catalogue import investments
from ...base.errors import counted
from ...base.files import write_text
from ...review import wording
from ...review.ac import ac_summary
from ...review.review import Review
from ...review.wording import dollars
from ..html import Html, aside, bullets, document, joined, section, table, tag
from ..numbers import money_unit
from ..outcome import part_names
from .answer import answer
from .feeder import feeder_section, reinforcement_section
from .parts import LONGEST_NOTE, MOST_NOTES, assumption_list, contents, figure_of, pair
from .stations import energy_section, service_checks, station_table
from .supply import coverage_section, supply_section, supply_table


def write_report(review: Review, path: str | os.PathLike[str]) -> None:
    """Write a checked plan as one HTML file that needs no network."""
    case = review.case
    maps = ["road", *["supply"] * bool(review.supplies), *["grid"] * case.has_grid]
    parts = {
        "assumptions": ("Assumptions", assumption_list(case)),
        "build": ("What to build", tag("div", *(figure_of(review, n) for n in maps), css="pair")),
        "costs": ("Costs", pair(figure_of(review, "costs"), _cost_table(review))),
        "energy": ("Energy and stops", energy_section(review)),
    }
    if wording.coverage_lines(review):
        parts["trips"] = ("Trips", coverage_section(review))
    if review.supplies:
        parts["supply"] = ("What to ask of the utility", supply_section(review))
    if case.has_grid:
        parts["grid"] = ("The grid", feeder_section(review))
        parts["reinforce"] = ("What to reinforce", reinforcement_section(review))
    tables = joined([station_table(review), supply_table(review) if review.supplies else ""])
    parts["tables"] = ("Each station", tables or tag("p", "There is none."))
    parts["checks"] = ("Checks", _checks(review))
    parts["search"] = ("The search", _search(review))
    sections = [section(key, title, body) for key, (title, body) in parts.items()]
    header = tag("header", answer(review), contents(parts))
    write_text(path, document(f"{case.name}: charging plan", header, *sections))


def _cost_table(review: Review) -> Html:
    cost, invested = asdict(review.cost), investments(review.layout.assets, review.layout.built)
    invested["total"] = sum(invested.values())
    # In some currencies whole units would make the columns too wide.
    unit, symbol = money_unit(np.nanmax(np.abs([*cost.values(), invested["total"]])) / 1e7)
    *rows, total = (
        (
            name,
            dollars(invested[part] / unit) if invested.get(part) or part == "total" else "",
            dollars(cost[part] / unit),
        )
        for part, name in (part_names(review.case) | {"total": "Total"}).items()
        if part in cost
    )
    columns = ["Part", f"Investment|{symbol}", f"Cost|{symbol} a year"]
    notes = [
        f"At {100 * review.case.prices.discount_rate:g}% interest.",
        "Grid connections are the line and the substation that feed each station.",
        "Energy is all that is bought, less what is sold.",
    ]
    if review.case.has_grid:
        notes.append("It includes the feeder's base load and losses.")
    if "demand" in cost:
        notes.append("The demand charge is what the utility asks for each kW of connection.")
    note = " ".join(notes)
    return joined([table(columns, rows, total), aside(note)])


def _search(review: Review) -> Html:
    plan, case = review.plan, review.case
    bound = "none" if plan.lower_bound is None else f"{math.floor(plan.lower_bound):,} $ a year"
    grid = (
        f", on a grid of {counted(len(case.feeder.labels), 'bus', 'buses')}"
        if case.has_grid
        else ""
    )
    facts = [
        f"Lower bound that the search proved: {bound}.",
        f"It chose among {counted(len(case.sites), 'site')} for "
        f"{case.routes.per_day.sum():,.0f} trips a day{grid}, over "
        f"{counted(len(case.scenarios.names), 'typical day')}.",
    ]
    if plan.method:
        facts.append(f"Method: {plan.method[:100]}, for {plan.seconds:,.1f} s.")
    if plan.overrides:
        facts.append(f"Made with {wording.as_flags(plan.overrides)[:LONGEST_NOTE]}.")
    notes = [note[:LONGEST_NOTE] for note in plan.notes[:MOST_NOTES]]
    words = bullets([*facts, *notes], css="aside")
    return pair(figure_of(review, "convergence"), words) if plan.history else words


def _checks(review: Review) -> Html:
    others = [wording.profile_line(name, on, review) for name, on in review.on_profiles.items()]
    warnings = [finding.message for finding in review.warnings[:MOST_NOTES]]
    ac = ac_summary(review.case, review.ac) if review.case.has_grid else []
    paragraphs = [tag("p", text[:1].upper() + text[1:]) for text in warnings]
    return joined(
        [
            aside(
                "Every route was driven and every hour of the typical days priced anew, from the "
                "case and the plan alone. The lower bound is the search's own. The checks below do "
                "without the model's approximations."
            ),
            tag("div", *paragraphs, css="verdict warn") if paragraphs else "",
            joined([tag("h3", "Exact AC power flow"), bullets(ac)]) if ac else "",
            joined([tag("h3", "The plan on other profiles"), bullets(others)]) if others else "",
            *(service_checks(review.case, service) for service in review.services),
        ]
    )
