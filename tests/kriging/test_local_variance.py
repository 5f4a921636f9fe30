from dataclasses import replace

import numpy as np
import pytest

import opd_kriging as opd
from opd_kriging import LogGaussianOPDRegressor as Regressor
from opd_kriging.kriging.local_variance import LocalVariance

from ..surveys import field, inside

OPTIONS = {"covariance": "exponential", "estimation": "reml", "local_variance": True}


def rough_in_the_west(count, seed):
    sites, values = field(count, seed, nugget=0.1)
    return sites, np.exp((np.log(values) - 3) * np.where(sites[:, 0] < 0.5, 1, 0.35))


@pytest.mark.parametrize("solver", ["exact", "vecchia"])
def test_coverage_becomes_even(solver):
    shares = []
    for seed in range(3):
        sites, values = rough_in_the_west(900, seed)
        west = sites[400:, 0] < 0.5
        for local in (True, False):
            model = Regressor(**OPTIONS | {"local_variance": local, "solver": solver}).fit(
                sites[:400], values[:400]
            )
            covered = inside(values[400:], model.predict(sites[400:], return_interval=True)[1])
            shares.append([covered[west].mean(), covered[~west].mean()])
    local, stationary = np.reshape(shares, (3, 2, 2)).mean(axis=0)
    assert stationary[0] < 0.9
    assert 0.92 < local.min() <= local.max() < 0.99


def test_none_is_applied_without_evidence():
    found = [Regressor(**OPTIONS).fit(*field(150, seed)).local_variance_ for seed in range(12)]
    assert found.count(None) >= 11


def test_a_sample_has_no_part_in_its_own_scale():
    sites, values = field(150, nugget=0.01)
    model = Regressor(covariance=opd.Exponential(0.3, 0.15, 0.01), fixed_coef=[3.15])
    row, factors = np.abs(sites - 0.5).sum(axis=1).argmin(), []
    for times in (1, 8):
        plain = model.fit(sites, values * np.where(np.arange(150) == row, times, 1))._model.kriging
        local = replace(plain, local_variance=LocalVariance(8, 1e-9))
        own = plain.survey.positions[[row]]
        ratio = (
            local.leave_one_out(own, False, True).variance
            / plain.leave_one_out(own, False, True).variance
        )
        factors.append(local.roughness.level * np.r_[ratio, local.scales(sites[[row]] + 1e-3)])
    (own_before, beside_before), (own_after, beside_after) = factors
    assert own_after == pytest.approx(own_before, rel=0.1)
    assert beside_after > 3 * beside_before


def test_draws_have_the_local_variance_and_far_sites_the_plain_one():
    sites, values = rough_in_the_west(300, 0)
    local, plain = (
        Regressor(**OPTIONS | {"local_variance": flag}).fit(sites, values) for flag in (True, False)
    )
    new = np.array([[0.2, 0.5], [0.8, 0.5], [6, 6]])
    ours, theirs = (model.predict_distribution(new) for model in (local, plain))
    np.testing.assert_allclose(ours.log_mean, theirs.log_mean)
    ratios = ours.log_variance / theirs.log_variance
    assert ratios[1] < 0.7 < 1.2 < ratios[0]
    assert ratios[2] == pytest.approx(1, abs=1e-3)
    np.testing.assert_allclose(
        np.log(local.sample_y(new, 20_000, 0)).var(axis=1), ours.log_variance, 0.04
    )
