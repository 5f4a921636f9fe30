from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg, optimize, stats
from scipy.spatial.distance import cdist
from sklearn.exceptions import ConvergenceWarning

import opd_kriging as opd
from opd_kriging import LogGaussianOPDRegressor as Regressor
from opd_kriging.estimator.settings import fit_options
from opd_kriging.kriging.covariance.families import FAMILIES, as_process
from opd_kriging.kriging.estimation import iterated_gls
from opd_kriging.kriging.estimation.problem import Problem
from opd_kriging.kriging.estimation.reml import Likelihood
from opd_kriging.kriging.survey import Samples, Survey

from ...surveys import field

METHODS = ["variogram", "reml"]


def test_weighted_fit_minimises_cressies_criterion(fitted):
    table = fitted.variogram_

    def criterion(point):
        curve = opd.Spherical(*point).semivariance(table.distance)
        return (table.n_pairs * (table.semivariance / curve - 1) ** 2).sum()

    best = optimize.minimize(criterion, [0.1, 700, 0.05], method="Nelder-Mead", tol=1e-10).x
    found = fitted.covariance_
    np.testing.assert_allclose([found.partial_sill, found.range, found.nugget], best, rtol=1e-4)


@pytest.mark.parametrize("known_trend", [False, True])
def test_reml_maximises_the_density_of_error_contrasts(known_trend):
    sites, values = field(90, reach=0.4, nugget=0.1)
    design = np.column_stack([np.ones(90), sites[:, 0]])
    contrasts = np.eye(90) if known_trend else linalg.null_space(design.T)

    def deviance(logs):
        sill, reach, nugget = np.exp(logs)
        covariance = sill * np.exp(-cdist(sites, sites) / reach) + nugget * np.eye(90)
        residuals = np.log(values) - design @ [3.2, 0.1] + (sill + nugget) / 2
        law = stats.multivariate_normal(cov=contrasts.T @ covariance @ contrasts)
        return -law.logpdf(contrasts.T @ residuals)

    best = optimize.minimize(deviance, np.log([0.3, 0.15, 0.04]), method="Nelder-Mead", tol=1e-7)
    model = Regressor(covariance="exponential", estimation="reml", covariates=[0])
    found = (
        model.set_params(fixed_coef=[3.2, 0.1] if known_trend else None)
        .fit(sites, values)
        .covariance_
    )
    np.testing.assert_allclose(
        [found.partial_sill, found.range, found.nugget], np.exp(best.x), 1e-3
    )


def assert_gradient(template, solver, dimensions, fixed_coef, on_bounds=False):
    sites, values = field(70, dimensions=dimensions)
    sites[5] = sites[6]
    errors = np.linspace(0.01, 0.3, 70)
    survey = Survey.of(Samples(sites, "euclidean", sites[:, :1], values, errors, np.zeros(70)))
    problem = Problem(survey, fixed_coef, fit_options(Regressor(solver=solver, n_neighbors=9), 70))
    space = problem.space(replace(as_process(template), error=None), 0.001, penalised=True)
    usual = {"partial_sill": 0.1, "range": -1.1, "nugget": -1.5, "minor_ratio": -0.4, "error": -2}
    point = np.array([usual.get(name, 0.3) - 0.02 * at for at, name in enumerate(space.names)])
    inward = np.ones(len(point))
    if on_bounds:
        point[space.names.index("nugget")] = space.lower[space.names.index("nugget")]
        point[space.names.index("minor_ratio")], inward[space.names.index("minor_ratio")] = 0, -1
    base = problem.solver(space.model(point))

    def likelihood(vector):
        moved = base.with_process(space.model(vector))
        return Likelihood(problem, space, problem.evaluate(moved))

    # One-sided, of second order, so that it also serves on a bound.
    expected = [
        np.dot([-3, 4, -1], [likelihood(point + times * step).value for times in range(3)])
        / (2 * step.sum())
        for step in 1e-5 * np.diag(inward)
    ]
    np.testing.assert_allclose(likelihood(point).derivatives()[0], expected, 1e-5, 1e-5)


@pytest.mark.parametrize("family", FAMILIES.values())
@pytest.mark.parametrize("solver", ["exact", "vecchia"])
@pytest.mark.parametrize(
    ("dimensions", "fixed_coef"), [(2, None), (3, None), (2, np.array([3, 0.1]))]
)
def test_gradient_matches_finite_differences(family, solver, dimensions, fixed_coef):
    template = family(azimuth=None, minor_ratio=None, vertical_ratio=None if dimensions == 3 else 1)
    assert_gradient(template, solver, dimensions, fixed_coef)


@pytest.mark.parametrize("solver", ["exact", "vecchia"])
@pytest.mark.parametrize("azimuth", [0, 35, None])
def test_gradient_on_the_bounds(solver, azimuth):
    assert_gradient(opd.Exponential(azimuth=azimuth, minor_ratio=None), solver, 2, None, True)


