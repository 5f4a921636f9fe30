import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

from opd_kriging.kriging import newton


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.integers(1, 10), st.integers(0, 2**31))
def test_a_step_within_a_box_is_that_of_scipys_bounded_least_squares(size, seed):
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(size + 1, size)) * np.exp(rng.normal(0, 2, size))
    target = rng.normal(0, 5, size + 1)
    lowest, highest = -rng.random(size), rng.random(size)
    side = rng.integers(4, size=size)
    lowest[side == 0], highest[side == 1] = 0, 0
    step = newton._best_step(-matrix.T @ target, matrix.T @ matrix, lowest, highest)
    best = optimize.lsq_linear(matrix, target, (lowest, highest), "bvls", 1e-14, max_iter=500)
    assert ((lowest - 1e-12 <= step) & (step <= highest + 1e-12)).all()
    assert np.sum((matrix @ step - target) ** 2) / 2 == pytest.approx(best.cost, rel=1e-9)
