"""The land-surface temperatures of Heaton et al. (2019), against GPBoost."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

import opd_kriging as opd

from .harness import Run, compare, measure, show, verdict
from .large import warm_up

COORDINATES = ["lon", "lat"]


def ours(train: pd.DataFrame, test: pd.DataFrame) -> Callable:
    warm_up()
    model = opd.LogGaussianOPDRegressor(
        covariates=COORDINATES,
        metric="euclidean",
        covariance="exponential",
        estimation="reml",
        target="observation",
    )

    def work() -> tuple:
        found = model.fit(train[COORDINATES], train.temp).predict_distribution(test)
        return found.log_mean, found.log_variance

    return work


def gpboost(train: pd.DataFrame, test: pd.DataFrame) -> Callable:
    from gpboost import GPModel

    sites, targets = (table[COORDINATES].to_numpy() for table in (train, test))
    design, new_design = (
        np.c_[np.ones(len(table)), table - sites.mean(axis=0)] for table in (sites, targets)
    )

    def work() -> tuple:
        model = GPModel(
            gp_coords=sites, cov_function="exponential", gp_approx="vecchia", num_neighbors=30
        )
        model.fit(np.log(train.temp.to_numpy()), design)
        found = model.predict(gp_coords_pred=targets, X_pred=new_design, predict_var=True)
        return found["mu"], found["var"]

    return work


def heaton(folder: Path | None) -> None:
    """Heaton satellite data: exponential on logs, linear trend, fit and predict."""
    if folder is None:
        print("  skipped: pass --data FOLDER, holding heaton_satellite_{train,test}.csv")
        return
    train, test = (
        pd.read_csv(folder / f"heaton_satellite_{part}.csv") for part in ("train", "test")
    )

    def accuracy(run: Run) -> tuple[float, float]:
        predictive = opd.LogGaussianPredictive(*run.result)
        covered = test.temp.between(*predictive.interval(0, "equal_tailed").T)
        return np.sqrt(np.mean((predictive.opd(0) - test.temp) ** 2)), covered.mean()

    def remark(run: Run) -> str:
        return "RMSE {:.3f}, coverage {:.3f}".format(*accuracy(run))

    run = measure(ours, train, test)
    show("ours, REML", run, None, remark)
    verdict("coverage from 0.93 to 0.97", 0.93 <= accuracy(run)[1] <= 0.97)
    peer = measure(gpboost, train, test, needs="gpboost")
    compare("GPBoost, 30 neighbours", peer, run, 10, remark)
    if peer:
        verdict("RMSE at most 1% above GPBoost's", accuracy(run)[0] <= 1.01 * accuracy(peer)[0])
