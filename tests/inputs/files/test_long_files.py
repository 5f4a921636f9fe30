"""A row for each sample and analyte, turned into a column for each analyte."""

import ast
import io
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from opd_kriging import LogGaussianOPDRegressor, OPDWarning, censored, read_survey
from opd_kriging.inputs.files.outline import HEAD_ROWS

from ...surveys import PUBLISHED
from .text import cells, read

PLAIN = """Location,x,y,Top Depth,Bottom Depth,Date,Analyte,Result,Unit,Qualifier,RL,Sample Type,Lab
B1,10,20,0,0.5,2024-05-13,Arsenic,4.2,mg/kg,,0.5,Normal,North
B1,10,20,0,0.5,2024-05-13,Lead,61,mg/kg,,2,Normal,South
B1,10,20,0.5,1,2024-05-13,Arsenic,0.5,mg/kg,U,0.5,Normal,North
B1,10,20,0.5,1,2024-05-13,Lead,18000,ug/kg,,2000,Normal,South
B2,30,25,0,0.5,2024-05-13,Arsenic,0.4,mg/kg,J,0.5,Normal,North
B2,30,25,0,0.5,2024-05-13,Lead,,mg/kg,,2,Normal,South
B3,15,45,0,0.5,2024-05-14,Arsenic,6.3,mg/kg,,0.5,Normal,North
B3,15,45,0,0.5,2024-05-14,Lead,75,mg/kg,R,2,Normal,South
B3,15,45,0,0.5,2024-05-14,Arsenic,6.9,mg/kg,,0.5,Field Duplicate,North
B3,15,45,0,0.5,2024-05-14,Lead,81,mg/kg,,2,Field Duplicate,South
B3,15,45,0,0.5,2024-05-14,Lead,190,mg/kg,,2,Matrix Spike,South
FB,,,,,2024-05-14,Arsenic,1,ug/L,U,1,Field Blank,North""".splitlines()
ARSENIC, LEAD = [4.2, "<0.5", 0.4, 6.3, 6.9], [61, 18, "<2", None, 81]


def pivot(*lines, roles=True):
    """Return the table, and the warnings as one text."""
    with warnings.catch_warnings(record=True, action="always", category=OPDWarning) as caught:
        table = read(*lines, pivot=roles)
    return table, " ".join(str(warning.message) for warning in caught)


def offered(message):
    return [ast.literal_eval(text) for text in re.findall(r"pivot=(\{.*?\})", str(message))]


def one(names, row):
    """Return what a row's result becomes, beside a plain one, and the warnings."""
    plain = "W0,Zn,7" + "," * names.count(",")
    table, said = pivot(f"Well,Analyte,{names}", plain, f"W1,Zn,{row}")
    return (table["Zn"][1] if len(table) > 1 else None), said


def test_a_plain_file():
    table, said = pivot(*PLAIN)
    described = ["Location", "x", "y", "Top Depth", "Bottom Depth", "depth", "Date", "Sample Type"]
    assert list(table) == [*described, "Arsenic", "Lead"]
    assert (cells(table["Arsenic"]), cells(table["Lead"])) == (ARSENIC, LEAD)
    assert list(table["depth"]) == [0.25, 0.75, 0.25, 0.25, 0.25]
    assert table.attrs["units"] == {"Arsenic": "mg/kg", "Lead": "mg/kg"}
    assert table.attrs["analytes"] == ["Arsenic", "Lead"]
    assert table.attrs["roles"]["reporting_limit"] == ["RL"]
    assert said == (
        "3 of the file's 12 results are left out: 1 of the type 'Matrix Spike', 1 of the type "
        "'Field Blank', 1 rejected."
    )
    assert sum(table.attrs["left_out"].values()) == 3


def test_without_pivot_the_rows_stay():
    assert read(*PLAIN).shape == (12, 13)


