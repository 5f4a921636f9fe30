import pickle

import numpy as np
import pytest
from scipy import linalg, optimize
from scipy.spatial.distance import cdist
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

import opd_kriging as opd
from opd_kriging import LogGaussianOPDRegressor as Regressor
from opd_kriging.datasets import load_jura

from ...surveys import field, reference

GSTAT = {
    "two": opd.Spherical(0.05, 0.25, 0.02) + opd.Exponential(0.07, 0.9),
    "three": opd.Spherical(0.05, 0.5, 0.015, azimuth=35, minor_ratio=0.4)
    + opd.Matern(0.06, 0.6, azimuth=120, minor_ratio=0.6, smoothness=1.3)
    + opd.Gaussian(0.03, 0.4, 0.005),
}


def two_scales(count, seed=0):
    rng = np.random.default_rng(seed)
    sites = rng.random((count, 2))
    lags = cdist(sites, sites)
    matrix = 0.3 * np.exp(-((lags / 0.06) ** 2)) + 0.5 * np.exp(-lags / 0.3) + 0.03 * np.eye(count)
    return sites, np.exp(np.linalg.cholesky(matrix) @ rng.standard_normal(count))


@pytest.mark.parametrize("name", GSTAT)
@pytest.mark.parametrize("solver", ["exact", "vecchia"])
def test_a_held_sum_equals_gstats_nested_model(name, solver):
    jura, expected = load_jura("Zn"), reference("gstat_jura_nested")
    model = Regressor(
        covariance=GSTAT[name],
        covariates=[],
        trend_uncertainty=True,
        solver=solver,
        n_neighbors=259,
    )
    found = model.fit(jura.data, jura.target).predict_distribution(jura.test_data[:40])
    np.testing.assert_allclose(found.log_mean, expected[f"{name}_mean"], rtol=0, atol=1e-8)
    np.testing.assert_allclose(found.log_variance, expected[f"{name}_variance"], rtol=0, atol=1e-8)


def test_nuggets_add_up_and_are_estimated_if_none_is_given():
    assert GSTAT["three"].nugget == pytest.approx(0.02)
    assert GSTAT["three"].partial_sill == pytest.approx(0.14)
    assert opd.Nested([opd.Spherical(1, 1, 0.25), opd.Cubic(1, 1)], 0.5).semivariance(9) == 2.75
    assert (opd.Spherical(1, 1) + opd.Cubic(1, 1)).nugget is None
    assert len(sum([opd.Spherical(), opd.Cubic() + opd.Gaussian()]).parts) == 3


def test_adding_leaves_the_terms_alone():
    first = opd.Spherical(1, 2, 3)
    (first + first).set_params(part1__range=9)
    assert first.get_params() == opd.Spherical(1, 2, 3).get_params()


@pytest.mark.parametrize("solver", ["exact", "vecchia"])
def test_reml_finds_the_likeliest_sum(solver):
    sites, values = two_scales(130)
    lags, contrasts = cdist(sites, sites), linalg.null_space(np.ones((1, 130)))

    def deviance(point):
        short_sill, short, long_sill, long, nugget = np.exp(point)
        matrix = short_sill * np.exp(-((lags / short) ** 2)) + long_sill * np.exp(-lags / long)
        matrix, data = (
            contrasts.T @ matrix @ contrasts + nugget * np.eye(129),
            contrasts.T @ np.log(values),
        )
        return np.linalg.slogdet(matrix)[1] + data @ np.linalg.solve(matrix, data)

    best = optimize.minimize(deviance, np.log([0.3, 0.06, 0.5, 0.3, 0.03]), method="BFGS")
    model = Regressor(
        covariance=opd.Gaussian() + opd.Exponential(),
        estimation="reml",
        solver=solver,
        n_neighbors=40,
    )
    found = model.fit(sites, values).covariance_
    numbers = [value for part in found.parts for value in (part.partial_sill, part.range)]
    assert deviance(np.log([*numbers, found.nugget + 1e-12])) < best.fun + (
        1e-4 if solver == "exact" else 0.3
    )


@pytest.mark.parametrize("solver", ["exact", "vecchia"])
def test_the_semivariogram_fit_of_a_sum_minimises_cressies_criterion(solver):
    template = opd.Gaussian(range=0.06) + opd.Exponential(range=0.3)
    model = Regressor(covariance=template, solver=solver).fit(*two_scales(400))
    table = model.variogram_

    def criterion(point):
        curve = opd.Gaussian(point[0], 0.06, point[2]) + opd.Exponential(point[1], 0.3)
        return (
            table.n_pairs * (table.semivariance / curve.semivariance(table.distance) - 1) ** 2
        ).sum()

    best = optimize.minimize(
        criterion, [0.3, 0.5, 0.03], method="Nelder-Mead", bounds=[(0, 9)] * 3, tol=1e-9
    )
    found = model.covariance_
    np.testing.assert_allclose(
        [*(part.partial_sill for part in found.parts), found.nugget], best.x, atol=1e-5
    )
    assert [part.range for part in found.parts] == [0.06, 0.3]


def test_a_search_over_one_part_and_a_saved_sum():
    sites, values = two_scales(150)
    model = Regressor(covariance=opd.Gaussian(0.3, 1, 0.03) + opd.Exponential(0.5, 0.3))
    grid = {"covariance__part1__range": [0.001, 0.06], "covariance__nugget": [0.03, 0.5]}
    search = GridSearchCV(model, grid, scoring=opd.make_crps_scorer(), cv=3).fit(sites, values)
    assert search.best_params_ == {"covariance__part1__range": 0.06, "covariance__nugget": 0.03}
    assert model.covariance.parts[0].range == 1
    best = search.best_estimator_
    for copy in (
        pickle.loads(pickle.dumps(best)),
        clone(best.with_fixed_parameters()).fit(sites, values),
    ):
        np.testing.assert_allclose(copy.predict(sites + 0.01), best.predict(sites + 0.01))


@pytest.mark.parametrize(
    ("covariance", "message"),
    [
        (opd.Nested([]), "list of covariance objects"),
        (opd.Nested(["spherical"]), "got 'spherical'"),
        (opd.Spherical() + opd.Cubic(range=-1), "range of the cubic"),
        (opd.Spherical() + opd.Cubic(vertical_ratio=2), "needs 3 coordinates"),
    ],
)
def test_a_wrong_sum_is_refused(covariance, message):
    with pytest.raises(ValueError, match=message):
        Regressor(covariance=covariance).fit(*field(30))
