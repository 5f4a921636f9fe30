"""Averages over data sets, and the warnings that a fit or a map is far from the data."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import opd_kriging as opd
from opd_kriging import LogGaussianOPDRegressor as Regressor

from ..surveys import field


@pytest.mark.parametrize("left_out", [False, True])
@pytest.mark.parametrize("target", ["process", "observation"])
def test_averages_with_an_estimated_trend_agree_with_simulation(left_out, target):
    rng, count, error = np.random.default_rng(0), 20, 0.02
    sites = np.vstack([rng.random((count, 2)), [1.2, 1.2]])
    design = np.column_stack([np.ones(count + 1), np.r_[rng.normal(size=count), 2.5]])
    process = 0.2 * np.exp(-cdist(sites, sites) / 0.4) + 0.03 * np.eye(count + 1)
    # The universal kriging weights, from the bordered system.
    system = np.block(
        [
            [process[:-1, :-1] + error * np.eye(count), design[:-1]],
            [design[:-1].T, np.zeros((2, 2))],
        ]
    )
    weights = np.linalg.solve(system, np.r_[process[:-1, -1], design[-1]])[:count]
    logs = (
        design @ [1, 0.3]
        - 0.23 / 2
        + rng.multivariate_normal(np.zeros(count + 1), process, 400_000)
    )
    measured = logs + rng.normal(-error / 2, np.sqrt(error), logs.shape)
    truth = np.exp((logs if target == "process" else measured)[:, -1]) / np.exp(1.75)

    X = np.column_stack([sites, design[:, 1]])
    model = Regressor(
        covariance=opd.Exponential(0.2, 0.4, 0.05),
        error_variance=error,
        trend_uncertainty=True,
        target=target,
    )
    if left_out:
        law = model.fit(X, np.exp(measured[0])).loo_distribution()[-1:]
    else:
        law = model.fit(X[:-1], np.exp(measured[0, :-1])).predict_distribution(X[-1:])
    for lam in (0, 2):
        predictions = law.opd(lam) * np.exp((measured[:, :-1] - measured[0, :-1]) @ weights - 1.75)
        found = law.to_frame(lam, None, normalize=True).iloc[0]
        expected = {
            "bias": np.mean(predictions - truth),
            "mspe": np.mean((predictions - truth) ** 2),
            "elj": opd.power_divergence_loss(truth, predictions, lam).mean(),
            "predictor_mean": predictions.mean(),
            "predictor_variance": predictions.var(),
        }
        assert found[list(expected)].to_dict() == pytest.approx(expected, rel=0.03)


def test_a_leave_one_out_mean_far_from_the_data_warns_and_the_remedy_works():
    sites, values = field(400, nugget=0.3)
    logs = np.log(values) - 3
    skewed = np.exp(np.where(logs < 0, 5, 0.7) * logs)
    with pytest.warns(UserWarning, match="leave-one-out mean is.*too high.*warping='auto'"):
        Regressor(estimation="reml", covariance="exponential").fit(sites, skewed)
    model = Regressor(warping="auto", estimation="reml", covariance="exponential").fit(
        sites, skewed
    )
    assert model.loo_distribution().opd(0).mean() == pytest.approx(skewed.mean(), rel=0.1)


@pytest.mark.parametrize("seed", range(8))
def test_a_right_model_with_a_large_sill_does_not_warn(seed):
    sites, values = field(100, seed, nugget=0.3)
    model = Regressor(covariance=opd.Exponential(2.7, 0.15, 2.7)).fit(sites, values**3)
    assert model.n_iter_ == 1


def test_a_map_far_beyond_the_largest_sample_warns(meuse):
    model = Regressor(covariance=opd.Exponential(14, 35_000, 0.04), covariates=[]).fit(
        meuse.data, meuse.target
    )
    far = meuse.grid[:3].assign(x=[181_180, 150_000, 145_000])
    for ask in (model.predict, model.predict_distribution, model.sample_y):
        with pytest.warns(
            UserWarning, match=r"10 times the largest sample \(1839\) at 2 sites.*recommended"
        ):
            ask(far)
    assert model.predict(far, lam=-1).max() < 2 * 1839


def test_a_lambda_that_carries_predictions_far_beyond_the_samples_warns():
    sites, values = field(80)
    model = Regressor(covariance=opd.Exponential(0.3, 0.15, 0.04)).fit(sites, values)
    new = np.array([[0.5, 0.5], [2.0, 2.0]])
    law, largest = model.predict_distribution(new), values.max()
    lam = 2 * (np.log(5 * largest) - law.log_mean[1]) / law.log_variance[1] - 1
    with pytest.warns(UserWarning, match=f"λ = {lam:.3g} carries .* at 1 site, and as far as"):
        assert model.predict(new, lam)[1] == pytest.approx(5 * largest)
    assert model.predict(new, lam / 2).max() < 3 * largest
