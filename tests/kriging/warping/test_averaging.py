import mpmath
import numpy as np
import pytest

from opd_kriging.kriging.warping.averaging import MicroscaleMeans, log_mean
from opd_kriging.warp import Warp

from ...decision.warps import MILD, ROUGH, expectation, unwarp
from ...sampling.models import WARP


@pytest.mark.parametrize("spread", [0, 1])
def test_the_table_agrees_with_quadrature_even_beyond_its_ends(spread):
    rng, warp = np.random.default_rng(0), Warp.from_table(WARP)
    microscale = 0.05 * np.exp(spread * rng.uniform(-2, 1.5, 60))
    mean = rng.normal(3, 0.5, 60)
    draws = np.column_stack([rng.normal(3, 0.7, (50, 6)), np.tile([-9, 15], (50, 1))])
    scores = np.linspace(-9, 9, 3001)
    noisy = draws[..., None] + np.sqrt(microscale[10:, None, None]) * scores
    expected = np.average(np.exp(warp.inverse(noisy)), axis=2, weights=np.exp(-(scores**2) / 2))
    found = MicroscaleMeans(warp, mean, 0.2, microscale)(slice(10, 60), draws)
    np.testing.assert_allclose(found, expected, rtol=2e-4)


@pytest.mark.parametrize("variance", [0.05, 0.1, 0.2, 0.3])
def test_the_mean_over_noise_matches_mpmath(variance):
    warped = np.random.default_rng(0).normal(size=4)
    expected = [float(expectation(mpmath.exp, ROUGH, each, variance, -9, 12)) for each in warped]
    found = np.exp(log_mean(Warp.from_table(ROUGH), warped, variance))
    np.testing.assert_allclose(found, expected, rtol=1e-6)


def test_the_mean_over_noise_in_the_plain_cases():
    warped, microscale = np.arange(6.0).reshape(2, 3), np.array([0, 0.2])
    found = MicroscaleMeans(Warp.identity(), warped[:, 1], 1, microscale)(slice(2), warped)
    np.testing.assert_allclose(found, np.exp(warped + microscale[:, None] / 2))
    found = np.exp(log_mean(Warp.from_table(MILD), warped, microscale[:, None]))
    np.testing.assert_allclose(found[0], unwarp(MILD, warped[0]))
