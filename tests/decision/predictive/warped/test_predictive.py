import pickle

import mpmath
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from opd_kriging import AbsoluteLoss, AbsoluteRelativeLoss
from opd_kriging.decision.predictive.classes import (
    LogGaussianPredictive,
    WarpedPredictive,
    known_exactly,
    named_quantities,
    normal_scores,
    value_at_score,
)
from opd_kriging.warp import Warp

from ...warps import LOGS, MILD, ROUGH, expectation, unwarp, warp

KINDS = ["conditional", "unconditional", "equal_tailed"]
CASES = [(0.3, 0.4), (ROUGH[2, 1], 1e-6)]


def exact_opd(mean, variance, lam):
    power = mpmath.mpf(lam) + 1
    if power == 0:
        return mpmath.exp(expectation(lambda x: x, ROUGH, mean, variance, -12, 12))
    reach = 12 + 5 * abs(power) * variance**0.5
    moment = expectation(lambda x: mpmath.exp(power * x), ROUGH, mean, variance, -reach, reach)
    return moment ** (1 / power)


@pytest.mark.parametrize("lam", [-30, -3, -1.001, -1 - 1e-9, -1, -0.9997, 0, 1e-9, 0.005, 2, 30])
@pytest.mark.parametrize(("mean", "variance"), CASES)
def test_predictor_and_its_loss_match_mpmath(mean, variance, lam):
    ours = WarpedPredictive(mean, variance, ROUGH)
    with mpmath.workdps(30):
        assert ours.opd(lam)[0] == pytest.approx(float(exact_opd(mean, variance, lam)), rel=1e-10)
        near = mpmath.mpf(lam) + 1e-12
        prediction = exact_opd(mean, variance, near)

        def loss(x):
            y = mpmath.exp(x)
            bracket = y * ((y / prediction) ** near - 1) + near * (prediction - y)
            return bracket / (near * (near + 1))

        reach = 12 + 5 * (abs(lam) + 1) * variance**0.5
        expected = float(expectation(loss, ROUGH, mean, variance, -reach, reach))
    assert ours.elp(lam)[0] == pytest.approx(expected, rel=1e-7, abs=0)


@pytest.mark.parametrize(("mean", "variance"), CASES)
def test_deviation_matches_mpmath(mean, variance):
    centre = exact_opd(mean, variance, 0)
    squares = expectation(lambda x: (mpmath.exp(x) - centre) ** 2, ROUGH, mean, variance, -12, 20)
    deviation = WarpedPredictive(mean, variance, ROUGH).std()[0]
    assert deviation == pytest.approx(float(squares) ** 0.5, rel=1e-7)


def test_risks_and_medians_match_simulation():
    ours = WarpedPredictive(0.3, 0.8, MILD)
    draws = np.sort(unwarp(MILD, np.random.default_rng(0).normal(0.3, 0.8**0.5, 400_000)))
    assert ours.quantile(0.9)[0] == pytest.approx(np.quantile(draws, 0.9), rel=0.01)
    assert ours.exceedance(2)[0] == pytest.approx(np.mean(draws > 2), abs=0.003)
    assert ours.cdf(2)[0] == pytest.approx(np.mean(draws <= 2), abs=0.003)
    tails = np.quantile(draws, [0.1, 0.9])
    np.testing.assert_allclose(ours.interval(3, "equal_tailed", 0.8)[0], tails, rtol=0.01)
    assert AbsoluteLoss().optimal_predictor(ours)[0] == pytest.approx(np.median(draws), rel=0.005)
    weights = np.cumsum(1 / draws)
    weighted = draws[np.searchsorted(weights, weights[-1] / 2)]
    assert AbsoluteRelativeLoss().optimal_predictor(ours)[0] == pytest.approx(weighted, rel=0.01)


@given(st.floats(-4, 4), st.floats(0, 2), st.floats(0.001, 0.999))
def test_lambda_for_quantile_gives_that_quantile(mean, variance, q):
    ours = WarpedPredictive(mean, variance, ROUGH)
    np.testing.assert_allclose(ours.opd(ours.lambda_for_quantile(q)), ours.quantile(q), rtol=1e-8)


@given(st.floats(-4, 4), st.floats(0, 0.5))
def test_predictor_rises_with_lambda(mean, variance):
    lams = np.r_[-100, -5, -1 + np.array([-1e-2, -1e-4, 0, 1e-4, 1e-2]), 0, 5, 100]
    predictions = WarpedPredictive(np.full(len(lams), mean), variance, ROUGH).opd(lams)
    assert (np.diff(np.log(predictions)) > -1e-12).all()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("lam", [-1, 0, np.linspace(-4, 4, 9)])
