"""The CASE argument and `--set`, which several commands share."""

from __future__ import annotations

import argparse
import math
import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, TypeAlias

from ..base.errors import BadInput, quoted

if TYPE_CHECKING:
    from ..case.case import Case

Commands: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"
CASE_HELP = "a TOML file or its folder, or a bundled case: trucks, corridor, paper-1 ... paper-6"


def add_case_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", metavar="CASE", help=CASE_HELP)
    add_set_argument(parser)


def add_set_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="change a key of the case, as in pv.max_plants=3 or vehicles.200km.range_km=250; "
        "may be repeated",
    )


def case_from(args: argparse.Namespace) -> Case:
    """Load the case that the arguments name, and show what its readers skipped or assumed."""
    from ..readers.case import load_case

    case = load_case(args.case, parse_overrides(args.set))
    for note in case.notes:
        print(f"Note: {note}", file=sys.stderr)
    return case


def parse_overrides(assignments: Iterable[str]) -> dict[str, Any]:
    overrides = {}
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        if not equals or not key.strip():
            raise BadInput(f"--set {quoted(assignment)}: write KEY=VALUE, as in pv.max_plants=3.")
        overrides[key.strip()] = parse_value(value)
    return overrides


def parse_value(text: str) -> Any:
    """A TOML value; or else text, which needs no quotes; or None, for the default, if empty."""
    from ..readers.tables.settings import parse_toml
    from ..readers.tables.text import TextFile

    text = text.strip()
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    try:
        return parse_toml(TextFile("--set", f"value = {text}"))["value"]
    except BadInput:
        fraction = text.startswith(".") and text[1:].isdecimal()
        return float(text) if fraction else text or None


def as_json(overrides: dict[str, Any]) -> dict[str, Any]:
    """JSON has no infinity and no dates: such values stay as the text that `--set` reads."""
    return {
        key: value
        if isinstance(value, str | int | None)
        or (isinstance(value, list) and all(isinstance(each, str) for each in value))
        or (isinstance(value, float) and math.isfinite(value))
        else str(value)
        for key, value in overrides.items()
    }
