"""Measurement errors that differ between rows, in a fit and in the rows that are predicted."""

import numpy as np
import pytest
from sklearn.pipeline import make_pipeline

from opd_kriging import LogGaussianOPDRegressor as Regressor

from ..surveys import field

SITES, VALUES = field(80, nugget=0.1)
NEW = np.random.default_rng(1).random((6, 2))
WARP = [[2, 2], [3, 3], [4, 4.6]]


@pytest.mark.parametrize("target", ["process", "observation"])
def test_a_stated_error_adds_its_variance_and_keeps_the_mean(target):
    model = Regressor(error_variance=0.02, target=target).fit(SITES, VALUES)
    errors = np.linspace(0, 0.5, 6)
    found = model.predict_distribution(NEW, error_variance=errors)
    true = model.set_params(target="process").predict_distribution(NEW)
    np.testing.assert_allclose(found.log_variance, true.log_variance + errors)
    np.testing.assert_allclose(found.opd(0), true.opd(0))
    routed = make_pipeline(model).predict(NEW, lam=2, error_variance=errors)
    np.testing.assert_array_equal(routed, found.opd(2))


@pytest.mark.parametrize("repeats", [0, 10])
def test_under_a_warp_a_stated_error_is_on_the_log_scale(repeats):
    rng, sites, values = np.random.default_rng(0), SITES.copy(), VALUES.copy()
    sites[:repeats], values[:repeats] = SITES[40:][:repeats], VALUES[40:][:repeats]
    values[:repeats] *= rng.lognormal(0, 0.2, repeats)
    model = Regressor(warping=WARP, estimation="reml").fit(sites, values)
    draws = model.sample_y(NEW, 40_000, 0) * rng.lognormal(-0.025, np.sqrt(0.05), (6, 40_000))
    found = model.predict_distribution(NEW, error_variance=0.05)
    np.testing.assert_allclose(found.opd(0), model.predict(NEW), rtol=1e-6)
    # One Gaussian on the warped scale only approximates such a measurement.
    for level in (0.05, 0.95):
        np.testing.assert_allclose(found.cdf(np.quantile(draws, level, axis=1)), level, atol=0.02)


@pytest.mark.parametrize("errors", [-0.1, [0.1, 0.2], np.nan, 1e4])
def test_a_bad_error_is_named(errors, fitted, meuse):
    with pytest.raises(ValueError, match="^(?!.*sample_error).*error_variance"):
        fitted.predict(meuse.grid[:3], error_variance=errors)


@pytest.mark.parametrize("noisy", [[5], [5, 20, 33, 60]])
@pytest.mark.parametrize("build", [Regressor.recommended, lambda: Regressor(target="observation")])
def test_very_noisy_rows_do_not_widen_the_map(build, noisy):
    errors = np.full(80, 0.01)
    errors[noisy] = 9.0
    kept = errors < 1
    values = VALUES * np.exp(-errors / 2)
    models = (
        build().fit(SITES, values, errors),
        build().fit(SITES[kept], values[kept], errors[kept]),
    )
    widths = [np.ptp(model.predict(NEW, return_interval=True)[1], axis=1) for model in models]
    assert np.median(widths[0] / widths[1]) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("warping", [None, WARP])
@pytest.mark.parametrize("rows", [slice(None), slice(40), slice(40, None)])
def test_fixed_parameters_hold_the_microscale_variance_for_any_rows(rows, warping):
    errors = np.linspace(0.001, 0.06, 80)
    model = Regressor(estimation="reml", warping=warping).fit(SITES, VALUES, errors)
    held = model.with_fixed_parameters().fit(SITES[rows], VALUES[rows], errors[rows])
    assert held.microscale_variance_ == pytest.approx(model.microscale_variance_)
    assert model.microscale_variance_ > 0
    if rows == slice(None):
        np.testing.assert_allclose(held.predict(NEW, 2), model.predict(NEW, 2))
