"""Titles, headers, units, notes and totals around the samples."""

import pandas as pd
import pytest

from opd_kriging import censored

from .text import cells, read

HEADER = "id,x,y,Zn,Cd"
ROWS = ["S1,10,20,640,1.5", "S2,30,40,257,<0.4", "S3,50,60,1022,2.25", "S4,70,80,113,0.8"]
EXPECTED = pd.DataFrame(
    {
        "id": ["S1", "S2", "S3", "S4"],
        "x": [10, 30, 50, 70],
        "y": [20, 40, 60, 80],
        "Zn": [640, 257, 1022, 113],
        "Cd": [1.5, "<0.4", 2.25, 0.8],
    }
)
ABOVE = [
    [],
    ["Topsoil survey"],
    ["Topsoil survey,,,,", ",,,,", ""],
    ["Soil, water, air and noise, of the north, in spring, by us"],
    ["Client:,ACME", "Samples:,4", "Received,2024-03-01,Reported,2024-03-09"],
    ["Client,ACME,Project,Meuse,North", "Batch,17"] * 10,
    ["# Exported; by: LIMS; v2", "# a;b;c;d;e;f;g"],
    ["Sample,Place,,Metals,"],
    ["Method,GPS,GPS,ICP-MS,ICP-MS"],
    ["LOD,,,5,0.4"],
    ["```csv"],
]
BETWEEN = [
    [],
    [",m,m,mg/kg,mg/kg"],
    ["-,(m),(m),[ppm],[ppm]", ""],
    ["Units,m,m,ppm,ppm", "LOD,,,5,0.4", "Method,,,ICP-MS,ICP-MS"],
    ["Detection limit,-,-,<5,<0.4"],
    [",,,5,0.4"],
    ["-,-,-,<5,<0.4"],
    ["5s,16n,16n,12n,12n"],
    ["Límite de detección,,,5,0.4"],
    [",m,m,ppm,1"],
    ["LOD,0,0,5,0.4"],
    [",,,5 ppm,0.4 ppm"],
    ["Guideline,,,140,0.8"],
    ["text,metres,metres,furlongs,furlongs"],
    ["---,---,---,---,---"],
]
BELOW = [
    [],
    ["", ",,,,", "  "],
    ["Total,160,200,2032,"],
    ["Mean,40,50,508,1.2"],
    ["", "Min,10,20,113,0.4", "Max,70,80,1022,2.25", "n,4,4,4,4"],
    ["Average (n=4),40,50,508,1.2", "95th percentile,70,80,1000,2"],
    ["LOD,,,5,0.4"],
    ["Notes: ND, where used, means that, alas, nothing, at all, was found"],
    ["", "Printed,2024-03-09", "Page,1"],
    ["End of report"],
    ["Note: samples 1, 2, 3 and 4 were wet"],
    ["```"],
]


@pytest.mark.parametrize("turn", range(len(ABOVE)))
def test_what_surrounds_the_samples_is_skipped_and_recorded(turn):
    """Every pair of a title, a row of units and a foot comes up in some turn."""
    above = ABOVE[turn]
    for number, between in enumerate(BETWEEN):
        below = BELOW[(turn + number) % len(BELOW)]
        lines = [*above, HEADER, *between, *ROWS, *below]
        survey = read(*lines, "")
        pd.testing.assert_frame_equal(survey, EXPECTED, obj=str(lines))
        assert survey.attrs["header_line"] == len(above) + 1
        skipped = survey.attrs["skipped_lines"]
        assert [line for i, line in enumerate(lines, 1) if i not in skipped] == [HEADER, *ROWS]


@pytest.mark.parametrize(
    "inserted",
    [
        [""],
        [",,,,"],
        ["# moved"],
        ["# S7,1,2,3,4"],
        [HEADER],
        ["Area B: north"],
        ["Subtotal,40,60,897,"],
        [",Area B"],
    ],
)
def test_rows_between_the_samples(inserted):
    survey = read(HEADER, *ROWS[:2], *inserted, *ROWS[2:])
    pd.testing.assert_frame_equal(survey, EXPECTED)
    assert survey.attrs["skipped_lines"] == [4]


