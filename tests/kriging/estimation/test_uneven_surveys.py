"""Repeats, unequal errors and clusters must not bend the whole fit."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, optimize
from scipy.spatial.distance import cdist

import opd_kriging as opd
from opd_kriging import LogGaussianOPDRegressor as Regressor

from ...surveys import field, inside

METHODS = ["variogram", "reml"]


def with_rows(meuse, rows, factors, **changes):
    X = pd.concat([meuse.data, meuse.data.iloc[rows].assign(**changes)], ignore_index=True)
    return X, np.r_[meuse.target, meuse.target.iloc[rows] * factors]


@pytest.mark.parametrize("estimation", METHODS)
def test_one_wild_repeat_is_named_and_leaves_the_map(meuse, estimation):
    model = Regressor(covariates=[], estimation=estimation)
    before = model.fit(meuse.data, meuse.target).predict(meuse.grid)
    with pytest.warns(UserWarning, match=r"disagree far more.*row 10 \(189.0\), row 155 \(567.0\)"):
        after = model.fit(*with_rows(meuse, [10], 3)).predict(meuse.grid)
    assert np.median(after / before) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("solver", ["exact", "vecchia"])
def test_reml_estimates_the_error_with_the_rest(solver):
    sites, values = field(70, reach=0.3, nugget=0.08)
    rows = np.r_[:70, :12, :3]
    sites = sites[rows]
    logs = np.log(values[rows]) + np.random.default_rng(1).normal(0, 0.2, len(rows))
    distances, contrasts = cdist(sites, sites), linalg.null_space(np.ones((1, len(rows))))

    def deviance(point):
        sill, reach, microscale, error = np.exp(point)
        matrix = sill * np.exp(-distances / reach) + microscale * (distances == 0)
        matrix = contrasts.T @ (matrix + error * np.eye(len(rows))) @ contrasts
        data = contrasts.T @ logs
        return np.linalg.slogdet(matrix)[1] + data @ np.linalg.solve(matrix, data)

    best = optimize.minimize(deviance, np.log([0.3, 0.3, 0.08, 0.04]), method="BFGS").x
    model = Regressor(covariance="exponential", estimation="reml", solver=solver, n_neighbors=70)
    found = model.fit(sites, np.exp(logs)).covariance_
    np.testing.assert_allclose(
        [found.partial_sill, found.range, model.microscale_variance_, model.error_variance_],
        np.exp(best),
        rtol=2e-3,
    )


def test_repeats_that_agree_give_their_pooled_variance(meuse):
    factors = np.exp([0.1, -0.05, 0.15, 0.08, -0.12])
    model = Regressor().fit(*with_rows(meuse, [3, 30, 60, 90, 120], factors))
    assert model.error_variance_ == pytest.approx(np.mean(np.log(factors) ** 2) / 2)


@pytest.mark.parametrize("estimation", METHODS)
@pytest.mark.parametrize(("count", "factor"), [(2, 1), (2, 1 + 1e-7), (12, 1)])
def test_tied_repeats_do_not_force_a_slope(meuse, estimation, count, factor):
    rows = list(range(10, 10 + 11 * count, 11))
    model = Regressor(estimation=estimation)
    before = model.fit(meuse.data, meuse.target).summary().loc["dist"]
    model.fit(*with_rows(meuse, rows, factor, dist=lambda table: table.dist + 0.01))
    after = model.summary().loc["dist"]
    assert abs(after.estimate - before.estimate) < 2 * before.standard_error
    assert after.standard_error > 0.7 * before.standard_error


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The covariance's")
@pytest.mark.parametrize(
    ("noisy", "estimator"), [(15, "cressie"), (150, "cressie"), (15, "matheron"), (15, "dowd")]
)
def test_each_pair_is_corrected_for_its_own_errors(noisy, estimator):
    errors, covered = np.where(np.arange(300) < noisy, 2.0, 0.005), []
    model = Regressor(covariance="exponential", semivariance_estimator=estimator)
    for seed in range(10):
        sites, values = field(500, seed, nugget=0.08)
        noise = np.random.default_rng(100 + seed).normal(-errors / 2, np.sqrt(errors))
        model.fit(sites[:300], values[:300] * np.exp(noise), errors)
        covered.append(inside(values[300:], model.predict(sites[300:], return_interval=True)[1]))
    assert 0.93 <= np.mean(covered) <= 0.97


@pytest.mark.filterwarnings("ignore:The covariance's")
@pytest.mark.parametrize(
    "corners",
    [
        [[0, 0], [120, 0]],
        [[0, 0], [20, 0]],
        [[0, 0], [30, 5], [10, 40], [90, 70]],
        [[0, 0], [1e5, 0]],
    ],
)
@pytest.mark.parametrize("seed", range(3))
def test_clusters_get_bins_of_their_own(corners, seed):
    parts = [
        field(160 // len(corners), 10 * seed + part, reach=0.24, nugget=0.02)
        for part in range(len(corners))
    ]
    sites = np.vstack([part[0] + corner for part, corner in zip(parts, corners, strict=True)])
    values = np.concatenate([part[1] for part in parts])
    models = [
        Regressor(covariance="exponential", estimation=name).fit(sites, values) for name in METHODS
    ]
    ours, best = (np.std(model.loo_distribution().log_mean - np.log(values)) for model in models)
    assert ours < 1.1 * best
    assert models[0].variogram_.distance.max() < 1
    assert 0.05 < models[1].covariance_.range < 1.5


@pytest.mark.parametrize("estimation", METHODS)
@pytest.mark.parametrize("seed", [0, 7])
def test_mirrored_data_give_the_mirrored_fit(estimation, seed):
    sites, values = field(150, seed, reach=0.2)
    ratios = [
        Regressor(
            covariance=opd.Exponential(azimuth=azimuth, minor_ratio=None, range=0.2),
            estimation=estimation,
        )
        .fit(X, values)
        .covariance_.minor_ratio
        for azimuth, X in ((0, sites), (90, sites[:, ::-1]))
    ]
    assert ratios[0] == pytest.approx(ratios[1], rel=1e-4)


def test_a_poor_fit_is_not_taken_for_a_lack_of_structure():
    sites, values = field(300, reach=0.03, nugget=0.01)
    with pytest.warns(UserWarning, match="fits this survey poorly.*estimation='reml'"):
        Regressor(n_lags=3, max_lag=1.2).fit(sites, values)
    with pytest.warns(UserWarning, match="Little or no spatial structure"):
        Regressor(n_lags=3, max_lag=1.2).fit(sites, np.random.default_rng(0).permutation(values))
