import math

import mpmath
import numpy as np
import pytest
from scipy import special, stats

import opd_kriging as opd


def even_draws(law, count=200_000):
    return law.ppf((np.arange(count) + 0.5) / count)


def gamma_predictor(shape, lam):
    with mpmath.workdps(50):
        power = mpmath.mpf(lam) + 1
        if power == 0:
            return float(mpmath.exp(mpmath.digamma(shape)))
        return float((mpmath.gamma(shape + power) / mpmath.gamma(shape)) ** (1 / power))


class TestSamples:
    @pytest.mark.parametrize("lam", [-20, -1 - 1e-12, -1, 0, 2, 50])
    def test_is_the_power_mean_at_any_scale(self, lam):
        draws = [3e200, 5e200, 11e200]
        with mpmath.workdps(60):
            power = mpmath.mpf(lam) + 1 or mpmath.mpf(10) ** -30
            expected = (sum(mpmath.mpf(x) ** power for x in draws) / 3) ** (1 / power)
        assert opd.opd_from_samples(draws, lam) == pytest.approx(float(expected), rel=1e-11)

    def test_axis_and_lambda_per_site(self):
        draws = np.array([[1.0, 2], [4, 4], [16, 6]])
        np.testing.assert_allclose(opd.opd_from_samples(draws, [-1, 0], axis=0), [4, 4])

    @pytest.mark.parametrize("lam", [-1, 2])
    def test_standard_errors_match_repeated_runs(self, lam):
        draws = np.random.default_rng(0).gamma(8, size=(1500, 500))
        plain, plain_error = opd.opd_from_samples(draws, lam, return_standard_error=True)
        helped, helped_error = opd.opd_from_samples(
            draws, lam, return_standard_error=True, control=draws, control_mean=8
        )
        assert plain_error.mean() == pytest.approx(plain.std(), rel=0.07)
        assert helped_error.mean() == pytest.approx(helped.std(), rel=0.07)
        assert helped.std() < plain.std() / 2
        assert helped.mean() == pytest.approx(gamma_predictor(8, lam), rel=1e-3)

    @pytest.mark.parametrize("kind", ["conditional", "unconditional", "equal_tailed"])
    @pytest.mark.parametrize("lam", [-2, -0.5, 2])
    def test_intervals_match_the_log_gaussian_ones(self, kind, lam):
        exact = opd.LogGaussianPredictive(0.3, 0.1, prior_log_mean=0, explained_variance=0.2)
        joint = {}
        if kind == "unconditional":
            means, errors = np.random.default_rng(0).normal(size=(2, 400_000)) * np.sqrt(
                [[0.2], [0.1]]
            )
            joint["joint_values"] = np.exp(means + errors)
            joint["joint_predictions"] = np.exp(means + (lam + 1) * 0.05)
        draws = even_draws(stats.lognorm(np.sqrt(0.1), scale=np.exp(0.3)))
        found = opd.interval_from_samples(draws, lam, kind, **joint)
        np.testing.assert_allclose(found, exact.interval(lam, kind)[0], atol=0.01)

    def test_quantile_calibration(self):
        draws = np.array([even_draws(stats.gamma(3), 5000), np.full(5000, 2.0)])
        lams = opd.lambda_for_quantile_from_samples(draws, [0.8, 0.3])
        expected = [np.quantile(draws[0], 0.8), 2]
        np.testing.assert_allclose(opd.opd_from_samples(draws, lams), expected)
        with pytest.warns(UserWarning, match="most extreme draw"):
            assert np.isnan(opd.lambda_for_quantile_from_samples([1, 2, 2, 2], 0.9))

    def test_bad_arguments(self):
        with pytest.raises(ValueError, match="samples must be positive"):
            opd.opd_from_samples([1, -1], 0)
        with pytest.raises(ValueError, match="nan at position 2"):
            opd.opd_from_samples(np.ma.masked_greater([1, 2, 1e20], 9), 0)
        with pytest.raises(ValueError, match="Set axis"):
            opd.opd_from_samples([[1], [2]], 0)
        with pytest.raises(ValueError, match="both or neither"):
            opd.opd_from_samples([1, 2], 0, control=[1, 2])
        with pytest.raises(ValueError, match="needs both joint_values"):
            opd.interval_from_samples([1, 2], 0, "unconditional")


class TestMoments:
    @pytest.mark.parametrize("lam", [-2, -1, 0, 1, 3])
    def test_is_close_at_small_variation(self, lam):
        approximate = opd.opd_from_moments(400, 400, lam)
        assert approximate == pytest.approx(gamma_predictor(400, lam), rel=3e-5)

    def test_says_when_it_breaks_down(self):
        with pytest.warns(UserWarning, match="breaks down"):
            opd.opd_from_moments(1, 0.25, 3)
        with pytest.raises(ValueError, match="breaks down"):
            opd.opd_from_moments(1, 0.25, 10)


