"""Random combinations of options against dense algebra, built from the fitted attributes alone."""

import pickle
import warnings
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.spatial.distance import cdist

import opd_kriging as opd
from opd_kriging import LogGaussianOPDRegressor as Regressor

from ..surveys import field

COUNT = 70
CURVES = {
    opd.Exponential: lambda lags: np.exp(-lags),
    opd.Gaussian: lambda lags: np.exp(-(lags**2)),
}


def survey(seed, dimensions, repeats):
    sites, values = field(COUNT + 8, seed, dimensions, reach=0.3, nugget=0.06)
    rng, logs = np.random.default_rng(seed), np.log(values) - 3
    logs = np.where(logs > 0, 0.5, 1.5) * logs * np.where(sites[:, 0] < 0.5, 1, 0.3)
    if repeats:
        sites[:6], logs[:6] = sites[6:12], logs[6:12] + rng.normal(0, 0.1, 6)
    covariate = rng.normal(size=len(sites))
    return np.column_stack([sites, covariate]), np.exp(logs + 0.1 * covariate)


def axes(part, dimensions):
    turn = np.radians(part.azimuth)
    matrix = np.diag([1, 1, 1 / part.vertical_ratio])
    matrix[:2, :2] = np.array([[np.sin(turn), np.cos(turn)], [np.cos(turn), -np.sin(turn)]]) / [
        [1],
        [part.minor_ratio],
    ]
    return matrix[:dimensions, :dimensions] / part.range


def field_covariance(model, first, second):
    total = model.microscale_variance_ * (cdist(first, second) == 0)
    for part in getattr(model.covariance_, "parts", [model.covariance_]):
        frame = axes(part, first.shape[1]).T
        total = total + part.partial_sill * CURVES[type(part)](cdist(first @ frame, second @ frame))
    return total


def gaussian_values(model):
    """Return the values on the Gaussian scale, and their noise."""
    table = np.array([[0, 0], [1, 1]]) if model.warping_ is None else model.warping_
    ends = table[[0, -1]] + 99 * (table[[0, -1]] - table[[1, -2]])
    error, logs = model.error_variance_, np.log(model.y_train_)

    def warp(values):
        return np.interp(values, *np.vstack([ends[:1], table, ends[1:]]).T)

    if model.error_variance is None:
        return warp(logs) + error / 2, np.full(COUNT, error)
    centre, reach = logs + error / 2, np.sqrt(error)
    return warp(centre), ((warp(centre + reach) - warp(centre - reach)) / 2) ** 2


def propagate(prior, values, noise, sides):
    """Sequential expectation propagation, to convergence."""
    limits, values, vague = values, values.copy(), 1.0 * (sides != 0)
    for _ in range(12 * sides.any()):
        for row in np.flatnonzero(sides):
            precision = np.linalg.inv(prior + np.diag(noise + vague))
            mean = values[row] - precision[row] @ values / precision[row, row]
            variance = 1 / precision[row, row] - vague[row]
            score = min((limits[row] - mean) / np.sqrt(variance), 4.5)
            ratio = np.exp(stats.norm._logpdf(score) - stats.norm._logcdf(score))
            removed = ratio * (ratio + score)
            values[row], vague[row] = (
                mean - np.sqrt(variance) * ratio / removed,
                variance * (1 / removed - 1),
            )
    return values, noise + vague


def local_factors(model, prior, values, noise, new):
    sites, numbers = np.unique(model.sites_, axis=0, return_inverse=True)
    rows = []
    for number in range(len(sites)):
        own = numbers.ravel() == number
        weights = np.linalg.solve((prior + np.diag(noise))[~own][:, ~own], prior[~own][:, own])
        variance = (prior[own][:, own] - weights.T @ prior[~own][:, own])[0, 0]
        precisions = 1 / np.maximum(noise[own], 1e-14)
        error = np.average(values[own] - values[~own] @ weights, weights=precisions)
        total = variance + 1 / precisions.sum()
        rows.append([min(error**2 / total, 9), variance / total])
    (squares, shares), setting = np.transpose(rows), model.local_variance_
    frame = axes(model.covariance_, sites.shape[1]).T
    lags, count = cdist(new @ frame, sites @ frame), setting["n_sites"]
    reach = np.quantile(np.sort(cdist(sites @ frame, sites @ frame))[:, count], 0.9)
    weights = np.maximum(1 - lags / np.sort(lags)[:, [count]], 0) ** 2 * shares
    weights /= 1 + (lags.min(axis=1, keepdims=True) / reach) ** 4
    relative = squares / np.average(squares, weights=shares)
    return (weights @ relative + setting["shrinkage"]) / (
        weights.sum(axis=1) + setting["shrinkage"]
    )


