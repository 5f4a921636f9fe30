"""The covariates as a trend model gets them."""

import dataclasses
import json

import numpy as np
import pandas as pd
import pytest
from sklearn.compose import make_column_transformer
from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestRegressor
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from opd_kriging.inputs.layout import learn_layout


def learn(X, categorical="from_dtype"):
    return learn_layout(X, "auto", None, categorical, "auto", learned=True)[0]


def features(layout, X):
    frame = layout.align(X)
    layout.inspect(frame)
    return layout.features(frame)


def test_the_design_is_empty_and_the_layout_is_builtins(meuse):
    layout = learn(meuse.data)
    assert layout.encode(meuse.data)[1].shape == (155, 0)
    assert layout.term_names() == list(layout.term_numbers()) == []
    assert json.loads(json.dumps(dataclasses.asdict(layout)))["learned"] is True


def test_any_form_of_the_rows_gives_the_training_columns(meuse):
    layout = learn(meuse.data)
    expected = features(layout, meuse.data)
    assert list(expected) == ["dist", "soil", "ffreq", "x_std"]
    np.testing.assert_array_equal(expected.to_numpy(float), meuse.data.to_numpy(float)[:, 2:])
    other = meuse.data.iloc[:2, ::-1].astype({"soil": str, "ffreq": float, "dist": object})
    pd.testing.assert_frame_equal(features(layout, other), expected[:2])


def test_missing_merged_and_unseen_cells():
    X = pd.DataFrame({"x": range(5), "y": 0, "rock": ["b", "a ", None, " ", "a"]})
    X["ph"] = pd.array([1, None, 3, 4, 5])
    layout = learn(X)
    found = features(layout, X)
    assert (list(found.rock.cat.categories), list(found.rock.cat.codes)) == (
        ["a", "b"],
        [1, 0, -1, -1, 0],
    )
    np.testing.assert_array_equal(found.ph, [1, np.nan, 3, 4, 5])
    with pytest.warns(UserWarning, match="'B' as 'b'"):
        assert set(features(layout, X.assign(rock="B")).rock) == {"b"}
    with pytest.warns(UserWarning, match="never seen in fit: 'c'.*as missing values"):
        unseen = features(layout, X.assign(rock="c")).rock
    assert unseen.isna().all()
    assert unseen.dtype == found.rock.dtype


def test_an_array_gets_names_and_is_not_shared(meuse):
    X = meuse.data.to_numpy(float, copy=True)
    found = features(learn(X, [3]), X)
    assert list(found) == ["x2", "x3", "x4", "x5"]
    assert not np.shares_memory(found.x2.to_numpy(), X)


@pytest.mark.filterwarnings("ignore:.*never seen in fit")
@pytest.mark.parametrize(
    "model",
    [
        RandomForestRegressor(5, random_state=0),
        HistGradientBoostingRegressor(max_iter=20, categorical_features="from_dtype"),
        make_pipeline(
            make_column_transformer(
                (OneHotEncoder(handle_unknown="ignore"), ["soil", "ffreq"]), remainder="passthrough"
            ),
            Ridge(),
        ),
    ],
)
def test_scikit_learn_models_take_them(meuse, model):
    layout, logs = learn(meuse.data), np.log(meuse.target)
    model.fit(features(layout, meuse.data), logs)
    assert model.score(features(layout, meuse.data.astype(str)), logs) > 0.6
    assert np.isfinite(model.predict(features(layout, meuse.data.assign(soil=9)))).all()