@pytest.mark.parametrize("position", [0, 2, 4])
@pytest.mark.parametrize(
    "row",
    [
        "S9,,,,",
        "S9,,,45,0.5",
        "S9,1,2,,",
        "S9,1,2,lost,broken",
        "S9,,,ND,ND",
        "Max,1,2,3,4",
        ",1,2,3,4",
        "Old Mill Lane,1,2,,",
        "RL,1,2,3,4",
        "Unit A,1,2,3,4",
        "City limit,1,2,,4",
        "BG,1,2,3,4",
        "Old Mill Lane,,,45,",
        "#9,1,2,3,4",
        "S9,,,lost,",
    ],
)
def test_an_odd_sample_is_still_a_sample(row, position):
    survey = read(HEADER, *ROWS[:position], row, *ROWS[position:])
    assert len(survey) == 5
    assert cells(survey["id"])[position] == (row.partition(",")[0] or None)


@pytest.mark.parametrize("position", [0, 3])
@pytest.mark.parametrize("name", ["BG", "Unit D", "N", "SD", "Max", ""])
def test_a_row_with_a_place_is_a_sample_whatever_its_name_and_results(name, position):
    rows = ["A,4,5,10,20,", "B,6,7,30,40,wet", "C,3,2,50,60,"]
    rows.insert(position, f"{name},,900,15,25,")
    survey = read("id,Cd,Zn,x,y,note", *rows)
    assert (len(survey), survey["Zn"][position], survey.attrs["limits"]) == (4, 900, {})


@pytest.mark.parametrize(
    "row", ["Max,70,80,1022,2.25", "Min,10,20,113,", "n,4,4,4,4", "SD,26,26,409,", "Max,,,1022,"]
)
def test_a_lone_statistic_is_told_from_a_sample_by_its_values(row):
    survey = read(HEADER, *ROWS, row)
    pd.testing.assert_frame_equal(survey, EXPECTED)
    assert survey.attrs["skipped_lines"] == [6]


def test_a_last_sample_of_non_detects_is_no_note():
    survey = read("site,Zn,Cd", "North,4,5", "South,6,7", "", "West,ND,ND")
    assert cells(survey["Zn"]) == [4, 6, "ND"]


@pytest.mark.parametrize("label", ["", "Units:"])
def test_a_change_of_unit_is_refused(label):
    first = [HEADER, f"{label},,,mg/kg,", *ROWS, HEADER]
    assert len(read(*first, f"{label},,,mg/kg,", *ROWS)) == 8
    with pytest.raises(ValueError, match="line 8 changes the unit of 'Zn' from mg/kg to µg/kg"):
        read(*first, f"{label},,,µg/kg,", *ROWS)


def test_a_short_table_above_another_is_not_taken_for_a_title():
    with pytest.raises(ValueError, match="more than one table: line 4"):
        read(HEADER, *ROWS[:2], "id,x,y,Cd,Zn", *ROWS)


@pytest.mark.parametrize("names", [",Zn", "Zn,"])
def test_signs_in_a_column_of_their_own_are_pointed_out(names):
    with pytest.warns(UserWarning, match="column of their own") as caught:
        table = read(f"id,x,y,{names}", "S1,1,2,<,5", "S2,3,4,,7", "S3,5,6,>,90")
    recipe = str(caught[0].message).partition("Take y from ")[2].rstrip(".")
    y = eval(recipe, {"table": table, "censored": censored})
    assert y.tolist() == censored([5, 7, 90], below=[1, 0, 0], above=[0, 0, 1]).tolist()


def test_a_sample_after_an_empty_row_is_no_note():
    assert len(read(HEADER, *ROWS, "", "S9,,,45,")) == 5


def test_sums_without_a_label():
    survey = read(HEADER, *ROWS, *ROWS, ",320,400,4064,")
    assert (len(survey), survey.attrs["skipped_lines"]) == (8, [10])
    assert len(read(HEADER, *ROWS, *ROWS, ",320,400,4063,")) == 9


def test_a_class_called_total_is_no_total():
    rows = ["Total,1,2,3", "Dissolved,1,2,1", "Dissolved,3,4,1", "Total,3,4,5"]
    assert len(read("fraction,x,y,Zn", *rows)) == 4


def test_units_and_limits():
    survey = read(HEADER, "Unit,(m),[m],µg/L,-", "LOQ,,,5,0.4", *ROWS)
    assert survey.attrs["units"] == {"x": "m", "y": "m", "Zn": "µg/L"}
    assert survey.attrs["limits"] == {"Zn": "5", "Cd": "0.4"}
    named = read("id,x (m),y (north),Zn [ppm],Cd_M_mg/kg", *ROWS)
    assert named.attrs["units"] == {"x (m)": "m", "Zn [ppm]": "ppm", "Cd_M_mg/kg": "mg/kg"}