@settings(max_examples=60, phases=[Phase.generate])
@given(
    options=st.fixed_dictionaries(
        {
            "covariance": st.sampled_from(
                [
                    "exponential",
                    "adaptive",
                    opd.Gaussian(range=0.1) + opd.Exponential(azimuth=30, minor_ratio=0.5),
                ]
            ),
            "estimation": st.sampled_from(["variogram", "reml"]),
            "solver": st.sampled_from(["exact", "exact", "vecchia"]),
            "warping": st.sampled_from([None, "auto"]),
            "local_variance": st.booleans(),
            "error_variance": st.sampled_from([None, 0.005]),
            "detection_limit": st.sampled_from([None, 0.8]),
        }
    ),
    seed=st.integers(0, 99),
    dimensions=st.sampled_from([2, 3]),
    repeats=st.booleans(),
)
def test_any_combination_is_one_gaussian_model(options, seed, dimensions, repeats):
    X, y = survey(seed, dimensions, repeats)
    model = Regressor(
        coords=list(range(dimensions)), trend_uncertainty=True, n_neighbors=COUNT, **options
    )
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        law = model.fit(X[:COUNT], y[:COUNT]).predict_distribution(X[COUNT:])
        again = pickle.loads(pickle.dumps(model)).predict(X[COUNT:], 2)
    np.testing.assert_array_equal(again, law.opd(2))

    # An estimated trend is one with a flat prior.
    design = np.column_stack([np.ones(len(X)), X[:, -1]])
    prior = field_covariance(model, X[:, :-1], X[:, :-1]) + 1e6 * design @ design.T
    among, cross = prior[:COUNT, :COUNT], prior[:COUNT, COUNT:]
    values, noise = propagate(among, *gaussian_values(model), model.censoring_)
    weights = np.linalg.solve(among + np.diag(noise), cross)
    variances = np.diag(prior[COUNT:, COUNT:] - weights.T @ cross)
    scale = "log" if options["warping"] is None else "warped"
    # The package stops its sweeps when they move by a thousandth of a deviation.
    tolerance = 1e-2 if model.censoring_.any() else 1e-4
    gaps = (getattr(law, f"{scale}_mean") - values @ weights) / np.sqrt(variances)
    np.testing.assert_allclose(gaps, 0, atol=tolerance)
    ratios = getattr(law, f"{scale}_variance") / variances
    if model.local_variance_ is None:
        np.testing.assert_allclose(ratios, 1, atol=tolerance)
    # The scores of a repeated site are approximate: only one of its rows leaves the trend's fit.
    elif isinstance(model.covariance_, opd.Exponential) and not repeats:
        np.testing.assert_allclose(
            ratios, local_factors(model, among, values, noise, X[COUNT:, :-1]), 3 * tolerance
        )


