"""A plan's results as one Excel workbook."""

from __future__ import annotations

import io
import math
import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from itertools import islice
from typing import Any

from ..assets.asset import Columns
from ..assets.catalogue import investments
from ..base.files import write_bytes
from ..review.gaps import longest_gap
from ..review.review import Review
from ..review.wording import energy_lines, verdict
from . import NEEDS_OPENPYXL
from .assumptions import assumptions
from .outcome import built_in_words, outcome_of, part_names
from .tables import result_tables

try:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter
except ImportError as error:
    raise ImportError(NEEDS_OPENPYXL) from error

# Excel's limits: the rows of a sheet below its header, and the characters of a cell.
_MOST_ROWS = 1_048_575
_LONGEST_TEXT = 32_767
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
# A column is as wide as its first rows, up to so many characters.
_ROWS_MEASURED, _WIDEST = 50, 90


def write_workbook(review: Review, path: str | os.PathLike[str], *, hourly: bool = False) -> None:
    """Write a checked plan's key figures, its costs and a sheet for each of its tables."""
    sheets = {"summary": _summary(review), "costs": _costs(review), **result_tables(review, hourly)}
    book = Workbook(write_only=True)
    for name, columns in sheets.items():
        rows, count = zip(*columns.values(), strict=True), len(next(iter(columns.values())))
        for part in range(max(math.ceil(count / _MOST_ROWS), 1)):
            sheet = book.create_sheet(f"{name} {part + 1}" if part else name)
            _fill(sheet, columns, islice(rows, _MOST_ROWS))
    book.save(data := io.BytesIO())
    write_bytes(path, data.getvalue())


def _fill(sheet: Any, columns: Columns, rows: Iterable[Sequence[Any]]) -> None:
    def text(value: str) -> Any:
        cell = WriteOnlyCell(sheet, _NOT_IN_XML.sub("\ufffd", value)[:_LONGEST_TEXT])
        # Else text that starts with = would be a formula, and "#N/A" an error.
        cell.data_type = "s"
        return cell

    for k, (name, values) in enumerate(columns.items(), start=1):
        longest = max(len(str(value)) for value in (name, *values[:_ROWS_MEASURED]))
        sheet.column_dimensions[get_column_letter(k)].width = min(longest + 3, _WIDEST)
    sheet.freeze_panes = "A2"
    header = [text(name) for name in columns]
    for cell in header:
        cell.font = Font(bold=True)
    sheet.append(header)
    for row in rows:
        sheet.append([text(v) if v and isinstance(v, str) else _number(v) for v in row])


def _number(value: float | str | None) -> float | None:
    return None if value is None or isinstance(value, str) or not math.isfinite(value) else value


def _summary(review: Review) -> Columns:
    figures = {
        "case": review.case.name,
        "build": ", ".join(built_in_words(review.layout)),
        "check": verdict(review),
        "status": review.plan.status,
        "total_cost": review.cost.total,
        **asdict(outcome_of(review)),
        **assumptions(review.case),
    }
    if gap := longest_gap(review.layout):
        figures["Longest gap"] = gap[0]
    figures["Energy balance"] = " ".join(energy_lines(review.case, review.energy))
    return {"name": list(figures), "value": list(figures.values())}


def _costs(review: Review) -> Columns:
    cost, layout = asdict(review.cost), review.layout
    invested = investments(layout.assets, layout.built) | {"total": review.investment}
    names = part_names(review.case) | {"total": "Total"}
    parts = [part for part in names if part in cost]
    return {
        "part": parts,
        "meaning": [names[part] for part in parts],
        "investment": [invested.get(part) for part in parts],
        "cost_a_year": [cost[part] for part in parts],
    }
