import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from opd_kriging import (
    LogGaussianPredictive,
    WarpedPredictive,
    power_divergence_loss,
    suggest_samples,
)

from ..decision.warps import unwarp
from .models import (
    OPTIONS,
    WARP,
    exhaustive,
    fitted,
    joint_errors,
    log_normal_loss,
    survey,
    table,
)

CELLS, CANDIDATES = table(60, 1), table(90, 2)


@pytest.mark.parametrize("name", [name for name in OPTIONS if name not in ("warp", "recommended")])
def test_each_site_is_the_best_addition(name):
    model = fitted(name)
    sites = suggest_samples(model, CELLS, 5, candidates=CANDIDATES)
    chosen, remaining = exhaustive(model, CELLS, CANDIDATES, 5, 2)
    assert sites.index.tolist() == chosen
    np.testing.assert_allclose(sites.remaining_loss, remaining, rtol=1e-8)


def test_rows_have_their_own_weights_and_lambdas():
    model, weights, lams = fitted(), CELLS.x.round(1).to_numpy(), np.linspace(-4, 6, 60)
    sites = suggest_samples(model, CELLS, 6, lam=lams, weights=weights)
    chosen, remaining = exhaustive(model, CELLS, CELLS, 6, lams, weights)
    assert sites.index.tolist() == chosen
    np.testing.assert_allclose(sites.remaining_loss, remaining, rtol=1e-8)


@pytest.mark.parametrize("name", ["plain", "sum", "error", "observation", "trend uncertainty"])
def test_the_variance_left_is_that_of_a_refit(name):
    model, (X, y) = fitted(name), survey()
    sites, today = suggest_samples(model, CELLS, 4), model.predict_distribution(CELLS)
    for count in (1, 4):
        more = pd.concat([X, sites[:count]]), np.r_[y, np.full(count, 25)]
        variance = fitted(name).fit(*more).predict_distribution(CELLS).log_variance
        share = log_normal_loss(today, variance, 2).sum() / today.elp(2).sum()
        assert sites.remaining_loss.iloc[count - 1] == pytest.approx(share, rel=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("threshold", [None, 28.0])
@pytest.mark.parametrize("name", ["error", "warp", "local variance", "recommended"])
def test_the_remaining_loss_is_that_of_simulated_campaigns(name, threshold):
    model, cells, count = fitted(name), table(12, 1) * 0.3 + 0.4, 30_000
    if name == "recommended":
        model = fitted(name, warping=WARP, error_variance=0.02)
    sites = suggest_samples(model, cells, 4, threshold=threshold)
    today, rows = model.predict_distribution(cells), sites.index.to_numpy()
    errors, noise = joint_errors(model, cells)
    rng = np.random.default_rng(0)
    field = rng.multivariate_normal(np.zeros(len(cells)), errors, count)
    seen = field[:, rows] + np.sqrt(noise[rows]) * rng.standard_normal((count, 4))
    weights = np.linalg.solve(errors[np.ix_(rows, rows)] + np.diag(noise[rows]), errors[rows])
    removed = (weights * errors[rows]).sum(axis=0)
    if model.target == "observation":
        field += np.sqrt(noise) * rng.standard_normal(field.shape)

    if model.warping is None:
        truth = np.exp(today.log_mean + field)
        moments = today.log_mean + seen @ weights, np.tile(today.log_variance - removed, count)
        later = LogGaussianPredictive(moments[0].ravel(), moments[1].clip(0))
    else:
        truth = unwarp(today.warping, today.warped_mean + field)
        moments = (
            today.warped_mean + seen @ weights,
            np.tile(today.warped_variance - removed, count),
        )
        later = WarpedPredictive(moments[0].ravel(), moments[1], today.warping)
    if threshold is None:
        losses, start = power_divergence_loss(truth.ravel(), later.opd(2), 2), today.elp(2)
    else:
        losses = (later.exceedance(threshold) > 0.5) != (truth.ravel() > threshold)
        start = np.minimum(today.exceedance(threshold), today.cdf(threshold))
    shares = losses.reshape(count, -1).sum(axis=1) / start.sum()
    error = shares.std() / np.sqrt(count)
    assert error < 0.01
    assert sites.remaining_loss.iloc[-1] == pytest.approx(shares.mean(), abs=3.5 * error)


def test_a_threshold_takes_the_site_that_settles_the_most():
    model, limits = fitted("error"), np.linspace(20, 35, 60)
    today, (errors, noise) = model.predict_distribution(CELLS), joint_errors(model, CELLS)
    moves = errors / np.sqrt(np.diag(errors) + noise)[:, None]
    scores = norm.ppf((np.arange(400) + 0.5) / 400)[:, None, None]
    gaps = np.abs(today.log_mean + moves * scores - np.log(limits))
    wrong = norm.sf(gaps / np.sqrt(today.log_variance - moves**2)).mean(axis=0).sum(axis=1)
    start = np.minimum(today.exceedance(limits), today.cdf(limits)).sum()
    site = suggest_samples(model, CELLS, 1, threshold=limits)
    assert site.index[0] == wrong.argmin()
    assert site.remaining_loss.item() == pytest.approx(wrong.min() / start, abs=2e-4)


def test_the_models_do_use_their_options():
    assert np.ptp(fitted("local variance")._fitted.kriging.scales(CELLS.to_numpy()[:, :2])) > 0.5
    assert fitted("non-detects")._fitted.kriging.survey.vagueness.any()
    assert fitted("repeats").error_variance_ > 0
