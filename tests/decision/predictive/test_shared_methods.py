"""Broadcasting, the density and the index, on every kind of predictive."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from opd_kriging import LogGaussianPredictive, WarpedPredictive
from opd_kriging.decision.predictive.calibration import Calibration
from opd_kriging.decision.predictive.classes import bounded, calibrated, labelled, law_of

from ..warps import LOGS, MILD, ROUGH

MEANS, VARIANCES = [0.3, -0.5, 1.0], [0.2, 0.4, 0.1]
# The second row is known to lie below 0.5, and the third above 3.
LIMITS = np.array([[np.nan] * 4, [-0.2, 0.8, -np.inf, np.log(0.5)], [0.8, 0.5, np.log(3), np.inf]])


def plain():
    return LogGaussianPredictive(MEANS, VARIANCES, prior_log_mean=0, explained_variance=0.3)


def warped(warping=MILD):
    return WarpedPredictive(MEANS, VARIANCES, warping, prior_warped_mean=0, explained_variance=0.3)


def with_calibration():
    held_out = LogGaussianPredictive(np.zeros(99), 0.2)
    values = np.exp(np.random.default_rng(0).normal(0, 0.6, 99))
    return calibrated(plain(), Calibration.of(law_of(held_out), values))


KINDS = {
    "plain": plain(),
    "warped": warped(),
    "calibrated": with_calibration(),
    "bounded": bounded(plain(), LIMITS),
    "bounded and warped": bounded(warped(ROUGH), LIMITS),
}
EVERY_KIND = pytest.mark.parametrize("predictive", KINDS.values(), ids=KINDS)
LAMS, SHARES, VALUES = [-1.0, 0.0, 2.0], [0.5, 0.8, 0.95], [0.3, 1.0, 4.0]
OF_LAMBDA = (
    "opd",
    "interval",
    "bias",
    "mspe",
    "elp",
    "elj",
    "predictor_mean",
    "predictor_variance",
)
CALLS = [
    *((name, "lam", LAMS, {}) for name in OF_LAMBDA),
    ("interval", "confidence_level", SHARES, {"lam": 1}),
    ("interval", "confidence_level", SHARES, {"lam": 1, "kind": "unconditional"}),
    ("interval", "confidence_level", SHARES, {"lam": 1, "kind": "equal_tailed"}),
    ("quantile", "q", SHARES, {}),
    ("lambda_for_quantile", "q", SHARES, {}),
    ("exceedance", "threshold", VALUES, {}),
    ("cdf", "y", VALUES, {}),
    ("logpdf", "y", VALUES, {}),
    ("crps", "y_true", VALUES, {}),
    ("crps", "lower", VALUES, {"y_true": 2}),
    ("mean_between", "upper", VALUES, {"lower": 0.1}),
]


@EVERY_KIND
@pytest.mark.parametrize(("name", "argument", "values", "others"), CALLS)
def test_arguments_broadcast_against_the_rows(predictive, name, argument, values, others):
    def call(value, rows=slice(None)):
        return getattr(predictive[rows], name)(**{argument: value}, **others)

    table = np.array([call(value) for value in values])

    def close(found, wanted):
        assert (found.shape, found.dtype) == (wanted.shape, wanted.dtype)
        np.testing.assert_allclose(found, wanted, rtol=1e-6, atol=1e-12)

    close(call(np.c_[values]), table)
    close(call(values), table[[0, 1, 2], [0, 1, 2]])
    close(call([values, values[::-1]]), table[[[0, 1, 2], [2, 1, 0]], [0, 1, 2]])
    close(call(values, rows=1), table[:, 1])
    close(call(values[:1]), table[0])


@EVERY_KIND
def test_lambdas_and_levels_broadcast_against_each_other(predictive):
    bounds = predictive.interval(np.reshape(LAMS, (3, 1, 1)), confidence_level=[[0.5], [0.9]])
    assert bounds.shape == (3, 2, 3, 2)
    np.testing.assert_array_equal(bounds[2, 1], predictive.interval(2, confidence_level=0.9))
    paired = [predictive.interval(a, "conditional", b) for a, b in zip(LAMS, SHARES, strict=True)]
    np.testing.assert_allclose(
        predictive.interval(LAMS, "conditional", SHARES), np.array(paired)[[0, 1, 2], [0, 1, 2]]
    )


def test_following_the_advice_on_a_wrong_shape_gives_a_table():
    with pytest.raises(ValueError, match=r"per row \(3\).*np.reshape\(values, \(-1, 1\)\)"):
        plain().opd([0, 2])
    assert plain().opd(np.reshape([0, 2], (-1, 1))).shape == (2, 3)
    with pytest.raises(ValueError, match="lower and upper must be"):
        plain().mean_between([[0], [1]], [[2], [3], [4]])


@given(st.floats(-5, 5), st.floats(1e-4, 9), st.floats(1e-6, 1e6))
def test_the_density_is_scipys(mean, variance, y):
    expected = stats.lognorm(variance**0.5, scale=np.exp(mean)).logpdf([0, y, np.inf])
    found = LogGaussianPredictive(mean, variance).logpdf([0, y, np.inf])
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-9)


@EVERY_KIND
def test_the_density_integrates_to_the_cdf(predictive):
    edges = np.sort(np.r_[np.exp(LOGS), 0.05, 0.5, 3, 20])
    for ends in itertools.pairwise(edges):
        mass = integrate.fixed_quad(lambda y: np.exp(predictive.logpdf(np.c_[y])).T, *ends, n=80)[0]
        np.testing.assert_allclose(mass, np.diff(predictive.cdf(np.c_[[*ends]]).T)[:, 0], atol=1e-9)


def test_a_known_value_has_all_the_density():
    known = LogGaussianPredictive(np.log(5), 0)
    np.testing.assert_array_equal(known.logpdf([0, 4, 5, 6]), [-np.inf, -np.inf, np.inf, -np.inf])


@pytest.mark.parametrize("make", [plain, warped])
@pytest.mark.parametrize("rows", [slice(None), 2, [2, 0], [True, False, True], slice(0)])
def test_the_index_survives_slicing_and_pickling(make, rows):
    index = pd.MultiIndex.from_arrays([list("cab"), [7, 8, 9]], names=["well", "visit"])
    part = pickle.loads(pickle.dumps(labelled(make(), index)))[rows]
    expected = make().to_frame(1).set_axis(index).iloc[np.r_[np.arange(3)[rows]]]
    pd.testing.assert_frame_equal(part.to_frame(1), expected)


def test_a_column_of_lambdas_stacks_the_tables():
    predictive = labelled(plain(), pd.Index(list("cab"), name="well"))
    expected = pd.concat({lam: predictive.to_frame(lam) for lam in LAMS}, names=["lam"])
    pd.testing.assert_frame_equal(predictive.to_frame(np.c_[LAMS]), expected)
    levels = predictive.to_frame(1, confidence_level=np.c_[SHARES])
    pd.testing.assert_frame_equal(levels.loc[0.8], predictive.to_frame(1, confidence_level=0.8))
    assert predictive.to_frame(LAMS).index.tolist() == list("cab")