@pytest.mark.parametrize(
    "change",
    [
        str.upper,
        str.lower,
        lambda text: text.replace(",", ";").replace(".", ","),
        lambda text: text.replace(",", "\t"),
        lambda text: text.replace(",", " , "),
        lambda text: text.replace("\n", "\n\n"),
        lambda text: text.replace("ug/", "µg/"),
        lambda text: text.replace(",,", ",NULL,"),
        lambda text: text.replace("Normal", "NORMAL.", 1).replace("Lead", "Ｌead", 1),
        lambda text: text.replace("B1", "b1", 1).replace("Field Blank", "field blank."),
        lambda text: f"Results of job 17\nClient:,ACME\n\n{text}\n\nU = not detected",
        lambda text: "\n".join(",".join(line.split(",")[::-1]) for line in text.split("\n")),
    ],
)
def test_however_it_is_saved(change):
    table = pivot(change("\n".join(PLAIN)))[0].rename(columns=str.lower)
    assert (cells(table["arsenic"]), cells(table["lead"])) == (ARSENIC, LEAD)


@pytest.mark.parametrize("position", [0, 2, 4])
@pytest.mark.parametrize("order", [[0, 1, 2, 3, 4], [4, 3, 2, 1, 0], [1, 0, 4, 2, 3]])
@pytest.mark.parametrize("repeats", [1, 150])
def test_a_row_without_a_number_is_no_heading_and_no_note(position, order, repeats):
    rows = ["Old Mill Lane,Zn,5,mg/kg,", "Park,Zn,6,mg/kg,", "Park,Cu,7,mg/kg,", "Park,Ni,8,mg/kg,"]
    rows[position:position] = [f"Old Mill Lane,PCB {n} total,,mg/kg,U" for n in range(repeats)]
    lines = [row.split(",") for row in ["Site,Analyte,Result,Unit,Flag", *rows]]
    table = read(*(",".join(line[index] for index in order) for line in lines), pivot=True)
    assert (table.set_index("Site").loc["Old Mill Lane"] == "ND").sum() == repeats


def test_an_analyte_that_is_named_like_a_total():
    rows = ["Sum of PCBs,A,7", "Zn,A,3", "Zn,B,6", "Total (PAH),B,16"]
    table = read("Analyte,Well,Result", *rows, pivot=True)
    assert table.attrs["analytes"] == ["Sum of PCBs", "Zn", "Total (PAH)"]


def test_an_equis_export():
    table, _ = pivot(
        "#sys_sample_code,sys_loc_code,x_coord,y_coord,start_depth,end_depth,depth_unit,sample_date,"
        "sample_type_code,cas_rn,chemical_name,fraction,test_type,result_type_code,result_value,"
        "result_unit,reportable_result,detect_flag,lab_qualifiers,validator_qualifiers,"
        "method_detection_limit,reporting_detection_limit,detection_limit_unit,validated_yn",
        "A-1,A,5,6,0,2,ft,5/13/2024,N,7439-92-1,Lead,T,initial,TRG,900,mg/kg,No,Y,E,,.1,1,mg/kg,Y",
        "A-1,A,5,6,0,2,ft,5/13/2024,N,7439-92-1,Lead,T,dilution,TRG,1400,mg/kg,Yes,Y,D,,1,9,mg/kg,Y",
        "A-1,A,5,6,0,2,ft,5/13/2024,N,71-43-2,Benzene,N,initial,TRG,,,Yes,N,U,,1,5,ug/kg,Y",
        "A-1,A,5,6,0,2,ft,5/13/2024,N,2037-26-5,Toluene-d8,N,initial,SUR,98,%,Yes,Y,,,,,,Y",
        "B-1,B,7,8,6,18,in,5/13/2024,N,7439-92-1,Lead,T,initial,TRG,3,mg/kg,Yes,N,B,U,.1,1,mg/kg,N",
        "B-1,B,7,8,6,18,in,5/13/2024,N,71-43-2,Benzene,N,initial,TRG,8,ug/kg,Yes,Y,,,1,5,ug/kg,N",
        "B-9,B,7,8,.5,1.5,ft,5/13/2024,FD,71-43-2,Benzene,N,initial,TRG,,ug/kg,Yes,N,,,,.006,mg/kg,N",
        "TB-1,,,,,,,5/13/2024,TB,71-43-2,Benzene,N,initial,TRG,,ug/L,Yes,N,U,,.1,1,ug/L,N",
    )
    assert cells(table["Lead"]) == [1400, "<3", None]
    assert cells(table["Benzene"]) == ["<5", 8, "<6"]
    assert list(table["depth"]) == [1, 1, 1]
    assert table.attrs["analytes"] == ["Lead", "Benzene"]
    assert [table.attrs["units"][name] for name in ("depth", "Benzene")] == ["ft", "ug/kg"]
    assert list(table["validated_yn"]) == ["Y", "N", "N"]


