import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import cdist
from scipy.special import ndtr, ndtri
from sklearn.model_selection import KFold, cross_val_score

import opd_kriging as opd
from opd_kriging import LogGaussianOPDRegressor as Regressor

from ..surveys import field, inside

OPTIONS = {"covariance": "exponential", "estimation": "reml", "trend_uncertainty": True}


def cut(values, share):
    limit = np.quantile(values, share)
    return opd.censored(np.maximum(values, limit), below=values < limit)


def gibbs(precision, logs, sides, chains=600, sweeps=150):
    """Draw the censored logs given the others, for a mean of zero."""
    rng = np.random.default_rng(0)
    state, kept = np.tile(logs + 0.3 * sides, (chains, 1)), []
    for sweep in range(sweeps):
        for row in np.flatnonzero(sides):
            deviation = precision[row, row] ** -0.5
            mean = state[:, row] - state @ precision[row] * deviation**2
            mass = ndtr(sides[row] * (mean - logs[row]) / deviation)
            state[:, row] = mean - sides[row] * deviation * ndtri(mass * rng.random(chains))
        if sweep >= 30:
            kept.append(state.copy())
    return np.vstack(kept)


def reference(sites, logs, sides, new, error, estimated_mean):
    """Return draws of the logs, and the mean given each and the variance of W at new sites."""

    def covariance(first, second):
        lags = cdist(first, second)
        # An estimated mean is one with a flat prior.
        return 0.3 * np.exp(-lags / 0.15) + (0.04 - error) * (lags == 0) + 1e4 * estimated_mean

    precision = np.linalg.inv(covariance(sites, sites) + error * np.eye(len(sites)))
    draws, weights = gibbs(precision, logs - 3, sides), covariance(new, sites) @ precision
    variances = np.diag(covariance(new, new) - weights @ covariance(sites, new))
    return draws + 3, 3 + error / 2 + draws @ weights.T, variances


@pytest.mark.parametrize("solver", ["exact", "vecchia"])
@pytest.mark.parametrize(("error", "estimated_mean"), [(0, False), (0.02, True)])
def test_moments_agree_with_a_gibbs_sampler(solver, error, estimated_mean):
    sites, values = field(100, 1)
    sites, new, logs = sites[:60], sites[60:], np.log(values[:60])
    if error:
        sites[:4] = sites[4:8]
        logs[:4] = logs[4:8] + np.array([0.1, -0.2, 0.15, -0.1])
    limits, ceiling = np.quantile(logs, np.resize([0.3, 0.6], 60)), np.quantile(logs, 0.9)
    sides = (logs > ceiling).astype(int) - (logs < limits)
    logs = np.clip(logs, limits, ceiling)
    model = Regressor(
        covariance=opd.Exponential(0.3, 0.15, 0.04),
        error_variance=error,
        fixed_coef=None if estimated_mean else [3.17],
        trend_uncertainty=True,
        solver=solver,
    ).fit(sites, opd.censored(np.exp(logs), below=sides < 0, above=sides > 0))
    draws, means, variances = reference(sites, logs, sides, new, error, estimated_mean)
    found, variances = model.predict_distribution(new), variances + means.var(axis=0)
    assert np.abs((found.log_mean - means.mean(axis=0)) / np.sqrt(variances)).max() < 0.05
    np.testing.assert_allclose(found.log_variance, variances, rtol=0.1)
    np.testing.assert_allclose(model.y_imputed_, np.exp(draws).mean(axis=0), rtol=0.02)
    np.testing.assert_array_equal(model.censoring_, sides)


@pytest.mark.slow
def test_the_predictor_at_lambda_two_deep_in_censored_ground():
    sites, values = field(180, 2)
    sites, new, logs = sites[:80], sites[80:], np.log(values[:80])
    limit = np.quantile(logs, 0.7)
    sides, logs = -(logs < limit).astype(int), np.maximum(logs, limit)
    model = Regressor(2, covariance=opd.Exponential(0.3, 0.15, 0.04), fixed_coef=[3.17])
    model.fit(sites, opd.censored(np.exp(logs), below=sides < 0))
    draws, means, variances = reference(sites, logs, sides, new, 0, False)
    between = model.predict(new) / (
        np.exp(3 * means).mean(axis=0) ** (1 / 3) * np.exp(1.5 * variances)
    )
    on_top = model.predict(sites) / np.exp(3 * draws).mean(axis=0) ** (1 / 3)
    # The Gaussian tail reaches past the limits, so it errs high, as the manual states.
    assert 0.999 < between.min() <= between.max() < 1.03
    # At a non-detect's own site the tail is cut off, which leaves only a small error either way.
    np.testing.assert_allclose(on_top, 1, atol=0.01)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The covariance's")
