"""Sheets, stored numbers beside typed ones, merged cells and number formats."""

import datetime
import io

import openpyxl
import pandas as pd
import pytest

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
