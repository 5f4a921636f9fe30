"""The paper's estimates, and R gstat's numbers."""

import numpy as np
import pytest

import opd_kriging as opd
from opd_kriging.datasets import load_jura

from ..surveys import PUBLISHED, reference

PAPER_LIMITS = [
    (6.680, 7.266),
    (-2.934, -1.369),
    (-0.354, 0.055),
    (-0.438, 0.178),
    (-0.718, -0.468),
    (-0.812, -0.431),
    (-0.378, 0.083),
]
JURA_MODELS = {
    "spherical": opd.Spherical(0.12, 1.2, 0.03),
    "exponential": opd.Exponential(0.12, 0.5, 0.03),
    "gaussian": opd.Gaussian(0.12, 0.6, 0.03),
    "matern_1.3": opd.Matern(0.12, 0.25, 0.03, smoothness=1.3),
    "exponential_az30_ratio0.4": opd.Exponential(0.12, 0.5, 0.03, azimuth=30, minor_ratio=0.4),
}
SOLVERS = [{"solver": "exact"}, {"solver": "vecchia", "n_neighbors": 300}]


def test_the_papers_estimates(fitted):
    table = fitted.summary()
    assert fitted.error_variance_ == pytest.approx(0.0053, abs=5e-5)
    np.testing.assert_allclose(table.estimate, PUBLISHED["fixed_coef"], atol=0.01)
    np.testing.assert_allclose(table[["lower", "upper"]], PAPER_LIMITS, atol=0.01)
    assert fitted.covariance_.partial_sill == pytest.approx(0.1855, rel=0.02)
    assert fitted.covariance_.range == pytest.approx(991.76, rel=0.02)
    assert fitted.microscale_variance_ == pytest.approx(0.0313, abs=0.002)
    assert 5 <= fitted.n_iter_ <= 7
    assert list(table.index[1:4]) == ["dist", "soil[2]", "soil[3]"]


def test_semivariogram_of_ols_residuals(meuse):
    # With no spatial correlation, GLS is OLS.
    model = opd.LogGaussianOPDRegressor(covariance=opd.Spherical(0, 1, 0.2))
    found = model.fit(meuse.data, meuse.target).variogram_
    np.testing.assert_allclose(found, reference("gstat_meuse_variogram"), rtol=1e-8)


@pytest.mark.parametrize("solver", SOLVERS, ids=str)
@pytest.mark.parametrize("universal", [False, True])
def test_meuse_kriging(meuse, solver, universal):
    expected, columns = reference("gstat_meuse_kriging"), ["log_mean", "log_variance"]
    model = opd.LogGaussianOPDRegressor(**PUBLISHED, **solver)
    if universal:
        model.set_params(fixed_coef=None, trend_uncertainty=True)
        columns = ["gls_log_mean", "gls_log_variance_with_trend"]
    found = model.fit(meuse.data, meuse.target).predict_distribution(
        meuse.grid.iloc[expected.grid_row]
    )
    np.testing.assert_allclose([found.log_mean, found.log_variance], expected[columns].T, 0, 1e-8)


@pytest.mark.parametrize("solver", SOLVERS, ids=str)
@pytest.mark.parametrize("name", JURA_MODELS)
def test_jura_kriging(name, solver):
    jura, expected = load_jura("Zn"), reference("gstat_jura_kriging").query("model == @name")
    model = opd.LogGaussianOPDRegressor(
        covariates=["rock"], covariance=JURA_MODELS[name], trend_uncertainty=True, **solver
    )
    found = model.fit(jura.data, jura.target).predict_distribution(
        jura.test_data.iloc[expected.test_row]
    )
    assert len(found) == 20
    np.testing.assert_allclose(found.log_mean, expected.log_mean, 0, 1e-7)
    np.testing.assert_allclose(found.log_variance, expected.log_variance_with_trend, 0, 1e-7)
