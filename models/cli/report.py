"""`chargeplan report`: write a plan's report and tables."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from ..base.errors import BadInput
from ..report import NEEDS_MATPLOTLIB, NEEDS_OPENPYXL, can_draw, can_write_workbooks
from .arguments import Commands
from .check import add_review_arguments, conclude, print_findings, review_from

if TYPE_CHECKING:
    from ..review.review import Review

REPORT = "report.html"
WORKBOOK = "results.xlsx"
_OPTIONAL_TABLES = ("upgrades", "lost", "routes", "hourly_buses", "hourly_lines", "hourly_sites")
_RESULTS = (REPORT, WORKBOOK, "plan.geojson", *(f"{name}.csv" for name in _OPTIONAL_TABLES))


def add_parser(commands: Commands) -> None:
    summary = "check a plan, and write its report and tables"
    parser = commands.add_parser("report", help=summary, description=summary.capitalize() + ".")
    add_review_arguments(parser)
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="folder to write to (default: the plan's)"
    )
    parser.set_defaults(no_report=False)
    _add_table_arguments(parser)


def add_result_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--no-report", action="store_true", help="write no HTML, only the tables")
    _add_table_arguments(parser)


def _add_table_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--hourly",
        action="store_true",
        help="also write each typical day's hours for every bus, line and metered station",
    )
    parser.add_argument("--excel", action="store_true", help=f"also write all tables as {WORKBOOK}")


def require_extras(args: argparse.Namespace) -> None:
    """Before any long work."""
    if args.excel and not can_write_workbooks():
        raise BadInput(f"--excel: {NEEDS_OPENPYXL}")


def run(args: argparse.Namespace) -> int:
    require_extras(args)
    review, plan = review_from(args), Path(args.plan)
    folder = args.out or (plan if plan.is_dir() else plan.parent)
    for path in write_results(review, folder, args):
        print(f"Wrote {path}")
    status = conclude(review)
    if status == 0 and not can_draw():
        raise BadInput(NEEDS_MATPLOTLIB)
    return status


def report_new_plan(review: Review, folder: Path, args: argparse.Namespace) -> None:
    """What follows `plan.json`. The tables alone solve no hour of a feeder again."""
    from ..review.supply import refill_warnings

    written = write_results(review, folder, args)
    print(f"Wrote {', '.join(path.name for path in written)} beside it")
    mention_earlier_results(folder, written)
    if folder / REPORT in written:
        print_findings(review)
        return
    for finding in refill_warnings(review.layout):
        print("Warning,", finding)
    if not args.no_report:
        print(f"{NEEDS_MATPLOTLIB} Then `chargeplan report` writes {REPORT} for this plan.")


def write_results(review: Review, folder: Path, args: argparse.Namespace) -> list[Path]:
    from ..report.tables import write_tables

    tables = write_tables(review, folder, hourly=args.hourly)
    for path in (path for path, is_written in tables.items() if not is_written):
        print(f"Note: {path} holds some other table, and is left as it is.", file=sys.stderr)
    written = [path for path, is_written in tables.items() if is_written]
    if args.excel:
        from ..report.workbook import write_workbook

        write_workbook(review, folder / WORKBOOK, hourly=args.hourly)
        written.append(folder / WORKBOOK)
    if not args.no_report and can_draw():
        from ..report.pages.plan import write_report

        write_report(review, folder / REPORT)
        written.append(folder / REPORT)
    return written


def mention_earlier_results(
    folder: Path, written: list[Path], names: tuple[str, ...] = _RESULTS
) -> None:
    for path in (folder / name for name in names):
        if path not in written and path.exists():
            print(f"Note: {path} is from an earlier run, and out of date.", file=sys.stderr)
