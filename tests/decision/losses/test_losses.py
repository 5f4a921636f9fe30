import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import opd_kriging as opd

LAMBDAS = [-20, -3, -1 - 1e-12, -1, -1 + 1e-12, -0.5, -1e-12, 0, 1e-12, 1, 2, 50]
LOSSES = [
    opd.PowerDivergenceLoss(-2),
    opd.PowerDivergenceLoss(4),
    opd.SquaredLoss(),
    opd.AbsoluteLoss(),
    opd.AbsoluteRelativeLoss(),
    opd.QuantileLoss(0.9),
]


def precise_loss(y, prediction, lam):
    with mpmath.workdps(80):
        y, prediction, lam = map(mpmath.mpf, (y, prediction, lam))
        if lam == 0:
            return float(y * mpmath.log(y / prediction) - (y - prediction))
        if lam == -1:
            return float(y - prediction - prediction * mpmath.log(y / prediction))
        top = y * ((y / prediction) ** lam - 1) + lam * (prediction - y)
        return float(top / (lam * (lam + 1)))


@pytest.mark.parametrize("lam", LAMBDAS)
def test_loss_matches_the_definition_in_high_precision(lam):
    y = 7 * np.array([1e-5, 0.3, 0.97, 1 - 1e-9, 1, 1 + 1e-12, 1.0005, 1.04, 3, 1e4])
    expected = [precise_loss(value, 7, lam) for value in y]
    np.testing.assert_allclose(opd.power_divergence_loss(y, 7, lam), expected, rtol=1e-12)


@given(st.floats(0.01, 100), st.floats(0.01, 100), st.floats(-20, 50))
def test_loss_is_right_anywhere_and_scales_with_y(y, prediction, lam):
    lam = round(lam, 14)
    loss = opd.power_divergence_loss(y, prediction, lam)
    assert loss == pytest.approx(precise_loss(y, prediction, lam), rel=1e-11, abs=1e-60)
    scaled = opd.power_divergence_loss(1024 * y, 1024 * prediction, lam)
    assert scaled == pytest.approx(1024 * loss, rel=1e-11)


@pytest.mark.parametrize("loss", LOSSES, ids=repr)
def test_asymmetry_is_the_ratio_of_matching_mistakes(loss):
    f = np.array([0.01, 0.3, 0.9])
    np.testing.assert_allclose(loss.asymmetry(f), loss(5, 5 * (1 - f)) / loss(5, 5 / (1 - f)))


def test_asymmetries_named_in_the_paper():
    f = np.linspace(0.05, 0.95, 7)
    np.testing.assert_allclose(opd.PowerDivergenceLoss(1).asymmetry(f), 1)
    np.testing.assert_allclose(opd.PowerDivergenceLoss(-2).asymmetry(f), (1 - f) ** 2)
    np.testing.assert_allclose(opd.PowerDivergenceLoss(-0.5).asymmetry(f), 1 - f)
    assert opd.QuantileLoss(0.9).asymmetry(0.3) == pytest.approx(6.3)


@pytest.mark.parametrize("loss", LOSSES, ids=repr)
def test_optimal_predictor_minimises_the_expected_loss(loss):
    values = np.exp(1 + np.sqrt(0.15) * stats.norm.ppf((np.arange(100_000) + 0.5) / 100_000))
    best = optimize.minimize_scalar(lambda d: loss(values, d).mean(), bounds=(0.5, 20)).x
    claimed = loss.optimal_predictor(opd.LogGaussianPredictive(1, 0.15))
    assert claimed[0] == pytest.approx(best, rel=1e-3)


def test_cost_ratio_examples():
    assert opd.lambda_for_cost_ratio(3, 0.3) == pytest.approx(5.5285, abs=5e-5)
    assert opd.lambda_for_cost_ratio(1, 0.6) == pytest.approx(1)
    assert opd.lambda_for_cost_ratio(0.7**2, 0.3) == pytest.approx(-2)


@given(st.floats(-8, 8), st.floats(0.001, 0.99))
def test_cost_ratio_inverts_the_asymmetry(log_ratio, f):
    lam = opd.lambda_for_cost_ratio(np.exp(log_ratio), f)
    assert opd.PowerDivergenceLoss(lam).asymmetry(f) == pytest.approx(np.exp(log_ratio))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: opd.power_divergence_loss([1, 0], [1, 1], 0), "y_true.*0.0 at position 1"),
        (lambda: opd.power_divergence_loss([1, 2], [[1], [2]], 0), "one shape"),
        (lambda: opd.power_divergence_loss(1, 1, "2"), "lam must be a finite number"),
        (lambda: opd.lambda_for_cost_ratio(3, 30), "f must be a fraction"),
        (lambda: opd.lambda_for_cost_ratio(-1, 0.3), "ratio must be positive"),
        (lambda: opd.QuantileLoss(1), "q must be a fraction"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()
