"""The quality of decisions on real surveys, and what the recommended setting costs in time."""

import importlib.util
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.model_selection import KFold

import opd_kriging as opd
from opd_kriging import LogGaussianOPDRegressor as Regressor

from . import peers
from .harness import measure, show, verdict

PLAIN = {
    "covariance": "exponential",
    "estimation": "reml",
    "trend_uncertainty": True,
    "target": "observation",
}
TARGETS = {"crps": 0.97, "loss_at_2": 0.80, "quantile_loss": 0.94, "interval_score": 0.90}


class Task(NamedTuple):
    """Training sites and values, and held-out ones."""

    name: str
    sites: np.ndarray
    values: np.ndarray
    new: np.ndarray
    truth: np.ndarray


def tasks(folder: Path) -> Iterator[Task]:
    for name, rows in pd.read_csv(folder / "surveys.csv").groupby("task", sort=False):
        parts = (rows[rows.train == flag] for flag in (1, 0))
        yield Task(name, *(part[key].to_numpy() for part in parts for key in (["x", "y"], "value")))


def scores(predictive: Any, truth: np.ndarray, kind: str) -> dict[str, float]:
    shortfall = truth - predictive.quantile(0.9)
    return {
        "crps": predictive.crps(truth).mean(),
        "loss_at_2": opd.power_divergence_loss(truth, predictive.opd(2), 2).mean(),
        "quantile_loss": np.maximum(0.9 * shortfall, -0.1 * shortfall).mean(),
        "interval_score": opd.interval_score(truth, predictive.interval(0, "equal_tailed")).mean(),
        "mean": predictive.opd(0).mean() / truth.mean(),
        "covered": pd.Series(truth).between(*predictive.interval(0, kind).T).sum(),
        "sites": len(truth),
    }


def _task_scores(task: Task) -> Iterator[dict[str, Any]]:
    far = task.sites[:1] + 8 * np.ptp(task.sites, axis=0)
    ours = {
        "plain": Regressor(**PLAIN),
        "recommended": Regressor.recommended(),
        "paper's defaults": Regressor(),
    }
    for name, model in ours.items():
        found = scores(
            model.fit(task.sites, task.values).predict_distribution(task.new),
            task.truth,
            "conditional",
        )
        yield found | {"model": name, "far": model.predict(far)[0] / task.values.max()}
    others = {"scikit-learn GP": peers.gaussian_process, "quantile forest": peers.QuantileForest}
    if importlib.util.find_spec("pykrige"):
        others["PyKrige"] = peers.pykrige
    for name, peer in others.items():
        yield scores(peer(task.sites, task.values, task.new), task.truth, "equal_tailed") | {
            "model": name
        }


def surveys(folder: Path) -> None:
    """Held-out scores on surveys.csv, as geometric means of ratios to the plain log model."""
    with warnings.catch_warnings(action="ignore"):
        rows = [row | {"task": task.name} for task in tasks(folder) for row in _task_scores(task)]
    results = pd.DataFrame(rows).set_index(["model", "task"])
    ratios = results[list(TARGETS)].div(results.loc["plain", list(TARGETS)], level="task")
    by_model = results.groupby("model", sort=False)
    table = np.exp(np.log(ratios).groupby("model", sort=False).mean()).assign(
        worst_crps=ratios.crps.groupby("model").max(),
        worst_loss=ratios.loss_at_2.groupby("model").max(),
        worst_mean=np.exp(np.log(results["mean"]).abs().groupby("model").max()),
        coverage=by_model.covered.sum() / by_model.sites.sum(),
        far_over_largest=by_model.far.max(),
    )
    print(table.to_string(float_format="{:.4g}".format))
    ours = table.loc["recommended"]
    limits = TARGETS | {
        "worst_crps": 1.04,
        "worst_loss": 1.3,
        "worst_mean": 1.25,
        "far_over_largest": 1,
    }
    for name, limit in limits.items():
        verdict(f"{name} at most {limit:g}", ours[name] <= limit)
    verdict("pooled coverage from 94.5% to 96%", 0.945 <= ours.coverage <= 0.96)


def rainfall(folder: Path) -> None:
    """North American rainfall: five-fold coverage of 95% intervals west and east of 105°W."""
    gauges = pd.read_csv(folder / "north_american_rainfall.csv")
    X, y = gauges[["longitude", "latitude"]], gauges.precip
    for name, model in {
        "plain": Regressor(**PLAIN),
        "recommended": Regressor.recommended(),
    }.items():
        covered = pd.Series(False, y.index)
        for train, test in KFold(5, shuffle=True, random_state=0).split(X):
            with warnings.catch_warnings(action="ignore"):
                bounds = model.fit(X.iloc[train], y.iloc[train]).predict(
                    X.iloc[test], return_interval=True
                )[1]
            covered.iloc[test] = y.iloc[test].between(*bounds.T)
        shares = covered.groupby(np.where(gauges.longitude < -105, "west", "east")).mean()
        print(f"  {name:<14}", shares.round(3).to_dict())
    verdict("92% to 98% on each side", shares.between(0.92, 0.98).all())


def well_specified() -> None:
    """What the recommended setting loses in CRPS where the plain model is the truth."""
    for count in (60, 200, 500):
        ratios = []
        for seed in range(40):
            rng = np.random.default_rng(seed)
            sites = rng.random((count + 300, 2))
            sill, reach, share = rng.uniform([0.1, 0.05, 0.02], [1.5, 0.3, 0.5])
            distances = np.linalg.norm(sites[:, None] - sites, axis=-1)
            root = np.linalg.cholesky(
                sill * ((1 - share) * np.exp(-distances / reach) + share * np.eye(len(sites)))
            )
            values = np.exp(root @ rng.standard_normal(len(sites)))
            with warnings.catch_warnings(action="ignore"):
                ours, plain = (
                    model.fit(sites[:count], values[:count])
                    .predict_distribution(sites[count:])
                    .crps(values[count:])
                    .mean()
                    for model in (Regressor.recommended(), Regressor(**PLAIN))
                )
            ratios.append(ours / plain)
        loss = np.exp(np.log(ratios).mean()) - 1
        verdict(f"{count} samples, {loss:+.2%} over 40 fields, under 1%", loss < 0.01)


def _map(task: Task, options: dict, traced: bool) -> Callable:
    warnings.simplefilter("ignore")
    model = Regressor(2, **PLAIN | options).fit(task.sites, task.values)
    cells = np.random.default_rng(0).uniform(
        task.sites.min(axis=0), task.sites.max(axis=0), (10**6, 2)
    )

    def work() -> float:
        if traced:
            tracemalloc.start()
        results = model.predict(cells, return_interval=True)
        return (tracemalloc.get_traced_memory()[1] - sum(part.nbytes for part in results)) / 1e6

    return work


def warped_map(folder: Path) -> None:
    """Jura nickel to 1,000,000 cells with conditional intervals at λ = 2."""
    task = next(task for task in tasks(folder) if task.name == "jura Ni")
    plain = measure(_map, task, {}, False, repeats=3)
    warped = measure(_map, task, {"warping": "auto"}, False, repeats=3)
    show("plain", plain)
    memory = measure(_map, task, {"warping": "auto"}, True).result
    show("warped", warped, plain, lambda _: f"{memory:.0f} MB beyond the result")
    show(
        "warped, with local variance",
        measure(_map, task, {"warping": "auto", "local_variance": True}, False),
        plain,
    )
    verdict("warped within 3x the plain time", warped.seconds <= 3 * plain.seconds)