def test_a_reported_result_keeps_its_own_unit_and_limit():
    lines = [
        "SYS_LOC_CODE,CHEMICAL_NAME,REPORT_RESULT_VALUE,REPORT_RESULT_UNIT,REPORT_RESULT_LIMIT,"
        "RESULT_NUMERIC,RESULT_UNIT,DETECT_FLAG,REPORTING_DETECTION_LIMIT,DETECTION_LIMIT_UNIT",
        "A,Zinc,0.02,mg/l,0.004,20,ug/l,Y,4,ug/l",
        "B,Zinc,0.002,mg/l,0.004,,ug/l,N,4,ug/l",
    ]
    for roles, expected, unit in (
        (True, [20, "<4"], "ug/l"),
        ({"result": "REPORT_RESULT_VALUE"}, [0.02, "<0.004"], "mg/l"),
    ):
        table = read(*lines, pivot=roles)
        assert (list(table["Zinc"]), table.attrs["units"]["Zinc"]) == (expected, unit)


@pytest.mark.parametrize(
    "header",
    [
        "ActivityIdentifier,ActivityTypeCode,ActivityStartDate,ActivityLocation/LatitudeMeasure,"
        "ActivityLocation/LongitudeMeasure,ResultDetectionConditionText,CharacteristicName,"
        "ResultSampleFractionText,ResultMeasureValue,ResultMeasure/MeasureUnitCode,"
        "ResultStatusIdentifier,DetectionQuantitationLimitMeasure/MeasureValue,"
        "DetectionQuantitationLimitMeasure/MeasureUnitCode",
        "Activity_ActivityIdentifier,Activity_TypeCode,Activity_StartDate,Location_Latitude,"
        "Location_Longitude,Result_ResultDetectionCondition,Result_Characteristic,"
        "Result_SampleFraction,Result_Measure,Result_MeasureUnit,Result_MeasureStatusIdentifier,"
        "DetectionLimit_MeasureA,DetectionLimit_MeasureUnitA",
    ],
)
def test_a_water_quality_portal_export(header):
    first, second = "a,Sample-Routine,2020-01-05,41.5,-93.2", "b,Sample-Routine,2020-02-05,41.6,-93"
    replicate = "c,Quality Control Sample-Field Replicate,2020-02-05,41.6,-93"
    table, said = pivot(
        header,
        f"{first},Not Detected,Copper,Dissolved,,,Accepted,0.002,mg/l",
        f"{first},,Copper,Total,14,ug/l,Accepted,,",
        f"{first},,pH,Total,7.2,None,Accepted,,",
        f"{second},,Copper,Dissolved,3.5,ug/l,Final,1,ug/l",
        f"{second},Present Above Quantification Limit,Copper,Total,,,Final,500,ug/l",
        f"{second},,pH,Total,2.1,None,Rejected,,",
        f"{replicate},,Copper,Dissolved,3.9,ug/l,Final,1,ug/l",
        f"{replicate},Not Reported,Copper,Total,,,Final,1,ug/l",
        "d,Quality Control Sample-Field Blank,2020-02-05,41.6,-93,,Copper,Total,1,ug/l,Final,,",
    )
    assert cells(table["Copper (Dissolved)"]) == ["<2", 3.5, 3.9]
    assert cells(table["Copper (Total)"]) == [14, ">500", None]
    assert cells(table["pH"]) == [7.2, None, None]
    assert table.attrs["units"] == {"Copper (Dissolved)": "ug/l", "Copper (Total)": "ug/l"}
    assert table.shape == (3, 8)
    assert said.startswith("3 of the file's 9 results")


