"""A sheet of an Excel workbook, as the text of the same table."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, time, timedelta
from typing import Any

from ...base import limits
from ...base.errors import BadInput, counted, listed, quoted, suggestion
from .markup import walk_xml
from .table import HEAD_ROWS, cell_text, limit_cells
from .text import TextFile, decode

NAMES_A_SHEET = re.compile(r"(?is)(.*?\.xls[xm])(?::(.*))?")
# Excel's own limit.
_MOST_ROWS = 1_048_576
_MOST_PARTS = 10_000
# Sheets pack about tenfold, and even a sheet of one value by less than this.
_MOST_PACKED = 200
_TRUE = ("1", "true")
_SAYS_PERCENT = re.compile(r"(?i)%|percent|pct")
# In a number's format: what is shown as it stands, and so does not multiply by 100.
_LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]')
_DECIMAL_COMMA = re.compile(r"[-+]?[\d.]+,\d+")
_THREE_DECIMALS = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")


def read_workbook(data: bytes, name: str, sheet: str) -> TextFile:
    """The sheet of this name, or the only one that holds anything."""
    try:
        from openpyxl import load_workbook
    except ImportError:
        raise BadInput(
            f"{name}: workbooks need the extra 'excel': pip install openpyxl. Or save the sheet "
            "as CSV."
        ) from None
    with _refusing_damage(name), zipfile.ZipFile(io.BytesIO(data)) as archive:
        _check_archive(archive, name)
        book = load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
        chosen = _sheet_called(book.worksheets, sheet, name)
        name = f"{name}:{chosen.title}" if sheet or len(book.worksheets) > 1 else name
        notes = _survey(archive.read(chosen._worksheet_path), name, _is_unworked(archive, name))
        rows = list(_rows(chosen, name))
        _sign_percentages(chosen, rows)
        text = _as_text(rows)
    return TextFile(name, decode(text.encode(errors="replace"), name).text, notes=notes)


@contextmanager
def _refusing_damage(name: str) -> Iterator[None]:
    """openpyxl meets a damaged workbook with any exception, and an unusual one with warnings."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except BadInput:
        raise
    except Exception as error:
        raise BadInput(
            f"{name}: this is no .xlsx workbook, or a damaged or locked one ({quoted(error)}). "
            "Save it again from Excel, or save the sheet as CSV."
        ) from None


def _check_archive(archive: zipfile.ZipFile, name: str) -> None:
    """Refuse what would swell in memory, before openpyxl sees it."""
    parts, remedy = archive.infolist(), "Save the sheet that is needed as CSV."
    limits.enforce(len(parts), _MOST_PARTS, f"{name}: the workbook has {{}} parts", remedy)
    packed, size = (sum(getattr(p, f) for p in parts) for f in ("compress_size", "file_size"))
    most = min(limits.WORKBOOK_BYTES, max(_MOST_PACKED * packed, 1_000_000))
    limits.enforce(size, most, f"{name}: the workbook unpacks to {{}} bytes", remedy)
    for part in parts:
        # Any part may be named as a sheet, whatever its suffix.
        with archive.open(part) as file:
            head = file.read(100).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
        if (
            (not head or head.startswith(b"<"))
            and part.file_size
            and not part.filename.endswith((".vml", ".svg"))
        ):
            walk_xml(archive.read(part), f"{name}, part {part.filename}", prolog_only=True)


def _sheet_called(sheets: list[Any], title: str, name: str) -> Any:
    titles = [sheet.title for sheet in sheets]
    if title:
        found = [s for s in sheets if s.title.strip().casefold() == title.strip().casefold()]
        if not found:
            raise BadInput(
                f"{name}: there is no sheet {quoted(title)}; the sheets are "
                f"{listed(map(quoted, titles), 12)}.{suggestion(title, titles)}"
            )
        return found[0]
    filled = [s for s in sheets if len(sheets) == 1 or any(map(any, _rows(s, name)))] or sheets
    if len(filled) > 1:
        raise BadInput(
            f"{name}: the workbook has the sheets {listed(map(quoted, titles), 12)}. Name one, as "
            f"in {name}:{filled[0].title}"
        )
    return filled[0]


def _is_unworked(archive: zipfile.ZipFile, name: str) -> bool:
    """Whether the program that wrote the workbook left its formulas to the one that opens it."""
    settings: dict[str, str] = {}

    def opened(tag: str, attributes: dict[str, str]) -> None:
        if tag == "calcPr":
            settings.update(attributes)

    for part in (part for part in archive.namelist() if part.endswith("workbook.xml")):
        walk_xml(archive.read(part), name, opened)
    # XlsxWriter, told to calculate manually, asks for nothing, and names Excel 2007's engine.
    is_manual = (settings.get("calcOnSave"), settings.get("calcId")) == ("0", "124519")
    return is_manual or settings.get("fullCalcOnLoad") in _TRUE


