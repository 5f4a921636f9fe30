"""The land-surface temperatures of Heaton et al. (2019), against GPBoost."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

import opd_kriging as opd

from .harness import Run, compare, measure, show, verdict
from .large import warm_up

COORDINATES = ["lon", "lat"]


def ours(train: pd.DataFrame, test: pd.DataFrame, recommended: bool) -> Callable:
    warm_up()
    Regressor, trend = (
        opd.LogGaussianOPDRegressor,
        {"covariates": COORDINATES, "metric": "euclidean"},
    )
    model = Regressor(covariance="exponential", estimation="reml", target="observation", **trend)
    if recommended:
        model = Regressor.recommended(**trend)
    return lambda: model.fit(train[COORDINATES], train.temp).predict_distribution(test)


def gpboost(train: pd.DataFrame, test: pd.DataFrame) -> Callable:
    from gpboost import GPModel

    sites, targets = (table[COORDINATES].to_numpy() for table in (train, test))
    design, new_design = (
        np.c_[np.ones(len(table)), table - sites.mean(axis=0)] for table in (sites, targets)
    )

    def work() -> opd.LogGaussianPredictive:
        model = GPModel(
            gp_coords=sites, cov_function="exponential", gp_approx="vecchia", num_neighbors=30
        )
        model.fit(np.log(train.temp.to_numpy()), design)
        found = model.predict(gp_coords_pred=targets, X_pred=new_design, predict_var=True)
        return opd.LogGaussianPredictive(found["mu"], found["var"])

    return work


def heaton(folder: Path) -> None:
    """Heaton satellite data with a linear trend: fit and predict, against GPBoost's exponential."""
    train, test = (
        pd.read_csv(folder / f"heaton_satellite_{part}.csv") for part in ("train", "test")
    )

    def accuracy(run: Run) -> tuple[float, float, float]:
        law = run.result
        covered = test.temp.between(*law.interval(0, "equal_tailed").T)
        return (
            np.sqrt(np.mean((law.opd(0) - test.temp) ** 2)),
            law.crps(test.temp).mean(),
            covered.mean(),
        )

    def remark(run: Run) -> str:
        return "RMSE {:.3f}, CRPS {:.3f}, coverage {:.3f}".format(*accuracy(run))

    plain, best = (measure(ours, train, test, recommended) for recommended in (False, True))
    show("ours, exponential", plain, None, remark)
    show("ours, recommended", best, plain, remark)
    error, crps, covered = accuracy(best)
    verdict("recommended RMSE under 1.50 and CRPS under 0.80", error < 1.5 and crps < 0.8)
    verdict(
        "both cover from 0.93 to 0.97",
        all(0.93 <= x <= 0.97 for x in (covered, accuracy(plain)[2])),
    )
    peer = measure(gpboost, train, test, needs="gpboost")
    compare("GPBoost, 30 neighbours", peer, plain, 50, remark)
    if peer:
        verdict("RMSE at most 1% above GPBoost's", accuracy(plain)[0] <= 1.01 * accuracy(peer)[0])
        verdict(
            f"recommended 25x as fast ({peer.seconds / best.seconds:.1f}x)",
            peer.seconds >= 25 * best.seconds,
        )
