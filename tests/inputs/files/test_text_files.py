"""Encodings, separators and broken rows, in short files and in long ones."""

import gzip
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from opd_kriging import LogGaussianOPDRegressor, censored, read_survey
from opd_kriging.inputs.files.outline import HEAD_ROWS

from ...surveys import PUBLISHED
from .text import cells, read


def encoded(names, encoding):
    lines = ["site;x;y;Zn", *(f"{name};{i};2;1,5" for i, name in enumerate(names))]
    return io.BytesIO("\r\n".join(lines).encode(encoding))


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize(
    "names",
    [["PEÑON", "GÜEMEZ"], ["Voçrävô", "Þórsmörk"], ["Müller Süd", "l’Écluse", "µg/m³ 5 °C"]],
)
def test_unicode_and_western_text(names, encoding):
    assert list(read_survey(encoded(names, encoding))["site"]) == names


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1250", ["Łódź", "Białystok", "Częstochowa", "Dąbrowa Górnicza", "Świętochłowice"]),
        ("cp1250", ["Příbram", "České Budějovice", "Plzeň", "Žďár nad Sázavou"]),
        ("cp1251", ["Москва", "Скважина северная", "Нижний Новгород"]),
        ("cp1253", ["Αθήνα", "Θεσσαλονίκη", "Γεώτρηση βόρεια"]),
        ("cp1254", ["Eskişehir", "Muğla", "Diyarbakır", "Çanakkale"]),
        ("cp932", ["東京都", "大阪の井戸", "サンプル地点"]),
        ("gbk", ["北京市", "上海地下水", "土壤采样点"]),
        ("cp949", ["서울특별시", "부산 지하수", "토양 시료"]),
        ("cp850", ["Müller Süd", "Köln", "Gießen", "Jülich Nähe"]),
        ("mac_roman", ["Müller Süd", "Köln", "Gießen", "Jülich Nähe"]),
    ],
)
def test_another_code_page_is_never_read_in_silence(encoding, names):
    with pytest.warns(UserWarning, match="is read as.*give encoding=") as caught:
        guessed = list(read_survey(encoded(names, encoding))["site"])
    assert guessed[0] in str(caught[0].message)
    # A few words are too little for every version of charset-normalizer to tell these two apart.
    assert guessed == names or encoding in ("gbk", "cp949")
    assert list(read_survey(encoded(names, encoding), encoding=encoding)["site"]) == names


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        *(("cp1250", name) for name in ("Mělník", "Gdańsk", "Břeclav", "Győr", "Bacău", "Poreč")),
        *(("cp1251", name) for name in ("С1", "Ск-2", "А")),
        ("cp1253", "Γ1"),
    ],
)
def test_a_name_that_could_pass_for_western(encoding, name):
    with pytest.warns(UserWarning, match="give encoding="):
        read_survey(encoded([name, "B"], encoding))


def test_usual_western_names_raise_no_doubt():
    names = ["Genève", "São João", "Forlì", "Tromsø", "Røros", "Næstved", "Pont à Mousson", "Åre"]
    assert list(read_survey(encoded(names, "cp1252"))["site"]) == names


def test_one_stray_byte_does_not_garble_the_rest():
    data = encoded(["Süd", "Köln", "Caf?"], "utf-8").getvalue().replace(b"?", b"\xe9")
    with pytest.warns(UserWarning, match="0xe9 in line 4"):
        assert list(read_survey(io.BytesIO(data))["site"]) == ["Süd", "Köln", "Café"]


def test_every_kind_of_source(tmp_path):
    path = tmp_path / "wrongly named.xls"
    path.write_bytes(encoded(["Süd", "Nord"], "cp1252").getvalue())
    expected = read_survey(path)
    assert expected.attrs["encoding"] == "cp1252"
    with path.open("rb") as binary, path.open(encoding="cp1252") as text:
        for source in (str(path), binary, text, io.BytesIO(gzip.compress(path.read_bytes()))):
            pd.testing.assert_frame_equal(read_survey(source), expected)
        assert not binary.closed
    with path.open(encoding="utf-8") as text, pytest.raises(ValueError, match="mode='rb'"):
        read_survey(text)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (b"x,y\n1,\xe9", {"encoding": "utf-8"}, "0xe9 in line 2 is not utf-8"),
        (b"x,y\n1,2", {"encoding": "ansi-ish"}, "not known"),
        (b"x,y\n1,2", {"decimal": ";"}, "decimal must be"),
        (b"x,y\n1,2", {"sheet": "Data"}, "the file is text"),
        (b"<html><table>", {}, "HTML or XML"),
        (b"%PDF-1.7", {}, "neither delimited text nor a workbook"),
        (b"PK\x03\x04 cut short", {}, "cannot be opened"),
    ],
)
def test_wrong_files_and_arguments(data, options, message):
    with pytest.raises(ValueError, match=message):
        read_survey(io.BytesIO(data), **options)