def _survey(xml: bytes, name: str, is_unworked: bool) -> tuple[str, ...]:
    """Notes on what a reader of the sheet sees otherwise than its cells say."""
    hidden, merged, unworked = [], [], []
    cell: dict[str, Any] = {}

    def opened(tag: str, attributes: dict[str, str]) -> None:
        if tag == "c":
            cell.update(
                at=attributes.get("r", "?"), formula=False, known=attributes.get("t") == "str"
            )
        elif tag == "f":
            cell["formula"] = True
        elif tag == "row" and attributes.get("hidden") in _TRUE:
            hidden.append(attributes.get("r", "?"))
        elif tag == "mergeCell" and len(set(re.findall(r"\d+", attributes.get("ref", "")))) > 1:
            merged.append(attributes["ref"])

    def closed(tag: str, text: str) -> None:
        # Such a program stores 0 in place of a result.
        if tag == "v" and text and not (is_unworked and text == "0"):
            cell["known"] = True
        elif tag == "c" and cell["formula"] and not cell["known"]:
            unworked.append(cell["at"])

    walk_xml(xml, name, opened, closed)
    notes = []
    if hidden:
        notes.append(f"{name}: read {counted(len(hidden), 'hidden row')} too: {listed(hidden, 5)}.")
    if merged:
        notes.append(f"{name}: the merged cells {listed(merged, 5)} fill their first row alone.")
    if unworked:
        raise BadInput(
            f"{name}: the formulas in {listed(unworked, 5)} have no stored value. Open the "
            "workbook in a spreadsheet program, recalculate it and save it."
        )
    return tuple(notes)


def _rows(sheet: Any, name: str) -> Iterator[list[Any]]:
    # The size that a sheet declares is often wrong.
    sheet.reset_dimensions()
    cells = 0
    for number, row in enumerate(sheet.iter_rows(values_only=True), start=1):
        limits.enforce(number, _MOST_ROWS, f"{name}: the sheet has {{}} rows or more", "")
        limit_cells(name, cells := cells + len(row))
        yield list(row)


def _sign_percentages(sheet: Any, rows: list[list[Any]]) -> None:
    """A cell shown as 120% holds 1.2, which a heading in percent would divide once more."""
    headed = {
        k
        for row in rows[:HEAD_ROWS]
        for k, value in enumerate(row)
        if isinstance(value, str) and _SAYS_PERCENT.search(value)
    }
    # A column with nothing above 1 is read as fractions as it is.
    columns = {
        k for k in headed for row in rows if k < len(row) and _is_number(row[k]) and row[k] > 1
    }
    for row, cells in zip(rows, sheet.iter_rows() if columns else (), strict=False):
        for k in (k for k in columns if k < len(row) and _is_number(row[k])):
            if "%" in _LITERAL.sub("", cells[k].number_format):
                row[k] = _Percentage(row[k])


class _Percentage(float):
    pass


def _is_number(value: Any) -> bool:
    return type(value) in (int, float)


def _as_text(rows: list[list[Any]]) -> str:
    # Beside text such as 0,5 the number 1.234 would be read as a thousand and more.
    commas = any(isinstance(v, str) and _DECIMAL_COMMA.fullmatch(v) for row in rows for v in row)
    text, size = io.StringIO(), 0
    writer = csv.writer(text, lineterminator="\n")
    for row in rows:
        cells = [_written(value, commas) for value in row]
        # Many cells may share one long text.
        size += sum(map(len, cells))
        remedy = "Leave out the rows and columns that are not needed."
        limits.enforce(size, limits.FILE_BYTES, "The sheet has {} characters or more", remedy)
        writer.writerow(cells)
    return text.getvalue()


def _written(value: Any, commas: bool) -> str:
    if isinstance(value, datetime):
        return f"{value + timedelta(milliseconds=500):%Y-%m-%d %H:%M:%S}".removesuffix(" 00:00:00")
    if isinstance(value, time):
        return f"{value:%H:%M:%S}"
    if isinstance(value, timedelta):
        return "{}:{:02d}".format(*divmod(round(value.total_seconds() / 60), 60))
    if isinstance(value, _Percentage):
        return _written(float(f"{100 * value:.15g}"), commas) + "%"
    text = cell_text(value)
    return text + "0" * bool(
        commas and isinstance(value, float) and _THREE_DECIMALS.fullmatch(text)
    )