@pytest.mark.parametrize("solver", ["exact", "vecchia"])
def test_gradient_of_a_sum(solver):
    free = {"azimuth": None, "minor_ratio": None, "vertical_ratio": None}
    assert_gradient(opd.Gaussian(**free) + opd.Stable(**free), solver, 3, None)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The covariance's")
@pytest.mark.parametrize("estimation", METHODS)
def test_anisotropy_is_recovered(estimation):
    turn = np.radians(60)
    stretch = np.array([[np.sin(turn), np.cos(turn) / 0.3], [np.cos(turn), -np.sin(turn) / 0.3]])
    model = Regressor(
        covariance=opd.Exponential(azimuth=None, minor_ratio=None), estimation=estimation
    )
    # One field's semivariogram can point well away from the truth.
    seeds = range(5 if estimation == "variogram" else 1)
    found = [model.fit(*field(900, seed, stretch=stretch)).covariance_ for seed in seeds]
    assert np.median([item.azimuth for item in found]) == pytest.approx(60, abs=12)
    assert np.median([item.minor_ratio for item in found]) == pytest.approx(0.3, abs=0.15)
    assert set(model.variogram_.azimuth) == {0, 45, 90, 135}


@pytest.mark.slow
@pytest.mark.parametrize("estimation", METHODS)
def test_vertical_ratio_is_recovered(estimation):
    sites, values = field(900, dimensions=3, reach=0.2)
    model = Regressor(
        coords=[0, 1, 2], covariance=opd.Exponential(vertical_ratio=None), estimation=estimation
    )
    assert 0.05 < model.fit(sites * [1, 1, 0.1], values).covariance_.vertical_ratio < 0.2


@pytest.mark.parametrize("estimation", METHODS)
@pytest.mark.parametrize(
    "held", [{"range": 700.0}, {"nugget": 0.05}, {"partial_sill": 0.15, "nugget": 0.04}]
)
def test_numbers_are_held_and_the_template_is_untouched(meuse, estimation, held):
    template = opd.Spherical(**held)
    model = Regressor(covariance=template, estimation=estimation, duplicates=meuse.duplicates)
    found = model.fit(meuse.data, meuse.target).covariance_.get_params()
    assert {name: found[name] for name in held} == pytest.approx(held)
    assert None not in found.values()
    assert template.get_params() == opd.Spherical(**held).get_params()


def test_auto_prefers_a_smooth_family_for_a_smooth_field():
    rng = np.random.default_rng(0)
    sites = rng.random((150, 2))
    covariance = 0.4 * np.exp(-((cdist(sites, sites) / 0.25) ** 2)) + 0.001 * np.eye(150)
    values = np.exp(np.linalg.cholesky(covariance) @ rng.standard_normal(150))
    model = Regressor(covariance="auto", estimation="reml").fit(sites, values)
    table = model.covariance_comparison_
    # The stable family contains the Gaussian, at a smoothness of 2.
    assert set(table.index[:2]) == {"gaussian", "stable"}
    assert table.smoothness["stable"] == pytest.approx(2, abs=0.05)
    assert type(model.covariance_) is FAMILIES[table.index[0]]
    assert set(table.index) == set(FAMILIES)
    assert table.aic.is_monotonic_increasing


@pytest.mark.parametrize("estimation", METHODS)
def test_running_out_of_iterations_warns(meuse, estimation):
    with pytest.warns(ConvergenceWarning, match="max_iter=2"):
        model = Regressor(max_iter=2, estimation=estimation).fit(meuse.data, meuse.target)
    assert model.score(meuse.data, meuse.target) > 0.9


def test_a_cycle_is_noticed_and_its_likeliest_fit_kept(meuse, monkeypatch):
    likely, unlikely = map(
        as_process, [opd.Spherical(0.19, 1000.0, 0.04), opd.Spherical(0.6, 300.0, 0.3)]
    )
    monkeypatch.setattr(
        iterated_gls.WeightedFit,
        "solve",
        lambda self, start: likely if start is unlikely else unlikely,
    )
    with pytest.warns(ConvergenceWarning, match="cycles through 2 fits"):
        model = Regressor().fit(meuse.data, meuse.target)
    assert (model.n_iter_, model.covariance_.range) == (3, 1000)


@pytest.mark.filterwarnings("ignore:The leave-one-out mean")  # The held model is not the data's.
def test_duplicates_may_be_ragged(meuse):
    table = [[1, np.e, np.e**2], [5, 5 * np.e, np.nan], [7, np.nan, np.nan]]
    model = Regressor(duplicates=table, covariance=opd.Spherical(0.2, 900, 1))
    assert model.fit(meuse.data, meuse.target).error_variance_ == pytest.approx(2.5 / 3)


def test_microscale_variance_is_never_negative(meuse):
    model = Regressor(error_variance=0.08).fit(meuse.data, meuse.target)
    assert (model.microscale_variance_, model.covariance_.nugget) == (0, 0.08)
    with pytest.warns(UserWarning, match="nugget is held at 0.01, below"):
        model.set_params(covariance=opd.Spherical(nugget=0.01)).fit(meuse.data, meuse.target)
