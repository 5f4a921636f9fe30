"""Simulation above the dense limit, against the whole joint distribution."""

import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import opd_kriging as opd
from opd_kriging import threads
from opd_kriging.estimator import settings
from opd_kriging.estimator.fitted_model import measuring
from opd_kriging.kriging.simulation import fields

from ...sampling.models import OPTIONS, fitted, table
from ...surveys import field


def square(side):
    return (np.indices((side, side)).reshape(2, -1).T + 0.5) / side


@pytest.fixture
def sequential(monkeypatch):
    """Leave the dense path early, so that the reference stays cheap."""
    monkeypatch.setattr(fields, "LARGEST_DENSE", 0)


def assert_follows(draws, mean, covariance, contrasts):
    """Each mean and variance within 5 standard errors, and each contrast's spread within 5%."""
    count, variance = draws.shape[1], np.diag(covariance)
    assert (np.abs(draws.mean(axis=1) - mean) < 5 * np.sqrt(variance / count + 1e-14)).all()
    np.testing.assert_allclose(draws.var(axis=1), variance, rtol=5 * np.sqrt(2 / count), atol=1e-9)
    spreads = np.sqrt(np.einsum("ij,ij->i", contrasts @ covariance, contrasts))
    np.testing.assert_allclose((contrasts @ draws).std(axis=1), spreads, rtol=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("covariance", "function", "solver"),
    [
        (opd.Exponential(0.3, 0.15, 0.2), lambda h: 0.3 * np.exp(-h / 0.15), "exact"),
        (opd.Exponential(0.3, 0.15, 0.04), lambda h: 0.3 * np.exp(-h / 0.15), "vecchia"),
        (opd.Gaussian(0.3, 0.2, 0.03), lambda h: 0.3 * np.exp(-((h / 0.2) ** 2)), "exact"),
        (
            opd.Exponential(0.2, 0.01, 0.05) + opd.Exponential(0.3, 0.5, 0),
            lambda h: 0.2 * np.exp(-h / 0.01) + 0.3 * np.exp(-h / 0.5),
            "exact",
        ),
    ],
    ids=["large nugget", "vecchia", "smooth", "two scales"],
)
@pytest.mark.filterwarnings("ignore:The leave-one-out")  # The held models are not the data's.
@pytest.mark.filterwarnings("ignore:The covariate 'x0' is outside")
def test_thousands_of_cells_follow_universal_kriging(covariance, function, solver):
    (sites, values), cells, error = field(150), square(65), 0.02
    sites[:, 0] *= 0.7  # The trend matters most beyond the samples.
    assert not fields.is_dense(len(cells))
    model = opd.LogGaussianOPDRegressor(
        covariance=covariance,
        covariates=[0],
        error_variance=error,
        trend_uncertainty=True,
        solver=solver,
        n_neighbors=60,
    ).fit(sites, values)
    nugget = model.covariance_.nugget
    known, new = (np.column_stack([np.ones(len(at)), at[:, 0]]) for at in (sites, cells))
    among = function(cdist(sites, sites)) + nugget * np.eye(len(sites))
    system = np.block([[among, known], [known.T, np.zeros((2, 2))]])
    sides = np.hstack([function(cdist(cells, sites)), new])
    expected = function(cdist(cells, cells)) - sides @ np.linalg.solve(system, sides.T)
    expected.flat[:: len(cells) + 1] += nugget - error
    regions = [cells[:, 0] > 0, cells[:, 0] < 0.7, (cells < 0.2).all(axis=1)]
    contrasts = np.array([*regions, (-1.0) ** np.arange(len(cells))])
    draws, mean = np.log(model.sample_y(cells, 3000, 0)), model.predict_distribution(cells).log_mean
    assert_follows(draws, mean, expected, contrasts)


@pytest.mark.slow
@pytest.mark.parametrize("name", OPTIONS)
@pytest.mark.filterwarnings("ignore:The prediction is over")
def test_every_option_gives_the_dense_distribution(name, sequential):
    model = fitted(name)
    sampled = pd.DataFrame(model.sites_[:10], columns=model.coords_)
    X = pd.concat([table(1500, 1), table(10, 2).assign(**sampled), table(1500, 1)[:5]])
    inner, question = model._fitted, settings.question(model)
    coordinates, design, moments = inner.encode(inner.read(X), question)
    mean, covariance, _ = inner.kriging.joint(coordinates, design, question.uncertain, False)
    shift, added = measuring(inner.kriging, moments, inner.error_variance * question.observation)
    covariance.flat[:: len(X) + 1] += added
    draws = np.log(model.sample_y(X, 3000, 0))
    draws = draws if inner.kriging.warp is None else inner.kriging.warp.forward(draws)
    assert_follows(draws, mean - shift, covariance, np.array([X.x > 0, X.x < 0.3], dtype=float))
    assert np.allclose(draws[:5], draws[-5:], atol=1e-5) == (not np.any(added))


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["exact", "vecchia"])
def test_lone_sites_among_crowds_keep_their_variance(solver):
    rng = np.random.default_rng(0)
    crowds = rng.random((30, 2)).repeat(300, axis=0) + rng.normal(0, 0.005, (9000, 2))
    lone = rng.random((300, 2))
    model = opd.LogGaussianOPDRegressor(covariance=opd.Exponential(0.3, 0.3, 0), solver=solver)
    model.fit(*field(100, reach=0.3, nugget=0))
    draws = np.log(model.sample_y(np.vstack([lone, crowds]), 1000, 0)[:300])
    ratios = draws.var(axis=1) / model.predict_distribution(lone).log_variance
    assert ratios.mean() == pytest.approx(1, abs=0.02)
    assert ratios.max() < 1.2


