import numpy as np
import pandas as pd
import pytest

import opd_kriging as opd

from ..surveys import field


@pytest.fixture
def model():
    covariance = opd.Exponential(0.3, 0.15, 0.1)
    return opd.LogGaussianOPDRegressor(covariance=covariance, error_variance=0.02).fit(*field(60))


def square(side):
    return 0.4 + 0.2 * (np.indices((side, side)).reshape(2, -1).T + 0.5) / side


def test_average_is_the_weighted_mean_of_point_predictors(meuse, fitted):
    labels = pd.Series(np.where(meuse.grid.y > 331_500, "north", "far south"), name="parcel")
    weights = 1 + meuse.grid.dist
    found = fitted.predict_blocks(meuse.grid, labels, [2, -1], weights=weights)
    assert (found.index.name, list(found.index)) == ("parcel", ["far south", "north"])
    by_label = pd.Series({"north": -1, "far south": 2})
    cells = meuse.grid.assign(parcel=labels)
    assert fitted.predict_blocks(cells, "parcel", by_label, weights=weights).equals(found)
    for label, lam in zip(found.index, [2, -1], strict=True):
        rows = labels == label
        assert found[label] == pytest.approx(
            np.average(fitted.predict(meuse.grid[rows], lam), weights=weights[rows])
        )


def test_refining_the_points_converges(model):
    values = [
        model.predict_blocks(square(side), np.zeros(side**2), 3, "delta").iloc[0]
        for side in (4, 8, 16, 32)
    ]
    steps = np.abs(np.diff(values))
    assert steps[2] < steps[0] / 5
    assert steps[2] < 5e-4 * values[-1]


@pytest.mark.filterwarnings("ignore:The leave-one-out mean")  # The held model is not the data's.
def test_white_noise_stays_in_the_mean_and_leaves_the_variance():
    sites, values = field(30)
    noise = opd.LogGaussianOPDRegressor(covariance=opd.Spherical(0, 1, 0.5), fixed_coef=[2]).fit(
        sites, values
    )
    points = np.vstack([square(3), sites[:1]])
    for method in ("delta", "simulation"):
        assert noise.predict_blocks(points, np.zeros(10), 4, method).iloc[0] == pytest.approx(
            np.exp(2)
        )


@pytest.mark.parametrize("lam", [-1, 0, 1])
def test_delta_method_agrees_with_simulation(model, lam):
    points, labels = square(10), np.zeros(100)
    simulated = model.predict_blocks(
        points, labels, lam, "simulation", n_samples=100_000, random_state=0
    )
    assert model.predict_blocks(points, labels, lam, "delta").iloc[0] == pytest.approx(
        simulated.iloc[0], rel=3e-3
    )


def test_interval_holds_the_average_of_finely_simulated_fields(model):
    points = square(25)
    _, bounds = model.predict_blocks(
        points,
        np.zeros(625),
        1,
        "simulation",
        return_interval=True,
        confidence_level=0.8,
        random_state=0,
    )
    averages = model.sample_y(points, 5000, random_state=1).mean(axis=0)
    assert pd.Series(averages).between(*bounds.iloc[0]).mean() == pytest.approx(0.8, abs=0.025)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"blocks": [1, 1, 2]}, "one value for each of the 4 rows"),
        ({"blocks": [1, 1, 2, None]}, "no label in 1 row: row 3"),
        ({"blocks": ["a", np.nan, "a", "b"]}, "no label in 1 row: row 1"),
        ({"lam": pd.Series([1, 2])}, "lacks the blocks 2"),
        ({"method": "simulation", "n_samples": 1}, "n_samples must be at least 2"),
        ({"weights": [1, -1, 1, 1]}, "weights is negative"),
        ({"weights": [1, 1, 0, 0]}, "only zero weights"),
        ({"method": "kriging"}, "method must be one of"),
        ({"lam": [1, 2, 3, 4]}, r"one value per block \(2\)"),
        ({"return_interval": True}, "needs method='simulation'"),
        ({"return_interval": "unconditional", "method": "simulation"}, "no unconditional interval"),
    ],
)
def test_bad_arguments(model, options, message):
    with pytest.raises(ValueError, match=message):
        model.predict_blocks(square(2), **{"blocks": [1, 1, 2, 2]} | options)
