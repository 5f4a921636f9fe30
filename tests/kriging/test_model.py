"""Predictive moments against the textbook formulas, refits and simulation."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import opd_kriging as opd
from opd_kriging import LogGaussianOPDRegressor as Regressor

from ..surveys import assert_same_distribution, field, inside

COVARIANCE = opd.Exponential(0.3, 0.15, 0.1)


@pytest.mark.parametrize("dimensions", [1, 2, 3])
@pytest.mark.parametrize("target", ["process", "observation"])
def test_moments_with_an_error_variance_for_each_sample(dimensions, target):
    sites, values = field(40, dimensions=dimensions)
    sites[1] = sites[0]
    errors, new = np.linspace(0, 0.08, 40), np.vstack([sites[:3], sites[3:8] + 0.03])

    def process(first, second):
        distances = cdist(first, second)
        return 0.3 * np.exp(-distances / 0.15) + 0.06 * (distances == 0)

    weights = np.linalg.solve(process(sites, sites) + np.diag(errors), process(sites, new))
    mean = (
        3
        + 0.5 * new[:, 0]
        - 0.18
        + (np.log(values) - 3 - 0.5 * sites[:, 0] + 0.18 + errors / 2) @ weights
    )
    variance = 0.36 - np.einsum("ij,ij->j", weights, process(sites, new))
    extra = 0.04 * (target == "observation")
    model = Regressor(
        coords=range(dimensions),
        covariates=[0],
        covariance=COVARIANCE,
        fixed_coef=[3, 0.5],
        target=target,
    )
    found = model.fit(sites, values, errors).predict_distribution(new)
    np.testing.assert_allclose(found.log_mean, mean - extra / 2)
    np.testing.assert_allclose(found.log_variance, variance + extra, atol=1e-12)


def test_geographic_distance_is_the_chord_in_kilometres():
    sites = pd.DataFrame({"lon": [10.0, -170], "lat": [50.0, -50]})
    model = Regressor(covariance=opd.Exponential(1, 500, 0), fixed_coef=[0]).fit(sites, [1, 1])
    turn = (
        np.sin(np.radians(1)) ** 2
        + np.prod(np.cos(np.radians([50, 52]))) * np.sin(np.radians(1.5)) ** 2
    )
    found = model.predict_distribution(pd.DataFrame({"lon": [13], "lat": [52]})).log_variance
    assert found[0] == pytest.approx(1 - np.exp(-2 * 2 * 6371.0088 * np.sqrt(turn) / 500))


def test_geographic_azimuth_is_clockwise_from_north():
    sites, values = field(60)
    degrees = pd.DataFrame({"lon": 20 + sites[:, 0] / 50, "lat": 60 + sites[:, 1] / 100})
    covariance = opd.Exponential(0.3, 0.3, 0.05, azimuth=30, minor_ratio=0.3)
    on_sphere = Regressor(covariance=covariance).fit(degrees, values).loo_distribution()
    on_plane = Regressor(covariance=covariance).fit(sites * 1.11195, values).loo_distribution()
    assert_same_distribution(on_sphere, on_plane, 1e-3)


@pytest.mark.parametrize("uncertain", [False, True])
@pytest.mark.parametrize("target", ["process", "observation"])
@pytest.mark.filterwarnings("ignore:.*never seen in fit")
def test_closed_form_leave_one_out_equals_refitting(uncertain, target):
    sites, values = field(30)
    sites[3] = sites[4]
    X = pd.DataFrame(sites, columns=["x", "y"]).assign(
        rock=["a", *"bcc" * 9, "b", "z"], slope=np.arange(30) % 7
    )
    model = Regressor(
        covariance=COVARIANCE, error_variance=0.02, trend_uncertainty=uncertain, target=target
    )
    closed = model.fit(X, values).loo_distribution()
    fold = model if uncertain else model.with_fixed_parameters()
    for row in range(30):
        refitted = fold.fit(X.drop(row), np.delete(values, row)).predict_distribution(X.iloc[[row]])
        assert_same_distribution(closed[[row]], refitted)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The prediction is over")  # It extrapolates on purpose.
def test_intervals_with_an_estimated_trend_cover_their_level():
    rng = np.random.default_rng(0)
    sites = np.vstack([rng.random((8, 2)), [[1.6, 0.5]]])
    root = np.linalg.cholesky(0.3 * np.exp(-cdist(sites, sites) / 0.6) + 0.05 * np.eye(9))
    model = Regressor(
        covariates=[0], covariance=opd.Exponential(0.3, 0.6, 0.05), trend_uncertainty=True
    )

    def kriged(logs):
        return model.fit(sites[:8], np.exp(logs[:8])).predict_distribution(sites[8:])

    # Under a held covariance only the two means depend on the logs, and they do so linearly.
    # Nine fits therefore give the distributions of any number of surveys.
    logs = sites[:, 0] + rng.standard_normal((1200, 9)) @ root.T
    first, steps = kriged(logs[0]), [kriged(logs[0] + step) for step in np.eye(9)[:8]]
    names = ("log_mean", "prior_log_mean", "log_variance", "explained_variance")
    columns = {name: getattr(first, name).item() for name in names}
    for name in names[:2]:
        weights = np.concatenate([getattr(step, name) for step in steps]) - columns[name]
        columns[name] = columns[name] + (logs - logs[0])[:, :8] @ weights
    found, fitted = opd.LogGaussianPredictive(**columns), [kriged(row) for row in logs[:30]]
    for kind in ("conditional", "unconditional"):
        bounds = found.interval(1, kind, 0.8)
        directly = np.vstack([each.interval(1, kind, 0.8) for each in fitted])
        np.testing.assert_allclose(bounds[:30], directly, rtol=1e-6)
        assert inside(np.exp(logs[:, 8]), bounds).mean() == pytest.approx(0.8, abs=0.035)


@pytest.mark.parametrize("options", [{}, {"target": "observation", "trend_uncertainty": True}])
def test_simulation_has_the_predictive_margins(meuse, fitted, options):
    sites = pd.concat([meuse.grid[::600], meuse.data[:2], meuse.grid[:1]])
    logs = np.log(fitted.set_params(**options).sample_y(sites, 40_000, random_state=0))
    expected = fitted.predict_distribution(sites)
    np.testing.assert_allclose(logs.mean(axis=1), expected.log_mean, atol=0.007)
    np.testing.assert_allclose(logs.var(axis=1), expected.log_variance, rtol=0.03)
    assert np.allclose(logs[0], logs[-1]) == (not options)


def test_simulation_has_the_conditional_covariance():
    sites, values = field(30)
    new = np.array([[0.5, 0.5], [0.52, 0.5], [0.6, 0.55]])
    model = Regressor(covariance=COVARIANCE).fit(sites, values)
    everything = np.vstack([new, sites])
    joint = 0.3 * np.exp(-cdist(everything, everything) / 0.15) + 0.1 * np.eye(33)
    expected = np.linalg.inv(np.linalg.inv(joint)[:3, :3])
    np.testing.assert_allclose(
        np.cov(np.log(model.sample_y(new, 100_000, 1))), expected, atol=0.004
    )
    np.testing.assert_array_equal(model.sample_y(new, 3, 7), model.sample_y(new, 3, 7))
    np.testing.assert_allclose(model.sample_y(sites[:4], 2, 0), np.tile(values[:4, None], 2), 1e-6)


@pytest.mark.parametrize("solver", ["exact", "vecchia"])
def test_repeats_at_a_site_count_as_one_neighbour(solver):
    sites, values = field(25)
    logs = np.log(values) + np.random.default_rng(1).normal(0, 0.3, (40, 25))
    repeated = Regressor(
        covariance=opd.Exponential(0.3, 0.15, 0.19), error_variance=0.09, solver=solver
    )
    repeated.fit(np.tile(sites, (40, 1)), np.exp(logs).ravel())
    error = 0.09 / 40
    means = Regressor(covariance=opd.Exponential(0.3, 0.15, 0.1 + error), error_variance=error)
    means.fit(sites, np.exp(logs.mean(axis=0) + (0.09 - error) / 2))
    new = sites + 0.02
    assert_same_distribution(repeated.predict_distribution(new), means.predict_distribution(new))


def test_leave_one_out_among_repeats_with_and_without_error():
    sites, values = field(12)
    sites[1:4] = sites[0]
    errors = np.r_[0, 0.01, 0.02, 0.2, np.full(8, 0.01)]
    joint = 0.3 * np.exp(-cdist(sites, sites) / 0.15) + (0.1 - errors.mean()) * (
        cdist(sites, sites) == 0
    )
    precision, sill = np.linalg.inv(joint + np.diag(errors)), joint[0, 0]
    residuals = np.log(values) - 3 + (sill + errors) / 2
    found = (
        Regressor(covariance=COVARIANCE, fixed_coef=[3])
        .fit(sites, values, errors)
        .loo_distribution()
    )
    expected = np.log(values) + errors / 2 - precision @ residuals / np.diag(precision)
    np.testing.assert_allclose(found.log_mean, expected)
    np.testing.assert_allclose(found.log_variance, 1 / np.diag(precision) - errors, atol=1e-10)
