"""`chargeplan check`: work out anew whether a plan keeps the rules, and what it costs."""

from __future__ import annotations

import argparse
import sys
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from ..base.errors import BadInput
from .arguments import Commands, add_case_arguments, parse_overrides

if TYPE_CHECKING:
    from ..case.case import Case
    from ..review.review import Review
    from ..review.service import Service

EXIT_BROKEN = 1
_SHOWN = 8


def add_parser(commands: Commands) -> None:
    summary = "check a plan against every rule of its case, and price it anew"
    parser = commands.add_parser(
        "check",
        help=summary,
        description=summary.capitalize() + ".",
        epilog="Exit status: 0 every rule holds, with or without warnings; 1 a rule is broken; "
        "2 bad input.",
    )
    add_review_arguments(parser)


def add_review_arguments(parser: argparse.ArgumentParser) -> None:
    add_case_arguments(parser)
    parser.add_argument("plan", metavar="PLAN.json", help="a plan, or the folder that holds it")
    parser.add_argument(
        "--as-planned",
        action="store_true",
        help="first change the case by the --set values that the plan records",
    )
    parser.add_argument(
        "--profiles",
        action="append",
        default=[],
        metavar="FILE",
        help="also price the plan on this table of scenarios; may be repeated",
    )


def run(args: argparse.Namespace) -> int:
    review = review_from(args)
    for heading, lines in _sections(review).items():
        if lines:
            print(heading, *lines, sep="\n  ", end="\n\n")
    return conclude(review)


def review_from(args: argparse.Namespace) -> Review:
    """Check the plan against the case that the arguments name, whatever the plan's file says."""
    from conic import on_first_compile

    from ..readers.case import load_case
    from ..readers.plan import load_plan
    from ..review.review import check
    from ..review.wording import as_flags

    on_first_compile(lambda: print("Compiling kernels, only this once.", file=sys.stderr))
    if args.case.endswith(".json") and not args.plan.endswith(".json"):
        raise BadInput(f"{args.case} looks like a plan. Give the case first, and then the plan.")
    plan = load_plan(args.plan)
    given, recorded = parse_overrides(args.set), _as_set(dict(plan.overrides))
    overrides = recorded | given if args.as_planned else given
    case = load_case(args.case, overrides)
    review = check(case, plan, profiles=args.profiles)
    review = replace(review, notes=(*review.notes, *_differences(recorded, overrides, plan.method)))
    applied = [f"The case is changed by {as_flags(overrides)}."] * (overrides != given)
    for note in (*case.notes, *applied, *review.notes):
        print(f"Note: {note}", file=sys.stderr)
    return review


def _differences(recorded: dict[str, Any], used: dict[str, Any], method: str) -> list[str]:
    from ..review.wording import as_flags

    if missing := {k: v for k, v in recorded.items() if k not in used or used[k] != v}:
        return [
            f"The plan was made with {as_flags(missing)}, but is checked without: its lower bound "
            "need not hold here. To check it as it was made, add --as-planned."
        ]
    # A plan without a method is another program's, and records no overrides.
    if method and (added := {k: v for k, v in used.items() if k not in recorded}):
        return [f"The plan was made without {as_flags(added)}: its lower bound need not hold here."]
    return []


def print_findings(review: Review) -> None:
    from ..review.wording import abridged

    for word, findings in (("Warning,", review.warnings), ("BROKEN", review.broken)):
        for line in abridged(findings):
            print(word, line)


def conclude(review: Review) -> int:
    """Print the warnings, the broken rules and the verdict; return the exit status."""
    from ..review.wording import verdict

    print_findings(review)
    if not review.ok:
        # Another case, or other keys, is the likely cause, and its note has scrolled away by now.
        for note in review.notes:
            print(f"Note: {note}")
    print(verdict(review))
    return 0 if review.ok else EXIT_BROKEN


def _sections(review: Review) -> dict[str, list[str]]:
    from ..review import wording
    from ..review.ac import ac_summary

    limits = [wording.bottleneck_line(bottleneck) for bottleneck in review.bottlenecks]
    shortages = [wording.shortage_line(shortage) for shortage in review.shortages]
    others = review.on_profiles.items()
    supplies = {supply.node: supply for supply in review.supplies}
    worth = [wording.worth_line(supplies[at], each) for at, each in review.connection_worth.items()]
    short = sorted((s for s in review.supplies if s.unserved_mwh), key=lambda s: -s.unserved_mwh)
    return {
        f"{'Cost in $ a year':<18}{'in the plan':>16}{'worked out':>16}": _costs(review),
        "Trips": wording.coverage_lines(review),
        "Energy": wording.energy_lines(review.case, review.energy),
        "Exact AC power flow": ac_summary(review.case, review.ac) if review.case.has_grid else [],
        **{
            _service_heading(review.case, own): _service(review.case, own)
            for own in review.services
        },
        "What to reinforce": _first(limits) + wording.headroom(review) + _first(worth),
        "Unserved charging": _first(shortages) + _first([*map(wording.unserved_line, short)]),
        "On other profiles": [wording.profile_line(name, other, review) for name, other in others],
    }


def _costs(review: Review) -> list[str]:
    from ..review.wording import dollars

    stated, true = vars(review.plan.cost), vars(review.cost)
    total, *parts = stated | true
    return [
        f"{part.replace('_', ' '):<16}"
        + "".join(f"{dollars(cost.get(part, 0)):>16}" for cost in (stated, true))
        for part in (*parts, total)
    ]


def _service_heading(case: Case, service: Service) -> str:
    whose = f" of the {service.charger.name} spots" * bool(case.chargers)
    return f"Service{whose} in each station's busiest hour, and use over the year"


def _service(case: Case, service: Service) -> list[str]:
    from ..review.wording import use_text, wait_text

    use, is_shown = service.use, service.is_present | (not case.chargers)
    rows = [
        f"{case.sites.label[site]:<16} {service.spots[k]:7.4g} {service.busy[k]:7.2f} "
        f"{service.normal_level[k]:7.1%} {service.poisson_level[k]:7.1%} "
        f"{wait_text(service.wait_minutes[k]):>9} {use_text(use[k]):>5}  "
        f"{case.scenarios.hour_name(service.worst_hour[k]) if service.busy[k] else '-'}"
        for k, site in enumerate(service.site)
        if is_shown[k]
    ]
    header = f"{'node':<16} {'spots':>7} {'busy':>7} {'normal':>7} {'Poisson':>7}"
    return [f"{header} {'wait, min':>9} {'use':>5}  hour", *rows] if rows else []


def _first(lines: list[str]) -> list[str]:
    rest = [f"... and {len(lines) - _SHOWN:,} more."] if len(lines) > _SHOWN else []
    return lines[:_SHOWN] + rest


def _as_set(recorded: dict[str, Any]) -> dict[str, Any]:
    """JSON has no infinity, so a plan records it as text."""
    return {key: float(value) if value == "inf" else value for key, value in recorded.items()}
