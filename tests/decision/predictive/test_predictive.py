import numpy as np
import pytest
from scipy import integrate, stats

from opd_kriging import LogGaussianPredictive, power_divergence_loss

from ...surveys import reference


def test_reference_table(meuse, published):
    expected = reference("opd_meuse")
    distribution = published.predict_distribution(meuse.grid.iloc[expected.grid_row])
    for kind in ("conditional", "unconditional"):
        table = distribution.to_frame(expected.lam, kind)
        columns = ["prediction", "bias", "mspe", "elp", "elj"]
        np.testing.assert_allclose(table[columns], expected[columns], rtol=1e-6, atol=1e-9)
        bounds = expected[[f"{kind}_lower", f"{kind}_upper"]]
        np.testing.assert_allclose(table[["lower", "upper"]], bounds, rtol=1e-6)


@pytest.mark.parametrize("lam", [-3, -1, 0, 2])
def test_averages_over_data_sets_match_quadrature(lam):
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    weights = weights / weights.sum()
    means = 2 + np.sqrt(0.15) * nodes
    values = np.exp(means[:, None] + np.sqrt(0.1) * nodes)
    distribution = LogGaussianPredictive(means, 0.1, prior_log_mean=2, explained_variance=0.15)
    predictions = distribution.opd(lam)
    errors = predictions[:, None] - values
    losses = power_divergence_loss(values, np.broadcast_to(predictions[:, None], values.shape), lam)
    mean = weights @ predictions
    expected = {
        "bias": weights @ errors @ weights,
        "mspe": weights @ errors**2 @ weights,
        "elp": losses @ weights,
        "elj": weights @ losses @ weights,
        "predictor_mean": mean,
        "predictor_variance": weights @ (predictions - mean) ** 2,
    }
    for name, value in expected.items():
        np.testing.assert_allclose(getattr(distribution, name)(lam), value, rtol=1e-9, atol=1e-12)


def test_risks_match_scipy():
    distribution, law = LogGaussianPredictive(1, 0.36), stats.lognorm(0.6, scale=np.e)
    assert distribution.exceedance(4)[0] == pytest.approx(law.sf(4))
    assert distribution.exceedance(0)[0] == 1
    assert distribution.quantile(0.9)[0] == pytest.approx(law.ppf(0.9))
    assert distribution.std()[0] == pytest.approx(law.std())
    below = integrate.quad(lambda x: law.cdf(x) ** 2, 0, 4)[0]
    above = integrate.quad(lambda x: law.sf(x) ** 2, 4, np.inf)[0]
    assert distribution.crps(4)[0] == pytest.approx(below + above)


def test_a_known_value():
    known = LogGaussianPredictive(np.log([5, 5, 5]), 0)
    np.testing.assert_array_equal(known.exceedance([4, 5, 6]), [1, 0, 0])
    np.testing.assert_allclose(known.crps([4, 5, 7]), [1, 0, 2], atol=1e-12)
    np.testing.assert_array_equal(known.lambda_for_quantile(0.9), -1)


def test_lambda_for_quantile_on_meuse(meuse, published):
    distribution = published.predict_distribution(meuse.grid)
    lams = distribution.lambda_for_quantile(0.9)
    assert (lams.min(), lams.max()) == pytest.approx((5.4, 10.9), abs=0.05)
    np.testing.assert_allclose(published.predict(meuse.grid, lams), distribution.quantile(0.9))
    varying = np.linspace(0.05, 0.95, len(lams))
    matched = distribution.opd(distribution.lambda_for_quantile(varying))
    np.testing.assert_allclose(matched, distribution.quantile(varying))


def test_normalised_frame_divides_by_the_trend(meuse, published):
    distribution = published.predict_distribution(meuse.grid[:1])
    trend = np.exp(6.973 - 0.148 * meuse.grid.x_std[0])
    ratio = distribution.to_frame(2) / distribution.to_frame(2, normalize=True)
    squared = ["mspe", "predictor_variance"]
    np.testing.assert_allclose(ratio[squared], trend**2)
    np.testing.assert_allclose(ratio.drop(columns=squared), trend)
    assert "lower" not in distribution.to_frame(2, None)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: p.opd([1, 2, 3]), r"one value per row \(2\)"),
        (lambda p: p.opd(np.nan), "lam must be a finite number"),
        (lambda p: p.interval(0, "credible"), "kind must be one of"),
        (lambda p: p.interval(0, confidence_level=95), "write 95% as 0.95"),
        (lambda p: p.exceedance(-1), "threshold"),
        (lambda p: LogGaussianPredictive(0, -1), "log_variance"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call(LogGaussianPredictive([0, 1], 0.1))


def test_a_pickle_without_the_terms_of_an_estimated_trend_loads():
    whole = LogGaussianPredictive([1.0, 2.0], [0.1, 0.2])
    later = ("trend_variance", "error_covariance")
    loaded = LogGaussianPredictive.__new__(LogGaussianPredictive)
    loaded.__setstate__({name: item for name, item in vars(whole).items() if name not in later})
    np.testing.assert_array_equal(loaded.to_frame(2), whole.to_frame(2))
