"""Maps that are kriged a tile at a time, against dense algebra."""

import numpy as np
import pytest

import opd_kriging as opd
from opd_kriging.kriging.solvers import exact

from ...surveys import field

MODELS = {
    "exponential": opd.Exponential(0.3, 0.1, 0.04),
    "no nugget": opd.Exponential(0.3, 0.4, 0),
    "spherical": opd.Spherical(0.3, 0.2, 0.04),
    "shorter than the nodes' spacing": opd.Spherical(0.3, 0.002, 0.04),
    "sum": opd.Matern(0.2, 0.1, 0.02, smoothness=1.4, azimuth=30, minor_ratio=0.4)
    + opd.Cubic(0.1, 0.05, 0),
    "ill-conditioned": opd.Gaussian(0.3, 0.08, 1e-5),
}


def dense(model, cells):
    kriging = model._fitted.kriging
    survey, process = kriging.survey, kriging.process

    def covariance(sites):
        separations = survey.sites[:, None] - sites
        return process.between(separations) + process.nugget * ~separations.any(axis=-1)

    cross = covariance(survey.place(cells))
    weights = np.linalg.solve(covariance(survey.sites), cross)
    mean = 3 - process.sill / 2
    return mean + (survey.values - mean) @ weights, process.sill - (weights * cross).sum(axis=0)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("shape", ["patch", "line", "at one depth"])
def test_tiles_agree_with_dense_algebra(name, shape, monkeypatch):
    sites, values = field(500, dimensions=2 + (shape == "at one depth"))
    cells = 0.4 + 0.3 * np.random.default_rng(1).random((1600, sites.shape[1]))
    cells[:, 1 if shape == "line" else 2 :] = 0.5
    if shape == "patch":
        cells[:20] = sites[np.argsort(np.abs(sites - 0.55).max(axis=1))[:20]]
    tiled, krige_tile = [], exact.ExactSolver._krige_tile
    monkeypatch.setattr(exact, "_TILE", 200)
    monkeypatch.setattr(
        exact.ExactSolver,
        "_krige_tile",
        lambda *given: tiled.append(krige_tile(*given)) or tiled[-1],
    )
    model = opd.LogGaussianOPDRegressor(
        coords=range(sites.shape[1]), covariance=MODELS[name], fixed_coef=[3]
    )
    found = model.fit(sites, values).predict_distribution(cells)
    assert name == "ill-conditioned" or any(np.isfinite(tile).all() for tile in tiled)
    mean, variance = dense(model, cells)
    np.testing.assert_allclose(found.log_mean, mean, rtol=0, atol=1e-8)
    np.testing.assert_allclose(found.log_variance, variance, rtol=0, atol=1e-10)
    assert shape != "patch" or not found.log_variance[:20].any()
