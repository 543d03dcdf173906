"""The report's first screen, which answers a board."""

from __future__ import annotations

import math

from ...base.errors import counted
from ...review import wording
from ...review.review import Review
from ...review.supply import refill_warnings
from ..html import Html, bullets, joined, tag
from ..numbers import gap_text, money, money_at_most, three_digits
from ..outcome import Outcome, built_in_words, outcome_of
from .parts import LONGEST_NOTE, cards, kicker

_ENDINGS = {
    "time_limit": "The search stopped at its time limit; a longer one may find a cheaper plan.",
    "interrupted": "The search was cut short; a longer one may find a cheaper plan.",
}
_LEAST_SHORTAGE = 1e-4
"""A smaller share of unserved charging is left to the tables."""


def answer(review: Review) -> Html:
    outcome = outcome_of(review)
    return joined(
        [
            kicker("Charging plan"),
            tag("h1", review.case.name),
            tag("p", " ".join(_sentences(review, outcome)), css="answer"),
            cards(_cards(review, outcome)),
            _verdict(review),
        ]
    )


def _sentences(review: Review, outcome: Outcome) -> list[str]:
    *first, last = built_in_words(review.layout)
    built = f"{', '.join(first)}, and {last}" if first else last
    has_earlier = bool(review.case.sites.stands.any())
    verb = "This plan has" if not review.ok else "Extend to" if has_earlier else "Build"
    sentences, total = [f"{verb} {built}."], money(review.cost.total)
    if outcome.served_share < 1:
        share = wording.share_text(outcome.served_share)
        sentences.append(f"That serves {share} of the vehicles that must charge.")
    invests = f"It takes an investment of {money(outcome.investment)}"
    if outcome.baseline and outcome.added_cost is not None:
        change = "adds {} a year to" if outcome.added_cost >= 0 else "saves {} a year of"
        sentences.append(
            f"{invests}, and {change.format(money(abs(outcome.added_cost)))} the "
            f"{money(outcome.baseline)} that the grid costs without it: {total} a year in all."
        )
    elif math.isfinite(review.cost.total):
        sentences.append(f"{invests}, and costs {total} a year in all.")
    if outcome.gap is not None and outcome.gap_money is not None:
        amount = money_at_most(outcome.gap_money)
        sentences.append(
            f"No plan can be more than {amount} a year or {gap_text(outcome.gap)} cheaper."
        )
    return sentences


def _cards(review: Review, outcome: Outcome) -> list[tuple[str, str, str]]:
    layout, stands = review.layout, review.case.sites.stands
    count, size = layout.assets[0].headline(layout.built)
    if stands.any():
        size = f"{count} in all, with {size}"
        count = counted((layout.is_open & ~stands).sum(), "new station")
    lost = getattr(review.cost, "lost_trips", 0.0)
    holds = f"; {money(lost)} of it is the price put on trips left out" if lost else ""
    if outcome.added_cost is None:
        why = "the grid cannot run without the plan, so there is no baseline"
        words = f"base load included: {why}" if outcome.baseline is None else "an hour is unsolved"
        yearly = ("Yearly cost", money(review.cost.total), words)
    else:
        what = f"over a baseline of {money(outcome.baseline)}" if outcome.baseline else ""
        words = what or "investment with interest, energy and charges"
        yearly = ("Adds to the yearly cost", money(outcome.added_cost), words + holds)
        if outcome.added_cost < 0:
            words = what.replace("over", "of") or "sales exceed all costs"
            yearly = ("Saves each year", money(-outcome.added_cost), words)
    each = outcome.cost_per_kwh
    per_kwh = "none" if not outcome.charged_mwh else "unknown"
    if each is not None:
        per_kwh = f"{three_digits(each)}\u00a0$"
    energy = f"for {wording.significant(outcome.charged_mwh)} MWh a year"
    needed = wording.significant(layout.driving.needed_per_day)
    proof = ("no proof", "of how near to cheapest this one is")
    if outcome.gap is not None and outcome.gap_money is not None:
        proof = (
            money_at_most(outcome.gap_money),
            f"a year: a proven gap of {gap_text(outcome.gap)}",
        )
    return [
        ("To build", count, size if stands.any() else f"with {size}"),
        ("To invest", money(outcome.investment), "at the start, for all that is new"),
        yearly,
        ("Cost for each kWh charged", per_kwh, energy + ", trips left out aside" * bool(lost)),
        (
            "Trips served",
            wording.share_text(outcome.served_share),
            f"of {needed} a day that must charge",
        ),
        ("The most that any plan could save", *proof),
    ]


def _verdict(review: Review) -> Html:
    """What a reader must know before trusting the answer."""
    plan = review.plan
    cautions: list[str] = [note[:LONGEST_NOTE] for note in review.notes]
    cautions += [
        each.message[0].upper() + each.message[1:] for each in refill_warnings(review.layout)
    ]
    if review.warnings:
        link = tag("a", counted(len(review.warnings), "warning"), href="#checks")
        cautions.append(joined(["Checks beyond the model's rules give ", link, "."]))
    if review.unserved_share >= _LEAST_SHORTAGE:
        share, mwh = f"{100 * review.unserved_share:.2g}%", wording.significant(review.unserved_mwh)
        cautions.append(f"{share} of the charging asked for goes unserved: {mwh} MWh a year.")
    cautions += [_ENDINGS[plan.status]] if plan.status in _ENDINGS else []
    broken = bullets(wording.abridged(review.broken))
    headline = tag("p", tag("b", wording.verdict(review)))
    return joined(
        [
            tag("div", headline, broken, css="verdict" if review.ok else "verdict broken"),
            tag("div", *(tag("p", line) for line in cautions), css="verdict warn")
            if cautions
            else "",
        ]
    )
