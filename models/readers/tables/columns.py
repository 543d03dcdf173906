"""From a table's cells to checked arrays, with a fault for each cell that breaks its rule."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from ...base.arrays import Flags, Indices
from ...base.errors import BadInput, Findings, counted, listed, quoted, suggestion
from ...base.fields import Rule, rules_of
from ...case.tables import Loads
from .headers import as_table, missing_columns, unused_note
from .numbers import decimal_marks, looks_like_thousands, parse_numbers
from .table import Table
from .units import conversion, without_row_of_units

FLAGS = dict.fromkeys(["true", "yes", "y", "t", "1", "1.0", "wahr", "vrai", "ja", "oui"], True)
FLAGS |= dict.fromkeys(
    ["false", "no", "n", "f", "0", "0.0", "falsch", "faux", "nein", "non"], False
)
# How databases and GIS programs write an empty cell. The short ones could be labels too.
_NULLS = {"null", "<null>", "(null)", "\\n"}
_SHORT_NULLS = {"na", "n/a", "none", "-", "–"}
# Of one kind of fault in one column, so that a screenful shows every kind.
_ROWS_NAMED = 4


class Columns:
    """A table read by its rules. A faulty cell is reported and left as NaN or ''."""

    def __init__(self, table: Table, rules: Mapping[str, Rule], findings: Findings) -> None:
        self.findings = findings
        self.table = table = without_row_of_units(table, rules)
        findings.notes += table.notes
        absent = [
            name for name, rule in rules.items() if rule.required and table.find(name) is None
        ]
        if absent:
            raise BadInput(missing_columns(table, absent, rules))
        findings.notes += unused_note(table, rules)
        self._cells = {name: self._without_nulls(name, rule) for name, rule in rules.items()}
        numeric = (self._cells[name] for name, rule in rules.items() if rule.is_numeric)
        self._marks = decimal_marks(numeric, table.delimiter)
        self.values: dict[str, Any] = {
            name: self._read(name, rule, self._cells[name]) for name, rule in rules.items()
        }

    def given(self, name: str) -> Flags:
        """The rows whose cell is not empty."""
        return np.array([bool(cell) for cell in self._cells[name]], dtype=bool)

    def __getitem__(self, name: str) -> Any:
        return self.values[name]

    def record(self, kind: type, **replaced: Any) -> Any:
        """The dataclass of these columns, some replaced (labels by indices, say)."""
        values = self.values | replaced
        own = [field.name for field in fields(kind)]
        further = {name: values[name] for name in values if name not in rules_of(kind)}
        return getattr(kind, "of", kind)(
            **{name: values[name.rstrip("_")] for name in own}, **further
        )

    def fault(self, rows: Any, column: str, cause: Callable[[int], str]) -> None:
        """Report the first few of these rows, and count the rest."""
        rows = list(rows)
        faults = [f"{self.table.place(row, column)}: {cause(row)}" for row in rows[:_ROWS_NAMED]]
        if len(rows) > _ROWS_NAMED:
            rest = listed((self.table.rows[row] for row in rows[_ROWS_NAMED:]), 5)
            faults[-1] += f" Likewise {self.table.row_word} {rest}."
        self.findings.faults += faults

    def labels(self, column: str) -> dict[str, int]:
        """The row of each label in a column in which none may repeat."""
        labels, index = self[column], dict[str, int]()
        repeats = [k for k, label in enumerate(labels) if index.setdefault(label, k) != k and label]
        self.fault(
            repeats,
            column,
            lambda k: (
                f"{quoted(labels[k])} is already in {self.table.row_word} "
                f"{self.table.rows[index[labels[k]]]}. Each {column} is listed once."
            ),
        )
        return index

    def indices(self, column: str, index: Mapping[str, int] | None, home: str) -> Indices:
        """The row in `home` that each cell names; -1 if empty, or if `home` was unreadable."""
        labels = self[column]
        if index is None:
            return np.full(len(labels), -1)
        found = np.array([look_up(label, index) for label in labels], dtype=np.int64)
        self.fault(
            (k for k in np.flatnonzero(found < 0) if labels[k]),
            column,
            lambda k: f"{quoted(labels[k])} is not in {home}.{suggestion(labels[k], index)}",
        )
        return found

    def _without_nulls(self, name: str, rule: Rule) -> Sequence[str]:
        cells = self.table.find(name)
        if not cells or rule.required:
            return cells or [""] * len(self.table)
        words = _NULLS if rule.kind == "text" and not rule.choices else _NULLS | _SHORT_NULLS
        if nulls := {cell for cell in set(cells) if cell.lower() in words}:
            self.findings.notes.append(
                f"{self.table.name}, column {name}: read {listed(map(quoted, sorted(nulls)))} as "
                f"an empty cell in {counted(sum(cell in nulls for cell in cells), 'row')}."
            )
        return ["" if cell in nulls else cell for cell in cells] if nulls else cells

    def _read(self, name: str, rule: Rule, cells: Sequence[str]) -> Any:
        if rule.required:
            empty = (row for row, cell in enumerate(cells) if not cell)
            self.fault(empty, name, lambda _: "the cell is empty.")
        if rule.is_numeric:
            return self._numbers(name, rule, cells)
        choices = tuple(FLAGS) if rule.kind == "flag" else rule.choices
        if choices:
            cells = [cell.casefold() for cell in cells]
            allowed = "true or false" if rule.kind == "flag" else f"one of {listed(choices)}"
            wrong = (row for row, cell in enumerate(cells) if cell and cell not in choices)
            self.fault(wrong, name, lambda row: f"{quoted(cells[row])} is not {allowed}.")
        if rule.kind == "flag":
            return np.array([FLAGS.get(cell, rule.default) for cell in cells], dtype=bool)
        return tuple(cells) if rule.required else tuple(cell or rule.default for cell in cells)

    def _numbers(self, name: str, rule: Rule, cells: Sequence[str]) -> np.ndarray:
        values, complaints = parse_numbers(cells, self._marks)
        self.fault(complaints, name, lambda row: f"{complaints[row]}.")
        values *= self._factor(name, rule, cells, values)
        with np.errstate(invalid="ignore"):
            wrong = np.flatnonzero(~np.isnan(values) & ~rule.admits(values))
        hint = "" if rule.required else " Leave the cell empty for the default."
        self.fault(wrong, name, lambda row: f"{rule.complaint(values[row])}.{hint}")
        values[wrong] = np.nan
        return values if rule.required else np.where(np.isnan(values), rule.default, values)

    def _factor(self, name: str, rule: Rule, cells: Sequence[str], values: np.ndarray) -> Any:
        """What takes each cell to its own unit. Any doubt about its scale gets a note."""
        if self.table.position(name) < 0:
            return 1.0
        if self._marks == "." and rule.most > 1000 and (cell := looks_like_thousands(cells)):
            self.findings.notes.append(
                f"{self.table.name}, column {name}: read {cell} as {float(cell):g}. If it means "
                f"{cell.replace('.', '')}, leave out the point."
            )
        factor, note = self.findings.attempt(conversion, self.table, name, rule) or (1.0, "")
        if factor == 0.01 and "%" in note:
            # A cell with its own sign is a fraction by now, and a column up to 1 holds fractions.
            is_bare = np.array([not cell.endswith(("%", "％")) for cell in cells], bool)
            if not (values[is_bare] > 1).any():
                return 1.0
            self.findings.notes.append(note)
            return np.where(is_bare, factor, 1.0)
        self.findings.notes += [note] * bool(note)
        return factor


def read_columns(
    source: Any, key: str, kind: type, findings: Findings, further: Mapping[str, Rule] | None = None
) -> Columns | None:
    """The table under a key, read by the rules of a dataclass; None if it cannot be read."""
    rules = {**rules_of(kind), **(further or {})}
    if source is not None:
        with findings.collecting():
            table = as_table(source, key, rules)
            columns = Columns(table, rules, findings)
            rows = list(zip(*table.columns, strict=True)) if kind is Loads else []
            if twins := len(rows) - len(set(rows)):
                findings.notes.append(
                    f"{table.name}: {counted(twins, 'row is', 'rows are')} the same as an earlier "
                    "one, and added to it."
                )
            return columns
    return None


def look_up(label: str, index: Mapping[str, int]) -> int:
    """A column with empty cells is often saved as floats, which turns node 13 into 13.0."""
    if not label:
        return -1
    if label in index:
        return index[label]
    return index.get(re.sub(r"(?<=\d)[.,]0+$", "", label), -1)