@settings(max_examples=25, phases=[Phase.generate])
@given(
    options=st.fixed_dictionaries(
        {
            "covariance": st.sampled_from(["exponential", "adaptive"]),
            "solver": st.sampled_from(["exact", "exact", "vecchia"]),
            "warping": st.sampled_from([None, "auto"]),
            "error_variance": st.sampled_from([None, 0.005]),
            "covariate_effects": st.sampled_from(["linear", "auto"]),
        }
    ),
    seed=st.integers(0, 99),
    dimensions=st.sampled_from([2, 3]),
)
def test_effects_and_secondaries_are_a_prior_on_one_gaussian_model(options, seed, dimensions):
    X, y = survey(seed, dimensions, False)
    sites, other = X[:, :-1], y**0.5 * np.random.default_rng(seed + 100).lognormal(0, 0.3, len(y))
    model = Regressor(
        coords=list(range(dimensions)),
        secondary=np.column_stack([sites, other]),
        estimation="reml",
        trend_uncertainty=True,
        n_neighbors=COUNT,
        **options,
    )
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        law = model.fit(X[:COUNT], y[:COUNT]).predict_distribution(X[COUNT:])

    columns, squares = [np.ones(len(X))], []
    for name, values in zip(model.summary().index[1:], (X[:, -1], other), strict=True):
        if shape := model.covariate_effects_.get(name):
            values = values.clip(shape["lowest"], shape["highest"])
            values = values if shape["log_offset"] is None else np.log(values + shape["log_offset"])
            squares += [(values - shape["centre"]) ** 2] if "centre" in shape else []
        columns.append(values)
    design, rows = np.column_stack(columns + squares), model._fitted.kriging.trend.prior
    slopes = np.linalg.inv(rows.T @ rows + 1e-6 * np.eye(design.shape[1]))
    prior = field_covariance(model, sites, sites) + design @ slopes @ design.T
    values, noise = gaussian_values(model)
    weights = np.linalg.solve(prior[:COUNT, :COUNT] + np.diag(noise), prior[:COUNT, COUNT:])
    variances = np.diag(prior[COUNT:, COUNT:] - weights.T @ prior[:COUNT, COUNT:])
    scale = "log" if options["warping"] is None else "warped"
    gaps = (getattr(law, f"{scale}_mean") - values @ weights) / np.sqrt(variances)
    np.testing.assert_allclose(gaps, 0, atol=1e-4)
    np.testing.assert_allclose(getattr(law, f"{scale}_variance"), variances, 1e-4)


@settings(max_examples=25, phases=[Phase.generate])
@given(
    options=st.fixed_dictionaries(
        {
            "covariance": st.sampled_from(["exponential", "adaptive"]),
            "solver": st.sampled_from(["exact", "exact", "vecchia"]),
            "warping": st.sampled_from([None, [[-2, -2], [0, 0], [1, 1.5]]]),
            "error_variance": st.sampled_from([None, 0.005]),
        }
    ),
    seed=st.integers(0, 99),
    dimensions=st.sampled_from([2, 3]),
    repeats=st.booleans(),
)
def test_parameter_uncertainty_mixes_gaussian_models(options, seed, dimensions, repeats):
    X, y = survey(seed, dimensions, repeats)
    model = Regressor(
        coords=list(range(dimensions)),
        estimation="reml",
        trend_uncertainty=True,
        parameter_uncertainty=True,
        n_neighbors=COUNT,
        **options,
    )
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        law = model.fit(X[:COUNT], y[:COUNT]).predict_distribution(X[COUNT:])

    design, (values, noise) = np.column_stack([np.ones(len(X)), X[:, -1]]), gaussian_values(model)
    components, means, variances = model._fitted.kriging.posterior.components, [], []
    for component in components:
        parts = [opd.Exponential(**shape_of(part)) for part in component.process.structures]
        known = SimpleNamespace(
            covariance_=SimpleNamespace(parts=parts), microscale_variance_=component.process.nugget
        )
        prior = field_covariance(known, X[:, :-1], X[:, :-1]) + 1e6 * design @ design.T
        weights = np.linalg.solve(prior[:COUNT, :COUNT] + np.diag(noise), prior[:COUNT, COUNT:])
        means.append(values @ weights)
        left = np.diag(prior[COUNT:, COUNT:] - weights.T @ prior[:COUNT, COUNT:])
        variances.append(component.inflation * left)
    chances = np.array([component.weight for component in components])
    assert len(chances) > 1
    assert chances.sum() == pytest.approx(1)
    mean = chances @ means
    variance = chances @ (variances + (means - mean) ** 2)
    scale = "log" if options["warping"] is None else "warped"
    gaps = (getattr(law, f"{scale}_mean") - mean) / np.sqrt(variance)
    np.testing.assert_allclose(gaps, 0, atol=1e-4)
    np.testing.assert_allclose(getattr(law, f"{scale}_variance"), variance, 1e-4)


def shape_of(part):
    names = ("partial_sill", "range", "azimuth", "minor_ratio", "vertical_ratio")
    return {name: getattr(part, name) for name in names}
