"""The table of scenarios: 24 rows for each typical day."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...base import limits
from ...base.arrays import Floats, Indices
from ...base.errors import BadInput, Findings, counted, listed, quoted, suggestion
from ...base.fields import Rule
from ...case.tables import HOURS_A_DAY, TypicalDays
from ..tables.columns import Columns
from ..tables.headers import as_table
from ..tables.table import Table, header_key

PROBABILITY_TOLERANCE = 1e-6
_OUTPUT = Rule("number", least=0, unit="pu")
RULES = {
    "scenario": Rule("text"),
    "probability": Rule("number", least=0, most=1),
    "hour": Rule("whole", least=0, most=HOURS_A_DAY - 1),
    "traffic": Rule("number", least=0, unit="pu"),
    "pv": _OUTPUT,
}
_INDEX_COLUMNS = ("scenario", "probability", "hour")


class Output(NamedTuple):
    """An asset's profile, and the column in which these tables of places may name another."""

    default: str
    column: str
    tables: Sequence[Columns | None]


def read_profiles(
    source: Any,
    loads: Columns | None,
    outputs: Sequence[Output],
    prices: Mapping[str, str],
    arrivals: Mapping[str, str],
    findings: Findings,
) -> TypicalDays | None:
    """The scenarios, with the columns that loads, assets, and keys of prices or arrivals name."""
    if source is None:
        return None
    named = [*prices.values(), *arrivals.values(), *(loads["profile"] if loads else ())]
    for default, column, tables in outputs:
        named += [default, *(name for places in tables if places for name in places[column])]
    expected = dict.fromkeys(filter(None, named), Rule("number", default=0.0)) | RULES
    table = as_table(source, "scenarios.profiles", expected)
    remedy = "Group the days into fewer scenarios."
    limits.enforce(len(table), limits.HOURS, f"{table.name} has {{}} hours", remedy)
    rules = dict.fromkeys(_named_columns(table, loads, "profile"), Rule("number", unit="pu"))
    for keys, rule in (prices, Rule("number", unit="$/kWh")), (arrivals, RULES["traffic"]):
        for key, name in keys.items():
            if name in _INDEX_COLUMNS or table.find(name) is None:
                raise BadInput(f"{key}: {_no_such_profile(name, table)}")
            rules[name] = rule
    for default, column, tables in outputs:
        for places in tables:
            rules |= dict.fromkeys(_named_columns(table, places, column, default), _OUTPUT)
    rules |= RULES
    needed = {output.default for output in outputs if output.tables}
    for default, _, _ in outputs:
        rules[default] = _OUTPUT if default in needed else replace(_OUTPUT, default=0.0)
    columns = Columns(table, rules, findings)
    if not len(table):
        raise BadInput(f"{table.name}: the table has no scenarios.")
    if np.isnan(columns["hour"]).any() or not all(columns["scenario"]):
        return None
    names = {name: k for k, name in enumerate(dict.fromkeys(columns["scenario"]))}
    scenario = np.array([names[name] for name in columns["scenario"]])
    probability = _probabilities(columns, scenario)
    rows = _rows_by_hour(columns, scenario, list(names))
    profiles = {name: columns[name][rows] for name in rules if name not in _INDEX_COLUMNS}
    return TypicalDays(tuple(names), probability, profiles)


def further_profiles(source: Any) -> dict[str, Floats]:
    """[scenarios, 24] for each column of a table of scenarios beyond those that all have."""
    headers = as_table(source, "scenarios.profiles", RULES).headers
    names = {name: name for name in headers if name and header_key(name) not in RULES}
    days = read_profiles(source, None, (), names, {}, Findings())
    return {name: days.profiles[name] for name in names} if days else {}


def _named_columns(
    table: Table, user: Columns | None, column: str, default: str = "pv"
) -> list[str]:
    """The profiles that a column of another table names, reporting those that do not exist."""
    if user is None:
        return []
    names = user[column]
    known = [name for name in dict.fromkeys(names) if name and table.find(name) is not None]
    usable = {"", default, *known}.difference(_INDEX_COLUMNS)
    first_use = {name: row for row, name in reversed(list(enumerate(names)))}
    unknown = sorted(row for name, row in first_use.items() if name not in usable)

    def cause(row: int) -> str:
        return _no_such_profile(names[row], table)

    if user.table.row_word == "line":
        # A MATPOWER case has no such column: a key names the profile of all its loads.
        user.findings.faults += [f"grid.load_profile: {cause(row)}" for row in unknown]
    else:
        user.fault(unknown, column, cause)
    return known


def _no_such_profile(name: str, table: Table) -> str:
    return (
        f"{quoted(name)} is not a profile in {table.name}, whose columns are "
        f"{listed(table.headers, 12)}.{suggestion(name, table.headers)}"
    )


def _probabilities(columns: Columns, scenario: Indices) -> Floats:
    given, table = columns["probability"], columns.table
    first = np.unique(scenario, return_index=True)[1]
    probability = given[first]
    differing = np.flatnonzero(abs(given - probability[scenario]) > 1e-12)
    columns.fault(
        differing[np.unique(scenario[differing], return_index=True)[1]],
        "probability",
        lambda row: (
            f"{given[row]:.9g} differs from {probability[scenario[row]]:.9g} in row "
            f"{table.rows[first[scenario[row]]]}. A scenario has one probability in all its rows."
        ),
    )
    if not len(differing) and abs(probability.sum() - 1) > PROBABILITY_TOLERANCE * (1 + 1e-6):
        columns.findings.faults.append(
            f"{table.name}, column probability: the {counted(len(first), 'scenario')} sum to "
            f"{probability.sum():.9g}. They must sum to 1 within {PROBABILITY_TOLERANCE:g}."
        )
    return probability


def _rows_by_hour(columns: Columns, scenario: Indices, names: list[str]) -> Indices:
    """[scenarios, 24]: the row that holds each hour."""
    table, hour = columns.table, columns["hour"].astype(np.int64)
    slots, first = np.unique(scenario * HOURS_A_DAY + hour, return_index=True)
    rows = np.full((len(names), HOURS_A_DAY), -1)
    rows.ravel()[slots] = first
    columns.fault(
        np.setdiff1d(np.arange(len(table)), first),
        "hour",
        lambda row: (
            f"scenario {quoted(names[scenario[row]])} already has hour {hour[row]}, "
            f"in row {table.rows[rows[scenario[row], hour[row]]]}."
        ),
    )
    incomplete = np.flatnonzero((rows < 0).any(axis=1))
    columns.fault(
        np.unique(scenario, return_index=True)[1][incomplete],
        "hour",
        lambda row: (
            f"scenario {quoted(names[scenario[row]])} lacks hour "
            f"{listed(np.flatnonzero(rows[scenario[row]] < 0))}. It needs each of 0 to 23."
        ),
    )
    return rows
