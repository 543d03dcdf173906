"""The report's parts on what happens at the stations: stops, energy, waits and use."""

from __future__ import annotations

import numpy as np

from ...assets.station import spots_noun, spots_text
from ...case.case import Case
from ...case.service import ServiceLevel, WaitLimit
from ...review.review import Review
from ...review.service import Service
from ...review.wording import energy_lines, significant, use_text, wait_text
from ..html import Html, aside, bullets, joined, table, tag
from ..numbers import money_unit
from ..tables import asset_tables
from .parts import LONGEST_NOTE, pair

_MOST_LEVELS = 30


def energy_section(review: Review) -> Html:
    layout, rows = review.layout, []
    for k, charger in enumerate(review.case.classes):
        visits = layout.per_day * (layout.driving.charger == k)
        if stops := visits.sum():
            means = (visits @ amount / stops for amount in (layout.kwh, layout.minutes))
            rows.append((charger.name, *map(significant, (stops, *means))))
    columns = ["Class", "Stops|a day", "Mean energy|kWh", "Mean length|minutes"]
    note = aside("Each stop's place, class, energy and length is in charging.csv.")
    words = bullets(line[:LONGEST_NOTE] for line in energy_lines(review.case, review.energy))
    return pair(words, joined([table(columns, rows), note])) if rows else words


def station_table(review: Review) -> Html:
    """A row for each class that a station has. What they share stands in the first."""
    case, layout, of = review.case, review.layout, asset_tables(review)["stations"]
    unit, symbol = money_unit(sum(of["investment"]) / max(len(of["node"]), 1))
    spots, standing = layout.pools[layout.stations], case.sites.standing_spots[layout.stations]
    stops, wait, use, is_present = (
        np.column_stack([getattr(service, name) for service in review.services])
        for name in ("stops_a_day", "wait_minutes", "use", "is_present")
    )

    def counts(at: tuple[int, int] | slice) -> dict[str, str]:
        return {
            "Spots|": spots_text(spots[at].sum()),
            "New|spots": spots_text((spots[at] - standing[at]).sum()),
            "Stops|a day": f"{stops[at].sum():,.0f}",
        }

    invest, rows = f"Invest|{symbol}", []
    for k in np.argsort(-spots.sum(axis=1), kind="stable").tolist():
        shared = {
            "Fed from": f"bus {of['bus'][k]}" if of["bus"][k] else "its own meter",
            invest: f"{of['investment'][k] / unit:,.1f}",
        }
        for c in np.flatnonzero(is_present[k]).tolist() or [0]:
            row = {"Node": of["node"][k], "Class": case.classes[c].name} | counts((k, c)) | shared
            rows.append(row | {"Wait|minutes": wait_text(wait[k, c]), "Use|": use_text(use[k, c])})
            shared = {}
    total = {"Node": "Total", invest: f"{sum(of['investment']) / unit:,.1f}"} | counts(slice(None))
    columns = ["Node", *["Fed from"] * case.has_grid, *["Class"] * bool(case.chargers), "Spots|"]
    columns += ["New|spots"] * bool(case.sites.stands.any())
    columns += ["Stops|a day", "Wait|minutes", "Use|", invest]
    *cells, last = ([row.get(name, "") for name in columns] for row in (*rows, total))
    note = (
        "The wait is an estimate of the mean in the busiest hour. Use is the share of the year for "
        "which a spot is taken."
    )
    heading = tag("h3", "Spots, waits and investment")
    return joined([heading, table(columns, cells, last), aside(note)] if rows else [])


def service_checks(case: Case, service: Service) -> Html:
    shown = np.flatnonzero(service.is_present | (not case.chargers))
    if not len(shown):
        return Html()
    whose = f" of the {spots_noun(case, service.charger)}" * bool(case.chargers)
    if isinstance(rule := service.charger.service, ServiceLevel):
        note, figures = _levels(service, rule)
        order, worst = service.poisson_level, "lowest"
    else:
        note, figures = _waits(service, rule)
        order, worst = -service.wait_minutes, "longest"
    rows = [
        (
            case.sites.label[service.site[k]],
            spots_text(service.spots[k]),
            f"{service.busy[k]:,.1f}",
            *(cells[k] for cells in figures.values()),
            case.scenarios.hour_name(service.worst_hour[k]) if service.busy[k] else "no traffic",
        )
        for k in shown[np.argsort(order[shown], kind="stable")[:_MOST_LEVELS]]
    ]
    rest = f"These are the {worst} {len(rows)}; stations.csv has all {len(shown):,}."
    return joined(
        [
            tag("h3", f"Service{whose} in each station's busiest hour"),
            aside(note, " ", f"The {worst} come first." if len(rows) == len(shown) else rest),
            table(["Node", "Spots|", "Busy|mean", *figures, "Busiest hour"], rows),
        ]
    )


def _levels(service: Service, rule: ServiceLevel) -> tuple[str, dict[str, list[str]]]:
    note = (
        "The service level is the chance that no vehicle waits in that hour. The target is "
        f"{100 * rule.level:g}%. Stations are sized by the normal approximation; the Poisson level "
        "is exact."
    )
    levels = {"Normal|%": service.normal_level, "Poisson|%": service.poisson_level}
    return note, {
        name: [_marked(f"{100 * chance:.1f}", chance < rule.level - 1e-6) for chance in chances]
        for name, chances in levels.items()
    }


def _waits(service: Service, rule: WaitLimit) -> tuple[str, dict[str, list[str]]]:
    note = (
        f"The mean wait may be up to {rule.minutes:g} minutes. It is worked out for stops of "
        f"{rule.session_minutes:g} minutes, the case's session_minutes. Where the plan's own stops "
        "are longer, so is the true wait."
    )
    return note, {
        "Wait|minutes": [*map(_marked, map(wait_text, service.wait_minutes), service.is_short)],
        "Mean stop|minutes": [f"{each:,.0f}" if each else "-" for each in service.stop_minutes],
    }


def _marked(text: str, is_short: bool) -> str:
    return tag("span", text, css="short" if is_short else "")
