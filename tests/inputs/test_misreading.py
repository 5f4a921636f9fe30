"""Files read with the wrong options, and rows paired in the wrong order."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest

from opd_kriging import LogGaussianOPDRegressor as Regressor
from opd_kriging.inputs.layout import learn_layout
from opd_kriging.inputs.measurements import per_row

from ..surveys import PUBLISHED


@pytest.fixture
def survey(meuse):
    return meuse.data[["x", "y", "dist"]]


def read(text, **options):
    return pd.read_csv(io.StringIO(text), **options)


@pytest.mark.parametrize(
    ("written", "options", "message"),
    [
        ({"sep": ";"}, {}, "wrong separator.*sep=';'"),
        ({"sep": ";", "decimal": ","}, {}, "wrong separator.*decimal=','"),
        ({"sep": "\t"}, {}, r"wrong separator.*sep='\\t'"),
        ({"sep": " "}, {}, r"wrong separator.*\\s\+"),
        ({}, {"sep": ";"}, "wrong separator.*sep=','"),
        ({}, {"header": None}, "wrong header row.*'x', 'y' are in row 0"),
    ],
)
def test_wrong_options(survey, published, written, options, message):
    X = read(survey.to_csv(index=False, **written), **options)
    with pytest.raises(ValueError, match=message):
        Regressor().fit(X, np.ones(len(X)))
    with pytest.raises(ValueError, match=message):
        published.predict(X)


@pytest.mark.parametrize("coords", ["auto", ["x", "y"]])
@pytest.mark.parametrize("title", ["Survey,,\nof 1993,,\n", "Survey\n"])
def test_a_title_above_the_header(survey, coords, title):
    X = read(title + survey.to_csv(index=False))
    with pytest.raises(ValueError, match="wrong header row.*skiprows"):
        Regressor(coords=coords).fit(X, np.ones(len(X)))


def test_a_row_of_units(survey):
    X = read(survey.to_csv(index=False).replace("dist", "dist\nm,m,km"))
    with pytest.raises(ValueError, match=r"row 0 \('m'\).*row of units.*skiprows"):
        Regressor().fit(X, np.ones(len(X)))


def test_a_file_with_no_header(survey):
    X = read(survey.to_csv(index=False, header=False))
    with pytest.warns(UserWarning, match="loses its first sample.*header=None"):
        Regressor(covariance=PUBLISHED["covariance"]).fit(X, np.arange(1, 155))


@pytest.mark.parametrize(
    "cell", ["22°52'23.2\"N", "22° 52′ 23″", "N 22 52.386", "22:52:23", "22 52 23", "22.87N"]
)
def test_degrees_minutes_and_seconds(cell):
    X = pd.DataFrame({"lon": [90.0, 91], "lat": cell})
    with pytest.raises(ValueError, match="'lat'.*minutes / 60"):
        Regressor().fit(X, [1, 2])


@pytest.mark.parametrize("convert", [lambda days: days.astype(str), lambda days: days.date])
def test_a_column_of_dates_is_not_called_an_id(survey, meuse, convert):
    X = survey.assign(day=convert(pd.date_range("2020", periods=155)))
    with pytest.raises(ValueError, match="'day'.*dates.*third coordinate"):
        Regressor().fit(X, meuse.target)


def test_every_series_in_another_order_warns(meuse, published):
    X, model = meuse.data.sort_values("x"), Regressor(covariance=PUBLISHED["covariance"])
    ordered, other = meuse.target.loc[X.index], pd.Series(0.01, meuse.data.index)
    calls = {
        "y": lambda: model.fit(X, meuse.target),
        "sample_error_variance": lambda: model.fit(X, ordered, sample_error_variance=other),
        "blocks": lambda: published.predict_blocks(X, meuse.data.soil),
        "weights": lambda: published.predict_blocks(X, "soil", weights=other),
    }
    for name, call in calls.items():
        with pytest.warns(UserWarning, match=rf"index of {name} .*{name}.loc\[X.index\]"):
            call()
    model.fit(X, ordered)


@pytest.mark.parametrize(
    "index",
    [
        pd.Index(["a", 1, None]),
        pd.Index([1, 1, 2]),
        pd.MultiIndex.from_arrays([[1, 1, 2], [*"aba"]]),
    ],
)
def test_any_kind_of_index(index):
    y = pd.Series([1, 2, 3], index)
    with pytest.warns(UserWarning, match="another order"):
        assert list(per_row(y.iloc[::-1], "y", index)) == [3, 2, 1]
    per_row(y.set_axis([7, 8, 9]), "y", index)


@pytest.mark.parametrize("strip", [np.asarray, lambda X: pl.DataFrame(X.to_dict("list"))])
def test_rows_without_labels_have_no_order_to_contradict(survey, meuse, strip):
    X = survey.sample(frac=1, random_state=0)
    Regressor(covariance=PUBLISHED["covariance"]).fit(strip(X), meuse.target.loc[X.index])


def test_a_row_of_units_that_is_blank_under_the_coordinates(survey):
    X = read(survey.to_csv(index=False).replace("dist", "dist\n,,km"))
    with pytest.raises(ValueError, match="missing.*row 0.*row of units.*skiprows"):
        Regressor().fit(X, np.ones(len(X)))


def test_a_typeset_minus_and_full_width_digits():
    X = pd.DataFrame({"lon": ["−91.5", "－９０．２５"], "lat": [1, 2]})
    layout, frame = learn_layout(X, "auto", None, None, "auto")
    assert list(layout.sites(frame)[:, 0]) == [-91.5, -90.25]


def test_dates_as_text_do_not_become_a_factor_silently(survey):
    X = survey.assign(day=np.resize(["2016-01-01", "2016-01-02"], 155))
    with pytest.warns(UserWarning, match="'day'.*a level for each.*pd.to_datetime"):
        learn_layout(X, "auto", None, "from_dtype", "auto")
    assert learn_layout(X, "auto", ["day"], "from_dtype", "auto")[0].term_names() == [
        "day[2016-01-02]"
    ]