@pytest.mark.parametrize(
    "lines",
    [
        ["sep=;", "x;y;Zn", "1;2;3,5", "4;5;6"],
        ["sep=~", "x~y~Zn", "1~2~3.5", "4~5~6"],
        ["x\ty\tZn", "1\t2\t3,5", "4\t5\t6"],
        ["| x | y | Zn |", "|---|---|---|", "| 1 | 2 | 3.5 |", "| 4 | 5 | 6 |"],
        ["  x   y    Zn", "  1   2   3.5", "  4   5     6  "],
        ["# x y Zn", "1 2 3,5", "4 5 6"],
        ["x, y, Zn", '1, 2, "3.5"', "4, 5, 6"],
        ["x,y,Zn", "1,2,3.5,", "4,5,6,"],
        ["Survey, north, 2020", "x;y;Zn", "1,0;2,0;3,5", "4,0;5,0;6,0"],
        ["x,y,Zn\r1,2,3.5\r\r\n4,5,6\r\n\x1a"],
        ['"x,y,Zn"', '"1,2,""3.5"""', '"4,5,6"'],
    ],
)
def test_separators(lines):
    assert read(*lines).to_dict("list") == {"x": [1, 4], "y": [2, 5], "Zn": [3.5, 6]}


def test_a_single_column_of_decimal_commas():
    assert read("Zn", "1,5", "2,25").to_dict("list") == {"Zn": [1.5, 2.25]}


def test_other_separators_within_text():
    survey = read("note,x,y", "a;b|c,1,2", '"d,e\nf",3,4')
    assert list(survey["note"]) == ["a;b|c", "d,e\nf"]


@pytest.mark.parametrize("count", [3, HEAD_ROWS + 10])
class TestALateRow:
    """Rows after the first few hundred go through pandas' parser, and must fare the same."""

    def read(self, count, *rows):
        return read("id,x,y,Zn,note", *["1,2,3,4.5,a"] * count, *rows, "1,2,3,4.5,a")

    def test_with_an_unquoted_decimal_comma(self, count):
        with pytest.raises(ValueError, match=f"Line {count + 2} has 6 cells.*quotes"):
            self.read(count, "1,2,3,4,5,a")

    @pytest.mark.parametrize("row", ["1,2,4.5,a", "1,2,3,4,5,"])
    def test_with_cells_that_may_have_slipped(self, count, row):
        with pytest.warns(UserWarning, match=f"Line {count + 2} has . cells"):
            self.read(count, row)

    @pytest.mark.parametrize("rows", [['1,2,3,4,"'], ['1,2,3,4,"', "1,2,3,4,b", '1,2,3,4,"']])
    def test_with_ditto_marks(self, count, rows):
        with pytest.raises(ValueError, match=f"quote that opens in line {count + 2}"):
            self.read(count, *rows)

    def test_with_a_code_and_a_limit(self, count):
        survey = self.read(count, "007,2,NA,<0.5,05")
        assert cells(survey.iloc[count]) == ["007", 2, None, "<0.5", "05"]
        assert cells(survey.iloc[0]) == ["1", 2, 3, 4.5, "a"]

    def test_with_an_ambiguous_number(self, count):
        with pytest.raises(ValueError, match=f"'1.022' in line {count + 2}"):
            read("x;y;Zn", *["1;2;640"] * count, "1;2;1.022")

    def test_that_is_a_total(self, count):
        survey = read("x;y;Zn", *["1;2;0,5"] * count, "", "Total;;1.234,5", "")
        assert survey.to_dict("list") == {"x": [1] * count, "y": [2] * count, "Zn": [0.5] * count}
        assert survey.attrs["skipped_lines"] == [count + 2, count + 3]
        assert list(survey.dtypes) == [np.int64, np.int64, float]


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.sampled_from(",;\t|"),
    st.sampled_from([".", ".,", ".'", ",", ",.", ", "]),
    st.sampled_from([3, 40, HEAD_ROWS + 200]),
    st.integers(0, 5),
    st.integers(0, 2**32 - 1),
)
def test_any_way_of_writing_gives_the_right_numbers_or_asks(separator, marks, count, digits, seed):
    rng = np.random.default_rng(seed)
    truth = (rng.lognormal(3, 3, (count, 3)) * [1, -1, 1]).round(digits)
    limits = rng.random(count) < 0.2
    marked = str.maketrans({".": marks[0], ",": marks[1:]})
    table = pd.DataFrame(truth, columns=["x", "y", "Zn"]).map(
        lambda number: f"{number:,.{digits}f}".translate(marked)
    )
    table.loc[limits, "Zn"] = "<" + table["Zn"]
    text = table.to_csv(sep=separator, index=False)
    try:
        survey = read(text)
    except ValueError as error:
        assert "ambiguous" in str(error)
        survey = read(text, decimal=marks[0])
    if digits == 0 and separator == "," and marks == ",." and survey.attrs["decimal"] == ".":
        survey = read(text, decimal=",")  # Between commas a point is decimal, unless told.
    np.testing.assert_allclose(survey[["x", "y"]], truth[:, :2], rtol=1e-14)
    results = survey["Zn"].astype(str)
    np.testing.assert_array_equal(results.str.startswith("<"), limits)
    np.testing.assert_allclose(results.str.lstrip("<").astype(float), truth[:, 2], rtol=1e-14)


