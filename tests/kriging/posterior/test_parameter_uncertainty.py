"""`parameter_uncertainty`: what it widens, what it leaves alone, and how it joins other options."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import opd_kriging as opd
from opd_kriging import LogGaussianOPDRegressor as Regressor

from ...surveys import field

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(too few|spatial structure|ended on its|are censored):UserWarning"
)
PLAIN = {"covariance": "exponential", "estimation": "reml", "trend_uncertainty": True}
NEW = np.random.default_rng(9).random((12, 2))


def pair(count, seed=0, **options):
    """Return fits without the option and with it."""
    survey = field(count, seed)
    return [
        Regressor(**PLAIN | options, parameter_uncertainty=allowed).fit(*survey)
        for allowed in (False, True)
    ]


def test_with_no_space_a_new_value_follows_students_t():
    sites, values = field(12)
    apart = opd.Spherical(range=1e-6, nugget=0)
    model = Regressor(**PLAIN | {"covariance": apart}, parameter_uncertainty=True)
    logs = np.log(values)
    exact = stats.t(11, logs.mean(), logs.std(ddof=1) * np.sqrt(1 + 1 / 12))
    bounds = model.fit(sites, values).predict(NEW[:1], return_interval="equal_tailed")[1]
    # The slight prior on the sill moves them a little.
    np.testing.assert_allclose(exact.cdf(np.log(bounds[0])), [0.025, 0.975], atol=1e-3)
    assert stats.kstest(np.log(model.sample_y(NEW[:1], 20_000, 0)[0]), exact.cdf).statistic < 0.01


def test_the_fit_and_its_summary_are_the_same():
    without, allowed = pair(40)
    pd.testing.assert_frame_equal(without.summary(), allowed.summary())
    assert without.covariance_.get_params() == allowed.covariance_.get_params()


def test_a_model_with_nothing_to_estimate_is_unchanged():
    without, allowed = pair(20, covariance=opd.Exponential(0.3, 0.15, 0.04))
    np.testing.assert_array_equal(without.predict(NEW, 2), allowed.predict(NEW, 2))
    np.testing.assert_array_equal(without.sample_y(NEW, 5, 0), allowed.sample_y(NEW, 5, 0))
    assert allowed.covariance_summary()["held"].all()


def test_held_variances_stay_while_the_range_varies():
    model = pair(20, covariance=opd.Exponential(0.3, None, 0.04), trend_uncertainty=False)[1]
    with pytest.warns(UserWarning, match="far from the samples"):
        draws = np.log(model.sample_y([[1e3, 0], [0, 1e3]], 20_000, 0))
    assert np.var(draws[0] - draws[1]) / 2 == pytest.approx(0.34, rel=0.03)
    assert stats.kurtosis(draws[0] - draws[1]) == pytest.approx(0, abs=0.1)
    table = model.covariance_summary()
    assert table["held"].tolist() == [True, False, True]
    assert table.loc["range", "lower"] < table.loc["range", "upper"] / 2
    assert table.loc["nugget", ["lower", "upper"]].isna().all()


def test_a_given_error_keeps_its_size():
    model = pair(15, error_variance=0.05, target="observation", warping="auto")[1]
    draws = np.log(model.sample_y(NEW[[0, 0]], 20_000, 0))
    assert np.var(draws[0] - draws[1]) / 2 == pytest.approx(0.05, rel=0.03)


def test_the_effect_fades_as_a_survey_grows():
    def widening(count, seed):
        without, allowed = (
            model.predict_distribution(NEW).warped_variance
            for model in pair(count, seed, warping="auto")
        )
        return np.log(allowed / without).mean()

    found = [np.mean([widening(count, seed) for seed in range(3)]) for count in (15, 60, 150, 600)]
    assert found == sorted(found, reverse=True)
    assert found[0] > 0.2
    assert 0 < found[-1] < 0.01


def test_error_free_samples_are_honoured():
    sites, values = field(30)
    model = Regressor.recommended().fit(sites, values)
    np.testing.assert_allclose(model.predict(sites, 2), values, rtol=1e-9)
    np.testing.assert_allclose(model.sample_y(sites, 50, 0).T / values, 1, rtol=1e-6)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_two_values_among_non_detects_give_a_high_limit_and_not_an_absurd_one():
    y = np.array(["<5"] * 13 + ["7", "900"])
    model = Regressor.recommended().fit(field(15)[0], y)
    draws = model.sample_y(NEW, 2000, 0)
    assert 200 < np.quantile(draws.mean(axis=0), 0.95) <= draws.max() < 10 * 900
    for chance in (draws > 5, model.predict_distribution(NEW).exceedance(5)):
        assert abs(chance.mean() - 2 / 15) < stats.binom.std(15, 2 / 15) / 15
    assert model.predict(NEW).mean() < 300


def test_any_run_of_draws_is_a_fair_sample():
    means = np.log(pair(20, warping="auto")[1].sample_y(NEW, 4000, 0).mean(axis=0))
    assert stats.ks_2samp(means[:1000], means[1000:]).statistic < 0.07


def test_a_blocks_prediction_is_the_mean_of_the_map():
    model = pair(25, warping="auto")[1]
    for method in ("simulation", "delta"):
        found = model.predict_blocks(NEW, np.zeros(12), method=method, n_samples=200)
        assert found.iloc[0] == pytest.approx(model.predict(NEW).mean(), rel=1e-9)


@pytest.mark.parametrize("repeats", [False, True])
def test_a_blocks_limit_is_that_of_the_mean_of_many_drawn_points(repeats):
    sites, values = field(30, 2, nugget=0.2)
    if repeats:
        sites[:8] = sites[8:16]
        values[:8] = values[8:16] * np.exp(np.random.default_rng(0).normal(0, 0.4, 8))
    model = Regressor(**PLAIN, warping="auto", parameter_uncertainty=True).fit(sites, values)
    # Points this close share all but the white noise, which a block averages out.
    points = np.repeat(NEW, 50, axis=0) + np.random.default_rng(1).normal(0, 1e-6, (600, 2))
    draws, limit = model.sample_y(points, 3000, 0), np.median(values)
    _, bounds, risks = model.predict_blocks(
        NEW,
        np.zeros(12),
        method="simulation",
        return_interval="equal_tailed",
        confidence_level=0.8,
        thresholds=[limit],
        random_state=0,
    )
    shares = risks.filter(regex="lower|upper")
    for found, drawn in ((bounds, draws), (shares, draws > limit)):
        chances = (drawn.mean(axis=0)[:, None] <= found.to_numpy()).mean(axis=0)
        np.testing.assert_allclose(chances, [0.1, 0.9], atol=0.025)


def test_the_summary_of_a_large_survey_holds_the_truth():
    tables = [
        Regressor(**PLAIN).fit(*field(400, seed, reach=0.05)).covariance_summary(0.8)
        for seed in range(12)
    ]
    table, truth = pd.concat(tables), np.tile([0.3, 0.05, 0.04], 12)
    assert 0.62 < ((table["lower"] < truth) & (truth < table["upper"])).mean() < 0.95


CHOICES = {
    "covariance": [
        "adaptive",
        opd.Matern(),
        opd.Spherical(nugget=0.05, azimuth=None, minor_ratio=None),
        opd.Gaussian(range=0.1) + opd.Exponential(),
    ],
    "solver": ["exact", "exact", "vecchia"],
    "warping": [None, "auto", [[2, 2], [3, 3], [4, 4.5]]],
    "local_variance": [False, True],
    "trend_uncertainty": [False, True],
    "target": ["process", "observation"],
    "error_variance": [None, 0.03],
    "detection_limit": [None, 14],
    "fixed_coef": [None, None, [3.2]],
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The nugget is held at")
@pytest.mark.parametrize("seed", range(40))
def test_draws_agree_with_points_under_any_options(seed):
    rng = np.random.default_rng(seed)
    options = {name: values[rng.integers(len(values))] for name, values in CHOICES.items()}
    count, repeats = rng.choice([40, 90, 170]), rng.integers(2)
    sites, values = field(count, seed)
    if repeats:
        sites[:6] = sites[6:12]
        values[:6] = values[6:12] * np.exp(np.random.default_rng(seed).normal(0, 0.15, 6))
    model = Regressor(estimation="reml", parameter_uncertainty=True, **options).fit(sites, values)
    predictive, draws = model.predict_distribution(NEW), model.sample_y(NEW, 4000, 0)
    for level, tolerance in ((0.1, 0.04), (0.5, 0.06), (0.9, 0.04)):
        # Below a detection limit no sample ties the draws' warps to the fitted one.
        bound = np.maximum(predictive.quantile(level), options["detection_limit"] or 0)
        share = np.mean(bound >= draws.T)
        assert share == pytest.approx(predictive.cdf(bound).mean(), abs=tolerance)
    again = pickle.loads(pickle.dumps(model))
    np.testing.assert_array_equal(again.predict(NEW, 2), predictive.opd(2))
    np.testing.assert_allclose(again.sample_y(NEW, 4000, 0), draws, rtol=1e-9)
