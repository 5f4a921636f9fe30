"""Coordinates that a ColumnTransformer moved are noticed, and ordinary arrays are left in peace."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn import preprocessing
from sklearn.compose import make_column_transformer
from sklearn.decomposition import PCA
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline

from opd_kriging import LogGaussianOPDRegressor as Regressor
from opd_kriging import alerts
from opd_kriging.datasets import load_jura, load_meuse
from opd_kriging.inputs.places.misplaced import warn_of_misplaced
from opd_kriging.inputs.tables import as_frame

from ..surveys import field

MEUSE, JURA = load_meuse().frame, load_jura().frame
SURVEYS = {
    "metres": (MEUSE[["x", "y", "dist", "elev"]], MEUSE["zinc"]),
    "kilometres": (JURA[["Xloc", "Yloc", "Ni", "Co"]], JURA["Zn"]),
}
EACH_SURVEY = pytest.mark.parametrize(("X", "y"), SURVEYS.values(), ids=SURVEYS)
STEPS = [
    preprocessing.StandardScaler(),
    preprocessing.MinMaxScaler((-1, 2)),
    preprocessing.RobustScaler(),
    preprocessing.PowerTransformer(),
    preprocessing.QuantileTransformer(n_quantiles=20, output_distribution="normal"),
    preprocessing.FunctionTransformer(np.log1p),
    preprocessing.KBinsDiscretizer(3, strategy="uniform"),
    SimpleImputer(),
    PCA(),
]


def heard(X, y, coords="auto"):
    with alerts.recording(quiet=True) as found:
        warn_of_misplaced(as_frame(X), [0, 1], coords, np.asarray(y))
    return " ".join(alert.message for alert in found)


@EACH_SURVEY
@pytest.mark.parametrize("step", STEPS, ids=lambda step: type(step).__name__)
@pytest.mark.parametrize("columns", [[2], [2, 3]], ids=str)
def test_moved_coordinates_are_found(X, y, step, columns):
    moved = make_column_transformer((step, columns), remainder="passthrough").fit_transform(X)
    advised = re.search(r"Set coords=\[(\d+), (\d+)\]", heard(moved, y))
    np.testing.assert_array_equal(as_frame(moved)[[*map(int, advised.groups())]], X.iloc[:, :2])
    assert "look more like" not in heard(moved, y, coords=[0, 1])


@EACH_SURVEY
@pytest.mark.parametrize("step", STEPS[:3], ids=lambda step: type(step).__name__)
@pytest.mark.parametrize("scaled", [[], [0, 1], [2, 3], [0, 1, 2, 3]], ids=str)
def test_coordinates_that_stay_first_pass_however_they_are_scaled(X, y, step, scaled):
    table = X.to_numpy(float, copy=True)
    table[:, scaled] = step.fit_transform(table)[:, scaled]
    assert not heard(table, y)
    assert not heard(table[:, :3], y)


@given(st.integers(20, 120), st.integers(1, 6), st.booleans())
def test_ordinary_arrays_pass(count, width, on_grid):
    sites, values = field(count)
    if on_grid:
        sites = np.reshape(np.meshgrid(*[np.linspace(0, 1, 11)] * 2), (2, -1)).T[:count]
    covariates = np.random.default_rng(count).random((count, width))
    assert not heard(np.c_[sites, covariates], values * np.exp(covariates[:, 0]))


def test_text_and_gaps_in_an_array_play_no_part():
    X, y = SURVEYS["metres"]
    table = np.c_[X[["dist", "elev", "x", "y"]], MEUSE["om"], MEUSE["soil"].astype(str) + "a"]
    assert "coords=[2, 3]" in heard(table, y)


@pytest.mark.parametrize("output", ["default", "pandas"])
def test_fit_warns_and_following_the_advice_gives_the_right_sites(output):
    (X, y), coords = SURVEYS["metres"], [0, 1] if output == "pandas" else "auto"
    prepare = make_column_transformer((STEPS[0], ["dist", "elev"]), remainder="passthrough")
    pipeline = make_pipeline(prepare.set_output(transform=output), Regressor(coords=coords))
    with alerts.recording(quiet=True) as found:
        pipeline.fit(X, y)
    (message,) = [alert.message for alert in found if alert.kind == "coordinates"]
    advised = ["remainder__x", "remainder__y"] if output == "pandas" else [2, 3]
    assert f"coords={advised}" in message
    pipeline[-1].set_params(coords=advised)
    np.testing.assert_array_equal(pipeline.fit(X, y)[-1].sites_, X[["x", "y"]])


def test_names_with_a_prefix_need_no_help():
    X, y = SURVEYS["metres"]
    prepare = make_column_transformer((STEPS[0], ["dist", "elev"]), remainder="passthrough")
    pipeline = make_pipeline(prepare, Regressor()).set_output(transform="pandas")
    np.testing.assert_array_equal(pipeline.fit(X, y)[-1].sites_, X[["x", "y"]])
