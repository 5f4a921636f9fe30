import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import opd_kriging as opd
from opd_kriging.kriging.simulation import fields

from ..sampling import models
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
        ({"thresholds": [-1]}, "thresholds must be finite and not negative"),
        ({"method": "kriging"}, "method must be one of"),
        ({"lam": [1, 2, 3, 4]}, r"one value per block \(2\)"),
        ({"return_interval": True}, "needs method='simulation'"),
        ({"return_interval": "unconditional", "method": "simulation"}, "no unconditional interval"),
    ],
)
def test_bad_arguments(model, options, message):
    with pytest.raises(ValueError, match=message):
        model.predict_blocks(square(2), **{"blocks": [1, 1, 2, 2]} | options)


def test_a_seed_keeps_the_draws_of_the_first_release(meuse, published):
    cells = meuse.grid[::300]
    np.testing.assert_allclose(
        published.sample_y(cells, 2, 7)[:2],
        [[926.9433814568654, 868.5726348666827], [153.84578940877338, 113.174309882305]],
        rtol=1e-9,
    )
    means = published.predict_blocks(
        cells, cells.y > 331_500, 1, "simulation", n_samples=50, random_state=1
    )
    np.testing.assert_allclose(means, [304.32311119791945, 343.2847296892508], rtol=1e-9)


@pytest.mark.parametrize("lam", [-2, -1, 0, 3])
def test_minimax_makes_the_largest_expected_loss_least(model, lam):
    points, labels = 4 * square(4) - 1.5, np.arange(16) % 2
    weights = np.r_[0, np.ones(15)]
    found = model.predict_blocks(points, labels, lam, "minimax", weights=weights)
    scores, masses = np.polynomial.hermite_e.hermegauss(60)
    for label, value in found.items():
        law = model.predict_distribution(points[(labels == label) & (weights > 0)])
        values = np.exp(law.log_mean[:, None] + np.sqrt(law.log_variance)[:, None] * scores)

        def worst(guess, values=values):
            return (opd.power_divergence_loss(values, guess, lam) @ masses).max()

        best = optimize.minimize_scalar(worst, bounds=(1, 100), options={"xatol": 1e-9})
        assert value == pytest.approx(best.x, rel=1e-6)


def test_minimax_of_one_point_is_its_predictor(meuse, fitted):
    sites = pd.concat([meuse.grid[:3], meuse.data[:1]])
    found = fitted.predict_blocks(sites, range(4), [0, 1, 2, 3], "minimax")
    np.testing.assert_allclose(found, fitted.predict(sites, [0, 1, 2, 3]))


def test_thresholds_describe_finely_simulated_fields(model):
    points, labels = square(30), np.zeros(900)
    limit = round(model.predict(points).mean(), 1)
    prediction, risks = model.predict_blocks(points, labels, thresholds=limit, random_state=0)
    assert prediction.equals(model.predict_blocks(points, labels))
    fields, share = model.sample_y(points, 4000, 1), f"share_above_{limit:g}"
    shares = (fields > limit).mean(axis=0)
    expected = {
        f"exceedance_{limit:g}": (fields.mean(axis=0) > limit).mean(),
        share: shares.mean(),
        f"{share}_lower": np.quantile(shares, 0.025),
        f"{share}_upper": np.quantile(shares, 0.975),
    }
    assert list(risks) == list(expected)
    assert risks.iloc[0].to_dict() == pytest.approx(expected, abs=0.025)


def test_thresholds_come_after_the_bounds_and_change_neither(model):
    arguments = square(4), np.arange(16) % 2, 1, "simulation"
    options = {"return_interval": True, "n_samples": 50, "random_state": 0}
    prediction, bounds, risks = model.predict_blocks(*arguments, **options, thresholds=[0, 1e9, 0])
    plain = model.predict_blocks(*arguments, **options)
    assert prediction.equals(plain[0])
    assert bounds.equals(plain[1])
    np.testing.assert_allclose(risks, [[1] * 4 + [0] * 4] * 2, atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["vecchia repeats", "warp", "local variance", "observation"])
def test_large_blocks_agree_with_the_dense_methods(name, monkeypatch):
    model = models.fitted(name)
    # The last block is of the samples' own sites, where kriging predicts the white noise too.
    X = pd.concat([models.table(1400, 1), models.table(9, 2), models.survey()[0]])
    labels = np.r_[X.x[:1400] > 0.5, [2] * 9, [3] * 80]

    def results():
        options = {"return_interval": True, "n_samples": 4000, "random_state": 0}
        simulated = model.predict_blocks(X, labels, 2, "simulation", **options, thresholds=25)
        return model.predict_blocks(X, labels, 2, "delta"), *simulated

    dense = results()
    monkeypatch.setattr(fields, "LARGEST_DENSE", 50)
    delta, prediction, bounds, risks = results()
    np.testing.assert_allclose(delta, dense[0], rtol=2e-3)
    np.testing.assert_allclose(prediction, dense[1], rtol=0.015)
    np.testing.assert_allclose(np.diff(bounds), np.diff(dense[2]), rtol=0.08, atol=1e-4)
    np.testing.assert_allclose(risks, dense[3], atol=0.04)
    np.testing.assert_allclose(risks.share_above_25, dense[3].share_above_25, rtol=1e-7)