@pytest.mark.parametrize(
    ("names", "row", "expected", "message"),
    [
        *[
            ("Result,Qualifier", f'0.5,"{flag}"', "<0.5", "")
            for flag in ("U", "uj", "U*", "B,U", "UB", "ND", "<", "BDL", "Non-detect", "J U")
        ],
        *[("Result,Q", f"0.5,{flag}", 0.5, "") for flag in ("J", "J+", "JB", "D", "N", "=", "-")],
        *[("Result,Flags", f"0.5,{flag}", None, "1 rejected") for flag in ("R", "UR", "Rejected")],
        ("Result,Prefix", "90,>", ">90", ""),
        ("Result,Qualifier", "90,E", ">90", "over the calibrated range"),
        ("Result,Qualifier,RL", "0.3,E,0.5", 0.3, ""),
        ("Result,Qualifier", "90,XZ", 90, "not known ('XZ'), in line 3"),
        ("Result,Qualifier", "90,RE", 90, "not known ('RE')"),
        ("Result,Qualifier", ",U", "ND", ""),
        ("Result,Qualifier", "0,U", "ND", ""),
        ("Result,Qualifier,RL", "0,U,2", "<2", ""),
        ("Result,Qualifier,RL", "1,U,2", "<2", ""),
        ("Result,Qualifier,RL", "3,U,2", "<3", ""),
        ("Result,Qualifier,MDL,RL", "0.4,U,0.4,2", "<0.4", ""),
        ("Result,Qualifier,MDL,RL", ",U,0.4,2", "<2", ""),
        ("Result,Qualifier,MDL,RL", ",U,0.4,", "<0.4", ""),
        ("Result,RL", "<1,2", "<1", ""),
        ("Result,RL", "ND,2", "<2", ""),
        ("Result,BG", "<BG,2", "<2", ""),
        ("Result,RL", "<RL,2", "<2", ""),
        ("Result,RL", "1.5 J,2", 1.5, ""),
        ("Result,RL", "1.5 R,2", None, "rejected"),
        ("Result,RL", ",<2", "<2", ""),
        ("Result,RL", "cloudy,2", "cloudy", ""),
        ("Result,RL", "not analysed,2", None, "1 with no result"),
        ("Result,RL", "NA,2", None, "1 with no result"),
        ("Result,RL", ",", None, "1 with no result"),
        ("Result,RL,Detected", ",2,Y", None, "1 with no result"),
        *[("Result,Detect Flag", f"2,{no}", "<2", "") for no in ("N", "no", "FALSE", "0", "ND")],
        *[(f"Result,{name}", "2,1", "<2", "") for name in ("Non-detect", "Censored", "<LOD")],
        ("Result,Detection", "2,Non-detect", "<2", ""),
        ("Result,Exceedance Flag", "2,E", 2, ""),
        ("Result,Qualifier,RL", ",lost,2", None, "1 with no result"),
        ("Result,Q,Comment", "2,J,below the reporting level", 2, ""),
        ("Result,Detected,Qualifier", "2,Y,U", "<2", "both as detected and"),
        ("Result,Sample Type", "2,XQ", 2, "type 'XQ' is not known"),
        ("Result,Sample Type", "2,Lab Duplicate", None, "left out"),
        ("Result,Sample Name", "2,TripBlank 3", None, "names a blank"),
        ("Result,Sample Name", "2,Blankenship well", 2, ""),
    ],
)
def test_what_a_row_becomes(names, row, expected, message):
    result, said = one(names, row)
    assert result == expected
    assert message in said if message else not said


@pytest.mark.parametrize(
    ("usual", "other", "expected"),
    [
        ("mg/kg", "UG/KG", 0.0007),
        ("mg/kg", "µg/g", 0.7),
        ("mg/kg", "%", 7000),
        ("mg/kg dry", "ppb", 0.0007),
        ("ppm", "g/t", 0.7),
        ("µg/L", "mg l-1", 700),
        ("ng/L", "ug/m3", 0.7),
        ("mg/L as N", "ug/l as N", 0.0007),
        ("mg/kg", "mg/L", None),
        ("mg/L", "ppm", None),
        ("mg/L", "mmol/L", None),
        ("mg/L as N", "mg/L as NO3", None),
        ("mg/kg dry", "mg/kg wet", None),
        ("ppb", "ppbv", None),
    ],
)
def test_units(usual, other, expected):
    lines = ["Well,Analyte,Result,Unit", f"A,Zn,1.5,{usual}", f"B,Zn,2,{usual}"]
    lines += [f"C,Zn,<0.7,{other}"]
    if expected is None:
        with pytest.raises(ValueError, match=f"'Zn' is in {other} in line 4") as error:
            read(*lines, pivot=True)
        table = read(*lines, pivot=offered(error.value)[0])
        assert cells(table[f"Zn ({other})"]) == [None, None, "<0.7"]
        assert table.attrs["units"] == {f"Zn ({unit})": unit for unit in (usual, other)}
    else:
        table = read(*lines, pivot=True)
        assert list(table["Zn"]) == [1.5, 2, f"<{expected}"]
        assert table.attrs["units"] == {"Zn": usual}