@pytest.mark.parametrize(
    "heading",
    [
        [",,,Zn,Cd", "id,x,y,ppm,ppm"],
        ["id,x,y,Metals,", ",,,Zn,Cd", ",,,ppm,ppm"],
        ["id,Place,,Zn,Cd", ",x,y,ppm,ppm"],
        [",,,ME-MS41,ME-MS41", "id,x,y,Zn,Cd", ",,,ppm,ppm"],
        [",,,ppm,ppm", "id,x,y,Zn,Cd"],
    ],
)
def test_names_over_two_rows(heading):
    survey = read(*heading, *ROWS)
    pd.testing.assert_frame_equal(survey, EXPECTED)
    assert survey.attrs["units"] == {"Zn": "ppm", "Cd": "ppm"}


@pytest.mark.parametrize(
    ("heading", "names"),
    [
        (["id,x,y,2019,2020"], ["id", "x", "y", "2019", "2020"]),
        ([",x,y,U,Nd"], ["Unnamed: 0", "x", "y", "U", "Nd"]),
        (["id,x,y,Zn,Zn"], ["id", "x", "y", "Zn", "Zn.1"]),
        (["# id,x,y,Zn,Cd"], list(EXPECTED)),
        (['id ,x,y,"Zn\n(total)",NA'], ["id", "x", "y", "Zn (total)", "NA"]),
        ([",,,Zn,Cd", "id,x,y,Result,Result"], ["id", "x", "y", "Zn Result", "Cd Result"]),
        (["Probe,RW,HW,Zink,Cadmium"], ["Probe", "RW", "HW", "Zink", "Cadmium"]),
    ],
)
def test_names(heading, names):
    pd.testing.assert_frame_equal(read(*heading, *ROWS), EXPECTED.set_axis(names, axis=1))


def test_only_an_empty_column_without_a_name_is_dropped():
    survey = read(",x,y,,Pb,Zn,", ",1,2,,,3,", ",4,5,,,6,")
    assert list(survey) == ["x", "y", "Pb", "Zn"]
    assert survey["Pb"].dtype == float


def test_a_file_without_a_header_keeps_its_first_sample():
    with pytest.warns(UserWarning, match="no header.*set_axis"):
        survey = read("Survey", *ROWS)
    pd.testing.assert_frame_equal(survey.set_axis(list(EXPECTED), axis=1), EXPECTED)


@pytest.mark.parametrize("repeats", [1, 4])
def test_a_second_table_is_not_mixed_in(repeats):
    with pytest.raises(ValueError, match="more than one table: line 7"):
        read(HEADER, *ROWS, "", "id,x,y,Pb,Cu", *ROWS * repeats)


@pytest.mark.parametrize(
    ("lines", "message"), [([], "empty"), ([",,", " "], "empty"), ([HEADER], "no rows of data")]
)
def test_nothing_to_read(lines, message):
    with pytest.raises(ValueError, match=message):
        read(*lines)


@pytest.mark.parametrize("position", [0, 2, 4])
@pytest.mark.parametrize("name", ["Somme", "Total", "Mean", "Median"])
def test_a_site_that_is_named_like_a_statistic(name, position):
    with pytest.warns(UserWarning, match=f"Line {position + 2} is labelled '{name}'.*kept"):
        survey = read(HEADER, *ROWS[:position], f"{name},17,52,41,0.6", *ROWS[position:], "", "")
    assert (len(survey), survey["id"][position]) == (5, name)


@pytest.mark.parametrize(
    "row", ["Subtotal,,,7", ",Total,,7", "Total,0,0,{total}", "Mean,{x},1,3.0", "Sum:,,,7"]
)
def test_a_subtotal_far_into_a_file(row):
    rows = [f"S{index // 2},{index},1,{index % 5 + 1}" for index in range(12_000)]
    inserted = row.format(total=33_000, x=5499.5)
    survey = read("id,x,y,Zn", *rows[:11_000], inserted, *rows[11_000:])
    assert (len(survey), survey.attrs["skipped_lines"]) == (12_000, [11_002])


def test_a_subtotal_for_each_group():
    lines = [HEADER, *ROWS[:2], "Total,40,60,897,", *ROWS[2:], "Total,120,140,1135,"]
    pd.testing.assert_frame_equal(read(*lines, "Total,160,200,2032,"), EXPECTED)


