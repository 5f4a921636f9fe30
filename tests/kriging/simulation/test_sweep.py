import numpy as np
from scipy import stats

from opd_kriging.kriging.simulation.fields import chance_above
from opd_kriging.kriging.simulation.sweep import Normals

SEEDS = np.arange(6).reshape(3, 2)


def test_draws_are_independent_standard_normals():
    draws = Normals(SEEDS).draw(20_001).astype(float)
    assert draws.shape == (20_001, 48)
    assert stats.kstest(draws.ravel(), "norm").pvalue > 0.01
    assert abs(stats.kurtosis(draws.ravel())) < 0.02
    assert np.abs(np.corrcoef(draws.T) - np.eye(48)).max() < 4.5 / np.sqrt(len(draws))
    # Rows half a chunk apart share a radius.
    for power in (1, 2):
        first, second = draws[:1024].ravel() ** power, draws[1024:2048].ravel() ** power
        assert abs(np.corrcoef(first, second)[0, 1]) < 0.02


def test_a_field_does_not_depend_on_its_batch():
    np.testing.assert_array_equal(Normals(SEEDS).draw(99)[:, 16:32], Normals(SEEDS[1:2]).draw(99))


def test_the_quick_chance_of_exceeding_is_the_normal_one():
    scores = np.r_[-1e30, np.linspace(-9, 9, 2001), 1e30][:, None]
    found = chance_above(0.0, scores.astype(np.float32), np.ones((len(scores), 1)))
    np.testing.assert_allclose(found, stats.norm.cdf(scores), atol=3e-5)
