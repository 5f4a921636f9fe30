import numpy as np
import pytest
from scipy.spatial.distance import cdist

from opd_kriging import power_divergence_loss
from opd_kriging.decision.predictive.classes import LogGaussianPredictive, WarpedPredictive

from ..warps import MILD, ROUGH, unwarp

IDENTITY = np.array([[0.0, 0.0], [1.0, 1.0]])


def predictive(warping, mean, variance, prior, **others):
    if warping is IDENTITY:
        return LogGaussianPredictive(mean, variance, prior_log_mean=prior, **others)
    return WarpedPredictive(mean, variance, warping, prior_warped_mean=prior, **others)


def normal_nodes(centres, deviation, bends):
    """Return a row of Gauss–Legendre nodes and weights for each centre, cut at the bends."""
    even = np.tile(np.linspace(-10, 12, 45), (len(centres), 1))
    edges = np.sort(np.hstack([even, np.clip((bends - centres[:, None]) / deviation, -10, 12)]))
    nodes, weights = np.polynomial.legendre.leggauss(8)
    radius = np.diff(edges)[..., None] / 2
    scores = (edges[:, :-1, None] + radius * (1 + nodes)).reshape(len(centres), -1)
    weights = (radius * weights).reshape(scores.shape) * np.exp(-(scores**2) / 2)
    return centres[:, None] + deviation * scores, weights / np.sqrt(2 * np.pi)


@pytest.mark.parametrize("warping", [IDENTITY, MILD, ROUGH], ids=["plain", "mild", "rough"])
@pytest.mark.parametrize("lam", [-3, -1, 0, 1e-9, 2])
@pytest.mark.parametrize(("variance", "covariance"), [(0.2, 0), (0.2, -0.09), (2e-4, 1e-3)])
def test_averages_match_a_double_integral(warping, lam, variance, covariance):
    prior, explained, of_trend = 0.1, 0.15, 0.1
    spread, bends = explained + of_trend, warping[1:-1, 1]
    near_bends = (bends[:, None] + np.sqrt(variance) * np.array([-5, -2, 0, 2, 5])).ravel()
    (means,), (outer,) = normal_nodes(np.array([prior]), np.sqrt(spread), near_bends)
    centres = means + covariance / spread * (means - prior)
    warped, inner = normal_nodes(centres, np.sqrt(variance - covariance**2 / spread), bends)
    values = unwarp(warping, warped)
    predictions = predictive(warping, means, variance, prior).opd(lam)
    errors, mean = predictions[:, None] - values, outer @ predictions
    losses = power_divergence_loss(values, np.broadcast_to(predictions[:, None], values.shape), lam)
    expected = {
        "bias": outer @ (inner * errors).sum(axis=1),
        "mspe": outer @ (inner * errors**2).sum(axis=1),
        "elj": outer @ (inner * losses).sum(axis=1),
        "predictor_mean": mean,
        "predictor_variance": outer @ (predictions - mean) ** 2,
    }
    others = {"trend_variance": of_trend, "error_covariance": covariance}
    ours = predictive(warping, 0.7, variance, prior, explained_variance=explained, **others)
    frame, tolerance = ours.to_frame(lam, None), 1e-9 if warping is IDENTITY else 1e-5
    for name, value in expected.items():
        assert getattr(ours, name)(lam)[0] == pytest.approx(value, rel=tolerance, abs=1e-11), name
        assert frame[name][0] == pytest.approx(value, rel=tolerance, abs=1e-11), name
    assert ours.trend[0] == pytest.approx(outer @ (inner * values).sum(axis=1), rel=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("warping", [IDENTITY, MILD], ids=["plain", "mild"])
def test_averages_match_universal_kriging_of_simulated_surveys(warping):
    rng = np.random.default_rng(0)
    sites = np.vstack([rng.uniform(size=(12, 2)), [1.2, 1.2]])
    design = np.column_stack([np.ones(13), np.r_[rng.normal(size=12), 2.5]])
    joint = 0.2 * np.exp(-cdist(sites, sites) / 0.4) + 0.05 * np.eye(13)
    data, cross = joint[:12, :12], joint[12, :12]
    system = np.block([[data, design[:12]], [design[:12].T, np.zeros((2, 2))]])
    weights = np.linalg.solve(system, np.r_[cross, design[12]])[:12]
    spread, shared = weights @ data @ weights, weights @ cross
    variance, covariance = joint[12, 12] - 2 * shared + spread, shared - spread
    fields = rng.multivariate_normal(design @ [0.1, 0.1], joint, 200_000)
    values = unwarp(warping, fields[:, 12])
    ours = predictive(
        warping, 0, variance, 0.35, trend_variance=spread, error_covariance=covariance
    )
    for lam in (-1, 0, 2):
        predictions = predictive(warping, fields[:, :12] @ weights, variance, 0).opd(lam)
        simulated = {
            "bias": predictions - values,
            "mspe": (predictions - values) ** 2,
            "elj": power_divergence_loss(values, predictions, lam),
            "predictor_variance": (predictions - predictions.mean()) ** 2,
        }
        for name, draws in simulated.items():
            error = draws.std() / np.sqrt(len(draws))
            assert getattr(ours, name)(lam)[0] == pytest.approx(draws.mean(), abs=4 * error), name


@pytest.mark.parametrize("warping", [IDENTITY, MILD], ids=["plain", "mild"])
def test_the_unconditional_interval_ignores_the_trend(warping):
    held = predictive(warping, 0.3, 0.2, 0, explained_variance=0.3)
    estimated = predictive(
        warping, 0.3, 0.2, 0, explained_variance=0.3, trend_variance=0.1, error_covariance=-0.1
    )
    np.testing.assert_array_equal(*(p.interval(1, "unconditional") for p in (held, estimated)))


def test_an_impossible_covariance_is_refused():
    with pytest.raises(ValueError, match="error_covariance must be no larger in size"):
        LogGaussianPredictive(0, 0.1, trend_variance=0.1, error_covariance=-0.2)
    with pytest.raises(ValueError, match="trend_variance must be finite and not negative"):
        LogGaussianPredictive(0, 0.1, trend_variance=-0.1)
