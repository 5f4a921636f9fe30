import numpy as np
import pytest
from scipy.spatial.distance import cdist

import opd_kriging as opd
from opd_kriging import LogGaussianOPDRegressor as Regressor
from opd_kriging.kriging.estimation import problem

from ...surveys import field

TURN = np.radians(60)
STRETCH = np.array([[np.sin(TURN), np.cos(TURN) / 0.3], [np.cos(TURN), -np.sin(TURN) / 0.3]])


def test_nothing_is_added_without_evidence():
    models = [Regressor(covariance="adaptive").fit(*field(150, seed)) for seed in range(10)]
    assert sum(model.covariance_comparison_.kept.sum() == 1 for model in models) >= 9
    assert list(models[0].covariance_comparison_.index) == [
        "exponential",
        "anisotropic exponential",
        "two scales",
    ]


@pytest.mark.parametrize("solver", ["exact", "vecchia"])
def test_anisotropy_is_found(solver):
    model = Regressor(covariance="adaptive", solver=solver).fit(*field(500, stretch=STRETCH))
    assert model.covariance_.azimuth == pytest.approx(60, abs=12)
    assert model.covariance_.minor_ratio == pytest.approx(0.3, abs=0.15)
    assert model.covariance_comparison_.kept["anisotropic exponential"]
    assert "azimuth" in model.variogram_


def test_a_second_scale_is_found():
    rng = np.random.default_rng(0)
    sites = np.repeat(rng.random((100, 2)), 4, axis=0) + rng.normal(0, 0.004, (400, 2))
    lags = cdist(sites, sites)
    matrix = 0.4 * np.exp(-lags / 0.005) + 0.8 * np.exp(-lags / 0.3) + 0.01 * np.eye(400)
    values = np.exp(np.linalg.cholesky(matrix) @ rng.standard_normal(400))
    found = Regressor(covariance="adaptive").fit(sites, values).covariance_
    assert isinstance(found, opd.Nested)
    short, long = sorted(part.range for part in found.parts)
    assert 0.002 < short < 0.012
    assert 0.1 < long < 0.9


def test_the_mean_far_from_meuse_stays_under_the_largest_sample(meuse):
    corner = meuse.grid[["x", "y"]][:1].assign(x=178_000, y=334_000)
    model = Regressor.recommended(covariates=[]).fit(meuse.data, meuse.target)
    assert meuse.target.median() < model.predict(corner)[0] < meuse.target.max()


def test_a_start_from_clumps_ends_at_the_same_fit(monkeypatch):
    sites, values = field(900)
    model = Regressor(covariance="exponential", estimation="reml", solver="vecchia")
    expected = model.fit(sites, values).covariance_.get_params()
    monkeypatch.setattr(problem, "_LARGEST_FITTED_AT_ONCE", 500)
    monkeypatch.setattr(problem, "_CLUMPS", 6)
    assert model.fit(sites, values).covariance_.get_params() == pytest.approx(expected, rel=1e-3)
