"""The chance that any or all of several analytes exceed their thresholds."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats
from scipy.spatial.distance import cdist
from sklearn.pipeline import make_pipeline

import opd_kriging as opd
from opd_kriging import LogGaussianOPDRegressor as Regressor
from opd_kriging import joint_exceedance
from opd_kriging.evaluation.copula import all_below, any_and_all, censored_correlation

CORRELATIONS = np.array([[1, 0.8, -0.4], [0.8, 1, -0.2], [-0.4, -0.2, 1]])
LIMITS = {"Cd": 1.5, "Pb": 1.2, "Ca": 0.8}


def fitted(X, y, reach=0.15):
    return Regressor(covariance=opd.Exponential(0.3, reach, 0.1)).fit(X, y)


@pytest.fixture(scope="module")
def survey():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.random((500, 2)), columns=["x", "y"])
    root = np.linalg.cholesky(0.3 * np.exp(-cdist(X, X) / 0.15) + 0.1 * np.eye(500))
    logs = root @ rng.standard_normal((500, 3)) @ np.linalg.cholesky(CORRELATIONS).T
    values = pd.DataFrame(np.exp(logs), columns=list(LIMITS))
    return X, values, {name: fitted(X[:400], values[name][:400]) for name in LIMITS}


def test_chances_are_those_of_errors_that_correlate_as_the_samples_show(survey):
    X, values, models = survey
    result = joint_exceedance(models, X[400:430], pd.Series(LIMITS)[::-1])
    assert list(result) == ["any", "all"]
    assert result.index.equals(X.index[400:430])
    precision = np.linalg.inv(0.3 * np.exp(-cdist(X[:400], X[:400]) / 0.15) + 0.1 * np.eye(400))
    scores = precision @ np.log(values[:400].to_numpy()) / np.sqrt(np.diag(precision))[:, None]
    shown = np.corrcoef(scores.T)
    np.testing.assert_allclose(pd.DataFrame(result.attrs["correlations"]), shown, atol=0.01)
    laws = [model.predict_distribution(X[400:430]) for model in models.values()]
    normals = np.random.default_rng(1).multivariate_normal([0] * 3, shown, 40_000).T
    above = [
        law.log_mean + np.outer(draws, np.sqrt(law.log_variance)) > np.log(limit)
        for law, draws, limit in zip(laws, normals, LIMITS.values(), strict=True)
    ]
    np.testing.assert_allclose(result["any"], np.any(above, axis=0).mean(axis=0), atol=0.01)
    np.testing.assert_allclose(result["all"], np.all(above, axis=0).mean(axis=0), atol=0.01)


@pytest.mark.parametrize("count", [2, 5, 10])
def test_the_integral_agrees_with_scipy(count):
    rng = np.random.default_rng(count)
    matrix = np.corrcoef(rng.normal(size=(count, count + 5)) + rng.normal(size=count + 5))
    limits = rng.normal(1, 1, (6, count))
    expected = [stats.multivariate_normal.cdf(row, cov=matrix, maxpts=20_000) for row in limits]
    np.testing.assert_allclose(all_below(limits, matrix), expected, atol=0.002)


@given(arrays(float, (4, 3), elements=st.floats(0, 1)))
def test_independent_events_multiply_and_identical_ones_coincide(chances):
    apart = any_and_all(chances, np.eye(3))
    np.testing.assert_allclose(apart["all"], chances.prod(axis=1), atol=1e-12)
    np.testing.assert_allclose(apart["any"], 1 - (1 - chances).prod(axis=1), atol=1e-12)
    alike = any_and_all(chances, np.full((3, 3), 0.9999) + 0.0001 * np.eye(3))
    np.testing.assert_allclose(alike["any"], chances.max(axis=1), atol=0.01)
    np.testing.assert_allclose(alike["all"], chances.min(axis=1), atol=0.01)


@pytest.mark.parametrize("correlation", [-0.6, 0.1, 0.8])
def test_limits_on_either_side_leave_the_correlation_unbiased(correlation):
    rng = np.random.default_rng(0)
    scores = rng.multivariate_normal([0, 0], [[1, correlation], [correlation, 1]], 3000)
    held = scores.clip([0, -0.5], [9, 0.8])
    found = censored_correlation(held, np.sign(scores - held).astype(int))
    assert found == pytest.approx(correlation, abs=0.04)


def test_non_detects_other_samples_and_another_crs(survey):
    X, values, _ = survey
    points = geopandas.points_from_xy(180_000 + 1000 * X.x, 330_000 + 1000 * X.y, crs=28992)
    sites, limit = geopandas.GeoDataFrame(geometry=points), values.Cd.median()
    cadmium = opd.censored(values.Cd.clip(limit), below=values.Cd < limit)
    models = {
        "Cd": fitted(sites[:400], cadmium[:400], 150),
        "Pb": make_pipeline(fitted(sites.to_crs(4326)[:99:-1], values.Pb[:99:-1], 0.15)),
    }
    result = joint_exceedance(models, sites[:5], {"Cd": 1.5, "Pb": 1.2})
    assert result.attrs["correlations"]["Cd"]["Pb"] == pytest.approx(0.8, abs=0.12)


def test_one_analyte_gives_its_own_chance(survey):
    X, _, models = survey
    result = joint_exceedance({"Cd": models["Cd"]}, X[390:], {"Cd": 1.5})
    chances = models["Cd"].predict_distribution(X[390:]).exceedance(1.5)
    np.testing.assert_allclose(result, np.column_stack([chances, chances]))


@pytest.mark.parametrize("lazy", [False, True])
def test_a_grid_gives_layers_and_keeps_its_gaps(survey, lazy):
    X, values, models = survey
    models = models | {"Ca": fitted(X.assign(slope=X.x * X.y), values.Ca)}
    slope = np.array([[0.1, np.nan, 0.3], [0.2, 0.2, 0.4]])
    grid = xr.Dataset({"slope": (("y", "x"), slope)}, {"y": [0.6, 0.3], "x": [0.2, 0.5, 0.8]})
    maps = joint_exceedance(models, grid.chunk(x=2) if lazy else grid, LIMITS)
    assert bool(maps["any"].chunks) == lazy
    expected = joint_exceedance(models, grid.to_dataframe().dropna().reset_index(), LIMITS)
    np.testing.assert_allclose(maps.to_dataframe().dropna()[["any", "all"]], expected)
    assert np.isnan(maps["all"][0, 1])


def test_errors_say_what_is_wrong(survey):
    X, values, models = survey
    apart = models | {"Pb": fitted(X[395:], values.Pb[395:])}
    for estimators, thresholds, words in (
        (apart, LIMITS, "'Cd' and 'Pb' share 5 sampled sites, too few"),
        (models, {"Cd": 1}, "the same keys; got 'Cd', 'Pb', 'Ca' and 'Cd'"),
        (list(models.values()), LIMITS, "estimators must be a dict"),
        (models, LIMITS | {"Pb": np.nan}, r"thresholds\['Pb'\]"),
        ({"Cd": Regressor()}, {"Cd": 1}, "not fitted"),
    ):
        with pytest.raises(ValueError, match=words):
            joint_exceedance(estimators, X, thresholds)
