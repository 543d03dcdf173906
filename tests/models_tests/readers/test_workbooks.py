"""Sheets of a workbook give the same case as text files, and a hostile one is refused."""

import csv
import io
import re
import sys
import zipfile
from contextlib import suppress
from functools import partial

import pytest
from hypothesis import given, settings

from models import BadInput, load_case
from models.cli import main
from tests.models_tests.helpers import fingerprint, line_case, moments, traffic_at
from tests.models_tests.readers.test_damage import EDITS, damaged

openpyxl = pytest.importorskip("openpyxl")
SHEET = "xl/worksheets/sheet1.xml"
NODES = [["node", "weight"], *([k, k / 2] for k in range(1, 7))]
KEYS = {
    "road.nodes": "road_nodes",
    "road.links": "road_links",
    "grid.buses": "buses",
    "grid.lines": "lines",
    "grid.loads": "loads",
    "scenarios.profiles": "profiles",
}


def save(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def typed_rows(path):
    def typed(cell):
        with suppress(ValueError):
            return float(cell)
        return cell or None

    return [list(map(typed, row)) for row in csv.reader(path.read_text().splitlines())]


def with_part(path, part, change):
    packed = io.BytesIO()
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if name == part else old.read(name))
    path.with_name("changed.xlsx").write_bytes(packed.getvalue())
    return path.with_name("changed.xlsx")


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    return save(tmp_path_factory.mktemp("book") / "nodes.xlsx", Nodes=NODES, Empty=[])


def test_every_table_may_be_a_sheet(small_b, tmp_path, monkeypatch):
    title = [["Study 2025"], []]
    sheets = {name: title + typed_rows(small_b / f"{name}.csv") for name in KEYS.values()}
    save(tmp_path / "all.xlsx", **sheets)
    monkeypatch.chdir(tmp_path)
    case = load_case(small_b, {key: f"all.xlsx:{name.upper()}" for key, name in KEYS.items()})
    assert (fingerprint(case), case.notes) == (fingerprint(load_case(small_b)), ())


def test_the_only_filled_sheet_needs_no_name(book):
    assert line_case({"road.nodes": book}).road.nodes.weight[2] == 1.5


def test_a_number_stays_itself_beside_text_with_a_decimal_comma(tmp_path):
    path = save(tmp_path / "n.xlsx", a=[NODES[0], [1, 1.234], [2, "0,5"], *NODES[3:]])
    assert line_case({"road.nodes": path}).road.nodes.weight[:2].tolist() == [1.234, 0.5]


@pytest.mark.parametrize(
    ("sheets", "name", "message"),
    [
        ({"a": NODES, "b": NODES}, "", "has the sheets 'a', 'b'. Name one, as in .*n.xlsx:a"),
        ({"nodes": NODES}, ":node", "no sheet 'node'.*Did you mean 'nodes'"),
        ({"a": [[], *NODES, [7, -1]]}, ":a", "n.xlsx:a, row 9, column weight: -1"),
        ({"a": [*NODES, [7, "=B2*2"]]}, "", "formulas in B8 have no stored value"),
        ({"a": [*NODES, [7, "#DIV/0!"]]}, "", "'#DIV/0!' is not a number"),
    ],
)
def test_faults_name_the_sheet_and_the_cell(tmp_path, sheets, name, message):
    with pytest.raises(BadInput, match=message):
        line_case({"road.nodes": f"{save(tmp_path / 'n.xlsx', **sheets)}{name}"})


def test_formulas_hidden_rows_and_merged_cells(book):
    def change(xml):
        merged = b'</sheetData><mergeCells><mergeCell ref="B6:B7"/></mergeCells>'
        xml = xml.replace(b"<v>1.5</v>", b"<f>3/2</f><v>1.5</v>").replace(b"</sheetData>", merged)
        return xml.replace(b'<row r="3"', b'<row r="3" hidden="1"').replace(b"A1:B7", b"A1:A1")

    case = line_case({"road.nodes": with_part(book, SHEET, change)})
    assert case.road.nodes.weight[2] == 1.5
    assert "read 1 hidden row too: 3" in case.notes[0]
    assert "merged cells B6:B7" in case.notes[1]


ENTITY = b'<!DOCTYPE x [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;&a;">]>'


