"""Categories that were declared, in pandas or in Arrow, and those that only look alike."""

import io
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from opd_kriging import Exponential
from opd_kriging import LogGaussianOPDRegressor as Regressor

RNG = np.random.default_rng(0)
SITES = pd.DataFrame(RNG.uniform(0, 100, (60, 2)), columns=["x", "y"])
UNIT = np.arange(60) % 3
Y = np.exp(np.array([0, 1.5, -1])[UNIT] + RNG.normal(0, 0.1, 60))
ALIKE = [["CaB", "CAB", "Hs"], ["01", "1", "2"], ["A.", "A", "a"], ["1.0", "1", "True"]]


def fit(soil, rows=slice(None), **options):
    model = Regressor(covariance=Exponential(0.01, 10, 0.01), **options)
    return model.fit(SITES.assign(soil=soil)[rows], Y[rows])


def predict(model, soil):
    return model.predict(pd.DataFrame({"x": 50.0, "y": 50.0, "soil": soil}))


@pytest.fixture(scope="module")
def expected():
    return predict(fit(np.array(list("abc"))[UNIT]), list("abc"))


@pytest.mark.parametrize("codes", ALIKE)
def test_declared_categories_stay_distinct(codes, expected):
    text = np.array(codes)[UNIT]
    enum = pl.DataFrame(SITES.to_dict("list") | {"soil": pl.Series(text, dtype=pl.Enum(codes))})
    for model in (
        fit(pd.Categorical.from_codes(UNIT, codes)),
        fit(text, categorical_features={"soil": codes}),
        Regressor(covariance=Exponential(0.01, 10, 0.01)).fit(enum, Y),
    ):
        for soil in (codes, pd.Categorical(codes)):
            np.testing.assert_allclose(predict(pickle.loads(pickle.dumps(model)), soil), expected)


@pytest.mark.parametrize("codes", ALIKE)
def test_a_declared_level_that_a_fold_lacks_does_not_pass_for_its_twin(codes):
    model = pickle.loads(pickle.dumps(fit(pd.Categorical.from_codes(UNIT, codes), UNIT != 1)))
    with pytest.warns(UserWarning, match=f"never seen in fit: '{codes[1]}'"):
        predict(model, codes)


@pytest.mark.filterwarnings("ignore:The leave-one-out mean")
@pytest.mark.parametrize("codes", ALIKE[:2])
def test_text_that_is_merged_gets_a_warning_whose_remedy_works(codes, expected):
    soil = pd.Series(np.array(codes)[UNIT])
    with pytest.warns(UserWarning, match=r"each set is one level.*astype\('category'\)"):
        fit(soil)
    np.testing.assert_allclose(predict(fit(soil.astype("category")), codes), expected)


def test_padded_codes_still_match_numbers(expected):
    model = fit(pd.Categorical.from_codes(UNIT, ["01", "02", "03"]))
    np.testing.assert_allclose(predict(model, [1, 2, 3]), expected)


@pytest.mark.parametrize("codes", [[3, 1, 2], ["CaB", "CAB", "Hs"], [0.5, 1.5, 2.5]])
def test_an_arrow_dictionary_is_a_categorical(codes, expected):
    X = SITES.assign(soil=pd.Categorical.from_codes(UNIT, codes))
    X.to_feather(file := io.BytesIO())
    read = pd.read_feather(io.BytesIO(file.getvalue()), dtype_backend="pyarrow")
    before = read.dtypes.copy()
    for table in (read, pd.concat([read[:30], read[30:]]), pa.Table.from_pandas(X)):
        model = Regressor(covariance=Exponential(0.01, 10, 0.01)).fit(table, Y)
        np.testing.assert_allclose(predict(model, codes), expected)
        np.testing.assert_allclose(model.predict(table), model.predict(X))
        blocks = [model.predict_blocks(X, soil) for soil in (read["soil"], X["soil"])]
        np.testing.assert_allclose(*(np.sort(block) for block in blocks))
    assert read.dtypes.equals(before)


def test_results_in_an_arrow_dictionary():
    text = np.where(Y < 0.4, "<0.4", Y.round(1))
    y = pd.Series(pd.arrays.ArrowExtensionArray(pa.array(text).dictionary_encode()))
    model = Regressor(covariance=Exponential(1, 10, 0.5), estimation="reml").fit(SITES, y)
    np.testing.assert_array_equal(model.censoring_ < 0, Y < 0.4)