def test_soil_and_water_are_parted_by_their_matrix():
    lines = ["Site,Matrix,Analyte,Result,Unit", "A,Soil,Zn,9,mg/kg", "A,Water,Zn,2,ug/L"]
    with pytest.raises(ValueError, match="cannot be converted") as error:
        read(*lines, pivot=True)
    units = read(*lines, pivot=offered(error.value)[0]).attrs["units"]
    assert units == {"Zn (Soil)": "mg/kg", "Zn (Water)": "ug/L"}


def test_a_missing_unit_is_never_filled_in_silence():
    lines = ["Well,Analyte,Result,Unit", "A,Zn,1.5,mg/L", "B,Zn,2,"]
    assert "taken to be in mg/L, in line 3" in pivot(*lines)[1]
    with pytest.raises(ValueError, match="no unit in line 3"):
        read(*lines, "C,Zn,9,ug/L", pivot=True)
    named = read("Well,Analyte,Result (ppm)", "A,Zn,1.5", "A,pH [-],7", pivot=True)
    assert named.attrs["units"]["Zn"] == "ppm"


def test_two_results_each_keep_a_row_and_the_advice_parts_them():
    lines = ["Well,Analyte,Method,Result", "A,Zn,XRF,10", "A,Cd,ICP,1", "A,Zn,ICP,30"]
    table, said = pivot(*lines)
    assert (cells(table["Zn"]), cells(table["Cd"])) == ([10, 30], [1, None])
    assert "two results for 'Zn', in lines 2 and 4" in said
    by_analyte, by_sample = (read(*lines, pivot=roles) for roles in offered(said))
    assert by_analyte.iloc[0].to_dict() == {"Well": "A", "Zn (XRF)": 10, "Cd": 1, "Zn (ICP)": 30}
    assert (list(by_sample["Method"]), cells(by_sample["Cd"])) == (["XRF", "ICP"], [None, 1])


def test_a_copy_and_a_result_that_was_run_again():
    header = "Well,Analyte,Result,Qualifier"
    table, said = pivot(header, "A,Zn,900,E", "A,Zn,1400,D", "B,Zn,5,", "B,Zn,5,")
    assert list(table["Zn"]) == [1400, 5]
    assert said.endswith("1 over the range and run again, 1 listed twice.")
    table, _ = pivot(header, "A,Zn,5,U", "A,Cd,1,", "A,Zn,5,U", "A,Cd,2,")
    assert list(table["Zn"]) == ["<5", "<5"]


def test_a_place_that_is_stated_once_and_names_that_collide():
    table = read("Site,X,Y,Element,Value", "A,1,2,Y,5", "A,,,NA,6", "B,3,4,y,7", pivot=True)
    assert table.fillna(0).to_dict("list") == {
        **{"Site": ["A", "B"], "X": [1, 3], "Y": [2, 4]},
        **{"Y (result)": [5, 7], "NA": [6, 0]},
    }


@pytest.mark.parametrize(
    ("header", "flags", "message"),
    [
        ("Well,Analyte,Result,Value,Qualifier", ",U", "could be the result: 'Result', 'Value'"),
        ("Well,Was,Result,Batch,Qualifier", ",U", "named as the analyte.*'Was'"),
        ("Well,Analyte,Gehalt,RL,Qualifier", ",U", "named as the result.*'Gehalt'"),
        ("Pozzo,Analyte,Result,RL,Qualifier", ",U", "named as a sample.*'Pozzo'"),
        ("Well,Analyte,Result,Batch,Note", ",U", "'Note' holds 'U'"),
        ("Well,Analyte,Result,Batch,Flag", "Y,N", "'Flag' may say which"),
    ],
)
def test_an_unsure_guess_shows_a_mapping_that_works(header, flags, message):
    first, second = flags.split(",")
    lines = [header, f"A,Zn,4.5,.5,{first}", f"A,Cd,0.5,.5,{second}", f"B,Zn,6,.5,{first}"]
    with pytest.raises(ValueError, match=message) as error:
        read(*lines, pivot=True)
    table = read(*lines, pivot=offered(error.value)[0])
    assert (cells(table["Zn"]), cells(table["Cd"])) == ([4.5, 6], ["<0.5", None])


