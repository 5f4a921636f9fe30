"""Surveys with non-detects and zeros, against substitution and inverse distance."""

import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from scipy.special import ndtr, ndtri
from sklearn.model_selection import GroupKFold

import opd_kriging as opd
from opd_kriging import LogGaussianOPDRegressor as Regressor

from .harness import measure, show, verdict
from .large import warm_up
from .surveys import PLAIN, Task, tasks

RESOLUTION = 0.1  # Of a rain gauge, in mm.


def censoring(folder: Path) -> None:
    """surveys.csv censored on purpose: the plain model's CRPS over that with every value known."""
    rows = []
    for task in tasks(folder):

        def crps(y: np.ndarray, task: Task = task) -> float:
            with warnings.catch_warnings(action="ignore"):
                return (
                    Regressor(**PLAIN)
                    .fit(task.sites, y)
                    .predict_distribution(task.new)
                    .crps(task.truth)
                    .mean()
                )

        whole = crps(task.values)
        for share in (0.3, 0.6):
            limit = np.quantile(task.values, share)
            below = task.values < limit
            ours = crps(opd.censored(np.maximum(task.values, limit), below=below))
            rows.append(
                (share, ours / whole, crps(np.where(below, limit / 2, task.values)) / whole)
            )
    results = pd.DataFrame(rows, columns=["censored", "ours", "half the limit"]).set_index(
        "censored"
    )
    table = np.exp(np.log(results).groupby("censored").mean())
    print(table.round(4).to_string())
    for share, limit in ((0.3, 1.01), (0.6, 1.08)):
        verdict(f"at most {limit} with {share:.0%} censored", table.ours[share] <= limit)


def tail(folder: Path) -> None:
    """Missouri dioxin under the plain model: the predictor at λ = 2 over that of Gibbs sampling."""
    table = pd.read_csv(folder / "missouri_dioxin.csv")
    sites, below = table[["x", "y"]].to_numpy(float), table.censored.to_numpy() == 1
    y = opd.censored(table.tcdd, below=below)
    fits = {
        "isotropic": opd.Exponential(),
        "anisotropic": opd.Exponential(azimuth=90, minor_ratio=0.03),
    }
    for name, template in fits.items():
        with warnings.catch_warnings(action="ignore"):
            model = Regressor(covariance=template, estimation="reml").fit(sites, y)
            found, new = model.covariance_, np.vstack([sites[below], sites[below] + [10, 0.3]])
            law = model.predict_distribution(new)
        stretch = np.array([1, 1 / found.minor_ratio]) / found.range
        lags = cdist(np.vstack([sites, new]) * stretch, sites * stretch)
        among, cross = np.split(
            found.partial_sill * np.exp(-lags) + found.nugget * (lags == 0), [len(sites)]
        )
        sill, precision = among[0, 0], np.linalg.inv(among)
        level = model.intercept_ - sill / 2
        draws = _gibbs(precision, np.log(table.tcdd.to_numpy()) - level, below)
        means, variances = (
            level + draws @ precision @ cross.T,
            sill - np.einsum("ij,jk,ik->i", cross, precision, cross),
        )
        ratios = law.opd(2) / (np.exp(3 * means).mean(axis=0) ** (1 / 3) * np.exp(1.5 * variances))
        on, beside = np.split(ratios, 2)
        print(
            f"  {name:<12} 10 ft from a non-detect: median {np.median(beside):.3f}, "
            f"worst {beside.max():.2f}; on one: median {np.median(on):.2f}, "
            f"worst {on.max():.2f}"
        )


def _gibbs(precision: np.ndarray, values: np.ndarray, below: np.ndarray) -> np.ndarray:
    rng, state, kept = np.random.default_rng(0), np.tile(values - below, (500, 1)), []
    for _ in range(300):
        for row in np.flatnonzero(below):
            deviation = precision[row, row] ** -0.5
            mean = state[:, row] - state @ precision[row] * deviation**2
            state[:, row] = mean + deviation * ndtri(
                ndtr((values[row] - mean) / deviation) * rng.random(len(state))
            )
        kept.append(state.copy())
    return np.vstack(kept[100:])


def _bangladesh(folder: Path) -> tuple[pd.DataFrame, pd.Series]:
    wells = pd.read_csv(folder / "bangladesh_wells.csv", skiprows=[0, 1, 2, 3, 5])
    return wells[["LONG_DEG", "LAT_DEG"]], wells["As"]


def _timed_fit(model: Regressor, X: pd.DataFrame, y: pd.Series) -> Callable:
    warnings.simplefilter("ignore")
    warm_up()
    return lambda: model.fit(X, y).n_iter_


