"""`chargeplan describe`: validate a case and say what it holds."""

import argparse

from .arguments import Commands, add_case_arguments, case_from


def add_parser(commands: Commands) -> None:
    summary = "validate a case and say what it holds"
    parser = commands.add_parser("describe", help=summary, description=summary.capitalize() + ".")
    add_case_arguments(parser)


def run(args: argparse.Namespace) -> int:
    case = case_from(args)
    print(f"{case.name}: {len(case.sites)} sites, {len(case.flows)} flows that must charge")
    return 0
