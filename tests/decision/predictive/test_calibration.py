import numpy as np
import pytest
from scipy import optimize
from scipy.special import ndtr, ndtri

from opd_kriging.decision.predictive.calibration import Calibration
from opd_kriging.decision.predictive.classes import WarpedPredictive, calibrated, law_of

from ...surveys import inside
from ..warps import MILD, unwarp, warp

IDENTITY = np.array([[0.0, 0.0], [1.0, 1.0]])
BOTH = pytest.mark.parametrize("warping", [IDENTITY, MILD], ids=["plain", "mild"])


def survey(warping, count, understated=1.0):
    rng = np.random.default_rng(0)
    means, variances = rng.normal(0, 0.7, count), rng.uniform(0.1, 0.4, count)
    values = unwarp(warping, rng.normal(means, understated * np.sqrt(variances)))
    prior = {"prior_warped_mean": 0, "explained_variance": 0.49}
    return WarpedPredictive(means, variances, warping, **prior), values


@BOTH
@pytest.mark.parametrize("kind", ["conditional", "unconditional", "equal_tailed"])
@pytest.mark.parametrize("lam", [-1, 2])
def test_calibrated_intervals_cover_the_conformal_count(warping, kind, lam):
    predictive, values = survey(warping, 199, understated=1.5)
    assert inside(values, predictive.interval(lam, kind, 0.9)).sum() < 170
    predictive = calibrated(predictive, Calibration.of(law_of(predictive), values))
    assert inside(values, predictive.interval(lam, kind, 0.9)).sum() == 180
    assert repr(predictive[:2]).endswith("2 rows, calibrated>")


@BOTH
@pytest.mark.parametrize("kind", ["conditional", "equal_tailed"])
@pytest.mark.parametrize("code", [-1, 1])
def test_censoring_leaves_a_right_model_at_its_level(warping, kind, code):
    predictive, values = survey(warping, 10_000)
    limit = np.median(values)
    codes = (code * (code * (values - limit) > 0)).astype(np.int8)
    limits = np.where(codes, limit, values)
    miss = Calibration.of(law_of(predictive), limits, codes).miss(np.array(0.0), kind, 0.9)
    assert miss == pytest.approx(0.1, abs=0.008)
    pretended = Calibration.of(law_of(predictive), limits).miss(np.array(0.0), kind, 0.9)
    assert abs(pretended - 0.1) > 0.015


@BOTH
def test_censored_rows_count_by_their_truncated_predictive(warping):
    predictive, values = survey(warping, 999, understated=1.4)
    below = values < 0.8
    values = np.maximum(values, 0.8)
    scores = (warp(warping, values) - predictive.warped_mean) / np.sqrt(predictive.warped_variance)

    def surplus(miss):
        reach, mass = -ndtri(miss / 2), ndtr(scores[below])
        shares = (np.clip(mass, miss / 2, 1 - miss / 2) - miss / 2) / mass
        return np.sum(np.abs(scores[~below]) <= reach) + shares.sum() - 900

    calibration = Calibration.of(law_of(predictive), values, -below.astype(np.int8))
    miss = calibration.miss(np.array(0.0), "equal_tailed", 0.9)
    assert abs(surplus(miss)) < 2
    assert miss == pytest.approx(optimize.brentq(surplus, 1e-6, 0.5), rel=0.06)


def test_known_rows_do_not_count():
    predictive = WarpedPredictive(np.zeros(30), np.r_[np.zeros(20), np.ones(10)], MILD)
    calibration = Calibration.of(law_of(predictive), np.ones(30), np.resize([-1, 0, 1], 30))
    with pytest.warns(UserWarning, match="takes 19 leave-one-out values and there are 10"):
        calibration.miss(np.array(0.0), "conditional", 0.95)


def test_bad_codes():
    with pytest.raises(ValueError, match="censoring must be −1, 0 or 1"):
        Calibration.of(law_of(WarpedPredictive([0, 0], 1, MILD)), [1, 1], [0, 2])