@pytest.mark.parametrize(
    "right",
    [
        [",id,Pb", ",S2,5", ",S1,6", ",S4,7", ",S3,8"],
        [",Well,Pb", ",S2,5", ",S1,6", ",,", ",,"],
        [",Well,x,y,Zn", ",T1,1,2,5", ",T2,3,4,6", ",T3,5,6,7", ",T4,7,8,9"],
    ],
)
def test_tables_side_by_side_are_refused(right):
    with pytest.raises(ValueError, match="two tables side by side.*column 7"):
        read(*map(",".join, zip([HEADER, *ROWS], right, strict=True)))


def test_a_repeated_code_is_doubted_only_if_it_differs():
    def beside(*right):
        return read(*map(",".join, zip([HEADER, *ROWS], right, strict=True)))

    assert list(beside(",id,Pb", ",S1,5", ",S2,6", ",S3,7", ",S4,8")["Pb"]) == [5, 6, 7, 8]
    assert len(beside(",soil", ",clay", ",sand", ",clay", ",peat")) == 4
    with pytest.warns(UserWarning, match="side by side.*'S2' beside 'S1'"):
        beside("id,Pb", "S2,5", "S1,6", "S3,7", "S4,8")


@pytest.mark.parametrize("count", [2, 600])
@pytest.mark.parametrize("second", ["3", " 3  10 10 1"])
def test_a_gslib_file(count, second):
    rows = [f" {index}.125\t2 1.022" for index in range(count)]
    survey = read("Survey 2", second, "X location", "y", "Zinc    ppm", *rows, "1 2 1.0E31")
    assert list(survey) == ["X location", "y", "Zinc"]
    assert cells(survey["Zinc"]) == [1.022] * count + [None]
    assert survey.attrs["units"] == {"Zinc": "ppm"}


def test_an_ags_file_is_named_and_its_advice_works():
    for start in ('"GROUP","PROJ"\n"HEADING","PROJ_ID"', '"**PROJ"\n"*PROJ_ID"'):
        with pytest.raises(ValueError, match="AGS format.*LOCA_ID"):
            read(start, '"DATA","1"')
    merged = [
        "HEADING,LOCA_ID,LOCA_NATE,LOCA_NATN,SAMP_TOP,SAMP_TYPE,GCHM_CODE,GCHM_RESL,GCHM_UNIT",
        "DATA,BH1,410,305,0.5,ES,PB,11.5,mg/kg",
        "DATA,BH1,410,305,1.5,B,PB,<2,mg/kg",
    ]
    table = read(*merged, pivot=True)
    assert table[["LOCA_NATE", "PB"]].to_numpy().tolist() == [[410, 11.5], [410, "<2"]]


@pytest.mark.parametrize(
    ("names", "rows"),
    [
        ("Cd,Zn,Detected", ["1,5,N", "2,7,Y"]),
        ("Zn,Cd,Zn_detect", ["5,1,0", "7,2,1"]),
        ("Zn,Cd,ZnCen", ["5,1,TRUE", "7,2,FALSE"]),
        ("Zn,Non-detect,Cd", ["5,yes,1", "7,no,2"]),
        ("Zn,RL,Qualifier", ["5,5,U", "7,5,J"]),
        ("Cd,Prefix,Zn", ["1,<,5", "2,=,7"]),
        ("Zn,Note,Cd", ["5,ND,1", "7,,2"]),
    ],
)
def test_flags_in_a_column_of_their_own_are_pointed_out(names, rows):
    with pytest.warns(UserWarning, match="column of their own") as caught:
        table = read(f"x,y,{names}", *(f"3,4,{row}" for row in rows))
    recipe = str(caught[0].message).partition("Take y from ")[2].rstrip(".")
    assert eval(recipe, {"table": table, "censored": censored}).tolist() == ["<5", 7]


def test_columns_that_change_nothing_are_not_pointed_out():
    rows = ["3,4,<5,N,U,mg/kg,M", "5,6,7,Y,R,MG/KG,CM"]
    assert len(read("x,y,Zn,Detected,Use,Unit,Class", *rows)) == 2


@pytest.mark.parametrize("name", ["Unit", "Einheit", "of"])
def test_a_unit_that_changes_by_row(name):
    with pytest.warns(UserWarning, match=r"different units \(mg/kg, µg/kg\)"):
        read(f"x,y,Pb,{name}", "1,2,12,mg/kg", "3,4,15000,µg/kg")
