import itertools

import mpmath
import numpy as np
import pytest
from scipy import integrate
from scipy.special import ndtr

from opd_kriging.decision.predictive.classes import LogGaussianPredictive, WarpedPredictive

from ..warps import LOGS, ROUGH, expectation, warp

IDENTITY = np.column_stack([LOGS, LOGS])
BOTH = pytest.mark.parametrize("warping", [IDENTITY, ROUGH], ids=["plain", "rough"])


def predictive(warping, mean, variance):
    if warping is IDENTITY:
        return LogGaussianPredictive(mean, variance)
    return WarpedPredictive(mean, variance, warping)


@BOTH
@pytest.mark.parametrize(("lower", "upper"), [(0, np.inf), (0, 0.4), (3, np.inf), (0.5, 2)])
def test_mean_between_matches_mpmath(warping, lower, upper):
    ends = np.clip((warp(warping, np.array([lower, upper])) - 0.2) / 0.5**0.5, -15, 15)
    total, mass = (expectation(f, warping, 0.2, 0.5, *ends) for f in (mpmath.exp, lambda x: 1))
    found = predictive(warping, 0.2, 0.5).mean_between(lower, upper)[0]
    assert found == pytest.approx(float(total / mass), rel=1e-11)


@BOTH
@pytest.mark.parametrize("score", [-1e6, -300, -40, -16, 16, 40, 300, 1e6])
def test_mean_between_far_in_a_tail(warping, score):
    deviation, side = 1 / abs(score), np.sign(score)
    slope = 1.0 if warping is IDENTITY else 0.2 if side < 0 else 0.7
    limit = np.exp(3 * side)
    mean = warp(warping, limit) - side
    found = predictive(warping, mean, deviation**2).mean_between(
        *((0, limit) if side < 0 else (limit, np.inf))
    )
    with mpmath.workdps(40):
        z, scale = mpmath.mpf(abs(score)), mpmath.mpf(side * deviation / slope)
        ratio = mpmath.ncdf(scale - z) / mpmath.ncdf(-z) * mpmath.exp(scale**2 / 2 - scale * z)
    assert found[0] == pytest.approx(limit * float(ratio), rel=1e-12)


@BOTH
def test_mean_between_stays_inside_a_narrow_range(warping):
    widths = np.r_[0, np.geomspace(1e-15, 1e-3, 25)]
    found = predictive(warping, np.full(26, -3), 0.3).mean_between(2, 2 + widths)
    assert ((found >= 2) & (found <= 2 + widths)).all()
    assert predictive(warping, 0, 1).mean_between(0, 0) == 0


@BOTH
@pytest.mark.parametrize("y", [1e-9, 0.3, 1.1, 500])
@pytest.mark.parametrize(("lower", "upper"), [(0, np.inf), (0.6, np.inf), (0, 2), (0.6, 2)])
def test_crps_matches_its_definition(warping, y, lower, upper):
    def integrand(x):
        return (ndtr((warp(warping, np.exp(x)) + 0.2) / 0.7) - (y <= np.exp(x))) ** 2 * np.exp(x)

    edges = np.unique(np.clip(np.exp(np.r_[-40, -9, LOGS, np.log(y), 7, 14]), lower, upper))
    panels = itertools.pairwise(np.log(edges))
    expected = sum(integrate.quad(integrand, *panel, epsabs=1e-13)[0] for panel in panels)
    found = predictive(warping, -0.2, 0.49).crps(y, lower=lower, upper=upper)[0]
    assert found == pytest.approx(expected, rel=1e-8)


@BOTH
def test_a_non_detect_scores_as_any_value_below_its_limit(warping):
    ours = predictive(warping, [0, 0, 0], 0.5)
    assert np.ptp(ours.crps([0.01, 0.5, 0.8], lower=0.8)) == 0
    parts = ours.crps(1.3, upper=[0, 1, 2]) + ours.crps(1.3, lower=[0, 1, 2])
    np.testing.assert_allclose(parts, ours.crps(1.3), rtol=1e-10)
    np.testing.assert_allclose(ours.cdf([0, ours.quantile(0.3)[0], np.inf]), [0, 0.3, 1])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: p.mean_between(2, 1), "upper − lower must be zero or more"),
        (lambda p: p.mean_between(-1, 1), "lower must be finite and not negative"),
        (lambda p: p.crps(1, upper=np.nan), "upper must be zero or more"),
        (lambda p: p.cdf([1, 2, 3]), r"one value per row \(2\)"),
    ],
)
def test_bad_ranges(call, message):
    with pytest.raises(ValueError, match=message):
        call(LogGaussianPredictive([0, 1], 0.1))
