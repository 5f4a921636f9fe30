"""A non-detect's own site, the mean of a measurement, and a survey with no structure."""

import re

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.spatial.distance import cdist

import opd_kriging as opd
from opd_kriging import LogGaussianOPDRegressor as Regressor

from ...surveys import field

WARP = [[2, 2], [3, 3], [3.5, 4], [4, 4.3]]


@pytest.mark.parametrize("side", [-1, 1])
def test_a_limits_own_site_is_the_others_prediction_cut_off(side):
    sites, values = field(30)
    limit, known = values[0], opd.Exponential(0.3, 0.15, 0.04)
    y = opd.censored(values, *(np.eye(30, dtype=bool)[0] & (side == code) for code in (-1, 1)))
    model = Regressor(covariance=known, fixed_coef=[3.17]).fit(sites, y)
    among = 0.3 * np.exp(-cdist(sites, sites) / 0.15) + 0.04 * np.eye(30)
    weights = np.linalg.solve(among[1:, 1:], among[1:, 0])
    mean, deviation = (
        3 + weights @ np.log(values[1:] / np.e**3),
        (0.34 - weights @ among[1:, 0]) ** 0.5,
    )
    ends = sorted([(np.log(limit) - mean) / deviation, side * np.inf])
    exact = stats.truncnorm(*ends, mean, deviation)
    logs = np.log(limit) + np.sort(side * np.linspace(1e-12, 8, 4001))

    predictive = model.predict_distribution(sites[[5, 0]])[1]
    for lam in (-3, 0, 2):
        moment = integrate.simpson(np.exp((lam + 1) * logs) * exact.pdf(logs), x=logs)
        assert predictive.opd(lam)[0] == pytest.approx(moment ** (1 / (lam + 1)), rel=1e-6)
    assert predictive.opd(-1)[0] == pytest.approx(np.exp(exact.mean()), rel=1e-5)
    assert predictive.quantile(0.9)[0] == pytest.approx(np.exp(exact.ppf(0.9)))
    assert predictive.cdf(np.exp(exact.ppf(0.3)))[0] == pytest.approx(0.3)
    assert predictive.exceedance(limit)[0] == (side > 0)
    draws = model.sample_y(sites[:3], 4000, 0)[0]
    assert stats.kstest(np.log(draws), exact.cdf).statistic < 0.025
    assert predictive.std()[0] == pytest.approx(draws.std(), rel=0.08)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"warping": WARP},
        {"solver": "vecchia"},
        {"parameter_uncertainty": True, "warping": "auto"},
    ],
)
def test_nothing_at_a_non_detect_exceeds_its_limit(options):
    sites, values = field(80, 1, reach=0.3)
    limit = np.quantile(values, 0.4)
    model = Regressor(covariance="exponential", estimation="reml", detection_limit=limit, **options)
    own = sites[model.fit(sites, values).censoring_ < 0]
    assert model.sample_y(own, 300, 0).max() < limit
    for kind in ("conditional", "unconditional", "equal_tailed"):
        prediction, bounds = model.predict(own, 5, return_interval=kind)
        assert (bounds[:, 0] < prediction).all()
        assert max(prediction.max(), bounds.max()) < limit
    many = model.predict_distribution(np.tile(own, (2200, 1)))  # More than one chunk.
    assert many[-50:].to_frame(2)[["prediction", "upper"]].max().max() < limit
    # A little way off, the nugget lets a value be above the limit.
    assert model.sample_y(own + 1e-4, 300, 0).max() > limit


def test_a_non_detect_with_a_measurement_error_may_be_above_its_limit():
    sites, values = field(80, 1, reach=0.3)
    limit = np.quantile(values, 0.4)
    model = Regressor(estimation="reml", detection_limit=limit, error_variance=0.02)
    assert model.fit(sites, values).sample_y(sites[values < limit], 300, 0).max() > limit


@pytest.mark.parametrize("allowed", [False, True])
def test_a_measurement_has_the_mean_of_the_true_value_under_a_warp(allowed):
    model = Regressor(warping=WARP, error_variance=0.1, estimation="reml")
    model.set_params(parameter_uncertainty=allowed).fit(*field(100, 2, nugget=0.12))
    new = np.random.default_rng(0).random((200, 2))
    true = model.predict_distribution(new)
    measured = model.set_params(target="observation").predict_distribution(new)
    np.testing.assert_allclose(measured.opd(0), true.opd(0), rtol=1e-7)
    assert (measured.std() > true.std()).all()


@pytest.mark.parametrize("allowed", [False, True])
def test_the_warning_of_no_structure_describes_the_map(allowed):
    axis, outcomes = np.linspace(0, 1, 150), set()
    cells = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    for seed in range(8):
        rng = np.random.default_rng(seed)
        sites, values = cells[rng.choice(len(cells), 25, replace=False)], rng.lognormal(0, 0.6, 25)
        model = Regressor(covariance="exponential", estimation="reml")
        with pytest.warns(UserWarning, match="no spatial structure") as caught:
            model.set_params(parameter_uncertainty=allowed).fit(sites, values)
        message, medians = str(caught[0].message), model.predict(cells + 1e-9, -1)
        stated = re.search(r"highest is ([\d.]+) times", message)
        if stated:
            assert medians.max() / medians.min() == pytest.approx(float(stated[1]), rel=0.1)
        else:
            assert "close to the trend" in message
            assert medians.max() / medians.min() < 1.3
        assert message in str(opd.diagnose(model).findings)
        outcomes.add(bool(stated))
    assert True in outcomes


def test_the_warning_of_a_large_lambda_follows_the_lambda_that_is_used():
    model = Regressor(covariance=opd.Exponential(0.3, 0.15, 0.04)).fit(*field(30))
    grid = {"bounds": (0, 0, 1, 1), "spacing": 0.1}
    with pytest.warns(UserWarning, match="λ = 16 carries"):
        opd.predict_grid(model, lam=16, **grid)
    model.set_params(lam=16)
    opd.predict_grid(model, lam=0, **grid)  # Any warning here fails the test.
    opd.simulate_grid(model, n_samples=2, **grid)
    model.sample_y(field(50, 1)[0])
