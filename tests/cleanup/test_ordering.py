import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, optimize
from scipy.spatial import KDTree

from opd_kriging.cleanup.ordering import Pit


def loose(costs, neighbours=None):
    alone = np.arange(len(costs))[:, None]
    return Pit(costs, alone if neighbours is None else neighbours, np.zeros(len(costs), bool))


@given(st.integers(0, 10_000), st.floats(0.1, 3))
def test_some_start_of_the_order_is_the_best_pit_at_any_price(seed, price):
    rng = np.random.default_rng(seed)
    worth, costs = rng.lognormal(0, 1.5, 12) - 0.3, rng.uniform(0.5, 2, 12)
    order = Pit(costs, np.arange(12)[:, None], np.arange(12) % 4 > 0).ranked(worth)
    assert (np.diff(np.argsort(order).reshape(3, 4)) > 0).all()
    profits = (worth - price * costs).reshape(3, 4)
    best = max(
        sum(stack[:depth].sum() for stack, depth in zip(profits, depths, strict=True))
        for depths in itertools.product(range(5), repeat=3)
    )
    assert np.isclose(max(np.cumsum(profits.ravel()[order]).max(), 0), best)


def square(side):
    spots = np.indices((side, side)).reshape(2, -1).T
    return spots, loose(np.ones(len(spots)), KDTree(spots).query(spots, 9)[1])


def test_specks_are_joined_into_a_patch_where_that_costs_little():
    spots, pit = square(40)
    noise = np.random.default_rng(0).normal(0, 0.1, len(spots))
    worth = np.exp(noise - ((spots - 20) ** 2).sum(axis=1) / 600)
    plain, smooth = (order[:500] for order in (pit.ranked(worth), pit.in_patches(worth)))
    patches = [
        ndimage.label(np.isin(range(1600), each).reshape(40, 40))[1] for each in (plain, smooth)
    ]
    assert patches[0] > 15
    assert patches[1] < patches[0] / 5
    assert worth[smooth].sum() > 0.97 * worth[plain].sum()


def test_a_lone_hot_cell_is_not_smoothed_away():
    spots, pit = square(20)
    worth = np.exp(-spots[:, 0] / 20)
    worth[350] = 200
    assert pit.in_patches(worth)[0] == 350


# The seeds are fixed. The linear programme may take part of a cell, so with about one seed in a
# hundred, where few cells suffice, the last whole cell takes the cost over the margin.
@pytest.mark.parametrize("seed", range(40))
def test_several_needs_are_met_about_as_cheaply_as_by_linear_programming(seed):
    rng = np.random.default_rng(seed)
    worths, costs = rng.lognormal(0, 1, (3, 400)) * [[1], [50], [0.1]], rng.uniform(1, 2, 400)
    needs, pit = worths.sum(axis=1) * rng.uniform(0.1, 0.7, 3), loose(costs)
    order = pit.ranked(pit.balanced(worths, needs))
    stop = (worths[:, order].cumsum(axis=1) >= needs[:, None]).all(axis=0).argmax()
    least = optimize.linprog(costs, -worths, -needs, bounds=(0, 1)).fun
    assert costs[order[: stop + 1]].sum() < 1.06 * least