@pytest.mark.parametrize(
    ("row", "roles", "message"),
    [
        ("B,Zn,2,Y", {"analite": "Analyte"}, "no role 'analite'.*analyte, result"),
        ("B,Zn,2,Y", {"result": "Conc"}, "no such column.*'Result'"),
        ("B,Zn,2,Y", {"result": None}, "one column as the result"),
        ("B,Zn,2,Y", "yes", "pivot must be"),
        ("B,,2,Y", True, "Line 3 has a result, but no analyte"),
        (",Zn,2,Y", True, "Line 3 has a result, but nothing in 'Well'"),
        ("B,Zn,2,maybe", True, "'maybe' in line 3.*neither yes nor no"),
    ],
)
def test_bad_input(row, roles, message):
    with pytest.raises(ValueError, match=message):
        read("Well,Analyte,Result,Detected", "A,Zn,1.5,Y", row, pivot=roles)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.sampled_from([4, HEAD_ROWS]), st.sampled_from(",;"), st.integers(0, 2**32 - 1))
def test_any_mix_of_spellings_gives_back_the_wide_table(count, separator, seed):
    rng = np.random.default_rng(seed)
    truth = pd.DataFrame(rng.integers(1, 9000, (count, 3)) / 100, columns=["As", "Cd", "Pb"])
    below = pd.DataFrame(rng.random(truth.shape) < 0.3, columns=truth.columns)
    rows = []
    for (sample, analyte), value in truth.stack().items():
        unit = rng.choice(["mg/kg", "mg/kg", "ug/kg"])
        text = f"{value:.2f}" if unit == "mg/kg" else f"{value * 1000:.0f}"
        forms = [(text, "U", ""), ("", "", text), (f"<{text}", "", ""), ("ND", "", text)]
        forms = forms if below[analyte][sample] else [(text, "", "1"), (text, "J", "")]
        rows.append((sample, sample, 7, analyte, unit, *forms[rng.integers(len(forms))]))
    names = ["Sample", "x", "y", "Analyte", "Unit", "Result", "Qualifier", "Reporting Limit"]
    text = pd.DataFrame(rows, columns=names).sample(frac=1, random_state=seed)
    text = text.to_csv(index=False, sep=separator).replace(".", "." if separator == "," else ",")
    table = read(text, pivot=True).sort_values("Sample")
    for analyte in truth:
        written = table[analyte].astype(str)
        scale = {"mg/kg": 1, "ug/kg": 1000}[table.attrs["units"][analyte]]
        np.testing.assert_array_equal(written.str.startswith("<"), below[analyte])
        np.testing.assert_allclose(written.str.lstrip("<").astype(float), truth[analyte] * scale)


def test_the_columns_go_into_fit_with_their_units(meuse):
    X, zinc = meuse.data[["x", "y"]], meuse.target
    long = X.assign(Analyte="Zinc", Result=zinc.mask(zinc < 150), Unit="mg/kg", RL=150)
    text = pd.concat([long, long[:9].assign(Analyte="Lead")]).to_csv(index=False)
    table = read_survey(io.StringIO(text), pivot=True)
    model = LogGaussianOPDRegressor(covariance=PUBLISHED["covariance"], estimation="reml")
    expected = model.fit(X, censored(zinc.clip(lower=150), below=zinc < 150)).predict(X[:5] + 40)
    rows = table.dropna(subset="Zinc")
    model.fit(rows[["x", "y"]], rows["Zinc"])
    np.testing.assert_allclose(model.predict(X[:5] + 40), expected)
    assert (model.y_name_, model.y_unit_) == ("Zinc", "mg/kg")