@pytest.mark.parametrize("solver", ["exact", "vecchia"])
def test_parameters_and_coverage_at_half_censored(solver):
    rows = []
    for seed in range(10):
        sites, values = field(700, seed, reach=0.1, nugget=0.08)
        values = values * np.exp(0.8 * sites[:, 0])
        model = Regressor(covariates=[0], solver=solver, **OPTIONS).fit(
            sites[:400], cut(values[:400], 0.5)
        )
        found, bounds = model.covariance_, model.predict(sites[400:], return_interval=True)[1]
        rows.append(
            [
                found.partial_sill,
                found.range,
                found.nugget,
                model.coef_[0],
                inside(values[400:], bounds).mean(),
            ]
        )
    np.testing.assert_allclose(np.median(rows, axis=0)[:4], [0.3, 0.1, 0.08, 0.8], rtol=0.2)
    assert 0.93 <= np.mean(rows, axis=0)[4] <= 0.97


def test_without_correlation_the_fit_is_the_censored_normal_one():
    rng = np.random.default_rng(0)
    logs = np.maximum(rng.normal(1, 0.8, 300), 1.2)
    mean, deviation = stats.norm.fit(stats.CensoredData.left_censored(logs, logs == 1.2))
    model = Regressor(covariance=opd.Exponential(0, 1), estimation="reml")
    with pytest.warns(UserWarning, match="Little or no spatial structure"):
        model.fit(rng.random((300, 2)), opd.censored(np.exp(logs), below=logs == 1.2))
    found = model.predict_distribution([[0.5, 0.5]])
    # REML is above the plain maximum by about one part in the number of measured values.
    assert found.log_variance[0] == pytest.approx(deviation**2, rel=0.02)
    assert found.log_mean[0] == pytest.approx(mean, abs=0.01)


def test_every_way_to_state_the_limits_gives_one_fit():
    sites, values = field(90)
    below, model = values < 15, Regressor(**OPTIONS)
    expected = model.fit(sites, opd.censored(np.maximum(values, 15), below=below)).predict(
        sites + 0.01
    )
    for y, limit in [
        (np.where(below, "< 15", values.astype(str)), None),
        (np.where(below, 0, values), 15),
        (np.where(below, "ND", values.astype(str)), 15),
        (values, 15),
    ]:
        found = model.set_params(detection_limit=limit).fit(sites, y).predict(sites + 0.01)
        np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("estimation", ["variogram", "reml"])
def test_a_limit_that_censors_nothing_changes_nothing(estimation):
    sites, values = field(90)
    model = Regressor(estimation=estimation)
    expected = model.fit(sites, values).predict(sites + 0.01)
    found = (
        model.set_params(detection_limit=1e-3)
        .fit(sites, opd.censored(values))
        .predict(sites + 0.01)
    )
    np.testing.assert_array_equal(found, expected)


def test_the_semivariogram_gives_way_to_the_likelihood_and_says_so():
    sites, values = field(90)
    with pytest.warns(UserWarning, match="27 values of y are censored.*by likelihood"):
        found = Regressor().fit(sites, cut(values, 0.3))
    expected = Regressor(estimation="reml").fit(sites, cut(values, 0.3))
    np.testing.assert_array_equal(found.predict(sites), expected.predict(sites))


def test_all_censored_is_refused_and_substitution_is_noticed():
    sites, values = field(90)
    with pytest.raises(ValueError, match="censored in all 90 rows"):
        Regressor(detection_limit=1e6).fit(sites, values)
    with pytest.warns(UserWarning, match="look like substituted detection limits"):
        Regressor(covariance=opd.Exponential(0.2, 0.15, 0.04)).fit(sites, np.maximum(values, 15))


def test_a_limit_that_contradicts_an_exact_value_is_refused():
    sites, values = field(40)
    model = Regressor(error_variance=0, **OPTIONS)
    with pytest.raises(ValueError, match="same site, in 2 rows"):
        model.fit(sites[np.r_[:40, 0]], [*values, f"<{values[0] / 2}"])
    model.fit(sites[np.r_[:40, 0]], [*values, f"<{values[0] * 2}"])
    assert model.predict(sites[:1])[0] == pytest.approx(values[0])


def test_r2_does_not_count_a_prediction_beyond_the_limit_as_wrong():
    sites, values = field(150)
    model = Regressor(**OPTIONS).fit(sites, cut(values, 0.4))
    assert model.score(sites, cut(values, 0.4)) == pytest.approx(1, abs=1e-3)
    assert cross_val_score(model, sites, cut(values, 0.4), cv=KFold(3)).mean() > 0.1


@pytest.mark.parametrize("level", ["a", "z"])
@pytest.mark.parametrize("count", [1, 30])
def test_a_level_with_only_non_detects_is_named_and_mapped_below_its_limit(level, count):
    sites, values = field(120)
    X = pd.DataFrame(sites, columns=["x", "y"]).assign(
        rock=np.where(np.arange(120) < count, level, "m")
    )
    with pytest.warns(
        UserWarning, match=rf"No measured value fixes the effect of rock.*in {count} row"
    ):
        model = Regressor(**OPTIONS).fit(X, ["<5"] * count + [*values[count:]])
    law = model.predict_distribution(X.assign(x=X.x + 0.02, rock=level))
    assert 0.5 < np.median(law.opd(0)) < 5
    assert np.median(law.exceedance(5)) < 0.3 / count**0.5
