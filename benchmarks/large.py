"""Thousands to a million simulated samples."""

import os
import tempfile
from collections.abc import Callable
from unittest import mock

import numpy as np
import pandas as pd

import opd_kriging as opd

from .fields import NUGGET, PARTIAL_SILL, RANGE, large_survey
from .harness import compare, difference_from, measure, measure_gstat, show, verdict

HELD = {"covariance": opd.Exponential(PARTIAL_SILL, RANGE, NUGGET), "fixed_coef": [3.0]}


def warm_up() -> None:
    """Load, or compile, every kernel."""
    sites = np.random.default_rng(0).random((60, 2))
    model = opd.LogGaussianOPDRegressor(
        covariance=opd.Exponential(range=1), solver="vecchia", estimation="reml"
    )
    model.fit(sites, np.exp(np.sin(5 * sites).sum(axis=1))).predict(sites)


def cells(count: int) -> np.ndarray:
    return np.random.default_rng(1).random((count, 2))


def ours(sites: np.ndarray, values: np.ndarray, count: int, options: dict) -> Callable:
    targets = cells(count)
    if len(sites) > 2000:
        warm_up()

    def work() -> tuple:
        found = (
            opd.LogGaussianOPDRegressor(**options).fit(sites, values).predict_distribution(targets)
        )
        return found.log_mean, found.log_variance

    return work


def gaussian_process(sites: np.ndarray, values: np.ndarray) -> Callable:
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    kernel = PARTIAL_SILL * kernels.Matern(RANGE, nu=0.5) + kernels.WhiteKernel(NUGGET)

    def work() -> tuple:
        model = GaussianProcessRegressor(kernel, optimizer=None).fit(sites, np.log(values) - 2.83)
        parts = [model.predict(part, return_std=True) for part in np.array_split(cells(10**5), 20)]
        mean, deviation = np.hstack(parts)
        return mean + 2.83, deviation**2

    return work


def pykrige(sites: np.ndarray, values: np.ndarray) -> Callable:
    from pykrige import OrdinaryKriging

    def work() -> np.ndarray:
        parameters = {"psill": PARTIAL_SILL, "range": 3 * RANGE, "nugget": NUGGET}
        model = OrdinaryKriging(*sites.T, np.log(values), "exponential", parameters)
        return np.hstack(
            [model.execute("points", *part.T) for part in np.array_split(cells(10**5), 4)]
        )

    return work


def exact() -> None:
    """Exact kriging with variances, 2,000 samples to 100,000 cells; the peers get chunks."""
    survey = large_survey(2000)
    run = measure(ours, *survey, 10**5, HELD, repeats=3)
    show("ours", run)
    peer = measure(gaussian_process, *survey)
    compare("scikit-learn GPR", peer, run, 3, difference_from(run))
    verdict("agreeing to 1e-8", np.abs(np.subtract(peer.result, run.result)).max() < 1e-8)
    show(
        "PyKrige, ordinary kriging",
        measure(pykrige, *survey, needs="pykrige"),
        run,
        difference_from(run),
    )
    verdict("under 500 MB", run.megabytes < 500)


def local() -> None:
    """30 neighbours, 100,000 samples to 100,000 cells, parameters held."""
    sites, values = large_survey(10**5)
    run = measure(ours, sites, values, 10**5, HELD, repeats=3)
    show("ours", run)
    samples, targets = (pd.DataFrame(table, columns=["x", "y"]) for table in (sites, cells(10**5)))
    peer = measure_gstat("local", samples.assign(value=values), targets, 3)
    compare("gstat nmax=30", peer, run, 3, difference_from(run))


def million() -> None:
    """Fit and predict, 1,000,000 samples to 1,000,000 cells, against a tenth of both."""
    surveys = {count: large_survey(count) for count in (10**5, 10**6)}
    for estimation in ("variogram", "reml"):
        options = {"covariance": "exponential", "estimation": estimation}
        small, big = (measure(ours, *survey, count, options) for count, survey in surveys.items())
        show(f"{estimation}, 100,000", small)
        show(f"{estimation}, 1,000,000", big, small)
        verdict(
            "at most 13x the time, under 2 GB",
            big.seconds <= 13 * small.seconds and big.megabytes < 2000,
        )


def first_use() -> Callable:
    return warm_up


def compilation() -> None:
    """The Vecchia solver's first use in a process; every other job leaves this out."""
    with tempfile.TemporaryDirectory() as cache, mock.patch.dict(os.environ, NUMBA_CACHE_DIR=cache):
        show("compiling", measure(first_use))
        show("loading from the cache", measure(first_use))


def approximation() -> None:
    """The Vecchia solver's error against the exact one, 2,000 samples to 5,000 cells."""
    (sites, values), targets = large_survey(2000), cells(5000)
    for covariance in (
        HELD["covariance"],
        opd.Spherical(0.3, 0.15, 0.04),
        opd.Gaussian(0.3, 0.05, 0.04),
    ):
        full, near = (
            opd.LogGaussianOPDRegressor(covariance=covariance, solver=solver)
            .fit(sites, values)
            .predict_distribution(targets)
            for solver in ("exact", "vecchia")
        )
        shifts = (near.log_mean - full.log_mean) / np.sqrt(full.log_variance)
        print(
            f"  {type(covariance).__name__:<12} mean off by {np.sqrt(np.mean(shifts**2)):.3f} "
            f"predictive deviations (RMS), {np.abs(shifts).max():.3f} at worst; variance off by "
            f"{np.abs(near.log_variance / full.log_variance - 1).max():.1%} at worst"
        )
    for solver in ("exact", "vecchia"):
        model = opd.LogGaussianOPDRegressor(
            covariance="exponential", estimation="reml", solver=solver
        )
        found = model.fit(sites, values).covariance_
        print(
            f"  REML, {solver:<8} {found.partial_sill=:.4f} {found.range=:.4f} {found.nugget=:.4f}"
        )