class TestDistributions:
    @pytest.mark.parametrize("lam", [-3, -1.002, -1, -1 + 1e-9, 0, 2.5, 50])
    def test_gamma_by_closed_form_and_by_quadrature(self, lam):
        expected = 2 * gamma_predictor(4, lam)
        closed = opd.opd_from_distribution(stats.gamma(a=4, scale=2), lam)
        assert closed == pytest.approx(expected, rel=1e-11)
        assert opd.opd_from_distribution(stats.chi2(8), lam) == pytest.approx(expected, rel=1e-8)

    @pytest.mark.parametrize(
        ("law", "power", "moment"),
        [
            (stats.lognorm(0.5, scale=3), 3, 27 * math.exp(9 / 8)),
            (stats.invgamma(5, 0, 2), 2, 4 / 12),
            (stats.gamma(2, loc=1), 2, 11),
            (stats.gamma(0.1, loc=1), 1, 1.1),
            (stats.beta(0.2, 0.1, loc=1), 1, 5 / 3),
            (stats.weibull_min(0.7, scale=1e6), 2.5, 1e15 * special.gamma(1 + 2.5 / 0.7)),
            (stats.pareto(3), 2.99, 300),
            (stats.fisk(3), -2, (2 * math.pi / 3) / math.sin(2 * math.pi / 3)),
            (stats.uniform(0, 2), -0.5, math.sqrt(2)),
            (stats.beta(2, 0.5), 2, 6 / 8.75),
            (stats.truncnorm(-5, 5, loc=1e6, scale=1), 1, 1e6),
        ],
    )
    def test_known_moments(self, law, power, moment):
        assert opd.opd_from_distribution(law, power - 1) == pytest.approx(
            moment ** (1 / power), rel=1e-7
        )

    def test_parameters_broadcast(self):
        np.testing.assert_allclose(opd.opd_from_distribution(stats.expon(scale=[1, 3]), 0), [1, 3])

    @pytest.mark.parametrize(
        ("law", "lam", "message"),
        [
            (stats.gamma(2), -3, "does not exist.*near 0"),
            (stats.invgamma(3), 2, "does not exist.*upper tail"),
            (stats.pareto(3), 2, "does not exist.*upper tail"),
            (stats.halfcauchy(), 0, "does not exist.*upper tail"),
            (stats.expon(), -2, "does not exist.*near 0"),
            (stats.norm(5), 0, "support starts at -inf"),
            (stats.poisson(3), 0, "continuous"),
        ],
    )
    def test_errors(self, law, lam, message):
        with pytest.raises(ValueError, match=message):
            opd.opd_from_distribution(law, lam)


class TestGeneratingFunction:
    @pytest.mark.parametrize("lam", [-10, -2.5, -1 - 1e-12, -1, -0.5, 0, 0.3, 1, 2.2, 3])
    @pytest.mark.parametrize("scale", [1e-6, 300])
    def test_gamma(self, lam, scale):
        found = opd.opd_from_mgf(lambda t: (1 - scale * t) ** -12, lam)
        assert found == pytest.approx(scale * gamma_predictor(12, lam), rel=1e-5)

    @pytest.mark.parametrize("lam", [-1.3, -1, 0.5, 3])
    def test_a_skewed_gamma(self, lam):
        found = opd.opd_from_mgf(lambda t: (1 - t) ** -0.5, lam)
        assert found == pytest.approx(gamma_predictor(0.5, lam), rel=1e-5)

    @pytest.mark.parametrize("lam", [-6, -1, 1.5])
    def test_two_points(self, lam):
        found = opd.opd_from_mgf(lambda t: (math.exp(t) + math.exp(4 * t)) / 2, lam)
        assert found == pytest.approx(opd.opd_from_samples([1, 4], lam), rel=1e-5)

    def test_a_formula_that_cancels_near_zero(self):
        found = opd.opd_from_mgf(lambda t: (math.exp(2 * t) - math.exp(t)) / t, 1)
        assert found == pytest.approx(math.sqrt(7 / 3), rel=1e-5)

    def test_errors(self):
        with pytest.raises(ValueError, match="does not exist.*near 0"):
            opd.opd_from_mgf(lambda t: (1 - t) ** -2, -3)
        with pytest.raises(ValueError, match="does not exist.*upper tail"):
            opd.opd_from_mgf(lambda t: math.exp(-math.sqrt(-t)), 0)  # The Lévy law has no mean.
        with pytest.raises(ValueError, match="from -10 to 3"):
            opd.opd_from_mgf(lambda t: 1 / (1 - t), 4)
        with pytest.raises(ValueError, match="positive variable"):
            opd.opd_from_mgf(lambda t: np.exp(t * t / 2), 0)
