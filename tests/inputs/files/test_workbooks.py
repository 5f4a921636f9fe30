"""Sheets, stored numbers beside typed ones, merged cells and number formats."""

import datetime
import io
import re
import zipfile

import openpyxl
import pandas as pd
import pytest
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont

from opd_kriging import read_survey

from .text import cells

TABLE = [["id", "x", "y", "Zn"], ["S1", 1, 2, 1.022], ["S2", 3, 4, 640]]
NOTES = [["Read me"], ["Version", 2], ["Date", datetime.date(2024, 3, 1)], ["Samples", 2]]


def workbook(change=lambda book: None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    change(book)
    book.save(file := io.BytesIO())
    return io.BytesIO(file.getvalue())


def test_the_one_sheet_with_data_is_found():
    survey = read_survey(workbook(Notes=NOTES, Empty=[], Data=TABLE))
    pd.testing.assert_frame_equal(survey, pd.DataFrame(TABLE[1:], columns=TABLE[0]))
    assert survey.attrs["sheet"] == "Data"


def test_several_sheets_of_data_need_a_choice():
    sheets = {"Notes": NOTES, "March": TABLE, "June": TABLE[:2]}
    with pytest.raises(ValueError, match="sheets of data: 'March', 'June'.*sheet='March'"):
        read_survey(workbook(**sheets))
    for sheet, count in (("March", 2), ("June", 1), (1, 2), (-1, 1)):
        assert len(read_survey(workbook(**sheets), sheet=sheet)) == count
    for sheet in ("May", 3):
        with pytest.raises(ValueError, match="not in the workbook.*'Notes', 'March', 'June'"):
            read_survey(workbook(**sheets), sheet=sheet)


def test_stored_numbers_beside_typed_ones():
    day = datetime.date(2016, 3, 1)
    rows = [
        [],
        [None, "Wells"],
        [None, "code", "x", "y", "day", "As ", "wet"],
        [None, None, "Arc 1960", "Arc 1960", None, "(µg/L)"],
        [None, None, None, None, None, "0,08 ppb"],
        [None, "007", 1, 2, day, 2.259, True],
        [None, 12, 3, 4, None, "<0,8", False],
        [None, 13, 5, 6, day, "1,5", True],
        [None, 14, 7, 8, day, "-", True],
    ]
    survey = read_survey(workbook(Data=rows))
    assert list(survey["code"]) == ["007", "12", "13", "14"]
    assert cells(survey["As"]) == [2.259, "<0.8", 1.5, None]
    assert cells(survey["day"])[:2] == [pd.Timestamp(day), None]
    assert survey["wet"].dtype == bool
    assert survey.attrs["units"]["As"] == "µg/L"
    assert survey.attrs["limits"] == {"As": "0,08 ppb"}
    assert survey.attrs["skipped_lines"] == [1, 2, 4, 5]


def test_stored_numbers_do_not_settle_a_typed_one():
    rows = [*TABLE, ["S3", 5, 6, "1,200"]]
    with pytest.raises(ValueError, match="'1,200' in line 4.*decimal="):
        read_survey(workbook(Data=rows))
    for decimal, last in ((".", 1200), (",", 1.2)):
        assert list(read_survey(workbook(Data=rows), decimal=decimal)["Zn"]) == [1.022, 640, last]


def test_a_cell_merged_over_rows_is_in_each():
    def merge(book):
        book["Data"].merge_cells("B2:B3")

    assert list(read_survey(workbook(merge, Data=TABLE))["x"]) == [1, 1]


@pytest.mark.parametrize(
    ("stored", "code", "expected"),
    [
        (0.5, '"<"0.0', "<0.5"),
        (0.5, "\\<\\ General", "<0.5"),
        (0.5, '"< "#,##0.00_)', "<0.5"),
        (1.022, '"<"0.000', "<1.0220"),
        (-5, '0;"<"0', "<5"),
        (5, '0;"<"0', 5),
        (45, '0" U"', "45 U"),
        (0.005, '[<0.01]"<0.01";0.00', 0.005),
        (0.5, '"<"0.0" mg/kg"', "<0.5"),
        (0.5, '[Red][<=0.5]"<"0.0;0.0', "<0.5"),
        (12, '[<=0.5]"<"0.0;0.0', 12),
        (900, '[<1]"<"0.0;[>500]">"0;0', ">900"),
        (0.5, '"<"0.0E+00', "<0.5"),
        (0.5, '"ND ("0.0")"', "0.5 ND"),
        (0.5, '"<0.5"', "<0.5"),
        (0, '0.0;-0.0;"ND"', "ND"),
        (3, '0" mg/L"', 3),
        (3, '0.0" J/kg"', 3),
        (3, '0"%"', 3),
        (3, '"R "0" EUR"', 3),
        (3, '0.0"° E"', 3),
        (-3, '0.0" m";(0.0" m")', -3),
        (1234.56, "#,##0", 1234.56),
    ],
)
def test_a_limit_that_only_the_format_shows(stored, code, expected):
    def mark(book):
        book["Data"]["D3"] = stored
        book["Data"]["D3"].number_format = code

    assert list(read_survey(workbook(mark, Data=TABLE))["Zn"]) == [1.022, expected]


def test_zeros_that_only_the_format_shows():
    def pad(book):
        book["Data"]["A2"].number_format = "000"

    survey = read_survey(workbook(pad, Data=[TABLE[0], [7, 1, 2, 3], [120, 4, 5, 6]]))
    assert list(survey["id"]) == ["007", "120"]


def changed(rows=TABLE, formats=(), **values):
    def change(book):
        for address, value in values.items():
            book["Data"][address] = value
        for address, code in dict(formats).items():
            book["Data"][address].number_format = code

    return workbook(change, Data=rows)


def rewritten(file, old, new):
    """Return a workbook as another program would have written it."""
    with zipfile.ZipFile(file) as source, zipfile.ZipFile(out := io.BytesIO(), "w") as target:
        for name in source.namelist():
            target.writestr(name, re.sub(old, new, source.read(name)))
    return io.BytesIO(out.getvalue())


def test_percent():
    some, every = {"D2": "0.0%"}, {"D2": "0.0%", "D3": "0%"}
    mixed = read_survey(changed(formats=some, D1="TOC (%)", D2=0.029, D3=3.1))
    assert list(mixed["TOC (%)"]) == [2.9, 3.1]
    assert list(read_survey(changed(formats=every, D1="C %", D2=0.029, D3=0.5))["C %"]) == [2.9, 50]
    assert list(read_survey(changed(formats=every, D2=0.029, D3=0.5))["Zn"]) == [0.029, 0.5]
    limited = read_survey(changed(formats=every | {"D2": '"<"0.0%'}, D2=0.001, D3=0.5))
    assert (list(limited["Zn"]), limited.attrs["units"]) == (["<0.1", 50], {"Zn": "%"})
    with pytest.warns(UserWarning, match="Only some cells of 'Zn'.*D2"):
        assert list(read_survey(changed(formats=some, D2=0.029, D3=3.1))["Zn"]) == [2.9, 3.1]


def raised(text, mark):
    return CellRichText(text, TextBlock(InlineFont(vertAlign="superscript"), mark))


@pytest.mark.parametrize(("text", "mark", "expected"), [("12", "1", 12), ("<0.5", "a", "<0.5")])
def test_a_footnote_mark_is_no_digit(text, mark, expected):
    with pytest.warns(UserWarning, match="superscript.*D3"):
        assert read_survey(changed(D3=raised(text, mark)))["Zn"][1] == expected


def test_a_raised_flag_or_power_is_kept():
    survey = read_survey(changed(D2=raised("4", "U"), D3=raised("2×10", "3"), D4=7, C4=1, B4=1))
    assert list(survey["Zn"]) == ["4 U", "2×10³", 7]


@pytest.mark.parametrize("stored", [b"<v/>", b"<v>0</v>", b""])
def test_a_formula_that_was_never_worked_out(stored):
    with pytest.warns(UserWarning, match="formulas with no stored value.*D3"):
        survey = read_survey(rewritten(changed(D3="=6*2"), rb"<v ?/>|<v></v>", stored))
    assert cells(survey["Zn"]) == [1.022, None]


def test_a_formula_with_its_value_or_in_a_total():
    file = changed(D3="=6*2", A4="Total")
    assert read_survey(rewritten(file, rb"<v ?/>|<v></v>", b"<v>12</v>"))["Zn"][1] == 12
    assert len(read_survey(changed(A4="Total", D4="=SUM(D2:D3)"))) == 2


def test_an_error_in_a_long_sheet_is_no_non_detect():
    rows = [["Well", "Analyte", "Result", "RL"], ["A", "Zn", 4, 1], ["B", "Zn", None, 1]]
    with pytest.warns(UserWarning, match="1 with no result"):
        table = read_survey(changed([*rows, ["C", "Zn", "#DIV/0!", 1]]), pivot=True)
    assert list(table["Zn"]) == [4, "<1"]


def test_hidden_rows_are_read_and_named():
    def hide(book):
        book["Data"].row_dimensions[3].hidden = True

    with pytest.warns(UserWarning, match="hidden rows.*: 3"):
        assert len(read_survey(workbook(hide, Data=TABLE))) == 2


def test_what_an_ods_shows():
    def cell(value, shown=None, more=""):
        kind = "percentage" if str(shown).endswith("%") else "float"
        stored = "string" if isinstance(value, str) else f'{kind}" office:value="{value}'
        text = f"<text:p>{shown or value}</text:p>"
        return f'<table:table-cell office:value-type="{stored}" {more}>{text}</table:table-cell>'

    spanned, covered = 'table:number-rows-spanned="2"', "<table:covered-table-cell/>"
    note = '12<text:span text:style-name="up">1</text:span>'
    rows = [
        ('table:number-rows-repeated="2"', ["<table:table-cell/>"]),
        ("", map(cell, ["Hole", "x", "y", "As", "C (%)"])),
        ("", [*(cell(it, more=spanned) for it in ("B1", 1, -2)), cell(0.5, "&lt;0,5"), cell(3)]),
        ("", [covered * 3, cell("12", note), cell(0.025, "2.5%")]),
        ('table:visibility="filter"', [cell("B2"), cell(3), cell(4), cell(4.26, "4.3"), cell(1)]),
    ]
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text", "style")
    )
    content = (
        f'<office:document-content {spaces}><office:automatic-styles><style:style style:name="up">'
        '<style:text-properties style:text-position="super 58%"/></style:style>'
        '</office:automatic-styles><office:body><office:spreadsheet><table:table table:name="A">'
        + "".join(f"<table:table-row {own}>{''.join(row)}</table:table-row>" for own, row in rows)
        + "</table:table></office:spreadsheet></office:body></office:document-content>"
    )
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr("content.xml", content)
    with pytest.warns(UserWarning, match="hidden rows.*: 6|superscript.*D5") as caught:
        survey = read_survey(io.BytesIO(file.getvalue()))
    assert len(caught) == 2
    assert survey.to_numpy().tolist() == [
        ["B1", 1, -2, "<0.5", 3],
        ["B1", 1, -2, 12, 2.5],
        ["B2", 3, 4, 4.26, 1],
    ]