@pytest.mark.parametrize(
    ("part", "change", "message"),
    [
        (SHEET, lambda xml: xml + b" " * 5_000_000, "unpacks to"),
        (SHEET, lambda xml: ENTITY + xml, "declares entities"),
        ("xl/workbook.xml", lambda xml: (ENTITY + xml).decode().encode("utf-16"), "entities"),
        (SHEET, lambda xml: xml.replace(b"<v>3</v>", b"<a>" * 99 + b"</a>" * 99), "nested more"),
        (SHEET, lambda xml: xml.replace(b'<row r="7"', b'<row r="99999999999"'), "rows or more"),
        ("xl/workbook.xml", lambda xml: xml[:200], "damaged"),
    ],
)
def test_a_hostile_workbook_is_refused(book, part, change, message):
    with pytest.raises(BadInput, match=message):
        line_case({"road.nodes": f"{with_part(book, part, change)}:nodes"})


@settings(max_examples=25)
@given(edits=EDITS)
def test_a_damaged_sheet_gives_a_case_or_a_message(book, edits):
    with suppress(BadInput):
        path = with_part(book, SHEET, lambda xml: damaged(xml, edits))
        assert len(line_case({"road.nodes": path}).sites) >= 6


def test_without_the_extra(book, monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(BadInput, match="need the extra 'excel'"):
        line_case({"road.nodes": book})


def test_a_series_may_be_a_sheet(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = [["time", "cars", "vans"], *([m, traffic_at(m), 1] for m in moments(2023)[:168])]
    save("counts.xlsx", notes=[["none"]], week=rows)
    (tmp_path / "counts.csv").write_text("\n".join(",".join(map(str, row)) for row in rows))
    for source, out in (("counts.xlsx:week:cars", "a.csv"), ("counts.csv:cars", "b.csv")):
        assert main(["scenarios", "--traffic", source, "--by", "weekend", "--out", out]) == 0
    assert (tmp_path / "a.csv").read_text() == (tmp_path / "b.csv").read_text()


@pytest.mark.parametrize(
    ("header", "cells", "form", "factors"),
    [
        ("cost_factor (%)", [1.2, 0.8, 1], "0%", [1.2, 0.8, 1]),
        ("cost_factor (%)", [0.9, 0.8, 1], "0.0%", [0.9, 0.8, 1]),
        ("cost_factor (%)", [120, 80, 100], "General", [1.2, 0.8, 1]),
        ("cost_factor (%)", [120, 80, 100], '0"%"', [1.2, 0.8, 1]),
        ("cost_factor (%)", [120, 80, 100], r"0\%", [1.2, 0.8, 1]),
        ("cost_factor (%)", ["120%", 80, 100], "General", [1.2, 0.8, 1]),
        ("cost_factor", [1.2, 0.8, 1], "0%", [1.2, 0.8, 1]),
    ],
)
def test_a_percentage_is_read_as_it_is_shown(tmp_path, header, cells, form, factors):
    book = openpyxl.Workbook()
    for row in [("node", header), *enumerate(cells * 2, start=1)]:
        book.active.append(row)
        book.active.cell(book.active.max_row, 2).number_format = form
    book.save(tmp_path / "nodes.xlsx")
    case = line_case({"road.nodes": tmp_path / "nodes.xlsx"})
    assert case.sites.cost_factor == pytest.approx(factors * 2)


@pytest.mark.parametrize(
    ("calculation", "stored", "is_read"),
    [
        ('calcId="124519" fullCalcOnLoad="1"', 0, False),
        ('calcId="124519" calcMode="manual" calcOnSave="0"', 0, False),
        ('calcId="124519" fullCalcOnLoad="1"', 6000, True),
        ('calcId="191029"', 0, True),
        ('calcId="191029" calcMode="manual" calcOnSave="0"', 0, True),
    ],
)
def test_a_stored_zero_is_a_result_only_if_it_was_worked_out(
    tmp_path, calculation, stored, is_read
):
    rows = [["node", "spare_kva"], [1, "=4*1500"], *([k, 0] for k in range(2, 7))]
    path = save(tmp_path / "nodes.xlsx", nodes=rows)
    for part, old, new in (
        (SHEET, rb"<v\s*/>|<v></v>", f"<v>{stored}</v>"),
        ("xl/workbook.xml", rb"<calcPr[^>]*>", f"<calcPr {calculation}/>"),
    ):
        path = with_part(path, part, partial(re.sub, old, new.encode()))
    if is_read:
        assert line_case({"road.nodes": path}).sites.spare_kva[0] == stored
    else:
        with pytest.raises(BadInput, match="formulas in B2 have no stored value"):
            line_case({"road.nodes": path})
