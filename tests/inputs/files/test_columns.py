"""Numbers, results, codes and dates, and what may not be guessed about them."""

import re

import pandas as pd
import pytest

from .text import cells, read


def column(*values, name="Zn", beside="1", separator=";", **options):
    rows = [separator.join(["1", f'"{beside}"', f'"{value}"']) for value in values]
    return read(separator.join(["x", "y", name]), *rows, **options)[name]


@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize(
    ("written", "expected"),
    [
        (["1,5", "1,022", "-0,25"], [1.5, 1.022, -0.25]),
        (["1.5", "1,022", "1,234,567.5"], [1.5, 1022, 1234567.5]),
        (["1.234,5", "1.022", "640"], [1234.5, 1022, 640]),
        (["1 234,5", "1\xa0022", "12\u202f345"], [1234.5, 1022, 12345]),
        (["1'234.5", "12,34,567", "+3"], [1234.5, 1234567, 3]),
        (["1,022E+03", "1,5e-3", ",5"], [1022, 0.0015, 0.5]),
        (["−1.5", "２.５", "0.5-", " 7 "], [-1.5, 2.5, -0.5, 7]),
        (["0,022", "1,022"], [0.022, 1.022]),
        (["1234,567", "1,022"], [1234.567, 1.022]),
        (["<0,8", "17.84", "2.259"], ["<0.8", 17.84, 2.259]),
        (["< 0,5", "ND", "4,5 J", ">1.000", "2,5"], ["< 0.5", "ND", "4.5 J", ">1000", 2.5]),
        (["640", "450 J", "n.d.", "<LOQ", "lost"], [640, "450 J", "n.d.", "<LOQ", "lost"]),
        (["1.5", "NA", "-", "n.a.", "#DIV/0!", ""], [1.5, *[None] * 5]),
        (["1.5", "2", "0.2-0.5", "about 3"], [1.5, 2, "0.2-0.5", "about 3"]),
        (["007", "12", "0"], ["007", "12", "0"]),
        (["101", "102b", "103"], ["101", "102b", "103"]),
        (["12E3", "14E2"], ["12E3", "14E2"]),
        (["12345678901234567890", "1"], ["12345678901234567890", "1"]),
        (["NA", "None", "ZA"], ["NA", "None", "ZA"]),
        (["U1", "U2"], ["U1", "U2"]),
        (["1746-01-6", "7440-09-7"], ["1746-01-6", "7440-09-7"]),
        (["0-5", "5-10"], ["0-5", "5-10"]),
        (["U", "", "J", "<"], ["U", None, "J", "<"]),
        (["TRUE", "false"], [True, False]),
    ],
)
def test_cells(written, expected, separator):
    assert cells(column(*written, separator=separator)) == expected


def test_section_numbers_stay_apart():
    assert list(column("1.1", "1.10", name="Sample no.")) == ["1.1", "1.10"]
    assert list(column("1.1", "1.10")) == [1.1, 1.1]


def test_a_word_is_an_empty_label_if_the_numbers_use_it_so():
    survey = read("x,y,soil,Zn", "1,2,clay,NA", "3,4,NA,5")
    assert cells(survey["soil"]) == ["clay", None]
    assert survey.attrs["missing"] == ["NA"]


@pytest.mark.parametrize(
    ("written", "beside", "separator"),
    [
        (["1,022", "640"], "1", ";"),
        (["1,022", "640"], "1", ","),
        (["1.022", "640"], "1", ";"),
        (["1.022", "640"], "1", "\t"),
        (["1,022", "2,500"], "52.1", ";"),
        (["1,022", "0,5", "0.5"], "1", ";"),
    ],
)
def test_an_ambiguous_number_is_refused_and_each_remedy_gives_what_it_says(
    written, beside, separator
):
    with pytest.raises(ValueError, match=f"'Zn' has '{written[0]}' in line 2.*ambiguous") as error:
        column(*written, beside=beside, separator=separator)
    promised = re.findall(r"decimal='(.)' to read (\d[\d.]*\d)", str(error.value))
    assert {number for _, number in promised} == {"1.022", "1022"}
    for mark, number in promised:
        assert column(*written, beside=beside, separator=separator, decimal=mark)[0] == float(
            number
        )


@pytest.mark.parametrize(
    ("first", "beside", "separator", "expected"),
    [
        ("1,022", "0,5", ";", 1.022),
        ("1,022", "0.5", ",", 1022),
        ("1,022", "0.5", "\t", 1022),
        ("1.022", "0,5", ";", 1022),
        ("1.022", "1", ",", 1.022),
        ("<1,000", "0.5", ",", "<1000"),
    ],
)
def test_other_columns_show_the_mark(first, beside, separator, expected):
    assert column(first, "640", beside=beside, separator=separator)[0] == expected


def test_a_latitude_has_no_thousands():
    assert list(column("52.123", "51", name="lat", beside="0,5")) == [52.123, 51]


def test_brackets_are_a_minus_only_in_degrees():
    assert list(column("(102.5)", "3.5", name="lon")) == [-102.5, 3.5]
    with pytest.warns(UserWarning, match="brackets.*stay text"):
        assert list(column("(0.5)", "3.5")) == ["(0.5)", 3.5]


@pytest.mark.parametrize(
    "written",
    [
        ["2020-03-05", "2020-03-25"],
        ["05/03/2020", "25/03/2020"],
        ["3/5/2020", "3/25/2020"],
        ["5.3.2020", "25.3.2020"],
        ["2020/03/05", "2020/03/25"],
        ["5 Mar 2020", "25 Mar 2020"],
        ["March 5, 2020", "March 25, 2020"],
        ["3/5/2020 12:00 AM", "3/25/2020 12:00 AM"],
    ],
)
def test_dates_that_can_be_read_in_one_way(written):
    expected = [pd.Timestamp(2020, 3, 5), pd.Timestamp(2020, 3, 25), None, None]
    assert cells(column(*written, "", "-")) == expected


@pytest.mark.parametrize(
    "written",
    [
        ["05/03/2020", "06/03/2020"],
        ["05.03.2020", "06.03.2020"],
        ["25/03/2020", "03/26/2020"],
        ["05/03/20", "25/03/20"],
        ["2020-03-05", "spring"],
        ["2020-03-05 10:00", "2020-03-05 10:00+01:00"],
    ],
)
def test_other_dates_stay_text(written):
    assert list(column(*written)) == written


def test_times_keep_their_moment_across_summer_time():
    written = ["2020-01-05T10:00+01:00", "2020-07-05T10:00+02:00"]
    assert list(column(*written)) == list(map(pd.Timestamp, written))
