"""The paper's own jobs: Meuse against gstat, and intervals against Monte Carlo."""

import tracemalloc
from collections.abc import Callable

import numpy as np

import opd_kriging as opd
from opd_kriging.datasets import load_meuse

from .harness import Run, compare, difference_from, measure, measure_gstat, show, verdict

KINDS = ("conditional", "unconditional")
SILL = 0.2168
# gstat's numbers are for a new measurement, and include the trend's uncertainty.
AS_GSTAT = {"target": "observation", "trend_uncertainty": True}


def fit_and_map() -> Callable:
    meuse = load_meuse()

    def work() -> tuple:
        model = opd.LogGaussianOPDRegressor(duplicates=meuse.duplicates, **AS_GSTAT)
        found = model.fit(meuse.data, meuse.target).predict_distribution(meuse.grid)
        return found.log_mean, found.log_variance

    return work


def fit() -> None:
    """Meuse: the full iterated fit and 3,103 cells."""
    meuse, ours = load_meuse(), measure(fit_and_map, repeats=41)
    show("ours", ours)
    peer = measure_gstat("fit", meuse.data.assign(value=meuse.target), meuse.grid, 41)
    compare("gstat, one fit and kriging", peer, ours, 4, difference_from(ours))


def coverage_table(options: dict) -> Callable:
    meuse = load_meuse()
    model = opd.LogGaussianOPDRegressor(
        covariance=opd.Spherical(0.1855, 991.76, 0.0366), error_variance=0.0053, **options
    )

    def work() -> tuple:
        left_out, y = model.fit(meuse.data, meuse.target).loo_distribution(), model.y_train_
        for kind in KINDS:
            for lam in range(-3, 4):
                lower, upper = left_out.interval(lam, kind).T
                np.mean((lower <= y) & (y <= upper))
        return left_out.log_mean, left_out.log_variance

    return work


def table() -> None:
    """Meuse: the 14-cell coverage table in closed form."""
    meuse, ours = load_meuse(), measure(coverage_table, {}, repeats=11)
    alike = measure(coverage_table, AS_GSTAT, repeats=11)
    show("ours, the paper's table", ours)
    show("ours, with gstat's variance", alike, ours)
    peer = measure_gstat("cv", meuse.data.assign(value=meuse.target), meuse.grid, 5)
    compare("gstat krige.cv, one pass", peer, ours, 5, difference_from(alike))


def sites_like_meuse(count: int) -> opd.LogGaussianPredictive:
    variances = np.random.default_rng(0).uniform(0.04, 0.18, count)
    means = np.random.default_rng(1).normal(size=count) * np.sqrt(SILL - variances)
    return opd.LogGaussianPredictive(
        means, variances, prior_log_mean=0, explained_variance=SILL - variances
    )


def our_intervals(kind: str) -> Callable:
    predictive = sites_like_meuse(10**6)
    return lambda: predictive.interval(2, kind)[:100, 1]


def simulated_cutoffs(kind: str) -> Callable:
    """Find only the cut-offs, from one or two normals a draw and not whole data sets."""
    predictive, rng = sites_like_meuse(100), np.random.default_rng(2)

    def cutoff(mean: float, variance: float) -> float:
        if kind == "unconditional":
            mean = rng.normal(0, np.sqrt(SILL - variance), 10**5)
        y = np.exp(mean + rng.normal(0, np.sqrt(variance), 10**5))
        prediction = np.exp(mean + 1.5 * variance)
        return np.quantile((y * ((y / prediction) ** 2 - 1) + 2 * (prediction - y)) / 6, 0.95)

    return lambda: list(map(cutoff, predictive.log_mean, predictive.log_variance))


def intervals() -> None:
    """Either interval at 1,000,000 sites, λ = 2; Monte Carlo is timed on 100 and scaled up."""
    for kind in KINDS:
        ours, peer = (measure(job, kind, repeats=3) for job in (our_intervals, simulated_cutoffs))
        cutoffs = opd.power_divergence_loss(ours.result, sites_like_meuse(100).opd(2), 2)
        error = np.abs(peer.result / cutoffs - 1).mean()
        scaled = Run(
            peer.seconds * 10**4, peer.megabytes, f"cut-offs differ by {error:.1%} on average"
        )
        show(f"ours, {kind}", ours)
        compare("Monte Carlo, 100,000 draws", scaled, ours, 1000, lambda run: run.result)


def map_cells(side: int) -> Callable:
    meuse, bounds = load_meuse(), (178e3, 329.5e3, 182e3, 333.5e3)
    model = opd.LogGaussianOPDRegressor(covariates=[]).fit(meuse.data, meuse.target)
    opd.predict_grid(model, bounds=bounds, spacing=4e3)  # Loads xarray.

    def work() -> float:
        tracemalloc.start()
        maps = opd.predict_grid(model, bounds=bounds, spacing=4e3 / side)
        return (tracemalloc.get_traced_memory()[1] - maps.nbytes) / 1e6

    return work


def grid() -> None:
    """A Meuse model to 10,000,000 cells with intervals; memory is traced, which slows it."""
    runs = {side: measure(map_cells, side, needs="xarray") for side in (1000, 3163)}
    for side, run in runs.items():
        show(
            f"ours, {side**2:,} cells",
            run,
            None,
            lambda run: f"{run.result:.0f} MB beyond the result",
        )
    if runs[1000]:
        verdict("working memory does not grow", runs[3163].result < 1.1 * runs[1000].result)
