import numpy as np
import pytest

from opd_kriging.decision.other_models.moments import moments_of_average
from opd_kriging.decision.predictive.classes import WarpedPredictive
from opd_kriging.decision.predictive.warped.blocks import (
    moments_of_warped_average,
)
from opd_kriging.warp import Warp

from ...warps import LOGS, MILD, ROUGH, unwarp


def block(count):
    places = np.linspace(0, 1, count)
    return np.sin(5 * places), 0.4 * np.exp(-np.abs(places[:, None] - places)), places / count


@pytest.mark.parametrize("warp", [Warp.identity(), Warp(LOGS, LOGS + 1)])
@pytest.mark.parametrize("microscale", [0.0, np.linspace(0, 0.3, 300)])
def test_a_straight_warp_gives_the_log_normal_moments(warp, microscale):
    mean, covariance, weights = block(300)
    found = moments_of_warped_average(warp, warp.forward(mean), covariance, weights, microscale)
    expected = moments_of_average(mean + microscale / 2, covariance, weights)
    np.testing.assert_allclose(found, expected, rtol=2e-7)


@pytest.mark.parametrize("correlation", [-0.7, 0.3, 0.97, 1])
@pytest.mark.parametrize("microscale", [0.0, 0.05])
def test_two_points_match_quadrature(correlation, microscale):
    means, deviations, scores = (
        np.array([-0.4, 0.5]),
        np.array([0.5, 0.4]),
        np.linspace(-9, 9, 9001),
    )
    weights = np.exp(-(scores**2) / 2) / np.exp(-(scores**2) / 2).sum()

    def smoothed(point, share):
        rest = microscale + deviations[point] ** 2 * (1 - share**2)
        return WarpedPredictive(means[point] + share * deviations[point] * scores, rest, ROUGH).opd(
            0
        )

    first, second = smoothed(0, 1), smoothed(1, 1)
    mean = weights @ (first + second)
    square = weights @ (first**2 + second**2 + 2 * first * smoothed(1, correlation))
    covariance = np.outer(deviations, deviations) * [[1, correlation], [correlation, 1]]
    warp = Warp.from_table(ROUGH)
    found = moments_of_warped_average(warp, means, covariance, np.ones(2), microscale)
    tolerance = 1e-3 if correlation == 1 and not microscale else 2e-5
    np.testing.assert_allclose(found, [mean, square - mean**2], rtol=tolerance)


def test_known_points_have_no_variance():
    mean, covariance, weights = block(5)
    found = moments_of_warped_average(Warp.from_table(MILD), mean, 0 * covariance, weights)
    assert found == (pytest.approx(weights @ unwarp(MILD, mean)), 0)