@pytest.mark.parametrize("solver", ["exact", "vecchia"])
def test_fields_honour_exact_samples(solver, sequential):
    sites, values = field(60)
    model = opd.LogGaussianOPDRegressor(covariance=opd.Spherical(0.3, 0.4, 0.05), solver=solver)
    draws = model.fit(sites, values).sample_y(np.vstack([sites, square(40)]), 3, 0)
    np.testing.assert_allclose(draws[:60], np.tile(values[:, None], 3), rtol=1e-9)
    np.testing.assert_allclose(model.sample_y(sites)[:, 0], values, rtol=1e-9)


@pytest.mark.filterwarnings("ignore")
def test_a_process_of_noise_alone_or_of_nothing(sequential):
    sites, values = field(30)
    model = opd.LogGaussianOPDRegressor(covariance=opd.Spherical(0, 1, 0.5)).fit(sites, values)
    assert np.log(model.sample_y(square(40), 20, 0)).var() == pytest.approx(0.5, rel=0.03)
    constant = opd.LogGaussianOPDRegressor().fit(sites, np.full(30, 7.0))
    np.testing.assert_allclose(constant.sample_y(square(40), 2, 0), 7)


@pytest.mark.parametrize("name", ["trend uncertainty", "vecchia"])
def test_a_seed_gives_the_same_fields_whatever_the_threads_count_or_order(name, monkeypatch):
    model, X = fitted(name), table(4200, 1)
    first = model.sample_y(X, 530, 3)
    monkeypatch.setattr(threads, "thread_count", lambda n_jobs: 3)
    np.testing.assert_array_equal(model.sample_y(X, 530, 3), first)
    np.testing.assert_allclose(model.sample_y(X[::-1], 20, 3)[::-1], first[:, :20], rtol=1e-5)
    assert not np.allclose(model.sample_y(X, 1, 4), first[:, :1], rtol=0.01)
    assert len(np.unique(first[0])) == 530


@pytest.mark.slow
def test_a_summary_never_holds_all_fields():
    model, X = fitted(n_jobs=1), table(20_000, 1)
    model.sample_y(X[:5000])  # Loading the kernels is no part of it.
    tracemalloc.start()
    model.predict_blocks(X, np.zeros(len(X)), method="simulation", n_samples=3000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * len(X) * 3000 / 2


def test_progress_is_shown_only_when_asked_for(capsys):
    model, X = fitted(), table(4200, 1)
    model.sample_y(X, 2)
    assert not capsys.readouterr().err
    model.set_params(verbose=1).sample_y(X, 2)
    shown = capsys.readouterr().err
    assert all(f"{step}: 100%" in shown for step in ("Predicting", "Neighbours", "Simulating"))


@pytest.mark.slow
def test_a_few_sites_load_no_compiler():
    code = (
        "import sys, opd_kriging as opd; from opd_kriging.datasets import load_meuse; "
        "m = load_meuse(); opd.LogGaussianOPDRegressor().fit(m.data, m.target).sample_y(m.data); "
        "assert 'numba' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_structures_that_are_long_in_different_directions_keep_their_variance(sequential):
    columns = opd.Exponential(0.5, 0.01, 0.01, vertical_ratio=400)
    layers = opd.Exponential(0.7, 2.3, 0, vertical_ratio=0.9)
    borings = np.random.default_rng(0).random((8, 2))
    sites, cells = (
        np.column_stack([np.tile(places, (6, 1)), np.arange(6).repeat(len(places))])
        for places in (borings, square(30))
    )
    model = opd.LogGaussianOPDRegressor(coords=[0, 1, 2], covariance=columns + layers)
    draws = np.log(model.fit(sites, field(48)[1]).sample_y(cells, 400, 0))
    ratios = draws.var(axis=1) / model.predict_distribution(cells).log_variance
    np.testing.assert_allclose(ratios.reshape(6, -1).mean(axis=1), 1, atol=0.06)