@pytest.mark.parametrize(("separator", "mark"), [",.", ";,", "\t,", ",,", " ."])
def test_a_long_file_is_read_as_a_short_one_is(separator, mark, monkeypatch):
    rng, count = np.random.default_rng(0), HEAD_ROWS + 300
    values = rng.lognormal(3, 2, count).round(3)
    late = np.arange(count) > HEAD_ROWS + 100
    table = pd.DataFrame(
        {
            "id": [f"S{row}" for row in range(count)],
            "name": [f"Mu\u0308hle{row}" for row in range(count)],
            "x": np.arange(count),
            "y": np.where(late, "NA", -values),
            "code": np.where(late, "007", "12"),
            "limits": np.where(values < 5, "<5", values),
            "flags": np.where(late, np.char.add(values.astype(str), "J"), values),
            "whole": np.where(late, "-", "3"),
            "wet": np.where(values > 9, "TRUE", "FALSE"),
            "day": np.where(late, "25/03/2020", "05/03/2020"),
            "time": pd.date_range("2020-01-01", periods=count, freq="h").strftime("%Y-%m-%dT%H:%M"),
            "late": np.where(late, "0.5", "n/a"),
        }
    )
    text = table.replace("[.]", mark, regex=True).to_csv(sep=separator, index=False)
    quick = read(text)
    monkeypatch.setattr("opd_kriging.inputs.files.delimited.HEAD_ROWS", 2 * count)
    pd.testing.assert_frame_equal(quick, read(text))
    assert quick["day"][0] == pd.Timestamp(2020, 3, 5)
    assert list(quick["limits"]) == [value if value >= 5 else "<5" for value in values]


def test_text_that_comes_after_pandas_has_settled_on_numbers():
    survey = read("id;x;Zn", *["1;2;1,5"] * 300_000, "007;2;<0,5")
    assert survey.iloc[[0, 1000, -1]].to_numpy().tolist() == [["1", 2, 1.5]] * 2 + [
        ["007", 2, "<0.5"]
    ]


def test_from_a_laboratory_file_to_the_same_map(meuse):
    X, zinc = meuse.data[["x", "y", "dist"]], meuse.target
    table = X.assign(Zn=zinc.map("{:,.0f}".format).mask(zinc < 150, "<150"))
    text = table.to_csv(index=False).replace("Zn\n", "Zn\nm,m,,mg/kg\n")
    survey = read("Topsoil of the Meuse", text)
    model = LogGaussianOPDRegressor(covariance=PUBLISHED["covariance"], estimation="reml")
    expected = model.fit(X, censored(zinc.clip(lower=150), below=zinc < 150)).predict(meuse.grid)
    model.fit(survey.drop(columns="Zn"), survey["Zn"])
    np.testing.assert_allclose(model.predict(meuse.grid), expected)
    assert censored(survey["Zn"]).attrs["units"]["Zn"] == "mg/kg"
