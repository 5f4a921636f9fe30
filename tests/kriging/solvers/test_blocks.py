"""The search's quick likelihood, against dense algebra and the exact solver."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from opd_kriging import LogGaussianOPDRegressor as Regressor
from opd_kriging.kriging.covariance.process import Process, Structure
from opd_kriging.kriging.estimation.problem import FitOptions, Problem
from opd_kriging.kriging.estimation.reml import Likelihood
from opd_kriging.kriging.solvers.interface import SolverOptions
from opd_kriging.kriging.survey import Samples, Survey

from ...surveys import field

FREE = Process(
    (
        Structure("exponential", azimuth=None, minor_ratio=None, turned=True),
        Structure("matern", smoothness=None),
    )
)


def problem_of(sites, values, solver):
    errors, censoring = np.linspace(0.01, 0.03, len(sites)), np.zeros(len(sites), dtype=int)
    survey = Survey.of(Samples(sites, "euclidean", sites[:, :1], values, errors, censoring))
    options = FitOptions("reml", None, SolverOptions(solver, 30, 0), 1e-6, 50, False)
    return Problem(survey, None, options)


def dense_covariance(survey, process):
    separations = survey.sites[:, None] - survey.sites
    same_site = ~separations.any(axis=-1)
    return process.between(separations) + process.nugget * same_site + np.diag(survey.noise)


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.integers(8, 90), st.integers(1, 3), st.integers(0, 99), st.booleans())
def test_one_block_is_dense_algebra(count, dimensions, seed, repeated):
    sites, values = field(count, seed, dimensions)
    sites[1] = sites[0] if repeated else sites[1]
    problem = problem_of(sites, values, "blocks")
    shape = {"azimuth": 3.0 * seed, "minor_ratio": 0.4} if dimensions > 1 else {}
    parts = Structure("exponential", 0.3, 0.2, **shape), Structure("spherical", 0.1, 0.5)
    process = Process(parts, 0.05)
    solver, matrix = problem.solver(process), dense_covariance(problem.survey, process)
    columns, precision = np.random.default_rng(seed).normal(size=(count, 2)), np.linalg.inv(matrix)
    white, log_determinant = solver.whiten(columns)
    assert log_determinant == pytest.approx(np.linalg.slogdet(matrix)[1], abs=1e-9)
    np.testing.assert_allclose(white.T @ white, columns.T @ precision @ columns, atol=1e-9)
    expected = columns - precision @ columns / np.diag(precision)[:, None]
    found = solver.leave_one_out(np.arange(count), columns)[0]
    np.testing.assert_allclose(found, expected, atol=1e-9)


@pytest.mark.parametrize("count", [70, 480])
def test_derivatives_follow_the_deviance_and_the_exact_information(count):
    problem, exact = (problem_of(*field(count), name) for name in ("blocks", "exact"))
    space = problem.space(FREE)
    vector = space.vector(space.starts()[30])
    solver = problem.solver(space.model(vector))

    def deviance(point):
        return problem.evaluate(solver.with_process(space.model(point))).deviance

    gradient, information = Likelihood(problem, space, problem.evaluate(solver)).derivatives()
    steps = 1e-5 * np.eye(len(vector))
    differences = [(deviance(vector + step) - deviance(vector - step)) / 2e-5 for step in steps]
    np.testing.assert_allclose(gradient, differences, rtol=1e-4, atol=1e-4)
    wanted = Likelihood(exact, space, exact.evaluate(exact.solver(solver.process))).derivatives()[1]
    np.testing.assert_allclose(np.diag(information), np.diag(wanted), 1e-8 if count < 99 else 0.3)


@pytest.mark.parametrize("clustered", [False, True])
def test_many_blocks_come_close_to_the_true_distribution(clustered):
    sites, values = field(700)
    sites[:400] *= 0.03 if clustered else 1
    problem, process = (
        problem_of(sites, values, "blocks"),
        Process((Structure("exponential", 0.3, 0.15),), 0.04),
    )
    solver, matrix = problem.solver(process), dense_covariance(problem.survey, process)
    # Twice the Kullback–Leibler divergence, as each term is a true conditional.
    assert 0 < solver.whiten(np.ones((700, 1)))[1] - np.linalg.slogdet(matrix)[1] < 0.5
    explained = solver.leave_one_out(np.arange(700), np.ones((700, 1)))[1]
    variances = np.diag(matrix) - explained
    np.testing.assert_allclose(variances, 1 / np.diag(np.linalg.inv(matrix)), rtol=0.05)


def test_a_singular_matrix_gets_the_jitter_of_the_exact_solver():
    problem = problem_of(*field(60), "blocks")
    survey = replace(problem.survey, error_variances=np.zeros(60))
    process = Process((Structure("gaussian", 0.3, 1.0),), 0.0)
    assert problem.with_survey(survey).solver(process).jitter == pytest.approx(3e-7)


def test_the_quick_search_predicts_like_the_exact_one_and_with_the_exact_solver():
    sites, values = field(700, stretch=np.diag([1, 3]))
    quick, exact = (
        Regressor(covariance="adaptive", solver=solver).fit(sites[100:], values[100:])
        for solver in ("auto", "exact")
    )
    np.testing.assert_allclose(quick.predict(sites[:100]), exact.predict(sites[:100]), rtol=0.01)
    held = Regressor(covariance=quick.covariance_, solver="exact").fit(sites[100:], values[100:])
    np.testing.assert_allclose(quick.predict(sites[:100]), held.predict(sites[:100]), rtol=1e-10)


@pytest.mark.slow
def test_a_fit_of_two_thousand_samples_compiles_nothing():
    program = """
import sys, numpy as np, opd_kriging as opd
sites = np.random.default_rng(0).random((2000, 3))
values = np.exp(np.sin(5 * sites[:, 0]) + sites[:, 2])
opd.LogGaussianOPDRegressor.recommended().fit(sites[:, :2], values).predict(sites[:9, :2])
sys.exit("numba" in sys.modules)
"""
    subprocess.run([sys.executable, "-c", program], check=True, capture_output=True)