def test_a_straight_warp_is_the_log_model(kind, lam):
    means, variances = np.linspace(-2, 2, 9), np.linspace(0, 1, 9) ** 2
    shared = {"explained_variance": 0.3, "trend_variance": 0.1, "error_covariance": -variances / 9}
    plain = LogGaussianPredictive(means, variances, prior_log_mean=0.2, **shared)
    same = WarpedPredictive(means, variances, Warp.identity(), prior_warped_mean=0.2, **shared)
    pd.testing.assert_frame_equal(
        same.to_frame(lam, kind), plain.to_frame(lam, kind), check_exact=True
    )
    # A line that is not the identity takes the general route.
    line = np.column_stack([LOGS, 2 * LOGS + 1])
    scaled = {name: 4 * value for name, value in shared.items()}
    general = WarpedPredictive(2 * means + 1, 4 * variances, line, prior_warped_mean=1.4, **scaled)
    frames = (p.to_frame(lam, kind, normalize=True) for p in (general, plain))
    np.testing.assert_allclose(*frames, rtol=1e-5 if kind == "unconditional" else 1e-8, atol=1e-12)
    np.testing.assert_allclose(general.crps(1.5), plain.crps(1.5), rtol=1e-10)
    np.testing.assert_allclose(general.lambda_for_quantile(0.9), plain.lambda_for_quantile(0.9))


@pytest.mark.parametrize("variance", [0, 5e-324, 1e-40])
def test_a_known_value(variance):
    known = WarpedPredictive(warp(ROUGH, np.full(3, 5.0)), variance, ROUGH, explained_variance=0.3)
    for kind in KINDS:
        table = known.to_frame([-20, 0, 50], kind)
        np.testing.assert_allclose(table[["prediction", "lower", "upper"]], 5, rtol=1e-12)
        np.testing.assert_allclose(table[["std", "bias", "mspe", "elp", "elj"]], 0, atol=1e-12)
    np.testing.assert_allclose(known.crps([4, 5, 7]), [1, 0, 2], atol=1e-12)
    np.testing.assert_allclose(known.mean_between([0, 0, 6], [4, np.inf, 9]), [4, 5, 6])
    np.testing.assert_allclose(AbsoluteRelativeLoss().optimal_predictor(known), 5)
    if not variance:
        np.testing.assert_array_equal(known.exceedance([4, 5, 6]), [1, 0, 0])
        np.testing.assert_array_equal(known.cdf([4, 5, 6]), [0, 1, 1])
        np.testing.assert_array_equal(normal_scores(known, [4, 5, 6]), [-np.inf, 0, np.inf])
        np.testing.assert_array_equal(known.lambda_for_quantile(0.9), -1)


@pytest.mark.parametrize("none", [WarpedPredictive([], [], MILD), LogGaussianPredictive([], [])])
def test_no_rows(none):
    assert [none.to_frame(1, kind, normalize=True).shape for kind in KINDS] == [(0, 12)] * 3
    results = [none.crps(1), none.crps(1, lower=1), none.mean_between(0, 1), none.cdf(1)]
    assert [len(result) for result in [*results, none.lambda_for_quantile(0.9)]] == [0] * 5


def test_rows_can_be_chosen_and_pickled():
    whole = WarpedPredictive([0, 1, 2], [0.1, 0, 0.3], MILD, trend=[1, 2, 3], trend_variance=0.2)
    table = whole.to_frame(2, normalize=True).to_numpy()
    for rows in (1, slice(1, None), [2, 0], np.array([True, False, True])):
        part = pickle.loads(pickle.dumps(whole[rows]))
        np.testing.assert_allclose(part.to_frame(2, normalize=True), np.atleast_2d(table[rows]))
    assert repr(whole) == "<WarpedPredictive of 3 rows>"
    assert not hasattr(whole, "log_mean")
    np.testing.assert_array_equal(known_exactly(whole), [False, True, False])


def test_scores_and_values_are_inverses():
    ours, values = WarpedPredictive([0, 1], [0.1, 0.4], ROUGH), np.array([0.3, 40])
    scores = (warp(ROUGH, values) - [0, 1]) / np.sqrt([0.1, 0.4])
    np.testing.assert_allclose(normal_scores(ours, values), scores)
    np.testing.assert_allclose(value_at_score(ours, scores), values)


def test_one_quantity_alone():
    ours = WarpedPredictive([0, 1], 0.2, MILD, explained_variance=0.3, error_covariance=-0.05)
    for name, column in ours.to_frame(2, None).items():
        (found,) = named_quantities(ours, [name], 2).values()
        np.testing.assert_allclose(found, column, rtol=1e-12)
    with pytest.raises(ValueError, match=r"quantities must be among .* got \['mean'\]"):
        named_quantities(ours, ["mean"], 2)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ((0, 1, [[0, 1], [1, 0]]), "warping must be a table"),
        ((0, 1, None), "warping must be a table"),
        ((0, -1, MILD), "warped_variance must be finite and not negative"),
        (([0, 1], [1, 1, 1], MILD), r"warped_variance must be one number or one value per row"),
    ],
)
def test_bad_arguments(given, message):
    with pytest.raises(ValueError, match=message):
        WarpedPredictive(*given)
