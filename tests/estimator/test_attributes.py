"""What a fit remembers beside its model: names, units and warnings."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

import opd_kriging as opd
from opd_kriging import LogGaussianOPDRegressor as Regressor
from opd_kriging import diagnose
from opd_kriging.estimator.display import distance_unit

from ..surveys import field


def test_names_and_units_are_kept_and_saved():
    sites, values = field(60)
    X, y = pd.DataFrame(sites, columns=["x", "y"]), pd.Series(values, name="Pb")
    X.attrs = y.attrs = {"units": {"x": "km", "y": "km", "Pb": "mg/kg"}}
    model = pickle.loads(pickle.dumps(Regressor(estimation="reml").fit(X, y)))
    assert (model.y_name_, model.y_unit_, distance_unit(model._fitted)) == ("Pb", "mg/kg", "km")
    X.attrs = {"units": {"x": "km", "y": "m"}}
    model.fit(X, values)
    assert (model.y_name_, model.y_unit_, distance_unit(model._fitted)) == (None, None, None)
    X.attrs = {"units": {"x": "Arc 1960", "y": "Arc 1960"}}
    assert distance_unit(model.fit(X, values)._fitted) is None


def test_diagnose_repeats_what_the_fit_warned_of_even_if_it_was_silenced():
    rng = np.random.default_rng(0)
    sites, noise = rng.random((80, 2)), rng.lognormal(size=80)
    with pytest.warns(UserWarning, match="no spatial structure") as shown:
        model = Regressor(estimation="reml").fit(sites, noise)
    assert model.fit_warnings_ == [str(warning.message) for warning in shown]
    with warnings.catch_warnings(action="ignore"):
        model = pickle.loads(pickle.dumps(model.fit(sites, noise)))
    assert f"The fit warned: {shown[0].message}" in diagnose(model).findings
    assert model.fit(*field(80)).fit_warnings_ == []


def test_the_coefficients_have_names(fitted):
    assert fitted.coef_names_.tolist() == fitted.summary().index[1:].tolist()
    assert len(fitted.coef_names_) == len(fitted.coef_)


def test_tables_keep_the_callers_index(meuse):
    X, y = meuse.data[::-1].rename(index="s{}".format), meuse.target.to_numpy()[::-1]
    model = opd.LogGaussianOPDRegressor().fit(X, y)
    assert model.predict_distribution(X[3:6]).to_frame(0).index.equals(X.index[3:6])
    assert model.loo_distribution().to_frame(0).index.equals(X.index)


def joint_law(model, sites):
    """Return the mean and covariance of the warped logs, from the public attributes."""
    part, lags = model.covariance_, cdist(sites, sites)
    matrix = part.partial_sill * np.exp(-lags / part.range) + model.microscale_variance_ * (
        lags == 0
    )
    matrix += model.error_variance_ * np.eye(len(sites))
    return model.intercept_ - np.diag(matrix) / 2, matrix


@pytest.mark.filterwarnings("ignore:Little or no spatial")
@pytest.mark.parametrize("estimation", ["variogram", "reml"])
@pytest.mark.parametrize("solver", ["exact", "vecchia"])
@pytest.mark.parametrize(("slope", "repeats"), [(1, 0), (1, 5), (2, 0), (0.5, 5)])
def test_the_likelihood_is_the_density_of_y(estimation, solver, slope, repeats):
    sites, values = field(50, 1, reach=0.3)
    sites[:repeats], values[:repeats] = sites[9:][:repeats], values[9:][:repeats] * 1.1
    warp = [[0, 0], [3, 3], [9, 3 + 6 * slope]]
    options = {"estimation": estimation, "solver": solver, "n_neighbors": 50, "warping": warp}
    model = opd.LogGaussianOPDRegressor(covariance="exponential", **options).fit(sites, values)
    logs = np.log(values)
    law = stats.multivariate_normal(*joint_law(model, sites))
    expected = law.logpdf(np.interp(logs, *np.transpose(warp))) - logs.sum()
    assert model.log_likelihood_ == pytest.approx(expected + np.log(slope) * (logs > 3).sum())


def test_a_non_detect_counts_with_its_probability():
    sites, values = field(40, 1, reach=0.3)
    below = values < (limit := np.quantile(values, 0.15))
    model = opd.LogGaussianOPDRegressor(covariance="exponential", estimation="reml")
    model.fit(sites, opd.censored(np.maximum(values, limit), below))
    (mean, matrix), logs = joint_law(model, sites), np.log(values[~below])
    among, cross = matrix[~below][:, ~below], matrix[~below][:, below]
    weights = np.linalg.solve(among, cross)
    centre, left = mean[below] + (logs - mean[~below]) @ weights, matrix[below][:, below]
    hidden = stats.multivariate_normal(centre, left - weights.T @ cross, seed=0)
    expected = stats.multivariate_normal(mean[~below], among).logpdf(logs) - logs.sum()
    expected += hidden.logcdf(np.full(below.sum(), np.log(limit)))
    assert model.log_likelihood_ == pytest.approx(expected, abs=0.02)