def arsenic(folder: Path) -> None:
    """Bangladesh arsenic as published: the time to fit, and five folds of whole sites."""
    X, y = _bangladesh(folder)
    run = measure(_timed_fit, Regressor.recommended(), X, y)
    show("ours, recommended", run)
    verdict("under 15 s", run.seconds < 15)
    # Every limit is under 10 µg/L, so each well is known to be above or below both thresholds.
    halved = y.str.lstrip("< ").astype(float) * np.where(y.str.contains("<"), 0.5, 1)
    folds = list(
        GroupKFold(5, shuffle=True, random_state=0).split(X, groups=X.groupby(list(X)).ngroup())
    )
    contestants = {
        "recommended": (Regressor.recommended(), y),
        "recommended, half the limit": (Regressor.recommended(), halved),
        "plain": (Regressor(**PLAIN), y),
        "plain, half the limit": (Regressor(**PLAIN), halved),
    }
    table = {}
    for name, (model, given) in contestants.items():
        found = np.empty((3, len(y)))
        for train, test in folds:
            with warnings.catch_warnings(action="ignore"):
                law = model.fit(X.iloc[train], given.iloc[train]).predict_distribution(X.iloc[test])
            found[:, test] = law.opd(0), law.exceedance(10), law.exceedance(50)
        briers = {
            f"Brier {level}": np.mean((chance - (halved > level)) ** 2)
            for level, chance in zip((10, 50), found[1:], strict=True)
        }
        table[name] = {"mean": found[0].mean()} | briers
    print(pd.DataFrame(table).T.round(4).to_string())
    verdict(
        f"mean within 15% of {halved.mean():.1f}",
        abs(table["recommended"]["mean"] / halved.mean() - 1) <= 0.15,
    )


def wells(folder: Path) -> None:
    """24,701 US wells, 84% of them below one of 56 limits."""
    table = pd.read_csv(folder / "us_pce_groundwater.csv")
    y = opd.censored(
        table.result_va.mask(table.left_censored == 1, table.detection_level),
        below=table.left_censored,
    )
    for name, model in {
        "plain": Regressor(**PLAIN),
        "recommended": Regressor.recommended(),
    }.items():
        run = measure(_timed_fit, model, table[["lon", "lat"]], y)
        show(f"ours, {name}", run)
        verdict("under a minute and 1 GB", run.seconds < 60 and run.megabytes < 1000)


def _day(train: pd.DataFrame, test: pd.DataFrame) -> pd.DataFrame:
    """Return each contestant's amount and chance of rain at the test stations."""
    columns, stretch = ["lon", "lat"], [np.cos(np.radians(train.lat.mean())), 1]
    weights = cdist(test[columns] * stretch, train[columns] * stretch) ** -2.0
    weights /= weights.sum(axis=1, keepdims=True)
    wet = train.prcp >= RESOLUTION
    found = {
        ("inverse distance", "amount"): weights @ train.prcp,
        ("inverse distance", "chance"): weights @ wet,
    }
    for name, model in {
        "plain": Regressor(**PLAIN),
        "recommended": Regressor.recommended(),
    }.items():
        # With no wet station there is nothing to fit, and a user would predict a dry day.
        amount = chance = np.zeros(len(test))
        if wet.any():
            with warnings.catch_warnings(action="ignore"):
                law = (
                    model.set_params(detection_limit=RESOLUTION)
                    .fit(train[columns], train.prcp)
                    .predict_distribution(test[columns])
                )
            amount, chance = law.opd(0), law.exceedance(RESOLUTION)
            found[f"{name}, median", "amount"] = law.quantile(0.5)
        else:
            found[f"{name}, median", "amount"] = amount
        found |= {(name, "amount"): amount, (name, "chance"): chance}
    return pd.DataFrame(found, test.index)


def daily_rain(folder: Path) -> None:
    """Catalonia, 2016: each day with wet and dry stations, on the given folds of stations."""
    from joblib import Parallel, delayed

    rain = pd.read_csv(folder / "catalonia_rain_2016.csv")
    rain = rain.groupby("date").filter(lambda day: 0 < (day.prcp >= RESOLUTION).mean() < 1)
    splits = (
        (day[day.fold != fold], part)
        for _, day in rain.groupby("date")
        for fold, part in day.groupby("fold")
    )
    found = pd.concat(Parallel(n_jobs=-1)(delayed(_day)(*split) for split in splits))
    errors = found.xs("amount", axis=1, level=1).sub(rain.prcp, axis=0)
    misses = found.xs("chance", axis=1, level=1).sub(rain.prcp >= RESOLUTION, axis=0)
    print(f"  {rain.date.nunique()} days, {len(rain):,} station-days")
    print(
        pd.DataFrame({"RMSE": (errors**2).mean() ** 0.5, "Brier": (misses**2).mean()}).to_string(
            float_format="{:.4g}".format
        )
    )
